"""What the tests of the readers share."""

import dataclasses
import warnings
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import torch

import torchrel as tr

DATA = Path(__file__).parents[2] / "data"
FORMAT_1 = Path(__file__).parent / "format-1"
DEFAULTS = pd.DataFrame(
    {"id": ["generators", "branches"], "failure_rate_per_year": [8, 0.4], "mttr_hours": [55, 11]}
)


@contextmanager
def input_warnings():
    """Yields a list that holds the text of each InputWarning, once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tr.InputWarning)
        yield messages
    messages += [str(warning.message) for warning in caught]


def load(case, outages=None):
    """The system, and its warnings as one text."""
    with input_warnings() as messages:
        system = tr.load_case(case, outages)
    return system, "\n".join(messages)


def by_id(system, field):
    values = getattr(system, field).tolist()
    groups = {"peak_load": "bus", "capacity": "generator", "min_output": "generator"}
    kind = "component" if field.endswith("_rate") else groups.get(field, "branch")
    return dict(zip(getattr(system, f"{kind}_ids"), values, strict=True))


def assert_same(ours, theirs, rtol=0.0, skip=("name",)):
    for field in dataclasses.fields(ours):
        a, b = getattr(ours, field.name), getattr(theirs, field.name)
        if field.name in skip:
            continue
        if dataclasses.is_dataclass(a):
            assert_same(a, b, rtol=max(rtol, 1e-14))
        elif isinstance(a, torch.Tensor):
            torch.testing.assert_close(a, b, rtol=rtol, atol=0, equal_nan=True, msg=field.name)
        else:
            assert a == b, field.name
