"""Train a neural network that predicts failure rates, from counts of interruptions alone.

No failure of a component is ever observed: the loss compares the buses' interruptions with the
model's frequencies, and its gradient passes through the model into the network.
The features and the counts are SIMULATED.
"""

import torch
from torch import nn

import torchrel as tr

torch.manual_seed(0)
system = tr.load_case("rbts")
model = tr.compile(system, load="peak").requires_grad_(False)
PERIODS, YEARS_IN_A_PERIOD = 48, 10


def simulated_features(periods):
    """(periods, components, 2): wear and stress, each between -1 and 1."""
    return 2 * torch.rand(periods, len(system.component_ids), 2, dtype=torch.float64) - 1


def true_rates(features):
    """The law to be found: wear always matters, and stress only above its usual level."""
    wear, stress = features.unbind(-1)
    return system.failure_rate * torch.exp(0.6 * wear + stress.relu())


class RatePredictor(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(2, 8), nn.Tanh(), nn.Linear(8, 1)).double()

    def forward(self, features):
        return system.failure_rate * self.layers(features).squeeze(-1).exp()


def expected_counts(failure_rate):
    """(periods, buses with load)."""
    return YEARS_IN_A_PERIOD * model(failure_rate=failure_rate).bus.lolf[:, system.peak_load > 0]


features = simulated_features(PERIODS)
counts = torch.poisson(expected_counts(true_rates(features)))

predictor = RatePredictor()
optimiser = torch.optim.Adam(predictor.parameters(), lr=0.05)
for _ in range(120):
    optimiser.zero_grad()
    loss = nn.functional.poisson_nll_loss(
        expected_counts(predictor(features)), counts, log_input=False
    )
    loss.backward()
    optimiser.step()

with torch.no_grad():
    unseen = simulated_features(200)
    truth = true_rates(unseen)
    error_of_case = (system.failure_rate / truth).log().square().mean().sqrt().item()
    error_of_network = (predictor(unseen) / truth).log().square().mean().sqrt().item()

print("Simulated data. RMS error of the log failure rates, in periods not trained on:")
print(f"  the case's constant rates  {error_of_case:.3f}")
print(f"  the trained network        {error_of_network:.3f}")
