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
        """For each person, whether the main equation explains any of her rows."""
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
    """The warnings on using this initial-conditions method for the `kept` rows of the paths, with these errors.

    `errors_option` is the user's `errors` argument, and `can_sum` says whether gaps="integrate" is open to the user.
    Lags of regressors `look_back` so many periods.
    """
    if not paths.terms:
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
    """A warning if some main rows rest on an outcome after a gap, which the method neither models nor allows for."""
    is_adrift = _rows_after_unexplained_outcome(model)
    if not is_adrift.any():
        return []
    caution = Caution(
        MethodWarning,
        f"{model.method.name} is inconsistent across gaps and dropped rows: it takes the outcome from which a history "
        "resumes as unrelated to the errors, which overstates state dependence, by up to a quarter if one row in "
        f"seven is missing. Main rows after one: {is_adrift.sum():,} of {model.is_main.sum():,}",
        first_at(model.paths.panel.where(int(is_adrift.argmax()))),
        f". {_remedy_for_gaps(model)}.",
    )
    return [caution]


def _rows_after_unexplained_outcome(model: _Model) -> Bools:
    """The main rows whose history includes an outcome that is neither in the likelihood nor among a person's first."""
    paths = model.paths
    panel = paths.panel
    age = paths.timeline.age
    is_among_first = paths.is_initial & (age < depth(paths.terms))
    is_accounted_for = model.kept | is_among_first
    follows_directly = panel.gap == 1

    if model.method.formula is not None:  # each stretch has initial rows of its own
        previous_is_harmless = np.roll(is_accounted_for | np.isnan(paths.outcome), 1)
        return model.is_main & follows_directly & ~previous_is_harmless

    # Otherwise every row after a person's first break is affected.
    continues = follows_directly & np.roll(is_accounted_for, 1)
    breaks_so_far = np.cumsum((age > 0) & ~continues)
    breaks_at_origin = panel.spread(breaks_so_far[paths.timeline.origins])
    return model.is_main & (breaks_so_far > breaks_at_origin)


def _remedy_for_gaps(model: _Model) -> str:
    """What to advise a user whose main rows rest on unexplained outcomes after gaps."""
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
    """A warning if the method knows when the process began, and some people seem to have begun earlier."""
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
    """The first of three signs that people's process ran for more than `earlier_periods` before their first row.

    They are an outcome before that row, a first row later than other people's, and earlier rows without an outcome.
    """
    paths = model.paths
    panel = paths.panel
    age = paths.timeline.age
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
        if model.method.integrates:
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
    """A warning if the method's controls stand for a person effect, and that does not describe the first outcomes."""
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
    """A warning if histories resume after gaps from initial rows, whose equation ignores the outcomes before the gap.

    That does harm if those rows' errors are serially correlated with earlier ones. A censored outcome remembers more
    than a binary one, so for it a restart does harm even without serial correlation.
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
    """A sentence that counts the kept initial rows from which a history resumes after a gap. None if there are none."""
    is_past_first_rows = paths.timeline.age >= depth(paths.terms)
    is_restart = kept & paths.is_initial & is_past_first_rows
    if not is_restart.any():
        return None
    example = first_at(paths.panel.where(int(is_restart.argmax())))
    return Message(f"Such rows: {is_restart.sum():,} of {kept.sum():,}", example, ".")


def _means_on_short_panel(model: _Model) -> list[Caution]:
    """A warning if, on a short panel, a regressor's person mean is a control and its first value has no part."""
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
    """A warning if the formula has spell(), and some spells were under way in a first row, so are counted too short."""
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
        "Use lags, or initial=hsd.initial.Exact(k) if you know when the process began."
    )
    return [Caution(MethodWarning, text)]
