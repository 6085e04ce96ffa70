"""The cost of a step (indices and gradient) in six unknowns: collapsed, against the full table."""

from functools import partial

import pandas as pd
import torch

from experiments.common import cpu_seconds
from experiments.inverse_problems import PAPER_RTS, WELL_CONDITIONED
from torchrel.indices.collapsed import ModelInUnknowns


def seconds_per_step(function, steps: int) -> float:
    point = function.unknowns.log_nominal.clone().requires_grad_()

    def work() -> None:
        for _ in range(steps):
            torch.autograd.grad(function(point).sum(), point)

    return cpu_seconds(work, repeats=3) / steps


def main() -> None:
    rows = []
    for setup in (WELL_CONDITIONED, PAPER_RTS):
        model = setup.compile()
        collapsed = setup.function(model)
        quick = seconds_per_step(collapsed, 1000)
        slow = seconds_per_step(ModelInUnknowns(model, collapsed.unknowns), 10)
        once = cpu_seconds(partial(setup.function, model))
        rows.append((setup.title, 1e3 * slow, 1e3 * quick, slow / quick, once))
    columns = ["problem", "full, ms", "collapsed, ms", "ratio (target 10)", "collapsing, s"]
    print(pd.DataFrame(rows, columns=columns).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
