from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from torchrel import InputError, InputWarning
from torchrel.base.tabular.conventions import reading
from torchrel.base.tabular.dates import second_reading
from torchrel.base.tabular.table import Table, read_date


def dates(*cells, **options):
    table = Table(pd.DataFrame({"start": cells}), "log")
    [times] = table.dates("start", **options)
    table.check()
    return times.astype("datetime64[s]").astype(str).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25 14:30",
        "2024-03-25T14:30:00.000",
        "2024-03-25T16:30:00+02:00",
        "2024-03-25 09:30-0500",
        "2024-03-25T14:30Z",
        "2024-03-25 14:30 UTC",
        "2024/3/25 14:30",
        "20240325T143000",
        "202403251430",
        "25/03/2024 14:30",
        "3/25/24 2:30 PM",
        "3/25/2024, 2:30:00\u202fp.m.",
        "25.03.2024 14.30",
        "25-MAR-24 14:30",
        "25th March 2024 at 14h30",
        "Mon, Mar 25, 2024 2:30pm",
        "45376,604166667",
        45376.604166667,
        datetime(2024, 3, 25, 14, 30),
        pd.Timestamp("2024-03-25 15:30", tz="Europe/Paris"),
    ],
)
def test_usual_spellings(text):
    assert dates(text) == ["2024-03-25T14:30:00"]


@given(st.lists(st.datetimes(datetime(1000, 1, 1)), min_size=1), st.booleans())
def test_agrees_with_the_standard_library(times, day_first):
    layout = ("%d/%m" if day_first else "%m/%d") + "/%Y %I:%M:%S %p"
    with reading(date_order="day-first" if day_first else "month-first"):
        read = dates(*(time.strftime(layout) for time in times))
    assert read == [time.isoformat(timespec="seconds") for time in times]


def test_hour_24_ends_the_day():
    assert dates("2024-02-29 24:00") == ["2024-03-01T00:00:00"]


@pytest.mark.parametrize(
    "text", ["2023-02-29", "2024-13-01", "2024-01-01 24:01", "2024-01-01 13:00 PM", "soon", "12"]
)
def test_what_is_no_date(text):
    with pytest.raises(InputError, match=r"log, row 2: start .* is not a date"):
        dates("2024-01-01", text)


def test_order_of_day_and_month():
    with pytest.raises(InputError, match=r"row 1: start '01/02/2024' could be .* --date-order"):
        dates("01/02/2024", "03/03/2024")
    assert dates("01/02/2024", "13/02/2024")[0] == "2024-02-01T00:00:00"
    assert dates("01/02/2024", "02/13/2024")[0] == "2024-01-02T00:00:00"
    assert dates("01.02.2024") == ["2024-02-01T00:00:00"]
    with pytest.raises(InputError, match=r"row 3: .* puts the month first"):
        dates("13/01/2024", "14/01/2024", "01/15/2024")
    with pytest.raises(InputError, match=r"--start '1/2/2024' could be day first"):
        read_date("1/2/2024", "--start")


def test_columns_settle_the_order_together():
    table = Table(pd.DataFrame({"start": ["01/02/2024"], "end": ["20/02/2024"]}), "log")
    start, end = table.dates("start", "end")
    table.check()
    assert end - start == np.timedelta64(19, "D")


def test_time_zones():
    with pytest.raises(InputError, match=r"row 2: .* has no time zone.*--timezone"):
        dates("2024-07-01 12:00Z", "2024-07-01 12:00")
    with reading(timezone="Europe/Paris"):
        # The clocks went forward between these two, which are one hour apart.
        spring = dates("2024-03-31 01:30", "2024-03-31 03:30", "2024-03-31 01:30Z")
        assert spring == ["2024-03-31T01:30:00", "2024-03-31T02:30:00", "2024-03-31T02:30:00"]
        with pytest.raises(InputError, match="does not exist in Europe/Paris"):
            dates("2024-03-31 02:30")
        with pytest.raises(InputError, match="occurs twice"):
            dates("2024-10-27 02:30")
        with pytest.warns(InputWarning, match="read as the first"):
            first = np.array(dates("2024-10-27 02:30", repeated="first"), "datetime64[us]")
        assert second_reading(first) - first == np.timedelta64(1, "h")


@pytest.mark.parametrize(
    "option",
    [{"timezone": "Paris"}, {"decimal": "dot"}, {"date_order": "dmy"}, {"encoding": "hex"}],
)
def test_unknown_conventions(option):
    with pytest.raises(InputError, match="unknown"), reading(**option):
        pass
