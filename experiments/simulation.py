"""Chronological simulation beside independent values, and how often its intervals cover.

`python -m experiments.simulation [RTS_GMLC_FOLDER]` takes about five minutes of CPU time.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import torchrel as tr
from torchrel.base.readable import estimate, number
from torchrel.indices.compile import as_system
from torchrel.studies.simulate.estimates import Estimates
from torchrel.studies.simulate.simulator import Simulator

MODELS = Path(__file__).parent.parent / "models"
INDICES = ["lolp", "lolf", "eens"]

# LOLP, LOLF and EENS by one plain LP for each state. LOLF on RBTS at peak counts true crossings.
RBTS_PEAK = {
    None: (0.009761306, 4.166580, 1051.2731),
    "3": (0.008622284, 3.181218, 851.02221),
    "6": (0.001141790, 1.001574, 200.02269),
}
RBTS_ANNUAL = {None: (0.001268971, 1.234860, 132.69449)}
RTS_ANNUAL = {None: (0.0012028, 2.1965, 1299.5)}
RTS_STRESSED = {None: (0.11494, 25.245, 262150)}


def rows_of(result: tr.Result, bus: str | None) -> pd.DataFrame:
    table = result.tables["indices"]
    rows = table[table["bus"].isna() if bus is None else table["bus"] == bus]
    return rows.set_index("index").loc[INDICES]


def compare(title: str, system: tr.System, years: int, known=None, seed=0, **options) -> None:
    """Against `known` values, or else against `evaluate` with the same options."""
    simulated = tr.simulate(system, years=years, seed=seed, **options)
    known_error = np.zeros(3)
    if known is None:
        model = rows_of(tr.evaluate(system, **options), None)
        known, known_error = {None: model["value"].to_numpy()}, model["std_error"].to_numpy()
    for bus, values in known.items():
        ours = rows_of(simulated, bus)
        table = pd.DataFrame(
            {
                "simulated": list(map(estimate, ours["value"], ours["std_error"])),
                "expected": list(map(estimate, values, known_error)),
                "errors apart": (ours["value"] - values) / np.hypot(ours["std_error"], known_error),
            }
        )
        place = "system" if bus is None else f"bus {bus}"
        print(f"\n{title}, {years:,} years, {place}")
        print(table.rename_axis(None).to_string(float_format="{:+.1f}".format), flush=True)


def coverage(case: str, load: str, years: int, runs: int, exact) -> dict[str, str]:
    simulator = Simulator(*as_system(tr.load_case(case), {"load": load}))
    covered = np.zeros(3)
    for run in range(runs):
        estimates = Estimates(simulator)
        estimates.add(simulator.years(years, (years, run)))
        rows = estimates.table(0.95).head(3)
        covered += ((rows["ci_low"] <= exact) & (rows["ci_high"] >= exact)).to_numpy()
    share = covered / runs
    errors = np.sqrt(share * (1 - share) / runs)
    cells = dict(zip(INDICES, map(estimate, share, errors), strict=True))
    return {"case": f"{case}, {load}", "years": number(years), "runs": number(runs), **cells}


def main() -> None:
    rbts, rts = tr.load_case("rbts"), tr.load_case("rts79")
    weather = tr.read_model_file(MODELS / "weather.toml")
    causes = tr.read_model_file(MODELS / "rbts-common-mode.toml")
    no_repair = weather.sections[0].model_copy(update={"repair_in_adverse": False})

    compare("RBTS, peak", rbts, 1_000_000, RBTS_PEAK, load="peak")
    compare("RBTS, annual", rbts, 200_000, RBTS_ANNUAL, seed=1)
    for seed, (title, models) in enumerate(
        {
            "weather": [weather],
            "weather with no repair in adverse weather": [no_repair],
            "common causes": [causes],
        }.items(),
        start=2,
    ):
        compare(f"RBTS, peak, {title}", rbts, 200_000, seed=seed, load="peak", models=models)
    compare("RTS-79, annual", rts, 60_000, RTS_ANNUAL, seed=5)
    stressed = rts.scaled(load=1.5, capacity=1.5)
    compare("RTS-79, peak, load and capacity × 1.5", stressed, 10_000, RTS_STRESSED, 6, load="peak")
    if len(sys.argv) > 1:
        gmlc = tr.load_case(sys.argv[1]).scaled(load=1.3)
        compare("RTS-GMLC, annual, load × 1.3", gmlc, 300, seed=7)

    print("\nShare of 95% intervals that cover")
    rows = [
        coverage("rbts", "peak", 30, 1000, RBTS_PEAK[None]),
        coverage("rbts", "peak", 300, 500, RBTS_PEAK[None]),
        coverage("rbts", "annual", 300, 500, RBTS_ANNUAL[None]),
        coverage("rts79", "annual", 30, 500, RTS_ANNUAL[None]),
        coverage("rts79", "annual", 300, 200, RTS_ANNUAL[None]),
    ]
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
