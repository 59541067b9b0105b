"""Which numbers are a survey's codes for no answer: those of a usual form that stand apart from a variable's others.

Negative codes are those of the SOEP, Understanding Society, HILDA and the NLSY. Nines are those of the PSID and the
European Social Survey. Here `values` are a variable's distinct ones in rising order, and `counts` their numbers of rows.
"""

import numpy as np

from hsd._types import Bools, Floats, Ints

_LONGEST_CODE = 9
#: 97, 98, 99, 997, 998, 999 and so on, and 66, 77, 88, 666, 777, 888 and so on.
_LONG_CODES = frozenset(
    int(code)
    for length in range(2, _LONGEST_CODE + 1)
    for last in "6789"
    for code in (last * length, "9" * (length - 1) + last)
)
_SHORT_CODES = frozenset({7, 8, 9})
_LOW_CODES = frozenset(-code for code in (*range(1, 12), 20, 21, *_LONG_CODES))
_NEGATIVE_NINES = frozenset(1 - 10**length for length in range(1, _LONGEST_CODE + 1))

#: No variable has more negative codes than this. A scale from -10 to 10 has more negative values.
_MOST_LOW_CODES = 7
#: In fewer rows than this, a negative value that stands apart may be chance.
_FEW_ROWS = 100
#: Fractions with fewer distinct values than this are scores or doses, at any spacing, and no amounts such as wages.
_FEWEST_AMOUNTS = 10
#: A code is remote if it lies beyond the other values by more than this share of their range.
_REMOTE_SHARE = 0.4
#: A value is a heap if it has so many rows more than twice those of its neighbour. The tail of a count thins out.
_HEAP_ROWS = 5
#: Codes reach no further down than this where they run on from 0, and only another code gives them away.
_DEEPEST_ADJACENT_CODE = -3
#: The answers to a question on satisfaction. Nobody would ask it on a scale from -1 to 10.
_SATISFACTION_SCALE = np.arange(11)
#: A scale ends abruptly if its highest value has at least so many rows, and this share of all.
_ROWS_AT_END = 10
_SHARE_AT_END = 0.02
#: A high code is in no more than this share of the rows.
_LARGEST_SHARE = 0.25
#: A long code needs no further evidence if it is so many times the highest other value.
_FAR_MULTIPLE = 3


def has_codes(numbers: Floats) -> bool:
    """Whether any of a column's `numbers`, one for each row, seems to be a code for no answer."""
    if len(numbers) == 0:
        return False
    # Most columns need no sorting, since neither end has the form of a code.
    lowest = np.fmin.reduce(numbers)
    highest = np.fmax.reduce(numbers)
    if lowest not in _LOW_CODES and highest not in _SHORT_CODES and highest not in _LONG_CODES:
        return False
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    return bool(are_codes(values, counts).any())


def are_codes(values: Floats, counts: Ints) -> Bools:
    """Marks the values that seem to be codes for no answer, at either end."""
    is_code = np.zeros(len(values), dtype=bool)
    low_count = count_low_codes(values, counts)
    high_count = _count_high_codes(values[low_count:], counts[low_count:])
    is_code[:low_count] = True
    is_code[len(values) - high_count :] = True
    return is_code


def count_low_codes(values: Floats, counts: Ints) -> int:
    """How many of the lowest values seem to be negative codes for no answer, such as -9 and -8."""
    candidates = _count_low_candidates(values, counts)
    if candidates == 0:
        return 0
    others = values[candidates:]
    are_doses = len(others) < _FEWEST_AMOUNTS and (others % 1 != 0).any()
    if others[0] < 0 or are_doses:
        return _count_remote(values, candidates)

    step = others[1] - others[0] if len(others) > 1 else 1
    apart = candidates - _count_running_on(values[:candidates], others[0], step)
    if apart == candidates:
        return candidates

    # Some negative values run on from the others, as in a change or in a scale from -2 to 2.
    if _is_symmetric(values[apart:]):
        return apart if _has_heap(values, counts, apart, step) else _count_remote(values, apart)
    if _has_heap(values, counts, candidates, step) or np.array_equal(others, _SATISFACTION_SCALE):
        return candidates
    remote = _count_remote(values, apart)
    if remote and values[apart] >= _DEEPEST_ADJACENT_CODE:
        return candidates
    return remote


def _count_low_candidates(values: Floats, counts: Ints) -> int:
    """How many of the lowest values have the form of negative codes, unless the whole variable speaks against it."""
    candidates = _count_leading(values, _LOW_CODES)
    if candidates in (0, len(values)) or candidates > _MOST_LOW_CODES or _is_symmetric(values):
        return 0
    if counts.sum() < _FEW_ROWS and not _has_heap(values, counts, candidates):
        # In a small sample the tail of any variable has gaps.
        return _count_leading(values[:candidates], _NEGATIVE_NINES)
    return candidates


def _count_leading(values: Floats, forms: frozenset[int]) -> int:
    """How many of the first `values` in succession are among the `forms` that codes take."""
    for position, value in enumerate(values):
        if value not in forms:
            return position
    return len(values)


def _is_symmetric(values: Floats) -> bool:
    """Whether the values lie evenly around 0, as do -1 and 1, or a scale from -2 to 2."""
    return np.array_equal(values, -values[::-1])


def _count_running_on(negatives: Floats, lowest_other: float, step: float) -> int:
    """How many of the `negatives` continue the other values downwards by their `step`, as -1 and -2 do 0, 1 and 2."""
    steps_down = np.arange(1, len(negatives) + 1)
    is_in_step = negatives[::-1] == lowest_other - step * steps_down
    return int(np.cumprod(is_in_step).sum())


def _count_remote(values: Floats, most: int) -> int:
    """How many of the first values, up to `most`, lie far below all the rest."""
    for count in range(most, 0, -1):
        rest = values[count:]
        gap = rest[0] - values[count - 1]
        widest_step = np.diff(rest).max(initial=0)
        if gap > max(_REMOTE_SHARE * np.ptp(rest), widest_step):
            return count
    return 0


def _has_heap(values: Floats, counts: Ints, among: int, step: float = 1) -> bool:
    """Whether any of the first `among` values has far more rows than the value a `step` above, which may have none."""
    has_neighbour = np.diff(values[: among + 1]) == step
    neighbours_rows = np.where(has_neighbour, counts[1 : among + 1], 0)
    return bool((counts[:among] >= 2 * neighbours_rows + _HEAP_ROWS).any())


def _count_high_codes(values: Floats, counts: Ints) -> int:
    """How many of the highest values seem to be codes for no answer, such as 8 and 9, or 98 and 99."""
    long_count = _count_long_codes(values)
    count = long_count or _count_short_codes(values)
    if not count or counts[-count:].sum() > _LARGEST_SHARE * counts.sum():
        return 0

    # The values below a code end abruptly, or have fewer rows than it. The tail of a count or an amount does neither.
    rows_at_end = counts[-count - 1]
    ends_abruptly = rows_at_end >= max(_ROWS_AT_END, _SHARE_AT_END * counts.sum())
    is_heap = counts[-count:].max() >= 2 * rows_at_end + _HEAP_ROWS
    is_far = long_count > 0 and values[-count] >= _FAR_MULTIPLE * values[-count - 1]
    return count if ends_abruptly or is_heap or is_far else 0


def _count_long_codes(values: Floats) -> int:
    """How many of the highest values have the form of 99 or 888, and lie far above at least two others."""
    candidates = _count_leading(values[::-1], _LONG_CODES)
    return _count_remote(-values[::-1], min(candidates, len(values) - 2))


def _count_short_codes(values: Floats) -> int:
    """How many of the highest values are 7, 8 or 9, and stand apart from the answers to a closed question.

    Such answers count up from 0 or 1, or are the PSID's 1 for yes and 5 for no.
    """
    candidates = _count_leading(values[::-1], _SHORT_CODES)
    for count in range(min(candidates, len(values) - 2), 0, -1):
        answers = values[:-count]
        count_up = answers[0] in (0, 1) and (np.diff(answers) == 1).all()
        stands_apart = values[-count] - answers[-1] > 1
        if stands_apart and (count_up or answers.tolist() == [1, 5]):
            return count
    return 0
