"""The free coordinates that the optimiser moves, each map beside its derivatives."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hsd._types import Floats
from hsd.optimise.parameters import Layout


class _Linked(NamedTuple):
    """The free scalars' natural values, with their first and second derivatives by their coordinates."""

    values: Floats
    slopes: Floats
    curvatures: Floats


class Coordinates:
    """The free coordinates x of a layout in which some parameters are `held` at natural values.

    The first `n_coefficients` span the working coefficients that obey what is held. Each of the others is the link
    coordinate of one of the free `scalars`.
    """

    def __init__(self, layout: Layout, held: Mapping[str, float]) -> None:
        """Set up the optimiser's coordinates x for the parameters in `layout`, less those `held` at values by name.

        The held values are as users see them. x has first the orthogonalised regression coefficients, and then each
        other parameter (scalar) on the unbounded scale of its link, such as the log of a standard deviation.
        """
        self.layout = layout
        self.held = dict(held)
        #: For each parameter of the layout.
        self.is_free = np.array([name not in held for name in layout.names], dtype=bool)
        self._held_values = np.array([held.get(name, 0.0) for name in layout.names])
        self._origin = layout.working(self._held_values)

        # The likelihood's coefficients are origin + basis @ x. The user's b, where not held, solve triangle @ b = x.
        is_free_coefficient = self.is_free[layout.all_coefficients]
        self.basis: Floats = np.eye(layout.n_coefficients)
        self._triangle: Floats = layout.r
        if not is_free_coefficient.all():
            self.basis, self._triangle = np.linalg.qr(layout.r[:, is_free_coefficient])
        self.n_coefficients = int(is_free_coefficient.sum())

        self.scalars = [scalar for scalar in layout.scalars if scalar.name not in held]
        self._scalar_places = layout.n_coefficients + np.flatnonzero(self.is_free[layout.all_scalars])
        self.size = self.n_coefficients + len(self.scalars)

        limits = [(-np.inf, np.inf)] * self.n_coefficients
        limits += [scalar.link.limits for scalar in self.scalars]
        self.lower, self.upper = np.array(limits).reshape(-1, 2).T

        # One evaluation asks for the links at one x several times. The pair is replaced whole, for other threads.
        self._last_linked: tuple[list[float], _Linked] = ([], _Linked(*np.zeros((3, 0))))

    def of(self, working: Floats) -> Floats:
        """The optimiser's coordinates x of the point nearest to `working` that keeps the fixed values and the bounds.

        `working` holds the parameters, with coefficients for the orthogonalised regressors.
        """
        offset = working - self._origin
        coefficients = offset[self.layout.all_coefficients] @ self.basis
        values = working[self._scalar_places]
        scalars = [scalar.link.inverse(value) for scalar, value in zip(self.scalars, values, strict=True)]
        return np.clip(np.concatenate([coefficients, scalars]), self.lower, self.upper)

    def working(self, x: Floats) -> Floats:
        """All parameters as the likelihood takes them, fixed ones included, at the optimiser's coordinates `x`.

        The coefficients are those of the orthogonalised regressors, and the other parameters are as users see them.
        """
        working = self._origin.copy()
        working[self.layout.all_coefficients] += self.basis @ x[: self.n_coefficients]
        working[self._scalar_places] = self._linked(x).values
        return working

    def natural(self, x: Floats) -> Floats:
        """All parameters as users see them, fixed ones included, at the optimiser's coordinates `x`."""
        coefficients = self._natural_coefficients(x[: self.n_coefficients])
        natural = self._held_values.copy()
        natural[self.is_free] = np.concatenate([coefficients, self._linked(x).values])
        return natural

    def natural_changes(self, x: Floats, directions: Floats) -> Floats:
        """The derivatives of the parameters as users see them, along `directions` from the optimiser's coordinates `x`.

        `directions` is (coordinates, k), and the result (parameters, k), with zeros for fixed parameters.
        """
        count = self.n_coefficients
        of_coefficients = self._natural_coefficients(directions[:count])
        of_scalars = self._linked(x).slopes[:, None] * directions[count:]
        changes = np.zeros((len(self.is_free), directions.shape[1]))
        changes[self.is_free] = np.vstack([of_coefficients, of_scalars])
        return changes

    def pull(self, x: Floats, gradients: Floats) -> Floats:
        """Turn derivatives by the likelihood's parameters into derivatives by the optimiser's coordinates, at `x`.

        The last axis of `gradients` runs over all the parameters, with coefficients for the orthogonalised regressors.
        """
        by_coefficients = gradients[..., self.layout.all_coefficients]
        if self.n_coefficients < self.layout.n_coefficients:
            by_coefficients = by_coefficients @ self.basis
        by_scalars = gradients[..., self._scalar_places] * self._linked(x).slopes
        return np.concatenate([by_coefficients, by_scalars], axis=-1)

    def pull_hessian(self, x: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """Turn a `hessian` H by the likelihood's parameters into one by the optimiser's coordinates, at `x`.

        H and `gradient` are by all the parameters, with coefficients for the orthogonalised regressors. The result is
        J'H J for the Jacobian J. Each parameter that is a nonlinear function of its coordinate, such as a correlation,
        adds on the diagonal its gradient times that function's second derivative.
        """
        if self.n_coefficients == len(gradient):  # only coefficients, and all free
            return hessian
        pulled = self.pull(x, self.pull(x, hessian).T)
        scalars = np.arange(self.n_coefficients, self.size)
        pulled[scalars, scalars] += gradient[self._scalar_places] * self._linked(x).curvatures
        return pulled

    def _linked(self, x: Floats) -> _Linked:
        """The estimated parameters other than coefficients, such as a correlation, at the optimiser's coordinates `x`.

        It gives their values, and the first and second derivative of each by its own coordinate. The last result is
        reused if it was for the same point.
        """
        link_coordinates = x[self.n_coefficients :].tolist()
        last_coordinates, linked = self._last_linked
        if link_coordinates != last_coordinates:
            pairs = zip(self.scalars, link_coordinates, strict=True)
            mapped = [scalar.link.forward(coordinate) for scalar, coordinate in pairs]
            linked = _Linked(*np.array(mapped).T)
            self._last_linked = (link_coordinates, linked)
        return linked

    def _natural_coefficients(self, coordinates: Floats) -> Floats:
        """The coefficients that are not fixed, as users see them, from the optimiser's orthogonalised `coordinates`.

        `coordinates` has only the entries for coefficients: a vector, or a matrix with one such in each column.
        """
        if not coordinates.size:
            return coordinates
        return solve_triangular(self._triangle, coordinates, check_finite=False)
