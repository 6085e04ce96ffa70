"""Order-3 cut sets of RTS-79, against a warm HiGHS loop over the same candidates.

The loop is spared everything but its solves, and gives only the system's total. `cutsets` is
timed whole: the engine's setup, the search for the system and every bus, the bounds, the tables.
"""

import itertools
import time

import numpy as np
import pandas as pd

import torchrel as tr
from experiments.common import WarmHighs, cpu_seconds

ORDER = 3


def highs_loop(system: tr.System) -> tuple[float, int, set[frozenset[str]]]:
    """CPU seconds, the number of candidates, and the minimal cut sets that the loop finds."""
    ids = system.component_ids
    candidates = [
        members for size in range(1, ORDER + 1) for members in itertools.combinations(ids, size)
    ]
    states = np.zeros((len(candidates), len(ids)), dtype=bool)
    for state, members in zip(states, candidates, strict=True):
        state[[ids.index(name) for name in members]] = True
    solver = WarmHighs(system)
    start = time.process_time()
    shed = [solver.shed(state) for state in states]
    seconds = time.process_time() - start
    failing = {members for members, mw in zip(candidates, shed, strict=True) if mw > 1e-6}
    minimal = {
        frozenset(members)
        for members in failing
        if not any(
            failing.intersection(itertools.combinations(members, size))
            for size in range(1, len(members))
        )
    }
    return seconds, len(candidates), minimal


def compare(name: str, system: tr.System) -> dict[str, object]:
    result = tr.cutsets(system, order=ORDER, workers=1)
    ours = cpu_seconds(lambda: tr.cutsets(system, order=ORDER, workers=1), repeats=5)
    theirs, candidates, minimal = highs_loop(system)
    return {
        "case": name,
        "candidates": candidates,
        "cut sets": len(minimal),
        "same sets": minimal == set(map(frozenset, result.tables["cut_sets"]["components"])),
        "HiGHS s": round(theirs, 2),
        "cutsets s": round(ours, 3),
        "ratio": round(theirs / ours),
    }


def main() -> None:
    system = tr.load_case("rts79")
    cases = {"RTS-79": system, "RTS-79 × 1.5": system.scaled(load=1.5, capacity=1.5)}
    print(pd.DataFrame([compare(*case) for case in cases.items()]).to_string(index=False))


if __name__ == "__main__":
    main()
