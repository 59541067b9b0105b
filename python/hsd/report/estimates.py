"""Estimates with their intervals, a row for each name. A further call on the same axes adds to them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsd.report.axes import get_axes, name_axes, name_series, series, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP<>X"  # so that the fits differ in black and white too


def plot_estimates(
    ax: Axes | None, frames: Mapping[str, pd.DataFrame], rows: Mapping[str, str], title: str, is_named: bool
) -> Axes:
    """`rows` has the names to draw, and what to print for each. If `is_named`, the legend has the frames' keys."""
    given, ax = ax, get_axes(ax)
    if given is None:
        ax.figure.set_figheight(max(2.4, 1.2 + len(rows) * (0.16 + 0.09 * len(frames))))  # type: ignore[union-attr]
    earlier = list(series(ax).values())
    texts = {name: text for own in [*earlier, rows] for name, text in own.items()}
    ax.axvline(0, color="0.6", linewidth=0.8)
    for band in range(0, len(texts) * (len(frames) + len(earlier) > 1), 2):  # the eye keeps a row's fits together
        ax.axhspan(band - 0.5, band + 0.5, color="0.95", linewidth=0, zorder=0)
    places, spacing = np.array([list(texts).index(name) for name in rows]), min(0.2, 0.7 / len(frames))
    for k, (key, frame) in enumerate(frames.items(), len(earlier)):
        # Later calls fill the room below the first's, which shrinks with each.
        shift = 0.5 - 0.7 / (k + 1) if earlier else (k - (len(frames) - 1) / 2) * spacing
        own, height = frame.reindex(list(rows)), places + shift
        bare = own["lower"].isna().to_numpy()
        style: dict[str, Any] = {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4.5, "color": f"C{k}", "ls": ""}
        ax.hlines(height[~bare], own["lower"][~bare], own["upper"][~bare], color=f"C{k}", linewidth=1.3)
        name_series(ax.plot(own["estimate"][~bare], height[~bare], **style)[0], key if is_named else None, rows)
        ax.plot(own["estimate"][bare], height[bare], markerfacecolor="white", **style)
    ax.set_yticks(range(len(texts)), list(texts.values()), parse_math=False)
    ax.set_ylim(len(texts) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    name_axes(ax, (title, ""))
    if (count := len(series(ax))) > 1:
        columns = min(count, 4, max(1, 60 // (4 + max(len(line.get_label()) for line in series(ax)))))
        show_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, handletextpad=0.1, columnspacing=1)
    return ax
