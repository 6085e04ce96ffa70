"""The RTS-79 and RBTS problems of Niu et al. (2021), beside their Tables 4, 5, 7 and 8."""

import time
import warnings

import numpy as np
import pandas as pd

import torchrel as tr
from experiments.inverse_problems import PAPER_RBTS, PAPER_RTS, WRONG_BY, Setup

LEARNED = ("fnn1", "fnn3", "rbf", "cnn", "polynomial")
# Tables 4 and 5: the mean error in per cent, and the polynomial's values. Our copy of Table 4
# lacks the mean of FNN(1), which is worked out from its column.
PUBLISHED_ERROR = {"rts79": (71.0, 50.6, 59.4, 145.6, 7.6), "rbts": (3.0, 3.3, 6.0, 6.1, 2.1)}
PUBLISHED_POLYNOMIAL = {
    "rts79": (196.23, 247.07, 58.42, 0.53, 0.52, 0.45),
    "rbts": (6.01, 4.98, 3.01, 905.1, 894.0, 893.3),
}
PUBLISHED_ITERATIONS = {"rts79": 32, "rbts": 29}  # Tables 7 and 8


def compare_methods(setup: Setup, model, indices: pd.DataFrame) -> None:
    truth = np.exp(setup.truth())
    values = {"truth": truth, "start": truth * WRONG_BY}
    errors = {}
    for method in (*LEARNED, "continuation", "least-squares"):
        began = time.process_time()
        result = tr.invert(
            model, indices=indices, unknown=setup.unknown, method=method, spread=2, examples=400
        )
        values[method] = result.tables["parameters"]["value"].to_numpy()
        error = np.abs(values[method] / truth - 1)
        errors[method] = {
            "mean error %": 100 * error.mean(),
            "of the units %": 100 * error[:3].mean(),
            "iterations": result.tables["fit"].iloc[0].get("iterations"),
            "CPU seconds": time.process_time() - began,
            "fell short": result.shortfall is not None,
        }
    values["paper's polynomial"] = PUBLISHED_POLYNOMIAL[setup.case]
    summary = pd.DataFrame(errors).T
    summary["paper's error %"] = [*PUBLISHED_ERROR[setup.case], 0.0, None]
    summary.loc["continuation", "paper's iterations"] = PUBLISHED_ITERATIONS[setup.case]
    show("Values found", pd.DataFrame(values, index=setup.unknown))
    show("Methods", summary.infer_objects())
    show_recovery("On the table that made the indices", setup, result)


def show_recovery(title: str, setup: Setup, result: tr.Result) -> None:
    found = result.tables["parameters"].set_axis(setup.unknown)
    found["relative error"] = found["value"] / np.exp(setup.truth()) - 1
    show(title, found[["value", "std_error", "identifiable", "relative error"]])
    print(f"Distinct solutions: {result.tables['solutions']['solution'].max()}")
    print(f"Shortfall: {result.shortfall}")


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format)}")


def main() -> None:
    warnings.simplefilter("ignore", tr.AccuracyWarning)
    for setup in (PAPER_RBTS, PAPER_RTS):
        print(f"\n===== {setup.title} =====")
        model = setup.compile(WRONG_BY)
        compare_methods(setup, model, setup.indices(setup.function(model), setup.truth()))

        other = setup.compile(method="importance", seed=1)
        indices = tr.evaluate(other).tables["indices"]
        wanted = indices["bus"].isna() | indices["bus"].isin(setup.buses)
        indices = indices[wanted & indices["index"].isin(["lolp", "lolf", "eens"])]
        result = tr.invert(model, indices=indices, unknown=setup.unknown)
        show_recovery("From an independent table, with its errors", setup, result)


if __name__ == "__main__":
    main()
