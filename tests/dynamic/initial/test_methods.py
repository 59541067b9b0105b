"""Several lags, late entry, the automatic initial equation, the warnings, and the common scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsd
from dynamic_panels import model, normal_panel
from hsd.initial import Heckman, Orme, Presample, Wooldridge

DATA = normal_panel(1 + np.eye(15), 1500).query("t >= 10").assign(t=lambda d: d.t - 10)
LATE = DATA[DATA.t >= DATA.id % 3]
GAPS = DATA[(DATA.t != 2) | (DATA.id % 2 == 0)]


def two_lags(past):
    return 0.6 * past[:, -1] + 0.4 * past[:, -min(2, past.shape[1])]


@pytest.mark.parametrize(
    ("initial", "added"), [(Heckman(), "initial2.lag(y)"), (Wooldridge(), "first(y, 2)"), (Orme(), "residual(y, 2)")]
)
def test_two_lags_are_recovered(initial, added):
    data = normal_panel(1 + np.eye(16), 8000, history=two_lags).query("t >= 10")
    result = model(data, formula="y ~ lag(y) + lag(y, 2) + x", initial=initial).fit()
    assert result.params[added] > 0
    for name, truth in {"lag(y)": 0.6, "lag(y, 2)": 0.4, "x": 0.7}.items():
        assert abs(result.params[name] - truth) < 3 * result.bse[name] < 0.15  # passed by chance once in 370


@pytest.mark.parametrize("errors", ["factor", "unrestricted"])
def test_correlations_by_time_nest_a_random_effect_under_late_entry(errors):
    data = LATE[(LATE.t < 3) & (LATE.id < 600)]  # three periods are integrated exactly
    random, general = model(data, initial=Heckman()).fit(), model(data, errors, initial=Heckman())
    sigma, theta = random.params[["sigma_a", "theta"]]
    main, initial = np.hypot(1, [sigma, sigma * theta])
    a, b = sigma / main, sigma * theta / initial
    own = [b, a, a, b] if errors == "factor" else [a * b, a * b, a * a, b / a]
    values = np.array([*random.params[:3] / main, *random.params[3:5] / initial, *own])
    assert general.loglike(values) == pytest.approx(random.llf, abs=1e-4)  # the accuracy of the integrals
    slopes = [(general.loglike(values + h) - general.loglike(values - h)) / 2e-5 for h in 1e-5 * np.eye(9)]
    assert_allclose(general.score(values), slopes, atol=1e-3)  # an error of 1e-8 in each difference


@pytest.mark.parametrize("method", [Heckman, Orme])
@pytest.mark.parametrize(
    ("first_rows", "cause"),
    [(np.nan, "being missing"), (2 * DATA.x, "collinear"), (DATA.y * (DATA.id < 20), "perfectly")],
    ids=["missing", "collinear", "separating"],
)
def test_the_automatic_equation_leaves_out_what_it_cannot_use(method, first_rows, cause):
    data = DATA.assign(v=np.where(DATA.t == 0, first_rows, DATA.z))
    result = model(data, formula="y ~ lag(y) + x + v + C(t)", initial=method()).fit()
    by_hand = model(data, formula="y ~ lag(y) + x + v + C(t)", initial=method("x")).fit()
    assert_allclose(result.params, by_hand.params, atol=1e-9)  # the same columns
    notes = " ".join(result.summary().as_text().split())
    assert cause in notes and "C(t) has no level for 0" in notes


def test_a_formula_of_the_users_is_refused():
    with pytest.raises(hsd.InputError, match=r"initial\.v predicts y perfectly"):
        model(DATA.assign(v=DATA.y * (DATA.id < 20)), initial=Heckman("x + v")).fit()


@pytest.mark.parametrize(
    ("data", "errors", "initial", "message"),
    [
        *[
            (GAPS, "random", method, "across gaps.*Heckman")
            for method in (Wooldridge(), Orme(), "start", Presample("z ~ x"), "exogenous")
        ],
        (LATE, "random", "start", "a late first row.*Heckman"),
        (DATA.assign(x=DATA.x.mask(DATA.t == 0)), "random", "start", "an earlier outcome.*Heckman"),
        (DATA, "ar1", Orme(), "serial correlation.*Heckman"),
        (DATA, "random", Wooldridge(means="x + z"), "Name x in first="),
    ],
)
def test_a_method_that_is_inconsistent_warns(data, errors, initial, message):
    with pytest.warns(hsd.HsdWarning, match=message):
        result = model(data, errors, initial=initial, gaps="restart").fit()
    assert "inconsistent" in result.summary().as_text()


@pytest.mark.parametrize(
    ("data", "errors", "initial"),
    [
        (GAPS, "random", Heckman()),
        (GAPS, "iid", "start"),
        (LATE, "random", Wooldridge(means="x", first="x")),
        (DATA[(DATA.t != 3) | (DATA.id % 2 == 0)], "random", Orme()),  # no main row follows the gap
    ],
)
def test_others_do_not(data, errors, initial):
    assert not model(data, errors, initial=initial).fit()._estimate.warnings


@pytest.mark.parametrize("errors", ["random", "factor"])
@pytest.mark.filterwarnings("ignore:.* is inconsistent with errors='factor'")
def test_controls_count_as_part_of_the_error_in_a_comparison(errors):
    data = normal_panel(1 + np.eye(15), 3000).query("t >= 10")
    fits = {type(m).__name__: model(data, errors, initial=m).fit() for m in (Heckman(), Wooldridge(first="x"), Orme())}
    shown = hsd.compare(fits).as_frame()["estimate"].unstack(0).filter(["lag(y)", "x", "eta"], axis=0)
    assert np.ptp(shown, axis=1).max() < 0.02  # less than a standard error; without the controls x differs by 0.08
