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
        self.layout = layout
        self.held = dict(held)
        #: For each parameter of the layout.
        self.is_free = np.array([name not in held for name in layout.names], dtype=bool)
        self._held_values = np.array([held.get(name, 0.0) for name in layout.names])
        self._origin = layout.working(self._held_values)

        # Working coefficients are origin + basis @ x, and the free natural ones b solve triangle @ b = x.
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
        """The coordinates of the point nearest to some working values that obeys what is held, and the limits."""
        offset = working - self._origin
        coefficients = offset[self.layout.all_coefficients] @ self.basis
        values = working[self._scalar_places]
        scalars = [scalar.link.inverse(value) for scalar, value in zip(self.scalars, values, strict=True)]
        return np.clip(np.concatenate([coefficients, scalars]), self.lower, self.upper)

    def working(self, x: Floats) -> Floats:
        """The working values of all parameters, held ones included, at the coordinates x."""
        working = self._origin.copy()
        working[self.layout.all_coefficients] += self.basis @ x[: self.n_coefficients]
        working[self._scalar_places] = self._linked(x).values
        return working

    def natural(self, x: Floats) -> Floats:
        """The natural values of all parameters, held ones included, at the coordinates x."""
        coefficients = self._natural_coefficients(x[: self.n_coefficients])
        natural = self._held_values.copy()
        natural[self.is_free] = np.concatenate([coefficients, self._linked(x).values])
        return natural

    def natural_changes(self, x: Floats, directions: Floats) -> Floats:
        """How the natural values change at x, to first order, along each column of `directions` in the coordinates."""
        count = self.n_coefficients
        of_coefficients = self._natural_coefficients(directions[:count])
        of_scalars = self._linked(x).slopes[:, None] * directions[count:]
        changes = np.zeros((len(self.is_free), directions.shape[1]))
        changes[self.is_free] = np.vstack([of_coefficients, of_scalars])
        return changes

    def pull(self, x: Floats, gradients: Floats) -> Floats:
        """Turn derivatives by the working values, along the last axis, into derivatives by the coordinates at x."""
        by_coefficients = gradients[..., self.layout.all_coefficients]
        if self.n_coefficients < self.layout.n_coefficients:
            by_coefficients = by_coefficients @ self.basis
        by_scalars = gradients[..., self._scalar_places] * self._linked(x).slopes
        return np.concatenate([by_coefficients, by_scalars], axis=-1)

    def pull_hessian(self, x: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """Turn a Hessian H by the working values into one by the coordinates at x.

        It is J'H J for the Jacobian J, plus on the diagonal each scalar's gradient times its link's second derivative.
        """
        if self.n_coefficients == len(gradient):  # only coefficients, and all free
            return hessian
        pulled = self.pull(x, self.pull(x, hessian).T)
        scalars = np.arange(self.n_coefficients, self.size)
        pulled[scalars, scalars] += gradient[self._scalar_places] * self._linked(x).curvatures
        return pulled

    def _linked(self, x: Floats) -> _Linked:
        """The free scalars at the coordinates x, through their links."""
        link_coordinates = x[self.n_coefficients :].tolist()
        last_coordinates, linked = self._last_linked
        if link_coordinates != last_coordinates:
            pairs = zip(self.scalars, link_coordinates, strict=True)
            mapped = [scalar.link.forward(coordinate) for scalar, coordinate in pairs]
            linked = _Linked(*np.array(mapped).T)
            self._last_linked = (link_coordinates, linked)
        return linked

    def _natural_coefficients(self, coordinates: Floats) -> Floats:
        """The free natural coefficients for a vector of their coordinates, or for each column of a matrix."""
        if not coordinates.size:
            return coordinates
        return solve_triangular(self._triangle, coordinates, check_finite=False)
