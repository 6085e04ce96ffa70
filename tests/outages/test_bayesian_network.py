import numpy as np
import pytest
import torch
from pgmpy.factors.discrete import NoisyORCPD, TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

import torchrel as tr
from tests.outages.chains import cause, every_pattern
from tests.outages.networks import VariableElimination, hurricane_network, joint_of, network_for
from torchrel.outages.common_cause import causes_for
from torchrel.outages.dependence import dependence_for

OVERLAPPING = [
    cause("tower", 3, 16, L1=0.9, L6=0.6),
    cause("corridor", 8, 30, L1=0.3, L2=0.5, L7=1.0),
    cause("plant", 5, 100, G1=0.7, L6=0.2, L1=0.1),
]


@pytest.fixture(scope="module")
def rbts():
    return tr.load_case("rbts")


def law_table(system, models):
    law = dependence_for(system, models)
    coupled = list(law.coupled)
    down = torch.from_numpy(every_pattern(len(coupled)))
    weights = law.weigh(
        down, system.failure_rate[coupled], system.repair_rate[coupled], law.parameters
    )
    return [system.component_ids[at] for at in coupled], torch.cat(weights)


def test_the_torch_law_agrees_with_variable_elimination(rbts):
    network = network_for(rbts, OVERLAPPING)
    names, table = law_table(rbts, OVERLAPPING)
    assert network.check_model()
    np.testing.assert_allclose(table[0], joint_of(network, names), rtol=1e-10)


def test_a_component_without_a_cause_has_its_unavailability(rbts):
    found = VariableElimination(network_for(rbts, OVERLAPPING)).query(["G7"], show_progress=False)
    assert found.get_value(G7="down") == pytest.approx(0.02)


def test_a_network_that_is_handed_back_gives_the_same_law(rbts):
    again = law_table(rbts, [network_for(rbts, OVERLAPPING)])[1]
    torch.testing.assert_close(again, law_table(rbts, OVERLAPPING)[1], rtol=1e-9, atol=0)


def test_causes_may_depend_on_causes(rbts):
    network = hurricane_network(rbts)
    names, table = law_table(rbts, [network])
    np.testing.assert_allclose(table[0], joint_of(network, names), rtol=1e-10)
    np.testing.assert_allclose(joint_of(network_for(rbts, [network]), names), table[0], rtol=1e-10)


def test_a_cause_that_only_relays_its_parent_changes_no_frequency(rbts):
    direct = [cause("storm", 4, 20, L1=0.5, L6=0.8)]
    network = network_for(rbts, [cause("relay", 1, 1, L1=0.5, L6=0.8)])
    source = network_for(rbts, direct).get_cpds("storm")
    network.add_edge("storm", "relay")
    network.nodes["storm"]["mttr_hours"] = 20
    network.remove_cpds("relay")
    states = dict.fromkeys(["relay", "storm"], source.state_names["storm"])
    network.add_cpds(source, TabularCPD("relay", 2, np.eye(2), ["storm"], [2], states))
    torch.testing.assert_close(law_table(rbts, [network])[1], law_table(rbts, direct)[1])


def two_nodes(child="L1", chance=(0.0, 0.5), states=("up", "down"), hours=10):
    network = DiscreteBayesianNetwork([("ice", child)])
    network.add_cpds(
        TabularCPD("ice", 2, [[0.99], [0.01]]),
        TabularCPD(
            child,
            2,
            [1 - np.array(chance), chance],
            ["ice"],
            [2],
            {child: [*states], "ice": [0, 1]},
        ),
    )
    network.nodes["ice"]["mttr_hours"] = hours
    return network


def test_pgmpy_own_noisy_or_is_read_and_its_missing_leak_is_reported(rbts):
    network = DiscreteBayesianNetwork([("ice", "L1")])
    network.nodes["ice"]["mttr_hours"] = 10
    network.add_cpds(
        TabularCPD("ice", 2, [[0.01], [0.99]], state_names={"ice": ["True", "False"]}),
        NoisyORCPD("L1", [0.3], ["ice"]),
    )
    with pytest.warns(tr.InputWarning, match="leaks .* L1"):
        causes = causes_for(rbts, [network])
    assert causes.parameters()["ice:link:L1"] == pytest.approx(0.3)
    assert causes.failure_rate == pytest.approx(876 / 99)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"child": "L11"}, "unknown component 'L11'; nearest: L1"),
        ({"chance": (0.5, 0.1)}, "'L1' is not a noisy-OR"),
        ({"chance": (1.0, 1.0)}, "down even when no cause"),
        ({"states": ("a", "b")}, "'L1' has the states"),
        ({"hours": None}, "'ice'.*mttr_hours"),
    ],
)
def test_a_network_that_cannot_be_used_is_refused(rbts, changes, message):
    with pytest.raises(tr.InputError, match=message):
        causes_for(rbts, [two_nodes(**changes)])


def test_a_component_cannot_be_a_parent(rbts):
    network = two_nodes()
    network.add_edge("L1", "L6")
    names = {"L1": ["up", "down"], "L6": ["up", "down"]}
    network.add_cpds(TabularCPD("L6", 2, np.eye(2), ["L1"], [2], names))
    with pytest.raises(tr.InputError, match="'L1' is a parent of 'L6'"):
        causes_for(rbts, [network])
