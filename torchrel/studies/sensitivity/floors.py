"""The errors of derivatives that a sample is too short to show.

One in a rate compares the losses with a component down to those with it up. A reliable component
is seldom down in the rows that weigh most, so the scatter of replicates misses much of the
variance. What it would be, if the component changed no cost, follows from the rows with it up.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor

from torchrel.base.arrays import Floats
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.indices.model import Model
from torchrel.indices.rows import Rows
from torchrel.indices.values import index_from
from torchrel.studies.sensitivity.variables import Variable

_ROWS_PER_PASS = 2048
# Where this many draws are expected to carry the variance, their own scatter shows it.
_ENOUGH_DRAWS = 10
_LEAST_REPLICATES, _NEGLIGIBLE = 10, 1e-6


class Floors:
    """Least standard errors of totals and their derivatives; all 0 for a model with no sample."""

    def __init__(self, model: Model, columns: list[int]) -> None:
        self._model, self._columns = model, columns
        self._point = model._point().mapped(lambda values, _: values.detach())
        self._failure, self._repair = (
            self._point.failure_rate.numpy(),
            self._point.repair_rate.numpy(),
        )

    def _passes(self) -> Iterator[tuple[Floats, Floats]]:
        """Each row's terms (rows, 3, columns), and how much rarer it is with a component down."""
        listed, sampler = self._model._estimate.listed, self._model._sampler
        if listed is None or sampler is None:
            return
        rows, mixture = Rows._make(listed.arrays[field] for field in Rows._fields), sampler.mixture
        chance, flow = (values.numpy()[:, None] for values in listed.weights(self._point))
        down, kind = rows.down(len(self._failure)), sampler.kinds.kind_of(rows.hour)
        costs = [rows.costs(measure, listed.costs.width)[:, self._columns] for measure in range(3)]
        odds = np.where(mixture.down > 0, mixture.down / (1 - mixture.down), np.inf)
        for start in range(0, len(kind), _ROWS_PER_PASS):
            part = slice(start, start + _ROWS_PER_PASS)
            hours, energy, onsets = (cost[part].toarray() for cost in costs)
            losses = onsets * chance[part] + hours * flow[part] / HOURS_PER_YEAR
            member = softmax(mixture.log_by_member(down[part], kind[part]), axis=1) + 1e-300
            rarer = (1 - down[part].toarray()) / (member @ odds)
            yield np.stack([hours * chance[part], energy * chance[part], losses], axis=1), rarer

    def when_down(self) -> Floats:
        """(3, columns, components): of the totals with a component always down."""
        variance, fourth = np.zeros((2, 3, len(self._columns), len(self._failure)))
        for terms, rarer in self._passes():
            variance += np.tensordot(terms**2, rarer, (0, 0))
            fourth += np.tensordot(terms**4, rarer**3, (0, 0))
        variance *= variance**2 < _ENOUGH_DRAWS * fourth
        # With no loss seen at all, the system's own error is all there is to go by.
        with torch.no_grad():
            errors = self._model()._known_errors
        unseen = (errors.standard[:3] * errors.unresolved)[:, self._columns, None].numpy()
        odds = np.where(self._failure > 0, self._failure / self._repair, np.inf)
        floor: Floats = np.hypot(np.sqrt(variance), unseen / odds * self._model._problem.relevant)
        return floor

    def _of(self, variables: Sequence[Variable]) -> tuple[list[int], Floats]:
        """Each variable's component, and the slope of that one's odds in it."""
        place = [max(variable.position, 0) for variable in variables]
        slopes = {
            "failure_rate": 1 / self._repair,
            "repair_rate": self._failure / self._repair**2,
            "mttr": self._failure / HOURS_PER_YEAR,
        }
        return place, np.array(
            [slopes[v.parameter][v.position] if v.position >= 0 else 0 for v in variables]
        )

    def first(self, variables: Sequence[Variable]) -> Tensor:
        """(3, columns, variables)."""
        place, slope = self._of(variables)
        return torch.from_numpy(
            _with_repairs(self.when_down()[..., place], self._repair[place]) * slope
        )

    def second(self, variables: Sequence[Variable]) -> Tensor:
        """(3, columns, variables, variables)."""
        place, slope = self._of(variables)
        variance = np.zeros((3, len(self._columns), len(place), len(place)))
        for terms, rarer in self._passes():
            for total in np.ndindex(3, len(self._columns)):
                variance[total] += (rarer[:, place].T * terms[:, *total] ** 2) @ rarer[:, place]
        repair, odds = self._repair[place], (self._failure / self._repair)[place]
        apart = _with_repairs(np.sqrt(variance), repair + repair[:, None])
        # The odds are linear in a failure rate or an MTTR alone, and bend in anything else.
        kind = np.array([variable.parameter for variable in variables])
        bend = np.where(kind == kind[:, None], 2.0 * (kind == "repair_rate"), 1.0)
        alone = _with_repairs(self.when_down()[..., place], repair)[..., None, :]
        together = alone * (2 + bend / np.where(odds > 0, odds, np.inf))
        floor = np.where(np.equal.outer(place, place), together, apart)
        return torch.from_numpy(floor * np.outer(slope, slope))


def _with_repairs(floor: Floats, repair_rate: Floats) -> Floats:
    """A loss with a component down also ends at that one's repair rate."""
    return np.stack([floor[0], floor[1], floor[2] + floor[0] * repair_rate / HOURS_PER_YEAR])


def rarely_binding(
    model: Model, totals: Tensor, slopes: Tensor, at: Tensor, temperature: float
) -> Tensor:
    """(3, columns, variables): a limit that seldom bound in the sample might have in more draws."""
    with torch.no_grad():
        indices = model()
    relative = max(
        float((indices.std_error.lole / indices.lole).nan_to_num(0, 0)), model._states.unseen
    )
    hours = max(relative * float(totals[0, 0]), float(indices.std_error.lole))
    losses = relative * totals[2, 0].abs()
    floor = torch.tensor(
        [hours / (temperature or 1), hours, losses / (temperature or 1)], dtype=torch.float64
    )
    # The far tail of a sigmoid is never quite 0.
    binds = slopes.abs() > _NEGLIGIBLE * floor[:, None]
    seldom = (binds.sum(dim=0) < _LEAST_REPLICATES).movedim(0, -1)
    return floor[:, None, None] * (seldom & at.isfinite() & (totals[1, :, None] > 0))


def index_floors(floor: Tensor, totals: Tensor, names: Sequence[str], per_year: float) -> Tensor:
    """(columns, indices, variables), from the floors of the totals (3, columns, variables)."""
    floor, duration = floor.movedim(-1, 0), index_from(totals, "duration", per_year)
    of_duration = floor[:, 0].hypot(duration * floor[:, 2]) / torch.where(
        totals[2] > 0, totals[2], torch.inf
    )
    by_name = [
        of_duration if name == "duration" else index_from(floor, name, per_year) for name in names
    ]
    return torch.stack(by_name).permute(2, 0, 1)
