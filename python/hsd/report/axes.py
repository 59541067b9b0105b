"""The one place that imports matplotlib, which is an extra; and what lets figures share their axes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: About so many characters of text fit across a figure.
CHARACTERS_ACROSS = 60

#: What hsd has drawn that stands for a fit or a group, each with what a later call must know to line up with it.
_SERIES: WeakKeyDictionary[Any, Mapping[Any, Any]] = WeakKeyDictionary()
#: What each of them would have the two axes called.
_TITLES: WeakKeyDictionary[Any, tuple[str, str]] = WeakKeyDictionary()


def get_axes(ax: Axes | None) -> Axes:
    """The axes `ax`, or if that is None, those of a new figure sized for a paper."""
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
    """A name with its dollar signs escaped, since matplotlib would read a pair of them as mathematics."""
    return str(name).replace("$", r"\$")


def name_series(artist: Any, label: object, layout: Mapping[Any, Any] | None = None) -> None:
    """Register a matplotlib `artist` as the line or points of one fit or group, and set its `label` in the legend.

    A `label` of None keeps it out of the legend. `layout` is stored so that a later plot on the same axes can line up
    with this one. It has the x position of each time or group, or the printed name of each row of estimates.
    """
    _SERIES[artist] = layout or {}
    artist.set_label("" if label is None else as_text(label))


def series(ax: Axes) -> dict[Any, Mapping[Any, Any]]:
    """The lines and sets of points that hsd has drawn on these axes, one for each fit or group.

    Each artist maps to the layout that `name_series` recorded: the x position of each time or group, or the printed
    name of each row of estimates.
    """
    return {artist: _SERIES[artist] for artist in ax.get_children() if artist in _SERIES}


def name_axes(ax: Axes, titles: tuple[str, str]) -> None:
    """Title the axes after drawing a series. `titles` has its x title and its y title.

    If earlier series on these axes had other titles, those stay, and the new one goes on a line below them.
    """
    pairs = [_TITLES.setdefault(artist, titles) for artist in series(ax)]
    x_titles, y_titles = zip(*pairs, strict=True)
    ax.set(xlabel=_stacked(x_titles), ylabel=_stacked(y_titles))


def _stacked(titles: Iterable[str]) -> str:
    """The distinct titles that are not empty, one to a line."""
    return ";\n".join(as_text(title) for title in dict.fromkeys(titles) if title)


def legend_columns(ax: Axes, handle_width: int) -> int:
    """How many legend entries fit across the axes, if the symbol before each label takes `handle_width` characters."""
    longest = max(len(artist.get_label()) for artist in series(ax))
    return max(1, CHARACTERS_ACROSS // (handle_width + longest))


def show_legend(ax: Axes, **options: Any) -> None:
    """Draw a legend of all that has a label, with these options of matplotlib's `legend`.

    matplotlib alone would skip a series whose label begins with an underscore, so the texts are set afterwards.
    """
    labelled, _ = ax.get_legend_handles_labels()
    labelled += [artist for artist in series(ax) if artist.get_label()]
    identities = {id(artist) for artist in labelled}
    drawn: list[Any] = [*ax.containers, *ax.get_children()]
    handles = [artist for artist in drawn if id(artist) in identities]
    if not handles:
        return
    legend = ax.legend(handles, ["-"] * len(handles), frameon=False, **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))
