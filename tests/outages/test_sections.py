import pytest

import torchrel as tr
from tests.conftest import ROOT
from torchrel.outages.dependence import dependence_for

WEATHER = "[weather]\nnormal_hours = 200\nadverse_hours = 2\nfailure_fraction = 0.4\n"
CAUSE = """[[common_cause]]
id = "tower"
failure_rate_per_year = 0.15
mttr_hours = 16
members = { L1 = 1.0, L6 = 1 }
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CAUSE.replace("L6", "L66"), "number 1: members of 'tower': unknown component 'L66'"),
        (CAUSE.replace("1.0", "1.5"), "members.L1 = 1.5"),
        (CAUSE.replace("1.0", "-0.1"), "members.L1 = -0.1"),
        (CAUSE.replace("1.0", "nan"), "members.L1 = nan"),
        (CAUSE.replace("mttr_hours", "mtr_hours"), "unknown key 'mtr_hours'; nearest: mttr_hours"),
        (CAUSE.replace("16", "0"), "mttr_hours = 0"),
        (CAUSE.replace("L1 = 1.0, L6 = 1", ""), "members"),
        (CAUSE * 2, "number 2: the cause id 'tower' is used more than once"),
        (CAUSE.replace("tower", "L2"), "'L2' is also the id of a component"),
        (WEATHER.replace("0.4", "40"), "failure_fraction = 40"),
        (WEATHER.replace("0.4", "true"), "failure_fraction = True"),
        (WEATHER.replace("adverse", "advers"), "unknown key 'advers_hours'"),
        (WEATHER + 'components = ["L1", "X"]', "unknown component 'X'"),
        (WEATHER + 'components = "lines"', "unknown component 'lines'"),
        (WEATHER + "components = [1]", "list of quoted ids"),
    ],
)
def test_a_mistake_in_a_model_file_is_named(tmp_path, text, message):
    path = tmp_path / "model.toml"
    path.write_text(text)
    with pytest.raises(tr.InputError, match=f"model.toml.*{message}"):
        dependence_for(tr.load_case("rbts"), [tr.read_model_file(path)])


def test_there_is_one_weather():
    weather = tr.read_model_file(ROOT / "models" / "weather.toml")
    with pytest.raises(tr.InputError, match="one \\[weather\\]"):
        dependence_for(tr.load_case("rbts"), [weather, weather])


def test_weather_keeps_the_average_failure_rates():
    system = tr.load_case("rbts")
    rates = tr.read_model_file(ROOT / "models" / "weather.toml").sections[0].system_rates(system)
    failures = rates.share[:, None] * rates.failure
    assert failures.sum(0).tolist() == pytest.approx(system.failure_rate.tolist())
    assert (failures[1] / system.failure_rate)[11:].tolist() == pytest.approx([0.4] * 9)


def test_the_rts79_pairs_follow_the_published_rule():
    system = tr.load_case("rts79")
    model = tr.read_model_file(ROOT / "models" / "rts79-common-mode.toml")
    causes = dependence_for(system, [model]).causes
    assert len(causes.ids) == 5
    for members, onset, ending in zip(
        causes.members, causes.failure_rate.tolist(), causes.repair_rate.tolist(), strict=True
    ):
        assert (0.075 * system.failure_rate[list(members)]).tolist() == pytest.approx([onset] * 2)
        assert system.repair_rate[list(members)].tolist() == pytest.approx([ending] * 2)
