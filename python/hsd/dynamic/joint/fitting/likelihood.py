"""The log-likelihood of two equations, and its derivatives by the working values.

The kernel gives each person's log probability in standard units, and `StandardForm` carries its derivatives back to the
parameters. Each uncensored value of a censored or linear outcome has a density, and so adds -log sigma.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.errors.components import slots
from hsd.dynamic.errors.integrators.tolerances import ToleranceLadder
from hsd.dynamic.errors.states.base import StateEffects
from hsd.dynamic.errors.states.normal import LoadedEffects
from hsd.dynamic.fitting.polar import EffectsLikelihood
from hsd.dynamic.joint.fitting.effects import sigmas_beside_effects
from hsd.dynamic.joint.fitting.kernel_rows import INDEX, WIDTH, KernelRows, row_weights_of
from hsd.dynamic.joint.fitting.standard_form import StandardForm, StandardPoint
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.optimise.likelihood import Evaluation
from hsd.optimise.links import Correlation
from hsd.optimise.parameters import Layout

#: If some pair of outcomes never occurs, its probability vanishes and the likelihood is flat long before rho reaches 1.
#: So from this size on, a rho that the data do not pin down is tried on the boundary.
_MAY_BE_FLAT = 0.5

#: So many evaluations are remembered. A search that tries a boundary and comes back asks for about three again, and
#: near rho = 1 or -1 each can take a second.
_MOST_REMEMBERED = 6

_LIMITATION = (
    " Beside person effects, a rho very near 1 or -1, or a sigma far below sigma_a, is too costly to integrate."
)


@dataclass(frozen=True)
class _Point:
    """An evaluation of the likelihood at one tolerance, with what the kernel gave for it."""

    working: Floats
    tolerance: float
    evaluation: Evaluation
    standard: StandardPoint
    integral: native.JointIntegral


class JointLikelihood(EffectsLikelihood):
    """The log-likelihood of two equations. Each evaluation has the Hessian, unless the effects give no curvature."""

    def __init__(
        self, sample: JointSample, people: KernelRows, effects: LoadedEffects, threads: int, is_quick: bool = False
    ) -> None:
        """Set up the log-likelihood of a `sample` with these person `effects`, to be computed on so many `threads`.

        It sums over the `people`: the sample's, or some who stand for them. If it `is_quick`, its rough integration is
        rougher than usual.
        """
        self._sample = sample
        self._people = people
        self._effects = effects
        self._threads = threads
        self._is_quick = is_quick
        self._form = StandardForm(sample.equations, people, effects)
        self._slot = slots(people.rows, sample.equations.has_initial)
        self._last_point: _Point | None = None
        #: The latest evaluations, oldest first, by their tolerance and the bytes of their parameters.
        self._remembered: dict[tuple[float, bytes], Evaluation] = {}

        self.layout = _layout_of(sample, people, effects)
        self.weights = sample.units.weights
        total_weight = float(self.weights.sum())
        self.ladder = ToleranceLadder(total_weight, sample.units.count, is_costly=effects.has_effect, is_quick=is_quick)
        if effects.has_effect:
            self.limitation = _LIMITATION

    @property
    def structure(self) -> LoadedEffects:
        """The distribution of the person effects."""
        return self._effects

    def with_structure(self, structure: StateEffects) -> JointLikelihood:
        """The likelihood of the same people, with the effects in the coordinates of another `structure`."""
        assert isinstance(structure, LoadedEffects)
        return JointLikelihood(self._sample, self._people, structure, self._threads, self._is_quick)

    def fresh(self) -> JointLikelihood:
        """The same likelihood, with an accuracy that can be refined apart from this one's."""
        return self.with_structure(self._effects)

    def thinned(self, most_rows: int) -> JointLikelihood:
        """An approximation from people with about `most_rows` rows in all. It gives no `scores`."""
        return JointLikelihood(self._sample, self._people.thinned(most_rows), self._effects, self._threads)

    def quickened(self) -> JointLikelihood:
        """The same likelihood, whose rough integration is rougher still, and takes about two thirds of the time."""
        return JointLikelihood(self._sample, self._people, self._effects, self._threads, is_quick=True)

    # The value

    def evaluate(self, working: Floats) -> Evaluation:
        """The weighted log-likelihood and its derivatives, at all parameters in `working`."""
        if not self._admits(working):
            return Evaluation(-np.inf, np.full(len(working), np.nan))
        key = (self.ladder.tolerance, working.tobytes())
        if key not in self._remembered:
            self._remembered[key] = self._point(working).evaluation
        if len(self._remembered) > _MOST_REMEMBERED:
            del self._remembered[next(iter(self._remembered))]
        return self._remembered[key]

    def _admits(self, working: Floats) -> bool:
        """Whether the parameters `working` are finite, with rising cut points and effects within their limit."""
        equations = self._sample.equations
        if not np.isfinite(working).all():
            return False
        for number, margin in enumerate(equations.margins):
            cuts = equations.of_margin(number, working)[margin.errors.cuts]
            if not margin.outcome.admits(cuts):
                return False
        return self._effects.admits(working[self._form.effect_places])

    def _point(self, working: Floats) -> _Point:
        """The log-likelihood at `working` and each person's part in it, reused if just computed with this accuracy."""
        tolerance = self.ladder.tolerance
        last = self._last_point
        if last is not None and last.tolerance == tolerance and np.array_equal(last.working, working):
            return last
        del last
        self._last_point = None  # it holds several numbers for each row

        standard = self._form.at(working)
        integral = self._integrate(standard, with_hessian=self._effects.has_curvature)
        evaluation = self._evaluation(working, standard, integral)
        self._last_point = _Point(working.copy(), tolerance, evaluation, standard, integral)
        return self._last_point

    def _integrate(self, standard: StandardPoint, *, with_hessian: bool) -> native.JointIntegral:
        """Each person's log probability in standard units, at the kernel's inputs in `standard`, with derivatives."""
        people = self._people
        form = self._form
        rows = self._native_rows(standard.inputs)
        rho = standard.inputs[form.rhos]
        loadings = standard.inputs[form.loadings].reshape(form.loading_shape)
        tolerance = self.ladder.tolerance
        if not with_hessian:
            return native.joint_integral(rows, rho, loadings, tolerance, self._threads)
        main = [regressors.main for regressors in people.regressors]
        initial = [] if self._slot is None else [regressors.initial for regressors in people.regressors]
        return native.joint_hessian(rows, rho, loadings, main, initial, people.weights, tolerance, self._threads)

    def _native_rows(self, inputs: Floats) -> native.JointRows:
        """The rows with the indices and widths that the kernel's `inputs` give them."""
        people = self._people
        index = np.empty((2, len(people.rows)))
        width = None if people.width is None else people.width.copy()
        for number in range(2):
            of_index = people.regressors[INDEX + number]
            of_width = people.regressors[WIDTH + number]
            index_places = self._form.of_arguments[INDEX + number]
            width_places = self._form.of_arguments[WIDTH + number]
            index[number] = of_index.index(inputs[index_places], self._threads)
            if width is not None and len(of_width):
                between_cuts = of_width.index(inputs[width_places], self._threads)
                np.copyto(width[number], between_cuts, where=np.isfinite(width[number]))
        has_second = people.has_second if self._sample.equations.is_selected else None
        return native.JointRows(index, people.is_above, width, has_second, people.rows.starts, self._slot)

    def _evaluation(self, working: Floats, standard: StandardPoint, integral: native.JointIntegral) -> Evaluation:
        """The log-likelihood and its derivatives at `working`, from the kernel's `integral` at the `standard` point."""
        value = self._value(working, integral)
        if not np.isfinite(value):
            return Evaluation(-np.inf, np.full(len(working), np.nan))
        d_inputs = self._gradient_by_inputs(integral)
        gradient = d_inputs @ standard.jacobian
        for place, count in self._density_totals.items():
            gradient[place] -= count / working[place]
        if not isinstance(integral, native.JointHessian):
            return Evaluation(value, gradient)

        hessian = self._form.hessian(working, standard, d_inputs, integral.hessian)
        for place, count in self._density_totals.items():
            hessian[place, place] += count / working[place] ** 2
        return Evaluation(value, gradient, hessian)

    def _value(self, working: Floats, integral: native.JointIntegral) -> float:
        """The log-likelihood at `working` in the outcomes' units, from the kernel's `integral` there."""
        value = float(np.sum(self._people.weights * integral.logp))
        for place, count in self._density_totals.items():
            value -= count * np.log(working[place])
        return value

    def _density_counts(self) -> dict[int, Floats]:
        """For the place of each sigma among the parameters, how many of each person's densities are divided by it."""
        people = self._people
        counts = {}
        for (slot, number), place in np.ndenumerate(self._form.sigma_places):
            if place >= 0 and people.width is not None:
                has_density = (people.width[number] == 0) & (people.rows.is_initial == slot)
                counts[int(place)] = people.rows.totals(has_density.astype(np.float64))
        return counts

    @functools.cached_property
    def _density_totals(self) -> dict[int, float]:
        """For the place of each sigma among the parameters, the total weight of the densities that it divides."""
        weights = self._people.weights
        return {place: float(np.sum(weights * counts)) for place, counts in self._density_counts().items()}

    # First derivatives

    def _by_arguments(self, integral: native.JointIntegral) -> list[tuple[int, Floats]]:
        """The number of each argument that has coefficients, with the `integral`'s derivatives by it in each row."""
        derivatives = [*integral.d_index, *integral.d_width]
        has_coefficients = [len(regressors) > 0 for regressors in self._people.regressors]
        return [(number, own) for number, own in enumerate(derivatives) if has_coefficients[number] and len(own)]

    def _rho_slopes(self, integral: native.JointIntegral) -> Floats:
        """The `integral`'s derivatives by the rho of each slot, as slots by rows."""
        if self._slot is None:
            return integral.d_rho[None]
        is_initial = self._people.rows.is_initial
        return np.where([~is_initial, is_initial], integral.d_rho, 0.0)

    def _gradient_by_inputs(self, integral: native.JointIntegral) -> Floats:
        """The gradient of the weighted sum of the `integral`'s log probabilities by the kernel's inputs."""
        people = self._people
        form = self._form
        gradient = np.zeros(form.size)
        for number, derivatives in self._by_arguments(integral):
            products = people.regressors[number].cross(derivatives[None], people.row_weights, self._threads)
            gradient[form.of_arguments[number]] = products[:, 0]
        gradient[form.rhos] = np.einsum("sr,r->s", self._rho_slopes(integral), people.row_weights)
        gradient[form.loadings] = np.einsum("i,isjd->sjd", people.weights, integral.d_loading).ravel()
        return gradient

    def _person_scores(self, working: Floats) -> Floats:
        """The unweighted gradient by `working` of each of the people over whom the likelihood sums, one to a row."""
        people = self._people
        form = self._form
        point = self._point(working)
        integral = point.integral
        by_inputs = np.zeros((people.rows.count, form.size))
        for number, derivatives in self._by_arguments(integral):
            regressors = people.regressors[number]
            by_inputs[:, form.of_arguments[number]] = regressors.by_person(derivatives, people.rows, self._threads)
        by_inputs[:, form.rhos] = people.rows.totals(self._rho_slopes(integral).T)
        by_inputs[:, form.loadings] = integral.d_loading.reshape(people.rows.count, -1)

        scores = by_inputs @ point.standard.jacobian
        for place, counts in self._density_counts().items():
            scores[:, place] -= counts / working[place]
        return scores

    def scores(self, working: Floats) -> Floats:
        """The unweighted gradient by `working` of each person of the sample, or each row of a cross-section."""
        units = self._sample.units
        scores = self._person_scores(working)
        if units.shares is not None:  # sampling weights change over time, and each row has counted as a person
            return units.totals(scores)
        return scores

    def row_scores(self, working: Floats) -> Floats:
        """The unweighted gradient by `working` of each row, if there are no person effects."""
        rows = self._people.by_row(row_weights_of(self._sample))
        by_row: JointLikelihood = type(self)(self._sample, rows, self._effects, self._threads)
        return by_row._person_scores(working)

    def outer_product(self, working: Floats) -> Floats:
        """The sum over people of weight times g g', where g is the gradient of a person's log probability."""
        by_parameter = np.ascontiguousarray(self._person_scores(working).T)
        return native.cross(by_parameter, by_parameter, self._people.weights, self._threads)

    # The accuracy of the integration

    def prepare(self, working: Floats, *, final: bool) -> None:
        """Integrate over any effects at full accuracy if `final`, and otherwise roughly, wherever `working` is."""
        if self._effects.has_effect:
            self.ladder.start_over(final=final)
            self._copy_accuracy()

    def refine(self, working: Floats) -> bool:
        """Check the integration's accuracy at the maximum `working`, and raise it if need be. True if it was raised."""
        if not self._effects.has_effect:
            return False
        standard = self._form.at(working)

        def log_likelihood() -> float:
            """The log-likelihood at the maximum, at whatever tolerance is set."""
            return self._value(working, self._integrate(standard, with_hessian=False))

        has_changed = self.ladder.tighten(self.evaluate(working).value, standard.inputs, log_likelihood)
        self._copy_accuracy()
        return has_changed

    def _copy_accuracy(self) -> None:
        """Take over the ladder's present accuracy, in the attributes from which the search reads it."""
        self.noise = self.ladder.noise
        self.slack = self.ladder.slack
        self.integration_error = self.ladder.error


def _layout_of(sample: JointSample, people: KernelRows, effects: LoadedEffects) -> Layout:
    """The `sample`'s parameters, with the links that suit a search of the `people` under these person `effects`."""
    by_name = {scalar.name: scalar for scalar in sample.layout.scalars}
    for name, scalar in by_name.items():
        if isinstance(scalar.link, Correlation):
            by_name[name] = replace(scalar, link=replace(scalar.link, high=_MAY_BE_FLAT))
    if effects.has_effect:
        by_name |= {scalar.name: scalar for scalar in (*effects.scalars, *sigmas_beside_effects(sample, people))}
    return sample.layout.with_scalars(list(by_name.values()))
