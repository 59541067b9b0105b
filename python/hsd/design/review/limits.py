"""Findings on a censored outcome whose values do not agree with its limits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsd._checks import counted
from hsd._errors import DataWarning
from hsd._messages import Caution, Message, Quote
from hsd._types import Bools, Floats
from hsd.design.column import label
from hsd.design.sieve import Locator, describe

#: The distances from a limit within which a pile is sought, in standard deviations of the outcome.
_NEAR_DISTANCES = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
#: A pile has at least so many rows, and this share of all.
_FEWEST_IN_PILE = 5
_LEAST_SHARE_IN_PILE = 0.005
#: It also has so many times the rows of the next stretch, which reaches `_NEXT_STRETCH` times as far from the limit.
_PILE_MULTIPLE = 3
_NEXT_STRETCH = 10
#: The relative error of a limit that was typed with three digits.
_ROUNDING = 5e-3


class _Side(NamedTuple):
    """One of a censored outcome's two limits."""

    #: "left" or "right", as the model's argument is called.
    argument: str
    #: The limit in each row, which is infinite where there is none.
    limit: Floats
    #: How far each row's outcome lies from the limit, towards the other one. It is 0 or less in a censored row.
    distance: Floats


def limit_findings(name: str, given: Floats, ends: Floats, where: Locator) -> Iterator[Caution]:
    """Findings of values beyond the limits of the outcome `name`, of a pile just beside one, and of one not reached.

    `given` is the outcome before it is clipped, and `ends` has the left and right limits, with shape (2, rows). `where`
    turns a row's position into words.
    """
    left, right = ends
    is_beyond = (given < left) | (given > right)
    if is_beyond.any():
        fact = f"{name} has values beyond the limits, which count as censored at them: "
        yield Caution(DataWarning, fact, describe(given, is_beyond, where), ".")

    is_inside = (left < given) & (given < right)
    sides = []
    if np.isfinite(left).any():
        sides.append(_Side("left", left, given - left))
    if np.isfinite(right).any():
        sides.append(_Side("right", right, right - given))
    if not sides or not is_inside.any():
        return
    with np.errstate(over="ignore"):  # an outcome whose squares overflow is refused later
        spread = given[is_inside].std()

    doubts = []
    for side in sides:
        in_pile = _pile_beside(side, spread)
        if in_pile is not None and _seems_censored(given, side, in_pile):
            doubts.append(_pile_doubt(name, given, side, in_pile))
        elif (side.distance > 0).all():
            doubts.append(_unreached_doubt(name, given, side))

    if is_inside.all():
        extremes = Quote(f"runs from {given.min():.10g} to {given.max():.10g}", "lies within the limits")
        opening = f"None of the {counted(len(given), 'row')} is censored, so this is a linear model: {name} "
        yield Caution(DataWarning, opening, extremes, ".", *(Message(" ", doubt) for doubt in doubts))
    else:
        yield from (Caution(DataWarning, doubt) for doubt in doubts)


def _pile_beside(side: _Side, spread: float) -> Bools | None:
    """Marks the rows that lie in a pile just inside a limit, or None. `spread` is the outcome's standard deviation."""
    fewest = max(_FEWEST_IN_PILE, _LEAST_SHARE_IN_PILE * len(side.distance))
    is_uncensored = side.distance > 0
    close_distances = side.distance[is_uncensored & (side.distance <= _NEXT_STRETCH * max(_NEAR_DISTANCES) * spread)]
    for near in _NEAR_DISTANCES:
        reach = near * spread
        pile_rows = np.count_nonzero(close_distances <= reach)
        next_rows = np.count_nonzero(close_distances <= _NEXT_STRETCH * reach) - pile_rows
        if pile_rows >= fewest and pile_rows >= _PILE_MULTIPLE * next_rows:
            return is_uncensored & (side.distance <= reach)
    return None


def _seems_censored(given: Floats, side: _Side, in_pile: Bools) -> bool:
    """Whether a pile beside a limit is more likely censored than the thick end of a skewed outcome, `given`.

    It is if most of it differs from the limit as a rounded number would. It also is if most of it is one value, which
    more rows have than are censored.
    """
    is_rounded_limit = side.distance[in_pile] <= _ROUNDING * np.abs(side.limit[in_pile])
    if is_rounded_limit.mean() > 1 / 2:
        return True
    rows_at_mode = np.count_nonzero(given == _mode(given[in_pile]))
    is_one_value = rows_at_mode > np.count_nonzero(in_pile) / 2
    outnumbers_censored = rows_at_mode > np.count_nonzero(side.distance <= 0)
    return bool(is_one_value and outnumbers_censored)


def _mode(values: Floats) -> float:
    """The commonest of some values."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _pile_doubt(name: str, given: Floats, side: _Side, in_pile: Bools) -> Message:
    """The sentences on the rows `in_pile`, just inside one limit of the outcome `name`, whose values are `given`."""
    commonest = label(_mode(given[in_pile]))
    if np.ptp(side.limit[in_pile]) == 0:
        place = f"{side.argument}={label(side.limit[in_pile][0])}"
        in_pile = in_pile & (given == commonest)
        remedy = Message("pass ", Quote(f"{side.argument}={commonest!r}", f"their value as {side.argument}="))
    else:
        place = f"their {side.argument} limits"
        remedy = Message(f"give the column of {side.argument}= the same digits as {name}")
    rows = counted(np.count_nonzero(in_pile), "row")
    return Message(
        f"{name} has a pile of {rows} just inside {place}",
        Quote(f", as at {commonest!r}"),
        ". They count as uncensored. If they are censored, ",
        remedy,
        ".",
    )


def _unreached_doubt(name: str, given: Floats, side: _Side) -> Message:
    """The sentences which say that no row reaches one limit of the outcome `name`, whose values are `given`."""
    nearest = given[side.distance.argmin()]
    rows = counted(np.count_nonzero(given == nearest), "row")
    option = f"{side.argument}="
    return Message(
        f"No row of {name} reaches its {side.argument} limit",
        Quote(f": the nearest value is {label(nearest)!r}, in {rows}"),
        f". Give as {option} the value at which it is censored, or pass {option}None.",
    )
