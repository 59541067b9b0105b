"""Whether one fit is another under restrictions, judged by what the models can express and not by their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._types import Floats
from hsd.inference.estimate import Estimate

_OUTSIDE = 1e-3  # of a unit vector: far more than single precision leaves of a column that is in the span


@dataclass(frozen=True)
class Nesting:
    """How a restricted fit lies within a full one."""

    #: The values that it gives to scalars of the full fit that it lacks, where they are not those of their absence.
    nulls: Mapping[str, float] = field(default_factory=dict)
    #: What it has that the full fit cannot express.
    beyond: Sequence[str] = ()
    #: Other reasons why the likelihood ratio is not chi-square.
    doubts: Sequence[str] = ()


def scalars_beyond(small: Estimate, large: Estimate, absorbed: Sequence[str] = ()) -> list[str]:
    """The scalars that are free in `small`, or held at a value, where `large` cannot follow."""
    held, bound = small.held, large.held
    absent = {scalar.name: scalar.absent for scalar in (*small.scalars, *large.scalars)}
    idle = {scalar.name for scalar in small.scalars if scalar.is_idle(held)}

    def follows(name: str) -> bool:
        if name in idle or name in absorbed or (name in large.names and name not in bound):
            return True
        own = held.get(name) if name in small.names else absent[name]
        return own is not None and own == bound.get(name, absent[name])

    return [name for name in absent if not follows(name)]


def regressors_beyond(small: Estimate, own: Sequence[Floats], large: Estimate, other: Sequence[Floats]) -> list[str]:
    """The coefficients of `small` whose indices `large` cannot give. Each equation has one regressor to a row."""
    found = []
    for (names, free, offset), (_, span, shift) in zip(_split(small, own), _split(large, other), strict=True):
        found += outside_span(names, free, span)
        # A cut point beyond the first has a column of zeros, and so goes by its name.
        found += [name for name, column in zip(names, free, strict=True) if name in large.fixed and not column.any()]
        if len(offset) != len(shift) or not (offset.any() or shift.any()):
            continue
        basis = np.linalg.qr(span[span.any(axis=1)].T).Q
        gap = offset - shift
        if np.linalg.norm(gap - basis @ (basis.T @ gap)) > 1e-6 * (np.linalg.norm(offset) + np.linalg.norm(shift)):
            found.append(f"other values held than {listing(large.fixed) or 'none'}")
    return found


def outside_span(names: Sequence[str], own: Floats, span: Floats) -> list[str]:
    """The name of the first of the `own` regressors that is no combination of those in `span`, if there is one."""
    if own.shape[1] != span.shape[1]:
        return ["other rows"]
    used = np.flatnonzero(own.any(axis=1))
    own, span = own[used], span[span.any(axis=1)]
    # Orthogonalised, a high power of the calendar year is as far from the lower ones as any column.
    axes, basis = np.linalg.qr(own.T).Q, np.linalg.qr(span.T).Q
    outside = np.linalg.norm(axes - basis @ (basis.T @ axes), axis=0) > _OUTSIDE
    return [names[used[np.argmax(outside)]]] if outside.any() else []


def _split(estimate: Estimate, equations: Sequence[Floats]) -> list[tuple[list[str], Floats, Floats]]:
    """For each equation: the names and columns of the free coefficients, and the index of the held ones."""
    parts, start = [], 0
    for columns in equations:
        place = slice(start, start := start + len(columns))
        names = estimate.names[place]
        free = np.array([name not in estimate.fixed for name in names], dtype=bool)
        offset = estimate.values[place][~free] @ columns[~free]
        parts.append(([name for name in names if name not in estimate.fixed], columns[free], offset))
    return parts


def by_label(columns: Floats, labels: pd.Index) -> Floats:
    """Regressors with their rows in the order of the labels, so that sorting a frame changes nothing."""
    try:
        return columns[:, labels.argsort()] if labels.is_unique else columns
    except TypeError:  # labels of mixed types have no order
        return columns
