"""Tables II-V and Figures 7-10 of Zhao et al. (2024), on its modified RTS-79 (Table I).

    python -m experiments.tracing_paper [HISTORY.csv] [--precision 0.01] [--scenario NAME]

The paper gives no wind series, load or evidence, so its numbers cannot be matched. Its findings
can be tested. Assumed here, beside what models/rts79-wind.toml states:

- "year": any day of the RTS-79 year, with that day's forecast. The day is one more factor.
- "lumped": the reading that gives a farm's own factors the most weight. The paper lists no factor
  for the day, so it is always the day of peak load, with the year's mean forecast for each hour.
  Each farm fails as a whole, as the paper allows, and its errors persist as in the history.

HISTORY.csv has columns NAME_forecast and NAME_actual in MW for four farms, as RTS-GMLC's wind
does. Each is scaled by its largest value. Without it the wind is simulated.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import torchrel as tr
from experiments.common import RESULTS
from torchrel.base.executor import local_threads
from torchrel.base.figures import draw
from torchrel.base.readable import estimate
from torchrel.grid.profile import Profile
from torchrel.hazards.wind_farm import WindFarm
from torchrel.studies.trace.anchors import fit_anchors
from torchrel.studies.trace.enhancement import sample_outcomes
from torchrel.studies.trace.plots import grouped_bars
from torchrel.studies.trace.setup import open_space

MODEL = Path(__file__).parent.parent / "models" / "rts79-wind.toml"
SCENARIOS = ("year", "lumped")
FARMS = ["W1", "W2", "W3", "W4"]
# The paper's tables, in our ids. Its units 6-9 are the 20 MW ones, and 23-26 those of 155 MW.
PUBLISHED = {
    "proportional": {"G22": 21.44, "G32": 9.78, "G1": 3.12, "G2": 3.12, "G5": 3.12}
    | {"G6": 3.12, "W2": 3.03, "W4": 2.95, "G20": 2.37, "G21": 2.37},
    "first-order": {"G22": 20.84, "W4": 11.13, "G32": 9.31, "W3": 3.65, "G20": 2.09}
    | {"G21": 1.97, "G30": 1.66, "G31": 1.66, "W2": 1.65, "W1": 1.35},
}
PUBLISHED_REDUCTION = {"original": 0, "proportional": 12.18, "first-order": 17.68}
PUBLISHED_BY_LEVEL = {1.0: 6.99e5, 0.5: 6.73e5, 0.0: 6.44e5}


def paper_case(scenario="year", history=None, level=0.5):
    """The system and its farms."""
    system = tr.load_case("rts79")
    farms = [
        farm.model_dump() | {"epistemic_level": level}
        for farm in tr.read_model_file(MODEL).sections
    ]
    if history is not None:
        table = pd.read_csv(history)
        names = [name.removesuffix("_forecast") for name in table if name.endswith("_forecast")]
        for farm, name in zip(farms, names, strict=True):
            series = table[[f"{name}_forecast", f"{name}_actual"]]
            farm["forecast_mw"], farm["actual_mw"] = series.to_numpy().T.tolist()
            farm["series_rating_mw"] = series.to_numpy().max()
    if scenario == "lumped":
        for farm in farms:
            farm["turbines"], farm["turbine_mw"] = 1, farm["turbines"] * farm["turbine_mw"]
            farm["autocorrelation"] = WindFarm(
                **farm | {"autocorrelation": None}
            )._law.autocorrelation
        days = system.profile.load_factor.reshape(-1, 24)
        system = replace(system, profile=Profile(days[days.amax(dim=1).argmax(), :, None]))
        farms = [_with_mean_day(farm) for farm in farms]
    return system, [WindFarm(**farm) for farm in farms]


def _with_mean_day(farm):
    """The mean forecast, with the evidence about the error restated as a single source."""
    band = WindFarm(**farm)._error.evidence.band
    evidence = {
        "intervals": np.column_stack([band.low, band.high]).tolist(),
        "masses": band.mass.tolist(),
    }
    return farm | {
        "forecast_mw": np.reshape(farm["forecast_mw"], (-1, 24)).mean(axis=0).tolist(),
        "actual_mw": None,
        "history_hours": None,
        "epistemic_level": 1.0,
        "error_expert": [evidence],
    }


def percent(rows, value="share", error="std_error"):
    return [estimate(100 * v, 100 * e) for v, e in zip(rows[value], rows[error], strict=True)]


def show(title, table):
    print(f"\n{title}\n{table.to_string(index=False)}")


def print_rankings(result):
    components = result.tables["components"]
    for method, title in (
        ("proportional", "Table II: proportional allocation, %"),
        ("first-order", "Table III: first-order shares, %"),
        ("shapley", "Shapley effects, %"),
    ):
        top = components[components["method"] == method].head(10)
        table = pd.DataFrame({"component": top["component"], "ours": percent(top)})
        if method in PUBLISHED:
            table["published"] = [f"{name} {share}" for name, share in PUBLISHED[method].items()]
        show(title, table)
    plans = result.tables["enhancement"]
    table = {
        "ranking": plans["method"],
        "eens": list(map(estimate, plans["eens"], plans["eens_std_error"])),
        "reduction": percent(plans, "reduction", "reduction_std_error"),
        "over proportional": percent(plans, "over_first_method", "over_first_method_std_error"),
        "published reduction": plans["method"].map(PUBLISHED_REDUCTION),
    }
    show("Table IV: enhancement, MWh per year and %", pd.DataFrame(table))
    print(result._readable_tables()["summary"].to_string(index=False))


def farm_shares(result):
    shares = result.tables["shares"]
    return shares[shares["factor"].isin(FARMS) & (shares["method"] == "first-order")]


def print_eens_by_level(scenario, history):
    """On common random numbers, since the differences are small."""
    cases = (paper_case(scenario, history, level) for level in PUBLISHED_BY_LEVEL)
    spaces, settings = zip(
        *(open_space(system, {"models": farms}, True) for system, farms in cases), strict=True
    )
    anchors = fit_anchors(spaces[0], settings[0])
    found = sample_outcomes(spaces, anchors, 4 * anchors.block, 0, local_threads())
    value, error, scale = found.value, found.std_error, spaces[0].periods_per_year
    table = {
        "level": [f"{level:.0%}" for level in PUBLISHED_BY_LEVEL],
        "eens": list(map(estimate, scale * value[0], scale * error[0])),
        "reduction": list(map(estimate, 100 * value[1], 100 * error[1])),
        "published eens": PUBLISHED_BY_LEVEL.values(),
    }
    show("Table V: EENS by epistemic level, MWh per year and %", pd.DataFrame(table))


def print_error_model_check(history):
    """Eq. 1 adds the same error at any forecast, and to each farm independently."""
    system, farms = paper_case(history=history, level=0.0)
    modelled = [farm.model_dump() | {"history_hours": None, "years": 16} for farm in farms]
    no_error = {"actual_mw": None, "error_expert": [{"intervals": [(0, 0)], "masses": [1]}]}
    actual = [farm | no_error | {"forecast_mw": farm["actual_mw"]} for farm in modelled]
    print("\nEENS with no network, MWh per year")
    for title, values in (("forecast plus drawn error", modelled), ("actual output", actual)):
        indices = tr.compile(system, network=False, models=[WindFarm(**farm) for farm in values])()
        print(f"  {title}: {estimate(indices.eens.item(), indices.std_error.eens.item())}")


def print_farm_shares(by_level):
    for level, run in by_level.items():
        rows = farm_shares(run)
        table = rows.assign(share=percent(rows)).pivot(
            index="factor", columns="kind", values="share"
        )
        show(f"Figures 8-10: first-order shares at level {level:.0%}, %", table.reset_index())


def paint_figures(by_level, figure):
    figure.set_size_inches(10, 7)
    (methods, sources), (layers, levels) = figure.subplots(2, 2)
    components, farms = by_level[0.5].tables["components"], farm_shares(by_level[0.5])
    both = components[components["method"].isin(PUBLISHED)]
    top = both[(both["rank"] <= 10) & (both["kind"] != "time")]
    grouped_bars(methods, both, "component", list(dict.fromkeys(top["component"])), "method")
    methods.set_title("Figure 7: the two methods")
    # The two layers' errors are added, which bounds the error of their sum.
    output = farms.replace({"aleatory": "wind output", "epistemic": "wind output"})
    output = output.groupby(["factor", "kind"], as_index=False)[["share", "std_error"]].sum()
    grouped_bars(sources, output, "factor", FARMS, "kind")
    sources.set_title("Figure 8: outages and wind output")
    grouped_bars(layers, farms, "factor", FARMS, "kind")
    layers.set_title("Figure 9: aleatory and epistemic")
    largest = pd.concat(farm_shares(run).assign(level=f"{k:.0%}") for k, run in by_level.items())
    largest = largest[largest["factor"] == "W4"]
    grouped_bars(levels, largest, "level", list(dict.fromkeys(largest["level"])), "kind")
    levels.set_title("Figure 10: W4 by epistemic level")
    for axes in figure.axes:
        axes.margins(y=0.2)
        axes.legend(ncols=3, loc="upper center")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("history", nargs="?", type=Path)
    parser.add_argument("--precision", type=float, default=0.01)
    parser.add_argument("--scenario", choices=SCENARIOS, action="append")
    given = parser.parse_args()
    wind = "simulated" if given.history is None else given.history.stem
    for scenario in given.scenario or SCENARIOS:
        print(f"\n===== {scenario}, {wind} wind =====")
        by_level = {}
        for level in PUBLISHED_BY_LEVEL:
            system, farms = paper_case(scenario, given.history, level)
            methods = ["proportional", "first-order", "shapley"] if level == 0.5 else None
            by_level[level] = tr.trace(
                system, method=methods, days=True, models=farms, precision=given.precision
            )
        print_rankings(by_level[0.5])
        print_eens_by_level(scenario, given.history)
        print_farm_shares(by_level)
        draw(partial(paint_figures, by_level)).savefig(RESULTS / f"tracing-{scenario}-{wind}.png")
    print_error_model_check(given.history)


if __name__ == "__main__":
    main()
