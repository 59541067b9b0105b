"""Refusing, before any search, a model whose parameters the sample cannot determine."""

from collections.abc import Mapping

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd.dynamic.sample.sample import Sample

#: A sample counts as a cross-section if no more than this share of its rows are of people who have several.
_MOST_IN_CROSS_SECTION = 0.5


def require_identified(sample: Sample, fixed: Mapping[str, float]) -> None:
    """Raise an `InputError` if the likelihood has no single maximum while the parameters in `fixed` are held."""
    _require_identified_variances(sample, fixed)
    if not _holds_scale(sample, fixed):
        _require_changing_outcome(sample, fixed)
        if sample.equations.errors.has_units:  # otherwise it is perfect prediction, which the pooled fit finds
            _require_outcome_unlike_its_lag(sample, fixed, "the likelihood has no maximum")


def require_residual_variation(sample: Sample, person_intercepts: bool) -> None:
    """Raise an `InputError` if least squares would fit the outcome exactly because it never changes within a person."""
    if person_intercepts and not _anybody_changes(sample):
        consequence = "The person intercepts then fit it exactly, and leave nothing for the regressors to explain."
        raise _unchanging_outcome_error(sample, consequence, "person_intercepts=False")
    _require_outcome_unlike_its_lag(sample, {}, "every standard error would be 0")


def require_two_main_rows(sample: Sample, remedy: str = "use errors='iid'") -> None:
    """Refuse a sample in which nobody has two main rows, as person effects need. The message offers the `remedy`."""
    rows = sample.sequences
    main_row_counts = rows.totals((~rows.is_initial).astype(np.int64))
    if main_row_counts.max() < 2:
        raise InputError(
            f"No person ({sample.equations.entity}) has two rows that the main equation explains, so person effects "
            f"cannot be told from the other errors. Check entity=, or {remedy}."
        )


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
    if not errors.structure.can_stay_constant(fixed) or _anybody_changes(sample):
        return

    # With two levels and normal errors, the probability of a person's unchanging outcomes rises with their correlation
    # (Slepian's inequality), so one person with two rows is enough. Otherwise a cross-section with a few such people
    # can have a maximum, since it ties down the coefficients of regressors that do change within them.
    panel = sample.paths.panel.take(sample.seen)
    share_in_repeats = np.mean(panel.spread(panel.lengths > 1))
    any_repeat_suffices = len(sample.paths.kind.levels) == 2 and errors.structure.is_normal
    least_share = 0.0 if any_repeat_suffices else _MOST_IN_CROSS_SECTION
    if share_in_repeats > least_share:
        consequence = "The likelihood then rises as the errors' correlation goes to 1, and has no maximum."
        raise _unchanging_outcome_error(sample, consequence, "errors='iid'")


def _anybody_changes(sample: Sample) -> bool:
    """Whether some person has two different outcomes in the rows that the model explains."""
    panel = sample.paths.panel.take(sample.seen)
    return panel.anybody_changes(sample.paths.outcome[sample.seen])


def _unchanging_outcome_error(sample: Sample, consequence: str, pooling_option: str) -> InputError:
    """The error for an outcome that never changes within a person, with the `consequence` that this has for the model.

    `pooling_option` is the argument, such as errors='iid', with which the model pools all rows instead.
    """
    paths = sample.paths
    entity = paths.panel.entity
    remedy = f"use {pooling_option} and fit(cluster={entity!r})"
    if paths.terms:
        remedy = f"leave out {listing(paths.term_names)} and any initial=, and {remedy}"
    return InputError(
        f"{paths.kind.name} never changes within a person ({entity}) in the rows that the model explains. "
        f"{consequence} Was one value merged on to all of a person's rows? If that is meant, {remedy}."
    )


def _require_outcome_unlike_its_lag(sample: Sample, fixed: Mapping[str, float], consequence: str) -> None:
    """Refuse an outcome that always equals a term of its history, such as lag(y), so that no error is left.

    A term whose coefficient is `fixed` does not count. `consequence` says what that does to the fit, for the message.
    """
    paths = sample.paths
    is_main = sample.seen & ~paths.is_initial
    for term in paths.terms:
        is_estimated = term.name in sample.layout.names and term.name not in fixed
        if is_estimated and np.array_equal(paths.table[term.name][is_main], paths.outcome[is_main]):
            raise InputError(
                f"{paths.kind.name} always equals {term.name}, as it does if it never changes within a person "
                f"({paths.panel.entity}). So {term.name} predicts it exactly, and {consequence}. Was one value merged "
                "on to all of a person's rows? If that is meant, keep one row for each, and leave the lag out."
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
