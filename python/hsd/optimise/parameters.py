"""A model's parameters, in three forms.

*Natural* values are what users see. *Working* values are what a likelihood takes: R b for the coefficients b of
orthogonalised regressors, then the other parameters as they are. *Free* coordinates are what the optimiser moves: they
leave out what is fixed, and pass the other parameters through their links (see coordinates.py).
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
    """The coefficients b of one equation, whose regressors are X = Q R with orthogonal columns in Q.

    The summary shows them under the heading `section`. Scale `r` so that a change of 1 in R b is a large one.
    """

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
    """A parameter that is no coefficient, such as a correlation. The summary shows it under the heading `section`."""

    section: str
    name: str
    link: Link
    #: The value at which it gives the model that lacks it, if there is one.
    absent: float | None = None
    #: Pairs of another parameter and a value of that. At any one of them, this parameter has no effect.
    idle_when: tuple[tuple[str, float], ...] = ()
    #: How it changes when the errors of a dynamic model are rescaled.
    units: ScalePowers = UNITLESS

    def is_idle(self, held: Mapping[str, Any]) -> bool:
        """Whether this parameter drops out of the likelihood while others are `held` at these values, by name."""
        return any(held.get(name) == value for name, value in self.idle_when)


class Layout:
    """The parameters in order: the blocks of coefficients, then the scalars."""

    def __init__(self, blocks: Sequence[Block], scalars: Sequence[Scalar] = ()) -> None:
        """Put a model's parameters in order: the `blocks`, each an equation's coefficients, and then the `scalars`.

        Scalars are the other parameters, such as a correlation. A coefficient whose name is taken gets backticks. `r`
        is the block-diagonal R of the equations' regressors X = Q R.
        """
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
        #: Ask these whether the model has a sigma or a rho. Among `names`, one may be a regressor that is called so.
        self.scalar_names = tuple(scalar.name for scalar in scalars)
        #: Where all the coefficients stand among the parameters, and where all the scalars do.
        self.all_coefficients = slice(0, self.n_coefficients)
        self.all_scalars = slice(self.n_coefficients, len(self.names))
        block_of_coefficient = [block.section for block in blocks for _ in block.names]
        self._coefficient_parts = _parts(block_of_coefficient, 0)
        self._scalar_parts = _parts([scalar.section for scalar in scalars], self.n_coefficients)

    def coefficients_of(self, section: str) -> slice:
        """The slice of the parameter vector with the coefficients of the equation named `section`. Empty if none is."""
        return self._coefficient_parts.get(section, slice(0, 0))

    def scalars_of(self, section: str) -> slice:
        """The slice of the parameter vector with the parameters, coefficients aside, under the heading `section`.

        They must follow one another. The slice is empty if the summary has none under that heading.
        """
        return self._scalar_parts.get(section, slice(0, 0))

    def place(self, name: str) -> int:
        """The position of the named parameter in the parameter vector."""
        return self.names.index(name)

    def block(self, section: str) -> Block:
        """The coefficients of the equation named `section`: their names here, and the R of its regressors X = Q R."""
        part = self.coefficients_of(section)
        return Block(section, self.names[part], self.r[part, part])

    def extended(self, section: str, names: Sequence[str]) -> "Layout":
        """A copy of this list of parameters with the coefficients `names` added at the end of the equation `section`.

        Their regressors are not orthogonalised, so the likelihood takes them as users see them.
        """
        blocks = []
        for block in self._blocks:
            if block.section == section:
                block = Block(section, [*block.names, *names], block_diag(block.r, np.eye(len(names))))
            blocks.append(block)
        return Layout(blocks, self.scalars)

    def with_scalars(self, scalars: Sequence[Scalar]) -> "Layout":
        """The same coefficients under the same names, followed by other `scalars`."""
        blocks = []
        first = 0
        for block in self._blocks:
            end = first + len(block.names)
            blocks.append(Block(block.section, self.names[first:end], block.r))
            first = end
        return Layout(blocks, scalars)

    def working(self, natural: Floats) -> Floats:
        """The parameters as a likelihood takes them, from `natural`, the parameters as users see them.

        Coefficients b become R b, those of the orthogonalised regressors Q in X = Q R. The others stay as they are.
        """
        coefficients = self.r @ natural[self.all_coefficients]
        return np.concatenate([coefficients, natural[self.all_scalars]])

    def natural(self, working: Floats) -> Floats:
        """The parameters as users see them, from `working`, whose coefficients are for orthogonalised regressors."""
        coefficients = solve_triangular(self.r, working[self.all_coefficients], check_finite=False)
        return np.concatenate([coefficients, working[self.all_scalars]])

    def natural_gradient(self, gradient: Floats) -> Floats:
        """Turn a `gradient` by the likelihood's parameters into one by the parameters as users see them.

        The likelihood's coefficients are R b, those of the orthogonalised regressors, where the user's are b.
        """
        by_coefficients = gradient[self.all_coefficients] @ self.r
        return np.concatenate([by_coefficients, gradient[self.all_scalars]])

    def replaced(self, working: Floats, values: Mapping[str, float]) -> Floats:
        """A copy of the parameter vector `working` in which those named in `values` are set to them.

        `values` are as users see them. `working` and the result have coefficients for the orthogonalised regressors.
        """
        old_values = zip(self.names, self.natural(working), strict=True)
        natural = [values.get(name, old) for name, old in old_values]
        return self.working(np.array(natural))

    def read(self, given: Any, argument: str) -> dict[str, float]:
        """Check the parameter values that a user has `given`, and return them by the model's own names for them.

        They may come as a mapping or Series of some parameters, in any spelling, or as a sequence of them all.
        `argument` is what errors call them, such as "start".
        """
        if not isinstance(given, Mapping | pd.Series):
            given = self._named(given, argument)
        links = dict.fromkeys(self.names, Link())
        links |= {scalar.name: scalar.link for scalar in self.scalars}
        values = {known_as(name, links): value for name, value in given.items()}
        if len(values) < len(given):
            raise InputError(f"{argument} names a parameter twice.")
        for name, value in values.items():
            if name not in links:
                raise InputError(f"{argument} names {name!r}, which is no parameter. {suggestion(name, self.names)}")
            if not isinstance(value, numbers.Real) or not links[name].admits(float(value)):
                raise InputError(f"In {argument}, {name} must be {links[name].domain}, not {value}.")
        return {str(name): float(value) for name, value in values.items()}

    def read_all(self, given: Any, argument: str = "params") -> Floats:
        """Check that a user has `given` a valid value for every parameter, and return them as a vector in order.

        They may come as a mapping, a Series or a sequence. `argument` is what errors call them.
        """
        values = self.read(given, argument)
        lacking = [name for name in self.names if name not in values]
        if lacking:
            raise InputError(f"{argument} lacks {listing(lacking)}.")
        return np.array([values[name] for name in self.names])

    def _named(self, sequence: Any, argument: str) -> dict[str, Any]:
        """Pair a user's `sequence` of values, one for each parameter, with their names. Errors call it `argument`."""
        if isinstance(sequence, str) or np.shape(sequence) != (len(self.names),):
            raise InputError(
                f"{argument} must map names to values, or give all {len(self.names)} values in this order: "
                f"{listing(self.names, 30)}."
            )
        return dict(zip(self.names, sequence, strict=True))


def _parts(sections: Sequence[str], offset: int) -> dict[str, slice]:
    """For each heading of the summary, the slice of the parameter vector from its first parameter to its last.

    `sections` has the heading of each of some consecutive parameters, of which the first is at position `offset`.
    """
    parts: dict[str, slice] = {}
    for place, section in enumerate(sections, offset):
        start = parts[section].start if section in parts else place
        parts[section] = slice(start, place + 1)
    return parts
