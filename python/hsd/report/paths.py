"""Figures of estimates against time or another variable. A further call on the same axes adds to them."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from hsd.report.axes import (
    CHARACTERS_ACROSS,
    as_text,
    get_axes,
    legend_columns,
    name_axes,
    name_series,
    series,
    show_legend,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: So that series differ in black and white too.
_MARKERS = ("o", "s", "^", "D")
_LINE_STYLES = ("-", "--", "-.", ":")
#: A line with more points has neither markers nor ticks of its own. Nor has it ticks if their labels are longer.
_MANY_POINTS = 25
_LONG_LABEL = 10


def plot_paths(
    ax: Axes | None, paths: Mapping[Any, pd.DataFrame], times: list[Any], names: tuple[str, str], label: Any = None
) -> Axes:
    """Draw a line of estimates over time, with a band for their intervals, for each frame in `paths`. Return the axes.

    A frame is indexed by time, or by the values of another variable, and has the columns estimate, lower and upper.
    `times` lists the index values of all frames, in order. `names` are the titles of the x and y axes. A line's legend
    entry is `label` and then its key in `paths`, where those are not None. Without `ax` a figure is made.
    """
    ax = get_axes(ax)
    on_scale = is_on_scale(times)
    places = _places(ax, times, on_scale)
    for key, path in paths.items():
        x = [places[time] for time in path.index]
        style = len(series(ax)) % len(_MARKERS)
        marker = _MARKERS[style] if len(x) <= _MANY_POINTS else ""
        (line,) = ax.plot(x, path["estimate"], marker=marker, markersize=4.5, ls=_LINE_STYLES[style])
        ax.fill_between(x, path["lower"], path["upper"], color=line.get_color(), alpha=0.15, linewidth=0)
        name_series(line, _legend_text(label, key), places)
    _tick_times(ax, places, on_scale)
    return _with_titles_and_legend(ax, names, label)


def plot_points(
    ax: Axes | None, frames: Mapping[Any, pd.DataFrame], groups: list[Any], names: tuple[str, str], label: Any = None
) -> Axes:
    """Draw estimates by group as points with bars for their intervals, the `frames` side by side. Return the axes.

    A frame is indexed by group, and has the columns estimate, lower and upper. `groups` lists the groups of all frames,
    in order. `names` are the titles of the x and y axes. A frame's legend entry is `label` and then its key in
    `frames`, where those are not None. Without `ax` a figure is made.
    """
    ax = get_axes(ax)
    places = _places(ax, groups, on_scale=False)
    spacing = min(0.12, 0.6 / len(frames))
    middle = (len(frames) - 1) / 2
    for number, (key, frame) in enumerate(frames.items(), len(series(ax))):
        shift = (number - middle) * spacing
        x = [places[group] + shift for group in frame.index]
        marker = _MARKERS[number % len(_MARKERS)]
        (line,) = ax.plot(x, frame["estimate"], marker=marker, markersize=5, ls="")
        ax.vlines(x, frame["lower"], frame["upper"], color=line.get_color(), linewidth=1.3)
        name_series(line, _legend_text(label, key), places)
    _tick_groups(ax, places)
    ax.set_xlim(min(places.values()) - 0.6, max(places.values()) + 0.6)
    return _with_titles_and_legend(ax, names, label)


def is_on_scale(values: Sequence[Any]) -> bool:
    """Whether all values are numbers or dates, which have places of their own on an axis."""
    return all(isinstance(value, numbers.Real | datetime.date) for value in values)


def _places(ax: Axes, values: list[Any], on_scale: bool) -> dict[Any, Any]:
    """The x position of each of `values` (times or groups, in order), and of those already plotted on these axes.

    If `on_scale`, the values are numbers or dates, and each is its own position. Otherwise new values take the next
    whole numbers: to the left if they come before the first value already plotted, and else to the right.
    """
    places: dict[Any, Any] = {}
    for earlier in series(ax).values():
        places.update(earlier)
    known = [position for position, value in enumerate(values) if value in places]
    first_known = min(known, default=0)
    for value in reversed(values[:first_known]):
        places[value] = value if on_scale else min(places.values()) - 1
    for value in values[first_known:]:
        if value not in places:
            places[value] = value if on_scale else max(places.values(), default=-1) + 1
    return places


def _tick_times(ax: Axes, places: Mapping[Any, Any], on_scale: bool) -> None:
    """Put ticks on the x axis at the times that `places` maps to x positions, thinned to fit.

    `on_scale` says that the times are numbers or dates. Those keep matplotlib's own ticks if they are many or long.
    """
    times = sorted(places, key=places.__getitem__)
    width = max(len(str(time)) for time in times)
    if on_scale and (len(times) > _MANY_POINTS or width > _LONG_LABEL):
        return
    most_ticks = 12 if width < 6 else 6
    stride = 1 + (len(times) - 1) // most_ticks
    shown = times[::stride]
    ax.set_xticks([places[time] for time in shown], [as_text(time) for time in shown])


def _tick_groups(ax: Axes, places: Mapping[Any, Any]) -> None:
    """Put a tick at each group that `places` maps to an x position, and slant the labels if they would collide."""
    ax.set_xticks(list(places.values()), [as_text(group) for group in places])
    width = 1 + max(len(str(group)) for group in places)
    if len(places) * width > CHARACTERS_ACROSS:
        for text in ax.get_xticklabels():
            text.set(rotation=35, ha="right", rotation_mode="anchor")


def _legend_text(*parts: Any) -> str | None:
    """The parts that are not None, with commas between them. None if that leaves no text."""
    texts = [str(part) for part in parts if part is not None]
    return ", ".join(texts) or None


def _with_titles_and_legend(ax: Axes, names: tuple[str, str], label: Any) -> Axes:
    """Title the x and y axes with `names`, and return `ax`.

    It gets a legend if it shows several series, or if the user gave a `label` for the series just drawn.
    """
    name_axes(ax, names)
    count = len(series(ax))
    if count > 2:  # they leave no room between them
        columns = legend_columns(ax, handle_width=6)
        show_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, columnspacing=1)
    elif count > 1 or label is not None:
        show_legend(ax)
    return ax
