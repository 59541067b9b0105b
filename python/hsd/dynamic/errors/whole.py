"""A model's whole error: a structure, times a standard deviation for each time if variances are free."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hsd._checks import listing, require_choice
from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.dynamic.errors.components import Autoregressive, Independent, MovingAverage
from hsd.dynamic.errors.correlated import OneFactor, Unrestricted
from hsd.dynamic.errors.mass_points import Discrete, MassPoints
from hsd.dynamic.errors.structure import SECTION, Setting, Structure, Terms
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Scalar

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
    """`values` are the structure's, and then the standard deviations of the main equation at the `scaled` waves."""

    def __init__(self, structure: Structure, setting: Setting, scaled: Ints | None = None) -> None:
        self.structure, self.setting = structure, setting
        self.scaled = np.zeros(0, dtype=np.int64) if scaled is None else scaled
        link = Positive(1e-3, 1e3)
        deviations = [Scalar(SECTION, f"sd[{setting.times[wave]}]", link, absent=1.0) for wave in self.scaled]
        self.scalars = [*structure.scalars, *deviations]
        self.by_time = structure.by_time or bool(deviations)

    def own(self, values: Floats) -> Floats:
        """The structure's values."""
        return values[: len(self.structure.scalars)]

    def sd(self, values: Floats, rows: Sequences | Grid) -> Floats:
        """The factor on each row's error."""
        by_wave = np.ones(len(self.setting.times))
        by_wave[self.scaled] = values[len(self.structure.scalars) :]
        return np.where(rows.is_initial, 1.0, by_wave[rows.wave])

    def standardised(self, values: Floats, index: Floats, rows: Sequences) -> Floats:
        return index / self.sd(values, rows) if len(self.scaled) else index

    def restored(self, terms: Terms, values: Floats, index: Floats, rows: Sequences) -> Terms:
        """The structure's terms at the standardised index, as terms of the whole error."""
        if not len(self.scaled):
            return terms
        sd = self.sd(values, rows)
        d_index = terms.d_index / sd
        d_sd = rows.by_wave(np.where(rows.is_initial, 0, -d_index * index / sd), len(self.setting.times))
        return Terms(terms.logp, d_index, np.hstack([terms.d_values, d_sd[:, self.scaled]]))

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        sd = self.sd(values, grid)
        return self.structure.covariance(self.own(values), grid) * sd[:, :, None] * sd[:, None, :]

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        return self.structure.variance(self.own(values), rows) * self.sd(values, rows) ** 2

    def marginal(self, values: Floats, index: Floats, rows: Sequences) -> Floats:
        """The probability of a one in each row, with the whole error integrated out."""
        return self.structure.marginal(self.own(values), self.standardised(values, index, rows), rows)

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        return self.structure.draw(self.own(values), rows, rng) * self.sd(values, rows)
