"""The pooled interval likelihood: its derivatives, and what the user hears when its climb fails."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hsd
from hsd._errors import FitWarning
from hsd.inference import pooled
from hsd.inference.interval_likelihood import Bounds, IntervalLikelihood
from hsd.inference.null import levels_llf, normal_llf
from hsd.optimise.parameters import Block, Layout

FAILED_STAGE = r"first stage of Orme's method did not converge, so residual\(y\) is not reliable"


def panel(first_noise):
    """A latent outcome `y` in four periods. Its first value is 0.5 + x, plus an error of this standard deviation."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(150), 4), "t": np.tile(np.arange(4), 150)})
    data["x"] = rng.normal(size=len(data))
    data["y"] = 0.5 + data["x"] + np.where(data["t"] == 0, first_noise, 1.0) * rng.normal(size=len(data))
    return data


def orme(model, data):
    return model("y ~ lag(y) + x", data, entity="id", time="t", errors="iid", initial=hsd.initial.Orme())


def test_intervals_half_lines_and_points_have_their_value_and_exact_derivatives():
    rng = np.random.default_rng(1)
    lower = rng.normal(size=(3, 40))
    upper = lower + np.array([[0.0], [0.0], [1.0]])
    shape = np.arange(40) % 4  # an interval, the two half-lines, and a point
    bounds = Bounds(lower, upper, has_lower=shape != 1, has_upper=shape < 2, is_point=shape == 3)
    weights = rng.uniform(0.5, 2, 40)
    likelihood = IntervalLikelihood(Layout([Block("", ["a", "b", "precision"], np.eye(3))]), bounds, weights)
    working = np.array([0.3, -0.7, 1.2])
    here = likelihood.evaluate(working)

    a = working @ lower
    b = working @ upper
    normal = stats.norm
    chances = np.choose(shape, [normal.cdf(b) - normal.cdf(a), normal.cdf(b), normal.sf(a), 1.2 * normal.pdf(a)])
    assert_allclose(here.value, weights @ np.log(chances), rtol=1e-12)
    assert_allclose(weights @ likelihood.scores(working), here.gradient, rtol=1e-12)

    step = 1e-5  # central differences then err by about 1e-9
    for place, direction in enumerate(np.eye(3)):
        above = likelihood.evaluate(working + step * direction)
        below = likelihood.evaluate(working - step * direction)
        assert_allclose(here.gradient[place], (above.value - below.value) / (2 * step), rtol=1e-7)
        assert_allclose(here.hessian[place], (above.gradient - below.gradient) / (2 * step), rtol=1e-7)
    assert likelihood.evaluate(np.array([0.3, -0.7, -1.2])).value == -np.inf  # the bounds have crossed


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
def test_a_first_stage_without_a_maximum_warns_and_the_summary_says_so():
    data = panel(first_noise=0.0)  # sigma can fall for ever
    data["y"] = data["y"].clip(lower=0)
    with pytest.warns(FitWarning, match=FAILED_STAGE):
        fit = orme(hsd.DynamicTobit, data).fit()
    assert "first stage of Orme's method did not converge" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    ("model", "observe"),
    [
        (hsd.DynamicProbit, lambda latent: np.digitize(latent, [0])),
        (hsd.DynamicOrderedProbit, lambda latent: np.digitize(latent, [0, 1])),
        (hsd.DynamicTobit, lambda latent: latent.clip(lower=0)),
    ],
)
def test_a_first_stage_warns_only_if_it_is_cut_short(model, observe, monkeypatch):
    data = panel(first_noise=1.0)
    data["y"] = observe(data["y"])
    orme(model, data).fit()  # any warning fails the test
    monkeypatch.setattr(pooled, "_MAX_ITERATIONS", 1)
    with pytest.warns(FitWarning, match=FAILED_STAGE):
        orme(model, data).fit()


def test_a_null_model_without_a_maximum_is_nan_with_a_warning():
    values = np.array([5.0, 5.0, 5.0, 7.0])
    left = np.array([0.0, 0.0, 0.0, 7.0])  # a latent value of 5 gives every row exactly
    with pytest.warns(FitWarning, match="llnull and prsquared are NaN"):
        assert np.isnan(normal_llf(values, np.ones(4), left))


def test_a_null_model_of_only_censored_rows_tends_to_that_of_two_levels():
    values = np.array([0.0, 0.0, 0.0, 1.0, 1.0])
    assert_allclose(normal_llf(values, np.ones(5), 0.0, 1.0), levels_llf(values, np.ones(5)), rtol=1e-9)
