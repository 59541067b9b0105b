"""The summary of one fit."""

import math
from typing import Any

import pandas as pd

from hsd._checks import counted
from hsd.report.document import Page, Tabular, number
from hsd.report.sheet import Sheet


def summarise(fit: Sheet) -> Page:
    frame = fit.table
    sections = {
        heading: [_cells(name, frame.loc[name], fit.statuses.get(name)) for name in names]
        for heading, names in fit.sections.items()
    }
    if fit.derived is not None:
        sections["Implied"] = [_cells(str(name), row) for name, row in fit.derived.iterrows()]
        frame = pd.concat([frame, fit.derived])
    header = ["", "estimate", "std. error", "z", "P>|z|", f"[{fit.alpha / 2:g}", f"{1 - fit.alpha / 2:g}]"]
    notes = [*fit.warnings, *(f"The likelihood has {rival}. See maxima." for rival in fit.rivals), *fit.notes]
    notes += [caveat.note for caveat in fit.caveats]
    for reason, rows, people in fit.dropped.itertuples():
        lost = f" and {counted(people, 'person', 'people')}" if people and fit.people else ""
        notes.append(f"Left out, {counted(rows, 'row')}{lost}: {reason}.")
    return Page(fit.title, [Tabular(header, sections)], frame.rename_axis("parameter"), _facts(fit), notes)


def _facts(fit: Sheet) -> dict[str, str]:
    people, (llf, aic, bic) = (
        f" of {counted(fit.people, 'person', 'people')}" if fit.people else "",
        fit.criteria.values(),
    )
    facts = {"Outcome": fit.outcome, "Sample": counted(fit.rows, "row") + people, **fit.facts, "Method": fit.method}
    if fit.iterations or not fit.converged:
        state = "converged" if fit.converged else "NOT CONVERGED"
        facts["Method"] += f"; {state} after {counted(fit.iterations, 'iteration')}"
    elif not math.isnan(llf):
        facts["Method"] += "; converged"
    if not math.isnan(llf):
        error = f" (integration error {fit.integration_error:.0e})" if fit.integration_error else ""
        facts |= {"Log-likelihood": f"{llf:.4f}{error}", "AIC, BIC": f"{aic:.2f}, {bic:.2f}"}
    return facts | {"Standard errors": fit.errors}


def _cells(name: str, row: Any, status: str | None = None) -> list[str]:
    tests = ["", ""] if math.isnan(row["z"]) else [f"{row['z']:.2f}", f"{row['pvalue']:.3f}"]
    error = status or number(row["std_error"])
    return [name, number(row["estimate"]), error, *tests, number(row["lower"]), number(row["upper"])]
