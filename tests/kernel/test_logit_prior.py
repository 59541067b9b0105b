"""The rule over a logit's normal effects that serves all rows, and the search for one that is fine enough."""

import itertools

import numpy as np
import pytest
from scipy.special import expit

from hsd import InputError, _kernel
from hsd.dynamic.errors.states.periods import MarkovCells

EXPONENT = 17.0


@pytest.mark.parametrize("theta", [0.0, 0.5, 1.0, 2.0])
def test_a_rule_keeps_its_bound_in_both_slots(native, theta):
    sds = np.array([5.0, 5.0 * theta])
    rule = native.logit_prior_nodes(sds.reshape(2, 1, 1), EXPONENT, 1.0)
    z = np.linspace(-9, 9, 4001)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    for sd, index in itertools.product(sds, [0.3, 1.0, 2.5]):
        error = rule.weights @ expit(index + sd * rule.z[0]) - weights @ expit(index + sd * z)
        assert abs(error) < 2 * np.exp(-EXPONENT)  # an alias on each side


def test_two_slots_take_the_larger_effect_along_each_axis(native):
    # Without the base's share, these loadings' columns are orthogonal, so the bands have the axes of z.
    columns = np.array([[1.0, 1.0], [-1.0, 1.0]])
    crossed = np.stack([columns * [6, 1], columns * [1, 6]])
    count = native.estimate_logit_prior_nodes(crossed, EXPONENT, 1.0)
    widest = native.estimate_logit_prior_nodes(6 * columns[None], EXPONENT, 1.0)
    assert count == pytest.approx(widest, rel=1e-3)  # what Heron's steps leave


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_nodes_are_about_as_many_as_estimated(native, dimensions):
    loadings = np.random.default_rng(0).normal(size=(2, 3, dimensions))
    count = len(native.logit_prior_nodes(loadings, EXPONENT, 1.0).weights)
    estimate = native.estimate_logit_prior_nodes(loadings, EXPONENT, 1.0)
    assert estimate == pytest.approx(count, rel=0.05)  # a node or two at the ends of lines of dozens


def one_cell(indices):
    cells = _kernel.native.StateCells(np.zeros((indices, 1)), np.zeros((1, indices + 1)), [0, 1], [0, 1], [True])
    return MarkovCells(cells, np.ones((1, 1)))


def test_huge_effects_are_refused_with_advice():
    with pytest.raises(InputError, match=r"too large.*Pass draws="):
        one_cell(3).over_normal_effects(100 * np.eye(3)[None])


@pytest.mark.parametrize("chance", [0.0, np.nan])
def test_rules_that_never_agree_end_in_advice(monkeypatch, chance):
    monkeypatch.setattr(MarkovCells, "chances", lambda *_: np.full((1, 2), chance))
    with pytest.raises(InputError, match=r"does not settle.*Pass draws="):
        one_cell(1).over_normal_effects(np.ones((1, 1, 1)))
