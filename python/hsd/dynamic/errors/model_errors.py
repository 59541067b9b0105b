"""A model's whole error: a structure, times a standard deviation for each time if variances are free."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hsd._checks import listing, require_choice
from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.dynamic.errors.components import MAX_SIGMA, Autoregressive, Independent
from hsd.dynamic.errors.correlated import OneFactor, Unrestricted
from hsd.dynamic.errors.mass_points import Discrete, MassPoints
from hsd.dynamic.errors.moving import MovingAverage
from hsd.dynamic.errors.structure import SECTION, Setting, Structure, Terms
from hsd.dynamic.outcomes.outcome import Mixture, Outcome
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.links import Magnitude, Positive, Real
from hsd.optimise.parameters import Layout, Scalar

STRUCTURES: dict[str, Callable[[Setting], Structure]] = {
    "iid": functools.partial(Independent, random=False),
    "random": functools.partial(Independent, random=True),
    "ar1": functools.partial(Autoregressive, random=False),
    "random+ar1": functools.partial(Autoregressive, random=True),
    "ma1": functools.partial(MovingAverage, random=False),
    "random+ma1": functools.partial(MovingAverage, random=True),
    "factor": OneFactor,
    "unrestricted": Unrestricted,
}


def read_errors(errors: Any, variances: Any) -> Callable[[Setting], Structure]:
    require_choice("variances", variances, ("equal", "free"))
    if isinstance(errors, MassPoints):
        return functools.partial(Discrete, k=errors.k)
    if not isinstance(errors, str) or errors not in STRUCTURES:
        choices = listing(map(repr, STRUCTURES))
        raise InputError(f"errors must be one of {choices} or hsd.MassPoints(k), not {errors!r}.")
    return STRUCTURES[errors]


class Errors:
    """`values` are the structure's, the main equation's standard deviations at the `scaled` waves, and the outcome's.

    Where the outcome has units, so have the structure's values, and its error is multiplied by a sigma.
    """

    def __init__(
        self, structure: Structure, setting: Setting, scaled: Ints | None = None, outcome: Outcome | None = None
    ) -> None:
        self.structure, self.setting, self.outcome = structure, setting, outcome
        self.scaled = np.zeros(0, dtype=np.int64) if scaled is None else scaled
        link, sigmas = Positive(1e-3, 1e3), () if outcome is None else outcome.scalars
        deviations = [Scalar(SECTION, f"sd[{setting.times[wave]}]", link, absent=1.0) for wave in self.scaled]
        self._powers = np.array([scalar.units for scalar in structure.scalars]).reshape(-1, 2) * bool(sigmas)
        self.unit = unit = 1.0 if outcome is None else outcome.unit
        own = [
            _in_units(s, unit) if power.sum() else s for s, power in zip(structure.scalars, self._powers, strict=True)
        ]
        self.scalars = [*own, *deviations, *sigmas]
        self.cuts = np.zeros(0, dtype=np.int64) if outcome is None else outcome.positions
        #: A large change in each of the values.
        self.units = np.concatenate(
            [unit ** self._powers.sum(axis=1), np.ones(len(deviations)), [unit] * len(sigmas), np.ones(len(self.cuts))]
        )
        self._sigmas = slice(len(own) + len(deviations), len(self.scalars))
        self.has_units, self.by_time = bool(sigmas), structure.by_time or bool(deviations)

    def values(self, params: Floats, layout: Layout) -> Floats:
        """The errors' scalars and then any cut points, picked from all natural or working values of this layout."""
        return np.append(params[layout.scalars_of(SECTION)], params[self.cuts])

    def gathered(self, by_index: Floats, by_values: Floats) -> Floats:
        """Derivatives by all parameters along the last axis, from those through the index and those by the values."""
        result = np.concatenate([by_index, by_values[..., : len(self.scalars)]], axis=-1)
        result[..., self.cuts] += by_values[..., len(self.scalars) :]
        return result

    def own(self, values: Floats) -> Floats:
        """The structure's values, on its own scale."""
        own = values[: len(self.structure.scalars)]
        return own / self.factors(values[self._sigmas]) if self.has_units else own

    def factors(self, sigmas: Floats) -> Floats:
        """What puts the structure's values in the outcome's units."""
        return np.prod(sigmas[[0, -1]] ** self._powers, axis=1)

    def of_outcome(self, values: Floats) -> Floats:
        return values[self._sigmas.start :]

    def admits(self, values: Floats) -> bool:
        if self.excess(values) or not self.structure.admits(self.own(values)):
            return False
        return self.outcome is None or self.outcome.admits(self.of_outcome(values))

    def excess(self, values: Floats, share: float = 1.0) -> str | None:
        """Names a value in the outcome's units that is beyond this `share` of its limit."""
        ratios = np.abs(self.own(values)) * self._powers.any(axis=1)
        if not (ratios > share * MAX_SIGMA).any():
            return None
        name = self.structure.scalars[ratios.argmax()].name
        return f"{name} is {ratios.max():.4g} times sigma, and the limit is {MAX_SIGMA:g} times."

    def diagnosis(self, values: Floats) -> str | None:
        """What may have kept a fit from converging."""
        return self.excess(values, 0.95) or self.structure.diagnosis(self.own(values))

    def sd(self, values: Floats, rows: Sequences | Grid) -> Floats:
        """The factor on each row's error."""
        by_wave, (main, initial) = (
            np.ones(len(self.setting.times)),
            values[self._sigmas][[0, -1]] if self.has_units else (1, 1),
        )
        by_wave[self.scaled] = values[len(self.structure.scalars) : self._sigmas.start]
        return np.where(rows.is_initial, initial, main * by_wave[rows.wave])

    def standardised(self, values: Floats, index: Floats, rows: Sequences) -> Floats:
        return index / self.sd(values, rows) if len(self.scaled) or self.has_units else index

    def standard(self, values: Floats, index: Floats, rows: Sequences) -> tuple[Floats, Floats, Sequences]:
        """The values, the index and the rows as the structure takes them."""
        if self.outcome is not None:
            index, rows = self.outcome.bounded(self.of_outcome(values), index, rows)
        if rows.width is not None and len(self.scaled):
            rows = replace(rows, width=rows.width / self.sd(values, rows))
        return self.own(values), self.standardised(values, index, rows), rows

    def restored(self, terms: Terms, values: Floats, own: Floats, index: Floats, rows: Sequences) -> Terms:
        """The structure's terms at what `standard` gave, as terms of the whole error."""
        logp, d_index, d_bounds, parts = terms.logp, terms.d_index, terms.d_bounds, [terms.d_values]
        if len(self.scaled) or self.has_units:
            sd, by_log = self.sd(values, rows), -d_index * index
            if rows.width is not None and d_bounds is not None:
                is_point = rows.width == 0
                by_log -= is_point + d_bounds * np.where(np.isinf(rows.width), 0, rows.width)
                logp, d_bounds = logp - rows.totals(is_point * np.log(sd)), d_bounds / sd
            d_index, main = d_index / sd, np.where(rows.is_initial, 0, by_log)
            if len(self.scaled):
                deviations = values[len(own) : self._sigmas.start]
                parts.append(rows.by_wave(main, len(self.setting.times))[:, self.scaled] / deviations)
            if self.has_units:
                sigmas = values[self._sigmas]
                by_logs = (
                    np.column_stack([rows.totals(main), rows.totals(by_log - main)]) - (parts[0] * own) @ self._powers
                )
                parts = [parts[0] / self.factors(sigmas), *parts[1:], by_logs[:, : len(sigmas)] / sigmas]
        if len(self.cuts) and self.outcome is not None and d_bounds is not None:
            parts.append(self.outcome.by_cuts(d_index, d_bounds, rows))
        d_values = np.hstack(parts) if len(parts) > 1 else parts[0]
        return Terms(logp, d_index, d_values, terms.share, d_variance=terms.d_variance)

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        sd = self.sd(values, grid)
        return self.structure.covariance(self.own(values), grid) * sd[:, :, None] * sd[:, None, :]

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        return self.structure.variance(self.own(values), rows) * self.sd(values, rows) ** 2

    def mixture(self, values: Floats, rows: Sequences) -> Mixture:
        """The distribution of each row's whole error."""
        if self.structure.is_normal:
            return Mixture(np.ones(1), np.zeros((1, 1)), np.sqrt(self.variance(values, rows)))
        effect, sd = self.structure.effect(self.own(values), rows), self.sd(values, rows)
        assert effect is not None and effect.points is not None
        return Mixture(effect.points[1], effect.points[0][:, None] * effect.loading * sd, effect.rest * sd)

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        return self.structure.draw(self.own(values), rows, rng) * self.sd(values, rows)


def _in_units(scalar: Scalar, unit: float) -> Scalar:
    assert isinstance(scalar.link, Magnitude | Real)
    return replace(scalar, link=replace(scalar.link, unit=unit, largest=unit * scalar.link.largest))
