"""Estimates against time or another variable, with their bands. A further call on the same axes adds to them."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from hsd.report.axes import as_text, get_axes, name_axes, name_series, series, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = (("o", "-"), ("s", "--"), ("^", "-."), ("D", ":"))  # so that series differ in black and white too
_MANY = 25  # points, beyond which a line has neither markers nor ticks of its own


def plot_paths(
    ax: Axes | None, paths: Mapping[Any, pd.DataFrame], times: list[Any], names: tuple[str, str], label: Any = None
) -> Axes:
    """A line and band for each frame, which is indexed by time. `names` label the axes, and `label` all the lines."""
    ax, on_scale = get_axes(ax), is_on_scale(times)
    places = _places(ax, times, on_scale)
    for key, path in paths.items():
        x, (marker, style) = [places[time] for time in path.index], _STYLES[len(series(ax)) % len(_STYLES)]
        (line,) = ax.plot(x, path["estimate"], marker=marker * (len(x) <= _MANY), markersize=4.5, ls=style)
        ax.fill_between(x, path["lower"], path["upper"], color=line.get_color(), alpha=0.15, linewidth=0)
        name_series(line, _joined(label, key), places)
    every, width = sorted(places, key=places.__getitem__), max(len(str(time)) for time in places)
    if not on_scale or (len(every) <= _MANY and width <= 10):
        shown = every[:: 1 + (len(every) - 1) // (12 if width < 6 else 6)]
        ax.set_xticks([places[time] for time in shown], [as_text(time) for time in shown])
    return _finished(ax, names, label)


def plot_points(
    ax: Axes | None, frames: Mapping[Any, pd.DataFrame], groups: list[Any], names: tuple[str, str], label: Any = None
) -> Axes:
    """The same where nothing lies between the groups: points with their intervals, side by side."""
    ax = get_axes(ax)
    places, gap = _places(ax, groups, False), min(0.12, 0.6 / len(frames))
    for k, (key, frame) in enumerate(frames.items(), len(series(ax))):
        x = [places[group] + (k - (len(frames) - 1) / 2) * gap for group in frame.index]
        (line,) = ax.plot(x, frame["estimate"], marker=_STYLES[k % len(_STYLES)][0], markersize=5, ls="")
        ax.vlines(x, frame["lower"], frame["upper"], color=line.get_color(), linewidth=1.3)
        name_series(line, _joined(label, key), places)
    ax.set_xticks(list(places.values()), [as_text(group) for group in places])
    if len(places) * max(len(str(group)) + 1 for group in places) > 60:
        for text in ax.get_xticklabels():
            text.set(rotation=35, ha="right", rotation_mode="anchor")
    ax.set_xlim(min(places.values()) - 0.6, max(places.values()) + 0.6)
    return _finished(ax, names, label)


def is_on_scale(values: Sequence[Any]) -> bool:
    return all(isinstance(value, numbers.Real | datetime.date) for value in values)


def _places(ax: Axes, values: list[Any], on_scale: bool) -> dict[Any, Any]:
    """Where each value stands, and those of earlier calls. Labels that are new go before or after those."""
    places = {value: place for earlier in series(ax).values() for value, place in earlier.items()}
    first = next((k for k, value in enumerate(values) if value in places), 0)
    for value in reversed(values[:first]):
        places[value] = value if on_scale else min(places.values()) - 1
    for value in values[first:]:
        places.setdefault(value, value if on_scale else max(places.values(), default=-1) + 1)
    return places


def _joined(*parts: Any) -> str | None:
    return ", ".join(str(part) for part in parts if part is not None) or None


def _finished(ax: Axes, names: tuple[str, str], label: Any) -> Axes:
    name_axes(ax, names)
    if len(series(ax)) > 2:  # they leave no room between them
        columns = max(1, 60 // (6 + max(len(line.get_label()) for line in series(ax))))
        show_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, columnspacing=1)
    elif len(series(ax)) > 1 or label is not None:
        show_legend(ax)
    return ax
