"""A damaged file either still reads, or gives InputError. It never gives another exception."""

import contextlib
import random
import re
import shutil

import pandas as pd
import pytest
from scipy.io import savemat

import torchrel as tr
from tests.io.cases import DEFAULTS, FORMAT_1, load
from tests.io.test_matpower import ODD
from torchrel.io.matlab_script import read_variables

TRIALS = 60
INTRUDERS = [
    *(b"", b"0", b"-1", b"nan", b"inf", b"-inf", b"1e308", b"1e-320", b"2024-01-01", b"9" * 400),
    *(b'"', b"'", b",", b";", b"\n", b"\0", b"\xff", b"[", b"]", b"(", b"%", b"=", b"...", b"[]"),
]


def damage(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(data) + 1)
        words = [match.span() for match in re.finditer(rb"[\w.]+", data)] or [(0, 0)]
        start, end = rng.choice([rng.choice(words)] * 4 + [(at, at), (at, at + 9), (at, len(data))])
        data = data[:start] + rng.choice([*INTRUDERS, rng.randbytes(1)]) + data[end:]
    return data


def refusals(case, files, outages=None):
    rng, refused = random.Random(0), 0
    for _ in range(TRIALS):
        path = rng.choice(files)
        whole = path.read_bytes()
        path.write_bytes(damage(whole, rng))
        refused += 1
        with contextlib.suppress(tr.InputError):
            load(case, outages)
            refused -= 1
        path.write_bytes(whole)
    return refused


def test_case_folder(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "case")
    assert refusals(folder, sorted(folder.iterdir())) > TRIALS / 2


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_matpower(tmp_path, suffix):
    path = tmp_path / f"odd{suffix}"
    if suffix == ".m":
        path.write_text(
            ODD + "k = 2^3; s.bus(:, [PD QD]) = s.bus(:, [PD QD]) / (k * s.bus(1, 10));"
        )
    else:
        variables = read_variables(ODD, "odd", {})
        fields = {name: variables[f"s.{name}"] for name in ("baseMVA", "bus", "gen", "branch")}
        savemat(path, {"mpc": fields}, do_compression=True)
    load(path, DEFAULTS)
    assert refusals(path, [path], DEFAULTS) > TRIALS / 4


def test_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "case.xlsx") as book:
        for file in sorted(FORMAT_1.glob("*.csv")):
            table = pd.read_csv(file, dtype=str, keep_default_na=False)
            table.rename(columns={"=C": "'=C"}).to_excel(book, sheet_name=file.stem, index=False)
    load(path)
    assert refusals(path, [path]) > TRIALS / 2
