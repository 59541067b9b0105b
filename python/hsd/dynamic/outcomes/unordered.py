"""The outcome of a multinomial logit: one of several states, which have no order.

Each state but the base has an index and an error, and the base has 0 for both. The outcome is the state with the
highest sum. So wherever other outcomes have an index for each row, this one has an array of states by rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.binary import plain_meanings
from hsd.design.column import Column, factorize, is_missing_text, label, normalised_text
from hsd.design.equation import Equation
from hsd.design.formula import Expression, evaluate_column
from hsd.design.review import Role, Use
from hsd.design.table import Table
from hsd.dynamic.outcomes.labelled import Labelled, as_users_column
from hsd.dynamic.outcomes.outcome import values_in
from hsd.dynamic.outcomes.unchosen import RULED_OUT, require_choices_overlap
from hsd.dynamic.sequences import Sequences
from hsd.optimise.parameters import Block

MAX_STATES = 8
#: The rows with a weight may have so many values, since some of those may be junk in rows that are dropped later.
_MOST_VALUES = 100


@dataclass(frozen=True)
class Unordered(Labelled):
    """An outcome with states in no order. The base comes first among its `labels`.

    With two states its names and results are plain, as a probit's are. A lag is then one dummy, for the state that is
    not the base. Only if the states are 0 and 1, in that order, is it also a number.
    """

    #: The states in the order of the data's categories, or sorted.
    in_data_order: tuple[Any, ...]
    #: The user's `base` argument.
    given_base: Any
    #: Whether the data's values plainly mean 0 and 1, as "yes" and "No" do. Those two numbers are then the states.
    is_yes_no: bool
    #: Once it has `learnt` its equations: the states that one for initial rows lacks, and the names and values of the
    #: coefficients that rule them out there.
    never_initial: tuple[Any, ...] = ()
    ruled_out: tuple[tuple[str, float], ...] = ()
    is_logit = True
    obstacle_to_summing = "a logit, whose histories restart after a gap. For two states, fit a DynamicProbit"

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        """The outcome with the states that `expression`, the formula's left side, has in the rows `table`.

        The one option is the user's `base`. A value that only the data's other rows have will be read as missing.
        """
        values = _values_in_order(expression, table)
        if len(values) > _MOST_VALUES:
            raise _too_many_states(expression.name, len(values))
        only_elsewhere = values_in(expression, table.frame) - set(values)
        return cls._with_values(expression, values, options["base"], only_elsewhere)

    def learnt_from(self, table: Table) -> Self:
        """The outcome with only the states that these rows have. It reads other values as missing."""
        if self.is_yes_no:
            return self
        used = values_in(self.expression, table)
        values = [state for state in self.in_data_order if state in used]
        unused = set(self.labels) - used
        return self._with_values(self.expression, values, self.given_base, self.ignored | unused)

    @classmethod
    def _with_values(cls, expression: Expression, values: list[Any], base: Any, ignored: frozenset[Any]) -> Self:
        """The outcome whose states are the distinct `values`, in order. It reads the `ignored` ones as missing."""
        name = expression.name
        meanings = plain_meanings(values)
        is_yes_no = meanings is not None
        if meanings is not None:
            ignored = frozenset(value for value in ignored if plain_meanings([value]) is None)
            values = [meaning for meaning in (0, 1) if meaning in meanings]
        if len(values) < 2:
            only = values[0] if values else "missing"
            raise InputError(f"{name} is {only} in every usable row, so there is nothing to explain.")

        base_state = _base_among(values, base, is_yes_no, name)
        labels = (base_state, *(state for state in values if state != base_state))
        return cls(expression, labels, tuple(values), base, is_yes_no, ignored=ignored)

    @property
    def is_categorical(self) -> bool:
        """Whether there are more than two states, so that a lag is several dummies, and results come state by state."""
        return len(self.labels) > 2

    @property
    def index_shape(self) -> tuple[int, ...]:
        """The shape of one row's index: a number for each state but the base."""
        return (len(self.labels) - 1,)

    @property
    def prefixes(self) -> Sequence[str]:
        """What begins the names of the parameters of each state but the base, as "home." does. Two states need none."""
        if not self.is_categorical:
            return [""]
        return [f"{state}." for state in self.labels[1:]]

    # Reading the outcome

    def _is_read_as_missing(self, value: Any) -> bool:
        """Whether a `value` of the data is ignored, or is a word such as "NA" among yes and no."""
        return super()._is_read_as_missing(value) or (self.is_yes_no and is_missing_text(value))

    def value_of(self, given: Any) -> float | None:
        """The position of a state that a user names, with 0 for the base, or None if there is no such state."""
        position = _position_among(self.labels, given, self.is_yes_no)
        return None if position is None else float(position)

    def as_regressor(self, values: Floats) -> Column:
        """`values`, the states' positions or NaN, as categories with the user's labels, or as the numbers 0 and 1."""
        are_own_positions = self.labels == (0, 1)
        return values if are_own_positions else super().as_regressor(values)

    def shown(self, values: Floats) -> Any:
        """`values`, the states' positions, as the user's labels: plain numbers, or categories in the data's order."""
        column = self._categories(values).reorder_categories(self.in_data_order, ordered=False)
        return as_users_column(column)

    def refusal(self, function: str) -> str | None:
        """Why a formula cannot apply the history `function`, such as "spell", to these states. None if it can."""
        if function == "lag" or not self.is_categorical:
            return None
        return f"an outcome with more than two states has no {function}. Use lag({self.name}), which gives dummies"

    def use(self, rows: Bools) -> Use:
        """The outcome in these `rows`, for the review of the sample, which looks for states that mean no answer."""
        return Use([self.expression], rows, Role.UNORDERED_OUTCOME, base=self.labels[0])

    # The outcome's equations

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        """A copy of the outcome that knows which states each equation has. States that cannot be fitted are refused.

        `values` has the outcomes of the rows of each of the `equations`: the main one, and then any initial ones.
        """
        _require_distinct_spellings(self.labels, self.name)
        if len(self.labels) > MAX_STATES:
            raise _too_many_states(self.name, len(self.labels))
        of_main, *of_initial = (self._lacking(outcomes) for outcomes in values)
        if of_main:
            raise InputError(
                f"{self.name} is {listing(map(repr, of_main))} only in rows from which a history starts, so nobody is "
                "seen to enter or keep that state, and the likelihood has no maximum. Merge it with another state, or "
                "drop those rows."
            )
        ruled_out: dict[str, float] = {}
        for equation, lacking in zip(equations[1:], of_initial, strict=True):
            ruled_out |= self._ruling_out(lacking, equation)
        never_initial = [state for state in self.labels if any(state in lacking for lacking in of_initial)]
        return replace(self, never_initial=tuple(never_initial), ruled_out=tuple(ruled_out.items()))

    def _lacking(self, outcomes: Floats) -> list[Any]:
        """The states that are not among these `outcomes`, which are positions."""
        counts = np.bincount(outcomes.astype(np.int64), minlength=len(self.labels))
        return [state for state, count in zip(self.labels, counts, strict=True) if not count]

    def _ruling_out(self, states: Sequence[Any], equation: Equation) -> dict[str, float]:
        """The values, by name, of the coefficients with which an initial `equation` never gives these `states`.

        That is the limit towards which the likelihood rises if none of its rows has them.
        """
        if not states:
            return {}
        if self.labels[0] in states:
            raise InputError(
                f"No initial row has {self.name} = {self.labels[0]!r}, so Heckman's equation for those rows cannot "
                "measure the other states against it. Choose a base= that they have."
            )
        if "Intercept" not in equation.design.names:
            raise InputError(
                f"No initial row has {self.name} = {listing(map(repr, states))}. Heckman's equation for those rows "
                "needs an intercept to rule that out."
            )
        coefficients = {}
        for state in states:
            prefix = self.prefixes[self.labels.index(state) - 1]
            for name, regressor in zip(equation.names, equation.design.names, strict=True):
                coefficients[prefix + name] = RULED_OUT if regressor == "Intercept" else 0.0
        return coefficients

    def equation_warnings(self) -> list[Caution]:
        """A warning if an equation for initial rows lacks some of the states."""
        if not self.never_initial:
            return []
        text = (
            f"No initial row has {self.name} = {listing(map(repr, self.never_initial))}, so that equation gives it no "
            f"chance: its intercept there is held at {RULED_OUT:g}, and its other coefficients at 0."
        )
        return [Caution(DataWarning, text)]

    def require_overlap(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        """Raise `Separation` if some regressors rule out a state in some rows, so that a logit has no maximum.

        The regressors are X = Q R, with their names and R in `block`, and Q in `q`, with shape (regressors, rows).
        `values` are the rows' states. Coefficients that are `fixed` do not count. There are no censoring `limits`.
        """
        require_choices_overlap(self, block, q, values, weights, fixed or {})

    def draw(self, parameters: Floats, latent: Floats, rows: Sequences) -> Floats:
        """Each row's state, numbered from 0 for the base: the one whose index plus error is the highest.

        `latent` has those sums for the states but the base, as states by rows. The outcome has no `parameters`.
        """
        of_base = np.zeros((1, latent.shape[1]))
        return np.vstack([of_base, latent]).argmax(axis=0).astype(np.float64)


def _values_in_order(expression: Expression, table: Table) -> list[Any]:
    """The distinct values of the outcome `expression` in `table`: in the order of any categories, and else sorted."""
    _, distinct = factorize(evaluate_column(expression, table))
    values = [label(value) for value in distinct.tolist()]
    if any(isinstance(value, float) and np.isinf(value) for value in values):
        raise InputError(f"{expression.name} is infinite in some rows. Make those missing, or name their state.")
    return values


def _yes_or_no(value: Any) -> int | None:
    """1 for a value such as "yes" or True, 0 for one such as "no", and None if it plainly means neither."""
    meanings = plain_meanings([value])
    if meanings is None or np.isnan(meanings[0]):
        return None
    return int(meanings[0])


def _position_among(states: Sequence[Any], given: Any, is_yes_no: bool) -> int | None:
    """The position of the state that a `given` value is, or prints as. None if there is none among the `states`."""
    if np.ndim(given) != 0:
        return None
    wanted = _yes_or_no(given) if is_yes_no else label(given)
    if wanted in states:
        return states.index(wanted)
    texts = [str(state) for state in states]
    return texts.index(str(given)) if str(given) in texts else None


def _base_among(states: list[Any], base: Any, is_yes_no: bool, name: str) -> Any:
    """The one of the outcome's `states` that the user's argument `base` names. By default it is the first."""
    position = 0 if base is None else _position_among(states, base, is_yes_no)
    if position is not None:
        return states[position]
    raise InputError(f"base={base!r} is no state of {name} in the usable rows. Those are {listing(map(repr, states))}.")


def _require_distinct_spellings(states: Sequence[Any], name: str) -> None:
    """Refuse two states whose labels differ only in case or in the spaces around them, as "Work" and "work " do."""
    first_with_spelling: dict[str, Any] = {}
    for state in states:
        first = first_with_spelling.setdefault(normalised_text(state), state)
        if first != state:
            raise InputError(
                f"{name} has the states {first!r} and {state!r}, which seem to be one. Spell it one way, as in "
                f"data[{name!r}].str.strip().str.lower(), or give them different names."
            )


def _too_many_states(name: str, count: int) -> InputError:
    """The error for an outcome that has `count` distinct values, which is more than a logit takes."""
    return InputError(
        f"{name} has {count:,} values, and the limit is {MAX_STATES} states. Merge the rare ones, and make any codes "
        "for no answer missing. If the values have an order, use hsd.DynamicOrderedProbit or hsd.DynamicTobit."
    )
