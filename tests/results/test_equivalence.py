"""Every public method of every model's result, through every change that must not matter."""

import dataclasses
import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

import hsd
from equivalence import CHANGES, EXCUSED, METHODS, MODELS, STIRRED, Setup

# A fit stops within 1e-5 standard errors of its top, and a Hessian from differences is good to about 1e-3 of itself.
RELATIVE, ABSOLUTE = 2e-3, 2e-5
GRID = [pytest.param(model, marks=() if model == "tobit" else pytest.mark.slow) for model in MODELS]


def numbers(value, renames):
    """Whatever a method returns, as a Series by label."""
    if hasattr(value, "as_frame"):
        value = value.as_frame()
    elif isinstance(value, Axes):
        drawn = [line.get_ydata() for line in value.lines] + [[bar.get_height()] for bar in value.patches]
        value = np.concatenate(drawn)
    elif dataclasses.is_dataclass(value):
        fields = {name: own for name, own in vars(value).items() if not isinstance(own, str)}
        return pd.concat([numbers(own, renames).add_prefix(f"{name} ") for name, own in fields.items()])
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number").stack(future_stack=True)
    series = value if isinstance(value, pd.Series) else pd.Series(np.ravel(value))
    labels = [str(label) for label in series.index]
    for new, old in renames.items():
        labels = [label.replace(new, old) for label in labels]
    return pd.Series(series.to_numpy(dtype=float), labels)


def answers(model, setup):
    """By method, its numbers, or None if it refuses."""
    found = {}
    with warnings.catch_warnings(action="ignore", category=hsd.HsdWarning):
        fit = MODELS[model](setup.convert(setup.data), setup.terms, **setup.weights)
        for name, method in METHODS.items():
            if hasattr(fit, name):
                try:
                    found[name] = numbers(method.call(fit, setup), setup.renames)
                except hsd.InputError:
                    found[name] = None
    return fit, found


@functools.cache
def clean_answers(model):
    return answers(model, Setup())


def differences(before, after):
    if before is None or after is None:
        return "refused on one side" if before is not after else None
    if len(odd := before.index.symmetric_difference(after.index)):
        return f"labels on one side: {list(odd[:4])}"
    after = after.reindex(before.index)
    wrong = ~np.isclose(after, before, rtol=RELATIVE, atol=ABSOLUTE, equal_nan=True)
    return pd.DataFrame({"before": before, "after": after})[wrong].head(3).to_string() if wrong.any() else None


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("model", GRID)
def test_a_change_that_must_not_matter(model, name):
    change = CHANGES[name]
    is_clean = change.before.data is Setup().data and not change.before.weights
    before = (clean_answers(model) if is_clean else answers(model, change.before))[1]
    after, wrong = answers(model, change.after)[1], {}
    assert before.keys() == after.keys()
    for key in before:
        method, pair = METHODS[key], [before[key], after[key]]
        if (method.is_weighted and change.reweights) or (method.is_random and change.moves_rows):
            continue
        if method.by_parameter and change.stirs:
            pair = [None if own is None else own[~own.index.str.contains(STIRRED)] for own in pair]
        if found := differences(*pair):
            wrong[key] = found
    assert not wrong, "\n".join(f"{key}: {found}" for key, found in wrong.items())


def test_every_model_and_public_method_is_in_the_tables_and_answers():
    fits, found = zip(*map(clean_answers, MODELS), strict=True)
    models = {name for name in hsd.__all__ if hasattr(getattr(hsd, name), "fit")}
    assert {type(fit.model).__name__ for fit in fits} == models
    public = {name for fit in fits for name in dir(fit) if not name.startswith("_")}
    assert public - EXCUSED == {name for own in found for name, value in own.items() if value is not None}
