"""RBTS at peak under weather and common causes: the model, reference values and simulation.

LOLF is also worked out a second way, from the transition matrix of the weather and all nine lines.
That gives both the model's formula and the true rate of crossings, to which simulation converges.
"""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch
from scipy import stats

import torchrel as tr
from torchrel.base.readable import estimate
from torchrel.outages import joint_law
from torchrel.outages.weather import Weather
from torchrel.states.enumeration import bit_patterns

MODELS = Path(__file__).parent.parent / "models"
YEARS, SEEDS = 20_000, 200
REFERENCE = {
    ("rbts-common-mode",): {"lolp": 0.01010946, "eens": 1125.4471},
    ("weather",): {"lolp": 0.009862072, "eens": 1072.7995, "lolf": 4.35},
    ("weather", "rbts-common-mode"): {},
}


def comparison(system: tr.System) -> pd.DataFrame:
    rows = []
    for names, reference in REFERENCE.items():
        models = [tr.read_model_file(MODELS / f"{name}.toml") for name in names]
        exact = tr.evaluate(system, load="peak", models=models).tables
        simulated = tr.simulate(system, load="peak", models=models, years=YEARS).tables["indices"]
        ours, simulated = (
            table[table["bus"].isna()].set_index("index") for table in (exact["indices"], simulated)
        )
        label = " + ".join(names)
        for index in ("lolp", "lolf", "eens"):
            years = simulated.loc[index, ["value", "std_error"]]
            rows.append((label, index, ours.loc[index, "value"], reference.get(index), *years))
        for cause in exact["causes"].itertuples() if "causes" in exact else ():
            rows.append((label, f"P({cause.id} | loss)", cause.posterior))
    return pd.DataFrame(rows, columns=["models", "index", "model", "reference", "simulated", "±"])


def frequencies_by_matrix(system: tr.System) -> tuple[float, float]:
    """With `models/weather.toml`: LOLF as the net flow of failures, and as true crossings."""
    units, count = len(system.generator_ids), len(system.component_ids)
    number = np.arange(1 << count)
    down = (number[:, None] >> np.arange(count) & 1).astype(bool)
    lost = (tr.shed_load(system, torch.from_numpy(down)).sum(dim=1) > 1e-6).numpy()
    repair, failure = system.repair_rate.numpy(), np.tile(system.failure_rate.numpy(), (2, 1))
    failure[:, units:] *= np.array([[0.6 * 202 / 200], [0.4 * 202 / 2]])

    lines = 1 << count - units
    rates, own = np.zeros((2, lines, 2, lines)), np.arange(lines)
    for weather, hours in enumerate((200, 2)):
        rates[weather, own, 1 - weather, own] = 8760 / hours
        for bit in range(count - units):
            rate = np.where(own >> bit & 1, repair[units + bit], failure[weather, units + bit])
            rates[weather, own, weather, own ^ 1 << bit] = rate
    rates = rates.reshape(2 * lines, 2 * lines)
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    of_lines = np.linalg.solve(balance, np.eye(2 * lines)[0]).reshape(2, lines, 1)
    out = (failure[0] / (failure[0] + repair))[:units]
    of_units = np.where(down[: 1 << units, :units], out, 1 - out).prod(axis=1)
    steady = (of_lines * of_units).reshape(2, -1)

    net = crossings = 0.0
    for bit, is_down in enumerate(down.T):
        change = 1.0 * lost[number ^ 1 << bit] - lost
        by_failure, by_repair = (
            failure[:, bit] @ steady * ~is_down,
            repair[bit] * steady.sum(0) * is_down,
        )
        net += by_failure @ change
        crossings += (by_failure + by_repair) @ (change > 0)
    return net, crossings


def history_coverage(system: tr.System) -> pd.DataFrame:
    """Sampled histories against the exact chain, with three units and all lines exposed."""
    exposed, counts = ("G1", "G7", "G9", *system.branch_ids), (1, 3, 5, 7, 8, 9)
    down = torch.from_numpy(bit_patterns(np.arange(1 << len(exposed)), len(exposed)))
    events = torch.stack([down[:, 3:].sum(1) >= count for count in counts], dim=1).double()

    def weights(weather: Weather, seed: int) -> torch.Tensor:
        law = joint_law.JointLaw(system, weather, None, seed)
        rates = system.failure_rate[list(law.coupled)], system.repair_rate[list(law.coupled)]
        return torch.stack(law.weigh(down, *rates, law.parameters)) @ events

    rows = {}
    for repairs in (True, False):
        (weather,) = tr.read_model_file(MODELS / "weather.toml").sections
        weather = weather.model_copy(update={"components": exposed, "repair_in_adverse": repairs})
        exact = weights(weather, 0)[:, 0]
        with patch.multiple(joint_law, _LARGEST_CHAIN=0, _LARGEST_WHOLE_SYSTEM=0):
            found = torch.stack([weights(weather, seed) for seed in range(SEEDS)])
        count = found.shape[2]
        half = stats.t.ppf(0.975, count - 1) * found.std(2) / count**0.5
        covered = ((found.mean(2) - exact).abs() < half).double().mean(0).tolist()
        for name, shares in zip(("probability", "frequency"), covered, strict=True):
            cells = [estimate(share, (share * (1 - share) / SEEDS) ** 0.5) for share in shares]
            rows[f"{name}, repairs {'go on' if repairs else 'halt'}"] = cells
    return pd.DataFrame(rows, index=counts).T


def main() -> None:
    system = tr.load_case("rbts")
    print(comparison(system).to_string(index=False, float_format="{:.8g}".format, na_rep=""))
    net, crossings = frequencies_by_matrix(system)
    print(f"\nLOLF with weather, by the matrix: formula {net:.7g}, true crossings {crossings:.7g}")
    print("\nSampled histories: 95% intervals that cover, for at least so many lines down")
    print(history_coverage(system).to_string())


if __name__ == "__main__":
    main()
