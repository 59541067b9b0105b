"""Each `kind` of prediction of two equations, as a list of formulas."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd._types import Ints
from hsd.design.table import INTERNAL_PREFIX, Table
from hsd.dynamic.joint.after.expectations.duals import Number, plain_value
from hsd.dynamic.joint.after.expectations.inputs import Inputs
from hsd.dynamic.joint.after.expectations.latents import Category, Latent, Measure, Piece
from hsd.dynamic.joint.after.expectations.normal import chance
from hsd.dynamic.joint.after.expectations.pair import Pair
from hsd.inference.average import Index

MARGINAL = "marginal"
JOINT = "joint"
GIVEN_FIRST = "second_given_first"
INDEX = "index"

#: The column with each row's own first outcome, which stays as it is when the treatment is set.
OWN_FIRST = INTERNAL_PREFIX + "first outcome"
#: Nothing is conditioned on an event less likely than this, 36 standard deviations out: a ratio would underflow.
_LEAST_CHANCE = 1e-280


def _one_case(table: Table) -> Ints:
    """The case 0 for each row of a table."""
    return np.zeros(len(table), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Quantity:
    """One number that is predicted for each row."""

    #: Its name in a frame, such as "union" or "band = 2", and what it is in words.
    label: str
    words: str
    is_share: bool
    indices: Sequence[Index]
    formula: Callable[[Inputs], Number]
    #: Whether it needs the second equation's regressors, and each row's own first outcome.
    needs_second: bool = True
    needs_own_first: bool = False
    #: Gives each row's case. The formula takes the rows of one case at a time.
    cases_of: Callable[[Table], Ints] = _one_case
    #: Raises an `InputError` if the quantity needs an integral over the treatment that cannot be taken.
    require_integrable: Callable[[], None] = lambda: None


class PredictionKind(NamedTuple):
    """All that one `kind` of prediction gives, and the same in words."""

    quantities: Sequence[Quantity]
    words: str


def kind_of(pair: Pair, kind: str, is_set: bool = False) -> PredictionKind:
    """The predictions that a user's `kind` names, for the rows of a `pair` of equations.

    Any treatment follows the first equation, unless it `is_set`: then the second equation reads it from the table.
    """
    kinds = {MARGINAL: _marginal, JOINT: _joint, GIVEN_FIRST: _given_first, INDEX: _indices}
    return kinds[kind](pair, is_set)


def _check_of(pair: Pair, segments: Sequence[int], is_set: bool) -> Callable[[], None]:
    """What refuses a sum over these `segments` of the first outcome if it cannot be integrated."""
    if is_set or not any(map(pair.first.varies_in, segments)):
        return lambda: None
    return pair.require_polynomial_treatment


# Each outcome alone


def _marginal(pair: Pair, is_set: bool) -> PredictionKind:
    """Each outcome's chances or mean. The second's are over the distribution of any treatment that is not set."""
    first = [_alone(measure, pair.first.index, 0) for measure in pair.first.measures]
    if is_set or pair.treatment is None:
        second = [_alone(measure, pair.as_treated, 1) for measure in pair.second.measures]
    else:
        second = [_over_treatment(pair, measure) for measure in pair.second.measures]

    words = f"{pair.first.words} and the {pair.second.words}"
    if pair.is_selected:
        words += " (selected or not)"
    return PredictionKind([*first, *second], words)


def _alone(measure: Measure, index: Index, number: int) -> Quantity:
    """A `measure` of the first outcome (`number` 0) or the second (1) that needs only its own `index` and error."""

    def formula(inputs: Inputs) -> Number:
        return measure.on(Piece(inputs.indices[index], inputs.shape.sds[number]), inputs)

    return Quantity(measure.label, measure.words, measure.is_share, [index], formula, needs_second=number == 1)


def _over_treatment(pair: Pair, measure: Measure) -> Quantity:
    """A `measure` of the second outcome, summed over all that the treatment may be."""
    segments = pair.first.segments

    def formula(inputs: Inputs) -> Number:
        return sum(pair.within(segment, measure.on, inputs, is_set=False) for segment in segments)

    indices = pair.indices(segments, is_set=False)
    check = _check_of(pair, segments, is_set=False)
    return Quantity(measure.label, measure.words, measure.is_share, indices, formula, require_integrable=check)


# Both together


def _joint(pair: Pair, is_set: bool) -> PredictionKind:
    """The chance of each pair of categories. Under selection, rows that are not selected have no second one."""
    for latent in (pair.first, pair.second):
        if not latent.categories:
            raise InputError(
                f"kind='joint' gives the chance of each pair of levels, and {latent.outcome.name} is continuous. Use "
                "kind='marginal' or 'second_given_first', or put it in bands for hsd.equation.Ordered."
            )
    quantities = []
    categories = pair.first.categories
    if pair.is_selected:
        not_selected, selected = categories
        quantities.append(_not_selected(pair.first, not_selected))
        categories = [selected]
    for first in categories:
        quantities += [_both(pair, first, second, is_set) for second in pair.second.categories]
    return PredictionKind(
        quantities, f"joint probabilities of {pair.first.outcome.name} and {pair.second.outcome.name}"
    )


def _not_selected(first: Latent, category: Category) -> Quantity:
    """The chance of the `category` of the `first` outcome in which the second is not seen.

    It is given for the same rows as the other chances, so that they add up to 1.
    """

    def formula(inputs: Inputs) -> Number:
        return first.chance_in(category.segments, Piece(inputs.indices[first.index], inputs.shape.sds[0]), inputs)

    return Quantity(category.label, f"probability that {category.clause}", True, [first.index], formula)


def _both(pair: Pair, first: Category, second: Category, is_set: bool) -> Quantity:
    """The chance that the first outcome is in the category `first`, and the second in `second`."""

    def formula(inputs: Inputs) -> Number:
        of_second = functools.partial(pair.second.chance_in, second.segments)
        return sum(pair.within(segment, of_second, inputs, is_set) for segment in first.segments)

    return Quantity(
        label=f"{first.label}, {second.label}",
        words=f"probability that {first.clause} and {second.clause}",
        is_share=True,
        indices=pair.indices(first.segments, is_set),
        formula=formula,
        require_integrable=_check_of(pair, first.segments, is_set),
    )


# The second given the first


def _given_first(pair: Pair, is_set: bool) -> PredictionKind:
    """The second outcome's chances or mean given each row's first outcome or, under selection, that it is selected."""
    if pair.is_selected:
        condition = " if selected"
        quantities = [_given_selected(pair, measure, condition, is_set) for measure in pair.second.measures]
    else:
        condition = f" given {pair.first.outcome.name}"
        quantities = [_given_own_first(pair, measure, condition) for measure in pair.second.measures]
    return PredictionKind(quantities, pair.second.words + condition)


def _given_selected(pair: Pair, measure: Measure, condition: str, is_set: bool) -> Quantity:
    """A `measure` of the second outcome given that the first selects it, which is the `condition` in words."""
    _, selected = pair.first.categories
    (segment,) = selected.segments
    return Quantity(
        label=measure.label,
        words=measure.words + condition,
        is_share=measure.is_share,
        indices=pair.indices([segment], is_set),
        formula=lambda inputs: _given_segment(pair, measure, segment, inputs, is_set),
        require_integrable=_check_of(pair, [segment], is_set),
    )


def _given_own_first(pair: Pair, measure: Measure, condition: str) -> Quantity:
    """A `measure` of the second outcome given each row's first outcome, which is the `condition` in words.

    A row's case is the segment of its first outcome. Any treatment is read from the table, where it may have been set.
    """
    first = pair.first

    def formula(inputs: Inputs) -> Number:
        if inputs.case not in first.segments:  # a level that the equation never gives
            return np.nan
        if first.varies_in(inputs.case):
            return measure.on(pair.given_amount(inputs.table.numbers(OWN_FIRST), inputs), inputs)
        return _given_segment(pair, measure, inputs.case, inputs, is_set=True)

    return Quantity(
        label=measure.label,
        words=measure.words + condition,
        is_share=measure.is_share,
        indices=[first.index, pair.as_treated],
        formula=formula,
        needs_own_first=True,
        cases_of=lambda table: first.segment_of(table.numbers(OWN_FIRST), table),
    )


def _given_segment(pair: Pair, measure: Measure, segment: int, inputs: Inputs, is_set: bool) -> Number:
    """A `measure` of the second outcome, given that the first is in this `segment`. NaN if that is too remote."""
    event_chance = chance(pair.event(segment, inputs))
    nan_if_impossible = np.where(plain_value(event_chance) < _LEAST_CHANCE, np.nan, 0.0)
    return pair.within(segment, measure.on, inputs, is_set) / (event_chance + nan_if_impossible)


# The indices


def _indices(pair: Pair, is_set: bool) -> PredictionKind:
    """Each equation's x'b, without any cut point. The second is at the treatment in the table, set or not."""

    def formula(latent: Latent, index: Index, inputs: Inputs) -> Number:
        return inputs.indices[index] + latent.origin(inputs)

    quantities = []
    for latent, index in ((pair.first, pair.first.index), (pair.second, pair.as_treated)):
        is_second = latent is pair.second
        quantity = Quantity(
            label=latent.outcome.name,
            words=f"index of {latent.outcome.name}",
            is_share=False,
            indices=[index],
            formula=functools.partial(formula, latent, index),
            needs_second=is_second,
            needs_own_first=is_second and pair.treatment is not None,
        )
        quantities.append(quantity)
    return PredictionKind(quantities, "index of each equation")
