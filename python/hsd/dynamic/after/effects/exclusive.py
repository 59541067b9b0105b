"""Which regressors the sample shows to be tied to the history of the outcome."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.panel import ROW
from hsd.design.slopes import is_step
from hsd.design.table import Column, Table, factorize, is_numeric
from hsd.dynamic.after.effects.traits import traits
from hsd.dynamic.history.terms import Lag
from hsd.dynamic.sample.sample import Sample
from hsd.inference.ties import Part, State, Tie, Ties

# Two things that never meet are tied if chance alone would have brought them together in so many people: exp(-5) < 1%.
_EXPECTED_PEOPLE = 5.0
# They may still meet in this share of the rows that chance would give, as slips of coding and recall make them.
_SLIPS = 0.01
# An amount that is 0 says which state a person is in, if it errs in less than this share of the rows.
_MISSING_AMOUNTS = 0.05
_GLANCE = 64  # rows, which show the only value that a regressor could be tied to


def last_outcome(sample: Sample) -> str:
    """The name of last period's outcome: the formula's own, if it has that term."""
    lags = (term.name for term in sample.paths.terms if isinstance(term, Lag) and term.k == 1)
    return next(lags, f"lag({sample.paths.kind.name})")


def find_ties(sample: Sample) -> Ties:
    """The ties of the main equation's regressors to its history terms, and to last period's outcome."""
    if sample.equations.time == ROW:
        return Ties()
    paths = sample.paths
    last = {last_outcome(sample): paths.kind.as_regressor(paths.timeline.previous(paths.outcome))}
    terms = list(dict.fromkeys([*(term.name for term in paths.terms), *last]))
    table = paths.table if last.keys() <= {term.name for term in paths.terms} else paths.table.assign(last)
    is_main = sample.seen & ~paths.is_initial
    regressors = _regressors(sample, table.take(is_main), terms)
    ties: list[Tie] = []
    for term in terms:
        rows = is_main & ~pd.isna(table[term])
        if rows.any():
            candidates = [part for part in regressors if not _has_empty_cell(sample, term, part)]
            ties += _Evidence(sample, table, rows).ties(Part(term), candidates)
    return Ties(ties)


def _has_empty_cell(sample: Sample, term: str, regressor: Part) -> bool:
    """Whether the formula interacts the two, and so takes them to vary freely. What rests on that cell is NaN."""
    return any(column.reads([term]) and column.reads(regressor.variables) for column in sample.equations.main.dropped)


def history_ties(sample: Sample) -> Ties:
    """The ties to the formula's own history terms, which are the only ones that an effect or a margin can set."""
    terms = [term.name for term in sample.paths.terms]
    return find_ties(sample).of_terms(terms) if terms else Ties()


def _regressors(sample: Sample, table: Table, terms: list[str]) -> list[Part]:
    """All that could be tied: neither the outcome's history, nor a control, nor time."""
    equations = sample.equations
    others = {*terms, *equations.controls, equations.time}
    parts: dict[str, Part] = {}
    for factor in equations.main.factors.values():
        expression = factor.expression
        variables = [name for name in expression.variables if name not in others]
        is_code = expression.column is None and expression.categorised is None
        if is_code and variables and len(variables) == len(expression.variables) and is_step(factor, table):
            parts[factor.override] = Part(factor.name, factor)
        else:
            parts |= {name: Part(name) for name in variables}
    return list(parts.values())


class _Evidence:
    """The main rows in which a history term is known."""

    def __init__(self, sample: Sample, table: Table, rows: Bools) -> None:
        self._sample = sample
        self._table = table.take(rows)
        self._panel = sample.paths.panel.take(rows)
        weighting = sample.units.weighting
        self._counts: Floats = weighting.values(self._table) if weighting.freq_weights else np.ones(len(self._table))

    def ties(self, term: Part, regressors: list[Part]) -> list[Tie]:
        states = {state: state.holds(self._table) for state in self._states(term)}
        ties = [tie for regressor in regressors for tie in self._ties_of(regressor, states)]
        ties = [replace(tie, rivals=self._rivals(tie, ties)) for tie in ties]
        return [self._with_stand_in(tie, ties) for tie in ties]

    def _states(self, term: Part) -> list[State]:
        """Each level of a category. A number is at its commonest value, such as a Tobit's limit, or away from it."""
        values = term.values(self._table)
        if not is_numeric(values):
            return [State(term, (level,)) for level in factorize(values)[1]]
        if np.isin(values, (0, 1)).all():
            return [State(term, (0.0,)), State(term, (1.0,))]
        rest = 0.0 if self._sample.paths.kind.levels else _commonest(values, self._counts)
        return [State(term, (rest,)), State(term, (rest,), is_opposite=True)]

    def _ties_of(self, regressor: Part, states: dict[State, Bools]) -> list[Tie]:
        values = regressor.values(self._table)
        pinning: dict[Any, list[State]] = {}
        for state, holds in states.items():
            if (value := self._only_value(values, holds)) is not None:
                pinning.setdefault(value, []).append(state)
        ties = []
        for value, alike in pinning.items():
            state = replace(alike[0], levels=tuple(level for each in alike for level in each.levels))
            holds = np.any([states[each] for each in alike], axis=0)
            departs = np.asarray(values != value)
            if self._is_beyond_chance(holds, departs) and self._could_follow_history(regressor, values):
                ties.append(self._tie(state, regressor, value, holds, departs))
        if len(ties) == 1:
            ties += self._converse(ties[0])
        is_decided = bool(np.any([tie.state.holds(self._table) for tie in ties], axis=0).all())
        return [replace(tie, is_step=is_decided) for tie in ties]

    def _converse(self, tie: Tie) -> list[Tie]:
        """The other half of a dummy that says whether a history term is off its limit, but for some missing amounts."""
        values = tie.regressor.values(self._table)
        if not self._is_amount(tie.state.term) or len(factorize(values)[1]) != 2:
            return []
        opposite = replace(tie.state, is_opposite=not tie.state.is_opposite)
        holds = opposite.holds(self._table)
        departs = tie.departs(self._table)
        if self._share(holds & ~departs) >= _MISSING_AMOUNTS * self._share(holds):
            return []
        return [self._tie(opposite, tie.regressor, _commonest(values[departs], self._counts[departs]), holds, ~departs)]

    def _only_value(self, values: Column, holds: Bools) -> Any:
        """The one value that a regressor has where a state holds, or None."""
        rows = np.flatnonzero(holds)
        if not len(rows):
            return None
        glance = rows[:: max(len(rows) // _GLANCE, 1)]
        value = _commonest(values[glance], self._counts[glance])
        if np.mean(np.asarray(values[glance] == value)) < 0.5:
            return None
        return value if self._never_meet(holds, np.asarray(values != value)) else None

    def _is_amount(self, part: Part) -> bool:
        """Whether it is a number of more than two values, like hours or a wage, and not the code of a category."""
        factors = self._sample.equations.main.factors.values()
        categories = {factor.expression.categorised for factor in factors}
        categories |= {factor.name for factor in factors if factor.levels is not None}
        values = part.values(self._table)
        return part.name not in categories and is_numeric(values) and len(np.unique(values)) > 2

    def _share(self, rows: Bools) -> float:
        return float(self._counts @ rows / self._counts.sum())

    def _never_meet(self, first: Bools, second: Bools) -> bool:
        return self._share(first & second) <= _SLIPS * self._share(first) * self._share(second)

    def _is_beyond_chance(self, first: Bools, second: Bools) -> bool:
        """It counts people and not rows, since both things may last."""
        counts = self._counts[self._panel.is_first]
        with_first, with_second = (counts @ (self._panel.totals(rows * 1) > 0) for rows in (first, second))
        return bool(min(with_first * self._share(second), with_second * self._share(first)) >= _EXPECTED_PEOPLE)

    def _could_follow_history(self, regressor: Part, values: Column) -> bool:
        """Whether a person's history could have changed it, unlike a trait or a function of time alone."""
        codes = factorize(values)[0]
        has_several_waves = np.ptp(self._panel.wave) > 0
        if has_several_waves and self._panel.is_of_time_alone(codes):
            return False
        variables = regressor.variables
        return bool(self._panel.changes(codes).any()) or traits(self._sample, variables) != variables

    def _tie(self, state: State, regressor: Part, value: Any, holds: Bools, departs: Bools) -> Tie:
        history = state.term.values(self._table)
        inside = _typical(history[holds], self._counts[holds])
        elsewhere = departs & ~holds
        outside = _typical(history[elsewhere], self._counts[elsewhere])
        return Tie(state, regressor, value, inside, outside)

    def _with_stand_in(self, tie: Tie, ties: list[Tie]) -> Tie:
        """The tie with a value for people who leave its state, unless the one that they have marks the base state."""
        if tie.is_step:
            return tie
        values = tie.regressor.values(self._table)
        is_outside = ~tie.state.holds(self._table)
        has_value = ~tie.departs(self._table)
        reveals = self._never_meet(is_outside, has_value)
        if self._is_amount(tie.regressor):
            reveals |= self._share(is_outside & has_value) < _MISSING_AMOUNTS * self._share(has_value)
        elif not reveals:
            return tie

        is_base = is_outside.copy()
        for rival in tie.rivals_among(ties):
            is_base &= ~rival.departs(self._table)
        if self._share(is_base & has_value) >= self._share(is_base & ~has_value):
            return replace(tie, stand_in=tie.value)
        examples = is_base & ~has_value
        return replace(tie, stand_in=_typical(values[examples], self._counts[examples]), reveals=reveals)

    def _rivals(self, tie: Tie, ties: list[Tie]) -> tuple[str, ...]:
        others = [other for other in ties if other is not tie and other.state == tie.state]
        departs = tie.departs(self._table)
        is_rival = (self._never_meet(departs, other.departs(self._table)) for other in others)
        return tuple(other.regressor.column for other in itertools.compress(others, is_rival))


def _commonest(values: Column, counts: Floats) -> Any:
    codes, levels = factorize(values)
    is_known = codes >= 0
    return levels[int(np.bincount(codes[is_known], counts[is_known]).argmax())] if is_known.any() else None


def _typical(values: Column, counts: Floats) -> Any:
    """The median of numbers, at a value that some row has; or the commonest category."""
    if not is_numeric(values):
        return _commonest(values, counts)
    order = np.argsort(values)
    below = np.cumsum(counts[order])
    return values[order[np.searchsorted(below, below[-1] / 2)]]
