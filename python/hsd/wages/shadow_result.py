"""The results of the shadow-price model."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from hsd._checks import generator, require_choice
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.column import label
from hsd.design.matrix import BEYOND_SAMPLE
from hsd.design.table import Table
from hsd.inference.delta import with_bounded_intervals
from hsd.inference.groups import require_variables
from hsd.inference.hypotheses import ChiSquareTest
from hsd.inference.subject import Question, Subject
from hsd.report.document import Report
from hsd.results.effects import Contrasts, Names
from hsd.results.model import model_around
from hsd.results.result import fit_of
from hsd.wages.elasticities import MARGINS, income_shift, supply_elasticities, warn_unless_wage_is_in_logs
from hsd.wages.kinds import Kind
from hsd.wages.overidentification import overidentification_test
from hsd.wages.result import CensoredResult, UsableRows
from hsd.wages.shadow import SLOPE, ShadowEstimator
from hsd.wages.shadow_means import BOTH_WAGES, KINDS, draw_wage_and_hours, gap_deviation, index_of_working, wage_loading
from hsd.wages.shadow_report import ShadowFit, WageLine, bias_report, draw_wages, equations_grid
from hsd.wages.shared_terms import terms_of_hours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: What the summary adds to the number of workers, by the model's `sample=`.
_SAMPLE_REMARKS = {"all": "", "truncated": ", allowing for their selection", "workers": ", ignoring their selection"}
#: The figure of wages has so many points. It covers this quantile of workers' hours, and reaches this multiple of the
#: hours at which its lines cross.
_FIGURE_POINTS = 61
_FIGURE_QUANTILE = 0.95
_FIGURE_REACH = 1.15


class ShadowPriceResult(CensoredResult):
    """The estimates of a `ShadowPrice` model. Wages are in the units of the wage formula's left side."""

    _estimator: ShadowEstimator
    _KINDS: ClassVar[Mapping[str, Kind]] = KINDS

    def predict(
        self, data: Any = None, kind: str = "probability", std_error: bool = False, *, hours: float | str | None = None
    ) -> pd.Series | pd.DataFrame:
        """Predictions for each row.

        Parameters
        ----------
        data : data frame, optional
            By default the estimation sample. A row that lacks a regressor gets NaN.
        kind : str
            ``"probability"`` of working; the mean ``"offered_wage"``; the mean asking wage at zero hours,
            ``"reservation_wage"``, or at `hours`, ``"shadow_price"``; expected ``"hours"``, with zeros; and the
            expected hours and wage of a worker, ``"conditional_hours"`` and ``"conditional_wage"``.
        std_error : bool
            Return a frame with delta-method errors and intervals.
        hours : float or str, optional
            For the shadow price: a number of hours, or a column of them. By default the model's own column.
        """
        prediction = self._kind(kind)
        rows = self._usable_rows(data, prediction)
        if kind == "shadow_price":
            row_hours = self._hours_by_row(rows.table, hours)
            rows = UsableRows(rows.table, rows.is_usable & ~np.isnan(row_hours))
            rows = self._without_unidentified(rows, prediction)
            prediction = prediction.given(hours=row_hours[rows.is_usable])
        elif hours is not None:
            raise InputError(f"hours= goes with kind='shadow_price', not with {kind!r}.")
        return self._predict_rows(rows, prediction, kind, std_error)

    def margeff(
        self,
        kind: str | None = "probability",
        *,
        variables: Names = None,
        at: Mapping[str, Any] | None = None,
        over: Names = None,
        change: Contrasts = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """Average effects of variables on a prediction, through both the offered and the asking wage.

        Effects on the shadow price, which is the asking wage at given hours, are the same at any hours.

        Parameters
        ----------
        kind : str
            As in `predict`.
        variables : str or list of str, optional
            By default all. Binary and categorical variables get discrete changes, and others slopes.
        at : mapping, optional
            Variables to hold at a value, or at each of a list of values.
        over : str or list of str, optional
            Columns that sort the rows into groups, each with its own average.
        change : mapping, optional
            Variables whose effect is that of going from one value to another, as in ``{"educ": (12, 16)}``.
        data : data frame, optional
            Other people to average over, with the model's weights if they have that column.
        """
        return super().margeff(kind, variables=variables, at=at, over=over, change=change, data=data)

    def reduced_form(self) -> pd.DataFrame:
        """The reduced form that the estimates imply: desired hours and the wage as functions of the regressors alone.

        Desired hours are those at which the asking wage equals the offered wage, and may be negative. These are
        equations 6 and 7 of Heckman (1974).

        Returns
        -------
        DataFrame
            Coefficients with delta-method standard errors, by equation (``hours`` or ``wage``) and term. The rows under
            ``errors`` have the standard deviations of the two equations' errors, and their correlation.
        """
        estimator = self._estimator
        wage_design = estimator.designs["wage"]
        hours_terms = terms_of_hours(wage_design, estimator.designs["asking"], estimator.units.table)

        def reduced_form_at(values: Floats) -> Floats:
            """The coefficients of hours and of the wage, then the errors' parameters, at these model parameters."""
            scalars = self._scalars(values)
            gap_coefficients = hours_terms.from_both_wages @ values[estimator.layout.all_coefficients]
            hours_coefficients = gap_coefficients / scalars[SLOPE]
            wage_coefficients = values[estimator.coefficients_of("wage")]
            sigma_hours = gap_deviation(scalars) / scalars[SLOPE]
            correlation = wage_loading(scalars) / scalars["sigma_wage"]
            errors = [sigma_hours, scalars["sigma_wage"], correlation]
            return np.concatenate([hours_coefficients, wage_coefficients, errors])

        labels = [
            *itertools.product(["hours"], hours_terms.names),
            *itertools.product(["wage"], wage_design.names),
            *itertools.product(["errors"], ["sigma_hours", "sigma_wage", "correlation"]),
        ]
        return self._delta(reduced_form_at, pd.MultiIndex.from_tuples(labels, names=["equation", "term"]))

    def elasticities(
        self, income: str | Sequence[str] | None = None, *, at: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Elasticities of the sample's labour supply when everyone's offered wage, or income, rises by one percent.

        The wage must be in natural logarithms. ``extensive`` is the elasticity of the share who work,
        ``intensive`` that of the mean hours of those who work, and ``total``, their sum, that of all hours.

        Parameters
        ----------
        income : str or list of str, optional
            Columns of income, in levels. The formula may transform them.
        at : mapping, optional
            Variables to hold at a value.
        """
        estimator = self._estimator
        sample = estimator.units.table
        table = self._sample_at(at)
        income_columns = _as_list(income)
        warn_unless_wage_is_in_logs(estimator.designs["wage"].formula, sample)
        state_at = self._state_function(BOTH_WAGES, table)
        income_shifts = [self._income_shift(table, name) for name in income_columns]
        has_only_workers = estimator.system.sample != "all"
        sample_state_at = self._state_function(BOTH_WAGES, sample) if has_only_workers else None

        def elasticities_at(values: Floats) -> list[float]:
            """The extensive, intensive and total elasticities by the wage, then by each income, at these parameters."""
            coefficients = values[estimator.layout.all_coefficients]
            wage_shift = 1.0  # X b is the log wage itself
            shifts: list[Floats | float] = [wage_shift, *(coefficients @ shift for shift in income_shifts)]
            sampled_index = None if sample_state_at is None else index_of_working(sample_state_at(values))
            return supply_elasticities(state_at(values), shifts, estimator.units.weights, sampled_index)

        labels = list(itertools.product(["wage", *income_columns], MARGINS))
        return self._delta(elasticities_at, pd.MultiIndex.from_tuples(labels, names=["variable", "margin"]))

    def participation_table(
        self, grid: Mapping[str, Sequence[Any]], *, at: Mapping[str, Any] | None = None, std_error: bool = False
    ) -> pd.DataFrame:
        """The probability of working over the values of two variables, laid out as Table 3 of Heckman (1974).

        Parameters
        ----------
        grid : mapping
            The variable of the rows, then that of the columns: ``{"kidslt6": [0, 1, 2], "educ": [8, 12, 16]}``.
        at : mapping, optional
            Other variables to hold at a value. The probability is averaged over the sample's values of the rest.
        std_error : bool
            Return a row for each cell, with delta-method errors and intervals.
        """
        _require_grid(grid)
        self._sample_at(at)  # checks `at`
        held = at or {}
        for name in grid:
            if name in held:
                raise InputError(f"{name} is in both grid and at. Give it once.")

        cells = pd.MultiIndex.from_product([list(values) for values in grid.values()], names=list(grid))
        settings = [{**held, **dict(zip(grid, cell, strict=True))} for cell in cells]
        # Each of these functions keeps the regressors of the whole sample, so they are made one at a time.
        mean_functions = (self._mean_function("probability", setting) for setting in settings)
        if std_error:
            frames = [self._delta(mean_at, [0]) for mean_at in mean_functions]
            return with_bounded_intervals(pd.concat(frames).set_axis(cells))

        probabilities = [mean_at(self._estimate.values) for mean_at in mean_functions]
        rows, columns = (pd.Index(list(values), name=name) for name, values in grid.items())
        return pd.DataFrame(np.reshape(probabilities, (len(rows), len(columns))), rows, columns)

    def test_overidentification(self, restrictions: str = "all") -> ChiSquareTest:
        """A likelihood-ratio test of the model against a freer reduced form.

        Parameters
        ----------
        restrictions : {"all", "asking"}
            "all" lets every regressor move both hours and the wage freely. "asking" keeps the wage equation, and
            tests only that the regressors absent from `asking` move hours in proportion to their effect on the wage.
        """
        require_choice("restrictions", restrictions, ("all", "asking"))
        return overidentification_test(self._estimator, self._estimate, restrictions)

    def selection_bias(self) -> Report:
        """Show the bias from ignoring selection into work, as in Tables 1 and 4 of Heckman (1974).

        The report sets these estimates beside those of the same model fitted to workers alone, as if they were a random
        sample.
        """
        sample = self._estimator.system.sample
        if sample == "workers":
            raise InputError("This fit is the one that ignores selection. Start from sample='all' or 'truncated'.")
        title = "Everyone" if sample == "all" else "Truncated"
        return bias_report({title: ShadowFit(self._estimator, self._estimate), "Workers": self._fit_of_workers()})

    def simulate(self, *, seed: Any = None) -> pd.DataFrame:
        """The estimation sample with hours and wages drawn from the fitted model.

        Those who do not work have zero hours and a wage of NaN. If the model was fitted to workers alone, each draw is
        conditional on working.
        """
        estimator = self._estimator
        state = self._fitted_state(BOTH_WAGES)
        random = generator(seed)
        people = self._simulated_people()
        draws = draw_wage_and_hours(state, people, random, must_work=estimator.system.sample != "all")
        wage = estimator.designs["wage"].formula.outcome
        return self._simulated_frame([(wage, draws.wage), (estimator.hours, draws.hours)])

    def plot_wages(self, ax: Axes | None = None, *, at: Mapping[str, Any] | None = None) -> Axes:
        """Draw the mean offered and asking wage against hours, with 95% bands. They cross at the mean desired hours.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. A second call on the same axes adds its lines.
        at : mapping, optional
            Variables to hold at a value, such as ``{"kidslt6": 1}``. The rest are averaged over the sample.
        """
        estimator = self._estimator
        offered_at = self._mean_function("offered_wage", at)
        reservation_at = self._mean_function("reservation_wage", at)
        slope_position = estimator.layout.place(SLOPE)

        estimates = self._estimate.values
        desired_hours = (offered_at(estimates) - reservation_at(estimates)) / estimates[slope_position]
        hours = self._hours_to_draw(desired_hours)
        offered = self._delta(lambda values: np.full(len(hours), offered_at(values)), hours)
        asking = self._delta(lambda values: reservation_at(values) + values[slope_position] * hours, hours)
        return draw_wages(
            ax,
            offered=WageLine(self._line_label("Offered wage", "wage", at), offered),
            asking=WageLine(self._line_label("Asking wage", "asking", at), asking),
            crossing=desired_hours,
            hours_name=estimator.hours.name,
            wage_name=estimator.designs["wage"].formula.outcome.name,
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """A report of the asking and the offered wage side by side, then of each parameter with its test and interval.

        The first part is laid out as Table 1 of Heckman (1974). The intervals have the confidence level 1 - `alpha`.
        """
        page = self._summary(alpha)
        equations = equations_grid({"": ShadowFit(self._estimator, self._estimate)})
        return Report(replace(page, grids=[equations, *page.grids]))

    def _subject(self, question: Question) -> Subject:
        """What `margeff` or `margins` averages for the user's arguments, `question`: a prediction, and its rows.

        The mean shadow price is taken at each row's own hours. Hours do not change the effects on the shadow price, so
        those are taken at 0 hours.
        """
        kind = self._kind(question.kind)
        hours_column = self._estimator.hours.name
        if question.is_effect or question.kind != "shadow_price":
            return self._subject_of(kind.given(hours=0.0), question)
        at_own_hours = replace(kind, value=lambda state: kind.value({**state, "hours": state[hours_column]}))
        return self._subject_of(at_own_hours, question, further=[hours_column])

    def _index_scale(self, equation: str) -> float:
        """The scale for the steps of numerical derivatives by the mean offered or asking wage, whichever `equation` is.

        It is the standard deviation of the offered less the asking wage, given the regressors. Predictions curve
        notably when a mean wage changes by that much.
        """
        return gap_deviation(self.params)

    def _facts(self) -> dict[str, str]:
        """The summary's line on how many people work, and how the sample treats their selection."""
        system = self._estimator.system
        workers = self._estimator.units.weighting.count(system.workers.rows.weights)
        return {"Workers": f"{workers:,}{_SAMPLE_REMARKS[system.sample]}"}

    def _fit_of_workers(self) -> ShadowFit:
        """The same model, fitted with the same options to workers alone, and ignoring their selection."""
        estimator = self._estimator.rebuilt(self._estimator.data, sample="workers")
        options = dict(self._estimate.options)
        options["fixed"] = {name: value for name, value in options["fixed"].items() if name in estimator.names}
        try:
            result = model_around(type(self._model), estimator).fit(**options, progress=False)
        except InputError as error:
            raise InputError(f"The fit on workers alone failed. {error}") from error
        return ShadowFit(estimator, fit_of(result).estimate)

    def _hours_by_row(self, table: Table, hours: Any) -> Floats:
        """The hours at which the shadow price is wanted in each row of `table`.

        The user's `hours` are a number, the name of a column, or None for the model's own column of hours.
        """
        if hours is None:
            hours = self._estimator.hours.name
        if isinstance(hours, str):
            row_hours = table.numbers(hours)
        elif isinstance(hours, numbers.Real):
            row_hours = np.full(len(table), float(hours))
        else:
            raise InputError(f"hours must be a number or the name of a column, not a {type(hours).__name__}.")
        if ((row_hours < 0) | np.isinf(row_hours)).any():
            raise InputError("Hours cannot be negative or infinite.")
        return row_hours

    def _hours_to_draw(self, crossing: float) -> Floats:
        """A grid of hours for the plot of wages, from 0 to beyond most workers' hours and beyond `crossing`.

        `crossing` is the hours at which the mean offered and asking wages are equal.
        """
        observed = self._estimator.units.table.numbers(self._estimator.hours.name)
        of_most_workers = np.quantile(observed[observed > 0], _FIGURE_QUANTILE)
        return np.linspace(0, max(of_most_workers, _FIGURE_REACH * crossing), _FIGURE_POINTS)

    def _line_label(self, title: str, equation: str, at: Mapping[str, Any] | None) -> str:
        """The legend's entry for one wage, such as "Asking wage, kidslt6 = 1".

        After the `title` come those of the user's settings in `at` that enter the `equation`, "wage" or "asking".
        """
        variables = self._estimator.designs[equation].formula.variables
        held = [f"{name} = {label(value)}" for name, value in (at or {}).items() if name in variables]
        return ", ".join([title, *held])

    def _sample_at(self, at: Mapping[str, Any] | None) -> Table:
        """The estimation sample with the variables in a user's `at` set to those values, which are checked."""
        estimator = self._estimator
        require_variables(at, estimator.variables)
        if not at:
            return estimator.units.table
        self._require_rowwise(BOTH_WAGES)
        table = estimator.units.table.set_to(at)
        designs = estimator.designs.values()
        if not all(design.formula.known(table).all() for design in designs):
            raise InputError(f"A regressor is undefined at {dict(at)}.")
        if not all(design.identified(table).all() for design in designs):
            warn(DataWarning, f"The data do not identify the result at {dict(at)}: {BEYOND_SAMPLE}.")
        return table

    def _mean_function(self, kind: str, at: Mapping[str, Any] | None) -> Callable[[Floats], float]:
        """The function from all parameters' values to the sample's mean of a prediction, such as "probability".

        `at` maps variables to the values to which they are set in every row.
        """
        predict = self._predictor(self._KINDS[kind], self._sample_at(at))
        weights = self._estimator.units.weights
        return lambda values: float(np.average(predict(values), weights=weights))

    def _income_shift(self, table: Table, name: str) -> Floats:
        """The derivatives of the regressors by the log of the income column `name`, which must be in the model.

        The shape is (regressors, rows of `table`): the offered wage's regressors, and then minus the asking wage's. So
        both wages' coefficients times the result give the effect of log income on the offered less the asking wage.
        """
        estimator = self._estimator
        require_variables(None, estimator.variables, [name])
        self._require_rowwise(BOTH_WAGES)
        return income_shift(estimator.designs, table, name, estimator.units.table)


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    """The names that a user gave as one name, as several, or as None."""
    if names is None:
        return []
    if isinstance(names, str):
        return [names]
    return list(names)


def _require_grid(grid: Any) -> None:
    """Refuse a user's `grid` unless it maps exactly two variables to lists that each have a value."""
    has_two_variables = isinstance(grid, Mapping) and len(grid) == 2
    if has_two_variables and all(np.ndim(values) == 1 and len(values) for values in grid.values()):
        return
    raise InputError(
        f"grid must map two variables to lists of values, as in {{'a': [0, 1], 'b': [8, 12]}}, not {grid!r}."
    )
