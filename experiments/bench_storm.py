"""A 72-hour RTS-79 timeline to 2% at its peak, against hourly plain Monte Carlo on warm HiGHS.

Run with `python -m experiments.bench_storm`. The baseline draws, in every hour, as many states as
the peak hour needs for 2% on LOLP and on expected shedding. Its time is scaled up from a few
hundred states an hour, and counts only the solver. Ours counts the whole call, from the weather to
the gradients and tables; the last column starts from the multipliers, as the baseline does.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import torchrel as tr
from experiments.common import WarmHighs, cpu_seconds
from tests.studies.storm.references import hourly

EXAMPLE = Path(__file__).parent.parent / "data" / "hurricane"
PRECISION, HOURS, TIMED, PILOT = 0.02, 72, 150, 20_000


def baseline(system, result):
    """The states that plain Monte Carlo needs in each hour, and its seconds for all hours."""
    chance = result.tables["components"]["unavailability"].to_numpy().reshape(HOURS, -1)
    random, highs = np.random.default_rng(0), WarmHighs(system)
    needed = 0
    for index in ("lolp", "epns"):
        down = random.random((PILOT, 70)) < chance[hourly(result, index)[:, 0].argmax()]
        shed = tr.shed_load(system, down).sum(dim=1).numpy()
        cost = shed if index == "epns" else shed > 1e-6
        needed = max(needed, int(cost.var() / (PRECISION * cost.mean()) ** 2))
    states = random.random((HOURS, TIMED, 70)) < chance[:, None]
    seconds = cpu_seconds(lambda: [highs.shed(down) for down in states.reshape(-1, 70)])
    return needed, seconds * needed / TIMED


def main():
    system = tr.load_case(EXAMPLE / "coast")
    track = pd.read_csv(EXAMPLE / "fictional-track.csv")
    rows = []
    for scale in (0.6, 0.8, 1.0, 1.2):
        options = {"hours": HOURS, "precision": PRECISION, "workers": 1, "scale_wind": scale}
        run = partial(tr.storm, system, track=track, **options)
        result = run()
        ours = cpu_seconds(run, repeats=3)
        multipliers = torch.tensor(result.tables["components"]["multiplier"].to_numpy())
        given = {"multipliers": multipliers.view(HOURS, -1), "precision": PRECISION, "workers": 1}
        ours_given = cpu_seconds(partial(tr.storm, system, **given), repeats=3)
        needed, theirs = baseline(system, result)
        epns, error = (hourly(result, "epns", column)[:, 0] for column in ("value", "std_error"))
        rows.append(
            {
                "wind ×": scale,
                "peak LOLP": hourly(result, "lolp")[:, 0].max(),
                "our error": error[epns.argmax()] / epns.max(),
                "our states": result.settings["samples"],
                "our s": ours,
                "plain states": needed * HOURS,
                "plain s": theirs,
                "ratio": theirs / ours,
                "ratio, from multipliers": theirs / ours_given,
            }
        )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
