"""Wald tests, and what every chi-square test returns."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from scipy.special import chdtrc, chdtri, fdtrc

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._names import spellings, squeezed
from hsd._types import Floats
from hsd.inference.covariance import lone_warning
from hsd.inference.estimate import Estimate

_WORST_SIZE = 0.075  # of a test at 5%, before a warning


@dataclass(frozen=True)
class ChiSquareTest:
    """A test's `statistic`, its degrees of freedom `df`, its `pvalue`, and the `distribution` that gave that."""

    name: str
    statistic: float
    df: int
    pvalue: float
    distribution: str

    def __repr__(self) -> str:
        return f"{self.name}: {self.distribution} = {self.statistic:.4f}, p = {self.pvalue:.4g}"


def chi_square_test(name: str, statistic: float, df: int) -> ChiSquareTest:
    return ChiSquareTest(name, float(statistic), df, float(chdtrc(df, statistic)), f"chi2({df})")


def wald(
    gaps: Floats, root: Floats, name: str = "Wald test", groups: int | None = None, *, precision: float = 1e-7
) -> ChiSquareTest:
    """Whether `gaps`, with covariance root @ root.T, are zero. The degrees of freedom are the true rank.

    `groups` is the number of clusters or replications behind the covariance, and `precision` that of its root.
    """
    scale = np.linalg.norm(root, axis=1)
    if not (scale > 0).all():
        raise InputError("A hypothesis involves only parameters that have no standard error.")
    left, singular, _ = np.linalg.svd(root / scale[:, None], full_matrices=False)
    left = left[:, singular > precision * singular[0]]
    along = gaps / scale @ left
    if not np.allclose(left @ along, gaps / scale, rtol=0, atol=1e-4 * (1 + np.abs(gaps / scale).max())):
        raise InputError("The hypotheses contradict each other, or outnumber what so few clusters can test.")
    test = chi_square_test(name, np.sum((along / singular[: len(along)]) ** 2), len(along))
    if groups is not None:
        _check_groups(test, groups)
    return test


def _check_groups(test: ChiSquareTest, groups: int) -> None:
    """With equal groups and normal scores, the statistic is Hotelling's T^2, a multiple of F(df, groups - df)."""
    df, spare = test.df, groups - test.df
    if spare < 1:
        raise InputError(f"The hypotheses outnumber what so few clusters or replications can test: {df} with {groups}.")
    size, pvalue = fdtrc(df, spare, np.array([chdtri(df, 0.05), test.statistic]) * spare / (df * (groups - 1)))
    if size > _WORST_SIZE:
        warn(
            MethodWarning,
            f"The covariance rests on {groups} clusters, people or replications, which is few for {test.distribution}: "
            f"a test at 5% rejects a true null about {size:.0%} of the time. F({df}, {spare}) gives p = {pvalue:.4g}.",
        )


def wald_of(estimate: Estimate, matrix: Floats, values: Floats, name: str = "Wald test") -> ChiSquareTest:
    """The test of matrix @ params = values."""
    involved = itertools.compress(estimate.names, np.count_nonzero(matrix, axis=0))
    for message in lone_warning([each for each in involved if each in estimate.unsupported]):
        message.give()
    for scalar in estimate.scalars:
        k = estimate.names.index(scalar.name)
        alone = (matrix[:, k] != 0) & (np.count_nonzero(matrix, axis=1) == 1)
        if any(
            value in scalar.link.edges or not scalar.link.admits(value) for value in values[alone] / matrix[alone, k]
        ):
            warn(
                MethodWarning,
                f"A Wald test is not valid at or beyond the edge of {scalar.name}'s range. Use hsd.lr_test.",
            )
    # Powers of the calendar year have coefficients that are collinear to 1e-7 and beyond, and yet of full rank.
    return wald(matrix @ estimate.values - values, matrix @ estimate.root, name, estimate.groups, precision=1e-12)


def restrictions(hypotheses: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    """A and c of A params = c, from text, a list of texts, a mapping of names to values, a matrix, or a pair (A, c)."""
    try:
        matrix, values = _read_restrictions(hypotheses, names)
        if not matrix.size or not np.isfinite(matrix).all() or not np.isfinite(values).all():
            raise ValueError("no restrictions, or some that are not finite")
    except (FormulaicError, LookupError, ValueError, RuntimeError, TypeError, ZeroDivisionError):
        raise InputError(
            f"Cannot read {hypotheses!r} as linear restrictions such as 'a = 0, b = 2 * c' on the parameters "
            f"{listing(names, 30)}."
        ) from None
    return matrix, values


def _read_restrictions(hypotheses: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    if isinstance(hypotheses, tuple) and len(hypotheses) == 2 and isinstance(hypotheses[0], pd.DataFrame):
        return _read_restrictions(hypotheses[0], names)[0], np.broadcast_to(np.ravel(hypotheses[1]), len(hypotheses[0]))
    if isinstance(hypotheses, pd.DataFrame):  # its columns name the parameters, unless they only count them
        by_name = hypotheses.columns.isin(names).all()
        if not by_name and not isinstance(hypotheses.columns, pd.RangeIndex):
            raise LookupError("unknown parameters")
        hypotheses = (hypotheses.reindex(columns=names, fill_value=0) if by_name else hypotheses).to_numpy(float)
    if isinstance(hypotheses, Mapping | pd.Series):
        hypotheses = [f"{name} = {np.format_float_positional(value)}" for name, value in hypotheses.items()]
    texts = [hypotheses] if isinstance(hypotheses, str) else list(hypotheses)
    keys = [f"_{k}_" for k in range(len(names))]
    specification = hypotheses
    if all(isinstance(text, str) for text in texts):
        # Names such as lag(y, 2) hold operators, so they are hidden before the text is parsed.
        text, exact = ", ".join(texts), dict(zip(names, keys, strict=True))
        if re.search(r"[^\s\d_.,=+*/()e-]", hidden := _replaced(text, exact)):  # some name is spelled another way
            others = {spelling: key for name, key in exact.items() for spelling in spellings(name)}
            hidden = _replaced(squeezed(text), others | {squeezed(name): key for name, key in exact.items()})
        hidden = re.sub(r"(?<![\w.])[\d.]+e[-+]?\d+", lambda m: np.format_float_positional(float(m[0])), hidden)
        chains = [re.split("==?", part) for part in hidden.split(",")]  # a = b = 0 is a = b and b = 0
        pairs = ("=".join(sides[k : k + 2]) for sides in chains for k in range(max(len(sides) - 1, 1)))
        specification = re.sub(r"(^|[=,])\s*-", r"\1 0 -", ",".join(pairs))
    parsed = LinearConstraints.from_spec(specification, variable_names=keys)
    return np.asarray(parsed.constraint_matrix, dtype=float), np.asarray(parsed.constraint_values, dtype=float)


def _replaced(text: str, keys: Mapping[str, str]) -> str:
    longest_first = "|".join(map(re.escape, sorted(keys, key=len, reverse=True)))
    return re.sub(rf"(?<![\w.])({longest_first})(?![\w.(\[:])", lambda match: keys[match[1]], text)
