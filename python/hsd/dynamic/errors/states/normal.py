"""A logit's normal effects, or none.

The effects are L z, for independent standard normal z. The matrix L, states by dimensions, has the *loadings*. The
kernel takes one such matrix for each slot.
"""

import itertools
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.dynamic.errors.states.base import StateEffects
from hsd.dynamic.errors.states.chances import Chances, DiscreteChances, NormalChances
from hsd.dynamic.errors.states.periods import MarkovCells, NodeCounts, PeriodChances, normal_node_counts
from hsd.dynamic.errors.structure import Setting, Support, Terms
from hsd.dynamic.errors.types import PointSlopes
from hsd.dynamic.outcomes.outcome import ERROR_SECTION
from hsd.dynamic.sequences import Sequences
from hsd.optimise.links import Between, Magnitude
from hsd.optimise.parameters import ERROR_UNITS, Scalar

#: By the number of effects, the largest standard deviation that one may have in any row. The nodes of the integral
#: grow in proportion to each. An estimate that reaches this is on the boundary.
MAX_SD = {1: 100.0, 2: 30.0, 3: 15.0}
#: Eigenvalues of the correlation matrix are raised to this, so that a derivative by a correlation exists on the
#: boundary too. That moves a person's log probability by about this much, times the effects' variance.
_LEAST_EIGENVALUE = 1e-12
#: Rounding may leave an eigenvalue so far below 0, or a standard deviation beyond its limit by this share.
_ROUNDING = 1e-9
#: Effects that are independent before the base's is subtracted have this correlation. Under any base it is the same.
_NEUTRAL_CORRELATION = 0.5
#: Searches start from effects of this standard deviation, which is a variance share of 0.4.
_STARTING_SD = 1.5
#: A start that looks for a maximum without some effect gives it this standard deviation.
_SLIGHT_SD = 0.05
#: A start that looks for a maximum at which an effect is large in main rows, and less so in initial ones, gives it this
#: standard deviation and one of these thetas. Each has found maxima in the Keane-Wolpin data that the other missed.
_LARGE_SD = 5.0
_SMALL_THETAS = (0.3, 0.6)


class LoadedEffects(StateEffects):
    """Effects that are normal with some loadings, which a subclass makes of its values."""

    @abstractmethod
    def loadings(self, values: Floats) -> Floats:
        """The loadings at the error parameters `values`, with shape (slots, states, dimensions)."""

    @abstractmethod
    def chain(self, values: Floats, d_loading: Floats) -> Floats:
        """Turn derivatives by the loadings, along the last three axes, into those by the error parameters `values`."""

    def curvature(self, values: Floats, d_loading: Floats) -> Floats:
        """What the loadings' own second derivatives add to a function's Hessian by the error parameters `values`.

        `d_loading` has the function's derivatives by the loadings. This default is right if the loadings are linear.
        """
        return np.zeros((len(values), len(values)))

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her states and its derivatives, by one integral over all her effects.

        `values` are the error parameters, `index` has x'b for each state and row, and `tolerance` is the error aimed at
        in each log probability.
        """
        integral = native.logit_integral(self.kernel_rows(index, rows), self.loadings(values), tolerance, threads)
        return Terms(integral.logp, integral.d_index, self.chain(values, integral.d_loading))

    def effect_variances(self, values: Floats) -> Floats:
        """The variance of each state's effect in main rows, at the error parameters `values`."""
        return (self.loadings(values)[0] ** 2).sum(axis=1)

    def period_chances(self, values: Floats, cells: MarkovCells) -> PeriodChances:
        """The chances in each row of the `cells`, with derivatives, over effects with the parameters `values`."""
        by_loadings = cells.over_normal_effects(self.loadings(values))
        d_values = self.chain(values, by_loadings.d_loadings)
        return PeriodChances(by_loadings.chances, by_loadings.d_coefficients, d_values)

    def node_counts(self, values: Floats) -> NodeCounts:
        """At about how many values of the effects `period_chances` works, at the error parameters `values`."""
        return normal_node_counts(self.loadings(values))

    def _draw_effects(self, values: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw the effects of `count` people at the error parameters `values`: states by people."""
        loadings = self.loadings(values)[0]
        return loadings @ rng.standard_normal((loadings.shape[1], count))


class NoEffects(LoadedEffects):
    """A plain multinomial logit, whose rows are independent: ``errors="iid"``. Its loadings have no columns."""

    description = "iid"
    has_effect = False
    has_curvature = True
    scalars = ()

    def loadings(self, values: Floats) -> Floats:
        """An array of shape (slots, states, 0)."""
        return np.zeros((*self.multipliers(values).shape, 0))

    def chain(self, values: Floats, d_loading: Floats) -> Floats:
        """No derivatives, for there are no error parameters."""
        return np.zeros((*d_loading.shape[:-3], 0))

    def chances(self, values: Floats, slot: int, wanted: Sequence[int]) -> Chances:
        """The chances of the `wanted` states in any row: those of a single type, whose effects are 0."""
        points = Support(np.zeros((self.index_count, 1)), np.ones(1))
        no_slopes = PointSlopes(np.zeros((self.index_count, 1, 0)), np.zeros((1, 0)))
        return DiscreteChances(points, no_slopes, wanted)


class NormalEffects(LoadedEffects):
    """An effect for each state, jointly normal and freely correlated: ``errors="random"``.

    The values are each state's standard deviation, the correlation of each pair of states, and any thetas. So a state's
    number, from 0, is also the place of its standard deviation.
    """

    is_costly = True

    def __init__(self, setting: Setting) -> None:
        """List the parameters of the effects on the states in the sample's `setting`. There may be three at most."""
        super().__init__(setting)
        count = self.index_count
        if count > max(MAX_SD):
            raise InputError(
                f"errors='random' takes up to {max(MAX_SD) + 1} states, and the outcome has {count + 1}. Use "
                "errors=hsd.MassPoints(k), which takes any number, or merge states."
            )
        self.description = "correlated random effects" if count > 1 else "random effect"
        # A structure is also built before the states are known, with none, to tell what kind it is.
        self.largest_sd = MAX_SD[max(count, 1)]
        #: For each effect, a typical size, of which `largest_sd` is a multiple. A logit's effects have no units.
        self.units = np.ones(count)
        #: The pairs of states, in the order of their correlations.
        self.pairs = list(itertools.combinations(range(count), 2))

        link = Magnitude(self.largest_sd)
        sd_names = [f"{prefix}sigma_a" for prefix in setting.prefixes]
        scalars = [Scalar(ERROR_SECTION, name, link, absent=0.0, units=ERROR_UNITS) for name in sd_names]
        for first, second in self.pairs:
            name = f"rho_a[{setting.states[first]},{setting.states[second]}]"
            without_either = ((sd_names[first], 0.0), (sd_names[second], 0.0))
            scalars.append(Scalar(ERROR_SECTION, name, Between(), absent=0.0, idle_when=without_either))
        for theta, sd_name in zip(self.theta_scalars(), sd_names, strict=False):
            scalars.append(replace(theta, idle_when=((sd_name, 0.0),)))
        self.scalars = scalars
        self.sd_names = sd_names

        #: Where the standard deviations, the correlations and the thetas are among the values.
        self.sds = slice(0, count)
        self.correlations = slice(count, count + len(self.pairs))
        self.thetas = slice(self.correlations.stop, len(scalars))
        self.correlation_names = [scalar.name for scalar in scalars[self.correlations]]

    def can_stay_constant(self, held: Collection[str]) -> bool:
        """Whether a person's errors can tend to a constant, as they do if no standard deviation is `held`."""
        return not any(name in held for name in self.sd_names)

    def correlation_matrix(self, values: Floats) -> Floats:
        """The correlations of the effects at the error parameters `values`, as states by states."""
        matrix = np.eye(self.index_count)
        for (first, second), correlation in zip(self.pairs, values[self.correlations], strict=True):
            matrix[first, second] = correlation
            matrix[second, first] = correlation
        return matrix

    def _correlation_root(self, values: Floats) -> Floats:
        """An invertible U whose U U' is the effects' correlation matrix at the error parameters `values`."""
        eigenvalues, axes = np.linalg.eigh(self.correlation_matrix(values))
        # An eigenvector's sign is arbitrary, and would change what one seed draws.
        largest = axes[np.abs(axes).argmax(axis=0), np.arange(self.index_count)]
        return axes * np.sign(largest) * np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE))

    def effect_variances(self, values: Floats) -> Floats:
        """The variance of each state's effect in main rows, at the error parameters `values`."""
        return values[self.sds] ** 2

    def scales(self, values: Floats) -> Floats:
        """Each effect's standard deviation in the rows of each slot, with the sign of any theta: slots by states."""
        return self.multipliers(values) * values[self.sds]

    def loadings(self, values: Floats) -> Floats:
        """The loadings at the error parameters `values`: each slot's `scales` times a root of the correlations."""
        return self.scales(values)[:, :, None] * self._correlation_root(values)

    def chain(self, values: Floats, d_loading: Floats) -> Floats:
        """Turn derivatives by the loadings, along the last three axes, into those by the error parameters `values`.

        The loadings are diag(scales) U, and matter only through R = U U'. So d/dU = 2 (d/dR) U, where d/dR takes the
        two entries of a correlation as separate.
        """
        root = self._correlation_root(values)
        d_scales = (d_loading * root).sum(axis=-1)
        d_root = (d_loading * self.scales(values)[:, :, None]).sum(axis=-3)
        twice_d_matrix = d_root @ np.linalg.inv(root)

        derivatives = np.zeros((*d_loading.shape[:-3], len(values)))
        derivatives[..., self.sds] = (d_scales * self.multipliers(values)).sum(axis=-2)
        for place, (first, second) in enumerate(self.pairs, self.correlations.start):
            if values[first] == 0 or values[second] == 0:
                continue  # the correlation is idle, and an error of integration must not make it seem to matter
            derivatives[..., place] = (twice_d_matrix[..., first, second] + twice_d_matrix[..., second, first]) / 2
        if self.has_theta:
            derivatives[..., self.thetas] = d_scales[..., 1, :] * values[self.sds]
        return derivatives

    def chances(self, values: Floats, slot: int, wanted: Sequence[int]) -> Chances:
        """The chances of the `wanted` states in the rows of a `slot`, at the error parameters `values`."""
        return NormalChances(self.loadings(values)[slot], self._covariance_slopes(values, slot), wanted)

    def _covariance_slopes(self, values: Floats, slot: int) -> Floats:
        """The derivatives of the effects' covariance in a `slot` by the error parameters `values`, along a last axis.

        The covariance is s_j s_k R_jk, with s the `scales`. A correlation that a scale of 0 leaves idle gets exactly 0.
        """
        scales = self.scales(values)[slot]
        scale_slopes = np.zeros((self.index_count, len(values)))
        scale_slopes[:, self.sds] = np.diag(self.multipliers(values)[slot])
        if slot and self.has_theta:
            scale_slopes[:, self.thetas] = np.diag(values[self.sds])

        # These are the terms through s_j, and through one triangle of R. The transpose has the others.
        half = np.einsum("jv,k,jk->jkv", scale_slopes, scales, self.correlation_matrix(values))
        for place, (first, second) in enumerate(self.pairs, self.correlations.start):
            half[first, second, place] = scales[first] * scales[second]
        return half + half.swapaxes(0, 1)

    def admits(self, values: Floats) -> bool:
        """Whether the correlations among the error parameters `values` can hold together."""
        return bool(np.linalg.eigvalsh(self.correlation_matrix(values))[0] > -_ROUNDING)

    def beside_held(self, values: Floats, is_held: Bools) -> Floats:
        """Starting `values` that are possible beside those that `is_held` marks. Impossible held values are refused."""
        held_alone = np.where(is_held, values, 0.0)
        complaint = self.beyond_limit(held_alone)
        if complaint:
            raise InputError(f"In fixed= or start=, {complaint}")
        is_free_correlation = np.zeros(len(values), dtype=bool)
        is_free_correlation[self.correlations] = ~is_held[self.correlations]

        moved = values.copy()
        if not self.admits(moved) and is_free_correlation.sum() > 1:
            moved[is_free_correlation] = 0
        elif not self.admits(moved) and is_free_correlation.any():
            # Two correlations r and s allow the third to be r s, at which the partial correlation is 0.
            moved[is_free_correlation] = values[self.correlations][is_held[self.correlations]].prod()
        if not self.admits(moved):
            names = listing(self.correlation_names)
            raise InputError(f"In fixed= or start=, {names} cannot hold together: they make no correlation matrix.")

        largest_multipliers = np.abs(self.multipliers(moved)).max(axis=0)
        sds_within_limit = np.minimum(moved[self.sds], self.largest_sd * self.units / largest_multipliers)
        moved[self.sds] = np.where(is_held[self.sds], moved[self.sds], sds_within_limit)
        return moved

    def exceeds_limit(self, scales: Floats) -> bool:
        """Whether any of the `scales`, which are standard deviations of effects, is too large to integrate."""
        return bool(np.abs(scales / self.units).max() > self.largest_sd * (1 + _ROUNDING))

    def beyond_limit(self, values: Floats) -> str | None:
        """A sentence for the user if the error parameters `values` make some effect too large to integrate."""
        sds = np.abs(self.scales(values))
        if not self.exceeds_limit(sds):
            return None
        slot, state = divmod(int((sds / self.units).argmax()), self.index_count)
        prefix = self.setting.prefixes[state]
        name = f"{prefix}sigma_a times {prefix}theta" if slot else f"{prefix}sigma_a"
        limit = f"the limit with {self._kind_of_model} is {self.largest_sd * self.units[state]:g}"
        return f"{name} is {sds[slot, state]:.4g} in size, and {limit}."

    @property
    def _kind_of_model(self) -> str:
        """What decides how large an effect may be, in words to follow "with"."""
        return f"{self.index_count + 1} states"

    def explain_boundary(self, values: Floats, at_boundary: Collection[str]) -> str | None:
        """What it means that correlations are among the parameters `at_boundary`, at the error parameters `values`."""
        by_name = dict(zip(self.correlation_names, values[self.correlations], strict=True))
        on_edge = [abs(correlation) for name, correlation in by_name.items() if name in at_boundary]
        if not on_edge:
            return None
        if min(on_edge) < 1 - _ROUNDING:
            return "Given the other correlations it can go no further: each effect is a combination of the other two."
        return "At a correlation of 1 or -1, one trait of a person moves her chances of both states."

    def starting_values(self, held: Mapping[str, float]) -> list[Floats]:
        """Values from which to search, the most plausible first.

        The others turn the sign of one state's correlations, or of one theta, since each sign can have its own maximum.
        A correlation that is `held` cannot turn. If the data are against it, either of its effects may vanish instead.
        With thetas there may be another maximum, at which large effects explain what lags do at the usual one.
        """
        usual = np.ones(len(self.scalars))
        usual[self.sds] = _STARTING_SD
        usual[self.correlations] = _NEUTRAL_CORRELATION

        correlation_places = range(len(usual))[self.correlations]
        turns = set()
        for state in range(self.index_count):
            turns.add(tuple(place for place, pair in zip(correlation_places, self.pairs, strict=True) if state in pair))
        turns.update((place,) for place in range(len(usual))[self.thetas])

        starts = [usual]
        for places in sorted(turns - {()}):
            turned = usual.copy()
            turned[list(places)] *= -1
            starts.append(turned)

        if any(held.get(name) for name in self.correlation_names):
            for state in range(self.index_count):
                without_one = usual.copy()
                without_one[state] = _SLIGHT_SD
                starts.append(without_one)
        if self.has_theta:
            starts += self._with_large_effects(usual)
        return starts

    def _with_large_effects(self, usual: Floats) -> list[Floats]:
        """The `usual` starting values with one state's effect made large, for each state, and with all of them so."""
        states = tuple(range(self.index_count))
        groups = {(state,) for state in states} | {states}
        starts = []
        for group, theta in itertools.product(sorted(groups), _SMALL_THETAS):
            start = usual.copy()
            start[self.sds][list(group)] = _LARGE_SD
            start[self.thetas][list(group)] = theta
            starts.append(start)
        return starts
