"""From the parameters of two equations to the kernel's inputs, and from derivatives by those back again.

The kernel works in standard units, in which each transitory error has variance 1. Its *inputs* are, in the order of its
Hessian: the coefficients of both indices and both widths (see kernel_rows.py) for each slot in turn, rho for each
slot, and the effects' loadings. Each is

    input = raw / sigma,

where sigma is that of its equation and slot, or 1 if there is none. The raw value is a parameter less a constant, or a
constant, or a loading in the outcome's units. With s = grad log sigma, the chain rule is

    grad input = grad raw / sigma - input s,
    hess input = hess raw / sigma - (grad input) s' - s (grad input)'.
"""

import math
from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.dynamic.errors.states.normal import LoadedEffects
from hsd.dynamic.joint.fitting.kernel_rows import KernelRows
from hsd.dynamic.joint.sample.equations import INITIAL_RHO, RHO, JointEquations
from hsd.dynamic.sample.equations import INITIAL, MAIN

#: The block of an equation's coefficients that serves the rows of each slot.
_BLOCK_OF_SLOT = (MAIN, INITIAL)
#: The place of no parameter. It picks the filler that is appended to the parameters.
_NONE = -1


class _Input(NamedTuple):
    """One of the kernel's inputs, as (parameter - centre) / sigma. The first two are given by their places."""

    parameter: int = _NONE
    sigma: int = _NONE
    centre: float = 0.0


class StandardPoint(NamedTuple):
    """The kernel's inputs at some parameters."""

    inputs: Floats
    #: Their derivatives: inputs by parameters.
    jacobian: Floats
    #: The sigma by which each was divided.
    divisors: Floats


class StandardForm:
    """The map from all parameters, with coefficients for the orthogonalised regressors, to the kernel's inputs."""

    def __init__(self, equations: JointEquations, people: KernelRows, effects: LoadedEffects) -> None:
        """List the inputs for these `equations`, on the regressors of the `people`, and with these person `effects`."""
        layout = equations.layout
        slots = range(2 if equations.has_initial else 1)
        self._effects = effects
        self.effect_places = np.array([layout.place(scalar.name) for scalar in effects.scalars], dtype=np.int64)
        #: Where the sigma of each slot and equation stands among the parameters, if it has one.
        self.sigma_places = np.array([[_sigma_place(equations, number, slot) for number in range(2)] for slot in slots])

        inputs: list[_Input] = []
        positions: list[list[int]] = [[], [], [], []]
        for slot in slots:
            of_indices = [_inputs_of_index(equations, number, slot, people.centres[number]) for number in range(2)]
            of_widths = [_inputs_of_width(equations, number, slot) for number in range(2)]
            for own_positions, own_inputs in zip(positions, [*of_indices, *of_widths], strict=True):
                own_positions += range(len(inputs), len(inputs) + len(own_inputs))
                inputs += own_inputs
        #: For each index and each width, where its coefficients stand among the inputs, those of main rows first.
        self.of_arguments = [np.array(own_positions, dtype=np.int64) for own_positions in positions]

        self.rhos = slice(len(inputs), len(inputs) + len(slots))
        inputs += [_Input(layout.place(name)) for name in (RHO, INITIAL_RHO)[: len(slots)]]

        self.loading_shape = (len(slots), 2, 2 if effects.has_effect else 0)
        self.loadings = slice(len(inputs), None)
        inputs += [_Input(sigma=sigma) for sigma in np.repeat(self.sigma_places, self.loading_shape[-1])]

        self.size = len(inputs)
        self._parameters = np.array([entry.parameter for entry in inputs])
        self._sigmas = np.array([entry.sigma for entry in inputs])
        self._centres = np.array([entry.centre for entry in inputs])
        self._picks_parameter = _picker(self._parameters, len(layout.names))
        self._picks_sigma = _picker(self._sigmas, len(layout.names))

    def at(self, working: Floats) -> StandardPoint:
        """The kernel's inputs at the parameters `working`, with their derivatives."""
        raw = np.append(working, 0.0)[self._parameters] - self._centres
        raw_jacobian = self._picks_parameter.copy()
        if len(self.effect_places):
            values = working[self.effect_places]
            raw[self.loadings] = self._effects.loadings(values).ravel()
            each_loading = np.eye(math.prod(self.loading_shape)).reshape(-1, *self.loading_shape)
            raw_jacobian[self.loadings, self.effect_places] = self._effects.chain(values, each_loading)

        divisors = np.append(working, 1.0)[self._sigmas]
        inputs = raw / divisors
        jacobian = (raw_jacobian - inputs[:, None] * self._picks_sigma) / divisors[:, None]
        return StandardPoint(inputs, jacobian, divisors)

    def hessian(self, working: Floats, point: StandardPoint, d_inputs: Floats, by_inputs: Floats) -> Floats:
        """A function's Hessian by the parameters `working`, which give this `point`.

        `d_inputs` is its gradient by the kernel's inputs, and `by_inputs` its Hessian by them.
        """
        jacobian = point.jacobian
        d_raw = d_inputs / point.divisors
        through_sigmas = jacobian.T @ (d_raw[:, None] * self._picks_sigma)
        hessian = jacobian.T @ by_inputs @ jacobian - through_sigmas - through_sigmas.T
        if len(self.effect_places):
            d_loading = d_raw[self.loadings].reshape(self.loading_shape)
            of_effects = np.ix_(self.effect_places, self.effect_places)
            hessian[of_effects] += self._effects.curvature(working[self.effect_places], d_loading)
        return hessian


def _picker(places: Ints, parameter_count: int) -> Floats:
    """The matrix whose rows pick the parameters at these `places` out of all. A row for no parameter is 0."""
    return (places[:, None] == np.arange(parameter_count)).astype(np.float64)


def _sigma_place(equations: JointEquations, number: int, slot: int) -> int:
    """Where the sigma of one margin's rows in this `slot` is among the parameters, if anywhere."""
    margin = equations.margins[number]
    sigmas = margin.outcome.scalars
    if not sigmas:
        return _NONE
    sigma = sigmas[slot]
    return int(equations.places[number][margin.layout.place(sigma.name)])


def _inputs_of_index(equations: JointEquations, number: int, slot: int, centre: Floats) -> list[_Input]:
    """The coefficients of one margin's index in this `slot`. A censored outcome's fit, `centre`, is taken from them."""
    own = equations.margins[number].layout.coefficients_of(_BLOCK_OF_SLOT[slot])
    sigma = _sigma_place(equations, number, slot)
    places = equations.places[number][own]
    inputs = [_Input(place, sigma, fitted) for place, fitted in zip(places, centre[own], strict=True)]
    if sigma != _NONE:
        inputs.append(_Input(sigma=sigma, centre=-1.0))  # 1 / sigma, for the outcome's residual
    return inputs


def _inputs_of_width(equations: JointEquations, number: int, slot: int) -> list[_Input]:
    """The coefficients of one margin's width in this `slot`: its cut points, if it has any."""
    margin = equations.margins[number]
    own = margin.layout.coefficients_of(_BLOCK_OF_SLOT[slot])
    cuts = [cut for cut in margin.errors.cuts if own.start <= cut < own.stop]
    return [_Input(place) for place in equations.places[number][cuts]]
