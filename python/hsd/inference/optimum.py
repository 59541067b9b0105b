"""How a maximum of the likelihood becomes an estimate: what is identified, and the covariance."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._errors import FitWarning, InputError
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance, square_root, warnings_of_one_group
from hsd.inference.estimate import Estimate, StageError
from hsd.optimise.search import Optimum

#: The topic of the warning that some estimates lie on the edge of their range.
ON_BOUNDARY = "boundary"

#: Coordinates are of order one, so information below this is a standard error above 300 where 1 is large.
_FLAT = 1e-5
#: Below this share of the largest eigenvalue, a Hessian from differences cannot tell flat from curved, but scores can.
_SUSPECT_SHARE = 1e-4
#: The scores have no part in a direction if their variance there is below this share of the largest,
_ROUNDING_SHARE = 1e-12
#: plus this many times the squared error of integration, since simulated scores have their noise.
_NOISE_MULTIPLE = 100
#: A parameter takes part in a flat direction of length 1 if it moves by more than this.
_LEAST_MOVE = 1e-3
#: The outer product of the scores is singular if an eigenvalue is below this, where the information is 1.
_SINGULAR = 1e-8


class _Curvature(NamedTuple):
    """The shape of the log-likelihood where a search ended. Directions are columns, in the free coordinates."""

    #: Orthonormal directions in which the likelihood does not change.
    flat_directions: Floats
    #: Whether it bends downwards in all other directions.
    is_concave: bool
    #: B with B B' the inverse of the information in those other directions.
    inverse_root: Floats


class _SamplingError(NamedTuple):
    """The uncertainty of the parameters. Each field is the one of that name in an `Estimate`."""

    root: Floats
    first_stage: StageError | None = None
    unsupported: tuple[str, ...] = ()


def from_optimum(optimum: Optimum, covariance: Covariance, options: Mapping[str, Any]) -> Estimate:
    """The estimate where the optimiser ended: the parameters as users see them, their covariance, and any warnings.

    `covariance` is the kind of standard errors that the user chose. `options` are the arguments of `fit`, which the
    estimate keeps for refits.
    """
    coordinates = optimum.objective.coordinates
    likelihood = optimum.objective.likelihood
    layout = likelihood.layout
    values = coordinates.natural(optimum.point.x)

    curvature = _curvature(optimum)
    is_top = optimum.converged and curvature.is_concave
    is_identified = not curvature.flat_directions.size
    converged = is_top and is_identified
    flat_names = _names_moving_along(optimum, curvature.flat_directions)
    # Short of a maximum, the curvature says nothing of the estimates' variance.
    undetermined = flat_names if is_top else layout.names

    sampling_error = _sampling_error(optimum, covariance, curvature.inverse_root)
    unsupported = sampling_error.unsupported if converged else ()

    warnings = []
    if not is_top:
        warnings.append(_convergence_warning(optimum))
    if not is_identified:
        warnings.append(_identification_warning(flat_names))
    if optimum.at_boundary:
        warnings.append(boundary_warning({name: values[layout.place(name)] for name in optimum.at_boundary}))
    warnings += warnings_of_one_group(unsupported)

    # Besides what the user fixed, the search holds parameters on a boundary, and the idle ones, which have no effect.
    held_by_search = {*optimum.at_boundary, *optimum.idle}
    return Estimate(
        names=layout.names,
        values=values,
        root=sampling_error.root,
        first_stage=sampling_error.first_stage,
        sections=layout.sections,
        method="maximum likelihood",
        cov_type=covariance.kind,
        cov_description=covariance.description,
        options=options,
        scalars=layout.scalars,
        llf=optimum.value,
        converged=converged,
        is_top=is_top,
        fixed=tuple(name for name in coordinates.held if name not in held_by_search),
        at_boundary=optimum.at_boundary,
        idle=optimum.idle,
        undetermined=tuple(name for name in undetermined if name not in coordinates.held),
        integration_error=likelihood.integration_error,
        iterations=optimum.iterations,
        decrement=optimum.decrement,
        notes=idle_notes(optimum.idle),
        warnings=tuple(warnings),
        groups=covariance.sandwich_groups,
        unsupported=unsupported,
    )


def _convergence_warning(optimum: Optimum) -> Caution:
    """The warning that a search stopped short of the top, or at a stationary point that is no maximum."""
    fault = "it is no maximum" if optimum.converged else f"g'H^-1 g is {optimum.decrement:.1e}"
    return Caution(
        FitWarning,
        f"The fit did not converge: it stopped after {optimum.iterations} iterations, where {fault}. Do not "
        "use these estimates. Try a higher maxiter, other values in start=, or a simpler model.",
    )


def _identification_warning(flat_names: Sequence[str]) -> Caution:
    """The warning that the likelihood does not change along some combination of the parameters in `flat_names`."""
    return Caution(
        FitWarning,
        f"The model is not identified here: the likelihood is flat in {listing(flat_names)}. "
        "Their values are arbitrary and have no standard errors. Hold one with fixed=, or fit a simpler model.",
    )


def idle_notes(names: Sequence[str]) -> tuple[str, ...]:
    """A note for each of the named parameters, which drop out of the likelihood at the values of others."""
    return tuple(f"{name} has no effect on this fit, so it is not estimated." for name in names)


def boundary_warning(at_boundary: Mapping[str, float]) -> Caution:
    """The warning that some parameters, given with their values, are on the edge of their range."""
    where = listing(f"{name} = {value:.7g}" for name, value in at_boundary.items())
    text = f"On the boundary: {where}. No standard error is given there, and the others take it as known."
    return Caution(FitWarning, text, topic=ON_BOUNDARY)


def _curvature(optimum: Optimum) -> _Curvature:
    """The shape of the log-likelihood where the optimiser ended, in the optimiser's unconstrained coordinates.

    It gives the directions in which the likelihood is flat, whether it is concave in the others, and B with B B' the
    inverse of the information in those others.
    """
    flat = _flat_directions(optimum)
    if flat.size:
        flat_count = flat.shape[1]
        curved = np.linalg.svd(flat).U[:, flat_count:]
    else:
        curved = np.eye(len(optimum.point.x))
    eigenvalues, axes = np.linalg.eigh(curved.T @ optimum.information @ curved)
    information = np.maximum(np.abs(eigenvalues), _FLAT) * optimum.objective.mean_weight  # times the mean weight
    inverse_root = curved @ axes / np.sqrt(information)
    is_concave = bool((eigenvalues > 0).all())
    return _Curvature(flat, is_concave, inverse_root)


def _flat_directions(optimum: Optimum) -> Floats:
    """Orthonormal columns that span the directions, in the optimiser's coordinates, in which the likelihood is flat.

    They are the Hessian's eigenvectors with eigenvalues near 0. A numerical Hessian is noisy, so a direction with a
    merely small curvature counts too, if every person's score is 0 along it.
    """
    eigenvalues, axes = np.linalg.eigh(optimum.information)
    sizes = np.abs(eigenvalues)
    flat_by_hessian = axes[:, sizes < _FLAT]
    suspect_size = _SUSPECT_SHARE * sizes.max(initial=0)
    if not (sizes < suspect_size).any():
        return flat_by_hessian

    scoreless = _directions_without_scores(optimum)
    bends, rotation = np.linalg.eigh(scoreless.T @ optimum.information @ scoreless)
    is_flat = np.abs(bends) < suspect_size
    flat_by_scores = (scoreless @ rotation)[:, is_flat]
    if flat_by_scores.shape[1] < flat_by_hessian.shape[1]:
        return flat_by_hessian
    return flat_by_scores


def _directions_without_scores(optimum: Optimum) -> Floats:
    """Orthonormal columns that span the directions, in the optimiser's coordinates, along which all scores are 0.

    A score is the gradient of one person's, or one independent row's, log-likelihood. They all vanish, but for rounding
    and the error of integration, along any direction in which the model is not identified.
    """
    objective = optimum.objective
    variances, axes = np.linalg.eigh(objective.outer_product(optimum.point.x))
    noise = objective.likelihood.integration_error / objective.mean_weight  # over the mean weight
    floor = _ROUNDING_SHARE * variances[-1] + _NOISE_MULTIPLE * noise**2
    return axes[:, variances < floor]


def _names_moving_along(optimum: Optimum, directions: Floats) -> tuple[str, ...]:
    """The names of the parameters that move along any of the `directions`, columns in the optimiser's coordinates.

    So that units do not matter, a coefficient's move is multiplied by the size of its regressor. That of any other
    parameter, a "scalar", is measured in the optimiser's own coordinate.
    """
    coordinates = optimum.objective.coordinates
    layout = coordinates.layout
    moves = np.abs(coordinates.natural_changes(optimum.point.x, directions))

    column_sizes = np.linalg.norm(layout.r, axis=0)
    moves[layout.all_coefficients] *= column_sizes[:, None]

    scalar_moves = moves[layout.all_scalars]  # a view
    is_free_scalar = coordinates.is_free[layout.all_scalars]
    scalar_moves[is_free_scalar] = np.abs(directions[coordinates.n_coefficients :])

    is_moving = moves.max(axis=1, initial=0) > _LEAST_MOVE
    return tuple(itertools.compress(layout.names, is_moving))


def _sampling_error(optimum: Optimum, covariance: Covariance, inverse_root: Floats) -> _SamplingError:
    """L with L L' the covariance of the parameters as users see them, of the kind that `covariance` asks for.

    With L come the error of any first stage that estimated a regressor, and the names of the parameters whose robust
    errors rest on a single person or cluster.

    `inverse_root` is B with B B' the inverse information in the optimiser's coordinates. Its columns define *standard
    coordinates*, in which the information is the identity. The covariance is found in those and then carried over.
    """
    likelihood = optimum.objective.likelihood
    coordinates = optimum.objective.coordinates
    names = likelihood.layout.names
    x = optimum.point.x
    to_natural = coordinates.natural_changes(x, inverse_root)
    first_stage = likelihood.first_stage(optimum.working)
    if not inverse_root.size or (covariance.kind == "oim" and first_stage is None):
        return _SamplingError(to_natural)

    scores_at = likelihood.row_scores if covariance.by_row else likelihood.scores
    # `pull` is the chain rule from the likelihood's parameters to the optimiser's coordinates.
    scores = coordinates.pull(x, scores_at(optimum.working)) @ inverse_root
    if first_stage is None:
        standard_root = _standard_root(scores, scores, covariance)
        unsupported = covariance.unsupported(to_natural, standard_root @ standard_root.T, names)
        return _SamplingError(to_natural @ standard_root, unsupported=unsupported)

    # Each person moves the gradient by her score, and again through her influence on the first stage's estimates.
    # The sensitivity is the gradient's derivative by those estimates.
    influence, sensitivity = first_stage
    through_stage = influence @ coordinates.pull(x, sensitivity) @ inverse_root
    total_scores = scores + through_stage
    stage_error = _stage_error(total_scores, influence, to_natural, covariance)
    direct_meat = covariance.joint_meat([(slice(None), scores)])  # the covariance of their total over everybody
    unsupported = covariance.unsupported(to_natural, direct_meat, names)
    standard_root = _standard_root(scores, total_scores, covariance)
    return _SamplingError(to_natural @ standard_root, stage_error, unsupported)


def _stage_error(total_scores: Floats, influence: Floats, to_natural: Floats, covariance: Covariance) -> StageError:
    """Regress the sampling error of a first stage's estimates on that of the model's parameters.

    It gives the slopes, and L with L L' the residual covariance. `influence` has each person's (or independent row's)
    effect on the first stage's estimates, one to a row. `total_scores` has the same for the model's parameters, in
    coordinates whose information is the identity. The matrix `to_natural` maps those coordinates to the parameters as
    users see them. `covariance` knows the weights and clusters.
    """
    all_influences = np.hstack([total_scores, influence])
    joint = covariance.joint_meat([(slice(None), all_influences)])  # the covariance of their totals over everybody
    count = total_scores.shape[1]
    of_parameters = joint[:count, :count]
    between = joint[:count, count:]
    of_stage = joint[count:, count:]
    standard_slopes = np.linalg.lstsq(of_parameters, between)[0].T
    residual_covariance = of_stage - standard_slopes @ between

    # Rows are brought to length 1 for the pseudo-inverse, so that the parameters' units do not decide its rank.
    row_sizes = np.linalg.norm(to_natural, axis=1)
    row_sizes[row_sizes == 0] = 1
    from_scaled = np.linalg.pinv(to_natural / row_sizes[:, None])
    natural_slopes = standard_slopes @ from_scaled / row_sizes
    return StageError(natural_slopes, square_root(residual_covariance))


def _standard_root(scores: Floats, total_scores: Floats, covariance: Covariance) -> Floats:
    """L with L L' the parameters' covariance, in coordinates whose observed information is the identity.

    `scores` has the gradient of each person's (or independent row's) log-likelihood, one to a row. `total_scores` adds
    her effect on the gradient through a first stage, if there is one. `covariance` is the kind that the user chose.
    """
    if covariance.is_sandwich:
        return square_root(covariance.meat(total_scores))

    weights = covariance.units.weights
    outer_product = (scores.T * weights) @ scores
    information = outer_product if covariance.kind == "opg" else np.eye(len(outer_product))
    if np.linalg.eigvalsh(information)[0] < _SINGULAR:
        raise InputError("The outer product of the scores is singular: too few distinct people. Use cov_type='oim'.")

    # Murphy and Topel's correction: the covariance is H^-1 V H^-1, where the gradient's variance V is the information
    # H plus what the first stage adds to the outer product of the scores.
    total_outer_product = (total_scores.T * weights) @ total_scores
    gradient_variance = information + total_outer_product - outer_product
    is_positive_definite = np.linalg.eigvalsh(gradient_variance)[0] > 0
    if not is_positive_definite:
        gradient_variance = total_outer_product
    return np.linalg.inv(information) @ square_root(gradient_variance)
