"""Answers for storms that share no probability code with torchrel."""

import itertools

import numpy as np
from scipy.linalg import expm

from tests.oracle import angle_lp

_SOLVED = {}


def markov_chain(system, multiplier, start, repair=None, cause=None, scales=None):
    """LOLP and EPNS (hours, 1 + buses) from the joint chain of all components, by brute force.

    `cause` is (onset rates by hour, repair rate, {component: link}). It is one more coordinate of
    the chain, whose values are "inactive" and each set of members that it may have taken out.
    Also returns P(cause active and loss), by hour.
    """
    count = len(system.component_ids)
    onset, ending, links = cause or (np.zeros(len(multiplier)), 0.0, {})
    strikes = list(itertools.product([False, True], repeat=len(links)))
    chance = [
        np.prod([p if hit else 1 - p for p, hit in zip(links.values(), s, strict=True)])
        for s in strikes
    ]
    own = np.array(list(itertools.product([False, True], repeat=count)))
    taken = np.zeros((1 + len(strikes), count), dtype=bool)
    taken[1:, list(links)] = strikes
    down = (taken[:, None] | own).reshape(-1, count)
    state = np.zeros(len(down))
    state[: len(own)] = np.where(own, start, 1 - np.asarray(start)).prod(axis=1)
    shape = [x.tolist() for x in (system.peak_load, system.capacity, system.rating)]
    solved = _SOLVED.setdefault(str(shape), {})
    lolp, epns, joint = [], [], []
    for hour, factors in enumerate(multiplier):
        failure = system.failure_rate.numpy() * factors
        mend = system.repair_rate.numpy() * (1 if repair is None else repair[hour])
        generator = np.zeros((1 + len(strikes),) * 2)
        generator[0, 1:], generator[1:, 0] = onset[hour] * np.array(chance), ending
        generator -= np.diag(generator.sum(axis=1))
        for a, b in zip(failure, mend, strict=True):
            generator = np.kron(generator, np.eye(2)) + np.kron(
                np.eye(len(generator)), [[-a, a], [b, -b]]
            )
        state = state @ expm(generator / 8760)
        scale = 1.0 if scales is None else scales[hour]
        for row in down:
            if (key := (row.tobytes(), scale)) not in solved:
                solved[key] = angle_lp(system, row, scale)
        shed = np.array([solved[row.tobytes(), scale] for row in down])
        shed = np.column_stack([shed.sum(axis=1), shed])
        lolp.append(state @ (shed > 1e-6))
        epns.append(state @ shed)
        joint.append((state * (shed[:, 0] > 1e-6))[len(own) :].sum())
    return np.array(lolp), np.array(epns), np.array(joint)


def simulated_states(system, multiplier, runs, seed, repair=None):
    """bool (hours, runs, components): who is down at the end of each hour, starting all up.

    Each component draws an exponential budget, and changes state when its integrated rate has
    used that up, as often as it may within an hour.
    """
    random = np.random.default_rng(seed)
    down = np.zeros((runs, len(system.component_ids)), dtype=bool)
    budget = random.exponential(size=down.shape)
    states = []
    for hour, factors in enumerate(multiplier):
        failure = system.failure_rate.numpy() * factors
        mend = system.repair_rate.numpy() * (1 if repair is None else repair[hour])
        left = np.full(down.shape, 1 / 8760)
        while left.any():
            rate = np.where(down, mend, failure)
            switches = rate * left > budget
            spent = np.divide(budget, rate, out=left.copy(), where=switches)
            budget -= rate * spent
            left -= spent
            down ^= switches
            budget[switches] = random.exponential(size=switches.sum())
        states.append(down.copy())
    return np.array(states)


def hourly(result, index, column="value"):
    """(hours, 1 + buses) from a result's timeline."""
    table = result.tables["timeline"]
    return table.loc[table["index"] == index, column].to_numpy().reshape(table["hour"].max(), -1)
