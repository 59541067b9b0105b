"""Writes cpp/src/sequence/half_lines.hpp, the quadrature rules by which MeshFilter integrates beyond a cut.

Each is a trapezoid rule whose first nodes are moved and weighted so that it may end at the cut. They are fitted by
least squares to unit Gaussians wherever those are centred, with the weights projected out. The most accurate rules
are not unique to all their digits, so two runs write slightly different tables.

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
DIGITS = range(2, 13)  # one rule is made for each of these numbers of correct digits

# The test integrands are exp(-(y - centre)^2 / 2) on y > 0, and MASSES are their exact integrals.
CENTRES = np.linspace(-6, 20, 209)
MASSES = math.sqrt(2 * math.pi) * ndtr(CENTRES)
EVEN_NODES = 40  # enough evenly spaced nodes to pass the last of them

# Errors are relative to these. Gaussians that are centred more than 1.5 behind the cut matter less.
ERROR_SCALES = MASSES * np.exp(2 * np.maximum(0, -1.5 - CENTRES))

# In tolerances. The error swings in sign with the centre, so its mean is far smaller.
WORST_ALLOWED_ERROR = 1.6

# Where the search starts, in steps: the nodes of the first rule, and how the nodes change when one is added.
FIRST_NODES = (0.3, 1.2)
FIRST_NODE_SHRINKS_TO = 0.8
LAST_NODE_MOVES_BY = 0.83


@dataclass(frozen=True)
class QuadratureRule:
    """A quadrature rule for y > 0: a few moved nodes with their own weights, and then evenly spaced nodes."""

    step: float
    """The distance between the evenly spaced nodes, in standard deviations of the integrand."""
    nodes: Floats
    """The moved nodes, and then the first evenly spaced one, in steps."""
    weights: Floats
    """The weights of the moved nodes, in steps. Every other node has a weight of 1."""
    worst_error: float
    """The largest error on any test integrand, in tolerances."""


@dataclass(frozen=True)
class WeightFit:
    """The weights that suit some nodes best, and the errors that remain with them."""

    weights: Floats
    errors: Floats
    """One for each test integrand, in tolerances."""
    jacobian: Floats
    """The derivatives of the errors by the nodes, less the part that a change of the weights can undo."""


def fit_weights(nodes: Floats, step: float, tolerance: float) -> WeightFit:
    """Find the weights of the moved nodes by linear least squares. `nodes` are as in a QuadratureRule."""
    moved = len(nodes) - 1
    even_nodes = nodes[-1] + np.arange(EVEN_NODES)
    all_nodes = np.append(nodes[:-1], even_nodes)
    allowed = tolerance * ERROR_SCALES

    # Each test integrand has a row, and each node a column.
    distances = CENTRES[:, None] - step * all_nodes
    heights = np.exp(-(distances**2) / 2)
    terms = step * heights / allowed[:, None]
    from_even_nodes = terms[:, moved:].sum(axis=1)
    targets = MASSES / allowed - from_even_nodes

    q, r = np.linalg.qr(terms[:, :moved])
    projected = q.T @ targets
    weights = np.linalg.solve(r, projected)
    errors = q @ projected - targets

    # The last of `nodes` moves all the evenly spaced nodes together.
    slopes = step * terms * distances
    by_moved_nodes = slopes[:, :moved] * weights
    by_even_nodes = slopes[:, moved:].sum(axis=1)
    by_nodes = np.column_stack([by_moved_nodes, by_even_nodes])
    jacobian = by_nodes - q @ (q.T @ by_nodes)
    return WeightFit(weights, errors, jacobian)


def fit_rule(tolerance: float, start: Floats) -> QuadratureRule:
    """Find the best rule with as many nodes as `start`, from which the search for them begins."""
    # On the whole line, the trapezoid rule's error of 2 exp(-2 pi^2 / step^2) is then a fifth of the tolerance.
    step = math.pi * math.sqrt(2 / math.log(10 / tolerance))

    def errors(nodes: Floats) -> Floats:
        return fit_weights(nodes, step, tolerance).errors

    def jacobian(nodes: Floats) -> Floats:
        return fit_weights(nodes, step, tolerance).jacobian

    solution = least_squares(errors, start, jacobian, method="lm", ftol=1e-6)
    weights = fit_weights(solution.x, step, tolerance).weights
    worst_error = float(np.abs(solution.fun).max())
    return QuadratureRule(step, solution.x, weights, worst_error)


def with_one_more_node(nodes: Floats) -> Floats:
    """Guess the nodes of a rule that has one more, by interpolating these and stretching them."""
    count = len(nodes)
    places = np.linspace(0, count - 1, count + 1)
    interpolated: Floats = np.interp(places, np.arange(count), nodes)
    stretch = np.full(count + 1, 1 + LAST_NODE_MOVES_BY / interpolated[-1])
    stretch[0] *= FIRST_NODE_SHRINKS_TO
    return interpolated * stretch


def fit_all_rules() -> list[QuadratureRule]:
    """Fit a rule for each number of digits. Each starts from the one before, and gains nodes until it is accurate."""
    rules = []
    nodes = np.array(FIRST_NODES)
    for digits in DIGITS:
        tolerance = 10.0**-digits
        rule = fit_rule(tolerance, nodes)
        while rule.worst_error > WORST_ALLOWED_ERROR:
            rule = fit_rule(tolerance, with_one_more_node(rule.nodes))
        spacings = np.diff(rule.nodes, prepend=0)
        assert spacings.min() > 0
        assert rule.weights.min() > 0
        rules.append(rule)
        nodes = rule.nodes
    return rules


def braced(values: Floats) -> str:
    """Write numbers as a C++ list in braces, with all their digits."""
    numbers = ", ".join(repr(value) for value in values.tolist())
    return "{" + numbers + "}"


def table_entry(rule: QuadratureRule) -> str:
    """Write a rule as the initialiser of a C++ HalfLine, wrapped to the width of a line."""
    fields = f"{rule.step!r}, {len(rule.weights)}, {braced(rule.nodes)}, {braced(rule.weights)}"
    return textwrap.fill("{" + fields + "},", 120, initial_indent="  ", subsequent_indent="    ")


def main() -> None:
    """Fit the rules and write the header."""
    rules = fit_all_rules()
    most_moved = len(rules[-1].weights)
    table = "\n".join(table_entry(rule) for rule in rules)
    TARGET.write_text(f"""// Written by cpp/tools/make_half_lines.py.
#pragma once

// clang-format off
namespace hsd::sequence {{

// A quadrature rule for y > 0: a trapezoid rule whose first nodes are moved so that it may end at 0. Nodes and weights
// are in units of the step. From node[count] on, the nodes are evenly spaced and their weights are 1.
struct HalfLine {{
  double step;  // in standard deviations of the integrand
  int count;    // of the moved nodes
  double node[{most_moved + 1}];
  double weight[{most_moved}];
}};

// There is one rule for each number of correct digits in this range.
inline constexpr int kFewestDigits = {DIGITS[0]};
inline constexpr int kMostDigits = {DIGITS[-1]};
inline constexpr HalfLine kHalfLines[] = {{
{table}
}};

}}  // namespace hsd::sequence
// clang-format on
""")


if __name__ == "__main__":
    main()
