"""Tracing whole days on the modified RTS-79, against one day program for every pick-freeze sample.

The baseline is given as many samples as we took, though ours are importance-sampled, and HiGHS
starts each of its days from the intact system's basis. A few days are timed, and scaled.
"""

import resource
import time

import numpy as np

import torchrel as tr
from experiments.common import cpu_seconds
from experiments.tracing_paper import paper_case
from torchrel.studies.trace.setup import open_space

TIMED_DAYS = 200


def main():
    system, farms = paper_case()
    space, _ = open_space(system, {"models": farms}, days=True)
    batch, solver = space.batch(space.draw(TIMED_DAYS, np.random.default_rng(0))), space.day_solver
    quick = solver.solve(batch).shed.sum(axis=1)
    solver.solve_program(batch, 0)
    full = []
    per_day = cpu_seconds(
        lambda: full.extend(solver.solve_program(batch, day)[0].sum() for day in range(TIMED_DAYS))
    )
    per_day /= TIMED_DAYS

    start = time.process_time()
    result = tr.trace(system, days=True, models=farms, workers=1)
    ours = time.process_time() - start

    samples, factors = result.settings["samples"], len(space.factors)
    baseline = samples * (factors + 2) * per_day
    top = result.tables["components"].head(10)
    print(result._readable_tables()["first-order shares, top 10"].to_string(index=False))
    print(f"largest standard error of the top ten: {100 * top['std_error'].max():.2f} points")
    print(f"{samples:,} samples of {factors} factors: {samples * (factors + 2):,} days in all")
    print(f"solved {result.settings['solved']:,}, {result.settings['day_programs']:,} on HiGHS")
    print(
        f"day program {1e3 * per_day:.1f} ms; largest difference {abs(quick - full).max():.1e} MWh"
    )
    print(f"ours {ours:.1f} s, baseline {baseline:,.0f} s: {baseline / ours:,.0f} times faster")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
