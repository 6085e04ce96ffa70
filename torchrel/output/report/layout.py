"""Where to draw each bus: at its coordinates, or by the number of branches between buses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from torchrel.base.errors import InputError
from torchrel.grid.system import System
from torchrel.hazards.geography import beside
from torchrel.hazards.regions import bus_places

Array = NDArray[np.float64]

_LEAST_LOCATED = 0.8  # of the buses, for a map
_PIVOTS = 50
_MOST_REFINED = 500
_REFINEMENTS = 100


class Layout(NamedTuple):
    points: Array  # (buses, 2), in the same unit across and up
    caption: str


def lay_out(system: System) -> Layout:
    count = len(system.bus_ids)
    ends = system.from_bus.numpy(), system.to_bus.numpy()
    graph = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(count, count))
    graph = graph + graph.T
    try:
        places = bus_places(system)
    except InputError as error:
        return Layout(_schematic(graph), f"The drawing is schematic, because {error}.")
    located = np.asarray(np.isfinite(places).all(axis=1))
    missing = int((~located).sum())
    if located.mean() >= _LEAST_LOCATED and np.ptp(places[located], axis=0).any():
        caption = "Buses are drawn at their coordinates, with north up."
        if missing:
            caption += f" Those that have none ({missing:,}) are put beside their neighbours."
        return Layout(_on_map(places, located, graph), caption)
    caption = "The drawing is schematic: it shows what is connected, not where it lies."
    if 0 < missing < count:
        caption += f" Only {count - missing:,} of the {count:,} buses have coordinates."
    return Layout(_schematic(graph), caption)


def _on_map(places: Array, located: NDArray[np.bool_], graph: sparse.csr_matrix) -> Array:
    north, east = places[located].T
    points = np.zeros(places.shape)
    squeeze = max(np.cos(np.radians(north.mean())), 0.1)
    points[located] = np.column_stack([beside(east, east[0]) * squeeze, north])
    step, placed = 0.03 * np.ptp(points[located], axis=0).max(), located.copy()
    while not placed.all():
        neighbours = graph @ placed.astype(float)
        new = ~placed & (neighbours > 0)
        if not new.any():
            points[~placed] = points[placed].min(axis=0) - step
            break
        turn = np.flatnonzero(new)
        aside = step * np.column_stack([np.cos(turn), np.sin(turn)])
        points[new] = (graph @ points)[new] / neighbours[new, None] + aside
        placed |= new
    return points


def _schematic(graph: sparse.csr_matrix) -> Array:
    """Classical scaling of the hops to a few pivot buses; for a small network, refined."""
    count = graph.shape[0]
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    is_small = count <= _MOST_REFINED
    pivots = np.arange(count) if is_small else np.linspace(0, count - 1, _PIVOTS).astype(int)
    hops = shortest_path(graph, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # islands lie just out of reach
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(sizes[:2])
    # Buses with the same neighbours would otherwise coincide.
    points += np.random.default_rng(0).normal(0, 0.003 * np.ptp(points), points.shape)
    return _least_stress(points, hops) if is_small else points


def _least_stress(points: Array, hops: Array) -> Array:
    """Stress majorisation, with weights of 1 / hops² so that near pairs count most."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / len(hops))
    for _ in range(_REFINEMENTS):
        pull = weight * hops / cdist(points, points).clip(min=1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points
