"""The shadow-price model in the layouts of the paper's tables, and as a picture."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hsd.report.axes import get_axes
from hsd.report.document import Grid, Report, number
from hsd.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Cell = tuple[str, str]  # an estimate, and its standard error below it
_BLANK = ("", "")


def equations_grid(results: Mapping[str, Result]) -> Grid:
    """A column for the asking and the offered wage of each result, and a row for each regressor."""
    columns: list[tuple[dict[str, _Cell], list[_Cell]]] = []  # by regressor, and the rows below those
    for result in results.values():
        wage, asking = (design.names for design in result.model._designs.values())
        cells = [_cell(result, name) for name in result.params.index]
        slope, sigma_wage, sigma_asking, rho = cells[-4:]
        columns += [
            (dict(zip(asking, cells[len(wage) : -4], strict=True)), [slope, sigma_asking, rho]),
            (dict(zip(wage, cells, strict=False)), [_BLANK, sigma_wage, _BLANK]),
        ]
    terms = dict.fromkeys(term for column in columns for term in column[0])
    lines = [(term, [column[0].get(term, _BLANK) for column in columns]) for term in terms]
    hours = next(iter(results.values())).model._hours.name
    for k, name in enumerate([f"Labour supply ({hours})", "Standard deviation", "Correlation of errors"]):
        lines.append((name, [column[1][k] for column in columns]))
    rows = [[name * (k == 0), *(cell[k] for cell in cells)] for name, cells in lines for k in (0, 1)]
    if len(results) > 1:
        rows.insert(0, ["Sample", *(title for title in results for _ in range(2))])
    return Grid(["", *["Asking wage", "Offered wage"] * len(results)], {"": rows})


def bias_report(results: Mapping[str, Result]) -> Report:
    """The fit that allows for selection, then the one that ignores it."""
    frame = pd.concat(
        {title: pd.concat([result.params, result.bse], axis=1) for title, result in results.items()},
        names=["sample", "parameter"],
    )
    facts = {title: f"{result.nobs:,} rows, log-likelihood {result.llf:.2f}" for title, result in results.items()}
    first, second = results
    kinds = {title: result._estimate.cov_description for title, result in results.items()}
    errors = kinds[first] if kinds[first] == kinds[second] else "; ".join(f"{kinds[t]} for {t}" for t in kinds)
    notes = [
        f"{first} allows for selection into work, and {second} ignores it.",
        f"Standard errors in parentheses: {errors}.",
        *(f"{title}: {message}" for title, result in results.items() for message in result._estimate.warnings),
    ]
    return Report("Asking and offered wages: the bias from selection", [equations_grid(results)], frame, facts, notes)


def draw_wages(ax: Axes | None, lines: Mapping[str, pd.DataFrame], crossing: float, hours: str, wage: str) -> Axes:
    """`lines` has the offered wage and then the asking wage, by hours, with their intervals."""
    ax = get_axes(ax)
    for (name, line), style in zip(lines.items(), ("--", "-"), strict=True):
        text = name.replace("$", r"\$")
        if any(old.get_label() == text and np.array_equal(old.get_ydata(), line["estimate"]) for old in ax.lines):
            continue  # an earlier call drew it: what is held now does not move this wage
        (curve,) = ax.plot(line.index, line["estimate"], style, label=text)
        ax.fill_between(line.index, line["lower"], line["upper"], color=curve.get_color(), alpha=0.15, linewidth=0)
    if crossing > 0:
        ax.scatter([crossing], [next(iter(lines.values()))["estimate"].iloc[0]], color="black", s=18, zorder=3)
    ax.set_xlabel(hours, parse_math=False)
    ax.set_ylabel(wage, parse_math=False)
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax


def _cell(result: Result, name: str) -> _Cell:
    error = "fixed" if name in result._estimate.fixed else number(result.bse[name])
    return number(result.params[name]), f"({error})" if error else ""
