"""Ways of putting the same question to a model that sums over unseen outcomes, and what it refuses or warns of."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsd
from dynamic_panels import model, normal_panel
from hsd.initial import Exact, Heckman, Orme, Wooldridge
from unseen_paths import ERRORS, Process, holed, people, some_values

WHOLE = normal_panel("random", 60).assign(before=lambda d: d.id % 3)
DATA = holed(60, 6)
INITIALS = ["start", Heckman("x"), Wooldridge(means="x"), Exact(), Exact("before")]
MOVING = pytest.mark.filterwarnings("ignore:.*regressors that move in them")


def bridged(data=DATA, errors="random", formula="y ~ lag(y) + x", initial="start", **options):
    return model(data, errors, formula, initial, gaps="integrate", **options)


def assert_alike(one, other, accuracy=1e-6):
    """Two quadratures may each err by 1e-8 for a person."""
    values = list(some_values(one).values())
    assert one.loglike(values) == pytest.approx(other.loglike(values), abs=accuracy)
    assert_allclose(one.score(values), other.score(values), atol=100 * accuracy)


def text(result):
    return " ".join(result.summary().as_text().split())


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize(
    ("history", "initial"),
    [
        ("lag(y) + spell(y)", "start"),
        ("lag(y) + lag(y, 2)", Heckman("x")),
        ("experience(y) + lag(x)", Wooldridge(means="x")),
        ("lag(y)", Orme("x")),
        ("lag(y, 2)", "exogenous"),
    ],
    ids=str,
)
def test_on_complete_data_there_is_nothing_to_sum(history, initial, errors):
    arguments = WHOLE, ERRORS[errors], f"y ~ {history} + x", initial
    summed, restarted = bridged(*arguments), model(*arguments)
    assert summed.exog_names == restarted.exog_names
    assert_alike(summed, restarted)


def test_so_the_fits_are_the_same():
    summed, restarted = (build(WHOLE, initial=Heckman()).fit() for build in (bridged, model))
    assert_allclose(summed.params, restarted.params, atol=1e-4)  # the optimiser's precision
    assert_allclose(summed.bse, restarted.bse, rtol=1e-3)  # one Hessian is by differences
    assert summed.nobs == restarted.nobs == len(WHOLE)


@pytest.mark.parametrize("errors", ["random", "ar1"])
def test_no_periods_before_is_the_start(errors):
    for initial in (Exact(0), Exact("none")):
        assert_alike(model(DATA.assign(none=0), errors, initial=initial), bridged(errors=errors), 1e-12)


@pytest.mark.parametrize("errors", ERRORS)
def test_without_history_a_gap_is_only_a_distance(errors):
    arguments = DATA, ERRORS[errors], "y ~ x + t", None
    assert_alike(bridged(*arguments), model(*arguments))


@pytest.mark.parametrize("initial", INITIALS, ids=str)
@pytest.mark.parametrize("blank", [["x"], ["x", "y"]], ids=str)
def test_a_row_without_regressors_is_as_good_as_none(initial, blank):
    lost = np.random.default_rng(0).random(len(WHOLE)) < 0.25  # first and last rows too
    blanked = WHOLE.assign(**{name: WHOLE[name].mask(lost) for name in blank})
    assert_alike(bridged(blanked, initial=initial), bridged(WHOLE[~lost], initial=initial), 1e-10)


@MOVING
def test_a_row_without_an_outcome_gives_its_regressors():
    data = WHOLE.assign(y=WHOLE.y.mask(WHOLE.t.isin([1, 2]) & (WHOLE.id % 2 == 0)))
    fitted = bridged(data, formula="y ~ lag(y) + x", initial=Exact(1), fill="carry")
    values = some_values(fitted)
    assert fitted.loglike(values) == pytest.approx(Process(values, before=1).loglike(people(data)), abs=1e-7)
    assert "carried forward" not in text(fitted.fit())


@pytest.mark.parametrize(
    ("time", "trend"),
    [
        (lambda t: 1980 + 2 * t, "I((t - 1980) / 2)"),
        (lambda t: 1980 + t / 4, "I(4 * (t - 1980))"),
        (lambda t: t / 10, "I(10 * t)"),
        (lambda t: pd.to_datetime((1980 + t).astype(str) + "-07-01"), "I(t.dt.year - 1980)"),
        (lambda t: pd.to_datetime("1980-" + (1 + t).astype(str) + "-01") + pd.offsets.MonthEnd(0), "I(t.dt.month - 1)"),
        (lambda t: pd.to_datetime("1980-01-01") + pd.to_timedelta(7 * t, "D"), "I((t.dt.day_of_year - 1) / 7)"),
        (lambda t: pd.PeriodIndex((1980 + t).astype(str), freq="Y"), "I(t.dt.year - 1980)"),
    ],
    ids=["biennial", "quarters", "tenths", "dates", "month ends", "weeks", "periods"],
)
def test_a_trend_takes_the_unseen_periods_own_time(time, trend):
    data = DATA[DATA.t != 3]  # so that one time has to be made up
    plain = bridged(data, formula="y ~ lag(y) + x + t", fill="carry")
    values = some_values(plain)
    assert plain.loglike(values) == pytest.approx(Process(values).loglike(people(data)), abs=1e-7)
    for fill in ("carry", "predict"):
        retimed = bridged(data.assign(t=time(data.t)), formula=f"y ~ lag(y) + x + {trend}", fill=fill)
        assert_alike(retimed, bridged(data, formula="y ~ lag(y) + x + t", fill=fill), 1e-9)


@pytest.mark.parametrize("initial", INITIALS, ids=str)
def test_frequency_weights_are_copies(initial):
    data = DATA.assign(n=DATA.id % 4)
    copies = pd.concat([data[data.n > k].assign(id=lambda d, k=k: d.id + 100 * k) for k in range(3)])
    assert_alike(bridged(data, initial=initial, freq_weights="n"), bridged(copies, initial=initial), 1e-9)


def test_people_who_differ_only_in_what_is_unseen_stay_apart():
    data = holed(150, 4)  # without regressors, most have a twin
    fitted = model(data, formula="y ~ lag(y)", initial=Exact("before"))
    values = some_values(fitted)
    assert fitted.loglike(values) == pytest.approx(Process(values, before="before").loglike(people(data)), abs=1e-7)


def test_the_order_of_rows_does_not_matter():
    assert_alike(model(DATA.sample(frac=1, random_state=0), initial=Exact()), model(DATA, initial=Exact()), 1e-10)


@pytest.mark.parametrize("errors", ["random", "ar1"])
@MOVING
@pytest.mark.filterwarnings("ignore:.*another maximum")
def test_threads_change_no_bit(errors):
    fitted = model(holed(150, 5), errors, initial=Exact())
    one, three = (fitted.fit(threads=threads) for threads in (1, 3))
    assert_array_equal(one.params, three.params)
    assert_array_equal(one.bse, three.bse)


@MOVING
def test_the_summary_counts_the_unseen_periods():
    result = bridged(fill="carry").fit()
    unseen = int((DATA.groupby("id").t.max() + 1).sum()) - len(DATA)
    assert result.nobs == len(DATA)
    assert f"{unseen}, summed over" in text(result)
    assert f"carried forward from the last complete row into {unseen} unseen periods" in text(result)


@MOVING
def test_a_regressor_of_time_alone_is_not_carried_in_silence():
    with pytest.warns(hsd.HsdWarning, match="depends on t alone: slack"):
        bridged(DATA.assign(slack=np.sin(DATA.t)), formula="y ~ lag(y) + x + slack", fill="carry").fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "ma1"}, "no Markov process.*gaps='restart'"),
        ({"errors": "random+ma1"}, "no Markov process"),
        ({"errors": "factor"}, "parameters for each period"),
        ({"errors": "unrestricted"}, "parameters for each period"),
        ({"variances": "free"}, "variances='free'.*with equal variances"),
        ({"formula": "y ~ experience(y, decay=0.5)"}, "Leave the decay out"),
        ({"formula": "y ~ experience(y, decay='estimate')"}, "Leave the decay out"),
        ({"formula": "y ~ lag(y, 4)"}, "a lag of 4 periods. Use up to 3"),
        ({"formula": "y ~ spell(y)", "initial": Exact()}, r"Exact\(\) cannot.*spell\(y\) in equilibrium.*Heckman"),
        ({"formula": "y ~ experience(y)", "initial": Exact()}, r"experience\(y\) in equilibrium"),
        ({"formula": "y ~ experience(y) + spell(y)", "initial": Exact(40)}, "limit is 256 states"),
        ({"formula": "y ~ lag(y) + C(t)", "data": DATA[DATA.t != 3], "fill": "carry"}, "dummy for 3, when nobody is"),
        ({"formula": "y ~ lag(y) + I(t == 3)", "data": DATA[DATA.t != 3], "fill": "carry"}, "dummy for 3, when nobody"),
        ({"formula": "y ~ lag(y) + I(1 / (t - 3))", "data": DATA[DATA.t != 3]}, "not finite in the period before"),
        ({"data": DATA.assign(t=DATA.t.replace(5, 2005))}, "spans 2,006 periods.*mistyped"),
        ({"initial": Exact(999)}, r"longer than the limit of 1,000.*Use Exact\(\)"),
        ({"initial": Exact("absent")}, "absent"),
        ({"initial": Exact("x")}, "x must count the periods before"),
        ({"initial": Exact("k"), "data": DATA.assign(k=DATA.before - 1)}, "missing, negative or a fraction: -1"),
        ({"initial": Exact("k"), "data": DATA.assign(k=DATA.before.mask(DATA.id == 7))}, "k must count.*id=7"),
        ({"initial": Exact("k"), "data": DATA.assign(k=np.inf)}, "k must count|longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(options, message):
    with pytest.raises(hsd.InputError, match=message):
        bridged(**options)


def test_the_options_are_checked():
    with pytest.raises(hsd.InputError, match=r"'restart'.*'integrate'"):
        model(DATA, gaps="fill")
    with pytest.raises(hsd.InputError, match="Leave gaps= out"):
        model(DATA, initial=Exact(), gaps="restart")
    for periods in (-1, 1.5, True):
        with pytest.raises(hsd.InputError, match="Exact's periods"):
            Exact(periods)


def test_an_unseen_period_needs_a_time_if_the_formula_has_it():
    waves = pd.Categorical.from_codes(DATA.t, list("abcdef"), ordered=True)
    data = DATA.assign(t=waves)[DATA.t != 3]
    assert_alike(bridged(data), bridged(DATA[DATA.t != 3]), 1e-12)
    with pytest.raises(hsd.InputError, match="nobody"):
        bridged(data, formula="y ~ lag(y) + C(t)")


def test_people_who_are_seen_in_turns_need_a_shorter_step():
    with pytest.raises(hsd.InputError, match=r"seen in turns.*shorter step="):
        bridged(DATA.assign(t=2 * DATA.t + DATA.id % 2), step=2)


@MOVING
def test_a_restart_names_the_way_across_gaps():
    with pytest.warns(hsd.HsdWarning, match="inconsistent across gaps.*gaps='integrate'"):
        model(DATA, initial=Wooldridge(), gaps="restart").fit()
    bridged(initial=Wooldridge()).fit()  # warnings are errors


@MOVING
def test_a_count_of_periods_before_does_not_suit_late_entry():
    late = WHOLE[WHOLE.t >= WHOLE.id % 2]
    with pytest.warns(hsd.HsdWarning, match=r"Exact\(2\) is inconsistent if the process began earlier still"):
        model(late, initial=Exact(2)).fit()
    model(late.assign(k=late.t), initial=Exact("k")).fit()


@pytest.mark.parametrize("initial", [Heckman("z"), Orme("z"), Wooldridge(), "exogenous"], ids=str)
@pytest.mark.parametrize("history", ["lag(y)", "lag(y) + lag(y, 2)"])
def test_a_row_before_the_first_outcome_costs_no_initial_row(history, initial):
    some, formula = WHOLE.id % 2 == 0, f"y ~ {history} + x"
    data = WHOLE.assign(y=WHOLE.y.mask(some & (WHOLE.t == 0)), x=WHOLE.x.mask(some & (WHOLE.t == 1)))
    kept, deleted = (bridged(own, formula=formula, initial=initial) for own in (data, data.dropna(subset="y")))
    assert_alike(kept, deleted, 1e-10)
    assert_alike(kept, model(data, formula=formula, initial=initial))


def test_carried_regressors_warn_only_if_they_move_the_index():
    whole = normal_panel("random", 300)
    data = whole[(whole.t != 2) | (whole.id % 3 == 0)]
    with pytest.warns(hsd.HsdWarning, match="inconsistent with regressors that move.* into 13% of"):
        bridged(data, fill="carry").fit()
    harmless = bridged(data.assign(noise=np.sin(data.index)), formula="y ~ lag(y) + noise", fill="carry")
    assert "carried forward" in text(harmless.fit())


@pytest.mark.parametrize("terms", ["lag(y) + x:C(t > 2)", "lag(y) + x:C(lag(y))", "lag(y) + I(x * (1 + t))", "lag(x)"])
def test_so_do_those_in_interactions_and_lags(terms):
    data = holed(400, 6).assign(x=lambda d: d.x if terms != "lag(x)" else d.groupby("id").x.shift(-1))
    with pytest.warns(hsd.HsdWarning, match="inconsistent with regressors that move.*fill='predict'"):
        bridged(data, formula=f"y ~ {terms}", initial="start" if "lag(y)" in terms else None, fill="carry").fit()


def test_the_ways_out_of_exacts_limits_are_open():
    with pytest.raises(hsd.InputError, match=r"256 states.*Heckman\(\)"):
        bridged(formula="y ~ experience(y) + spell(y)", initial=Exact(40))
    with pytest.raises(hsd.InputError, match=r"below about 1e-9 is 0\. Try Exact\(k\)"):
        bridged(errors="ar1", initial=Exact()).fit(fixed={"rho": 0.95, "lag(y)": 5})
    with pytest.raises(hsd.InputError, match=r"not 2\.0\. Write 2\."):
        Exact(2.0)
