"""A dynamic model's arguments, checked against each other before any row is chosen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hsd._checks import require_choice
from hsd.design.formula import Formula
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.errors.model_errors import read_errors
from hsd.dynamic.errors.structure import Setting, Structure
from hsd.dynamic.history.summaries import panel_functions, read_summaries
from hsd.dynamic.history.terms import FUNCTIONS, History, read_history
from hsd.dynamic.initial.choose import read_initial
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sample.gaps import integrates, obstacle, require_summable


@dataclass(frozen=True)
class Specification:
    """What the user asked for."""

    formula: Formula
    data: Table
    entity: Any
    time: Any
    step: Any
    weighting: Weighting
    #: The kind of outcome, with the levels or the scale of all rows that have a weight.
    kind: Outcome
    terms: list[History]
    #: Each sample binds a copy of its own.
    method: InitialMethod
    errors: Any
    variances: str
    make_structure: Callable[[Setting], Structure]
    #: Whether the arguments demand that gaps be summed over.
    must_integrate: bool
    #: Whether they leave that open, while the method is inconsistent with restarts.
    integrates_if_possible: bool
    #: Why unseen outcomes cannot be summed over in this model, and the way out. None if they can.
    obstacle: str | None
    #: Whether the regressors of unseen periods are predicted, or carried forward.
    predicts: bool
    #: Whether a dropped row is absent, so that it lends no outcome to the next.
    dropped_rows_are_absent: bool
    #: Whether the outcome takes its levels from every row of the data, as in the files that 0.2.0 saved.
    learns_from_all_rows: bool

    @property
    def structure(self) -> Structure:
        """The error structure on a stand-in for the sample, which tells what kind it is."""
        return _on_any_sample(self.make_structure)


def specify(
    text: str,
    data: Table,
    entity: Any,
    time: Any,
    weighting: Weighting,
    *,
    step: Any,
    initial: Any,
    errors: Any = "iid",
    variances: Any = "equal",
    gaps: Any = None,
    fill: Any = "predict",
    is_strict: bool | None = None,
    is_lenient: bool | None = None,
    learns_from_all_rows: bool | None = None,
    outcome: type[Outcome] = Binary,
    **limits: Any,
) -> Specification:
    """The specification of a model's arguments.

    With `is_strict`, a dropped row is absent even where errors are independent, so that such a fit has the rows of the
    others. With `is_lenient`, the initial method's formula may lose terms, as if hsd had chosen it. For
    `learns_from_all_rows`, see `Specification`. The `limits` are a censored outcome's `left` and `right`.
    """
    make_structure = read_errors(errors, variances)
    structure = _on_any_sample(make_structure)
    require_choice("fill", fill, ("predict", "carry"))
    formula = Formula(text, data, derived=panel_functions(text, data))
    kind = outcome.of(formula.outcome, data if learns_from_all_rows else _with_weight(data, weighting), **limits)
    formula = kind.completed(formula)
    terms = [read_history(call, data, [kind]) for call in formula.derived if call.function in FUNCTIONS]

    has_history = any(term.is_of_outcome for term in terms)
    is_correlated = structure.is_correlated
    method = read_initial(initial, has_history, is_correlated)
    method.summaries = read_summaries(formula, data, method.supplied_controls(kind.name))
    method.is_automatic = bool(is_lenient)

    must_integrate = integrates(gaps, method)
    reason = obstacle(kind, terms, structure, variances == "free", method.before is None)
    if must_integrate:
        require_summable(method, reason)
    cannot_restart = has_history and is_correlated and method.cannot_restart(structure.is_serial)

    has_order = terms or must_integrate or any(summary.function == "first" for summary in method.summaries)
    needs_time = has_order or structure.by_distance or structure.by_time or variances == "free"
    if time is None and entity is not None and not needs_time:
        time = ROW
    return Specification(
        formula=formula,
        data=data,
        entity=entity,
        time=time,
        step=step,
        weighting=weighting,
        kind=kind,
        terms=terms,
        method=method,
        errors=errors,
        variances=variances,
        make_structure=make_structure,
        must_integrate=must_integrate,
        integrates_if_possible=gaps is None and cannot_restart and reason is None,
        obstacle=reason,
        predicts=fill == "predict",
        dropped_rows_are_absent=(is_correlated or bool(is_strict)) and not method.is_exogenous,
        learns_from_all_rows=bool(learns_from_all_rows),
    )


def _on_any_sample(make_structure: Callable[[Setting], Structure]) -> Structure:
    return make_structure(Setting((0, 1), False))


def _with_weight(data: Table, weighting: Weighting) -> Table:
    """The rows that have a positive weight. If none has, all: the sample then says why it is empty."""
    has_weight = weighting.values(data) > 0
    return data.take(has_weight) if has_weight.any() else data
