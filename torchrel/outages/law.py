"""The contract of a law under which some components fail together."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from torch import Tensor


class Weights(NamedTuple):
    """How likely states are, and how fast they are entered.

    `flow` is the net rate per year at which failures alone move probability into a state. Summed
    over the states that lose load, it is the frequency of loss: eq. 4 of Zhao et al. (2015), where
    it is probability × (repair rates of the components down - failure rates of those up).
    """

    probability: Tensor
    flow: Tensor


class Dependence(ABC):
    """The joint law of the `coupled` components. All others stay independent of everything.

    Attributes:
        coupled: component positions, ascending.
        parameters: the law's own parameters by name, in natural units, as float64 tensors.
        replicates: 1 if the law is exact, else the number of independent estimates it returns.
    """

    coupled: tuple[int, ...]
    parameters: dict[str, Tensor]
    replicates: int = 1

    @abstractmethod
    def weigh(
        self,
        down: Tensor,
        failure_rate: Tensor,
        repair_rate: Tensor,
        parameters: Mapping[str, Tensor],
    ) -> Weights:
        """Weights of shape (..., replicates, patterns), differentiable in all but `down`.

        Args:
            down: bool (patterns, coupled).
            failure_rate, repair_rate: (..., coupled).
            parameters: every key of `self.parameters`, each with any leading batch dimensions.
        """

    @abstractmethod
    def check(self, parameters: Mapping[str, Tensor]) -> None:
        """Raise `InputError` if a parameter is out of its range."""

    @abstractmethod
    def scenarios(self, failure_rate: Tensor, repair_rate: Tensor) -> tuple[Tensor, Tensor]:
        """A mixture of independent laws that roughly matches this one, to draw states from.

        Returns probabilities (scenarios,) and unavailabilities (scenarios, coupled), calm first.
        """
