"""The notes, warnings and errors on the sample of two equations. Each says which equation it is about."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution, Message, message_of, quoting_error
from hsd._types import Bools, Floats
from hsd.design.review import Role, review_variables
from hsd.dynamic.joint.sample.margins import Margin
from hsd.dynamic.joint.sample.needs import without_treatment
from hsd.dynamic.joint.sample.specification import JointSpecification
from hsd.dynamic.sample.disguises import find_disguised_lag, ordinary_regressors, rows_of_some_people
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.uses import list_uses, review_outcome

Remark = TypeVar("Remark", Caution, str | Message)

#: A value that so many rows would have by chance is not missing by chance, even if those are the rows of few people.
_BEYOND_CHANCE = 30

#: Its figures are from bench/joint_study.py.
_OWN_EFFECT_ALONE = (
    "Under Heckman's method a first outcome loads on its own equation's effect alone, although spillover has let the "
    "other effect move it too. In simulations of five periods that understated cross lags by a sixth, and overstated "
    "rho_a. On a panel without gaps, compare with initial=hsd.initial.Wooldridge()."
)


def _opening(outcome: str) -> str:
    """The words that begin a message about the equation of this `outcome`."""
    return f"In the equation of {outcome}: "


@contextlib.contextmanager
def in_equation_of(outcome: str) -> Iterator[None]:
    """A block of work on the equation of this `outcome`, whose errors then say so."""
    try:
        yield
    except InputError as error:
        raise quoting_error(_opening(outcome), message_of(error)) from error


def merged(outcomes: Sequence[str], remarks: Sequence[Sequence[Remark]]) -> list[Remark]:
    """The `remarks` on the equations of two `outcomes` in one list. Those on one alone begin by naming it."""
    first, second = remarks
    of_both = [remark for remark in first if remark in second]
    of_one: list[Remark] = []
    for outcome, own_remarks in zip(outcomes, remarks, strict=True):
        of_one += [_about(outcome, remark) for remark in own_remarks if remark not in of_both]
    return of_both + of_one


def give_merged(outcomes: Sequence[str], warnings: Sequence[Sequence[Caution]]) -> None:
    """Give the `warnings` that were held back for the equations of two `outcomes`, each once."""
    for warning in merged(outcomes, warnings):
        warning.give()


def _about(outcome: str, remark: Remark) -> Remark:
    """A note or a warning, after the words that it is about the equation of this `outcome`."""
    if isinstance(remark, Caution):
        return Caution(remark.kind, _opening(outcome), remark, topic=remark.topic)
    return Message(_opening(outcome), remark)


def review_both(specification: JointSpecification, margins: Sequence[Margin]) -> list[Caution]:
    """Warn of what is doubtful in the values that two equations read from their rows, and return those findings.

    The treatment is reviewed as the first outcome, and not again as a regressor.
    """
    first, second = margins
    table = first.rows.paths.table
    uses = list_uses(first.specification, first.rows)
    for use in list_uses(second.specification, second.rows):
        if use.role is Role.REGRESSOR:
            use = use._replace(expressions=without_treatment(use.expressions, specification.treatment, table))
        uses.append(use)
    findings = review_variables(table, uses)
    for margin in margins:
        findings += review_outcome(margin.rows)
    return findings


def joint_notes(specification: JointSpecification, samples: Sequence[Sample]) -> list[str]:
    """The notes on the `samples` of two margins that neither would have alone."""
    equations = samples[0].equations
    has_effects_in_initial_rows = equations.initial is not None and equations.errors.structure.has_effect
    if has_effects_in_initial_rows and any(map(specification.has_spillover, range(2))):
        return [_OWN_EFFECT_ALONE]
    return []


def joint_warnings(specification: JointSpecification, samples: Sequence[Sample]) -> list[Caution]:
    """The warnings on the `samples` of two margins that neither would give alone."""
    warnings = _disguised_treatment(specification, samples)
    for sample, other in zip(samples, reversed(samples), strict=True):
        warnings += _two_values(sample)
        warnings += _disguised_lag_of_other(sample, other, specification.treatment)
    return warnings


def _two_values(sample: Sample) -> list[Caution]:
    """A warning if an outcome that its margin's `sample` takes as normal has only two values."""
    kind = sample.equations.outcome
    if kind.levels:
        return []
    values = sample.outcome
    is_at_an_end = (values == values.min()) | (values == values.max())
    if not is_at_an_end.all():
        return []
    text = (
        f"{kind.name} has only two values, but its equation takes it as normal. That can pull rho to 1 or -1 though "
        "the truth is 0. Code it as 0 and 1, and give it a probit."
    )
    return [Caution(MethodWarning, text)]


def _disguised_lag_of_other(sample: Sample, other: Sample, treatment: str | None) -> list[Caution]:
    """A warning if the regressors of one margin's `sample` amount to a lag of the `other` margin's outcome.

    The `treatment`, which is that outcome's present value, is not suspected.
    """
    equations = sample.equations
    if not equations.errors.structure.is_correlated:
        return []
    paths = sample.paths.explaining(other.paths.explained)
    is_main = sample.kept & other.kept & ~paths.is_initial
    beyond_suspicion = equations.controls if treatment is None else [*equations.controls, treatment]
    disguised = find_disguised_lag(equations.main, paths, is_main, beyond_suspicion)
    if disguised is None:
        return []
    return [_about(equations.outcome.name, disguised.warning_of_bias)]


def _disguised_treatment(specification: JointSpecification, samples: Sequence[Sample]) -> list[Caution]:
    """A warning if regressors of the second equation are made of a binary first outcome, but are not written so.

    An interaction that was made by hand is an example. It has one value in all rows with one of the outcome's two.
    """
    first, second = samples
    equations = second.equations
    if not first.equations.outcome.is_sign or equations.outcome.selection is not None:
        return []
    beyond_suspicion = [*equations.controls, *([specification.treatment] if specification.treatment else [])]
    suspects = ordinary_regressors(equations.main, second.paths, beyond_suspicion)
    if not suspects.names:
        return []
    rows = rows_of_some_people(second.paths, second.kept & ~second.paths.is_initial)
    columns = suspects.columns(second.paths.table.take(rows))
    is_one = first.paths.outcome[rows] == 1
    is_culprit = _stands_still_among(is_one, columns) | _stands_still_among(~is_one, columns)
    if not is_culprit.any():
        return []

    name = first.equations.outcome.name
    text = (
        f"{listing(suspects.keeping(is_culprit).names)} never changes among the rows with one value of {name}, so it "
        f"seems to be made of that outcome, but is taken as an ordinary regressor. Effects and responses then miss "
        f"that path. If so, write it with {name} itself, as in {name}:x."
    )
    return [_about(equations.outcome.name, Caution(MethodWarning, text))]


def _stands_still_among(is_member: Bools, columns: Floats) -> Bools:
    """Marks the `columns`, by rows, that have one value in all the rows that `is_member` marks, and not by chance."""
    if is_member.all() or not is_member.any():
        return np.zeros(len(columns), dtype=bool)
    differs = columns != columns[:, [np.argmax(is_member)]]
    expected_count = differs.mean(axis=1) * is_member.sum()
    return ~differs[:, is_member].any(axis=1) & (expected_count >= _BEYOND_CHANCE)
