"""Excluded regressors: those that move the first outcome, and have no place in the equation of the second.

Under selection or a treatment they are what tells the correlation of the errors from the second equation's own terms.
Without them only the normal distribution does, and where the first equation is linear nothing does.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.design.spans import directions_beyond, spans
from hsd.dynamic.joint.fitting.kernel_rows import is_uncensored, row_weights_of
from hsd.dynamic.joint.sample.equations import RHO, RHO_A
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.equations import MAIN
from hsd.inference.estimate import Estimate

#: Excluded regressors are weak if their Wald statistic, over their number, is below this. It is Staiger and Stock's
#: (1997) rule for linear models, where the bias is then over about a tenth of that of ignoring the correlation.
_WEAK_F = 10.0


class _Excluded(NamedTuple):
    """What the first equation's regressors have that the second's lack."""

    #: The columns that read a variable which the second equation does not.
    names: list[str]
    #: The combinations of the first equation's main coefficients that are 0 if those columns add nothing, as rows.
    contrasts: Floats


def require_instrument(sample: JointSample, fixed: Mapping[str, float]) -> None:
    """Refuse a treatment that is linear in the second equation's regressors and its own error, unless much is `fixed`.

    Any change of its coefficient is then undone by the second equation's other parameters and the correlations.
    """
    equations = sample.equations
    second = sample.margins[1]
    treatment = equations.treatment
    if treatment is None or not _shows_first_error(sample):
        return
    if RHO in fixed or RHO_A in fixed or equations.named_in_margin(1, fixed):
        return
    if directions_beyond(second.q.main, _first_regressors(sample)).size:
        return
    if not spans(second.q.main, _first_residuals(sample)[None]):  # the treatment enters only by a curve, or in part
        return
    raise InputError(
        f"The effect of {treatment} on {second.equations.outcome.name} is not identified: the equation of {treatment} "
        "is linear in these rows, and has no regressor that the second equation lacks. Add an instrument to the first "
        f"formula, or hold {RHO} with fixed=."
    )


def exclusion_warnings(sample: JointSample, estimate: Estimate) -> list[Caution]:
    """A warning if a fit that needs excluded regressors has none, or only weak ones. Otherwise an empty list."""
    equations = sample.equations
    # A Tobit that selects shows its error in the selected rows, and that varies apart from any regressor.
    selects_blindly = equations.is_selected and not _shows_first_error(sample)
    if RHO in estimate.fixed or not (selects_blindly or equations.treatment is not None):
        return []

    first, second = (outcome.name for outcome in equations.outcomes)
    subject = "selection" if selects_blindly else f"the effect of {first}"
    rival = "that equation's own regressors" if selects_blindly else "the correlation of the errors"
    excluded = _excluded(sample, estimate.held)
    if not excluded.contrasts.size:
        text = (
            f"The equation of {first} has no variable that the equation of {second} lacks, so only the normal "
            f"distribution and the form of the index tell {subject} from {rival}. Such estimates are fragile: add a "
            f"variable that moves {first} alone."
        )
        return [Caution(MethodWarning, text)]

    strength = _strength(sample, estimate, excluded.contrasts)
    if not strength < _WEAK_F:
        return []
    text = (
        f"What the equation of {second} excludes ({listing(excluded.names)}) moves {first} only weakly: F = "
        f"{strength:.3g}, where {_WEAK_F:g} is the usual least. So {RHO} and {subject} rest largely on the normal "
        f"distribution, and their standard errors may be far too small. Use profile_interval({RHO!r}), or find a "
        "stronger instrument."
    )
    return [Caution(MethodWarning, text)]


def _shows_first_error(sample: JointSample) -> bool:
    """Whether the first outcome is its latent value itself, in all rows that have the second."""
    return bool(is_uncensored(sample.margins[0])[sample.has_second].all())


def _first_regressors(sample: JointSample) -> Floats:
    """The first equation's orthogonalised main regressors in the rows of the second, as columns by rows."""
    q = sample.margins[0].q.main
    return np.compress(sample.has_second, q, axis=1) if sample.equations.is_selected else q


def _first_residuals(sample: JointSample) -> Floats:
    """What the first equation's regressors leave of its outcome in the rows of the second, with 0 in initial rows."""
    first, second = sample.margins
    outcome = np.where(second.sequences.is_initial, 0.0, first.outcome[sample.has_second])
    regressors = _first_regressors(sample).T
    return outcome - regressors @ np.linalg.lstsq(regressors, outcome)[0]


def _excluded(sample: JointSample, held: Mapping[str, float]) -> _Excluded:
    """The first equation's columns that read a variable of their own, and are outside the span of the second's.

    One whose coefficient is `held` at 0 does not count.
    """
    first, second = sample.margins
    design = first.equations.main
    own_variables = set(design.variables) - set(second.equations.main.variables)
    held_in_first = sample.equations.named_in_margin(0, held)
    is_switched_off = np.array([held_in_first.get(name) == 0 for name in first.layout.block(MAIN).names])
    is_excluded = design.reading(own_variables) & ~is_switched_off
    if not is_excluded.any():
        return _Excluded([], np.zeros((0, len(is_excluded))))

    # With X = Q R, those columns are Q U T for an orthonormal U and a triangle T. So Q U has the coefficients T b.
    basis, triangle = np.linalg.qr(first.layout.block(MAIN).r[:, is_excluded])
    directions = directions_beyond(second.q.main, basis.T @ _first_regressors(sample))
    contrasts = np.zeros((len(directions), len(is_excluded)))
    contrasts[:, is_excluded] = directions @ triangle
    return _Excluded(list(itertools.compress(design.names, is_excluded)), contrasts)


def _strength(sample: JointSample, estimate: Estimate, contrasts: Floats) -> float:
    """The Wald statistic of these `contrasts` of the first equation's main coefficients, over their number.

    It has the `estimate`'s own covariance, and so allows for person effects, weights and clusters. If some of those
    coefficients are held, it is that of least squares. It is NaN if the fit gives the contrasts no variance.
    """
    places = sample.equations.places[0][: contrasts.shape[1]]
    tested_names = [estimate.names[place] for place in places[contrasts.any(axis=0)]]
    if any(name in estimate.fixed for name in tested_names):
        return _linear_strength(sample, contrasts)
    root = contrasts @ estimate.root[places]
    if not estimate.converged or np.linalg.matrix_rank(root) < len(contrasts):
        return np.nan
    standardised = np.linalg.lstsq(root, contrasts @ estimate.values[places])[0]
    return float(standardised @ standardised) / len(contrasts)


def _linear_strength(sample: JointSample, contrasts: Floats) -> float:
    """The F statistic of these `contrasts` of the coefficients, in a regression of the first outcome in its main rows.

    It takes the rows as independent, and so may flatter the excluded regressors of a panel.
    """
    first = sample.margins[0]
    is_main = ~first.sequences.is_initial
    weights = row_weights_of(sample)
    root_counts = np.sqrt(weights * first.nobs / weights.sum())[is_main]
    q = first.q.main[:, is_main].T * root_counts[:, None]
    outcome = first.outcome[is_main] * root_counts

    inverse = np.linalg.pinv(q.T @ q)  # all cut points but the first have columns of zeros
    working = inverse @ (outcome @ q)
    variance = np.sum((outcome - q @ working) ** 2) / np.sum(root_counts**2)
    by_working = np.linalg.solve(first.layout.block(MAIN).r.T, contrasts.T).T  # the working coefficients are R b
    tested = by_working @ working
    covariance = variance * by_working @ inverse @ by_working.T
    return float(tested @ np.linalg.solve(covariance, tested)) / len(contrasts)
