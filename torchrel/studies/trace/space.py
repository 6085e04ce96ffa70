"""The risk factors' joint law, and the shedding g(x) at a point of it: an hour or a whole day."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.errors import InputError
from torchrel.grid.hours import Hours
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.grid.system import System
from torchrel.hazards.wind_output import FarmLaw, farm_output
from torchrel.outages.common_cause import Causes
from torchrel.shedding.batch import Batch
from torchrel.shedding.days import HOURS_PER_DAY, DaySolver
from torchrel.shedding.engine import Engine
from torchrel.studies.trace.factors import TIME, Factors, list_factors
from torchrel.studies.trace.histories import histories_around


class Points(NamedTuple):
    """Values of all the factors. The farms' arrays are (points, hours, farms)."""

    period: Ints  # which hour or day of the profile
    on: Bools  # (points, hours, processes): a component is down, or a cause is active
    hit: Bools  # (points, causes, components): whom a cause takes out while it is active
    working: Floats
    low: Floats  # the outer layer's interval of forecast errors
    high: Floats
    place: Floats  # the inner layer's place in it

    def rows(self, chosen: Ints) -> Points:
        return Points._make(values[chosen] for values in self)


class Work(NamedTuple):
    """Counts of points solved, of day programs among them, and of hours solved with no shifts."""

    points: int = 0
    programs: int = 0
    unshifted: int = 0


@dataclass(frozen=True, eq=False)
class Space:
    """What is random in a study, and what it costs.

    Attributes:
        hour: (periods, hours), the hours of the profile that make up each hour or day.
        rates: (2, processes), of onset and of ending, per year.
        links: (causes, components).
    """

    system: System
    hours: Hours
    hour: Ints
    factors: Factors
    rates: Floats
    links: Floats
    farms: dict[int, FarmLaw]
    engine: Engine
    day_solver: DaySolver | None

    @property
    def span(self) -> int:
        return self.hour.shape[1]

    @property
    def periods_per_year(self) -> float:
        return self.hours.per_year / self.span

    @property
    def unavailability(self) -> Floats:
        return self.rates[0] / self.rates.sum(axis=0)

    def improved(self, fraction: Floats) -> Space:
        """With each process's failure rate lower, and its repair rate higher, by a fraction."""
        farms = {unit: law.improved(fraction[unit]) for unit, law in self.farms.items()}
        return replace(self, rates=self.rates * [1 - fraction, 1 + fraction], farms=farms)

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        state = rng.random((count, self.rates.shape[1])) < self.unavailability
        return self.around(rng.integers(self.hour.size, size=count), state, rng)

    def around(self, moment: Ints, state: Bools, rng: np.random.Generator) -> Points:
        """Points that have `state` at a `moment`, which counts through `hour` row by row."""
        count, (period, pivot) = len(state), np.divmod(moment, self.span)
        # A stream for each part keeps the others in step when rates change.
        own, *streams = rng.spawn(1 + len(self.farms))
        hit = own.random((count, *self.links.shape)) < self.links
        on = histories_around(state, pivot, self.span, self.rates, own)
        working, low, high, place = np.empty((4, count, self.span, len(self.farms)))
        for farm, (law, stream) in enumerate(zip(self.farms.values(), streams, strict=True)):
            low[..., farm], high[..., farm] = law.error.interval(
                law.layer(stream, count, self.span)
            )
            place[..., farm] = law.layer(stream, count, self.span)
            working[..., farm] = law.working(stream, count, self.span)
        return Points(period, on, hit, working, low, high, place)

    def differs(self, first: Points, second: Points) -> Bools:
        """(points, factors): where swapping a factor could change anything."""
        differs = np.tile(self.factors.varies, (len(first.on), 1))
        components, processes = self.links.shape[1], self.rates.shape[1]
        differs[:, :processes] = (first.on != second.on).any(axis=1)
        active = first.on[..., components:].any(axis=1)
        differs[:, components:processes] |= active & (first.hit != second.hit).any(axis=2)
        differs[:, self.factors.farms[:, 0]] |= (first.working != second.working).any(axis=1)
        if self.factors.kinds[-1] == TIME:
            differs[:, -1] = first.period != second.period
        return differs

    def mixed(self, first: Points, second: Points, from_first: Bools) -> Points:
        """Hybrids, with the factors marked in `from_first` (points, factors) from `first`."""
        components, processes = self.links.shape[1], self.rates.shape[1]
        outage, aleatory, epistemic = (from_first[:, None, k] for k in self.factors.farms.T)
        # With only one period, it matters not which factor's mask picks it.
        masks = (
            from_first[:, -1],
            from_first[:, None, :processes],
            from_first[:, components:processes, None],
            *(outage, aleatory, aleatory, epistemic),
        )
        return Points(*map(np.where, masks, first, second))

    def down(self, points: Points) -> Bools:
        """(points, hours, components)."""
        components = self.links.shape[1]
        if not len(self.links):
            return points.on
        return points.on[..., :components] | (points.on[..., components:] @ points.hit)

    def batch(self, points: Points) -> Batch:
        """The points' hours, one after another, as states for the engine."""
        hour = self.hour[points.period].ravel()
        down = self.down(points).reshape(len(hour), -1)
        share = self.hours.capacity_factor(hour).numpy()
        if units := list(self.farms):
            error = points.low + points.place * (points.high - points.low)
            drawn = (values.reshape(len(hour), -1) for values in (error, points.working))
            share[:, units] = farm_output(share[:, units], *drawn)
        capacity = share * self.system.capacity.detach().numpy()
        factor = self.hours.load_factor(hour).numpy()
        if factor.shape[1] == 1:
            return self.engine.batch(down, factor[:, 0], capacity)
        load = factor * self.system.peak_load.detach().numpy()
        return self.engine.batch(down, 1.0, capacity, load=load)

    def shed(self, points: Points) -> tuple[Floats, Work]:
        """MW by hour, (points, hours)."""
        batch, count = self.batch(points), len(points.on)
        if self.day_solver is None:
            states = self.engine.solve_batch(batch)
            shed, work = states.shed.sum(axis=1, keepdims=True), Work(count, 0, states.unshifted)
        else:
            days = self.day_solver.solve(batch)
            shed, work = days.shed, Work(count, days.programs, days.unshifted)
        return np.where(shed > LOSS_THRESHOLD_MW, shed, 0.0), work


def build_space(
    system: System,
    hours: Hours,
    farms: dict[int, FarmLaw],
    causes: Causes | None,
    days: bool,
    network: bool,
) -> Space:
    span = HOURS_PER_DAY if days else 1
    # The profile wraps round, so it is cut until a day ends where the profile does.
    hour = np.arange(math.lcm(len(hours), span)).reshape(-1, span) % len(hours)
    owners: list[System | Causes] = [system] if causes is None else [system, causes]
    rates = np.hstack([[o.failure_rate.detach(), o.repair_rate.detach()] for o in owners])
    links = np.zeros((0, len(system.component_ids))) if causes is None else causes.links.numpy()
    time = None if len(hour) == 1 else "day of year" if days else "hour of year"
    factors = list_factors(system, () if causes is None else causes.ids, rates[0], farms, time)
    solver = DaySolver(system, network) if days else None
    engine = Engine(system, network=network) if solver is None else solver.engine
    return Space(system, hours, hour, factors, rates, links, farms, engine, solver)


def require_variation(space: Space, shed: Floats, tried: str) -> None:
    """Raise `InputError` if shedding took only one value in what was `tried`."""
    name = space.system.name
    if not shed.any():
        raise InputError(
            f"{name} never sheds load in {tried}, so there is no risk to trace. "
            "--scale-load shows what would come first"
        )
    if np.ptp(shed) <= LOSS_THRESHOLD_MW:
        raise InputError(f"{name} sheds the same in {tried}, so there is no variance to share out")
