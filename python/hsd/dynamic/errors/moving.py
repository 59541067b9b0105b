"""Errors whose transitory part is a moving average of order 1."""

import numpy as np

from hsd._kernel import native
from hsd._types import Floats, Ints
from hsd.dynamic.errors.components import Components, slots
from hsd.dynamic.errors.structure import SECTION, ExactStructure, Guesses, Start, Terms
from hsd.dynamic.sequences import Sequences
from hsd.optimise.links import Invertible
from hsd.optimise.parameters import Scalar


class MovingAverage(Components, ExactStructure):
    """u_t = (w_t + ma w_(t-1)) / sqrt(1 + ma^2)."""

    _name = "MA(1)"
    _own = (Scalar(SECTION, "ma", Invertible(), absent=0.0),)
    by_distance = is_costly = True

    def _neighbours(self, values: Floats) -> float:
        """Their correlation, which rounding must not take past 1/2."""
        ma = values[int(self.has_effect)]
        return float(np.clip(ma / (1 + ma**2), -0.5, 0.5))

    def _correlation(self, values: Floats, distance: Ints) -> Floats:
        return (distance == 0) + (distance == 1) * self._neighbours(values)

    def _transitory(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        ma, (now, unseen) = values[int(self.has_effect)], rng.standard_normal((2, len(rows)))
        before = np.where((rows.gap == 1) & (rows.position > 0), np.roll(now, 1), unseen)
        return (now + ma * before) / np.hypot(1, ma)

    def starts(self, guesses: Guesses) -> list[Start]:
        first, other = self._start(guesses.random if self.has_effect else guesses.pooled, 0.0), guesses.without_history
        other = other or guesses.random
        return [first, self._start(other, 0.6, share=0.9), *[self._start(other, -0.6)] * guesses.alternates]

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        people = index, rows.is_above, rows.starts, slots(rows, self.has_theta), self.loadings(values)
        logp, d_index, d_loading, d_correlation, d_width = native.moving_average(
            *people, rows.width, rows.gap, self._neighbours(values), tolerance, threads
        )
        ma, d_values = values[int(self.has_effect)], d_loading @ self.loading_jacobian(values)
        d_values[:, int(self.has_effect)] = d_correlation * (1 - ma**2) / (1 + ma**2) ** 2
        return Terms(logp, d_index, d_values, d_bounds=d_width)
