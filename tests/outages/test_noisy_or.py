import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchrel as tr
from tests.outages.chains import every_pattern
from torchrel.outages.law import Weights
from torchrel.outages.noisy_or import NoisyOr


def by_brute_force(down, leak, active, links):
    """Sum over every state of the causes."""
    states = torch.from_numpy(every_pattern(len(active)))
    chance = torch.where(states, active, 1 - active).prod(-1)
    up = (1 - leak) * torch.where(states[..., None], 1 - links, 1.0).prod(-2)
    return torch.where(down[:, None], 1 - up, up).prod(-1) @ chance


def random_law(rng, components, widths):
    links = np.zeros((len(widths), components))
    for row, width in zip(links, widths, strict=True):
        row[rng.choice(components, width, replace=False)] = rng.choice([0.3, 0.8, 1.0], width)
    leak, active = rng.uniform(0.01, 0.1, (2, components)), rng.uniform(0, 0.1, (2, len(widths)))
    return Weights(*torch.tensor(leak)), Weights(*torch.tensor(active)), torch.tensor(links)


# Small clusters; one cluster of many narrow causes; wide causes among narrow ones; only wide ones.
@pytest.mark.parametrize("widths", [[], [2, 2, 3], [4] * 8, [14, 12, 3, 3, 2], [10] * 6])
@given(seed=st.integers(0, 1000), density=st.sampled_from([0.05, 0.3]))
def test_every_method_agrees_with_brute_force(widths, seed, density):
    rng = np.random.default_rng(seed)
    leak, active, links = random_law(rng, 16, widths)
    down = torch.from_numpy(rng.random((12, 16)) < density)
    found = NoisyOr(links > 0).weigh(down, leak, active, links)
    expected, flow = torch.autograd.functional.jvp(
        lambda own, causes: by_brute_force(down, own, causes, links),
        (leak.probability, active.probability),
        (leak.flow, active.flow),
    )
    torch.testing.assert_close(found.probability, expected, rtol=1e-10, atol=0)
    torch.testing.assert_close(found.flow, flow, rtol=1e-9, atol=1e-18)


@pytest.mark.parametrize("widths", [[4] * 8, [14, 3, 3]])
def test_large_clusters_take_batches_and_derivatives(widths):
    rng = np.random.default_rng(1)
    leak, active, links = random_law(rng, 16, widths)
    down, member = torch.from_numpy(rng.random((6, 16)) < 0.2), links > 0
    law = NoisyOr(member)
    batch = torch.stack([links, links / 2])

    def ours(values):
        return law.weigh(down, leak, active, values * member).probability

    def theirs(values):
        return by_brute_force(down, leak.probability, active.probability, values * member)

    torch.testing.assert_close(ours(batch)[1], theirs(batch[1]), rtol=1e-10, atol=0)
    slopes = [torch.vmap(torch.func.jacrev(function))(batch) for function in (ours, theirs)]
    torch.testing.assert_close(*slopes, rtol=1e-9, atol=1e-18)


def test_two_hundred_overlapping_causes_need_no_table_of_their_states():
    leak, active, links = random_law(np.random.default_rng(0), 10, [3] * 200)
    down = torch.from_numpy(every_pattern(10))
    law = NoisyOr(links > 0)
    table = law.weigh(down, leak, active, links).probability
    up = (1 - leak.probability) * (1 - active.probability[:, None] * links).prod(0)
    torch.testing.assert_close(table @ (~down).double(), up)
    few = law.weigh(down[:40], leak, active, links).probability
    torch.testing.assert_close(few, table[:40], rtol=1e-10, atol=0)


def test_rare_patterns_keep_their_digits():
    rare = Weights(torch.full((8,), 1e-5).double(), torch.zeros(8).double())
    never = Weights(torch.zeros(1).double(), torch.zeros(1).double())
    links = torch.full((1, 8), 0.5).double()
    found = NoisyOr(links > 0).weigh(torch.ones(1, 8, dtype=torch.bool), rare, never, links)
    assert found.probability.item() == pytest.approx(
        rare.probability[0].item() ** 8, rel=1e-12, abs=0
    )


def test_a_hopeless_overlap_is_refused():
    leak, active, links = random_law(np.random.default_rng(0), 40, [5] * 100)
    with pytest.raises(tr.InputError, match="overlap too much"):
        NoisyOr(links > 0).weigh(torch.ones(1, 40, dtype=torch.bool), leak, active, links)
