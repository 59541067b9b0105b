"""Errors of variance 1 whose correlations have parameters for each time."""

from dataclasses import replace

import numpy as np

from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.errors.methods import one_integral
from hsd.dynamic.errors.structure import (
    SECTION,
    Effect,
    ExactStructure,
    GeneralStructure,
    Guesses,
    Setting,
    Start,
    Terms,
)
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.links import Between, Correlation, Real
from hsd.optimise.parameters import Scalar

MAX_UNRESTRICTED = 30  # times, which make 435 correlations
_MAX_RATIO = 50.0
_SINGULAR = 1e-7  # a correlation matrix with an eigenvalue below this counts as singular


def _is_late(shared: Ints, rows: Sequences | Grid) -> Bools:
    """The initial rows at times that have main rows too. Their error is a reduced form's, and not that time's."""
    return rows.is_initial & np.isin(rows.wave, shared)


class OneFactor(ExactStructure):
    """e_t = alpha_t a + sqrt(1 - alpha_t^2) u_t. Initial rows among main ones have one further loading."""

    description, scale, by_time = "one factor", "Var e = 1", True
    is_serial = False

    def __init__(self, setting: Setting) -> None:
        self._size, self._shared = len(setting.times), np.array(setting.shared, dtype=np.int64)
        names = [*(f"alpha[{time}]" for time in setting.times), *["initial.alpha"] * bool(setting.shared)]
        if len(names) > native.MAX_PERIODS:
            raise InputError(f"errors='factor' takes {native.MAX_PERIODS:,} times, not {len(names):,}.")
        self.scalars = [Scalar(SECTION, name, Between(), absent=0.0) for name in names]

    def _slots(self, rows: Sequences | Grid) -> Ints:
        """Each row's loading, as a position among the values."""
        return np.where(_is_late(self._shared, rows), self._size, rows.wave) if len(self._shared) else rows.wave

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        alpha = values[self._slots(grid)]
        return np.where(grid.distance == 0, 1.0, alpha[:, :, None] * alpha[:, None, :])

    def effect(self, values: Floats, rows: Sequences) -> Effect:
        alpha = values[self._slots(rows)]
        return Effect(alpha, np.sqrt(1 - alpha**2))

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        alpha, effect = values[self._slots(rows)], rows.spread(rng.standard_normal(rows.count))
        return alpha * effect + np.sqrt(1 - alpha**2) * rng.standard_normal(len(rows))

    def starts(self, guesses: Guesses) -> list[Start]:
        found = [guess for guess in (guesses.random, guesses.without_history) if guess]
        return [(guess.coefficients, [guess.loading] * len(self.scalars)) for guess in found]

    def normalised(self, values: Floats) -> Floats:
        return -values if values[: self._size].sum() < 0 else values

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        slots = self._slots(rows).astype(np.int32)
        terms, d_variance = one_integral(index, rows, slots, values, (1 - values) * (1 + values), tolerance, threads)
        return replace(terms, d_values=terms.d_values - 2 * values * d_variance)


class Unrestricted(GeneralStructure):
    """An initial row among main ones has the correlations of its time, each times `initial.ratio`."""

    description, scale, by_time = "unrestricted correlations", "Var e = 1", True

    def __init__(self, setting: Setting) -> None:
        times = setting.times
        if len(times) > MAX_UNRESTRICTED:
            raise InputError(
                f"errors='unrestricted' takes up to {MAX_UNRESTRICTED} times, but the sample has {len(times):,}. "
                "Use 'factor' or 'random+ar1'."
            )
        self._size, self._pairs = len(times), np.triu_indices(len(times), 1)
        names = [f"corr[{times[int(s)]},{times[int(t)]}]" for s, t in zip(*self._pairs, strict=True)]
        self.scalars = [Scalar(SECTION, name, Correlation(0.9999), absent=0.0) for name in names]
        self._shared = np.array(setting.shared, dtype=np.int64)
        self.scalars += [Scalar(SECTION, "initial.ratio", Real(largest=_MAX_RATIO))] * bool(setting.shared)

    def matrix(self, values: Floats) -> Floats:
        matrix = np.eye(self._size)
        matrix[self._pairs] = matrix[self._pairs[::-1]] = values[: len(self._pairs[0])]
        return matrix

    def _ratios(self, values: Floats, grid: Grid) -> Floats:
        return np.where(_is_late(self._shared, grid), values[-1], 1.0)

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        plain = self.matrix(values)[grid.wave[:, :, None], grid.wave[:, None, :]]
        if not len(self._shared):
            return plain
        ratio = self._ratios(values, grid)
        return np.where(grid.distance == 0, 1.0, plain * ratio[:, :, None] * ratio[:, None, :])

    def _least_eigenvalue(self, values: Floats) -> float:
        """A ratio above 1 acts as a smaller diagonal. It is tried at all times at once, which covers any person."""
        matrix = self.matrix(values)
        if len(self._shared):
            matrix[self._shared, self._shared] = 1 / max(1.0, values[-1] ** 2)
        return float(np.linalg.eigvalsh(matrix)[0])

    def admits(self, values: Floats) -> bool:
        return self._least_eigenvalue(values) > _SINGULAR

    def diagnosis(self, values: Floats) -> str | None:
        if self._least_eigenvalue(values) > 2e-4:
            return None
        return "The correlation matrix has become singular. Use errors with fewer parameters, such as 'factor'."

    def starts(self, guesses: Guesses) -> list[Start]:
        found = [guess for guess in (guesses.random, guesses.without_history) if guess]
        ratio = [1.0] * bool(len(self._shared))
        return [(guess.coefficients, [guess.loading**2] * len(self._pairs[0]) + ratio) for guess in found]

    def chain(self, values: Floats, grid: Grid, d_cov: Floats) -> Floats:
        placed = (grid.wave[:, :, None] == np.arange(self._size)) * 1.0
        if not len(self._shared):
            return 2 * (placed.transpose(0, 2, 1) @ d_cov @ placed)[:, *self._pairs]
        ratio = self._ratios(values, grid)[:, :, None]
        placed *= ratio
        plain = self.matrix(values)[grid.wave[:, :, None], grid.wave[:, None, :]] * (grid.distance > 0)
        d_ratio = (((d_cov * plain) @ ratio)[:, :, 0] * _is_late(self._shared, grid)).sum(axis=1)
        return 2 * np.column_stack([(placed.transpose(0, 2, 1) @ d_cov @ placed)[:, *self._pairs], d_ratio])
