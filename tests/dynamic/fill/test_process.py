"""The prediction of one regressor: against the normal equations, and the recovery of its process."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hsd.design.panel import read_panel
from hsd.design.table import Table
from hsd.dynamic.fill.process import Process, learn_process


def balanced(people, periods):
    person, time = np.divmod(np.arange(people * periods), periods)
    return read_panel(Table.of(pd.DataFrame({"id": person, "t": time})), "id", "t")[1]


def correlations(periods, p, r):
    return p + (1 - p) * r ** np.abs(np.subtract.outer(range(periods), range(periods)))


def learnt(values, known):
    """The process of values by person and period, with their panel and column."""
    panel = balanced(*values.shape)
    column = np.where(known, values, np.nan).reshape(-1, 1)
    return learn_process(column, panel, np.ones(len(panel))), panel, column


@pytest.mark.parametrize(("p", "r"), [(0.3, 0.6), (0.0, 0.95), (0.7, 0.0)])
def test_the_prediction_solves_the_normal_equations(p, r):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 7))
    known = rng.random(values.shape) < 0.5
    known[0] = False
    means = rng.normal(size=7)
    process = Process(np.arange(7), means[:, None], False, permanent=2 * p, transitory=2 * (1 - p), decay=r)
    prediction = process.predict(values.reshape(-1, 1), balanced(30, 7), known.ravel())

    covariance = 2 * correlations(7, p, r)
    for person, has in enumerate(known):
        weights = np.linalg.solve(covariance[has][:, has], covariance[has][:, ~has])
        expected = means[~has] + (values[person] - means)[has] @ weights
        variance = 2 - np.sum(weights * covariance[has][:, ~has], axis=0)
        assert_allclose(prediction.values.reshape(30, 7)[person, ~has], expected, atol=1e-12)
        assert_allclose(prediction.variance.reshape(30, 7)[person, ~has], variance, atol=1e-12)


@pytest.mark.parametrize(("p", "r"), [(0.4, 0.5), (0.0, 0.8), (0.6, 0.0)])
def test_the_process_is_recovered(p, r):
    rng = np.random.default_rng(1)
    means = np.sin(np.arange(10))
    values = means + 3 * rng.multivariate_normal(np.zeros(10), correlations(10, p, r), 8000)
    process = learnt(values, rng.random(values.shape) < 0.7)[0]
    # Each bound is about four standard errors.
    assert process.decay == pytest.approx(r, abs=0.04)
    assert process.permanent / 9 == pytest.approx(p, abs=0.06)
    assert process.permanent + process.transitory == pytest.approx(9, rel=0.05)
    assert_allclose(process.means[:, 0], means, atol=0.15)


def test_an_age_is_exact_whoever_is_seen_when():
    rng = np.random.default_rng(2)
    born = rng.integers(20, 60, 200)
    age = born[:, None] + np.arange(9.0)
    known = rng.random(age.shape) < np.where(born[:, None] > 40, 0.3 + 0.07 * np.arange(9), 0.8)
    known[:, 0] = True
    known[:, [3, 4, 8]] = False
    process, panel, column = learnt(age, known)
    prediction = process.predict(column, panel, known.ravel())
    assert_allclose(prediction.values[~known.ravel(), 0], age[~known], atol=1e-10)
    assert not prediction.variance.any()


@pytest.mark.parametrize("linking", [0, 1])
def test_halves_that_are_seen_in_turns_make_no_zigzag(linking):
    """One half is seen in even periods, and the other, whose values are higher, in odd ones."""
    half = np.arange(2000)[:, None] % 2
    known = (half + np.arange(8)) % 2 == 0
    known[:linking] = True
    values = 2 * half + np.random.default_rng(3).normal(size=known.shape)
    assert_allclose(learnt(values, known)[0].means[:, 0], 1, atol=0.15)  # five standard errors

    age = 20.0 + 30 * half + np.arange(2000)[:, None] % 7 + np.arange(8)
    process, panel, column = learnt(age, known)
    assert_allclose(process.predict(column, panel, known.ravel()).values[~known.ravel(), 0], age[~known], atol=1e-8)

    of_time = np.tile(np.cos(2.0 * np.arange(8)), (2000, 1))
    assert_allclose(learnt(of_time, known)[0].means[:, 0], of_time[0], atol=1e-12)


def test_a_few_stray_interviews_do_not_set_a_periods_mean():
    values = np.random.default_rng(4).normal(size=(500, 5))
    known = np.tile(np.arange(5) % 2 == 0, (500, 1))
    known[:2, 1] = True
    values[:2, 1] = 3
    assert abs(learnt(values, known)[0].mean_at(np.array([1]))[0, 0]) < 0.2
