"""Bias, variance and cost of gradient estimators, against the exact RBTS values at peak.

The gradient is that of EENS in the logarithms of the 20 failure rates. Each estimator is run in
independent batches. Sizes are relative to the length of the exact gradient.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import Tensor

import torchrel as tr
from experiments.common import RESULTS, cpu_seconds

RBTS = tr.load_case("rbts")
BATCH, BATCHES = 1000, 128
Estimator = Callable[[int], Tensor]


def energy(down: Tensor) -> Tensor:
    return 8760 * tr.shed_load(RBTS, down, workers=1).sum(dim=-1)


def chance_down(log_change: float | Tensor = 0.0) -> Tensor:
    return torch.sigmoid((RBTS.failure_rate / RBTS.repair_rate).log() + log_change)


def uniforms(seed: int) -> Tensor:
    return torch.from_numpy(np.random.default_rng(seed).random((BATCH, 20)))


def score_function(seed: int) -> Tensor:
    down = uniforms(seed) < chance_down()
    cost = energy(down)
    return (cost - cost.mean()) @ (down.double() - chance_down()) / (BATCH - 1)


def finite_difference(step: float, seed: int) -> Tensor:
    """Central, on common random numbers."""
    steps = step * torch.eye(20, dtype=torch.float64)[:, None, :]
    more, less = (energy(uniforms(seed) < chance_down(x)).mean(dim=-1) for x in (steps, -steps))
    return (more - less) / (2 * step)


def concrete(temperature: float, straight_through: bool, seed: int) -> Tensor:
    logs = RBTS.failure_rate.log().requires_grad_()
    options = {"temperature": temperature, "straight_through": straight_through, "seed": seed}
    down = tr.relaxed_states(logs.exp(), RBTS.repair_rate, BATCH, **options)
    return torch.autograd.grad(energy(down).mean(), logs)[0]


def of_model(model: torch.nn.Module) -> Tensor:
    return torch.autograd.grad(model().eens, model.log_failure_rate)[0]


def sampled_table(seed: int) -> Tensor:
    options = {"method": "importance", "precision": 0.9, "max_samples": 1024, "workers": 1}
    return of_model(tr.compile(RBTS, load="peak", seed=seed, **options))


def judge(name: str, setting: float, estimator: Estimator, exact: Tensor, batches: int) -> dict:
    start = time.process_time()
    misses = (torch.stack([estimator(seed) for seed in range(batches)]) - exact) / exact.norm()
    seconds = (time.process_time() - start) / batches
    variance = misses.var(dim=0).sum().item()
    row = {"estimator": name, "setting": setting, "ms per 1,000": 1e3 * seconds}
    row["bias"] = max(misses.mean(dim=0).square().sum().item() - variance / batches, 0) ** 0.5
    row["bias error"], row["noise at 1,000"] = (variance / batches) ** 0.5, variance**0.5
    for pooled in (1, 4, 16):
        means = misses.unflatten(0, (-1, pooled)).mean(dim=1)
        row[pooled * BATCH] = means.square().sum(dim=1).mean().sqrt().item()
    return row


def margin_study(model: torch.nn.Module) -> pd.DataFrame:
    """LOLP, and its slope in the load at bus 3: exact, and the scatter of sampled tables."""

    def lolp_and_slope(compiled: torch.nn.Module, temperature: float) -> tuple[float, float]:
        load = RBTS.peak_load.clone().requires_grad_()
        lolp = compiled(peak_load=load * 1.01, temperature=temperature).lolp
        return lolp.item(), torch.autograd.grad(lolp, load)[0][2].item() / 1.01

    options = {"method": "importance", "precision": 0.9, "max_samples": 4096, "workers": 1}
    sampled = [tr.compile(RBTS, load="peak", seed=seed, **options) for seed in range(16)]
    step, rows = model(peak_load=RBTS.peak_load * 1.01).lolp.item(), []
    for temperature in (0.1, 0.3, 1, 3, 10):
        lolp, slope = lolp_and_slope(model, temperature)
        noise = np.std([lolp_and_slope(table, temperature)[1] for table in sampled], ddof=1)
        rows.append((temperature, lolp / step - 1, slope, noise / slope))
    return pd.DataFrame(rows, columns=["temperature", "bias of LOLP", "slope", "noise of slope"])


def draw(table: pd.DataFrame, margins: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 4.2), dpi=90, layout="constrained")
    by_setting, by_size, by_margin = figure.subplots(1, 3)
    sizes = [BATCH, 4 * BATCH, 16 * BATCH]
    for number, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
        colour, best = f"C{number}", rows.loc[rows[sizes[-1]].idxmin()]
        label = name if len(rows) == 1 else f"{name} ({best['setting']:g})"
        by_size.loglog(sizes, best[sizes].astype(float), "o-", color=colour, label=label)
        if len(rows) > 1:
            by_setting.errorbar(
                rows["setting"], rows["bias"], rows["bias error"], fmt="o-", color=colour
            )
            by_setting.plot(rows["setting"], rows["noise at 1,000"], ":", color=colour)
    by_setting.set(xscale="log", xlabel="temperature, or step in log rate", ylabel="relative size")
    by_setting.set(title="Bias (solid), noise at 1,000 samples (dotted)", ylim=(0, None))
    by_size.set(xlabel="samples", title="Whole error, at the best setting")
    by_margin.loglog(
        margins["temperature"], margins["bias of LOLP"].abs(), "ko-", label="bias of relaxed LOLP"
    )
    by_margin.loglog(
        margins["temperature"], margins["noise of slope"], "k:", label="noise of its slope in load"
    )
    by_margin.set(xlabel="temperature (MW)", title="The sigmoid of the margin", ylim=(1e-3, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def main() -> None:
    torch.set_num_threads(1)
    model = tr.compile(RBTS, load="peak", workers=1)
    exact = of_model(model)
    compiling = cpu_seconds(lambda: tr.compile(RBTS, load="peak", workers=1))
    gradient = cpu_seconds(lambda: of_model(model), 9)
    print(f"Exact: {compiling:.2f} s to compile, then {1e3 * gradient:.1f} ms")
    runs: list[tuple[str, float, Estimator, int]] = [
        ("sampled table", np.nan, sampled_table, 32),
        ("score function", np.nan, score_function, BATCHES),
        *(
            ("finite difference", h, partial(finite_difference, h), BATCHES)
            for h in (0.03, 0.1, 0.3, 1)
        ),
        *(("Concrete", t, partial(concrete, t, False), BATCHES // 2) for t in (0.1, 0.3, 1)),
        *(("straight-through", t, partial(concrete, t, True), BATCHES // 2) for t in (0.1, 0.3, 1)),
    ]
    table = pd.DataFrame(
        [judge(name, setting, run, exact, count) for name, setting, run, count in runs]
    )
    margins = margin_study(model)
    print(table.round(3).to_string(index=False), margins.to_string(index=False), sep="\n\n")
    draw(table, margins).savefig(RESULTS / "gradient-study.png")


if __name__ == "__main__":
    main()
