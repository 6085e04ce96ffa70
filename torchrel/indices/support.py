"""How far from the compiled rates a table can be trusted."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchrel.base.arrays import Bools
from torchrel.indices.estimate import Estimate
from torchrel.indices.point import Point
from torchrel.states.proposal import Mixture

LEAST_SUPPORT = 0.1


class Support(nn.Module):
    """The effective size of the sample at a point, over that at the compiled rates.

    It is 0 where a component can fail that never does in the table.
    """

    uncovered: Tensor
    drawn_down: Tensor | None
    importance: Tensor | None

    def __init__(self, estimate: Estimate, uncovered: Bools, mixture: Mixture | None) -> None:
        super().__init__()
        drawn_down = importance = None
        if estimate.listed is not None and mixture is not None:
            drawn_down = torch.from_numpy(mixture.share @ mixture.down)
            system = torch.zeros(estimate.listed.costs.width, dtype=torch.float64)
            system[0] = 1
            importance = estimate.listed.costs.row_sums(system, len(estimate.listed.group)).abs()
        buffers = {"uncovered": torch.from_numpy(uncovered), "drawn_down": drawn_down}
        for name, tensor in (buffers | {"importance": importance}).items():
            self.register_buffer(name, tensor, persistent=False)
        with torch.no_grad():
            self._nominal_sizes = [
                float(x) for x in self._sizes(estimate, estimate.problem.nominal)
            ]

    def _sizes(self, estimate: Estimate, point: Point) -> list[Tensor]:
        if estimate.listed is None or self.drawn_down is None or self.importance is None:
            return []
        # The sample cannot show what it never drew, so each component is also judged alone.
        up, down, _ = point.chances
        drawn = self.drawn_down.clamp(min=torch.finfo(up.dtype).eps)
        alone = torch.where(self.drawn_down > 0, down**2 / drawn + up**2 / (1 - drawn), 1.0)
        terms = estimate.listed.weights(point).probability * self.importance
        total = terms.sum(dim=-1, keepdim=True)
        concentration = ((terms / total.clamp(min=torch.finfo(up.dtype).tiny)) ** 2).sum(dim=-1)
        return [
            1 / pad(alone, (0, 1), value=1.0).amax(dim=-1),
            1 / concentration.clamp(min=1 / (1 + len(self.importance))),
        ]

    def forward(self, estimate: Estimate, point: Point) -> Tensor:
        def at(part: Point) -> Tensor:
            support = (~((part.chances.down > 0) & self.uncovered).any(dim=-1)).to(part.repair_rate)
            for size, nominal in zip(self._sizes(estimate, part), self._nominal_sizes, strict=True):
                support = torch.minimum(support, size / nominal)
            return support

        return estimate.in_passes(at, point.mapped(lambda values, _: values.detach()))
