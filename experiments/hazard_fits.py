"""Compare the four fuzzy systems on held-out rows of simulated data.

Run with `python -m experiments.hazard_fits`. One truth is the expert rule base, from which Liu
(2010) also drew the data; the other is a smooth law that no fuzzy system was built to match.
"""

import numpy as np
import pandas as pd
import torch

import torchrel as tr
from experiments.common import RESULTS
from torchrel.hazards.hazard import illustrative_hazard

ROWS, REPEATS = 600, 5


def smooth_law(wind, rain):
    return (1 + (wind / 17) ** 6.5) * (1 + rain / 15)


def rule_base(wind, rain):
    with torch.no_grad():
        return illustrative_hazard().module()(torch.tensor(np.stack([wind, rain], 1))).numpy()


def observations(law, rows, scatter, seed):
    """Simulated weather, with multipliers scattered by `scatter` in log10."""
    random = np.random.default_rng(seed)
    wind = random.uniform(0, 60, rows).round(1)
    rain = (wind / 2 * random.beta(1.5, 2.5, rows)).round(1)
    multiplier = law(wind, rain) * 10 ** random.normal(0, scatter, rows)
    return pd.DataFrame({"wind_m_per_s": wind, "rain_mm_per_h": rain, "multiplier": multiplier})


def main():
    rows = []
    for law, scatter in ((rule_base, 0.0), (rule_base, 0.1), (smooth_law, 0.1)):
        fits = [
            tr.fit_hazard(observations(law, ROWS, scatter, seed), seed=seed)
            for seed in range(REPEATS)
        ]
        errors = pd.concat(fit.tables["fit"] for fit in fits).groupby("method", sort=False)
        cells = errors["test_error"].apply(lambda e: f"{e.mean():.3f} ± {e.sem():.3f}")
        rows.append({"truth": law.__name__, "scatter": scatter, **cells})
    print(f"Held-out root mean square error of log10(multiplier), over {REPEATS} data sets")
    print(pd.DataFrame(rows).to_string(index=False))
    fits[0].plot().savefig(RESULTS / "hazard_fits.png")


if __name__ == "__main__":
    main()
