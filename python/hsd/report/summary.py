"""The summary of one fit."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from hsd._checks import counted
from hsd.report.document import Grid, Report, number

if TYPE_CHECKING:
    from hsd.results.result import Result


def summarise(result: "Result", alpha: float) -> Report:
    estimate = result._estimate
    frame, status = result._table(alpha), statuses(result)
    sections = {
        heading: [_cells(name, frame.loc[name], status.get(name)) for name in names]
        for heading, names in estimate.sections.items()
    }
    if (derived := result._derived(alpha)) is not None:
        sections["Implied"] = [_cells(str(name), row) for name, row in derived.iterrows()]
        frame = pd.concat([frame, derived])
    header = ["", "estimate", "std. error", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rivals = [f"The likelihood has {rival}. See maxima." for rival in result._rival_notes()]
    notes = [*estimate.warnings, *rivals, *estimate.notes]
    for reason, rows, people in result.sample.itertuples():
        lost = f" and {counted(people, 'person', 'people')}" if people and result.model._units.panel else ""
        notes.append(f"Left out, {counted(rows, 'row')}{lost}: {reason}.")
    return Report(result._title(), [Grid(header, sections)], frame.rename_axis("parameter"), _facts(result), notes)


def statuses(result: "Result") -> dict[str, str]:
    """Why a parameter has no standard error, by name."""
    estimate = result._estimate
    status = dict.fromkeys(estimate.fixed, "fixed") | dict.fromkeys(estimate.at_boundary, "boundary")
    return status | dict.fromkeys(estimate.idle, "no effect") | dict.fromkeys(estimate.on_ridge, "ridge")


def _facts(result: "Result") -> dict[str, str]:
    estimate, units = result._estimate, result.model._units
    people = f" of {counted(units.count, 'person', 'people')}" if units.panel else ""
    facts = {"Outcome": result.model.endog_names, "Sample": counted(result.nobs, "row") + people, **result._facts()}
    if units.weighting.column is not None:
        facts["Weights"] = f"{units.weighting.column} ({'frequency' if units.weighting.freq_weights else 'sampling'})"
    facts["Method"] = estimate.method
    if estimate.iterations or not estimate.converged:
        state = "converged" if estimate.converged else "NOT CONVERGED"
        facts["Method"] += f"; {state} after {counted(estimate.iterations, 'iteration')}"
    elif not math.isnan(result.llf):
        facts["Method"] += "; converged"
    if not math.isnan(result.llf):
        error = f" (integration error {result.integration_error:.0e})" if result.integration_error else ""
        facts["Log-likelihood"] = f"{result.llf:.4f}{error}"
        facts["AIC, BIC"] = f"{result.aic:.2f}, {result.bic:.2f}"
    return facts | {"Standard errors": estimate.cov_description}


def _cells(name: str, row: Any, status: str | None = None) -> list[str]:
    tests = ["", ""] if math.isnan(row["z"]) else [f"{row['z']:.2f}", f"{row['pvalue']:.3f}"]
    error = status or number(row["std_error"])
    return [name, number(row["estimate"]), error, *tests, number(row["lower"]), number(row["upper"])]
