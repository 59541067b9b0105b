"""Whether one logit is another under restrictions, as a likelihood-ratio test requires. Their bases may differ.

Throughout, `restricted` and `full` are the samples of the two models, and `small` and `large` are their estimates.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsd._types import Floats
from hsd.dynamic.fitting.nesting import count_time_differently, doubts_on_distribution
from hsd.dynamic.fitting.states.identified import user_holds_effects
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate
from hsd.inference.nesting import Nesting, regressors_beyond, scalars_beyond

_UNKNOWN_EDGES = (
    "The fits differ in their base or in the order of their states, so hsd cannot tell whether the values held lie on "
    "the edge of the full model's range. If they do, the p-value is too high. Give both the same base= and categories."
)


def logit_nesting(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> Nesting:
    """Check that the `restricted` logit is a special case of the `full` one.

    Those two are the models' samples, and `small` and `large` are their estimates. The result's `beyond` names what the
    full model cannot reproduce, and is empty if the models nest.
    """
    if set(restricted.paths.kind.levels) != set(full.paths.kind.levels):
        return Nesting(beyond=["other states"])
    beyond = _regressors_beyond(restricted, small, full, large)
    if count_time_differently(restricted, full):
        beyond.append("periods of another length")

    of_effects = _nesting_of_effects(restricted, small, full, large)
    return replace(
        of_effects,
        beyond=[*beyond, *of_effects.beyond],
        doubts=[*doubts_on_distribution(restricted, full), *of_effects.doubts],
        # Where an effect vanishes, its correlations stand for covariances that are simply 0. A covariance matrix on the
        # edge of its range gives the usual mixture of chi-squares (Stram and Lee 1994).
        harmless_if_idle=full.equations.state_effects.correlation_names,
    )


# The regressors


def _regressors_beyond(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> list[str]:
    """What the full logit's coefficients cannot reproduce of the restricted one's, as names or phrases for a message.

    A coefficient counts by what it adds to each row's log odds of each state against the full model's base.
    """
    if len(restricted.sequences) != len(full.sequences):
        return ["other rows"]
    # Both models' regressors in an orthonormal basis of their joint span, whose few axes stand in for the rows.
    both = np.vstack([restricted.q.whole(), full.q.whole()])
    coordinates = np.transpose(np.linalg.qr(both.T, mode="r"))
    of_restricted, of_full = np.split(coordinates, [len(restricted.q)])

    states = full.paths.kind.levels
    restricted_columns = _log_odds_by_coefficient(restricted, of_restricted, states)
    full_columns = _log_odds_by_coefficient(full, of_full, states)
    return regressors_beyond(small, [restricted_columns], large, [full_columns])


def _log_odds_by_coefficient(sample: Sample, q: Floats, states: Sequence[Any]) -> Floats:
    """What a unit of each coefficient of a logit adds to the log odds of the later `states` against the first of them.

    `q` has the `sample`'s orthogonalised regressors, by rows. The result is coefficients by states and rows together.
    """
    base, *others = states
    contrasts = []
    for own_state in sample.paths.kind.levels[1:]:
        contrasts.append([int(own_state == state) - int(own_state == base) for state in others])
    main_and_initial = np.split(q, [len(sample.q.main)])
    orthogonalised = np.vstack([np.kron(contrasts, part) for part in main_and_initial])
    return sample.layout.r.T @ orthogonalised  # X = Q R, transposed


# The effects


def _nesting_of_effects(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> Nesting:
    """Check that the distribution of the restricted logit's effects is one that the full logit's can have.

    Effects against one base are differences of those against another. So a family of distributions is the same under
    any base, unless each state's effect has a theta, or some parameter is held. With two states only the sign turns.
    """
    restricted_effects = restricted.equations.state_effects
    full_effects = full.equations.state_effects
    has_same_base = restricted.paths.kind.levels[0] == full.paths.kind.levels[0]
    is_within_family = type(restricted_effects) is type(full_effects) and len(small.scalars) <= len(large.scalars)
    if not is_within_family or not full_effects.has_effect or full_effects.index_count == 1:
        return Nesting(beyond=scalars_beyond(small, large))
    names_pairs_alike = set(small.names) >= set(full_effects.correlation_names)
    if has_same_base and names_pairs_alike:
        return Nesting(beyond=scalars_beyond(small, large))

    nulls = dict.fromkeys(scalar.name for scalar in large.scalars)
    if user_holds_effects(full, large.fixed) or (restricted_effects.has_theta and not has_same_base):
        return Nesting(nulls, beyond=["effects against another base, or in another order"])
    return Nesting(nulls, doubts=[_UNKNOWN_EDGES] if user_holds_effects(restricted, small.fixed) else [])
