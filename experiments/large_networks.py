"""The importance sampler on PGLib networks at peak, against a plain mean over natural states."""

import warnings

import numpy as np
import torch

import torchrel as tr
from experiments.common import natural_states, pglib

BLOCK = 10_000


@torch.no_grad()
def compare(name: str, blocks: int, seeds: int) -> None:
    system = pglib(name)
    shed = np.concatenate(
        [
            tr.shed_load(system, natural_states(system, BLOCK, block)).sum(dim=1).numpy()
            for block in range(blocks)
        ]
    )
    runs = [tr.compile(system, precision=0.02, seed=seed)() for seed in range(seeds)]
    for index, values in (("lolp", shed > 1e-6), ("eens", 8760 * shed)):
        plain, error = values.mean(), values.std() / len(values) ** 0.5
        print(f"{name} {index}: {plain:.5g} ± {error:.2g} from {len(values):,} plain states")
        for run in runs:
            ours, own = (getattr(x, index).item() for x in (run, run.std_error))
            gap = (ours - plain) / np.hypot(error, own)
            print(f"  {ours:.5g} ± {own:.2g} ({gap:+.1f} errors)", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tr.InputWarning)
    compare("case118_ieee", 1000, 5)
    compare("case500_goc", 500, 5)
    compare("case2000_goc", 100, 3)
