"""The table of several fits side by side."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd._names import other_bases
from hsd.report.page import Page, Tabular, number
from hsd.report.selection import (
    chosen_estimates,
    labelled,
    labelled_heading,
    parameter_order,
    scale_notes,
    shown_caveats,
)
from hsd.report.sheet import IMPLIED, Sheet
from hsd.report.states import notes_on_bases

#: The p-values below which an estimate gets one star, two and three, unless the user gives others.
_USUAL_STARS = (0.1, 0.05, 0.01)


class _Entry(NamedTuple):
    """What one fit shows for one parameter: the estimate with its stars, and below it the error or why it has none."""

    above: str
    below: str


def side_by_side(
    fits: Mapping[str, Sheet],
    keep: Any = None,
    drop: Any = None,
    labels: Mapping[str, str] | None = None,
    stars: Any = True,
    digits: int = 4,
    title: str = "",
) -> Page:
    """A table with a column for each fit, headed by its key in `fits`, and two lines for each parameter.

    `keep` and `drop` are patterns for the names to show and to leave out, and `labels` maps names to what is printed
    for them. `stars` is True, False, or the p-values that earn stars. `digits` is the number of decimals.
    """
    frames = chosen_estimates(fits, keep, drop)
    star_levels = _star_levels(stars)
    shown = labelled(fits, parameter_order(fits, frames, keep), labels)

    sections: dict[str, list[list[str]]] = {}
    for name, section in _sections_of(list(shown), fits, may_group=keep is None).items():
        entries = [_entry(frames[heading], name, fit, star_levels, digits) for heading, fit in fits.items()]
        rows = sections.setdefault(labelled_heading(section, labels), [])
        rows.append([shown[name], *(entry.above for entry in entries)])
        rows.append(["", *(entry.below for entry in entries)])
    grid = Tabular(["", *fits], sections, _footer(list(fits.values()), labels))

    notes = [
        *_notes_on_reading(fits, star_levels),
        *_notes_on_doubtful_fits(fits),
        *_notes_on_base_levels(fits, shown),
        *_notes_on_caveats(fits, shown),
    ]
    frame = pd.concat(frames, names=["model", "parameter"])
    return Page(str(title), [grid], frame, {}, notes)


def _sections_of(names: Sequence[str], fits: Mapping[str, Sheet], may_group: bool) -> dict[str, str]:
    """Map each parameter in `names` to the heading of the table's section in which it is shown.

    That is its section in the first fit to have it. Names in no fit's sections are derived from parameters, and go last
    under "Implied". Every heading is "" if there would be only one section, or if `may_group` is false.
    """
    first_sections: dict[str, str] = {}
    for fit in fits.values():
        for section, members in fit.sections.items():
            for name in members:
                first_sections.setdefault(name, section)
    sections = {name: first_sections[name] for name in names if name in first_sections}
    sections |= {name: IMPLIED for name in names if name not in first_sections}
    if may_group and len(set(sections.values())) > 1:
        return sections
    return dict.fromkeys(names, "")


def _star_levels(stars: Any) -> list[float]:
    """Check a user's `stars`, and give the p-values below which an estimate gets one star, two, and so on."""
    if stars is None or isinstance(stars, bool | np.bool_ | numbers.Integral):
        return list(_USUAL_STARS) if stars else []
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    are_pvalues = all(isinstance(level, numbers.Real) and 0 < float(level) < 1 for level in levels)
    if not are_pvalues or len(set(levels)) < len(levels):
        raise InputError(f"stars must be True, False or distinct p-values such as (0.05, 0.01, 0.001), not {stars!r}.")
    return sorted(map(float, levels), reverse=True)


def _entry(frame: pd.DataFrame, name: str, fit: Sheet, star_levels: Sequence[float], digits: int) -> _Entry:
    """The two cells of the parameter `name` in one fit's column: the estimate with stars, and its standard error.

    `frame` has the rows of the fit's table that are shown. If it lacks the name, both cells are empty. A p-value earns
    a star for each of the `star_levels` that it is below. A status such as "fixed" replaces the standard error.
    """
    if name not in frame.index:
        return _Entry("", "")
    row = frame.loc[name]
    estimate = number(row["estimate"], digits)
    status = fit.statuses.get(name, "")
    if status or math.isnan(row["std_error"]):
        return _Entry(estimate, status)
    star_count = sum(row["pvalue"] < level for level in star_levels)
    return _Entry(estimate + "*" * star_count, f"({number(row['std_error'], digits)})")


def _footer(fits: Sequence[Sheet], labels: Mapping[str, str] | None) -> list[list[str]]:
    """The rows below a comparison's estimates, each a name and then a cell for every fit. Blank rows are left out.

    They show differences in outcome or method, the sizes of the samples, the log-likelihood, AIC and BIC, and any
    failure to converge. `labels` has what to print for an outcome.
    """
    rows = _differences(fits, labels)
    for heading in dict.fromkeys(fit.rows_heading for fit in fits):
        counts = [f"{fit.rows:,}" if fit.rows_heading == heading else "" for fit in fits]
        rows.append([heading, *counts])
    people = [f"{fit.people:,}" if fit.people else "" for fit in fits]
    rows.append(["People", *people])
    for criterion in fits[0].criteria:
        values = [fit.criteria[criterion] for fit in fits]
        cells = ["" if math.isnan(value) else f"{value:.2f}" for value in values]
        rows.append([criterion, *cells])
    failures = ["" if fit.converged else "NO" for fit in fits]
    rows.append(["Converged", *failures])
    return [[name, *cells] for name, *cells in rows if any(cells)]


def _differences(fits: Sequence[Sheet], labels: Mapping[str, str] | None) -> list[list[str]]:
    """Rows for the foot of a comparison: one for the outcome and one for each choice of method, if the fits differ.

    Each row is a name and then a cell for every fit. `labels` has what to print for an outcome.
    """
    rows = []
    outcomes = [str(fit.outcome) for fit in fits]
    if len(set(outcomes)) > 1:
        rows.append(["Outcome", *(labelled_heading(outcome, labels) for outcome in outcomes)])
    for choice in dict.fromkeys(name for fit in fits for name in fit.choices):
        cells = [fit.choices.get(choice, "") for fit in fits]
        if len(set(cells) - {""}) > 1:
            rows.append([choice, *cells])
    return rows


def _notes_on_reading(fits: Mapping[str, Sheet], star_levels: Sequence[float]) -> list[str]:
    """Notes on how to read a comparison: its standard errors, stars and scale, and whether its likelihoods compare.

    `fits` are by column heading. `star_levels` are the p-values below which an estimate gets one star, two, and so on.
    """
    notes = [f"Standard errors in parentheses: {_kinds_of_errors(fits)}."]
    if star_levels:
        meanings = [f"{'*' * count} p < {level:g}" for count, level in enumerate(star_levels, 1)]
        notes.append(", ".join(meanings) + ".")
    notes += scale_notes(fits)
    notes += notes_on_bases(fits)
    samples = {(fit.outcome, fit.rows) for fit in fits.values() if not math.isnan(fit.criteria["AIC"])}
    if len(samples) > 1:
        notes.append("Likelihoods of different samples or outcomes cannot be compared.")
    return notes


def _kinds_of_errors(fits: Mapping[str, Sheet]) -> str:
    """A phrase for how the fits' standard errors were computed, such as "robust in (1), (2); bootstrap in (3)".

    The column headings, which are the keys of `fits`, are left out if all fits agree.
    """
    headings_by_kind: dict[str, list[str]] = {}
    for heading, fit in fits.items():
        headings_by_kind.setdefault(fit.errors, []).append(heading)
    if len(headings_by_kind) == 1:
        return next(iter(headings_by_kind))
    return "; ".join(f"{kind} in {', '.join(headings)}" for kind, headings in headings_by_kind.items())


def _notes_on_doubtful_fits(fits: Mapping[str, Sheet]) -> list[str]:
    """Notes below a comparison on the `fits`, keyed by column heading, that the reader should doubt.

    They have another local maximum of the likelihood that is higher or nearly as high, or standard errors that rest on
    one row, person or cluster, or they did not converge.
    """
    notes = [f"{heading} has {rival}." for heading, fit in fits.items() for rival in fit.rivals]
    for heading, fit in fits.items():
        if fit.unsupported:
            names = listing(fit.unsupported)
            notes.append(f"In {heading}, the errors of {names} rest on one row, person or cluster, and are too small.")
    failed = [heading for heading, fit in fits.items() if not fit.converged]
    if failed:
        notes.append(f"Not converged or not identified, so not to be used: {', '.join(failed)}.")
    return notes


def _notes_on_base_levels(fits: Mapping[str, Sheet], shown: Iterable[str]) -> list[str]:
    """A list of one note if a categorical variable may have different base levels in two fits, and else of none.

    Only variables with a dummy among `shown`, the names of the parameters in the table, count.
    """
    names_by_fit = [list(fit.table.index) for fit in fits.values()]
    factors = []
    for first, second in itertools.combinations(names_by_fit, 2):
        factors += other_bases(first, second)
    doubtful = []
    for factor in dict.fromkeys(factors):
        if any(name.startswith(f"{factor}[T.") for name in shown):
            doubtful.append(factor)
    if not doubtful:
        return []
    return [f"The dummies of {listing(doubtful)} may not have the same base level in all fits."]


def _notes_on_caveats(fits: Mapping[str, Sheet], shown: Mapping[str, str]) -> list[str]:
    """A note for each of the fits' warnings about rows of a comparison, led by the fits' headings unless all have it.

    `fits` are by column heading. `shown` maps the name of each parameter in the table to its printed label.
    """
    notes = []
    for caveat, headings in shown_caveats(fits, shown):
        notes.append(f"{headings}: {caveat.note}" if headings else caveat.note)
    return notes
