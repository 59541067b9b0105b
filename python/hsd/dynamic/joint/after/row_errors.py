"""All that turns a row's two indices into its outcomes, and the derivatives of that by the model's parameters.

A row's latent values are index + loadings z + sds u. The person's two z are independent and standard normal, and the
row's two u have the correlation rho.
"""

import math
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.dynamic.outcomes.ordered import FAR_CUT
from hsd.inference.delta import nudges
from hsd.inference.estimate import Estimate


class RowErrors(NamedTuple):
    """The errors and cut points of main rows, or of initial rows. Derivatives have a last axis of parameters."""

    #: Equations by the two z.
    loadings: Floats
    #: By equation.
    sds: Floats
    rho: Floats
    #: The standard deviation of each equation's whole error, loadings z + sds u, and the correlation of the two.
    whole_sds: Floats
    whole_correlation: Floats
    #: For each equation, the latent values that divide each level of its outcome from the next.
    boundaries: tuple[Floats, Floats]


def row_errors(equations: JointEquations, params: Floats) -> list[RowErrors]:
    """The errors at `params` of main rows, and then those of initial rows if they have equations."""
    rho_a, *rhos = equations.correlations(params)
    mixing = np.array([[1, 0], [rho_a, math.sqrt(1 - rho_a**2)]])
    parts = [equations.error_parts(number, params) for number in range(2)]

    by_slot = []
    for slot in range(2 if equations.has_initial else 1):
        effects = np.array([part.effect[slot] for part in parts])
        sds = np.array([part.other[slot] for part in parts])
        whole_sds = np.hypot(effects, sds)
        whole_covariance = rho_a * effects.prod() + rhos[slot] * sds.prod()
        errors = RowErrors(
            loadings=effects[:, None] * mixing,
            sds=sds,
            rho=np.array(rhos[slot]),
            whole_sds=whole_sds,
            whole_correlation=np.array(whole_covariance / whole_sds.prod()),
            boundaries=(_boundaries(equations, 0, slot, params), _boundaries(equations, 1, slot, params)),
        )
        by_slot.append(errors)
    return by_slot


def _boundaries(equations: JointEquations, number: int, slot: int, params: Floats) -> Floats:
    """The boundaries between the levels of the outcome `number`, in main rows (`slot` 0) or in initial ones (1)."""
    margin = equations.margins[number]
    own_parameters = margin.errors.of_outcome(margin.error_values(equations.of_margin(number, params)))
    (boundaries,) = margin.outcome.boundaries(own_parameters, np.array([slot]))
    return boundaries.clip(-FAR_CUT, FAR_CUT)  # infinite ones, as of a level that no initial row has, have no slopes


def row_error_slopes(equations: JointEquations, estimate: Estimate) -> list[RowErrors]:
    """The derivatives of what `row_errors` gives, by all parameters, at the `estimate`. They are 0 for held ones.

    These are a few numbers that no row enters, so differences serve.
    """
    count = len(estimate.values)
    slopes = []
    for errors in row_errors(equations, estimate.values):
        *of_errors, first, second = (np.zeros((*array.shape, count)) for array in _arrays(errors))
        slopes.append(RowErrors._make([*of_errors, (first, second)]))

    cuts = []
    for places, margin in zip(equations.places, equations.margins, strict=True):
        cuts += places[margin.errors.cuts].tolist()
    scalars = [estimate.names.index(scalar.name) for scalar in equations.layout.scalars]
    for nudge in nudges(estimate, [*cuts, *scalars], locations=cuts):
        lower = row_errors(equations, nudge.low)
        higher = row_errors(equations, nudge.high)
        for of_slot, low, high in zip(slopes, lower, higher, strict=True):
            for slope, below, above in zip(_arrays(of_slot), _arrays(low), _arrays(high), strict=True):
                slope[..., nudge.place] = (above - below) / nudge.width
    return slopes


def _arrays(errors: RowErrors) -> tuple[Floats, ...]:
    """All the arrays in some `errors`, in the order of their fields."""
    return *errors[:-1], *errors.boundaries
