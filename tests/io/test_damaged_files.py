"""A damaged file either still reads, or gives InputError. It never gives another exception."""

import contextlib
import random
import re
import shutil

import pandas as pd
import pytest
from scipy.io import savemat

import torchrel as tr
from tests.io.cases import DATA, DEFAULTS, FORMAT_1, assert_same, load
from tests.io.test_matpower import ODD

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


def test_matpower(tmp_path):
    path = tmp_path / "odd.m"
    path.write_text(ODD + "k = 2^3; s.bus(:, [PD QD]) = s.bus(:, [PD QD]) / (k * s.bus(1, 10));")
    load(path, DEFAULTS)
    assert refusals(path, [path], DEFAULTS) > TRIALS / 4


def test_mat_file(tmp_path):
    savemat(path := tmp_path / "case.mat", {"bus": [[1.0, 2.0]]})
    whole = path.read_bytes()
    # The second names a type of number that does not exist, on which SciPy's reader can crash.
    for data in (whole[:-9], whole[:-24] + b"\xf0" + whole[-23:]):
        path.write_bytes(data)
        with pytest.raises(tr.InputError, match="damaged, or not a MAT-file"):
            tr.load_case(path)


def test_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "case.xlsx") as book:
        for file in sorted(FORMAT_1.glob("*.csv")):
            table = pd.read_csv(file, dtype=str, keep_default_na=False)
            table.rename(columns={"=C": "'=C"}).to_excel(book, sheet_name=file.stem, index=False)
    load(path)
    assert refusals(path, [path]) > TRIALS / 2


def test_saved_model(run, tmp_path):
    tr.compile(tr.load_case(DATA / "valley"), load="peak").save(path := tmp_path / "m.torchrel")
    assert run("convert", path, "--out", tmp_path / "case").exit_code == 0
    assert_same(tr.load_case(tmp_path / "case"), tr.load_case(DATA / "valley"))
    whole = path.read_bytes()
    pd.DataFrame({"a": [1]}).to_excel(foreign := tmp_path / "other.xlsx")
    for data in (whole[: len(whole) // 2], whole[:-1], foreign.read_bytes(), b"some text"):
        path.write_bytes(data)
        with pytest.raises(tr.InputError, match="damaged, or not a saved torchrel model"):
            tr.load_compiled(path)
