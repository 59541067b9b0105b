"""Single precision beside double, and a lattice with one shift."""

import numpy as np
import pytest
from scipy.special import ndtr

import hsd
from hsd._kernel import orthant
from hsd.mvn import log_orthant


def panel(size, rho, width=None, rows=20):
    """AR(1) errors, with outcomes drawn from them."""
    rng = np.random.default_rng(size)
    cov = rho ** abs(np.subtract.outer(range(size), range(size)))
    index = 0.7 * rng.normal(size=(rows, size))
    errors = rng.normal(size=(rows, size)) @ np.linalg.cholesky(cov).T
    if width is None:
        return {"index": index, "cov": cov, "outcome": index + errors > 0}
    widths = np.where(rng.random(index.shape) < 0.7, width, np.inf)
    return {"index": width / 2 - errors, "cov": cov, "outcome": index < np.inf, "width": widths}


def frozen(problem, points=4096, threads=1):
    """A function that integrates the problem, with its index moved by `move`, on the plan made for the problem."""
    plan = orthant.plan(**problem, threads=1)
    rows = len(problem["index"])

    def evaluate(move=0.0, **options):
        rule = {"plan": plan, "points": np.full(rows, points), "keys": np.arange(rows), "threads": threads}
        return orthant.evaluate(**problem | {"index": problem["index"] + move}, **rule, gradient=True, **options)

    return evaluate


@pytest.mark.parametrize("width", [None, 0.3, 5.0])
@pytest.mark.parametrize(("size", "rho"), [(4, -0.5), (9, 0.6), (9, 0.95), (20, 0.9)])
def test_single_precision_is_within_its_error_of_double(native, size, rho, width):
    evaluate = frozen(panel(size, rho, width))
    single = evaluate(single=True)
    double = evaluate()
    other = evaluate(seed=1)
    assert (single.logp != double.logp).any()
    assert np.all(abs(single.logp - double.logp) < np.minimum(3 * single.error, 1e-5))
    names = ["d_index", "d_cov"]
    if width is not None:
        names.append("d_width")
    for name in names:
        in_double = getattr(double, name)
        rounding = np.linalg.norm(getattr(single, name) - in_double)
        sampling = np.linalg.norm(getattr(other, name) - in_double)
        assert rounding < max(0.25 * sampling, 1e-6 * np.linalg.norm(in_double))  # adds 3%, or six digits
    threaded = frozen(panel(size, rho, width), threads=3)(single=True)
    np.testing.assert_array_equal(threaded.d_cov, single.d_cov)


@pytest.mark.parametrize("width", [None, 1.0])
def test_single_precision_is_smoother_than_a_float(native, width):
    problem = panel(9, 0.6, width)
    evaluate = frozen(problem)
    move = 1e-6 * np.random.default_rng(0).normal(size=problem["index"].shape)
    here = evaluate(single=True)
    there = evaluate(move, single=True)
    jitter = there.logp - here.logp - (here.d_index * move).sum(axis=1)
    assert np.sqrt(np.mean(jitter**2)) < 2e-8  # constants that were rounded once would give 1e-7


@pytest.mark.parametrize(
    "problem",
    [
        panel(9, 0.0),
        panel(9, 1 - 1e-8),
        panel(9, 0.6, 0.01),
        panel(9, 0.6) | {"index": np.full((20, 9), 12.0), "outcome": np.zeros((20, 9), bool)},
    ],
    ids=["independent", "singular", "narrow", "remote"],
)
def test_double_precision_stays_where_single_would_not_do(native, problem):
    evaluate = frozen(problem, 20_000)
    np.testing.assert_array_equal(evaluate(single=True).logp, evaluate().logp)


@pytest.mark.parametrize("budget", [{"points": 4096}, {"tol": 1e-7}])
def test_an_easy_integral_keeps_its_digits(native, budget):
    factor, weights = np.polynomial.hermite_e.hermegauss(20)
    halves = ndtr(factor * np.sqrt(0.002 / 0.998))
    result = log_orthant(np.zeros((20, 4)), 0.002 + 0.998 * np.eye(4), **budget)
    miss = result.logp - np.log(halves**4 @ weights / weights.sum())
    assert result.error.max() < 1e-7 and np.linalg.norm(miss) < 2 * np.linalg.norm(result.error)


def test_one_shift_has_the_error_that_other_shifts_state():
    problem = {"index": np.zeros((400, 7)), "cov": 1 + np.eye(7), "outcome": np.ones((400, 7), bool)}
    one = frozen(problem, 1024)(shifts=1)
    four = frozen(problem, 4096)(seed=1, single=True)
    assert np.isnan(one.error).all()
    # Correlations of one half give 1 / 8. Each side is known to about a tenth.
    assert np.linalg.norm(one.logp + np.log(8)) == pytest.approx(2 * np.linalg.norm(four.error), rel=0.3)
    with pytest.raises(hsd.InputError, match="shifts must be 1, 2, 4 or 8"):
        frozen(problem)(shifts=3)
