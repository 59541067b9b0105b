"""The shadow-price model in the layouts of the paper's tables, and as a picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hsd.inference.estimate import Estimate
from hsd.report.axes import as_text, get_axes, show_legend
from hsd.report.document import Report
from hsd.report.page import Page, Tabular, number
from hsd.wages.shadow import SLOPE, ShadowEstimator
from hsd.wages.system import ASKING_WAGE, OFFERED_WAGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShadowFit(NamedTuple):
    """A shadow-price model on its data, and the estimates that it gave."""

    estimator: ShadowEstimator
    estimate: Estimate


class _Cell(NamedTuple):
    """The text of an estimate, and that of its standard error, which stands on the line below."""

    estimate: str = ""
    error: str = ""


class _Column(NamedTuple):
    """The cells of one wage equation of one fit."""

    by_regressor: dict[str, _Cell]
    deviation: _Cell
    #: The slope in hours and the correlation of the errors are shown under the asking wage alone.
    slope: _Cell = _Cell()
    correlation: _Cell = _Cell()


def equations_grid(fits: Mapping[str, ShadowFit]) -> Tabular:
    """A table with a column for the asking and the offered wage of each fit, and a row for each regressor.

    It is laid out as Table 1 of Heckman (1974). The keys of `fits` head their columns if there are several.
    """
    columns: list[_Column] = []
    for fit in fits.values():
        columns += _asking_and_offered(fit.estimate)
    regressors = dict.fromkeys(regressor for column in columns for regressor in column.by_regressor)
    hours_name = next(iter(fits.values())).estimator.arguments["hours"]

    lines: list[list[str]] = []
    if len(fits) > 1:
        title_line = ["Sample"]
        for title in fits:
            title_line += [title, title]
        lines.append(title_line)
    for regressor in regressors:
        lines += _two_lines(regressor, [column.by_regressor.get(regressor, _Cell()) for column in columns])
    lines += _two_lines(f"Labour supply ({hours_name})", [column.slope for column in columns])
    lines += _two_lines("Standard deviation", [column.deviation for column in columns])
    lines += _two_lines("Correlation of errors", [column.correlation for column in columns])

    headings = ["Asking wage", "Offered wage"] * len(fits)
    return Tabular(["", *headings], {"": lines})


def _asking_and_offered(estimate: Estimate) -> list[_Column]:
    """One fit's estimates and standard errors as two columns of text: the asking wage's, and the offered wage's."""
    cells = {
        name: _cell(value, error, is_fixed=name in estimate.fixed)
        for name, value, error in zip(estimate.names, estimate.values, estimate.errors, strict=True)
    }
    asking = {_regressor(name): cells[name] for name in estimate.sections[ASKING_WAGE] if name != SLOPE}
    offered = {_regressor(name): cells[name] for name in estimate.sections[OFFERED_WAGE]}
    return [
        _Column(asking, deviation=cells["sigma_asking"], slope=cells[SLOPE], correlation=cells["rho"]),
        _Column(offered, deviation=cells["sigma_wage"]),
    ]


def _cell(value: float, error: float, is_fixed: bool) -> _Cell:
    """An estimate as text, over its standard error in parentheses, or "(fixed)", or nothing if it has no error."""
    if is_fixed:
        return _Cell(number(value), "(fixed)")
    if np.isnan(error):
        return _Cell(number(value))
    return _Cell(number(value), f"({number(error)})")


def _two_lines(title: str, cells: Sequence[_Cell]) -> list[list[str]]:
    """Two lines of a table: the `title` with each cell's estimate, and below those the cells' standard errors."""
    estimates = [cell.estimate for cell in cells]
    errors = [cell.error for cell in cells]
    return [[title, *estimates], ["", *errors]]


def _regressor(parameter: str) -> str:
    """The regressor in a coefficient's name: "wage.educ" gives "educ".

    A name that clashed with another parameter's is wrapped in backticks, which are removed first.
    """
    if parameter.startswith("`"):
        parameter = parameter.strip("`")
    _, _, regressor = parameter.partition(".")
    return regressor


def bias_report(fits: Mapping[str, ShadowFit]) -> Report:
    """A report that sets two shadow-price fits side by side, to show the bias from ignoring selection into work.

    `fits` has, by title, first the fit that allows for selection and then the one that does not.
    """
    frames = {}
    facts = {}
    warnings = []
    for title, (estimator, estimate) in fits.items():
        frames[title] = pd.DataFrame({"estimate": estimate.values, "std_error": estimate.errors}, estimate.names)
        facts[title] = f"{estimator.nobs:,} rows, log-likelihood {estimate.llf:.2f}"
        warnings += [f"{title}: {message}" for message in estimate.warnings]
    frame = pd.concat(frames, names=["sample", "parameter"])

    with_selection, without_selection = fits
    notes = [
        f"{with_selection} allows for selection into work, and {without_selection} ignores it.",
        f"Standard errors in parentheses: {_kinds_of_error(fits)}.",
        *warnings,
    ]
    grids = [equations_grid(fits)]
    return Report(Page("Asking and offered wages: the bias from selection", grids, frame, facts, notes))


def _kinds_of_error(fits: Mapping[str, ShadowFit]) -> str:
    """In words, how the fits' standard errors were computed: once if all agree, and otherwise for each title."""
    descriptions = {title: fit.estimate.cov_description for title, fit in fits.items()}
    distinct = set(descriptions.values())
    if len(distinct) == 1:
        return distinct.pop()
    return "; ".join(f"{description} for {title}" for title, description in descriptions.items())


class WageLine(NamedTuple):
    """A mean wage to draw against hours."""

    label: str
    #: Indexed by hours, with the columns estimate, lower and upper.
    frame: pd.DataFrame


def draw_wages(
    ax: Axes | None, offered: WageLine, asking: WageLine, crossing: float, hours_name: str, wage_name: str
) -> Axes:
    """Draw the offered and the asking wage against hours, with confidence bands, and give the axes.

    `crossing` is the hours at which the two are equal, and gets a dot if positive. The names label the axes.
    """
    ax = get_axes(ax)
    _draw_line(ax, offered, style="--")
    _draw_line(ax, asking, style="-")
    if crossing > 0:
        offered_wage = offered.frame["estimate"].iloc[0]  # it is the same at all hours
        ax.scatter([crossing], [offered_wage], color="black", s=18, zorder=3)
    ax.set_xlabel(hours_name, parse_math=False)
    ax.set_ylabel(wage_name, parse_math=False)
    ax.margins(x=0)
    show_legend(ax)
    return ax


def _draw_line(ax: Axes, line: WageLine, style: str) -> None:
    """Draw one wage against hours with its confidence band, in a matplotlib line `style` such as "--".

    Nothing is drawn if the axes have that very line, as when two plots differ only in a variable of the other wage.
    """
    text = as_text(line.label)
    frame = line.frame
    for drawn in ax.lines:
        if drawn.get_label() == text and np.array_equal(drawn.get_ydata(), frame["estimate"]):
            return
    (curve,) = ax.plot(frame.index, frame["estimate"], style, label=text)
    ax.fill_between(frame.index, frame["lower"], frame["upper"], color=curve.get_color(), alpha=0.15, linewidth=0)
