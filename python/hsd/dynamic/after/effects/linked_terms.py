"""History terms of the outcome that cannot move apart: whoever has lag(y) = 0 has spell(y) = 0 too.

An effect or a margin sets only the terms that it names. This module says what that costs.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.table import Table
from hsd.dynamic.history.terms import Experience, History, Lag, Spell
from hsd.dynamic.sample.sample import Sample
from hsd.inference.average import Change
from hsd.inference.effects import describe_values
from hsd.report.caveats import Caveat

#: The mean prediction in some rows.
_Mean = Callable[[Table], float]

_ROUNDING = 1e-9  # of a sum of outcomes with a decay


@dataclass(frozen=True)
class LinkedTerms:
    """The outcome's lags, spell and experience, with any estimated decay filled in."""

    terms: Sequence[History]
    is_binary: bool

    @staticmethod
    def of(sample: Sample, params: Floats) -> "LinkedTerms":
        paths = sample.paths
        terms: list[History] = []
        for term in paths.terms:
            if isinstance(term, Experience) and term.name in paths.decaying:
                terms.append(replace(term, decay=sample.equations.decay(params)))
            elif term.name in sample.equations.main.variables:
                terms.append(term)
        if all(isinstance(term, Lag) for term in terms):  # any lags can occur together
            terms = []
        return LinkedTerms(terms, len(paths.kind.levels) == 2)

    def on_held(self, table: Table, held: Mapping[str, Any], mean: _Mean) -> list[Caveat]:
        """The caveat on a result for which some rows are `held` at values that their other terms rule out."""
        values = {term.name: held[term.name] for term in self.terms if term.name in held}
        if not values:
            return []
        names = (describe_values(values),)
        moved = self._following(table, values)
        if not moved.keys().isdisjoint(values):
            detail = "No path of outcomes gives these values together, so the result describes no one."
            return [Caveat(names, "of a history that cannot occur", detail, is_general=True)]
        if not moved:
            return []
        left = table.set_to(held)
        size = _size("mean prediction", lambda: mean(left) - mean(left.assign(moved)))
        return [replace(_caveat(names, list(moved), size), is_general=True)]

    def on_contrasts(
        self, table: Table, held: Mapping[str, Any], changes: Sequence[Change], mean: _Mean
    ) -> list[Caveat]:
        """The caveats on contrasts of one term while the others stay. A category has one, sized by its last level."""
        caveats = []
        for term in self.terms:
            contrasts = [c for c in changes if c.column == term.name and c.levels is not None and not c.factors]
            if contrasts:
                caveats += self._on_contrasts_of(table.set_to(held), contrasts, mean)
        return caveats

    def _on_contrasts_of(self, table: Table, contrasts: Sequence[Change], mean: _Mean) -> list[Caveat]:
        change = contrasts[-1]
        assert change.levels is not None
        low, high = (change.at(table, level) for level in change.levels)
        with_low, with_high = (self._following(table, {change.column: level}) for level in change.levels)
        if not with_low and not with_high:
            return []

        def error() -> float:
            return mean(high) - mean(low) - (mean(high.assign(with_high)) - mean(low.assign(with_low)))

        names = tuple(contrast.name for contrast in contrasts)
        return [_caveat(names, list(with_low | with_high), _size("effect", error))]

    def _following(self, table: Table, values: Mapping[str, Any]) -> dict[str, Floats]:
        """The terms that must change if some are set to `values`, and the nearest that they could then be.

        A term that is itself among the `values` is returned only if they contradict each other.
        """
        after = table.set_to(values)
        left = {term.name: after.numbers(term.name) for term in self.terms}
        settled = dict(left)
        links = [(given, other) for given, other in itertools.permutations(self.terms, 2) if given.name in values]
        for given, other in links:
            if isinstance(given, Lag) and isinstance(other, Experience) and other.name not in values:
                added = left[given.name] - table.numbers(given.name)
                settled[other.name] = settled[other.name] + other.decay ** (given.k - 1) * added
        for given, other in links if self.is_binary else ():
            settled[other.name] = np.clip(settled[other.name], *_range_of(other, given, float(left[given.name][0])))
        return {name: column for name, column in settled.items() if (np.abs(column - left[name]) > _ROUNDING).any()}


def _range_of(term: History, given: History, value: float) -> tuple[float, float]:
    """The least and the most that a term of a binary outcome can be, where the `given` term has this value.

    A lag between 0 and 1 stands for a share of people, and rules out nothing.
    """
    match given, term:
        case Lag(k=k), Spell() if value == 0:
            return 0, k - 1
        case Lag(k=1), Spell() if value == 1:
            return 1, np.inf
        case Lag(k=k), Experience(decay=decay) if value == 1:
            return decay ** (k - 1), np.inf
        case Spell(), Lag(k=k) if k <= value:
            return 1, 1
        case Spell(), Lag(k=k) if k == value + 1:
            return 0, 0
        case Spell(), Experience(decay=decay):
            return sum(decay**back for back in range(int(value))), np.inf
        case Experience(decay=decay), Lag(k=k) if value < decay ** (k - 1):
            return 0, 0
        case Experience(decay=decay), Spell() if decay == 1 or value < 1:
            return 0, np.floor(value)
    return -np.inf, np.inf


def _size(quantity: str, error: Callable[[], float]) -> str:
    """A sentence on the direction and size of an error, if the model can tell."""
    try:
        excess = error()
    except InputError:  # the nearest history is a category that the sample lacks
        excess = np.nan
    if not np.isfinite(excess):
        return "The sample does not show how much that matters."
    direction = "higher" if excess > 0 else "lower"
    return f"The {quantity} is about {abs(excess):.2g} {direction} than if the whole history followed."


def _caveat(names: tuple[str, ...], left: Sequence[str], size: str) -> Caveat:
    detail = (
        f"These terms count the same outcomes, so some rows have a history that cannot occur. {size} "
        "Hold all the terms in margins; or use dynamics or response, which change an outcome in every term."
    )
    return Caveat(names, f"with {', '.join(left)} left unchanged", detail)
