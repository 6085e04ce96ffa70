"""Subtractive clustering and fuzzy c-means (Liu 2010, eqs. 39 to 47).

Points are (rows, dimensions), with each dimension scaled to run from 0 to 1.
"""

import torch
from torch import Tensor

_SQUASH = 1.25  # radius in which a centre lowers potentials, over the cluster radius
_LEAST_POTENTIAL = 0.15  # of the first centre's
_MOST_CANDIDATES = 2000
_MOST_ROUNDS = 500
_SETTLED = 1e-9
_LEAST_WIDTH = 0.02


def _squared_distances(points: Tensor, centres: Tensor) -> Tensor:
    return ((points[:, None] - centres) ** 2).sum(dim=-1)


def subtractive_centres(points: Tensor, radius: float) -> Tensor:
    """The rows that are picked as centres, densest first."""
    # Potentials cost rows × candidates, so a long table offers only some rows as centres.
    candidates = points[:: -(-len(points) // _MOST_CANDIDATES)]
    potential = torch.zeros(len(candidates), dtype=points.dtype)
    for rows in points.split(1000):
        potential += (-4 / radius**2 * _squared_distances(rows, candidates)).exp().sum(dim=0)
    least = _LEAST_POTENTIAL * potential.max()
    centres = []
    while potential.max() >= least:
        centres.append(candidates[potential.argmax()])
        distance = _squared_distances(candidates, centres[-1][None])[:, 0]
        potential = potential - potential.max() * (-4 / (_SQUASH * radius) ** 2 * distance).exp()
    return torch.stack(centres)


def _memberships(points: Tensor, centres: Tensor) -> Tensor:
    closeness = 1 / _squared_distances(points, centres).clamp(min=1e-200)
    return closeness / closeness.sum(dim=1, keepdim=True)


def fuzzy_c_means(points: Tensor, centres: Tensor) -> tuple[Tensor, Tensor]:
    """Centres and memberships (rows, clusters) for a fuzzifier of 2, starting from `centres`."""
    for _ in range(_MOST_ROUNDS):
        weight = _memberships(points, centres) ** 2
        before, centres = centres, weight.T @ points / weight.sum(dim=0)[:, None]
        if (centres - before).abs().max() < _SETTLED:
            break
    return centres, _memberships(points, centres)


def projected_widths(points: Tensor, centres: Tensor, memberships: Tensor) -> Tensor:
    """(clusters, dimensions, 2): each cluster's spread to the left and right along each axis."""
    offset = points[:, None] - centres
    sides = torch.stack([offset < 0, offset >= 0], dim=-1)
    weight = memberships[..., None, None] ** 2 * sides
    variance = (weight * offset[..., None] ** 2).sum(dim=0) / weight.sum(dim=0).clamp(min=1e-300)
    return variance.sqrt().clamp(min=_LEAST_WIDTH)
