"""An outcome with two values is not normal, and each model says what that does to its estimates."""

import numpy as np
import pandas as pd
import pytest

import hsd
from wages.samples import shadow, tobit


def binary_sample(rho, cut, rows=3000):
    """y is 1 where a probit's index exceeds `cut`. Rows that are not selected hold a code for missing."""
    x, z, v, rest = np.random.default_rng(4).normal(size=(4, rows))
    is_selected = 0.5 + 0.3 * x + 0.5 * z + v > 0
    latent = 0.4 * x + rho * v + np.sqrt(1 - rho**2) * rest
    return pd.DataFrame({"x": x, "z": z, "s": is_selected, "y": np.where(is_selected, latent > cut, -9.0)})


def fit_with_warnings(data, method, outcome="y", **options):
    with pytest.warns(hsd.HsdWarning) as caught:
        fit = hsd.HeckmanSelection(f"{outcome} ~ x", "s ~ x + z", data, **options).fit(method)
    return fit, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("method", ["ml", "twostep"])
@pytest.mark.parametrize(
    ("outcome", "values"),
    [("y", "0 and 1"), ("I(y > 0)", "0 and 1"), ("I(2 - y)", "1 and 2"), ("I(5 * y - 2.5)", "-2.5 and 2.5")],
)
def test_any_two_values_have_one_warning_and_no_rival_on_the_boundary(method, outcome, values):
    fit, messages = fit_with_warnings(binary_sample(0.0, -0.6), method, outcome)
    assert len(messages) == 1
    assert f"only two values in the selected rows, {values}" in messages[0]
    assert "hsd.Joint(select, outcome, data, selected=True)" in messages[0]
    assert "is binary" in str(fit.summary())
    assert abs(fit.params["rho"]) < 4 * fit.bse["rho"]
    if method == "ml":
        assert fit.maxima == (fit,)


def test_the_biases_are_those_that_the_warnings_give():
    data = binary_sample(0.5, 1.0, rows=40_000)
    two_steps, (message,) = fit_with_warnings(data, "twostep")
    assert "15 to 55% too near zero" in message
    assert 0.15 < 1 - two_steps.params["rho"] / 0.5 < 0.55
    assert 0 < two_steps.params["outcome.x"] / 0.4 < 0.4
    likelihood, messages = fit_with_warnings(data.head(4000), "ml")
    assert "towards 1 if the higher value is the rarer" in messages[-1]
    assert likelihood.params["rho"] > 0.99


def test_a_third_value_counts_only_in_the_sample():
    data = binary_sample(0.0, 0.0).assign(w=1.0)
    data.loc[data.index[data.s][:100], ["y", "w"]] = [0.5, 0.0]
    hsd.HeckmanSelection("y ~ x", "s ~ x + z", data).fit("twostep")
    _, (message,) = fit_with_warnings(data, "twostep", sampling_weights="w")
    assert "two values" in message


def test_a_tobit_of_two_values(mroz):
    with pytest.warns(hsd.HsdWarning, match=r"inlf is binary.*57% have the higher.*Fit a probit"):
        tobit(mroz, "inlf ~ educ").fit()
    with pytest.raises(hsd.InputError, match="two values, fit a probit"):
        tobit(mroz, "inlf ~ educ", right=1)


def test_shadow_prices_with_two_wages_or_two_kinds_of_hours(mroz):
    with pytest.warns(hsd.HsdWarning, match="lwage is binary.*among workers, 0 and 1"):
        shadow(mroz.assign(lwage=(mroz.lwage > 1.2).astype(float))).fit()
    with pytest.warns(hsd.HsdWarning, match="hours is binary.*among workers, 1000 and 2000"):
        shadow(mroz.assign(hours=1000 * np.digitize(mroz.hours, [0, 1500], right=True))).fit()


def test_a_saved_warning_leaves_out_the_two_values(mroz, tmp_path):
    with pytest.warns(hsd.MethodWarning, match="only two values, 0 and 98765"):
        result = tobit(mroz.assign(inlf=98765 * mroz.inlf), "inlf ~ educ").fit()
    result.save(tmp_path / "fit.json")
    saved = (tmp_path / "fit.json").read_text()
    assert "only two values (57% have the higher)" in saved
    assert "0 and 98765" not in saved
