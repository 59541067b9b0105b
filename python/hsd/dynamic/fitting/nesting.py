"""Whether one dynamic model is another under restrictions, as a likelihood-ratio test requires.

Throughout, `restricted` and `full` are the samples of the two models, and `small` and `large` are their estimates.
"""

import numpy as np

from hsd._types import Floats
from hsd.dynamic.errors.correlated import OneFactor, Unrestricted
from hsd.dynamic.errors.mass_points import Discrete
from hsd.dynamic.history.terms import REFERENCE_DECAY, Experience
from hsd.dynamic.sample.equations import DECAY, MAIN
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate
from hsd.inference.nesting import Nesting, regressors_beyond, scalars_beyond

KNOWN_STAGE = "A likelihood ratio takes the first stage as known. wald_test() allows for its estimation."
_MORE_MASS_POINTS = (
    "A test of the number of mass points is not chi-square: the further points have no location under the null "
    "hypothesis. Compare bic, or simulate the statistic from the restricted fit."
)
_IDLE_LOADING = "One loading alone has no effect under the null hypothesis, so the p-value is only a guide."
_IDLE_DECAY = "decay has no effect under the null hypothesis, so the p-value is only a guide."


def nesting(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> Nesting:
    """Check that the `restricted` dynamic model is a special case of the `full` one, as a likelihood-ratio test needs.

    Those two are the models' samples, and `small` and `large` are their estimates. The result has three parts:

    - `beyond` names what the full model cannot reproduce. It is empty if the models nest.
    - `doubts` has any other reasons why the statistic is not chi-square.
    - `nulls` has any value that the null hypothesis gives to the decay, the rate at which past outcomes are
      discounted in experience(y).
    """
    of_regressors = _nesting_of_regressors(restricted, small, full, large)
    beyond = list(of_regressors.beyond)
    if count_time_differently(restricted, full):
        beyond.append("periods of another length")
    beyond += _held_on_another_scale(restricted, small, full, large)

    absorbed = _absorbed_by_full_errors(restricted, full, large)
    if DECAY in small.fixed or not restricted.equations.has_decay:
        absorbed.append(DECAY)  # the comparison of the regressors has covered it
    beyond += scalars_beyond(small, large, absorbed)

    doubts = [*doubts_on_distribution(restricted, full), *of_regressors.doubts]
    return Nesting(of_regressors.nulls, beyond, doubts)


def doubts_on_distribution(restricted: Sample, full: Sample) -> list[str]:
    """Messages on why the likelihood ratio of a `restricted` and a `full` model is not chi-square, even if they nest.

    There are three causes. The full model's person effect has more mass points. Either model has a regressor that was
    estimated in a first stage. Or the full model has one-factor errors, and the restricted one independent errors.
    """
    restricted_errors = restricted.equations.errors.structure
    full_errors = full.equations.errors.structure
    doubts = []
    if _count_mass_points(full) > _count_mass_points(restricted):
        doubts.append(_MORE_MASS_POINTS)
    if restricted.stages or full.stages:
        doubts.append(KNOWN_STAGE)
    if isinstance(full_errors, OneFactor) and not restricted_errors.scalars:
        doubts.append(_IDLE_LOADING)
    return doubts


def _count_mass_points(sample: Sample) -> int:
    """The number of mass points of a model's person effect. Errors of any other kind count as having one."""
    return getattr(sample.equations.errors.structure, "k", 1)


# The regressors


def _nesting_of_regressors(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> Nesting:
    """Check that the full model's regressors span the restricted model's. The result's `beyond` lists what they do not.

    `small` is the estimate on the `restricted` model's sample, and `large` that on the `full` model's. The regressor
    experience(y) depends on a decay, which discounts past outcomes. If only the full model estimates that decay, the
    result's `nulls` has the value that it takes under the null hypothesis.
    """
    has_other_rows = len(restricted.sequences) != len(full.sequences)
    has_other_past = restricted.equations.method.before != full.equations.method.before
    if has_other_rows or has_other_past:
        return Nesting(beyond=_beyond_on_cells(restricted, small, full, large))

    if restricted.equations.has_decay:
        decay = float(small.values[small.names.index(DECAY)])
    elif full.equations.has_decay:
        return _nesting_in_estimated_decay(restricted, small, full, large)
    else:
        decay = REFERENCE_DECAY
    return Nesting(beyond=_beyond_at_decay(restricted, small, full, large, decay))


def _nesting_in_estimated_decay(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> Nesting:
    """Find the decay at which a `full` model, which estimates it, has all the regressors of a `restricted` one.

    Experience is a sum of past outcomes, discounted by the decay. At 0 it is lag(y), and at 1 the plain sum. Those two
    values are tried, with any that the restricted formula gives and an arbitrary `REFERENCE_DECAY`. `small` and `large`
    are the estimates of the restricted and the full model.

    If one value matches, it is the result's null hypothesis (`nulls`). If none does, `beyond` lists what the full model
    lacks at a decay of 1. If all do and the decay is not fixed, `doubts` says that the null hypothesis leaves it
    without effect.
    """
    in_formula = [term.decay for term in restricted.paths.terms if isinstance(term, Experience)]
    beyond_by_decay = {}
    for decay in dict.fromkeys([*in_formula, 1.0, 0.0, REFERENCE_DECAY]):
        beyond_by_decay[float(decay)] = _beyond_at_decay(restricted, small, full, large, decay)
    matching = [decay for decay, beyond in beyond_by_decay.items() if not beyond]

    if not matching:
        return Nesting(beyond=beyond_by_decay[1.0])
    if len(matching) == 1:
        return Nesting(nulls={DECAY: matching[0]})
    if len(matching) == len(beyond_by_decay) and DECAY not in large.fixed:
        return Nesting(nulls={DECAY: REFERENCE_DECAY}, doubts=[_IDLE_DECAY])
    return Nesting()


def _beyond_at_decay(restricted: Sample, small: Estimate, full: Sample, large: Estimate, decay: float) -> list[str]:
    """What the full model's regressors cannot reproduce of the restricted model's, as names or phrases for a message.

    `small` is the estimate on the `restricted` model's sample, and `large` that on the `full` model's. Where a model
    estimates the discount on past outcomes in experience(y), that regressor is computed with this `decay`. If the full
    fit holds its decay fixed, it uses that value instead.
    """
    restricted_columns = _columns(restricted, decay)
    full_columns = _columns(full, large.held.get(DECAY, decay))
    return regressors_beyond(small, [restricted_columns], large, [full_columns])


def _beyond_on_cells(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> list[str]:
    """Check that two models' regressors nest, where their likelihoods do not have the same rows.

    The result has names or phrases for what the full model cannot reproduce, and is empty if they nest. `small` is the
    estimate on the `restricted` model's sample, and `large` that on the `full` model's.

    A likelihood that sums over unobserved outcomes has a row, or *cell*, for each history that a person may have had in
    each period. So a model with more lags has more rows. The restricted model's regressors are therefore evaluated in
    the full model's rows, and compared there. If the models treat unobserved outcomes in ways that rule this out, the
    result says so.
    """
    restricted_equations = restricted.equations
    full_equations = full.equations
    has_same_method = restricted_equations.method.option == full_equations.method.option
    sums_alike = not restricted.paths.terms or (has_same_method and restricted_equations.integrates)
    full_sums_one_equation = full_equations.integrates and full_equations.initial is None
    if not (sums_alike and full_sums_one_equation):
        return ["another treatment of unseen outcomes"]

    main = restricted_equations.main
    lacking = [name for name in main.formula.variables if name not in full.table]
    if lacking:
        return lacking
    restricted_columns = main.columns(full.table)
    full_columns = _columns(full, REFERENCE_DECAY)
    return regressors_beyond(small, [restricted_columns], large, [full_columns])


def _columns(sample: Sample, decay: float) -> Floats:
    """All equations' regressors, not orthogonalised, with shape (regressors, rows). Each is 0 outside its equation.

    If the model estimates the discount on past outcomes in experience(y), that regressor is computed with this `decay`.
    """
    columns = sample.layout.r.T @ sample.q.whole()  # X = Q R, transposed
    if sample.equations.has_decay:
        paths = sample.paths.with_decay(decay)
        table = paths.table.take(sample.kept & ~paths.is_initial)
        main_part = sample.layout.coefficients_of(MAIN)
        is_main = ~sample.sequences.is_initial
        columns[main_part, is_main] = sample.equations.main.columns(table)
    return columns


# Time, scale and the errors


def count_time_differently(restricted: Sample, full: Sample) -> bool:
    """Whether the samples of two models differ in the length of a period, where that matters.

    It matters if the `restricted` model has outcome history, or if both models' errors depend on distance in time.
    """
    if restricted.paths.terms and restricted.equations.clock.step != full.equations.clock.step:
        return True
    both_use_distance = all(sample.equations.errors.structure.by_distance for sample in (restricted, full))
    if not both_use_distance:
        return False
    return not np.array_equal(_distances(restricted), _distances(full))


def _distances(sample: Sample) -> np.ndarray:
    """The number of periods from each seen outcome back to the person's previous one, for all but her first."""
    panel = sample.paths.panel.take(sample.seen)
    return panel.gap[~panel.is_first]


def _held_on_another_scale(restricted: Sample, small: Estimate, full: Sample, large: Estimate) -> list[str]:
    """Words for a message on each coefficient that the full fit fixes at a nonzero value, if the models' scales differ.

    `small` is the estimate on the `restricted` model's sample, and `large` that on the `full` model's. Some models set
    the variance of the transitory error to 1, and others that of the whole error. If the two differ in this, and the
    restricted model has a random effect, a fixed value means something else in each, so they do not nest.
    """
    restricted_scale = restricted.equations.errors.structure.scale
    full_scale = full.equations.errors.structure.scale
    if restricted_scale == full_scale or "sigma_a" not in restricted.layout.scalar_names:
        return []
    coefficients = large.names[full.layout.all_coefficients]
    complaints = []
    for name in coefficients:
        if name in large.fixed and large.held[name] != 0:
            complaints.append(f"{name} held on another scale")
    return complaints


def _absorbed_by_full_errors(restricted: Sample, full: Sample, large: Estimate) -> list[str]:
    """The names of the `restricted` model's error parameters that the `full` model can mimic without having them.

    They do not stop the models from nesting. For example, a one-factor model has no sigma_a, but with equal loadings it
    is the random-effects model. Only one-factor errors and unrestricted correlations can mimic others, and only if
    `large`, the full model's estimate, holds none of its error parameters fixed. Neither can mimic mass points.
    """
    restricted_errors = restricted.equations.errors.structure
    full_errors = full.equations.errors.structure
    if isinstance(restricted_errors, Discrete) or type(restricted_errors) is type(full_errors):
        return []
    if any(scalar.name in large.fixed for scalar in full_errors.scalars):
        return []

    names = [scalar.name for scalar in restricted_errors.scalars]
    if isinstance(full_errors, Unrestricted):
        return names
    if not isinstance(full_errors, OneFactor):
        return []
    # One factor gives equal correlations, and over three periods also those of a Markov chain.
    n_periods = len(np.unique(restricted.sequences.wave))
    if n_periods <= 3:
        return [name for name in names if name != "ma"]
    return [name for name in names if name in ("sigma_a", "theta")]
