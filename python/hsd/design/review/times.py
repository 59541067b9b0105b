"""Findings on a panel's times: periods in which nobody is seen, and labels of another order or spacing."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.clock import read_times
from hsd.design.panel import Panel
from hsd.design.review.labels import padding_findings
from hsd.design.review.order import alphabet_findings, differ_only_in_last_letter, first_numbers, wrong_order

#: A finding lists so many jumps.
_JUMPS_SHOWN = 4
#: Steps between labels count as even up to this multiple of the shortest, as between the dates of yearly interviews.
_LONGEST_EVEN_STEP = 1.2


def hole_findings(panel: Panel) -> Iterator[Caution]:
    """A finding of periods in which nobody at all is seen, as when the years are 1980, 1981 and 1983."""
    jumps = _jumps(panel, np.diff(panel.periods) > 1)
    if jumps:
        yield Caution(
            DataWarning,
            f"{panel.time} jumps by more than one step for everyone: {jumps}. The periods between count as unseen. "
            f"If these are consecutive periods, pass {panel.clock.advice}. Or give step= to confirm the gaps.",
        )


def time_label_findings(panel: Panel, infers_step: bool) -> Iterator[Caution]:
    """A finding if the panel's times are ordered labels, such as "Wave 4", that tell of another order or spacing.

    The panel counts such times by their places among the categories. Spacing is judged only if the model `infers_step`:
    it counts periods, and the user has not said how.
    """
    labels = panel.times
    if len(labels) < 2 or not any(isinstance(time, str) for time in labels):
        return
    yield from padding_findings(panel.time, pd.Index(labels))
    told = _times_told(panel)
    if told is None:
        if np.isnan(first_numbers(labels)).all():
            yield from alphabet_findings(panel.time, labels)
        return

    steps = np.diff(told)
    if (steps < 0).any():
        right_order = [labels[position] for position in np.argsort(told)]
        yield wrong_order(panel.time, labels, "not that of the times which they name", right_order)
    elif infers_step:
        yield from _hidden_hole_findings(panel, told)


def _times_told(panel: Panel) -> Floats | None:
    """The time that each label of the panel's times names, as a date's count of months does or the 4 of "Wave 4".

    It is None unless all the labels name one, and no two the same.
    """
    labels = pd.Index(panel.times)
    try:
        times = read_times(labels, None, panel.time, step=None)
        told = times.ticks[times.waves].astype(np.float64)
    except InputError:  # they are no dates
        told = _letters(panel.times) if differ_only_in_last_letter(panel.times) else first_numbers(panel.times)
    if np.isnan(told).any() or len(np.unique(told)) < len(told):
        return None
    return told


def _letters(labels: Sequence[str]) -> Floats:
    """The place in the alphabet of each label's last letter: 4 for "Wave D"."""
    return np.array([ord(text[-1].lower()) - ord("a") + 1 for text in labels], dtype=np.float64)


def _hidden_hole_findings(panel: Panel, told: Floats) -> Iterator[Caution]:
    """A finding if the rising times that the labels name, `told`, skip a period that the categories do not have."""
    told_per_period = np.diff(told) / np.maximum(np.diff(panel.periods), 1)
    jumps = _jumps(panel, told_per_period > _LONGEST_EVEN_STEP * told_per_period.min())
    if not jumps:
        return
    column = f"data[{panel.time!r}]"
    numbers = dict(zip(panel.times, told.astype(np.int64).tolist(), strict=True))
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
