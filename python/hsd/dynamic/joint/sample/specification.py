"""The arguments of a model of two equations, checked against each other before any row is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd.design.formula import Formula
from hsd.design.panel import ROW, is_indexed_as_panel
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.errors.model_errors import STRUCTURES
from hsd.dynamic.history.summaries import Summary, panel_functions, read_summaries
from hsd.dynamic.history.terms import Experience, History, depth
from hsd.dynamic.initial.choose import RESTARTING_METHODS, read_initial
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.joint.choices import EquationChoice, can_select, outcome_of, read_choice
from hsd.dynamic.joint.sample.needs import Needs, selected_rows, without_treatment
from hsd.dynamic.outcomes.outcome import Outcome, Selection
from hsd.dynamic.sample.specification import (
    ANY_SAMPLE,
    Specification,
    history_terms,
    reads_time,
    rows_with_weight,
)

_WHY_GAPS_RESTART = "two equations"


@dataclass(frozen=True)
class JointSpecification:
    """What the user asked of a model of two equations, parsed and checked."""

    #: The two equations as the user gave them, and their formulas.
    choices: tuple[EquationChoice, EquationChoice]
    formulas: tuple[Formula, Formula]
    #: What chooses the rows. It has both outcomes, the history terms of both formulas, and their `Needs` as a formula.
    shared: Specification
    #: The column of the first outcome if the second formula has it as a regressor, and else None.
    treatment: str | None

    def has_spillover(self, number: int) -> bool:
        """Whether the first equation (`number` 0) or the second (1) has the history of the other outcome."""
        other_outcome = self.formulas[1 - number].outcome.name
        history_of_other = {term.name for term in self.shared.terms if term.source == other_outcome}
        return not history_of_other.isdisjoint(self.formulas[number].variables)


def specify_joint(
    first: Any,
    second: Any,
    data: Table,
    weighting: Weighting,
    *,
    entity: Any,
    time: Any,
    selected: Any,
    errors: Any,
    initial: Any,
    step: Any,
) -> JointSpecification:
    """Parse the two equations and the options of `Joint`, and refuse those that do not go together."""
    choices = (read_choice(first, "first"), read_choice(second, "second"))
    _require_usable_selection(selected, choices[0])
    is_panel = entity is not None or time is not None or is_indexed_as_panel(data)
    errors = _read_errors(errors, is_panel)
    structure = STRUCTURES[errors](ANY_SAMPLE)

    # The formulas, with their outcomes.
    usable_rows = rows_with_weight(data, weighting)
    first_formula = _parse(choices[0], data, "first")
    first_kind = outcome_of(choices[0], first_formula.outcome, usable_rows)
    second_formula, treatment = _parse_second(choices[1], first_kind, data)
    _require_recursive(first_formula, second_formula, treatment)
    if selected:
        _require_varying_treatment(first_kind, treatment)
        usable_rows = _only_selected(first_kind, usable_rows)
    second_kind = outcome_of(choices[1], second_formula.outcome, usable_rows)
    _require_exogenous_limits([first_kind, second_kind])
    formulas = (first_kind.completed(first_formula), second_kind.completed(second_formula))
    if not is_panel:
        _require_no_panel_arguments(formulas, step)

    # The history terms and the initial conditions.
    terms = _terms_of_both(formulas, data, [first_kind, second_kind])
    sources = [term.source for term in terms if isinstance(term.source, str)]
    method = read_initial(initial, bool(sources), structure.is_correlated, RESTARTING_METHODS)
    _require_usable_history(terms, method, second_kind.name if selected else None)
    method.summaries = _summaries_of_both(formulas, data, method, sources)
    if selected:
        selection = Selection(first_kind, skips_first_rows=bool(sources) and not method.is_modelled)
        second_kind = replace(second_kind, selection=selection)

    if not is_panel:
        entity = ROW
    if time is None and entity is not None and not reads_time(terms, method, structure):
        time = ROW

    second_needs = formulas[1]
    if treatment is not None:
        second_needs = second_needs.only(without_treatment(second_needs.factors, treatment, data))
    shared = Specification(
        formula=Needs(formulas[0], second_needs, first_kind if selected else None),
        data=data,
        entity=entity,
        time=time,
        step=step,
        weighting=weighting,
        kind=first_kind,
        other_kinds=(second_kind,),
        terms=terms,
        method=method,
        errors=errors,
        variances="equal",
        make_structure=STRUCTURES[errors],
        structure=structure,
        must_integrate=False,
        integrates_if_possible=False,
        obstacle=_WHY_GAPS_RESTART,
        predicts=False,
        dropped_rows_are_absent=structure.is_correlated and not method.is_exogenous,
        learns_from_all_rows=False,
    )
    return JointSpecification(choices, formulas, shared, treatment)


# The options


def _require_usable_selection(selected: Any, first: EquationChoice) -> None:
    """Refuse an option `selected` that is no boolean, or is true although the `first` equation cannot select."""
    if not isinstance(selected, bool | np.bool_):
        raise InputError(
            f"selected must be True or False, not {selected!r}. If it is True, the first outcome is the one that "
            "selects."
        )
    if selected and not can_select(first):
        raise InputError(
            "With selected=True the second outcome is seen where the first is 1, or is not censored. So the first "
            f"equation must be a Probit or a Tobit, and not {type(first).__name__}. Put the one that selects first."
        )


def _read_errors(errors: Any, is_panel: bool) -> str:
    """The option `errors`, checked, or its default: "random" if the data are a panel, and else "iid"."""
    if errors is None:
        return "random" if is_panel else "iid"
    if not isinstance(errors, str) or errors not in ("random", "iid"):
        raise InputError(
            f"errors must be 'random' or 'iid', not {errors!r}. Two equations take neither serially correlated errors "
            "nor mass points. Each alone does, in hsd.DynamicProbit, DynamicOrderedProbit or DynamicTobit."
        )
    if errors == "random" and not is_panel:
        raise InputError("errors='random' needs entity=, the column of the person.")
    return errors


def _require_no_panel_arguments(formulas: Sequence[Formula], step: Any) -> None:
    """Refuse, in a cross-section, a `step` or a call such as lag(y) or mean(x) in one of the `formulas`."""
    for formula in formulas:
        for call in formula.derived:
            raise InputError(f"{call.name} needs a panel. Name entity= for the person and time= for the period.")
    if step is not None:
        raise InputError("step= needs a panel. Name entity= for the person and time= for the period.")


# The formulas


def _parse(choice: EquationChoice, data: Table, argument: str) -> Formula:
    """The formula of a user's equation, with its names looked up in `data`. Errors call it `argument`."""
    return Formula(choice.formula, data, argument=argument, derived=panel_functions(choice.formula, data))


def _parse_second(choice: EquationChoice, first_kind: Outcome, data: Table) -> tuple[Formula, str | None]:
    """The formula of the second equation, and the column of the first outcome if that is among its regressors.

    Such a treatment enters as its lag would, however the data hold it: as 0 or 1, or as a dummy for each level.
    """
    column = first_kind.expression.column
    if column is None:
        return _parse(choice, data, "second"), None
    stand_in = first_kind.as_regressor(np.zeros(len(data)))
    formula = _parse(choice, data.assign({column: stand_in}), "second")
    return formula, column if column in formula.variables else None


def _require_recursive(first: Formula, second: Formula, treatment: str | None) -> None:
    """Refuse two formulas in which a current outcome explains another, unless the first does so as a `treatment`."""
    first_name = first.outcome.name
    second_name = second.outcome.name
    if first_name == second_name:
        raise InputError(f"Both equations explain {first_name}. Give each an outcome of its own.")

    # A column behind both outcomes, as in `wage > 0` and `log(wage)`, is neither's regressor.
    for formula in (first, second):
        if formula.outcome.column in formula.variables:
            raise InputError(f"{formula.outcome.name} is among its own regressors in {formula.text!r}. Remove it.")
    if _explains(second, first):
        raise InputError(
            f"The first formula has the second outcome, {second_name}. Only the first outcome may explain the other "
            f"in the same period, or their probabilities would not add up to 1. Swap the equations or, in a panel, use "
            f"lag({second_name})."
        )
    if treatment is None and _explains(first, second):
        raise InputError(
            f"The second formula reads what the first outcome, {first_name}, is made of. To use that outcome as a "
            "treatment, make it a column of the data, and name that column in both formulas."
        )


def _explains(source: Formula, target: Formula) -> bool:
    """Whether the regressors of the formula `target` read the outcome of `source`, in the same period.

    A column of that outcome does not count if it is among the regressors of `source` too, as `age` is in
    "I(income / age) ~ age". The model then conditions on it.
    """
    explained_columns = set(source.outcome.variables) - set(source.variables)
    return not explained_columns.isdisjoint(target.variables)


def _require_exogenous_limits(kinds: Sequence[Outcome]) -> None:
    """Refuse a Tobit, among the two outcomes `kinds`, whose limit is a column that the other equation explains."""
    for kind, other in zip(kinds, reversed(kinds), strict=True):
        if other.expression.column in kind.variables:
            raise InputError(
                f"A limit of {kind.name} is {other.name}, which the model explains. A limit must be given from "
                f"outside. Model their difference, censored at 0."
            )


def _require_varying_treatment(selector: Outcome, treatment: str | None) -> None:
    """Refuse a binary outcome, `selector`, as the `treatment` of an equation whose rows it also selects."""
    if treatment is not None and selector.is_sign:
        raise InputError(
            f"{treatment} is 1 in every selected row, so it can have no effect there. Remove it from the second "
            "formula, or leave out selected=True if the second outcome is seen in all rows."
        )


def _only_selected(selector: Outcome, table: Table) -> Table:
    """The rows of `table` in which the first outcome, `selector`, reveals the second. There must be some."""
    is_selected = selected_rows(selector, table)
    if not is_selected.any():
        raise InputError(f"{selector.name} selects no row, so the second outcome is never seen.")
    return table.take(is_selected)


# History and controls


def _terms_of_both(formulas: Sequence[Formula], data: Table, kinds: Sequence[Outcome]) -> list[History]:
    """The history terms, such as lag(y) and lag(x), that either of the `formulas` has, each once."""
    by_name = {}
    for formula in formulas:
        for term in history_terms(formula, data, kinds):
            by_name[term.name] = term
    return list(by_name.values())


def _require_usable_history(terms: Sequence[History], method: InitialMethod, selected_name: str | None) -> None:
    """Refuse the history `terms` that two equations cannot have. `selected_name` is a selected outcome's, or None."""
    for term in terms:
        if term.source == selected_name:
            raise InputError(
                f"{term.name} is unknown after a row that is not selected, so a selected outcome can have no lag or "
                "other history. That of the first outcome may stand in both formulas."
            )
        if isinstance(term, Experience) and term.decay == "estimate":
            raise InputError("Two equations cannot estimate the decay of experience. Give one, as in decay=0.8.")

    longest_lag = depth(term for term in terms if term.is_of_outcome)
    if method.is_modelled and longest_lag > 1:
        raise InputError(
            f"With two equations, {method.name} takes lags of one period, and a formula has one of {longest_lag}. Use "
            "initial=hsd.initial.Wooldridge()."
        )


def _summaries_of_both(
    formulas: Sequence[Formula], data: Table, method: InitialMethod, sources: Sequence[str]
) -> list[Summary]:
    """The calls of mean(x) and first(x) in either of the `formulas`, each once. None may summarise an outcome.

    The initial `method` may supply first(y) itself, for the `sources`: the outcomes that have a lag.
    """
    supplied = [name for source in sources for name in method.supplied_controls(source)]
    outcome_columns = [name for formula in formulas for name in formula.outcome.variables]
    by_name = {}
    for formula in formulas:
        for summary in read_summaries(formula, data, supplied):
            explained = [name for name in summary.argument.variables if name in outcome_columns]
            if explained:
                raise InputError(
                    f"{summary.name} is made of {listing(explained)}, which the model explains. Under "
                    "initial=hsd.initial.Wooldridge(), the first value of each outcome that has a lag is a regressor."
                )
            by_name[summary.name] = summary
    return list(by_name.values())
