"""The share of state dependence that works through wages (Appendix A of Heckman 1981).

The wage is W = Z g + eta_W experience + U, and enters the index with the coefficient delta_W. A variable that moves
participation only through the wage, the *excluded* one, gives delta_W as the ratio of its two effects. If delta is the
whole effect of experience on the index, the share is delta_W eta_W / delta.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing, suggestion
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd._names import known_as
from hsd._types import Floats
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.dynamic.after.dynamics.wage_equation import WageEquation, wage_label
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import delta_frame, propagate
from hsd.inference.estimate import Estimate

#: A regressor is the same in two equations if their difference varies by less than this share of its own range.
_SCALE_TOLERANCE = 1e-9
#: The delta method is poor for a ratio whose denominator is fewer standard errors from zero than this.
_LEAST_Z = 3


class Decomposition(NamedTuple):
    """The effect of a history term on participation, and the part of that which works through the wage."""

    #: The term's effects on the index and on the wage.
    delta: float
    eta_w: float
    #: The wage's effect on the index.
    delta_w: float
    share: float


class _Places(NamedTuple):
    """Where the history term and the excluded regressor stand among the coefficients of one equation."""

    term: int
    excluded: int


def decompose(delta: float, eta_w: float, on_work: float, on_wage: float) -> Decomposition:
    """Find what share of a history term's effect on participation works through the wage.

    The term, such as experience, has the effect `delta` on the participation index and `eta_w` on the wage. A regressor
    that moves participation only through the wage has the effects `on_work` and `on_wage` on those two. Their ratio is
    delta_w, the wage's effect on the index.
    """
    delta_w = on_work / on_wage
    return Decomposition(delta, eta_w, delta_w, share=delta_w * eta_w / delta)


def wage_share(sample: Sample, estimate: Estimate, wage: str, excluded: str, term: str | None) -> pd.DataFrame:
    """A table of the share of state dependence that works through wages, with its parts and the wage coefficients.

    `sample` and `estimate` are those of a binary model of participation, and `wage` is the wage equation's formula.
    `excluded` names a regressor of both that moves participation only through the wage. `term` names the history term
    whose effect is divided, such as experience(work): by default, the only one that both equations have.
    """
    participation = sample.equations.main
    if sample.equations.method.sums_presample:
        raise InputError("wage_share needs the history of working rows to be known. Fit without Exact.")
    equation = WageEquation(sample, estimate, wage)
    term = _only_shared_term(sample, equation.names) if term is None else known_as(term, equation.names)
    excluded = known_as(excluded, equation.names)

    in_probit = _places(term, excluded, participation, participation.names, "participation")
    in_wage = _places(term, excluded, equation.design, equation.names, "wage")
    for name in (term, excluded):
        _require_same_scale(name, participation, equation)
    if excluded in sample.history_names or term not in sample.history_names:
        raise InputError("term must be a history term of the outcome, and excluded a regressor that is none.")
    if term in estimate.fixed and estimate.values[in_probit.term] == 0:
        raise InputError(f"{term} is held at zero in this fit, so there is no state dependence to divide.")
    _warn_if_unidentified(sample, in_probit)

    def reported(values: Floats) -> list[float]:
        """The table's estimates: delta, eta_w, delta_w and the share, and then the wage equation's coefficients.

        `values` are the probit's coefficients of the history term and the excluded regressor, then the wage equation's.
        """
        delta, on_work, *wage_coefficients = values
        eta_w = wage_coefficients[in_wage.term]
        on_wage = wage_coefficients[in_wage.excluded]
        return [*decompose(delta, eta_w, on_work, on_wage), *wage_coefficients]

    both_stages = _joint_estimate(estimate, in_probit, equation)
    labels = [*Decomposition._fields, *map(wage_label, equation.names)]
    frame = delta_frame(both_stages, reported, labels)
    _warn_of_weak_denominators(frame, excluded)
    return frame


def _joint_estimate(estimate: Estimate, in_probit: _Places, equation: WageEquation) -> Estimate:
    """Fit the wage `equation`, and stack two probit coefficients and the wage coefficients, with a joint covariance.

    `estimate` is the participation probit, and `in_probit` has the positions of the two in it. They belong to the
    history term and to the regressor that moves participation only through the wage. They come first, as "delta" and
    "excluded".

    The covariance is kept as a root L, with L L' the covariance. The first columns of L carry the probit's sampling
    error, and the others that of the wage residuals.
    """
    wage = equation.fit()
    probit = propagate(estimate, lambda params: params[list(in_probit)])
    unmoved_by_residuals = np.zeros((len(probit.values), len(wage.values)))
    root = np.block([[probit.root, unmoved_by_residuals], [wage.root_through_probit, wage.root_of_residuals]])
    return replace(
        estimate,
        names=("delta", "excluded", *map(wage_label, equation.names)),
        values=np.append(probit.values, wage.values),
        root=root,
        scalars=(),
        undetermined=(),
    )


def _only_shared_term(sample: Sample, wage_names: list[str]) -> str:
    """The name of the one history term of the model that is also among the regressors of the wage equation."""
    shared = [name for name in sample.history_names if name in wage_names]
    if len(shared) != 1:
        raise InputError(
            "The wage equation must share one history term with the model, or term= must choose one. The model has "
            f"{listing(sample.history_names) or 'none'}, and the wage equation {listing(shared) or 'none'} of them."
        )
    return shared[0]


def _places(term: str, excluded: str, design: Design, names: list[str], equation: str) -> _Places:
    """The positions of the regressors `term` and `excluded` among the `names` of one equation's coefficients.

    Each must enter that equation's `design` without powers or interactions. `equation` is what error messages call it:
    "participation" or "wage".
    """
    for name in (term, excluded):
        _require_plain_regressor(name, design, names, equation)
    return _Places(names.index(term), names.index(excluded))


def _require_plain_regressor(name: str, design: Design, names: list[str], equation: str) -> None:
    """Check that the regressor `name` has exactly one coefficient in an equation, and no powers or interactions.

    `design` has the equation's columns, and `names` those that have coefficients. `equation` is what error messages
    call it: "participation" or "wage".
    """
    if name not in names:
        raise InputError(
            f"{name!r} is no regressor of the {equation} equation. It must be in both, and vary over a worker's rows. "
            + suggestion(name, names)
        )
    factor = design.factors.get(name)
    if factor is None or design.reading(factor.expression.variables).sum() != 1:
        raise InputError(
            f"{name} must enter the {equation} equation as one plain term, without powers or interactions."
        )


def _require_same_scale(name: str, participation: Design, equation: WageEquation) -> None:
    """Check that the regressor `name` differs by at most a constant between `participation` and the wage `equation`.

    The check fails for a term such as scale(x), which each equation standardises on its own rows.
    """
    (in_probit,) = participation.factors[name].numbers(equation.table)
    (in_wage,) = equation.design.factors[name].numbers(equation.table)
    if np.ptp(in_probit - in_wage) > _SCALE_TOLERANCE * np.ptp(in_probit):
        raise InputError(f"{name} has learnt another scale in each equation. Write it without scale() or the like.")


def _warn_if_unidentified(sample: Sample, in_probit: _Places) -> None:
    """Warn if either probit coefficient behind the wage share is unidentified, as a collinear column was dropped.

    `in_probit` has their positions: that of the history term, and that of the regressor which acts only through wages.
    """
    design = sample.equations.main
    places = list(in_probit)
    # A coefficient is identified if a change in its regressor alone is a combination of the sample's rows. The change
    # that is tried has the norm of that regressor's column, which is the same in R as in X = Q R.
    typical_sizes = np.linalg.norm(sample.layout.r[:, places], axis=0)
    unit_moves = np.eye(len(design.whole.names))[:, places]
    if not design.spans(unit_moves * typical_sizes).all():
        warn(DataWarning, f"The data do not identify the share: {BEYOND_SAMPLE}.")


def _warn_of_weak_denominators(frame: pd.DataFrame, excluded: str) -> None:
    """Warn if an estimate by which the wage share divides is within three standard errors of zero.

    Those are two rows of the results in `frame`: delta, the history term's effect on participation, and the wage
    coefficient of `excluded`, the regressor that moves participation only through the wage.
    """
    denominators = ["delta", wage_label(excluded)]
    weak = [name for name in denominators if abs(frame.loc[name, "z"]) < _LEAST_Z]
    if weak:
        warn(
            MethodWarning,
            f"The share divides by {listing(weak)}, within three standard errors of zero. Its own standard error then "
            "understates how far off it may be.",
        )
