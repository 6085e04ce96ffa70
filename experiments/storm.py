"""Check `storm` against the exact RBTS chain, a simulation of RTS-79, and observed wind radii.

Run with `python -m experiments.storm [HURDAT2_FILE]`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import torchrel as tr
from experiments.common import RESULTS, WarmHighs
from tests.studies.storm.references import hourly, simulated_states
from torchrel.base.readable import estimate
from torchrel.hazards.track import parse_track
from torchrel.hazards.units import KNOT, NAUTICAL_MILE_KM

EXAMPLE = Path(__file__).parent.parent / "data" / "hurricane"
RUNS, SEEDS = 2000, 40


def rbts():
    options = {"multipliers": pd.read_csv(EXAMPLE / "rbts-multipliers.csv"), "hours": 48}
    exact = tr.storm(tr.load_case("rbts"), cut_sets=2, **options)
    sampled = tr.storm(tr.load_case("rbts"), method="importance", **options)
    bounds = exact.tables["bounds"]
    table = bounds[bounds["bus"].isna()].set_index("hour")[["lower", "upper", "verdict"]]
    table.insert(0, "exact", [f"{value:.7g}" for value in hourly(exact, "lolp")[:, 0]])
    values = (hourly(sampled, "lolp", column)[:, 0] for column in ("value", "std_error"))
    table.insert(1, "sampled", list(map(estimate, *values)))
    print("RBTS, LOLP with lines × 200 in hours 13 to 24", table.loc[[12, 24, 48]], sep="\n")


def rts79():
    system = tr.load_case(EXAMPLE / "coast")
    track = pd.read_csv(EXAMPLE / "fictional-track.csv")
    result = tr.storm(system, track=track, scale_wind=1.2, repair_factor=0.5)
    multiplier = result.tables["components"]["multiplier"].to_numpy().reshape(-1, 70)
    states = simulated_states(system, multiplier, RUNS, 1, np.where(multiplier > 1.5, 0.5, 1))
    highs = WarmHighs(system)
    shed = np.array([[highs.shed(down) for down in run] for run in states.swapaxes(0, 1)])
    table = pd.DataFrame({"lines down": states[..., 32:].sum(axis=2).mean(axis=1).round(1)})
    for index, costs in (("lolp", shed > 1e-6), ("epns", shed)):
        ours = [hourly(result, index, column)[:, 0] for column in ("value", "std_error")]
        theirs = costs.mean(axis=0), costs.std(axis=0) / RUNS**0.5
        table[index], table[f"{index}, simulated"] = ([*map(estimate, *x)] for x in (ours, theirs))
    table.index += 1
    print("\nRTS-79 in the fictional storm, wind × 1.2, repair at half pace")
    print(table.iloc[5::6].to_string())
    energy, total = result.tables["totals"].iloc[1], shed.sum(axis=1)
    print("energy, MWh:", estimate(energy["value"], energy["std_error"]))
    print("simulated:  ", estimate(total.mean(), total.std() / RUNS**0.5))


def coverage():
    """Runs to 2% against one to 0.3%, whose own error is counted."""
    system = tr.load_case(EXAMPLE / "coast")
    track = pd.read_csv(EXAMPLE / "fictional-track.csv")

    def timeline(scale, precision, seed):
        result = tr.storm(system, track=track, scale_wind=scale, precision=precision, seed=seed)
        return result.tables["timeline"]

    rows = []
    for scale in (0.6, 1.0, 1.2):
        long, shares = timeline(scale, 0.003, SEEDS), []
        places = long["bus"].isna(), long["bus"].notna() & ~long["exact"]
        for seed in range(SEEDS):
            short = timeline(scale, 0.02, seed)
            error = np.hypot(short["std_error"], long["std_error"])
            score = (short["value"] - long["value"]).abs() / error
            shares.append([(score[at] < limit).mean() for at in places for limit in (2, 4)])
        shares = pd.DataFrame(shares, columns=["system, 2", "system, 4", "buses, 2", "buses, 4"])
        rows.append({"wind ×": scale, **shares.apply(lambda s: estimate(s.mean(), s.sem()))})
    print(f"\nShare of the timeline within 2 and 4 errors of a long run, over {SEEDS} seeds")
    print(pd.DataFrame(rows).to_string(index=False))


def real_storms(path):
    frame = tr.read_track(path)
    ike = tr.storm(tr.load_case(EXAMPLE / "coast"), track=frame, storm="IKE")
    print(f"\n{ike}")
    for name in ike.plot_names:
        ike.plot(name).savefig(RESULTS / f"ike_{name}.png")
    lines, km = Path(path).read_text().splitlines(), np.arange(5, 900, 2.0)
    rows = []
    for code, fixes in frame.groupby("storm_id"):
        track = parse_track(frame, code)
        for fix, row in enumerate(fixes.index):
            radii = np.array(lines[row - 1].split(",")[8:20], float).reshape(3, 4)
            east = np.outer(km / 111.2, [0, 1 / np.cos(np.radians(track.centre[fix, 0]))])
            places = track.centre[fix] + np.concatenate([east, -east])
            wind = track.at(track.hours[[fix]]).weather(places)[0, :, 0].reshape(2, -1)
            for knots, observed in zip((34, 50, 64), radii, strict=True):
                if (observed > 0).all():
                    modelled = (km * (wind >= knots * KNOT)).max(axis=1).mean()
                    rows.append((knots, modelled / (observed.mean() * NAUTICAL_MILE_KM)))
    ratios = pd.DataFrame(rows, columns=["knots", "ratio"]).groupby("knots")["ratio"]
    print("\nModelled over reported radius of each wind speed")
    print(ratios.describe(percentiles=[0.1, 0.5, 0.9])[["count", "10%", "50%", "90%"]].round(2))


if __name__ == "__main__":
    rbts()
    rts79()
    coverage()
    if sys.argv[1:]:
        real_storms(sys.argv[1])
