"""The regressors of hours in the shadow-price model: those of both wages, with each that they share listed once."""

import itertools
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.design.equation import independent_columns
from hsd.design.matrix import Design
from hsd.design.rounding import rounding_errors
from hsd.design.table import Table

#: Among columns of unit length, a smaller weight than this is the rounding of least squares, and stands for 0.
_NEGLIGIBLE_WEIGHT = 1e-11


class HoursTerms(NamedTuple):
    """The regressors in which the gap X b - Z c between the offered and the asking wage can be written."""

    names: list[str]
    #: Times the coefficients b and then c, this matrix gives the coefficients of those regressors in the gap.
    from_both_wages: Floats


def terms_of_hours(wage: Design, asking: Design, table: Table) -> HoursTerms:
    """The regressors of the hours equation in the shadow-price model: those of both wages, with no duplicates.

    Hours depend on the gap X b - Z c between the offered wage and the asking (reservation) wage. `wage` builds X and
    `asking` builds Z, on the rows of `table`. All columns of X are kept. A column of Z is kept unless it is a linear
    combination of earlier columns, whatever its name.

    The result has the names of the kept columns W, and the matrix M for which X b - Z c = W M (b, c). With
    X = (1, educ) and Z = (1, kids), W is (1, educ, kids), and its coefficients are (b0 - c0, b1, -c1).

    X comes first so that users see its terms under the same names in the reduced form's equations of hours and of the
    wage. The likelihood's `_joint_regressors` merges the two in the other order.
    """
    n_wage = len(wage.names)
    all_columns = np.vstack([wage.columns(table), asking.columns(table)]).T
    triangle = np.linalg.qr(all_columns).R
    is_kept = independent_columns(triangle / np.sqrt(len(table)), rounding_errors([wage, asking], table))
    is_kept[:n_wage] = True

    # Write every column as a combination of the kept ones. At unit length, their units do not matter to least squares.
    lengths = np.linalg.norm(triangle, axis=0)
    unit_columns = triangle / lengths
    unit_weights = np.linalg.lstsq(unit_columns[:, is_kept], unit_columns)[0]
    unit_weights[np.abs(unit_weights) < _NEGLIGIBLE_WEIGHT] = 0
    weights = unit_weights * lengths / lengths[is_kept, None]
    weights[:, is_kept] = np.eye(is_kept.sum())

    weights[:, n_wage:] *= -1  # the asking wage is subtracted
    names = itertools.compress([*wage.names, *asking.names], is_kept)
    return HoursTerms(list(names), weights)
