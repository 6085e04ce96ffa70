"""The whole Markov chain of weather, causes and components, written out state by state."""

import itertools

import numpy as np

from torchrel.outages.common_cause import CommonCause
from torchrel.outages.weather import Weather


def cause(name, rate, hours, **members):
    return CommonCause(id=name, failure_rate_per_year=rate, mttr_hours=hours, members=members)


def weather(**changes):
    return Weather(**{"normal_hours": 200, "adverse_hours": 2, "failure_fraction": 0.4} | changes)


def _hit_sets(section, ids):
    """Each set of members that a cause can take out, as a bit mask, with its probability."""
    for hits in itertools.product([0, 1], repeat=len(section.members)):
        links = section.members.values()
        chance = np.prod([p if hit else 1 - p for p, hit in zip(links, hits, strict=True)])
        bits = [1 << ids.index(name) for name in section.members]
        yield int(np.dot(bits, hits)), chance


def whole_chain(system, climate=None, causes=()):
    """The probability of each pattern (component j is bit j), and the rates of flow among them."""
    ids, count = system.component_ids, len(system.component_ids)
    failure = np.tile(system.failure_rate.numpy(), (2, 1))
    repair = np.tile(system.repair_rate.numpy(), (2, 1))
    hours = [1.0, 1.0]
    if climate is not None:
        exposed, hours = (
            list(climate.exposed(system)),
            [climate.normal_hours, climate.adverse_hours],
        )
        failure[0, exposed] *= (1 - climate.failure_fraction) * sum(hours) / hours[0]
        failure[1, exposed] *= climate.failure_fraction * sum(hours) / hours[1]
        repair[1, exposed] *= climate.repair_in_adverse
    hits = [dict(_hit_sets(section, ids)) for section in causes]
    states = list(itertools.product([0, 1], range(1 << count), *([None, *own] for own in hits)))
    place = {state: position for position, state in enumerate(states)}
    rates = np.zeros((len(states), len(states)))
    pattern = np.zeros((len(states), 1 << count))
    for row, (sky, own, *struck) in enumerate(states):
        rates[row, place[1 - sky, own, *struck]] = 8760 / hours[sky]
        for bit in range(count):
            rate = repair if own >> bit & 1 else failure
            rates[row, place[sky, own ^ 1 << bit, *struck]] = rate[sky, bit]
        for at, section in enumerate(causes):
            onsets = {mask: section.failure_rate_per_year * p for mask, p in hits[at].items()}
            moves = onsets if struck[at] is None else {None: 8760 / section.mttr_hours}
            for mask, rate in moves.items():
                rates[row, place[sky, own, *struck[:at], mask, *struck[at + 1 :]]] = rate
        pattern[row, np.bitwise_or.reduce([own, *(mask or 0 for mask in struck)])] = 1
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    steady = np.linalg.solve(balance, np.eye(len(states))[0])
    return steady @ pattern, pattern.T @ (steady[:, None] * rates) @ pattern


def failure_flow(moves):
    """The net rate at which failures move probability into each pattern."""
    failures = np.triu(moves, 1)
    return failures.sum(axis=0) - failures.sum(axis=1)


def every_pattern(count):
    return np.arange(1 << count)[:, None] >> np.arange(count) & 1 == 1
