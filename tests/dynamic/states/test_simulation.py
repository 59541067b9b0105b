"""Paths of states that are drawn from a logit."""

import numpy as np
import pandas as pd
import pytest

import hsd
from state_paths import STATES, Truth, careers, fitted, model_of

COPIES = 8000


def shares_by_time(data):
    return pd.crosstab(data["t"], data["s"], normalize="index", dropna=False).to_numpy()


@pytest.mark.parametrize(
    ("errors", "initial", "state_count"),
    [("iid", "exogenous", 4), ("random", "wooldridge", 3), ("random", "heckman", 3), ("types", "wooldridge", 2)],
)
def test_simulated_shares_are_those_of_the_sum_over_paths(errors, initial, state_count):
    fit = fitted(errors, initial, state_count)
    few = careers(state_count).query("id < 3")
    many = few.loc[np.tile(few.index, COPIES)].assign(id=np.arange(3 * COPIES).repeat(5))
    drawn = fit.simulate(many, seed=1, force={2: "school"})
    expected = Truth(fit.params, state_count).mean_shares(few, {2: "school"})
    # Four times the largest standard deviation that a share of so many people can have.
    np.testing.assert_allclose(shares_by_time(drawn), expected, atol=4 * 0.5 / np.sqrt(3 * COPIES))


@pytest.mark.parametrize(
    ("labels", "base"),
    [
        (["home", "school", "work"], None),
        (["home", "school", "work"], "work"),
        ([30, 10, 20], 20),
        (pd.Categorical(["z", "a", "m"], ["z", "a", "m"]), None),
        (pd.Categorical(["z", "a", "m"], ["z", "a", "m"]), "a"),
        (["yes", "no"], None),
        (["yes", "no"], "yes"),
        ([True, False], None),
        (["north", "south"], "south"),
    ],
)
def test_simulated_data_can_be_fitted_again_with_the_same_base(labels, base):
    data = careers(len(labels))
    data = data.assign(s=pd.Series(labels).take(data["s"].cat.codes).array)
    fit = model_of(data, "iid", base=base).fit()
    drawn = fit.simulate(seed=2)
    again = model_of(drawn, "iid", base=base).fit()
    assert list(again.params.index) == list(fit.params.index)
    assert (np.abs(again.params - fit.params) < 4 * again.bse).all()  # estimates are about normal
    if len(labels) > 2:
        assert drawn.query("t == 0")["s"].tolist() == data.query("t == 0")["s"].tolist()


def test_one_seed_gives_the_same_luck_whatever_is_imposed():
    fit = fitted("random", "wooldridge")
    free = fit.simulate(seed=3)
    forced = fit.simulate(seed=3, force={2: "work"})
    worked_anyway = free["id"].isin(free.query("t == 2 and s == 'work'")["id"])
    assert (forced.query("t == 2")["s"] == "work").all()
    pd.testing.assert_frame_equal(forced[worked_anyway], free[worked_anyway])


def test_new_regressors_move_the_states():
    drawn = fitted("iid").simulate(seed=0, at={"x": 50.0})
    assert (drawn.query("t > 0")["s"] == "work").all()
    assert (drawn["x"] == 50).all()


def test_a_frequency_weight_becomes_so_many_people():
    drawn = model_of(careers().assign(n=3), "iid", freq_weights="n").fit().simulate(seed=0)
    assert drawn["id"].nunique() == 3 * careers()["id"].nunique()
    assert set(drawn["s"]) == set(STATES[:3])


def test_a_regressor_that_history_dictates_gets_a_warning():
    data = careers()
    worked = data.groupby("id")["s"].shift() == "work"
    fit = model_of(data.assign(z=(data["x"] > 0) & ~worked), "iid", formula="s ~ lag(s) + z").fit()
    with pytest.warns(hsd.MethodWarning, match="the probability that s = work would come out too"):
        fit.simulate(seed=0)


def test_an_unknown_state_cannot_be_imposed():
    with pytest.raises(hsd.InputError, match="'home' or 'school' or 'work'"):
        fitted("iid").simulate(force={2: "ill"})


def test_a_panel_at_given_parameters_is_what_the_fit_draws():
    fit = fitted("random", "heckman")
    pd.testing.assert_frame_equal(hsd.simulate.panel(fit.model, fit.params, seed=4), fit.simulate(seed=4))


def test_a_panel_needs_correlations_that_can_hold_together():
    model = model_of(careers(4))
    params = dict.fromkeys(model.exog_names, 0.9) | {"rho_a[school,work]": -0.9}
    with pytest.raises(hsd.InputError, match=r"no distribution of correlated random effects\.$"):
        hsd.simulate.panel(model, params)
