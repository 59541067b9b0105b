"""The likelihood and its derivatives under every structure, on panels with gaps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import hsd
from dynamic_panels import ALPHA, COEFFICIENTS, GENZ, STRUCTURES, model, normal_panel, ragged

DATA = ragged(normal_panel("random+ar1", 60))
ERRORS = {name: values for name, (_, values) in STRUCTURES.items()}
ERRORS[hsd.MassPoints(3)] = {"location[2]": 0.1, "location[3]": 1.2, "weight[2]": 0.4, "weight[3]": 0.25}
DECAY = "y ~ lag(y) + x + experience(y, decay='estimate'):z + I(experience(y, decay='estimate')**2)"


def point(fitted, errors):
    known = COEFFICIENTS | ERRORS[errors] | {"theta": -0.7, "decay": 0.6}
    return pd.Series({name: known.get(name, 1.2 if name.startswith("sd") else 0.2) for name in fitted.exog_names})


@pytest.mark.parametrize("errors", STRUCTURES)
def test_the_likelihood_is_scipys_orthant_probability(errors):
    data = ragged(normal_panel(errors, 12), seed=3)
    fitted = model(data, errors, initial=hsd.initial.Heckman("z"), variances="free")
    params, cov = point(fitted, errors), STRUCTURES[errors][0]
    rows = data.merge(data.assign(t=data.t + 1, last=data.y)[["id", "t", "last"]], how="left")
    expected = 0
    for _, own in rows[rows["last"].isna() | rows.x.notna()].groupby("id"):
        first, sign = own["last"].isna().to_numpy(), 2 * own.y.to_numpy() - 1
        index = np.where(first, 0.2 + 0.2 * own.z, -0.3 + 0.6 * own["last"] + 0.7 * own.x)
        loading, scale = np.where(first, -0.7, 1), sign * np.where(first | (own.t == 1), 1, 1.2)
        own_cov = cov[np.ix_(own.t, own.t)] + 0.81 * ("sigma_a" in params) * (np.outer(loading, loading) - 1)
        if errors in ("factor", "unrestricted"):  # initial rows among main ones have initial.alpha or initial.ratio
            ratio = np.where(first & (own.t > 0), 0.2 / ALPHA[own.t] if errors == "factor" else 0.2, 1)
            own_cov = np.where(np.eye(len(own)), 1, own_cov * np.outer(ratio, ratio))
        expected += multivariate_normal.logcdf(sign * index, cov=own_cov * np.outer(scale, scale), abseps=1e-6)
    # SciPy's error of 1e-6 in probabilities near 0.01, or the error that Genz's method is allowed.
    assert fitted.loglike(params) == pytest.approx(expected, abs=0.015 if errors in GENZ else 2e-3)


@pytest.mark.parametrize("errors", ERRORS, ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {"initial": hsd.initial.Heckman("z"), "variances": "free"},
        {"formula": DECAY},
        {"initial": hsd.initial.Heckman()},
    ],
    ids=["free variances", "decay", "plain"],
)
def test_the_gradient_matches_differences(errors, options):
    fitted = model(DATA, errors, **options)
    likelihood, working = fitted._estimator.at(point(fitted, errors))  # frozen, as in a fit
    found, moves = likelihood.evaluate(working), 1e-4 * np.eye(len(working))
    ends = [[likelihood.evaluate(working + sign * move) for sign in (1, -1)] for move in moves]
    # Jumps of 1e-8 in the integration over the step, and the truncation of the differences.
    assert_allclose(found.gradient, [(high.value - low.value) / 2e-4 for high, low in ends], rtol=1e-5, atol=2e-4)
    assert_allclose(likelihood.weights @ likelihood.scores(working), found.gradient, atol=1e-10)
    hessian = np.array([(high.gradient - low.gradient) / 2e-4 for high, low in ends])
    if found.hessian is not None:
        assert_allclose(found.hessian, hessian, rtol=1e-5, atol=1e-5)


def test_the_hessian_from_moves_of_the_index_matches_that_from_moves_of_each_coefficient():
    fitted = model(DATA, "random+ar1", "y ~ lag(y) * x + z", hsd.initial.Heckman(), gaps="restart")
    likelihood, working = fitted._estimator.at(point(fitted, "random+ar1"))
    block = likelihood.coefficient_hessian(working)
    moves = 1e-4 * np.eye(len(working))[: len(block)]
    plain = [
        (likelihood.evaluate(working + m).gradient - likelihood.evaluate(working - m).gradient) / 2e-4 for m in moves
    ]
    assert_allclose(block, np.array(plain)[:, : len(block)], atol=1e-3 * abs(block).max())  # forward differences


def test_score_is_the_gradient_of_loglike_in_natural_units():
    fitted = model(DATA.assign(x=1000 * DATA.x + 50), "random+ar1")
    params = point(fitted, "random+ar1") * [1, 1, 1e-3, 1, 1]
    steps = 1e-4 * params.abs()
    numeric = [(fitted.loglike(params + m) - fitted.loglike(params - m)) / (2 * m.sum()) for m in np.diag(steps)]
    assert_allclose(fitted.score(params), numeric, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*another maximum|On the boundary")
def test_the_reported_integration_error_covers_the_true_one():
    data = normal_panel("random+ar1", 300)
    for errors in ("random+ar1", "ar1", "random+ma1", "ma1"):
        result = model(data, errors).fit()
        likelihood, working = result.model._estimator.at(result.params)
        likelihood.integrator.ladder.tolerance = 1e-13
        assert abs(likelihood.evaluate(working).value - result.llf) <= result.integration_error < 1e-4


def test_genz_agrees_with_the_exact_method_within_its_reported_error():
    data = normal_panel("ma1", 400)
    band = {name: 0.4 * (int(name[7]) == int(name[5]) + 1) for name in STRUCTURES["unrestricted"][1]}
    exact, simulated = model(data, "ma1").fit(fixed={"ma": 0.5}), model(data, "unrestricted").fit(fixed=band)
    assert abs(exact.llf - simulated.llf) < 4 * simulated.integration_error < 0.04
    assert_allclose(simulated.params[:3] / exact.bse[:3], exact.tvalues[:3], atol=0.02)
    assert_allclose(simulated.bse[:3], exact.bse[:3], rtol=0.01)
