"""The table that helps to choose the number of factors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr

from hsd._checks import listing
from hsd._errors import InputError
from hsd.inference.estimate import Estimate
from hsd.optimise.progress import Progress
from hsd.skills.estimator import SkillEstimator
from hsd.skills.people import require_enough_people
from hsd.skills.plan import Plan

_COLUMNS = ["basis", "j", "j_df", "j_pvalue", "weakest_f", "llf", "aic", "bic", "remarks"]
#: A remark names so many of the error variances that are zero.
_ZEROS_SHOWN = 3


def compare_factors(estimator: SkillEstimator, most: int, options: dict[str, Any]) -> pd.DataFrame:
    """A table of diagnostics, with a row for each number of unobserved skills (factors) from 1 to `most`.

    Each row comes from fitting the `estimator`'s data again by ML and by GMM. `options` are those of `SkillPrices.fit`,
    such as the cluster column, apart from the method.
    """
    index = pd.RangeIndex(1, most + 1, name="factors")
    rows = [_Trial(estimator, factors, options).run() for factors in range(1, most + 1)]
    return pd.DataFrame(rows, index, _COLUMNS).astype({"j_df": "Int64"})


class _Trial:
    """The fits of a model's people with one number of factors, which fill one row of the table."""

    def __init__(self, estimator: SkillEstimator, factors: int, options: dict[str, Any]) -> None:
        """Prepare to fit the `estimator`'s data with so many unobserved skills (`factors`), for one row of a table.

        `options` are those of `SkillPrices.fit`, such as the cluster column, apart from the method.
        """
        self._estimator = estimator
        self._factors = factors
        self._options = options
        self._row: dict[str, Any] = {}
        self._remarks: list[str] = []

    def run(self) -> dict[str, Any]:
        """Fit by ML and then by GMM, and give the diagnostics (AIC, Hansen's J, remarks and so on) by column name.

        If a fit fails, its columns are left out and its error message joins the remarks.
        """
        instruments = self._estimator.arguments["instruments"]
        if isinstance(instruments, Mapping):
            self._remarks.append("Ignores instruments=, which goes with your basis.")
            instruments = None

        basis = None
        try:
            basis = self._fit_likelihood()
        except InputError as error:
            self._remarks.append(str(error))
        try:
            self._fit_gmm(basis, instruments)
        except InputError as error:
            self._remarks.append(str(error))
        return self._row | {"remarks": " ".join(dict.fromkeys(self._remarks))}

    def _fit_likelihood(self) -> list[Any]:
        """Fit by maximum likelihood, and record the log-likelihood, AIC, BIC and any remarks for this number of skills.

        The result is the basis for the GMM fit that follows: the times whose wages can best stand in for the unobserved
        skills.
        """
        estimator = self._prepare(instrumented=False, basis=None, instruments=None, min_distance=1)
        estimate = estimator.estimate({**self._options, "method": "ml"}, Progress())
        if estimator.arguments["sampling_weights"] is None:
            self._row["llf"] = estimate.llf
            self._row["aic"] = 2 * (estimate.count - estimate.llf)
            bic_penalty = estimate.count * np.log(estimator.nobs)
            self._row["bic"] = bic_penalty - 2 * estimate.llf
        else:
            self._remarks.append("Sampling weights leave no likelihood for AIC and BIC: choose by J.")

        if not estimate.converged:
            self._remarks.append("ML did not converge or is not identified.")
        if estimate.at_boundary:
            self._remarks.append(f"Zero: {listing(estimate.at_boundary, _ZEROS_SHOWN)}.")
        return _strong_basis(estimator, estimate)

    def _fit_gmm(self, basis: list[Any] | None, instruments: Any) -> None:
        """Fit by GMM, and record Hansen's J, the weakest first-stage F and any remarks in the table's row.

        As in `SkillPrices`, `basis` has the times whose wages stand in for the unobserved skills, and `instruments`
        those whose wages may instrument them. None takes the default.
        """
        min_distance = self._estimator.plan.min_distance
        estimator = self._prepare(instrumented=True, basis=basis, instruments=instruments, min_distance=min_distance)
        estimate = estimator.estimate({**self._options, "method": "gmm"}, Progress())
        test = estimate.extra["j"]
        self._row["basis"] = estimator.plan.show(estimator.plan.reference)
        self._row["j_df"] = test.df
        self._row["weakest_f"] = estimate.extra["first_stage"]["f"].min()
        if test.df and estimate.converged:
            self._row["j"] = test.statistic
            self._row["j_pvalue"] = test.pvalue

        if not estimate.converged:
            self._remarks.append("GMM did not converge.")
        if estimate.extra["few_groups"]:
            self._remarks.append("Few people or clusters for J.")

    def _prepare(self, *, instrumented: bool, basis: Any, instruments: Any, min_distance: int) -> SkillEstimator:
        """An estimator that is ready to fit the model's data with this trial's number of unobserved skills.

        `instrumented` is true for GMM and false for ML. The other arguments replace those of `SkillPrices` with the
        same names, which choose the periods that stand in for the skills and those that instrument them.
        """
        everybody = self._estimator.everybody
        plan = Plan(everybody.panel, self._factors, basis, instruments, min_distance)
        require_enough_people(everybody, plan)
        return self._estimator.prepared(instrumented=instrumented, plan=plan)


def _strong_basis(estimator: SkillEstimator, estimate: Estimate) -> list[Any]:
    """Choose the basis for GMM: the times whose wages can best stand in for the unobserved skills, one for each skill.

    `estimate` is the `estimator`'s fit by maximum likelihood. It gives each period's loadings, which are the effects of
    the skills on its wage. The chosen periods are those whose loadings are furthest from collinear in the largest
    sector. With nearly collinear ones, GMM could fit badly and wrongly suggest that the model needs another skill.
    """
    sectors = estimator.sample.sectors
    largest = int(np.argmax([sector.count() for sector in sectors]))
    loadings = estimate.extra["skills"][largest].loadings
    standardised = loadings / sectors[largest].wage_scales[:, None]

    # Pivoting picks, each time, the period that those already picked span least.
    axes = np.linalg.qr(standardised).Q
    _, _, periods = qr(axes.T, pivoting=True)
    plan = estimator.plan
    return [plan.times[period] for period in periods[: plan.factors]]
