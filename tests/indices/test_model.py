import copy
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import torchrel as tr
from tests.brute_force import brute_force, stacked
from tests.systems import floats, make_system, random_system
from torchrel.indices import estimate

SYSTEM = random_system(4, round_numbers=True, factors=[0.6, 1.0, 0.8])
KINDS = {
    "product": {},
    "convolution": {"network": False},
    "importance": {"method": "importance", "precision": 0.1, "max_samples": 2048},
    "truncated": {"method": "enumeration", "order": 2},
}
STORED = Path(__file__).parent / "format-1"


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    return tr.compile(SYSTEM, **KINDS[request.param])


def all_totals(model):
    scale = model()._totals[:, :1].detach()
    return lambda failure, repair: (model(failure, repair)._totals / scale)[..., :2].flatten(-2)


def test_first_and_second_derivatives(model):
    rates = [x.clone().requires_grad_() for x in (SYSTEM.failure_rate, SYSTEM.repair_rate)]
    assert torch.autograd.gradcheck(all_totals(model), rates, atol=1e-8)
    assert torch.autograd.gradgradcheck(all_totals(model), rates, atol=1e-8, fast_mode=True)


def test_a_third_derivative_matches_its_closed_form():
    model = tr.compile(make_system([10], [(0, 20)]))
    derivative = lambda rate: model(failure_rate=rate[None]).lolp  # noqa: E731
    for _ in range(3):
        derivative = torch.func.grad(derivative)
    assert derivative(floats(4.0)).item() == pytest.approx(6 * 96 / 100**4)


def test_batches_match_single_calls_also_in_passes_and_under_vmap(model, monkeypatch):
    factors = floats(np.random.default_rng(0).uniform(0.8, 1.2, (2, 3, 8)))
    failure, repair = SYSTEM.failure_rate * factors, SYSTEM.repair_rate * factors[0]
    whole = model(failure, repair)
    assert whole.bus.lolf.shape == whole.std_error.bus.lolf.shape == (2, 3, 4)
    single = model(failure[1, 2], repair[2])
    torch.testing.assert_close(whole.bus.lolf[1, 2], single.bus.lolf)
    torch.testing.assert_close(whole.std_error.eens[1, 2], single.std_error.eens)
    torch.testing.assert_close(
        torch.vmap(lambda f, r: model(f, r).lolf)(failure[1], repair), whole.lolf[1]
    )
    monkeypatch.setattr(estimate, "_FOOTPRINT_PER_PASS", 1)
    torch.testing.assert_close(model(failure, repair).bus.lolf, whole.bus.lolf)


# Forward mode loads torch's own scripted decompositions, which it has deprecated.
@pytest.mark.filterwarnings("ignore:.*torch.jit.script.*")
def test_forward_mode_and_functional_call(model):
    def eens(rates):
        return torch.func.functional_call(model, {"log_failure_rate": rates}).eens

    at = SYSTEM.failure_rate.log()
    torch.testing.assert_close(torch.func.jacfwd(eens)(at), torch.func.grad(eens)(at))


def test_an_optimiser_moves_the_parameters_and_studies_follow():
    model = tr.compile(SYSTEM)
    assert [name for name, _ in model.named_parameters()] == ["log_failure_rate", "log_repair_rate"]
    goal, optimiser = model().eens.item() * 0.95, torch.optim.SGD(model.parameters(), lr=0.1)
    for _ in range(200):
        optimiser.zero_grad()
        ((model().eens / goal).log() ** 2).backward()
        optimiser.step()
    assert model().eens.item() == pytest.approx(goal, rel=1e-3)
    table = tr.evaluate(model, shedding="proportional").tables["indices"]
    assert table["value"][2] == pytest.approx(model().eens.item())


def test_it_follows_to(model):
    on_meta = copy.deepcopy(model).to("meta")()
    assert on_meta.bus.eens.device.type == "meta"
    single = pickle.loads(pickle.dumps(model)).to(torch.float32)
    assert single().eens.dtype == single(capacity=SYSTEM.capacity).eens.dtype == torch.float32
    assert single().eens.item() == pytest.approx(model().eens.item(), rel=1e-4)


def test_rates_of_exactly_zero_keep_their_derivatives():
    model = tr.compile(SYSTEM, method="enumeration", order=7)
    zeros = SYSTEM.failure_rate * floats([0, 0, 1, 1, 0, 1, 1, 1])
    listed, exact = (lambda rates, m=m: m(rates).lolf for m in (model, tr.compile(SYSTEM)))
    assert listed(zeros).item() == pytest.approx(
        brute_force(replace(SYSTEM, failure_rate=zeros))["lolf"][0]
    )
    for derive in (torch.autograd.functional.jacobian, torch.autograd.functional.hessian):
        torch.testing.assert_close(derive(listed, zeros), derive(exact, zeros))


def test_reweighting_agrees_near_and_warns_far():
    system = replace(SYSTEM, failure_rate=SYSTEM.failure_rate / 30).scaled(capacity=2, rating=3)
    model = tr.compile(system, method="monte-carlo", precision=0.2)
    near = system.failure_rate * 1.5
    indices, expected = model(near), brute_force(replace(system, failure_rate=near))
    assert abs(indices.eens - expected["eens"][0]) < 3 * indices.std_error.eens
    with pytest.warns(tr.AccuracyWarning, match="beyond what the compiled states support"):
        model(system.failure_rate * 300)


def test_a_component_that_never_failed_cannot_be_made_to_without_a_warning():
    system = replace(SYSTEM, failure_rate=SYSTEM.failure_rate * floats([1] * 7 + [0]))
    torch.testing.assert_close(
        tr.compile(system)(SYSTEM.failure_rate).eens, tr.compile(SYSTEM)().eens
    )
    with pytest.warns(tr.AccuracyWarning):
        tr.compile(system, **KINDS["importance"])(SYSTEM.failure_rate)


def test_errors_belong_to_the_rates_of_the_call():
    model, rates = tr.compile(SYSTEM, **KINDS["importance"]), SYSTEM.failure_rate.clone()
    indices = model(rates)
    rates *= 2
    assert indices.std_error.eens.item() == pytest.approx(model().std_error.eens.item())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"failure_rate": torch.ones(3)}, "needs 8 values"),
        ({"failure_rate": -SYSTEM.failure_rate}, "failure_rate of G1"),
        ({"repair_rate": torch.zeros(8)}, "above 0"),
        ({"failure_rate": torch.ones(2, 8), "repair_rate": torch.ones(3, 8)}, "broadcast"),
        ({"temperature": -1}, "temperature"),
        ({"parameters": {"weather:normal_hours": 1}}, "unknown parameter"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(tr.InputError, match=message):
        tr.compile(SYSTEM)(**arguments)


def test_a_saved_model_comes_back_whole(model, tmp_path):
    model = copy.deepcopy(model)
    model.log_failure_rate.data += 0.1
    model.save(tmp_path / "model.torchrel")
    loaded = tr.load_compiled(tmp_path / "model.torchrel")
    assert [path.name for path in tmp_path.iterdir()] == ["model.torchrel"]
    assert loaded._settings == model._settings
    assert tr.evaluate(loaded).tables["indices"].equals(tr.evaluate(model).tables["indices"])
    relaxed = {"rating": SYSTEM.rating * 0.9, "temperature": 1.0}
    assert torch.equal(loaded(**relaxed).bus.lolf, model(**relaxed).bus.lolf)


def test_a_failed_save_keeps_the_file_that_was_there(tmp_path, monkeypatch):
    path = tmp_path / "model.torchrel"
    path.write_text("earlier")

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tr.compile(SYSTEM).save(path)
    assert [item.read_text() for item in tmp_path.iterdir()] == ["earlier"]


def test_loading_unpickles_nothing_and_refuses_a_later_format(tmp_path):
    path, marker = tmp_path / "model.torchrel", tmp_path / "ran"

    class Touch:
        def __reduce__(self):
            return marker.touch, ()

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("torchrel.json", json.dumps({"format": 1, "covered": {"npy": "0.npy"}}))
        with archive.open("0.npy", "w") as member:
            np.save(member, np.array([Touch()]), allow_pickle=True)
    with pytest.raises(tr.InputError, match="not a saved torchrel model"):
        tr.load_compiled(path)
    assert not marker.exists()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("torchrel.json", json.dumps({"format": 2}))
    with pytest.raises(tr.InputError, match="has format 2"):
        tr.load_compiled(path)


@pytest.mark.parametrize("kind", [*KINDS, "dependent", "hourly"])
def test_models_stored_in_format_1_still_open(kind):
    """These files are never written again: they stand for what users have kept."""
    model = tr.load_compiled(STORED / f"{kind}.torchrel")
    indices = model()
    expected = json.loads((STORED / "expected.json").read_text())[kind]
    for name in ("lolp", "lolf", "eens"):
        np.testing.assert_allclose(stacked(indices, name), expected[name], rtol=1e-9)
    assert indices.std_error.eens.item() == pytest.approx(expected["error"])
    # New ratings draw a sample's states again, and must get the same ones.
    assert model(rating=0.9 * model.system.rating).eens.item() == pytest.approx(expected["derated"])


def test_trained_rates_survive_any_number_of_compiles():
    model = tr.compile(SYSTEM)
    model.log_failure_rate.data += 0.5
    again = tr.compile(tr.compile(model, seed=1), seed=2)
    assert again().eens.item() == pytest.approx(model().eens.item())
    direct = tr.compile(replace(SYSTEM, failure_rate=model.log_failure_rate.exp()))
    assert direct().eens.item() == pytest.approx(model().eens.item())


def test_a_loss_that_never_ends_has_no_frequency_and_an_endless_duration():
    indices = tr.compile(tr.load_case("rbts"), load="peak", scale_load=1.5, network=False)()
    assert indices.lolp.item() == pytest.approx(1)
    assert (indices.lolf, indices.duration, indices.std_error.duration) == (0, torch.inf, 0)


def test_the_bound_of_an_enumeration_follows_the_load_given():
    load = 30 * SYSTEM.peak_load
    truncated = tr.compile(SYSTEM, **KINDS["truncated"])
    indices, whole = truncated(peak_load=load), tr.compile(truncated, method="auto")(peak_load=load)
    assert 0.5 < (whole.eens - indices.eens) / indices.std_error.eens <= 1
    with pytest.raises(tr.InputError, match="derivatives depend on"):
        tr.sensitivity(truncated)


def test_parameters_spoilt_by_weight_decay_are_refused(tmp_path):
    model = tr.compile(make_system([50], [(0, 40), (0, 20)], failure_rate=[5, 0]))
    optimiser = torch.optim.Adam(model.parameters(), weight_decay=1e-4)
    model().eens.backward()
    optimiser.step()
    assert model.log_failure_rate.isnan().tolist() == [False, True]
    path = tmp_path / "model.torchrel"
    for use in (
        model,
        lambda: tr.evaluate(model),
        lambda: tr.simulate(model),
        lambda: model.save(path),
    ):
        with pytest.raises(tr.InputError, match=r"failure_rate of G2 .* not nan.*weight decay"):
            use()
    assert not path.exists()


def test_parameters_are_checked_under_transforms():
    model = tr.compile(make_system([50], [(0, 40), (0, 20)]))

    def eens(logs):
        return torch.func.functional_call(model, {"log_repair_rate": logs}).eens

    logs = floats([[4, 5], [4, np.inf]])
    assert torch.func.vmap(eens)(logs[:1]).item() == pytest.approx(eens(logs[0]).item())
    with pytest.raises(tr.InputError, match=r"repair_rate of G2 .* not inf"):
        torch.func.grad(eens)(logs[1])
    with pytest.raises(tr.InputError, match=r"repair_rate .* not inf"):
        torch.func.vmap(eens)(logs)
