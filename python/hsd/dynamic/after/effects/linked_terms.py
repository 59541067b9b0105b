"""History terms of the outcome that cannot move apart: whoever has lag(y) = 0 has spell(y) = 0 too.

An effect or a margin sets only the terms that it names, and so may give rows a history that cannot occur. This module
finds those cases, and says how far the result is from one in which the other terms follow.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.column import Column
from hsd.design.table import Table
from hsd.dynamic.history.terms import Experience, History, Lag, Spell
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sample.sample import Sample
from hsd.inference.average import Change
from hsd.inference.groups import describe_values
from hsd.report.caveats import Caveat

#: A function that gives the mean prediction over the rows of a table.
_Mean = Callable[[Table], float]

#: A term that moves by less than this has not moved: it is the rounding of a sum of outcomes with a decay.
_ROUNDING = 1e-9


class _Range(NamedTuple):
    """The least and the most that a history term can be."""

    least: float = -np.inf
    most: float = np.inf


@dataclass(frozen=True)
class LinkedTerms:
    """The outcome's lags, spell and experience, with any estimated decay filled in."""

    terms: Sequence[History]
    outcome: Outcome

    @staticmethod
    def of(sample: Sample, params: Floats) -> "LinkedTerms":
        """Collect the main equation's functions of past outcomes, such as lag(y) and spell(y), which limit each other.

        For example, lag(y) = 0 forces spell(y), the length of the current run of ones, to be 0. If the decay of
        experience(y) is estimated, it is read from `params`, the model's parameters. If all the terms are lags, none is
        collected, since lags can take any values together.
        """
        paths = sample.paths
        terms: list[History] = []
        for term in paths.terms:
            if term.name in paths.decaying:
                terms.append(Experience(term.name, term.source, sample.equations.decay(params)))
            elif term.name in sample.equations.main.variables:
                terms.append(term)
        return LinkedTerms.among(terms, paths.kind)

    @staticmethod
    def among(terms: Sequence[History], outcome: Outcome) -> "LinkedTerms":
        """These history `terms` of one `outcome`; or none if all are lags, since any lags can occur together."""
        if all(term.periods_back is not None for term in terms):
            return LinkedTerms([], outcome)
        return LinkedTerms(terms, outcome)

    def on_held(self, table: Table, held: Mapping[str, Any], mean: _Mean) -> list[Caveat]:
        """At most one caveat: that holding history terms at the values in `held` makes some history impossible.

        An example is lag(y) = 0 in a row of `table` that has spell(y) = 3. `mean` gives the mean prediction over a
        changed copy of the table, with which the caveat says how much that matters.
        """
        held_terms = {term.name: held[term.name] for term in self.terms if term.name in held}
        if not held_terms:
            return []
        followers = self._followers(table, held_terms)
        if not followers:
            return []

        names = (describe_values(held_terms),)
        is_contradiction = any(name in held_terms for name in followers)
        if is_contradiction:
            detail = "No path of outcomes gives these values together, so the result describes no one."
            return [Caveat(names, "of a history that cannot occur", detail, is_general=True)]

        held_table = table.set_to(held)

        def excess() -> float:
            """The mean prediction with only the held terms set, less that with the other history terms adjusted too."""
            return mean(held_table) - mean(held_table.assign(followers))

        caveat = _caveat(names, list(followers), _size_of_error("mean prediction", excess))
        return [replace(caveat, is_general=True)]

    def on_contrasts(
        self, table: Table, held: Mapping[str, Any], changes: Sequence[Change], mean: _Mean
    ) -> list[Caveat]:
        """The caveats on those `changes` that make a history impossible by switching one history term alone.

        An example is setting lag(y) to 0 while spell(y) stays 3. The effects are averaged over `table`, with the
        variables in `held` set to their values. `mean` gives the mean prediction over a changed copy of the table.
        """
        all_contrasts = [change for change in changes if change.levels is not None and not change.factors]
        caveats = []
        for term in self.terms:
            contrasts = [contrast for contrast in all_contrasts if contrast.column == term.name]
            if contrasts:
                caveats += self._on_contrasts_of_term(table.set_to(held), contrasts, mean)
        return caveats

    def _on_contrasts_of_term(self, table: Table, contrasts: Sequence[Change], mean: _Mean) -> list[Caveat]:
        """At most one caveat: that switching one history term alone gives rows of `table` an impossible history.

        Each of the `contrasts` switches that term between two values; a category has several. The caveat says how far
        off the last one's effect is, by `mean`, which gives the mean prediction over a changed copy of the table.
        """
        contrast = contrasts[-1]
        assert contrast.levels is not None
        low, high = contrast.levels
        at_low = contrast.at(table, low)
        at_high = contrast.at(table, high)
        followers_at_low = self._followers(table, {contrast.column: low})
        followers_at_high = self._followers(table, {contrast.column: high})
        if not followers_at_low and not followers_at_high:
            return []

        def excess() -> float:
            """The effect of switching the history term alone, less its effect if the others are adjusted to fit."""
            effect_alone = mean(at_high) - mean(at_low)
            effect_followed = mean(at_high.assign(followers_at_high)) - mean(at_low.assign(followers_at_low))
            return effect_alone - effect_followed

        names = tuple(change.name for change in contrasts)
        left_unchanged = list(followers_at_low | followers_at_high)
        return [_caveat(names, left_unchanged, _size_of_error("effect", excess))]

    def _followers(self, table: Table, values: Mapping[str, Any]) -> dict[str, Column]:
        """New columns for the history terms that must change in `table` when those named in `values` are set to them.

        For example, setting lag(y) to 0 forces spell(y), the current run of ones, to 0. The result maps each such
        term's name to its nearest possible value in each row. A term that is itself in `values` appears only if the
        values contradict each other.
        """
        set_table = table.set_to(values)
        as_set = {term.name: _numbers(set_table, term) for term in self.terms}
        nearest = dict(as_set)
        links = [(given, other) for given, other in itertools.permutations(self.terms, 2) if given.name in values]

        # Experience counts the outcome of k periods ago with the weight decay^(k - 1).
        for given, other in links:
            if isinstance(given, Lag) and isinstance(other, Experience) and other.name not in values:
                change_of_lag = as_set[given.name] - _numbers(table, given)
                nearest[other.name] = nearest[other.name] + other.decay ** (given.k - 1) * change_of_lag

        if len(self.outcome.levels) == 2:  # only then does the value of one term bound the others
            for given, other in links:
                value = float(as_set[given.name][0])  # the same in every row
                possible = _possible_range(other, given, value)
                nearest[other.name] = np.clip(nearest[other.name], possible.least, possible.most)

        followers = {}
        for term in self.terms:
            has_moved = np.abs(nearest[term.name] - as_set[term.name]) > _ROUNDING
            if has_moved.any():
                followers[term.name] = term.as_regressor(self.outcome, nearest[term.name])
        return followers


def _numbers(table: Table, term: History) -> Floats:
    """The column of a history `term` in `table`, as numbers. A lag that holds labels gives their positions."""
    column = table[term.name]
    if isinstance(column, pd.Categorical):
        return np.where(pd.isna(column), np.nan, column.codes)
    return table.numbers(term.name)


def _possible_range(term: History, given: History, value: float) -> _Range:
    """The least and the most that a history `term` of a binary outcome can be, when the term `given` equals `value`.

    A term is a lag, a spell (the length of the run of ones up to last period) or experience (a decayed sum of past
    outcomes). For example, lag(y, 3) = 0 limits the spell to between 0 and 2. A lag strictly between 0 and 1 stands for
    a share of people, and rules out nothing.
    """
    match given, term:
        case Lag(k=k), Spell() if value == 0:  # the spell began after that zero
            return _Range(0, k - 1)
        case Lag(k=1), Spell() if value == 1:
            return _Range(least=1)
        case Lag(k=k), Experience(decay=decay) if value == 1:  # experience counts at least that one
            return _Range(least=decay ** (k - 1))
        case Spell(), Lag(k=k) if k <= value:  # the period lies within the spell
            return _Range(1, 1)
        case Spell(), Lag(k=k) if k == value + 1:  # the period is the last before the spell
            return _Range(0, 0)
        case Spell(), Experience(decay=decay):  # experience counts at least the spell
            return _Range(least=sum(decay**back for back in range(int(value))))
        case Experience(decay=decay), Lag(k=k) if value < decay ** (k - 1):  # a one would have added more
            return _Range(0, 0)
        case Experience(decay=decay), Spell() if decay == 1 or value < 1:  # a longer spell would have added more
            return _Range(0, np.floor(value))
    return _Range()


def _size_of_error(quantity: str, compute_excess: Callable[[], float]) -> str:
    """A sentence on how far off a result is because one history term was set without adjusting the others.

    `quantity` is the result's name, such as "effect". `compute_excess` gives the result less what it would be with all
    terms adjusted. If that cannot be computed, the sentence says so.
    """
    try:
        excess = compute_excess()
    except InputError:  # the nearest history is a category that the sample lacks
        excess = np.nan
    if not np.isfinite(excess):
        return "The sample does not show how much that matters."
    direction = "higher" if excess > 0 else "lower"
    return f"The {quantity} is about {abs(excess):.2g} {direction} than if the whole history followed."


def _caveat(names: tuple[str, ...], left_unchanged: Sequence[str], size: str) -> Caveat:
    """The caveat that the results called `names` set one history term, but not the terms in `left_unchanged`.

    `size` is a sentence on how far off that puts the results.
    """
    detail = (
        f"These terms count the same outcomes, so some rows have a history that cannot occur. {size} "
        "Hold all the terms in margins; or use response, which changes an outcome in every term."
    )
    return Caveat(names, f"with {', '.join(left_unchanged)} left unchanged", detail)
