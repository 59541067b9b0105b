"""Average partial effects of variables, followed through every term that they enter."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, suggestion
from hsd._errors import InputError, warn
from hsd._types import Bools, Floats
from hsd.design.factor import Factor
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.slopes import is_binary, is_step
from hsd.design.table import Table, factorize, is_numeric, label
from hsd.inference.average import Average, Change, Effect, Prediction
from hsd.inference.delta import inference_frame, linear_root, nudges
from hsd.inference.estimate import Estimate


def average_effects(
    estimate: Estimate,
    prediction: Prediction,
    table: Table,
    weights: Floats,
    *,
    variables: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    controls: Collection[str] = (),
) -> pd.DataFrame:
    """Effects averaged over the rows of `table`, on which every design must be known.

    Binary and categorical variables get discrete changes, and others slopes. `at` holds variables at a value, or at
    each of a list of values. `controls` are columns that get no effect of their own.
    """
    designs = [index.design for index in prediction.indices]
    factors = list({factor.name: factor for design in designs for factor in design.factors.values()}.values())
    known = list(dict.fromkeys(name for factor in factors for name in factor.expression.variables))
    wanted = (
        [name for name in known if name not in controls] if variables is None else np.atleast_1d(variables).tolist()
    )
    require_variables(at, [name for name in known if not name.startswith("\0")], wanted)
    for design in designs:
        design.require_rowwise(table)
    grids = {name: list(values) for name, values in (at or {}).items() if np.ndim(values) == 1}
    changes, share = list(_changes(factors, wanted, table)), weights / weights.sum()
    keys, effects = [], []
    for point in itertools.product(*grids.values()):
        held = {**(at or {}), **dict(zip(grids, point, strict=True))}
        effects += _effects_at(estimate, prediction, table, held, share, changes)
        keys += [(*point, change.name) for change in changes]
    jacobian = np.reshape([effect.jacobian for effect in effects], (-1, len(estimate.values)))
    values, errors = np.array([e.value for e in effects]), np.linalg.norm(linear_root(estimate, jacobian), axis=1)
    lacking = np.array([_is_unknown(effect, error) for effect, error in zip(effects, errors, strict=True)], dtype=bool)
    if lacking.any():
        names = dict.fromkeys(key[-1] for key in itertools.compress(keys, lacking))
        warn(f"The data do not identify the effect of {listing(names)}, which is NaN: {BEYOND_SAMPLE}.")
    index = pd.MultiIndex.from_tuples(keys, names=[*grids, "variable"])
    values, errors = (np.where(lacking, np.nan, column) for column in (values, errors))
    return inference_frame(values, errors, index if grids else index.get_level_values(0))


def _is_unknown(effect: Effect, error: float) -> bool:
    """Whether a dropped coefficient of ordinary size would move it by a noticeable share."""
    return bool(np.abs(effect.unknown).max(initial=0) > 1e-4 * (abs(effect.value) + np.nan_to_num(error)) + 1e-300)


def _effects_at(
    estimate: Estimate,
    prediction: Prediction,
    table: Table,
    held: Mapping[str, Any],
    share: Floats,
    changes: list[Change],
) -> list[Effect]:
    def on(rows: Table) -> list[Effect]:
        base = Average(prediction, estimate, rows.set_to(held), share)
        return [base.change(change, table) for change in changes]

    with np.errstate(invalid="ignore"):
        effects = on(table)
    for change, effect in zip(changes, effects, strict=True):
        if not np.isfinite(effect.value):
            raise InputError(f"The effect of {change.name} is undefined in some rows. Use variables= or at=.")
    for k, low, high in nudges(estimate, prediction.inside):
        moved = (
            on(table.assign({name: table[name] + shift * d for name, d in prediction.inside[k].items()}))
            for shift in ((low - estimate.values)[k], (high - estimate.values)[k])
        )
        for effect, below, above in zip(effects, *moved, strict=True):
            effect.jacobian[k] = (above.value - below.value) / (high - low)[k]
    return effects


def identified_rows(designs: Sequence[Design], table: Table) -> Bools:
    """The rows that can be predicted, with a warning of the others."""
    known = np.logical_and.reduce([design.identified(table) for design in designs])
    if not known.all():
        count = counted(np.count_nonzero(~known), "row")
        warn(f"The data do not identify the prediction for {count}, where it is NaN: {BEYOND_SAMPLE}.")
    return known


def require_variables(at: Any, known: Sequence[str], others: Sequence[str] = ()) -> None:
    """Check that `at`, if given, is a mapping, and that its keys and the `others` are `known`."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"at must map variables to values, as in {{'educ': 12}}, not {at!r}.")
    for name in (*others, *(at or {})):
        if name not in known:
            raise InputError(f"{name!r} is no variable of the model. {suggestion(name, known)}")


def _changes(factors: list[Factor], wanted: list[str], table: Table) -> Iterator[Change]:
    done: set[str] = set()
    for name in wanted:
        column, users = table[name], [factor for factor in factors if name in factor.expression.variables]
        own = next(
            (f for f in users if f.levels is not None and name in (f.expression.column, f.expression.categorised)), None
        )
        if is_binary(table, name):
            yield Change(name, name, (column.dtype.type(0), column.dtype.type(1)))
        elif own is not None:
            yield from _contrasts(own.name, name, *_levels(own))
        else:
            # A step such as I(age > 65) has no slope, so it gets rows of its own.
            steps = [factor for factor in users if is_step(factor, table)]
            if len(steps) < len(users):
                yield from [Change(name, name)] if is_numeric(column) else _text_contrasts(name, table)
            for step in steps:
                if step.name not in done:
                    done.add(step.name)
                    yield from _jumps(step, table)


def _levels(factor: Factor) -> tuple[pd.Index, Any]:
    """A categorical factor's levels, and its base."""
    assert factor.levels is not None
    empty = np.flatnonzero(~factor.coding(reduced=True)[1].any(axis=0))
    return factor.levels, factor.levels[empty[0] if len(empty) == 1 else 0]


def _contrasts(name: str, column: str, levels: pd.Index, base: Any, factor: Factor | None = None) -> Iterator[Change]:
    for level in levels.drop([base]):
        yield Change(f"{name}[T.{label(level)}]", column, (base, level), factor)


def _text_contrasts(name: str, table: Table) -> Iterator[Change]:
    """For text or categories that only code reads."""
    column = table[name]
    if not isinstance(column, pd.Categorical) and column.dtype != object:
        raise InputError(f"{name} has no slope: it is not a number. Leave it out with variables=.")
    levels = factorize(column)[1]
    return _contrasts(name, name, levels, levels[0])


def _jumps(step: Factor, table: Table) -> Iterator[Change]:
    """Each level against the base, the higher of two numbers against the lower, or a slope in a score."""
    if step.levels is not None:
        yield from _contrasts(step.name, step.override, *_levels(step), step)
    else:
        values = [False, True] if step.is_boolean else np.unique(step.numbers(table)[0]).tolist()
        yield Change(step.name, step.override, (values[0], values[1]) if len(values) == 2 else None, step)
