"""Predictions, effects and margins of every pairing of outcomes, against numerical integration."""

import functools
import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd
from joint_expectations import Truth
from joint_panels import KINDS, Process
from joint_posited import posited

#: The reference integrates to 1e-11, and a slope of it with a step of 1e-4 is good to 1e-8.
VALUES = {"atol": 1e-9, "rtol": 1e-8}
SLOPES = {"atol": 1e-7, "rtol": 1e-6}
STEP = 1e-4
#: `delta` differences those slopes again, with steps of 1e-4 standard errors.
ERRORS = {"atol": 2e-6, "rtol": 2e-4}
LIMITS = (-0.2, 1.5)

CASES = [(first, second, link) for first, second in itertools.product(KINDS, KINDS) for link in ("none", "treatment")]
CASES += [(first, second, "selection") for first in ("Probit", "Tobit") for second in KINDS]
CASES += [("Tobit", second, "selection and treatment") for second in ("Probit", "Linear")]
CASES += [("Linear", "Probit", "curved treatment"), ("Tobit", "Tobit", "curved treatment")]
CASES += [("Tobit", "Linear", "selection and curved treatment")]


def equation(kind, formula):
    if kind == "Tobit":
        return hsd.equation.Tobit(formula, *LIMITS)
    return getattr(hsd.equation, kind)(formula)


@functools.cache
def fitted(first, second, link):
    """A result, its cross-section and the reference. A Tobit has two limits, and a treatment an interaction."""
    is_selected = "selection" in link
    uncensored = [kind.replace("Tobit", "Linear") for kind in (first, second)]
    data = Process(*uncensored, people=150, periods=1, effect=0.5 * ("treatment" in link)).data()
    data["d"] = np.random.default_rng(1).integers(2, size=len(data))
    for name, kind in (("y", first), ("w", second)):
        if kind == "Tobit":
            data[name] = data[name].clip(*LIMITS)
    terms = "y * x" if "treatment" in link else "x"
    if link == "treatment" and first == "Tobit":
        terms += " + I(y > -0.2)"
    if "curved" in link:
        terms += " + I(y**2)" if first == "Linear" else " + I(y**2) + I(y**3)"
    equations = equation(first, "y ~ x + z + d"), equation(second, f"w ~ {terms} + d")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsd.HsdWarning)  # what is said of a small sample does not matter here
        fit = posited(hsd.Joint(*equations, data, selected=is_selected), directions=2)
    return fit, data, Truth(first, second, fit.params, is_selected, LIMITS)


def kinds_of(first, second):
    return ["marginal", "second_given_first", *(["joint"] if "Linear" not in (first, second) else [])]


@pytest.mark.parametrize(("first", "second", "link"), CASES)
def test_predictions(first, second, link):
    fit, data, truth = fitted(first, second, link)
    few = data.iloc[:6]
    for kind in kinds_of(first, second):
        assert_allclose(fit.predict(kind=kind), truth.predict(data, kind), **VALUES)
        expected = fit.delta(lambda params, kind=kind: replace(truth, params=params).predict(few, kind).ravel())
        found = fit.predict(few, kind, std_error=True)
        assert_allclose(found[["estimate", "std_error"]], expected[["estimate", "std_error"]], **ERRORS)
    indices = np.column_stack([truth.index("y", data), truth.index("w", data, data["y"])])
    assert_allclose(fit.predict(kind="index"), indices, **VALUES)


def true_effects(truth, data, kind, has_treatment):
    """The effects of x, z and d, and then of any treatment, on each outcome."""

    def mean(set_to=None, **columns):
        return truth.predict(data.assign(**columns), kind, set_to).mean(axis=0)

    effects = [(mean(**{name: data[name] + STEP}) - mean(**{name: data[name] - STEP})) / (2 * STEP) for name in "xz"]
    effects.append(mean(d=1) - mean(d=0))
    if has_treatment:
        effects.append(mean(set_to=1) - mean(set_to=0))
    return np.concatenate(effects)


@pytest.mark.parametrize(("first", "second", "link"), CASES)
def test_effects(first, second, link):
    fit, data, truth = fitted(first, second, link)
    few = data.iloc[:8]
    has_treatment = "treatment" in link
    change = {"y": (0, 1)} if has_treatment else None
    for kind in kinds_of(first, second):
        found = fit.margeff(kind, variables=["x", "z", "d"], change=change, data=few)
        expected = fit.delta(
            lambda params, kind=kind: true_effects(replace(truth, params=params), few, kind, has_treatment)
        )
        assert_allclose(found["estimate"], expected["estimate"], **SLOPES)
        assert_allclose(found["std_error"], expected["std_error"].fillna(0), **ERRORS)


@pytest.mark.parametrize("second", KINDS)
@pytest.mark.parametrize("first", ["Probit", "Ordered"])
def test_treatment_effects(first, second):
    fit, data, truth = fitted(first, second, "treatment")
    levels = [1] if first == "Probit" else [1, 2]

    def effects(params):
        at = replace(truth, params=params)
        count = at.predict(data[:1], "second_given_first").shape[1]
        rows = []
        for kind in ("marginal", "second_given_first"):
            for level in levels:
                people = data if kind == "marginal" else data[data["y"] == level]
                rows.append((at.predict(people, kind, level) - at.predict(people, kind, 0)).mean(axis=0)[-count:])
        return np.concatenate(rows)

    found = fit.treatment_effects()
    assert list(found.index.unique("quantity")) == ["ate", "att"]
    assert list(found) == ["estimate", "std_error", "z", "pvalue", "lower", "upper"]
    assert_allclose(found["estimate"], effects(fit.params), **VALUES)
    assert_allclose(found["std_error"], fit.delta(effects)["std_error"], **ERRORS)


@pytest.mark.parametrize("second", KINDS)
def test_a_continuous_treatment_is_moved_from_each_rows_own_value(second):
    fit, data, truth = fitted("Linear", second, "treatment")
    for kind in ("marginal", "second_given_first"):
        above, below = (truth.predict(data, kind, data["y"] + step).mean(axis=0) for step in (STEP, -STEP))
        assert_allclose(fit.margeff(kind, variables="y")["estimate"], (above - below) / (2 * STEP), **SLOPES)


@pytest.mark.parametrize("first", KINDS)
def test_margins_set_the_treatment_only_if_asked(first):
    fit, data, truth = fitted(first, "Probit", "treatment")
    at_x = data.assign(x=0.5)
    assert_allclose(fit.margins(at={"x": 0.5})["estimate"], truth.predict(at_x, "marginal").mean(axis=0), **VALUES)
    expected = [truth.predict(at_x, "marginal", level).mean(axis=0) for level in (0, 1)]
    assert_allclose(fit.margins(at={"x": 0.5, "y": [0, 1]})["estimate"], np.concatenate(expected), **VALUES)
    assert (fit.margeff(variables="z", at={"y": 1}).loc[("z", "w"), ["estimate", "std_error"]] == 0).all()


@pytest.mark.parametrize(("first", "second"), [("Probit", "Tobit"), ("Tobit", "Ordered")])
def test_a_dynamic_panel_integrates_out_both_effects(first, second):
    process = Process(first, second, people=150, periods=3, is_dynamic=True, effect=0.5)
    data = process.data()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsd.HsdWarning)
        fit = posited(process.model(data))
    last = data.groupby("id")[["y", "w"]].shift()
    rows = data.assign(**{"lag(y)": last["y"], "lag(w)": last["w"]})
    rows = rows.assign(**{f"lag(w)[T.{level}]": (last["w"] == level) * 1 for level in (1, 2)})
    is_main = data["t"] > 0
    truth = Truth(first, second, fit.params)

    for kind in kinds_of(first, second):
        found = fit.predict(kind=kind)
        assert_allclose(found[is_main], truth.predict(rows[is_main], kind), **VALUES)
        assert_allclose(found[~is_main], replace(truth, part="initial.").predict(rows[~is_main], kind), **VALUES)
        pd.testing.assert_frame_equal(fit.predict(data.sample(frac=1, random_state=0), kind).sort_index(), found)

    def effect(params):
        at = replace(truth, params=params)
        high, low = (at.predict(rows[is_main].assign(**{"lag(y)": value}), "marginal") for value in (1, 0))
        return (high - low).mean(axis=0)

    found = fit.margeff(variables=[], change={"lag(y)": (0, 1)})
    assert_allclose(found["estimate"], effect(fit.params), **VALUES)
    assert_allclose(found["std_error"], fit.delta(effect)["std_error"].fillna(0), **ERRORS)
