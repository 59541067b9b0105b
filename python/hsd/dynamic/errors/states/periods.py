"""A logit's chances of each state in each period, summed over earlier states and averaged over the effects."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd._kernel import native, thread_count
from hsd._types import Floats

#: The rule for the chances aims at an error of exp(-this), and a coarser one serves their derivatives.
_FINE_EXPONENT = 17.0
_COARSE_EXPONENT = 11.0
#: A state that feeds on itself makes later chances vary faster with the effects than one row's do. Rules first allow
#: for so many times as fast.
_FIRST_SHARPNESS = 1.1
#: Each time that they prove too coarse, they allow for this factor more. That takes an error of 1e-3 to
#: 1e-3 ** 1.4 = 6e-5, so a near miss needs one more round, which has under three times the nodes in three dimensions.
_SHARPENING = 1.4
#: The last of so many rounds allows for chances that vary 170 times as fast as one row's.
_MOST_ROUNDS = 16
#: A rule with so many nodes takes 2 GB in three dimensions.
_MOST_NODES = 2**26
#: The log of a rule's error is about in proportion to its exponent. So if the two rules agree to this, the fine one is
#: good to 1e-4 ** (17 / 11) = 7e-7.
_AGREEMENT = 1e-4
#: A dimension of z is thin if it moves no effect by more than this for each standard deviation. Dividing by larger
#: loadings costs a derivative at most one digit, which does not repay twice the nodes.
_THIN = 0.1


class Nodes(NamedTuple):
    """Values of z, as dimensions by nodes, and their weights. The effects are some loadings times z."""

    z: Floats
    weights: Floats

    @staticmethod
    def single(dimensions: int) -> "Nodes":
        """One node, at which z is 1 in each of so many `dimensions`."""
        return Nodes(np.ones((dimensions, 1)), np.ones(1))


class PeriodChances(NamedTuple):
    """The chances of the states in some rows, and the derivatives of those of the states but the base."""

    #: Rows by states, with the base first.
    chances: Floats
    #: By row, state, the state whose index has the coefficient, and regressor.
    d_coefficients: Floats
    #: By row, state and parameter of the effects.
    d_values: Floats


class ChancesByLoadings(NamedTuple):
    """`PeriodChances` before the chain rule, with derivatives by the effects' loadings in place of their parameters."""

    chances: Floats
    d_coefficients: Floats
    #: By row, state, slot, effect and dimension.
    d_loadings: Floats


class NodeCounts(NamedTuple):
    """At how many values of the effects the chances are computed, and at how many their derivatives."""

    for_chances: float
    for_derivatives: float


@dataclass(frozen=True)
class MarkovCells:
    """People's cells, in which a row has one for each state of its history, and the regressors of each."""

    in_kernel: native.StateCells
    #: Cells by regressors.
    regressors: Floats

    def chances(self, loadings: Floats, nodes: Nodes) -> Floats:
        """Each row's chances of the states, summed over the `nodes` with effects of these `loadings`."""
        return native.logit_period_chances(self.in_kernel, loadings, *nodes, None, thread_count(None)).chances

    def differentiated(self, loadings: Floats, nodes: Nodes) -> ChancesByLoadings:
        """The same, with derivatives by the coefficients and by the `loadings`."""
        sums = native.logit_period_chances(self.in_kernel, loadings, *nodes, self.regressors, thread_count(None))
        assert sums.d_coefficient is not None and sums.d_loading is not None
        return ChancesByLoadings(sums.chances, sums.d_coefficient, sums.d_loading)

    def over_normal_effects(self, loadings: Floats) -> ChancesByLoadings:
        """`differentiated`, for standard normal z. The chances are good to 1e-6, and derivatives to about 5e-4."""
        if not loadings.size:
            return self.differentiated(loadings, Nodes.single(0))
        sharpness = _FIRST_SHARPNESS
        for _ in range(_MOST_ROUNDS):
            fine = self.chances(loadings, _normal_nodes(loadings, _FINE_EXPONENT, sharpness))
            coarse_nodes = _normal_nodes(loadings, _COARSE_EXPONENT, sharpness)
            coarse = self.differentiated(loadings, _mirrored_where_thin(coarse_nodes, loadings))
            disagreement = np.abs(fine - coarse.chances).max()
            if disagreement <= _AGREEMENT:
                return coarse._replace(chances=fine)
            if np.isnan(disagreement):
                break  # no finer rule mends that
            sharpness *= _SHARPENING
        raise InputError(
            "The sum over paths does not settle: two rules for the integral over the effects give probabilities that "
            f"differ by {disagreement:.2g}. Pass draws= to simulate the paths."
        )


def normal_node_counts(loadings: Floats) -> NodeCounts:
    """About how many nodes `MarkovCells.over_normal_effects` takes for effects with these `loadings`."""
    if not loadings.size:
        return NodeCounts(0, 1)
    return NodeCounts(
        for_chances=native.estimate_logit_prior_nodes(loadings, _FINE_EXPONENT, _FIRST_SHARPNESS),
        for_derivatives=native.estimate_logit_prior_nodes(loadings, _COARSE_EXPONENT, _FIRST_SHARPNESS),
    )


def _normal_nodes(loadings: Floats, exponent: float, sharpness: float) -> Nodes:
    """A rule for standard normal z whose error is about exp(-`exponent`), for effects with these `loadings`.

    It allows for chances that vary `sharpness` times as fast with the effects as one row's do.
    """
    count = native.estimate_logit_prior_nodes(loadings, exponent, sharpness)
    if count > _MOST_NODES:
        raise InputError(
            f"The effects are too large to sum over paths exactly: that would take {count:.2g} values of them. "
            "Pass draws= to simulate the paths."
        )
    rule = native.logit_prior_nodes(loadings, exponent, sharpness)
    return Nodes(rule.z, rule.weights)


def _mirrored_where_thin(nodes: Nodes, loadings: Floats) -> Nodes:
    """The `nodes` with their mirror images in each dimension whose `loadings` are nearly 0.

    The derivative by such loadings is as small as they are, and is divided by them to give that by a correlation near 1
    or -1. Under a symmetric rule its error is small in the same proportion.
    """
    z, weights = nodes
    for dimension in np.flatnonzero(np.abs(loadings).max(axis=(0, 1)) < _THIN):
        images = z.copy()
        images[dimension] *= -1
        z = np.hstack([z, images])
        weights = np.tile(weights / 2, 2)
    return Nodes(z, weights)
