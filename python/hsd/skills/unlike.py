"""Coefficients that have one name in several sectors, but not one meaning.

A column that is collinear in a sector is dropped there, and its price merges into other coefficients. So a sector
that lacks a categorical's base level measures its intercept and dummies from another level. The prices that such a
sector cannot tell apart differ by a `relation`. A comparison with its merged coefficients is right only if it takes
nothing from another sector that changes along that relation.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._types import Bools, Floats, Ints
from hsd.inference.estimate import Estimate
from hsd.skills.system import System

# Relations hold to 1e-7 of a column's size, and differences of a function to 1e-8 of its own. Below this is rounding.
_ROUNDING = 1e-6
_STEP = 1e-4  # in standard errors, as in the delta method

ADVICE = (
    "If a sector lacks a categorical's base level, choose one that every sector has, as in "
    "C(region, contr.treatment('north')), or merge levels. Otherwise drop the regressor."
)


@dataclass(frozen=True)
class Merger:
    """A column that one equation of one sector merged into others, though some other sector tells them apart."""

    sector: int
    equation: int
    #: The column's regressor with the name of its sector, as in "b.region[T.south]".
    dropped: str
    #: The regressors whose coefficients hold its price, and where those stand among all sectors'.
    regressors: list[str]
    coefficients: Ints
    #: How all coefficients change along the relation. Those of this equation do not.
    direction: Floats


class Mergers:
    """Every column of a fit that one sector merged into others as collinear, while another sector kept it apart."""

    def __init__(self, systems: Sequence[System]) -> None:
        self._systems = systems
        sizes = [len(equation.columns) for system in systems for equation in system.equations]
        #: Sectors by equations: where the coefficients begin.
        self._starts = (np.cumsum(sizes) - sizes).reshape(len(systems), -1)
        self._equation_of = np.repeat(np.arange(len(sizes)) % self._starts.shape[1], sizes)

        # Every equation has the same candidates in the same order: its period's regressors, then those of its basis.
        pairs = [(system, equation) for system in systems for equation in system.equations]
        #: Coefficients by candidates: how much of each candidate's price a coefficient holds.
        self._holdings = np.vstack([e.merge[:, system.candidate_columns(e.roles)] for system, e in pairs])
        #: The root mean square of each coefficient's column.
        self._scales = np.concatenate([np.linalg.norm(e.triangle[:, e.columns], axis=0) for _, e in pairs])
        self.all = [merger for place in np.ndindex(self._starts.shape) for merger in self._mergers_in(*place)]

    def _mergers_in(self, sector: int, number: int) -> Iterator[Merger]:
        system = self._systems[sector]
        equation = system.equations[number]
        candidates = system.candidate_columns(equation.roles)
        names = np.array(system.regressor_names)
        candidate_names = np.concatenate([names, np.tile(names[system.varies], system.plan.factors)])
        is_kept = np.isin(candidates, equation.columns)
        for position in np.flatnonzero(~is_kept):
            parts = equation.merge[: is_kept.sum(), candidates[position]]
            if not parts.any():
                continue  # a column of zeros leaves the other coefficients as they are
            relation = np.zeros(len(candidates))
            relation[is_kept] = -parts
            relation[position] = 1
            direction = self._holdings @ relation
            scale = np.linalg.norm(equation.triangle[:, candidates[position]])
            direction[np.abs(direction) * self._scales < _ROUNDING * scale] = 0
            if direction[self._equation_of == number].any():
                yield Merger(
                    sector=sector,
                    equation=number,
                    dropped=system.sector.prefix + candidate_names[position],
                    regressors=candidate_names[is_kept][parts != 0].tolist(),
                    coefficients=self._starts[sector, number] + np.flatnonzero(parts),
                    direction=direction,
                )

    def unlike_comparisons(self, slopes: Floats) -> tuple[Bools, list[Merger]]:
        """Which functions compare coefficients that differ in meaning between sectors, and the mergers at fault.

        `slopes` has a row for each function, with its derivatives by all coefficients.
        """
        is_unlike = np.zeros(len(slopes), dtype=bool)
        at_fault = []
        for merger in self.all:
            rows = np.flatnonzero(slopes[:, merger.coefficients].any(axis=1))
            moves = self._moves_elsewhere(slopes[rows], merger)
            is_unlike[rows[moves]] = True
            if moves.any():
                at_fault.append(merger)
        return is_unlike, at_fault

    def _moves_elsewhere(self, slopes: Floats, merger: Merger) -> Bools:
        """Whether each function's part in another sector changes along the merger's relation."""
        terms = slopes * merger.direction
        moves = np.abs(self._by_equation(terms)) > _ROUNDING * self._by_equation(np.abs(terms))
        moves[:, merger.sector] = False
        # The counterpart in another sector is the equation of the same period, if the function uses that, or else any.
        has_same_period = self._by_equation(np.abs(slopes))[:, :, merger.equation] > 0
        return np.asarray(np.where(has_same_period, moves[:, :, merger.equation], moves.any(axis=2)).any(axis=1))

    def _by_equation(self, terms: Floats) -> Floats:
        """From functions by coefficients, the sums for functions by sectors by equations."""
        return np.add.reduceat(terms, self._starts.ravel(), axis=1).reshape(len(terms), *self._starts.shape)


def describe(mergers: Sequence[Merger]) -> str:
    """A sentence that says which coefficients these mergers have changed."""
    dropped = dict.fromkeys(merger.dropped for merger in mergers)
    changed = dict.fromkeys(name for merger in mergers for name in merger.regressors)
    return (
        f"The collinear {listing(dropped)} merged into that sector's coefficients of {listing(changed)}, so these do "
        "not mean the same in all sectors."
    )


def slopes_of(function: Callable[[Floats], Any], estimate: Estimate) -> Floats:
    """The derivatives of a function's values by the coefficients, with exact zeros for what is only rounding."""
    errors = np.linalg.norm(estimate.root, axis=1)
    steps = _STEP * np.where(errors > 0, errors, 1.0)
    changes = np.column_stack(
        [function(estimate.values + step) - function(estimate.values - step) for step in np.diag(steps)]
    )
    changes[np.abs(changes) < _ROUNDING * np.abs(changes).max(axis=1, keepdims=True)] = 0
    return changes / (2 * steps)


def may_be_unlike(estimate: Estimate, factors: int, slopes: Floats) -> bool:
    """From the names alone: whether some function takes observed prices from sectors that dropped different columns."""
    columns: dict[str, set[str]] = {}
    is_used: dict[str, Bools] = {}
    for heading, names in estimate.sections.items():
        sector = heading.rpartition(", ")[0]
        observed = names[:-factors]
        columns.setdefault(sector, set()).update(name.removeprefix(f"{sector}.") for name in observed)
        uses_equation = slopes[:, np.isin(estimate.names, observed)].any(axis=1)
        is_used[sector] = np.logical_or(is_used.get(sector, False), uses_equation)
    return any(
        columns[first] != columns[second] and (is_used[first] & is_used[second]).any()
        for first in columns
        for second in columns
    )
