"""Regressors that keep the initial equations apart, against the whole matrix; and the memory that this saves."""

import tracemalloc

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import hsd
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sequences import Sequences


def test_products_are_those_of_the_whole_matrix():
    """People have no initial row, one, two in succession, or more after a gap."""
    rng, people = np.random.default_rng(0), [[0, 0], [1, 0, 0], [1, 2, 0, 1, 2], [1], [0, 1, 0]]
    which, starts = np.concatenate(people), np.cumsum([0, *map(len, people)])
    rows = Sequences(which > 0, starts, which, which, which > 0)
    parts = [rng.normal(size=(count, np.sum(which == k))) for k, count in enumerate((3, 2, 1))]
    whole = block_diag(*parts)[:, np.argsort(np.argsort(which, kind="stable"))]
    q, (values, weights), coefficients = Regressors.of(parts, which), rng.normal(size=(2, 14)), rng.normal(size=6)
    own = [root @ root.T for root in (rng.normal(size=(len(each), 2)) for each in people)]
    blocks = np.vstack([np.pad(block, ((0, 0), (0, 5 - len(block)))) for block in own])
    assert_array_equal(q.whole(), whole)
    assert_array_equal(q.take(np.array([5, 6, 7, 2, 2])).whole(), whole[:, [5, 6, 7, 2, 2]])
    assert q.repeats(np.arange(14))
    assert not q.repeats(np.where(np.arange(14) == 2, 5, np.arange(14)))
    for found, expected in (
        (q.index(coefficients, 1), coefficients @ whole),
        (q.cross(values[None], weights, 1)[:, 0], whole @ (values * weights)),
        (q.by_person(values, rows, 1), rows.totals((whole * values).T)),
        (q.gram(blocks, rows, 1), whole @ block_diag(*own) @ whole.T),
    ):
        assert_allclose(found, expected, rtol=0, atol=1e-13)  # rounding


def test_heckmans_method_takes_under_three_times_the_design():
    rng, (person, time) = np.random.default_rng(0), np.indices((4000, 10)).reshape(2, -1)
    x = pd.DataFrame(rng.normal(size=(len(time), 18))).add_prefix("x")
    data = x.assign(i=person, t=time, y=x.x0 + rng.normal(size=4000)[person] + rng.normal(size=len(time)) > 0)
    tracemalloc.start()
    formula = f"y ~ lag(y) + {' + '.join(x)}"
    hsd.DynamicProbit(formula, data, entity="i", time="t", errors="random", initial=hsd.initial.Heckman()).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    copied = data.memory_usage().sum() if pd.__version__.startswith("2.") else 0  # pandas 3 copies only on a write
    assert peak - copied < 3 * 8 * 20 * len(data)
