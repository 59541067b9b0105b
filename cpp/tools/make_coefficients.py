"""Writes cpp/include/hsd/coefficients.hpp, the near-minimax approximations behind exp, log, Phi and its inverse.

Run from the repository's root: python cpp/tools/make_coefficients.py
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import mpmath as mp
from mpmath import mpf

mp.mp.dps = 90
TARGET = Path(__file__).parents[1] / "include" / "hsd" / "coefficients.hpp"


def chebyshev(low: mpf, high: mpf, count: int = 120) -> list[mpf]:
    return [low + (high - low) * (1 - mp.cospi((k + mpf(0.5)) / count)) / 2 for k in range(count)]


def horner(coefficients: list[mpf], x: mpf) -> mpf:
    return mp.fsum(c * x**k for k, c in enumerate(coefficients))


def fit(f: Callable[[mpf], mpf], nodes: list[mpf], top: int, bottom: int = 0) -> tuple[list[mpf], list[mpf], mpf]:
    """Fit P / Q of the given degrees, with Q(0) = 1, to f in relative error; return P, Q and the largest error.

    Each pass is linear least squares for P - f Q, divided by the last Q (Sanathanan and Koerner). Lawson's
    reweighting then levels the error.
    """
    values = [f(x) for x in nodes]
    weights, last = [mpf(1)] * len(nodes), [1 + abs(x) ** bottom for x in nodes]
    best = None
    for step in range(14):
        scales = [mp.sqrt(w) / (y * q) for w, y, q in zip(weights, values, last, strict=True)]
        right = [s * y for s, y in zip(scales, values, strict=True)]
        columns = [[s * x**k for s, x in zip(scales, nodes, strict=True)] for k in range(top + 1)]
        columns += [[-r * x**k for r, x in zip(right, nodes, strict=True)] for k in range(1, bottom + 1)]
        gram = mp.matrix([[mp.fdot(a, b) for b in columns] for a in columns])
        solution = list(mp.lu_solve(gram, [mp.fdot(a, right) for a in columns]))
        p, q = solution[: top + 1], [mpf(1), *solution[top + 1 :]]
        last = [horner(q, x) for x in nodes]
        errors = [abs(horner(p, x) / d / y - 1) for x, d, y in zip(nodes, last, values, strict=True)]
        if best is None or max(errors) < best[2]:
            best = p, q, max(errors)
        if step >= 5:
            weights = [w * e / max(errors) for w, e in zip(weights, errors, strict=True)]
    assert best is not None
    return best


def scaled_tail(x: mpf) -> mpf:
    return mp.ncdf(-x) * mp.exp(x * x / 2)


def depth(log_p: mpf) -> mpf:
    """The x for which log Phi(-x) = log_p."""
    return mp.findroot(lambda x: mp.log(mp.ncdf(-x)) - log_p, mp.sqrt(-2 * (log_p + mp.log(2))), tol=1e-70)


def quantile_ratio(w: mpf) -> mpf:
    """The normal quantile of p over 2p - 1, where w = -log(4p(1 - p))."""
    centred = mp.sqrt(-mp.expm1(-w))
    return depth(-w - mp.log(2 * (1 + centred))) / centred


def tail_fit(nodes: list[mpf], above: int, below: int) -> tuple[list[mpf], list[mpf], mpf]:
    """A fit of `scaled_tail` that is exact at 0, so that Phi has no step there."""
    p, q, error = fit(scaled_tail, nodes, above, below)
    return [mpf(0.5), *p[1:]], q, error + abs(2 * p[0] - 1)


def tables() -> Iterator[tuple[str, str, tuple[list[mpf], list[mpf], mpf]]]:
    half_log_2 = mp.log(2) / 2
    reduced = chebyshev(-half_log_2, half_log_2)
    yield "Exp", "(exp(r) - 1 - r) / r^2, |r| <= log(2) / 2", fit(lambda r: (mp.expm1(r) - r) / r**2, reduced, 10)

    def log_remainder(z: mpf) -> mpf:
        return (2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 2) / z

    yield "Log", "(2 atanh(s) / s - 2) / s^2 in s^2, |s| <= 1 / 5", fit(log_remainder, chebyshev(0, mpf(1) / 25), 7)

    half_line = [4 * t / (1 - t) for t in chebyshev(0, 1)]
    yield "Tail", "Phi(-x) exp(x^2 / 2), x >= 0", tail_fit(half_line, 9, 10)

    text = "Phi^-1(p) / (2p - 1) in w = -log(4p(1 - p)), w <= 4"
    yield "Centre", text, fit(quantile_ratio, chebyshev(0, 4, 60), 7, 7)
    roots = [2 * mp.expm1(t) for t in chebyshev(0, mp.log(13.6), 80)]
    text = "-Phi^-1(p) in sqrt(-log(p)) - 9 / 4, p <= 0.006"
    yield "Wing", text, fit(lambda s: depth(-((s + 2.25) ** 2)), roots, 11, 10)

    # Nine digits, which is all that a lattice rule can use.
    yield "QuickExp", "2^r, |r| <= 1 / 2", fit(lambda r: 2**r, chebyshev(-0.5, 0.5, 40), 7)
    yield "QuickLog", "log2(1 + f) / f, 0 <= f <= 1", fit(lambda f: mp.log(1 + f, 2) / f, chebyshev(0, 1, 40), 10)
    near = [4 * t / (1 - t) for t in chebyshev(0, mpf(30) / 34, 50)]
    yield "QuickTail", "Phi(-x) exp(x^2 / 2), 0 <= x <= 30", tail_fit(near, 5, 6)
    text = "Phi^-1(p) / (2p - 1) in log2(4p(1 - p)) >= -16"
    yield "QuickCentre", text, fit(lambda v: quantile_ratio(-v * mp.log(2)), chebyshev(-16, 0, 50), 6, 5)

    # The same for single precision.
    yield "SingleExp", "2^r, |r| <= 1 / 2", fit(lambda r: 2**r, chebyshev(-0.5, 0.5, 40), 5)
    yield "SingleLog", "log2(1 + f) / f, 0 <= f <= 1", fit(lambda f: mp.log(1 + f, 2) / f, chebyshev(0, 1, 40), 6)
    near = [4 * t / (1 - t) for t in chebyshev(0, mpf(9) / 13, 50)]
    yield "SingleTail", "Phi(-x) exp(x^2 / 2), 0 <= x <= 9", tail_fit(near, 4, 4)
    text = "Phi^-1(p) / (2p - 1) in log2(4p(1 - p)) >= -12"
    yield "SingleCentre", text, fit(lambda v: quantile_ratio(-v * mp.log(2)), chebyshev(-12, 0, 50), 4, 3)


def array(name: str, values: list[mpf]) -> str:
    rows = [", ".join(repr(float(v)) for v in values[k : k + 4]) for k in range(0, len(values), 4)]
    return f"inline constexpr double k{name}[] = {{\n    " + ",\n    ".join(rows) + "};\n"


def main() -> None:
    text = "// Written by cpp/tools/make_coefficients.py. Coefficients are in ascending powers.\n#pragma once\n\n"
    text += "// clang-format off\nnamespace hsd::coefficients {\n"
    for name, meaning, (p, q, error) in tables():
        text += f"\n// {meaning}. Relative error {float(error):.1e}.\n"
        text += array(name, p) if len(q) == 1 else array(name + "Numerator", p) + array(name + "Denominator", q)
    TARGET.write_text(text + "\n}  // namespace hsd::coefficients\n// clang-format on\n")


if __name__ == "__main__":
    main()
