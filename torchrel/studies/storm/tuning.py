"""Choosing a window's mixture. Trial states only shape it, and never enter the estimate."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import block_generator
from torchrel.states.proposal import Mixture, fit_mixture
from torchrel.studies.storm.estimate import EPNS, Problem
from torchrel.studies.storm.windows import Window

_NATURAL_SHARE, _EXPLORING_SHARE, _WORST_HOUR_SHARE, _RARE_HOURS_SHARE = 0.3, 0.2, 0.4, 0.1
_TRIALS = (1024, 2048, 2048)  # states in each
_WORTH_LISTING = 0.1  # the share of some hour that the listed states must hold
_ENOUGH_LOSSES = 100  # effective ones in a trial, for the mixture to be settled
_RARE, _COMMON = 0.02, 0.5  # of LOLP: the one needs help to be seen, and the other gains nothing
_EXPLORE_EVERY = 2  # hours: a storm's arrival changes which lines matter that fast
_LEADERS = 7
_ALMOST_SURE = 1 - 1e-12


def tuned_window(problem: Problem, units: int, order: int, seed: int, hours: Ints) -> Window:
    down = np.minimum(problem.unavailability[hours], _ALMOST_SURE)
    natural, anchors = Mixture.of(down), sorted({0, len(hours) // 2, len(hours) - 1})
    explored = down[::-_EXPLORE_EVERY]
    exploring = Mixture.of(np.concatenate([_with_more_outages(law, units) for law in explored]))
    usual = down[0, : problem.links.shape[1]] > 0.5
    if _chance_of_at_most(order, np.abs(down[:, : len(usual)] - usual)).max() < _WORTH_LISTING:
        order = 0
    window = Window(hours, Mixture.blend([(0.3, natural), (0.7, exploring)]), usual, order)
    generator = block_generator(seed, hours[0])
    for count in _TRIALS:
        states, weight, costs, _ = window.draw(problem, count, generator)
        lolp, epns = costs[:, :, 0].T @ weight / count
        if not epns.any():
            break
        # The precision is a share of the peaks. Hours get states by their variance against those.
        worst, shed_variance = int(epns.argmax()), costs[:, EPNS, 0] ** 2 @ weight / count - epns**2
        risk = np.maximum(
            np.abs(lolp * (1 - lolp)) / lolp.max() ** 2, shed_variance / epns.max() ** 2
        )
        risk = (risk + 1e-9) ** 2
        by_risk = replace(natural, share=0.25 * natural.share + 0.75 * risk / risk.sum())
        rare = [hour for hour in anchors if hour != worst and 0 < lolp[hour] < _RARE]
        shares = {hour: _RARE_HOURS_SHARE / len(rare) for hour in rare}
        if lolp[worst] < _COMMON:
            shares[worst] = _WORST_HOUR_SHARE
        fitted = [
            (share, _fitted(states, weight[:, hour], costs, down[hour]))
            for hour, share in shares.items()
        ]
        fixed = [(_NATURAL_SHARE, by_risk), (_EXPLORING_SHARE, exploring)]
        window = replace(window, mixture=Mixture.blend([*fixed, *fitted]))
        terms = weight[:, worst] * costs[:, EPNS, 0]
        if lolp[worst] >= _COMMON or terms.sum() ** 2 > _ENOUGH_LOSSES * (terms**2).sum():
            break
    return window


def _chance_of_at_most(count: int, chances: Floats) -> Floats:
    """(hours,): that no more than `count` of the independent events (hours, events) happen."""
    exactly = np.eye(count + 1, 1).repeat(len(chances), axis=1)
    for chance in chances.T:
        moved = exactly * chance
        exactly -= moved
        exactly[1:] += moved[:-1]
    return exactly.sum(axis=0)


def _fitted(states: Bools, weight: Floats, costs: Floats, down: Floats) -> Mixture:
    """A mixture like the states that make up one hour's system LOLP and EPNS."""
    terms = weight[:, None] * costs[:, :, 0]
    importance = (terms / terms.sum(axis=0)).sum(axis=1)
    kept = np.flatnonzero(importance > 1e-9)
    # First clusters: by which of the most telling outages a state has.
    seen = importance @ states / importance.sum()
    leaders = np.argsort(-seen * np.log((seen + 1e-12) / (down + 1e-12)), kind="stable")[:_LEADERS]
    return fit_mixture(
        sparse.csr_array(states[kept].astype(float)),
        np.zeros(len(kept), dtype=np.int64),
        importance[kept],
        (states[kept][:, leaders] * np.arange(1, len(leaders) + 1)).max(axis=1),
        Mixture.of(down),
    )


def _with_more_outages(down: Floats, units: int) -> Floats:
    """Laws with a few more outages: of likely generators, of other likely things, and of any."""
    likely = down * (1 - down)
    is_unit = np.arange(len(down)) < units
    spreads = (likely, 2.5), (likely * is_unit, 4), (likely * ~is_unit, 2), (down > 0, 2.5)
    more = np.stack([count * spread / (spread.sum() or 1) for spread, count in spreads])
    return np.maximum(np.minimum(down + more, 0.6), down)
