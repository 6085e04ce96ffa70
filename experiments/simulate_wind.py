"""Write data/simulated-wind.csv: a made-up year of forecast and actual output at two sites.

Wind speed is Weibull, and persists for about a day. The forecast knows most of what drives it.
Both go through a smoothed power curve for a 100 MW farm.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, ndtr

from torchrel.base.csv_text import write_csv

HOURS = 8760
TARGET = Path(__file__).parent.parent / "data" / "simulated-wind.csv"


def persistent(rng, correlation):
    """A standard normal series with this correlation from one hour to the next."""
    shocks = rng.standard_normal(HOURS + 500) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)[-HOURS:]


def output_mw(score):
    windier_in_winter = 1 + 0.1 * np.cos(2 * np.pi * np.arange(HOURS) / HOURS)
    speed = 7.8 * windier_in_winter * np.sqrt(-np.log(ndtr(-score)))
    return (104 * expit((speed - 8.5) / 1.6) - 3).clip(0, 100).round(1)


def main():
    rng = np.random.default_rng(2024)
    regional, columns = persistent(rng, 0.96), {"hour": np.arange(1, HOURS + 1)}
    for site in ("a", "b"):
        known = 0.7 * regional + np.sqrt(1 - 0.7**2) * persistent(rng, 0.96)
        actual = 0.93 * known + np.sqrt(1 - 0.93**2) * persistent(rng, 0.7)
        columns[f"simulated_{site}_forecast_mw"] = output_mw(known)
        columns[f"simulated_{site}_actual_mw"] = output_mw(actual)
    table = pd.DataFrame(columns)
    write_csv(table, TARGET)
    print(table.drop(columns="hour").describe().round(1).to_string())


if __name__ == "__main__":
    main()
