"""The learned inverse maps against least squares, on the same examples and held-out truths.

Each map's settings are picked from its grid, on a separate validation set, for
every problem and level of noise. The truths that it is scored on play no part in that.
"""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import ParameterGrid

from experiments.common import cpu_seconds
from experiments.inverse_problems import PAPER_RBTS, WELL_CONDITIONED, Setup, problem_of
from torchrel.studies.invert.learned import examples, inverse_estimator
from torchrel.studies.invert.least_squares import descend

PROBLEMS = {"well-conditioned": WELL_CONDITIONED, "paper": PAPER_RBTS}
SPREAD = 2.0
TRUTHS = 30
WHITENING = [0.0, 0.5, 1.0]
EPOCHS = [400]  # of Levenberg-Marquardt, each as dear as dozens of Adam's
GRIDS = {
    "polynomial": {"degree": [1, 2, 3, 4], "ridge": [1e-10, 1e-3]},
    "fnn1": {"hidden": [(1.5,), (3,)], "whitening": WHITENING[1:], "epochs": EPOCHS},
    "fnn3": {"epochs": EPOCHS, "whitening": WHITENING[1:]},
    "rbf": {"width": [1.0, 4.0], "ridge": [1e-12, 1e-4], "whitening": WHITENING},
    "cnn": {"learning_rate": [0.005, 0.03], "whitening": WHITENING[1:]},
    "linear": {},
}


def errors(points: np.ndarray, truths: np.ndarray) -> np.ndarray:
    """The paper's measure, in per cent: |found / true - 1|, for each truth and unknown."""
    return 100 * np.abs(np.expm1(np.clip(points - truths, -20, 20)))


def trained(estimator, train: tuple, seed: int) -> tuple:
    """A fitted copy, and the CPU seconds that it took."""
    estimator = clone(estimator)
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=seed)
    return estimator, cpu_seconds(partial(estimator.fit, *train))


def tuned_for_each_seed(name: str, training: list[tuple], validation: tuple) -> list[tuple]:
    """The settings are picked on the first seed's examples, and kept for the other seeds."""
    base = LinearRegression() if name == "linear" else inverse_estimator(name)
    candidates = [
        trained(clone(base).set_params(**choice), training[0], seed=0)
        for choice in ParameterGrid(GRIDS[name])
    ]
    inputs, truths = validation
    best = min(candidates, key=lambda one: errors(one[0].predict(inputs), truths).mean())
    print(f"  {name}: {best[0]}", flush=True)
    return [best, *(trained(best[0], training[seed], seed) for seed in range(1, len(training)))]


def least_squares(function, nominal: pd.DataFrame, observed: np.ndarray, noise: float) -> tuple:
    """It is told what the maps are told: that the truth lies within the training box."""
    began = time.process_time()
    frames = [nominal.assign(value=row, std_error=noise * row) for row in observed]
    problems = [problem_of(function, frame, bound=SPREAD) for frame in frames]
    points = np.array([descend(problem, problem.nominal) for problem in problems])
    return points, (time.process_time() - began) / len(observed)


def compare(setup: Setup, function, noise: float, count: int, seeds: int) -> pd.DataFrame:
    nominal = setup.indices(function, setup.truth())
    problem = problem_of(function, nominal.assign(std_error=noise * nominal["value"]), SPREAD)
    randoms = [np.random.default_rng(seed) for seed in range(seeds)]
    training = [examples(problem, SPREAD, count, random) for random in randoms]
    validation = examples(problem, SPREAD, 200, np.random.default_rng(seeds))
    maps = {name: tuned_for_each_seed(name, training, validation) for name in GRIDS}

    rows = []
    for seed, random in enumerate(randoms):
        truths = random.uniform(problem.lower, problem.upper, (TRUTHS, len(setup.unknown)))
        observed = problem.indices(truths)
        observed *= np.exp(noise * random.standard_normal(observed.shape))
        answers = {
            name: (fits[seed][0].predict(problem.residuals_of(observed)), fits[seed][1])
            for name, fits in maps.items()
        }
        answers["least squares"] = least_squares(function, nominal, observed, noise)
        answers["the case's values"] = problem.nominal, 0.0
        for name, (points, seconds) in answers.items():
            error = errors(np.clip(points, problem.lower, problem.upper), truths)
            rows.append((name, error.mean(), error[:, :3].mean(), seconds))
    table = pd.DataFrame(rows, columns=["method", "error %", "of the units %", "CPU seconds"])
    return table.groupby("method", sort=False).agg(["mean", "sem"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=400)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--problem", choices=PROBLEMS, action="append", help="default: both")
    given = parser.parse_args()
    for setup in map(PROBLEMS.get, given.problem or PROBLEMS):
        function = setup.function(setup.compile())
        for noise in (0.0, 0.01):
            print(f"\n{setup.title}, indices with {noise:.0%} noise")
            table = compare(setup, function, noise, given.examples, given.seeds)
            print(table.to_string(float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()
