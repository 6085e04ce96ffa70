"""Time and memory to load a meter log, from a CSV file to the observed indices.

    python -m experiments.bench_logs

Each size runs in a new process, so its peak memory includes Python and the libraries.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

SIZES = (250_000, 500_000, 1_000_000)
METERS, BUSES, YEARS = 50_000, 200, 10


def made_up_log(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    start = np.datetime64("2010-01-01") + rng.integers(YEARS * 8760 * 3600, size=rows).astype(
        "m8[s]"
    )
    end = start + rng.exponential(3600, rows).astype("m8[s]")
    return pd.DataFrame(
        {
            "meter": np.char.add("M", rng.integers(METERS, size=rows).astype(str)),
            "start": np.datetime_as_string(start, timezone="UTC"),
            "end": np.datetime_as_string(end, timezone="UTC"),
            "mw": rng.integers(1, 5000, rows) / 10_000,
            "type": rng.choice(["forced", "planned"], rows, p=[0.95, 0.05]),
        }
    )


def write(folder: Path, rows: int) -> None:
    meters = pd.DataFrame({"meter": [f"M{number}" for number in range(METERS)]})
    meters.assign(bus=meters.index % BUSES).to_csv(folder / "meters.csv", index=False)
    made_up_log(rows).to_csv(folder / "log.csv", index=False)


def load(folder: Path) -> tuple[float, float]:
    """CPU seconds, and the peak memory of this process in GB."""
    from torchrel import infer
    from torchrel.io.tables import read_frame

    began = time.process_time()
    infer(
        interruptions=read_frame(folder / "log.csv"),
        meters=read_frame(folder / "meters.csv"),
        start="2010-01-01",
        end="2020-01-01",
        drop="type=planned",
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - began, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    rows = []
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for size in SIZES:
            fresh.submit(write, Path(folder), size).result()
            seconds, peak = fresh.submit(load, Path(folder)).result()
            rows.append((size, seconds, seconds / size * 1e6, peak))
    columns = ["rows", "CPU seconds", "µs a row", "peak GB"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
