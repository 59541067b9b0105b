"""Estimates on the scale on which dynamic probits compare, where the whole error has variance 1."""

import numpy as np
import pandas as pd

from hsd._types import Floats
from hsd.dynamic.after.controls import control_columns
from hsd.dynamic.errors.structure import units_of
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.delta import delta_frame, within
from hsd.inference.estimate import Estimate

NOTE = (
    "Dynamic probits are scaled so that the whole error has variance 1 (in the first period, if variances are free); "
    "eta is the share of the person effect. Controls, such as mean(x) and first(y), count as part of it."
)

_FIRST = np.zeros(2, dtype=np.int64)
_MAIN_AND_INITIAL = Sequences(np.ones(2, dtype=bool), np.arange(3), _FIRST, _FIRST, np.array([False, True]))


def _control_covariance(sample: Sample) -> Floats:
    """That of the main equation's columns over its rows, with 0 for all but the controls.

    What regressors that are constant for a person explain of the controls is no part of the error: in a model without
    controls, it is in their coefficients.
    """
    main, later = sample.equations.main, sample.seen & ~sample.paths.is_initial
    is_control, covariance = main.reading(sample.equations.controls), np.zeros((len(main.names),) * 2)
    if not is_control.any():
        return covariance
    table, panel = sample.paths.table.take(later), sample.paths.panel.take(later)
    table = table if sample.equations.rule is None else sample.equations.rule.as_needed(table)
    is_first, columns = panel.is_first, main.columns(table)
    is_constant = np.array([(column[1:] == column[:-1])[~is_first[1:]].all() for column in columns])
    is_constant &= columns.any(axis=1) & ~is_control & ~main.reading([term.name for term in sample.paths.terms])
    by_row = sample.units.weighting.values(table)
    weights = panel.totals(by_row)
    parts = control_columns(sample.equations, table, by_row)[1]
    means = np.column_stack([panel.totals(part) / panel.lengths for part in parts])
    root, people = np.sqrt(weights / weights.sum())[:, None], columns[:, is_first].T
    given = root * np.column_stack([np.ones(len(people)), people[:, is_constant]])
    given, controls = given / np.linalg.norm(given, axis=0), root * means
    rest = controls - given @ np.linalg.lstsq(given, controls)[0]
    covariance[np.ix_(is_control, is_control)] = rest.T @ rest
    return covariance


def unit_variance(
    sample: Sample, estimate: Estimate, table: pd.DataFrame, derived: pd.DataFrame | None
) -> pd.DataFrame:
    """`table` and `derived` are the parameters and the implied values of the summary."""
    equations, has_eta = sample.equations, derived is not None and "eta" in derived.index
    if equations.errors.has_units or not (has_eta or equations.controls):
        return table
    errors, names, covariance = equations.errors, np.array(estimate.names), _control_covariance(sample)
    main, initial = equations.coefficients(np.arange(len(names), dtype=np.float64))
    # Each parameter is divided by a power of the standard deviations of a main row and of an initial one.
    powers = np.zeros((len(names), 2))
    powers[main.astype(int), 0] = powers[initial.astype(int), 1] = 1
    for scalar in errors.structure.scalars:
        powers[names == scalar.name] = units_of(scalar)

    def variances(params: Floats) -> Floats:
        own, coefficients = errors.own(equations.error_values(params)), equations.coefficients(params)[0]
        return errors.structure.variance(own, _MAIN_AND_INITIAL) + coefficients @ covariance @ coefficients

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
