"""Pictures of what follows from a dynamic probit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd.report.axes import get_axes, name_series, series, show_legend
from hsd.report.paths import plot_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_runs(ax: Axes | None, table: pd.DataFrame, most: int, label: str | None) -> Axes:
    """The `most` commonest cells, and the others as one. On the axes of an earlier call, only the predictions."""
    given, ax = ax, get_axes(ax)
    is_grouped, earlier = table.index.nlevels > 1, list(series(ax).values())
    counts = table[["actual", "predicted"]]
    counts.index = [f"{key[0]}, {key[1]}" for key in table.index] if is_grouped else table.index
    if earlier:
        shown = list(earlier[0])
        counts = counts.groupby(np.where(counts.index.isin(shown), counts.index, shown[-1])).sum()
        counts = counts.reindex(shown, fill_value=0)
        if not np.allclose(counts["actual"], list(earlier[0].values())):
            raise InputError("These axes show the runs of other data, or other patterns. Draw on new axes.")
    elif len(counts) > most:
        order = np.argsort(-counts.max(axis=1).to_numpy(), kind="stable")
        rest = counts.iloc[order[most - 1 :]]
        counts = pd.concat([counts.iloc[order[: most - 1]], rest.sum().to_frame(f"{len(rest):,} others").T])
    if given is None:
        ax.figure.set_figheight(max(2.6, 1.0 + 0.22 * len(counts)))  # type: ignore[union-attr]
    places = np.arange(len(counts))
    if not earlier:
        ax.barh(places, counts["actual"], 0.7, color="0.78", label="actual")
    style: dict[str, Any] = {"color": f"C{len(earlier)}", "markersize": 4.5, "clip_on": False}
    (dots,) = ax.plot(counts["predicted"], places, "osD^v"[len(earlier) % 5], **style)
    name_series(dots, "predicted" if label is None else label, counts["actual"].to_dict())
    ax.set_yticks(places, counts.index, family="monospace")
    ax.set_ylim(len(counts) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="People", ylabel="Ones, changes" if is_grouped else "Pattern")
    show_legend(ax, loc="center right")
    return ax


def draw_correlation(ax: Axes | None, means: pd.DataFrame, pairs: pd.DataFrame, label: str) -> Axes:
    """A further call on the same axes adds another line."""
    ax = get_axes(ax)
    (line,) = ax.plot(means.index, means["estimate"], marker="o", markersize=4.5)
    name_series(line, label)
    colour = line.get_color()
    ax.fill_between(means.index, means["lower"], means["upper"], color=colour, alpha=0.15, linewidth=0)
    if not np.allclose(pairs["estimate"], means["estimate"].reindex(pairs["distance"])):
        ax.scatter(pairs["distance"], pairs["estimate"], s=14, marker="_", color=colour, linewidths=0.9)
    ax.set_ylim(min(0.0, ax.dataLim.y0 - 0.03), 1)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Periods apart", ylabel="Correlation of the errors")
    show_legend(ax)
    return ax


def draw_participation(ax: Axes | None, shares: pd.DataFrame, outcome: str, label: str | None) -> Axes:
    """A further call on the same axes draws the outline of its bars over the first's."""
    ax, bins = get_axes(ax), shares.index
    colour = f"C{(count := len(series(ax)))}"
    style: dict[str, Any] = {"fill": False, "edgecolor": colour} if count else {"color": colour, "alpha": 0.55}
    name_series(ax.bar(bins.mid, shares["estimate"], 0.92 * bins.length, **style)[0], label)
    x = bins.mid + 0.15 * count * bins.length
    ax.vlines(x, shares["lower"], shares["upper"], color=colour if count else "0.15", linewidth=1)
    ax.set(xlim=(0, 1), ylabel="Share of people who look alike")
    ax.set_xlabel(f"Probability that {outcome} = 1", parse_math=False)
    show_legend(ax)
    return ax


def draw_response(ax: Axes | None, response: pd.DataFrame, effect: str, label: str | None) -> Axes:
    """With a line for each level, if the response has levels."""
    times = response.index.unique(0)
    levels = response.index.unique(1) if response.index.nlevels > 1 else ()
    paths = {level: response.xs(level, level=1) for level in levels} or {None: response}
    ax = plot_paths(ax, paths, list(times), (str(times.name), f"Effect on the {effect}"), label)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    return ax


def draw_transitions(ax: Axes | None, matrix: pd.DataFrame, outcome: str) -> Axes:
    ax, places, shares = get_axes(ax), np.arange(len(matrix)), matrix.to_numpy()
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        if len(matrix) <= 12 and not np.isnan(share):
            ax.text(column, row, f"{share:.2f}", ha="center", va="center", color="white" if share > 0.55 else "0.1")
    for set_ticks in (ax.set_xticks, ax.set_yticks):
        set_ticks(places, [str(level) for level in matrix.index], parse_math=False)
    ax.set_xlabel(f"{outcome} in this period", parse_math=False)
    ax.set_ylabel(f"{outcome} in the last period", parse_math=False)
    return ax
