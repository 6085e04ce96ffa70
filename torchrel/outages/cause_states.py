"""How likely the causes are to be active, where some may set others off.

Given the states of the causes that are parents of others, all the rest are independent. So the
law of the causes is a mixture over those states, which has one case if no cause has a parent.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.outages import events
from torchrel.outages.common_cause import Causes
from torchrel.outages.law import Weights

_MOST_PARENTS = 10


class CauseStates(NamedTuple):
    """`case` is (..., cases), and `active` (..., cases, causes): the causes given each case."""

    case: Weights
    active: Weights

    @property
    def prior(self) -> Tensor:
        """(..., causes): the probability that each cause is active."""
        return (self.case.probability[..., None] * self.active.probability).sum(-2)

    def given(self, cause: Tensor) -> "CauseStates":
        """Given that the cause at each position of a batch is active. Flows are dropped."""
        chance = self.active.probability
        known = (cause[..., None, None] == torch.arange(chance.shape[-1])).to(chance.dtype)
        joint = self.case.probability * (1 - known + known * chance).prod(-1)
        total = joint.sum(-1, keepdim=True)
        case = torch.where(total > 0, joint / total, self.case.probability)
        active = chance + (1 - chance) * known
        return CauseStates(Weights(case, 0 * case), Weights(active, 0 * active))


def no_causes() -> CauseStates:
    one = torch.ones(1, dtype=torch.float64)
    return CauseStates(Weights(one, 0 * one), Weights(one[None, :0], one[None, :0]))


def cause_states(causes: Causes, onset_rate: Tensor, ending_rate: Tensor) -> CauseStates:
    """The steady state of the causes, at rates of shape (..., causes)."""
    own = events.pick(events.two_state(onset_rate, ending_rate), None, slice(None))
    if not causes.triggers:
        return CauseStates(no_causes().case, own)
    named = {name for trigger in causes.triggers.values() for name in trigger.parents}
    parents = [cause for cause, name in enumerate(causes.ids) if name in named]
    if len(parents) > _MOST_PARENTS:
        raise InputError(
            f"{len(parents)} causes are parents of other causes; at most {_MOST_PARENTS} may be, "
            "since every combination of their states is worked through"
        )
    state = torch.zeros(1 << len(parents), len(causes.ids), dtype=torch.int64)
    state[:, parents] = torch.arange(len(state))[:, None] >> torch.arange(len(parents)) & 1
    set_off = torch.zeros(state.shape, dtype=torch.float64)
    for cause, trigger in causes.triggers.items():
        columns = [causes.ids.index(name) for name in trigger.parents]
        set_off[:, cause] = trigger.probability[state[:, columns].unbind(-1)]
    chance = events.or_by_chance(own, set_off)
    is_parent = state[-1] == 1
    as_in_case = events.where(state == 1, chance, events.opposite(chance))
    fixed = Weights(state.to(torch.float64), torch.zeros_like(set_off))
    return CauseStates(
        events.all_of(events.pick(as_in_case, parents)), events.where(is_parent, fixed, chance)
    )
