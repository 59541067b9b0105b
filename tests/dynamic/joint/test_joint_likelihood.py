"""The likelihood of two equations against brute force, and its derivatives against differences."""

import itertools

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd.dynamic.errors.states.polar import PolarEffects
from hsd.results.model import estimator_of
from joint_likelihoods import brute_force
from joint_panels import CUTS, KINDS, Process

# Samples this small draw remarks on their data, which have tests of their own.
pytestmark = pytest.mark.filterwarnings("ignore::hsd.DataWarning")

PAIRS = list(itertools.product(KINDS, KINDS))
SELECTED_PAIRS = list(itertools.product(("Probit", "Tobit"), KINDS))
#: Every pairing with a treatment, and every one with selection.
PROCESSES = [{"first": first, "second": second, "effect": 0.4} for first, second in PAIRS]
PROCESSES += [{"first": first, "second": second, "selected": True} for first, second in SELECTED_PAIRS]
INITIAL = {"heckman": hsd.initial.Heckman(), "wooldridge": hsd.initial.Wooldridge()}

every_pairing = pytest.mark.parametrize(
    "settings", PROCESSES, ids=lambda settings: "-".join(map(str, settings.values()))
)


def some_point(model):
    """Values of a model's parameters that are all different, and near enough the data for a plain rule to integrate."""
    rng = np.random.default_rng(0)
    usual = {
        "sigma_a": 0.5,
        "theta": 0.8,
        "sigma": 1.6,
        "cut[1]": CUTS[0],
        "cut[2]": CUTS[1],
        "rho_a": 0.5,
        "rho": -0.4,
    }
    return pd.Series({name: usual.get(name.split(".")[-1], 0.1) + rng.uniform(-0.1, 0.1) for name in model.exog_names})


def unbalanced(process):
    """The process's data, in which some people enter late and some leave early, so that a few are seen once."""
    data = process.data()
    enters_late = (data.id % 3 == 0) & (data.t == 0)
    leaves_early = (data.id % 4 == 0) & (data.t >= 2)
    return data[~enters_late & ~leaves_early]


@every_pairing
def test_a_cross_section_has_the_likelihood_of_brute_force(settings):
    process = Process(**settings, people=80, periods=1)
    model = process.model()
    point = some_point(model)
    expected = brute_force(process, process.data(), point).sum()
    assert model.loglike(point) == pytest.approx(expected, abs=1e-9)  # both are exact, but for rounding


@every_pairing
@pytest.mark.parametrize("initial", ["heckman", "wooldridge"])
def test_an_unbalanced_dynamic_panel_has_the_likelihood_of_brute_force(settings, initial):
    process = Process(**settings, people=40, periods=3, is_dynamic=True, own=0.2, cross=0.1)
    data = unbalanced(process)
    model = process.model(data, initial=INITIAL[initial])
    point = some_point(model)
    expected = brute_force(process, data, point, initial, nodes=18).sum()
    assert model.loglike(point) == pytest.approx(expected, abs=1e-6)  # 40 people, each integrated to 1e-8


@pytest.mark.parametrize("held", [{}, {"rho_a": 1.0}, {"rho_a": -1.0}, {"y.sigma_a": 0.0}, {"rho": 0.95}])
def test_a_static_panel_has_the_likelihood_of_brute_force_on_the_edges_too(held):
    process = Process("Ordered", "Tobit", people=20, periods=3)
    model = process.model()
    point = some_point(model)
    point.update(held)
    expected = brute_force(process, process.data(), point, nodes=40).sum()
    assert model.loglike(point) == pytest.approx(expected, abs=1e-6)  # 20 people, each integrated to 1e-8


def test_heckmans_method_without_effects_has_the_likelihood_of_brute_force():
    process = Process("Tobit", "Ordered", people=60, periods=3, is_dynamic=True)
    model = process.model(errors="iid")
    point = some_point(model)
    expected = brute_force(process, process.data(), point, "heckman").sum()
    assert model.loglike(point) == pytest.approx(expected, abs=1e-9)  # both are exact, but for rounding


def test_a_tobit_censored_from_above_mirrors_one_censored_from_below():
    process = Process("Probit", "Tobit", people=40)
    model = process.model()
    point = some_point(model)
    second = hsd.equation.Tobit("w ~ x", left=None, right=0)
    mirrored = hsd.Joint("y ~ x + z", second, process.data().eval("w = -w"), entity="id")
    turned = point.copy()
    turned[["w.Intercept", "w.x", "rho_a", "rho"]] *= -1
    assert mirrored.loglike(turned) == pytest.approx(model.loglike(point), abs=1e-6)  # the error of integration


def slope_along(function, point, direction, step=1e-4):
    """A central difference. Its error is about step^2 times a third derivative, plus that of integration over step."""
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


@every_pairing
@pytest.mark.parametrize("errors", ["iid", "random"])
def test_the_gradient_the_scores_and_the_hessian_agree_with_differences(settings, errors):
    process = Process(**settings, people=40, periods=3, is_dynamic=True, own=0.2, cross=0.1)
    data = unbalanced(process).eval("n = 1 + id % 3")
    model = process.model(data, errors=errors, freq_weights="n")
    likelihood, working = estimator_of(model).at(some_point(model))
    if errors == "random":  # a search has the Hessian, and takes the same numbers as scales and an angle
        likelihood = likelihood.with_structure(PolarEffects(likelihood.structure, {}))
    likelihood.ladder.tolerance = 1e-13
    direction = np.random.default_rng(1).standard_normal(len(working))

    evaluation = likelihood.evaluate(working)
    slope = slope_along(lambda point: likelihood.evaluate(point).value, working, direction, 1e-5)
    bend = slope_along(lambda point: likelihood.evaluate(point).gradient, working, direction, 1e-5)
    # Differences with a step of 1e-5 are right to about 1e-7 of derivatives that are in the hundreds.
    assert evaluation.gradient @ direction == pytest.approx(slope, abs=1e-4)
    np.testing.assert_allclose(evaluation.hessian @ direction, bend, atol=1e-3)
    np.testing.assert_allclose(likelihood.weights @ likelihood.scores(working), evaluation.gradient, atol=1e-9)


def test_each_persons_score_is_that_of_brute_force():
    process = Process("Tobit", "Ordered", people=40, periods=3, is_dynamic=True, selected=True)
    model = process.model()
    point = some_point(model)
    direction = np.random.default_rng(2).standard_normal(len(point))
    expected = slope_along(lambda at: brute_force(process, process.data(), at, "heckman", nodes=16), point, direction)

    likelihood, working = estimator_of(model).at(point)
    slopes = likelihood.scores(working) @ likelihood.layout.working(direction)
    np.testing.assert_allclose(slopes, expected, atol=1e-4)  # the error of the difference
    assert model.score(point) @ direction == pytest.approx(expected.sum(), abs=1e-3)


def test_a_dropped_columns_coefficient_moves_to_the_kept_ones():
    data = Process(periods=1).data().eval("double = 2 * x")
    with pytest.warns(hsd.DataWarning, match="double"):
        model = hsd.Joint("y ~ x + z", "w ~ x + double", data)
    point = some_point(model).to_dict()
    moved = point | {"w.x": point["w.x"] + 0.6}
    assert model.loglike(point | {"w.double": 0.3}) == pytest.approx(model.loglike(moved), abs=1e-9)  # rounding


def test_an_effect_too_large_to_integrate_is_refused():
    model = Process(people=40).model()
    with pytest.raises(hsd.InputError, match=r"y\.sigma_a is 50 in size, and the limit with two equations is 15"):
        model.loglike(some_point(model).to_dict() | {"y.sigma_a": 50})
    with pytest.raises(hsd.InputError, match="the limit with two equations is 15"):
        model.fit(fixed={"y.sigma_a": 50})
