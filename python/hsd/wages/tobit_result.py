"""The results of the Tobit model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hsd._checks import generator
from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.limits import IS_LIMIT
from hsd.design.table import Table, label
from hsd.inference.effects import CENSORED_MEANS, Question, Subject
from hsd.results.effects import Contrasts, Names
from hsd.wages.result import CensoredResult, Kind, State, cdf, mills
from hsd.wages.tobit import TobitEstimator


def _between(state: State) -> tuple[Floats, Floats]:
    """The probability of lying between the limits, and the mean there. Both stay accurate far in the tails."""
    low, high = ((state[limit] - state["latent"]) / state["sigma"] for limit in ("left", "right"))
    mirrored = high > -low  # so that the interval leans to the left, where Phi has its relative accuracy
    low, high = np.where(mirrored, -high, low), np.minimum(np.where(mirrored, -low, high), 40)
    low = np.maximum(low, np.minimum(high, 0) - 40)  # 40 further out is as good as infinite
    log_ratio = native.elementwise("normal_log_cdf", low) - native.elementwise("normal_log_cdf", high)
    share = -np.expm1(log_ratio)
    mean = (mills(low) * np.exp(log_ratio) - mills(high)) / share
    return cdf(high) * share, state["latent"] + state["sigma"] * np.where(mirrored, -mean, mean)


def _excess(z: Floats) -> Floats:
    """The mean of max(z + u, 0) for a standard normal u. At z = -30 it still has twelve digits."""
    return z * cdf(z) + native.elementwise("normal_pdf", z)


def _unconditional(state: State) -> Floats:
    """The index cut off at the limits, and what the error adds near each. No large terms cancel."""
    latent, sigma = state["latent"], state["sigma"]
    result = np.clip(latent, state["left"], state["right"])
    for limit, scale in ((state["left"], sigma), (state["right"], -sigma)):
        if np.isfinite(limit).any():
            result += scale * _excess(np.maximum(np.abs(latent - limit) / -sigma, -40))
    return result


class TobitResult(CensoredResult):
    """The estimates of a `Tobit` model."""

    _estimator: TobitEstimator
    _usual_kind = "unconditional"
    _KINDS: ClassVar[Mapping[str, Kind]] = {
        "unconditional": Kind(("latent",), _unconditional, CENSORED_MEANS["unconditional"]),
        "conditional": Kind(("latent",), lambda state: _between(state)[1], CENSORED_MEANS["conditional"]),
        "probability": Kind(("latent",), lambda state: _between(state)[0], CENSORED_MEANS["probability"]),
        "latent": Kind(("latent",), lambda state: state["latent"], CENSORED_MEANS["latent"]),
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
        return self._prediction(data, kind, std_error)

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
        state = self._states(["latent"], self._estimator.units.table)(self._estimate.values)
        latent = generator(seed).normal(state["latent"][self._people()], state["sigma"])
        outcome = self._estimator.designs["latent"].formula.outcome
        return self._simulated([(outcome, np.clip(latent, *self._ends[:, self._people()]))])

    @property
    def _ends(self) -> Floats:
        return self._estimator.limits.values(self._estimator.units.table)

    def _kind(self, kind: str) -> Kind:
        def limits(table: Table) -> State:
            return dict(zip(("left", "right"), self._estimator.limits.checked(table), strict=True))

        return super()._kind(kind) if kind == "latent" else replace(super()._kind(kind), of_rows=limits)

    def _rows(self, data: Any, kind: Kind) -> tuple[Table, Bools]:
        table, known = super()._rows(data, kind)
        if kind is not self._KINDS["latent"]:
            known = known & ~np.isnan(self._estimator.limits.values(table)).any(axis=0)
        return table, known

    def _subject(self, question: Question) -> Subject:
        columns = self._estimator.limits.variables * (question.kind != "latent")
        doubts = {name: IS_LIMIT for name in columns if not question.sets(name)}
        return replace(super()._subject(question), further=columns, doubts=doubts)

    def _facts(self) -> dict[str, str]:
        estimator, limits = self._estimator, self._estimator.limits
        sides = [
            f"{estimator.units.weighting.count(rows.weights):,} at or {side} {label(limit)}"
            for rows, side, limit in ((estimator.below, "below", limits.left), (estimator.above, "above", limits.right))
            if isinstance(limit, str) or math.isfinite(limit)
        ]
        return {"Censored": "; ".join(sides) or "none"}
