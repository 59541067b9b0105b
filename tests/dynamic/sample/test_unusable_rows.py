"""Where gaps restart, a row that no equation can use is an absent row, in the fit and in all that follows it."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import dynamic_panels
import hsd
from dynamic_panels import normal_panel
from hsd.initial import Heckman, Orme, Presample, Wooldridge

pytestmark = pytest.mark.filterwarnings("ignore:.*is inconsistent")

DATA = normal_panel(0.8 + np.eye(7), 250).assign(past=lambda d: d.z + d.x, w=1.0)
HOLES = np.random.default_rng(0).random(len(DATA)) < 0.12
METHODS = [Heckman(), Wooldridge(means="x", first="x"), Orme(), Presample("past ~ x"), "start"]
SAME = {"rtol": 1e-9, "atol": 1e-12}  # the same rows and columns, so only rounding differs


model = functools.partial(dynamic_panels.model, gaps="restart")


def without(column, value=np.nan):
    return DATA.assign(**{column: DATA[column].mask(HOLES, value)})


def assert_same_likelihood(one, other):
    assert one.exog_names == other.exog_names
    values = np.linspace(0.1, 0.3, len(one.exog_names))
    assert_allclose(one.loglike(values), other.loglike(values), **SAME)


@pytest.mark.parametrize("errors", ["random", "ar1", "factor"])
@pytest.mark.parametrize("initial", METHODS, ids=str)
@pytest.mark.parametrize("history", ["lag(y)", "lag(y) + lag(y, 2)", "experience(y)", "spell(y)", "lag(y) + lag(x, 2)"])
def test_a_missing_regressor_is_a_deleted_row(history, initial, errors):
    options = errors, f"y ~ {history} + x", initial
    assert_same_likelihood(model(without("x"), *options), model(DATA[~HOLES], *options))


@pytest.mark.parametrize("initial", METHODS, ids=str)
@pytest.mark.parametrize(("column", "value"), [("y", np.nan), ("w", np.nan), ("w", 0.0)])
def test_so_is_a_missing_outcome_or_weight(column, value, initial):
    options = {"formula": "y ~ lag(y) + x + lag(x, 2)", "initial": initial, "sampling_weights": "w"}
    assert_same_likelihood(model(without(column, value), **options), model(DATA[~HOLES], **options))


@pytest.mark.parametrize("initial", [Heckman("z"), Orme("z"), Wooldridge(first="z"), Presample("past ~ z")], ids=str)
def test_a_first_row_needs_the_variables_of_the_method(initial):
    lost = (DATA.t == 0) & (DATA.id % 3 == 0)
    assert_same_likelihood(
        model(DATA.assign(z=DATA.z.mask(lost)), initial=initial), model(DATA[~lost], initial=initial)
    )


@pytest.mark.parametrize("initial", [Heckman("z"), Orme("z"), Wooldridge()], ids=str)
def test_and_none_of_the_main_equations(initial):
    data = DATA.assign(x=DATA.x.mask(HOLES & (DATA.t == 0)))
    assert_same_likelihood(model(data, initial=initial), model(DATA, initial=initial))


@pytest.mark.parametrize(("errors", "initial"), [("iid", "start"), ("random", "exogenous")])
def test_where_a_dropped_row_still_lends_its_outcome(errors, initial):
    assert model(without("x"), errors, initial=initial).fit().nobs == (~HOLES & (DATA.t >= (initial != "start"))).sum()


@pytest.mark.parametrize("initial", [Heckman(), Wooldridge(), Orme()], ids=str)
def test_the_last_row_that_cannot_be_a_main_row_is_initial(initial):
    late = model(DATA.assign(past=DATA.past.mask(DATA.t < 2)), formula="y ~ lag(y) + x + past", initial=initial)
    result = late.fit()
    assert result.sample.loc["comes before the initial rows", "rows"] == 250
    assert (result._facts()["Initial rows"][:3], result._facts()["Main rows"]) == ("250", "1,250")
    by_hand = initial if isinstance(initial, Wooldridge) else type(initial)("x")
    assert_same_likelihood(late, model(DATA[DATA.t > 0], formula="y ~ lag(y) + x + past", initial=by_hand))


@pytest.mark.parametrize("initial", METHODS[:3], ids=str)
@pytest.mark.parametrize("history", ["lag(y)", "lag(y) + lag(y, 2)", "lag(y) + spell(y) + lag(x, 2)"])
def test_what_follows_a_fit(history, initial):
    frames = without("x"), DATA[~HOLES]
    holed, deleted = (model(data, formula=f"y ~ {history} + x", initial=initial).fit() for data in frames)
    for data in (None, frames[0], without("y")):
        predicted = holed.predict(data, "conditional")
        assert_allclose(predicted[~HOLES], deleted.predict(kind="conditional"), atol=1e-6)  # the integrals' accuracy
    for data in ((None, None), frames):
        drawn = holed.simulate(data[0], seed=1)
        assert_array_equal(drawn.y[~HOLES], deleted.simulate(data[1], seed=1).y)
        assert_array_equal(drawn.y[HOLES], DATA.y[HOLES])
    assert_frame_equal(holed.runs().table, deleted.runs().table)
    assert_frame_equal(holed.runs(frames[0]).table, deleted.runs().table)
    assert_frame_equal(holed.dynamics(), deleted.dynamics())
    assert_frame_equal(holed.response({3: 0}), deleted.response({3: 0}))


def test_the_bootstrap():
    fits = [model(data, initial=Orme()).fit() for data in (without("x"), DATA[~HOLES])]
    assert_allclose(*(fit.bootstrap(4, seed=1, n_jobs=1).bse for fit in fits), **SAME)


def test_every_row_of_the_likelihood_is_drawn_after_a_gap_in_a_spell():
    fit = model(DATA[~HOLES], formula="y ~ lag(y) + spell(y)", initial=Heckman()).fit()
    drawn = hsd.simulate.panel(fit.model, {**fit.params, "Intercept": -30, "initial.Intercept": -30})
    assert not drawn.y[fit.predict().notna()].any()


def test_the_ladders_independent_errors_have_the_same_rows():
    ladder = model(without("x")[DATA.t < 4], initial=Heckman()).ladder()
    assert len({fit.nobs for fit in ladder.results.values()}) == 1
