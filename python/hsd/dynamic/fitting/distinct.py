"""People with identical rows are computed once."""

from dataclasses import dataclass, replace

import numpy as np

from hsd._types import Floats, Ints
from hsd.dynamic.errors.structure import GeneralStructure
from hsd.dynamic.fill.variance import AddedVariance
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences

_GLANCE = 20_000  # of a larger sample, so many people show whether looking for repeats will pay
_WORTHWHILE = 0.97  # the share of people who are distinct, above which the copy is not worth its memory


@dataclass(frozen=True)
class Distinct:
    rows: Sequences
    q: Regressors
    weights: Floats
    #: Where these rows stand in the sample's, and which of these people each person of the sample is. None if all stay.
    source: Ints | None = None
    twin: Ints | None = None
    #: For Genz's method, a number for each that does not depend on ids, on order or on the units of regressors.
    keys: np.ndarray | None = None
    #: What predicted regressors add to the variance in these rows.
    added_variance: AddedVariance | None = None


def singly(sample: Sample) -> Distinct:
    """Pooled rows, each as a person of its own."""
    rows, units = sample.rows, sample.units
    return Distinct(replace(rows, starts=np.arange(len(rows) + 1)), sample.q, units.weighting.values(units.table))


def find_distinct(sample: Sample) -> Distinct:
    if sample.units.shares is not None:
        return singly(sample)
    rows, q, added_variance = sample.rows, sample.q, sample.added_variance
    everybody = Distinct(rows, q, sample.weights, added_variance=added_variance)
    keyed = isinstance(sample.equations.errors.structure, GeneralStructure)
    if keyed:
        marks = _marks(rows, _ranks(sample))
    else:
        digest = q.index(np.cos(np.arange(1.0, len(q) + 1)), 1).view(np.uint64)
        if rows.count > _GLANCE:
            few, source = rows.leading(np.arange(_GLANCE))
            if len(np.unique(_marks(few, digest[source]))) > _WORTHWHILE * _GLANCE:
                return everybody
        marks = _marks(rows, digest)
    keys, first, twin = np.unique(marks, return_index=True, return_inverse=True)
    if not keyed and len(first) > _WORTHWHILE * rows.count:
        return everybody
    copies, source = rows.leading(first[twin])
    same = np.array_equal(copies.starts, rows.starts) and np.array_equal(copies.tags, rows.tags) and q.repeats(source)
    if not same or (added_variance is not None and not added_variance.repeats(source)):  # two marks collided
        return everybody
    chosen, source = rows.leading(first)
    weights = np.bincount(twin, sample.weights).astype(np.float64)
    if added_variance is not None:
        added_variance = added_variance.take(source)
    return Distinct(chosen, q.take(source), weights, source, twin, keys, added_variance)


def _mix(bits: np.ndarray) -> np.ndarray:
    """A bijection in which every bit moves every other (the finaliser of SplitMix64)."""
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)


def _ranks(sample: Sample) -> np.ndarray:
    equations, table, is_initial = sample.equations, sample.table, sample.rows.is_initial
    digest = np.zeros(len(table), dtype=np.uint64)
    for design, rows in ((equations.main, ~is_initial), (equations.initial, is_initial)):
        for column in design.columns(table.take(rows)) if design else ():
            digest[rows] = _mix(digest[rows] + np.unique(column, return_inverse=True)[1].astype(np.uint64) + 1)
    return digest


def _marks(rows: Sequences, digest: np.ndarray) -> np.ndarray:
    return rows.totals(_mix(digest + _mix(rows.tags.astype(np.uint64))))
