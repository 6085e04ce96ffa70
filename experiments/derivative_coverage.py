"""Do the errors of derivatives cover on RTS-79 at peak? Default runs against a long one."""

import numpy as np
import pandas as pd

import torchrel as tr

KEYS = ["bus", "index", "component", "parameter"]
SEEDS = 24


def derivatives(**options: object) -> pd.DataFrame:
    model = tr.compile(tr.load_case("rts79"), load="peak", **options)
    chosen = ["failure_rate", "capacity", "rating", "peak_load"]
    table = tr.sensitivity(model, parameter=chosen, bus=["6", "14", "18"]).tables["sensitivities"]
    return table[table["index"].isin(["lolp", "lolf", "eens"])].fillna({"bus": ""}).set_index(KEYS)


if __name__ == "__main__":
    long = derivatives(seed=SEEDS, precision=4e-6)
    runs = [derivatives(seed=seed) for seed in range(SEEDS)]
    misses = pd.concat(
        (run["value"] - long["value"]) / np.hypot(run["std_error"], long["std_error"])
        for run in runs
    ).dropna()
    print(
        misses.abs()
        .groupby("parameter")
        .agg(rows="size", covered=lambda z: (z < 2).mean(), worst="max")
    )
