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


def compare_factors(estimator: SkillEstimator, most: int, options: dict[str, Any]) -> pd.DataFrame:
    rows = [_row(estimator, factors, options) for factors in range(1, most + 1)]
    return pd.DataFrame(rows, pd.RangeIndex(1, most + 1, name="factors"), _COLUMNS).astype({"j_df": "Int64"})


def _row(estimator: SkillEstimator, factors: int, options: dict[str, Any]) -> dict[str, Any]:
    def fitted(method: str, basis: Any, instruments: Any, min_distance: int) -> tuple[SkillEstimator, Estimate]:
        plan = Plan(estimator.everybody.panel, factors, basis, instruments, min_distance)
        require_enough_people(estimator.everybody, plan)
        own = estimator.prepared(instrumented=method != "ml", plan=plan)
        return own, own.estimate({**options, "method": method}, Progress())

    row: dict[str, Any] = {}
    arguments = estimator.arguments
    remarks, basis, instruments = [], None, arguments["instruments"]
    if isinstance(instruments, Mapping):
        remarks, instruments = ["Ignores instruments=, which goes with your basis."], None
    try:
        own, fit = fitted("ml", None, None, 1)
        if arguments["sampling_weights"] is None:
            row |= {"llf": fit.llf, "aic": 2 * (fit.count - fit.llf), "bic": fit.count * np.log(own.nobs) - 2 * fit.llf}
        else:
            remarks.append("Sampling weights leave no likelihood for AIC and BIC: choose by J.")
        remarks += ["ML did not converge or is not identified."] * (not fit.converged)
        remarks += [f"Zero: {listing(fit.at_boundary, 3)}."] * bool(fit.at_boundary)
        basis = _strong_basis(own, fit)
    except InputError as error:
        remarks.append(str(error))
    try:
        own, fit = fitted("gmm", basis, instruments, estimator.plan.min_distance)
        plan, test = own.plan, fit.extra["j"]
        row |= {"basis": plan.show(plan.reference), "j_df": test.df, "weakest_f": fit.extra["first_stage"]["f"].min()}
        row |= {"j": test.statistic, "j_pvalue": test.pvalue} if test.df and fit.converged else {}
        remarks += ["GMM did not converge."] * (not fit.converged)
        remarks += ["Few people or clusters for J."] * fit.extra["few_groups"]
    except InputError as error:
        remarks.append(str(error))
    return row | {"remarks": " ".join(dict.fromkeys(remarks))}


def _strong_basis(estimator: SkillEstimator, fit: Estimate) -> list[Any]:
    """The periods whose loadings differ most in the largest sector. A poor basis would pass for a missing factor."""
    system, skills = max(zip(estimator.systems, fit.extra["skills"], strict=True), key=lambda p: p[0].sector.count())
    order = qr(np.linalg.qr(skills.loadings / system.sector.wage_scales[:, None]).Q.T, pivoting=True)[2]
    return [system.plan.times[period] for period in order[: system.plan.factors]]
