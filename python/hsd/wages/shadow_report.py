"""The shadow-price model in the layouts of the paper's tables, and as a picture."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hsd.inference.estimate import Estimate
from hsd.report.axes import as_text, get_axes, show_legend
from hsd.report.document import Report
from hsd.report.page import Page, Tabular, number
from hsd.wages.shadow import ShadowEstimator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Cell = tuple[str, str]  # an estimate, and its standard error below it
_BLANK = ("", "")


def equations_grid(fits: Mapping[str, tuple[ShadowEstimator, Estimate]]) -> Tabular:
    """A column for the asking and the offered wage of each result, and a row for each regressor."""
    columns: list[tuple[dict[str, _Cell], list[_Cell]]] = []  # by regressor, and the rows below those
    for _, estimate in fits.values():
        count = len(estimate.sections["Offered wage"])
        wage, asking = (list(map(_regressor, own)) for own in (estimate.names[:count], estimate.names[count:-4]))
        cells = [
            (number(value), "(fixed)" if name in estimate.fixed else "" if np.isnan(error) else f"({number(error)})")
            for name, value, error in zip(estimate.names, estimate.values, estimate.errors, strict=True)
        ]
        slope, sigma_wage, sigma_asking, rho = cells[-4:]
        columns += [
            (dict(zip(asking, cells[len(wage) : -4], strict=True)), [slope, sigma_asking, rho]),
            (dict(zip(wage, cells, strict=False)), [_BLANK, sigma_wage, _BLANK]),
        ]
    terms = dict.fromkeys(term for column in columns for term in column[0])
    lines = [(term, [column[0].get(term, _BLANK) for column in columns]) for term in terms]
    hours = next(iter(fits.values()))[0].arguments["hours"]
    for k, name in enumerate([f"Labour supply ({hours})", "Standard deviation", "Correlation of errors"]):
        lines.append((name, [column[1][k] for column in columns]))
    rows = [[name * (k == 0), *(cell[k] for cell in cells)] for name, cells in lines for k in (0, 1)]
    if len(fits) > 1:
        rows.insert(0, ["Sample", *(title for title in fits for _ in range(2))])
    return Tabular(["", *["Asking wage", "Offered wage"] * len(fits)], {"": rows})


def _regressor(parameter: str) -> str:
    """The name without its equation, and without the backticks that tell it from another parameter."""
    return (parameter.strip("`") if parameter.startswith("`") else parameter).partition(".")[2]


def bias_report(fits: Mapping[str, tuple[ShadowEstimator, Estimate]]) -> Report:
    """The fit that allows for selection, then the one that ignores it."""
    own = {
        title: pd.DataFrame({"estimate": e.values, "std_error": e.errors}, e.names) for title, (_, e) in fits.items()
    }
    frame = pd.concat(own, names=["sample", "parameter"])
    facts = {title: f"{estimator.nobs:,} rows, log-likelihood {e.llf:.2f}" for title, (estimator, e) in fits.items()}
    first, second = fits
    kinds = {title: estimate.cov_description for title, (_, estimate) in fits.items()}
    errors = kinds[first] if kinds[first] == kinds[second] else "; ".join(f"{kinds[t]} for {t}" for t in kinds)
    notes = [
        f"{first} allows for selection into work, and {second} ignores it.",
        f"Standard errors in parentheses: {errors}.",
        *(f"{title}: {message}" for title, (_, estimate) in fits.items() for message in estimate.warnings),
    ]
    grids = [equations_grid(fits)]
    return Report(Page("Asking and offered wages: the bias from selection", grids, frame, facts, notes))


def draw_wages(ax: Axes | None, lines: Mapping[str, pd.DataFrame], crossing: float, hours: str, wage: str) -> Axes:
    """`lines` has the offered wage and then the asking wage, by hours, with their intervals."""
    ax = get_axes(ax)
    for (name, line), style in zip(lines.items(), ("--", "-"), strict=True):
        text = as_text(name)
        if any(old.get_label() == text and np.array_equal(old.get_ydata(), line["estimate"]) for old in ax.lines):
            continue  # an earlier call drew it: what is held now does not move this wage
        (curve,) = ax.plot(line.index, line["estimate"], style, label=text)
        ax.fill_between(line.index, line["lower"], line["upper"], color=curve.get_color(), alpha=0.15, linewidth=0)
    if crossing > 0:
        ax.scatter([crossing], [next(iter(lines.values()))["estimate"].iloc[0]], color="black", s=18, zorder=3)
    ax.set_xlabel(hours, parse_math=False)
    ax.set_ylabel(wage, parse_math=False)
    ax.margins(x=0)
    show_legend(ax)
    return ax
