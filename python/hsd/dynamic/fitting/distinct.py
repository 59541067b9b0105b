"""People with identical rows have the same likelihood, so each kind of person is computed once, with all their weight.

Each person's rows are hashed to one number. People with the same hash are then compared in full, so a collision of
hashes costs time and never changes a result.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from hsd._types import Floats, Ints
from hsd.dynamic.errors.structure import GeneralStructure
from hsd.dynamic.fill.variance import AddedVariance
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences

#: In a larger sample, the first so many people show whether looking for repeats will pay.
_GLANCE = 20_000
#: The share of people who are distinct, above which a merged copy of the sample is not worth its memory.
_MOST_DISTINCT = 0.97


@dataclass(frozen=True)
class Distinct:
    """The people over whom a likelihood sums: those of a sample, with any whose rows are identical merged into one."""

    rows: Sequences
    #: The orthogonalised regressors of those rows.
    q: Regressors
    #: For each person here, the total weight of the sample's people whom she stands for.
    weights: Floats
    #: Where each of these rows stands among the sample's. None if the rows are the sample's own.
    source: Ints | None = None
    #: For each person of the sample, the person here who stands for her. None if the rows are the sample's own.
    stand_in: Ints | None = None
    #: For Genz's method, a number for each person that does not depend on ids, on order or on the units of regressors.
    keys: np.ndarray | None = None
    #: What predicted regressors add to the variance in these rows.
    added_variance: AddedVariance | None = None

    @functools.cached_property
    def row_weights(self) -> Floats:
        """The weight of each row, which is its person's."""
        return self.rows.spread(self.weights)

    def pick_rows(self, values: np.ndarray) -> np.ndarray:
        """From `values` for each row of the sample, those of the rows that remain once identical people are merged."""
        return values if self.source is None else values[self.source]


def everybody(sample: Sample) -> Distinct:
    """The likelihood's input (rows, regressors and weights) for every person of the sample.

    Unlike `find_distinct`, it does not merge people whose rows are identical.
    """
    return Distinct(sample.sequences, sample.q, sample.weights, added_variance=sample.added_variance)


def rows_as_people(sample: Sample) -> Distinct:
    """The likelihood's input (rows, regressors and weights), with each row of the sample as a person of its own.

    Each has that row's weight. This is valid only if the errors are independent over time.
    """
    starts = np.arange(len(sample.sequences) + 1)
    rows = replace(sample.sequences, starts=starts)
    units = sample.units
    row_weights = units.weighting.values(units.table)
    return Distinct(rows, sample.q, row_weights)


def find_distinct(sample: Sample) -> Distinct:
    """The sample's people, with those whose rows are identical merged into one who has their total weight.

    Nobody is merged if that would save little, unless the errors are integrated by simulation (Genz's method), which
    needs each person's hash to choose her random points. Where sampling weights change from row to row, each row is a
    person.
    """
    if sample.units.shares is not None:
        return rows_as_people(sample)
    rows = sample.sequences
    needs_keys = isinstance(sample.equations.errors.structure, GeneralStructure)
    if needs_keys:
        row_hashes = _hash_ranks_of_regressors(sample)
    else:
        row_hashes = _hash_regressors(sample.q)
        if rows.count > _GLANCE and _first_people_are_distinct(rows, row_hashes):
            return everybody(sample)

    person_hashes = _hash_people(rows, row_hashes)
    keys, first_with_key, stand_in = np.unique(person_hashes, return_index=True, return_inverse=True)
    if not needs_keys and len(keys) > _MOST_DISTINCT * rows.count:
        return everybody(sample)
    if not _are_identical(sample, first_with_key[stand_in]):  # two different people have the same hash
        return everybody(sample)

    distinct_rows, source = rows.of_people(first_with_key)
    added_variance = sample.added_variance
    return Distinct(
        rows=distinct_rows,
        q=sample.q.take(source),
        weights=np.bincount(stand_in, sample.weights).astype(np.float64),
        source=source,
        stand_in=stand_in,
        keys=keys,
        added_variance=None if added_variance is None else added_variance.take(source),
    )


def _first_people_are_distinct(rows: Sequences, row_hashes: np.ndarray) -> bool:
    """Whether nearly all of the first `_GLANCE` people differ from each other, so that merging would save little.

    It is a quick test before searching a large sample for people with identical data. `rows` has everybody's rows, and
    `row_hashes` a hash of each row's regressors.
    """
    first_rows, source = rows.of_people(np.arange(_GLANCE))
    hashes = _hash_people(first_rows, row_hashes[source])
    return len(np.unique(hashes)) > _MOST_DISTINCT * _GLANCE


def _are_identical(sample: Sample, partners: Ints) -> bool:
    """Whether each person i has the same times, outcomes and regressors as the person at position `partners[i]`."""
    rows = sample.sequences
    partner_rows, source = rows.of_people(partners)
    if not np.array_equal(partner_rows.starts, rows.starts):
        return False
    if not np.array_equal(partner_rows.tags, rows.tags):
        return False
    if not sample.q.repeats(source):
        return False
    return sample.added_variance is None or sample.added_variance.repeats(source)


def _hash_regressors(q: Regressors) -> np.ndarray:
    """A quick 64-bit hash of each row of the regressors `q`: the bits of x'b, where b = (cos 1, cos 2, ...)."""
    coefficients = np.cos(np.arange(1.0, len(q) + 1))
    n_threads = 1
    return q.index(coefficients, n_threads).view(np.uint64)


def _hash_ranks_of_regressors(sample: Sample) -> np.ndarray:
    """A 64-bit hash of each row's regressors. It reads only their ranks, and so does not depend on their units."""
    equations = sample.equations
    table = sample.table
    is_initial = sample.sequences.is_initial
    hashes = np.zeros(len(table), dtype=np.uint64)
    for design, rows in ((equations.main, ~is_initial), (equations.initial, is_initial)):
        if design is None:
            continue
        for column in design.columns(table.take(rows)):
            _, ranks = np.unique(column, return_inverse=True)
            ranks_from_one = ranks.astype(np.uint64) + 1
            hashes[rows] = _scramble(hashes[rows] + ranks_from_one)
    return hashes


def _hash_people(rows: Sequences, row_hashes: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each person, from her rows' times, outcomes and `row_hashes`, which hash the regressors."""
    tag_hashes = _scramble(rows.tags.astype(np.uint64))
    return rows.totals(_scramble(row_hashes + tag_hashes))


def _scramble(bits: np.ndarray) -> np.ndarray:
    """A bijection of 64-bit integers in which every bit moves every other: the finaliser of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)
