"""A model's whole error: a structure, times a standard deviation for each time if variances are free."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing, require_choice
from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.design.room import MAX_COLUMNS
from hsd.dynamic.errors.components import MAX_SIGMA, Autoregressive, Independent
from hsd.dynamic.errors.correlated import OneFactor, Unrestricted
from hsd.dynamic.errors.mass_points import Discrete, MassPoints
from hsd.dynamic.errors.moving import MovingAverage
from hsd.dynamic.errors.structure import Setting, SingleIndexStructure, Structure, Terms
from hsd.dynamic.outcomes.outcome import ERROR_SECTION, Mixture, Outcome
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.links import Magnitude, Positive, Real
from hsd.optimise.parameters import Layout, Scalar

#: The range of a free standard deviation, relative to the times that have none.
_SD_LINK = Positive(1e-3, 1e3)
#: The most times that may have one. It is as many parameters as an equation may have.
_MOST_DEVIATIONS = MAX_COLUMNS
#: A fit that fails with a value beyond this share of its limit is told so.
_NEAR_LIMIT = 0.95

#: What makes the structure for each name that ``errors=`` takes.
STRUCTURES: dict[str, Callable[[Setting], Structure]] = {
    "iid": functools.partial(Independent, random=False),
    "random": functools.partial(Independent, random=True),
    "ar1": functools.partial(Autoregressive, random=False),
    "random+ar1": functools.partial(Autoregressive, random=True),
    "ma1": functools.partial(MovingAverage, random=False),
    "random+ma1": functools.partial(MovingAverage, random=True),
    "factor": OneFactor,
    "unrestricted": Unrestricted,
}


def read_errors(errors: Any, variances: Any) -> Callable[[Setting], Structure]:
    """Check a model's ``errors=`` and ``variances=`` arguments, and return the constructor of its error structure.

    That constructor takes a `Setting`, which describes the sample's times and initial rows.
    """
    require_choice("variances", variances, ("equal", "free"))
    if isinstance(errors, MassPoints):
        return functools.partial(Discrete, k=errors.k)
    if not isinstance(errors, str) or errors not in STRUCTURES:
        choices = listing(map(repr, STRUCTURES))
        raise InputError(f"errors must be one of {choices} or hsd.MassPoints(k), not {errors!r}.")
    return STRUCTURES[errors]


class Standardised(NamedTuple):
    """A model's arguments on its structure's own scale, on which no error is multiplied by a standard deviation."""

    values: Floats
    index: Floats  # type: ignore[assignment]  # it hides tuple.index
    rows: Sequences


class Errors:
    """A model's whole error: that of a `structure`, multiplied in each row by a standard deviation, `sd`.

    Main rows at the `scaled` waves have a free standard deviation. Where the `outcome` has units, as in a Tobit, errors
    are also multiplied by a sigma, one for main rows and perhaps one for initial rows, and those of the structure's
    parameters that have units are then stated in the outcome's.

    The `values` that the methods take are, in order: the structure's, the free standard deviations, the sigmas, and
    the cut points of an ordered outcome. `scalars` describes all but the cut points, which are among the coefficients.
    """

    def __init__(
        self, structure: Structure, setting: Setting, scaled: Ints | None = None, outcome: Outcome | None = None
    ) -> None:
        """Describe a dynamic model's error, and list its parameters in `scalars`.

        The parameters come in three groups, in this order:

        - Those of the `structure`, which says how a person's errors are correlated: sigma_a and rho, say.
        - A standard deviation for each time that has its own under variances="free". `scaled` has the positions of
          those times among the sample's, `setting.times`.
        - A Tobit's scale sigma, and a second one if a person's initial rows have their own equation.

        `outcome` is the kind of outcome. It supplies those sigmas, or the positions of an ordered probit's cut points.
        None supplies neither.
        """
        self.structure = structure
        self.setting = setting
        self.outcome = outcome
        self.scaled = np.zeros(0, dtype=np.int64) if scaled is None else scaled
        if len(self.scaled) > _MOST_DEVIATIONS:
            raise InputError(
                f"variances='free' would estimate {len(self.scaled):,} variances, one for each time, and the limit is "
                f"{_MOST_DEVIATIONS:,}. Use variances='equal', or a time with fewer values."
            )
        #: A typical size of the error, in the outcome's units.
        self.typical_size = 1.0 if outcome is None else outcome.typical_size
        #: Where the cut points are among all the model's parameters.
        self.cuts = np.zeros(0, dtype=np.int64) if outcome is None else outcome.cut_positions

        sigmas = () if outcome is None else outcome.scalars
        deviations = [Scalar(ERROR_SECTION, f"sd[{setting.times[wave]}]", _SD_LINK, absent=1.0) for wave in self.scaled]
        #: The free standard deviations of particular times.
        self.deviations = deviations
        self.has_units = bool(sigmas)
        #: Whether any parameter belongs to a particular time.
        self.by_time = structure.by_time or bool(deviations)
        self._is_rescaled = self.has_units or bool(deviations)

        # A row for each of the structure's values: the powers of the main and the initial sigma that give it units.
        self._powers = np.array([scalar.units for scalar in structure.scalars]).reshape(-1, 2)
        structure_scalars = list(structure.scalars)
        if self.has_units:
            structure_scalars = [_in_units(scalar, self.typical_size) for scalar in structure_scalars]
        else:
            self._powers = np.zeros_like(self._powers)
        self.scalars = [*structure_scalars, *deviations, *sigmas]

        # Where the free standard deviations and the sigmas are among the values.
        self._deviations = slice(len(structure_scalars), len(structure_scalars) + len(deviations))
        self._sigmas = slice(self._deviations.stop, len(self.scalars))

        #: A large change in each of the values.
        self.value_scales = np.ones(len(self.scalars) + len(self.cuts))
        self.value_scales[: len(structure_scalars)] = self.typical_size ** self._powers.sum(axis=1)
        self.value_scales[self._sigmas] = self.typical_size

    @property
    def single_index_structure(self) -> SingleIndexStructure:
        """The structure, for work that only a model with one error in each row does."""
        assert isinstance(self.structure, SingleIndexStructure)
        return self.structure

    def values(self, params: Floats, layout: Layout) -> Floats:
        """The error parameters and then any cut points, picked from all the model's `params`, in the `layout`'s order.

        It serves whether the coefficients in `params` are those of the user's regressors or of orthogonalised ones.
        """
        return np.append(params[layout.scalars_of(ERROR_SECTION)], params[self.cuts])

    def places(self, layout: Layout) -> list[int]:
        """The positions of the error parameters, then of any cut points, among all the `layout`'s parameters."""
        all_places = range(len(layout.names))
        return [*all_places[layout.scalars_of(ERROR_SECTION)], *self.cuts.tolist()]

    def by_all_parameters(self, by_coefficients: Floats, by_values: Floats) -> Floats:
        """Assemble derivatives by all of a model's parameters, along the last axis, from two partial sets.

        `by_coefficients` has the derivatives by the parameters that precede the errors': the coefficients, and any
        estimated decay rate of the term experience(y). `by_values` has those by the error parameters, and then by an
        ordered outcome's cut points. The model keeps cut points among its coefficients, so their derivatives from
        `by_values` are added in those places.
        """
        by_scalars = by_values[..., : len(self.scalars)]
        by_cuts = by_values[..., len(self.scalars) :]
        derivatives = np.concatenate([by_coefficients, by_scalars], axis=-1)
        derivatives[..., self.cuts] += by_cuts
        return derivatives

    def structure_values(self, values: Floats) -> Floats:
        """The covariance structure's parameters, such as sigma_a and rho, picked from all error parameters `values`.

        In a Tobit they are made unit-free, as the structure takes them: sigma_a becomes sigma_a / sigma.
        """
        structure_values = values[: len(self.structure.scalars)]
        if not self.has_units:
            return structure_values
        return structure_values / self.unit_factors(values[self._sigmas])

    def unit_factors(self, sigmas: Floats) -> Floats:
        """The factors that convert the covariance parameters, such as sigma_a and rho, into a Tobit outcome's units.

        The integration works with sigma_a / sigma, so the factor for sigma_a is sigma. A correlation has no units, so
        its factor is 1. `sigmas` has the error scale of the main equation, and then that of the equation for people's
        initial rows, if there is one.
        """
        main_and_initial = sigmas[[0, -1]]  # `_powers` has each parameter's exponents of these two
        return np.prod(main_and_initial**self._powers, axis=1)

    def of_outcome(self, values: Floats) -> Floats:
        """The outcome's own parameters, a Tobit's sigmas or ordered cut points, from all error parameters `values`."""
        return values[self._sigmas.start :]

    def admits(self, values: Floats) -> bool:
        """Whether the error parameters `values`, with any cut points, are within limits and make a distribution."""
        if self.beyond_limit(values):
            return False
        if not self.structure.admits(self.structure_values(values)):
            return False
        return self.outcome is None or self.outcome.admits(self.of_outcome(values))

    def beyond_limit(self, values: Floats, share: float = 1.0) -> str | None:
        """A sentence for the user if a Tobit's error parameter, such as sigma_a, is too large beside sigma. Else None.

        `values` are all the error parameters. One that is measured in the outcome's units is too large if its ratio to
        the error scale sigma exceeds `share` * `MAX_SIGMA`. A `share` below 1 also catches one near that limit. The
        same limit applies to theta * sigma / initial.sigma, where theta multiplies the person effect in initial rows.
        A structure may have limits of its own too.
        """
        depends_on_sigmas = self._powers.any(axis=1)
        ratios = np.abs(self.structure_values(values)) * depends_on_sigmas
        if not (ratios > share * MAX_SIGMA).any():
            return self.structure.beyond_limit(self.structure_values(values))
        name = self.structure.scalars[int(ratios.argmax())].name
        return f"{name} is {ratios.max():.4g} times sigma, and the limit is {MAX_SIGMA:g} times."

    def diagnosis(self, values: Floats) -> str | None:
        """A sentence on why a fit that ended at the error parameters `values` may have failed, or None."""
        return self.beyond_limit(values, _NEAR_LIMIT) or self.structure.diagnosis(self.structure_values(values))

    def sd(self, values: Floats, rows: Sequences | Grid) -> Floats:
        """The scale by which each row's standardised error is multiplied, at the error parameters `values`.

        It is a Tobit's sigma (else 1), times any free standard deviation of the row's time. Initial rows, from which
        histories start, have only their sigma.
        """
        main_sigma = initial_sigma = 1.0
        if self.has_units:
            sigmas = values[self._sigmas]
            main_sigma = sigmas[0]
            initial_sigma = sigmas[-1]
        sd_by_wave = np.ones(len(self.setting.times))
        sd_by_wave[self.scaled] = values[self._deviations]
        return np.where(rows.is_initial, initial_sigma, main_sigma * sd_by_wave[rows.wave])

    def scaled_index(self, values: Floats, index: Floats, rows: Sequences) -> Floats:
        """Each row's `index` (x'b) divided by its error's scale: any Tobit sigma, times any free sd of its time.

        Those are among the error parameters `values`.
        """
        if not self._is_rescaled:
            return index
        return index / self.sd(values, rows)

    def on_structure_scale(self, values: Floats, index: Floats, rows: Sequences) -> Standardised:
        """Restate the model in the standard form that the integration takes, free of cut points and error scales.

        `values` are the error parameters, `index` is each row's x'b, and `rows` has the outcomes. An outcome confines
        x'b plus the error to a range. That range is shifted to have an end at 0, and divided by the row's scale `sd`:
        any Tobit sigma, times any standard deviation of the row's own time. For example, with cut points 1 and 5 and a
        scale of 2, the index becomes (x'b - 1) / 2, and the range's width 2.

        The result has the unit-free covariance parameters, the new indices, and the rows with their widths. A Tobit's
        widths are 0 or infinite, so its sigma leaves them as they are. `on_model_scale` converts the integrals back.
        """
        if self.outcome is not None:
            index, rows = self.outcome.bounded(self.of_outcome(values), index, rows)
        if rows.width is not None and len(self.scaled):
            rows = replace(rows, width=rows.width / self.sd(values, rows))
        return Standardised(self.structure_values(values), self.scaled_index(values, index, rows), rows)

    def on_model_scale(
        self, terms: Terms, values: Floats, structure_values: Floats, index: Floats, rows: Sequences
    ) -> Terms:
        """Turn log probabilities and derivatives from the standardised scale of the integration to the model's own.

        `terms` were integrated at `structure_values`, `index` and `rows`, which are what `on_structure_scale` returned.
        The result has derivatives by the original index and by all the error parameters `values`, cut points included.
        """
        if self._is_rescaled:
            terms = self._undo_scaling(terms, values, Standardised(structure_values, index, rows))
        d_values = terms.d_values
        if len(self.cuts) and self.outcome is not None and terms.d_bounds is not None:
            d_cuts = self.outcome.cut_derivatives(terms.d_index, terms.d_bounds, rows)
            d_values = np.hstack([d_values, d_cuts])
        return Terms(terms.logp, terms.d_index, d_values, terms.share, d_variance=terms.d_variance)

    def _undo_scaling(self, terms: Terms, values: Floats, standard: Standardised) -> Terms:
        """Convert log probabilities and derivatives back to the outcome's units, after integrating in standard form.

        In that form, `standard`, each row's index x'b and the width of its latent variable's range were divided by its
        error's scale, `sd`. `terms` has the integrals there. The result has derivatives by the undivided index and
        widths, and by the error parameters `values` other than cut points. Each uncensored row of a Tobit also adds
        -log(sd) to the log probability.
        """
        rows = standard.rows
        sd = self.sd(values, rows)
        logp = terms.logp
        d_bounds = terms.d_bounds

        # With z = index / sd and w = width / sd, d logp / d log sd = -z d logp / dz - w d logp / dw. The density of a
        # point has a further factor of 1 / sd, which adds -1.
        d_log_sd = -terms.d_index * standard.index
        if rows.width is not None and d_bounds is not None:
            is_point = rows.width == 0
            finite_width = np.where(np.isinf(rows.width), 0, rows.width)
            d_log_sd -= is_point + d_bounds * finite_width
            logp = logp - rows.totals(is_point * np.log(sd))
            d_bounds = d_bounds / sd

        d_values = self._by_scalars(terms.d_values, d_log_sd, values, standard)
        return Terms(logp, terms.d_index / sd, d_values, terms.share, d_bounds, terms.d_variance)

    def _by_scalars(self, d_structure: Floats, d_log_sd: Floats, values: Floats, standard: Standardised) -> Floats:
        """The derivatives of each person's log probability by the error parameters `values`, except cut points.

        It is a step of the chain rule after integrating in standard form, `standard`, where each row is divided by its
        error's scale. `d_structure` has each person's derivatives by the unit-free covariance parameters, such as
        sigma_a / sigma. `d_log_sd` has the derivative by the log of each row's scale. The result has a row for each
        person. Its columns are the covariance parameters, the standard deviations of particular times, and a Tobit's
        sigmas.
        """
        rows = standard.rows
        d_log_main_sd = np.where(rows.is_initial, 0, d_log_sd)
        d_deviations = np.zeros((rows.count, 0))
        if len(self.scaled):
            by_wave = rows.by_wave(d_log_main_sd, len(self.setting.times))
            d_deviations = by_wave[:, self.scaled] / values[self._deviations]
        if not self.has_units:
            return np.hstack([d_structure, d_deviations])

        # A sigma multiplies the sd of its rows, and its powers divide the values that the structure sees.
        sigmas = values[self._sigmas]
        d_log_initial_sd = d_log_sd - d_log_main_sd
        through_rows = np.column_stack([rows.totals(d_log_main_sd), rows.totals(d_log_initial_sd)])
        through_structure = (d_structure * standard.values) @ self._powers
        d_log_sigmas = through_rows - through_structure
        d_sigmas = d_log_sigmas[:, : len(sigmas)] / sigmas
        return np.hstack([d_structure / self.unit_factors(sigmas), d_deviations, d_sigmas])

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        """Each person's error covariance matrix at the error parameters `values`, with any sigma or free sd in it.

        The shape is people by rows by rows of the `grid`, with a single matrix if all its people are alike.
        """
        sd = self.sd(values, grid)
        unscaled = self.single_index_structure.covariance(self.structure_values(values), grid)
        return unscaled * sd[:, :, None] * sd[:, None, :]

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        """The variance of each row's error, person effect and scale included, at the error parameters `values`."""
        unscaled = self.structure.variance(self.structure_values(values), rows)
        return unscaled * self.sd(values, rows) ** 2

    def mixture(self, values: Floats, rows: Sequences) -> Mixture:
        """The marginal distribution of each row's error at the error parameters `values`, as a mixture of normals.

        It has one component, or one around each mass point of a discrete person effect.
        """
        if self.structure.is_normal:
            total_sd = np.sqrt(self.variance(values, rows))
            return Mixture(np.ones(1), np.zeros((1, 1)), total_sd)
        effect = self.structure.effect(self.structure_values(values), rows)
        assert effect is not None and effect.points is not None
        locations, weights = effect.points
        sd = self.sd(values, rows)
        centres = locations[:, None] * effect.loading * sd
        return Mixture(weights, centres, effect.rest * sd)

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's error, person effect and scale included, at the error parameters `values`."""
        unscaled = self.structure.draw(self.structure_values(values), rows, rng)
        return unscaled * self.sd(values, rows)


def _in_units(scalar: Scalar, unit: float) -> Scalar:
    """The error parameter `scalar`, with its range multiplied by `unit` if it is measured in the outcome's units.

    `unit` is a typical size of a Tobit's outcome. So sigma_a's range is stretched, and rho's is not.
    """
    if sum(scalar.units) == 0:
        return scalar
    assert isinstance(scalar.link, Magnitude | Real)
    link = replace(scalar.link, unit=unit, largest=unit * scalar.link.largest)
    return replace(scalar, link=link)
