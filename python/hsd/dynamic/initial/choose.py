"""Initial conditions: what a model does with the rows whose history is unknown."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.first_stage import PredictedLevel, ProbitResidual
from hsd.dynamic.initial.method import Generated, Summaries, Treatment, numbered
from hsd.dynamic.initial.reduced_form import left_out


class Initial:
    """A method as the user gives it."""

    #: Whether the process begins at a person's first row.
    _begins: ClassVar[bool] = False
    _needs_history: ClassVar[bool] = True
    _description: ClassVar[str]
    #: Whether a dropped row is absent even where errors are independent, so that such a fit has the rows of the others.
    _is_strict: ClassVar[bool] = False
    #: Whether its formula was written by hsd, and so may lose terms.
    _is_lenient: ClassVar[bool] = False

    @property
    def _name(self) -> str:
        return f"{type(self).__name__}'s method"

    def _with(self, **flags: bool) -> Self:
        other = copy.copy(self)
        vars(other).update(flags)
        return other

    def _opening(self, formula: Formula, first: Table) -> tuple[Formula | None, list[str]]:
        """What the rows that a history starts from need, and notes. `first` holds those that would, if nothing."""
        return None, []

    def _bind(self, formula: Formula, own: Formula | None, paths: Paths, weights: Floats) -> Treatment:
        """`own` is from `_opening`. `weights` has one for each row: 0 for those that must not enter an estimate."""
        return Treatment()


class Exogenous(Initial):
    _needs_history = False
    _description, _name = "exogenous", "initial='exogenous'"


class Start(Initial):
    _begins, _needs_history = True, False
    _description, _name = "the process starts in the sample", "initial='start'"


class _Probit(Initial):
    """Initial rows have a probit."""

    formula: str | None

    @property
    def _is_automatic(self) -> bool:
        return self.formula is None or self._is_lenient

    def _opening(self, formula: Formula, first: Table) -> tuple[Formula | None, list[str]]:
        if self.formula is None:
            own = formula.keeping(lambda term: not any(factor.derived for factor in term.factors))
        else:
            own = _static(self.formula, formula, first, f"{self._description}'s formula")
        if not self._is_automatic or not len(first) or not (lacking := own.lacking(first)):
            return own, []
        own = own.keeping(lambda term: not any(factor.name in lacking for factor in term.factors))
        return own, [left_out(lacking, "being missing there")]


@dataclass(frozen=True)
class Heckman(_Probit):
    """Initial rows follow a probit of their own, whose error is correlated with the later ones (Heckman 1981).

    Its coefficients are ``initial.x``, ..., and a random effect loads ``theta`` times as much there. With two lags
    of the outcome, the second initial row has ``initial2.x``, ... and ``initial2.lag(y)``.

    Parameters
    ----------
    formula : str, optional
        Its regressors, as in ``"x + z"``. By default the main equation's terms that do not look back,
        without those that are missing, collinear or perfect predictors in the initial rows.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Heckman("married + educ")
    Heckman(formula='married + educ')
    """

    formula: str | None = None
    _description = "Heckman"

    def _bind(self, formula: Formula, own: Formula | None, paths: Paths, weights: Floats) -> Treatment:
        treatment = Treatment()
        treatment.formula, treatment.is_automatic = own, self._is_automatic
        return treatment


@dataclass(frozen=True)
class Wooldridge(Initial):
    """Condition on initial rows, and let the random effect depend on the first outcome (Wooldridge 2005).

    Parameters
    ----------
    means, first, history : str, optional
        Terms, as in ``"x + z"``, whose person means over all rows, first values, or values in each later period are
        added too. They are named ``mean(x)``, ``first(x)`` and ``x[1981]``; the first outcome is ``first(y)``.
        With two lags of the outcome, the second initial row adds ``first(y, 2)`` and ``first(x, 2)``.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Wooldridge(means="married")
    Wooldridge(means='married', first=None, history=None)
    """

    means: str | None = None
    first: str | None = None
    history: str | None = None
    _description = "Wooldridge"

    def _opening(self, formula: Formula, first: Table) -> tuple[Formula | None, list[str]]:
        own = formula.keeping(lambda term: False)
        if self.first is not None:
            own = own.joined(_static(self.first, formula, first, "Wooldridge's first"))
        if self.means is not None:
            means = _static(self.means, formula, first, "Wooldridge's means")
            lacking = means.lacking(first)
            own = own.joined(means.of_factors(lambda factor: factor.name not in lacking))
        return own, []

    def _bind(self, formula: Formula, own: Formula | None, paths: Paths, weights: Floats) -> Treatment:
        designs, is_seen = {}, paths.is_seen
        for kind in ("first", "means", "history"):
            if (text := getattr(self, kind)) is not None:
                terms = _static(text, formula, paths.table, f"Wooldridge's {kind}")
                if not (known := terms.known(paths.table) & is_seen).any():
                    raise InputError(f"Wooldridge's {kind}, {text!r}, is missing in every row.")
                design = Design(terms, paths.table.take(known))
                designs[kind] = design.keeping(np.array(design.names) != "Intercept")
        later = np.unique(paths.panel.wave[is_seen & (paths.timeline.age > len(paths.earlier))])
        return Summaries(formula.outcome.name, designs, tuple(paths.panel.times[wave] for wave in later), paths)


@dataclass(frozen=True)
class Orme(_Probit):
    """Condition on initial rows, and add ``residual(y)``, the generalised residual of their probit.

    With two lags of the outcome, the second initial row adds ``residual(y, 2)``, from a probit given the first outcome.

    Parameters
    ----------
    formula : str, optional
        The regressors of that probit. By default the main equation's terms that do not look back,
        without those that are missing, collinear or perfect predictors in the initial rows.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Orme("married + educ")
    Orme(formula='married + educ')
    """

    formula: str | None = None
    _description = "Orme"

    def _bind(self, formula: Formula, own: Formula | None, paths: Paths, weights: Floats) -> Treatment:
        assert own is not None
        names = [numbered("residual", formula.outcome.name, order) for order in range(len(paths.earlier) + 1)]
        return Generated(
            [ProbitResidual(name, own, paths, weights, k, self._is_automatic) for k, name in enumerate(names)]
        )


@dataclass(frozen=True)
class Presample(Initial):
    """Start the process in the sample, and add ``presample(exper)``, the predicted experience before it.

    Parameters
    ----------
    formula : str
        A regression on people's first rows, as in ``"exper ~ age + educ"``.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Presample("exper ~ educ + black")
    Presample(formula='exper ~ educ + black')
    """

    formula: str
    _begins, _needs_history = True, False
    _description = "predicted presample experience"
    _name = "The presample method"

    def _opening(self, formula: Formula, first: Table) -> tuple[Formula | None, list[str]]:
        own = Formula(self.formula, first, argument="Presample's formula")
        _require_no_outcome(own, formula, "Presample's formula")
        return own, []

    def _bind(self, formula: Formula, own: Formula | None, paths: Paths, weights: Floats) -> Treatment:
        assert own is not None
        return Generated([PredictedLevel(f"presample({own.outcome.name})", own, paths, weights)])


def _static(text: str, formula: Formula, table: Table, argument: str) -> Formula:
    terms = Formula(text, table, outcome=False, argument=argument, derived=("lag", "experience", "spell"))
    if terms.derived:
        raise InputError(f"{argument} cannot look back, as {terms.derived[0].name} does. Use columns of the data.")
    _require_no_outcome(terms, formula, argument)
    return terms


def _require_no_outcome(terms: Formula, formula: Formula, argument: str) -> None:
    if not set(terms.variables).isdisjoint(formula.outcome.variables):
        raise InputError(f"{argument} uses the outcome, {formula.outcome.name}, as a regressor. Remove it.")


_CHOICES = (
    "'exogenous' (condition on each person's first row), 'start' (the process begins there), "
    "hsd.initial.Heckman(), hsd.initial.Wooldridge(), hsd.initial.Orme() or hsd.initial.Presample(...)"
)


def read_initial(given: Any, has_history: bool, correlated: bool) -> Initial:
    if given is None and has_history and correlated:
        raise InputError(
            "With outcome history and correlated errors, the estimates depend on how each person's first outcome "
            f"arose. Choose initial=: {_CHOICES}."
        )
    if given is None or isinstance(given, str):
        given = {None: Exogenous(), "exogenous": Exogenous(), "start": Start()}.get(given, given)
    if not isinstance(given, Initial):
        raise InputError(f"initial must be {_CHOICES}, not {given!r}.")
    if given._needs_history and not has_history:
        raise InputError(
            f"initial={given!r} needs a history term of the outcome, such as its lag. To test state dependence on the "
            "same rows, keep the term and hold it at zero with fixed=."
        )
    return given
