"""Exact draws on RTS-79 at peak, against one of the reruns of Zhao et al. (2015); and memory.

The rerun is plain Monte Carlo on a warm HiGHS loop. Its cost for a state is timed on a part of the
sample that the precision needs; `--whole` times all of it.
"""

import math
import resource
import sys
from pathlib import Path

import numpy as np

import torchrel as tr
from experiments.common import WarmHighs, cpu_seconds, natural_states

PRIORS = Path(__file__).parent.parent / "models" / "priors-triangular.toml"
PRECISION = 0.005
TIMED_STATES = 50_000


def states_needed(system):
    """For the precision on both LOLP and EENS."""
    shed = tr.shed_load(system, natural_states(system, 400_000)).sum(dim=1).numpy()
    variation = max(np.std(values) / np.mean(values) for values in (shed, shed > 1e-6))
    return math.ceil((variation / PRECISION) ** 2)


def main():
    system = tr.load_case("rts79")
    options = {"load": "peak", "models": [tr.read_model_file(PRIORS)], "workers": 1}
    # Libraries and compiled kernels load once, whatever the number of draws or reruns.
    tr.uncertainty(tr.load_case("rbts"), draws=40, **options)
    ours = cpu_seconds(lambda: tr.uncertainty(system, draws=2000, precision=PRECISION, **options))

    needed, solver = states_needed(system), WarmHighs(system)
    timed = natural_states(system, needed if "--whole" in sys.argv else TIMED_STATES, seed=1)
    rerun = cpu_seconds(lambda: [solver.shed(down) for down in timed]) * needed / len(timed)
    print(f"2,000 exact draws, with the compile and every table: {ours:.1f} CPU s")
    print(f"One rerun of {needed:,} states ({len(timed):,} timed): {rerun:.0f} CPU s")
    print(f"Ratio {ours / rerun:.3f} (target: below 0.1)", flush=True)

    seconds = cpu_seconds(lambda: tr.uncertainty(system, draws=100_000, **options))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"100,000 draws: {seconds:.0f} CPU s, {peak:.2f} GB at most (target: below 2)")


if __name__ == "__main__":
    main()
