"""Fuzzy systems built from data (Liu 2010, sections 4.4.2 and 4.4.3).

Data is (rows, 3): wind, rain, and the multiplier on the model's scale. Each builder returns the
kind, rules and variables of a `[hazard]` section.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torchrel.hazards.clustering import fuzzy_c_means, projected_widths, subtractive_centres
from torchrel.hazards.fuzzy import FuzzySets, Premises, Sugeno

_RIDGE = 1e-7  # per row: tames the consequents of rules that nearly coincide
_EPOCHS = 150
_STEP = 0.01
_LEAST_WIDTH = 0.02
_OUTPUT_MARGIN = 0.25  # room for the tails of the outermost Mamdani output sets


class _UnitCube:
    """The data, with each column scaled to run from 0 to 1."""

    def __init__(self, data: Tensor) -> None:
        self.low = data.amin(dim=0)
        span = data.amax(dim=0) - self.low
        self.span = torch.where(span > 0, span, 1.0)
        self.points = (data - self.low) / self.span

    def variable(self, column: int, shape: str = "", sets: Tensor | None = None) -> dict[str, Any]:
        """A variable in the data's units, from rows of a centre and widths in the cube."""
        low, span = float(self.low[column]), float(self.span[column])
        rows = [] if sets is None else (sets * span).tolist()
        return {
            "range": [low, low + span],
            "sets": {
                _name(number): {shape: [low + centre, *widths]}
                for number, (centre, *widths) in enumerate(rows)
            },
        }


def _name(cluster: int) -> str:
    return f"cluster_{cluster + 1}"


def _rules(conclusions: list[Any]) -> list[dict[str, Any]]:
    return [
        {"wind": _name(number), "rain": _name(number), "multiplier": conclusion}
        for number, conclusion in enumerate(conclusions)
    ]


def fit_mamdani(data: Tensor, radius: float) -> dict[str, Any]:
    """One rule for each fuzzy c-means cluster, whose projections are two-sided Gaussians."""
    cube = _UnitCube(data)
    centres, memberships = fuzzy_c_means(cube.points, subtractive_centres(cube.points, radius))
    sets = torch.cat([centres[..., None], projected_widths(cube.points, centres, memberships)], -1)
    wind, rain, output = (cube.variable(k, "two_sided_gaussian", sets[:, k]) for k in range(3))
    margin = _OUTPUT_MARGIN * float(cube.span[2])
    output["range"] = [output["range"][0] - margin, output["range"][1] + margin]
    rules = _rules([_name(number) for number in range(len(centres))])
    return {"kind": "mamdani", "rules": rules, "wind": wind, "rain": rain, "multiplier": output}


def fit_sugeno(data: Tensor, radius: float) -> dict[str, Any]:
    """One rule for each subtractive cluster, with consequents by least squares."""
    cube = _UnitCube(data)
    return _described(_clustered_sugeno(cube.points, radius), cube)


def fit_anfis(data: Tensor, radius: float) -> dict[str, Any]:
    """The Sugeno system, tuned: least squares for consequents, gradient descent for premises.

    Every fifth row is kept from the descent, and the epoch that predicts those rows best is kept.
    """
    cube = _UnitCube(data)
    system = _clustered_sugeno(cube.points, radius)
    checking = torch.arange(len(data)) % 5 == 4
    train, check = cube.points[~checking], cube.points[checking]
    optimiser = torch.optim.Adam(system.premises.parameters(), lr=_STEP)
    least, best = math.inf, system.state_dict()
    with torch.enable_grad():
        for _ in range(_EPOCHS):
            _solve_consequents(system, train)
            if (error := _squared_error(system, check).item()) < least:
                least, best = error, {key: x.clone() for key, x in system.state_dict().items()}
            optimiser.zero_grad()
            _squared_error(system, train).backward()
            optimiser.step()
            for numbers in system.premises.parameters():
                numbers.data[1].clamp_(min=_LEAST_WIDTH)
    system.load_state_dict(best)
    _solve_consequents(system, cube.points)
    return _described(system, cube)


def _clustered_sugeno(points: Tensor, radius: float) -> Sugeno:
    centres = subtractive_centres(points, radius)
    width = radius / math.sqrt(8)  # eq. 41 as a standard deviation
    variables = [
        FuzzySets([("gaussian", (centre, width)) for centre in column])
        for column in centres.T[:2].tolist()
    ]
    premises = Premises(variables, [(rule, rule) for rule in range(len(centres))])
    system = Sugeno(premises, [[0.0] * 3] * len(centres))
    _solve_consequents(system, points)
    return system


@torch.no_grad()
def _solve_consequents(system: Sugeno, points: Tensor) -> None:
    design = system.regressors(points[:, :2])
    ridge = _RIDGE * len(points) * torch.eye(design.shape[1], dtype=design.dtype)
    solution = torch.linalg.solve(design.T @ design + ridge, design.T @ points[:, 2])
    system.consequents.copy_(solution.reshape(-1, 3))


def _squared_error(system: Sugeno, points: Tensor) -> Tensor:
    return ((system(points[:, :2]) - points[:, 2]) ** 2).mean()


@torch.no_grad()
def _described(system: Sugeno, cube: _UnitCube) -> dict[str, Any]:
    slopes = system.consequents[:, :2] * cube.span[2] / cube.span[:2]
    constant = cube.low[2] + cube.span[2] * system.consequents[:, 2] - slopes @ cube.low[:2]
    wind, rain = (
        cube.variable(column, "gaussian", torch.stack(list(sets.parameters())))
        for column, sets in enumerate(system.premises.variables)
    )
    rules = _rules(torch.cat([slopes, constant[:, None]], dim=1).tolist())
    output = cube.variable(2)
    return {"kind": "sugeno", "rules": rules, "wind": wind, "rain": rain, "multiplier": output}
