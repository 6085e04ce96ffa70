"""Zhao, Fan, Wang and Xie (2015): Tables I-III beside ours, and Figures 1-9, all at peak load.

python -m experiments.uncertainty_zhao_2015 [DRAWS [RERUNS]]
"""

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import torchrel as tr
from experiments.common import RESULTS
from torchrel.base.figures import draw
from torchrel.base.readable import estimate
from torchrel.studies.uncertainty.draws import draw_factors
from torchrel.studies.uncertainty.plots import AXIS_LABELS, METHOD_STYLES, draw_densities
from torchrel.studies.uncertainty.propagation import MODELLED, stacked
from torchrel.studies.uncertainty.taylor import expand

MODELS = Path(__file__).parent.parent / "models"
METHODS = tuple(METHOD_STYLES)

# Mean and standard deviation by the paper's linear, quadratic and Monte Carlo methods.
PAPER_METHODS = ("linear", "quadratic", "exact")
PAPER = {
    ("I", "triangular"): {
        "lolp": [(0.0089, 0.0020), (0.0099, 0.0017), (0.0098, 0.0019)],
        "eens": [(960.7, 242.6), (1070.2, 201.6), (1051.2, 228.7)],
        "lolf": [(4.0381, 0.5396), (4.1846, 0.5125), (4.1537, 0.5292)],
    },
    ("II", "uniform"): {
        "lolp": [(0.0080, 0.0029), (0.0101, 0.0022), (0.0096, 0.0026)],
        "eens": [(861.2, 357.8), (1090.6, 264.7), (1043.1, 319.9)],
        "lolf": [(3.8994, 0.7713), (4.2033, 0.7120), (4.1457, 0.7546)],
    },
    ("III", "normal"): {
        "lolp": [(0.0090, 0.0021), (0.0098, 0.0039), (0.0096, 0.0018)],
        "eens": [(965.9, 257.5), (1074.7, 487.5), (1052.6, 229.0)],
        "lolf": [(4.0458, 0.5494), (4.2070, 0.7204), (4.1720, 0.5175)],
    },
}
DENSITY_FIGURES = {
    4: ("rbts", "triangular"),
    5: ("rbts", "uniform"),
    6: ("rbts", "normal"),
    7: ("rbts", "narrow"),
    8: ("rts79", "triangular"),
    9: ("rts79", "uniform"),
}


def priors(name):
    return [tr.read_model_file(MODELS / f"priors-{name}.toml")]


def system_rows(table):
    return table[table["bus"].isna()]


def comparison(result, paper):
    summary, rows = system_rows(result.tables["summary"]).set_index(["index", "method"]), []
    for index in ("lolp", "eens", "lolf"):
        published = dict(zip(PAPER_METHODS, paper[index], strict=True)) if paper else {}
        for method in METHODS:
            found, row = summary.loc[index, method], {"index": index, "method": method}
            for column, theirs in zip(("mean", "std"), published.get(method, "––"), strict=True):
                row[column] = estimate(found[column], found[f"{column}_std_error"])
                row |= {f"paper's {column}": theirs} if paper else {}
            rows.append(row)
    return pd.DataFrame(rows).to_string(index=False)


def paint_scaling(model, figure):
    """Figures 1-3: every failure rate and repair time multiplied by k."""

    def indices(rates):
        return stacked(model._indices(*rates.chunk(2, dim=-1)))[:, 0]

    failure, repair = model.system.failure_rate, model.system.repair_rate
    k = torch.linspace(0.75, 1.25, 21, dtype=torch.float64)[:, None]
    points = torch.cat([failure * k, repair / k], dim=1)
    series = expand(indices, torch.cat([failure, repair]), order=2)
    figure.set_size_inches(11, 3.6)
    panels = dict(zip(("lolp", "eens", "lolf"), figure.subplots(1, 3), strict=True))
    for number, (index, axes) in enumerate(panels.items(), start=1):
        for method, style in METHOD_STYLES.items():
            values = indices(points) if method == "exact" else series.at(method, points)
            axes.plot(k, values[:, MODELLED.index(index)].detach(), label=method, **style)
        axes.set(xlabel="k", ylabel=AXIS_LABELS[index], title=f"Figure {number}")
    panels["lolp"].legend()


def paint_densities(results, figure):
    """Figures 4-9."""
    figure.set_size_inches(13, 8)
    pairs = figure.subplots(3, 4).reshape(-1, 2)
    for pair, (number, key) in zip(pairs, DENSITY_FIGURES.items(), strict=True):
        densities = system_rows(results[key].tables["densities"])
        for axes, index in zip(pair, ("eens", "lolf"), strict=True):
            draw_densities(axes, densities[densities["index"] == index])
            axes.set(xlabel=AXIS_LABELS[index], yticks=[])
            axes.set_title(f"Figure {number}: {', '.join(key)}")
    figure.legend(*pairs[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def two_phase(model, reruns):
    """The paper's baseline: draw the rates, then evaluate the system afresh, LPs and all.

    Like the paper's, each rerun enumerates states only up to an order.
    """
    prior = tr.prior_model(model, models=priors("triangular"))
    rates = prior.rates(draw_factors(prior, reruns, "plain", np.random.default_rng(0)))
    start, rerun = time.process_time(), []
    for failure, repair in zip(rates["failure_rate"], rates["repair_rate"], strict=True):
        system = replace(model.system, failure_rate=failure, repair_rate=repair)
        rerun.append(stacked(tr.compile(system, load="peak", method="enumeration", order=5)())[0])
    middle = time.process_time()
    exact = stacked(model(**rates))[:, 0]
    seconds = middle - start, time.process_time() - middle
    values = torch.stack(rerun)
    print(f"\nTwo-phase rerun on RBTS, triangular prior, {reruns} plain draws")
    table = {
        "index": MODELLED,
        "mean": map(estimate, values.mean(0).tolist(), (values.std(0) / reruns**0.5).tolist()),
        "exact mean, same draws": exact.mean(0),
        "std": values.std(0),
        "exact std, same draws": exact.std(0),
        "largest relative difference": (values / exact - 1).abs().amax(0),
    }
    print(pd.DataFrame(table).to_string(index=False))
    print(f"CPU time of the reruns over that of the exact draws: {seconds[0] / seconds[1]:.0f}")


def scatter_of_linear_std(model, draws, samples=1000):
    """Under the normal prior, 1 / MTTR has no finite variance. So what std does a sample show?

    Only the two gradients come from torchrel. The failure rates' part is taken exactly.
    """
    rates = [
        rate.clone().requires_grad_()
        for rate in (model.system.failure_rate, model.system.repair_rate)
    ]
    slopes = torch.autograd.grad(model(*rates).eens, rates)
    of_failure, of_repair = (
        (slope * rate).detach().numpy() for slope, rate in zip(slopes, rates, strict=True)
    )
    rng, found = np.random.default_rng(0), []
    for _ in range(samples):
        times = rng.normal(1, 0.2, (draws, len(of_repair)))
        repairs = 1 / times[(times > 0).all(axis=1)] @ of_repair
        found.append(np.hypot(repairs.std(), 0.2 * np.linalg.norm(of_failure)))
    low, median, high = np.quantile(found, [0.05, 0.5, 0.95])
    print(
        f"\nNormal prior, std of linear EENS in {samples:,} samples of {draws:,} draws: median "
        f"{median:.1f}, 90% from {low:.1f} to {high:.1f}, largest {max(found):.0f}; "
        f"{np.mean(np.array(found) >= 257.5):.1%} reach the paper's 257.5"
    )


def main(draws=20_000, reruns=200):
    models = {name: tr.compile(tr.load_case(name), load="peak") for name in ("rbts", "rts79")}
    results = {}
    for case, prior in [*DENSITY_FIGURES.values(), ("rbts", "hierarchical")]:
        count = draws if case == "rbts" else min(draws, 2000)
        result = tr.uncertainty(
            models[case], models=priors(prior), method=METHODS, draws=count, bus=[]
        )
        results[case, prior] = result
        number, paper = next(
            ((key[0], rows) for key, rows in PAPER.items() if (case, prior) == ("rbts", key[1])),
            (None, None),
        )
        print(f"\n{f'Table {number}: ' if number else ''}{case}, {prior} prior, {count:,} draws")
        print(comparison(result, paper), flush=True)
    for count in (2000, draws):
        scatter_of_linear_std(models["rbts"], count)
    with torch.no_grad():
        two_phase(models["rbts"], reruns)
    for name, painter in (
        ("zhao-2015-figures-1-3.png", partial(paint_scaling, models["rbts"])),
        ("zhao-2015-figures-4-9.png", partial(paint_densities, results)),
    ):
        draw(painter).savefig(RESULTS / name)
        print(f"Wrote {RESULTS / name}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
