"""Predictions at each row's own treatment, and a warning where a user seems to expect them of another kind."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd.design.sieve import row_locator
from hsd.design.table import Table
from hsd.dynamic.joint.after.expectations.pair import Pair
from hsd.dynamic.joint.after.expectations.quantities import JOINT, MARGINAL, PredictionKind, kind_of
from hsd.dynamic.joint.sample.sample import JointSample

#: The `kind` that reads the treatment from the data, and leaves the errors at their distribution in the population.
STRUCTURAL = "structural"


def asked_kind(pair: Pair, kind: str, is_set: bool = False) -> PredictionKind:
    """The predictions of a `pair` of equations that a user's `kind` names, which may be "structural".

    `is_set` says that an effect or `at=` gives every row a treatment, so that none needs its own.
    """
    if kind != STRUCTURAL:
        return kind_of(pair, kind, is_set)
    marginal = kind_of(pair, MARGINAL, is_set=True)
    if is_set or pair.treatment is None:
        return marginal
    quantities = [replace(quantity, needs_own_first=quantity.needs_second) for quantity in marginal.quantities]
    return PredictionKind(quantities, f"{marginal.words} at each row's own {pair.treatment}")


def require_own_treatment(sample: JointSample, data: Table) -> None:
    """Refuse a user's `data` that lack the model's treatment, for the structural kind."""
    treatment = sample.equations.treatment
    if treatment is not None and treatment not in data:
        raise InputError(
            f"kind={STRUCTURAL!r} reads each row's {treatment}, which the data lack. Add it, or ask for "
            f"kind={MARGINAL!r}, which averages over it."
        )


def warnings_of_unread_treatment(sample: JointSample, data: Table, kind: str) -> list[Caution]:
    """A warning if a user seems to have set the treatment in her `data`, though this `kind` does not read it."""
    treatment = sample.equations.treatment
    if treatment is None or treatment not in data or kind not in (MARGINAL, JOINT):
        return []
    sign = _sign_of_setting(sample, data, treatment)
    if sign is None:
        return []
    text = (
        f"{treatment} {sign}, but kind={kind!r} does not read a row's own {treatment}: it averages over the values "
        f"that the first equation gives it. For predictions at the {treatment} in data, use kind={STRUCTURAL!r}. For "
        f"averages with it set, use margins(at={{{treatment!r}: ...}}). For those who chose it, use "
        "kind='second_given_first'."
    )
    return [Caution(MethodWarning, text)]


def _sign_of_setting(sample: JointSample, data: Table, treatment: str) -> str | None:
    """What shows that the `treatment` in a user's `data` was set by hand, in words to follow its name. Else None."""
    outcome = sample.equations.outcomes[0]
    values = pd.Series(outcome.read(data, row_locator(data)))
    if values.count() < 2:
        return None
    if values.nunique() == 1:
        return "has one value in all rows of data"
    others = _other_columns(sample, data, treatment)
    if _are_copies(data.to_frame(others), values):
        return "is all that differs between some rows of data"
    if _is_edited_sample(sample, data, others, values):
        return "has been changed in the model's own data"
    return None


def _other_columns(sample: JointSample, data: Table, treatment: str) -> list[str]:
    """The columns of a user's `data` that are the model's regressors, second outcome, person or time."""
    first, second = sample.equations.margins
    names = [*first.main.formula.variables, *second.main.formula.variables, *second.outcome.expression.variables]
    names += [first.entity, first.time]
    return [name for name in dict.fromkeys(names) if name in data and name in sample.data and name != treatment]


def _are_copies(others: pd.DataFrame, treatments: pd.Series) -> bool:
    """Whether each distinct row of the `others` comes equally often with each of the `treatments`, as in a grid."""
    if others.columns.empty:
        return False
    profiles = pd.util.hash_pandas_object(others, index=False).to_numpy()
    if len(np.unique(profiles)) * treatments.nunique() > len(profiles):  # too few rows for a grid, as in real data
        return False
    counts = pd.crosstab(profiles, treatments.to_numpy()).to_numpy()
    return bool((counts == counts[:, :1]).all())


def _is_edited_sample(sample: JointSample, data: Table, others: list[str], treatments: pd.Series) -> bool:
    """Whether `data` are the model's own in the columns `others`, but with different `treatments` in some rows."""
    own = sample.data
    if len(data) != len(own) or not others:
        return False
    if not all(pd.Series(data[name]).equals(pd.Series(own[name])) for name in others):
        return False
    own_treatments = pd.Series(sample.equations.outcomes[0].read(own, row_locator(own)))
    return bool((treatments - own_treatments).abs().max() > 0)
