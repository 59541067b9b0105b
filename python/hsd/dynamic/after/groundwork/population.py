"""The people to whom a fitted model is applied: its own sample, or other data."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import quoting_error, warn
from hsd._types import Bools, Floats, Ints
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.panel import ROW
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.fill.variance import AddedVariance
from hsd.dynamic.history.cells import Cells, unfold
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.roles import Missing
from hsd.dynamic.history.summing import SummedRoles, SummingRule
from hsd.dynamic.history.terms import History
from hsd.dynamic.initial.reduced_form import InitialDesign
from hsd.dynamic.sample.equations import Equations, make_cell_sequences, make_sequences, sift, trace
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.groups import require_variables

_DECAY_STEP = 1e-5  # experience is a polynomial in the decay, so a central difference is good to about 1e-9


@dataclass(frozen=True)
class Population:
    """`params` are always all natural values."""

    equations: Equations
    paths: Paths
    #: The rows that the model explains. The others only lend their outcomes to the history of these.
    kept: Bools
    #: One for each row of `paths`, the same in all of a person's `kept` rows.
    weights: Floats
    weighting: Weighting
    #: If it is `unfolded`: the cells that are its rows.
    cells: Cells | None = None

    @staticmethod
    def of(sample: Sample, data: Any = None, missing: Missing = "predicted") -> "Population":
        """The estimation sample, or those rows of other data whose index is known. Their outcome may be missing."""
        equations, weighting = sample.equations, sample.units.weighting
        if data is None:
            return Population(equations, sample.paths, sample.kept, weighting.values(sample.paths.table), weighting)
        require_rowwise(sample)
        paths, sieve = equations.read(data, weighting, missing)
        _warn_of_codes_taken_as_values(equations, paths)
        weighting = weighting if weighting.column in paths.table else Weighting()
        weighting.sift(paths.table, Sieve(len(paths.table)), paths.panel.where)
        return Population(equations, paths, sieve.kept & _begun(paths), weighting.values(paths.table), weighting)

    @functools.cached_property
    def rows(self) -> Sequences:
        if self.cells is not None:
            return make_cell_sequences(self.cells, self.equations.errors.setting.times)
        return self.equations.rows(self.paths, self.kept)

    def unfolded(self, forced: Floats | None = None, more: Sequence[History] = ()) -> "Population":
        """With a row for each state that a kept row may be in, if the model sums over unseen outcomes."""
        if not self.equations.integrates:
            return self
        cells = unfold(self.paths, self.kept, self.equations.method.before is None, forced, more)
        cells = self.equations.predictions.on_cells(cells)
        kept = np.ones(len(cells.row), dtype=bool)
        return replace(self, paths=cells.paths, kept=kept, weights=self.weights[cells.row], cells=cells)

    @functools.cached_property
    def added_variance(self) -> AddedVariance | None:
        """If it is `unfolded`: what the errors of predicted regressors add to the variance of its cells."""
        if self.cells is None:
            return None
        return self.equations.predictions.added_variance(self.equations.main, self.cells)

    def variance(self, params: Floats) -> Floats | None:
        """That of each cell's transitory error. None if it is 1 in all."""
        if self.added_variance is None:
            return None
        return self.added_variance.variance(self.equations.coefficients(params)[0])

    @functools.cached_property
    def single_rows(self) -> Sequences:
        """For what looks at one row at a time, and so needs no correlations of its time."""
        errors = self.equations.errors
        return make_sequences(self.paths, self.kept, errors.setting.times, bool(len(errors.scaled)))

    @functools.cached_property
    def person(self) -> Ints:
        """Each row's person, counted from 0."""
        return np.cumsum(self.paths.panel.is_first) - 1

    @functools.cached_property
    def person_weights(self) -> Floats:
        """Zero for those who have no `kept` row."""
        kept = self.kept & (self.weights > 0)
        panel, weights = self.paths.panel.take(kept), np.zeros(self.person[-1] + 1)
        if kept.any():
            weights[self.person[kept][panel.is_first]] = panel.by_person(self.weights[kept], str(self.weighting.column))
        return weights

    def keeping(self, rows: Bools) -> "Population":
        return replace(self, kept=self.kept & rows)

    def with_outcome(self, outcome: Floats) -> "Population":
        return replace(self, paths=self.paths.with_outcome(outcome))

    def index(self, params: Floats) -> Floats:
        """That of the `kept` rows."""
        index = self.equations.index(self.paths, self.kept, params)
        if not (finite := np.isfinite(index)).all():
            where = self.paths.panel.where(int(np.flatnonzero(self.kept)[np.argmin(finite)]))
            raise quoting_error("The formula is not finite at ", where, " on some outcome paths or changed values.")
        warn_if_unidentified(self.equations.main, self.paths.table.take(self.kept & ~self.paths.is_initial))
        if self.equations.initial is not None:
            warn_if_unidentified(self.equations.initial, self.paths.table.take(self.kept & self.paths.is_initial))
        return index

    def index_slopes(self, params: Floats) -> Floats:
        """The derivatives of the index, one row for each coefficient and then one for an estimated decay."""
        equations, paths = self.equations, self.paths
        table = (paths.with_decay(equations.decay(params)) if equations.has_decay else paths).table
        table, is_initial = table.take(self.kept), paths.is_initial[self.kept]
        slopes, first = np.zeros((len(params) - len(equations.errors.scalars), len(table))), 0
        for design, rows in ((equations.main, ~is_initial), (equations.initial, is_initial)):
            if design is not None:
                if rows.any():
                    slopes[first : first + len(design.names), rows] = design.columns(table.take(rows))
                first += len(design.names)
        if equations.has_decay:
            step = _DECAY_STEP * (np.arange(len(params)) == first)
            slopes[first] = (self.index(params + step) - self.index(params - step)) / (2 * _DECAY_STEP)
        return slopes

    def sieve(self) -> Sieve:
        """It keeps the rows whose index is known, and says why the others' is not."""
        sieve, equations = Sieve(len(self.kept)), self.equations
        sift(self.paths, equations.main.formula, equations.method.formula, equations.rule, sieve)
        return sieve

    def on_any_path(self, eligible: Bools) -> "Population":
        """Keep those `eligible` rows whose index is known whatever the outcomes of the kept rows before them.

        Their outcomes become 1, the path that leaves a spell after a gap unknown for longest.
        """
        if self.equations.integrates:  # no outcome is needed, and no period can be left out
            eligible = self.kept
        kept, eligible = self.kept & eligible, eligible & _begun(self.paths) & (self.weights > 0)
        ones = self.paths.kind.stand_in(1.0, self.paths.table)
        while True:  # each round settles one more period at least
            trial = self.with_outcome(np.where(kept, ones, self.paths.outcome))
            if np.array_equal(found := trial.sieve().kept & eligible, kept):
                break
            kept = found
        if not kept.any():
            causes = listing(trial.sieve().frame().index) or "the outcome or the weight is missing"
            raise InputError(f"The model explains no row of these data: {causes}.")
        return replace(trial, kept=kept)

    def copies(self, people: Ints) -> tuple["Population", Ints]:
        """These people, who may repeat, each as a person of her own; and where their rows were."""
        paths, panel = self.paths, self.paths.panel
        lengths = panel.lengths[people]
        rows = np.repeat(panel.starts[people] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
        ids = panel.ids[panel.person[panel.starts[people]]]
        panel = replace(panel, person=np.repeat(np.arange(len(people)), lengths), wave=panel.wave[rows], ids=ids)
        return replace(self, paths=paths.take(rows, panel), kept=self.kept[rows], weights=self.weights[rows]), rows

    def changed(self, at: Any, data: Table) -> "Population":
        """Other values of regressors, each one number or one for each row of `data`. Controls stay as they are."""
        if at is None:
            return self
        equations, paths = self.equations, self.paths
        known = [name for name in variables(equations) if name in data and name != equations.time]
        require_variables(at, variables(equations))
        table = paths.table
        for name, value in at.items():
            if name not in known:
                raise InputError(f"{name!r} is no regressor that can be changed. Those are: {listing(known, 12)}.")
            if np.ndim(value) == 0:
                table = table.set_to({name: value})
                continue
            if np.shape(value) != (len(data),) or (
                isinstance(value, pd.Series) and not value.index.equals(data.labels)
            ):
                raise InputError(f"In at, {name} needs one value, or one for each row of the data in their order.")
            data = data.assign({name: table.as_values_of(name, value)})
            table = table.assign({name: data[name][data.places_of(table.positions)]})
        roles = paths.roles
        if isinstance(equations.rule, SummingRule) and isinstance(roles, SummedRoles):
            roles = replace(roles, before=equations.rule.periods_before(table, paths.panel, roles.is_present))
        traced = trace([equations.outcome], equations.terms, equations.method.begins, table, paths.panel, roles)
        changed = replace(self, paths=equations.predictions.on_rows(traced, data))
        if (lost := self.kept & ~changed.sieve().kept).any():
            raise quoting_error(
                "With these values in at, the index is unknown at ", paths.panel.where(int(lost.argmax())), "."
            )
        return changed

    def places(self, data: Table) -> Ints:
        """Where each row stands in `data`, from which these were read: -1 for an unseen period that has no row."""
        roles = self.paths.roles
        return data.places_of(roles.position if isinstance(roles, SummedRoles) else self.paths.table.positions)

    def wave_of(self, time: Any, argument: str) -> int:
        """The position of a time among those of the panel."""
        times, name = self.paths.panel.times, self.paths.panel.clock.name_of(time)
        for wave, known in enumerate(times):
            if str(known) == name:
                return wave
        raise InputError(f"{argument} names {time!r}, which is no {self.equations.time} of the data: {listing(times)}.")

    def forced_values(self, force: Any, argument: str = "force") -> Floats:
        """For each row, the outcome that a mapping from times imposes, or NaN."""
        by_wave = np.full(len(self.paths.panel.times), np.nan)
        force = {} if force is None else force
        kind = self.paths.kind
        if not isinstance(force, Mapping) or any(np.ndim(v) or kind.value_of(v) is None for v in force.values()):
            example = {self.paths.panel.times[0]: kind.levels[-1] if kind.levels else 1}
            allowed = "of " + " or ".join(map(repr, kind.levels)) if kind.levels else "within the limits"
            raise InputError(f"{argument} must map times to outcomes {allowed}, as in {example}, not {force!r}.")
        for time, value in force.items():
            by_wave[self.wave_of(time, argument)] = kind.value_of(value)
        forced = by_wave[self.paths.panel.wave]
        rows = np.flatnonzero(self.kept & ~np.isnan(forced))
        limits = kind.limits(self.paths.table.take(rows))
        if limits is not None and len(beyond := rows[forced[rows] != np.clip(forced[rows], *limits.T)]):
            raise quoting_error(
                f"{argument} lies beyond the outcome's limits at ", self.paths.panel.where(beyond[0]), "."
            )
        return forced


def warn_if_unidentified(design: Design | InitialDesign, table: Table) -> None:
    if len(table) and not design.identified(table).all():
        warn(
            DataWarning,
            f"The data do not identify this result on some outcome paths or changed values: {BEYOND_SAMPLE}.",
        )


def _warn_of_codes_taken_as_values(equations: Equations, paths: Paths) -> None:
    """A model that restarts reads other data as they stand, even where its own sample suggests a code for no answer.

    It does not set those rows aside, for they may be real ones to forecast, such as the ages of later years.
    """
    if equations.integrates or not isinstance(equations.summing_rule, SummingRule):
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


def _begun(paths: Paths) -> Bools:
    """Where the outcome has history, rows before a person's first outcome are outside the model."""
    return (paths.timeline.age >= 0) | (not paths.terms)


def variables(equations: Equations) -> list[str]:
    """The columns that either equation reads, directly or through a history term."""
    direct = [name for d in (equations.main, equations.initial) if d for name in d.formula.variables]
    earlier = [name for term in equations.terms if term.regressor for name in term.regressor.variables]
    return list(dict.fromkeys([*direct, *earlier, *equations.outcome.variables]))


def warn_of_disguised_lag(sample: Sample) -> None:
    """For whatever follows a person's history from one period to the next."""
    if sample.disguised_lag is not None:
        warn(MethodWarning, sample.disguised_lag.consequence)


def require_time(sample: Sample, what: str) -> None:
    if sample.equations.time == ROW:
        raise InputError(f"{what} need rows in order of time, and this model has none. Pass time=.")


def require_rowwise(sample: Sample) -> None:
    """Refuse formulas that cannot be evaluated on other rows than all of the sample's."""
    equations, is_initial = sample.equations, sample.rows.is_initial
    for design, rows in ((equations.main, ~is_initial), (equations.initial, is_initial)):
        if design is not None:
            design.require_rowwise(sample.table.take(rows))
