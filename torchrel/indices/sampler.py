"""Drawing blocks of states, and pricing what the copper plate leaves out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import block_generator
from torchrel.grid.hours import Hours
from torchrel.grid.system import System
from torchrel.indices.copper_plate import CopperPlate
from torchrel.indices.costs import Pricer
from torchrel.indices.rows import Rows
from torchrel.states.proposal import Mixture

# Trial rounds take the streams from 1 up.
MAIN_STREAM, WEAK_POINT_STREAM = 0, 1000
# Hours are told apart by net load, the more finely the higher it is.
_KIND_EDGES = np.array([0, 0.001, 0.003, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.6, 1])
_LARGEST_BLOCK, _CELLS_PER_BLOCK = 4096, 2**21


class HourKinds(NamedTuple):
    """Kind k holds the hours `in_order[edges[k] : edges[k + 1]]`."""

    in_order: Ints
    edges: Ints

    @classmethod
    def of(cls, system: System, hours: Hours, sampled: bool) -> "HourKinds":
        """By net load, the highest first."""
        if not sampled:
            return cls(np.zeros(1, np.int64), np.arange(2))
        edges = np.unique(np.ceil(_KIND_EDGES * len(hours)).astype(np.int64))
        return cls(np.argsort(hours.surplus(system).numpy(), kind="stable"), edges)

    def split_by(self, label: Ints) -> "HourKinds":
        """Each kind cut into the hours that share a label."""
        kind = self.kind_of(self.in_order)
        key = kind * (label.max() + 1) + label[self.in_order]
        order = np.argsort(key, kind="stable")
        starts = np.unique(key[order], return_index=True)[1]
        return HourKinds(self.in_order[order], np.append(starts, len(order)))

    @property
    def share(self) -> Floats:
        shares: Floats = np.diff(self.edges) / self.edges[-1]
        return shares

    def kind_of(self, hour: Ints) -> Ints:
        return np.searchsorted(self.edges, np.argsort(self.in_order)[hour], side="right") - 1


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
            hour = self.kinds.in_order[generator.integers(edges[kind], edges[kind + 1])]
        return Block(down, hour, kind, number * self.block_size)

    def log_density(self, down: sparse.csr_array, kind: Ints) -> Floats:
        """Against hours drawn evenly."""
        density: Floats = self.mixture.log_density(down, kind) - np.log(self.kinds.share)[kind]
        return density

    def rows(self, block: Block, states: Ints, costs: Floats) -> Rows:
        hour = np.zeros_like(states) if block.hour is None else block.hour[states]
        rows = Rows.of(
            block.down[states], costs, np.zeros(len(states)), hour, block.first_number + states
        )
        down = rows.down(block.down.shape[1])
        return rows._replace(log_density=self.log_density(down, block.kind[states]))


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
        priced = self.pricer.price(block.down, block.hour)
        states, costs, unshifted = priced
        whole = self.sampler.rows(block, states, costs[:, :, :1]) if self.with_whole else None
        if self.copper_plate is not None:
            states, costs = self.copper_plate.remainder(block.down, block.hour, priced)
        return PricedBlock(self.sampler.rows(block, states, costs), whole, unshifted)
