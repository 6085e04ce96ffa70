"""Time and peak memory against size, samples, years and workers. Each run is its own process.

python -m experiments.bench_scale [sizes] [growth] [workers]
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import torch

import torchrel as tr
from experiments.common import pglib


def measure(verb: str, case: str, options: dict) -> tuple[float, float, float, str]:
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    tr.simulate(tr.load_case("rbts"), years=2)
    tr.compile(tr.load_case("rts79"), max_samples=1000)  # loads the compiled kernels
    system = pglib(case) if case.startswith("case") else tr.load_case(case)
    wall, cpu = time.perf_counter(), time.process_time()
    found = getattr(tr, verb)(system, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    eens = (tr.evaluate(found) if verb == "compile" else found).tables["indices"].iloc[2]
    outcome = f"EENS {eens['value']:.5g} ± {eens['std_error'] / eens['value']:.2%}"
    if verb == "compile":
        listed = found._estimate.listed
        table = sum(x.numel() * x.element_size() for x in listed.buffers()) / 1e9
        outcome += f", {listed.samples:,} states, table {table:.2f} GB"
    return wall, cpu, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, outcome


def run(verb: str, case: str, **options: object) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        wall, cpu, gigabytes, outcome = pool.submit(measure, verb, case, options).result()
    print(
        f"{verb} {case} {options}: {wall:.1f} s, {cpu:.1f} CPU s, {gigabytes:.2f} GB; {outcome}",
        flush=True,
    )
    return wall


if __name__ == "__main__":
    parts = sys.argv[1:] or ["sizes", "growth", "workers"]
    if "sizes" in parts:
        for name in ("case118_ieee", "case500_goc", "case2000_goc", "case10000_goc"):
            run("compile", name, precision=0.02, workers=1)
    if "growth" in parts:
        for samples in (32_768, 327_680):
            run("compile", "rts79", precision=1e-6, max_samples=samples, workers=1)
        for years in (1_000, 10_000):
            run("simulate", "rts79", years=years, workers=1)
    if "workers" in parts:
        for verb, options in (
            ("compile", {"precision": 1e-6, "max_samples": 600_000}),
            ("simulate", {"years": 20_000}),
        ):
            one, two = (run(verb, "rts79", workers=workers, **options) for workers in (1, 2))
            print(f"{verb}: 2 workers are {one / two:.2f}× one (target 1.6×)")
