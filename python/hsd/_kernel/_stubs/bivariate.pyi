"""The log probabilities of rows of two equations, one by one.

A row has two latent values v[j] = index[j] + u[j], where the u are standard normal with the correlation rho. It shows
that v[j] < 0, or else (`is_above`) that 0 < v[j] < width[j]. A width may be infinite, and a width of 0 stands for the
density at v[j] = 0. A width is not read unless `is_above`.

Derivatives are by index[0], index[1], rho, width[0] and width[1], in that order. Those by a width that is infinite or
0 are 0. A row with a NaN argument, a negative width or a rho outside (-1, 1) gets NaN in all its results. An index
beyond 1e30 in size, even an infinite one, is read as 1e30 with its sign.
"""

from hsd._types import Bools, Floats

class BivariateScores:
    @property
    def logp(self) -> Floats:
        """(rows,): each row's log probability."""
    @property
    def score(self) -> Floats:
        """(5, rows): its first derivatives."""

class BivariateCurvature(BivariateScores):
    @property
    def curvature(self) -> Floats:
        """(15, rows): its second derivatives, in the order of `np.tril_indices(5)`."""

def bivariate_rows(index: Floats, is_above: Bools, width: Floats, rho: float | Floats, threads: int) -> BivariateScores:
    """Each row's log probability and its first derivatives.

    `index`, `is_above` and `width` have the shape (2, rows). `rho` is one number or has the shape (rows,), and is quick
    if it has few distinct values.
    """

def bivariate_curvature(
    index: Floats, is_above: Bools, width: Floats, rho: float | Floats, threads: int
) -> BivariateCurvature:
    """The results of `bivariate_rows`, and each row's second derivatives."""
