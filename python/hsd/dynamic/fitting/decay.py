"""Regressors that move with an estimated decay of experience."""

import numpy as np
from scipy.linalg import solve_triangular

from hsd._types import Floats, Ints
from hsd.dynamic.history.terms import REFERENCE_DECAY
from hsd.dynamic.sample.sample import Sample

_STEP = 1e-5  # for the slope of a term in experience: exact up to squares, and good to 1e-10 beyond


class Decay:
    """The design was built at the reference decay. At another, the index gains b'(X(decay) - X(reference))."""

    def __init__(self, sample: Sample, source: Ints | None) -> None:
        paths, main, r = sample.paths, sample.equations.main, sample.layout.r
        moving = main.reading(paths.decaying)
        rows = np.flatnonzero(sample.kept)[slice(None) if source is None else source]
        self._later = ~paths.is_initial[rows]
        self._paths, self._rows, self._design = paths, rows[self._later], main.keeping(moving)
        self._table = paths.table.take(self._rows)
        #: Turns working coefficients into the natural ones of the columns that move.
        self.picker: Floats = solve_triangular(r, np.eye(len(r)))[np.flatnonzero(moving)]
        self._reference = self._columns(paths.experience(REFERENCE_DECAY)[0])

    def _columns(self, experience: Floats) -> Floats:
        table = self._table.assign(dict.fromkeys(self._paths.decaying, experience[self._rows]))
        columns = np.zeros((len(self.picker), len(self._later)))
        columns[:, self._later] = self._design.columns(table)
        return columns

    def change(self, decay: float) -> tuple[Floats, Floats]:
        """X(decay) - X(reference), and its derivative."""
        stock, slope = self._paths.experience(decay)
        high, low = (self._columns(stock + step * slope) for step in (_STEP, -_STEP))
        return self._columns(stock) - self._reference, (high - low) / (2 * _STEP)
