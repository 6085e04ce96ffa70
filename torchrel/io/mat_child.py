"""Run as a script: a MAT-file on standard input, its variables as .npz on standard output.

SciPy's reader can crash the interpreter on a damaged file, so it gets a process of its own.
"""

import io
import sys
import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat


def _numbers_or_nothing(value: Any) -> Any:
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
    return value if numeric else np.array("")


def main() -> None:
    warnings.simplefilter("error")
    variables: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(sys.stdin.buffer.read())).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            variables |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
        elif not name.startswith("__"):
            variables[name] = value
    archive = io.BytesIO()
    np.savez(archive, *map(_numbers_or_nothing, variables.values()), names=list(variables))
    sys.stdout.buffer.write(archive.getvalue())


if __name__ == "__main__":
    main()
