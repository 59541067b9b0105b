"""Gaps, late entry and missing values, against a probit on lags that were made by a merge."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hsd
from every_family import DYNAMIC, PANELS, each, sample


def pooled(formula, data):
    return hsd.DynamicProbit(formula, data, entity="id", time="year", errors="iid", initial="exogenous").fit()


@pytest.fixture
def ragged():
    """People enter late, leave early, skip years or appear once, and some rows lack x."""
    data = sample(300).sample(frac=0.7, random_state=0)
    assert data.groupby("id").size().min() == 1
    return data.assign(x=data.x.mask(data.index % 7 == 0))


def test_lags_follow_time_and_come_from_rows_that_are_dropped(ragged):
    earlier = ragged[["id", "year"]].assign(year=ragged.year + 1, before=ragged.works, z_before=ragged.z)
    expected = smf.probit("works ~ before + z_before + x", ragged.merge(earlier)).fit(disp=0)
    result = pooled("works ~ lag(works) + lag(z) + x", ragged)
    assert result.nobs == expected.nobs
    assert_allclose(result.params, expected.params, atol=1e-5)  # both are Newton's method, to convergence
    assert result.nobs + result.sample["rows"].sum() == len(ragged)


def test_every_row_of_a_ragged_panel_is_used_or_counted(ragged):
    result = DYNAMIC.fit(ragged)
    assert result.converged
    assert result.nobs + result.sample["rows"].sum() == len(ragged)


@each(PANELS)
def test_a_repeated_person_and_time_is_shown(family):
    data = sample()
    with pytest.raises(hsd.InputError, match="id=2, year=1981 occurs more than once"):
        family.fit(pd.concat([data, data.iloc[[11]]]))


def test_time_dummies_lose_the_initial_period():
    data = sample().join(pd.get_dummies(sample().year, prefix="d"))
    with pytest.warns(hsd.HsdWarning, match="collinear.*: d_1984"):
        by_hand = pooled("works ~ lag(works) + d_1981 + d_1982 + d_1983 + d_1984", data)
    result = pooled("works ~ lag(works) + C(year)", data)
    assert "C(year) has no level for 1980" in result.summary().as_text()
    assert np.sum(result.params.index.str.startswith("C(year)")) == 3
    assert result.llf == pytest.approx(by_hand.llf, abs=1e-8)  # one model in two parametrisations
