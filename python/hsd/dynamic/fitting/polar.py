"""The search for a maximum under correlated normal effects, as in a logit. It moves in polar coordinates."""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from hsd._types import Floats
from hsd.dynamic.errors.states.base import StateEffects
from hsd.dynamic.errors.states.normal import NormalEffects
from hsd.dynamic.errors.states.polar import PolarEffects
from hsd.inference.estimate import Estimate
from hsd.inference.optimum import ON_BOUNDARY, boundary_warning, idle_notes
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.links import Angle
from hsd.optimise.search import Optimum, Peak, Reached, Search

#: A probe of a boundary moves so far off it, in a scale or an angle: three times as far as counts as near it.
_PROBE_STEP = 0.3
#: A probe's climb stops at this g'H^-1 g.
_PROBED = 1e-4
#: The log-likelihood, with weights of mean 1, by which a probe must beat the boundary, beyond the integration's error.
_CLEAR_GAIN = 1e-5


class EffectsLikelihood(Likelihood):
    """A likelihood in which a person has several effects, whose parameters can be exchanged for others."""

    @property
    @abstractmethod
    def structure(self) -> StateEffects:
        """The distribution of the effects. Its parameters are among the likelihood's, under the same names."""

    @abstractmethod
    def with_structure(self, structure: StateEffects) -> "EffectsLikelihood":
        """The likelihood of the same rows and coefficients under another `structure`, with its parameters."""


class PolarSearch(Search):
    """A search whose starts and peaks have natural parameters, and whose optima have scales and angles instead."""

    @functools.cached_property
    def _polar(self) -> PolarEffects:
        """The likelihood's effects in the polar coordinates that suit the fixed parameters."""
        assert isinstance(self.likelihood, EffectsLikelihood) and isinstance(self.likelihood.structure, NormalEffects)
        return PolarEffects(self.likelihood.structure, self.fixed)

    @functools.cached_property
    def _polar_search(self) -> Search:
        """A plain search of the likelihood in polar coordinates."""
        assert isinstance(self.likelihood, EffectsLikelihood)
        return self.on(self.likelihood.with_structure(self._polar))

    def _converted(self, working: Floats, convert: Callable[[Floats], Floats]) -> Floats:
        """All parameters, `working`, with those of the effects passed through `convert`."""
        places = [self.likelihood.layout.place(scalar.name) for scalar in self._polar.scalars]
        converted = working.copy()
        converted[places] = convert(working[places])
        return converted

    def holding(self, held: Mapping[str, float]) -> "PolarSearch":
        """A search in which the parameters named in `held` are fixed too, in the polar coordinates that suit that."""
        return PolarSearch(self.likelihood, {**self.fixed, **held}, self.maxiter, self._progress)

    def parameters_at(self, optimum: Optimum) -> Floats:
        """All parameters at an `optimum` of this search, in the form of a start: without scales and angles."""
        return self._converted(optimum.working, self._polar.to_natural)

    def explore(self, start: Floats, tolerance: float = 1e-2) -> Reached:
        """Maximise roughly from `start`, until g'H^-1 g is below `tolerance`. The result has natural parameters too."""
        value, working = self._polar_search.explore(self._converted(start, self._polar.from_natural), tolerance)
        return Reached(value, self._converted(working, self._polar.to_natural))

    def glance(self, start: Floats, tolerance: float) -> Reached:
        """What `explore` gives, but for a last Newton step that is taken on trust."""
        value, working = self._polar_search.glance(self._converted(start, self._polar.from_natural), tolerance)
        return Reached(value, self._converted(working, self._polar.to_natural))

    def scout(self, starts: Iterable[Floats]) -> list[Peak]:
        """The distinct ends of rough climbs from these `starts`, highest first. Each keeps its climb."""
        peaks = self._polar_search.scout(self._converted(start, self._polar.from_natural) for start in starts)
        return [replace(peak, working=self._converted(peak.working, self._polar.to_natural)) for peak in peaks]

    def polish(self, peak: Peak) -> Optimum:
        """The maximum at full accuracy above a `peak` that `scout` gave."""
        return self._probed(self._polar_search.polish(peak))

    def run(self, start: Floats) -> Optimum:
        """The maximum at full accuracy that is reached from `start`."""
        return self._probed(self._polar_search.run(self._converted(start, self._polar.from_natural)))

    def _probed(self, optimum: Optimum) -> Optimum:
        """The `optimum`, or a clearly higher one that lies just off its boundary.

        Where a boundary makes an angle idle, it has been shown to be a maximum at one value of that angle only.
        """
        best = optimum
        objective = optimum.objective
        clear_gain = _CLEAR_GAIN * objective.mean_weight + objective.likelihood.integration_error
        for probe in self._probes(optimum):
            value, reached = self._polar_search.explore(probe, _PROBED)
            if value + self._polar_search.likelihood.noise > best.value + clear_gain:
                candidate = self._polar_search.run(reached)
                if candidate.value > best.value + clear_gain:
                    best = candidate
        return best

    def _probes(self, optimum: Optimum) -> Iterator[Floats]:
        """Points just off the `optimum`'s boundary, with its idle angles near 0 and near pi in all combinations."""
        layout = optimum.objective.likelihood.layout
        links = {scalar.name: scalar.link for scalar in layout.scalars}
        idle_angles = [layout.place(name) for name in optimum.idle if isinstance(links[name], Angle)]
        if not (idle_angles and optimum.at_boundary and optimum.converged):
            return
        off_boundary = optimum.working
        natural = self._polar.natural
        unit_of = dict(zip(natural.sd_names, natural.units, strict=True))
        for scalar in natural.scalars:
            if scalar.name in optimum.at_boundary:
                off_boundary[layout.place(scalar.name)] += _PROBE_STEP * unit_of.get(scalar.name, 1.0)
        for angles in itertools.product((_PROBE_STEP, math.pi - _PROBE_STEP), repeat=len(idle_angles)):
            probe = off_boundary.copy()
            probe[idle_angles] = angles
            yield probe


def natural_estimate(estimate: Estimate, polar: PolarEffects) -> Estimate:
    """Turn an `estimate` of scales and angles into one of standard deviations, correlations and thetas.

    The covariance follows by the delta method. An angle that a boundary made idle belongs to a correlation that is on
    the boundary too, unless one of its effects has vanished.
    """
    of_effects = {scalar.name: scalar for scalar in polar.natural.scalars}
    scalars = [of_effects.get(scalar.name, scalar) for scalar in estimate.scalars]
    places = [estimate.names.index(name) for name in of_effects]
    values = estimate.values.copy()
    values[places] = polar.to_natural(estimate.values[places])
    root = estimate.root.copy()
    root[places] = polar.natural_jacobian(estimate.values[places]) @ estimate.root[places]

    params = dict(zip(estimate.names, values.tolist(), strict=True))
    held_by_search = {*estimate.at_boundary, *estimate.idle}
    idle = tuple(scalar.name for scalar in scalars if scalar.name in held_by_search and scalar.is_idle(params))
    at_boundary = tuple(scalar.name for scalar in scalars if scalar.name in held_by_search - set(idle))

    warnings = [caution for caution in estimate.warnings if caution.topic != ON_BOUNDARY]
    if at_boundary:
        caution = boundary_warning({name: params[name] for name in at_boundary})
        explanation = polar.natural.explain_boundary(values[places], at_boundary)
        warnings.append(caution.followed_by(explanation) if explanation else caution)
    return replace(
        estimate,
        values=values,
        root=root,
        scalars=scalars,
        at_boundary=at_boundary,
        idle=idle,
        notes=idle_notes(idle),
        warnings=tuple(warnings),
        # Only the angles show that a correlation held at 1 or -1 makes the two others one parameter.
        extra={**estimate.extra, "estimated": estimate.count},
    )
