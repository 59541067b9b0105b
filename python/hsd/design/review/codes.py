"""Which numbers are a survey's codes for no answer: those of a usual form that stand apart from a variable's others.

A value may stand apart by its place, as -9 does beside 0 and 1, or by its number of rows, since those of real values
change smoothly from one to the next. Here `values` are a variable's distinct ones in rising order, and `counts` are
their numbers of rows.
"""

import itertools

import numpy as np

from hsd._types import Bools, Floats, Ints

# The forms of codes

_LONGEST_CODE = 9
#: Those of the PSID and the European Social Survey: 97, 98, 99, 997, 998 and so on, and 66, 77, 88, 666 and so on.
_LONG_CODES = frozenset(
    int(code)
    for length in range(2, _LONGEST_CODE + 1)
    for last in "6789"
    for code in (last * length, "9" * (length - 1) + last)
)
_SHORT_CODES = frozenset({7, 8, 9})
#: The SOEP, the NLSY and HILDA use -1 to -10. Understanding Society also has -11, -20 and -21.
LOW_CODES = frozenset(-code for code in (*range(1, 12), 20, 21, *_LONG_CODES))
_NEGATIVE_NINES = frozenset(1 - 10**length for length in range(1, _LONGEST_CODE + 1))
#: No variable has more negative codes than this. A scale from -10 to 10 has more negative values.
_MOST_LOW_CODES = 7

# Standing apart by place

#: A code is remote if it lies beyond the other values by more than this share of their range.
_REMOTE_SHARE = 0.4
#: A long code is at least the first of these multiples of the highest other value, unlike the year 99 after 92 and 95.
#: From the second on, it needs no further evidence.
_LEAST_MULTIPLE = 1.2
_FAR_MULTIPLE = 3
#: In fewer rows than this, a negative value that stands apart may be chance.
_FEW_ROWS = 100
#: Fractions with fewer distinct values than this are scores or doses, at any spacing, and no amounts such as wages.
_FEWEST_AMOUNTS = 10
#: Beside a single other value, only so low a number is a code.
_HIGHEST_CODE_BESIDE_ONE_VALUE = -7
#: The answers to a question on satisfaction. Nobody would ask it on a scale from -1 to 10.
_SATISFACTION_SCALE = np.arange(11)

# Standing apart by numbers of rows

#: Numbers of rows are alike up to the first of these ratios. Up to the second they are even, as in a balanced panel.
_ALIKE = 2
_EVEN = 1.3
#: A value is a heap if it has so many more rows than would be like its neighbour's.
_HEAP_ROWS = 5
#: A value is rare beside another that has more than so many times its rows.
_RARE = 4
#: A scale ends abruptly if its highest value has at least so many rows, and this share of all.
_ROWS_AT_END = 10
_SHARE_AT_END = 0.02
#: So many negative values or more may be the early waves of a panel.
_FEWEST_EARLY_WAVES = 3


def has_codes(numbers: Floats) -> bool:
    """Whether any of a column's `numbers`, one for each row, seems to be a code for no answer."""
    if len(numbers) == 0:
        return False
    # Most columns need no sorting, since neither end has the form of a code.
    lowest = np.fmin.reduce(numbers)
    highest = np.fmax.reduce(numbers)
    if lowest not in LOW_CODES and highest not in _SHORT_CODES and highest not in _LONG_CODES:
        return False
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    return bool(are_codes(values, counts).any())


def are_codes(values: Floats, counts: Ints) -> Bools:
    """Marks the values that seem to be codes for no answer, at either end."""
    is_code = np.zeros(len(values), dtype=bool)
    low_count = _count_low_codes(values, counts)
    high_count = _count_high_codes(values[low_count:], counts[low_count:])
    is_code[:low_count] = True
    is_code[len(values) - high_count :] = True
    return is_code


# Negative codes


def _count_low_codes(values: Floats, counts: Ints) -> int:
    """How many of the lowest values seem to be negative codes for no answer, such as -9 and -8."""
    candidate_count = _count_low_candidates(values, counts)
    if candidate_count == 0:
        return 0
    others = values[candidate_count:]
    if len(others) == 1:  # -8 beside 1, but not a contrast of -2 and 1, or a count of 0, -1, -2, ...
        return candidate_count if values[candidate_count - 1] <= _HIGHEST_CODE_BESIDE_ONE_VALUE else 0

    has_fractions = (others % 1 != 0).any()
    are_amounts = has_fractions and len(others) >= _FEWEST_AMOUNTS
    if are_amounts and others[0] < 0:  # -5 beside log wages, but not the -3 at which a score was cut off
        is_detached = others[0] - values[candidate_count - 1] >= 1
        detached_count = candidate_count if is_detached else candidate_count - 1
        if (counts[:detached_count] >= _HEAP_ROWS).any():
            return detached_count
    if others[0] < 0 or (has_fractions and not are_amounts):  # -99 beside a change from -15 to 20
        return _count_remote(values, candidate_count)

    detached_count = candidate_count - _count_running_on(values[:candidate_count], others)
    if detached_count == candidate_count:  # -9 beside 0 and 1, or -1 beside 1 to 5
        return candidate_count
    return _count_codes_beside_negatives(values, counts, candidate_count, detached_count)


def _count_low_candidates(values: Floats, counts: Ints) -> int:
    """How many of the lowest values have the form of negative codes, unless the whole variable speaks against it."""
    candidate_count = _count_leading(values, LOW_CODES)
    if candidate_count in (0, len(values)) or candidate_count > _MOST_LOW_CODES:
        return 0
    if _is_scale_around_zero(values, counts) or _are_uneven_waves(values, counts, candidate_count):
        return 0
    if counts.sum() < _FEW_ROWS and counts[0] < _HEAP_ROWS:
        # In a small sample the tail of any variable has gaps.
        return _count_leading(values[:candidate_count], _NEGATIVE_NINES)
    return candidate_count


def _is_scale_around_zero(values: Floats, counts: Ints) -> bool:
    """Whether the values mirror each other, as do -1 and 1, or a scale from -2 to 2.

    A rare -1 beside -2, 1 and 2 does not pass, for that is how surveys code yes, no and two ways of not answering.
    """
    if values.tolist() == [-2, -1, 1, 2]:
        return bool(counts[2] <= _RARE * counts[1])
    return np.array_equal(values, -values[::-1])


def _are_uneven_waves(values: Floats, counts: Ints, negative_count: int) -> bool:
    """Whether the values look like a panel's years counted from one of them: with gaps, but similar numbers of rows."""
    has_later_gaps = (np.diff(values[negative_count:]) > 1).any()
    return negative_count >= _FEWEST_EARLY_WAVES and bool(has_later_gaps) and _ratio(counts) <= _ALIKE


def _count_codes_beside_negatives(values: Floats, counts: Ints, candidate_count: int, detached_count: int) -> int:
    """How many of the lowest values are codes, where some negative ones run on from the rest and so may be real.

    The first `candidate_count` values have the form of codes. After the first `detached_count` of them, they go up by
    the same steps as the rest: of -9, -2, -1, 0, 1 and 2, three are candidates and one is detached.
    """
    is_even_around_zero = _ratio(counts[candidate_count - 1 : candidate_count + 2]) <= _EVEN
    if np.array_equal(values[candidate_count:], _SATISFACTION_SCALE) and not is_even_around_zero:
        return candidate_count

    sure_count = _count_remote(values, detached_count)
    if _is_any_heap(counts[:detached_count], counts[detached_count]):
        sure_count = detached_count
    if _cross_zero_smoothly(values[detached_count:], counts[detached_count:]):  # -9 beside a scale from -2 to 2
        return sure_count

    # The numbers of rows jump below 0. That may still be a thin tail, such as the -1 of potential experience.
    adjoining_rows = counts[detached_count:candidate_count]
    has_heap = _is_any_heap(adjoining_rows, counts[detached_count + 1 : candidate_count + 1])
    stays_thick = len(adjoining_rows) > 1 and adjoining_rows[-2] >= max(_HEAP_ROWS, adjoining_rows[-1] / _ALIKE)
    return candidate_count if sure_count or has_heap or stays_thick else 0


def _cross_zero_smoothly(values: Floats, counts: Ints) -> bool:
    """Whether negative values that run on from the others look real, as in a scale, a change or a centred variable.

    They do if they are two or more and all values mirror each other. Otherwise -1 must have about as many rows as 0. A
    variable that goes beyond 1 may have a pile at 0 or at -1, as event time has of those without the event. So there 1
    can stand in for 0, and in a long run -2 for -1.
    """
    negative_count = np.count_nonzero(values < 0)
    if negative_count > 1 and np.array_equal(values, -values[::-1]):
        return True
    rows_below = [counts[negative_count - 1]]
    rows_above = [counts[negative_count]]
    if len(values) > negative_count + 2:
        rows_above.append(counts[negative_count + 1])
        if negative_count > 2:
            rows_below.append(counts[negative_count - 2])
    return any(_ratio(np.array(pair)) <= _ALIKE for pair in itertools.product(rows_below, rows_above))


def _count_running_on(negatives: Floats, others: Floats) -> int:
    """How many of the `negatives` continue the `others` downwards in their steps, as -1 and -2 do 0, 1 and 2."""
    steps = np.diff(others)
    step = steps[0]
    if step != 1 and step > steps.min():  # the others have no steps, like hours of 0, 2, 15, 16, ...
        return 0
    steps_down = np.arange(1, len(negatives) + 1)
    is_in_step = negatives[::-1] == others[0] - step * steps_down
    return int(np.cumprod(is_in_step).sum())


# High codes


def _count_high_codes(values: Floats, counts: Ints) -> int:
    """How many of the highest values seem to be codes for no answer, such as 8 and 9, or 98 and 99."""
    long_count = _count_long_codes(values)
    count = long_count or _count_short_codes(values)
    if not count:
        return 0

    # The tail of a count or an amount neither ends abruptly, nor has a heap of rows beyond a gap.
    rows_at_end = counts[-count - 1]
    ends_abruptly = rows_at_end >= max(_ROWS_AT_END, _SHARE_AT_END * counts.sum())
    is_heap = counts[-count:].max() >= _HEAP_ROWS
    is_far = long_count > 0 and values[-count] >= _FAR_MULTIPLE * values[-count - 1]
    return count if ends_abruptly or is_heap or is_far else 0


def _count_long_codes(values: Floats) -> int:
    """How many of the highest values have the form of 99 or 888, and lie far above at least two others."""
    candidate_count = _count_leading(values[::-1], _LONG_CODES)
    count = _count_remote(-values[::-1], min(candidate_count, len(values) - 2))
    return count if count and values[-count] >= _LEAST_MULTIPLE * values[-count - 1] else 0


def _count_short_codes(values: Floats) -> int:
    """How many of the highest values are 7, 8 or 9, and stand apart from the answers to a closed question.

    Such answers count up from 0 or 1, or are the PSID's 1 for yes and 5 for no.
    """
    candidate_count = _count_leading(values[::-1], _SHORT_CODES)
    for count in range(min(candidate_count, len(values) - 2), 0, -1):
        answers = values[:-count]
        count_up = answers[0] in (0, 1) and (np.diff(answers) == 1).all()
        stands_apart = values[-count] - answers[-1] > 1
        if stands_apart and (count_up or answers.tolist() == [1, 5]):
            return count
    return 0


# Measures for both ends


def _count_leading(values: Floats, forms: frozenset[int]) -> int:
    """How many of the first `values` in succession are among the `forms` that codes take."""
    for position, value in enumerate(values):
        if value not in forms:
            return position
    return len(values)


def _count_remote(values: Floats, most: int) -> int:
    """How many of the first values, up to `most`, lie far below all the rest."""
    for count in range(most, 0, -1):
        rest = values[count:]
        gap = rest[0] - values[count - 1]
        widest_step = np.diff(rest).max(initial=0)
        if gap > max(_REMOTE_SHARE * np.ptp(rest), widest_step):
            return count
    return 0


def _is_any_heap(rows: Ints, neighbours_rows: Ints) -> bool:
    """Whether any of some values, which have these numbers of `rows`, has far more than its neighbour."""
    return bool((rows >= _ALIKE * neighbours_rows + _HEAP_ROWS).any())


def _ratio(rows: Ints) -> float:
    """The largest of some numbers of rows over the smallest."""
    return float(rows.max() / rows.min())
