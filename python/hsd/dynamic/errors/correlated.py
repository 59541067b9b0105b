"""Errors of variance 1 whose correlations have parameters for each time."""

import numpy as np

from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.errors.structure import (
    Effect,
    ExactStructure,
    GeneralStructure,
    Guess,
    Guesses,
    Setting,
    Start,
    Terms,
)
from hsd.dynamic.outcomes.outcome import ERROR_SECTION
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.links import Between, Correlation, Real
from hsd.optimise.parameters import Scalar

#: The most times that unrestricted errors take. They make 435 correlations.
MAX_UNRESTRICTED = 30
# An estimate that reaches one of these is on the boundary.
_MAX_CORRELATION = 0.9999
_MAX_RATIO = 50.0
#: A correlation matrix with an eigenvalue below this counts as singular, and is not admitted.
_SINGULAR = 1e-7
#: A fit that fails with an eigenvalue below this is told that the matrix has become singular.
_NEARLY_SINGULAR = 2e-4
#: A start beside held correlations aims at each of these least eigenvalues in turn, since a search moves badly near a
#: singular matrix. The last suits a held correlation of `_MAX_CORRELATION`.
_STARTING_EIGENVALUES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
#: It gives each so many rounds. A round takes well under a millisecond.
_MOST_PROJECTIONS = 1000


def _is_late_initial(shared_waves: Ints, rows: Sequences | Grid) -> Bools:
    """Which rows start an outcome history at a time that has main-equation rows too, as after late entry or a gap.

    `shared_waves` has the positions of such times among the model's times. The error of such an initial row is that of
    a reduced form, so the parameters of its time do not describe it.
    """
    return rows.is_initial & np.isin(rows.wave, shared_waves)


def _guesses_with_effect(guesses: Guesses) -> list[Guess]:
    """The rough random-effects fit, and then, if the model has state dependence, the same fit without it."""
    candidates = (guesses.random, guesses.without_history)
    return [guess for guess in candidates if guess is not None]


class OneFactor(ExactStructure):
    """Errors e_t = alpha_t a + sqrt(1 - alpha_t^2) u_t, with a loading alpha for each time and independent u.

    Initial rows that lie among main ones share one further loading, which is the last of the values.
    """

    description = "one factor"
    scale = "Var e = 1"
    by_time = True
    is_serial = False

    def __init__(self, setting: Setting) -> None:
        """List the parameters: a loading on the latent person factor for each time in the sample's `setting`.

        Initial rows that share their time with main-equation rows, as after late entry, get one further loading.
        """
        self._time_count = len(setting.times)
        self._shared_waves = np.array(setting.shared, dtype=np.int64)
        names = [f"alpha[{time}]" for time in setting.times]
        if setting.shared:
            names.append("initial.alpha")
        if len(names) > native.MAX_PERIODS:
            raise InputError(f"errors='factor' takes {native.MAX_PERIODS:,} times, not {len(names):,}.")
        self.scalars = [Scalar(ERROR_SECTION, name, Between(), absent=0.0) for name in names]

    def _slots(self, rows: Sequences | Grid) -> Ints:
        """For each row, the position of its factor loading among the error parameters.

        That is the position of its time, or the last for an initial row at a time that has main-equation rows too.
        """
        if not len(self._shared_waves):
            return rows.wave
        is_late = _is_late_initial(self._shared_waves, rows)
        return np.where(is_late, self._time_count, rows.wave)

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        """Each person's error covariance matrix, alpha_s alpha_t off the diagonal and 1 on it: people by rows by rows.

        `values` are the factor loadings alpha, and `grid` has people's rows, padded to one length.
        """
        alpha = values[self._slots(grid)]
        products = alpha[:, :, None] * alpha[:, None, :]
        return np.where(grid.distance == 0, 1.0, products)

    def effect(self, values: Floats, rows: Sequences) -> Effect:
        """Each row's error as alpha times a standard normal person factor, plus noise of variance 1 - alpha^2.

        `values` are the loadings alpha of all the times.
        """
        alpha = values[self._slots(rows)]
        return Effect(alpha, np.sqrt(1 - alpha**2))

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's error: its loading, one of `values`, times its person's factor, plus independent noise."""
        effect = self.effect(values, rows)
        factor = rows.spread(rng.standard_normal(rows.count))
        return effect.loading * factor + effect.rest * rng.standard_normal(len(rows))

    def starts(self, guesses: Guesses) -> list[Start]:
        """The optimiser's starting points, each (coefficients, factor loadings), with one loading at all times.

        They come from the rough random-effects fits in `guesses`, with and without state dependence.
        """
        count = len(self.scalars)
        return [(guess.coefficients, [guess.loading] * count) for guess in _guesses_with_effect(guesses)]

    def normalised(self, values: Floats) -> Floats:
        """The factor loadings `values`, negated if those of the times sum to less than 0. Their sign is arbitrary."""
        if values[: self._time_count].sum() < 0:
            return -values
        return values

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her outcomes and its derivatives, by one integral over her latent factor.

        `values` are the factor loadings, `index` is each row's x'b, and `tolerance` is the error aimed at in each log
        probability.
        """
        alpha = values
        kernel_rows = rows.for_kernel(index, alpha, self._slots(rows).astype(np.int32))
        rest_variance = (1 - alpha) * (1 + alpha)
        integral = native.one_integral(kernel_rows, rest_variance, tolerance, threads)
        assert integral.d_variance is not None
        d_alpha = integral.d_loading - 2 * alpha * integral.d_variance
        return Terms.from_kernel(integral, d_alpha)


class Unrestricted(GeneralStructure):
    """Errors of variance 1 with a correlation for each pair of times.

    An initial row that lies among main ones has the correlations of its time, each multiplied by `initial.ratio`, which
    is then the last of the values.
    """

    description = "unrestricted correlations"
    scale = "Var e = 1"
    by_time = True

    def __init__(self, setting: Setting) -> None:
        """List the parameters: a correlation for each two of the times in the sample's `setting`.

        If some initial rows share their time with main-equation rows, as after late entry, `initial.ratio` follows. It
        multiplies those rows' correlations.
        """
        times = setting.times
        if len(times) > MAX_UNRESTRICTED:
            raise InputError(
                f"errors='unrestricted' takes up to {MAX_UNRESTRICTED} times, but the sample has {len(times):,}. "
                "Use 'factor' or 'random+ar1'."
            )
        self._time_count = len(times)
        self._shared_waves = np.array(setting.shared, dtype=np.int64)
        self._has_ratio = bool(setting.shared)
        # The two waves of each correlation, in the order of the values.
        self._earlier, self._later = np.triu_indices(len(times), 1)

        scalars = []
        for earlier, later in zip(self._earlier.tolist(), self._later.tolist(), strict=True):
            name = f"corr[{times[earlier]},{times[later]}]"
            scalars.append(Scalar(ERROR_SECTION, name, Correlation(_MAX_CORRELATION), absent=0.0))
        if self._has_ratio:
            scalars.append(Scalar(ERROR_SECTION, "initial.ratio", Real(largest=_MAX_RATIO)))
        self.scalars = scalars

    def matrix(self, values: Floats) -> Floats:
        """The correlation matrix of the errors at all the times. `values` begin with its upper triangle, row by row."""
        correlations = values[: len(self._earlier)]
        matrix = np.eye(self._time_count)
        matrix[self._earlier, self._later] = correlations
        matrix[self._later, self._earlier] = correlations
        return matrix

    def _correlations_of_times(self, values: Floats, grid: Grid) -> Floats:
        """The correlation between the times of each two rows of a person of the `grid`: people by rows by rows.

        `values` are the error parameters. Their multiplier for initial rows, `initial.ratio`, is not applied.
        """
        return self.matrix(values)[grid.wave[:, :, None], grid.wave[:, None, :]]

    def _ratios(self, values: Floats, grid: Grid) -> Floats:
        """The number that multiplies the error correlations of each row of the `grid`: people by rows.

        For an initial row at a time that has main-equation rows too, it is `initial.ratio`, the last of the error
        parameters `values`. For any other row it is 1.
        """
        is_late = _is_late_initial(self._shared_waves, grid)
        return np.where(is_late, values[-1], 1.0)

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        """Each person's error covariance matrix at the error parameters `values`: people by rows by rows.

        It is 1 on the diagonal, and corr[s,t] ratio_s ratio_t off it. A ratio is 1, except in an initial row at a time
        that has main-equation rows too. `grid` has people's rows, padded to one length.
        """
        correlations = self._correlations_of_times(values, grid)
        if not self._has_ratio:
            return correlations
        ratio = self._ratios(values, grid)
        scaled = correlations * ratio[:, :, None] * ratio[:, None, :]
        return np.where(grid.distance == 0, 1.0, scaled)

    def _strictest_matrix(self, values: Floats) -> Floats:
        """The errors' correlation matrix at the parameters `values`, in the form in which to test its definiteness.

        The last parameter may be a ratio that multiplies the correlations of an initial row at a time that has main-
        equation rows too. For definiteness, a ratio above 1 is the same as a diagonal entry of 1 / ratio^2. That entry
        is put at every such time, so a positive result holds for every person.
        """
        matrix = self.matrix(values)
        if self._has_ratio:
            ratio = values[-1]
            matrix[self._shared_waves, self._shared_waves] = 1 / max(1.0, ratio**2)
        return matrix

    def _least_eigenvalue(self, values: Floats) -> float:
        """The least eigenvalue of the errors' correlation matrix at the parameters `values`, with any ratio in it."""
        return float(np.linalg.eigvalsh(self._strictest_matrix(values))[0])

    def admits(self, values: Floats) -> bool:
        """Whether the error parameters `values` make a correlation matrix that is safely positive definite."""
        return self._least_eigenvalue(values) > _SINGULAR

    def beside_held(self, values: Floats, is_held: Bools) -> Floats:
        """Starting values near `values` whose correlation matrix is positive definite, and keeps those that `is_held`.

        It alternates two projections: raise the matrix's small eigenvalues to a floor, and restore its diagonal and
        held entries. Both sets are convex, so that approaches a matrix in both if there is one.
        """
        count = len(self._earlier)
        moved = values.copy()
        for floor in _STARTING_EIGENVALUES:
            for _ in range(_MOST_PROJECTIONS):
                eigenvalues, axes = np.linalg.eigh(self._strictest_matrix(moved))
                if eigenvalues[0] > floor / 2:  # the floor itself is reached only in the limit
                    return moved
                raised = (axes * np.maximum(eigenvalues, floor)) @ axes.T
                moved[:count] = np.where(is_held[:count], values[:count], raised[self._earlier, self._later])
        return values

    def diagnosis(self, values: Floats) -> str | None:
        """Advice for a failed fit if its error parameters `values` make a nearly singular matrix, and else None."""
        if self._least_eigenvalue(values) > _NEARLY_SINGULAR:
            return None
        return "The correlation matrix has become singular. Use errors with fewer parameters, such as 'factor'."

    def starts(self, guesses: Guesses) -> list[Start]:
        """The optimiser's starting points, each (coefficients, error parameters), with all correlations equal.

        They come from the rough random-effects fits in `guesses`, with and without state dependence.
        """
        starts: list[Start] = []
        for guess in _guesses_with_effect(guesses):
            values = [guess.loading**2] * len(self._earlier)
            if self._has_ratio:
                values.append(1.0)
            starts.append((guess.coefficients, values))
        return starts

    def chain(self, values: Floats, grid: Grid, d_cov: Floats) -> Floats:
        """The derivatives of each person's log probability by the error parameters `values`: people by parameters.

        `d_cov` has the derivatives by her error covariance matrix, as people by rows by rows of the `grid`. The
        parameters are the correlations between times. They may end with `initial.ratio`, which multiplies the
        correlations of an initial row at a time that has main-equation rows too, as after late entry.
        """
        # Off its diagonal, her covariance is P R P'. R is the matrix of all times, and P[row, wave] is the row's ratio
        # at its own wave and 0 elsewhere. Each parameter enters both triangles, hence the factor of 2.
        is_at_wave = grid.wave[:, :, None] == np.arange(self._time_count)
        placement = is_at_wave.astype(float)
        if not self._has_ratio:
            return 2 * self._by_pair_of_times(placement, d_cov)

        ratio = self._ratios(values, grid)[:, :, None]
        d_correlations = self._by_pair_of_times(placement * ratio, d_cov)
        off_diagonal = self._correlations_of_times(values, grid) * (grid.distance > 0)
        by_row_ratio = ((d_cov * off_diagonal) @ ratio)[:, :, 0]
        is_late = _is_late_initial(self._shared_waves, grid)
        d_ratio = (by_row_ratio * is_late).sum(axis=1)
        return 2 * np.column_stack([d_correlations, d_ratio])

    def _by_pair_of_times(self, placement: Floats, d_cov: Floats) -> Floats:
        """Turn derivatives by each person's covariance of rows, `d_cov`, into those by the correlations of times.

        Her `placement` P is rows by times, with each row's multiplier at its own time and 0 elsewhere. The result is
        the part of P' d_cov P above the diagonal: people by correlations.
        """
        by_matrix = placement.mT @ d_cov @ placement
        return by_matrix[:, self._earlier, self._later]
