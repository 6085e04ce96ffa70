"""What the page says, section by section."""

import json
from collections.abc import Iterator
from functools import partial
from importlib import resources
from string import Template

import pandas as pd

from torchrel import __version__
from torchrel.base.readable import number
from torchrel.output.report.findings import Findings
from torchrel.output.report.markup import Html, joined, notes, picture, table, tag
from torchrel.output.report.provenance import command_for, fingerprint, library_versions

_MEANINGS = {
    "EENS": "Expected energy not supplied",
    "LOLE": "Expected time with load lost",
    "LOLF": "How often a loss of load begins",
    "LOLP": "Chance that load is being lost",
    "EPNS": "Expected power not supplied",
    "duration": "Mean length of a loss",
}
_LIMITS = {
    "capacity": "Capacity of units",
    "rating": "Ratings of branches",
    "peak_load": "Load at buses",
}
_MOST_COMPONENTS, _MOST_LIMITS = 45, 5
_NO_LOSS = "No loss of load was found, so there is nothing to rank."


def page(findings: Findings, warnings: list[str]) -> str:
    system = findings.model.system
    sections = {
        "indices": ("Headline indices", _indices(findings, warnings)),
        "buses": ("Risk by bus", _buses(findings)),
        "components": ("Critical components", _components(findings)),
        "cut-sets": ("Cut sets", _cut_sets(findings)),
        "sensitivities": ("Sensitivities", _sensitivities(findings)),
        "uncertainty": ("Uncertainty", _uncertainty(findings)),
        "causes": ("Common causes", _causes(findings)),
        "settings": ("Settings", _settings(findings)),
    }
    links, bodies = [], []
    for anchor, (heading, parts) in sections.items():
        if content := joined(parts):
            links.append(tag("a", heading, href=f"#{anchor}"))
            bodies.append(tag("section", tag("h2", heading), content, id=anchor))
    title = f"Reliability of {system.name}"
    size = (
        f"{len(system.bus_ids):,} buses, {len(system.generator_ids):,} generators with "
        f"{float(system.capacity.sum()):,.6g} MW, {len(system.branch_ids):,} branches, and a peak "
        f"load of {float(system.peak_load.clamp(min=0).sum()):,.6g} MW."
    )
    header = tag("header", tag("h1", title), tag("p", size), tag("nav", *links))
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return Template(template).substitute(title=joined([title]), body="\n".join([header, *bodies]))


def _economy(findings: Findings, study: str) -> Html:
    return notes([findings.economies[study]] if study in findings.economies else [], "alert")


def _indices(findings: Findings, warnings: list[str]) -> Iterator[Html]:
    evaluation, settings = findings.evaluation, findings.settings
    if findings.shortfall:
        yield notes([f"Fell short: {findings.shortfall}"], "alert")
    yield _economy(findings, "evaluation")
    yield notes((f"Warning: {text}" for text in warnings), "alert")
    rows = next(iter(evaluation._readable_tables().values())).set_index("index")
    cards = (
        tag(
            "div",
            tag("dt", tag("b", name), " ", meaning),
            tag("dd", tag("strong", rows.at[name, "value"]), " ", rows.at[name, "unit"]),
        )
        for name, meaning in _MEANINGS.items()
    )
    yield tag("dl", *cards, class_="cards")
    basis = {
        "peak": "Load is held at its peak all year, which usually overstates a real year's risk.",
        "annual": "Load follows the case's hourly profile.",
    }[settings["load"]]
    network = (
        "The network is modelled by DC flow."
        if settings["network"]
        else "Transmission is left out."
    )
    yield notes([" ".join([basis, network, *evaluation.notes])])


def _buses(findings: Findings) -> Iterator[Html]:
    description = "The network, with each bus coloured by its expected energy not supplied"
    yield picture(findings.network_painter(), description, findings.layout.caption)
    _, *others = (findings.evaluation._summary or {}).items()
    for title, rows in others:
        if "bus" in rows:
            yield joined([tag("h3", title), table(rows)])
    policy = findings.settings["shedding"]
    yield notes([f"Where a shortage falls depends on the shedding policy, which here is {policy}."])


def _components(findings: Findings) -> Iterator[Html]:
    rows = findings.critical[findings.critical["eens_elasticity"] > 0].head(_MOST_COMPONENTS)
    if rows.empty:
        yield tag("p", "No component's failures were found to add to the risk.")
        return
    yield tag(
        "p",
        "Ranked by elasticity. An elasticity of 0.3 means that 10% fewer failures of that "
        "component would cut the system's index by about 3%. Outages overlap, so the "
        "elasticities need not sum to 1.",
    )
    headings = {
        "failure_rate_per_year": "failures a year",
        "mttr_hours": "repair (h)",
        "eens_elasticity": "elasticity of EENS",
        "lolf_elasticity": "elasticity of LOLF",
    }
    yield table(rows.rename(columns=headings))


def _cut_sets(findings: Findings) -> Iterator[Html]:
    yield _economy(findings, "cut_sets")
    if (found := findings.cut_sets) is None:
        return
    yield tag(
        "p",
        "A minimal cut set is a set of outages that sheds load at the peak, while no smaller part "
        "of it does. Its order is the number of its members.",
    )
    (title, likeliest), (bounds_title, bounds) = (found._summary or {}).items()
    if len(likeliest):
        members = [list(ids) or ["nothing out"] for ids in likeliest["components"]]
        likeliest = likeliest.assign(components=members).rename(columns={"shed_mw": "shed (MW)"})
    yield joined([tag("h3", title), table(likeliest)])
    yield tag(
        "details",
        tag("summary", f"{bounds_title}, at the peak"),
        table(bounds.head(_MOST_COMPONENTS)),
    )
    yield notes(found.notes)


def _sensitivities(findings: Findings) -> Iterator[Html]:
    if findings.in_rates is None:
        yield tag("p", _NO_LOSS)
        return
    yield picture(
        findings.in_rates._plots["tornado_eens"], "The largest elasticities of system EENS"
    )
    for title, rows in (findings.in_rates._summary or {}).items():
        yield tag("details", tag("summary", title), table(rows))
    yield notes(_own_notes(findings, findings.in_rates.notes))
    yield _economy(findings, "in_limits")
    if findings.in_limits is None:
        return
    slopes = findings.in_limits.tables["sensitivities"]
    slopes = slopes[(slopes["index"] == "eens") & (slopes["value"].abs() > 0)]
    slopes = slopes.loc[
        slopes["value"].abs().round(9).sort_values(ascending=False, kind="stable").index
    ]
    largest = [slopes[slopes["parameter"] == name].head(_MOST_LIMITS) for name in _LIMITS]
    rows = pd.concat(largest)[["parameter", "component", "value", "std_error"]]
    if len(rows):
        headings = {"component": "of", "value": "change in EENS (MWh per year)"}
        yield tag("h3", "What one more MW would do")
        yield table(rows.replace({"parameter": _LIMITS}).rename(columns=headings))
        yield notes(["These are slopes, which hold for small changes."])


def _own_notes(findings: Findings, texts: tuple[str, ...]) -> list[str]:
    return [text for text in texts if text not in findings.evaluation.notes]


def _uncertainty(findings: Findings) -> Iterator[Html]:
    yield _economy(findings, "uncertainty")
    if (spread := findings.uncertainty) is None:
        return
    yield tag(
        "p",
        "The rates are not known exactly. Under the priors of the model files, each index lies "
        "between q05 and q95 with a probability of 90%. The headline indices take the case's own "
        "rates as exact.",
    )
    yield picture(spread._plots["densities"], "Densities of the system's LOLP, LOLF and EENS")
    for title, rows in (spread._summary or {}).items():
        if "unit" in rows:
            rows = rows.assign(index=rows["index"] + " (" + rows["unit"] + ")")
        if "bus" in rows and "mean" in rows:
            rows = rows.sort_values("mean", ascending=False, kind="stable")
        rows = rows.drop(columns=["method", "unit", "q50", "q50_std_error"], errors="ignore")
        yield joined([tag("h3", title), table(rows)])
    yield notes(_own_notes(findings, spread.notes))


def _causes(findings: Findings) -> Iterator[Html]:
    if (causes := findings.evaluation.tables.get("causes")) is None:
        return
    from torchrel.studies.causes import paint_causes

    yield tag(
        "p",
        "A common cause takes out several components at once. The prior is the share of all time "
        "in which it is active, and the posterior is that share while load is being lost.",
    )
    yield picture(
        partial(paint_causes, causes, "given loss of load"), "Prior and posterior of each cause"
    )
    yield table(causes.sort_values("posterior", ascending=False, kind="stable"))


def _settings(findings: Findings) -> Iterator[Html]:
    settings = dict(findings.settings)
    models = settings.pop("models")
    yield tag(
        "p", "With the same case and model files, and this version, this gives the same numbers:"
    )
    yield tag("pre", command_for(findings))
    values = {
        "torchrel version": __version__,
        "seed": settings.pop("seed"),
        **{name.replace("_", " "): value for name, value in settings.items() if value is not None},
        "checksum of the data": fingerprint(findings.model),
        "libraries": library_versions(),
    }
    cells = (
        (name, number(x, 15) if isinstance(x, float) else str(x)) for name, x in values.items()
    )
    yield tag(
        "dl", *(joined([tag("dt", name), tag("dd", text)]) for name, text in cells), class_="pairs"
    )
    if models:
        yield tag("h3", "Sections of the model files")
        yield tag("pre", "\n".join(json.dumps(model, ensure_ascii=False) for model in models))
