"""Priors as a Pyro model: a plain callable that returns the arguments of a compiled model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import pyro
import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.sections import sections_of
from torchrel.grid.system import System
from torchrel.outages.prior_blocks import (
    Block,
    Quantities,
    distribution_block,
    draws_block,
    require_one_prior_each,
    restricted,
    section_block,
)
from torchrel.outages.prior_distributions import Product, Resampled
from torchrel.outages.priors import Prior


class PriorModel:
    """A Pyro model of the rates, so that `model(**prior())` is one draw of the indices.

    Each factor is a scalar site. "G1:failure_rate:multiple" multiplies the case's value,
    "generators:mttr:shared" multiplies that of several components, and "G1:mttr" is in natural
    units. The model broadcasts, so it may run inside `pyro.plate`.
    """

    def __init__(self, quantities: Quantities, blocks: Sequence[Block]) -> None:
        require_one_prior_each(blocks, quantities)
        self.quantities, self.blocks = quantities, tuple(blocks)
        self.factors = tuple(factor for block in blocks for factor in block.factors)
        # A quantity is base × own factor × shared factor. The factor after the last is always 1.
        self.base = quantities.nominal.clone()
        self.sources = torch.full((2, len(self.base)), len(self.factors))
        self.inverted = torch.tensor([factor.parameter == "mttr" for factor in self.factors])
        for number, factor in enumerate(self.factors):
            self.sources[int(factor.role == "shared"), list(factor.targets)] = number
            if factor.role == "value":
                self.base[factor.targets[0]] = HOURS_PER_YEAR if factor.parameter == "mttr" else 1

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(factor.name for factor in self.factors)

    def __call__(self) -> dict[str, Any]:
        drawn: list[Tensor] = []
        for block in self.blocks:
            if block.joint:
                name = ", ".join(factor.name for factor in block.factors)
                drawn += pyro.sample(name, block.distribution).unbind(-1)
            else:
                drawn += [pyro.sample(factor.name, block.distribution) for factor in block.factors]
        doubles = [torch.as_tensor(value, dtype=torch.float64) for value in drawn]
        return self.rates(torch.stack(torch.broadcast_tensors(*doubles), dim=-1))

    def values(self, factors: Tensor) -> Tensor:
        """(..., factors) -> (..., quantities), differentiably."""
        # Not `where(inverted, 1 / x, x)`, whose gradient is NaN at a failure rate of 0.
        signed = factors ** (1 - 2 * self.inverted.double())
        padded = torch.nn.functional.pad(signed, (0, 1), value=1.0)
        return self.base * padded[..., self.sources[0]] * padded[..., self.sources[1]]

    def rates(self, factors: Tensor) -> dict[str, Any]:
        """(..., factors) -> `failure_rate`, `repair_rate` and `parameters`."""
        return self.quantities.as_arguments(self.values(factors))

    def joint(self) -> Product:
        """All factors as one distribution with a density: one site is quicker for NUTS and SVI."""
        for block in self.blocks:
            if block.joint or isinstance(block.distribution, Resampled):
                raise InputError(
                    f"{block.origin}: samples have no density, so data cannot update them; "
                    "give a lognormal or gamma prior"
                )
        return Product(
            [block.distribution for block in self.blocks],
            [len(block.factors) for block in self.blocks],
        )


def build_prior(
    system: System,
    models: Iterable[Any],
    parameters: Mapping[str, Tensor] | None = None,
    *,
    given: Mapping[str, Any] | pd.DataFrame | None = None,
    only: Iterable[str] | None = None,
    default: Mapping[str, Any] | None = None,
) -> PriorModel:
    """The model of the `[[prior]]` sections among `models`.

    Args:
        parameters: those of the system's `Dependence`, at their nominal values.
        given: Pyro distributions by ID:PARAMETER, or a table of joint draws with such columns.
            Draws, being a posterior, take the place of the sections on the quantities they cover.
        only: ID:PARAMETER names. Other quantities then keep their nominal values.
        default: the keys of a `Prior`, for those of `only` that no section covers.
    """
    quantities = Quantities(system, parameters or {})
    blocks = [section_block(section, quantities) for section in sections_of(models, Prior)]
    require_one_prior_each(blocks, quantities)
    if isinstance(given, pd.DataFrame):
        draws = draws_block(given, quantities)
        others = set(range(len(quantities.nominal))) - _covered([draws])
        blocks = [*restricted(blocks, others), draws]
    elif given is not None:
        blocks += [distribution_block(name, law, quantities) for name, law in given.items()]
    if only is not None:
        blocks = _narrowed(blocks, quantities, only, default)
    blocks = _without_idle_factors(blocks, quantities)
    if not blocks:
        raise InputError(
            "no parameter is uncertain: give a model file with a [[prior]] section "
            "on a parameter that is not 0"
        )
    return PriorModel(quantities, blocks)


def _covered(blocks: Iterable[Block]) -> set[int]:
    return {target for block in blocks for factor in block.factors for target in factor.targets}


def _narrowed(
    blocks: list[Block],
    quantities: Quantities,
    only: Iterable[str],
    default: Mapping[str, Any] | None,
) -> list[Block]:
    wanted = {factor.targets[0]: factor for name in only for factor in quantities.named(name)}
    blocks = restricted(blocks, wanted)
    covered = _covered(blocks)
    missing = [factor for target, factor in wanted.items() if target not in covered]
    if not missing:
        return blocks
    if default is None:
        raise InputError(f"no prior covers {missing[0].quantity}")
    law = section_block(Prior(components="all", parameter="failure_rate", **default), quantities)
    factors = tuple(factor._replace(role="multiple") for factor in missing)
    return [*blocks, Block(law.distribution, factors, "the default prior")]


def _without_idle_factors(blocks: list[Block], quantities: Quantities) -> list[Block]:
    """A multiple of 0 is 0, so such a factor would be a site that moves nothing."""
    live = set(quantities.nominal.nonzero().flatten().tolist())
    live |= {f.targets[0] for block in blocks for f in block.factors if f.role == "value"}
    return restricted(blocks, live)
