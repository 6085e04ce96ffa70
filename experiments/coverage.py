"""Do the error bars of `compile` cover? Many seeds, against values that are known.

python -m experiments.coverage [SEEDS]
"""

import sys

import numpy as np
import pandas as pd
import torch

import torchrel as tr

NAMES = ("lolp", "lolf", "eens")
# An independent implementation's values, with standard errors a fifth of ours.
RTS79_ANNUAL = np.array([[0.0012028], [2.1965], [1299.5]])


def stacked(indices: object) -> np.ndarray:
    return np.array([indices._stacked(name).numpy() for name in NAMES])


@torch.no_grad()
def study(
    title: str, system: tr.System, truth: np.ndarray | None, seeds: int, **options: object
) -> None:
    """With no `truth`, and for the columns beyond it, the mean over the seeds stands in."""
    runs = (tr.compile(system, seed=seed, workers=1, **options)() for seed in range(seeds))
    values, errors = map(
        np.array, zip(*((stacked(x), stacked(x.std_error)) for x in runs), strict=True)
    )
    centre = values.mean(axis=0)
    known = 0 if truth is None else truth.shape[1]
    if truth is not None:
        centre[:, :known] = truth
    rows = [
        {
            "where": "system" if column == 0 else f"bus {system.bus_ids[column - 1]}",
            "index": name,
            "against": "reference" if column < known else "mean",
            "value": centre[row, column],
            "mean": values[:, row, column].mean(),
            "covered": (abs(values - centre) <= 2 * errors)[:, row, column].mean(),
            "error / spread": errors[:, row, column].mean() / values[:, row, column].std(ddof=1),
        }
        for column in np.flatnonzero(centre[2] > 1e-4 * centre[2, 0])
        for row, name in enumerate(NAMES)
    ]
    print(f"\n{title}, {seeds} seeds\n{pd.DataFrame(rows).to_string(index=False)}", flush=True)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 200
    rbts = tr.load_case("rbts")
    with torch.no_grad():
        exact = stacked(tr.compile(rbts)())
    study("RBTS annual, sampled, against its enumeration", rbts, exact, seeds, method="importance")
    study("RTS-79 annual", tr.load_case("rts79"), RTS79_ANNUAL, seeds)
    study("RTS-96 annual", tr.load_case("rts96"), None, max(seeds // 8, 2))
