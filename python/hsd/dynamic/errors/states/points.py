"""A logit's effects on a few points of support: each person is one of `k` types."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from hsd._kernel import native
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.errors.first_point import by_later_points, leaves_first_point, weights_beside_held, with_first_point
from hsd.dynamic.errors.states.base import LOGISTIC_VARIANCE, StateEffects
from hsd.dynamic.errors.states.chances import Chances, DiscreteChances
from hsd.dynamic.errors.states.periods import MarkovCells, NodeCounts, Nodes, PeriodChances
from hsd.dynamic.errors.structure import Implied, Setting, Support, Terms
from hsd.dynamic.outcomes.outcome import ERROR_SECTION
from hsd.dynamic.sequences import Sequences
from hsd.optimise.links import Real, Share
from hsd.optimise.parameters import ERROR_UNITS, Scalar

#: An estimated location that reaches this is on the boundary.
_MAX_LOCATION = 100.0
#: A fit has this many starting points, and two more for each type and each state.
_BASE_STARTS = 4
#: A start draws each type's taste for each state with a standard deviation in this range.
_SPREAD_RANGE = (0.5, 1.5)
#: It draws the weights from a Dirichlet distribution with this parameter, under which none is very small.
_EVENNESS = 4.0
# After a failed fit, two types this close in every state count as one, a type with this little weight as none, and
# locations this far apart as on their way to infinity.
_SAME_LOCATION = 0.1
_NO_WEIGHT = 1e-3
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

        later_types = range(2, k + 1)
        link = Real(largest=_MAX_LOCATION)
        names = [f"{prefix}location[{number}]" for prefix in setting.prefixes for number in later_types]
        scalars = [Scalar(ERROR_SECTION, name, link, absent=0.0, units=ERROR_UNITS) for name in names]
        scalars += [Scalar(ERROR_SECTION, f"weight[{number}]", Share()) for number in later_types]
        self.scalars = scalars + self.theta_scalars()

        # Where the locations and the weights are among the values.
        self._locations = slice(0, len(names))
        self._weights = slice(len(names), len(scalars))

    def _later_locations(self, values: Floats) -> Floats:
        """The locations of all types but the first, as states by types, out of the error parameters `values`."""
        return values[self._locations].reshape(self.state_count, -1)

    def points(self, values: Floats) -> Support:
        """The locations, states by types, and the weights of all `k` types at the error parameters `values`."""
        return with_first_point(self._later_locations(values), values[self._weights])

    def _values_of(self, points: Support, thetas: Floats) -> Floats:
        """The error parameters that stand for these `points`, whose means must be 0, and for any `thetas`."""
        return np.concatenate([points.locations[:, 1:].ravel(), points.weights[1:], thetas])

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her states and its derivatives, by a sum over the types.

        `values` are the error parameters, and `index` has x'b for each state and row. The sum needs no `tolerance`.
        """
        points = self.points(values)
        locations_by_slot = self.multipliers(values)[:, :, None] * points.locations
        total = native.logit_mass_points(self.kernel_rows(index, rows), locations_by_slot, points.weights, threads)
        return Terms(total.logp, total.d_index, self.chain(values, total.d_location, total.d_weight))

    def chain(self, values: Floats, d_location: Floats, d_weight: Floats) -> Floats:
        """Turn derivatives by all types' locations and weights into those by the error parameters `values`.

        `d_location` has shape (n, slots, states, types), `d_weight` (n, types), and the result (n, values).
        """
        points = self.points(values)
        over_slots = np.einsum("nsjk,sj->njk", d_location, self.multipliers(values))
        d_locations, d_weights = by_later_points(points, over_slots, d_weight)
        parts = [d_locations.reshape(len(d_weight), -1), d_weights]
        if self.has_theta:
            parts.append(np.einsum("njk,jk->nj", d_location[:, 1], points.locations))
        return np.hstack(parts)

    def chances(self, values: Floats, slot: int, wanted: Sequence[int]) -> Chances:
        """The chances of the `wanted` states in the rows of a `slot`, at the error parameters `values`."""
        locations, weights = self.points(values)
        multipliers = self.multipliers(values)

        # The chain rule, applied to each of the slot's locations and each weight in turn, gives its own derivatives.
        by_location, by_weight = np.hsplit(np.eye(locations.size + self.k), [locations.size])
        d_location = np.zeros((len(by_location), len(multipliers), *locations.shape))
        d_location[:, slot] = by_location.reshape(-1, *locations.shape)
        location_slopes, weight_slopes = np.vsplit(self.chain(values, d_location, by_weight), [locations.size])

        points = Support(multipliers[slot, :, None] * locations, weights)
        return DiscreteChances(points, Support(location_slopes.reshape(*locations.shape, -1), weight_slopes), wanted)

    def effect_variances(self, values: Floats) -> Floats:
        """The variance of each state's effect in main rows, at the error parameters `values`."""
        locations, weights = self.points(values)
        return locations**2 @ weights

    def period_chances(self, values: Floats, cells: MarkovCells) -> PeriodChances:
        """The chances in each row of the `cells`, with derivatives, over the types whose parameters are `values`."""
        locations, weights = self.points(values)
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
        locations, weights = self.points(values)
        return locations[:, rng.choice(self.k, count, p=weights)]

    def admits(self, values: Floats) -> bool:
        """Whether the error parameters `values` leave the first type some weight, and locations not too far out."""
        return leaves_first_point(self._later_locations(values), values[self._weights])

    def beside_held(self, values: Floats, is_held: Bools) -> Floats:
        """Starting `values` in which the types whose weights are not held share equally what the held ones leave."""
        if not is_held[self._weights].any():
            return values
        moved = values.copy()
        moved[self._weights] = weights_beside_held(values[self._weights], is_held[self._weights])
        return moved

    def normalised(self, values: Floats) -> Floats:
        """The error parameters `values`, with the types numbered in increasing order of the first state's location."""
        locations = self.points(values).locations
        return self._renumbered(values, np.argsort(locations[0], kind="stable"))

    def numbered_like(self, values: Floats, reference: Floats) -> Floats:
        """The error parameters `values`, with each type numbered as the one at the `reference` values that it is like.

        The pairing is that with the least sum of squared distances between locations. Types that are close in the first
        state alone would otherwise trade numbers from sample to sample.
        """
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        locations = self.points(values).locations
        wanted = self.points(reference).locations
        squared_distances = ((wanted[:, :, None] - locations[:, None, :]) ** 2).sum(axis=0)
        _, order = linear_sum_assignment(squared_distances)
        return self._renumbered(values, order)

    def _renumbered(self, values: Floats, order: Ints) -> Floats:
        """The error parameters `values`, with the types taken in this `order`."""
        locations, weights = self.points(values)
        return self._values_of(Support(locations[:, order], weights[order]), values[self._weights.stop :])

    def diagnosis(self, values: Floats) -> str | None:
        """Advice for a failed fit whose error parameters `values` have types that merge, vanish or drift away."""
        locations, weights = self.points(values)
        distances = np.abs(locations[:, :, None] - locations[:, None, :]).max(axis=0)
        between_types = distances[np.triu_indices(self.k, 1)]
        if between_types.min() < _SAME_LOCATION or weights.min() < _NO_WEIGHT:
            return f"The data support fewer than {self.k} mass points."
        spreads = np.abs(self.multipliers(values)) * np.ptp(locations, axis=1)  # slots by states
        if spreads[0].max() > _ADRIFT:
            return "A mass point may be drifting to infinity, where it stands for people who never take some state."
        if spreads.max() > _ADRIFT:
            return "A theta may be drifting to infinity, where some type never begins in that state."
        return None

    def implied(self) -> Mapping[str, Implied]:
        """The first type's locations and weight, and for each state eta: its effect's share of its error's variance."""
        prefixes = list(enumerate(self.setting.prefixes))
        quantities = {}
        for state, prefix in prefixes:
            first_location = functools.partial(self._first_location, state)
            quantities[f"{prefix}location[1]"] = Implied(first_location, has_units=True)
        quantities["weight[1]"] = Implied(self._first_weight)
        for state, prefix in prefixes:
            quantities[f"{prefix}eta"] = Implied(functools.partial(self._effect_share, state))
        return quantities

    def _first_location(self, state: int, values: Floats) -> float:
        """The first type's effect on a `state`, which follows from the others in the error parameters `values`."""
        return float(self.points(values).locations[state, 0])

    def _first_weight(self, values: Floats) -> float:
        """The probability of the first type, which follows from the others in the error parameters `values`."""
        return float(self.points(values).weights[0])

    def _effect_share(self, state: int, values: Floats) -> float:
        """The effect's share in the variance of a `state`'s error against the base, at the error parameters."""
        variance = float(self.effect_variances(values)[state])
        return variance / (variance + LOGISTIC_VARIANCE)

    def starting_values(self, held: Mapping[str, float]) -> list[Floats]:
        """Values from which to search. They are drawn at random, and are the same in every fit."""
        rng = np.random.default_rng(0)
        count = _BASE_STARTS + 2 * (self.k + self.state_count)
        return [self.random_values(rng) for _ in range(count)]

    def random_values(self, rng: np.random.Generator) -> Floats:
        """Error parameters with types that are drawn at random, and with any thetas at 1."""
        # The base gets a taste too, so that no choice of base is favoured.
        tastes = rng.uniform(*_SPREAD_RANGE) * rng.standard_normal((1 + self.state_count, self.k))
        locations = tastes[1:] - tastes[0]
        weights = rng.dirichlet(np.full(self.k, _EVENNESS))
        locations -= (locations @ weights)[:, None]
        thetas = np.ones(self.state_count if self.has_theta else 0)
        return self._values_of(Support(locations, weights), thetas)
