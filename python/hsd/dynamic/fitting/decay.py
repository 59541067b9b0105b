"""The regressors that move with an estimated decay of experience, as under ``experience(y, decay="estimate")``."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hsd._types import Floats
from hsd.dynamic.fitting.distinct import Distinct
from hsd.dynamic.history.terms import REFERENCE_DECAY
from hsd.dynamic.sample.sample import Sample

#: The step of the central difference for a column's slope. The difference is exact for a column that is at most
#: quadratic in experience, and good to 1e-10 for others.
_STEP = 1e-5


class MovedColumns(NamedTuple):
    """The columns X that depend on experience, at some decay. Both arrays are columns by rows of the likelihood."""

    #: X(decay) - X(reference decay).
    change: Floats
    #: The derivative of X by the decay.
    slope: Floats


class Decay:
    """The columns of the main equation that depend on the decay, in the rows of the distinct `people`.

    The sample's regressors were built at the reference decay. At another, the index gains c'(X(decay) - X(reference)),
    where X are these columns and c their natural coefficients.
    """

    def __init__(self, sample: Sample, people: Distinct) -> None:
        """Find the regressors that involve experience, a decayed sum of past outcomes, whose decay is to be estimated.

        They are evaluated at `REFERENCE_DECAY`, the provisional decay with which the `sample` was built, so that
        `moved_columns` can give their change from there. `people` are the sample's people with identical ones merged,
        and only their rows are used.
        """
        paths = sample.paths
        main = sample.equations.main
        is_moving = main.reading(paths.decaying)
        self._paths = paths
        self._design = main.keeping(is_moving)

        rows_in_paths = people.pick_rows(np.flatnonzero(sample.kept))
        self._is_main = ~paths.is_initial[rows_in_paths]
        self._main_rows = rows_in_paths[self._is_main]
        self._table = paths.table.take(self._main_rows)

        layout = sample.layout
        r_inverse = solve_triangular(layout.r, np.eye(layout.n_coefficients))
        #: Turns the coefficients of all orthogonalised regressors into the usual ones of the columns that move.
        self.to_natural: Floats = r_inverse[np.flatnonzero(is_moving)]
        reference_experience, _ = paths.experience(REFERENCE_DECAY)
        self._reference_columns = self._columns(reference_experience)

    def moved_columns(self, decay: float) -> MovedColumns:
        """How the regressors that involve experience, a decayed sum of past outcomes, depend on its `decay`.

        It gives their change from `REFERENCE_DECAY`, at which the sample was built, and their derivative by the decay.
        Both have shape (regressors, rows of the likelihood).
        """
        experience, d_experience = self._paths.experience(decay)
        above = self._columns(experience + _STEP * d_experience)
        below = self._columns(experience - _STEP * d_experience)
        change = self._columns(experience) - self._reference_columns
        return MovedColumns(change, slope=(above - below) / (2 * _STEP))

    def _columns(self, experience: Floats) -> Floats:
        """The regressors that involve experience, with shape (regressors, rows of the likelihood).

        `experience` is the decayed sum of past outcomes in every row of the panel. The regressors are 0 in the rows
        that start a history, which the main equation does not explain.
        """
        terms = dict.fromkeys(self._paths.decaying, experience[self._main_rows])
        table = self._table.assign(terms)
        n_columns = len(self.to_natural)
        columns = np.zeros((n_columns, len(self._is_main)))
        columns[:, self._is_main] = self._design.columns(table)
        return columns
