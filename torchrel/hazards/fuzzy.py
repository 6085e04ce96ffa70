"""Mamdani and Sugeno fuzzy inference, as torch modules (Liu 2010, section 4.3)."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import torch
from torch import Tensor, nn

# Points at which a Mamdani output set is evaluated to find its centroid.
_OUTPUT_POINTS = 241
# Gaussian memberships stop falling here, short of underflow, so that some rule always fires.
_LEAST_LOG_MEMBERSHIP = -300.0


def trapezoid(x: Tensor, corners: Tensor) -> Tensor:
    """Rises from corner 0 to 1, and falls from corner 2 to 3. A side may be vertical."""
    start, top_start, top_end, end = corners.unbind()
    rising = (x - start) / (top_start - start) if top_start > start else (x >= start).to(x.dtype)
    falling = (end - x) / (end - top_end) if end > top_end else (x <= end).to(x.dtype)
    return torch.minimum(rising, falling).clamp(0, 1)


def triangle(x: Tensor, corners: Tensor) -> Tensor:
    return trapezoid(x, corners[[0, 1, 1, 2]])


def two_sided_gaussian(x: Tensor, parameters: Tensor) -> Tensor:
    """Parameters: the centre, and the standard deviations to its left and right."""
    centre, left, right = parameters.unbind()
    distance = (x - centre) / torch.where(x < centre, left, right)
    return (-0.5 * distance**2).clamp(min=_LEAST_LOG_MEMBERSHIP).exp()


def gaussian(x: Tensor, parameters: Tensor) -> Tensor:
    return two_sided_gaussian(x, parameters[[0, 1, 1]])


SHAPES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    shape.__name__: shape for shape in (triangle, trapezoid, gaussian, two_sided_gaussian)
}


class FuzzySets(nn.Module):
    """The fuzzy sets of one variable: values (...) to memberships (..., sets)."""

    def __init__(self, sets: Sequence[tuple[str, Sequence[float]]]) -> None:
        super().__init__()
        self.shapes = [shape for shape, _ in sets]
        self.numbers = nn.ParameterList(
            torch.tensor(numbers, dtype=torch.float64) for _, numbers in sets
        )

    def forward(self, x: Tensor) -> Tensor:
        pairs = zip(self.shapes, self.numbers, strict=True)
        columns = [SHAPES[shape](x, numbers) for shape, numbers in pairs]
        return torch.stack(columns, dim=-1) if columns else x.new_empty(*x.shape, 0)


class Premises(nn.Module):
    """The "if" parts of rules: inputs (..., variables) to memberships (..., rules, variables).

    `chosen[rule][variable]` is the number of a set, or None where the rule ignores the variable.
    """

    chosen: Tensor

    def __init__(
        self, variables: Sequence[FuzzySets], chosen: Sequence[Sequence[int | None]]
    ) -> None:
        super().__init__()
        self.variables = nn.ModuleList(variables)
        numbers = [[-1 if number is None else number for number in rule] for rule in chosen]
        self.register_buffer("chosen", torch.tensor(numbers))

    def forward(self, inputs: Tensor) -> Tensor:
        columns = []
        for position, sets in enumerate(self.variables):
            memberships = nn.functional.pad(sets(inputs[..., position]), (0, 1), value=1.0)
            columns.append(memberships[..., self.chosen[:, position]])
        return torch.stack(columns, dim=-1)


class Mamdani(nn.Module):
    """Min for "and" and for implication, max to aggregate, then the centroid.

    Inputs (..., variables) give an output (...), which is NaN where no rule fires.
    """

    concludes: Tensor
    points: Tensor
    area_weights: Tensor

    def __init__(
        self,
        premises: Premises,
        output: FuzzySets,
        conclusions: Sequence[int],
        output_range: tuple[float, float],
    ) -> None:
        super().__init__()
        self.premises, self.output = premises, output
        concludes = nn.functional.one_hot(torch.tensor(conclusions), len(output.shapes))
        self.register_buffer("concludes", concludes.double())
        self.register_buffer(
            "points", torch.linspace(*output_range, _OUTPUT_POINTS, dtype=torch.float64)
        )
        area_weights = torch.ones_like(self.points)
        area_weights[[0, -1]] = 0.5
        self.register_buffer("area_weights", area_weights)

    def forward(self, inputs: Tensor) -> Tensor:
        strength = self.premises(inputs).amin(dim=-1)
        heights = (strength[..., None] * self.concludes).amax(dim=-2)
        weights = torch.stack([self.area_weights, self.area_weights * self.points])
        area, moment = _sums_under_union(
            heights.reshape(-1, heights.shape[-1]), self.output(self.points), weights
        )
        return (moment / area).view(heights.shape[:-1])


def _sums_under_union(heights: Tensor, memberships: Tensor, weights: Tensor) -> Tensor:
    """Weighted sums over the points of max(min(height, membership)), which is never tabulated.

    Rank the sets at a point by membership. Between the kth membership and the next, the union is
    filled up to the greatest height among the first k sets. Many points rank the sets alike, and
    their sum is a piecewise linear function of that one height.

    Takes (n, sets), (points, sets) and (sums, points), and gives (sums, n).
    """
    overlap = max(int((memberships > 0).sum(dim=1).max()), 1)
    levels, ranked = memberships.sort(dim=1, descending=True, stable=True)
    levels = nn.functional.pad(levels, (0, 1))
    rankings, ranking = ranked[:, :overlap].unique(dim=0, return_inverse=True)
    weights = weights[:, None] * nn.functional.one_hot(ranking).T  # (sums, rankings, points)
    signed = torch.cat([weights, -weights], dim=-1)
    parts = []
    for k, height in enumerate(accumulate((heights.T[sets] for sets in rankings.T), torch.maximum)):
        knots, order = torch.cat([levels[:, k], levels[:, k + 1]]).sort()
        below = nn.functional.pad((signed[..., order] * knots).cumsum(-1), (1, 0))
        above = nn.functional.pad(signed[..., order].flip(-1).cumsum(-1).flip(-1), (0, 1))
        place = torch.searchsorted(knots, height.contiguous(), right=True).expand(
            len(signed), -1, -1
        )
        parts.append((below.gather(-1, place) + height * above.gather(-1, place)).sum(dim=1))
    return torch.stack(parts).sum(dim=0)


class Sugeno(nn.Module):
    """Product for "and", then the mean of linear consequents weighted by the rules' strengths.

    `consequents` is (rules, variables + 1), the constant last. NaN where no rule fires.
    """

    def __init__(self, premises: Premises, consequents: Sequence[Sequence[float]]) -> None:
        super().__init__()
        self.premises = premises
        self.consequents = nn.Parameter(torch.tensor(consequents, dtype=torch.float64))

    def regressors(self, inputs: Tensor) -> Tensor:
        """(..., rules × (variables + 1)): the output is linear in the consequents, with these."""
        strength = self.premises(inputs).prod(dim=-1)
        share = strength / strength.sum(dim=-1, keepdim=True)
        terms = nn.functional.pad(inputs, (0, 1), value=1.0)
        return (share[..., None] * terms[..., None, :]).flatten(-2)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.regressors(inputs) @ self.consequents.flatten()
