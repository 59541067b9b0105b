"""Warnings for the rows and errors on which an initial-conditions method is known to be inconsistent."""

import numbers

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import MethodWarning
from hsd._messages import Caution, Message
from hsd._types import Bools
from hsd.design.sieve import first_at
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import Experience, Spell, depth
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.initial.orme import Orme
from hsd.dynamic.initial.presample import Presample
from hsd.dynamic.initial.wooldridge import Wooldridge

_HECKMAN = "initial=hsd.initial.Heckman()"
_UNBROKEN = "each person's rows before her first gap"
#: With a smaller share of first outcomes at a limit, the person effect is as good as linear in them.
_FEW_CENSORED = 0.05
_LONG = 8  # rows a person, from which the first row's share in a mean does little harm


def doubts(
    method: InitialMethod, errors: object, whole: Errors, can_sum: bool, paths: Paths, kept: Bools, look_back: int
) -> list[Caution]:
    """The warnings for the `kept` rows. Lags of regressors `look_back` so many periods."""
    if not paths.terms:
        return []
    main, is_serial = kept & ~paths.is_initial, whole.structure.is_serial
    if not whole.structure.is_correlated:  # a false lag of 0 needs no correlation to do harm
        return [message for message in [method.begins and _late(method, paths, main, look_back)] if message]
    found = [_gaps(method, can_sum, is_serial, paths, kept, main), _late(method, paths, main, look_back)]
    if isinstance(method.option, Wooldridge | Orme) and (is_serial or whole.by_time):
        choice = f"errors={errors!r}" if is_serial or whole.structure.by_time else "variances='free'"
        lack = "serial correlation with it" if is_serial else "a weight of that effect that changes over time"
        found.append(
            Caution(
                MethodWarning,
                f"{method.name} is inconsistent with {choice}: it allows for a person effect in the first outcome, but "
                f"not for {lack}. Use {_HECKMAN}.",
            )
        )
    elif isinstance(method.option, Wooldridge):
        found.append(_censored_first(method, paths, main))
    if method.is_modelled and is_serial:
        found.append(_restarts(method, errors, can_sum, paths, kept))
    elif method.is_modelled and not paths.kind.levels:
        found.append(_censored_restarts(method, paths, kept))
    return [message for message in [*found, _means(method, paths, main), _spells(method, paths)] if message]


def _spells(method: InitialMethod, paths: Paths) -> Caution | None:
    """Spells that were under way in a person's first row, and so are counted too short."""
    spells = [term.name for term in paths.terms if isinstance(term, Spell)]
    if method.begins or not spells or not (running := paths.timeline.is_origin & (paths.outcome == 1)).any():
        return None
    return Caution(
        MethodWarning,
        f"{method.name} is inconsistent for {spells[0]} if spells began before the sample: it counts them from the "
        f"first row, which overstates the effect of their length. Spells under way there: {running.sum():,}. Use lags, "
        "or initial=hsd.initial.Exact(k) if you know when the process began.",
    )


def _means(method: InitialMethod, paths: Paths, main: Bools) -> Caution | None:
    length = paths.panel.totals(paths.is_seen * 1)[paths.panel.totals(main) > 0].mean()
    if length >= _LONG or not (bare := method.bare_means(paths)):
        return None
    if isinstance(method.option, Wooldridge):
        case, remedy = "Wooldridge's means= without first=", f"Name {listing(bare)} in first= too"
    else:
        case, remedy = "A mean() whose regressor the initial equation lacks", f"Add {listing(bare)} to that equation"
    return Caution(
        MethodWarning,
        f"{case} is inconsistent on a short panel ({length:.1f} rows a person), as it gives the first row the weight "
        f"of any other. {remedy}.",
    )


def _censored_first(method: InitialMethod, paths: Paths, main: Bools) -> Caution | None:
    """Wooldridge's method makes the person effect linear in the first outcome, which it is not if that is censored."""
    first = paths.timeline.origins[paths.panel.totals(main) > 0]
    limits = paths.kind.limits(paths.table.take(first))
    if limits is None:
        return None
    share = np.mean((paths.outcome[first, None] == limits).any(axis=1))
    if share < _FEW_CENSORED:
        return None
    return Caution(
        MethodWarning,
        f"{method.name} is inconsistent for a censored outcome: it takes the person effect to be linear in the first "
        f"outcome, of which {share:.0%} are at a limit. That understates state dependence, by up to an eighth where "
        f"sigma_a equals sigma, and by a quarter where it is twice as large. Use {_HECKMAN}.",
    )


def _resumed(paths: Paths, kept: Bools) -> Message | None:
    """A count of the initial rows from which a history resumes after a gap, if there are any."""
    resumed = kept & paths.is_initial & (paths.timeline.age >= depth(paths.terms))
    if not resumed.any():
        return None
    return Message(
        f"Such rows: {resumed.sum():,} of {kept.sum():,}", first_at(paths.panel.where(int(resumed.argmax()))), "."
    )


def _restarts(method: InitialMethod, errors: object, can_sum: bool, paths: Paths, kept: Bools) -> Caution | None:
    """Initial rows whose errors go with those of earlier rows, while their equation ignores the outcomes there."""
    if (count := _resumed(paths, kept)) is None:
        return None
    remedy = "gaps='integrate'" if can_sum else f"only {_UNBROKEN}"
    return Caution(
        MethodWarning,
        f"{method.name} is inconsistent across gaps and dropped rows with errors={errors!r}: the row from which a "
        "history resumes ignores the earlier outcomes, so the errors' correlation takes up part of state dependence: "
        "with AR(1) errors and one row in seven missing, a fifth to a third. ",
        count,
        f" Use {remedy}.",
    )


def _censored_restarts(method: InitialMethod, paths: Paths, kept: Bools) -> Caution | None:
    """A censored outcome remembers more than a binary one, so even without serial correlation a restart does harm."""
    if (count := _resumed(paths, kept)) is None:
        return None
    return Caution(
        MethodWarning,
        f"{method.name} is inconsistent across gaps and dropped rows for a censored outcome: the row from which a "
        "history resumes ignores the earlier outcomes, which understates state dependence, by about 6% if 30% of rows "
        "are missing. ",
        count,
        f" Use only {_UNBROKEN}.",
    )


def _gaps(
    method: InitialMethod, can_sum: bool, is_serial: bool, paths: Paths, kept: Bools, main: Bools
) -> Caution | None:
    """Main rows that rest on an outcome which the method neither models nor allows for."""
    panel, age = paths.panel, paths.timeline.age
    covered = kept | (paths.is_initial & (age < depth(paths.terms)))
    if method.formula is not None:  # each stretch has initial rows of its own
        adrift = main & (panel.gap == 1) & ~np.roll(covered | np.isnan(paths.outcome), 1)
    else:
        breaks = np.cumsum((age > 0) & ~((panel.gap == 1) & np.roll(covered, 1)))
        adrift = main & (breaks > panel.spread(breaks[paths.timeline.origins]))
    if not adrift.any():
        return None
    remedy = "Make the formula finite in those rows" if method.formula is not None else f"Use {_HECKMAN}"
    if is_serial and method.formula is None:
        remedy += " with gaps='integrate'" if can_sum else f" on {_UNBROKEN}"
    elif can_sum:
        remedy += ", or sum over the unseen outcomes with gaps='integrate'"
    return Caution(
        MethodWarning,
        f"{method.name} is inconsistent across gaps and dropped rows: it takes the outcome from which a history "
        "resumes as unrelated to the errors, which overstates state dependence, by up to a quarter if one row in "
        "seven is missing. Main rows after one: "
        f"{adrift.sum():,} of {main.sum():,}",
        first_at(panel.where(int(adrift.argmax()))),
        f". {remedy}.",
    )


def _late(method: InitialMethod, paths: Paths, main: Bools, look_back: int) -> Caution | None:
    """Methods that take a first row as the start of the process, on people who seem to have an earlier one."""
    if not (method.begins or method.is_exogenous) or not isinstance(method.before, numbers.Integral):
        return None
    panel, origins = paths.panel, paths.timeline.origins
    with_rows = panel.totals(main) > 0
    late, evidence = np.zeros(len(origins), dtype=bool), "an earlier outcome in a row that cannot be used"
    if paths.roles is not None:
        late = with_rows & (panel.totals(~np.isnan(paths.roles.observed) & (paths.timeline.age < 0)) > 0)
    # Presample experience stands in for earlier outcomes, unless they matter in another way too.
    stands_in = isinstance(method.option, Presample) and all(isinstance(term, Experience) for term in paths.terms)
    remedy = ""
    if not late.any() and not stands_in:
        late, evidence = with_rows & (panel.wave[origins] > panel.wave[origins][with_rows].min()), "a late first row"
        remedy = f", or, if it does begin there, count {panel.time} from each person's first row"
        remedy += ". Exact('column') takes each person's own number of earlier periods" * method.integrates
    if not late.any() and not stands_in:
        blank = -paths.timeline.age[panel.starts[:-1]]
        late = with_rows & (blank > max(method.before, look_back))  # rows may be there for the lags of regressors
        evidence = "an earlier row without an outcome"
        remedy = f", or, if it began in the first of those rows, hsd.initial.Exact({blank[with_rows].max()})"
    if not late.any():
        return None
    harm = "understates state dependence, often by a third" if method.begins else "overstates state dependence by far"
    return Caution(
        MethodWarning,
        f"{method.name} is inconsistent if the process began {'earlier still ' * bool(method.before)}before a person's "
        f"first row: that {harm}. Here there is {evidence} for {counted(late.sum(), 'person', 'people')}",
        first_at(panel.where(int(origins[late.argmax()]))),
        f". Use {_HECKMAN}{remedy}.",
    )
