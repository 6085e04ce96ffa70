"""Simulated years per CPU second on RTS-79, against gen-adequacy; and memory, against years.

gen-adequacy (`pip install gen-adequacy`) draws hourly traces of the capacity, with no network.
"""

import tracemalloc
from functools import partial
from pathlib import Path

import gen_adequacy
import numpy as np
import pandas as pd

import torchrel as tr
from experiments.common import cpu_seconds

MODELS = Path(__file__).parent.parent / "models"
YEARS = 2000


def baseline_years(system: gen_adequacy.SingleNodeSystem, count: int) -> None:
    """Only the traces are timed, not the indices that would be read off them."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        system.generation_trace(rng=rng)


def speeds(system: tr.System) -> pd.DataFrame:
    dependent = [
        tr.read_model_file(MODELS / name) for name in ("weather.toml", "rts79-common-mode.toml")
    ]
    runs = {
        "gen-adequacy, no network": partial(baseline_years, gen_adequacy.ieee_rts(), YEARS),
    }
    for title, options in {
        "annual load, with the network": {},
        "annual load, no network": {"network": False},
        "peak load, with the network": {"load": "peak"},
        "annual load, proportional shedding": {"shedding": "proportional"},
        "annual load, weather and common causes": {"models": dependent},
    }.items():
        runs[title] = partial(tr.simulate, system, years=YEARS, workers=1, **options)
    rate = pd.Series({title: YEARS / cpu_seconds(run, repeats=3) for title, run in runs.items()})
    return pd.DataFrame({"years a second": rate, "ratio (target 0.33)": rate / rate.iloc[0]})


def memory(system: tr.System, years: int) -> dict[str, float]:
    counts: list[int] = []

    def count(rows: pd.DataFrame) -> None:
        counts.append(len(rows))

    tracemalloc.start()
    tr.simulate(system, years=years, log=count, component_log=count, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"years": years, "rows logged": sum(counts), "peak MB allocated": peak / 1e6}


def main() -> None:
    system = tr.load_case("rts79")
    print(speeds(system).to_string(float_format="{:.2f}".format), end="\n\n")
    table = pd.DataFrame([memory(system, years) for years in (500, 2000, 7900)])
    print(table.to_string(index=False, float_format="{:.1f}".format))


if __name__ == "__main__":
    main()
