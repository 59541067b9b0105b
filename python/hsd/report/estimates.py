"""A figure of estimates with their intervals, a row for each name. A further call on the same axes adds to it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsd._types import Floats
from hsd.report.axes import get_axes, legend_columns, name_axes, name_series, series, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

#: So that the fits differ in black and white too.
_MARKERS = "osD^vP<>X"
#: The fits of one call are spread over this share of a row's height at most, and lie no further apart than the second.
_SPREAD = 0.7
_WIDEST_SPACING = 0.2
_MOST_LEGEND_COLUMNS = 4
#: The height of a further line of the text below a figure.
_INCHES_A_LINE = 0.17


def plot_estimates(
    ax: Axes | None, frames: Mapping[str, pd.DataFrame], rows: Mapping[str, str], title: str, is_named: bool
) -> Axes:
    """Draw estimates as points with horizontal bars for their intervals, in a row for each name. Return the axes.

    `frames` has a frame for each fit, with the columns estimate, lower and upper. If `is_named`, its keys label the
    fits in the legend. `rows` maps the names to draw to their printed labels, and `title` is that of the x axis.
    Without `ax` a figure is made. Axes that already show estimates keep them, and share their rows.
    """
    is_new = ax is None
    ax = get_axes(ax)
    if is_new:
        inches_per_row = 0.16 + 0.09 * len(frames)
        height = max(2.4, 1.2 + len(rows) * inches_per_row) + title.count("\n") * _INCHES_A_LINE
        ax.figure.set_figheight(height)  # type: ignore[union-attr]

    earlier = list(series(ax).values())
    all_rows: dict[str, str] = {}
    for drawn_rows in (*earlier, rows):
        all_rows.update(drawn_rows)
    ax.axvline(0, color="0.6", linewidth=0.8)
    if len(frames) + len(earlier) > 1:
        _shade_alternate_rows(ax, len(all_rows))

    order = list(all_rows)
    places = np.array([order.index(name) for name in rows])
    spacing = min(_WIDEST_SPACING, _SPREAD / len(frames))
    for number, (key, frame) in enumerate(frames.items(), len(earlier)):
        if earlier:  # later calls fill the room below the first's, which shrinks with each
            shift = 0.5 - _SPREAD / (number + 1)
        else:
            middle = (len(frames) - 1) / 2
            shift = (number - middle) * spacing
        points = _draw_fit(ax, frame.reindex(list(rows)), places + shift, number)
        name_series(points, key if is_named else None, rows)

    ax.set_yticks(range(len(all_rows)), list(all_rows.values()), parse_math=False)
    ax.set_ylim(len(all_rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    name_axes(ax, (title, ""))
    count = len(series(ax))
    if count > 1:
        columns = min(count, _MOST_LEGEND_COLUMNS, legend_columns(ax, handle_width=4))
        show_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, handletextpad=0.1, columnspacing=1)
    return ax


def _shade_alternate_rows(ax: Axes, count: int) -> None:
    """Put a grey band behind every other one of a figure's `count` rows, to keep the points of one row together."""
    for row in range(0, count, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)


def _draw_fit(ax: Axes, frame: pd.DataFrame, heights: Floats, number: int) -> Line2D:
    """Draw the `estimate` column of one fit's frame at the y positions `heights`, with bars from `lower` to `upper`.

    `number` counts the fits on the axes from 0, and picks the colour and marker. A point without an interval is hollow.
    The result is the artist of the solid points, which stands for the fit in a legend.
    """
    colour = f"C{number}"
    marker = _MARKERS[number % len(_MARKERS)]
    style: dict[str, Any] = {"marker": marker, "markersize": 4.5, "color": colour, "ls": ""}
    has_interval = frame["lower"].notna().to_numpy()
    solid = frame[has_interval]
    hollow = frame[~has_interval]
    ax.hlines(heights[has_interval], solid["lower"], solid["upper"], color=colour, linewidth=1.3)
    (points,) = ax.plot(solid["estimate"], heights[has_interval], **style)
    ax.plot(hollow["estimate"], heights[~has_interval], markerfacecolor="white", **style)
    return points
