"""What the logs say of the unknowns, with no event counted twice.

An interruption follows from component outages, so the two logs are not independent. We factor

    p(both logs) = p(component log) × p(interruptions | component log),

and in the second factor a logged component has the rates that it showed in the window, whatever
its true ones. The interruptions thus speak only of the components that were not logged.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.system import System
from torchrel.indices.collapsed import INDICES, ModelInUnknowns, collapse, covering
from torchrel.indices.model import Model
from torchrel.outages.common_cause import causes_for
from torchrel.studies.infer.dispersion import Dispersion, dispersion_of
from torchrel.studies.infer.likelihood import DEPTH, END, BusRates, component_log_rates, terms_of
from torchrel.studies.infer.logs import Log
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.unknowns import Unknowns

_STRAY_EVENTS = 1e-3
# Dispersion is measured on enough simulated years to hold this many system events.
_SIMULATED_EVENTS = 3000
_FEWEST_YEARS, _MOST_YEARS = 400, 3000


def subset(unknowns: Unknowns, chosen: list[int], system: System) -> Unknowns:
    """Some of the unknowns, or none, with the other rates those of `system`."""
    return Unknowns(
        system,
        tuple(unknowns.components[position] for position in chosen),
        tuple(unknowns.parameters[position] for position in chosen),
        unknowns.log_nominal[chosen],
        unknowns.powers[chosen],
    )


class ComponentEvidence:
    """The likelihood of a component log. Members of common causes are left out of it."""

    def __init__(self, log: Log, unknowns: Unknowns, models: tuple[object, ...]) -> None:
        causes = causes_for(unknowns.system, models)
        members = [] if causes is None else list(causes.coupled)
        for position in unknowns.components:
            if log.watched[position] and position in members:
                raise InputError(
                    f"{log.origin}: {log.ids[position]} belongs to a common cause, and the log "
                    "does not tell its own failures from the cause's. Leave out the model file or "
                    "that unknown"
                )
        own = ~np.isin(np.arange(len(log.ids)), members)
        self.log, self.unknowns = replace(log, watched=log.watched & own), unknowns
        self.terms = terms_of(self.log)

    def log_rates(self, log_values: Tensor) -> Tensor:
        return component_log_rates(*self.unknowns.rates(log_values))

    def log_likelihood(self, log_values: Tensor) -> Tensor:
        return self.terms.log_likelihood(self.log_rates(log_values))

    def as_realised(self) -> System:
        """The system in which each logged component is out as often and as long as it was."""
        system, window = self.unknowns.system, self.log.events.window
        onsets, ends, hours, _ = self.log.events.tally()
        was_out = hours > 0
        cycles = np.where(was_out, np.maximum(onsets + ends, 1) / 2, 0.0) * HOURS_PER_YEAR
        failure_rate = cycles / np.maximum(window - hours, window * 1e-6)
        repair_rate = np.divide(cycles, hours, out=system.repair_rate.numpy().copy(), where=was_out)
        logged = torch.from_numpy(self.log.watched)
        return replace(
            system,
            failure_rate=torch.from_numpy(failure_rate).where(logged, system.failure_rate),
            repair_rate=torch.from_numpy(repair_rate).where(logged, system.repair_rate),
        )


class BusEvidence:
    """The likelihood of an interruption log, given the component log if there is one.

    Its weights count every event as a lone one until `measure_dispersion` is called.
    """

    def __init__(
        self, log: Log, model: Model, unknowns: Unknowns, given: ComponentEvidence | None
    ) -> None:
        self.log, self.model = log, model
        self.hours_per_year = model._hours.per_year
        self.free = [
            position
            for position, component in enumerate(unknowns.components)
            if given is None or not given.log.watched[component]
        ]
        system = unknowns.system if given is None else given.as_realised()
        self.unknowns = subset(unknowns, self.free, system)
        self.indices = (collapse if self.free else ModelInUnknowns)(model, self.unknowns)
        self.terms = terms_of(log, with_system=True)
        self.dispersion = Dispersion(*np.ones((2, *self.terms.amount.shape)))
        self._watched = self.terms.weight
        self._rates = BusRates(log, self.hours_per_year, _STRAY_EVENTS)
        # Until it has a scale, the term for energy would count each hour as an event.
        self.terms = self.terms.weighted(self._watched * (np.arange(3) != DEPTH)[:, None])

    def expected(self, log_values: Tensor) -> Tensor:
        """(..., unknowns) -> (..., 3, 1 + buses) of LOLP, LOLF and EENS."""
        if self.free:
            return self.indices(log_values[..., self.free])
        fixed = self.indices(log_values.new_empty(0))
        return fixed.expand(*log_values.shape[:-1], *fixed.shape)

    def log_likelihood(self, log_values: Tensor) -> Tensor:
        if not self.free:
            return log_values.new_zeros(log_values.shape[:-1])
        return self.terms.log_likelihood(self._rates(self.expected(log_values)))

    def cover(self, log_values: Tensor, scheduler: object) -> None:
        """Compile again if a sampled table does not reach these points (points, unknowns)."""
        self.indices = covering(self.indices, log_values[:, self.free], scheduler)

    @torch.no_grad()
    def measure_dispersion(self, log_values: Tensor, simulator: Simulator, seed: int) -> None:
        """Weigh the terms by how they scatter in years simulated at these values."""
        expected = self.expected(log_values)
        frequency = max(float(expected[INDICES.index("lolf"), 0]), 1e-9)
        count = int(np.clip(_SIMULATED_EVENTS / frequency, _FEWEST_YEARS, _MOST_YEARS))
        failure_rate, repair_rate = self.unknowns.rates(log_values[self.free])
        # The second word of the seed keeps these years apart from a log that `simulate` wrote.
        years = simulator.years(
            count, seed=(seed, 1), failure_rate=failure_rate, repair_rate=repair_rate
        )
        self.dispersion = dispersion_of(years, self.hours_per_year, self.log.watched)
        weight = self._watched / self.dispersion.shared
        weight[DEPTH] *= self._rates(expected)[END].exp().numpy()
        self.terms = self.terms.weighted(weight)

    @torch.no_grad()
    def table_noise(self, log_values: Tensor) -> float:
        """The sampling error of the state table, as a fraction of the log's own noise."""
        if self.indices.model.exact:
            return 0.0
        replicates = self.indices.replicates(log_values[self.free])
        mean = replicates.mean(dim=0)
        # A small step towards each replicate, since a rare index may be 0 in some of them.
        step = 1e-3
        centre = self._rates(mean)
        shifts = (self._rates(mean + step * (replicates - mean)) - centre) / step
        information = torch.from_numpy(self.terms.weight * self.terms.exposure) * centre.exp()
        return float((information * shifts.var(dim=0) / len(replicates)).sum().sqrt())
