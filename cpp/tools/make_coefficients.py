"""Writes cpp/include/hsd/coefficients.hpp, the near-minimax approximations behind exp, log, Phi and its inverse.

Run from the repository's root: python cpp/tools/make_coefficients.py
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import mpmath as mp
from mpmath import mpf

mp.mp.dps = 90  # the normal equations of a fit lose dozens of digits
TARGET = Path(__file__).parents[1] / "include" / "hsd" / "coefficients.hpp"
PASSES = 14  # of least squares, in one fit
UNWEIGHTED_PASSES = 6  # which settle the denominator before the error is levelled
NUMBERS_IN_LINE = 4
HEAD = """// Written by cpp/tools/make_coefficients.py. Coefficients are in ascending powers.
#pragma once

// clang-format off
namespace hsd::coefficients {
"""
FOOT = """
}  // namespace hsd::coefficients
// clang-format on
"""


@dataclass(frozen=True)
class Rational:
    """An approximation P / Q, which is a polynomial if Q is the constant 1."""

    numerator: list[mpf]  # the coefficients of P, in ascending powers
    denominator: list[mpf]  # those of Q, of which the first is 1
    error: mpf  # the largest relative error at the nodes of the fit


@dataclass(frozen=True)
class Table:
    """An approximation as the header shows it."""

    name: str  # of its arrays, without their prefix and suffix
    meaning: str  # the function and its range, for the comment
    rational: Rational


def chebyshev(low: mpf, high: mpf, count: int = 120) -> list[mpf]:
    """Chebyshev's nodes of the first kind between `low` and `high`, in increasing order."""
    nodes = []
    for k in range(count):
        cosine = mp.cospi((k + mpf(0.5)) / count)
        nodes.append(low + (high - low) * (1 - cosine) / 2)
    return nodes


def polynomial(coefficients: list[mpf], x: mpf) -> mpf:
    """The value at x of a polynomial whose coefficients are in ascending powers."""
    return mp.fsum(coefficient * x**power for power, coefficient in enumerate(coefficients))


def least_squares(columns: list[list[mpf]], target: list[mpf]) -> list[mpf]:
    """The coefficients of the columns whose sum is nearest to the target, by the normal equations."""
    gram = []
    for column in columns:
        gram.append([mp.fdot(column, other) for other in columns])
    moments = [mp.fdot(column, target) for column in columns]
    return list(mp.lu_solve(mp.matrix(gram), moments))


def times_power(factors: list[mpf], nodes: list[mpf], power: int) -> list[mpf]:
    """Each node raised to a power, times that node's factor."""
    return [factor * x**power for factor, x in zip(factors, nodes, strict=True)]


def fit(f: Callable[[mpf], mpf], nodes: list[mpf], top: int, bottom: int = 0) -> Rational:
    """Fit P / Q to f at the nodes, in relative error. P has the degree `top`, and Q the degree `bottom`.

    Each pass is linear least squares for P - f Q, divided by f and by the last Q (Sanathanan and Koerner). Lawson's
    reweighting then levels the error. The best pass is kept.
    """
    values = [f(x) for x in nodes]
    weights = [mpf(1)] * len(nodes)
    divisors = [1 + abs(x) ** bottom for x in nodes]  # the last Q at each node
    passes = []
    for number in range(1, PASSES + 1):
        scales = []
        target = []
        for weight, value, divisor in zip(weights, values, divisors, strict=True):
            scale = mp.sqrt(weight) / (value * divisor)
            scales.append(scale)
            target.append(scale * value)
        minus_target = [-entry for entry in target]
        of_numerator = [times_power(scales, nodes, power) for power in range(top + 1)]
        of_denominator = [times_power(minus_target, nodes, power) for power in range(1, bottom + 1)]
        solution = least_squares(of_numerator + of_denominator, target)
        numerator = solution[: top + 1]
        denominator = [mpf(1), *solution[top + 1 :]]

        divisors = [polynomial(denominator, x) for x in nodes]
        errors = []
        for x, divisor, value in zip(nodes, divisors, values, strict=True):
            fitted = polynomial(numerator, x) / divisor
            errors.append(abs(fitted / value - 1))
        worst = max(errors)
        passes.append(Rational(numerator, denominator, worst))
        if number >= UNWEIGHTED_PASSES:
            weights = [weight * error / worst for weight, error in zip(weights, errors, strict=True)]
    return min(passes, key=lambda rational: rational.error)


def exp_remainder(r: mpf) -> mpf:
    """(exp(r) - 1 - r) / r^2."""
    return (mp.expm1(r) - r) / r**2


def log_remainder(square: mpf) -> mpf:
    """(2 atanh(s) / s - 2) / s^2, as a function of s^2."""
    s = mp.sqrt(square)
    return (2 * mp.atanh(s) / s - 2) / square


def exp2(r: mpf) -> mpf:
    """2^r."""
    return 2**r


def log2_ratio(fraction: mpf) -> mpf:
    """log2(1 + fraction) / fraction."""
    return mp.log(1 + fraction, 2) / fraction


def scaled_tail(x: mpf) -> mpf:
    """Phi(-x) exp(x^2 / 2)."""
    return mp.ncdf(-x) * mp.exp(x * x / 2)


def depth(log_p: mpf) -> mpf:
    """The x for which log Phi(-x) = log_p."""

    def misfit(x: mpf) -> mpf:
        return mp.log(mp.ncdf(-x)) - log_p

    guess = mp.sqrt(-2 * (log_p + mp.log(2)))
    return mp.findroot(misfit, guess, tol=1e-70)


def wing_depth(s: mpf) -> mpf:
    """-Phi^-1(p), as a function of s = sqrt(-log(p)) - 9 / 4."""
    return depth(-((s + 2.25) ** 2))


def quantile_ratio(w: mpf) -> mpf:
    """Phi^-1(p) / (2p - 1), as a function of w = -log(4p(1 - p))."""
    centred = mp.sqrt(-mp.expm1(-w))  # |2p - 1|
    log_tail = -w - mp.log(2 * (1 + centred))
    return depth(log_tail) / centred


def quantile_ratio_in_bits(level: mpf) -> mpf:
    """Phi^-1(p) / (2p - 1), as a function of level = log2(4p(1 - p))."""
    return quantile_ratio(-level * mp.log(2))


def tail_nodes(last_share: mpf, count: int) -> list[mpf]:
    """Nodes x >= 0 for a fit of `scaled_tail`. The shares x / (x + 4) are Chebyshev's, from 0 to `last_share`."""
    return [4 * share / (1 - share) for share in chebyshev(0, last_share, count)]


def tail_fit(nodes: list[mpf], top: int, bottom: int) -> Rational:
    """A fit of `scaled_tail` with the given degrees that is exact at 0, so that Phi has no step there."""
    free = fit(scaled_tail, nodes, top, bottom)
    at_zero, *higher_terms = free.numerator
    error = free.error + abs(2 * at_zero - 1)
    return Rational([mpf(0.5), *higher_terms], free.denominator, error)


def full_tables() -> list[Table]:
    """The approximations that are accurate to the last place of a double."""
    half_log_2 = mp.log(2) / 2
    exp = fit(exp_remainder, chebyshev(-half_log_2, half_log_2), 10)
    log = fit(log_remainder, chebyshev(0, mpf(1) / 25), 7)
    tail = tail_fit(tail_nodes(1, 120), 9, 10)
    centre = fit(quantile_ratio, chebyshev(0, 4, 60), 7, 7)
    # These reach s = 25.2, which is the p of the smallest subnormal number.
    wing_nodes = [2 * mp.expm1(t) for t in chebyshev(0, mp.log(13.6), 80)]
    wing = fit(wing_depth, wing_nodes, 11, 10)
    return [
        Table("Exp", "(exp(r) - 1 - r) / r^2, |r| <= log(2) / 2", exp),
        Table("Log", "(2 atanh(s) / s - 2) / s^2 in s^2, |s| <= 1 / 5", log),
        Table("Tail", "Phi(-x) exp(x^2 / 2), x >= 0", tail),
        Table("Centre", "Phi^-1(p) / (2p - 1) in w = -log(4p(1 - p)), w <= 4", centre),
        Table("Wing", "-Phi^-1(p) in sqrt(-log(p)) - 9 / 4, p <= 0.006", wing),
    ]


def quick_tables() -> list[Table]:
    """The approximations to nine digits, which is all that a lattice rule can use."""
    exp = fit(exp2, chebyshev(-0.5, 0.5, 40), 7)
    log = fit(log2_ratio, chebyshev(0, 1, 40), 10)
    tail = tail_fit(tail_nodes(mpf(30) / 34, 50), 5, 6)
    centre = fit(quantile_ratio_in_bits, chebyshev(-16, 0, 50), 6, 5)
    return [
        Table("QuickExp", "2^r, |r| <= 1 / 2", exp),
        Table("QuickLog", "log2(1 + f) / f, 0 <= f <= 1", log),
        Table("QuickTail", "Phi(-x) exp(x^2 / 2), 0 <= x <= 30", tail),
        Table("QuickCentre", "Phi^-1(p) / (2p - 1) in log2(4p(1 - p)) >= -16", centre),
    ]


def single_tables() -> list[Table]:
    """The approximations for a lattice rule in single precision."""
    exp = fit(exp2, chebyshev(-0.5, 0.5, 40), 5)
    log = fit(log2_ratio, chebyshev(0, 1, 40), 6)
    tail = tail_fit(tail_nodes(mpf(9) / 13, 50), 4, 4)
    centre = fit(quantile_ratio_in_bits, chebyshev(-12, 0, 50), 4, 3)
    return [
        Table("SingleExp", "2^r, |r| <= 1 / 2", exp),
        Table("SingleLog", "log2(1 + f) / f, 0 <= f <= 1", log),
        Table("SingleTail", "Phi(-x) exp(x^2 / 2), 0 <= x <= 9", tail),
        Table("SingleCentre", "Phi^-1(p) / (2p - 1) in log2(4p(1 - p)) >= -12", centre),
    ]


def array_text(name: str, values: list[mpf]) -> str:
    """The C++ definition of the array k<name>, with the values rounded to doubles."""
    numbers = [repr(float(value)) for value in values]
    lines = []
    for first in range(0, len(numbers), NUMBERS_IN_LINE):
        lines.append(", ".join(numbers[first : first + NUMBERS_IN_LINE]))
    body = ",\n    ".join(lines)
    return f"inline constexpr double k{name}[] = {{\n    {body}}};\n"


def table_text(table: Table) -> str:
    """The C++ text of an approximation: a comment, then one array for a polynomial or two for a ratio."""
    rational = table.rational
    comment = f"\n// {table.meaning}. Relative error {float(rational.error):.1e}.\n"
    if len(rational.denominator) == 1:
        return comment + array_text(table.name, rational.numerator)
    numerator = array_text(table.name + "Numerator", rational.numerator)
    denominator = array_text(table.name + "Denominator", rational.denominator)
    return comment + numerator + denominator


def main() -> None:
    """Fit every approximation, and write the header."""
    tables = full_tables() + quick_tables() + single_tables()
    body = "".join(map(table_text, tables))
    TARGET.write_text(HEAD + body + FOOT)


if __name__ == "__main__":
    main()
