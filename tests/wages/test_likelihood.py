"""Log-likelihoods against SciPy's distributions, derivatives against differences, and the kernel at its extremes."""

import mpmath
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import hsd
from hsd._kernel import RUNNABLE, load, native
from wages.samples import MODELS, selection, shadow, two_limits


def index(p, data, prefix):
    names = [
        name.removeprefix(prefix)
        for name in p.index
        if name.startswith(prefix) and name not in ("asking.hours", "sigma")
    ]
    return sum(p[prefix + name] * data.assign(Intercept=1)[name] for name in names)


def away(model):
    """Parameters a few standard errors from the maximum."""
    fit = model.fit()
    return fit.params - 1.5 * fit.bse * np.random.default_rng(0).uniform(size=len(fit.params))


@pytest.mark.parametrize("sample", ["all", "truncated", "workers"])
def test_the_shadow_price_likelihood_is_the_papers(mroz, sample):
    p = away(model := shadow(mroz, sample=sample))
    offered, reserved, works = index(p, mroz, "wage."), index(p, mroz, "asking."), mroz.hours > 0
    slope, su, se, rho = p.iloc[-4:]
    errors = np.column_stack([mroz.lwage - offered, mroz.lwage - reserved - slope * mroz.hours])[works]
    density = multivariate_normal([0, 0], [[su**2, rho * su * se], [rho * su * se, se**2]]).logpdf(errors) + np.log(
        slope
    )
    j = (offered - reserved) / np.sqrt(su**2 + se**2 - 2 * rho * su * se)
    rest = {"all": norm.logcdf(-j[~works]).sum(), "truncated": -norm.logcdf(j[works]).sum(), "workers": 0}[sample]
    assert model.loglike(p) == pytest.approx(density.sum() + rest, rel=1e-12)


def test_the_selection_likelihood_is_the_textbooks(mroz):
    p = away(model := selection(mroz))
    u, z, rho = (mroz.lwage - index(p, mroz, "outcome.")) / p["sigma"], index(p, mroz, "select."), p["rho"]
    seen = norm.logpdf(u) - np.log(p["sigma"]) + norm.logcdf((z + rho * u) / np.sqrt(1 - rho**2))
    assert model.loglike(p) == pytest.approx(np.where(mroz.inlf, seen, norm.logcdf(-z)).sum(), rel=1e-12)


def test_the_tobit_likelihood_is_the_textbooks(mroz):
    p = away(model := two_limits(mroz))
    latent = norm(index(p, mroz, ""), p["sigma"])
    rows = np.select(
        [mroz.hours == 0, mroz.hours >= 2000], [latent.logcdf(0), latent.logsf(2000)], latent.logpdf(mroz.hours)
    )
    assert model.loglike(p) == pytest.approx(rows.sum(), rel=1e-12)


def assert_derivatives(likelihood, working):
    """Central differences with relative steps of 1e-6 are good to about 1e-7 of the curvature's scale."""
    at = likelihood.evaluate(working)
    scale = np.sqrt(np.abs(np.diag(at.hessian)))
    for k, step in enumerate(np.diag(1e-4 / scale)):
        up, down = likelihood.evaluate(working + step), likelihood.evaluate(working - step)
        assert (up.value - down.value) / 2e-4 == pytest.approx(at.gradient[k] / scale[k], abs=1e-6)
        np.testing.assert_allclose(
            (up.gradient - down.gradient) / 2e-4 / scale, at.hessian[k] / scale / scale[k], atol=1e-6
        )
    np.testing.assert_allclose(likelihood.weights @ likelihood.scores(working) / scale, at.gradient / scale, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_differences(mroz, name):
    model = MODELS[name](mroz.assign(w=0.5 + mroz.age / 40), sampling_weights="w")
    assert_derivatives(model._estimator.likelihood(1), model._estimator.layout.working(away(model).to_numpy()))


@pytest.mark.parametrize("sample", ["all", "truncated"])
def test_derivatives_of_the_reduced_forms_match_differences(mroz, sample):
    system, rng = shadow(mroz, sample=sample)._estimator.system, np.random.default_rng(0)
    for likelihood in (system.hours_alone(1), system.reduced(system.wage_loadings, system.asking_loadings, 1)):
        assert_derivatives(likelihood, rng.uniform(0.3, 0.8, len(likelihood.layout.names)))


def test_each_rows_score_is_its_own(mroz):
    """Doubling one row's weight adds that row's score to the gradient."""
    for build in (shadow, selection, two_limits):
        p, model = away(build(mroz)), build(mroz)
        scores = model._estimator.likelihood(1).scores(model._estimator.layout.working(p.to_numpy()))
        for row in (3, 700):
            doubled = build(mroz.assign(w=1 + (mroz.index == row)), freq_weights="w")
            own = model._estimator.layout.natural_gradient(scores[row])
            np.testing.assert_allclose(doubled.score(p) - model.score(p), own, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("isa", RUNNABLE)
@pytest.mark.parametrize("t", [-1e12, -1e6, -150.01, -149.99, -40, -5, 0, 5, 30])
def test_the_curvature_is_accurate_in_the_tails(isa, t):
    value, slope, curvature, _ = load(isa).censored_term(False, [np.ones((1, 1))], np.array([t]), np.ones(1), False, 1)
    with mpmath.workdps(120):
        cdf = mpmath.ncdf(t)
        mills = mpmath.npdf(t) / cdf
        expected = [
            float(x)
            for x in (mpmath.log1p(-mpmath.ncdf(-t)) if t > 0 else mpmath.log(cdf), mills, -mills * (mills + t))
        ]
    assert [value, slope[0], curvature[0, 0]] == pytest.approx(expected, rel=3e-11, abs=0)  # worst at the switch, -150


def test_the_kernel_survives_any_values():
    rng = np.random.default_rng(0)
    odd = np.array([0, 1, -1, 40, -40, 5e-324, 1e-200, 1e160, -1e160, 1e308, -1e308, np.inf, -np.inf, np.nan])
    for _ in range(1500):
        count, rows, density = rng.integers(0, 8), rng.choice([0, 1, 7, 8, 9, 300]), bool(rng.integers(2))
        data, form, weights = (
            np.where(
                rng.uniform(size=shape) < rng.choice([0, 0.02, 0.5]), rng.choice(odd, shape), rng.normal(size=shape)
            )
            for shape in ((count, rows), count, rows)
        )
        value, gradient, hessian, slopes = native.censored_term(density, [data[:1], data[1:]], form, weights, True, 2)
        assert (gradient.shape, hessian.shape, slopes.shape) == ((count,), (count, count), (rows,))
        if rows and not all(np.isfinite(given).all() for given in (data, form, weights)):
            assert not np.isfinite([value, *gradient, *hessian.ravel()]).all()
        elif all((np.abs(given) <= 40).all() for given in (data, form, weights)):
            assert np.isfinite([value, *gradient, *hessian.ravel()]).all()


def test_the_kernel_refuses_wrong_shapes_and_converts_other_arrays():
    data, form, weights = np.arange(12.0).reshape(3, 4) / 8, np.ones(3), np.ones(4)
    for wrong in (
        ([], form[:0], weights),
        ([data], form[:2], weights),
        ([data], form, weights[:3]),
        ([data[0]], form, weights),
    ):
        with pytest.raises(hsd.InputError):
            native.censored_term(False, *wrong, False, 1)
    plain = native.censored_term(False, [data], form, weights, False, 1)
    other = native.censored_term(False, [np.asfortranarray(data, dtype=np.float32)], form, weights, False, 1)
    assert plain[0] == other[0]
