"""Refusing two outcomes that exclude each other, or of which one implies the other.

Normal errors give every pair of outcomes some chance unless their correlation is 1 or -1. So a fit would put rho there
to explain a pair that cannot occur, and its effects would average over rows that cannot exist.

One empty corner of a larger table is usual under a high rho, and proves nothing. Two patterns do: the outcomes never
move in opposite directions (or never in the same), or one is at an end of its range exactly where the other is.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.dynamic.joint.fitting.kernel_rows import is_uncensored
from hsd.dynamic.joint.sample.equations import RHO
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.sample import Sample
from hsd.inference.probit import fit_probit
from hsd.inference.separation import Separation
from hsd.optimise.parameters import Block

#: A cell is not empty by chance if independent errors would put so many people in it. That chance is e^-10, or 5e-5.
_TOO_MANY_FOR_CHANCE = 10.0


class _Side(NamedTuple):
    """The main rows of one equation whose outcome lies on one side of a cut point or a limit."""

    margin: Sample
    is_within: Bools
    is_upper: bool
    #: Whether the outcome has one value there: its lowest or highest level, or a limit.
    is_end: bool
    words: str


class _Cell(NamedTuple):
    """A side of each outcome."""

    first: _Side
    second: _Side

    @property
    def is_concordant(self) -> bool:
        """Whether both outcomes are high in the cell, or both low."""
        return self.first.is_upper == self.second.is_upper

    @property
    def has_shared_end(self) -> bool:
        """Whether one outcome is at an end of its range in exactly those rows that are not on the other's side."""
        are_complements = np.array_equal(self.first.is_within, ~self.second.is_within)
        return are_complements and (self.first.is_end or self.second.is_end)


def require_no_impossible_cell(sample: JointSample) -> None:
    """Refuse two outcomes if some pair of their values never occurs, and neither chance nor the regressors explain it.

    It is for equations that share all rows, and of which neither has the other's outcome.
    """
    first, second = sample.margins
    cells = map(_Cell._make, itertools.product(_sides(first), _sides(second)))
    for cell in cells:
        if (cell.first.is_within & cell.second.is_within).any():
            continue
        if not (cell.has_shared_end or _is_staircase(cell)):
            continue
        expected = _expected_people(sample, cell)
        if expected >= _TOO_MANY_FOR_CHANCE:
            raise _impossible_cell_error(sample, cell, expected)


def _main_outcomes(margin: Sample) -> Floats:
    """The outcome in the main rows of a `margin`."""
    return margin.outcome[~margin.sequences.is_initial]


def _sides(margin: Sample) -> Iterator[_Side]:
    """Both sides of each cut point or limit of a `margin`'s outcome, if both have rows. A linear outcome has none."""
    name = margin.equations.outcome.name
    levels = margin.equations.outcome.levels
    values = _main_outcomes(margin)
    sides = []
    for lower, (lower_level, upper_level) in enumerate(itertools.pairwise(levels)):
        is_lowest = lower == 0
        is_highest = lower == len(levels) - 2
        lower_words = f"{name} is {lower_level}" if is_lowest else f"{name} is at most {lower_level}"
        upper_words = f"{name} is {upper_level}" if is_highest else f"{name} is at least {upper_level}"
        sides.append(_Side(margin, values <= lower, is_upper=False, is_end=is_lowest, words=lower_words))
        sides.append(_Side(margin, values > lower, is_upper=True, is_end=is_highest, words=upper_words))

    if margin.sequences.limits is not None and not is_uncensored(margin).all():
        left, right = margin.sequences.limits[~margin.sequences.is_initial].T
        sides += [
            _Side(margin, values <= left, is_upper=False, is_end=True, words=f"{name} is at its left limit"),
            _Side(margin, values > left, is_upper=True, is_end=False, words=f"{name} is above its left limit"),
            _Side(margin, values < right, is_upper=False, is_end=False, words=f"{name} is below its right limit"),
            _Side(margin, values >= right, is_upper=True, is_end=True, words=f"{name} is at its right limit"),
        ]
    return (side for side in sides if side.is_within.any() and not side.is_within.all())


def _is_staircase(cell: _Cell) -> bool:
    """Whether no two rows deny the perfect correlation that would leave this `cell` empty.

    That is so if the second outcome never rises with the first, for a concordant cell, and else if it never falls.
    """
    first = _main_outcomes(cell.first.margin)
    second = _main_outcomes(cell.second.margin)
    if cell.is_concordant:
        second = -second
    order = np.lexsort((second, first))
    return bool((np.diff(second[order]) >= 0).all())


def _expected_people(sample: JointSample, cell: _Cell) -> float:
    """About how many people would have a row in a `cell` if the two equations' errors were independent.

    It is the smaller of two counts. One allows for the regressors, which may keep the outcomes apart. The other allows
    for outcomes that last, since only those who are on both sides at some time can be on both at once.
    """
    margin = sample.margins[0]
    rows = margin.sequences
    head_counts = margin.weights * sample.units.count / margin.weights.sum()

    def chance_of_ever(by_main_row: Floats | Bools) -> Floats:
        """Each person's chance of an event in any of her main rows, if it has these independent chances in them."""
        chances = np.zeros(len(rows))
        chances[~rows.is_initial] = by_main_row
        return 1 - np.multiply.reduceat(1 - chances, rows.starts[:-1])

    first_count, second_count = (head_counts @ chance_of_ever(side.is_within) for side in cell)
    given_persistence = first_count * second_count / head_counts.sum()
    given_regressors = head_counts @ chance_of_ever(_chances(cell.first) * _chances(cell.second))
    return float(min(given_persistence, given_regressors))


def _chances(side: _Side) -> Floats:
    """Each main row's chance of being on this `side`, by a probit on its equation's regressors.

    If they predict that perfectly, they may account for any empty cell, and the chances are taken to be 0 and 1.
    """
    rows = side.margin.sequences
    q = np.compress(~rows.is_initial, side.margin.q.main, axis=1)
    q = q[q.any(axis=1)]  # all cut points but the first have columns of zeros
    block = Block("", [str(number) for number in range(len(q))], np.eye(len(q)))
    indicator = side.is_within.astype(np.float64)
    weights = rows.spread(side.margin.weights)[~rows.is_initial]
    try:
        return ndtr(fit_probit(block, q, indicator, weights, side.words, threads=1).index)
    except Separation:
        return indicator


def _impossible_cell_error(sample: JointSample, cell: _Cell, expected: float) -> InputError:
    """The error for an empty `cell`, in which so many people were `expected`."""
    remedy = (
        "If one outcome is possible only given the other, put that other first and use selected=True, or join them in "
        "one ordered outcome."
    )
    if cell.is_concordant:
        remedy = "If they exclude each other, join them in one outcome of several states, for hsd.DynamicLogit."
    units = "people" if sample.equations.is_panel else "rows"
    return InputError(
        f"There is no row in which {cell.first.words} and {cell.second.words}, where independent errors would give "
        f"about {expected:,.0f} such {units}. Two equations allow every pair of outcomes, so {RHO} would be driven "
        f"towards {-1 if cell.is_concordant else 1}, and effects would count rows that cannot occur. {remedy} If the "
        f"pair is only rare, hold {RHO} with fixed=."
    )
