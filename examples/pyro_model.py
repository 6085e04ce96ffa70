"""A Pyro model of one's own, with a compiled model inside its likelihood.

Are generators, or branches, failing more often than the case says? The evidence is the number of
interruptions at two buses. The counts are SIMULATED.
"""

import pyro
import pyro.distributions as dist
import torch
from pyro.infer import MCMC, NUTS

import torchrel as tr

pyro.set_rng_seed(0)
system = tr.load_case("rbts")
model = tr.compile(system, load="peak").requires_grad_(False)
YEARS = 30
METERED = [system.bus_ids.index(bus) for bus in ("3", "6")]
# 0 for a generator and 1 for a branch.
KIND = torch.tensor([name in system.branch_ids for name in system.component_ids]).long()


def indices_at(factors):
    """`factors` (..., 2) multiply the failure rates of generators and of branches."""
    return model(failure_rate=system.failure_rate * factors[..., KIND])


def interruptions(counts=None):
    prior = dist.LogNormal(torch.zeros(2, dtype=torch.float64), 0.7)
    factors = pyro.sample("factors", prior.to_event(1))
    expected = YEARS * indices_at(factors).bus.lolf[..., METERED]
    return pyro.sample("counts", dist.Poisson(expected).to_event(1), obs=counts)


truth = torch.tensor([1.5, 2.5], dtype=torch.float64)
counts = pyro.condition(interruptions, {"factors": truth})()

sampler = MCMC(NUTS(interruptions), num_samples=150, warmup_steps=75, disable_progbar=True)
sampler.run(counts)
draws = sampler.get_samples()["factors"]
eens = indices_at(draws).eens  # all the draws in one batch

print(f"Simulated counts in {YEARS} years, at buses 3 and 6: {counts.int().tolist()}")
for name, values, true_value in (
    ("factor of generators", draws[:, 0], truth[0]),
    ("factor of branches", draws[:, 1], truth[1]),
    ("EENS, MWh per year", eens, indices_at(truth).eens),
):
    low, high = values.quantile(values.new_tensor([0.05, 0.95]))
    print(f"{name:22} 90% within {low:.5g} to {high:.5g}; true {true_value:.5g}")
