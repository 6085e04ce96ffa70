"""A system's network as arrays, and its power transfer distribution factors."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from torchrel.base.arrays import Floats, Ints
from torchrel.grid.system import System

_MOST_FACTORS = 150_000_000  # 1.2 GB
_BRANCHES_PER_SOLVE = 256
_LARGEST_SOUND_FACTOR = 1e4  # beyond it, negative reactances have all but cancelled the rest


@dataclass(frozen=True, eq=False)
class Network:
    """Angles are in radians times the MVA base, so flow in MW is susceptance × angle."""

    generator_bus: Ints
    from_bus: Ints
    to_bus: Ints
    susceptance: Floats  # 0 for a DC link
    shift_flow: Floats  # what a phase shift adds to its own branch's flow, at fixed angles
    rank: Floats  # of each bus, in (0, 1]; the lowest is shed first

    @property
    def buses(self) -> int:
        return len(self.rank)

    @property
    def branches(self) -> int:
        return len(self.from_bus)

    def incidence(self) -> sparse.csr_array:
        """(branches, buses): +1 at the from bus and -1 at the to bus."""
        rows = np.tile(np.arange(self.branches), 2)
        columns = np.concatenate([self.from_bus, self.to_bus])
        signs = np.repeat([1.0, -1.0], self.branches)
        return sparse.csr_array((signs, (rows, columns)), shape=(self.branches, self.buses))

    def with_islands_tied(self) -> "Network":
        """The same with a further branch from each AC island to the first bus's."""
        conducts = self.susceptance != 0
        ends = (self.from_bus[conducts], self.to_bus[conducts])
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(self.buses, self.buses))
        _, island = connected_components(graph, directed=False)
        first_buses = np.unique(island, return_index=True)[1]
        others = first_buses[first_buses != 0]
        return Network(
            self.generator_bus,
            np.concatenate([self.from_bus, others]),
            np.concatenate([self.to_bus, np.zeros_like(others)]),
            np.concatenate([self.susceptance, np.ones(len(others))]),
            np.concatenate([self.shift_flow, np.zeros(len(others))]),
            self.rank,
        )

    def transfer_factors(self) -> Floats | None:
        """(buses, branches): flow per MW sent from a bus to the first one, in a connected network.

        None if the matrix is too large to hold, or does not exist.
        """
        if self.buses * self.branches > _MOST_FACTORS:
            return None
        factors = np.zeros((self.buses, self.branches))
        if self.buses == 1:
            return factors
        incidence = self.incidence()[:, 1:]
        weighted = sparse.csr_array(sparse.diags_array(self.susceptance) @ incidence)
        try:
            laplacian = splu(sparse.csc_array(incidence.T @ weighted))
        except RuntimeError:
            return None
        for start in range(0, self.branches, _BRANCHES_PER_SOLVE):
            part = slice(start, start + _BRANCHES_PER_SOLVE)
            factors[1:, part] = laplacian.solve(weighted[part].T.toarray())
        return factors if max(factors.max(), -factors.min()) < _LARGEST_SOUND_FACTOR else None


def shedding_rank(system: System) -> Floats:
    order = np.argsort(system.priority.detach().numpy(), kind="stable")
    return (np.argsort(order) + 1.0) / len(order)


def network_of(system: System) -> Network:
    susceptance = 1 / system.reactance.detach().numpy()
    shift = 0.0 if system.shift_degrees is None else np.radians(system.shift_degrees.numpy())
    return Network(
        system.generator_bus.numpy().astype(np.int64),
        system.from_bus.numpy().astype(np.int64),
        system.to_bus.numpy().astype(np.int64),
        susceptance,
        -susceptance * shift * system.base_mva,
        shedding_rank(system),
    )


def copper_plate(system: System) -> Network:
    """Every bus joined to the first by a link that has no limit and never fails."""
    others = np.arange(1, len(system.bus_ids))
    return Network(
        system.generator_bus.numpy().astype(np.int64),
        others,
        np.zeros_like(others),
        np.ones(len(others)),
        np.zeros(len(others)),
        shedding_rank(system),
    )
