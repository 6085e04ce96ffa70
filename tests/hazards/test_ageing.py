from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import torchrel as tr
from tests.conftest import ROOT
from tests.systems import make_system
from torchrel.hazards.ageing import Ageing, rate_bounds

OLD = {"components": "all", "age_years": 40, "shape": 5, "scale_years": 50}


def weibull_rate(age, shape, scale):
    law = stats.weibull_min(shape, scale=scale)
    return np.exp(law.logpdf(age) - law.logsf(age))


@given(age=st.floats(1, 70), shape=st.floats(0.5, 4), scale=st.floats(30, 60))
def test_the_bounds_are_those_of_a_fine_grid(age, shape, scale):
    shapes, scales = (shape, shape + 4), (scale, scale + 10)
    rates = weibull_rate(age, *np.meshgrid(np.linspace(*shapes, 400), np.linspace(*scales, 5)))
    low, high = rate_bounds(np.array([age]), shapes, scales)
    assert (low[0], high[0]) == pytest.approx((rates.min(), rates.max()), rel=1e-3)


def test_known_parameters_add_the_weibull_rate():
    system = make_system([10], [(0, 20), (0, 20)])
    aged = Ageing(**OLD | {"components": ["G2"]})._applied_to(system)
    assert aged.failure_rate.tolist() == pytest.approx([4, 4 + weibull_rate(40, 5, 50)])


def test_the_box_holds_every_weibull_law_in_it():
    ageing = Ageing(components="all", age_years=(30, 45), shape=(3, 6), scale_years=(40, 50))
    box, values = ageing._rate.evidence, np.linspace(0, 0.3, 61)
    for shape, scale in ((3, 40), (6, 50), (4.2, 43), (6, 40)):
        rates = weibull_rate(np.linspace(30, 45, 2001), shape, scale)
        below = (rates[:, None] <= values).mean(axis=0)
        assert (box.belief(-np.inf, values) - 1e-3 <= below).all()
        assert (below <= box.plausibility(-np.inf, values) + 1e-3).all()


def test_evaluation_gives_the_mean_over_two_layer_draws():
    """Repair is slow and the box wide, so that the mean rate would give another answer."""
    system = make_system([30], [(0, 20), (0, 20)], failure_rate=[0.1, 0.2], repair_rate=[2, 1])
    ageing = Ageing(components="all", age_years=(40, 60), shape=(3, 8), scale_years=(30, 50))
    uniform = stats.qmc.Sobol(4, rng=0).random(4096).T
    rates = system.failure_rate + torch.tensor(
        ageing._rate.evidence.sample(*uniform.reshape(2, 2, -1)).T
    )
    plain, aged = tr.compile(system), tr.compile(system, models=[ageing])()
    drawn, at_mean = plain(failure_rate=rates), plain(failure_rate=rates.mean(dim=0))
    for index in ("lolp", "lolf", "eens"):
        expected = getattr(drawn, index).mean().item()
        assert getattr(aged, index).item() == pytest.approx(expected, rel=1e-3)
    assert at_mean.eens.item() > 1.1 * aged.eens.item()


def test_the_shipped_file_raises_the_simulated_risk():
    system = tr.load_case("rbts")
    system = replace(system, failure_rate=system.failure_rate / 20)
    models = [tr.read_model_file(ROOT / "models" / "ageing.toml")]
    added = models[0].sections[0]._applied_to(system).failure_rate[-1] - system.failure_rate[-1]
    table = tr.simulate(system, years=3000, load="peak", models=models).tables["indices"]
    row = table[table["bus"].eq("6") & table["index"].eq("lolf")].iloc[0]
    assert added > 0.05
    assert abs(row["value"] - (0.05 + added.item())) < 4 * row["std_error"] < 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": (0, 2)}, "must be above 0"),
        ({"age_years": (0, 5), "shape": 0.5}, "no finite bound"),
        ({"expert": [{"intervals": [(3, 4)], "masses": [1]}]}, "expert number 1.*total conflict"),
        ({"expert": [{"intervals": [(0, 4)], "masses": [0.5]}]}, "must sum to 1"),
    ],
)
def test_bad_sections_are_refused(change, message):
    with pytest.raises(tr.InputError, match=message):
        Ageing(**OLD | change)
