"""Refusing, before any search, a model whose parameters the sample cannot determine."""

from collections.abc import Mapping

import numpy as np

from hsd._errors import InputError
from hsd.dynamic.sample.sample import Sample

#: A sample counts as a cross-section if no more than this share of its rows are of people who have several.
_MOST_IN_CROSS_SECTION = 0.5


def require_identified(sample: Sample, fixed: Mapping[str, float]) -> None:
    """Raise an `InputError` if the likelihood has no single maximum while the parameters in `fixed` are held."""
    _require_identified_variances(sample, fixed)
    if not _holds_scale(sample, fixed):
        _require_changing_outcome(sample, fixed)
        _require_outcome_unlike_its_lag(sample, fixed)


def _holds_scale(sample: Sample, fixed: Mapping[str, float]) -> bool:
    """Whether `fixed` holds a Tobit's sigma, or a coefficient away from 0, so that errors cannot vanish beside it."""
    coefficients = sample.layout.names[sample.layout.all_coefficients]
    sigmas = [scalar.name for scalar in sample.equations.outcome.scalars]
    return any(fixed.get(name, 0) != 0 for name in (*coefficients, *sigmas))


def _require_changing_outcome(sample: Sample, fixed: Mapping[str, float]) -> None:
    """Refuse an outcome that never changes within a person, if the errors can explain that by never changing either.

    The likelihood then rises all the way to a correlation of 1, where integration is at its slowest. That is not so if
    `fixed` holds the parameters of the correlation.
    """
    errors = sample.equations.errors
    if not errors.structure.can_stay_constant(fixed):
        return

    panel = sample.paths.panel.take(sample.seen)
    if panel.anybody_changes(sample.paths.outcome[sample.seen]):
        return

    # With two levels and normal errors, the probability of a person's unchanging outcomes rises with their correlation
    # (Slepian's inequality), so one person with two rows is enough. Otherwise a cross-section with a few such people
    # can have a maximum, since it ties down the coefficients of regressors that do change within them.
    share_in_repeats = np.mean(panel.spread(panel.lengths > 1))
    any_repeat_suffices = len(sample.paths.kind.levels) == 2 and errors.structure.is_normal
    least_share = 0.0 if any_repeat_suffices else _MOST_IN_CROSS_SECTION
    if share_in_repeats > least_share:
        raise InputError(
            f"{sample.paths.kind.name} never changes within a person ({panel.entity}) in the rows that the model "
            "explains. The likelihood then rises as the errors' correlation goes to 1, and has no maximum. Was one "
            "value merged on to all of a person's rows? If that is meant, keep one row for each, or use errors='iid' "
            "with cov_type='cluster'."
        )


def _require_outcome_unlike_its_lag(sample: Sample, fixed: Mapping[str, float]) -> None:
    """Refuse a censored outcome that always equals a term of its history, such as lag(y), so that sigma tends to 0.

    A term whose coefficient is `fixed` does not count. For a discrete outcome the same is perfect prediction, which
    the pooled fit finds.
    """
    paths = sample.paths
    if not sample.equations.errors.has_units:
        return
    is_main = sample.seen & ~paths.is_initial
    for term in paths.terms:
        is_estimated = term.name in sample.layout.names and term.name not in fixed
        if is_estimated and np.array_equal(paths.table[term.name][is_main], paths.outcome[is_main]):
            raise InputError(
                f"{paths.kind.name} always equals {term.name}, as it does if it never changes within a person "
                f"({paths.panel.entity}). So {term.name} predicts it exactly, and the likelihood has no maximum. Was "
                "one value merged on to all of a person's rows? If that is meant, keep one row for each, and leave "
                "the lag out."
            )


def _require_identified_variances(sample: Sample, fixed: Mapping[str, float]) -> None:
    """Refuse to estimate a variance for each time from an outcome of two levels, if no regressor varies within a time.

    `fixed` has the parameters that the user holds. If it has all those variances, nothing is refused.
    """
    deviations = sample.equations.errors.deviations
    has_two_levels = len(sample.paths.kind.levels) == 2
    if not has_two_levels or all(scalar.name in fixed for scalar in deviations):
        return

    main_rows = np.flatnonzero(~sample.sequences.is_initial)
    waves = sample.sequences.wave[main_rows]
    _, first_of_wave, wave = np.unique(waves, return_index=True, return_inverse=True)
    first_at_same_time = main_rows[first_of_wave[wave]]
    for column in sample.q.main:
        if not np.array_equal(column[main_rows], column[first_at_same_time]):
            return
    raise InputError(
        "variances='free' is not identified: no regressor varies between people at one time, so a change in "
        "the variance cannot be told from a change in the mean. Add such a regressor, or use variances='equal'."
    )
