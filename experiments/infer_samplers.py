"""NUTS and SVI beside the importance sampling that `infer_calibration` uses, on the same logs.

    python -m experiments.infer_samplers [--logs 1]

A gap is the distance between two estimates of a quantile, in posterior standard deviations. For 600
independent draws, chance alone gives a root mean square gap of about 0.08.
"""

import argparse
import time

import numpy as np
import pandas as pd

from experiments.infer_calibration import SETTINGS, by_importance, fitted_logs, quantiles
from torchrel.studies.infer.samplers import SAMPLERS

LEVELS = (0.05, 0.5, 0.95)


def compare(fitted):
    _, _, posterior, mode = fitted
    log_values, weight = by_importance(posterior, mode, 50_000)
    reference = quantiles(log_values, weight, LEVELS)
    spread = log_values.T.cov(aweights=weight).diag().sqrt().numpy()
    for method, sampler in SAMPLERS.items():
        began = time.process_time()
        draws = sampler(posterior, mode, 1000)
        found = quantiles(draws.log_values.flatten(0, 1), levels=LEVELS)
        gaps = (found - reference) / spread
        yield {
            "method": method,
            "rms gap": np.sqrt(np.mean(gaps**2)),
            "largest gap": np.abs(gaps).max(),
            "width ratio": np.mean((found[2] - found[0]) / (reference[2] - reference[0])),
            "r_hat": float(draws.r_hat.max()),
            "ess": round(float(draws.ess.min())),
            "divergent": draws.divergent,
            "CPU seconds": time.process_time() - began,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=1, help="for each of the four settings")
    count = parser.parse_args().logs
    rows = [
        {"setting": name, **row}
        for seed, name in enumerate(("peak-10", "peak-30", "annual-10", "annual-30"), start=100)
        for _, fitted in fitted_logs(SETTINGS[name], count, seed)
        for row in compare(fitted)
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
