"""The figure of a profile likelihood. A further call on the same axes adds to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from hsd.report.axes import get_axes, name_series, series, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_ON_PARABOLA = 200


@dataclass(frozen=True)
class ProfileCurve:
    """One parameter's profile. Its heights are log-likelihoods less that of the fit."""

    name: str
    #: By the parameter's value, in rising order.
    heights: pd.Series
    estimate: float
    std_error: float
    #: The height of each other maximum to mark, by the parameter's value there.
    rivals: pd.Series


def plot_profile(ax: Axes | None, curve: ProfileCurve, alpha: float, label: str | None) -> Axes:
    """Draw a profile with its maxima, its normal approximation, and the line above which a test at `alpha` accepts."""
    ax = get_axes(ax)
    old_bottom, old_top = ax.get_ylim() if series(ax) else (0, 0)
    old_labels = {line.get_label() for line in ax.lines}

    def unless_drawn(text: str) -> str | None:
        """The text for the legend, or None if an earlier call has put it there."""
        return None if text in old_labels else text

    heights = curve.heights
    (line,) = ax.plot(heights.index, heights)
    name_series(line, "profile" if label is None else label)
    style: dict[str, Any] = {"color": line.get_color(), "markersize": 4.5}
    ax.plot(curve.estimate, 0, "o", clip_on=False, **style)
    if len(curve.rivals):
        ax.plot(curve.rivals, "o", markerfacecolor="white", label=unless_drawn("other maxima"), **style)
    if curve.std_error > 0:
        values = np.linspace(heights.index[0], heights.index[-1], _POINTS_ON_PARABOLA)
        z = (values - curve.estimate) / curve.std_error
        ax.plot(values, -(z**2) / 2, "--", linewidth=1, label=unless_drawn("normal approximation"), **style)
    threshold = _threshold(curve, alpha)
    ax.axhline(threshold, color="0.5", linewidth=0.8, label=unless_drawn(f"{100 * (1 - alpha):g}% interval"))

    lowest = min(heights.min(), 1.1 * threshold, *curve.rivals)
    highest = max(heights.max(), 0)
    ax.set_ylim(min(1.03 * lowest, old_bottom), max(highest - 0.05 * lowest, old_top))
    ax.set_xlabel(curve.name, parse_math=False)
    ax.set_ylabel("Log-likelihood, less its maximum")
    show_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, columnspacing=1, handlelength=1.5)
    return ax


def _threshold(curve: ProfileCurve, alpha: float) -> float:
    """The height below which a likelihood-ratio test at level `alpha` rejects a value.

    Tests start from the highest maximum, unless that rejects the fit itself.
    """
    fall = chdtri(1, alpha) / 2
    highest_rival = max(curve.rivals, default=0.0)
    if 0 < highest_rival < fall:
        return highest_rival - fall
    return -fall
