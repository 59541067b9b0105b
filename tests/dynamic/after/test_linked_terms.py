"""Setting one term of the outcome's history leaves the others, and says what that costs."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import hsd

EXACT = 1e-8  # the same sums in another order


@functools.cache
def people():
    """A process that starts in the sample, with each row's history."""
    rng = np.random.default_rng(0)
    count = 500
    lag, spell, experience = np.zeros((3, count))
    waves = []
    for t in range(6):
        x = rng.normal(size=count)
        y = (-0.5 + 0.5 * lag + 0.2 * spell + 0.1 * experience + 0.5 * x + rng.normal(size=count) > 0) * 1
        history = {"last": lag, "run": spell, "stock": experience}
        waves.append(pd.DataFrame({"id": np.arange(count), "t": t, "x": x, "y": y, **history}))
        lag = y
        spell = (spell + 1) * y
        experience = experience + y
    return pd.concat(waves, ignore_index=True)


@functools.cache
def fit_of(other="spell(y)"):
    options = {"entity": "id", "time": "t", "initial": "start", "errors": "iid"}
    return hsd.DynamicProbit(f"y ~ lag(y) + {other} + x", people(), **options).fit()


def share(lag, values, other="spell(y)"):
    b = fit_of(other).params
    return ndtr(b["Intercept"] + b["lag(y)"] * lag + b[other] * values + b["x"] * people()["x"]).mean()


def size(error):
    return f"about {abs(error):.2g} {'higher' if error > 0 else 'lower'}"


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("other", ["spell(y)", "experience(y)"])
def test_a_margin_at_a_lag_says_how_far_it_is_from_one_at_a_possible_history(other, lag):
    data = people()
    if other == "spell(y)":
        observed = data["run"]
        following = lag * np.maximum(observed, 1)
    else:
        observed = data["stock"]
        following = observed + lag - data["last"]
    left = share(lag, observed, other)
    with pytest.warns(hsd.HsdWarning, match=size(left - share(lag, following, other))):
        assert_allclose(fit_of(other).margins(at={"lag(y)": lag})["estimate"], left, atol=EXACT)
    with pytest.warns(hsd.HsdWarning, match=size(left - share(lag, following, other))):
        fit_of(other).participation(at={"lag(y)": lag})


def test_a_margin_at_a_spell_does_too():
    error = share(people()["last"], 3) - share(1, 3)
    with pytest.warns(hsd.HsdWarning, match=rf"with lag\(y\) left unchanged.*{size(error)}"):
        fit_of().margins(at={"spell(y)": 3})


def test_the_effect_of_a_lag_holds_the_spell_and_says_so():
    spell = people()["run"]
    held = share(1, spell) - share(0, spell)
    whole = share(1, np.maximum(spell, 1)) - share(0, 0)
    with pytest.warns(hsd.HsdWarning, match=f"effect is {size(held - whole)}"):
        assert_allclose(fit_of().margeff().loc["lag(y)", "estimate"], held, atol=EXACT)
    assert "with spell(y) left unchanged" in " ".join(str(hsd.compare([fit_of()], effects=True)).split())


@pytest.mark.parametrize(
    ("other", "lag", "value"),
    [
        ("spell(y)", 0, 3),
        ("spell(y)", 1, 0),
        ("experience(y)", 1, 0),
        ("experience(y, decay='estimate')", 1, 0.5),
    ],
)
def test_values_that_contradict_each_other_warn(other, lag, value):
    with pytest.warns(hsd.HsdWarning, match="describes no one"):
        fit_of(other).margins(at={"lag(y)": lag, other: value})


def test_what_can_occur_is_silent():
    for lag, spell in [(0, 0), (1, 3)]:
        margin = fit_of().margins(at={"lag(y)": lag, "spell(y)": spell})
        assert_allclose(margin["estimate"], share(lag, spell), atol=EXACT)
    assert "caveats" not in fit_of().margeff(variables=["spell(y)", "x"], at={"x": 0}).attrs
    assert "caveats" not in fit_of("experience(y)").margins(at={"experience(y)": 2}).attrs
    assert "caveats" not in fit_of("lag(y, 2)").margins(at={"lag(y)": [0, 1]}).attrs
