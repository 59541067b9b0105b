"""The ridge on which sigma_a tends to 0 while theta grows, under Heckman's initial conditions.

The effect has the loading sigma_a in main rows, and sigma_a theta in initial ones. In those two loadings the ridge is
an ordinary point, through which sigma_a may pass from one sign to the other. So the search moves them, and not theta.

Values with the two loadings in the places of sigma_a and theta are called *unfolded*. *Folding* gives the usual ones.
"""

import contextlib
import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.dynamic.errors.components import MAX_SIGMA, ON_RIDGE
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate
from hsd.inference.optimum import ON_BOUNDARY
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.links import Real
from hsd.optimise.search import Optimum, Peak, Search

#: The two parameters that make the effect's loadings.
LOADING_NAMES = ("sigma_a", "theta")
#: A theta or a loading beyond this, and within one standard error of 0, is no estimate.
_LARGE = 5.0
#: A loading up to this counts as no effect.
_SLIGHT = 0.05
#: It stands in for a sigma_a of 0, at which no theta gives the initial rows' loading.
_TINY = 1e-9
#: The loadings of main rows and of initial rows from which the search tries to leave a maximum at sigma_a = 0.
_PROBES = ((0.05, 0.3), (-0.05, 0.3))
#: The log-likelihood, per unit of weight, by which the maximum above a probe must be higher to be preferred.
_CLEAR_GAIN = 1e-3
#: The bounds on g'H^-1 g at which the other parameters have settled beside a held sigma_a, and at which a probe ends.
_SETTLED = 0.1
_PROBED = 1e-4
#: How many climbs a search may take, when each ends where the other coordinates suit it better.
_MOST_CLIMBS = 3


class Unfolded(Likelihood):
    """The `inner` likelihood with the effect's two loadings, of either sign, in the places of sigma_a and theta."""

    def __init__(self, inner: Likelihood) -> None:
        """Wrap the likelihood `inner`, so that it takes the person effect's two loadings in place of sigma_a and theta.

        They are the effect's weight in the main equation, sigma_a, and in that of first outcomes, sigma_a * theta.
        Either may be negative.
        """
        self.inner = inner
        self.weights = inner.weights
        self.limitation = inner.limitation

        scalars = []
        for scalar in inner.layout.scalars:
            if scalar.name in LOADING_NAMES:
                scalar = replace(scalar, link=Real(largest=MAX_SIGMA), idle_when=())
            scalars.append(scalar)
        self.layout = copy.copy(inner.layout)
        self.layout.scalars = tuple(scalars)
        #: Where the loading of main rows stands among the values, and where that of initial rows does.
        self._main = self.layout.place("sigma_a")
        self._initial = self.layout.place("theta")

    def unfold(self, values: Floats) -> Floats:
        """A copy of all parameters, `values`, with theta replaced by sigma_a * theta.

        That product is the weight of the person effect in the equation of first outcomes.
        """
        unfolded = values.copy()
        unfolded[self._initial] *= values[self._main]
        return unfolded

    def fold(self, unfolded: Floats) -> Floats:
        """All parameters, with the person effect's loadings m and i replaced by sigma_a = |m| and theta = i / m.

        In `unfolded`, m is the effect's weight in the main equation, and i its weight in that of first outcomes.
        """
        main_loading = unfolded[self._main] or _TINY
        values = unfolded.copy()
        values[self._main] = abs(main_loading)
        values[self._initial] = unfolded[self._initial] / main_loading
        return values

    def with_loadings(self, values: Floats, main_loading: float, initial_loading: float) -> Floats:
        """A copy of all parameters, `values`, with the person effect's two loadings in the places of sigma_a and theta.

        `main_loading` is the effect's weight in the main equation, and `initial_loading` in that of first outcomes.
        """
        unfolded = values.copy()
        unfolded[self._main] = main_loading
        unfolded[self._initial] = initial_loading
        return unfolded

    def folded_estimate(self, estimate: Estimate) -> Estimate:
        """Turn an `estimate` of the person effect's loadings, sigma_a and sigma_a * theta, into sigma_a and theta.

        The covariance follows by the delta method.
        """
        jacobian = self._by_loadings(estimate.values, np.eye(len(estimate.values)))
        return replace(
            estimate,
            values=self.fold(estimate.values),
            root=jacobian @ estimate.root,
            scalars=self.inner.layout.scalars,
        )

    def _by_loadings(self, unfolded: Floats, gradients: Floats) -> Floats:
        """Turn `gradients` by sigma_a and theta, along the last axis, into those by the person effect's loadings.

        `unfolded` holds all parameters, with the loading m of the main equation in place of sigma_a = |m|, and the
        loading i of first outcomes in place of theta = i / m. So

            d/di = (d/d theta) / m,        d/dm = sign(m) (d/d sigma_a) - (d/di) i / m.
        """
        main_loading = unfolded[self._main] or _TINY
        initial_loading = unfolded[self._initial]
        by_initial = gradients[..., self._initial] / main_loading
        through_sigma = gradients[..., self._main] * math.copysign(1, main_loading)
        result = gradients.copy()
        result[..., self._initial] = by_initial
        result[..., self._main] = through_sigma - by_initial * initial_loading / main_loading
        return result

    def evaluate(self, working: Floats) -> Evaluation:
        """The log-likelihood and its gradient, never with the Hessian.

        `working` holds all parameters, with the person effect's two loadings, sigma_a and sigma_a * theta, in the
        places of sigma_a and theta.
        """
        evaluation = self.inner.evaluate(self.fold(working))
        return Evaluation(evaluation.value, self._by_loadings(working, evaluation.gradient))

    def scores(self, working: Floats) -> Floats:
        """Each person's unweighted gradient, with shape (people, parameters).

        `working` holds all parameters, with the person effect's two loadings, sigma_a and sigma_a * theta, in the
        places of sigma_a and theta.
        """
        scores = self.inner.scores(self.fold(working))
        return self._by_loadings(working, scores)

    def fresh(self) -> "Unfolded":
        """A copy of this likelihood with its own integrator, whose accuracy can be refined apart from this one's.

        The copy shares the sample.
        """
        return Unfolded(self.inner.fresh())

    def normalised(self, working: Floats, fixed: Mapping[str, float]) -> Floats:
        """Equivalent parameters in which the person effect's loading in the main equation is not negative.

        `working` holds all parameters, with the person effect's two loadings, sigma_a and sigma_a * theta, in the
        places of sigma_a and theta. The effect is symmetric, so both may change sign together. `fixed` is not used.
        """
        sign = math.copysign(1, working[self._main])
        main_loading = sign * working[self._main]
        initial_loading = sign * working[self._initial]
        return self.with_loadings(working, main_loading, initial_loading)

    def coefficient_hessian(self, working: Floats) -> Floats | None:
        """The Hessian by the regression coefficients alone, or None if the wrapped likelihood has no quick way to it.

        `working` holds all parameters, with the person effect's two loadings, sigma_a and sigma_a * theta, in the
        places of sigma_a and theta.
        """
        return self.inner.coefficient_hessian(self.fold(working))

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """A `with` block within which the wrapped likelihood is only as accurate as a Hessian by differences needs."""
        return self.inner.differencing()

    def prepare(self, working: Floats, *, final: bool) -> None:
        """Set up the wrapped likelihood's integration near a point: at full accuracy if `final`, and otherwise roughly.

        `working` holds all parameters, with the person effect's two loadings, sigma_a and sigma_a * theta, in the
        places of sigma_a and theta.
        """
        self.inner.prepare(self.fold(working), final=final)
        self._copy_accuracy()

    def refine(self, working: Floats) -> bool:
        """Check the integration's accuracy at a maximum, and raise it if need be.

        The result is True if the accuracy was raised, so that the search for the maximum must go on. `working` holds
        all parameters, with the person effect's two loadings, sigma_a and sigma_a * theta, in the places of sigma_a and
        theta.
        """
        has_changed = self.inner.refine(self.fold(working))
        self._copy_accuracy()
        return has_changed

    def _copy_accuracy(self) -> None:
        """Take over the wrapped likelihood's present accuracy, in the attributes from which the search reads it."""
        self.noise = self.inner.noise  # the jitter of the log-likelihood between nearby points
        self.slack = self.inner.slack  # how far below the top a climb may stop
        self.difference = self.inner.difference  # the step for differences of the gradient
        self.integration_error = self.inner.integration_error


class LoadingSearch(Search):
    """A search that scouts in the effect's two loadings, and so can cross the ridge of sigma_a and theta.

    On the ridge it also finishes in the loadings. Elsewhere it finishes in sigma_a and theta, in which sigma_a = 0 is
    a boundary.
    """

    def scout(self, starts: Iterable[Floats]) -> list[Peak]:
        """The distinct ends of rough climbs of the likelihood from these `starts`, highest first.

        Starts and ends hold all parameters, among them sigma_a and theta. The climbs move the person effect's two
        loadings instead, sigma_a and sigma_a * theta, and so can pass through sigma_a = 0.
        """
        unfolded = Unfolded(self.likelihood)
        search = self.on(unfolded)
        without_main_effect = self.on(unfolded, {"sigma_a": 0.0})
        points = []
        for start in starts:
            point = unfolded.unfold(start)
            sigma_a, _ = self._sigma_and_theta(start)
            if sigma_a <= ON_RIDGE:
                # Let the other parameters settle at sigma_a = 0, or their first steps would carry it away.
                _, point = without_main_effect.explore(point, _SETTLED)
            points.append(point)
        peaks = []
        for peak in search.scout(points):
            folded = unfolded.fold(peak.working)
            peaks.append(Peak(peak.value, folded, peak.doubt))
        return peaks

    def run(self, start: Floats) -> Optimum:
        """The maximum of the likelihood that is reached from `start`, a vector of all parameters.

        Its coefficients are those of the orthogonalised regressors. If the climb ends without a person effect, at a
        standard deviation of sigma_a = 0, the search also starts from small effects, and prefers a clearly higher
        maximum.
        """
        optimum = self._climb_in_suitable_coordinates(start)
        # theta is idle, or without effect, just where sigma_a = 0.
        if "theta" not in optimum.idle or not optimum.converged:
            return optimum

        # sigma_a = 0 has been shown to be a maximum at one theta only, so try to leave it on either side.
        unfolded = Unfolded(self.likelihood)
        best = optimum
        for main_loading, initial_loading in _PROBES:
            probe = unfolded.with_loadings(optimum.working, main_loading, initial_loading)
            _, reached = self.on(unfolded).explore(probe, _PROBED)
            point = unfolded.fold(reached)
            sigma_a, theta = self._sigma_and_theta(point)
            if sigma_a > _SLIGHT or abs(sigma_a * theta) > _SLIGHT:
                candidate = self._climb_in_suitable_coordinates(point)
                if candidate.value > best.value + _CLEAR_GAIN * best.objective.mean_weight:
                    best = candidate
        return best

    def _climb_in_suitable_coordinates(self, start: Floats) -> Optimum:
        """The maximum reached from the parameters `start`, climbed in whichever coordinates suit the place.

        On the ridge, where theta is large only because sigma_a is small, those are the person effect's two loadings,
        sigma_a and sigma_a * theta. Elsewhere they are sigma_a and theta. A climb that ends in the other region goes on
        in that region's coordinates.
        """
        unfolded = Unfolded(self.likelihood)
        point = start
        for _ in range(_MOST_CLIMBS):
            began_on_ridge = self._is_on_ridge(point)
            if began_on_ridge:
                optimum = self.on(unfolded).run(unfolded.unfold(point))
                point = unfolded.fold(optimum.working)
            else:
                optimum = super().run(point)
                point = optimum.working
            if self._is_on_ridge(point) == began_on_ridge or optimum.iterations >= self.maxiter:
                break
        return optimum

    def _sigma_and_theta(self, working: Floats) -> tuple[float, float]:
        """The person effect's sigma_a and theta, picked out of all the parameters in `working`.

        sigma_a is its weight in the main equation, and sigma_a * theta its weight in that of first outcomes.
        """
        layout = self.likelihood.layout
        return working[layout.place("sigma_a")], working[layout.place("theta")]

    def _is_on_ridge(self, working: Floats) -> bool:
        """Whether the parameters `working` lie on the likelihood's ridge, where sigma_a falls to 0 as theta grows.

        The person effect has the weight sigma_a in the main equation, and sigma_a * theta in that of first outcomes. On
        the ridge, theta is large while that product is neither near 0 nor large.
        """
        sigma_a, theta = self._sigma_and_theta(working)
        initial_loading = abs(sigma_a * theta)
        return bool(abs(theta) > _LARGE and _SLIGHT < initial_loading < _LARGE)


def search_class_for(sample: Sample, fixed: Mapping[str, float]) -> type[Search]:
    """The class of optimiser that maximises the likelihood of a `sample` while the parameters in `fixed` are held.

    The person effect has the weight (loading) sigma_a in the main equation, and sigma_a * theta in that of first
    outcomes. If sigma_a and theta are both estimated, it is `LoadingSearch`. That moves the two loadings themselves,
    and so can pass sigma_a = 0, where theta is infinite. Otherwise, and always for a Tobit, it is the plain `Search`.
    """
    estimated = set(sample.layout.scalar_names) - set(fixed)
    if estimated.issuperset(LOADING_NAMES) and not sample.equations.errors.has_units:
        return LoadingSearch
    return Search


def marked_if_on_ridge(estimate: Estimate, prefix: str, initial_names: Sequence[str], unit: float = 1.0) -> Estimate:
    """The estimate, with a warning and the names of the undetermined parameters if the likelihood is flat along theta.

    theta is the person effect's weight in the equation of first outcomes, over its weight sigma_a in the main equation.
    It is on such a ridge if it is large and yet within one standard error of 0, or if sigma_a has reached 0. Any other
    estimate is returned as it is. In a logit, `prefix` begins the names of the parameters of one state.
    `initial_names` are those of its coefficients in initial rows. `unit` is a typical size of its error.
    """
    sigma_name, theta_name = (prefix + name for name in LOADING_NAMES)
    estimated = {scalar.name for scalar in estimate.scalars} - {*estimate.fixed, *estimate.idle}
    if not estimated.issuperset((sigma_name, theta_name)):
        return estimate
    sigma_a = estimate.values[estimate.names.index(sigma_name)]
    place_of_theta = estimate.names.index(theta_name)
    theta = estimate.values[place_of_theta]
    is_precise = estimate.errors[place_of_theta] < abs(theta) and sigma_name not in estimate.at_boundary
    if abs(theta) < _LARGE or is_precise:
        return estimate

    undetermined: tuple[str, ...]
    initial_loading = sigma_a * theta
    if abs(initial_loading) < _LARGE * unit:
        undetermined = (sigma_name, theta_name)
        message = (
            f"The fit lies on a ridge along which {sigma_name} falls to 0 as {theta_name} grows, so {theta_name} = "
            f"{theta:.3g} is no estimate. Only their product, {initial_loading:.3g}, is determined: the main rows show "
            "no person effect, and the initial rows have an error of their own. Use "
            f"profile_interval({sigma_name!r}), or errors without an effect."
        )
    else:
        undetermined = (theta_name, *initial_names)
        message = (
            f"The fit lies on a ridge along which {theta_name} and the initial rows' coefficients grow together, so "
            f"{theta_name} = {theta:.3g} is no estimate. Only their ratios are determined: the person effect alone, "
            "with no error beside it, accounts for the initial rows."
        )

    warnings = list(estimate.warnings)
    if estimate.at_boundary == (theta_name,):
        # The ridge explains why theta reached its limit, so the general warning of a boundary is not needed.
        warnings = [caution for caution in warnings if caution.topic != ON_BOUNDARY]
    warnings.append(Caution(FitWarning, message))
    return replace(estimate, on_ridge=(*estimate.on_ridge, *undetermined), warnings=tuple(warnings))
