"""Average partial effects of variables, followed through every term that they enter."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, suggestion
from hsd._errors import InputError, warn
from hsd._types import Bools, Floats
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.table import Table
from hsd.inference.average import Average, Change, Effect, Prediction
from hsd.inference.changes import changes_of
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
    doubts: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Effects averaged over the rows of `table`, on which every design must be known.

    Binary and categorical variables get discrete changes, and others slopes. `at` holds variables at a value, or at
    each of a list of values. `controls` are columns that get no effect of their own. `doubts` say why some
    variables cannot be followed.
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
    unheld, doubts = (doubts or {}).keys() & set(at or ()), dict(doubts or {})
    changes, share = list(changes_of(factors, wanted, table, doubts)), weights / weights.sum()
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
    for name in doubts.keys() & {key[-1] for key in keys} | unheld:
        warn(f"An effect that moves or holds {name} is NaN: {doubts[name]}.")
        lacking |= [name == key[-1] or name in unheld for key in keys]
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
        return list(Average(prediction, estimate, rows.set_to(held), share).effects(changes, table))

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
