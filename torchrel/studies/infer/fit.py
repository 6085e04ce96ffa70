"""From logs to a posterior that is ready to be sampled."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyro
import torch
from torch import Tensor

from torchrel.base.seeding import seeded_torch
from torchrel.indices.model import Model
from torchrel.indices.settings import Settings
from torchrel.outages.dependence import dependence_for
from torchrel.outages.prior_model import build_prior
from torchrel.studies.infer.evidence import BusEvidence, ComponentEvidence
from torchrel.studies.infer.logs import Log
from torchrel.studies.infer.posterior import Posterior
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.unknowns import Unknowns

# Nine times in ten, within a factor of 5.2 of the case's value.
DEFAULT_PRIOR = {"distribution": "lognormal", "median": 1.0, "sigma": 1.0}
_COVERED_DEVIATIONS = 2.0


class Fit(NamedTuple):
    """`posterior` is None, and `mode` empty, if there are no unknowns."""

    buses: BusEvidence | None
    components: ComponentEvidence | None
    posterior: Posterior | None
    mode: Tensor


@contextmanager
def sampling(rng: np.random.Generator) -> Iterator[None]:
    """What `fit` and the samplers run in. Every setting is put back afterwards."""
    # A trial step may overflow, which NUTS rejects but a distribution's validation would raise.
    with seeded_torch(rng), torch.enable_grad(), pyro.validation_enabled(False):
        yield


def fit(
    unknowns: Unknowns,
    settings: Settings,
    model: Model | None,
    interruptions: Log | None,
    outages: Log | None,
) -> Fit:
    """Find the mode, weigh the likelihood there, and find the mode again.

    Call it within `sampling`. A `model` is needed for `interruptions` only.
    """
    system = unknowns.system
    components = None if outages is None else ComponentEvidence(outages, unknowns, settings.models)
    buses = None
    if interruptions is not None and model is not None:
        buses = BusEvidence(interruptions, model, unknowns, components)

    posterior, mode = None, unknowns.log_nominal
    if len(unknowns):
        dependence = dependence_for(system, settings.models, settings.seed)
        parameters = None if dependence is None else dependence.parameters
        prior = build_prior(
            system, settings.models, parameters, only=unknowns.names, default=DEFAULT_PRIOR
        )
        posterior = Posterior(unknowns, prior, [part for part in (buses, components) if part])
        mode = posterior.mode()

    if buses is not None:
        log_values = mode if posterior is None else posterior.log_values(mode)
        if not buses.model.exact:
            around = log_values[None] if posterior is None else _around(posterior, mode)
            buses.cover(around, settings.scheduler)
        buses.measure_dispersion(log_values, Simulator(system, settings), settings.seed)
        if posterior is not None:
            mode = posterior.mode(mode)
    return Fit(buses, components, posterior, mode)


def _around(posterior: Posterior, mode: Tensor) -> Tensor:
    """Log values at the mode, and far out along each axis of the posterior."""
    axes, lengths, _ = torch.linalg.svd(posterior.scale_at(mode))
    steps = _COVERED_DEVIATIONS * (axes * lengths).T
    return posterior.log_values(torch.cat([mode[None], mode + steps, mode - steps]))
