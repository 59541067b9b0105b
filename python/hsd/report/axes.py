"""The one place that imports matplotlib, which is an extra; and what lets figures share their axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: What hsd has drawn that stands for a fit or a group, each with what a later call must know to line up with it.
_SERIES: WeakKeyDictionary[Any, Mapping[Any, Any]] = WeakKeyDictionary()
#: What each of them would have the two axes called.
_TITLES: WeakKeyDictionary[Any, tuple[str, str]] = WeakKeyDictionary()


def get_axes(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new figure sized for a paper."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it with `pip install matplotlib`.") from error
    _, ax = pyplot.subplots(figsize=(6.0, 3.8), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def as_text(name: object) -> str:
    """matplotlib would read a pair of $ as mathematics."""
    return str(name).replace("$", r"\$")


def name_series(artist: Any, label: object, layout: Mapping[Any, Any] | None = None) -> None:
    """Count it among the `series` of its axes. Without a `label` it stays out of the legend."""
    _SERIES[artist] = layout or {}
    artist.set_label("" if label is None else as_text(label))


def series(ax: Axes) -> dict[Any, Mapping[Any, Any]]:
    """Those that have been drawn on these axes, with their layouts."""
    return {artist: _SERIES[artist] for artist in ax.get_children() if artist in _SERIES}


def name_axes(ax: Axes, titles: tuple[str, str]) -> None:
    """For the series that were just drawn. Where earlier ones are of something else, an axis has their title too."""
    every = [_TITLES.setdefault(artist, titles) for artist in series(ax)]
    x, y = (";\n".join(as_text(title) for title in dict.fromkeys(own) if title) for own in zip(*every, strict=True))
    ax.set(xlabel=x, ylabel=y)


def show_legend(ax: Axes, **options: Any) -> None:
    """Of all that has a label. matplotlib alone would skip a series whose label begins with an underscore."""
    named = [*ax.get_legend_handles_labels()[0], *(artist for artist in series(ax) if artist.get_label())]
    drawn: list[Any] = [*ax.containers, *ax.get_children()]
    if handles := [artist for artist in drawn if any(artist is own for own in named)]:
        legend = ax.legend(handles, ["-"] * len(handles), frameon=False, **options)
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            text.set_text(str(handle.get_label()))
