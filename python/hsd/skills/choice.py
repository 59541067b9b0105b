"""The table that helps to choose the number of factors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import qr

from hsd._checks import listing
from hsd._errors import InputError
from hsd.optimise.progress import Progress

if TYPE_CHECKING:
    from hsd.skills.model import SkillPrices
    from hsd.skills.result import SkillPricesResult

_COLUMNS = ["basis", "j", "j_df", "j_pvalue", "weakest_f", "llf", "aic", "bic", "remarks"]


def compare_factors(model: "SkillPrices", most: int, options: dict[str, Any]) -> pd.DataFrame:
    rows = [_row(model, factors, options) for factors in range(1, most + 1)]
    return pd.DataFrame(rows, pd.RangeIndex(1, most + 1, name="factors"), _COLUMNS).astype({"j_df": "Int64"})


def _row(model: "SkillPrices", factors: int, options: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    arguments = model._arguments
    remarks, basis, instruments = [], None, arguments["instruments"]
    if isinstance(instruments, Mapping):
        remarks, instruments = ["Ignores instruments=, which goes with your basis."], None
    try:
        fit = model._replanned(factors, None, None, 1)._fit("ml", options, Progress())
        if arguments["sampling_weights"] is None:
            row |= {"llf": fit.llf, "aic": fit.aic, "bic": fit.bic}
        else:
            remarks.append("Sampling weights leave no likelihood for AIC and BIC: choose by J.")
        remarks += ["ML did not converge or is not identified."] * (not fit.converged)
        remarks += [f"Zero: {listing(fit.at_boundary, 3)}."] * bool(fit.at_boundary)
        basis = _strong_basis(fit)
    except InputError as error:
        remarks.append(str(error))
    try:
        fit = model._replanned(factors, basis, instruments, model._plan.min_distance)._fit("gmm", options, Progress())
        plan, test = fit._plan, fit._estimate.extra["j"]
        row |= {"basis": plan.show(plan.reference), "j_df": test.df, "weakest_f": fit.first_stage()["f"].min()}
        row |= {"j": test.statistic, "j_pvalue": test.pvalue} if test.df and fit.converged else {}
        remarks += ["GMM did not converge."] * (not fit.converged)
        remarks += ["Few people or clusters for J."] * fit._estimate.extra["few_groups"]
    except InputError as error:
        remarks.append(str(error))
    return row | {"remarks": " ".join(dict.fromkeys(remarks))}


def _strong_basis(fit: "SkillPricesResult") -> list[Any]:
    """The periods whose loadings differ most in the largest sector. A poor basis would pass for a missing factor."""
    system, skills = max(
        zip(fit._systems, fit._estimate.extra["skills"], strict=True), key=lambda p: p[0].sector.count()
    )
    order = qr(np.linalg.qr(skills.loadings / system.sector.scales[:, None]).Q.T, pivoting=True)[2]
    return [system.plan.times[period] for period in order[: system.plan.factors]]
