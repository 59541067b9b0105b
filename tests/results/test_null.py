"""llnull and prsquared, against statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hsd
from every_family import DYNAMIC, SELECTION, SHADOW, SKILLS, TOBIT, TWO_STEPS, sample
from hsd.inference.null import normal_llf

PANEL = {"entity": "id", "time": "year"}
CLOSE = {"rtol": 0, "atol": 1e-4}  # the peers' optimisers stop about there


def normal(values):
    return stats.norm(*stats.norm.fit(values)).logpdf(values).sum()


def censored(values, left=0.0, right=np.inf):
    low, high = values <= left, values >= right
    data = stats.CensoredData(values[~low & ~high], left=np.full(low.sum(), left), right=np.full(high.sum(), right))
    own = stats.norm(*stats.norm.fit(data))
    return (
        own.logpdf(values[~low & ~high]).sum()
        + low.sum() * own.logcdf(left)
        + (high.any() and high.sum() * own.logsf(right))
    )


def truncated(values):
    def loss(x):
        return -stats.truncnorm(-x[0] / np.exp(x[1]), np.inf, x[0], np.exp(x[1])).logpdf(values).sum()

    return -optimize.minimize(loss, [1.0, 0.0]).fun


def binary(data):
    return smf.probit("works ~ 1", data).fit(disp=False).llf


def test_a_pooled_probit_has_the_figures_of_statsmodels():
    peer = smf.probit("works ~ x + z", sample()).fit(disp=False)
    fit = hsd.DynamicProbit("works ~ x + z", sample(), errors="iid", **PANEL).fit()
    assert_allclose([fit.llnull, fit.prsquared], [peer.llnull, peer.prsquared], rtol=1e-7)


def test_initial_rows_count_only_if_they_are_modelled_and_unseen_ones_never():
    data = sample()
    first, later = data.query("year == 1980"), data.query("year > 1980")
    assert_allclose(DYNAMIC.clean.llnull, binary(first) + binary(later), **CLOSE)
    conditioned = hsd.DynamicProbit("works ~ lag(works)", data, errors="iid", **PANEL).fit()
    assert_allclose(conditioned.llnull, binary(later), **CLOSE)
    holed = data.query("year != 1982 or id % 2 == 0")
    exact = hsd.DynamicProbit("works ~ lag(works)", holed, errors="iid", initial=hsd.initial.Exact(), **PANEL).fit()
    assert_allclose(exact.llnull, binary(holed), **CLOSE)


def test_ordered_and_censored_outcomes():
    data = sample().assign(band=lambda frame: np.digitize(frame["hours"], [0.5, 3]))
    ordered = hsd.DynamicOrderedProbit("band ~ x", data, **PANEL).fit()
    assert_allclose(ordered.llnull, OrderedModel(data["band"], data[["x"]]).fit(disp=False).llnull, **CLOSE)
    expected, data = censored(data["hours"], 0, 4), data.assign(hours=data["hours"].clip(0, 4))
    assert_allclose(hsd.DynamicTobit("hours ~ x", data, right=4, **PANEL).fit().llnull, expected, **CLOSE)
    assert_allclose(hsd.Tobit("hours ~ 0 + x", data, right=4).fit().llnull, expected, **CLOSE)


def test_the_null_model_has_the_rows_of_the_fit():
    data = sample().assign(x=lambda frame: frame["x"].mask(frame["hours"] > 5)).rename(columns={"hours": "h rs"})
    kept = data.dropna(subset="x")["h rs"]
    assert_allclose(hsd.Tobit("`h rs` ~ x", data).fit().llnull, censored(kept), **CLOSE)
    assert_allclose(hsd.Tobit("np.sqrt(`h rs`) ~ x", data).fit().llnull, censored(np.sqrt(kept)), **CLOSE)


def test_wages_and_hours():
    data = sample()
    workers = data.query("hours > 0")
    wages = normal(workers["wage"])
    assert_allclose(TOBIT.clean.llnull, censored(data["hours"]), **CLOSE)
    assert_allclose(SELECTION.clean.llnull, binary(data) + wages, **CLOSE)
    hours = {
        "all": censored(data["hours"]),
        "truncated": truncated(workers["hours"]),
        "workers": normal(workers["hours"]),
    }
    for kind, own in hours.items():
        fit = SHADOW.fit(data, sample=kind)
        assert_allclose(fit.llnull, wages + own, **CLOSE)
        assert fit.llnull < fit.llf


def test_a_truncated_normal_with_a_long_tail_tends_to_an_exponential():
    values = np.random.default_rng(0).lognormal(sigma=1.5, size=200)
    expected = stats.expon(scale=values.mean()).logpdf(values).sum()
    assert_allclose(normal_llf(values, np.ones(200), 0.0, is_truncated=True), expected)


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
def test_skill_prices():
    data = sample().query("year != 1982 or id % 3 > 0").eval("odd = id % 2")
    fit = SKILLS.model(data, "x", sector="odd").fit("ml")
    assert_allclose(fit.llnull, data.groupby(["odd", "year"])["offered"].apply(normal).sum())
    assert fit.llnull < fit.llf


def test_methods_without_a_likelihood_have_none():
    linear = hsd.LinearProbability("works ~ x", sample(), **PANEL).fit()
    assert np.isnan([[fit.llnull, fit.prsquared] for fit in (TWO_STEPS.clean, SKILLS.clean, linear)]).all()


def test_a_tobit_whose_null_model_has_no_maximum_says_so():
    """Every uncensored outcome is 1, and the other rows are censored above 1, so the null's sigma falls without end."""
    random = np.random.default_rng(0)
    left = np.where(np.arange(60) % 3 == 0, random.uniform(2, 3, 60), 0.0)
    data = pd.DataFrame({"x": random.uniform(1, 2, 60), "left": left, "y": np.maximum(left, 1.0)})
    fit = hsd.Tobit("y ~ 0 + x", data, left="left").fit()
    assert fit.converged
    with pytest.warns(hsd.FitWarning, match="llnull and prsquared are NaN") as caught:
        assert np.isnan(fit.llnull)
    assert caught[0].filename == __file__
