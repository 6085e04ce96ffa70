"""What the solvers take and give: plain arrays, one row for each state."""

from typing import NamedTuple

from torchrel.base.arrays import Bools, Floats, Ints


class Batch(NamedTuple):
    """States to solve. `capacity`, `rating` and `load` may have one row, shared by all."""

    down: Bools  # (states, components)
    scale: Floats  # (states,), multiplies `load`
    capacity: Floats
    rating: Floats
    load: Floats

    def rows(self, chosen: slice | Ints) -> "Batch":
        capacity, rating, load = (
            values if len(values) == 1 else values[chosen] for values in self[2:]
        )
        return Batch(self.down[chosen], self.scale[chosen], capacity, rating, load)


class Solution(NamedTuple):
    shed: Floats  # MW, (states, buses)
    slope: Floats  # of `shed` in the load scale; no rows unless it was asked for
    fallbacks: int  # states that HiGHS solved
    unshifted: int  # states solved with the phase shifts at zero


class Pullback(NamedTuple):
    """The gradient of sum(cotangent × shed), state by state."""

    cotangent: Floats  # (states, buses)
    supply: Floats  # (states, buses), in the generation available at a bus
    demand: Floats  # (states, buses), in the positive load at a bus
    rating: Floats  # (states, branches)
