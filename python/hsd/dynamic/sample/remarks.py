"""The notes and the warnings on a sample's rows and equations, which its summary will show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import DataWarning
from hsd._messages import Caution, Message
from hsd._types import Bools
from hsd.design.column import label
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import depth
from hsd.dynamic.initial.consistency import initial_condition_warnings
from hsd.dynamic.sample.disguises import DisguisedLag, find_disguised_lag, person_dummy_warnings
from hsd.dynamic.sample.learning import Learnt
from hsd.dynamic.sample.rows import ChosenRows
from hsd.dynamic.sample.specification import Specification

#: With fewer people than this, a person's effect cannot be told from the intercept.
_FEW_PEOPLE = 5


@dataclass(frozen=True)
class Remarks:
    """What a user should be told of a sample."""

    #: What was left out or filled in as a matter of course, and what the review of the data has warned of.
    notes: tuple[str | Message, ...]
    #: What may bias the fit.
    warnings: tuple[Caution, ...]
    #: An earlier outcome that is a regressor under another name, if there is one.
    disguised_lag: DisguisedLag | None


def gather_remarks(
    specification: Specification,
    rows: ChosenRows,
    learnt: Learnt,
    findings: Sequence[Caution],
    why_not_summed: Message | None,
) -> Remarks:
    """The notes and the warnings for a model's summary, from its chosen `rows` and the equations `learnt` on them.

    It looks for what may bias the fit, and adds the remarks of the earlier steps. The `findings` of the data's review
    have been given as warnings already, and become notes. If summing over gaps was tried in vain, `why_not_summed` is
    the message of that refusal, and no warning then advises it.
    """
    paths = learnt.main.paths
    design = learnt.equations.main
    is_seen_main = rows.seen_main
    disguised_lag = find_disguised_lag(design, paths, is_seen_main, rows.controls)
    has_history = bool(paths.terms) or disguised_lag is not None
    could_sum_gaps = specification.obstacle is None and why_not_summed is None

    notes: list[str | Message] = [*findings, *rows.notes, *learnt.main.notes]
    notes += _lost_time_dummy_notes(design, paths, rows.kept)
    for stage in rows.method.stages:
        notes += stage.notes
    notes += learnt.initial.notes

    warnings = [
        *_few_people_warnings(learnt),
        *person_dummy_warnings(design, paths, is_seen_main, has_history),
        *_initial_method_warnings(specification, rows, learnt, could_sum_gaps),
        *learnt.main.warnings,
        *learnt.equations.outcome.equation_warnings(),
        *_unknown_level_warnings(design, paths),
    ]

    if disguised_lag is not None:
        if learnt.equations.errors.structure.is_correlated:
            warnings.append(disguised_lag.warning_of_bias)
        else:
            notes.append(disguised_lag.consequence)
    if why_not_summed is not None:
        notes.append(Message("Gaps restart, since they cannot be summed over here. ", why_not_summed))
    return Remarks(tuple(notes), tuple(warnings), disguised_lag)


def _lost_time_dummy_notes(main: Design, paths: Paths, kept: Bools) -> list[str]:
    """A note if the `main` equation has dummies for time, as in C(year), but none for a time with only initial rows.

    Those are the rows that start a history, such as everybody's first. `kept` marks the rows of the likelihood.
    """
    panel = paths.panel
    factor = _dummies_of(main, panel.time)
    if factor is None or not factor.expression.categorised:
        return []
    assert factor.levels is not None

    is_initial = paths.is_initial
    waves_with_initial_rows = panel.wave[is_initial]
    waves_with_main_rows = panel.wave[kept & ~is_initial]
    lost_waves = np.setdiff1d(waves_with_initial_rows, waves_with_main_rows)
    if len(lost_waves) == 0:
        return []
    lost_times = listing(panel.times[wave] for wave in lost_waves)
    note = (
        f"{factor.name} has no level for {lost_times}, which has only initial rows: its dummies would be collinear. "
        f"The first level is {label(factor.levels[0])}."
    )
    return [note]


def _dummies_of(design: Design, column: str) -> Factor | None:
    """The design's first categorical expression that reads only this data column, such as C(year), or else None."""
    for factor in design.factors.values():
        if factor.levels is not None and factor.expression.variables == (column,):
            return factor
    return None


def _few_people_warnings(learnt: Learnt) -> list[Caution]:
    """A warning if the errors have a person effect, and the sample has too few people to estimate it."""
    units = learnt.people.units
    if units.count >= _FEW_PEOPLE or not learnt.equations.errors.structure.has_effect:
        return []
    people = counted(units.count, "person", "people")
    warning = Caution(
        DataWarning,
        f"The sample has only {people}: too few to tell a person's effect from the intercept. Check that "
        f"{learnt.equations.entity} names the people, or use errors='iid' or 'ar1'.",
    )
    return [warning]


def _initial_method_warnings(
    specification: Specification, rows: ChosenRows, learnt: Learnt, could_sum_gaps: bool
) -> list[Caution]:
    """Warnings where the method for initial conditions is known to be inconsistent with the model's errors and rows.

    `could_sum_gaps` says whether they may advise gaps="integrate".
    """
    errors = learnt.equations.errors
    paths = learnt.main.paths
    regressor_terms = [term for term in specification.terms if not term.is_of_outcome]
    look_back = depth(regressor_terms) if regressor_terms else 0
    return initial_condition_warnings(
        rows.method, specification.errors, errors, could_sum_gaps, paths, rows.kept, look_back
    )


def _unknown_level_warnings(main: Design, paths: Paths) -> list[Caution]:
    """Warnings that the data cannot show the effect of some level of a lagged categorical outcome.

    A lag in the `main` equation gets one if it never has that level, so that the level has no dummy. It also gets one
    if nobody's outcome is seen again after that level. The lag then has the level only in sums over unseen outcomes,
    and its effect rests on the model's functional form alone.
    """
    if not paths.kind.is_categorical:
        return []
    levels = paths.kind.levels
    never_followed = _levels_never_followed(paths)
    lag_names = {term.name for term in paths.terms if term.source == paths.explained}

    warnings = []
    for name, factor in main.factors.items():
        if name not in lag_names or factor.levels is None:
            continue
        without_dummy = [level for level in levels if level not in factor.levels]
        if without_dummy:
            text = (
                f"{name} is never {listing(without_dummy)} in a main row, so the effect of that level is unknown. "
                "Simulated paths and responses that reach it are refused."
            )
            warnings.append(Caution(DataWarning, text))
        elif never_followed:
            text = (
                f"{name} is never {listing(never_followed)} but where it is summed over, as nobody is seen again "
                "after that level. Its effect rests on the form of the model alone, and if it is the base, so do the "
                "dummies of all levels. Merge it with a neighbour."
            )
            warnings.append(Caution(DataWarning, text))
    return warnings


def _levels_never_followed(paths: Paths) -> list[object]:
    """The levels of a categorical outcome after which nobody's outcome is ever seen again."""
    seen_rows = np.flatnonzero(~np.isnan(paths.outcome))
    is_seen_again = np.diff(paths.panel.person[seen_rows]) == 0
    followed_rows = seen_rows[:-1][is_seen_again]
    followed_values = paths.outcome[followed_rows]
    return [level for value, level in enumerate(paths.kind.levels) if value not in followed_values]
