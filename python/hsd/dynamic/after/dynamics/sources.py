"""Entry and exit rates, and the sources of persistence, in one group of rows.

Persistence is the *gap* in an average between the rows that follow a one and those that follow a zero. Let m1 and m0 be
a row's marginal probability with last period's outcome set to 1 and to 0, s the share of rows that follow a one, and

    g = (1 - s) m1 + s m0.

The gap in the marginal probability at the observed history is then mean(m1 - m0) + gap(g). Of gap(g), what remains when
earlier history and the controls are spread alike over both groups is due to the regressors, and what earlier history
adds to that is state dependence too. The rest of the gap in the model's forecasts (equation 5) is due to the errors.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.after.dynamics.pairs import Move, Pairs
from hsd.dynamic.after.effects.main_rows import RowFunction
from hsd.dynamic.after.groundwork.integral import Differentiated
from hsd.dynamic.sequences import Sequences
from hsd.inference.delta import Propagated, propagate, tangent
from hsd.inference.estimate import Estimate
from hsd.inference.groups import describe_values

#: So many nodes of a quadrature give three decimals of a gap, even where shifts vary twice as much as the error.
_MOST_NODES = 10
#: A Lanczos vector that is shorter than this is rounding: the nodes so far are all the distinct values that there are.
_EXHAUSTED = 1e-9
#: Exit is 1 less a mean over all rows, which rounding moves by about 1e-14. A ratio to a rate below this is unknown.
_LEAST_RATE = 1e-12


class Quantity(NamedTuple):
    """The estimate of a rate, or of a source of persistence, and its standard error."""

    estimate: float
    std_error: float


class Chain(NamedTuple):
    """The rates of a Markov chain with two states, and what those imply."""

    entry: float
    exit: float
    spell_length: float
    long_run_share: float


class _Indices(NamedTuple):
    """The rows' index after one value of last period's outcome, and parts of it, as functions of the parameters."""

    whole: RowFunction
    #: The index if all outcomes before the last had been zeros.
    without_earlier: RowFunction
    #: The part of that which stands in for the person effect.
    controls: RowFunction


class _GapSources(NamedTuple):
    """How much of gap(g) remains when the controls are spread alike over both groups."""

    #: With earlier history spread alike too, and with each row's own earlier history.
    regressors: float
    regressors_and_history: float


class _Quadrature(NamedTuple):
    """The nodes and weights of a sum that stands for a mean over some distribution."""

    nodes: Floats
    weights: Floats


#: The names of the quantities, in the order in which they are reported. The model gives the first two sets at any
#: values of the regressors, and the others need the rows as they were observed.
STATE_DEPENDENCE = "state_dependence"
OTHER_SOURCES = ("observed_differences", "unobserved_heterogeneity", "fitted_persistence")
OBSERVED_PERSISTENCE = "observed_persistence"
OBSERVED_RATES = ("observed_entry", "observed_exit")


def follow_both_outcomes(pairs: Pairs) -> bool:
    """Whether some of these pairs of consecutive periods start with an outcome of one, and some with a zero."""
    after_one_count = int(np.sum(pairs.previous == 1))
    return 0 < after_one_count < len(pairs.previous)


def rates_and_sources(
    estimate: Estimate, pairs: Pairs, held: Mapping[str, Any], rows: Sequences, forecast: Differentiated | None
) -> dict[str, Quantity]:
    """The entry and exit rates and the sources of persistence, by name, over some `pairs` of consecutive periods.

    Persistence is Pr(1 | 1 before) - Pr(1 | 0 before). Its sources are state dependence, the regressors and unobserved
    heterogeneity. `held` maps regressors to the values that all rows are given. `rows` are the pairs' later rows, as
    the arrays from which the errors' distribution is computed. Any `forecast` has each pair's probability of a one,
    given the person's earlier outcomes.

    Entry, exit, spell length and long-run share are always given. State dependence needs every pair's earlier outcome
    to be seen, with some zeros and some ones. The other sources, and the observed rates, also need the `forecast`.
    """
    model = _Model(pairs, held, rows, estimate.values)
    if not pairs.are_adjacent or not follow_both_outcomes(pairs):
        return _by_name(Chain._fields, propagate(estimate, model.chain))

    gap = _Gap(pairs)
    if forecast is None:

        def chain_and_state_dependence(params: Floats) -> list[float]:
            """Entry, exit, spell length, long-run share and state dependence, at the model's `params`."""
            chain = model.chain(params)
            return [*chain, _state_dependence(chain, model.gap_sources(params, gap))]

        return _by_name([*Chain._fields, STATE_DEPENDENCE], propagate(estimate, chain_and_state_dependence))

    # Fitted persistence is the mean forecast after a one less that after a zero. Forecasts are costly, so it is
    # linearised in the parameters. Their only column is the probability of a one.
    fitted_gap = gap.weights @ forecast.values[:, 0]
    change_of_fitted_gap = tangent(estimate, gap.weights @ forecast.jacobian[:, 0])

    def chain_and_sources(params: Floats) -> list[float]:
        """Entry, exit, spell length and long-run share at the model's `params`, and then the parts of persistence.

        Those are due to state dependence, to the regressors and to unobserved heterogeneity. Their sum comes last.
        """
        chain = model.chain(params)
        sources = model.gap_sources(params, gap)
        state_dependence = _state_dependence(chain, sources)
        fitted = float(fitted_gap + change_of_fitted_gap(params))
        heterogeneity = fitted - state_dependence - sources.regressors
        return [*chain, state_dependence, sources.regressors, heterogeneity, fitted]

    names = [*Chain._fields, STATE_DEPENDENCE, *OTHER_SOURCES]
    return _by_name(names, propagate(estimate, chain_and_sources)) | _observed(pairs)


def _state_dependence(chain: Chain, sources: _GapSources) -> float:
    """The part of persistence, Pr(1 | 1 before) - Pr(1 | 0 before), that past outcomes cause.

    Last period's outcome causes 1 - exit - entry, by the rates in `chain`. The outcomes before it cause the difference
    between the two `sources`: the persistence due to regressors and earlier history, and to regressors alone.
    """
    of_last_outcome = 1 - chain.exit - chain.entry
    return of_last_outcome + sources.regressors_and_history - sources.regressors


def _observed(pairs: Pairs) -> dict[str, Quantity]:
    """The observed rates of entry and exit in these pairs of consecutive periods, and 1 - entry - exit, by name."""
    rates = pairs.observed_rates([Move(before=0, after=1), Move(before=1, after=0)])
    persistence = 1 - rates.values.sum()
    # A root L has the covariance L L'. The sum of its rows gives the error of entry + exit, and so of persistence.
    root_of_sum = rates.root.sum(axis=0)
    all_three = Propagated(np.append(persistence, rates.values), np.vstack([root_of_sum, rates.root]))
    return _by_name([OBSERVED_PERSISTENCE, *OBSERVED_RATES], all_three)


def _by_name(names: Sequence[str], estimates: Propagated) -> dict[str, Quantity]:
    """A mapping from each of the `names` to the estimate in the same position, with its standard error."""
    errors = np.linalg.norm(estimates.root, axis=1)
    return {name: Quantity(value, error) for name, value, error in zip(names, estimates.values, errors, strict=True)}


class _Gap:
    """The difference in a mean between the pairs that start with a one and those that start with a zero."""

    def __init__(self, pairs: Pairs) -> None:
        """Find the weights that give a gap: a mean over the rows that follow a one, less that over those after a zero.

        Some of the `pairs` of consecutive periods must start with a one, and some with a zero.
        """
        is_after_one = pairs.previous == 1
        #: The share s of the pairs that start with a one.
        self.share_after_one = float(pairs.weights @ is_after_one)
        #: The gap in any values, one for each pair, is their product with these weights.
        self.weights = pairs.weights * np.where(is_after_one, 1 / self.share_after_one, -1 / (1 - self.share_after_one))


class _Model:
    """The probabilities of a one with last period's outcome set to 0 and to 1, and what those imply."""

    def __init__(self, pairs: Pairs, held: Mapping[str, Any], rows: Sequences, fitted_params: Floats) -> None:
        """Prepare the index X b of the later row of some `pairs` of periods, with the earlier outcome set to 0 and 1.

        `held` maps regressors to the values that all rows are given. `rows` are those later rows, as the arrays from
        which the errors' distribution is computed. It is an `InputError` if an index is undefined at the estimates,
        `fitted_params`.
        """
        self._equations = pairs.main.population.equations
        self._weights = pairs.weights
        self._rows = rows
        self._after_zero = _indices_after(pairs, 0, held, fitted_params)
        self._after_one = _indices_after(pairs, 1, held, fitted_params)

    def chain(self, params: Floats) -> Chain:
        """The mean probabilities of entry (0 to 1) and of exit (1 to 0), at the model's `params`.

        With them come the mean length of a spell of ones, and the long-run share of ones, in a Markov chain with those
        rates. Either is NaN if it would divide by a rate of about zero.
        """
        entry = float(self._weights @ self._marginal(params, self._after_zero.whole(params)))
        staying = float(self._weights @ self._marginal(params, self._after_one.whole(params)))
        exit_rate = 1 - staying
        turnover = entry + 1 - staying
        spell_length = 1 / exit_rate if exit_rate > _LEAST_RATE else np.nan
        long_run_share = entry / turnover if turnover > _LEAST_RATE else np.nan
        return Chain(entry, exit_rate, spell_length, long_run_share)

    def gap_sources(self, params: Floats, gap: _Gap) -> _GapSources:
        """How much persistence is due to the regressors, and how much to them together with outcomes before the last.

        Persistence is the mean probability of a one in the rows that follow a one, less that in the rows that follow a
        zero. `gap` has the weights for that difference, and the share s of rows that follow a one.

        To leave out the last outcome's own effect, the difference is taken at the model's `params` with that outcome
        set to 0 in all rows, and again with it set to 1. The two are averaged with the weights s and 1 - s. Adding the
        mean effect of the last outcome to such an average restores the whole difference.
        """
        share = gap.share_after_one
        of_m0 = self._gap_sources_after(self._after_zero, params, gap)
        of_m1 = self._gap_sources_after(self._after_one, params, gap)
        return _GapSources(
            regressors=share * of_m0.regressors + (1 - share) * of_m1.regressors,
            regressors_and_history=share * of_m0.regressors_and_history + (1 - share) * of_m1.regressors_and_history,
        )

    def _gap_sources_after(self, indices: _Indices, params: Floats, gap: _Gap) -> _GapSources:
        """How much of the `gap` in the probability of a one is due to the regressors, and to those and earlier history.

        The gap is a mean over the rows that follow a one, less that over the rows after a zero. `indices` give each
        row's index as a function of `params`, with last period's outcome set to the same value in all rows.
        """
        # The index has three parts: the regressors with the last outcome, the outcomes before that, and the controls
        # that stand in for the person effect.
        without_earlier = indices.without_earlier(params)
        controls = indices.controls(params)
        regressors = without_earlier - controls
        earlier_history = indices.whole(params) - without_earlier

        of_regressors = self._gap_with_shifts(params, gap, regressors, shifts=earlier_history + controls)
        if not earlier_history.any():
            return _GapSources(of_regressors, of_regressors)
        with_history = self._gap_with_shifts(params, gap, regressors + earlier_history, shifts=controls)
        return _GapSources(of_regressors, with_history)

    def _gap_with_shifts(self, params: Floats, gap: _Gap, index: Floats, shifts: Floats) -> float:
        """The part of persistence that is due to differences in `index` alone, at the model's `params`.

        Persistence is the mean probability of a one in the rows that follow a one, less that in the rows that follow a
        zero. `gap` has the weights for that difference. Each row's X b is split into `index` and the rest, `shifts`. A
        row keeps its own `index`, but its probability is averaged over the shifts of all rows. So the shifts add
        nothing to the difference between the two groups.
        """
        quadrature = _gauss_quadrature(shifts, self._weights)
        mean_gap = 0.0
        for shift, weight in zip(quadrature.nodes, quadrature.weights, strict=True):
            mean_gap += weight * float(gap.weights @ self._marginal(params, index + shift))
        return mean_gap

    def _marginal(self, params: Floats, index: Floats) -> Floats:
        """Each row's probability of a one at its `index`, with the whole error, as `params` has it, integrated out."""
        return self._equations.predict(self._equations.error_values(params), index, self._rows)


def _indices_after(pairs: Pairs, last: int, held: Mapping[str, Any], fitted_params: Floats) -> _Indices:
    """The index X b of the later row of each pair of periods, if the earlier outcome had been `last`.

    It gives three functions of the parameters. The first is the whole index. The second is the index if all outcomes
    before the pair had been 0. The third is the part of the second that comes from the controls: the regressors that an
    initial method adds to stand in for the person effect.

    `held` maps regressors to the values that all rows are given. It is an `InputError` if an index is not finite at the
    estimates, `fitted_params`.
    """
    main = pairs.main
    table_without_earlier = pairs.regressors_after(last, held, keeps_earlier=False)
    # Without earlier outcomes, experience is the last outcome alone, whatever its decay.
    without_earlier = main.index(table_without_earlier, held=main.population.paths.decaying)
    whole = main.index(pairs.regressors_after(last, held))
    for index_at in (without_earlier, whole):
        if not np.isfinite(index_at(fitted_params)).all():
            raise InputError(f"A regressor is undefined at {describe_values(held)}.")
    return _Indices(whole, without_earlier, main.controls(table_without_earlier))


def _gauss_quadrature(values: Floats, weights: Floats) -> _Quadrature:
    """The nodes and weights of Gauss's rule for a mean over some `values`, whose `weights` add up to 1.

    It has at most `_MOST_NODES` nodes, and is exact if there are no more distinct values than that.

    Lanczos's recurrence b[k] v[k + 1] = (values - a[k]) v[k] - b[k - 1] v[k - 1], from v[0] = sqrt(weights), gives the
    tridiagonal matrix with a on its diagonal and b beside it. The nodes are that matrix's eigenvalues, and the weights
    are the squares of the first components of its eigenvectors (Golub and Welsch 1969).
    """
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    vector = np.sqrt(weights)
    previous_vector = np.zeros(len(values))
    length = 0.0
    while True:
        centre = float((values * vector) @ vector)
        diagonal.append(centre)
        remainder = (values - centre) * vector - length * previous_vector
        length = float(np.linalg.norm(remainder))
        if length < _EXHAUSTED or len(diagonal) == _MOST_NODES:
            break
        off_diagonal.append(length)
        previous_vector = vector
        vector = remainder / length

    lower_triangle = np.diag(diagonal) + np.diag(off_diagonal, -1)
    nodes, eigenvectors = np.linalg.eigh(lower_triangle)
    return _Quadrature(nodes, eigenvectors[0] ** 2)
