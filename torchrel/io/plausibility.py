"""Warnings about data that is possible, but far more often a mistake."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from torchrel.base.tabular.problems import listed, warn
from torchrel.base.tabular.table import Table

_FAR_OFF = 10


def warn_of_likely_mistakes(generators: Table, branches: Table, fields: dict[str, Any]) -> None:
    """`fields` are those of the system, as arrays."""
    capacity, rating, least = fields["capacity"], fields["rating"], fields["min_output"]
    load, supply = fields["peak_load"].clip(min=0).sum(), capacity.sum()
    supply -= fields["peak_load"].clip(max=0).sum()
    if load > _FAR_OFF * supply:
        warn(
            f"{generators.origin}: the capacity is {supply:g} MW in all, for a load of "
            f"{load:g} MW; are both in MW?"
        )
    if stranded := _stranded_buses(fields):
        warn(f"{branches.origin}: no path leads from any generator to bus {listed(stranded)}")
    if least is not None:
        generators.warn(least > capacity, "min_mw is above capacity_mw")
    branches.warn(fields["from_bus"] == fields["to_bus"], "the branch joins a bus to itself")
    branches.warn(rating == 0, "a rating of 0 allows no flow; for no limit, leave it empty")
    branches.warn(
        _feeds_a_starved_bus(fields) & (rating > 0),
        lambda row: (
            f"a rating of {rating[row]:g} MW is tiny beside the load that it must carry; "
            "is it in per unit? Ratings are in MW"
        ),
    )


def _stranded_buses(fields: dict[str, Any]) -> list[str]:
    """The buses with load in an island that has no supply even when nothing has failed."""
    load, ends = fields["peak_load"], (fields["from_bus"], fields["to_bus"])
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(load), len(load)))
    island = connected_components(graph, directed=False)[1]
    supplied = [*island[fields["generator_bus"][fields["capacity"] > 0]], *island[load < 0]]
    return [
        fields["bus_ids"][bus] for bus in np.flatnonzero((load > 0) & ~np.isin(island, supplied))
    ]


def _feeds_a_starved_bus(fields: dict[str, Any]) -> Any:
    """Branches at a bus whose branches together carry only a sliver of what it must import."""
    buses, ends = len(fields["bus_ids"]), (fields["from_bus"], fields["to_bus"])
    imports = fields["peak_load"] - np.bincount(fields["generator_bus"], fields["capacity"], buses)
    reach = sum(np.bincount(end, fields["rating"], buses) for end in ends)
    starved = imports > _FAR_OFF * reach
    return starved[ends[0]] | starved[ends[1]]
