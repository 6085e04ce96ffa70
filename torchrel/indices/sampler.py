"""Drawing blocks of states, and pricing what the copper plate leaves out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchrel.base.executor import block_generator
from torchrel.grid.hours import Hours
from torchrel.grid.system import System
from torchrel.indices.copper_plate import CopperPlate
from torchrel.indices.costs import Pricer
from torchrel.indices.rows import Rows
from torchrel.shedding.batch import Bools, Floats, Ints
from torchrel.states.proposal import Mixture

MAIN_STREAM = 0
# Hours are told apart by net load, the more finely the higher it is.
_KIND_EDGES = np.array([0, 0.001, 0.003, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.6, 1])
_ROUNDOFF = 1e-9
_LARGEST_BLOCK, _CELLS_PER_BLOCK = 4096, 2**21


class HourKinds(NamedTuple):
    """Kind k holds the hours `by_net_load[edges[k] : edges[k + 1]]`."""

    by_net_load: Ints
    edges: Ints

    @classmethod
    def of(cls, system: System, hours: Hours, sampled: bool) -> "HourKinds":
        if not sampled:
            return cls(np.zeros(1, np.int64), np.arange(2))
        every_hour = np.arange(len(hours))
        load = (hours.load_factor(every_hour) * system.peak_load).sum(dim=1)
        net_load = (load - hours.capacity_factor(every_hour) @ system.capacity).numpy()
        edges = np.unique(np.ceil(_KIND_EDGES * len(hours)).astype(np.int64))
        return cls(np.argsort(-net_load, kind="stable"), edges)

    @property
    def share(self) -> Floats:
        shares: Floats = np.diff(self.edges) / self.edges[-1]
        return shares

    def kind_of(self, hour: Ints) -> Ints:
        return np.searchsorted(self.edges, np.argsort(self.by_net_load)[hour], side="right") - 1


class Block(NamedTuple):
    down: Bools
    hour: Ints | None
    kind: Ints
    first_number: int


@dataclass(frozen=True, eq=False)
class Sampler:
    """The same block number always gives the same states."""

    mixture: Mixture
    kinds: HourKinds
    seed: int
    block_size: int
    stream: int = MAIN_STREAM

    def draw(self, number: int) -> Block:
        generator = block_generator(self.seed, self.stream, number)
        down, kind = self.mixture.draw(self.block_size, generator)
        edges, hour = self.kinds.edges, None
        if edges[-1] > 1:
            hour = self.kinds.by_net_load[generator.integers(edges[kind], edges[kind + 1])]
        return Block(down, hour, kind, number * self.block_size)

    def log_density(self, down: Bools, kind: Ints) -> Floats:
        """Against hours drawn evenly."""
        density: Floats = self.mixture.log_density(down, kind) - np.log(self.kinds.share)[kind]
        return density

    def rows(self, block: Block, states: Ints, costs: Floats) -> Rows:
        down = block.down[states]
        hour = np.zeros_like(states) if block.hour is None else block.hour[states]
        density = self.log_density(down, block.kind[states])
        return Rows.of(down, costs, density, hour, block.first_number + states)


def block_size_for(system: System, max_samples: int) -> int:
    width = len(system.component_ids) + 3 * len(system.bus_ids)
    return max(min(_LARGEST_BLOCK, _CELLS_PER_BLOCK // width, max_samples) // 32, 1) * 32


class PricedBlock(NamedTuple):
    remainder: Rows
    whole: Rows | None  # the system's own cost, if it was asked for
    unshifted: int


@dataclass(frozen=True, eq=False)
class PriceBlock:
    """The work of one block, for an executor."""

    sampler: Sampler
    pricer: Pricer
    copper_plate: CopperPlate | None
    with_whole: bool = False

    def __call__(self, number: int) -> PricedBlock:
        block = self.sampler.draw(number)
        states, costs, unshifted = self.pricer.price(block.down, block.hour)
        whole = self.sampler.rows(block, states, costs[:, :, :1]) if self.with_whole else None
        if self.copper_plate is not None:
            known_states, known = self.copper_plate.price(block.down, block.hour)
            either = np.union1d(states, known_states)
            remainder = np.zeros((len(either), *costs.shape[1:]))
            remainder[np.searchsorted(either, states)] = costs
            noise = _ROUNDOFF * (self.pricer.hours.per_year + remainder[:, :, :1])
            remainder[np.searchsorted(either, known_states)] -= known
            remainder *= np.abs(remainder) > noise
            states, costs = either, remainder
        kept = np.flatnonzero(costs.any(axis=(1, 2)))
        return PricedBlock(self.sampler.rows(block, states[kept], costs[kept]), whole, unshifted)
