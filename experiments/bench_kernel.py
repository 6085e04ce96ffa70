"""States solved per CPU second on one thread, against a warm-started highspy loop."""

import numpy as np

import torchrel as tr
from experiments.common import WarmHighs, cpu_seconds, natural_states, pglib
from torchrel.shedding.engine import Engine


def compare(name: str, system: tr.System, states: int, looped: int, target: int) -> None:
    down = natural_states(system, states)
    baseline, totals = WarmHighs(system), []
    loop = cpu_seconds(lambda: totals.extend(map(baseline.shed, down[:looped]))) / looped
    for policy in ("priority", "proportional"):
        engine = Engine(system, policy)
        solution = engine.solve(down)
        ours = (
            cpu_seconds(
                lambda policy=policy: tr.shed_load(system, down, shedding=policy, workers=1), 3
            )
            / states
        )
        gap = np.abs(solution.shed[:looped].sum(axis=1) - totals).max()
        print(
            f"{name:11} {policy:13} loop {loop * 1e6:7.0f} µs  ours {ours * 1e6:8.2f} µs  "
            f"{loop / ours:5.0f}× (target {target}×)  fallbacks {solution.fallbacks / states:.3%}  "
            f"largest gap {gap:.0e} MW"
        )


if __name__ == "__main__":
    compare("RTS-79", tr.load_case("rts79"), 500_000, 10_000, 100)
    compare("PGLib 118", pglib("case118_ieee"), 100_000, 3_000, 50)
    compare("PGLib 2000", pglib("case2000_goc"), 10_000, 200, 50)
