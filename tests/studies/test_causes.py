"""Weather and common causes through `compile`, against reference values, pgmpy and simulation."""

import numpy as np
import pytest

import torchrel as tr
from tests.conftest import ROOT
from tests.outages.chains import cause, every_pattern, weather, whole_chain
from tests.outages.networks import hurricane_network, joint_of
from tests.systems import make_system
from torchrel.studies.causes import cause_network, cause_posteriors, cause_tables

CAUSES = [cause("ice", 20, 12, L1=0.6, L2=0.7), cause("fire", 5, 30, L2=0.3, L3=1.0)]


@pytest.fixture(scope="module")
def rbts():
    return tr.load_case("rbts")


@pytest.fixture(scope="module")
def lines():
    """Any two of the three lines out shed load."""
    rates = {"failure_rate": [0.0, 20.0, 30.0, 10.0], "repair_rate": [400.0, 700.0, 500.0, 900.0]}
    return make_system([0, 100], [(0, 100)], [(0, 1, 0.1, 60)] * 3, **rates)


def shipped(name):
    return [tr.read_model_file(ROOT / "models" / f"{name}.toml")]


def test_rbts_with_its_common_mode_pairs(rbts):
    model = tr.compile(rbts, load="peak", models=shipped("rbts-common-mode"))
    indices, causes = model(), cause_tables(model)["causes"]
    assert indices.lolp.item() == pytest.approx(0.01010946, abs=5e-9)
    assert indices.eens.item() == pytest.approx(1125.4471, abs=5e-5)
    assert causes["posterior"].tolist() == pytest.approx([0.0270932, 0.0085150], abs=5e-8)
    assert causes["std_error"].tolist() == [0, 0]


def test_rbts_with_weather(rbts):
    model = tr.compile(rbts, load="peak", models=shipped("weather"))
    indices = model()
    assert model.exact and cause_tables(model) == {}
    assert indices.lolp.item() == pytest.approx(0.009862072, abs=5e-10)
    assert indices.eens.item() == pytest.approx(1072.7995, abs=5e-5)
    # From the transition matrix, in experiments/dependent_failures.py. True crossings are 4.3487.
    assert indices.lolf.item() == pytest.approx(4.344335, abs=5e-7)


@pytest.mark.parametrize("climate", [weather(), weather(repair_in_adverse=False)])
def test_the_model_the_whole_chain_and_simulation_agree(lines, climate):
    models = [climate, *CAUSES]
    probability, moves = whole_chain(lines, climate, CAUSES)
    lost = every_pattern(4)[:, 1:].sum(axis=1) >= 2
    true = {"lolp": probability[lost].sum(), "lolf": moves[~lost][:, lost].sum()}
    indices = tr.compile(lines, models=models)()
    simulated = tr.simulate(lines, years=4000, models=models).tables["indices"]
    simulated = simulated[simulated["bus"].isna()].set_index("index")
    for index, value in true.items():
        assert getattr(indices, index).item() == pytest.approx(value, rel=1e-8)
        error = simulated.loc[index, "std_error"]
        assert abs(simulated.loc[index, "value"] - value) < 3 * error < 0.02 * value


def test_posteriors_given_loss_agree_with_pgmpy_when_causes_depend_on_causes(lines):
    network = hurricane_network(lines)
    table = cause_tables(tr.compile(lines, models=[network]))["causes"]
    lost = every_pattern(3).sum(axis=1) >= 2
    for row in table.itertuples():
        joint = joint_of(network, ["L1", "L2", "L3", row.id]).reshape(2, 8)
        assert row.prior == pytest.approx(joint[1].sum())
        assert row.posterior == pytest.approx(joint[1, lost].sum() / joint[:, lost].sum())


def test_errors_of_sampled_posteriors_cover(lines):
    exact = cause_tables(tr.compile(lines, models=CAUSES))["causes"]["posterior"]
    scores = []
    for seed in range(15):
        model = tr.compile(lines, models=CAUSES, method="monte-carlo", precision=0.1, seed=seed)
        table = cause_tables(model)["causes"]
        scores += ((table["posterior"] - exact) / table["std_error"]).tolist()
    assert np.mean(np.abs(scores) < 2.04) > 0.85
    assert 0.6 < np.std(scores) < 1.4


def test_posteriors_of_a_truncated_enumeration_are_not_called_exact(lines):
    exact = cause_tables(tr.compile(lines, models=CAUSES))["causes"]["posterior"]
    table = cause_tables(tr.compile(lines, models=CAUSES, method="enumeration", order=2))["causes"]
    assert ((table["posterior"] - exact).abs() < table["std_error"]).all()


@pytest.mark.parametrize(("down", "up"), [(["L1", "L2"], []), (["L2", "G1"], ["L1"]), ([], [])])
def test_posteriors_given_what_was_seen_agree_with_pgmpy(rbts, down, up):
    evidence = dict.fromkeys(down, "down") | dict.fromkeys(up, "up")
    for models in (CAUSES, [hurricane_network(rbts)]):
        network = cause_network(rbts, models=models)
        table = cause_posteriors(rbts, down=down, up=up, models=models).tables["causes"]
        expected = [joint_of(network, [name], evidence)[1] for name in table["id"]]
        assert table["posterior"].tolist() == pytest.approx(expected)


def test_weather_explains_a_double_outage_away(lines):
    models = [weather(), CAUSES[0]]
    together = every_pattern(4)[:, 1:3].all(axis=1)
    by_themselves = whole_chain(lines, weather())[0][together].sum()
    in_all = whole_chain(lines, weather(), CAUSES[:1])[0][together].sum()
    result = cause_posteriors(lines, down=["L1", "L2"], models=models)
    row = result.tables["causes"].iloc[0]
    assert row["posterior"] == pytest.approx(1 - (1 - row["prior"]) * by_themselves / in_all)
    assert result.plot()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"down": "L1", "up": "L1", "models": CAUSES}, "L1 is given as both"),
        ({"down": "G1", "models": CAUSES}, "probability of 0"),
        ({"down": "L9", "models": CAUSES}, "unknown component 'L9'"),
        ({"down": "L1"}, "no common cause"),
    ],
)
def test_bad_questions(lines, options, message):
    with pytest.raises(tr.InputError, match=message):
        cause_posteriors(lines, **options)
