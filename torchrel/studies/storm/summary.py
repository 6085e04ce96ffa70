"""What a person reads first: short tables, and the notes that go with them."""

import math

import numpy as np
import pandas as pd

from torchrel.base import readable
from torchrel.base.arrays import Floats
from torchrel.base.tabular.problems import listed
from torchrel.grid.system import System
from torchrel.studies.storm.estimate import EPNS, Estimate, mean_and_error
from torchrel.studies.storm.processes import Processes
from torchrel.studies.storm.scenario import Scenario, Sites
from torchrel.studies.storm.weather import HOUR

_HOURS_SHOWN = 12
_RANKS_SHOWN = 8
_STILL_SHEDDING = 0.1  # of the peak


def system_series(table: pd.DataFrame, index: str) -> pd.DataFrame:
    return table[table["bus"].isna() & (table["index"] == index)].set_index("hour")


def summary(tables: dict[str, pd.DataFrame], start: pd.Timestamp | None) -> dict[str, pd.DataFrame]:
    lolp, epns = (system_series(tables["timeline"], index) for index in ("lolp", "epns"))
    worst, step = epns["value"].idxmax(), math.ceil(len(epns) / _HOURS_SHOWN)
    hours = sorted({*range(step, len(epns), step), len(epns), worst, lolp["value"].idxmax()})
    columns: dict[str, object] = {"hour": hours}
    if start is not None:
        columns["ends"] = [f"{start + hour * HOUR:%Y-%m-%d %H:%M}" for hour in hours]
    for name, series in (("lolp", lolp), ("epns (MW)", epns)):
        columns[name], columns[f"{name}_std_error"] = series.loc[
            hours, ["value", "std_error"]
        ].values.T
    if "bounds" in tables:
        bounds = system_series(tables["bounds"], "lolp").loc[hours]
        columns |= {f"cut sets: {key}": bounds[key].values for key in ("lower", "upper", "verdict")}
    shown = {
        "System, at the end of selected hours": pd.DataFrame(columns),
        "Energy not supplied, and the buses that lose most": _worst_buses(tables),
    }
    if len(tables["hardening"]):
        title = "What to harden: a cut of 1% in its failure rate saves 1% of this many MWh"
        shown[title] = (
            tables["hardening"]
            .head(_RANKS_SHOWN)
            .drop(columns="unit")
            .round({"peak_multiplier": 1, "elasticity": 3})
            .rename(columns={"value": "MWh"})
        )
    if "causes" in tables:
        at_worst = tables["causes"][tables["causes"]["hour"] == worst].drop(columns="hour")
        title = f"Common causes in hour {worst}: the chance of being active, and given a loss"
        shown[title] = at_worst.sort_values("posterior", ascending=False)
    return shown


def _worst_buses(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    totals, timeline = tables["totals"], tables["timeline"]
    energy = totals[totals["index"] == "eens"].reset_index(drop=True)
    lolp = timeline[timeline["index"] == "lolp"]
    value, error = (lolp[key].to_numpy().reshape(-1, len(energy)) for key in ("value", "std_error"))
    peak = value.argmax(axis=0), np.arange(len(energy))
    table = pd.DataFrame(
        {
            "bus": energy["bus"],
            "MWh": energy["value"],
            "MWh_std_error": energy["std_error"],
            "highest lolp": value[peak],
            "lolp_std_error": error[peak],
            "in hour": peak[0] + 1,
        }
    )
    buses = table[1:][table["MWh"][1:] > 0].nlargest(_RANKS_SHOWN, "MWh")
    return table.loc[[0, *buses.index]]


def notes(
    system: System, scenario: Scenario, processes: Processes, estimate: Estimate
) -> list[str]:
    track = scenario.sites.weather.track if scenario.sites else None
    found = [
        f"{track.name + ' over ' if track else ''}{system.name}: {len(scenario.multiplier)} hours"
        + ("" if scenario.start is None else f" from {scenario.start:%Y-%m-%d %H:%M}")
        + (", exact." if estimate.exact else f", from {estimate.samples:,} sampled states.")
    ]
    epns = estimate.indices[:, :, EPNS, 0].mean(axis=0)
    if epns[-1] > _STILL_SHEDDING * epns.max():
        found.append(
            f"Expected shedding in the last hour is {epns[-1] / epns.max():.0%} of its peak, and "
            "the energy counts no later hour."
        )
    if processes.repair_factor != 1:
        stormy = processes.stormy(scenario.multiplier)
        pace = f"slowed to {processes.repair_factor:g} of its rate"
        found.append(
            f"Repair is {pace if processes.repair_factor else 'suspended'} while a component's "
            f"multiplier is above {processes.stormy_above:g}, which is so for "
            f"{int(stormy.any(dim=0).sum())} of them, in {int(stormy.any(dim=1).sum())} hours."
        )
    return found


def weather_note(system: System, sites: Sites, by_wind: Floats) -> str:
    note = f"The wind on the network reaches {sites.wind.max():.1f} m/s."
    value, error = mean_and_error(by_wind.sum(axis=(1, 2)))
    if np.isfinite(value) and value:
        more = readable.estimate(float(value), float(error))
        note += f" Each m/s more, everywhere and always, adds {more} MWh."
    branches = np.arange(len(system.generator_ids), len(system.component_ids))
    sheltered = np.setdiff1d(branches, sites.weather.exposure.component)
    if len(sheltered):
        names = listed([system.component_ids[branch] for branch in sheltered])
        note += f" Not exposed, being of length 0 or in no region: {names}."
    return note
