"""Which slope or contrast is the effect of each variable, however the formula spells it.

A *step* is a factor that moves only in jumps, such as I(age > 65). It has no slope, so it gets effects of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Bools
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
    """The slopes and contrasts that are the effects of the `wanted` variables, and the reason why any cannot be had.

    `factors` are the expressions in the model's formulas, such as log(x) or C(region). `given` has the two values
    between which the user asked to move a variable. For other variables, their values in the estimation `sample`
    decide: a dummy or a category gets contrasts, and a continuous variable a slope.
    """
    chooser = _Chooser(factors, sample)
    changes = []
    for name in wanted:
        changes += chooser.changes_of(name, given.get(name))
    return ChosenChanges(changes, chooser.doubts)


class _Chooser:
    """Chooses the effects of one variable after another, and sees that a step such as I(a > b) gets its own once."""

    def __init__(self, factors: Sequence[Factor], sample: Table) -> None:
        """Prepare to choose a slope or contrasts for each variable, by its values in the estimation `sample`.

        `factors` are the expressions in the model's formulas, such as log(x) or C(region).
        """
        self._factors = factors
        self._sample = sample
        self._covered_factors: set[str] = set()
        #: The reason why a change cannot be followed through the formula, by its name.
        self.doubts: dict[str, str] = {}

    def changes_of(self, name: str, given: tuple[Any, Any] | None) -> list[Change]:
        """The slopes and contrasts that are the effects of the variable `name`.

        If the user has `given` two values, it is the contrast between those. Otherwise a dummy goes from 0 to 1, a
        category from its base to each other level, and any other variable gets its slope and the jumps of expressions
        such as I(age > 65).
        """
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
        """The effects to report for the variable `name`: its slope, then those of its steps, such as I(age > 65).

        `readers` are the expressions in the formula that read the variable. If all of them are step functions, the
        variable has no slope. A variable that holds text gets contrasts between its values in place of a slope. A step
        function is skipped if an effect that was chosen earlier already covers it.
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
            rivals = _exclusive_dummies(step, readers, self._sample).rivals
            for jump in self._jumps(step, readers):
                changes.append(jump)
                carried = [factor for factor in jump.factors if not factor.is_step and factor not in rivals]
                self._covered_factors.update(factor.name for factor in (step, *carried))
        return changes

    def _jumps(self, step: Factor, readers: list[Factor]) -> list[Change]:
        """The effects of `step`, an expression in the formula that moves only in jumps, such as I(age > 65).

        If it is categorical, each level is set against the base. If it takes two numbers, the higher is set against the
        lower. If it takes more, it gets a slope. `readers` are all the expressions that read the variable whose effects
        are being chosen.
        """
        values = np.asarray(step.value(self._sample))
        # `override` names the column through which the step's own values can be set.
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
        """Restate the contrasts in a step function, such as I(age > 65), as moves of its one variable, here age.

        `jumps` are the contrasts between the levels of `step`, and `values` has its level in each row of the sample.
        Each contrast becomes a move between two ages in the sample that give those levels, such as 40 and 70.

        `readers` are the formula's expressions that read age. Only those that the step's level determines, such as
        I(age <= 65), follow the move, while log(age) keeps its value. If one that does not follow also jumps at 65, the
        step's effect cannot be separated from it, and `self.doubts` records that reason.

        Dummies that exclude each other, as I(job == "a") and I(job == "b") do, are each set against none of them.
        """
        sample = self._sample
        (name,) = step.expression.variables
        column = sample[name]
        level_of_row, levels = pd.factorize(values)
        _, first_row_of_level = np.unique(level_of_row, return_index=True)
        examples = column[first_row_of_level]
        example_of_level = {level: examples[code] for code, level in enumerate(levels)}
        at_examples = sample.assign({name: examples[level_of_row]})

        moving_along = []
        jumping_too = []
        for factor in readers:
            if _has_same_values(factor, sample, at_examples):
                moving_along.append(factor)
            elif is_numeric(column) and jumps_with(factor, step, sample, name):
                jumping_too.append(factor.name)

        rivals, row_in_none = _exclusive_dummies(step, readers, sample)
        if rivals:
            example_of_level[values[row_in_none]] = column[row_in_none]
            moving_along += rivals

        changes = []
        for jump in jumps:
            assert jump.levels is not None
            base, level = jump.levels
            ends = (example_of_level[base], example_of_level[level])
            changes.append(Change(jump.name, name, ends, moving_along))
            if jumping_too:
                reason = f"{jumping_too[0]} jumps at the same place. Write it as an interaction with {step.name}"
                self.doubts[jump.name] = reason
        return changes


class _ExclusiveDummies(NamedTuple):
    """The dummies that are never true together with some other, and a row in which neither it nor they are."""

    rivals: list[Factor]
    row_in_none: int = 0


def _exclusive_dummies(step: Factor, readers: list[Factor], sample: Table) -> _ExclusiveDummies:
    """The dummies that are never true together with `step` in the `sample`.

    They are sought among the `readers`, the formula's expressions that read the one variable of `step`. There are none
    unless `step` is a dummy too, and some row has none of them.
    """
    is_true = _as_dummy(step, sample)
    if is_true is None or len(step.expression.variables) > 1:
        return _ExclusiveDummies([])
    is_in_none = ~is_true
    rivals = []
    for factor in readers:
        if factor is step or factor.expression.variables != step.expression.variables:
            continue
        is_other_true = _as_dummy(factor, sample)
        if is_other_true is not None and not (is_true & is_other_true).any():
            rivals.append(factor)
            is_in_none &= ~is_other_true
    if not is_in_none.any():
        return _ExclusiveDummies([])
    return _ExclusiveDummies(rivals, int(np.argmax(is_in_none)))


def _as_dummy(factor: Factor, sample: Table) -> Bools | None:
    """Marks the rows of `sample` in which a step with two values has the higher, or the one that is not its base.

    It is None for any other expression. So I(job == "a"), C(job == "a") and np.where(job == "a", 1, 0) read alike.
    """
    if not is_step(factor, sample):
        return None
    if factor.levels is not None:
        values = factor.codes(sample)
        base = _base_place(factor)
    else:
        values = np.asarray(factor.value(sample))
        base = values.min()
    has_two_values = len(np.unique(values)) == 2
    return values != base if has_two_values else None


def _base_place(factor: Factor) -> int:
    """The position of a categorical expression's base: the level whose dummies are all 0, or else the first."""
    _, coding = factor.coding(reduced=True)
    uncoded = np.flatnonzero(~coding.any(axis=0))
    return int(uncoded[0]) if len(uncoded) == 1 else 0


def _has_same_values(factor: Factor, first: Table, second: Table) -> bool:
    """Whether an expression in a formula gives a single column, whose values are the same on the two tables."""
    if len(factor.fields) != 1:
        return False
    return np.array_equal(factor.value(first), factor.value(second))


def _category_contrasts(factor: Factor, column: str) -> list[Change]:
    """The contrast of each level of a categorical expression in a formula, such as C(region), with its base level.

    `column` names the column of the data that is set to those levels.
    """
    assert factor.levels is not None
    contrasts = _contrasts(factor.name, column, factor.levels, factor.levels[_base_place(factor)])
    if factor.has_plain_dummy:
        return [replace(contrast, name=factor.name) for contrast in contrasts]
    return contrasts


def _text_contrasts(name: str, sample: Table) -> list[Change]:
    """The contrast of each value that the variable `name` has in the `sample` with its first value.

    It is for text or categories that a formula turns into numbers by code, so that there are no dummies.
    """
    column = sample[name]
    if not isinstance(column, pd.Categorical) and column.dtype != object:
        raise InputError(f"{name} has no slope: it is not a number. Leave it out with variables=.")
    levels = factorize(column).levels
    return _contrasts(name, name, levels, levels[0])


def _contrasts(name: str, column: str, levels: pd.Index, base: Any) -> list[Change]:
    """A contrast for each of the `levels` but `base`, which moves the variable `column` from the base to that level.

    Each is labelled like a dummy: `name`[T.level].
    """
    contrasts = []
    for level in levels.drop([base]):
        dummy_name = f"{name}[T.{label(level)}]"
        contrasts.append(Change(dummy_name, column, (base, level)))
    return contrasts
