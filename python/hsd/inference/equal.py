"""Wald tests that an effect is the same in several groups, or at several values."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.inference.effect_estimates import Averages
from hsd.inference.groups import Key, index_of, joined_keys
from hsd.inference.hypotheses import wald

#: A contrast whose standard error is below this, in those of the effects, is only the error of numerical derivatives.
_ROUNDING = 1e-6
#: One whose standard error is below this is too weak to be tested, unless it is the strongest.
_WEAK = 0.1
#: In weighing the effects, no standard error counts as less than this share of the largest.
_LEAST_ERROR_SHARE = 1e-4


class _EqualityTest(NamedTuple):
    """A Wald test that some effects are equal. With 0 degrees of freedom, the model makes them equal."""

    statistic: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan
    #: Whether it leaves out a contrast that has next to no variance.
    is_partial: bool = False


def equal_effects(effects: Averages) -> pd.DataFrame:
    """A frame of Wald tests that each average marginal effect in `effects` is the same in all groups.

    The groups are those of the user's `over=`. If she also set regressors to some values with `at=`, there is a test at
    each set of values. If there are no groups, the effects are compared across those sets instead. Where just two are
    compared, the frame also has their difference and its standard error.
    """
    if effects.groups.names:
        values = effects.values
        root = effects.root
        keys = joined_keys(effects.grid.keys, effects.inner_keys)
        names = effects.grid.names + effects.inner_names
    else:
        values = effects.values[0]
        root = effects.root[0]
        keys = effects.inner_keys
        names = effects.inner_names
    n_compared = len(values)
    if n_compared < 2:
        raise InputError("There is nothing to compare. Give over= a column of two or more groups, or at= a list.")
    values = values.reshape(n_compared, len(keys))
    root = root.reshape(n_compared, len(keys), root.shape[-1])

    n_clusters = effects.subject.estimate.groups
    tests = [_test_equality(values[:, row], root[:, row], n_clusters) for row in range(len(keys))]
    frame = pd.DataFrame(tests, index_of(keys, names), list(_EqualityTest._fields))
    is_untestable = (frame["df"] == 0).to_numpy()
    is_partial = frame.pop("is_partial").to_numpy()

    if is_untestable.any():
        variables = _variables_of(effects, keys, is_untestable)
        warn(
            MethodWarning,
            f"The model cannot let the effect of {variables} differ, so there is no test. Add an interaction.",
        )
    if is_partial.any():
        variables = _variables_of(effects, keys, is_partial)
        warn(
            MethodWarning,
            f"The test for {variables} leaves out contrasts that have next to no variance, and so can miss a "
            "difference. For a full test, interact the variable with the groups.",
        )
    if n_compared == 2:
        difference = values[1] - values[0]
        error = np.linalg.norm(root[1] - root[0], axis=1)
        frame.insert(0, "difference", np.where(is_untestable, 0, difference))
        frame.insert(1, "std_error", np.where(is_untestable, np.nan, error))
    return frame


def _variables_of(effects: Averages, keys: Sequence[Key], is_chosen: Bools) -> str:
    """The names of the variables in the rows that `is_chosen` marks in a frame of tests, listed for a message.

    `keys` label the rows. Each ends in the variable's name, and then the outcome's level if the `effects` have levels.
    """
    chosen_keys = list(itertools.compress(keys, is_chosen))
    if effects.subject.has_several_outcomes:
        return listing(dict.fromkeys(f"{variable} on {outcome}" for *_, variable, outcome in chosen_keys))
    place = -1 if effects.subject.levels is None else -2
    variables = [key[place] for key in chosen_keys]
    return listing(dict.fromkeys(variables))


def _test_equality(values: Floats, root: Floats, n_clusters: int | None) -> _EqualityTest:
    """The Wald test that some estimated effects, `values`, with covariance root @ root.T, are all equal.

    `n_clusters` is the number of clusters, people or replications behind that covariance, or None if it is the model's
    own. The result is NaN if standard errors are lacking, and has 0 degrees of freedom if the model makes the effects
    equal.

    A contrast is a combination of differences between the effects. Those with next to no variance are left out, though
    never the one with the most, and the result then says `is_partial`. They arise when groups share all coefficients,
    so that their effects differ only because the model is nonlinear. The delta method fails for such contrasts, and a
    test that included them would reject far too often.
    """
    errors = np.linalg.norm(root, axis=1)
    if not (errors > 0).any() or not np.isfinite(errors).all():
        return _EqualityTest()

    weights = 1 / np.maximum(errors, _LEAST_ERROR_SHARE * errors.max())
    deviations = _weighted_deviations(values[:, None], weights)[:, 0]
    root_of_deviations = _weighted_deviations(root, weights)
    axes, contrast_errors, _ = np.linalg.svd(root_of_deviations, full_matrices=False)
    if contrast_errors[0] < _ROUNDING:
        return _EqualityTest(df=0)

    is_tested = contrast_errors >= min(_WEAK, contrast_errors[0])
    contrasts = axes[:, is_tested].T
    test = wald(contrasts @ deviations, contrasts @ root_of_deviations, groups=n_clusters)
    n_real_contrasts = int(np.sum(contrast_errors >= _ROUNDING))
    return _EqualityTest(test.statistic, test.df, test.pvalue, is_partial=len(contrasts) < n_real_contrasts)


def _weighted_deviations(columns: Floats, weights: Floats) -> Floats:
    """Each effect's distance from the weighted mean of all, in its standard errors, for each of the `columns`.

    `columns` has a row for each effect, and the `weights` w are 1 over their standard errors. The result is
    (I - w w' / w'w) diag(w) times the columns. That matrix is never made, since there can be very many groups.
    """
    weighted = weights[:, None] * columns
    means = weights @ weighted / (weights @ weights)
    return weighted - np.outer(weights, means)
