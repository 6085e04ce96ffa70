"""A solution as tables, with the warnings and notes that a reader needs."""

import warnings
from dataclasses import dataclass
from functools import partial
from math import log
from typing import Any

import numpy as np
import pandas as pd
import torch

from torchrel.base.errors import AccuracyWarning
from torchrel.base.result import Result
from torchrel.base.tabular.problems import listed
from torchrel.indices.support import LEAST_SUPPORT
from torchrel.studies.invert import identifiability, plots
from torchrel.studies.invert.continuation import Continued
from torchrel.studies.invert.identifiability import WITHIN, Assessment, as_factor
from torchrel.studies.invert.known import UNSTATED_ERROR, bus_column, label
from torchrel.studies.invert.least_squares import most_errors_away, reproduces
from torchrel.studies.invert.problem import Array, Problem
from torchrel.studies.unknowns import PARAMETER_UNITS

_AT_BOUND = 1e-3
_MOST_RESIDUALS_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Findings:
    """`point` is the chosen method's answer. `solutions` are those of least squares, best first."""

    problem: Problem
    point: Array
    solutions: list[Array]
    continued: Continued | None
    recompiled: bool

    @property
    def names(self) -> Any:
        return np.array(self.problem.function.unknowns.names, dtype=object)

    @property
    def at_bound(self) -> Any:
        distance = np.abs(self.solutions[0] - self.problem.nominal)
        return distance > log(self.problem.bound) - _AT_BOUND


def as_result(findings: Findings, settings: dict[str, Any]) -> Result:
    problem, best = findings.problem, findings.solutions[0]
    assessment = identifiability.assess(problem, findings.solutions)
    tables = {
        "parameters": _parameters(findings, assessment),
        "residuals": _residuals(problem, findings.point),
        "solutions": _solutions(findings),
        "combinations": identifiability.combinations_table(findings.names, assessment),
        "further_indices": identifiability.further_indices_table(problem, best, assessment),
        "fit": _fit(findings, assessment),
    }
    for message in _doubts(findings, assessment):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return Result(
        tables,
        settings,
        _notes(findings, assessment, tables),
        _shortfall(findings),
        _plots={
            "parameters": partial(plots.parameters, tables["parameters"], problem.bound),
            "residuals": partial(plots.residuals, tables["residuals"], most_errors_away(problem)),
        },
        _summary=_summary(tables),
    )


def _parameters(findings: Findings, assessment: Assessment) -> pd.DataFrame:
    problem = findings.problem
    unknowns, value = problem.function.unknowns, np.exp(findings.point)
    # Another method's distance from the best fit is an error of its own.
    log_error = np.hypot(assessment.total, findings.point - findings.solutions[0])
    if not reproduces(problem, findings.solutions[0]):
        # The errors rest on the indices' own, which the misfit has just refuted.
        log_error = np.full_like(log_error, np.inf)
    return pd.DataFrame(
        {
            "component": unknowns.component_ids,
            "parameter": unknowns.parameters,
            "value": value,
            "std_error": np.where(np.isfinite(as_factor(log_error)), value * log_error, np.inf),
            "unit": [PARAMETER_UNITS[name] for name in unknowns.parameters],
            "within_factor": as_factor(log_error),
            "identifiable": assessment.identifiable,
            "case_value": np.exp(problem.nominal),
        }
    )


def _residuals(problem: Problem, point: Array) -> pd.DataFrame:
    known, model = problem.known, problem.indices(point)
    return pd.DataFrame(
        {
            "bus": bus_column(problem.function.model.system, known.place),
            "index": known.names,
            "value": known.value,
            "std_error": problem.index_error,
            "model": model,
            "model_std_error": problem.table_error,
            "residual": model - known.value,
            "errors_away": problem.errors_away(point),
            "fitted": problem.fitted,
        }
    )


def _solutions(findings: Findings) -> pd.DataFrame:
    problem, points = findings.problem, np.array(findings.solutions)
    unknowns = problem.function.unknowns
    return pd.DataFrame(
        {
            "solution": np.repeat(np.arange(1, len(points) + 1), len(unknowns)),
            "component": unknowns.component_ids * len(points),
            "parameter": unknowns.parameters * len(points),
            "value": np.exp(points).ravel(),
            "chi_square": np.repeat((problem.residuals(points) ** 2).sum(axis=1), len(unknowns)),
        }
    )


def _fit(findings: Findings, assessment: Assessment) -> pd.DataFrame:
    indices, unknowns = assessment.jacobian.shape
    row = {
        "indices": indices,
        "unknowns": unknowns,
        "chi_square": (findings.problem.residuals(findings.point) ** 2).sum(),
        "condition_number": np.linalg.cond(assessment.jacobian) if indices >= unknowns else np.inf,
    }
    if findings.continued is not None:
        row["iterations"] = findings.continued.iterations
        row["nonsingular_parameter"] = findings.continued.nonsingular_parameter
    return pd.DataFrame([row])


def _summary(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    parameters, solutions = tables["parameters"], tables["solutions"]
    residuals = tables["residuals"].drop(columns=["residual", "fitted"])
    worst = residuals["errors_away"].abs().nlargest(_MOST_RESIDUALS_SHOWN).index.sort_values()
    title = "residuals" if len(worst) == len(residuals) else "largest residuals"
    shown = {
        "parameters": parameters.round({"within_factor": 3}),
        title: residuals.loc[worst].round({"errors_away": 2}),
    }
    if len(solutions) > len(parameters):
        values = solutions["value"].to_numpy().reshape(-1, len(parameters))
        columns = {f"solution {number}": row for number, row in enumerate(values, start=1)}
        shown["solutions"] = parameters[["component", "parameter"]].assign(**columns)
    if len(fixed := tables["combinations"].query("fixed")):
        shown["fixed only in combination"] = fixed[["combination", "within_factor"]].round(3)
    return shown


def _doubts(findings: Findings, assessment: Assessment) -> list[str]:
    problem, names, best = findings.problem, findings.names, findings.solutions[0]
    doubts = []
    if not assessment.identifiable.all():
        doubts.append(
            f"not identifiable from these indices: {listed(names[~assessment.identifiable])}. "
            "Other values fit as well; the table `combinations` shows what is fixed"
        )
    if assessment.twins:
        groups = "; ".join(listed(names[group]) for group in assessment.twins)
        doubts.append(f"no index can tell identical components apart: {groups}")
    if len(findings.solutions) > 1:
        doubts.append(
            f"{len(findings.solutions)} distinct solutions fit the indices; "
            "the table `solutions` lists them"
        )
    if (blurred := assessment.identifiable & (assessment.total > WITHIN)).any():
        doubts.append(
            f"the model's own sampling error leaves {listed(names[blurred])} uncertain by more "
            "than a factor of 2; a smaller precision would help"
        )
    if (unseen := np.flatnonzero(problem.unseen(best))).size:
        doubts.append(
            f"the sampled table holds no loss that counts in {_labels(problem, unseen)}, which "
            "therefore had no effect on the fit; a smaller precision may find some"
        )
    if findings.at_bound.any():
        doubts.append(
            f"{listed(names[findings.at_bound])} stopped at the bound, a factor of "
            f"{problem.bound:g} from the case's value"
        )
    return doubts


def _notes(
    findings: Findings, assessment: Assessment, tables: dict[str, pd.DataFrame]
) -> tuple[str, ...]:
    problem, further = findings.problem, tables["further_indices"]
    notes = list(problem.function.model._hours.notes)
    if (problem.known.stated_error == 0).any():
        notes.append(f"An index with no std_error counts as good to {UNSTATED_ERROR:g} of itself.")
    if not problem.fitted.all():
        restated = _labels(problem, np.flatnonzero(~problem.fitted), most=3)
        notes.append(f"Checked but not fitted, since they follow from other indices: {restated}.")
    if findings.recompiled:
        notes.append("The solution lay beyond the first sample, so the model was compiled again.")
    if findings.continued is None and findings.point is not findings.solutions[0]:
        notes.append(
            "A learned map only approximates. Its errors include its distance from the "
            "least-squares fit, which is in the table `solutions`."
        )
    helpful = further[(further["narrows_by"] > 1.05) | further["would_identify"].astype(bool)]
    # Of identical components, one combination is all that any index could fix.
    beyond_help = sum(len(group) - 1 for group in assessment.twins)
    still_open = (~assessment.identifiable).sum() - beyond_help
    if assessment.twins:
        still_open -= tables["combinations"]["fixed"].sum()
    if len(helpful) and still_open > 0:
        notes.append(f"The further index that would help most is {_advice(helpful.iloc[0])}.")
        observable = helpful[helpful["observable"]]
        if not helpful["observable"].iloc[0]:
            instead = _advice(observable.iloc[0]) if len(observable) else None
            notes.append(
                "Its losses are too rare to observe. "
                + (f"The best of the rest is {instead}." if instead else "No other would help.")
            )
    return tuple(notes)


def _advice(row: pd.Series) -> str:
    where = "the system" if row["bus"] is None else f"bus {row['bus']}"
    gained = f", which would identify {listed(row['would_identify'])}"
    return f"{row['index']} of {where}{gained if row['would_identify'] else ''}"


def _shortfall(findings: Findings) -> str | None:
    problem, best = findings.problem, findings.solutions[0]
    if not reproduces(problem, best):
        away = np.abs(problem.errors_away(best))
        beyond = np.argsort(-away)[: (away > most_errors_away(problem)).sum()]
        return (
            f"no values of the unknowns within a factor of {problem.bound:g} of the case's were "
            f"found to give these indices. The best fit misses {_labels(problem, beyond, most=3)}, "
            f"by up to {away.max():.3g} standard errors. Check the indices, their std_error and "
            "the load, or name more unknowns"
        )
    if findings.continued is not None and not findings.continued.converged:
        return "the continuation method did not converge; the method least-squares did"
    if float(problem.function.support(torch.tensor(best))) < LEAST_SUPPORT:
        return "the solution kept moving beyond the rates that the sampled table supports"
    return problem.function.model._shortfall


def _labels(problem: Problem, rows: Any, most: int = 8) -> str:
    system, known = problem.function.model.system, problem.known
    return listed([label(system, known.place[row], known.names[row]) for row in rows], most)
