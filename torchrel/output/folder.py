"""A result as a folder of CSV tables and pictures."""

from pathlib import Path

from torchrel.base.csv_text import write_csv
from torchrel.base.files import atomic_path, require_writable
from torchrel.base.result import Result


def write_folder(result: Result, folder: Path) -> None:
    tables = {folder / f"{name}.csv": table for name, table in result.tables.items()}
    plots = {folder / f"{name}.png": name for name in result.plot_names}
    for path in (*tables, *plots):
        require_writable(path)
    for path, table in tables.items():
        write_csv(table, path)
    for path, name in plots.items():
        with atomic_path(path) as scratch:
            result.plot(name).savefig(scratch)
