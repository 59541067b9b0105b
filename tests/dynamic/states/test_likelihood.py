"""The dynamic logit's likelihood against brute force, and its derivatives against differences."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd.dynamic.errors.states.polar import PolarEffects
from state_panels import STATES, brute_force, covariance_of, normal_nodes, simulate

METHODS = {"exogenous": "exogenous", "wooldridge": hsd.initial.Wooldridge(), "heckman": hsd.initial.Heckman("x")}


def model_of(frame, initial, errors="random"):
    with warnings.catch_warnings(action="ignore", category=hsd.MethodWarning):
        options = {"entity": "id", "time": "t", "initial": METHODS[initial], "errors": errors}
        return hsd.DynamicLogit("y ~ lag(y) + x", frame, **options)


def panel(effect_count, people=30):
    return simulate(people, 5, np.eye(effect_count), seed=effect_count, holes=0.15)


def point_of(model, correlations=(0.6, 0.1, -0.2)):
    """Values for all parameters, with these correlations in turn."""
    rng = np.random.default_rng(0)
    params = pd.Series(rng.uniform(-1, 1, len(model.exog_names)), model.exog_names)
    is_sd = params.index.str.endswith("sigma_a")
    params[is_sd] = rng.uniform(0.7, 1.5, is_sd.sum())
    is_correlation = params.index.str.startswith("rho_a")
    params[is_correlation] = correlations[: is_correlation.sum()]
    params[params.index.str.startswith("weight")] = 0.3
    return params


def covariance_at(params, effect_count):
    states = STATES[1 : effect_count + 1]
    sds = params[params.index.str.endswith("sigma_a")].to_numpy()
    correlations = np.eye(effect_count)
    for first, second in zip(*np.triu_indices(effect_count, 1), strict=True):
        correlations[first, second] = correlations[second, first] = params[f"rho_a[{states[first]},{states[second]}]"]
    return correlations * np.outer(sds, sds)


def differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([(function(point + move) - function(point - move)) / (2 * step) for move in moves])


@pytest.mark.parametrize("initial", METHODS)
@pytest.mark.parametrize("effect_count", [1, 2, 3])
def test_normal_effects_match_a_dense_grid(effect_count, initial):
    frame = panel(effect_count)
    model = model_of(frame, initial)
    params = point_of(model)
    nodes = normal_nodes(covariance_at(params, effect_count), step=0.45)
    # Each of 30 people is integrated to 1e-8.
    assert model.loglike(params) == pytest.approx(brute_force(frame, params, *nodes, initial), abs=1e-6)


@pytest.mark.parametrize("correlations", [(1.0,), (-1.0,), (1.0, -1.0, -1.0), (0.6, 0.8, 0.0), (1.0, 0.3, 0.3)])
def test_singular_effects_match_a_dense_grid(correlations):
    effect_count = 2 if len(correlations) == 1 else 3
    frame = panel(effect_count)
    model = model_of(frame, "heckman")
    params = point_of(model, correlations)
    nodes = normal_nodes(covariance_at(params, effect_count), step=0.4)
    assert model.loglike(params) == pytest.approx(brute_force(frame, params, *nodes, "heckman"), abs=1e-6)


@pytest.mark.parametrize("initial", METHODS)
@pytest.mark.parametrize("effect_count", [1, 2, 5])
def test_mass_points_match_a_plain_sum(effect_count, initial):
    frame = panel(effect_count, people=80)
    model = model_of(frame, initial, hsd.MassPoints(3))
    params = point_of(model)
    later = params[params.index.str.contains("location")].to_numpy().reshape(effect_count, 2)
    weights = np.array([0.4, 0.3, 0.3])
    locations = np.column_stack([-later @ weights[1:] / weights[0], later])
    expected = brute_force(frame, params, locations, np.log(weights), initial)
    assert model.loglike(params) == pytest.approx(expected, rel=1e-12)  # both are finite sums


@pytest.mark.parametrize("initial", ["wooldridge", "heckman"])
@pytest.mark.parametrize("errors", ["iid", "random", hsd.MassPoints(3)], ids=str)
@pytest.mark.parametrize("effect_count", [1, 2, 3])
def test_score_matches_differences(effect_count, errors, initial):
    model = model_of(panel(effect_count), initial, errors)
    params = point_of(model)
    # The integration's error of 1e-8 a person is nearly the same at both points, which are 2e-4 apart.
    expected = differences(model.loglike, params.to_numpy(), step=1e-4)
    np.testing.assert_allclose(model.score(params), expected, atol=2e-4)


def test_score_exists_at_a_correlation_of_one():
    model = model_of(panel(2), "wooldridge")
    params = point_of(model, (1.0,))
    step = 1e-3
    values = [model.loglike(params - count * step * (params.index == "rho_a[b,c]")) for count in range(3)]
    one_sided = (3 * values[0] - 4 * values[1] + values[2]) / (2 * step)
    # The kernel promises three digits of a derivative by a vanishing column.
    assert model.score(params)["rho_a[b,c]"] == pytest.approx(one_sided, rel=2e-3)


HELD = [
    {},
    {"c.theta": 0.7},
    {"b.sigma_a": 0.0},
    {"rho_a[c,d]": 0.3},
    {"rho_a[b,d]": -0.2, "rho_a[c,d]": 0.3, "d.sigma_a": 1.2},
]


@pytest.mark.parametrize("held", HELD, ids=str)
def test_polar_coordinates_keep_the_likelihood_and_have_its_derivatives(held):
    model = model_of(panel(3, people=20), "heckman")
    natural = model._estimator.likelihood(1)
    polar = PolarEffects(natural.structure, held)
    likelihood = natural.with_structure(polar)
    layout = likelihood.layout
    scalars = layout.all_scalars

    params = point_of(model)
    params.update(pd.Series(held, dtype=float))
    point = layout.working(params.to_numpy())
    point[scalars] = polar.from_natural(point[scalars])
    np.testing.assert_allclose(polar.to_natural(point[scalars]), params[scalars], atol=1e-12)
    likelihood.prepare(point, final=True)
    evaluation = likelihood.evaluate(point)
    assert evaluation.value == pytest.approx(model.loglike(params), abs=1e-6)

    # A few random directions, which leave the held parameters alone, stand for all.
    is_free = ~np.isin(layout.names, list(held))
    directions = np.random.default_rng(1).standard_normal((3, len(point))) * is_free
    step = 1e-4
    for direction in directions:
        above, below = (likelihood.evaluate(point + sign * step * direction) for sign in (1, -1))
        assert evaluation.gradient @ direction == pytest.approx((above.value - below.value) / (2 * step), abs=2e-4)
        change = (above.gradient - below.gradient) / (2 * step)
        # The Hessian has a coarser rule, which aims at 1e-5 of entries that are about 20.
        np.testing.assert_allclose((evaluation.hessian @ direction)[is_free], change[is_free], atol=2e-3)

    jacobian = differences(polar.to_natural, point[scalars]).T
    is_free_scalar = is_free[scalars]
    np.testing.assert_allclose(
        polar.natural_jacobian(point[scalars])[:, is_free_scalar], jacobian[:, is_free_scalar], atol=1e-8
    )


def test_effects_too_large_to_integrate_are_refused():
    model = model_of(panel(2), "heckman")
    params = point_of(model)
    params[["c.sigma_a", "c.theta"]] = 4, -10
    with pytest.raises(hsd.InputError, match=r"c\.sigma_a times c\.theta is 40 in size, and the limit with 3 states"):
        model.loglike(params)


def test_correlations_that_cannot_hold_together_have_no_likelihood():
    model = model_of(panel(3), "exogenous")
    assert model.loglike(point_of(model, (0.9, 0.9, -0.9))) == -np.inf


@pytest.mark.parametrize("kind", [hsd.DynamicLogit, hsd.DynamicOrderedProbit])
def test_coefficients_of_collinear_columns_count_in_loglike(kind):
    frame = simulate(100, 4, covariance_of([1, 1], 0.5))
    frame = frame.assign(y=frame.y.map(STATES.index), twice=2 * frame.x - 1)
    options = {"entity": "id", "time": "t", "initial": hsd.initial.Heckman()}
    with pytest.warns(hsd.DataWarning, match="Dropped as collinear"):
        model = kind("y ~ lag(y) + x + twice", frame, **options)
    # With a little noise the column is no longer collinear, and the same values are an ordinary point.
    noise = 1e-6 * np.random.default_rng(0).standard_normal(len(frame))
    whole = kind("y ~ lag(y) + x + twice", frame.assign(twice=frame.twice + noise), **options)
    params = point_of(whole)
    params[params.index.str.endswith("cut[2]")] += 2
    assert len(params) > len(model.exog_names)
    assert model.loglike(params) == pytest.approx(whole.loglike(params), abs=1e-4)  # what the noise can move it by
