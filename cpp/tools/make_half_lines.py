"""Writes cpp/src/sequence/half_lines.hpp, the rules by which the filter integrates beyond a cut.

Each is a trapezoid rule whose first nodes are moved and weighted so that it may end at the cut. They are fitted by
least squares to unit Gaussians wherever those are centred, with the weights projected out.

Run from the repository's root: python cpp/tools/make_half_lines.py
"""

import math
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import ndtr

Floats = NDArray[np.float64]

TARGET = Path(__file__).parents[1] / "src" / "sequence" / "half_lines.hpp"
DIGITS = range(2, 13)
CENTRES = np.linspace(-6, 20, 209)
MASSES = math.sqrt(2 * math.pi) * ndtr(CENTRES)
ALLOWED = MASSES * np.exp(2 * np.maximum(0, -1.5 - CENTRES))  # Gaussians centred far behind the cut matter less
WORST = 1.6  # times the tolerance. The error swings in sign with the centre, so its mean is far smaller


@dataclass(frozen=True)
class Rule:
    step: float
    nodes: Floats  # in steps. The last is the first even one
    weights: Floats
    error: float


def fit(tolerance: float, start: Floats) -> Rule:
    step, count = math.pi * math.sqrt(2 / math.log(10 / tolerance)), len(start) - 1

    def parts(nodes: Floats) -> tuple[Floats, Floats, Floats]:
        distance = CENTRES[:, None] - step * np.append(nodes[:-1], nodes[-1] + np.arange(40))
        terms = step * np.exp(-(distance**2) / 2) / (tolerance * ALLOWED[:, None])
        q, r = np.linalg.qr(terms[:, :count])
        rest = MASSES / (tolerance * ALLOWED) - terms[:, count:].sum(axis=1)
        weights, slopes = np.linalg.solve(r, q.T @ rest), step * terms * distance
        jacobian = np.column_stack([slopes[:, :count] * weights, slopes[:, count:].sum(axis=1)])
        return q @ (q.T @ rest) - rest, jacobian - q @ (q.T @ jacobian), weights

    found = least_squares(lambda x: parts(x)[0], start, lambda x: parts(x)[1], method="lm", ftol=1e-6)
    return Rule(step, found.x, parts(found.x)[2], float(np.abs(found.fun).max()))


def rules() -> list[Rule]:
    found, nodes = [], np.array([0.3, 1.2])
    for digits in DIGITS:
        while (rule := fit(10.0**-digits, nodes)).error > WORST:
            places = np.arange(len(rule.nodes))
            nodes = np.interp(np.linspace(0, places[-1], len(places) + 1), places, rule.nodes)
            nodes *= np.where(np.arange(len(nodes)), 1, 0.8) * (1 + 0.83 / nodes[-1])
        assert rule.weights.min() > 0 and np.diff(rule.nodes, prepend=0).min() > 0
        found.append(rule)
        nodes = rule.nodes
    return found


def entry(rule: Rule) -> str:
    nodes, weights = (", ".join(map(repr, values.tolist())) for values in (rule.nodes, rule.weights))
    text = f"{{{rule.step!r}, {len(rule.weights)}, {{{nodes}}}, {{{weights}}}}},"
    return textwrap.fill(text, 120, initial_indent="  ", subsequent_indent="    ")


def main() -> None:
    found = rules()
    most, table = len(found[-1].weights), "\n".join(map(entry, found))
    TARGET.write_text(f"""// Written by cpp/tools/make_half_lines.py.
#pragma once

// clang-format off
namespace hsd::sequence {{

// A rule for y > 0, in units of its step. From node[count] on, the nodes are even and their weights are 1.
struct HalfLine {{
  double step;  // in standard deviations of the integrand
  int count;
  double node[{most + 1}], weight[{most}];
}};

// One for each number of correct digits.
inline constexpr int kFewestDigits = {DIGITS[0]}, kMostDigits = {DIGITS[-1]};
inline constexpr HalfLine kHalfLines[] = {{
{table}
}};

}}  // namespace hsd::sequence
// clang-format on
""")


if __name__ == "__main__":
    main()
