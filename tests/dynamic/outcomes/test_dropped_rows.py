"""An outcome learns its levels and its scale from the rows that the model uses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd
from dynamic_panels import normal_panel
from hsd.initial import Exact, Heckman, Orme, Wooldridge

pytestmark = pytest.mark.filterwarnings("ignore:.*inconsistent")

PANEL = {"entity": "id", "time": "t", "sampling_weights": "w"}
DATA = normal_panel("random", 120).assign(w=1.0)
DATA = DATA.assign(y=DATA.y * (1 + (DATA.z + np.cos(DATA.index) > 0)))
SOME = DATA[DATA.id < 10]
#: Rows that no model can use, to which a junk outcome is given.
DROPPED = {
    "no weight": SOME.assign(id=SOME.id + 1000, w=0.0),
    "a total": DATA.head(1).assign(id=np.nan, t=np.nan),
    "no regressor": SOME[SOME.t == 4].assign(t=5, x=np.nan),
}


def assert_same_fit(family, initial, rows, junk):
    clean, spoilt = (
        family("y ~ lag(y) + x", data, initial=initial, **PANEL).fit()
        for data in (DATA, pd.concat([DATA, rows.assign(y=junk)], ignore_index=True))
    )
    assert list(spoilt.params.index) == list(clean.params.index)
    assert_allclose(spoilt.params, clean.params, rtol=1e-9)
    assert "y is missing" not in spoilt.sample.index
    return spoilt


@pytest.mark.parametrize("initial", ["start", "exogenous", Exact(), Heckman(), Orme(), Wooldridge()], ids=str)
@pytest.mark.parametrize("rows", DROPPED)
def test_levels(rows, initial):
    result = assert_same_fit(hsd.DynamicOrderedProbit, initial, DROPPED[rows], -9)
    assert list(result.predict(pd.concat([DATA, DROPPED[rows].assign(y=-9)])).columns) == [0, 1, 2]


@pytest.mark.parametrize("initial", ["start", Heckman(), Orme()], ids=str)
@pytest.mark.parametrize("rows", DROPPED)
def test_the_scale(rows, initial):
    assert_same_fit(hsd.DynamicTobit, initial, DROPPED[rows], 1e12)


@pytest.mark.parametrize("family", [hsd.DynamicOrderedProbit, hsd.DynamicTobit])
def test_somebody_who_is_seen_once_is_not_used_where_first_rows_are_conditioned_on(family):
    assert_same_fit(family, Wooldridge(), SOME[SOME.t == 0].assign(id=lambda d: d.id + 1000), 99)


def test_a_level_that_is_only_a_lag_stays():
    data = DATA.assign(y=DATA.y.mask((DATA.t == 0) & (DATA.id < 30), 3))
    with pytest.warns(hsd.HsdWarning, match="No main row has y = 3"):
        result = hsd.DynamicOrderedProbit("y ~ lag(y) + x", data, initial="exogenous", **PANEL).fit()
    assert "lag(y)[T.3]" in result.params


@pytest.mark.parametrize("junk", [-9, "refused"])
def test_a_binary_outcome_may_be_a_code_in_rows_without_a_weight(junk):
    data = DATA.assign(y=DATA.y > 0 if junk == -9 else np.where(DATA.y > 0, "yes", "no"))
    frames = data, pd.concat([data.astype({"y": object}), DROPPED["no weight"].assign(y=junk)], ignore_index=True)
    clean, spoilt = (hsd.DynamicProbit("y ~ lag(y) + x", frame, initial=Heckman(), **PANEL).fit() for frame in frames)
    assert_allclose(spoilt.params, clean.params, rtol=1e-9)
    assert list(spoilt.sample.index) == ["w is zero"]


def test_a_code_that_such_a_row_lends_to_a_pooled_model_is_named():
    lost = (DATA.t == 2) & (DATA.id < 5)
    data = DATA.assign(y=DATA.y.mask(lost, 999), w=DATA.w.mask(lost, 0))
    with pytest.warns(hsd.HsdWarning, match=r"In y, 999 is taken as a number \(5 rows"):
        hsd.DynamicTobit("y ~ lag(y) + x", data, errors="iid", **PANEL).fit()


@pytest.mark.parametrize("person_intercepts", [False, True])
def test_so_is_one_that_it_lends_to_least_squares(person_intercepts):
    lost = (DATA.t == 2) & (DATA.id < 5)
    data = DATA.assign(y=DATA.y > 0, x=DATA.x.mask(lost, -99), w=DATA.w.mask(lost, 0))
    with pytest.warns(hsd.DataWarning, match=r"In x, -99 is taken as a number \(5 rows"):
        hsd.LinearProbability("y ~ lag(y) + lag(x)", data, person_intercepts=person_intercepts, **PANEL)


def test_so_is_a_wave_that_only_such_rows_have():
    data = pd.concat([DATA.assign(t=2 * DATA.t), DATA.head(1).assign(t=3, w=0.0)])
    with pytest.warns(hsd.HsdWarning, match="No row of t = 3 has a weight"):
        hsd.DynamicOrderedProbit("y ~ lag(y) + x", data, initial=Heckman(), step="wave", **PANEL)
