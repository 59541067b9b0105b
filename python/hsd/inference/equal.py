"""Wald tests that an effect is the same in several groups, or at several values."""

import itertools

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.inference.effects import Averages
from hsd.inference.groups import index_of
from hsd.inference.hypotheses import wald

# The least standard errors of a contrast, in those of the effects: beyond the numerical derivatives', and to be tested.
_ROUNDING, _WEAK = 1e-6, 0.1


def equal_effects(effects: Averages) -> pd.DataFrame:
    """Across the groups, at each point of the grid; or, if there are no groups, across the points."""
    values, root, (inner, names) = effects.values, effects.root, effects.inner
    if effects.groups.names:
        keys, names = [sum(key, ()) for key in itertools.product(effects.grid.keys, inner)], effects.grid.names + names
    else:
        values, root, keys = values[0], root[0], inner
    if len(values) < 2:
        raise InputError("There is nothing to compare. Give over= a column of two or more groups, or at= a list.")
    values, root = values.reshape(len(values), len(keys)), root.reshape(len(values), len(keys), root.shape[-1])
    tests = [_test(values[:, k], root[:, k], effects.subject.estimate.groups) for k in range(len(keys))]
    frame = pd.DataFrame(tests, index_of(keys, names), ["statistic", "df", "pvalue", "is_partial"])

    def which(chosen: Bools) -> str:
        place = -1 - (effects.subject.levels is not None)
        return listing(dict.fromkeys(key[place] for key in itertools.compress(keys, chosen)))

    if (alike := (frame["df"] == 0).to_numpy()).any():
        warn(
            MethodWarning,
            f"The model cannot let the effect of {which(alike)} differ, so there is no test. Add an interaction.",
        )
    if (partial := frame.pop("is_partial").to_numpy()).any():
        warn(
            MethodWarning,
            f"The test for {which(partial)} leaves out contrasts that have next to no variance, and so can miss a "
            "difference. For a full test, interact the variable with the groups.",
        )
    if len(values) == 2:
        frame.insert(0, "difference", np.where(alike, 0, values[1] - values[0]))
        frame.insert(1, "std_error", np.where(alike, np.nan, np.linalg.norm(root[1] - root[0], axis=1)))
    return frame


def _test(values: Floats, root: Floats, groups: int | None) -> tuple[float, float, float, bool]:
    """On the contrast with the greatest variance, and on the others that are not nearly determined by it.

    Gives the statistic, its degrees of freedom and p-value, and whether a contrast was left out.

    Without parameters of their own, effects differ only by the curvature of the prediction. Most contrasts then have
    next to no variance to first order, the delta method fails for them, and the full Wald test rejects far too often.
    """
    errors = np.linalg.norm(root, axis=1)
    if not (errors > 0).any() or not np.isfinite(errors).all():
        return np.nan, np.nan, np.nan, False
    weights = 1 / np.maximum(errors, 1e-4 * errors.max())
    contrasts = (np.eye(len(weights)) - np.outer(weights, weights) / (weights @ weights)) * weights
    axes, sizes, _ = np.linalg.svd(contrasts @ root, full_matrices=False)
    if sizes[0] < _ROUNDING:
        return np.nan, 0, np.nan, False
    contrasts = axes[:, sizes >= min(_WEAK, sizes[0])].T @ contrasts
    test = wald(contrasts @ values, contrasts @ root, groups=groups)
    return test.statistic, test.df, test.pvalue, len(contrasts) < int(np.sum(sizes >= _ROUNDING))
