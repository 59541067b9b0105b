"""Warnings for an outcome that a model takes as normal, but that has only two values.

Their figures come from bench/two_valued_outcomes.py.
"""

from dataclasses import dataclass

import numpy as np

from hsd._errors import MethodWarning
from hsd._messages import Caution, Message, Quote
from hsd._types import Floats

#: Values are the same if they differ by this share of the distance between the lowest and the highest. Single precision
#: may have stored one value in two ways.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class TwoValues:
    """An outcome with two values, however they are coded."""

    name: str
    low: float
    high: float
    #: The weighted share of the rows that have the higher value.
    share: float

    @staticmethod
    def of(name: str, values: Floats, weights: Floats) -> "TwoValues | None":
        """The two values that the outcome `name` takes, and the higher one's weighted share, or None unless it has two.

        `values` and `weights` have the outcome and the weight of each row.
        """
        low = float(values.min())
        high = float(values.max())
        tolerance = _ROUNDING * (high - low)
        is_high = values >= high - tolerance
        is_low = values <= low + tolerance
        if low == high or not (is_low | is_high).all():
            return None
        share = float(np.average(is_high, weights=weights))
        return TwoValues(name, low, high, share)

    def in_selection(self, *, by_likelihood: bool) -> Caution:
        """The warning that a selection model's outcome is binary, for maximum likelihood or else for two steps."""
        common = Message(
            self._fact(" in the selected rows"),
            " This is a linear probability model, and no probit with selection. "
            "Per unit of the gap between the values, its slopes are at most about 0.4 of such a probit's. For that "
            "probit, code the outcome as 0 and 1, and use hsd.Joint(select, outcome, data, selected=True).",
        )
        if not by_likelihood:
            return Caution(
                MethodWarning,
                common,
                " As effects on the probability they were up to 30% too small or 40% too large in "
                "simulations, and rho was 15 to 55% too near zero. Test rho, but do not report its size.",
            )
        return Caution(
            MethodWarning,
            common,
            " The likelihood pulls rho towards 1 if the higher value is the rarer, and otherwise towards -1. "
            "In simulations it often reached that bound though the truth was 0, and effects on the probability were "
            "0.3 to 1.7 times the true ones. A maximum there is an artefact, so none is sought. Do not report or test "
            "this rho: use method='twostep'.",
        )

    def in_tobit(self) -> Caution:
        """The warning that a Tobit's outcome has only two values."""
        return Caution(
            MethodWarning,
            self._fact(""),
            " This is no probit. In simulations with censoring at the lower value, effects on the "
            "mean were 5 to 20% too large, and coefficients 0.2 to 1.6 times a probit's. Fit a probit.",
        )

    def as_wage(self) -> Caution:
        """The warning that the wage in a shadow-price model has only two values among workers."""
        return Caution(
            MethodWarning,
            self._fact(" among workers"),
            " In a simulation with wages split at their median, slopes were 30% "
            "too small, and rho was 0.7 for a true 0.5. Use the wage itself.",
        )

    def as_hours(self) -> Caution:
        """The warning that hours in a shadow-price model have only two values among workers."""
        return Caution(
            MethodWarning,
            self._fact(" among workers"),
            " In simulations with part and full time, asking.hours was 20 to 60% too "
            "large, and rho 10 to 35% too small. Use the hours themselves, or HeckmanSelection, which needs none.",
        )

    def _fact(self, rows: str) -> Message:
        """The sentence that opens a warning of a binary outcome. `rows` is "", or a phrase like " among workers"."""
        return Message(
            f"{self.name} is binary: it has only two values{rows}",
            Quote(f", {self.low:.10g} and {self.high:.10g}"),
            f" ({self.share:.0%} have the higher), but the model takes it as normal.",
        )
