"""The well-conditioned RBTS problem: convergence from afar, and what observable indices leave."""

import warnings

import numpy as np
import pandas as pd

import torchrel as tr
from experiments.inverse_problems import WELL_CONDITIONED, problem_of
from torchrel.studies.invert.continuation import solve_by_continuation
from torchrel.studies.invert.identifiability import OBSERVABLE_LOLF
from torchrel.studies.invert.least_squares import descend

STARTS = 100


def main() -> None:
    warnings.simplefilter("ignore", tr.AccuracyWarning)
    setup, truth = WELL_CONDITIONED, WELL_CONDITIONED.truth()
    model = setup.compile()
    function = setup.function(model)
    indices = setup.indices(function, truth)

    print("Condition number of the log-log Jacobian")
    for left_out in ([], ["4"], ["4", "5"]):
        jacobian = problem_of(function, indices[~indices["bus"].isin(left_out)]).jacobian(truth)
        print(f"  without buses {left_out}: {np.linalg.cond(jacobian):.3g}")
    found = tr.invert(model, indices=indices, unknown=setup.unknown).tables["parameters"]
    print(f"\nIdentifiable: {found['identifiable'].sum()} of {len(found)}")

    problem = problem_of(function, indices)
    starts = truth + np.log(5) * np.random.default_rng(0).uniform(-1, 1, (STARTS, len(truth)))
    solvers = {
        "least squares": lambda start: descend(problem, start),
        "continuation": lambda start: solve_by_continuation(problem, start).point,
    }
    print(f"\nOf {STARTS} starts within a factor of 5, those that end within 1e-6 of the truth")
    for name, solve in solvers.items():
        misses = np.array([np.abs(solve(start) - truth).max() for start in starts])
        print(f"  {name}: {(misses < 1e-6).sum()} (largest error {misses.max():.1e})")

    frequent = indices.query("index == 'lolf' and value > @OBSERVABLE_LOLF")["bus"]
    observed = indices[indices["bus"].isna() | indices["bus"].isin(frequent)]
    result = tr.invert(
        model, indices=observed.assign(std_error=0.1 * observed["value"]), unknown=setup.unknown
    )
    print(f"\nOnly where LOLF is above {OBSERVABLE_LOLF} a year, and to 10%\n{result}")
    with pd.option_context("display.width", 200, "display.max_columns", None):
        print(result.tables["further_indices"])


if __name__ == "__main__":
    main()
