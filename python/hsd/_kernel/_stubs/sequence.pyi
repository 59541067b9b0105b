"""The exact methods for the probabilities of sequences. Each finds from the `Rows` what kind they are.

a is a person's effect and u the transitory error. `tolerance` is the error aimed at in each log probability.
See cpp/include/hsd/sequence.hpp, unseen.hpp and moving.hpp.
"""

from hsd._types import Floats

from .rows import Integral, Rows

class OneIntegral(Integral):
    """The result of `one_integral`."""

    d_variance: Floats | None  # (people, slots), if variances were given

class MassPointSum(Integral):
    """The result of `mass_points`."""

    d_location: Floats  # (people, points)
    d_weight: Floats  # (people, points)

class FilterIntegral(Integral):
    """The result of `filter`."""

    d_rho: Floats  # (people,)

class MovingAverageIntegral(Integral):
    """The result of `moving_average`."""

    d_correlation: Floats  # (people,)

class OneIntegralHessian(Integral):
    """The result of `one_integral_hessian`. Second derivatives are multiplied by their person's weight."""

    blocks: Floats  # (rows, longest): by a row's index and that of each row of its person
    cross: Floats  # (slots, rows): by a loading and an index
    corner: Floats  # (people, slots, slots): by two loadings

class FilterHessian(FilterIntegral):
    """The result of `filter_hessian`."""

    blocks: Floats  # (rows, longest): second derivatives by a row's index and that of each row of its person

def one_integral(rows: Rows, variance: Floats | None, tolerance: float, threads: int) -> OneIntegral:
    """Log probabilities where a is standard normal, and u is independent over time.

    `variance` is that of u in each slot, or None for 1. Cells take None.
    """

def mass_points(rows: Rows, location: Floats, weight: Floats, threads: int) -> MassPointSum:
    """Log probabilities where a takes each `location` with its `weight`, and u is independent standard normal."""

def filter(rows: Rows, rho: float, tolerance: float, threads: int) -> FilterIntegral:
    """Log probabilities where a is standard normal, and u is a stationary AR(1) of variance 1."""

def moving_average(rows: Rows, correlation: float, tolerance: float, threads: int) -> MovingAverageIntegral:
    """Log probabilities where a is standard normal, and u is an MA(1) of variance 1. It takes no cells.

    `correlation` is that of u in consecutive periods, and is at most 1/2 in size.
    """

def one_integral_hessian(rows: Rows, weights: Floats, tolerance: float, threads: int) -> OneIntegralHessian:
    """`one_integral` on half-lines and with Var u = 1, with second derivatives. `weights` has one for each person."""

def filter_hessian(rows: Rows, rho: float, tolerance: float, threads: int) -> FilterHessian:
    """`filter` on half-lines, with the second derivatives by each person's indices."""
