"""The summary of one fit."""

import math

import pandas as pd

from hsd._checks import counted
from hsd.report.page import Page, Tabular, number
from hsd.report.sheet import IMPLIED, Sheet


def summarise(fit: Sheet) -> Page:
    """The page of one fit: facts on the sample and the method, the estimates by section, and notes."""
    frame = fit.table
    sections = {}
    for heading, names in fit.sections.items():
        sections[heading] = [_cells(name, frame.loc[name], fit.statuses.get(name)) for name in names]
    if fit.derived is not None:
        sections[IMPLIED] = [_cells(str(name), row) for name, row in fit.derived.iterrows()]
        frame = pd.concat([frame, fit.derived])

    tail = fit.alpha / 2
    header = ["", "estimate", "std. error", "z", "P>|z|", f"[{tail:g}", f"{1 - tail:g}]"]
    return Page(fit.title, [Tabular(header, sections)], frame.rename_axis("parameter"), _facts(fit), _notes(fit))


def _facts(fit: Sheet) -> dict[str, str]:
    """The lines above a summary's table, as a mapping from headings such as "Sample" or "Method" to their texts."""
    sample = counted(fit.rows, "row")
    if fit.people:
        sample += f" of {counted(fit.people, 'person', 'people')}"
    facts = {"Outcome": fit.outcome, "Sample": sample, **fit.facts, "Method": fit.method}

    llf, aic, bic = fit.criteria.values()
    has_likelihood = not math.isnan(llf)
    if fit.iterations or not fit.converged:
        state = "converged" if fit.converged else "NOT CONVERGED"
        facts["Method"] += f"; {state} after {counted(fit.iterations, 'iteration')}"
    elif has_likelihood:
        facts["Method"] += "; converged"

    if has_likelihood:
        facts["Log-likelihood"] = f"{llf:.4f}"
        if fit.integration_error:
            facts["Log-likelihood"] += f" (integration error {fit.integration_error:.0e})"
        facts["AIC, BIC"] = f"{aic:.2f}, {bic:.2f}"
    facts["Standard errors"] = fit.errors
    return facts


def _notes(fit: Sheet) -> list[str]:
    """The texts below a summary's table, warnings first, and last the rows that were left out."""
    notes = list(fit.warnings)
    notes += [f"The likelihood has {rival}. See maxima." for rival in fit.rivals]
    notes += fit.notes
    notes += [caveat.note for caveat in fit.caveats]
    for reason, rows, people in fit.dropped.itertuples():
        lost = counted(rows, "row")
        if people and fit.people:
            lost += f" and {counted(people, 'person', 'people')}"
        notes.append(f"Left out, {lost}: {reason}.")
    return notes


def _cells(name: str, row: pd.Series, status: str | None = None) -> list[str]:
    """The cells of one parameter's line in a summary: name, estimate, standard error, z, p-value and interval.

    `row` has the numbers. A `status`, such as "fixed", takes the place of the standard error.
    """
    tests = ["", ""]
    if not math.isnan(row["z"]):
        tests = [f"{row['z']:.2f}", f"{row['pvalue']:.3f}"]
    error = status or number(row["std_error"])
    return [name, number(row["estimate"]), error, *tests, number(row["lower"]), number(row["upper"])]
