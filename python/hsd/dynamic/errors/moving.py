"""Errors whose transitory part is a moving average of order 1."""

import numpy as np

from hsd._kernel import native
from hsd._types import Floats, Ints
from hsd.dynamic.errors.components import Components
from hsd.dynamic.errors.structure import ExactStructure, Guesses, Start, Terms
from hsd.dynamic.outcomes.outcome import ERROR_SECTION
from hsd.dynamic.sequences import Sequences
from hsd.optimise.links import Invertible
from hsd.optimise.parameters import Scalar


class MovingAverage(Components, ExactStructure):
    """Transitory errors u_t = (w_t + ma w_(t-1)) / sqrt(1 + ma^2), where w is independent standard normal."""

    _transitory_name = "MA(1)"
    _transitory_scalars = (Scalar(ERROR_SECTION, "ma", Invertible(), absent=0.0),)
    by_distance = True
    is_costly = True

    def _neighbour_correlation(self, values: Floats) -> float:
        """The correlation of consecutive transitory errors, ma / (1 + ma^2), which rounding must not take past 1/2.

        The moving-average coefficient ma is among the error parameters `values`.
        """
        ma = values[self._transitory_place]
        return float(np.clip(ma / (1 + ma**2), -0.5, 0.5))

    def _transitory_correlation(self, values: Floats, distance: Ints) -> Floats:
        """The correlation of MA(1) errors `distance` periods apart, at the error parameters `values`."""
        between_rows = np.where(distance == 1, self._neighbour_correlation(values), 0.0)
        return np.where(distance == 0, 1.0, between_rows)

    def _draw_transitory(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's transitory error, (w_t + ma w_(t-1)) / sqrt(1 + ma^2), with w iid standard normal.

        The coefficient ma is among the error parameters `values`. A person's first row, or one after a gap, gets a
        fresh w_(t-1).
        """
        ma = values[self._transitory_place]
        shock, unseen_shock = rng.standard_normal((2, len(rows)))
        follows_a_row = (rows.gap == 1) & (rows.position > 0)
        previous_shock = np.where(follows_a_row, np.roll(shock, 1), unseen_shock)
        return (shock + ma * previous_shock) / np.hypot(1, ma)

    def starts(self, guesses: Guesses) -> list[Start]:
        """The optimiser's starting points, each (coefficients, error parameters), from the rough fits `guesses`.

        Persistent outcomes may come from state dependence or from correlated errors, so each gets a start. The first
        has a moving-average coefficient of 0. The second has a positive one, and coefficients of 0 on past outcomes. If
        outcomes tend to alternate, a third is like the second with a negative moving-average coefficient.
        """
        with_history = guesses.random if self.has_effect else guesses.pooled
        without_history = guesses.without_history or guesses.random
        starts = [self._start(with_history, 0.0), self._start(without_history, 0.6, share=0.9)]
        if guesses.alternates:
            starts.append(self._start(without_history, -0.6))
        return starts

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her outcomes and its derivatives, by the kernel's method for an MA(1).

        `values` are the error parameters, `index` is each row's x'b, and `tolerance` is the error aimed at in each log
        probability.
        """
        kernel_rows = self._kernel_rows(values, index, rows)
        integral = native.moving_average(kernel_rows, self._neighbour_correlation(values), tolerance, threads)
        d_values = integral.d_loading @ self.loading_jacobian(values)

        # The correlation ma / (1 + ma^2) has the derivative (1 - ma^2) / (1 + ma^2)^2.
        ma = values[self._transitory_place]
        d_ma = integral.d_correlation * (1 - ma**2) / (1 + ma**2) ** 2
        d_values[:, self._transitory_place] = d_ma
        return Terms.from_kernel(integral, d_values)
