"""Whether one fit is another under restrictions, judged by what the models can express and not by their names.

Throughout, `small` is the estimate of the restricted model and `large` that of the full one. An equation's regressors
are an array of shape (columns, rows of the data).
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._types import Floats
from hsd.inference.estimate import Estimate

#: A unit vector is outside a span if it is further off than this: far more than single precision leaves of one inside.
_OUTSIDE = 1e-3
#: The indices of two fits' held coefficients differ if more than this share of their sizes cannot be made up.
_OTHER_INDEX_SHARE = 1e-6


@dataclass(frozen=True)
class Nesting:
    """How a restricted fit lies within a full one."""

    #: The values that it gives to scalars of the full fit that it lacks, where they are not those of their absence.
    #: None stands for a scalar that it estimates under another name.
    nulls: Mapping[str, float | None] = field(default_factory=dict)
    #: What it has that the full fit cannot express.
    beyond: Sequence[str] = ()
    #: Other reasons why the likelihood ratio is not chi-square.
    doubts: Sequence[str] = ()
    #: Scalars of the full fit that do no harm to the test if the null hypothesis leaves them without effect.
    harmless_if_idle: Sequence[str] = ()


class _FittedEquation(NamedTuple):
    """One equation of a fit, split into the regressors whose coefficients are free and the part that is held."""

    free_names: list[str]
    free_columns: Floats
    #: In each row, the held coefficients times their regressors.
    held_index: Floats


def scalars_beyond(small: Estimate, large: Estimate, absorbed: Sequence[str] = ()) -> list[str]:
    """The names of the non-coefficient parameters in which the restricted fit `small` is no special case of `large`.

    Those are parameters, such as a correlation, that `large` lacks or fixes, while `small` estimates them or has
    another value. Names in `absorbed` do not count, because the full model expresses them in another way.
    """
    held_in_small = small.held
    held_in_large = large.held
    # A model that lacks a parameter has, in effect, its `absent` value, such as 0 for a correlation.
    value_if_absent = {scalar.name: scalar.absent for scalar in (*small.scalars, *large.scalars)}
    lacked_by_small = {name: absent for name, absent in value_if_absent.items() if name not in small.names}
    known_in_small = lacked_by_small | held_in_small
    without_effect = {scalar.name for scalar in (*small.scalars, *large.scalars) if scalar.is_idle(known_in_small)}

    beyond = []
    for name, absent in value_if_absent.items():
        is_free_in_large = name in large.names and name not in held_in_large
        if is_free_in_large or name in without_effect or name in absorbed:
            continue
        value_in_small = held_in_small.get(name) if name in small.names else absent
        value_in_large = held_in_large.get(name, absent)
        if value_in_small is None or value_in_small != value_in_large:
            beyond.append(name)
    return beyond


def regressors_beyond(
    small: Estimate, small_regressors: Sequence[Floats], large: Estimate, large_regressors: Sequence[Floats]
) -> list[str]:
    """What the regression equations of the restricted fit `small` can express and those of the fit `large` cannot.

    Each item is for a message: a regressor's name, or words on the coefficients that the user fixed. The list is empty
    if the equations are nested. Each fit comes with an array of regressors for each equation, columns by rows.
    """
    small_equations = _fitted_equations(small, small_regressors)
    large_equations = _fitted_equations(large, large_regressors)
    beyond = []
    for restricted, full in zip(small_equations, large_equations, strict=True):
        beyond += outside_span(restricted.free_names, restricted.free_columns, full.free_columns)
        # An ordered model's cut points after the first have columns of zeros, so they are compared by name.
        for name, column in zip(restricted.free_names, restricted.free_columns, strict=True):
            if name in large.fixed and not column.any():
                beyond.append(name)
        if _holds_other_index(restricted, full):
            beyond.append(f"other values held than {listing(large.fixed) or 'none'}")
    return beyond


def _fitted_equations(estimate: Estimate, regressors: Sequence[Floats]) -> list[_FittedEquation]:
    """Split each equation into the regressors with estimated coefficients, and the sum x'b over those the user fixed.

    `regressors` has an array for each equation, columns by rows, in the order of the estimate's coefficients.
    """
    equations = []
    first = 0
    for columns in regressors:
        places = slice(first, first + len(columns))
        names = estimate.names[places]
        is_free = np.array([name not in estimate.fixed for name in names], dtype=bool)
        free_names = list(itertools.compress(names, is_free))
        held_values = estimate.values[places][~is_free]
        held_index = held_values @ columns[~is_free]
        equations.append(_FittedEquation(free_names, columns[is_free], held_index))
        first = places.stop
    return equations


def _holds_other_index(restricted: _FittedEquation, full: _FittedEquation) -> bool:
    """Whether the coefficients that the user fixed keep the `restricted` equation from being a case of the `full` one.

    Each `held_index` is x'b over the fixed coefficients, by row. The two may differ only by a combination of the full
    equation's other regressors. Equations with unequal numbers of rows give False, and are reported elsewhere.
    """
    if len(restricted.held_index) != len(full.held_index):
        return False
    if not restricted.held_index.any() and not full.held_index.any():
        return False
    difference = restricted.held_index - full.held_index
    unexplained = _residuals(difference, full.free_columns)
    size = np.linalg.norm(restricted.held_index) + np.linalg.norm(full.held_index)
    return bool(np.linalg.norm(unexplained) > _OTHER_INDEX_SHARE * size)


def outside_span(names: Sequence[str], regressors: Floats, span: Floats) -> list[str]:
    """Check that all `regressors` are linear combinations of those in `span`, and name the first that is not.

    The result is a list of that one name, or is empty if all are. `names` are those of the `regressors`, and both
    arrays have shape (variables, observations). If their numbers of observations differ, the list is ["other rows"].
    """
    if regressors.shape[1] != span.shape[1]:
        return ["other rows"]
    nonzero = np.flatnonzero(regressors.any(axis=1))
    # Orthogonalised, a high power of the calendar year is as far from the lower ones as any column.
    axes = np.linalg.qr(regressors[nonzero].T).Q
    distances = np.linalg.norm(_residuals(axes, span), axis=0)
    outside = nonzero[distances > _OUTSIDE]
    return [names[outside[0]]] if len(outside) else []


def _residuals(vectors: Floats, regressors: Floats) -> Floats:
    """The residuals of a vector, or of each column of a matrix, on regressors of shape (columns, rows)."""
    nonzero_regressors = regressors[regressors.any(axis=1)]
    basis = np.linalg.qr(nonzero_regressors.T).Q
    return vectors - basis @ (basis.T @ vectors)


def by_label(columns: Floats, labels: pd.Index) -> Floats:
    """Regressors of shape (columns, rows), with the rows sorted by `labels`, their index in the user's frame.

    Two fits can then be compared however their frames were sorted. Labels that repeat, or that cannot be compared,
    leave the order as it is.
    """
    if not labels.is_unique:
        return columns
    try:
        return columns[:, labels.argsort()]
    except TypeError:  # labels of mixed types have no order
        return columns
