"""Where the two models are others, they give those models' numbers."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hsd
from outcome_panels import PANEL, POINTS, RIGHT, holed, model, panel, some_values

# A fit stops within 1e-5 standard errors of its top, and a Hessian from differences is good to about 1e-3 of itself.
ESTIMATES, ERRORS = {"atol": 2e-5}, {"rtol": 2e-3}


def as_binary(series):
    """The first cut is minus the intercept."""
    signs = np.where(series.index.str.contains("cut"), -1, 1)
    return (series * signs).rename(lambda name: name.replace("cut[1]", "Intercept").replace("[T.1]", ""))


def both(people, **options):
    data = panel("ordered", people).eval("y = (y > 1) * 1")
    data = holed(data, whole=1) if "gaps" in options else data
    return model("ordered", data, **options), hsd.DynamicProbit("y ~ lag(y) + x", data, **PANEL, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"initial": hsd.initial.Heckman()},
        {"initial": hsd.initial.Wooldridge(means="x", first="x")},
        {"initial": hsd.initial.Orme("x + z")},
        {"initial": hsd.initial.Exact(), "gaps": "integrate"},
        {"initial": "start", "errors": "ar1"},
        {"initial": "start", "variances": "free"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*another maximum", "ignore:.*regressors that move in them")
def test_two_levels_are_the_dynamic_probit(options):
    ordered, binary = (each.fit() for each in both(150, **options))
    names = as_binary(ordered.params).index
    assert_allclose(*([top.llf for top in fit.maxima] for fit in (ordered, binary)), atol=1e-5, rtol=0)
    assert_allclose(as_binary(ordered.params), binary.params[names], **ESTIMATES)
    assert_allclose(ordered.bse, binary.bse[names], **ERRORS)
    columns = ["estimate", "std_error"]
    assert_allclose(ordered.margeff().xs(1, level=-1)[columns], binary.margeff()[columns], **ERRORS)
    for kind in ("marginal", "conditional"):
        found = ordered.predict(kind=kind, std_error=True).xs(1, level=-1)
        assert_allclose(found[columns], binary.predict(kind=kind, std_error=True)[columns], **ERRORS)
    found = ordered.response({1: 1}, {1: 0}).xs(1, level=-1)
    assert_allclose(found[columns], binary.response({1: 1}, {1: 0})[columns], **ERRORS)
    assert ordered.simulate(seed=1).equals(binary.simulate(seed=1))


@pytest.mark.parametrize("errors", ["random+ar1", "random+ma1", "factor", "unrestricted", POINTS], ids=str)
def test_two_levels_have_the_dynamic_probits_likelihood(errors):
    ordered, binary = both(30, errors=errors, initial=hsd.initial.Heckman())
    params, is_simulated = some_values(ordered), errors == "unrestricted"
    assert ordered.loglike(params) == pytest.approx(binary.loglike(as_binary(params)), abs=0.03 * is_simulated + 1e-6)


def test_no_censoring_is_the_linear_mixed_model():
    data = holed(panel("tobit"))
    fit = model("tobit", data, "y ~ x + z", left=None, right=None).fit()
    peer = smf.mixedlm("y ~ x + z", data, groups="id").fit(reml=False, gtol=1e-9)
    assert fit.llf == pytest.approx(peer.llf, abs=1e-7)
    assert_allclose(fit.params, [*peer.fe_params, peer.cov_re.iloc[0, 0] ** 0.5, peer.scale**0.5], **ESTIMATES)
    assert_allclose(fit.bse[:3], peer.bse_fe, **ERRORS)
    assert_allclose(fit.predict(), peer.predict(data), **ESTIMATES)


def test_independent_errors_are_statsmodels_ordered_probit():
    data = panel("ordered")
    fit = model("ordered", data, "y ~ x + z", errors="iid").fit()
    peer = OrderedModel(data.y, data[["x", "z"]]).fit(method="newton", disp=False)
    assert fit.llf == pytest.approx(peer.llf, abs=1e-7)
    assert_allclose(
        fit.params, [*peer.model.transform_threshold_params(peer.params)[1:-1], *peer.params[:2]], atol=2e-5
    )
    assert_allclose(fit.bse[["x", "z", "cut[1]"]], peer.bse[:3], **ERRORS)
    assert_allclose(fit.predict(), peer.predict(), **ESTIMATES)


@pytest.mark.parametrize("options", [{}, {"cluster": "id"}], ids=str)
def test_independent_errors_are_the_tobit(options):
    data = panel("tobit")
    fit = model("tobit", data, "y ~ x + z", errors="iid").fit(**options)
    peer = hsd.Tobit("y ~ x + z", data, right=RIGHT).fit(**options)
    assert fit.llf == pytest.approx(peer.llf, abs=1e-7)
    assert_allclose(fit.params, peer.params, **ESTIMATES)
    assert_allclose(fit.bse, peer.bse, **ERRORS)
    for kind in ("unconditional", "conditional", "probability", "latent"):
        for own, other in [
            (fit.margeff(kind), peer.margeff(kind)),
            (fit.predict(kind=kind, std_error=True), peer.predict(kind=kind, std_error=True)),
        ]:
            assert own.index.equals(other.index)
            assert_allclose(own.iloc[:, [0, 1, -2, -1]], other.iloc[:, [0, 1, -2, -1]], **ERRORS, **ESTIMATES)
