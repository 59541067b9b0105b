"""Every public method of every model's result, through every change that must not matter."""

import functools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import hsd
from equivalence import CHANGES, CLEAN, EXCUSED, METHODS, MODELS, REFUSALS, STIRRED, expected_refusal, numbers

# A fit stops within 1e-5 standard errors of its top, and a Hessian from differences is good to about 1e-3 of itself.
RELATIVE, ABSOLUTE = 2e-3, 2e-5
GRID = [pytest.param(model, marks=() if model == "tobit" else pytest.mark.slow) for model in MODELS]

#: Every model reads its data through the same table, so another container needs only the fit and the predictions.
FIT_AND_PREDICT = ("params", "bse", "llf", "nobs", "converged", "predict")
#: Some methods read further columns or other data, so one model of each family tries all methods in every container.
ONE_OF_EACH_FAMILY = ("Heckman", "tobit", "2sls")


class Answers(NamedTuple):
    """A fit, and the numbers of each method that it has and does not refuse."""

    fit: object
    by_method: dict[str, pd.Series]


def answers(model, setup, methods=tuple(METHODS)):
    """Fit a model and call those of `methods` that its result has. Any refusal but the one expected fails."""
    by_method = {}
    with warnings.catch_warnings(action="ignore", category=hsd.HsdWarning):
        fit = MODELS[model](setup.convert(setup.data), setup.terms, **setup.weights)
        for name in methods:
            if not hasattr(fit, name):
                continue
            message = expected_refusal(model, name, setup)
            if message is None:
                by_method[name] = numbers(METHODS[name].call(fit, setup), setup.renames)
            else:
                with pytest.raises(hsd.InputError) as refusal:
                    METHODS[name].call(fit, setup)
                assert str(refusal.value) == message, name
    return Answers(fit, by_method)


#: Several changes start from the same setup, and so from the same answers.
shared_answers = functools.cache(answers)


def differences(before, after):
    """Text that shows the first few differences between two Series, or None if there are none."""
    odd_labels = before.index.symmetric_difference(after.index)
    if len(odd_labels):
        return f"labels on one side: {list(odd_labels[:4])}"
    after = after.reindex(before.index)
    is_wrong = ~np.isclose(after, before, rtol=RELATIVE, atol=ABSOLUTE, equal_nan=True)
    if not is_wrong.any():
        return None
    return pd.DataFrame({"before": before, "after": after})[is_wrong].head(3).to_string()


def unstirred(values):
    return values[~values.index.str.contains(STIRRED)]


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("model", GRID)
def test_a_change_that_must_not_matter(model, name):
    change = CHANGES[name]
    methods = tuple(METHODS)
    if change.is_of_container and model not in ONE_OF_EACH_FAMILY:
        methods = FIT_AND_PREDICT
    before = shared_answers(model, change.before).by_method
    after = answers(model, change.after, methods).by_method
    assert after.keys() == before.keys() & set(methods)

    complaints = []
    for key, new in after.items():
        method = METHODS[key]
        old = before[key]
        if (method.is_weighted and change.reweights) or (method.is_random and change.moves_rows):
            continue
        if method.by_parameter and change.stirs:
            old = unstirred(old)
            new = unstirred(new)
        difference = differences(old, new)
        if difference:
            complaints.append(f"{key}: {difference}")
    assert not complaints, "\n".join(complaints)


def test_every_model_and_public_method_is_in_the_tables_and_answers():
    fitted_classes = set()
    public = set()
    answered = set()
    for model in MODELS:
        fit, by_method = shared_answers(model, CLEAN)
        fitted_classes.add(type(fit.model).__name__)
        public |= {name for name in dir(fit) if not name.startswith("_")}
        answered |= by_method.keys()
    assert fitted_classes == {name for name in hsd.__all__ if hasattr(getattr(hsd, name), "fit")}
    assert public - EXCUSED == answered


def test_every_expected_refusal_is_of_a_method_that_the_model_has():
    for refusal in REFUSALS:
        for model in refusal.models:
            assert set(refusal.methods) <= set(dir(shared_answers(model, CLEAN).fit)), model
