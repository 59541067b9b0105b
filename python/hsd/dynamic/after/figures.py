"""Pictures of what follows from a dynamic model. Each is drawn on the axes `ax`, or on new ones if that is None."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd.report.axes import get_axes, name_series, series, show_legend
from hsd.report.paths import plot_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The markers of successive fits on the same axes, and their size in points.
_MARKERS = "osD^v"
_MARKER_SIZE = 4.5

# The height of a new figure of runs, in inches: at least, for its margins, and for each bar.
_LEAST_HEIGHT = 2.6
_MARGIN_HEIGHT = 1.0
_BAR_HEIGHT = 0.22

#: About so many letters fit side by side under a matrix of transitions. Longer labels are slanted.
_LETTERS_ACROSS = 32

#: The room below the lowest correlation, if that is near or below 0.
_ROOM_BELOW = 0.03

# In widths of a bin of probabilities: the width of a bar, and the shift that sets successive fits' intervals apart.
_BAR_WIDTH = 0.92
_INTERVAL_SHIFT = 0.15

#: A matrix of transitions between more levels than this has no room for numbers.
_MOST_NUMBERED_LEVELS = 12
#: The cell of a larger share than this is so dark that its number is written in white.
_DARK_SHARE = 0.55


def draw_runs(ax: Axes | None, table: pd.DataFrame, most: int, label: str | None) -> Axes:
    """Draw the actual number of people with each pattern of outcomes as a bar, and the predicted number as a dot.

    `table` has the columns actual and predicted. It is indexed by pattern, such as "0110", or by a pattern's numbers of
    ones and of changes. `most` limits the number of bars: beyond it, the rarest patterns share the last bar. On the
    axes of an earlier call, only the dots are added. `label` names the dots in the legend.
    """
    is_new_figure = ax is None
    ax = get_axes(ax)
    earlier_fits = list(series(ax).values())
    is_grouped = table.index.nlevels > 1

    counts = table[["actual", "predicted"]]
    if is_grouped:
        counts.index = [f"{ones}, {changes}" for ones, changes in table.index]
    if earlier_fits:
        counts = _on_existing_bars(counts, earlier_fits[0])
    elif len(counts) > most:
        counts = _with_rare_patterns_pooled(counts, most)

    if is_new_figure:
        height = max(_LEAST_HEIGHT, _MARGIN_HEIGHT + _BAR_HEIGHT * len(counts))
        ax.figure.set_figheight(height)  # type: ignore[union-attr]
    places = np.arange(len(counts))
    if not earlier_fits:
        ax.barh(places, counts["actual"], height=0.7, color="0.78", label="actual")

    fit_number = len(earlier_fits)
    marker = _MARKERS[fit_number % len(_MARKERS)]
    (dots,) = ax.plot(
        counts["predicted"], places, marker, color=f"C{fit_number}", markersize=_MARKER_SIZE, clip_on=False
    )
    name_series(dots, "predicted" if label is None else label, layout=counts["actual"].to_dict())

    ax.set_yticks(places, counts.index, family="monospace")
    ax.set_ylim(bottom=len(counts) - 0.4, top=-0.6)  # the first pattern is at the top
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="People", ylabel="Ones, changes" if is_grouped else "Pattern")
    show_legend(ax, loc="center right")
    return ax


def _with_rare_patterns_pooled(counts: pd.DataFrame, most: int) -> pd.DataFrame:
    """The table of `counts` by pattern of outcomes, cut to `most` rows: the commonest, and then the sum of the rest.

    A pattern ranks by the larger of its actual and predicted count.
    """
    larger_count = counts.max(axis=1).to_numpy()
    commonest_first = np.argsort(-larger_count, kind="stable")
    common = counts.iloc[commonest_first[: most - 1]]
    rare = counts.iloc[commonest_first[most - 1 :]]
    pooled = rare.sum().to_frame(f"{len(rare):,} others").T
    return pd.concat([common, pooled])


def _on_existing_bars(counts: pd.DataFrame, bars: Mapping[Any, Any]) -> pd.DataFrame:
    """The table of `counts` by pattern of outcomes, with a row for each bar that the figure already has.

    `bars` maps each bar's pattern to its actual count. Patterns without a bar are added to the last one. It is an error
    if the actual counts then differ from those of the bars.
    """
    patterns = list(bars)
    bar_of_pattern = np.where(counts.index.isin(patterns), counts.index, patterns[-1])
    counts = counts.groupby(bar_of_pattern).sum()
    counts = counts.reindex(patterns, fill_value=0)
    if not np.allclose(counts["actual"], list(bars.values())):
        raise InputError("These axes show the runs of other data, or other patterns. Draw on new axes.")
    return counts


def draw_correlation(ax: Axes | None, means: pd.DataFrame, pairs: pd.DataFrame, label: str) -> Axes:
    """Draw the correlation of a person's errors against the number of periods between them, with its interval.

    `means` is indexed by that distance, with columns estimate, lower and upper. `pairs` has the estimate and distance
    of each pair of times, drawn as dashes if they differ from the means. A further call on the same axes adds another
    line, and `label` names it in the legend.
    """
    ax = get_axes(ax)
    (line,) = ax.plot(means.index, means["estimate"], marker="o", markersize=_MARKER_SIZE)
    name_series(line, label)
    colour = line.get_color()
    ax.fill_between(means.index, means["lower"], means["upper"], color=colour, alpha=0.15, linewidth=0)

    mean_at_pair = means["estimate"].reindex(pairs["distance"])
    if not np.allclose(pairs["estimate"], mean_at_pair):
        ax.scatter(pairs["distance"], pairs["estimate"], s=14, marker="_", color=colour, linewidths=0.9)

    bottom = min(0.0, ax.dataLim.y0 - _ROOM_BELOW)
    ax.set_ylim(bottom, 1)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Periods apart", ylabel="Correlation of the errors")
    show_legend(ax)
    return ax


def draw_participation(ax: Axes | None, shares: pd.DataFrame, outcome: str, label: str | None) -> Axes:
    """Draw a histogram of the probability that `outcome` is 1, among people who differ only in their person effect.

    `outcome` is the variable's name. `shares` is indexed by bins of probability, and has the share of people in each:
    estimate, lower and upper. A further call on the same axes draws outlines over the first bars. `label` names the
    bars in the legend.
    """
    ax = get_axes(ax)
    fit_number = len(series(ax))
    colour = f"C{fit_number}"
    bar_style: dict[str, Any]
    if fit_number == 0:
        bar_style = {"color": colour, "alpha": 0.55}
        interval_colour = "0.15"
    else:
        bar_style = {"fill": False, "edgecolor": colour}
        interval_colour = colour

    bins = shares.index
    bars = ax.bar(bins.mid, shares["estimate"], _BAR_WIDTH * bins.length, **bar_style)
    name_series(bars[0], label)
    interval_places = bins.mid + _INTERVAL_SHIFT * fit_number * bins.length
    ax.vlines(interval_places, shares["lower"], shares["upper"], color=interval_colour, linewidth=1)

    ax.set(xlim=(0, 1), ylabel="Share of people who look alike")
    ax.set_xlabel(f"Probability that {outcome} = 1", parse_math=False)
    show_legend(ax)
    return ax


def draw_response(ax: Axes | None, response: pd.DataFrame, effect: str, label: str | None) -> Axes:
    """Draw the effect of an imposed outcome over time. `effect` names what responds, such as the probability.

    `response` has the columns estimate, lower and upper. It is indexed by time, or by time and level of the outcome,
    and each level then has a line. `label` goes in the legend.
    """
    times = response.index.unique(level=0)
    lines: dict[Any, Any]
    if response.index.nlevels > 1:
        outcome_levels = response.index.unique(level=1)
        lines = {level: response.xs(level, level=1) for level in outcome_levels}
    else:
        lines = {None: response}

    titles = (str(times.name), f"Effect on the {effect}")
    ax = plot_paths(ax, lines, list(times), titles, label)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    return ax


def draw_transitions(ax: Axes | None, matrix: pd.DataFrame, outcome: str) -> Axes:
    """Draw a `matrix` of transition probabilities as shaded cells, for the variable named `outcome`.

    Its rows are the levels in the previous period, and its columns those in the current one.
    """
    ax = get_axes(ax)
    shares = matrix.to_numpy()
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    if len(matrix) <= _MOST_NUMBERED_LEVELS:
        for (row, column), share in np.ndenumerate(shares):
            if not np.isnan(share):
                colour = "white" if share > _DARK_SHARE else "0.1"
                ax.text(column, row, f"{share:.2f}", ha="center", va="center", color=colour)

    places = np.arange(len(matrix))
    names = [str(level) for level in matrix.index]
    is_crowded = len(names) * max(map(len, names)) > _LETTERS_ACROSS
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    ax.set_xticks(places, names, parse_math=False, **slant)
    ax.set_yticks(places, names, parse_math=False)
    ax.set_xlabel(f"{outcome} in this period", parse_math=False)
    ax.set_ylabel(f"{outcome} in the last period", parse_math=False)
    return ax
