"""A logit's effects on a few points of support: each person is one of `k` types."""

from collections.abc import Mapping, Sequence

import numpy as np

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.dynamic.errors.states.base import StateEffects
from hsd.dynamic.errors.states.chances import Chances, DiscreteChances
from hsd.dynamic.errors.states.periods import MarkovCells, NodeCounts, Nodes, PeriodChances
from hsd.dynamic.errors.structure import Implied, Setting, Support, Terms
from hsd.dynamic.errors.types import PointSlopes, Types
from hsd.dynamic.sequences import Sequences

#: A fit has this many starting points, and two more for each type and each state. On real panels with up to five
#: states and four types, 40 further starts found nothing higher.
_BASE_STARTS = 4
#: A start draws each type's taste for each state with a standard deviation in this range.
_SPREAD_RANGE = (0.5, 1.5)
#: It draws the weights from a Dirichlet distribution with this parameter, under which none is very small.
_EVENNESS = 4.0
#: After a failed fit, types this far apart count as on their way to infinity: their odds differ 20,000-fold.
_ADRIFT = 10


class DiscreteEffects(StateEffects):
    """Effects that take `k` vectors of values, with a mean of 0 for each state: ``errors=hsd.MassPoints(k)``.

    The values are the locations of all types but the first, state by state, then those types' weights, and any thetas.
    """

    sorts_people = True

    def __init__(self, setting: Setting, k: int) -> None:
        """List the parameters of `k` types, for the states in the sample's `setting`."""
        super().__init__(setting)
        self.k = k
        self.description = f"{k} mass points"
        self.types = Types(k, setting.prefixes)
        self.scalars = self.types.scalars + self.theta_scalars()

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her states and its derivatives, by a sum over the types.

        `values` are the error parameters, and `index` has x'b for each state and row. The sum needs no `tolerance`.
        """
        points = self.types.points(values)
        locations_by_slot = self.multipliers(values)[:, :, None] * points.locations
        total = native.logit_mass_points(self.kernel_rows(index, rows), locations_by_slot, points.weights, threads)
        return Terms(total.logp, total.d_index, self.chain(values, total.d_location, total.d_weight))

    def chain(self, values: Floats, d_location: Floats, d_weight: Floats) -> Floats:
        """Turn derivatives by all types' locations and weights into those by the error parameters `values`.

        `d_location` has shape (n, slots, states, types), `d_weight` (n, types), and the result (n, values).
        """
        points = self.types.points(values)
        over_slots = np.einsum("nsjk,sj->njk", d_location, self.multipliers(values))
        parts = [self.types.chain(values, over_slots, d_weight)]
        if self.has_theta:
            parts.append(np.einsum("njk,jk->nj", d_location[:, 1], points.locations))
        return np.hstack(parts)

    def chances(self, values: Floats, slot: int, wanted: Sequence[int]) -> Chances:
        """The chances of the `wanted` states in the rows of a `slot`, at the error parameters `values`."""
        locations, weights = self.types.points(values)
        multiplier = self.multipliers(values)[slot, :, None]

        by_types = self.types.point_slopes(values)
        theta_count = len(values) - len(self.types.scalars)
        by_thetas = np.zeros((*locations.shape, theta_count))
        if slot:  # each state's locations are multiplied by its own theta
            by_thetas = locations[:, :, None] * np.eye(theta_count)[:, None, :]
        slopes = PointSlopes(
            locations=np.concatenate([multiplier[:, :, None] * by_types.locations, by_thetas], axis=-1),
            weights=np.pad(by_types.weights, ((0, 0), (0, theta_count))),
        )
        return DiscreteChances(Support(multiplier * locations, weights), slopes, wanted)

    def effect_variances(self, values: Floats) -> Floats:
        """The variance of each state's effect in main rows, at the error parameters `values`."""
        return self.types.variances(values)

    def period_chances(self, values: Floats, cells: MarkovCells) -> PeriodChances:
        """The chances in each row of the `cells`, with derivatives, over the types whose parameters are `values`."""
        locations, weights = self.types.points(values)
        multipliers = self.multipliers(values)
        # A type's locations are the loadings of a z that is 1.
        types = [cells.differentiated((multipliers * location)[..., None], Nodes.single(1)) for location in locations.T]
        chances = np.stack([of_type.chances for of_type in types], axis=-1)
        d_coefficients = np.zeros_like(types[0].d_coefficients)
        for weight, of_type in zip(weights, types, strict=True):
            d_coefficients += weight * of_type.d_coefficients

        d_location = np.concatenate([of_type.d_loadings for of_type in types], axis=-1) * weights
        d_weight = chances[:, 1:]
        d_values = self.chain(values, d_location.reshape(-1, *multipliers.shape, self.k), d_weight.reshape(-1, self.k))
        return PeriodChances(chances @ weights, d_coefficients, d_values.reshape(*d_weight.shape[:2], -1))

    def node_counts(self, values: Floats) -> NodeCounts:
        """One value of the effects for each type, which gives chances and derivatives at once, at any `values`."""
        return NodeCounts(0, self.k)

    def _draw_effects(self, values: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw the effects of `count` people at the error parameters `values`: states by people."""
        locations, weights = self.types.points(values)
        return locations[:, rng.choice(self.k, count, p=weights)]

    def admits(self, values: Floats) -> bool:
        """Whether the error parameters `values` leave the first type some weight, and locations not too far out."""
        return self.types.admits(values)

    def beside_held(self, values: Floats, is_held: Bools) -> Floats:
        """Starting `values` in which the types whose weights are not held share equally what the held ones leave."""
        return self.types.beside_held(values, is_held)

    def normalised(self, values: Floats) -> Floats:
        """The error parameters `values`, with the types numbered in increasing order of the first state's location."""
        return self.types.in_rising_order(values)

    def numbered_like(self, values: Floats, reference: Floats) -> Floats:
        """The error parameters `values`, with each type numbered as its like at the `reference` values."""
        return self.types.numbered_like(values, reference)

    def diagnosis(self, values: Floats) -> str | None:
        """Advice for a failed fit whose error parameters `values` have types that merge, vanish or drift away."""
        surplus = self.types.surplus(values)
        if surplus:
            return surplus
        locations = self.types.points(values).locations
        spreads = np.abs(self.multipliers(values)) * np.ptp(locations, axis=1)  # slots by states
        if spreads[0].max() > _ADRIFT:
            return "A mass point may be drifting to infinity, where it stands for people who never take some state."
        if spreads.max() > _ADRIFT:
            return "A theta may be drifting to infinity, where some type never begins in that state."
        return None

    def implied(self) -> dict[str, Implied]:
        """The first type's locations and weight, and for each state eta: its effect's share of its error's variance."""
        return self.types.implied() | super().implied()

    def starting_values(self, held: Mapping[str, float]) -> list[Floats]:
        """Values from which to search. They are drawn at random, and are the same in every fit."""
        rng = np.random.default_rng(0)
        count = _BASE_STARTS + 2 * (self.k + self.index_count)
        return [self.random_values(rng) for _ in range(count)]

    def random_values(self, rng: np.random.Generator) -> Floats:
        """Error parameters with types that are drawn at random, and with any thetas at 1."""
        # The base gets a taste too, so that no choice of base is favoured.
        tastes = rng.uniform(*_SPREAD_RANGE) * rng.standard_normal((1 + self.index_count, self.k))
        locations = tastes[1:] - tastes[0]
        weights = rng.dirichlet(np.full(self.k, _EVENNESS))
        locations -= (locations @ weights)[:, None]
        thetas = np.ones(self.index_count if self.has_theta else 0)
        return np.append(self.types.values_of(Support(locations, weights)), thetas)
