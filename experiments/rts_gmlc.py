"""RTS-GMLC as published: annual indices by `evaluate` and by `simulate`.

    python -m experiments.rts_gmlc [FOLDER]

FOLDER is a copy of github.com/GridMod/RTS-GMLC, or its RTS_Data; the default is rts-gmlc under
$TORCHREL_REAL_DATA. Losses are very rare as published, so the load is scaled up.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

import torchrel as tr

LOAD_SCALE = 1.25
PRECISION = 0.01
YEARS = 400


def main() -> None:
    default = Path(os.environ.get("TORCHREL_REAL_DATA", "."), "rts-gmlc")
    folder = Path(sys.argv[1]) if sys.argv[1:] else default
    if not folder.is_dir():
        print(f"Skipped: there is no folder {folder}.\n{__doc__}")
        return
    system = tr.load_case(folder).scaled(load=LOAD_SCALE)
    studies = {
        "evaluate": lambda: tr.evaluate(system, precision=PRECISION),
        "simulate": lambda: tr.simulate(system, years=YEARS),
    }
    tables = {}
    for name, study in studies.items():
        began = time.process_time()
        indices = study().tables["indices"]
        tables[name] = indices[indices["bus"].isna()].set_index("index")[["value", "std_error"]]
        print(f"{name}: {time.process_time() - began:.0f} CPU seconds")
    table = tables["evaluate"].join(tables["simulate"], lsuffix=" evaluate", rsuffix=" simulate")
    first, second = tables.values()
    table["z"] = (first["value"] - second["value"]) / np.hypot(first.std_error, second.std_error)
    print(table.loc[["lole", "lolf", "eens"]].to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
