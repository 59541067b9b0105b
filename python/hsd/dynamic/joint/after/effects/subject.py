"""What the effects and margins of two equations are taken on: the main rows, with both whole errors integrated out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, require_choice
from hsd._errors import InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.limits import IS_LIMIT
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.after.effects.main_rows import causes_of_leaving_out, excused_rows
from hsd.dynamic.after.effects.subject import inseparable_terms
from hsd.dynamic.after.predict.other_data import warn_if_restarted
from hsd.dynamic.joint.after.boundary import harm_of_boundary, warnings_of_boundary
from hsd.dynamic.joint.after.effects.history import LinkedByOutcome, caveats_on_traits
from hsd.dynamic.joint.after.expectations.inputs import Shape
from hsd.dynamic.joint.after.expectations.pair import Pair
from hsd.dynamic.joint.after.expectations.quantities import GIVEN_FIRST, JOINT, MARGINAL, OWN_FIRST, Quantity
from hsd.dynamic.joint.after.expectations.surface import JointPrediction
from hsd.dynamic.joint.after.own_treatment import (
    STRUCTURAL,
    asked_kind,
    require_own_treatment,
    warnings_of_unread_treatment,
)
from hsd.dynamic.joint.after.placeholders import find_placeholders
from hsd.dynamic.joint.after.prediction import OUTCOME
from hsd.dynamic.joint.after.rows import Known, population_of, require_own_first
from hsd.dynamic.joint.after.ties import ties_of_both
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.changes import changes_of
from hsd.inference.estimate import Estimate
from hsd.inference.groups import columns_of
from hsd.inference.subject import Question, Subject, Treatment
from hsd.inference.usable_rows import report_left_out
from hsd.report.caveats import Caveat


class _Rows(NamedTuple):
    """The rows of an average, with their weights, what kind of weights those are, and what each row has."""

    table: Table
    weights: Floats
    weighting: Weighting
    known: Known


def subject(sample: JointSample, estimate: Estimate, question: Question) -> Subject:
    """What `margeff` or `margins` needs of two equations: their predictions, and the rows to average over.

    `question` has the user's arguments to that method.
    """
    require_choice("kind", question.kind, (MARGINAL, STRUCTURAL, JOINT, GIVEN_FIRST))
    pair = Pair(sample)
    treatment = pair.treatment
    if question.kind == STRUCTURAL and treatment is not None:
        if _is_set_throughout(question, treatment):  # no row needs its own, and the two kinds agree
            question = replace(question, kind=MARGINAL)
        elif question.data is not None:
            require_own_treatment(sample, Table.of(question.data))
    quantities, words = asked_kind(pair, question.kind)
    averaged = replace(subject_of(sample, estimate, question, pair, quantities), quantity=words)
    if treatment is None:
        return averaged

    if question.is_effect and np.isnan(averaged.table.numbers(OWN_FIRST)).any():
        _require_no_own_treatment(averaged, question, treatment)
    shape = Shape.of(sample.equations, estimate, is_initial=False)
    where_set = [
        JointPrediction(quantity, shape) for quantity in asked_kind(pair, question.kind, is_set=True).quantities
    ]
    warnings = [*averaged.warnings, *_warnings_on_treatment(sample, question, treatment)]
    return replace(averaged, treatment=Treatment(treatment, where_set), warnings=warnings)


def _is_set_throughout(question: Question, name: str) -> bool:
    """Whether all that a user's `question` asks for sets the variable `name`, so that none reads the data's."""
    if isinstance(question.at, Mapping) and name in question.at:
        return True
    if not question.sets(name) or question.variables is None:
        return False
    return {*np.atleast_1d(question.variables).tolist(), *question.change} == {name}


def _warnings_on_treatment(sample: JointSample, question: Question, treatment: str) -> list[Caution]:
    """A warning if the data in a user's `question` have a `treatment` that seems set by hand, and is not read."""
    if question.data is None or _is_set_throughout(question, treatment):
        return []
    if question.variables is not None and np.atleast_1d(question.variables).tolist() == [treatment]:
        return []  # its own effect sets it
    return warnings_of_unread_treatment(sample, Table.of(question.data), question.kind)


def subject_of(
    sample: JointSample, estimate: Estimate, question: Question, pair: Pair, quantities: Sequence[Quantity]
) -> Subject:
    """Some `quantities` of the main rows' `pair` of equations, with all that is needed to average them.

    `question` has the user's arguments. The quantities are taken as they are, whether or not it sets the treatment.
    """
    fitted = _rows_of_sample(sample, pair)
    rows = fitted
    if question.data is not None:
        rows = _rows_of_other_data(sample, pair, question, quantities)

    equations = sample.equations.margins[0]
    shape = Shape.of(sample.equations, estimate, is_initial=False)
    masks = [rows.known.rows_for(quantity) for quantity in quantities]
    linked = LinkedByOutcome.of(sample)
    replaced = [name for name in sample.data.names if _is_set_throughout(question, name)]
    placeholders = find_placeholders(sample, question.data, replaced)
    return Subject(
        estimate,
        predictions=[JointPrediction(quantity, shape) for quantity in quantities],
        quantity="",
        is_share=[quantity.is_share for quantity in quantities],
        table=rows.table,
        weights=rows.weights,
        weighting=rows.weighting,
        sample=_with_all_regressors(fitted, pair),
        levels=pd.Index([quantity.label for quantity in quantities], name=OUTCOME),
        controls=equations.controls,
        doubts=_doubts(sample, question),
        ties=ties_of_both(sample),
        linked=linked if linked.names else None,
        quoted_predictions=_quoted_predictions(quantities, linked),
        unidentified=caveats_on_traits(sample, estimate.values),
        caveats=_caveats_on_rows(pair, rows, quantities),
        warnings=[*(placeholder.warning for placeholder in placeholders), *warnings_of_boundary(estimate)],
        notes=[placeholder.caveat for placeholder in placeholders],
        harm_of_boundary=harm_of_boundary(estimate),
        quantity_by_level={quantity.label: quantity.words for quantity in quantities},
        rows_by_level={level: mask for level, mask in enumerate(masks) if not mask.all()},
    )


# The rows


def _rows_of_sample(sample: JointSample, pair: Pair) -> _Rows:
    """The main rows of the `sample`, whose equations are the `pair`."""
    population = population_of(sample, None)
    is_main = population.kept & ~population.paths.is_initial
    table = population.paths.table.take(is_main)
    return _Rows(table, population.weights[is_main], population.weighting, Known.of(pair, table))


def _rows_of_other_data(sample: JointSample, pair: Pair, question: Question, quantities: Sequence[Quantity]) -> _Rows:
    """The main rows of the data in a user's `question` that have what the `quantities` need. It warns of the others.

    Rows that lack only what the second equation needs stay, if any quantity can do without that.
    """
    data = Table.of(question.data)
    equations = sample.equations.margins[0]
    needs_own_first = all(quantity.needs_own_first for quantity in quantities)
    if needs_own_first:
        require_own_first(sample, data)
    population = population_of(sample, data, needs_person=equations.entity in columns_of(question.over))
    paths = population.paths

    is_used = population.kept & ~paths.is_initial & (population.weights > 0)
    if is_used.any():
        known = Known.of(pair, paths.table.take(is_used))
        is_used[is_used] = known.first & known.own_first if needs_own_first else known.first
    causes = causes_of_leaving_out(equations)
    if needs_own_first:
        causes = f"{pair.first.outcome.name}, {causes}"
    table = paths.table.take(is_used)
    report_left_out(data, np.isin(data.positions, table.positions), excused_rows(population, data), causes)
    warn_if_restarted(sample.margins[0], population.keeping(is_used))

    known = Known.of(pair, table)
    if not known.second.any():
        raise InputError(f"No row of data has all the regressors and limits of {pair.second.outcome.name}.")
    return _Rows(table, population.weights[is_used], population.weighting, known)


def _with_all_regressors(fitted: _Rows, pair: Pair) -> Table:
    """Those of the `fitted` rows on which both equations of the `pair` can be evaluated, at the row's own treatment.

    A row that is not selected may have a treatment, such as 0 hours, of which the second formula takes the logarithm.
    """
    table = fitted.table.take(fitted.known.second)
    return table.take(pair.second.design.formula.known(table))


def _caveats_on_rows(pair: Pair, rows: _Rows, quantities: Sequence[Quantity]) -> list[Caveat]:
    """A note on where the `quantities` are averaged, if some of the `rows` lack what the second equation needs."""
    has_second = rows.known.second
    if has_second.all():
        return []
    first = pair.first.outcome.name
    second = pair.second.outcome.name
    brief = f"averaged over the {_count(rows, has_second):,} rows that have the regressors of {second}"
    detail = (
        f"The other {counted(_count(rows, ~has_second), 'row')} lack a regressor or a limit of that equation, or have "
        "a level that no selected row has."
    )
    if pair.is_selected:
        detail += " So the average leans towards the selected, and does not describe everybody."
    if all(quantity.needs_second for quantity in quantities):
        return [Caveat(("the whole table",), brief, detail, is_general=True)]
    detail += f" Those for {first} are over all rows."
    return [Caveat((second,), brief, detail, is_general=True)]


def _count(rows: _Rows, mask: Bools) -> int:
    """How many observations the `rows` of a `mask` stand for: their number, or their total frequency weight."""
    return rows.weighting.count(rows.weights[mask])


# What cannot be followed


def _doubts(sample: JointSample, question: Question) -> dict[str, str]:
    """By name, why a variable has no effect: it moves with another history term, or is a censoring limit too."""
    equations = sample.equations
    doubts = inseparable_terms(equations.margins[0].terms)
    for outcome in equations.outcomes:
        for limit in outcome.variables:
            if not question.sets(limit):
                doubts[limit] = IS_LIMIT
    return doubts


def _quoted_predictions(quantities: Sequence[Quantity], linked: LinkedByOutcome) -> dict[int, str]:
    """The predictions whose error a caveat quotes, if one of the `linked` history terms is set without the others.

    An example is lag(y) = 0 beside spell(y) = 3. For each outcome, the last of its `quantities` that reads such a term
    is quoted. The result has their positions, each with the words that name it in the caveat.
    """
    of_first = []
    of_second = []
    for position, quantity in enumerate(quantities):
        if all(linked.names.isdisjoint(index.design.variables) for index in quantity.indices):
            continue
        if quantity.needs_second:
            of_second.append(position)
        else:
            of_first.append(position)
    return {position: f", in the {quantities[position].words}" for position in [*of_first[-1:], *of_second[-1:]]}


def _require_no_own_treatment(averaged: Subject, question: Question, treatment: str) -> None:
    """Refuse an effect that starts from each row's own `treatment`, as a slope does, for rows that may lack it."""
    if question.sets(treatment):
        return
    wanted = averaged.variables if question.variables is None else np.atleast_1d(question.variables).tolist()
    known_names = [name for name in wanted if name in averaged.variables]
    for change in changes_of(averaged.factors, known_names, {}, averaged.sample).changes:
        sets_whole_treatment = change.levels is not None and not change.factors
        if change.sets(treatment) and not sets_whole_treatment:
            raise InputError(
                f"The effect of {change.name} starts from each row's own {treatment}, which the data lack in some "
                f"rows. Give it in change= or at=, or leave it out with variables=."
            )
