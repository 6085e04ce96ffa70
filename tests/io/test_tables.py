import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.io.cases import input_warnings
from torchrel import InputError, InputWarning
from torchrel.base.tabular.conventions import reading
from torchrel.io import limits
from torchrel.io.tables import read_table

CLEAN = "id,load_mw\n007,1.5\nNA,1200\nSão João,-0.25\n"
SEMICOLONS = "id;load_mw\n007;1,5\nNA;1.200\nSão João;-0,25\n"
VARIANTS = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "semicolons": SEMICOLONS.encode(),
    "declared delimiter": f"sep=;\n{SEMICOLONS}".encode(),
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "headers": CLEAN.replace("id,load_mw", " ID , Load (MW)").encode(),
    "title": f"Loads, winter 2024\nsource: planning; draft\n\n{CLEAN}".encode(),
    "empty rows": CLEAN.replace("\nNA", "\n\n,\n \nNA").encode(),
    "empty columns": CLEAN.replace("\n", ",,\n").encode(),
    "comment": CLEAN.replace("\nNA", "\n# checked\nNA").encode(),
    "grouped": CLEAN.replace("1200", '"1,200.0"').replace("-0", "−0").encode(),
    "grouped by spaces": CLEAN.replace("1200", "1\u00a0200").encode(),
    "full-width numbers": CLEAN.replace("1.5", "１．５").replace("-0.25", "－０．２５").encode(),
    "quoted commas": CLEAN.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"').encode(),
}


@pytest.fixture
def read(tmp_path):
    def ids_and_loads(content):
        path = tmp_path / "buses.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, "buses", ["id", "load_mw"])
        columns = table.ids("id", unique=True).tolist(), table.numbers("load_mw").tolist()
        table.finish()
        return columns

    return ids_and_loads


@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_save_them(read, name):
    assert read(VARIANTS[name]) == (["007", "NA", "São João"], [1.5, 1200, -0.25])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("São João", "cp1252"), ("Даса Дипули", "cp1251"), ("東京タワー変電所", "cp932")],
)
def test_a_guessed_code_page_is_reported(read, name, encoding):
    with pytest.warns(InputWarning, match=f"read as {encoding}.*row 2.*--encoding"):
        assert read(f"id,load_mw\n{name},1\n".encode(encoding))[0] == [name]


def test_the_encoding_option_leaves_unicode_alone(read):
    with reading(encoding="cp1250"):
        for encoding in ("cp1250", "utf-8", "utf-16"):
            assert read("id,load_mw\nŁódź,1\n".encode(encoding))[0] == ["Łódź"]


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [('id,load_mw\na,"1,234"\n', 1234, 1.234), ("id;load_mw\na;1.234\n", 1.234, 1234)],
)
def test_an_ambiguous_number_names_its_option(read, text, point, comma):
    with pytest.raises(InputError, match=r"row 2: load_mw '1.234' could hold .* --decimal"):
        read(text)
    for mark, value in (("point", point), ("comma", comma)):
        with reading(decimal=mark):
            assert read(text)[1] == [value]


def test_other_columns_settle_the_decimal_mark(read):
    with input_warnings():
        assert read("id;load_mw;x\na;1.234;0.5\n")[1] == [1.234]
        assert read("id;load_mw;x\na;1.234;0,5\n")[1] == [1234]


def test_an_id_is_no_proof_of_a_thousands_separator(read):
    for text in ('id,load_mw\n"1,5",1.234\n', "id;load_mw\n1.5;1,234\n"):
        with pytest.raises(InputError, match="--decimal"):
            read(text)


def test_mixed_decimal_marks_are_refused(read):
    with pytest.raises(InputError, match=r"row 3: load_mw '2.5' is not a number"):
        read("id;load_mw\na;1,5\nb;2.5\n")


def test_a_lone_column_of_decimal_commas(tmp_path):
    (path := tmp_path / "wind.csv").write_text("speed\n1,5\n2,25\n")
    assert read_table(path, "wind", ["Speed"]).numbers("Speed").tolist() == [1.5, 2.25]


def test_ids_that_a_spreadsheet_changed(read):
    assert read("id,load_mw\n1.0,1\n2.0,1\nx,1\n")[0] == ["1", "2", "x"]
    assert read("id,load_mw\n1.0,1\n1.1,1\n")[0] == ["1.0", "1.1"]
    assert read("id,load_mw\n'=A1,1\n")[0] == ["=A1"]
    table = read_table(pd.DataFrame({"bus": [2.0, "1.0", "007", np.nan]}), "log")
    assert table.positions("bus", ("1", "2", "007"), "bus", empty=True).tolist() == [1, 0, 2, -1]
    table.check()


def test_accents_stored_in_two_ways_are_one_id():
    table = read_table(pd.DataFrame({"region": ["Cre\u0301teil", "Cr\u00e9teil"]}), "forecast")
    assert table.ids("region").tolist() == ["Cre\u0301teil"] * 2
    assert table.positions("region", ["Paris", "Cr\u00e9teil"], "region").tolist() == [1, 1]


def test_all_problems_come_together_with_the_rows_of_the_file(read):
    with pytest.raises(InputError) as caught:
        read('Title\n\nid,load_mw\n"a\nb",x\n\nc,NaN\nc,inf\n,\n,1_0\nd,\n')
    for part in (
        "row 4: load_mw 'x' is not a number",
        "row 7: load_mw 'NaN' is not a number",
        "row 8: the id 'c' is repeated from row 7",
        "row 8: load_mw must be finite",
        "row 10: id is empty",
        "row 10: load_mw '1_0' is not a number",
        "row 11: load_mw has no value",
    ):
        assert f"buses.csv, {part}" in str(caught.value)


def test_many_bad_rows_make_a_short_message(read):
    with pytest.raises(InputError, match="and 4,987 more") as caught:
        read("id,load_mw\n" + "".join(f"{n},x\n" for n in range(5000)))
    assert len(str(caught.value).splitlines()) == 6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf \n", "the file is empty"),
        (b"id,load_mw\n", "has a header and no rows"),
        (b"id,load_kw\n1,2\n", "has no column load_mw .is 'load_kw' meant"),
        (b"id,load_mw,Load MW\n1,2,3\n", "2 columns named load_mw"),
        (b"id,load_mw\n1,2,5\n", "row 2: more cells than the 2 of the header"),
        (b'id,load_mw\n"1,2\n3,4\n', "row 2: a quote is not closed"),
        ("id,load_mw\nZürich Süd Höhe,1\n".encode() + b"\xe9,2", "row 3: not valid utf-8"),
        (b"PK\x03\x04\x00\x00\x14\x00\x00\x00", "not a text file"),
        ("id,load_mw\n1,2\n".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_broken_files(read, content, message):
    with pytest.raises(InputError, match=rf"buses\.csv.*{message}"):
        read(content)


def test_unused_columns_get_one_note(read):
    with pytest.warns(InputWarning, match="columns not used: owner, kV") as caught:
        read("id,owner,load_mw,kV\n1,x,2,132\n")
    assert len(caught) == 1


@pytest.mark.parametrize("what", ["bytes", "cells"])
def test_limits(read, monkeypatch, what):
    monkeypatch.setitem(limits.LIMITS, what, 5)
    with pytest.raises(InputError, match=f"{what} is over the limit of 5"):
        read(CLEAN)


def test_a_frame_counts_its_rows_and_may_hold_its_ids_in_the_index():
    frame = pd.DataFrame({"id": ["a", "b"], "load_mw": pd.array([1, None], "Int64")})
    table = read_table(frame.set_index("id"), "buses", ["id", "load_mw"])
    table.numbers("load_mw")
    with pytest.raises(InputError, match="buses, row 2: load_mw has no value"):
        table.check()


def test_a_sheet_serves_as_a_table(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Loads"], [], *csv.reader(io.StringIO(CLEAN))]:
        book.active.append(row)
    book.active["A4"], book.active["B4"] = 7, 1.5
    book.active["A4"].number_format = "000"
    book.save(path := tmp_path / "buses.xlsx")
    table = read_table(path, "buses", ["id", "load_mw"])
    assert table.ids("id").tolist() == ["007", "NA", "São João"]
    assert table.numbers("load_mw").tolist() == [1.5, 1200, -0.25]
    assert table.rows.tolist() == [4, 5, 6]
    book.active["B5"] = "=B4*2"
    book.save(path)
    with pytest.raises(InputError, match="cell B5: the formula has no stored value"):
        read_table(path, "buses", ["id"])
