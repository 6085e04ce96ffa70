import base64
import json
import re
import shlex
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT
from tests.systems import floats, make_system
from torchrel.base.readable import estimate
from torchrel.output.report import findings, layout

VALLEY = ROOT / "data" / "valley"
HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=a>',
    "$\\nonsense{$ &amp; $body",
    "東京\x01\u202e",
]
MODELS = """
[[common_cause]]
id = "<b onclick=a>tower"
failure_rate_per_year = 0.5
mttr_hours = 16
members = { Dam-Works = 1.0, Dam-Town = 1.0 }

[[prior]]
components = "all"
parameter = "failure_rate"
distribution = "uniform"
low = 0.5
high = 1.5
"""


class Page(HTMLParser):
    """The page as a browser would parse it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.sections, self.current = set(), [], {"": ""}, ""
        self.feed(path.read_text(encoding="utf-8"))
        sources = (value for name, value in self.attributes if name == "src")
        drawings = (ElementTree.fromstring(base64.b64decode(x.split(",")[1])) for x in sources)
        self.drawings = ["".join(drawing.itertext()) for drawing in drawings]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        if tag == "section":
            self.current = dict(attributes)["id"]
            self.sections[self.current] = ""

    def handle_data(self, data):
        self.sections[self.current] += f"{data}\n"

    def assert_inert(self):
        assert self.tags.isdisjoint({"script", "link", "iframe", "svg", "object"})
        for name, value in self.attributes:
            assert not name.startswith("on")
            assert name != "src" or value.startswith("data:image/svg+xml;base64,")
            assert name != "href" or value[1:] in self.sections


def ring(**fields):
    lines = [(0, 1, 0.1, 60), (1, 2, 0.1, 60), (2, 0, 0.1, 60), (2, 3, 0.1, 60)]
    return make_system([0, 30, 20, 10], [(0, 50), (0, 40)], lines, **fields)


@pytest.fixture
def write(tmp_path):
    def written(case, **options):
        return tr.report(case, out=tmp_path / "page.html", **options), Page(tmp_path / "page.html")

    return written


def test_the_command_writes_a_page_whose_own_command_reproduces_it(run, tmp_path):
    model, first, second = (tmp_path / name for name in ("model.toml", "1.html", "2.html"))
    model.write_text(MODELS)
    options = ["--model", model, "--load", "peak", "--seed", 7, "--scale-load", 1.05]
    outcome = run("report", VALLEY, *options, "--out", first, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    assert {"indices", "causes", "uncertainty"} <= json.loads(outcome.stdout)["tables"].keys()

    page = Page(first)
    page.assert_inert()
    assert " ".join(page.sections).split() == [
        *("indices", "buses", "components", "cut-sets"),
        *("sensitivities", "uncertainty", "causes", "settings"),
    ]
    assert "<b onclick=a>tower" in page.sections["causes"]
    assert f"torchrel version\n{tr.__version__}\nseed\n7\n" in page.sections["settings"]

    words = shlex.split(re.search("^torchrel (report .*)", page.sections["settings"], re.M)[1])
    names = {"CASE": VALLEY, "MODEL_FILE": model, "report.html": second}
    assert run(*(names.get(word, word) for word in words)).exit_code == 0
    assert second.read_bytes() == first.read_bytes()


def test_the_numbers_are_those_of_the_studies_with_their_errors(write):
    model = tr.compile(ring(), method="monte-carlo", precision=0.05)
    result, page = write(model)
    pd.testing.assert_frame_equal(result.tables["indices"], tr.evaluate(model).tables["indices"])
    indices = model()
    assert indices.std_error.eens > 0
    assert estimate(indices.eens.item(), indices.std_error.eens.item()) in page.sections["indices"]
    at_bus = estimate(indices.bus.eens[3].item(), indices.std_error.bus.eens[3].item())
    assert at_bus in page.sections["buses"]
    assert page.sections.keys().isdisjoint({"uncertainty", "causes"})
    assert "SAVED_MODEL" in page.sections["settings"]


def test_components_are_ranked_by_what_fewer_failures_would_save(write):
    model = tr.compile(ring())
    critical = write(model)[0].tables["critical_components"]
    with torch.no_grad():
        rates = model.system.failure_rate * (1 - 1e-6 * torch.eye(6, dtype=torch.float64))
        saved = (1 - model(failure_rate=rates).eens / model().eens) / 1e-6
    expected = pd.Series(saved, model.system.component_ids)[critical["component"]]
    assert critical["eens_elasticity"].tolist() == pytest.approx(expected.tolist(), rel=1e-4)
    assert critical["eens_elasticity"].round(9).is_monotonic_decreasing


def test_hostile_names_stay_text(write):
    system = replace(
        ring(),
        name=f"</title>{HOSTILE[0]}",
        bus_ids=tuple(HOSTILE),
        generator_ids=("<!--", "]]></style>"),
        branch_ids=tuple(f"L{name}" for name in HOSTILE),
    )
    _, page = write(system)
    page.assert_inert()
    assert page.sections[""].count(system.name) == 2
    for name in (*HOSTILE[:3], "<!--", "]]></style>", "東京\ufffd\ufffd"):
        assert name in page.sections["components"]
    assert all(part in page.drawings[0] for part in ("<script>", "$\\nonsense{$", "東京"))


@pytest.mark.parametrize(
    ("work", "order", "words"), [(60, 1, "to order 1, not 2"), (6, None, "Cut sets are left out")]
)
def test_the_cut_set_order_is_lowered_and_the_page_says_so(write, monkeypatch, work, order, words):
    monkeypatch.setattr(findings, "_CUT_SET_WORK", work)
    result, page = write(ring())
    assert result.settings["cut_set_order"] == order
    assert words in page.sections["cut-sets"]
    assert any(words in note for note in result.notes)


def test_a_large_network_is_sampled_less_unless_a_goal_is_given(write, monkeypatch):
    for name, value in (("_LARGE", 10), ("_SAMPLING_WORK", 0), ("_LEAST_STATES", 1000)):
        monkeypatch.setattr(findings, name, value)
    system, options = tr.load_case("rts79"), {"load": "peak", "scale_rating": 0.6, "order": 1}
    result, page = write(system, **options)
    assert result.shortfall is None
    assert "To stay quick" in page.sections["indices"]
    assert "left out on a network of this size" in page.sections["sensitivities"]
    result, page = write(system, max_samples=1000, **options)
    assert f"Fell short: {result.shortfall}" in page.sections["indices"]


@pytest.mark.parametrize(
    "system",
    [ring(failure_rate=[0.0] * 6), make_system([10], [(0, 20)]), make_system([30], [(0, 20)])],
    ids=["no risk", "one bus", "always short"],
)
def test_degenerate_systems_get_a_page(write, system):
    assert "EENS" in write(system)[1].sections["indices"]


def test_bad_requests_write_nothing(tmp_path):
    for options in ({"out": tmp_path}, {"out": tmp_path / "a.html", "order": 0}):
        with pytest.raises(tr.InputError, match=r"folder|order"):
            tr.report(ring(), **options)
    with pytest.raises(tr.InputError, match="unknown option"):
        tr.report(ring(), out=tmp_path / "a.html", sead=1)
    assert not list(tmp_path.iterdir())


def test_coordinates_are_used_across_the_date_line(write):
    system = ring(latitude=[60, 61, 60, 59], longitude=[179, 179, -179, 179])
    points = layout.lay_out(system).points
    assert points - points[0] == pytest.approx(np.array([[0, 0], [0, 1], [1, 0], [0, -1]]))
    assert "at their coordinates" in write(system)[1].sections["buses"]


def chain(count, **fields):
    lines = [(bus, bus + 1, 0.1, 9) for bus in range(count - 1)]
    return make_system([1] * count, [(0, 9)], lines, **fields)


def test_buses_without_coordinates():
    system = chain(6, latitude=[0, 1, np.nan, 3, 4, 5], longitude=[0] * 6)
    drawn = layout.lay_out(system)
    assert drawn.points[2] == pytest.approx([0, 2], abs=0.2)
    assert "(1) are put beside their neighbours" in drawn.caption
    few = replace(system, latitude=floats([0, 1, *[np.nan] * 4]))
    assert "Only 2 of the 6" in layout.lay_out(few).caption


@pytest.mark.parametrize("count", [12, 600])
def test_a_schematic_follows_the_connections(count):
    points = layout.lay_out(chain(count)).points
    from_first = np.hypot(*(points - points[0]).T)
    assert np.corrcoef(from_first, np.arange(count))[0, 1] > 0.99


def test_islands_are_drawn_apart():
    system = make_system([1] * 4, [(0, 9)], [(0, 1, 0.1, 9), (2, 3, 0.1, 9)])
    points = layout.lay_out(system).points
    from_first = np.hypot(*(points - points[0]).T)
    assert 0 < from_first[1] < from_first[2:].min()


def test_drawn_wind_has_no_cut_sets_and_the_page_says_why(tmp_path):
    (tmp_path / "wind.toml").write_text(
        '[[wind_farm]]\nid = "W1"\nbus = "1"\nturbines = 1\nturbine_mw = 20\nmttf_hours = 400\n'
        "mttr_hours = 100\nyears = 16\nforecast_mw = 15\n"
        "[[wind_farm.error_expert]]\nintervals = [[0, 0]]\nmasses = [1]\n"
    )
    system = make_system([60], [(0, 50), (0, 20)])
    options = {"models": [tr.read_model_file(tmp_path / "wind.toml")], "precision": 0.05}
    with pytest.raises(tr.InputError, match=r"\[\[wind_farm\]\] is random"):
        tr.cutsets(system, **options)
    result = tr.report(system, out=tmp_path / "page.html", **options)
    assert "bounds" not in result.tables
    assert re.search(r"Cut sets are left out.*wind_farm", (tmp_path / "page.html").read_text())
