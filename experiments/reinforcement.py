"""`reinforce` against spending the same budget down the sensitivity ranking, on stressed RTS-79."""

import math
from pathlib import Path

import pandas as pd

import torchrel as tr
from torchrel.studies.reinforce.measures import read_measures
from torchrel.studies.reinforce.search import down_the_ranking

COSTS = Path(__file__).parents[1] / "data" / "rts79-costs-fictional.csv"

if __name__ == "__main__":
    model = tr.compile(tr.load_case("rts79").scaled(load=1.5, capacity=1.5), load="peak")
    costs = pd.read_csv(COSTS)
    measures = read_measures(model, costs)
    table = tr.sensitivity(
        model, parameter=list(costs["parameter"].unique()), bus=[], temperature=0
    )
    slopes = (
        table.tables["sensitivities"].query("index == 'eens'").set_index(["component", "parameter"])
    )
    benefit = slopes["value"][[v[:2] for v in measures.variables]].to_numpy() * measures.reach
    print(f"Before: EENS {model().eens.item():,.0f} MWh per year")
    for budget in (10, 30, 100):
        ours = (
            tr.reinforce(model, budget=budget, costs=costs)
            .tables["gain"]
            .set_index("index")
            .loc["eens"]
        )
        ranked = measures.system_after(model, down_the_ranking(benefit, measures.cost, budget))
        # The seed of reinforce's own fresh compile, so that equal plans get equal figures.
        theirs = tr.compile(ranked, load="peak", seed=1)()
        value, error = theirs.eens.item(), theirs.std_error.eens.item()
        lead = (value - ours["after"]) / math.hypot(error, ours["after_std_error"])
        print(
            f"Budget {budget:3}: reinforce {ours['after']:,.0f} ± {ours['after_std_error']:,.0f}, "
            f"ranking {value:,.0f} ± {error:,.0f} ({lead:+.1f} errors in favour of reinforce)"
        )
