"""The people to whom a fitted model is applied: its own sample, or other data."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import quoting_error, warn
from hsd._types import Bools, Floats, Ints
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.panel import ROW
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.after.groundwork.interventions import find_wave, paths_with_values, read_forced_outcomes
from hsd.dynamic.fill.variance import AddedVariance
from hsd.dynamic.history.cells import Cells, unfold
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.walk import Missing
from hsd.dynamic.initial.reduced_form import InitialDesign
from hsd.dynamic.sample.equations import DECAY, Equations, make_cell_sequences, make_sequences
from hsd.dynamic.sample.row_steps import drop_rows_without_index
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.groups import require_variables

#: Experience is a polynomial in the decay, so a central difference with this step is good to about 1e-9.
_DECAY_STEP = 1e-5

People = TypeVar("People", bound="Population")


class Copies(NamedTuple, Generic[People]):
    """Copies of some people of a population, in which each copy counts as a person of her own."""

    population: People
    #: For each of their rows, the row of the original population that it copies.
    source_rows: Ints


@dataclass(frozen=True)
class Population:
    """A model's equations, applied to some people's paths.

    The `params` that its methods take are the natural values of all the model's parameters.
    """

    equations: Equations
    paths: Paths
    #: Marks the rows that the model explains. The others only lend their outcomes to the history of these.
    kept: Bools
    #: A weight for each row of `paths`. It may change between a person's `kept` rows only if errors are independent.
    weights: Floats
    weighting: Weighting
    #: The cells that are the rows of an `unfolded` population. None for any other.
    cells: Cells | None = None

    @staticmethod
    def of(sample: Sample, data: Any = None, missing: Missing = "predicted") -> "Population":
        """The people of the estimation sample or, if it is given, of other `data`, to whom the model is applied.

        In other data, the model explains (keeps) the rows whose index is known. Those data may lack the weights. A row
        without an outcome is, as `missing` says, left out ("absent"), predicted without entering later rows' history
        ("predicted"), or due to get a simulated outcome ("drawn").
        """
        equations = sample.equations
        weighting = sample.units.weighting
        if data is None:
            weights = weighting.values(sample.paths.table)
            return Population(equations, sample.paths, sample.kept, weights, weighting)

        require_rowwise(sample)
        paths, sieve = equations.read(data, weighting, missing)
        return Population.of_paths(equations, paths, sieve, weighting)

    @staticmethod
    def of_paths(equations: Equations, paths: Paths, sieve: Sieve, weighting: Weighting) -> "Population":
        """The people of other data than the sample, which have been read as `paths`, and may lack the weights.

        The `sieve` keeps the rows whose index is known.
        """
        _warn_of_codes_taken_as_values(equations, paths)
        if weighting.column not in paths.table:
            weighting = Weighting()
        # This only refuses invalid weights. The sieve is thrown away, for a row without a weight can be predicted.
        weighting.sift(paths.table, Sieve(len(paths.table)), paths.panel.where)
        kept = sieve.kept & _has_begun(paths)
        return Population(equations, paths, kept, weighting.values(paths.table), weighting)

    # The rows and the people

    @functools.cached_property
    def sequences(self) -> Sequences:
        """The outcomes, times and any censoring limits of the modelled rows, for computing their joint probability.

        They are arrays, with the position at which each person starts. After `unfolded`, a period has a row for each
        history that is possible there, such as lag(y) = 0 and lag(y) = 1 after an unseen outcome.
        """
        if self.cells is not None:
            return make_cell_sequences(self.cells, self.equations.errors.setting.times)
        return self.equations.rows(self.paths, self.kept)

    @functools.cached_property
    def single_rows(self) -> Sequences:
        """The outcomes, times and any censoring limits of the modelled rows, for results that take each row alone.

        A row's predicted probability is such a result: it needs the variance of the row's error, but no correlation
        with other rows. So a time that the fitted sample lacks is refused only if variances differ by time. `sequences`
        refuses it if any parameter of the errors differs by time.
        """
        errors = self.equations.errors
        has_free_variances = len(errors.scaled) > 0
        return make_sequences(self.paths, self.kept, errors.setting.times, has_free_variances)

    @functools.cached_property
    def person(self) -> Ints:
        """Each row's person, counted from 0."""
        return np.cumsum(self.paths.panel.is_first) - 1

    @functools.cached_property
    def person_weights(self) -> Floats:
        """Each person's weight, which is zero if the model explains none of her rows."""
        is_counted = self.kept & (self.weights > 0)
        weights = np.zeros(self.person[-1] + 1)
        if is_counted.any():
            panel = self.paths.panel.take(is_counted)
            people = self.person[is_counted][panel.is_first]
            weights[people] = panel.by_person(self.weights[is_counted], str(self.weighting.column))
        return weights

    @property
    def variables(self) -> list[str]:
        """The columns that the model reads in these people's rows, directly or through a history term."""
        return variables(self.equations)

    def places(self, data: Table) -> Ints:
        """For each of the population's rows, its position in the `data` from which the population was read.

        A model that sums over unseen outcomes adds rows for periods that the data skip. Those get -1.
        """
        if self.equations.integrates:
            return data.places_of(summed_roles(self.paths.roles).position)
        return data.places_of(self.paths.table.positions)

    def sieve(self) -> Sieve:
        """A record of which rows have a known index, and of why it is unknown in each of the others."""
        equations = self.equations
        sieve = Sieve(len(self.kept))
        drop_rows_without_index(self.paths, equations.main.formula, equations.method.formula, equations.rule, sieve)
        return sieve

    # The index, and the variance that predicted regressors add to it

    def index(self, params: Floats) -> Floats:
        """The index, regressors times coefficients, of each row that the model explains, at all its `params`.

        In a logit it is states by rows. It is an error if an index is not finite, and there is a warning if the sample
        does not identify one.
        """
        equations = self.equations
        paths = self.paths
        index = equations.index(paths, self.kept, params)
        is_finite = np.isfinite(equations.by_index(index)).all(axis=0)
        if not is_finite.all():
            first_row = np.flatnonzero(self.kept)[np.argmin(is_finite)]
            where = paths.panel.where(int(first_row))
            raise quoting_error("The formula is not finite at ", where, " on some outcome paths or changed values.")

        warn_if_unidentified(equations.main, paths.table.take(self.kept & ~paths.is_initial))
        if equations.initial is not None:
            warn_if_unidentified(equations.initial, paths.table.take(self.kept & paths.is_initial))
        return index

    def index_slopes(self, params: Floats) -> Floats:
        """The derivatives of each explained row's index at `params`, with shape (parameters, kept rows).

        The parameters are the coefficients and any estimated decay rate of experience, but not those of the errors.
        In a logit they are the coefficients of any one state, since all states have the same regressors.
        `Equations.index_places` says where they stand among all the parameters.
        """
        equations = self.equations
        layout = equations.layout
        paths = self.paths
        if equations.has_decay:
            paths = paths.with_decay(equations.decay(params))
        table = paths.table.take(self.kept)
        is_initial = self.paths.is_initial[self.kept]
        is_main = ~is_initial

        coefficients = equations.coefficients(params)
        main_count = coefficients.main.shape[-1]
        initial_count = coefficients.initial.shape[-1]
        slopes = np.zeros((equations.index_places.shape[1], len(table)))
        if is_main.any():
            slopes[:main_count, is_main] = equations.main.columns(table.take(is_main))
        if equations.initial is not None and is_initial.any():
            initial_part = slice(main_count, main_count + initial_count)
            slopes[initial_part, is_initial] = equations.initial.columns(table.take(is_initial))
        if equations.has_decay:
            place = layout.place(DECAY)
            step = np.zeros(len(params))
            step[place] = _DECAY_STEP
            difference = self.index(params + step) - self.index(params - step)
            slopes[place] = difference / (2 * _DECAY_STEP)
        return slopes

    @functools.cached_property
    def added_variance(self) -> AddedVariance | None:
        """The rule for how much the error's variance grows in unseen periods whose regressors had to be predicted.

        The error of that prediction, times the regressor's coefficient, adds to the period's own error. It is None if
        nothing is added, or if this population did not come from `unfolded`, which makes the rows that it applies to.
        """
        if self.cells is None:
            return None
        return self.equations.predictions.added_variance(self.equations.main, self.cells)

    def variance(self, params: Floats) -> Floats | None:
        """The variance of each row's transitory error at `params`, or None if it is 1 in all rows.

        It exceeds 1 where a regressor of an unseen period had to be predicted, whose error then adds to it.
        """
        if self.added_variance is None:
            return None
        return self.added_variance.variance(self.equations.coefficients(params).main)

    # Other populations made from this one

    def keeping(self, rows: Bools) -> Self:
        """The same people, with the model explaining only those rows that it explains now and that `rows` marks."""
        return replace(self, kept=self.kept & rows)

    def with_outcome(self, outcome: Floats) -> Self:
        """The population with another outcome for each row, and the history terms that follow from it."""
        return replace(self, paths=self.paths.with_outcome(outcome))

    def with_outcomes(self, values: Mapping[str, Floats]) -> Self:
        """The population with other `values`, by outcome's name and then by row, and the history that follows."""
        return replace(self, paths=self.paths.with_outcomes(values))

    def unfolded(self, forced: Floats | None = None, more: Sequence[History] = ()) -> "Population":
        """The population with each modelled row repeated for every value that its history terms can have.

        For example, the row after an unseen binary outcome gets one copy with lag(y) = 0 and one with lag(y) = 1. Each
        copy is called a cell. If the model does not sum over unseen outcomes, the population is returned as it is.

        `forced` has an imposed outcome or NaN for each row. Later rows take an imposed outcome as their history. `more`
        has history terms that the model lacks, but for which the caller wants a column too.
        """
        if not self.equations.integrates:
            return self
        is_stationary = self.equations.method.is_stationary
        cells = unfold(self.paths, self.kept, is_stationary, forced, more)
        cells = self.equations.predictions.on_cells(cells)
        all_cells = np.ones(len(cells.row), dtype=bool)
        return replace(self, paths=cells.paths, kept=all_cells, weights=self.weights[cells.row], cells=cells)

    def on_any_path(self, eligible: Bools) -> Self:
        """The population cut down to rows whose index x'b can be computed, whatever outcomes are drawn before them.

        It prepares for simulating or listing outcome paths. `eligible` marks the rows that the caller wants modelled,
        and the result's `kept` marks those of them that can be. It is an error if none is left. A model that sums over
        unseen outcomes ignores `eligible`, and takes the rows that it keeps already.

        The kept rows get the placeholder outcome 1, or in a Tobit a typical value. A run of ones is the hardest case:
        after a gap, the length of a spell stays unknown until the first 0.
        """
        if self.equations.integrates:  # no outcome is needed, and no period can be left out
            eligible = self.kept
        kept = self.kept & eligible
        eligible = eligible & _has_begun(self.paths) & (self.weights > 0)
        outcomes = self.paths.outcomes
        ones = {name: path.kind.stand_in(1.0, self.paths.table) for name, path in outcomes.items()}

        # Which rows are kept decides the outcomes, and those decide which rows can be kept. The rounds come to an end,
        # for each settles at least one more period.
        while True:
            trial = self.with_outcomes({name: np.where(kept, ones[name], outcomes[name].values) for name in outcomes})
            sieve = trial.sieve()
            explained = sieve.kept & eligible
            if np.array_equal(explained, kept):
                break
            kept = explained

        if not kept.any():
            causes = listing(sieve.frame().index) or "the outcome or the weight is missing"
            raise InputError(f"The model explains no row of these data: {causes}.")
        return replace(trial, kept=kept)

    def copies(self, people: Ints) -> "Copies[Self]":
        """A population with a copy of each of these `people`, and the original row of each of its rows.

        The people are counted from 0 and may repeat.
        """
        panel = self.paths.panel
        lengths = panel.lengths[people]
        source_starts = panel.starts[people]
        new_starts = np.cumsum(lengths) - lengths
        # A new row's original lies as far from its person's first row as the new row does from the copy's first.
        source_rows = np.repeat(source_starts - new_starts, lengths) + np.arange(lengths.sum())

        new_panel = replace(
            panel,
            person=np.repeat(np.arange(len(people)), lengths),
            wave=panel.wave[source_rows],
            ids=panel.ids[panel.person[source_starts]],
        )
        paths = self.paths.take(source_rows, new_panel)
        population = replace(self, paths=paths, kept=self.kept[source_rows], weights=self.weights[source_rows])
        return Copies(population, source_rows)

    # What a user imposes

    def changed(self, at: Any, data: Table) -> Self:
        """The population with the values in `at` in place of some regressors' own, for a counterfactual.

        `at` is None, or maps column names to one value or to one for each row of `data`, from which the population was
        read. Terms such as lag(x) follow the change. Controls for the person effect, such as mean(x), keep their
        values. It is an error if the index x'b of a modelled row can no longer be computed.
        """
        if at is None:
            return self
        equations = self.equations
        used = self.variables
        require_variables(at, used)
        changeable = [name for name in used if name in data and name != equations.time]
        changed = replace(self, paths=paths_with_values(equations, self.paths, data, at, changeable))

        is_lost = self.kept & ~changed.sieve().kept
        if is_lost.any():
            where = self.paths.panel.where(int(is_lost.argmax()))
            raise quoting_error("With these values in at, the index is unknown at ", where, ".")
        return changed

    def wave_of(self, time: Any, argument: str) -> int:
        """The position of a user's `time` among the panel's times. An error names the `argument` that it came in."""
        return find_wave(self.paths.panel, time, argument)

    def forced_values(self, force: Any, argument: str = "force") -> Floats:
        """For each row, the outcome that `force` imposes at its time, or NaN.

        `force` is the user's mapping from times to outcomes, or None. `argument` is its name in error messages.
        """
        return read_forced_outcomes(self.paths, self.kept, force, argument)


def variables(equations: Equations) -> list[str]:
    """The columns that the main equation, the initial ones or the outcome read, directly or through a history term."""
    names = list(equations.main.formula.variables)
    if equations.initial is not None:
        names.extend(equations.initial.formula.variables)
    for term in equations.terms:
        if term.regressor:
            names.extend(term.regressor.variables)
    names.extend(equations.outcome.variables)
    return list(dict.fromkeys(names))


def _has_begun(paths: Paths) -> Bools:
    """Marks each person's rows from her first outcome on, which is where her history begins.

    If the model has no history terms, such as lag(y), all rows are marked.
    """
    if not paths.terms:
        return np.ones(len(paths.panel), dtype=bool)
    return paths.timeline.age >= 0


def warn_if_unidentified(design: Design | InitialDesign, table: Table) -> None:
    """Warn if the index of some row of `table` depends on which of the design's collinear columns the fit dropped."""
    if len(table) and not design.identified(table).all():
        warn(
            DataWarning,
            f"The data do not identify this result on some outcome paths or changed values: {BEYOND_SAMPLE}.",
        )


def _warn_of_codes_taken_as_values(equations: Equations, paths: Paths) -> None:
    """Warn if new rows (`paths`) lack an outcome and have a regressor that looks like a code for no answer, as -9.

    A model that does not sum over unseen outcomes takes such values as they stand. It does not set those rows aside,
    for they may be real ones to forecast, such as the ages of later years.
    """
    if equations.integrates or equations.summing_rule is None:
        return
    codes = equations.summing_rule.codes
    has_code = codes.rows(paths.table) & np.isnan(paths.outcome)
    if has_code.any():
        first = paths.panel.where(int(np.argmax(has_code)))
        warn(
            DataWarning,
            f"In {counted(has_code.sum(), 'row')} without an outcome, first at ",
            first,
            f", {listing(codes.values)} has a value unlike all that were seen. It is taken as it stands. If it "
            "is a code for no answer, the results for those rows and averages over them are wrong: make it "
            "missing.",
        )


def warn_of_disguised_lag(sample: Sample) -> None:
    """Warn if an earlier outcome is a regressor under another name, so that no result can follow it through time."""
    if sample.disguised_lag is not None:
        warn(MethodWarning, sample.disguised_lag.consequence)


def require_time(sample: Sample, what: str) -> None:
    """Refuse a model without a column of times. `what` names the results that need one, in the plural."""
    if sample.equations.time == ROW:
        raise InputError(f"{what} need rows in order of time, and this model has none. Pass time=.")


def require_rowwise(sample: Sample) -> None:
    """Refuse a formula in which a row's regressors depend on the other rows, such as I(x - x.mean()).

    It would mean something else on new data, or on a part of the sample.
    """
    equations = sample.equations
    is_initial = sample.sequences.is_initial
    equations.main.require_rowwise(sample.table.take(~is_initial))
    if equations.initial is not None:
        equations.initial.require_rowwise(sample.table.take(is_initial))
