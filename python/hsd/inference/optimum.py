"""How a maximum of the likelihood becomes an estimate: what is identified, and the covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import FitWarning, InputError
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance, lone_warning, square_root
from hsd.inference.estimate import Estimate, StageError
from hsd.optimise.search import Optimum

#: The topic of the warning that some estimates lie on the edge of their range.
ON_BOUNDARY = "boundary"

# Coordinates are of order one, so information below this is a standard error above 300 where 1 is large.
_FLAT = 1e-5
# Below this share of the largest eigenvalue, a Hessian from differences cannot tell flat from curved, but scores can.
_SUSPECT = 1e-4


def from_optimum(optimum: Optimum, covariance: Covariance, options: Mapping[str, Any]) -> Estimate:
    objective = optimum.objective
    coordinates, likelihood = objective.coordinates, objective.likelihood
    layout, x = likelihood.layout, optimum.point.x
    values = coordinates.natural(x)
    flat = _flat_directions(optimum)
    rest = np.linalg.svd(flat)[0][:, flat.shape[1] :] if flat.size else np.eye(len(x))
    curvature, axes = np.linalg.eigh(rest.T @ optimum.information @ rest)
    undetermined, warnings = _involved(optimum, flat), []
    is_top = optimum.converged and bool((curvature > 0).all())
    if not is_top:
        undetermined = layout.names  # short of a maximum, the curvature says nothing of the estimates' variance
        distance = f"g'H^-1 g is {optimum.decrement:.1e}" if not optimum.converged else "it is no maximum"
        warnings.append(
            Caution(
                FitWarning,
                f"The fit did not converge: it stopped after {optimum.iterations} iterations, where {distance}. Do not "
                "use these estimates. Try a higher maxiter, other values in start=, or a simpler model.",
            )
        )
    if flat.size:
        warnings.append(
            Caution(
                FitWarning,
                f"The model is not identified here: the likelihood is flat in {listing(_involved(optimum, flat))}. "
                "Their values are arbitrary and have no standard errors. Hold one with fixed=, or fit a simpler model.",
            )
        )
    converged = not warnings
    if optimum.at_boundary:
        where = listing(f"{name} = {values[layout.names.index(name)]:.7g}" for name in optimum.at_boundary)
        text = f"On the boundary: {where}. No standard error is given there, and the others take it as known."
        warnings.append(Caution(FitWarning, text, topic=ON_BOUNDARY))
    notes = [f"{name} has no effect on this fit, so it is not estimated." for name in optimum.idle]
    bread = rest @ axes / np.sqrt(np.maximum(np.abs(curvature), _FLAT) * objective.unit)
    root, first_stage, unsupported = _errors(optimum, covariance, bread)
    unsupported = unsupported if converged else ()
    return Estimate(
        names=layout.names,
        values=values,
        root=root,
        first_stage=first_stage,
        sections=layout.sections,
        method="maximum likelihood",
        cov_type=covariance.kind,
        cov_description=covariance.description,
        options=options,
        scalars=layout.scalars,
        llf=optimum.value,
        converged=converged,
        is_top=is_top,
        fixed=tuple(name for name in coordinates.held if name not in (*optimum.at_boundary, *optimum.idle)),
        at_boundary=optimum.at_boundary,
        idle=optimum.idle,
        undetermined=tuple(name for name in undetermined if name not in coordinates.held),
        integration_error=likelihood.integration_error,
        iterations=optimum.iterations,
        decrement=optimum.decrement,
        notes=tuple(notes),
        warnings=(*warnings, *lone_warning(unsupported)),
        groups=covariance.behind,
        unsupported=unsupported,
    )


def _flat_directions(optimum: Optimum) -> Floats:
    """Orthonormal directions in which the likelihood does not change."""
    values, vectors = np.linalg.eigh(optimum.information)
    largest = np.abs(values).max(initial=0)
    flat = vectors[:, np.abs(values) < _FLAT]
    if (np.abs(values) < _SUSPECT * largest).any():
        # No unit's score has a part along a direction that is not identified. Simulated scores have their noise.
        likelihood = optimum.objective.likelihood
        spread, axes = np.linalg.eigh(optimum.objective.outer_product(optimum.point.x))
        floor = 1e-12 * spread[-1] + 100 * (likelihood.integration_error / optimum.objective.unit) ** 2
        silent = axes[:, spread < floor]
        bend, turn = np.linalg.eigh(silent.T @ optimum.information @ silent)
        silent = (silent @ turn)[:, np.abs(bend) < _SUSPECT * largest]
        flat = silent if silent.shape[1] >= flat.shape[1] else flat
    return flat


def _involved(optimum: Optimum, directions: Floats) -> tuple[str, ...]:
    """The parameters that move along these directions, each measured by its effect on the index."""
    coordinates = optimum.objective.coordinates
    layout = coordinates.layout
    moves = np.abs(coordinates.natural_changes(optimum.point.x, directions))
    moves[: layout.n_coefficients] *= np.linalg.norm(layout.r, axis=0)[:, None]
    moves[layout.n_coefficients :][coordinates.is_free[layout.n_coefficients :]] = np.abs(
        directions[coordinates.n_coefficients :]
    )
    return tuple(name for name, move in zip(layout.names, moves, strict=True) if move.max(initial=0) > 1e-3)


def _errors(
    optimum: Optimum, covariance: Covariance, bread: Floats
) -> tuple[Floats, StageError | None, tuple[str, ...]]:
    """The root of the parameters' covariance, from that of the inverse information in the free coordinates; the error
    of a first stage; and the parameters that a sandwich does not support."""
    likelihood, coordinates, x = optimum.objective.likelihood, optimum.objective.coordinates, optimum.point.x
    natural, stage = coordinates.natural_changes(x, bread), likelihood.first_stage(optimum.working)
    if not bread.size or (covariance.kind == "oim" and stage is None):
        return natural, None, ()
    scores = likelihood.row_scores if covariance.by_row else likelihood.scores
    own = coordinates.pull(x, scores(optimum.working)) @ bread
    if stage is None:
        middle = _root(own, own, covariance)
        return natural @ middle, None, covariance.unsupported(natural, middle @ middle.T, likelihood.layout.names)
    influence, sensitivity = stage
    both, k = own + influence @ coordinates.pull(x, sensitivity) @ bread, own.shape[1]
    joint = covariance.joint_meat([(slice(None), np.hstack([both, influence]))])
    slopes = np.linalg.lstsq(joint[:k, :k], joint[:k, k:])[0].T
    size = np.linalg.norm(natural, axis=1)
    size[size == 0] = 1
    by_parameters = slopes @ np.linalg.pinv(natural / size[:, None]) / size
    error = StageError(by_parameters, square_root(joint[k:, k:] - slopes @ joint[:k, k:]))
    unsupported = covariance.unsupported(natural, covariance.joint_meat([(slice(None), own)]), likelihood.layout.names)
    return natural @ _root(own, both, covariance), error, unsupported


def _root(own: Floats, both: Floats, covariance: Covariance) -> Floats:
    """In coordinates whose information is 1. `both` adds to the units' `own` scores what they do by a first stage."""
    weights = covariance.units.weights
    if covariance.is_sandwich:
        return square_root(covariance.meat(both))
    product = (own.T * weights) @ own
    information = product if covariance.kind == "opg" else np.eye(len(product))
    if np.linalg.eigvalsh(information)[0] < 1e-8:
        raise InputError("The outer product of the scores is singular: too few distinct people. Use cov_type='oim'.")
    # Murphy and Topel's correction: what the first stage adds to the variance of the gradient.
    total = (both.T * weights) @ both
    middle = information + total - product
    return np.linalg.inv(information) @ square_root(middle if np.linalg.eigvalsh(middle)[0] > 0 else total)
