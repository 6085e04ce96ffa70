"""Tables 1-4 and 9-11 of Liu (2010) beside ours: RTS-79 at peak, with load and capacity × 1.5.

Liu, "Reliability evaluation of composite power systems including the effects of hurricanes".
All of these tables are for normal weather. The last section adds the weather and common causes.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy import stats

import torchrel as tr

MODELS = Path(__file__).parent.parent / "models"
Sets = set[tuple[str, ...]]


def sets(kinds: str, text: str) -> Sets:
    return {
        tuple(kind + number for kind, number in zip(kinds, members.split(","), strict=False))
        for members in text.split()
    }


LISTS = {
    "Table 1, units": sets(
        "GG",
        """12,13 12,14 13,14 12,22 13,22 14,22 20,22 21,22 12,23 13,23 14,23 20,23 21,23 22,23 22,30
        23,30 22,31 23,31 12,32 13,32 14,32 20,32 21,32 22,32 23,32 30,32 31,32""",
    ),
    "Table 2, branches": sets(
        "LL",
        """5 10 11 1,7 2,7 6,7 4,8 3,9 7,9 12,13 7,14 7,15 3,16 7,16 12,16 15,16 3,17 7,17 12,17
        15,17 16,17 7,18 15,18 17,18 18,20 7,21 18,21 20,21 21,22 7,23 15,23 17,23 18,23 19,23 21,23
        1,27 2,27 6,27 7,27 8,27 9,27 14,27 15,27 16,27 17,27 18,27 21,27 23,27 31,38""",
    ),
    "Table 3, mixed": sets(
        "GL",
        """7,1 8,1 1,7 2,7 3,7 4,7 5,7 6,7 7,7 8,7 12,7 13,7 14,7 32,7 32,25 32,26 1,27 2,27 3,27
        4,27 5,27 6,27 7,27 8,27 12,27 13,27 14,27 32,27 32,29""",
    ),
}
TABLE_4 = [0.0853, 0.1443, 12.264, 35.04, 0.0049]
TABLE_9 = {  # bus: probability, frequency per year, duration in years
    "1": (0.1123, 22.8456, 0.0049),
    "2": (0.1121, 22.7399, 0.0049),
    "3": (0.0923, 18.0322, 0.0051),
    "4": (0.1122, 22.8178, 0.0049),
    "5": (0.1122, 22.8213, 0.0049),
    "6": (0.0339, 5.1403, 0.0066),
    "7": (0.0002, 0.1966, 0.001),
    "8": (0.0998, 19.6637, 0.0051),
    "9": (0.0321, 4.3344, 0.0074),
    "10": (0.1121, 22.7205, 0.0049),
    "13": (0.1122, 22.8087, 0.0049),
    "14": (0.0398, 6.9801, 0.0057),
    "15": (0.091, 17.6535, 0.0052),
    "16": (0.1073, 21.4319, 0.005),
    "18": (0.0908, 17.4674, 0.0052),
    "19": (0.1074, 21.4506, 0.005),
    "20": (0.1072, 21.3369, 0.005),
}
TABLES_10_11 = {  # iterations: probability and its interval, the same of frequency, duration
    50: (0.14, 0.0787, 0.2013, 36.2147, 18.4706, 53.9589, 0.0039),
    250: (0.14, 0.1121, 0.1649, 45.5247, 33.4846, 57.5648, 0.0031),
    500: (0.144, 0.124, 0.164, 33.2134, 26.4266, 40.0002, 0.0043),
    2500: (0.1176, 0.1094, 0.1258, 24.9807, 22.2996, 27.6618, 0.0047),
    5000: (0.1186, 0.1127, 0.1245, 25.364, 23.4432, 27.2848, 0.0047),
}


WHY_LISTS = """
Liu sheds the load of an island that could supply itself, so L11 is a cut set there, and hides our
pairs with L11. L31 L38 and L7 L27 also split the network, but cut off no load. Liu's other sets
miss shedding here by under 1% of the load, which small differences in network data would cover.
L7 and L27 are in series, so L7 L8 is the same outage as L8 L27, which Liu does list."""
WHY_BOUNDS = """
Liu's own lists give Liu's probabilities, so the gap is that of the lists. Liu's frequencies are
0.0014 and 0.0040 per hour times 8,760, which suggests that they were rounded first."""
WHY_BUSES = """
Liu minimises only the total shed, which leaves open where it falls. Most of Liu's buses lose load
in most cut sets, as under `proportional`; buses 9 and 19 are near their values under `priority`.
Our bus 7 has no cut set: its own units can supply it."""
WHY_SIMULATION = """
Liu's probabilities are whole numbers over the iterations, with about the intervals of 0/1 draws.
So an iteration seems to be one state, not a year, and our intervals are much narrower."""


def show(title: str, rows: object, columns: str | None = None) -> None:
    table = pd.DataFrame(rows, columns=columns and columns.split("|"))
    print(f"\n{title}\n{table.to_string(index=False, float_format='{:.5g}'.format)}")


def of_system(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["bus"].isna()].set_index("index")


def first_shedding_load(system: tr.System, members: tuple[str, ...]) -> float:
    """The multiple of the load at which this outage begins to shed."""
    down = torch.tensor([[name in members for name in system.component_ids]])
    low, high = 0.0, 2.0
    for _ in range(20):
        middle = (low + high) / 2
        sheds = tr.shed_load(system, down, load_scale=middle).sum() > 1e-6
        low, high = (low, middle) if sheds else (middle, high)
    return high


def cut_set_lists(system: tr.System, result: tr.Result) -> None:
    ours = set(map(tuple, result.tables["cut_sets"]["components"]))
    counts, differences = [], []
    for (title, theirs), kinds in zip(LISTS.items(), ({"G"}, {"L"}, {"G", "L"}), strict=True):
        own = {members for members in ours if {name[0] for name in members} == kinds}
        counts.append((title, len(theirs), len(own), len(theirs & own)))
        differences += [
            (
                " ".join(members),
                "ours" if members in own else "Liu's",
                first_shedding_load(system, members),
            )
            for members in sorted(theirs ^ own)
        ]
    show("Tables 1-3: minimal cut sets to order 2", counts, "list|Liu|ours|in both")
    show("Where the lists differ", differences, "cut set|only in|sheds from load ×")
    print(WHY_LISTS)


def sums_over(system: tr.System, cut_sets: Sets) -> list[float]:
    """Eqs. 3 to 7, pair by pair."""

    def weights(members: tuple[str, ...]) -> np.ndarray:
        chosen = np.isin(system.component_ids, members)
        failure, repair = system.failure_rate.numpy()[chosen], system.repair_rate.numpy()[chosen]
        return np.prod(failure / (failure + repair)) * np.array([1, repair.sum()])

    upper = sum(map(weights, cut_sets))
    lower = upper - sum(weights(a + b) for a, b in itertools.combinations(cut_sets, 2))
    return [lower[0], upper[0], lower[1], upper[1], (lower + upper)[0] / (lower + upper)[1]]


def bounds_row(result: tr.Result) -> list[float]:
    rows = of_system(result.tables["bounds"])
    limits = rows.loc[["lolp", "lolf"], ["lower", "upper"]].to_numpy().ravel()
    return [*limits, rows.loc["duration", "estimate"] / 8760]


def system_bounds(system: tr.System, result: tr.Result) -> None:
    rows = [
        ("Liu", *TABLE_4),
        ("Liu's lists, our sums", *sums_over(system, set().union(*LISTS.values()))),
        ("ours", *bounds_row(result)),
    ]
    show("Table 4", rows, "|p lower|p upper|f lower|f upper|d (years)")
    print(WHY_BOUNDS)


def bus_indices(system: tr.System) -> None:
    table = pd.DataFrame(TABLE_9, index=["Liu p", "Liu f", "Liu d"]).T
    for policy in ("proportional", "priority"):
        bounds = tr.cutsets(system, shedding=policy).tables["bounds"].dropna(subset="bus")
        estimate = bounds.pivot(index="bus", columns="index", values="estimate")
        estimate["duration"] /= 8760
        table[[f"{policy} p", f"{policy} f", f"{policy} d"]] = estimate[
            ["lolp", "lolf", "duration"]
        ]
    show("Table 9: midpoints of the bounds at each bus", table.rename_axis("bus").reset_index())
    print(WHY_BUSES)


def simulation(system: tr.System) -> None:
    rows, draws = [], []
    for count, theirs in TABLES_10_11.items():
        result = tr.simulate(system, load="peak", years=count, confidence=0.8)
        ours = of_system(result.tables["indices"])
        values = ours.loc[["lolp", "lolf"], ["value", "ci_low", "ci_high"]].to_numpy().ravel()
        rows.append((f"Liu, {count} iterations", *theirs))
        rows.append((f"ours, {count} years", *values, ours.loc["duration", "value"] / 8760))
        p, low, high = theirs[:3]
        binomial = stats.t.ppf(0.9, count - 1) * np.sqrt(p * (1 - p) / count)
        draws.append((count, p * count, (high - low) / 2, binomial))
    show("Tables 10-11, with 80% intervals", rows, "|p|p low|p high|f|f low|f high|d (years)")
    show("Liu's iterations", draws, "iterations|p × iterations|half interval|that of 0/1 draws")
    print(WHY_SIMULATION)


def dependent_failures(system: tr.System) -> None:
    weather, pairs = (
        tr.read_model_file(MODELS / f"{n}.toml") for n in ("weather", "rts79-common-mode")
    )
    rows = []
    for name, models in {"independent": [], "weather": [weather], "both": [weather, pairs]}.items():
        indices = tr.compile(system, load="peak", models=models, precision=0.002)()
        years = tr.simulate(system, load="peak", models=models, years=2000)
        simulated = of_system(years.tables["indices"])
        bounds = of_system(tr.cutsets(system, models=models).tables["bounds"])
        for index in ("lolp", "lolf"):
            model = (getattr(indices, index).item(), getattr(indices.std_error, index).item())
            limits = bounds.loc[index, ["lower", "upper"]]
            rows.append(
                (name, index, *limits, *model, *simulated.loc[index, ["value", "std_error"]])
            )
    title = "Beyond the dissertation: weather, and both weather and common-mode pairs"
    show(title, rows, "failures|index|lower|upper|compiled|±|simulated|± ")


def main() -> None:
    system = tr.load_case("rts79").scaled(load=1.5, capacity=1.5)
    result = tr.cutsets(system)
    cut_set_lists(system, result)
    system_bounds(system, result)
    bus_indices(system)
    simulation(system)
    dependent_failures(system)


if __name__ == "__main__":
    main()
