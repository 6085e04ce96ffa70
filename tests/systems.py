"""Small systems made in code."""

import itertools

import numpy as np
import torch

from torchrel.grid.profile import Profile
from torchrel.grid.system import System


def floats(values):
    return torch.tensor(np.asarray(values, dtype=float))


def make_system(loads, units, lines=(), priority=None, factors=None, **fields):
    """`units` are (bus, MW) and `lines` (from, to, reactance, MW), with buses counted from 0."""
    count = len(units) + len(lines)
    if factors is not None:
        fields["profile"] = Profile(floats(factors).reshape(len(factors), -1))
    defaults = {"failure_rate": [4.0] * count, "repair_rate": [96.0] * count}
    fields = {
        key: floats(value) if isinstance(value, list | np.ndarray) else value
        for key, value in (defaults | fields).items()
    }
    return System(
        name="test",
        bus_ids=tuple(str(bus + 1) for bus in range(len(loads))),
        peak_load=floats(loads),
        priority=floats(np.zeros(len(loads)) if priority is None else priority),
        generator_ids=tuple(f"G{unit + 1}" for unit in range(len(units))),
        generator_bus=torch.tensor([unit[0] for unit in units], dtype=torch.int64),
        capacity=floats([unit[1] for unit in units]),
        branch_ids=tuple(f"L{line + 1}" for line in range(len(lines))),
        from_bus=torch.tensor([line[0] for line in lines], dtype=torch.int64),
        to_bus=torch.tensor([line[1] for line in lines], dtype=torch.int64),
        reactance=floats([line[2] for line in lines]),
        rating=floats([line[3] for line in lines]),
        **fields,
    )


def random_system(seed, buses=4, units=3, lines=5, odd=False, round_numbers=False, **fields):
    """A congested network. `odd` adds what real files hold; round numbers make ties."""
    rng = np.random.default_rng(seed)

    def draw(low, high, size):
        values = rng.uniform(low, high, size)
        return np.ceil(values / low) * low if round_numbers else values

    loads = draw(10, 60, buses)
    capacity = draw(10, 2.8 * loads.sum() / units + 10, units)
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, buses)][:lines]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(lines - len(ends))]
    reactance, rating = draw(0.1, 0.4, lines), draw(10, 80, lines)
    if odd:
        loads *= rng.choice([1, 0, -0.5], buses, p=[0.7, 0.15, 0.15])
        reactance *= rng.choice([1, -0.37, np.inf], lines, p=[0.8, 0.1, 0.1])
        rating *= rng.choice([1, np.inf, 0], lines, p=[0.8, 0.15, 0.05])
        ends[0] = ends[-1]  # a parallel pair, and perhaps a split network
    rates = {
        "failure_rate": rng.uniform(1, 10, units + lines),
        "repair_rate": rng.uniform(50, 200, units + lines),
    }
    return make_system(
        loads,
        list(zip(rng.integers(buses, size=units), capacity, strict=True)),
        [(*pair, x, mw) for pair, x, mw in zip(ends, reactance, rating, strict=True)],
        priority=rng.integers(4, size=buses),
        **(rates | fields),
    )


def all_states(system):
    return np.array(list(itertools.product([False, True], repeat=len(system.component_ids))))
