"""The six-parameter problems that the inversion experiments share."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import torch

import torchrel as tr
from torchrel.indices.collapsed import INDICES, collapse
from torchrel.studies.invert.known import known_indices
from torchrel.studies.invert.problem import Problem
from torchrel.studies.unknowns import parse_unknowns

# The published rates are the truth, so the search is given a case whose rates are off by these.
WRONG_BY = np.array([1.4, 0.7, 1.3, 0.75, 1.35, 0.65])


@dataclass(frozen=True)
class Setup:
    title: str
    case: str
    unknown: tuple[str, ...]
    buses: tuple[str, ...]  # whose indices are known, beside the system's
    options: dict = field(default_factory=dict)

    def truth(self) -> np.ndarray:
        return parse_unknowns(tr.load_case(self.case), self.unknown).log_nominal.numpy()

    def compile(self, wrong_by=1.0, **options):
        system = tr.load_case(self.case)
        guess = torch.tensor(self.truth() + np.log(wrong_by))
        failure_rate, repair_rate = parse_unknowns(system, self.unknown).rates(guess)
        system = replace(system, failure_rate=failure_rate, repair_rate=repair_rate)
        return tr.compile(system, **self.options, **options)

    def function(self, model):
        return collapse(model, parse_unknowns(model.system, self.unknown))

    def indices(self, function, point) -> pd.DataFrame:
        """The known indices, as a model has them at a point, with no errors stated."""
        values = function(torch.tensor(point)).detach()
        places = [None, *function.model.system.bus_ids]
        rows = [
            (bus, name, float(values[row, places.index(bus)]))
            for bus in (None, *self.buses)
            for row, name in enumerate(INDICES)
        ]
        return pd.DataFrame(rows, columns=["bus", "index", "value"])


def problem_of(function, indices: pd.DataFrame, bound: float = 100) -> Problem:
    known = known_indices(function.model.system, indices)
    return Problem(function, known, bound, near=function.unknowns.log_nominal.numpy())


def _names(parameter: str, *ids: str) -> tuple[str, ...]:
    return tuple(f"{name}:{parameter}" for name in ids)


# Niu et al. number their components differently. These have the rates that they list.
_OF_RBTS = _names("failure_rate", "G1", "G4", "G7") + _names("repair_rate", "L1", "L3", "L9")
_OF_RTS = _names("repair_rate", "G12", "G20", "G22") + _names("failure_rate", "L2", "L5", "L25")

PAPER_RBTS = Setup(
    "RBTS, the paper's problem", "rbts", _OF_RBTS, ("2",), {"shedding": "proportional"}
)
PAPER_RTS = Setup("RTS-79, the paper's problem", "rts79", _OF_RTS, ("15",))
WELL_CONDITIONED = Setup(
    "RBTS at peak, buses 3 to 6", "rbts", _OF_RBTS, ("3", "4", "5", "6"), {"load": "peak"}
)
