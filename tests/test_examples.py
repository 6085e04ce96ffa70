"""The examples run as written, achieve what they claim, and results show well in a notebook."""

import re
import runpy
import sys
from dataclasses import replace

import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture
def example(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        with torch.random.fork_rng(devices=[]):
            return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    return run


def test_examples_use_public_names_only():
    scripts = sorted(EXAMPLES.glob("*.py"))
    assert len(scripts) == 3
    for text in (script.read_text() for script in scripts):
        assert set(re.findall(r"\btr\.(\w+)", text)) <= set(tr.__all__)
        assert not re.search(r"torchrel\.|from torchrel|\._[a-z]", text)


def test_the_network_learns_rates_from_interruptions(example, capsys):
    found = example("learn_failure_rates.py")
    # The best constant multiple of the case's rates leaves this much.
    spread = (found["truth"] / found["system"].failure_rate).log().std()
    assert found["error_of_network"] < 0.4 * spread < 0.4 * found["error_of_case"]
    assert "Simulated" in capsys.readouterr().out


def test_the_pyro_model_gives_the_posterior_of_a_grid(example, rbts_peak, capsys):
    found = example("pyro_model.py")
    system, axis = rbts_peak.system, torch.linspace(-0.5, 1.8, 47, dtype=torch.float64)
    logs = torch.cartesian_prod(axis, axis)
    sizes = torch.tensor([len(system.generator_ids), len(system.branch_ids)])
    with torch.no_grad():
        rates = system.failure_rate * logs.exp().repeat_interleave(sizes, dim=1)
        expected = 30 * rbts_peak(failure_rate=rates).bus.lolf[:, [2, 5]]
    log_density = found["counts"] * expected.log() - expected - logs**2 / (2 * 0.7**2)
    weight = log_density.sum(dim=1).softmax(dim=0)
    mean = weight @ logs
    std = (weight @ (logs - mean) ** 2).sqrt()

    draws = found["draws"].log()
    assert ((draws.mean(dim=0) - mean).abs() < 0.5 * std).all()
    assert draws.std(dim=0).tolist() == pytest.approx(std.tolist(), rel=0.3)
    assert ((found["truth"].log() - mean).abs() < 3 * std).all()
    assert (std < 0.2).all()  # the prior's is 0.7
    assert "Simulated" in capsys.readouterr().out


def saving_per_mw(system, component, step):
    limits, units = torch.cat([system.capacity, system.rating]), len(system.generator_ids)
    limits[system.component_ids.index(component)] += step
    before, after = (
        tr.compile(case, load="peak")().eens.item()
        for case in (system, replace(system, capacity=limits[:units], rating=limits[units:]))
    )
    return (before - after) / step


def test_the_gradient_study_agrees_with_compiling_again(example, tmp_path):
    found = example("gradient_study.py")
    system, steps = found["system"], found["steps"]
    assert steps.at[1, "predicted"] == pytest.approx(steps.at[1, "actual"], rel=0.01)
    # Round numbers put the case on kinks, where the slope lies between those of the two sides.
    best = found["savings"]["by 1 MW more"].idxmax()
    more, less = (saving_per_mw(system, best, step) for step in (0.01, -0.01))
    assert 0 < more <= found["savings"].at[best, "by 1 MW more"] <= less

    tr.convert(system.scaled(load=1.013, rating=0.991), out=tmp_path / "smooth")
    found = example("gradient_study.py", str(tmp_path / "smooth"))
    expected = saving_per_mw(found["system"], best, 0.01)
    assert found["savings"].at[best, "by 1 MW more"] == pytest.approx(expected, rel=1e-4)


def test_the_gradient_study_takes_a_case(example):
    assert example("gradient_study.py", "rbts")["system"].name == "rbts"


def test_what_a_notebook_shows(rbts_peak):
    result = tr.evaluate(rbts_peak)
    eens = f"{rbts_peak().eens.item():.6g}"
    assert "<table" in result._repr_html_()
    assert eens in result._repr_html_()
    assert f"eens={eens}" in repr(rbts_peak())
    assert "6 buses" in repr(rbts_peak.system)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
