"""Estimates on the scale on which dynamic probits compare, where the whole error has variance 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints
from hsd.design.matrix import Design
from hsd.design.panel import Panel
from hsd.dynamic.after.groundwork.controls import control_columns
from hsd.dynamic.sample.equations import INITIAL
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.delta import delta_frame, within
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat

NOTE = (
    "Dynamic probits are scaled so that the whole error has variance 1 (in the first period, if variances are free); "
    "eta is the share of the person effect. Controls, such as mean(x) and first(y), count as part of it."
)

# Two stand-in rows, a main one and an initial one, at which to ask for the variance of the error.
_FIRST = np.zeros(2, dtype=np.int64)
_MAIN_AND_INITIAL = Sequences(np.ones(2, dtype=bool), np.arange(3), _FIRST, _FIRST, np.array([False, True]))


@dataclass(frozen=True)
class _Controls:
    """What one equation's controls add to its error."""

    #: Where the equation's coefficients stand among the parameters.
    places: Ints
    #: The covariance of its columns over its rows, with 0 for all but the controls.
    covariance: Floats

    def variance(self, params: Floats) -> float:
        coefficients = params[self.places]
        return float(coefficients @ self.covariance @ coefficients)


def unit_variance(
    sample: Sample, estimate: Estimate, table: pd.DataFrame, derived: pd.DataFrame | None
) -> pd.DataFrame:
    """The parameters, with each equation's divided by the standard deviation of that equation's whole error.

    `table` and `derived` are the parameters and the implied values of the summary.
    """
    equations = sample.equations
    errors = equations.errors
    has_eta = derived is not None and "eta" in derived.index
    if errors.has_units or not (has_eta or equations.controls):
        return table
    controls = _controls_by_equation(sample)
    powers = _powers(sample, estimate, controls)

    def variances(params: Floats) -> Floats:
        """The controls of the main equation, and then of each initial one."""
        values = errors.own(equations.error_values(params))
        main, initial = errors.structure.variance(values, _MAIN_AND_INITIAL)
        of_errors = np.where(np.arange(len(controls)) == 0, main, initial)
        return of_errors + [equation.variance(params) for equation in controls]

    def rescaled(params: Floats) -> Floats:
        return params * np.prod(variances(params) ** (-powers / 2), axis=1)

    frame = delta_frame(estimate, rescaled, table.index)
    frame.loc[table["std_error"].isna(), "std_error":] = np.nan
    unchanged = ~powers.any(axis=1)
    frame.loc[unchanged] = table.loc[unchanged]
    if derived is None or not has_eta:
        return frame
    eta = derived.loc[["eta"]]
    if equations.controls:
        eta = delta_frame(estimate, lambda params: 1 - 1 / variances(params)[0], ["eta"])
        eta = within(eta).assign(z=np.nan, pvalue=np.nan)
        eta.loc[eta["std_error"] == 0, "std_error":] = np.nan
    return pd.concat([frame.drop(index="sigma_a", errors="ignore"), eta])


def misscaled_in_old_file(estimate: Estimate) -> list[Caveat]:
    """Release 0.2.0 saved initial coefficients divided by a deviation that held the main equation's controls."""
    initial = tuple(estimate.sections.get(INITIAL, ()))
    has_controls = any("mean(" in name or "first(" in name for name in estimate.names)
    if not (initial and has_controls):
        return []
    detail = "They were saved divided by the wrong standard deviation. Load the file with data=, or use rescale=False."
    return [Caveat((*initial, "theta"), "not on the common scale", detail)]


def _powers(sample: Sample, estimate: Estimate, controls: list[_Controls]) -> Floats:
    """By parameter and equation, the power of that equation's standard deviation by which the parameter is divided.

    theta takes that of the first initial equation.
    """
    powers = np.zeros((len(estimate.names), len(controls)))
    for number, equation in enumerate(controls):
        powers[equation.places, number] = 1
    for scalar in sample.equations.errors.structure.scalars:
        units = scalar.units[: len(controls)]
        powers[estimate.names.index(scalar.name), : len(units)] = units
    return powers


def _controls_by_equation(sample: Sample) -> list[_Controls]:
    """Those of the main equation, and then of each initial one."""
    equations = sample.equations
    paths = sample.paths
    designs = [equations.main, *(equations.initial.designs if equations.initial else ())]
    controls = []
    first = 0
    for number, design in enumerate(designs):
        count = len(design.names)
        covariance = np.zeros((count, count))
        is_control = design.reading(equations.controls)
        if is_control.any():
            rows = sample.seen & (paths.equation == number)
            covariance[np.ix_(is_control, is_control)] = _control_covariance(sample, design, rows, number > 0)
        controls.append(_Controls(first + np.arange(count), covariance))
        first += count
    return controls


def _control_covariance(sample: Sample, design: Design, rows: Bools, is_initial: bool) -> Floats:
    """The covariance of an equation's controls over its rows.

    What regressors that are constant for a person explain of the controls is no part of the error: in a model without
    controls, it is in their coefficients.
    """
    equations = sample.equations
    table = sample.paths.table.take(rows)
    panel = sample.paths.panel.take(rows)
    if equations.rule is not None:
        table = equations.rule.as_needed(table)
    row_weights = sample.units.weighting.values(table)
    is_control, parts = control_columns(design, equations.controls, table, row_weights)
    columns = design.columns(table)

    history = [term.name for term in (*sample.paths.terms, *sample.paths.earlier)]
    is_constant = _reads_constants(sample, design) if is_initial else _never_changes(columns, panel)
    is_constant &= columns.any(axis=1) & ~is_control & ~design.reading(history)

    weights = panel.totals(row_weights)
    root = np.sqrt(weights / weights.sum())[:, None]
    constants = columns[is_constant][:, panel.is_first].T
    given = root * np.column_stack([np.ones(len(constants)), constants])
    given = given / np.linalg.norm(given, axis=0)
    means = root * np.column_stack([panel.totals(part) / panel.lengths for part in parts])
    residuals = means - given @ np.linalg.lstsq(given, means)[0]
    return residuals.T @ residuals


def _never_changes(columns: Floats, panel: Panel) -> Bools:
    """Which of these columns are the same in all of each person's rows."""
    return np.array([not panel.changes(column).any() for column in columns])


def _reads_constants(sample: Sample, design: Design) -> Bools:
    """Which columns of an initial equation never change. Its own rows cannot show that, for most people have one."""
    table = sample.paths.table.take(sample.seen)
    panel = sample.paths.panel.take(sample.seen)
    return ~design.reading([name for name in design.variables if panel.anybody_changes(table[name])])
