"""RTS-79 end to end: simulate 30 years at changed rates, infer them, and carry them forward.

python -m experiments.infer_rts79
"""

from dataclasses import replace

import torch

import torchrel as tr
from experiments.common import RESULTS
from torchrel.studies.unknowns import parse_unknowns

# The 400 MW and 350 MW units, and a 197 MW one.
MULTIPLES = {
    "G22:failure_rate": 2.5,
    "G22:mttr": 1.0,
    "G32:failure_rate": 1.0,
    "G12:failure_rate": 0.5,
}


def main() -> None:
    system = tr.load_case("rts79")
    unknowns = parse_unknowns(system, MULTIPLES)
    truth = unknowns.log_nominal + torch.tensor(list(MULTIPLES.values())).double().log()
    failure_rate, repair_rate = unknowns.rates(truth)
    changed = replace(system, failure_rate=failure_rate, repair_rate=repair_rate)
    written = tr.simulate(changed, years=30, log=True, component_log=True)
    outages = written.tables["component_log"]
    model = tr.compile(system)

    for title, component_log in (
        ("Interruptions alone", None),
        ("With a log of G22", outages[outages["component"] == "G22"]),
    ):
        result = tr.infer(
            model,
            interruptions=written.tables["interruptions"],
            component_log=component_log,
            start=written.settings["log_start"],
            end=written.settings["log_end"],
            unknown=list(MULTIPLES),
        )
        table = result.tables["parameters"].assign(truth=truth.exp().numpy())
        shown = ["component", "parameter", "truth", "q05", "q50", "q95", "width_ratio", "r_hat"]
        print(f"\n{title}\n{table[[*shown, 'ess']].round(3).to_string(index=False)}")
        print(*result.notes, result.shortfall or "", sep="\n", flush=True)
    result.plot().savefig(RESULTS / "infer_rts79.png")

    summary = tr.uncertainty(model, prior=result, method="exact").tables["summary"]
    print(summary[summary["bus"].isna()].to_string(index=False))
    print(f"True EENS: {float(model(failure_rate=failure_rate, repair_rate=repair_rate).eens):.0f}")


if __name__ == "__main__":
    main()
