"""Whether one model of two equations is another under restrictions, as a likelihood-ratio test requires."""

import numpy as np

from hsd._types import Floats
from hsd.dynamic.fitting.nesting import count_time_differently
from hsd.dynamic.joint.sample.equations import RHO_A
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.equations import INITIAL, MAIN
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate
from hsd.inference.nesting import Nesting, by_label, regressors_beyond, scalars_beyond


def joint_nesting(restricted: JointSample, small: Estimate, full: JointSample, large: Estimate) -> Nesting:
    """Check that the `restricted` model is a special case of the `full` one.

    Those two are the models' samples, and `small` and `large` are their estimates. The result's `beyond` names what the
    full model cannot reproduce, and is empty if the models nest.
    """
    beyond = []
    for own, other in zip(restricted.margins, full.margins, strict=True):
        beyond += _outcome_beyond(own, other)
    if restricted.equations.has_initial != full.equations.has_initial:
        beyond.append("another treatment of initial rows")
    if beyond:
        return Nesting(beyond=beyond)

    beyond += regressors_beyond(small, _regressors(restricted), large, _regressors(full))
    if count_time_differently(restricted.margins[0], full.margins[0]):
        beyond.append("periods of another length")
    beyond += scalars_beyond(small, large)
    # Where an effect vanishes, rho_a stands for a covariance that is simply 0. A covariance matrix on the edge of its
    # range gives the usual mixture of chi-squares (Stram and Lee 1994).
    return Nesting(beyond=beyond, harmless_if_idle=[RHO_A])


def _outcome_beyond(restricted: Sample, full: Sample) -> list[str]:
    """Words on how two margins differ in what they see of their outcome, in a list that is empty if they do not."""
    outcome = restricted.equations.outcome
    if type(outcome) is not type(full.equations.outcome):
        return [f"another kind of equation for {outcome.name}"]
    if len(restricted.sequences) != len(full.sequences):
        return [f"other rows of {outcome.name}"]
    limits = restricted.sequences.limits
    other_limits = full.sequences.limits
    if limits is None or other_limits is None or np.array_equal(np.sort(limits, 0), np.sort(other_limits, 0)):
        return []
    return [f"other limits of {outcome.name}"]


def _regressors(sample: JointSample) -> list[Floats]:
    """The regressors of each block of coefficients, not orthogonalised, as columns by the rows that they explain."""
    blocks = []
    for margin in sample.margins:
        columns = margin.layout.block(MAIN).r.T @ margin.q.main  # X = Q R, transposed
        # A panel's rows are sorted, but two cross-sections may have theirs in different orders.
        blocks.append(columns if sample.equations.is_panel else by_label(columns, margin.table.labels))
    if sample.equations.has_initial:
        blocks += [margin.layout.block(INITIAL).r.T @ margin.q.initial for margin in sample.margins]
    return blocks
