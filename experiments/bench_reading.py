"""Time and memory of the table reader, on simulated logs of growing length."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from torchrel.io.tables import read_table

BUSES = [str(number) for number in range(1, 101)]


def write_log(path: Path, rows: int) -> None:
    """Semicolons, decimal commas and day-first dates, which are the slowest to read."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Bus;Start;End;Energy (MWh)\n")
        for first in range(0, rows, 10_000):
            bus, day, month, hour, minute = rng.integers(1, (100, 29, 13, 23, 60), (10_000, 5)).T
            for n, energy in enumerate(rng.exponential(20, 10_000)):
                date = f"{day[n]}/{month[n]}/{1900 + first // 10_000}"
                times = f"{date} {hour[n]}:{minute[n]:02};{date} {hour[n] + 1}:{minute[n]:02}"
                file.write(f"{bus[n]};{times};{energy:.4f}\n".replace(".", ","))


def seconds_to_read(path: Path) -> float:
    began = time.process_time()
    table = read_table(path, "log", ["bus", "start", "end"])
    table.positions("bus", BUSES, "bus")
    table.dates("start", "end")
    table.numbers("energy_mwh", at_least=0)
    table.finish()
    return time.process_time() - began


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (10_000, 100_000, 1_000_000):
            write_log(path := Path(folder, "log.csv"), count)
            seconds = seconds_to_read(path)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
            rows.append((count, seconds, 1e6 * seconds / count, gigabytes))
    columns = ["rows", "CPU seconds", "µs a row", "peak GB of the process"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
