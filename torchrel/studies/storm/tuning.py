"""Choosing a window's mixture. Trial states only shape it, and never enter the estimate."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from torchrel.base.executor import block_generator
from torchrel.hazards.geography import Array
from torchrel.shedding.batch import Bools
from torchrel.states.proposal import Mixture, fit_mixture
from torchrel.studies.storm.estimate import EPNS, Problem
from torchrel.studies.storm.windows import Window

_NATURAL_SHARE, _EXPLORING_SHARE, _WORST_HOUR_SHARE, _RARE_HOURS_SHARE = 0.3, 0.2, 0.4, 0.1
_TRIAL_STATES, _MOST_TRIALS = 2048, 3
_ENOUGH_LOSSES = 100  # effective ones in a trial, for the mixture to be settled
_RARE, _COMMON = 0.02, 0.5  # of LOLP: the one needs help to be seen, and the other gains nothing
_LEADERS = 7
_ALMOST_SURE = 1 - 1e-12


def tuned_window(
    problem: Problem, units: int, order: int, seed: int, hours: NDArray[np.int64]
) -> Window:
    down = np.minimum(problem.unavailability[hours], _ALMOST_SURE)
    natural, anchors = Mixture.of(down), sorted({0, len(hours) // 2, len(hours) - 1})
    exploring = Mixture.of(np.concatenate([_with_more_outages(down[k], units) for k in anchors]))
    usual = down[0, : problem.links.shape[1]] > 0.5
    window = Window(hours, Mixture.blend([(0.3, natural), (0.7, exploring)]), usual, order)
    generator = block_generator(seed, hours[0])
    for _ in range(_MOST_TRIALS):
        states, weight, costs, _ = window.draw(problem, _TRIAL_STATES, generator)
        lolp, epns = costs[:, :, 0].T @ weight / _TRIAL_STATES
        if not epns.any():
            break
        # The riskiest hour sets the precision, so it gets most of the states.
        worst, risk = int(epns.argmax()), (epns / epns.max()) ** 2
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


def _fitted(states: Bools, weight: Array, costs: Array, down: Array) -> Mixture:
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


def _with_more_outages(down: Array, units: int) -> Array:
    """Laws with a few more outages: of likely generators, of other likely things, and of any."""
    likely = down * (1 - down)
    is_unit = np.arange(len(down)) < units
    spreads = (likely, 2.5), (likely * is_unit, 4), (likely * ~is_unit, 2), (down > 0, 2.5)
    more = np.stack([count * spread / (spread.sum() or 1) for spread, count in spreads])
    return np.maximum(np.minimum(down + more, 0.6), down)
