"""Ids that change from wave to wave are named as the cause of what then fails."""

import numpy as np
import pandas as pd
import pytest

import hsd

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"hid": np.arange(400), "year": np.arange(400) % 4, "x": RNG.normal(size=400)})
DATA = DATA.assign(d=RNG.integers(2, size=400), y=RNG.normal(size=400).clip(0), level=RNG.integers(3, size=400))
PANEL = {"entity": "hid", "time": "year"}
CAUSE = "Nobody has two rows: hid has 400 values.*entity="


@pytest.mark.parametrize(
    "use",
    [
        lambda: hsd.DynamicProbit("d ~ lag(d)", DATA, **PANEL, initial=hsd.initial.Heckman()),
        lambda: hsd.DynamicProbit("d ~ lag(x)", DATA, **PANEL, errors="iid"),
        lambda: hsd.DynamicProbit("d ~ x", DATA, entity="hid"),
        lambda: hsd.DynamicTobit("y ~ x", DATA, **PANEL, errors="ar1"),
        lambda: hsd.DynamicOrderedProbit("level ~ x", DATA, **PANEL),
        lambda: hsd.DynamicLogit("level ~ x", DATA, **PANEL),
        lambda: hsd.LinearProbability("d ~ lag(d)", DATA, **PANEL),
        lambda: hsd.LinearProbability("d ~ x", DATA.assign(year=0), **PANEL, person_intercepts=True),
        lambda: hsd.SkillPrices("y ~ x", DATA, **PANEL),
        lambda: hsd.transitions(DATA, "d", **PANEL),
    ],
)
def test_what_needs_people_twice_is_refused(use):
    with pytest.raises(hsd.InputError, match=CAUSE):
        use()


def test_a_pooled_model_warns_unless_there_is_one_wave():
    with pytest.warns(hsd.DataWarning, match=CAUSE):
        pooled = hsd.LinearProbability("d ~ x", DATA, **PANEL).fit()
    assert pooled.nobs == hsd.LinearProbability("d ~ x", DATA.assign(year=0), **PANEL).fit().nobs
