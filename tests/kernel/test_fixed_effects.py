"""The kernels of the fixed-effects models, against arithmetic in high precision."""

import itertools

import mpmath
import numpy as np
import pytest

import hsd


def groups(sizes, seed=0):
    """Random outcomes in groups of these sizes, each of which has both kinds; and where the groups start."""
    rng = np.random.default_rng(seed)
    outcomes = [rng.permutation([True, False, *(rng.random(size - 2) < rng.random())]) for size in sizes]
    return np.concatenate(outcomes), np.cumsum([0, *sizes])


def log_total_weight(single, pair, total):
    """The log of the weight of all sequences with this total, by a recursion on numbers that cannot overflow."""
    weights = {(0, 0): mpmath.mpf(1)}
    for t, (of_single, of_pair) in enumerate(zip(single, pair, strict=True)):
        following = {}
        for ((last, count), weight), y in itertools.product(weights.items(), (0, 1)):
            factor = mpmath.exp(y * (mpmath.mpf(of_single) + (last * of_pair if t else 0)))
            following[y, count + y] = following.get((y, count + y), 0) + weight * factor
        weights = following
    return mpmath.log(weights[0, total] + weights[1, total])


@pytest.mark.parametrize("scale", [1, 40, 2000])
def test_conditional_probabilities_of_unequal_runs_hold_at_any_scale(native, scale):
    sizes = [2, 3, 3, 5, 8, 9, 2, 17, 4, 100]
    outcome, starts = groups(sizes)
    single, pair = scale * np.random.default_rng(1).normal(size=(2, len(outcome)))
    found = native.conditional_logit([single[None]], pair[None], np.ones(1), outcome, starts, np.ones(len(sizes)), 1)

    with mpmath.workdps(40):
        for run, rows in enumerate(map(slice, starts[:-1], starts[1:])):
            y = outcome[rows]
            seen = y @ single[rows] + (y[:-1] & y[1:]) @ pair[rows][1:]
            expected = seen - float(log_total_weight(single[rows], pair[rows], y.sum()))
            assert found.logp[run] == pytest.approx(expected, abs=1e-14 * scale * len(y) ** 1.5)  # rounding of the sums
            assert found.residual[rows].sum() == pytest.approx(0, abs=1e-14 * len(y))  # each chance is good to that


@pytest.mark.parametrize("scale", [0, 1, 10, 300])
@pytest.mark.parametrize("link", ["probit", "logit"])
def test_each_intercept_is_at_its_maximum(native, link, scale):
    sizes = [2, 2, 2, 3, 3, 5, 8, 9, 2, 17, 60]
    outcome, starts = groups(sizes)
    index = np.random.default_rng(2).normal(size=len(outcome))
    concentrated = getattr(native, f"concentrated_{link}")
    found = concentrated(index[None], np.array([scale]), outcome, starts, np.ones(len(sizes)), False, 1)
    cdf = mpmath.ncdf if link == "probit" else lambda z: 1 / (1 + mpmath.exp(-z))

    assert np.isfinite(found.information).all()
    with mpmath.workdps(40):
        for person, rows in enumerate(map(slice, starts[:-1], starts[1:])):
            signs = np.where(outcome[rows], 1, -1).tolist()

            def logp(intercept, rows=rows, signs=signs):
                moved = [mpmath.mpf(intercept) + scale * value for value in index[rows]]
                return sum(mpmath.log(cdf(sign * z)) for sign, z in zip(signs, moved, strict=True))

            best = found.intercept[person]
            rounding = 1e-13 * (1 + abs(found.logp[person]))  # of a sum of 60 terms, at indices of several hundred
            assert found.logp[person] == pytest.approx(float(logp(best)), abs=rounding)
            assert max(logp(best - 1e-4), logp(best + 1e-4)) <= logp(best) + rounding


def test_bad_arguments_are_refused(native):
    outcome, starts = groups([3, 3])
    x = np.zeros((1, 6))
    weights = np.ones(2)
    with pytest.raises(hsd.InputError, match="never changes in group 0"):
        native.concentrated_probit(x, np.ones(1), np.ones(6, dtype=bool), starts, weights, False, 1)
    with pytest.raises(hsd.InputError, match="starts must run"):
        native.conditional_logit([x], x, np.ones(1), outcome, starts + 1, weights, 1)
    with pytest.raises(hsd.InputError, match="more pairs than statistics"):
        native.conditional_logit([x], np.zeros((2, 6)), np.ones(1), outcome, starts, weights, 1)
