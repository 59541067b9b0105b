"""The results of the Tobit model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hsd._checks import generator
from hsd._types import Floats
from hsd.design.column import label
from hsd.design.limits import IS_LIMIT
from hsd.design.table import Table
from hsd.inference.censored_means import BetweenLimits, unconditional_mean
from hsd.inference.subject import CENSORED_MEANS, Question, Subject
from hsd.results.effects import Contrasts, Names
from hsd.wages.kinds import Kind, State
from hsd.wages.result import CensoredResult, UsableRows
from hsd.wages.tobit import TobitEstimator

_EQUATIONS = ("latent",)


def _latent_mean(state: State) -> Floats:
    """Each row's mean outcome before it is censored: the index X b, which `state` has under "latent"."""
    return state["latent"]


def _censored_mean(state: State) -> Floats:
    """Each row's mean outcome as it is observed, counting the values that lie at a limit.

    `state` has the rows' X b under "latent", the error's "sigma", and the "left" and "right" censoring limits.
    """
    return unconditional_mean(state["latent"], state["sigma"], state["left"], state["right"])


def _uncensored(state: State) -> BetweenLimits:
    """The event that the outcome lies strictly between its limits, which has a probability and a conditional mean.

    `state` has the rows' X b under "latent", the error's "sigma", and the "left" and "right" censoring limits.
    """
    return BetweenLimits(state["latent"], state["sigma"], state["left"], state["right"])


class TobitResult(CensoredResult):
    """The estimates of a `Tobit` model."""

    _estimator: TobitEstimator
    _usual_kind = "unconditional"
    _KINDS: ClassVar[Mapping[str, Kind]] = {
        "unconditional": Kind(_EQUATIONS, _censored_mean, CENSORED_MEANS["unconditional"]),
        "conditional": Kind(_EQUATIONS, lambda state: _uncensored(state).mean(), CENSORED_MEANS["conditional"]),
        "probability": Kind(_EQUATIONS, lambda state: _uncensored(state).probability(), CENSORED_MEANS["probability"]),
        "latent": Kind(_EQUATIONS, _latent_mean, CENSORED_MEANS["latent"]),
    }

    def predict(
        self, data: Any = None, kind: str = "unconditional", std_error: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Predictions for each row.

        Parameters
        ----------
        data : data frame, optional
            By default the estimation sample. A row that lacks a regressor or a limit gets NaN.
        kind : {"unconditional", "conditional", "probability", "latent"}
            The mean of the censored outcome, its mean between the limits, the probability of lying between them, or
            the mean before censoring.
        std_error : bool
            Return a frame with delta-method errors and intervals.
        """
        return self._predict(data, kind, std_error)

    def margeff(
        self,
        kind: str | None = "unconditional",
        *,
        variables: Names = None,
        at: Mapping[str, Any] | None = None,
        over: Names = None,
        change: Contrasts = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """Average effects on a prediction.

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

    def simulate(self, *, seed: Any = None) -> pd.DataFrame:
        """The estimation sample with an outcome drawn from the fitted model."""
        estimator = self._estimator
        state = self._fitted_state(_EQUATIONS)
        people = self._simulated_people()
        latent = generator(seed).normal(state["latent"][people], state["sigma"])
        left, right = estimator.limits.values(estimator.units.table)[:, people]
        outcome = estimator.designs["latent"].formula.outcome
        return self._simulated_frame([(outcome, np.clip(latent, left, right))])

    def _kind(self, kind: str) -> Kind:
        """The prediction that a user's `kind=` names. All but the latent mean read the limits of each row."""
        prediction = super()._kind(kind)
        if kind == "latent":
            return prediction
        return replace(prediction, read_rows=self._limits_of)

    def _limits_of(self, table: Table) -> State:
        """The censoring limits of each row of `table`, under "left" and "right", as inputs to a prediction."""
        left, right = self._estimator.limits.checked(table)
        return {"left": left, "right": right}

    def _usable_rows(self, data: Any, kind: Kind) -> UsableRows:
        """The table on which to predict, with a mask of the rows that have all that this `kind` of prediction needs.

        The table is the user's `data`, or the estimation sample if that is None. A row needs its regressors and, unless
        the prediction is the latent mean, its censoring limits.
        """
        table, is_usable = super()._usable_rows(data, kind)
        if kind.read_rows is not None:
            lacks_limit = np.isnan(self._estimator.limits.values(table)).any(axis=0)
            is_usable = is_usable & ~lacks_limit
        return UsableRows(table, is_usable)

    def _subject(self, question: Question) -> Subject:
        """What `margeff` or `margins` averages for the user's arguments, `question`: a prediction, and its rows.

        A column that is a censoring limit gets no effect, unless the user gives values for it in `at` or `change`.
        """
        limit_columns = [] if question.kind == "latent" else self._estimator.limits.variables
        doubts = {name: IS_LIMIT for name in limit_columns if not question.sets(name)}
        return replace(super()._subject(question), further=limit_columns, doubts=doubts)

    def _facts(self) -> dict[str, str]:
        """The summary's line on how many rows are censored at each limit."""
        estimator = self._estimator
        limits = estimator.limits
        counts = []
        for side, limit, rows in (("below", limits.left, estimator.below), ("above", limits.right, estimator.above)):
            is_column = isinstance(limit, str)
            if is_column or math.isfinite(float(limit)):
                count = estimator.units.weighting.count(rows.weights)
                counts.append(f"{count:,} at or {side} {label(limit)}")
        return {"Censored": "; ".join(counts) or "none"}
