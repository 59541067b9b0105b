"""Write bivariate.csv: rows of two equations, with their log probabilities and two derivatives from mpmath.

The probability is a quadrature over the first variable. Its first derivatives are closed forms, and its second
derivatives are differences of those. Run this file from anywhere. It takes about a minute.
"""

import itertools
from pathlib import Path

import mpmath as mp
import numpy as np
from mpmath.calculus.quadrature import GaussLegendre

mp.mp.dps = 70
RULE = GaussLegendre(mp.mp).calc_nodes(4, mp.mp.prec)  # 24 nodes
STEP = mp.mpf(10) ** -28  # a central difference then has about 30 digits
INF = np.inf


def between(lower, upper):
    """The probability of an interval of a standard normal variable, from the side where it does not cancel."""
    if lower + upper > 0:
        return mp.ncdf(-lower) - mp.ncdf(-upper)
    return mp.ncdf(upper) - mp.ncdf(lower)


def edge(x, limit, width, rho):
    """The density of one variable at x, times the chance that the other is in (limit - width, limit) or at a point."""
    if mp.isinf(x):
        return mp.mpf(0)
    sd = mp.sqrt(1 - rho**2)
    upper = (limit - rho * x) / sd
    if width == 0:
        return mp.npdf(x) * mp.npdf(upper) / sd
    return mp.npdf(x) * between(upper - width / sd, upper)


def probability(h, k, rho, width1, width2):
    """The probability that h - width1 < x < h and k - width2 < y < k. A width of 0 makes it a density."""
    if width1 == 0:
        return edge(h, k, width2, rho)
    if width2 == 0:
        return edge(k, h, width1, rho)

    # Panels double in length away from the densest point, and from the steps of the conditional probability.
    sd = mp.sqrt(1 - rho**2)
    peak = min(h, max(h - width1, rho * min(k, max(k - width2, 0))))
    slope = abs(peak - rho * min(k, max(k - width2, rho * peak))) / sd**2
    lowest = max(h - width1, peak - 15)
    highest = min(h, peak + 15)
    centres = [(peak, 1 / (slope + 1 / sd))]
    if abs(rho) > 0.8:
        centres += [(end / rho, sd) for end in (k, k - width2) if mp.isfinite(end)]
    breaks = {lowest, highest}
    for (centre, scale), side, power in itertools.product(centres, (-1, 1), range(40)):
        breaks.add(min(highest, max(lowest, centre + side * scale * 2**power)))

    negligible = edge(peak, k, width2, rho) * mp.mpf(10) ** -40
    total = mp.mpf(0)
    for left, right in itertools.pairwise(sorted(breaks)):
        if max(edge(left, k, width2, rho), edge(right, k, width2, rho)) < negligible:
            continue
        half = (right - left) / 2
        total += half * sum(weight * edge(left + half * (1 + node), k, width2, rho) for node, weight in RULE)
    return total


def differences(function, arguments):
    """The derivatives of a function by the five arguments. Those by a width that is 0 or infinite are 0."""
    slopes = []
    for place, argument in enumerate(arguments):
        above = list(arguments)
        below = list(arguments)
        if place < 3 or 0 < argument < INF:
            above[place] += STEP
            below[place] -= STEP
        slopes.append((function(*above) - function(*below)) / (2 * STEP))
    return slopes


def gradient(h, k, rho, width1, width2):
    """The derivatives of `probability` by its arguments."""
    if width1 == 0 or width2 == 0:
        with mp.workdps(120):
            return mp.matrix(differences(probability, [h, k, rho, width1, width2]))
    lower1 = edge(h - width1, k, width2, rho)
    lower2 = edge(k - width2, h, width1, rho)
    by_rho = edge(h, k, 0, rho) - edge(h - width1, k, 0, rho)
    if mp.isfinite(width2):
        by_rho -= edge(h, k - width2, 0, rho) - edge(h - width1, k - width2, 0, rho)
    return mp.matrix([edge(h, k, width2, rho) - lower1, edge(k, h, width1, rho) - lower2, by_rho, lower1, lower2])


def truth(case):
    """The log probability, its five first derivatives, and the lower triangle of its second derivatives."""
    arguments = [mp.mpf(float(argument)) for argument in case]
    mass = probability(*arguments)
    score = gradient(*arguments) / mass
    second = differences(gradient, arguments)
    curvature = [second[a][b] / mass - score[a] * score[b] for a in range(5) for b in range(a + 1)]
    return [float(value) for value in [mp.log(mass), *score, *curvature]]


def cases():
    """Hard orthants, and then rows of every shape at random."""
    near_one = 1 - 1e-7
    for rho in (0, 0.5, -0.9, 0.999, near_one, -near_one):
        for h, k in [(0, 0), (-8, -8), (-40, -40), (-2.4, 2.399), (0, -3)]:
            yield h, k, rho, INF, INF
    random = np.random.default_rng(28)
    widths = [INF, INF, INF, 0, 1e-8, 0.01, 0.2, 0.6, 3]
    for _ in range(170):
        rho = random.choice([-1, 1]) * random.choice([0.05, 0.3, 0.6, 0.8, 0.95, 0.999, near_one])
        spread = random.choice([1, 3, 10, 60])
        h, k = spread * random.normal(size=2)
        if random.random() < 0.5:
            k = rho * h + 2 * np.sqrt(1 - rho**2) * random.normal()
        yield h, k, rho, *random.choice(widths, size=2)


if __name__ == "__main__":
    table = [[*case, *truth(case)] for case in cases()]
    header = "index (2), rho, width (2), logp, score (5), curvature (15). Made by make_bivariate.py."
    np.savetxt(Path(__file__).with_name("bivariate.csv"), table, fmt="%.17g", delimiter=",", header=header)
