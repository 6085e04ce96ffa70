"""pgmpy networks for tests."""

import warnings

from pgmpy.factors.discrete import TabularCPD

from tests.outages.chains import cause
from torchrel.outages.bayesian_network import network_of
from torchrel.outages.common_cause import causes_for

with warnings.catch_warnings():  # pgmpy 1.1 imports a deprecated module of its own
    warnings.filterwarnings("ignore", "`pgmpy.estimators", FutureWarning)
    from pgmpy.inference import VariableElimination


def network_for(system, models):
    return network_of(system, causes_for(system, models))


def joint_of(network, names, evidence=None):
    """The table of these nodes by variable elimination, with names[j] as bit j."""
    factor = VariableElimination(network).query(names, evidence, show_progress=False)
    return factor.values.transpose([factor.variables.index(n) for n in reversed(names)]).ravel()


def hurricane_network(system):
    """A hurricane brings floods, and the two together bring a tower down."""
    sections = [
        cause("hurricane", 6, 24, L2=0.2),
        cause("flood", 1, 60, L1=0.4, L2=0.7),
        cause("tower", 1, 16, L1=1.0, L2=0.5),
    ]
    network = network_for(system, sections)
    network.add_edges_from([("hurricane", "flood"), ("hurricane", "tower"), ("flood", "tower")])
    for name, parents, chance in (
        ("flood", ["hurricane"], [0.004, 0.3]),
        ("tower", ["flood", "hurricane"], [0.001, 0.05, 0.02, 0.6]),
    ):
        network.remove_cpds(name)
        states = {node: ["inactive", "active"] for node in (name, *parents)}
        values = [[1 - p for p in chance], chance]
        network.add_cpds(TabularCPD(name, 2, values, parents, [2] * len(parents), states))
    return network
