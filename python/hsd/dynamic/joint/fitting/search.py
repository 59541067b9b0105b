"""The search over the correlations of two equations, for the maximum to report and for its rivals.

Without person effects the likelihood has one maximum at each rho, so a scan over rho finds them all. With effects that
is not so, and every value costs an integral. The scan is then coarser. Unless the first maximum pins the effects down,
further climbs also begin with rho_a and the thetas of either sign.

Large samples are searched on some of their people, and only what looks promising there is climbed on all.

The constants that are log-likelihoods are for weights of mean 1.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hsd._types import Floats
from hsd.dynamic.joint.fitting.effects import PairedEffects
from hsd.dynamic.joint.fitting.kernel_rows import is_uncensored
from hsd.dynamic.joint.fitting.likelihood import JointLikelihood
from hsd.dynamic.joint.sample.equations import INITIAL_RHO, RHO, RHO_A
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.optimise.scan import Scan, scanned
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey, highest_first

#: A scan uses about so many rows at most, without person effects and with them. It then takes about as long as the
#: fit of 200,000 rows, or of 20,000.
_SCAN_ROWS = 10_000
_SCAN_ROWS_WITH_EFFECTS = 5_000
#: On so few rows, a maximum moves by up to this in z = arctanh(rho): several standard errors, unless rho is ill known.
_BLUR = 0.25

# The scan beside person effects.
#: Its last z, which is rho = 0.991. The integral's cost grows as exp(z), so only a climb goes further.
_LAST_Z = 2.7
#: A correlation of a row's errors that is not being scanned is held within this, for the same reason.
_LARGEST_OTHER = 0.95
#: Each of its climbs has so many iterations. More are taken only along a flat ridge.
_ITERATIONS = 8
#: It gives up a side once the profile has fallen so far. Selection and a treatment can have a second maximum beyond
#: a valley that deepens with the sample, so there it may fall further by this much for each row.
_HOPELESS_DEPTH = 10.0
_HOPELESS_DEPTH_PER_ROW = 0.02
#: Where the effects alone explain the initial rows, the profile over initial.rho is flat to within this, and the
#: integral is at its costliest. A flat profile over rho is followed all the same: a treatment's effect moves along it.
_FLATNESS = 0.1
#: If the first maximum pins the effects down, a Newton step is trusted that promises to gain up to half of this.
_TRUSTED = 4.0

# The climbs from effects of other signs.
#: They are spared if no scale or angle of the effects has a larger standard error than this, where 1 is large.
_PINNED_DOWN = 0.2
#: At their starts, the size of rho_a, and that of an effect in initial rows as a multiple of those rows' other error.
_TURNED_RHO_A = 0.8
_TURNED_INITIAL_EFFECT = 1.5
#: They have so many iterations, since their starts are far from any maximum.
_TURNED_ITERATIONS = 30
#: One that ends this near the first maximum's log-likelihood has found that again, or the same ridge.
_SAME_LEVEL = 0.02
#: So many of the highest of their ends are climbed in full. The others wait until somebody asks for all maxima.
_MOST_CLIMBED = 2


def keeps_to_two_steps(sample: JointSample, fixed: Mapping[str, float]) -> bool:
    """Whether the fit reports the maximum next to Heckman's two steps, and not the highest, with `fixed` held.

    It does for a selected outcome that is never censored, as `HeckmanSelection` does. A skewed outcome gives that
    likelihood a higher maximum near rho = 1 or -1, which fits its shape and says nothing of selection.
    """
    return sample.equations.is_selected and RHO not in fixed and bool(is_uncensored(sample.margins[1]).all())


def find_maxima(sample: JointSample, search: Search, start: Floats, hints: Sequence[Floats], reach: float) -> Survey:
    """The local maxima that `search` finds from the usual `start`, over the correlations, and from the `hints`.

    The first is the one to report: the highest, unless the fit `keeps_to_two_steps` and has no hints. Peaks that cannot
    be within `reach` of it are only given as distant points.
    """
    scout = _Scout(sample, search, reach)
    maxima = Survey([search.run(scout.with_rough_rho(start))])
    if sample.equations.has_effects:
        maxima = scout.with_turned_effects(start, maxima.optima[0])
    for name in (RHO, INITIAL_RHO):
        if name in sample.layout.scalar_names and name not in search.fixed:
            maxima = _joined(scout.along(name, maxima.optima[0]), maxima)
    if not hints:
        return maxima
    return highest_first([*maxima.optima, *map(search.run, hints)], maxima.distant)


def _joined(later: Survey, earlier: Survey) -> Survey:
    """All that two surveys found. The `later` comes first, and has the `earlier` one's choice among its maxima."""
    return Survey([*later.optima, *earlier.optima[1:]], [*earlier.distant, *later.distant])


def _pins_down(optimum: Optimum, names: Sequence[str]) -> bool:
    """Whether the named parameters are inside their ranges at an `optimum`, and well determined, unless held."""
    if not optimum.converged or not set(optimum.at_boundary).isdisjoint(names):
        return False
    eigenvalues, axes = np.linalg.eigh(optimum.information)
    if (eigenvalues <= 0).any():
        return False
    coordinates = optimum.objective.coordinates
    variances = (axes**2 / eigenvalues).sum(axis=1)[coordinates.n_coefficients :]
    is_named = np.array([scalar.name in names for scalar in coordinates.scalars], dtype=bool)
    return bool((variances[is_named] < _PINNED_DOWN**2).all())


class _Scout:
    """Looks for other maxima than a given one, on a rough likelihood, and climbs those that may matter."""

    def __init__(self, sample: JointSample, search: Search, reach: float) -> None:
        """Prepare to look for maxima of `search`'s likelihood that may be within `reach` of the chosen one."""
        assert isinstance(search.likelihood, JointLikelihood)
        self._sample = sample
        self._search = search
        self._reach = reach
        most_rows = _SCAN_ROWS_WITH_EFFECTS if sample.equations.has_effects else _SCAN_ROWS
        self._rough = search.likelihood.thinned(most_rows)
        self._is_thinned = len(sample.margins[0].sequences) > most_rows

    def with_rough_rho(self, start: Floats) -> Floats:
        """A large cross-section's `start` with the rho that some of its rows give, which saves a step on all of them.

        Under selection or a treatment the coefficients move with rho, so that start stays as it is, like any other.
        """
        equations = self._sample.equations
        if not self._is_thinned or self._may_have_valley or equations.has_effects or RHO in self._search.fixed:
            return start
        place = equations.layout.place(RHO)
        rough = Search(self._rough, self._search.fixed, _ITERATIONS).explore(start)
        moved = start.copy()
        moved[place] = np.clip(rough.working[place], -_LARGEST_OTHER, _LARGEST_OTHER)
        return moved

    def with_turned_effects(self, start: Floats, first: Optimum) -> Survey:
        """The maximum `first`, and those reached from the usual `start` with effects of other signs, highest first."""
        if self._pins_effects_down(first):
            return Survey([first])
        search = self._search
        rough_search = type(search)(self._rough, self._with_moderate_rhos(first), _TURNED_ITERATIONS)
        level = rough_search.explore(search.parameters_at(first)).value
        mean_weight = first.objective.mean_weight

        optima = [first]
        distant = []
        for peak in rough_search.scout(self._turned(start)):
            if not np.isfinite(peak.value) or abs(peak.value - level) < _SAME_LEVEL * mean_weight:
                continue
            may_matter = peak.value + peak.doubt > level - self._reach * mean_weight
            if may_matter and len(optima) <= _MOST_CLIMBED:
                optima.append(search.run(peak.working))
            else:
                distant.append(peak.working)
        return highest_first(optima, distant)

    def _pins_effects_down(self, first: Optimum) -> bool:
        """Whether the parameters of the person effects are inside their ranges at `first`, and well determined."""
        effects = PairedEffects(self._sample.equations)
        return _pins_down(first, [scalar.name for scalar in effects.scalars])

    def _turned(self, start: Floats) -> Iterator[Floats]:
        """The `start` with a large rho_a and large effects in any initial rows, in all combinations of their signs."""
        equations = self._sample.equations
        sizes = {RHO_A: _TURNED_RHO_A}
        for number, outcome in enumerate(equations.outcomes if equations.has_initial else ()):
            effect, other = equations.error_parts(number, start)
            if effect[0] > 0:
                sizes[f"{outcome.name}.theta"] = _TURNED_INITIAL_EFFECT * other[1] / effect[0]
        free_sizes = {name: size for name, size in sizes.items() if name not in self._search.fixed}
        places = [equations.layout.place(name) for name in free_sizes]
        for signs in itertools.product((1, -1), repeat=len(places)):
            turned = start.copy()
            turned[places] = np.multiply(signs, list(free_sizes.values()))
            yield turned

    def _with_moderate_rhos(self, first: Optimum) -> dict[str, float]:
        """The fixed parameters, and the correlations of a row's errors as near the maximum `first` as is cheap."""
        layout = self._sample.layout
        names = [name for name in (RHO, INITIAL_RHO) if name in layout.scalar_names]
        rhos = {name: first.working[layout.place(name)] for name in names}
        moderate = {name: float(np.clip(rho, -_LARGEST_OTHER, _LARGEST_OTHER)) for name, rho in rhos.items()}
        return moderate | self._search.fixed

    def along(self, name: str, first: Optimum) -> Survey:
        """The maximum `first` and those that a scan over the correlation `name` finds, with the one to report first."""
        scan = self._scan(name, first)
        if self._is_plainly_alone(first, scan):
            return Survey([first])
        maxima = scanned(self._search, first, scan, self._reach)
        if name == RHO and keeps_to_two_steps(self._sample, self._search.fixed):
            return maxima
        return highest_first(maxima.optima, maxima.distant)

    def _is_plainly_alone(self, first: Optimum, scan: Scan) -> bool:
        """Whether the maximum `first` pins the person effects down, and a quick form of the `scan` shows no other.

        That form takes Newton steps on trust, so its points serve only to spare the careful scan, and not as starts.
        """
        if not self._sample.equations.has_effects or not self._pins_effects_down(first):
            return False
        quick_scan = replace(scan, likelihood=self._rough.quickened(), trusted=_TRUSTED)
        return not quick_scan.peaks(self._search.parameters_at(first))

    def _scan(self, name: str, first: Optimum) -> Scan:
        """The scan over the correlation `name` that begins at the maximum `first`."""
        search = self._search
        scan = Scan(self._rough, search.fixed, name, blur=_BLUR if self._is_thinned else 0.0)
        if not self._sample.equations.has_effects:
            # Only a large sample makes the time of the whole scan worth saving.
            may_give_up = self._is_thinned and not self._may_have_valley
            return replace(scan, hopeless_depth=self._depth_of_valley(name)) if may_give_up else scan

        return replace(
            scan,
            fixed=self._with_moderate_rhos(first),  # but for the one that it moves
            search_class=type(search),
            maxiter=_ITERATIONS,
            near_depth=0.0,
            last_z=_LAST_Z,
            hopeless_depth=self._depth_of_valley(name) if self._may_have_valley else _HOPELESS_DEPTH,
            ripple=0.0,  # its steps are too long to show that a dip is shallow
            flatness=_FLATNESS if name == INITIAL_RHO else 0.0,
        )

    @property
    def _may_have_valley(self) -> bool:
        """Whether a second maximum may lie beyond a deep valley, as under selection or a treatment."""
        equations = self._sample.equations
        return equations.is_selected or equations.treatment is not None

    def _depth_of_valley(self, name: str) -> float:
        """How far the profile over the correlation `name` may fall on the way to a second maximum."""
        is_initial = self._sample.margins[0].sequences.is_initial
        row_count = np.count_nonzero(is_initial == (name == INITIAL_RHO))
        return _HOPELESS_DEPTH + _HOPELESS_DEPTH_PER_ROW * int(row_count)
