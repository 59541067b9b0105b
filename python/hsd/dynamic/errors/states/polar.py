"""Correlated normal effects in polar coordinates, in which the search for a maximum moves.

They are those of a logit's states, or of two equations, which then count as the states here.

Standard deviations and correlations suit no search. A state's standard deviation cannot pass through 0 and come out
with its correlations turned, theta is infinite at that point, and three correlations do not range over a box. So here
each state's effect is a *scale* of either sign times u'z, for a unit vector u and standard normal z. It has a second
scale in initial rows. With the states in some order, their *directions* u are

    (1, 0, 0),    (cos a, sin a, 0),    (cos b, sin b cos c, sin b sin c).

All real scales and angles are possible, and the likelihood is smooth in them. An angle of 0 or pi loses a dimension.
The values have the names and places of the natural ones, and one that the user holds keeps its natural value.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.dynamic.errors.states.normal import LoadedEffects, NormalEffects
from hsd.optimise.links import Angle, Link, Real, Signed, Squared
from hsd.optimise.parameters import Scalar

#: It stands in for a scale or a sine of 0 where that divides. An effect so small moves no likelihood.
_TINY = 1e-9


class _Directions(NamedTuple):
    """The states' unit vectors, as states by dimensions, with derivatives along one or two first axes of values."""

    vectors: Floats
    slopes: Floats
    curvatures: Floats


class PolarEffects(LoadedEffects):
    """The `natural` effects in polar coordinates, while the parameters in `fixed` are held."""

    is_costly = True
    has_curvature = True

    def __init__(self, natural: NormalEffects, fixed: Mapping[str, float]) -> None:
        """Choose coordinates that suit the `fixed` parameters, which may include coefficients, and list them."""
        super().__init__(natural.setting)
        self.natural = natural
        self.description = natural.description
        self._names = [scalar.name for scalar in natural.scalars]
        #: The values of the held parameters, by their places. A state's standard deviation has the state's number.
        self._held = {place: fixed[name] for place, name in enumerate(self._names) if name in fixed}
        self._place_of_pair = {pair: place for place, pair in enumerate(natural.pairs, natural.correlations.start)}

        #: For each state, the places of the angles that make its direction.
        self._angles_of = self._choose_angles()
        #: For each state whose scale in initial rows is a value of its own, the place of that. Else theta stays.
        self._initial_scales = {}
        for state, place in enumerate(range(len(self._names))[natural.thetas]):
            if place not in self._held and not self._lacks_effect(state):
                self._initial_scales[state] = place

        self.scalars = self._list_scalars()
        self._last_directions: tuple[list[float], _Directions] | None = None

    # The choice of coordinates

    def _lacks_effect(self, state: int) -> bool:
        """Whether the user holds the standard deviation of a `state`'s effect at 0."""
        return self._held.get(state) == 0

    def _held_correlations(self, state: int) -> list[float]:
        """The correlations that the user holds between the effects of a `state` and of others, if both have one."""
        correlations = []
        for pair, place in self._place_of_pair.items():
            if state in pair and place in self._held and not any(map(self._lacks_effect, pair)):
                correlations.append(self._held[place])
        return correlations

    def _choose_angles(self) -> dict[int, list[int]]:
        """For each state, the places of its angles: those of its correlations with the states before it.

        States without an effect come last. The first has the most held correlations, each of which is then the cosine
        of one angle alone.
        """
        order = sorted(
            range(self.index_count),
            key=lambda state: (self._lacks_effect(state), -len(self._held_correlations(state))),
        )
        angles_of = {}
        for position, state in enumerate(order):
            pairs = [(min(earlier, state), max(earlier, state)) for earlier in order[:position]]
            angles_of[state] = [self._place_of_pair[pair] for pair in pairs]
        return angles_of

    def _list_scalars(self) -> list[Scalar]:
        """The natural parameters, with the links of scales and angles, and the values at which those have no effect."""
        scalars = list(self.natural.scalars)
        for state in range(self.index_count):
            scalars[state] = replace(scalars[state], link=self._link_of_scale(state))
        for state, place in self._initial_scales.items():
            unit = float(self.natural.units[state])
            scalars[place] = replace(scalars[place], link=Real(unit, self.natural.largest_sd * unit), idle_when=())

        for pair, place in self._place_of_pair.items():
            idle_when = [(self._names[state], 0.0) for state in pair if state not in self._initial_scales]
            for leading in self._leading_angles(place):
                edges = (-1.0, 1.0) if leading in self._held else Angle.edges
                idle_when += [(self._names[leading], edge) for edge in edges]
            scalars[place] = replace(scalars[place], link=Angle(), idle_when=tuple(idle_when))
        return scalars

    def _link_of_scale(self, state: int) -> Link:
        """The link of a `state`'s scale in main rows."""
        theta = self._held.get(self.natural.thetas.start + state, 1.0)
        unit = float(self.natural.units[state])
        largest = self.natural.largest_sd * unit / max(1.0, abs(theta))
        if any(self._held_correlations(state)):  # a change of sign would turn a correlation that is held
            return Squared(largest, unit)
        if state in self._initial_scales:  # 0 is no boundary, since the effect lives on in initial rows
            return Real(unit, largest)
        return Signed(unit, largest)

    def _leading_angles(self, place: int) -> list[int]:
        """The places of the angles a and b if the angle at `place` is c, which counts only between them. Else none."""
        is_last = any(places[1:] == [place] for places in self._angles_of.values())
        if not is_last:
            return []
        return [places[0] for places in self._angles_of.values() if places]

    # The loadings and their derivatives

    def _angle_for(self, place: int, correlation: float, angles: Mapping[int, float]) -> float:
        """The angle at `place` that gives its two states this `correlation`, or comes nearest, given earlier `angles`.

        The cosine of c is the partial correlation, since rho = cos a cos b + sin a sin b cos c.
        """
        leading = [angles[other] for other in self._leading_angles(place)]
        cosine = correlation
        if leading:
            sines = math.prod(map(math.sin, leading))
            cosine = (correlation - math.prod(map(math.cos, leading))) / (sines or _TINY)
        return math.acos(min(max(cosine, -1.0), 1.0))

    def _angles(self, values: Floats, are_correlations: Sequence[int]) -> dict[int, float]:
        """The angles by their places. At the places `are_correlations`, the `values` have a correlation instead."""
        angles: dict[int, float] = {}
        for place in itertools.chain.from_iterable(self._angles_of.values()):
            value = float(values[place])
            angles[place] = self._angle_for(place, value, angles) if place in are_correlations else value
        return angles

    def _directions(self, values: Floats) -> _Directions:
        """The states' directions at these `values`, with derivatives. The last result is reused if it was for them."""
        key = values[self.natural.correlations].tolist()
        if self._last_directions is not None and self._last_directions[0] == key:
            return self._last_directions[1]

        angles = self._angles(values, list(self._held))
        shape = (self.index_count, self.index_count)
        vectors = np.zeros(shape)
        slopes = np.zeros((len(values), *shape))
        curvatures = np.zeros((len(values), len(values), *shape))
        for state, places in self._angles_of.items():
            own_angles = [angles[place] for place in places]
            used = slice(0, len(places) + 1)
            vectors[state, used] = _unit_vector(own_angles)
            for first, place in enumerate(places):
                slopes[place, state, used] = _unit_vector(own_angles, by=[first])
                for second, other_place in enumerate(places):
                    curvatures[place, other_place, state, used] = _unit_vector(own_angles, by=[first, second])
        directions = _Directions(vectors, slopes, curvatures)
        self._last_directions = (key, directions)
        return directions

    def _scale_slopes(self, values: Floats) -> Floats:
        """The derivatives of the scales by the free values, with shape (values, slots, states). They are constants."""
        multipliers = self.multipliers(values)
        slopes = np.zeros((len(values), *multipliers.shape))
        for state in range(self.index_count):
            if state in self._initial_scales:
                slopes[state, 0, state] = 1
                slopes[self._initial_scales[state], 1, state] = 1
            else:
                slopes[state, :, state] = multipliers[:, state]
        return slopes

    def _scales(self, values: Floats) -> Floats:
        """Each state's scale in the rows of each slot, as slots by states."""
        scales = self.natural.scales(values)
        for state, place in self._initial_scales.items():
            scales[1, state] = values[place]
        return scales

    def loadings(self, values: Floats) -> Floats:
        """The loadings, with shape (slots, states, dimensions): each scale times its state's direction."""
        return self._scales(values)[:, :, None] * self._directions(values).vectors

    def chain(self, values: Floats, d_loading: Floats) -> Floats:
        """Turn derivatives by the loadings, along the last three axes, into those by the scales and the angles."""
        directions = self._directions(values)
        by_scales = self._scale_slopes(values)[..., None] * directions.vectors
        by_angles = self._scales(values)[:, :, None] * directions.slopes[:, None]
        jacobian = (by_scales + by_angles).reshape(len(values), -1)
        return d_loading.reshape(*d_loading.shape[:-3], -1) @ jacobian.T

    def curvature(self, values: Floats, d_loading: Floats) -> Floats:
        """The sum over the loadings of a function's derivative by each, `d_loading`, times that loading's Hessian."""
        directions = self._directions(values)
        mixed = np.einsum("sjd,vsj,wjd->vw", d_loading, self._scale_slopes(values), directions.slopes)
        of_angles = np.einsum("sjd,sj,vwjd->vw", d_loading, self._scales(values), directions.curvatures)
        return mixed + mixed.T + of_angles

    def admits(self, values: Floats) -> bool:
        """Whether the scales are within their limit, and the correlations can hold together if all are held."""
        if self.natural.exceeds_limit(self._scales(values)):
            return False
        holds_all = all(place in self._held for place in self._place_of_pair.values())
        return not holds_all or self.natural.admits(values)

    # To and from the natural parameters

    def from_natural(self, natural: Floats) -> Floats:
        """The scales and angles for these `natural` values of the errors' parameters, with the held ones imposed.

        If that leaves correlations that cannot hold together, a free one is moved as far as it must be.
        """
        values = natural.copy()
        values[list(self._held)] = list(self._held.values())
        for place, angle in self._angles(values, list(self._place_of_pair.values())).items():
            if place not in self._held:
                values[place] = angle
        for state, place in self._initial_scales.items():
            values[place] *= values[state]
        return values

    def to_natural(self, values: Floats) -> Floats:
        """The standard deviations, correlations and thetas that these scales and angles, `values`, stand for."""
        signed = self._signs(values)[:, None] * self._directions(values).vectors
        natural = values.copy()
        natural[self.natural.sds] = np.abs(values[self.natural.sds])
        for (first, second), place in self._place_of_pair.items():
            natural[place] = np.clip(signed[first] @ signed[second], -1, 1)
        for state, place in self._initial_scales.items():
            scale = values[state] or _TINY * self.natural.units[state]
            natural[state] = abs(scale)
            natural[place] = values[place] / scale
        natural[list(self._held)] = list(self._held.values())
        return natural

    def natural_jacobian(self, values: Floats) -> Floats:
        """The derivatives of `to_natural` at these `values`, as natural parameters by scales and angles."""
        signs = self._signs(values)
        vectors, slopes, _ = self._directions(values)
        jacobian = np.eye(len(values))
        jacobian[self.natural.sds, self.natural.sds] = np.diag(signs)
        for (first, second), place in self._place_of_pair.items():
            by_angles = slopes[:, first] @ vectors[second] + slopes[:, second] @ vectors[first]
            jacobian[place] = signs[first] * signs[second] * by_angles
        for state, place in self._initial_scales.items():
            scale = values[state] or _TINY * self.natural.units[state]
            jacobian[place, place] = 1 / scale
            jacobian[place, state] = -values[place] / scale**2
        jacobian[list(self._held)] = 0
        return jacobian

    def _signs(self, values: Floats) -> Floats:
        """The sign of each state's scale in main rows, where 0 counts as positive."""
        return np.where(values[self.natural.sds] < 0, -1.0, 1.0)


def _unit_vector(angles: Sequence[float], by: Sequence[int] = ()) -> list[float]:
    """(cos b, sin b cos c, sin b sin c) for the `angles` b and c, and likewise for fewer; or a derivative of that.

    `by` has the positions of the angles by which to differentiate. Each time, the angle's sine and cosine advance by a
    quarter turn, and the entries before its own, which do not have it, become 0.
    """
    entries = []
    sines = 1.0
    for position, angle in enumerate(angles):
        advanced = angle + by.count(position) * math.pi / 2
        entries.append(sines * math.cos(advanced))
        sines *= math.sin(advanced)
    entries.append(sines)
    vanishing = max(by, default=0)
    return [0.0] * vanishing + entries[vanishing:]
