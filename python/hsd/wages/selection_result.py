"""The results of the selection model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hsd._checks import generator
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.inference.delta import implied_frame, propagate
from hsd.inference.estimate import Estimate
from hsd.inference.hypotheses import ChiSquareTest, chi_square_test, wald
from hsd.results.effects import Contrasts, Names
from hsd.results.several import lr_test
from hsd.wages.result import CensoredResult, Kind, State, cdf, mills
from hsd.wages.selection import SelectionEstimator


def _conditional(state: State) -> Floats:
    return state["outcome"] + state["rho"] * state["sigma"] * mills(state["select"])


class HeckmanSelectionResult(CensoredResult):
    """The estimates of a `HeckmanSelection` model."""

    _estimator: SelectionEstimator
    _compared = ("lambda",)
    _usual_kind = "conditional"
    _KINDS: ClassVar[Mapping[str, Kind]] = {
        "unconditional": Kind(("outcome",), lambda state: state["outcome"], "mean of {}"),
        "conditional": Kind(("outcome", "select"), _conditional, "mean of {} if selected"),
        "expected": Kind(
            ("outcome", "select"),
            lambda state: cdf(state["select"]) * _conditional(state),
            "mean of {}, with 0 if not selected",
        ),
        "probability": Kind(("select",), lambda state: cdf(state["select"]), "probability of selection"),
        "mills": Kind(("select",), lambda state: mills(state["select"]), "inverse Mills ratio"),
    }

    def predict(
        self, data: Any = None, kind: str = "unconditional", std_error: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Predictions for each row.

        Parameters
        ----------
        data : data frame, optional
            By default the estimation sample. A row that lacks a regressor gets NaN.
        kind : {"unconditional", "conditional", "expected", "probability", "mills"}
            The mean outcome whether selected or not, its mean if selected, its mean with zero for those not selected,
            the probability of selection, or the inverse Mills ratio.
        std_error : bool
            Return a frame with delta-method errors and intervals.
        """
        return self._prediction(data, kind, std_error)

    def margeff(
        self,
        kind: str | None = "conditional",
        *,
        variables: Names = None,
        at: Mapping[str, Any] | None = None,
        over: Names = None,
        change: Contrasts = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """Effects on a prediction, averaged over selected rows and others alike.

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

    def test_rho(self) -> ChiSquareTest:
        """Test that the errors are independent, so that selection biases nothing.

        After maximum likelihood it is a likelihood-ratio test or, with robust or clustered errors, a Wald test on
        Fisher's transformation of rho. After two steps it is the Wald test of ``lambda``.
        """
        estimate = self._estimate
        if "lambda" in estimate.names:
            return replace(self.wald_test({"lambda": 0}), name="Wald test of lambda = 0")
        if "rho" in estimate.fixed:
            raise InputError("rho is fixed in this fit. Test it on a fit that estimates it.")
        if self.cov_type in ("oim", "opg"):
            restricted = self._model.fit(fixed={**estimate.options["fixed"], "rho": 0.0}, progress=False)
            return chi_square_test("Likelihood-ratio test of rho = 0", lr_test(restricted, self).statistic, 1)
        rho, error = self.params["rho"], self.bse["rho"]
        if np.isnan(error):
            raise InputError("rho has no standard error in this fit. Test it after fit(method='twostep').")
        return wald(np.arctanh([rho]), np.array([[error / (1 - rho**2)]]), "Wald test of rho = 0", estimate.groups)

    def simulate(self, *, seed: Any = None) -> pd.DataFrame:
        """The estimation sample with selection and the outcome drawn from the fitted model.

        The outcome is NaN in rows that are not selected, or that lack one of its regressors.
        """
        rows = self._people()
        index = self._states(["select"], self._estimator.units.table)(self._estimate.values)
        mean = self.predict().to_numpy()[rows]
        rho = np.clip(index["rho"], -1, 1)
        first, second = generator(seed).standard_normal((2, len(mean)))
        chosen = index["select"][rows] + first > 0
        values = mean + index["sigma"] * (rho * first + np.sqrt(1 - rho**2) * second)
        outcome, select = (design.formula.outcome for design in self._estimator.designs.values())
        return self._simulated([(outcome, np.where(chosen, values, np.nan)), (select, chosen.astype(np.int64))])

    def _known(self, equations: Sequence[str]) -> Bools:
        """The outcome equation was made on selected rows. Others may lack its regressors, or have further levels."""
        known = super()._known(equations)
        if "outcome" in equations:
            design, table = self._estimator.designs["outcome"], self._estimator.units.table
            known = design.formula.known(table)
            for factor in design.factors.values():
                if factor.levels is not None:
                    values = pd.Index(np.asarray(factor.value(table.take(known)), dtype=object))
                    known[known] = values.isin(factor.levels)
                elif factor.expression.learns:  # a spline may be told to be missing beyond its bounds
                    known[known] = np.isfinite(factor.numbers(table.take(known))).all(axis=0)
        return known

    def _unit(self, equation: str) -> float:
        return 1.0 if equation == "select" else super()._unit(equation)

    def _facts(self) -> dict[str, str]:
        count = self._estimator.units.weighting.count(self._estimator.selected.weights)
        return {"Selected": f"{count:,} by {self._estimator.select_name}"}

    def _implied(self, estimate: Estimate) -> pd.DataFrame | None:
        if "lambda" in estimate.names:
            return None
        values, root = propagate(estimate, lambda values: values[-2] * values[-1])
        return implied_frame(values, np.linalg.norm(root, axis=1), ["lambda"])
