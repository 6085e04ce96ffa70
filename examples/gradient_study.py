"""Where would a megawatt, or better maintenance, help your network most?

    python examples/gradient_study.py [CASE]

CASE is anything that `tr.load_case` reads. The default is a small, made-up network.
"""

import sys
from pathlib import Path

import pandas as pd
import torch

import torchrel as tr

case = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent.parent / "data" / "valley"
system = tr.load_case(case)
model = tr.compile(system, load="peak")
print(model())

# One backward pass gives the derivative in every rate, capacity and rating.
failure_rate, capacity, rating = (
    values.clone().requires_grad_()
    for values in (system.failure_rate, system.capacity, system.rating)
)
model(failure_rate=failure_rate, capacity=capacity, rating=rating).eens.backward()

savings = pd.DataFrame(
    {
        "by 1% fewer failures": 0.01 * system.failure_rate * failure_rate.grad,
        "by 1 MW more": 0 - torch.cat([capacity.grad, rating.grad]),
    },
    index=system.component_ids,
)
print("\nEENS saved, in MWh per year")
print(savings.sort_values("by 1% fewer failures", ascending=False).head(10).round(3))

# A gradient is local. See how far it carries, with all the steps in one batch.
worst = savings["by 1% fewer failures"].idxmax()
cuts = torch.tensor([0.0, 0.01, 0.1, 0.5, 1.0], dtype=torch.float64)
rates = system.failure_rate.repeat(len(cuts), 1)
rates[:, system.component_ids.index(worst)] *= 1 - cuts
with torch.no_grad():
    eens = model(failure_rate=rates).eens
steps = pd.DataFrame(
    {
        "cut": cuts,
        "predicted": 100 * cuts * savings.at[worst, "by 1% fewer failures"],
        "actual": eens[0] - eens,
    }
)
print(f"\nEENS saved by cutting the failure rate of {worst}")
print(steps[1:].round(3).to_string(index=False))
