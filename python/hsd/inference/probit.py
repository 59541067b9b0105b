"""The plain probit: first stages, starting values, and the check for perfect prediction."""

import bisect
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.binary import require_variation
from hsd.optimise.climb import Climber, Objective
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Block, Coordinates, Layout
from hsd.optimise.progress import Progress

_CERTAIN = 5.0  # an index beyond this predicts its outcome with probability 1 - 3e-7


class Separation(InputError):
    """Some `columns` together predict the outcome perfectly."""

    columns: Sequence[str] = ()


@dataclass(frozen=True)
class ProbitFit:
    working: Floats  # the coefficients of Q
    index: Floats
    residual: Floats  # E[error | outcome], which is the derivative of a row's log-likelihood by its index
    information: Floats  # for `working`, weighted


class _Probit(Likelihood):
    def __init__(self, layout: Layout, q: Floats, outcome: Floats, weights: Floats, threads: int) -> None:
        self.layout, self.weights = layout, weights
        self._q, self._sign, self._threads = q, 2 * outcome - 1, threads

    def evaluate(self, working: Floats) -> Evaluation:
        q, threads = self._q, self._threads
        index = native.combine(q, working, threads)
        value, residual, curvature = native.probit_rows(index, self._sign, self.weights, threads)
        gradient = native.cross(q, residual[None], self.weights, threads)[:, 0]
        hessian = native.cross(q, q, curvature, threads)
        self.last = ProbitFit(working, index, residual, -hessian)
        return Evaluation(value, gradient, hessian)

    def scores(self, working: Floats) -> Floats:
        self.evaluate(working)
        return (self._q * self.last.residual).T


def fit_probit(
    block: Block,
    q: Floats,
    outcome: Floats,
    weights: Floats,
    name: str,
    threads: int,
    fixed: Mapping[str, float] | None = None,
    start: Floats | None = None,
) -> ProbitFit:
    """The probit of the 0/1 `outcome`, called `name`, on X = Q R. Perfect prediction is an error."""
    require_variation(outcome, name)
    likelihood = _Probit(Layout([block]), q, outcome, weights, threads)
    coordinates = Coordinates(likelihood.layout, {k: v for k, v in (fixed or {}).items() if k in block.names})
    x = coordinates.of(np.zeros(len(q)) if start is None else start)
    climber = Climber(Objective(likelihood, coordinates), x, 200, Progress())
    climber.climb(1e-10)
    if not np.array_equal(likelihood.last.working, working := coordinates.working(climber.point.x)):
        likelihood.evaluate(working)
    fit, basis = likelihood.last, coordinates.basis
    if basis.size and np.linalg.eigvalsh(basis.T @ fit.information @ basis)[0] < 1e-6 * weights.sum():
        names = [known for known, free in zip(block.names, coordinates.is_free, strict=True) if free]
        _require_overlap(names, basis.T @ block.r[:, coordinates.is_free], basis.T @ q, fit.index, outcome, name)
    return fit


def _require_overlap(names: Sequence[str], r: Floats, q: Floats, index: Floats, outcome: Floats, name: str) -> None:
    """Refuse if some combination of columns is zero in every row that is not predicted with certainty."""
    sign = 2 * outcome - 1
    certain = sign * index > _CERTAIN
    spread, axes = np.linalg.eigh(native.cross(q, q, (~certain).astype(np.float64), 1))
    flat = spread < 1e-12 * len(index)
    if not flat.any():
        return
    flat |= (sign * index > 0).all()  # the index itself separates every row
    rows = np.flatnonzero(np.abs(axes[:, flat].T @ q).max(axis=0) > 1e-6)
    hardest = rows[np.argsort((sign * index)[rows])[:2000]]
    counts = np.array([not re.search(r"(Intercept|cut\[\d+\])$", known) for known in names])
    size = _sparse_separator(q[:, hardest].T @ r, sign[hardest], axes[:, ~flat].T @ r, counts)
    if size is None:
        size = np.abs(solve_triangular(r, axes[:, flat])).max(axis=1) * np.linalg.norm(r, axis=0)
    involved = size > 1e-5 * size.max()
    columns = list(itertools.compress(names, involved & counts if (involved & counts).any() else involved))
    verb = "predicts" if len(columns) == 1 else "together predict"
    error = Separation(
        f"{listing(columns, 20)} {verb} {name} perfectly in {counted(len(rows), 'row')}, so the likelihood has no "
        "maximum. Remove or merge those terms, or drop those rows."
    )
    error.columns = columns
    raise error


def _sparse_separator(x: Floats, sign: Floats, others: Floats, counts: Bools) -> Floats | None:
    """The sizes of standardised coefficients that separate the rows of x and give zero in the rows of `others`.

    They use as few of the columns that count as a quick search finds.
    """
    from scipy.optimize import linprog

    spread, size = x.std(axis=0), np.abs(np.vstack([x, others])).max(axis=0)
    scale = np.where(spread > 1e-9 * size, spread, size)
    signed, others = sign[:, None] * x / scale, others / scale

    def least_in_sum(used: Bools) -> Floats | None:
        above, level = (np.hstack([part[:, used], -part[:, used]]) for part in (signed, others))
        found = linprog(np.tile(counts[used] * 1.0, 2), -above, -np.ones(len(x)), level, np.zeros(len(level)))
        if not found.success:
            return None
        sizes = np.zeros(len(used))
        sizes[used] = np.abs(np.subtract(*found.x.reshape(2, -1)))
        return sizes * counts

    if (best := least_in_sum(np.ones_like(counts))) is None or not best.any():
        return None
    # That solution leans a little on every column to widen its margin. The largest few may do without the others.
    rank = np.argsort(np.argsort(-best))
    count = bisect.bisect(range(1, len(rank)), False, key=lambda k: least_in_sum((rank < k) | ~counts) is not None)
    return best * (rank <= count)
