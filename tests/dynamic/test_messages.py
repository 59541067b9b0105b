"""Bad specifications, boundaries, and models that the data cannot identify."""

import numpy as np
import pandas as pd
import pytest

import hsd
from dynamic_panels import DISTANCE, model, normal_panel

DATA = normal_panel("random", 200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": None}, r"Choose initial=: 'exogenous'.*'start'.*Heckman.*Wooldridge.*Orme.*Presample"),
        ({"initial": "heckman"}, "initial must be"),
        ({"initial": hsd.initial.Heckman}, "initial must be"),
        ({"initial": hsd.initial.Heckman(), "formula": "y ~ x"}, "needs a history term"),
        ({"initial": hsd.initial.Heckman("lag(x)")}, "cannot look back"),
        ({"initial": hsd.initial.Heckman("y + x")}, "uses the outcome"),
        ({"initial": hsd.initial.Wooldridge(means="y")}, "uses the outcome"),
        ({"initial": hsd.initial.Orme("absent")}, "no column 'absent'"),
        ({"initial": hsd.initial.Presample("x + z")}, "one outcome to the left"),
        ({"errors": "ar2"}, "errors must be one of 'iid'"),
        ({"variances": "unequal"}, "variances must be"),
        ({"formula": "y ~ lag(y, 0)"}, "at least 1"),
        ({"formula": "y ~ lag(y, -1)"}, "at least 1"),
        ({"formula": "y ~ lag(y, periods=2)"}, "arguments that it does not take"),
        ({"formula": "y ~ lag(lag(y))"}, "nests one history term"),
        ({"formula": "y ~ lag(I(y * x))"}, "depends on the outcome"),
        ({"formula": "y ~ experience(y, decay=1.5)"}, "from 0 to 1"),
        ({"formula": "y ~ experience(x, decay='estimate')"}, "only the decay of the outcome"),
        ({"formula": "y ~ spell(x)"}, "other than 0 and 1"),
        ({"formula": "y ~ lag(y, 5)", "initial": "exogenous"}, "No rows are left"),
        ({"formula": "y ~ 0"}, "no regressors"),
        ({"freq_weights": "t"}, "same in all of a person's rows"),
    ],
)
def test_a_bad_specification_is_explained(options, message):
    with pytest.raises(hsd.InputError, match=message):
        model(DATA, **options)


@pytest.mark.parametrize("k", [1, 2.5, 21])
def test_a_bad_number_of_mass_points(k):
    with pytest.raises(hsd.InputError, match="mass points"):
        hsd.MassPoints(k)


def test_a_first_outcome_that_never_varies():
    with pytest.raises(hsd.InputError, match=r"0 in every initial row.*exogenous"):
        model(DATA.assign(y=DATA.y * (DATA.t > 0)), initial=hsd.initial.Heckman())


@pytest.mark.parametrize(("errors", "periods"), [("random", 1001), ("ma1", 1001), ("unrestricted", 31)])
def test_too_many_periods(errors, periods):
    with pytest.raises(hsd.InputError, match=f"{periods:,}"):
        model(normal_panel(np.eye(periods), 3), errors).fit()


@pytest.mark.parametrize(
    ("errors", "periods", "names"),
    [("random+ar1", 2, ["sigma_a", "rho"]), ("random", 1, ["sigma_a"]), ("factor", 2, ["alpha[0]", "alpha[1]"])],
)
def test_too_few_periods_identify_nothing(errors, periods, names):
    with pytest.warns(hsd.HsdWarning, match="not identified"):
        result = model(DATA[DATA.t < periods], errors, "y ~ x").fit()
    assert not result.converged
    assert result.bse[names].isna().all()
    assert "not identified" in str(result)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ C(t)"])
def test_free_variances_need_a_regressor_that_varies(formula):
    with pytest.raises(hsd.InputError, match="not identified: no regressor varies"):
        model(DATA, formula=formula, variances="free").fit()


def test_an_effect_of_zero_idles_theta_and_gets_the_mixture_test():
    data = normal_panel(np.eye(5) - 0.15 * (DISTANCE > 0), 300)
    with pytest.warns(hsd.HsdWarning, match="sigma_a = 0"):
        result = model(data).fit()
    pooled = model(data, "iid").fit()
    assert result.converged and result.at_boundary == ("sigma_a",)
    np.testing.assert_allclose(result.bse[:3], pooled.bse, rtol=1e-5)
    assert hsd.lr_test(pooled, result).pvalue == 1
    assert "mixture" in hsd.lr_test(model(DATA, "iid").fit(), model(DATA).fit()).distribution


def test_a_moving_average_of_minus_one():
    with pytest.warns(hsd.HsdWarning, match="ma = -1"):
        result = model(normal_panel((-0.75) ** DISTANCE[:2, :2], 1000), "ma1").fit()
    assert result.converged and result.params["ma"] == -1
    assert result.bse.isna().tolist() == [False, False, False, True]


def test_values_that_make_no_covariance_are_refused():
    fitted = model(DATA[DATA.t < 3], "unrestricted")
    with pytest.raises(hsd.InputError, match="undefined at the starting values"):
        fitted.fit(start={"corr[0,1]": 0.9, "corr[1,2]": 0.9, "corr[0,2]": -0.9})
    assert fitted.loglike(pd.Series([0, 0, 0, 0.9, -0.9, 0.9], fitted.exog_names)) == -np.inf
