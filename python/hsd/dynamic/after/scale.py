"""Estimates on the scale on which probits and logits of two states compare, where the whole error has variance 1."""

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
from hsd.inference.delta import delta_frame, with_bounded_intervals
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat

NOTE = (
    "Dynamic probits are scaled so that the whole error has variance 1 (in the first period, if variances are free); "
    "eta is the share of the person effect. Controls, such as mean(x) and first(y), count as part of it."
)
TWO_STATES_NOTE = (
    "Logits of two states are scaled so that the whole error has variance 1, and so are no log odds. The logistic part "
    "had pi^2/3, and eta is the share of the person effect, with any controls such as mean(x) and first(y). They "
    "compare with probits only roughly, since the errors differ in shape."
)
SEVERAL_STATES_NOTE = (
    "Logits of three or more states are not rescaled: their coefficients are log odds given the person's effects. They "
    "are not on a probit's scale, and grow with the variance of the effects."
)

#: Two stand-in people, with a main row and with an initial row, at which to ask for the variance of the error.
_MAIN_AND_INITIAL = Sequences(
    is_above=np.ones(2, dtype=bool),
    starts=np.arange(3),
    period=np.zeros(2, dtype=np.int64),
    wave=np.zeros(2, dtype=np.int64),
    is_initial=np.array([False, True]),
)
#: Equations are numbered as in `Paths.equation`: the main one has this number, and any initial ones follow it.
_MAIN_EQUATION = 0


@dataclass(frozen=True)
class _Controls:
    """What one equation's controls add to its error."""

    #: Where the equation's coefficients stand among the parameters.
    places: Ints
    #: The covariance of its columns over its rows, with 0 for all but the controls.
    covariance: Floats

    def variance(self, params: Floats) -> float:
        """The variance that an equation's stand-ins for the person effect, such as mean(x), add to its error.

        It is b'Cb, for the equation's coefficients b among all `params`, and the covariance C of those regressors.
        """
        coefficients = params[self.places]
        return float(coefficients @ self.covariance @ coefficients)


class _CommonScale:
    """A model's parameters as they would be if the whole error of each equation, with its controls, had variance 1."""

    def __init__(self, sample: Sample, estimate: Estimate) -> None:
        """Prepare to rescale the `estimate` so that the whole error of each equation has variance 1.

        The whole error includes the controls: regressors such as mean(x) that stand in for the person effect.
        """
        self._equations = sample.equations
        self._controls = _controls_by_equation(sample)
        self._powers = _powers(sample, estimate, self._controls)
        #: Marks the parameters that are the same on every scale, such as correlations.
        self.is_unitless = ~self._powers.any(axis=1)

    def rescaled(self, params: Floats) -> Floats:
        """All the model's parameters as they would be if the whole error of each equation had variance 1.

        A coefficient is divided by its equation's standard deviation, and a correlation stays as it is.
        """
        factors = self._variances(params) ** (-self._powers / 2)
        return params * np.prod(factors, axis=1)

    def eta(self, params: Floats) -> float:
        """The share of the variance of the main equation's whole error that is not transitory."""
        transitory_variance = self._equations.errors.structure.transitory_variance
        return 1 - transitory_variance / self._variances(params)[_MAIN_EQUATION]

    def _variances(self, params: Floats) -> Floats:
        """The variance of the whole error at `params`, in the main equation and then in each initial-condition one.

        It includes that of the controls: regressors such as mean(x) that stand in for the person effect.
        """
        errors = self._equations.errors
        structure_values = errors.structure_values(self._equations.error_values(params))
        main_variance, initial_variance = errors.structure.variance(structure_values, _MAIN_AND_INITIAL)
        of_errors = np.full(len(self._controls), initial_variance)
        of_errors[_MAIN_EQUATION] = main_variance
        of_controls = [controls.variance(params) for controls in self._controls]
        return of_errors + of_controls


def unit_variance(
    sample: Sample, estimate: Estimate, table: pd.DataFrame, derived: pd.DataFrame | None
) -> pd.DataFrame:
    """The `table` of parameters, with each equation's divided by the standard deviation of its whole error.

    `derived` is the summary's table of values that the parameters imply. If it includes eta, the person effect's share
    of the variance, that takes the place of sigma_a. An outcome with units of its own, as in a Tobit, keeps its table
    as it is. So does a logit with several indices, whose states' coefficients would no longer compare with each other.
    """
    equations = sample.equations
    has_several_indices = equations.index_count > 1
    if equations.errors.has_units or has_several_indices:
        return table
    has_eta = derived is not None and "eta" in derived.index
    has_lasting_part = has_eta or bool(equations.controls)
    has_probit_scale = equations.errors.structure.transitory_variance == 1
    if has_probit_scale and not has_lasting_part:  # the whole error has variance 1 already
        return table

    scale = _CommonScale(sample, estimate)
    frame = delta_frame(estimate, scale.rescaled, table.index)
    lacks_error = table["std_error"].isna()
    frame.loc[lacks_error, "std_error":] = np.nan
    frame.loc[scale.is_unitless] = table.loc[scale.is_unitless]
    if derived is None or not has_eta:
        return frame

    eta = _eta_with_controls(estimate, scale) if equations.controls else derived.loc[["eta"]]
    return pd.concat([frame.drop(index="sigma_a", errors="ignore"), eta])


def _eta_with_controls(estimate: Estimate, scale: _CommonScale) -> pd.DataFrame:
    """A table with one row, for eta: the person effect's share of the error variance, as `scale` computes it.

    Controls such as mean(x) count as part of the person effect. There is no test of zero, the edge of eta's range.
    """
    eta = with_bounded_intervals(delta_frame(estimate, scale.eta, ["eta"]))
    eta = eta.assign(z=np.nan, pvalue=np.nan)
    is_fixed = eta["std_error"] == 0
    eta.loc[is_fixed, "std_error":] = np.nan
    return eta


def misscaled_in_old_file(estimate: Estimate) -> list[Caveat]:
    """A note for the table of rescaled parameters from a file that release 0.2.0 saved, or none if they are right.

    That release divided the initial-condition coefficients by a standard deviation that wrongly included the main
    equation's stand-ins for the person effect, such as mean(x).
    """
    initial_names = tuple(estimate.sections.get(INITIAL, ()))
    # Without the data there are no equations to ask, so only the names show the controls.
    has_controls = any("mean(" in name or "first(" in name for name in estimate.names)
    if not (initial_names and has_controls):
        return []
    detail = "They were saved divided by the wrong standard deviation. Load the file with data=, or use rescale=False."
    return [Caveat((*initial_names, "theta"), "not on the common scale", detail)]


def _powers(sample: Sample, estimate: Estimate, controls_by_equation: list[_Controls]) -> Floats:
    """How to rescale each parameter to errors of variance 1: exponents with shape (parameters, equations).

    A parameter is divided by the product, over equations, of sd ** exponent, where sd is the standard deviation of the
    equation's whole error. The main equation comes first, and then those for initial conditions. `controls_by_equation`
    gives the positions of each one's coefficients.

    A coefficient has 1 for its own equation, sigma_a has 1 for the main one, and a correlation has only zeros. Theta,
    the person effect's loading in initial rows relative to main rows, has -1 for the main equation and 1 for the first
    initial one.
    """
    equation_count = len(controls_by_equation)
    powers = np.zeros((len(estimate.names), equation_count))
    for number, controls in enumerate(controls_by_equation):
        powers[controls.places, number] = 1

    for scalar in sample.equations.errors.structure.scalars:
        place = estimate.names.index(scalar.name)
        powers[place, _MAIN_EQUATION] = scalar.units.main
        if equation_count > 1:
            powers[place, _MAIN_EQUATION + 1] = scalar.units.initial
    return powers


def _controls_by_equation(sample: Sample) -> list[_Controls]:
    """For each equation, what is needed to compute the variance that its controls add to its error.

    Controls are regressors such as mean(x) that stand in for the person effect, and so count as part of the error. An
    entry has the positions of the equation's coefficients among the parameters, and the covariance matrix of its
    regressors, with 0 for all but the controls. The main equation comes first, and then those for initial conditions.
    """
    equations = sample.equations
    designs = [equations.main]
    if equations.initial is not None:
        designs.extend(equations.initial.designs)

    controls_by_equation = []
    first_place = 0
    for number, design in enumerate(designs):
        column_count = len(design.names)
        covariance = np.zeros((column_count, column_count))
        is_control = design.reading(equations.controls)
        if is_control.any():
            rows = sample.seen & (sample.paths.equation == number)
            is_initial = number != _MAIN_EQUATION
            covariance[np.ix_(is_control, is_control)] = _control_covariance(sample, design, rows, is_initial)
        places = first_place + np.arange(column_count)
        controls_by_equation.append(_Controls(places, covariance))
        first_place += column_count
    return controls_by_equation


def _control_covariance(sample: Sample, design: Design, rows: Bools, is_initial: bool) -> Floats:
    """The covariance across people of one equation's controls: regressors like mean(x) that proxy the person effect.

    `design` has the equation's regressors, and `rows` marks its rows in `sample.paths`. `is_initial` says that it is an
    initial-condition equation.

    Only the part of the controls that time-invariant regressors, such as schooling, do not explain is counted. A model
    without controls would put the explained part into those regressors' coefficients, and only the rest into its error.
    """
    equations = sample.equations
    table = sample.paths.table.take(rows)
    panel = sample.paths.panel.take(rows)
    if equations.rule is not None:
        table = equations.rule.as_needed(table)
    row_weights = sample.units.weighting.values(table)
    is_control, control_parts = control_columns(design, equations.controls, table, row_weights)
    control_means = np.column_stack([panel.totals(part) / panel.lengths for part in control_parts])

    columns = design.columns(table)
    history_names = [term.name for term in (*sample.paths.terms, *sample.paths.initial_lags)]
    is_constant = _reads_only_constants(sample, design) if is_initial else _never_changes(columns, panel)
    is_constant &= columns.any(axis=1) & ~is_control & ~design.reading(history_names)
    constants = columns[is_constant][:, panel.is_first].T
    return _residual_covariance(control_means, constants, panel.totals(row_weights))


def _residual_covariance(variables: Floats, regressors: Floats, weights: Floats) -> Floats:
    """The weighted covariance of the residuals of some `variables`, regressed on an intercept and the `regressors`.

    Both have a row for each person, and a column for each variable or regressor.
    """
    root_weights = np.sqrt(weights / weights.sum())[:, None]
    y = root_weights * variables
    x = root_weights * np.column_stack([np.ones(len(regressors)), regressors])
    # Columns of length 1 make the regression of y on x free of their units.
    x = x / np.linalg.norm(x, axis=0)
    coefficients, *_ = np.linalg.lstsq(x, y)
    residuals = y - x @ coefficients
    return residuals.T @ residuals


def _never_changes(columns: Floats, panel: Panel) -> Bools:
    """Marks those `columns`, of shape (columns, rows of the panel), that are the same in all of each person's rows."""
    return np.array([not panel.changes(column).any() for column in columns])


def _reads_only_constants(sample: Sample, design: Design) -> Bools:
    """Marks the columns of an initial-condition `design` whose variables never change within any person of the sample.

    It looks at all seen rows. The equation's own rows cannot show a change, for most people have only one.
    """
    table = sample.paths.table.take(sample.seen)
    panel = sample.paths.panel.take(sample.seen)
    changing = [name for name in design.variables if panel.anybody_changes(table[name])]
    return ~design.reading(changing)
