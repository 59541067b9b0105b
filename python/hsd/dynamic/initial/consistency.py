"""Warnings on an initial-conditions method: the rows and errors on which it is known to be inconsistent."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._checks import counted
from hsd._errors import MethodWarning
from hsd._messages import Caution, Message
from hsd._types import Bools
from hsd.design.sieve import first_at
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import Spell, depth
from hsd.dynamic.initial.method import HECKMAN_OPTION, InitialMethod

_UNBROKEN = "each person's rows before her first gap"
#: The number of rows a person from which the first row's share in a mean does little harm.
_LONG_PANEL = 8


@dataclass(frozen=True)
class _Model:
    """What decides whether a method is consistent: the arguments of `initial_condition_warnings`."""

    method: InitialMethod
    errors_option: object
    errors: Errors
    can_sum: bool
    paths: Paths
    kept: Bools
    look_back: int
    #: The kept rows that the main equation explains.
    is_main: Bools

    @property
    def is_serial(self) -> bool:
        """Whether the errors are serially correlated, beyond any person effect."""
        return self.errors.structure.is_serial

    @property
    def has_main_rows(self) -> Bools:
        """For each person, whether the main equation, rather than an initial condition, explains any of her rows."""
        return self.paths.panel.totals(self.is_main) > 0


def initial_condition_warnings(
    method: InitialMethod,
    errors_option: object,
    errors: Errors,
    can_sum: bool,
    paths: Paths,
    kept: Bools,
    look_back: int,
) -> list[Caution]:
    """The warnings that this initial-conditions `method` is inconsistent with these data and errors.

    `paths` has all of people's rows, and `kept` marks those in the likelihood. `errors_option` is the user's argument
    from which `errors` was built. `can_sum` says whether the user could pass gaps="integrate", and `look_back` is the
    longest lag of a regressor, in periods.
    """
    if not paths.has_own_history:
        return []
    is_main = kept & ~paths.is_initial
    model = _Model(method, errors_option, errors, can_sum, paths, kept, look_back, is_main)
    cautions = []
    if errors.structure.is_correlated:
        cautions += _outcomes_after_gaps(model)
        cautions += _earlier_beginning(model)
        cautions += _controls_for_effect(model)
        cautions += _restarts(model)
        cautions += _means_on_short_panel(model)
        cautions += _spells_under_way(model)
    elif method.begins:  # a false lag of 0 needs no correlation to do harm
        cautions += _earlier_beginning(model)
    for stage in method.stages:
        cautions += stage.cautions
    return cautions


def _outcomes_after_gaps(model: _Model) -> list[Caution]:
    """A warning, if the initial-conditions method takes outcomes just after gaps as exogenous, and uses them as lags.

    The warning says that this overstates state dependence, counts the main equation's rows that are affected, and gives
    a remedy. The list is empty if no row is affected.
    """
    is_affected = _rows_after_unexplained_outcome(model)
    if not is_affected.any():
        return []
    caution = Caution(
        MethodWarning,
        f"{model.method.name} is inconsistent across gaps and dropped rows: it takes the outcome from which a history "
        "resumes as unrelated to the errors, which overstates state dependence, by about a quarter if one row in "
        f"seven is missing. Main rows after one: {is_affected.sum():,} of {model.is_main.sum():,}",
        first_at(model.paths.panel.where(int(is_affected.argmax()))),
        f". {_remedy_for_gaps(model)}.",
    )
    return [caution]


def _rows_after_unexplained_outcome(model: _Model) -> Bools:
    """Marks the rows of the main equation that depend on an earlier outcome which is wrongly taken as exogenous.

    The outcome just after a gap is an example: it serves as the next row's lag, but the likelihood does not explain it.
    A person's first outcomes do not count here, because dealing with them is the task of the initial-conditions method.
    """
    paths = model.paths
    panel = paths.panel
    age = paths.timeline.age  # periods since the row where the person's history begins
    is_among_first = paths.is_initial & (age < depth(paths.terms))
    is_accounted_for = model.kept | is_among_first
    follows_directly = panel.gap == 1

    # If initial rows have an equation, each unbroken run of periods starts afresh, so only the previous row matters.
    if model.method.formula is not None:
        previous_is_harmless = np.roll(is_accounted_for | np.isnan(paths.outcome), 1)
        return model.is_main & follows_directly & ~previous_is_harmless

    # Otherwise every row after a person's first break is affected.
    continues = follows_directly & np.roll(is_accounted_for, 1)
    breaks_so_far = np.cumsum((age > 0) & ~continues)
    breaks_at_origin = panel.spread(breaks_so_far[paths.timeline.origins])
    return model.is_main & (breaks_so_far > breaks_at_origin)


def _remedy_for_gaps(model: _Model) -> str:
    """The advice, without a full stop, for a user whose model takes the outcomes just after gaps as exogenous."""
    if model.method.formula is not None:
        remedy = "Make the formula finite in those rows"
    elif not model.is_serial:
        remedy = f"Use {HECKMAN_OPTION}"
    elif model.can_sum:
        return f"Use {HECKMAN_OPTION} with gaps='integrate'"
    else:
        return f"Use {HECKMAN_OPTION} on {_UNBROKEN}"
    if model.can_sum:
        remedy += ", or sum over the unseen outcomes with gaps='integrate'"
    return remedy


class _EarlierBeginning(NamedTuple):
    """Signs that some people's process began before the method takes it to."""

    #: For each person, whether she shows the sign.
    people: Bools
    #: The sign, in the words of a warning.
    sign: str
    #: What the user can do other than take Heckman's method, as the end of a sentence.
    other_remedy: str = ""


def _earlier_beginning(model: _Model) -> list[Caution]:
    """A warning, if the initial-conditions method assumes when the process began, and some seem to start earlier.

    The list is empty otherwise.
    """
    method = model.method
    earlier_periods = method.assumed_earlier_periods
    if earlier_periods is None:
        return []
    evidence = _signs_of_earlier_beginning(model, earlier_periods)
    if evidence is None:
        return []

    when = "earlier still before" if earlier_periods else "before"
    harm = "understates state dependence, often by a third" if method.begins else "overstates state dependence by far"
    people = counted(evidence.people.sum(), "person", "people")
    first_row = model.paths.timeline.origins[evidence.people.argmax()]
    caution = Caution(
        MethodWarning,
        f"{method.name} is inconsistent if the process began {when} a person's first row: that {harm}. Here there is "
        f"{evidence.sign} for {people}",
        first_at(model.paths.panel.where(int(first_row))),
        f". Use {HECKMAN_OPTION}{evidence.other_remedy}.",
    )
    return [caution]


def _signs_of_earlier_beginning(model: _Model, earlier_periods: int) -> _EarlierBeginning | None:
    """Evidence that the process began more than `earlier_periods` before some people's first usable rows, or None.

    Three signs are tried in turn: an outcome that is observed before that row; a first row later than other people's;
    and more earlier periods without an outcome than expected. The result describes the first sign that anybody shows,
    marks the people who show it, and has any advice that is special to that sign.
    """
    paths = model.paths
    panel = paths.panel
    age = paths.timeline.age  # periods since the row where the person's history begins
    has_main_rows = model.has_main_rows

    if paths.roles is not None:
        is_earlier_outcome = ~np.isnan(paths.roles.observed) & (age < 0)
        people = has_main_rows & (panel.totals(is_earlier_outcome) > 0)
        if people.any():
            return _EarlierBeginning(people, "an earlier outcome in a row that cannot be used")
    if model.method.stands_in_for_earlier_outcomes(paths.terms):
        return None

    first_wave = panel.wave[paths.timeline.origins]
    people = has_main_rows & (first_wave > first_wave[has_main_rows].min())
    if people.any():
        remedy = f", or, if it does begin there, count {panel.time} from each person's first row"
        if model.method.sums_presample:
            remedy += ". Exact('column') takes each person's own number of earlier periods"
        return _EarlierBeginning(people, "a late first row", remedy)

    blank_periods = -age[panel.starts[:-1]]
    expected = max(earlier_periods, model.look_back)  # rows may be there for the lags of regressors
    people = has_main_rows & (blank_periods > expected)
    if people.any():
        longest = blank_periods[has_main_rows].max()
        remedy = f", or, if it began in the first of those rows, hsd.initial.Exact({longest})"
        return _EarlierBeginning(people, "an earlier row without an outcome", remedy)
    return None


def _controls_for_effect(model: _Model) -> list[Caution]:
    """A warning, if the regressors that Wooldridge's or Orme's method adds fail to correct for the first outcomes.

    Those regressors allow only for a person effect that has the same weight in every period. They fail if the errors
    are serially correlated or have parameters that change over time. With other errors, or with another method, the
    result is whatever warnings the method itself has about people's first outcomes, which may be none.
    """
    method = model.method
    has_more_than_effect = model.is_serial or model.errors.by_time
    if not (method.controls_for_effect and has_more_than_effect):
        return method.doubts_of_first_outcomes(model.paths, model.is_main)

    is_due_to_structure = model.is_serial or model.errors.structure.by_time
    choice = f"errors={model.errors_option!r}" if is_due_to_structure else "variances='free'"
    lack = "serial correlation with it" if model.is_serial else "a weight of that effect that changes over time"
    text = (
        f"{method.name} is inconsistent with {choice}: it allows for a person effect in the first outcome, but not for "
        f"{lack}. Use {HECKMAN_OPTION}."
    )
    return [Caution(MethodWarning, text)]


def _restarts(model: _Model) -> list[Caution]:
    """A warning, if Heckman's method is inconsistent because it starts a person's history afresh after each gap.

    The row after a gap is then modelled like a first row, without regard to her outcomes before the gap. That biases
    the fit if the errors are serially correlated, and for a censored outcome even if they are not. The list is empty in
    other cases, and if no history restarts.
    """
    method = model.method
    is_censored = not model.paths.kind.levels
    if not method.is_modelled or not (model.is_serial or is_censored):
        return []
    count = _count_of_restarts(model.paths, model.kept)
    if count is None:
        return []

    remedy = f"only {_UNBROKEN}"
    if model.is_serial:
        harm = (
            f"with errors={model.errors_option!r}: the row from which a history resumes ignores the earlier outcomes, "
            "so the errors' correlation takes up part of state dependence: with AR(1) errors and one row in seven "
            "missing, a fifth to a third"
        )
        if model.can_sum:
            remedy = "gaps='integrate'"
    else:
        harm = (
            "for a censored outcome: the row from which a history resumes ignores the earlier outcomes, which "
            "understates state dependence, by about 6% if 30% of rows are missing"
        )
    opening = f"{method.name} is inconsistent across gaps and dropped rows {harm}. "
    return [Caution(MethodWarning, opening, count, f" Use {remedy}.")]


def _count_of_restarts(paths: Paths, kept: Bools) -> Message | None:
    """A sentence that counts the rows from which an outcome history resumes after a gap. None if there are none.

    `paths` has all of people's rows, of which only those in the likelihood, marked by `kept`, count.
    """
    is_past_first_rows = paths.timeline.age >= depth(paths.terms)
    is_restart = kept & paths.is_initial & is_past_first_rows
    if not is_restart.any():
        return None
    example = first_at(paths.panel.where(int(is_restart.argmax())))
    return Message(f"Such rows: {is_restart.sum():,} of {kept.sum():,}", example, ".")


def _means_on_short_panel(model: _Model) -> list[Caution]:
    """A warning, if on a short panel the model uses a regressor's person mean, but not its first value separately.

    The list is empty otherwise.
    """
    paths = model.paths
    rows_by_person = paths.panel.totals(paths.describes_person.astype(np.int64))
    length = rows_by_person[model.has_main_rows].mean()
    if length >= _LONG_PANEL:
        return []
    regressors = model.method.means_without_first_value(paths)
    if not regressors:
        return []
    advice = model.method.advice_on_means(regressors)
    text = (
        f"{advice.choice} is inconsistent on a short panel ({length:.1f} rows a person), as it gives the first row the "
        f"weight of any other. {advice.remedy}."
    )
    return [Caution(MethodWarning, text)]


def _spells_under_way(model: _Model) -> list[Caution]:
    """A warning, if the formula has spell(), the length of the current run of 1s, and some people start with a 1.

    Their spells may have begun before the sample, and are then counted too short. The list is empty otherwise.
    """
    paths = model.paths
    spells = [term.name for term in paths.terms if isinstance(term, Spell)]
    if model.method.begins or not spells:
        return []
    is_under_way = paths.timeline.is_origin & (paths.outcome == 1)
    if not is_under_way.any():
        return []
    text = (
        f"{model.method.name} is inconsistent for {spells[0]} if spells began before the sample: it counts them from "
        f"the first row, which overstates the effect of their length. Spells under way there: {is_under_way.sum():,}. "
        "Use lags"
    )
    text += ", or initial=hsd.initial.Exact(k) if you know when the process began." if model.can_sum else "."
    return [Caution(MethodWarning, text)]
