"""Which slope or contrast is the effect of each variable, however the formula spells it.

A *step* is a factor that moves only in jumps, such as I(age > 65). It has no slope, so it gets effects of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd.design.column import factorize, is_numeric, label
from hsd.design.formula import Factor
from hsd.design.slopes import is_binary, is_rounded, is_step, jumps_with
from hsd.design.table import Table
from hsd.inference.average import Change


class ChosenChanges(NamedTuple):
    """The slopes and contrasts of a table of effects, and by name the reason why any cannot be followed."""

    changes: list[Change]
    doubts: dict[str, str]


def read_contrasts(change: Any) -> dict[str, tuple[Any, Any]]:
    """Check the user's `change=`, and give for each variable the two values between which it moves."""
    if change is None:
        return {}
    if not isinstance(change, Mapping) or not all(_is_pair(ends) for ends in change.values()):
        raise InputError(f"change must map variables to two values, as in {{'educ': (12, 16)}}, not {change!r}.")
    return {name: (low, high) for name, (low, high) in change.items()}


def _is_pair(ends: Any) -> bool:
    """Whether something is a sequence of two single values."""
    if not isinstance(ends, list | tuple | np.ndarray | pd.Series | pd.Index):
        return False
    return [np.ndim(end) for end in ends] == [0, 0]


def changes_of(
    factors: Sequence[Factor], wanted: Sequence[str], given: Mapping[str, tuple[Any, Any]], sample: Table
) -> ChosenChanges:
    """The slopes and contrasts that are the effects of the `wanted` variables, in a formula with these factors.

    The variables' values in the estimation `sample` decide, except for those whose contrasts are `given`.
    """
    chooser = _Chooser(factors, sample)
    changes = []
    for name in wanted:
        changes += chooser.changes_of(name, given.get(name))
    return ChosenChanges(changes, chooser.doubts)


class _Chooser:
    """Chooses the effects of one variable after another, and sees that a step of several gets its effects once."""

    def __init__(self, factors: Sequence[Factor], sample: Table) -> None:
        self._factors = factors
        self._sample = sample
        self._covered_factors: set[str] = set()
        #: The reason why a change cannot be followed through the formula, by its name.
        self.doubts: dict[str, str] = {}

    def changes_of(self, name: str, given: tuple[Any, Any] | None) -> list[Change]:
        """The effects of one variable: the contrast that is `given`, or else those that suit its values and terms."""
        column = self._sample[name]
        if given is not None:
            return [Change(name, name, given)]
        if is_binary(self._sample, name):
            as_stored = column.dtype.type
            return [Change(name, name, (as_stored(0), as_stored(1)))]

        readers = [factor for factor in self._factors if name in factor.expression.variables]
        for factor in readers:
            is_variable_itself = name in (factor.expression.column, factor.expression.categorised)
            if factor.levels is not None and is_variable_itself:
                return _category_contrasts(factor, name)
        for factor in readers:
            if is_rounded(factor, self._sample, name):
                reason = f"{factor.name} rounds it, as a cast does, and so has no slope. Leave the rounding out"
                self.doubts[name] = reason
                return [Change(name, name)]
        return self._slope_and_jumps(name, readers)

    def _slope_and_jumps(self, name: str, readers: list[Factor]) -> list[Change]:
        """A variable's slope, unless only steps read it, and then the jumps of each of those steps.

        `readers` are the factors that read the variable.
        """
        steps = [factor for factor in readers if is_step(factor, self._sample)]
        changes = []
        if len(steps) < len(readers):
            if is_numeric(self._sample[name]):
                changes.append(Change(name, name))
            else:
                changes += _text_contrasts(name, self._sample)

        for step in sorted(steps, key=lambda step: len(step.expression.variables)):
            if step.name in self._covered_factors:
                continue
            for jump in self._jumps(step, readers):
                changes.append(jump)
                covered = [factor.name for factor in jump.factors if factor is step or not factor.is_step]
                self._covered_factors.update(covered)
        return changes

    def _jumps(self, step: Factor, readers: list[Factor]) -> list[Change]:
        """The effects of a step: each level against the base, the higher of two numbers against the lower, or a slope.

        `readers` are the factors that read its variable.
        """
        values = np.asarray(step.value(self._sample))
        if step.levels is not None:
            jumps = _category_contrasts(step, step.override)
        else:
            numbers = np.unique(values).tolist()
            ends = None  # a score of more than two values gets a slope
            if len(numbers) == 2:
                lower, higher = numbers
                ends = (lower, higher)
            jumps = [Change(step.name, step.override, ends)]

        has_contrasts = bool(jumps) and jumps[0].levels is not None
        if has_contrasts and len(step.expression.variables) == 1:
            return self._through_variable(step, values, jumps, readers)
        return [replace(jump, factors=[step]) for jump in jumps]

    def _through_variable(
        self, step: Factor, values: np.ndarray, jumps: list[Change], readers: list[Factor]
    ) -> list[Change]:
        """Restate the `jumps` of a step of one variable as moves of that variable, between an example of each level.

        `values` are the step's in the sample. Of the `readers` of the variable, only those follow that depend on it
        through the step alone. If another jumps at the same place, the effects are entered in the `doubts`.
        """
        sample = self._sample
        (name,) = step.expression.variables
        column = sample[name]
        level_of_row, levels = pd.factorize(values)
        _, first_row_of_level = np.unique(level_of_row, return_index=True)
        examples = column[first_row_of_level]
        example_of_level = {level: examples[code] for code, level in enumerate(levels)}
        at_examples = sample.assign({name: examples[level_of_row]})

        followers = []
        tangled = []
        for factor in readers:
            if _has_same_values(factor, sample, at_examples):
                followers.append(factor)
            elif is_numeric(column) and jumps_with(factor, step, sample, name):
                tangled.append(factor.name)

        changes = []
        for jump in jumps:
            assert jump.levels is not None
            base, level = jump.levels
            ends = (example_of_level[base], example_of_level[level])
            changes.append(Change(jump.name, name, ends, followers))
            if tangled:
                reason = f"{tangled[0]} jumps at the same place. Write it as an interaction with {step.name}"
                self.doubts[jump.name] = reason
        return changes


def _has_same_values(factor: Factor, first: Table, second: Table) -> bool:
    """Whether a factor has a single column of values, and that is the same on two tables."""
    if len(factor.fields) != 1:
        return False
    return np.array_equal(factor.value(first), factor.value(second))


def _category_contrasts(factor: Factor, column: str) -> list[Change]:
    """The contrast of each level of a categorical factor with its base, made by setting `column`.

    The base is the level that the factor's coding leaves at 0, or else the first.
    """
    assert factor.levels is not None
    _, coding = factor.coding(reduced=True)
    uncoded = np.flatnonzero(~coding.any(axis=0))
    base_place = uncoded[0] if len(uncoded) == 1 else 0
    return _contrasts(factor.name, column, factor.levels, factor.levels[base_place])


def _text_contrasts(name: str, sample: Table) -> list[Change]:
    """The contrast of each value with the first, for text or categories that only code in a formula reads."""
    column = sample[name]
    if not isinstance(column, pd.Categorical) and column.dtype != object:
        raise InputError(f"{name} has no slope: it is not a number. Leave it out with variables=.")
    levels = factorize(column).levels
    return _contrasts(name, name, levels, levels[0])


def _contrasts(name: str, column: str, levels: pd.Index, base: Any) -> list[Change]:
    """The move of `column` from the `base` to each other level, labelled like a dummy: name[T.level]."""
    contrasts = []
    for level in levels.drop([base]):
        dummy_name = f"{name}[T.{label(level)}]"
        contrasts.append(Change(dummy_name, column, (base, level)))
    return contrasts
