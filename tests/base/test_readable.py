import pandas as pd
import pytest

from torchrel.base.readable import estimate
from torchrel.base.result import Result


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1299.537, 0.312, "1299.54 ± 0.31"),
        (262150.4, 534.0, "262150 ± 530"),
        (0.0012028, 2e-7, "0.00120280 ± 0.00000020"),
        (3.4976e-10, 1.2e-12, "(3.498 ± 0.012)e-10"),
        (5.0, 0.0996, "5.00 ± 0.10"),
        (-0.001, 2.0, "0.0 ± 2.0"),
        (823.255541, 0.0, "823.256"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert estimate(value, error) == text


def test_a_notebook_shows_names_as_text():
    table = pd.DataFrame(
        {"bus": [None, "<b>x</b>"], "value": [1.234, 2.0], "std_error": [0.1, 0.0]}
    )
    page = Result({"<i>": table}, notes=("<u>",))._repr_html_()
    assert "1.23 ± 0.10" in page
    assert not any(tag in page for tag in ("<b>", "<i>", "<u>"))
