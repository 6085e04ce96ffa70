"""Simulate the example logs of data/logs.

    python -m experiments.example_logs [FOLDER]

RBTS with annual load, in which L9 fails twice as often as the case says and G1 takes twice as long
to repair. Made-up planned outages and distribution faults are mixed in, as in a real log.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import torchrel as tr
from experiments.common import RESULTS
from torchrel.indices.settings import Settings
from torchrel.studies.simulate.simulator import Simulator

START, END = np.datetime64("1996-01-01"), np.datetime64("2026-01-01")
OTHER_CAUSES = {"planned": 6, "distribution": 12}


def in_window(log: pd.DataFrame, origin: np.datetime64) -> pd.DataFrame:
    moved = log.assign(**{side: log[side] - (origin - START) for side in ("start", "end")})
    return moved[moved["start"] < END]


def write(log: pd.DataFrame, path: Path) -> None:
    log.sort_values("start").round(2).to_csv(path, index=False, date_format="%Y-%m-%d %H:%M")
    print(f"{path}: {len(log)} rows")


def main(folder: Path) -> None:
    system = tr.load_case("rbts")
    failure_rate, repair_rate = system.failure_rate.clone(), system.repair_rate.clone()
    failure_rate[system.component_ids.index("L9")] *= 2
    repair_rate[system.component_ids.index("G1")] /= 2
    simulator = Simulator(system, Settings(load="annual"))
    logs = simulator.logs(31, 0, failure_rate=failure_rate, repair_rate=repair_rate)

    rng, causes = np.random.default_rng(0), np.repeat(*zip(*OTHER_CAUSES.items(), strict=True))
    minutes = (END - START) // np.timedelta64(1, "m")
    start = START + rng.integers(minutes, size=len(causes)).astype("m8[m]")
    hours = rng.uniform(0.5, 4, len(causes))
    others = pd.DataFrame(
        {
            "bus": rng.choice(system.bus_ids[1:], len(causes)),
            "start": start.astype("M8[ms]"),
            "end": (start + (60 * hours).astype("m8[m]")).astype("M8[ms]"),
            "energy_mwh": hours * rng.uniform(0.5, 3, len(causes)),
            "cause": causes,
        }
    )
    bulk = in_window(logs.interruptions, logs.start).assign(cause="bulk")
    folder.mkdir(parents=True, exist_ok=True)
    write(pd.concat([bulk, others]), folder / "simulated-interruptions.csv")
    outages = in_window(logs.components, logs.start)
    write(outages[outages["component"].isin(["G1", "L9"])], folder / "simulated-outages.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else RESULTS)
