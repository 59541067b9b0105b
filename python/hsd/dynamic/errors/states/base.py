"""What all the error structures of a logit share.

A *state* here is any but the base, whose index and effect are 0. Arrays of indices and of errors are states by rows. A
row's *slot* is 1 if it follows an equation for initial rows, where each state's effect loads theta times, and else 0.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.errors.components import THETA, slots
from hsd.dynamic.errors.states.chances import Chances
from hsd.dynamic.errors.states.periods import MarkovCells, NodeCounts, PeriodChances
from hsd.dynamic.errors.structure import Implied, QuadratureStructure, Setting
from hsd.dynamic.sequences import Sequences
from hsd.optimise.parameters import Scalar

#: The variance of the difference of two independent standard Gumbel errors, which is logistic.
LOGISTIC_VARIANCE = math.pi**2 / 3


class StateEffects(QuadratureStructure):
    """A joint distribution for a person's effects on the states of a logit. Any thetas come last among its values."""

    scale = "logistic u"
    transitory_variance = LOGISTIC_VARIANCE
    is_normal = False
    is_serial = False
    #: Whether it gives the second derivatives of its loadings, so that the likelihood has an analytic Hessian.
    has_curvature = False
    #: The names of the correlations between the states' effects, if those are parameters.
    correlation_names: Sequence[str] = ()

    def __init__(self, setting: Setting) -> None:
        """Take from the sample's `setting` its states, and whether initial rows have an equation of their own."""
        self.setting = setting
        self.index_count = len(setting.states)
        self.has_theta = self.has_effect and setting.has_initial

    def theta_scalars(self) -> list[Scalar]:
        """For each state, the parameter that multiplies its effect in initial rows. None unless those are modelled."""
        if not self.has_theta:
            return []
        return [replace(THETA, name=prefix + THETA.name, idle_when=()) for prefix in self.setting.prefixes]

    def multipliers(self, values: Floats) -> Floats:
        """What multiplies each state's effect in the rows of each slot, at the error parameters `values`.

        The shape is (slots, states). There is a second slot if initial rows have an equation.
        """
        multipliers = np.ones((1 + self.setting.has_initial, self.index_count))
        if self.has_theta:
            multipliers[1] = values[-self.index_count :]
        return multipliers

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        """With two states, the variance of each row's error, effect included, at the error parameters `values`."""
        (effect_variance,) = self.effect_variances(values)
        multipliers = self.multipliers(values)[:, 0]
        multiplier = np.where(rows.is_initial, multipliers[-1], multipliers[0])
        return multiplier**2 * effect_variance + LOGISTIC_VARIANCE

    @abstractmethod
    def effect_variances(self, values: Floats) -> Floats:
        """The variance of each state's effect in main rows, at the error parameters `values`."""

    def implied(self) -> dict[str, Implied]:
        """For each state with an effect, eta: that effect's share in the variance of its error against the base."""
        prefixes = enumerate(self.setting.prefixes if self.has_effect else ())
        return {f"{prefix}eta": Implied(functools.partial(self._effect_share, state)) for state, prefix in prefixes}

    def _effect_share(self, state: int, values: Floats) -> float:
        """The effect's share in the variance of a `state`'s error against the base, at the error parameters."""
        variance = float(self.effect_variances(values)[state])
        return variance / (variance + LOGISTIC_VARIANCE)

    def numbered_like(self, values: Floats, reference: Floats) -> Floats:
        """The error parameters `values`, with any types of people numbered as at the `reference` values."""
        return values

    def kernel_rows(self, index: Floats, rows: Sequences) -> native.StateRows:
        """The `rows` as the C++ kernel takes them, with the `index` (x'b) of each state in each."""
        assert rows.value is not None
        states = rows.value.astype(np.int64)
        return native.StateRows(index, states, rows.starts, slots(rows, self.setting.has_initial))

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each state's error in each row, less the base's, at the error parameters `values`: states by rows."""
        effects = np.repeat(self._draw_effects(values, rows.count, rng), rows.lengths, axis=1)
        multipliers = self.multipliers(values)
        multiplier = np.where(rows.is_initial, multipliers[-1, :, None], multipliers[0, :, None])
        gumbel = rng.gumbel(size=(1 + self.index_count, len(rows)))
        return multiplier * effects + gumbel[1:] - gumbel[0]

    @abstractmethod
    def _draw_effects(self, values: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw the effects of `count` people at the error parameters `values`: states by people."""

    def chances(self, values: Floats, slot: int, wanted: Sequence[int]) -> Chances:
        """The chances of the `wanted` states in the rows of a `slot`, with the effects integrated out.

        `values` are the error parameters. The states are given by their positions, with 0 for the base. The
        coordinates in which only a search moves give no chances.
        """
        raise NotImplementedError

    @abstractmethod
    def period_chances(self, values: Floats, cells: MarkovCells) -> PeriodChances:
        """The chances in each row of the `cells`, with derivatives, over effects with the parameters `values`."""

    @abstractmethod
    def node_counts(self, values: Floats) -> NodeCounts:
        """At about how many values of the effects `period_chances` works, at the error parameters `values`."""

    def starting_values(self, held: Mapping[str, float]) -> list[Floats]:
        """Values of the error parameters from which to search while some are `held`, the most plausible first.

        By default there is one start, with 0 for each.
        """
        return [np.zeros(len(self.scalars))]

    def random_values(self, rng: np.random.Generator) -> Floats:
        """Values of the error parameters from which to search, drawn at random. Only errors with types give them."""
        raise NotImplementedError
