"""Choosing how much of each measure to buy."""

import math
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import LinearConstraint, minimize

from torchrel.base.arrays import Floats
from torchrel.base.progress import report_progress
from torchrel.indices.model import Model
from torchrel.indices.relaxation import relaxed_estimate
from torchrel.studies.reinforce.measures import Measures
from torchrel.studies.sensitivity.variables import RATES, moved_limits, moved_point

_MOST_STEPS = 40
_EXACT_TOLERANCE, _SAMPLED_TOLERANCE = 1e-7, 1e-5
_NEGLIGIBLE = 1e-11


class Objective:
    """The logarithm of a system total, and its gradient, in the share bought of each measure."""

    def __init__(self, model: Model, measures: Measures, measure: int, temperature: float) -> None:
        self._model, self._measures = model, measures
        self._measure, self._temperature = measure, temperature
        self._point = model._point().mapped(lambda values, _: values.detach())
        self.tolerance = _EXACT_TOLERANCE if model.exact else _SAMPLED_TOLERANCE
        self._moves_costs = any(v.parameter not in RATES for v in measures.variables)

    def __call__(self, share: Floats) -> tuple[float, Floats]:
        bought = torch.tensor(share.clip(0, 1), requires_grad=True)
        variables, change = self._measures.variables, self._measures.change(bought)
        point, estimate = moved_point(self._point, variables, change), self._model._estimate
        if self._moves_costs:
            # The compiled copper plate would be mostly noise beside a much reduced risk.
            source = replace(self._model._states, plate=None)
            limits = moved_limits(self._model, variables, change[None])
            estimate = relaxed_estimate(
                lambda: source, self._point, limits, self._temperature, _NEGLIGIBLE
            )
        risk = estimate.totals(point)[self._measure, 0].clamp(min=math.ulp(0.0) ** 0.5).log()
        return float(risk.detach()), torch.autograd.grad(risk, bought)[0].numpy()


def down_the_ranking(gradient: Floats, cost: Floats, budget: float) -> Floats:
    """Buy whole measures in the order of their present benefit per unit of cost."""
    order = np.argsort(gradient / cost, kind="stable")
    order = order[gradient[order] < 0]
    share = np.zeros(len(cost))
    share[order] = ((budget - cost[order].cumsum()) / cost[order] + 1).clip(0, 1)
    return share


def best_shares(objective: Objective, cost: Floats, budget: float) -> Floats:
    """Sequential quadratic programming, from the ranking's plan and from an even spread.

    The problem is not convex. The ranking's plan is a candidate, so the answer is never worse.
    """
    ranking = down_the_ranking(objective(np.zeros(len(cost)))[1], cost, budget)
    if budget == 0:
        return ranking
    starts = [ranking, np.full(len(cost), min(budget / cost.sum(), 1.0))]
    best, least, steps = ranking, objective(ranking)[0], iter(range(1, 10**6))
    for start in starts:
        found = minimize(
            objective,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(cost),
            constraints=LinearConstraint(cost / budget, ub=1),
            callback=lambda _: report_progress("Planning", next(steps) / (2 * _MOST_STEPS)),
            options={"maxiter": _MOST_STEPS, "ftol": objective.tolerance},
        )
        share = found.x.round(9).clip(0, 1)
        share /= max(share @ cost / budget, 1.0)
        if (risk := objective(share)[0]) < least - objective.tolerance:
            best, least = share, risk
    return best
