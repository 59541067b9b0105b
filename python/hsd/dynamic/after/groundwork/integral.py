"""Probabilities of outcome sequences among their alternatives, with analytic derivatives by every parameter."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hsd._kernel import thread_count
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.errors.integrators import Integrator, Job, Simulated, make_integrator
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import GeneralStructure, Terms
from hsd.dynamic.sequences import Excerpt, Sequences

#: A margin that no error overcomes.
CERTAIN = 1e6

#: What Genz's method aims at in one person's probability. The exact methods are good to 1e-6 or better.
_GENZ_ERROR = 3e-4
#: The largest error that it accepts, as a multiple of that aim.
_LIMIT_OVER_AIM = 2.5
#: Added to a sequence's rough probability, so that one that seems impossible still has a positive weight.
_LEAST_IMPORTANCE = 1e-12
#: About so many rows are integrated at once.
_ROWS_IN_BATCH = 1 << 17


class Differentiated(NamedTuple):
    """Some values, and their derivatives by all of a model's parameters."""

    values: Floats
    #: It has the shape of the values and a last axis by parameter, which is empty if no derivatives were asked for.
    jacobian: Floats

    @staticmethod
    def without_slopes(values: Floats) -> "Differentiated":
        """The `values` with a Jacobian that has no columns, for a caller who did not ask for derivatives."""
        return Differentiated(values, np.zeros((*values.shape, 0)))

    @staticmethod
    def joined(parts: Sequence["Differentiated"]) -> "Differentiated":
        """The values and Jacobians of several `parts`, concatenated along their first axis."""
        values = np.concatenate([part.values for part in parts])
        jacobian = np.concatenate([part.jacobian for part in parts])
        return Differentiated(values, jacobian)

    def of_rows(self, rows: Ints | Bools) -> "Differentiated":
        """The values and derivatives for only some `rows`, given as positions or marks on the first axis."""
        return Differentiated(self.values[rows], self.jacobian[rows])

    def of_levels(self, levels: Sequence[int]) -> "Differentiated":
        """The values and derivatives for only some `levels` of the outcome, given as positions on the second axis."""
        wanted = list(levels)
        return Differentiated(self.values[:, wanted], self.jacobian[:, wanted])


def batches(sizes: Ints) -> Iterator[Ints]:
    """Split items into batches of consecutive ones, to bound memory, and yield the positions of each batch's items.

    `sizes` says how many rows each item needs. A batch has about `_ROWS_IN_BATCH` rows.
    """
    if not len(sizes):
        return
    batch_of_item = np.cumsum(sizes) // _ROWS_IN_BATCH
    later_starts = np.flatnonzero(np.diff(batch_of_item)) + 1
    yield from np.split(np.arange(len(sizes)), later_starts)


def in_batches(population: Population, target_count: int) -> Iterator[Population]:
    """Yield the `population` with the rows of a few people kept at a time, which bounds the memory of derivatives.

    `target_count` says how many quantities are predicted for each row.
    """
    if not population.kept.any():
        return
    person = population.person
    kept_counts = np.bincount(person[population.kept])
    explained_people = np.flatnonzero(kept_counts)
    for batch in batches(target_count * kept_counts[explained_people]):
        people = explained_people[batch]
        yield population.keeping((people[0] <= person) & (person <= people[-1]))


def prepared_integrator(
    errors: Errors, rows: Sequences, values: Floats, index: Floats, weights: Floats, scale: float
) -> Integrator:
    """An integrator for the probability of each person's outcomes in `rows`, set up for full accuracy.

    It is tuned at `values`, the parameters of the `errors`, and at each row's `index` (x'b). `weights` has an entry for
    each person. If the integrator simulates, it takes enough points to aim at a standard error of
    `_GENZ_ERROR` * `scale` in the weighted sum of the log probabilities. An exact method ignores `scale`.
    """
    job = Job(rows, weights, thread_count(None), count=1.0)
    integrator = make_integrator(errors, job)
    if isinstance(integrator, Simulated):
        integrator.limit = _LIMIT_OVER_AIM * _GENZ_ERROR * scale
    integrator.prepare(values, index, final=True)
    return integrator


def terms_of(integrator: Integrator, values: Floats, index: Floats) -> Terms:
    """Each person's log probability and its derivatives, at each row's `index` and the errors' parameters `values`.

    The caller must know that those parameters are admissible, as estimates are.
    """
    terms = integrator.terms(values, index)
    assert terms is not None
    return terms


class _Groups:
    """Consecutive groups of sequences, in each of which the sequences are alternatives to one another."""

    def __init__(self, sizes: Ints) -> None:
        """Divide outcome sequences into consecutive groups of alternatives, with `sizes` sequences in each."""
        self._sizes = sizes
        self._starts = np.cumsum(sizes) - sizes

    def spread(self, by_group: Floats) -> Floats:
        """Each group's entry of `by_group`, repeated along the first axis for each outcome sequence in that group."""
        return np.repeat(by_group, self._sizes, axis=0)

    def totals(self, values: Floats) -> Floats:
        """For each outcome sequence, the sum over its whole group of `values`, whose first axis is by sequence."""
        return self.spread(np.add.reduceat(values, self._starts))

    def shares(self, logp: Floats) -> Floats:
        """Each outcome sequence's share of the probability of its group, from the sequences' log probabilities."""
        # Odds against the likeliest sequence cannot all underflow.
        largest = self.spread(np.maximum.reduceat(logp, self._starts))
        odds = np.exp(logp - largest)
        return odds / self.totals(odds)


class SequenceProbabilities:
    """Integrates sequences that are made of the kept rows of a `population`, at the parameter values `params`.

    Derivatives are computed only if `slopes` is true.
    """

    def __init__(self, population: Population, params: Floats, slopes: bool) -> None:
        """Prepare to integrate outcome sequences made of the rows that the model explains in `population`.

        `params` are all the model's parameters. Derivatives by them are computed only if `slopes` is true.
        """
        equations = population.equations
        self._errors = equations.errors
        self._values = equations.error_values(params)
        self._index = population.index(params)
        #: The derivatives of the index, with shape (kept rows, parameters that move it).
        self._slopes = np.ascontiguousarray(population.index_slopes(params).T) if slopes else None
        #: For each of a row's indices, of which a logit has several, where those parameters stand among all.
        self._places = equations.index_places
        self._equations = equations
        self._added_variance = population.added_variance
        self._main_coefficients = equations.coefficients(params).main
        self._variance = population.variance(params)

    def shares(self, rows: Sequences, source: Ints, sizes: Ints, weights: Floats) -> Differentiated:
        """Each outcome sequence's probability divided by the total of its group, with derivatives if wanted.

        For example, in the group of (1, 0) and (1, 1), the second's share is P(y2 = 1 | y1 = 1). `rows` holds the
        sequences, each laid out as a person. Groups are consecutive, with `sizes` sequences each. A simulated integral
        spends more points on groups with larger `weights`.

        Row i takes its x'b from row `source[i]` of those that the model explains in the population. A population from
        `Population.unfolded` repeats each row for every history that it may have, and `rows` must then be its own rows.
        """
        rows = rows.with_variance(self._variance)
        index = self._index.take(source, axis=-1)
        groups = _Groups(sizes)
        terms = self._group_terms(rows, index, groups, weights)
        shares = groups.shares(terms.logp)
        if self._slopes is None:
            return Differentiated.without_slopes(shares)

        # With s_j = p_j / sum p and the scores g_j = d log p_j, the derivative is d s_j = s_j g_j - s_j sum_k s_k g_k.
        # A sequence that cannot occur, as at a loading of 1, has no score.
        share_column = shares[:, None]
        scores = np.where(share_column > 0, self._scores(terms, rows, source), 0)
        weighted_scores = share_column * scores
        jacobian = weighted_scores - share_column * groups.totals(weighted_scores)
        return Differentiated(shares, jacobian)

    def probabilities(self, rows: Sequences) -> Floats:
        """The probability of each person's sequence of outcomes, for errors that have an exact method of integration.

        `rows` must be the `sequences` of the population that this object was made for.
        """
        weights = np.ones(rows.count)
        integrator = prepared_integrator(self._errors, rows, self._values, self._index, weights, scale=1.0)
        with integrator.differencing():
            terms = terms_of(integrator, self._values, self._index)
        return np.exp(terms.logp)

    def distances_to_cut(self, rows: Sequences, source: Ints) -> Differentiated:
        """Each row's x'b minus the cut point below its outcome's level, with derivatives if they were asked for.

        For a binary outcome of 1, the cut point is 0. If error variances are free, the distance is divided by the row's
        scale. The lowest level has no cut point below it, and gets the huge distance `CERTAIN`.

        Each of the `rows` must be laid out as a person with one row. Row i takes its x'b from row `source[i]` of those
        that the model explains in the population.
        """
        standard = self._errors.on_structure_scale(self._values, self._index[source], rows)
        distances = np.where(standard.rows.is_above, standard.index, np.inf).clip(-CERTAIN, CERTAIN)
        if self._slopes is None:
            return Differentiated.without_slopes(distances)

        # The chain rule for log probabilities serves any function of the standardised index. This function is that
        # index itself, so its derivative is 1 by the index and 0 by all else.
        identity = Terms(
            logp=distances,
            d_index=np.ones(len(rows)),
            d_values=np.zeros((len(rows), len(standard.values))),
            d_bounds=np.zeros(len(rows)),
        )
        half_lines = replace(standard.rows, width=None)
        terms = self._errors.on_model_scale(identity, self._values, standard.values, distances, half_lines)
        return Differentiated(distances, self._scores(terms, rows, source))

    def rough_scores(self, rows: Sequences) -> Floats:
        """The derivatives of each person's log probability, good to a percent, with shape (people, parameters).

        `rows` must be the `sequences` of the population that this object was made for.
        """
        terms = self._rough_terms(rows.with_variance(self._variance), self._index)
        return self._scores(terms, rows, source=np.arange(len(rows)))

    def _group_terms(self, rows: Sequences, index: Floats, groups: _Groups, weights: Floats) -> Terms:
        """The log probability of each outcome sequence in `rows`, with its derivatives, at each row's `index` (x'b).

        The caller will divide each probability by the total of its group in `groups`, and the accuracy is chosen for
        that. `weights` has an entry for each group. A simulated integral spends more points where it is larger.
        """
        is_simulated = isinstance(self._errors.structure, GeneralStructure)
        if is_simulated:
            # The points of Genz's method go to the likely sequences.
            rough_shares = groups.shares(self._rough_terms(rows, index).logp)
            importance = groups.spread(weights) * (rough_shares + _LEAST_IMPORTANCE)
        else:
            importance = np.ones(rows.count)

        scale = float(np.linalg.norm(weights))
        integrator = prepared_integrator(self._errors, rows, self._values, index, importance, scale)
        # An exact method is accurate enough at the looser tolerance that it keeps for differences.
        accuracy = contextlib.nullcontext() if is_simulated else integrator.differencing()
        with accuracy:
            return terms_of(integrator, self._values, index)

    def _rough_terms(self, rows: Sequences, index: Floats) -> Terms:
        """The log probability of each outcome sequence in `rows`, with its derivatives, at each row's `index`.

        They have only the low accuracy with which the optimiser begins.
        """
        job = Job(rows, np.ones(rows.count), thread_count(None))
        integrator = make_integrator(self._errors, job)
        integrator.prepare(self._values, index, final=False)
        return terms_of(integrator, self._values, index)

    def _scores(self, terms: Terms, rows: Sequences, source: Ints) -> Floats:
        """The derivatives of outcome sequences' log probabilities by all parameters: shape (sequences, parameters).

        The chain rule starts from `terms`, which has the derivatives by the x'b of each of the `rows` and by the
        errors' parameters. Row i has the x'b of row `source[i]` of those that the model explains (the kept rows).
        """
        shape = (rows.count, self._index.shape[-1])
        by_coefficients = np.empty((rows.count, self._places.size))
        for places, d_index in zip(self._places, self._equations.by_index(terms.d_index), strict=True):
            by_kept_row = csr_array((d_index, source, rows.starts), shape)
            by_coefficients[:, places] = by_kept_row @ self._slopes
        if self._added_variance is not None and terms.d_variance is not None:
            through_variance = self._added_variance.scores(self._main_coefficients, terms.d_variance, rows.starts)
            by_coefficients[:, : len(self._main_coefficients)] += through_variance
        return self._errors.by_all_parameters(by_coefficients, terms.d_values)


class _Histories:
    """For each of some people's `rows`, the earlier rows of that person whose `outcome` is not NaN."""

    def __init__(self, rows: Sequences, outcome: Floats) -> None:
        """Find the history of each of the `rows`: the same person's earlier rows whose `outcome` is not NaN."""
        is_seen = ~np.isnan(outcome)
        seen_rows_before = np.cumsum(is_seen) - is_seen
        self._rows = rows
        #: The positions of the seen rows, and a spare entry, since `continued` reads one beyond a history's end.
        self._seen_rows = np.append(np.flatnonzero(is_seen), 0)
        #: For each row, where its person's history begins among the seen rows.
        self._first_seen = rows.spread(seen_rows_before[rows.starts[:-1]])
        #: For each row, the length of its history with the row itself.
        self.lengths = seen_rows_before - self._first_seen + 1

    def continued(self, targets: Ints, level_count: int) -> Excerpt:
        """An outcome sequence for each of the rows at positions `targets`, and each of the outcome's levels in turn.

        A sequence has the person's earlier rows with their seen outcomes, and then the target row at that level. The
        result also says which original row each of its rows copies.
        """
        target_of_sequence = np.repeat(targets, level_count)
        lengths = self.lengths[target_of_sequence]
        starts = np.append(0, np.cumsum(lengths))
        last_rows = starts[1:] - 1

        # Adding a sequence's shift turns a position among the new rows into one among the seen rows.
        shift = self._first_seen[target_of_sequence] - starts[:-1]
        source = self._seen_rows[np.repeat(shift, lengths) + np.arange(starts[-1])]
        source[last_rows] = target_of_sequence
        sequences = self._rows.take(source, starts)

        level = np.arange(len(target_of_sequence)) % level_count
        if sequences.value is None:  # a binary outcome
            sequences.is_above[last_rows] = level
        else:
            sequences.value[last_rows] = level
        return Excerpt(sequences, source)


def given_history(population: Population, params: Floats, slopes: bool, levels: Sequence[int]) -> Differentiated:
    """The probability of some `levels` of the outcome in each row that the model explains, given earlier outcomes.

    It is conditional on the person's earlier explained (kept) rows, as in equation 5 of Heckman's 1981 paper. `levels`
    are positions from 0. The values have shape (kept rows, levels), and come with derivatives by `params` if `slopes`
    is true.
    """
    require_short_histories(population)
    all_rows = np.arange(len(population.sequences))
    return given_history_in(all_rows, population, params, slopes, levels)


def require_short_histories(population: Population) -> None:
    """Refuse a person with too many periods for forecasts, whose work grows with the square of her rows."""
    population.sequences.require_few_periods("probabilities given earlier outcomes", "predict(kind='marginal')")


def given_history_in(
    rows: Ints, population: Population, params: Floats, slopes: bool, levels: Sequence[int]
) -> Differentiated:
    """What `given_history` gives, in only some `rows`: one or more positions among the `population`'s kept rows.

    The caller must see to `require_short_histories`.
    """
    histories = _Histories(population.sequences, population.paths.outcome[population.kept])
    integral = SequenceProbabilities(population, params, slopes)
    level_count = len(population.paths.kind.levels)

    parts = []
    for batch in batches(level_count * histories.lengths[rows]):
        targets = rows[batch]
        sequences, source = histories.continued(targets, level_count)
        sizes = np.full(len(targets), level_count)
        shares, jacobian = integral.shares(sequences, source, sizes, weights=np.ones(len(targets)))
        shape = (len(targets), level_count)
        by_level = Differentiated(shares.reshape(shape), jacobian.reshape(*shape, jacobian.shape[-1]))
        parts.append(by_level.of_levels(levels))
    return Differentiated.joined(parts)
