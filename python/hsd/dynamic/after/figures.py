"""Pictures of what follows from a dynamic probit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hsd.report.axes import get_axes
from hsd.report.paths import plot_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_runs(ax: Axes | None, table: pd.DataFrame, most: int) -> Axes:
    """The `most` commonest cells, and the others as one."""
    given, ax = ax, get_axes(ax)
    is_grouped = table.index.nlevels > 1
    counts = table[["actual", "predicted"]]
    counts.index = [f"{key[0]}, {key[1]}" for key in table.index] if is_grouped else table.index
    if len(counts) > most:
        order = np.argsort(-counts.max(axis=1).to_numpy(), kind="stable")
        rest = counts.iloc[order[most - 1 :]]
        counts = pd.concat([counts.iloc[order[: most - 1]], rest.sum().to_frame(f"{len(rest):,} others").T])
    if given is None:
        ax.figure.set_figheight(max(2.6, 1.0 + 0.22 * len(counts)))  # type: ignore[union-attr]
    places = np.arange(len(counts))
    bars = ax.barh(places, counts["actual"], 0.7, color="0.78")
    (dots,) = ax.plot(counts["predicted"], places, "o", color="C0", markersize=4.5, clip_on=False)
    ax.set_yticks(places, counts.index, family="monospace")
    ax.set_ylim(len(counts) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="People", ylabel="Ones, changes" if is_grouped else "Pattern")
    ax.legend([bars, dots], ["actual", "predicted"], frameon=False, loc="center right")
    return ax


def draw_correlation(ax: Axes | None, means: pd.DataFrame, pairs: pd.DataFrame, label: str) -> Axes:
    """A further call on the same axes adds another line."""
    ax = get_axes(ax)
    (line,) = ax.plot(means.index, means["estimate"], marker="o", markersize=4.5, label=label.replace("$", r"\$"))
    colour = line.get_color()
    ax.fill_between(means.index, means["lower"], means["upper"], color=colour, alpha=0.15, linewidth=0)
    if not np.allclose(pairs["estimate"], means["estimate"].reindex(pairs["distance"])):
        ax.scatter(pairs["distance"], pairs["estimate"], s=14, marker="_", color=colour, linewidths=0.9)
    ax.set_ylim(min(0.0, ax.dataLim.y0 - 0.03), 1)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Periods apart", ylabel="Correlation of the errors")
    ax.legend(frameon=False)
    return ax


def draw_participation(ax: Axes | None, shares: pd.DataFrame, outcome: str) -> Axes:
    ax, bins = get_axes(ax), shares.index
    ax.bar(bins.mid, shares["estimate"], 0.92 * bins.length, color="C0", alpha=0.55)
    ax.vlines(bins.mid, shares["lower"], shares["upper"], color="0.15", linewidth=1)
    ax.set(xlim=(0, 1), ylabel="Share of people who look alike")
    ax.set_xlabel(f"Probability that {outcome} = 1", parse_math=False)
    return ax


def draw_response(ax: Axes | None, response: pd.DataFrame, effect: str) -> Axes:
    """With a line for each level, if the response has levels."""
    times = response.index.unique(0)
    levels = response.index.unique(1) if response.index.nlevels > 1 else ()
    paths = {str(level): response.xs(level, level=1) for level in levels} or {"": response}
    ax = plot_paths(ax, paths, list(times), (str(times.name), f"Effect on the {effect}"))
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
