"""Findings on a panel's times: periods in which nobody is seen, and labels of another order or spacing."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.clock import read_times
from hsd.design.column import label
from hsd.design.panel import Panel
from hsd.design.review.ids import unknown_value_findings
from hsd.design.review.labels import padding_findings
from hsd.design.review.levels import are_non_answers
from hsd.design.review.order import (
    alphabet_findings,
    differ_only_in_last_letter,
    first_numbers,
    words_before_number,
    wrong_order,
)
from hsd.design.review.uses import Tally

#: A finding lists so many jumps.
_JUMPS_SHOWN = 4
#: Steps between labels count as even up to this multiple of the shortest, as between the dates of yearly interviews.
_LONGEST_EVEN_STEP = 1.2
#: Years of two digits that cross 2000 come this near to it from both sides, and leave a gap this long in the middle.
_NEAR_2000 = 5
_HALF_CENTURY = 50


def hole_findings(panel: Panel) -> Iterator[Caution]:
    """A finding of periods in which nobody at all is seen, as when the years are 1980, 1981 and 1983."""
    jumps = _jumps(panel, np.diff(panel.periods) > 1)
    if jumps:
        yield Caution(
            DataWarning,
            f"{panel.time} jumps by more than one step for everyone: {jumps}. The periods between count as unseen. "
            f"If these are consecutive periods, pass {panel.clock.advice}. Or give step= to confirm the gaps.",
        )


def century_findings(panel: Panel) -> Iterator[Caution]:
    """A finding if the times seem to be years of two digits on both sides of 2000, the later of which come first."""
    years = np.array(panel.times)
    if years.dtype.kind != "i" or not (0 <= years[0] <= _NEAR_2000 and 100 - _NEAR_2000 <= years[-1] < 100):
        return
    gaps = np.diff(years)
    if gaps.max() < _HALF_CENTURY:
        return
    earliest = years[gaps.argmax() + 1]
    column = f"data[{panel.time!r}]"
    yield Caution(
        DataWarning,
        f"{panel.time} has {years[0]} before {earliest}. If those are years of two digits on both sides of 2000, write "
        f"{column} = {column} + 1900 + 100 * ({column} < {earliest}).",
    )


def weightless_wave_findings(panel: Panel, has_weight: Bools) -> Iterator[Caution]:
    """A finding of a time at which no row has a weight, if it lies between times at which some have.

    `has_weight` marks the rows that do. Where periods are inferred from the times in the data, one stray row at such a
    time adds a period, and so puts a gap into everybody's history.
    """
    weighted_waves = np.flatnonzero(np.bincount(panel.wave, has_weight))
    waves_between = np.arange(weighted_waves[0], weighted_waves[-1])
    stray_waves = np.setdiff1d(waves_between, weighted_waves)
    if len(stray_waves):
        times = listing(panel.times[wave] for wave in stray_waves)
        yield Caution(
            DataWarning,
            f"No row of {panel.time} = {times} has a weight, and yet that counts as a period between the others. If "
            "it is none, drop those rows. If it is, give step= as a number.",
        )


def coded_time_findings(panel: Panel) -> Iterator[Caution]:
    """A finding if a time seems to be a code for an unknown one, such as -9, and has far fewer rows than most waves."""
    waves = Tally(pd.Index(panel.times), np.bincount(panel.wave, minlength=len(panel.times)))
    is_thin = waves.counts < np.median(waves.counts) / 2
    if is_thin.any():
        yield from unknown_value_findings(panel.time, waves, are_non_answers(waves) & is_thin, "a time")


def time_label_findings(panel: Panel, infers_step: bool) -> Iterator[Caution]:
    """A finding if the panel's times are ordered labels, such as "Wave 4", that tell of another order or spacing.

    The panel counts such times by their places among the categories. Spacing is judged only if the model `infers_step`:
    it counts periods, and the user has not said how.
    """
    labels = panel.times
    if len(labels) < 2 or not any(isinstance(time, str) for time in labels):
        return
    yield from padding_findings(panel.time, pd.Index(labels))
    distances = _distances_by_labels(panel)
    if np.isnan(distances).all():
        if np.isnan(first_numbers(labels)).all():
            yield from alphabet_findings(panel.time, labels)
    elif (distances < 0).any():
        is_order_known = not np.isnan(distances).any()
        times = np.cumsum(np.append(0, distances))
        right_order = [labels[position] for position in np.argsort(times)] if is_order_known else None
        yield wrong_order(panel.time, labels, "not that of the times which they name", right_order)
    elif infers_step:
        yield from _hidden_hole_findings(panel, distances)


def _distances_by_labels(panel: Panel) -> Floats:
    """How far each of the panel's times but the first lies after the one before, by what their labels say.

    That is 2 from "Wave 2" to "Wave 4" or from "Wave B" to "Wave D", and a count of months or days between dates. It is
    NaN where the labels do not tell, as from "BHPS wave 18" to "UKHLS wave 2".
    """
    labels = panel.times
    if differ_only_in_last_letter(labels):
        return np.diff([float(ord(text[-1].lower())) for text in labels])
    with contextlib.suppress(InputError):  # they may be no dates
        times = read_times(pd.Index(labels), None, panel.time, step=None)
        return np.diff(times.ticks[times.waves]).astype(np.float64)

    numbers = first_numbers(labels)
    openings = np.array([words_before_number(text) for text in labels])
    distances = np.where(openings[1:] == openings[:-1], np.diff(numbers), np.nan)
    for opening in set(openings):
        if pd.Index(numbers[openings == opening]).dropna().has_duplicates:  # as in "2001 spring" and "2001 autumn"
            return np.full(len(distances), np.nan)
    return distances


def _hidden_hole_findings(panel: Panel, distances: Floats) -> Iterator[Caution]:
    """A finding if the `distances` that the labels give between the times skip a period which the categories lack."""
    periods = np.maximum(np.diff(panel.periods), 1)
    step = np.nanmin(distances / periods)
    jumps = _jumps(panel, distances / periods > _LONGEST_EVEN_STEP * step)
    if not jumps:
        return
    times = np.cumsum(np.append(1, np.where(np.isnan(distances), periods * step, distances)))
    numbers = dict(zip(panel.times, map(label, times), strict=True))
    column = f"data[{panel.time!r}]"
    yield Caution(
        DataWarning,
        f"{panel.time} jumps from {jumps}, but its categories lack the times between, so that counts as one step and "
        f"lags reach across it. To count the gap, write {column} = {column}.map({numbers!r}).astype(float). If these "
        "are consecutive periods, pass step='wave'.",
    )


def _jumps(panel: Panel, is_jump: Bools) -> str:
    """The jumps that matter, in words such as "1981 to 1983". The text is empty if there are none.

    `is_jump` has an entry for each time but the first. A jump does no harm if everybody after it is new.
    """
    waves_after_jump = np.flatnonzero(is_jump) + 1
    if len(waves_after_jump):
        waves_of_later_rows = panel.wave[~panel.is_first]
        waves_after_jump = waves_after_jump[np.isin(waves_after_jump, waves_of_later_rows)]
    return listing((f"{panel.times[wave - 1]} to {panel.times[wave]}" for wave in waves_after_jump), _JUMPS_SHOWN)
