"""The hours in which the network loses load with nothing down, or with one plant or branch.

Hours are told apart by the system's net load, but a bus may peak on its own, in a few hours that a
sample would miss. So those hours are searched for, given kinds of their own, and drawn on purpose.
"""

from typing import NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.indices.problem import Problem
from torchrel.indices.sampler import HourKinds
from torchrel.indices.weak_points import boosted, outage_elements
from torchrel.states.proposal import Mixture

# Solves times buses: for the intact system, and for all single outages together.
_INTACT_CELLS, _OUTAGE_CELLS = 200_000_000, 20_000_000
_FEW_HOURS = (4, 32, 256)
_MOST_MEMBERS = 200
_ANY_HOUR_SHARE = 0.1


class RareHours(NamedTuple):
    kinds: HourKinds
    members: Mixture | None


def rare_hours(problem: Problem, calm: Floats, block: int) -> RareHours:
    kinds, profile = problem.hour_kinds, problem.hours.profile
    # Random draws of wind single out no hour.
    is_drawn = profile.draws > 1 and profile.load_factor.shape[1] == 1
    if is_drawn or not (problem.pricer.needs_each_hour and problem.network_matters):
        return RareHours(kinds, None)
    buses, stressed = len(problem.system.bus_ids), _by_local_peak(problem)
    elements = boosted(outage_elements(problem)[0])
    intact = _losing(
        problem, np.zeros(len(calm), np.bool_), stressed[: _INTACT_CELLS // buses], block
    )
    probed = stressed[: _OUTAGE_CELLS // (buses * max(elements.shape[0], 1))]
    probed = probed[~np.isin(probed, intact)]
    found = [(1.0, calm, intact)]
    for element in range(elements.shape[0]):
        boost = elements[[element]].toarray()[0]
        if len(hours := _losing(problem, boost > 0, probed, block)):
            found.append((calm[boost > 0].max(), np.maximum(boost, calm), hours))
    found = sorted((one for one in found if len(one[2])), key=lambda one: -one[0] * len(one[2]))
    if not (found := found[:_MOST_MEMBERS]):
        return RareHours(kinds, None)

    rarity = np.full(len(stressed), len(_FEW_HOURS))
    for _, _, hours in found:
        rarity[hours] = np.minimum(rarity[hours], np.searchsorted(_FEW_HOURS, len(hours)))
    kinds = kinds.split_by(rarity)
    hits = np.array(
        [np.bincount(kinds.kind_of(one[2]), minlength=len(kinds.share)) for one in found]
    )
    aimed = _summing_to_one(np.sqrt(hits * kinds.share))
    # Half by risk, and half evenly: each may be all the risk that some bus has.
    risk = _summing_to_one(np.sqrt([chance * len(hours) for chance, _, hours in found]))
    members = Mixture(
        (risk + 1 / len(found)) / 2,
        np.array([down for _, down, _ in found]),
        (1 - _ANY_HOUR_SHARE) * aimed + _ANY_HOUR_SHARE * kinds.share,
    )
    return RareHours(kinds, members)


def _by_local_peak(problem: Problem) -> Ints:
    """Every hour: the highest of the system and of each bus, then the second highest, and so on."""
    by_net_load = problem.hour_kinds.in_order
    load = problem.hours.profile.load_factor.numpy()[by_net_load]
    turns = np.column_stack(
        [np.arange(len(load)), np.argsort(-load, axis=0, kind="stable")]
    ).ravel()
    first_turn = np.unique(turns, return_index=True)[1]
    hours: Ints = by_net_load[np.argsort(first_turn)]
    return hours


def _losing(problem: Problem, down: Bools, hours: Ints, block: int) -> Ints:
    """Those of the hours in which the network changes what this state costs."""
    parts = [hours[:0]]
    for start in range(0, len(hours), block):
        hour = hours[start : start + block]
        states = np.broadcast_to(down, (len(hour), len(down)))
        priced = problem.pricer.price(states, hour)
        parts.append(hour[problem.copper_plate.remainder(states, hour, priced)[0]])
    return np.concatenate(parts)


def _summing_to_one(values: Floats) -> Floats:
    shares: Floats = values / values.sum(axis=-1, keepdims=True)
    return shares
