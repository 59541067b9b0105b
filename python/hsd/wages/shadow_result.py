"""The results of the shadow-price model."""

from __future__ import annotations

import contextlib
import itertools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from hsd._checks import generator, require_choice
from hsd._errors import DataWarning, FitWarning, InputError, MethodWarning
from hsd._kernel import thread_count
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.equation import independent_columns
from hsd.design.formula import Formula
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.rounding import rounding_errors
from hsd.design.slopes import slopes
from hsd.design.table import Table, label
from hsd.inference.delta import within
from hsd.inference.effects import Question, Subject
from hsd.inference.groups import require_variables
from hsd.inference.hypotheses import ChiSquareTest, chi_square_test
from hsd.report.document import Report
from hsd.results.effects import Contrasts, Names
from hsd.results.model import model_around
from hsd.results.result import fit_of
from hsd.wages.reduced import fit_unrestricted
from hsd.wages.result import CensoredResult, Kind, State, cdf, mills
from hsd.wages.shadow import SLOPE, ShadowEstimator
from hsd.wages.shadow_report import bias_report, draw_wages, equations_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOTH = ("wage", "asking")
_SAMPLES = {"all": "", "truncated": ", allowing for their selection", "workers": ", ignoring their selection"}


def _spread(state: State) -> float:
    """s, the standard deviation of u - e."""
    wage, asking = state["sigma_wage"], state["sigma_asking"]
    return float(np.sqrt((wage - asking) ** 2 + 2 * (1 - state["rho"]) * wage * asking))


def _index(state: State) -> Floats:
    """J, the index of working."""
    return (state["wage"] - state["asking"]) / _spread(state)


def _loading(state: State) -> float:
    """The covariance of u with (u - e) / s."""
    return state["sigma_wage"] * (state["sigma_wage"] - state["rho"] * state["sigma_asking"]) / _spread(state)


def _workers_hours(state: State) -> Floats:
    index = _index(state)
    return _spread(state) / state[SLOPE] * (index + mills(index))


def _shared_terms(designs: Mapping[str, Design], table: Table) -> tuple[list[str], Floats]:
    """The regressors of hours, and the matrix that gives their coefficients from those of both wages.

    Regressors are matched by their values. A column of `asking` that earlier ones span, as another spelling or another
    base level does, is shared out among them.
    """
    wage, asking = designs.values()
    names, r = [*wage.names, *asking.names], np.linalg.qr(np.vstack([wage.columns(table), asking.columns(table)]).T).R
    kept = independent_columns(r / np.sqrt(len(table)), rounding_errors([wage, asking], table))
    kept[: len(wage.names)] = True
    size = np.linalg.norm(r, axis=0)
    shares = np.linalg.lstsq(r[:, kept] / size[kept], r / size)[0]
    shares = np.where(np.abs(shares) < 1e-11, 0, shares) * size / size[kept, None]
    shares[:, kept] = np.eye(kept.sum())
    shares[:, len(wage.names) :] *= -1
    return list(itertools.compress(names, kept)), shares


def _is_natural_log(wage: Formula, table: Table) -> bool:
    """Whether the outcome moves one for one with a column, which is taken to be in logs, or with its logarithm."""
    before = wage.outcome_numbers(table)
    for name in (name for name in wage.outcome.variables if table.numeric_type(name) is not None):
        for moved in (table.numbers(name) + 1, table.numbers(name) * math.e):
            with contextlib.suppress(InputError), np.errstate(invalid="ignore"):  # code that reads other rows
                change = wage.outcome_numbers(table.assign({name: moved})) - before
                if np.allclose(change[np.isfinite(change)], 1):
                    return True
    return False


class ShadowPriceResult(CensoredResult):
    """The estimates of a `ShadowPrice` model. Wages are in the units of the wage formula's left side."""

    _estimator: ShadowEstimator
    _KINDS: ClassVar[Mapping[str, Kind]] = {
        "probability": Kind(_BOTH, lambda state: cdf(_index(state)), "probability of working"),
        "offered_wage": Kind(("wage",), lambda state: state["wage"], "offered wage"),
        "reservation_wage": Kind(("asking",), lambda state: state["asking"], "reservation wage"),
        "shadow_price": Kind(
            ("asking",), lambda state: state["asking"] + state[SLOPE] * state["hours"], "shadow price"
        ),
        "hours": Kind(_BOTH, lambda state: cdf(_index(state)) * _workers_hours(state), "mean hours"),
        "conditional_hours": Kind(_BOTH, _workers_hours, "mean hours of a worker"),
        "conditional_wage": Kind(
            _BOTH, lambda state: state["wage"] + _loading(state) * mills(_index(state)), "mean wage of a worker"
        ),
    }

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
        chosen = self._kind(kind)
        table, known = self._rows(data, chosen)
        if kind == "shadow_price":
            worked = self._hours(table, hours)
            known = self._identified(table, known & ~np.isnan(worked), chosen)
            chosen = chosen.given(hours=worked[known])
        elif hours is not None:
            raise InputError(f"hours= goes with kind='shadow_price', not with {kind!r}.")
        return self._predict(table, known, chosen, kind, std_error)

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
        """Average effects on a prediction, through both equations. Those on the shadow price are the same at any hours.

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
        """The equations of desired hours and of the wage in the regressors alone (the paper's equations 6 and 7).

        Returns
        -------
        DataFrame
            By equation and term. The equation ``errors`` has their standard deviations and correlation.
        """
        wage = self._estimator.designs["wage"].names
        terms, signs = _shared_terms(self._estimator.designs, self._estimator.units.table)

        def form(values: Floats) -> Floats:
            state = self._scalars(values)
            errors = [_spread(state) / state[SLOPE], state["sigma_wage"], _loading(state) / state["sigma_wage"]]
            return np.concatenate([signs @ values[:-4] / state[SLOPE], values[: len(wage)], errors])

        groups = {"hours": terms, "wage": wage, "errors": ["sigma_hours", "sigma_wage", "correlation"]}
        keys = [(equation, term) for equation, own in groups.items() for term in own]
        return self._delta(form, pd.MultiIndex.from_tuples(keys, names=["equation", "term"]))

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
        table, names = self._held(at), [] if income is None else [income] if isinstance(income, str) else list(income)
        if not _is_natural_log(wage := self._estimator.designs["wage"].formula, self._estimator.units.table):
            warn(
                MethodWarning,
                f"The wage's elasticities take {wage.outcome.name} to be its natural logarithm. If it is not, they are "
                "for a rise of 1 in that outcome. Write the outcome as np.log(wage).",
            )
        states, shifts = self._states(_BOTH, table), [self._income_shift(table, name) for name in names]
        weights, of_workers = self._estimator.units.weights, self._estimator.system.sample != "all"
        observed = self._states(_BOTH, self._estimator.units.table) if of_workers else None

        def margins(values: Floats) -> list[float]:
            state = states(values)
            index = _index(state)
            # A sample of workers has already been drawn in proportion to the chance of working.
            drawn = 0.0 if observed is None else log_ndtr(_index(observed(values)))
            working, ratio, found = weights * np.exp(log_ndtr(index) - drawn), mills(index), []
            for change in (1.0, *(shift(values) for shift in shifts)):
                moved = working * change / _spread(state)
                extensive, total = (
                    np.sum(moved * ratio) / working.sum(),
                    moved.sum() / np.sum(working * (index + ratio)),
                )
                found += [extensive, total - extensive, total]
            return found

        keys = list(itertools.product(["wage", *names], ["extensive", "intensive", "total"]))
        return self._delta(margins, pd.MultiIndex.from_tuples(keys, names=["variable", "margin"]))

    def participation_table(
        self, grid: Mapping[str, Sequence[Any]], *, at: Mapping[str, Any] | None = None, std_error: bool = False
    ) -> pd.DataFrame:
        """The probability of working over the values of two variables, laid out as the paper's Table 3.

        Parameters
        ----------
        grid : mapping
            The variable of the rows, then that of the columns: ``{"kidslt6": [0, 1, 2], "educ": [8, 12, 16]}``.
        at : mapping, optional
            Other variables to hold at a value. The probability is averaged over the sample's values of the rest.
        std_error : bool
            Return a row for each cell, with delta-method errors and intervals.
        """
        if not isinstance(grid, Mapping) or len(grid) != 2 or any(np.ndim(v) != 1 or not len(v) for v in grid.values()):
            raise InputError(
                f"grid must map two variables to lists of values, as in {{'a': [0, 1], 'b': [8, 12]}}, not {grid!r}."
            )
        self._held(at)
        if twice := [name for name in grid if name in (at or {})]:
            raise InputError(f"{twice[0]} is in both grid and at. Give it once.")
        cells = pd.MultiIndex.from_product([list(values) for values in grid.values()], names=list(grid))
        means = (
            self._mean(self._KINDS["probability"], {**(at or {}), **dict(zip(grid, cell, strict=True))})
            for cell in cells
        )
        if std_error:
            return within(pd.concat([self._delta(mean, [0]) for mean in means]).set_axis(cells))
        rows, columns = (pd.Index(list(values), name=name) for name, values in grid.items())
        return pd.DataFrame(np.reshape([mean(self._estimate.values) for mean in means], (len(rows), -1)), rows, columns)

    def test_overidentification(self, restrictions: str = "all") -> ChiSquareTest:
        """A likelihood-ratio test of the model against a freer reduced form.

        Parameters
        ----------
        restrictions : {"all", "asking"}
            "all" lets every regressor move both hours and the wage freely. "asking" keeps the wage equation, and
            tests only that the regressors absent from `asking` move hours in proportion to their effect on the wage.
        """
        require_choice("restrictions", restrictions, ("all", "asking"))
        if self._estimator.units.weighting.sampling_weights is not None:
            raise InputError("A likelihood-ratio test is not valid with sampling weights.")
        if self._estimate.fixed or not self.converged:
            raise InputError("The test needs a fit that converged and holds no parameter fixed.")
        system = self._estimator.system
        wage = np.eye(system.width) if restrictions == "all" else system.wage
        if not (df := wage.shape[1] + system.width + 3 - len(self._estimate.names)):
            raise InputError(
                f"With restrictions={restrictions!r} the model is exactly identified: there is nothing to test."
            )
        free = fit_unrestricted(system, wage, thread_count(None))
        if not free.converged:
            warn(FitWarning, "The fit of the reduced form did not converge, so the test may be wrong.")
        if self.cov_type not in ("oim", "opg"):
            warn(
                MethodWarning,
                "This likelihood-ratio test takes the errors as normal and independent, whatever the fit's cov_type.",
            )
        return chi_square_test("Likelihood-ratio test of over-identification", max(2 * (free.value - self.llf), 0), df)

    def selection_bias(self) -> Report:
        """These estimates beside those from workers alone that ignore selection (the paper's Tables 1 and 4)."""
        if self._estimator.system.sample == "workers":
            raise InputError("This fit is the one that ignores selection. Start from sample='all' or 'truncated'.")
        workers, options = self._estimator.rebuilt(self._estimator.data, sample="workers"), dict(self._estimate.options)
        options["fixed"] = {name: value for name, value in options["fixed"].items() if name in workers.names}
        try:
            naive = fit_of(model_around(type(self._model), workers).fit(**options, progress=False)).estimate
        except InputError as error:
            raise InputError(f"The fit on workers alone failed. {error}") from error
        first = "Everyone" if self._estimator.system.sample == "all" else "Truncated"
        return bias_report({first: (self._estimator, self._estimate), "Workers": (workers, naive)})

    def simulate(self, *, seed: Any = None) -> pd.DataFrame:
        """The estimation sample with hours and wages drawn from the fitted model.

        Those who do not work have zero hours and a wage of NaN. In a sample of workers, draws are given that they work.
        """
        state, random = self._states(_BOTH, self._estimator.units.table)(self._estimate.values), generator(seed)
        rows = self._people()
        index, loading = _index(state)[rows], _loading(state)
        shock, own = random.standard_normal((2, len(index)))
        if self._estimator.system.sample != "all":
            shock = -ndtri_exp(log_ndtr(shock) + log_ndtr(index))
        hours = np.maximum(index + shock, 0) * _spread(state) / state[SLOPE]
        wage = state["wage"][rows] + loading * shock + np.sqrt(max(state["sigma_wage"] ** 2 - loading**2, 0)) * own
        outcome = self._estimator.designs["wage"].formula.outcome
        return self._simulated([(outcome, np.where(hours > 0, wage, np.nan)), (self._estimator.hours, hours)])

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
        offered, reserved = (self._mean(self._KINDS[kind], at) for kind in ("offered_wage", "reservation_wage"))
        worked, values = estimator.units.table.numbers(estimator.hours.name), self._estimate.values
        desired = (offered(values) - reserved(values)) / values[-4]
        hours = np.linspace(0, max(np.quantile(worked[worked > 0], 0.95), 1.15 * desired), 61)
        offer, ask = (
            "".join(
                f", {name} = {label(value)}" for name, value in (at or {}).items() if name in design.formula.variables
            )
            for design in estimator.designs.values()
        )
        lines = {
            f"Offered wage{offer}": self._delta(lambda values: np.full(len(hours), offered(values)), hours),
            f"Asking wage{ask}": self._delta(lambda values: reserved(values) + values[-4] * hours, hours),
        }
        return draw_wages(ax, lines, desired, estimator.hours.name, estimator.designs["wage"].formula.outcome.name)

    def summary(self, alpha: float = 0.05) -> Report:
        """Both equations side by side, as in the paper's Table 1, then each parameter with its test and interval."""
        page = self._summary(alpha)
        return Report(replace(page, grids=[equations_grid({"": (self._estimator, self._estimate)}), *page.grids]))

    def _subject(self, question: Question) -> Subject:
        kind, column = self._kind(question.kind), self._estimator.hours.name
        if question.is_effect or question.kind != "shadow_price":
            return self._subject_of(kind.given(hours=0.0), question)
        own = replace(kind, value=lambda state: kind.value({**state, "hours": state[column]}))
        return self._subject_of(own, question, [column])

    def _unit(self, equation: str) -> float:
        return _spread(self.params)

    def _facts(self) -> dict[str, str]:
        system, weighting = self._estimator.system, self._estimator.units.weighting
        return {"Workers": f"{weighting.count(system.workers.rows.weights):,}{_SAMPLES[system.sample]}"}

    def _hours(self, table: Table, hours: Any) -> Floats:
        if hours is None or isinstance(hours, str):
            worked = table.numbers(self._estimator.hours.name if hours is None else hours)
        elif isinstance(hours, numbers.Real):
            worked = np.full(len(table), float(hours))
        else:
            raise InputError(f"hours must be a number or the name of a column, not a {type(hours).__name__}.")
        if ((worked < 0) | np.isinf(worked)).any():
            raise InputError("Hours cannot be negative or infinite.")
        return worked

    def _held(self, at: Mapping[str, Any] | None) -> Table:
        """The estimation sample with some variables held."""
        require_variables(at, self._estimator.variables)
        if not at:
            return self._estimator.units.table
        self._require_rowwise(_BOTH)
        table = self._estimator.units.table.set_to(at)
        if not all(design.formula.known(table).all() for design in self._estimator.designs.values()):
            raise InputError(f"A regressor is undefined at {dict(at)}.")
        if not all(design.identified(table).all() for design in self._estimator.designs.values()):
            warn(DataWarning, f"The data do not identify the result at {dict(at)}: {BEYOND_SAMPLE}.")
        return table

    def _mean(self, kind: Kind, at: Mapping[str, Any] | None) -> Callable[[Floats], float]:
        """From parameter values to the sample's mean prediction."""
        predict, weights = self._predictor(kind, self._held(at)), self._estimator.units.weights
        return lambda values: float(np.average(predict(values), weights=weights))

    def _income_shift(self, table: Table, name: str) -> Callable[[Floats], Floats]:
        """From parameter values to each row's derivative of X b - Z c by the logarithm of a column."""
        require_variables(None, self._estimator.variables, [name])
        self._require_rowwise(_BOTH)
        designs, income = self._estimator.designs.values(), table.numbers(name)
        whole = [slopes(design.whole, table, name, self._estimator.units.table) * income for design in designs]
        # A row without income does not move, whatever its slope.
        whole = [np.where(income == 0, 0.0, columns) for columns in whole]
        if not all(np.isfinite(columns).all() for columns in whole):
            raise InputError(f"The elasticity of {name} is undefined in some rows. Use at=.")
        if not any(columns.any() for columns in whole):
            raise InputError(f"{name} has no elasticity: it is zero, or enters the model only through dummies.")
        if not all(design.spans(columns).all() for design, columns in zip(designs, whole, strict=True)):
            warn(DataWarning, f"The data do not identify the elasticity of {name}: {BEYOND_SAMPLE}.")
        wage, asking = (columns[: len(design.names)] for design, columns in zip(designs, whole, strict=True))
        change = np.vstack([wage, -asking])
        return lambda values: values[:-4] @ change
