"""Indices by summing over every state and hour, straight from their definitions."""

import numpy as np
import torch

import torchrel as tr
from tests.systems import all_states


def hourly_shedding(system, down, shedding="priority", **limits):
    """MW, (hours, states, 1 + buses), by `shed_load`, which is tested against the oracle."""
    profile = system.profile
    load, capacity = (
        limits.get("peak_load", system.peak_load),
        limits.get("capacity", system.capacity),
    )
    hours = []
    for hour in range(profile.hours if profile else 1):
        available = capacity.clone()
        if profile and profile.variable_generators:
            available[list(profile.variable_generators)] *= profile.availability[hour]
        now = load * profile.load_factor[hour] if profile else load
        rating = limits.get("rating")
        hours.append(
            tr.shed_load(
                system,
                down,
                shedding=shedding,
                capacity=available,
                rating=rating,
                peak_load=now,
                workers=1,
            )
        )
    shed = torch.stack(hours).numpy()
    return np.concatenate([shed.sum(axis=-1, keepdims=True), shed], axis=-1)


def brute_force(system, shedding="priority", **limits):
    """LOLP, LOLF and EENS, each (1 + buses,), for a profile that is scaled to 8,760 hours."""
    down = all_states(system)
    failure, repair = system.failure_rate.numpy(), system.repair_rate.numpy()
    probability = (np.where(down, failure, repair) / (failure + repair)).prod(axis=1)
    net_rate = np.where(down, repair, -failure).sum(axis=1)
    shed = hourly_shedding(system, down, shedding, **limits)
    lost = shed > 1e-6
    begins = lost & ~np.roll(lost, 1, axis=0)
    return {
        "lolp": probability @ lost.mean(axis=0),
        "lolf": (probability * net_rate) @ lost.mean(axis=0)
        + 8760 * probability @ begins.mean(axis=0),
        "eens": 8760 * probability @ shed.mean(axis=0),
    }


def stacked(indices, name):
    return (
        torch.cat([getattr(indices, name)[..., None], getattr(indices.bus, name)], -1)
        .detach()
        .numpy()
    )
