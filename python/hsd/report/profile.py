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
    """Draw a parameter's profile log-likelihood with its local maxima and normal approximation, and return the axes.

    The values at which the curve is above a horizontal line form the likelihood-ratio interval of coverage 1 - `alpha`.
    `label` names the curve in the legend. Without `ax` a figure is made.
    """
    ax = get_axes(ax)
    old_bottom, old_top = ax.get_ylim() if series(ax) else (0, 0)
    old_labels = {line.get_label() for line in ax.lines}

    def unless_drawn(text: str) -> str | None:
        """The `text` as a label for the legend, or None if an earlier plot on these axes already has that label."""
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
    """The profile log-likelihood, less the fit's, below which a likelihood-ratio test at level `alpha` rejects a value.

    If another local maximum (one of `curve.rivals`) is higher than the fit, the test is against the highest, unless
    that would reject the fit itself.
    """
    fall = chdtri(1, alpha) / 2  # half the critical value of a chi-square with one degree of freedom
    highest_rival = max(curve.rivals, default=0.0)
    if 0 < highest_rival < fall:
        return highest_rival - fall
    return -fall
