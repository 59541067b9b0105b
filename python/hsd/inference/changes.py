"""Which slope or contrast is the effect of each variable, however the formula spells it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd.design.formula import Factor
from hsd.design.slopes import is_binary, is_rounded, is_step, jumps_with
from hsd.design.table import Table, factorize, is_numeric, label
from hsd.inference.average import Change


def read_contrasts(change: Any) -> dict[str, tuple[Any, Any]]:
    """The user's `change=`."""
    pairs = {} if change is None else change
    if not isinstance(pairs, Mapping) or not all(
        isinstance(pair, list | tuple | np.ndarray | pd.Series | pd.Index) and [np.ndim(end) for end in pair] == [0, 0]
        for pair in pairs.values()
    ):
        raise InputError(f"change must map variables to two values, as in {{'educ': (12, 16)}}, not {change!r}.")
    return {name: (low, high) for name, (low, high) in pairs.items()}


def changes_of(
    factors: list[Factor], wanted: list[str], given: Mapping[str, tuple[Any, Any]], table: Table, doubts: dict[str, str]
) -> Iterator[Change]:
    """The sample's `table` decides, but for the contrasts that are `given`.

    A change that cannot be followed through the formula is entered in `doubts`, with the reason.
    """
    done: set[str] = set()
    for name in wanted:
        column, users = table[name], [factor for factor in factors if name in factor.expression.variables]
        own = next(
            (f for f in users if f.levels is not None and name in (f.expression.column, f.expression.categorised)), None
        )
        if name in given:
            yield Change(name, name, given[name])
        elif is_binary(table, name):
            yield Change(name, name, (column.dtype.type(0), column.dtype.type(1)))
        elif own is not None:
            yield from _contrasts(own.name, name, *_levels(own))
        elif rounded := [factor.name for factor in users if is_rounded(factor, table, name)]:
            doubts[name] = f"{rounded[0]} rounds it, as a cast does, and so has no slope. Leave the rounding out"
            yield Change(name, name)
        else:
            # A step such as I(age > 65) has no slope, so it gets rows of its own.
            steps = [factor for factor in users if is_step(factor, table)]
            if len(steps) < len(users):
                yield from [Change(name, name)] if is_numeric(column) else _text_contrasts(name, table)
            for step in sorted(steps, key=lambda step: len(step.expression.variables)):
                if step.name not in done:
                    jumps = list(_jumps(step, users, table, doubts))
                    done |= {f.name for jump in jumps for f in jump.factors if f is step or not f.is_step}
                    yield from jumps


def _levels(factor: Factor) -> tuple[pd.Index, Any]:
    """A categorical factor's levels, and its base."""
    assert factor.levels is not None
    empty = np.flatnonzero(~factor.coding(reduced=True)[1].any(axis=0))
    return factor.levels, factor.levels[empty[0] if len(empty) == 1 else 0]


def _contrasts(name: str, column: str, levels: pd.Index, base: Any) -> Iterator[Change]:
    for level in levels.drop([base]):
        yield Change(f"{name}[T.{label(level)}]", column, (base, level))


def _text_contrasts(name: str, table: Table) -> Iterator[Change]:
    """For text or categories that only code reads."""
    column = table[name]
    if not isinstance(column, pd.Categorical) and column.dtype != object:
        raise InputError(f"{name} has no slope: it is not a number. Leave it out with variables=.")
    levels = factorize(column)[1]
    return _contrasts(name, name, levels, levels[0])


def _jumps(step: Factor, users: list[Factor], table: Table, doubts: dict[str, str]) -> Iterator[Change]:
    """Each level against the base, the higher of two numbers against the lower, or a slope in a score.

    `users` are the factors that read its variable. Those that depend on it only through the step move with the step.
    """
    values, (name, *others) = np.asarray(step.value(table)), step.expression.variables
    if step.levels is not None:
        jumps = list(_contrasts(step.name, step.override, *_levels(step)))
    else:
        found = np.unique(values).tolist()
        jumps = [Change(step.name, step.override, (found[0], found[1]) if len(found) == 2 else None)]
    if others or not jumps or jumps[0].levels is None:
        yield from (replace(jump, factors=[step]) for jump in jumps)
        return
    codes, levels = pd.factorize(values)
    examples = np.unique(codes, return_index=True)[1]
    typical = table.assign({name: table[name][examples[codes]]})
    same = [f for f in users if len(f.fields) == 1 and np.array_equal(f.value(table), f.value(typical))]
    tangled = [f.name for f in users if f not in same and is_numeric(table[name]) and jumps_with(f, step, table, name)]
    for jump in jumps:
        low, high = (table[name][examples[list(levels).index(level)]] for level in jump.levels or ())
        if tangled:
            doubts[jump.name] = f"{tangled[0]} jumps at the same place. Write it as an interaction with {step.name}"
        yield Change(jump.name, name, (low, high), same)
