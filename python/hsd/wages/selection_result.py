"""The results of the selection model.

The outcome is X b + sigma u, and is seen if Z g + v > 0. The errors u and v are standard normal with correlation rho.
In a prediction's state, "outcome" is X b and "select" is Z g.
"""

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
from hsd.inference.usable_rows import covered_rows
from hsd.results.comparisons import lr_test
from hsd.results.effects import Contrasts, Names
from hsd.wages.kinds import Kind, State, cdf, mills
from hsd.wages.result import CensoredResult
from hsd.wages.selection import SelectionEstimator


def _probability_of_selection(state: State) -> Floats:
    """Each row's probability that the outcome is seen, Phi(Z g), where `state["select"]` is the probit index Z g."""
    return cdf(state["select"])


def _mean_if_selected(state: State) -> Floats:
    """Each row's mean outcome given that it is seen: X b + rho sigma phi(Z g) / Phi(Z g).

    `state` has the outcome's X b under "outcome", the probit index Z g under "select", and the scalar parameters.
    """
    return state["outcome"] + state["rho"] * state["sigma"] * mills(state["select"])


def _mean_with_zeros(state: State) -> Floats:
    """Each row's mean outcome if that counts as 0 wherever it is not seen.

    `state` has, by name, the rows' indices X b in the equations "outcome" and "select", and sigma and rho.
    """
    return _probability_of_selection(state) * _mean_if_selected(state)


class HeckmanSelectionResult(CensoredResult):
    """The estimates of a `HeckmanSelection` model."""

    _estimator: SelectionEstimator
    _compared = ("lambda",)
    _usual_kind = "conditional"
    _KINDS: ClassVar[Mapping[str, Kind]] = {
        "unconditional": Kind(("outcome",), lambda state: state["outcome"], "mean of {}"),
        "conditional": Kind(("outcome", "select"), _mean_if_selected, "mean of {} if selected"),
        "expected": Kind(("outcome", "select"), _mean_with_zeros, "mean of {}, with 0 if not selected"),
        "probability": Kind(("select",), _probability_of_selection, "probability of selection"),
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
        return self._predict(data, kind, std_error)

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
        is_two_step = "lambda" in self._estimate.names
        if is_two_step:
            return replace(self.wald_test({"lambda": 0}), name="Wald test of lambda = 0")
        if "rho" in self._estimate.fixed:
            raise InputError("rho is fixed in this fit. Test it on a fit that estimates it.")
        if self.cov_type in ("oim", "opg"):
            return self._likelihood_ratio_test_of_rho()
        return self._wald_test_of_rho()

    def simulate(self, *, seed: Any = None) -> pd.DataFrame:
        """The estimation sample with selection and the outcome drawn from the fitted model.

        The outcome is NaN in rows that are not selected, or that lack one of its regressors.
        """
        people = self._simulated_people()
        state = self._fitted_state(["select"])
        mean_outcome = self.predict().to_numpy()[people]
        rho = np.clip(state["rho"], -1, 1)  # two steps can imply a rho beyond those bounds

        selection_error, independent_error = generator(seed).standard_normal((2, len(people)))
        outcome_error = rho * selection_error + np.sqrt(1 - rho**2) * independent_error
        is_selected = state["select"][people] + selection_error > 0
        outcome = mean_outcome + state["sigma"] * outcome_error

        designs = self._estimator.designs
        return self._simulated_frame(
            [
                (designs["outcome"].formula.outcome, np.where(is_selected, outcome, np.nan)),
                (designs["select"].formula.outcome, is_selected.astype(np.int64)),
            ]
        )

    def _likelihood_ratio_test_of_rho(self) -> ChiSquareTest:
        """Test rho = 0 by fitting the model again with that restriction, and comparing the log-likelihoods."""
        fixed = {**self._estimate.options["fixed"], "rho": 0.0}
        restricted = self._model.fit(fixed=fixed, progress=False)
        return chi_square_test("Likelihood-ratio test of rho = 0", lr_test(restricted, self).statistic, 1)

    def _wald_test_of_rho(self) -> ChiSquareTest:
        """Test rho = 0 on Fisher's z = atanh(rho), which is nearer to normal. Its error is rho's over 1 - rho^2."""
        rho = self.params["rho"]
        rho_error = self.bse["rho"]
        if np.isnan(rho_error):
            raise InputError("rho has no standard error in this fit. Test it after fit(method='twostep').")
        z = np.arctanh([rho])
        z_error = rho_error / (1 - rho**2)
        return wald(z, np.array([[z_error]]), "Wald test of rho = 0", self._estimate.groups)

    def _usable_in_sample(self, equations: Sequence[str]) -> Bools:
        """Marks the rows of the sample on which the named equations, "outcome" or "select", can be evaluated.

        The outcome's equation was fitted on selected rows. Other rows may lack its regressors, or have new categories.
        """
        if "outcome" not in equations:
            return super()._usable_in_sample(equations)
        return covered_rows(self._estimator.designs["outcome"], self._estimator.units.table)

    def _index_scale(self, equation: str) -> float:
        """The standard deviation of the named equation's error: 1 for "select", and sigma for "outcome".

        It sets the steps of numerical derivatives by that equation's X b.
        """
        if equation == "select":
            return 1.0
        return super()._index_scale(equation)

    def _facts(self) -> dict[str, str]:
        """The summary's line on how many rows are selected, and by which column."""
        estimator = self._estimator
        count = estimator.units.weighting.count(estimator.selected.weights)
        return {"Selected": f"{count:,} by {estimator.select_name}"}

    def _implied(self, estimate: Estimate) -> pd.DataFrame | None:
        """The summary's row for lambda = sigma rho, the inverse Mills ratio's coefficient, with its standard error.

        It is None after a two-step fit, where lambda is already among the parameters.
        """
        if "lambda" in estimate.names:
            return None
        sigma_position = estimate.names.index("sigma")
        rho_position = estimate.names.index("rho")
        lambda_value, root = propagate(estimate, lambda values: values[sigma_position] * values[rho_position])
        return implied_frame(lambda_value, np.linalg.norm(root, axis=1), ["lambda"])
