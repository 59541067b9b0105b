"""A model's parameters, in three forms.

*Natural* values are what users see. *Working* values are what a likelihood takes: R b for the coefficients b of
orthogonalised regressors, then the other parameters as they are. *Free* coordinates are what the optimiser moves: they
leave out what is fixed, and pass the other parameters through their links.
"""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular

from hsd._checks import listing, suggestion
from hsd._errors import InputError
from hsd._names import known_as
from hsd._types import Floats
from hsd.optimise.links import Link


@dataclass(frozen=True)
class Block:
    """The coefficients of one equation. Scale `r` so that a change of 1 in R b is a large one."""

    section: str
    names: Sequence[str]
    r: Floats


class ScalePowers(NamedTuple):
    """A parameter's units. Scaling main rows' errors by s and initial rows' by t scales it by s^main t^initial."""

    main: int = 0
    initial: int = 0


#: The units of a correlation or a share, and those of the error of a main row, as of a standard deviation.
UNITLESS = ScalePowers()
ERROR_UNITS = ScalePowers(main=1)


@dataclass(frozen=True)
class Scalar:
    """Any other parameter."""

    section: str
    name: str
    link: Link
    #: The value at which it gives the model that lacks it, if there is one.
    absent: float | None = None
    #: Another parameter and a value of that at which this one has no effect.
    idle_when: tuple[str, float] | None = None
    #: How it changes when the errors of a dynamic model are rescaled.
    units: ScalePowers = UNITLESS

    def is_idle(self, held: Mapping[str, Any]) -> bool:
        return self.idle_when is not None and held.get(self.idle_when[0]) == self.idle_when[1]


class Layout:
    """The parameters in order: the blocks of coefficients, then the scalars."""

    def __init__(self, blocks: Sequence[Block], scalars: Sequence[Scalar] = ()) -> None:
        self._blocks = tuple(blocks)
        self.scalars = tuple(scalars)
        self.r: Floats = block_diag(*(block.r for block in blocks))
        self.n_coefficients = len(self.r)
        #: The names under each heading of the summary.
        self.sections: dict[str, list[str]] = {}
        names: list[str] = []
        taken = {scalar.name for scalar in scalars}
        for block in blocks:
            for name in block.names:
                while name in taken:  # a column called rho or sigma
                    name = f"`{name}`"
                taken.add(name)
                names.append(name)
                self.sections.setdefault(block.section, []).append(name)
        for scalar in scalars:
            self.sections.setdefault(scalar.section, []).append(scalar.name)
        self.names = (*names, *(scalar.name for scalar in scalars))
        #: Where all the coefficients stand among the parameters, and where all the scalars do.
        self.all_coefficients = slice(0, self.n_coefficients)
        self.all_scalars = slice(self.n_coefficients, len(self.names))
        block_of_coefficient = [block.section for block in blocks for _ in block.names]
        self._coefficient_parts = _parts(block_of_coefficient, 0)
        self._scalar_parts = _parts([scalar.section for scalar in scalars], self.n_coefficients)

    def coefficients_of(self, section: str) -> slice:
        """Where the coefficients of one equation stand among the parameters. It is empty if there is no such block."""
        return self._coefficient_parts.get(section, slice(0, 0))

    def scalars_of(self, section: str) -> slice:
        """Where the scalars under one heading stand among the parameters. They must follow one another."""
        return self._scalar_parts.get(section, slice(0, 0))

    def place(self, name: str) -> int:
        """Where one parameter stands among them all."""
        return self.names.index(name)

    def block(self, section: str) -> Block:
        """The coefficients of one equation, under the names that they have in this layout."""
        part = self.coefficients_of(section)
        return Block(section, self.names[part], self.r[part, part])

    def extended(self, section: str, names: Sequence[str]) -> "Layout":
        """The layout with more coefficients at the end of one equation. Their working values are their natural ones."""
        blocks = []
        for block in self._blocks:
            if block.section == section:
                block = Block(section, [*block.names, *names], block_diag(block.r, np.eye(len(names))))
            blocks.append(block)
        return Layout(blocks, self.scalars)

    def working(self, natural: Floats) -> Floats:
        return np.concatenate([self.r @ natural[: self.n_coefficients], natural[self.n_coefficients :]])

    def natural(self, working: Floats) -> Floats:
        k = self.n_coefficients
        return np.concatenate([solve_triangular(self.r, working[:k], check_finite=False), working[k:]])

    def natural_gradient(self, gradient: Floats) -> Floats:
        return np.concatenate([gradient[: self.n_coefficients] @ self.r, gradient[self.n_coefficients :]])

    def read(self, given: Any, argument: str) -> dict[str, float]:
        """Checked values by name, from a mapping or Series of some parameters, or a sequence of them all."""
        if not isinstance(given, Mapping | pd.Series):
            if isinstance(given, str) or np.shape(given) != (len(self.names),):
                raise InputError(
                    f"{argument} must map names to values, or give all {len(self.names)} values in this order: "
                    f"{listing(self.names, 30)}."
                )
            given = dict(zip(self.names, given, strict=True))
        links = dict.fromkeys(self.names, Link()) | {scalar.name: scalar.link for scalar in self.scalars}
        count, given = len(given), {known_as(name, links): value for name, value in given.items()}
        if len(given) < count:
            raise InputError(f"{argument} names a parameter twice.")
        for name, value in given.items():
            if name not in links:
                raise InputError(f"{argument} names {name!r}, which is no parameter. {suggestion(name, self.names)}")
            if not isinstance(value, numbers.Real) or not links[name].admits(float(value)):
                raise InputError(f"In {argument}, {name} must be {links[name].domain}, not {value}.")
        return {str(name): float(value) for name, value in given.items()}

    def read_all(self, given: Any, argument: str = "params") -> Floats:
        """Natural values of every parameter."""
        values = self.read(given, argument)
        if lacking := [name for name in self.names if name not in values]:
            raise InputError(f"{argument} lacks {listing(lacking)}.")
        return np.array([values[name] for name in self.names])

    def replaced(self, working: Floats, values: Mapping[str, float]) -> Floats:
        """Working values with some parameters set to natural values."""
        natural = self.natural(working)
        return self.working(np.array([values.get(name, old) for name, old in zip(self.names, natural, strict=True)]))


def _parts(sections: Sequence[str], offset: int) -> dict[str, slice]:
    """For each section, the span from its first parameter to its last, which are numbered from `offset`."""
    parts: dict[str, slice] = {}
    for place, section in enumerate(sections, offset):
        start = parts[section].start if section in parts else place
        parts[section] = slice(start, place + 1)
    return parts


class Coordinates:
    """The free coordinates x when some parameters are held."""

    def __init__(self, layout: Layout, held: Mapping[str, float]) -> None:
        self.layout, self.held = layout, dict(held)
        k = layout.n_coefficients
        self.is_free = np.array([name not in held for name in layout.names], dtype=bool)
        self._held_values = np.array([held.get(name, 0.0) for name in layout.names])
        self._origin = layout.working(self._held_values)
        # Working coefficients are origin + basis x, and the free natural ones solve triangle b = x.
        free = self.is_free[:k]
        factors: Any = (np.eye(k), layout.r) if free.all() else np.linalg.qr(layout.r[:, free])
        self.basis: Floats = factors[0]
        self._triangle: Floats = factors[1]
        self.n_coefficients = int(free.sum())
        self.scalars = [scalar for scalar in layout.scalars if scalar.name not in held]
        self._positions = k + np.flatnonzero(self.is_free[k:])
        self.size = self.n_coefficients + len(self.scalars)
        limits = [(-np.inf, np.inf)] * self.n_coefficients + [scalar.link.limits for scalar in self.scalars]
        self._last_links: tuple[list[float], Floats] = [], np.zeros((3, 0))
        self.lower, self.upper = np.array(limits).reshape(-1, 2).T

    def of(self, working: Floats) -> Floats:
        """The coordinates of the nearest point that obeys what is held."""
        coefficients = (working - self._origin)[: len(self.basis)] @ self.basis
        scalars = [s.link.inverse(value) for s, value in zip(self.scalars, working[self._positions], strict=True)]
        return np.clip(np.concatenate([coefficients, scalars]), self.lower, self.upper)

    def working(self, x: Floats) -> Floats:
        working = self._origin.copy()
        working[: len(self.basis)] += self.basis @ x[: self.n_coefficients]
        working[self._positions] = self._links(x)[0]
        return working

    def natural(self, x: Floats) -> Floats:
        natural = self._held_values.copy()
        natural[self.is_free] = np.concatenate([self._solve(x[: self.n_coefficients]), self._links(x)[0]])
        return natural

    def natural_changes(self, x: Floats, directions: Floats) -> Floats:
        """The Jacobian of `natural` times a matrix with a row for each coordinate."""
        changes = np.zeros((len(self.is_free), directions.shape[1]))
        k = self.n_coefficients
        changes[self.is_free] = np.vstack([self._solve(directions[:k]), self._links(x)[1][:, None] * directions[k:]])
        return changes

    def pull(self, x: Floats, gradients: Floats) -> Floats:
        """Derivatives by the working values, along the last axis, as derivatives by x."""
        coefficients = gradients[..., : len(self.basis)]
        if self.n_coefficients < len(self.basis):
            coefficients = coefficients @ self.basis
        return np.concatenate([coefficients, gradients[..., self._positions] * self._links(x)[1]], axis=-1)

    def pull_hessian(self, x: Floats, gradient: Floats, hessian: Floats) -> Floats:
        if self.n_coefficients == len(gradient):  # only coefficients, and all free
            return hessian
        result = self.pull(x, self.pull(x, hessian).T)
        scalars = np.arange(self.n_coefficients, self.size)
        result[scalars, scalars] += gradient[self._positions] * self._links(x)[2]
        return result

    def _links(self, x: Floats) -> Floats:
        values, (known, links) = x[self.n_coefficients :].tolist(), self._last_links
        if values != known:
            links = np.array([s.link.forward(value) for s, value in zip(self.scalars, values, strict=True)]).T
            self._last_links = values, links
        return links

    def _solve(self, right: Floats) -> Floats:
        return solve_triangular(self._triangle, right, check_finite=False) if right.size else right
