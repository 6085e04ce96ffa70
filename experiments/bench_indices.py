"""What the estimator and the compiled model save, on one thread."""

import numpy as np
import torch

import torchrel as tr
from experiments.common import WarmHighs, cpu_seconds, natural_states
from torchrel.shedding.engine import Engine


def plain_monte_carlo(system: tr.System, annual: bool) -> tuple[float, float, float]:
    """CPU seconds a sample on the warm loop, and the relative variances of LOLP and EENS.

    The variances take millions of samples to know, so those are solved by the kernel.
    """
    factors = system.profile.load_factor[:, 0].numpy() if annual else np.ones(1)
    scale = np.random.default_rng(0).choice(factors, 500_000)
    engine, loop = Engine(system), WarmHighs(system)
    shed = np.concatenate(
        [
            engine.solve(natural_states(system, len(scale), seed), scale).shed.sum(axis=1)
            for seed in range(8)
        ]
    )
    down = natural_states(system, 10_000)
    seconds = cpu_seconds(lambda: list(map(loop.shed, down, scale))) / len(down)
    return seconds, *(x.var() / x.mean() ** 2 for x in (shed > 1e-6, shed))


def show(what: str, ratio: float, target: str, detail: str) -> None:
    print(f"{what}: {ratio:,.{0 if ratio > 50 else 2}f}× (target {target}); {detail}", flush=True)


def main() -> None:
    torch.set_num_threads(1)
    rts = tr.load_case("rts79")
    congested, models = rts.scaled(rating=0.8), []
    tr.compile(rts, workers=1)  # loads the compiled kernel

    per_sample, _, variance = plain_monte_carlo(congested, annual=True)
    for precision in (0.005, 0.001):
        seconds = cpu_seconds(
            lambda p=precision: models.append(tr.compile(congested, workers=1, precision=p))
        )
        indices = models[-1]()
        ours, theirs = (
            (indices.eens / indices.std_error.eens).item() ** 2 / seconds,
            1 / (variance * per_sample),
        )
        detail = f"{ours:,.0f} against {theirs:.2f} a second, compile {seconds:.1f} s"
        show(
            f"(EENS / error)² per second at precision {precision}", ours / theirs, "5,000×", detail
        )

    model = tr.compile(rts, load="peak", workers=1)
    per_sample, *variances = plain_monte_carlo(rts, annual=False)
    theirs = per_sample * max(variances) / 0.005**2
    rates = [(x * 1.1).requires_grad_() for x in (rts.failure_rate, rts.repair_rate)]
    with torch.no_grad():
        alone = cpu_seconds(lambda: model(*rates).eens, 50)
        with_errors = cpu_seconds(lambda: model(*rates).std_error.eens, 50)
    detail = (
        f"{alone * 1e3:.1f} ms against {theirs:.0f} s; {theirs / with_errors:,.0f}× with errors"
    )
    show("Indices at new rates", theirs / alone, "5,000×", detail)
    both = cpu_seconds(lambda: torch.autograd.grad(model(*rates).eens, rates), 50)
    show(
        "An index with its 140 rate derivatives", both / alone, "at most 3×", f"{both * 1e3:.1f} ms"
    )

    for load, compiled in (("peak", model), ("annual", tr.compile(rts, workers=1))):
        limits = {
            name: (getattr(rts, name) * 1.01).requires_grad_()
            for name in ("capacity", "rating", "peak_load")
        }
        with torch.no_grad():
            once = cpu_seconds(lambda m=compiled: m(capacity=rts.capacity * 1.01).eens, 3)
        every = cpu_seconds(
            lambda m=compiled, x=limits: torch.autograd.grad(
                m(*rates, **x).eens, [*rates, *x.values()]
            ),
            3,
        )
        show(f"All 234 derivatives of EENS, {load}", every / once, "at most 3×", f"{every:.2f} s")


if __name__ == "__main__":
    main()
