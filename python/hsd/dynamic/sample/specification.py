"""A dynamic model's arguments, checked against each other before any row is chosen."""

from collections.abc import Callable, Sequence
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
from hsd.dynamic.initial.choose import EVERY_METHOD, Menu, read_initial
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sample.gaps import demands_summing, obstacle_to_summing, require_summable

#: A stand-in for a sample, with two periods and no initial equation. Every error structure can be built on it.
ANY_SAMPLE = Setting((0, 1), False)


@dataclass(frozen=True)
class Family:
    """A kind of dynamic model: its outcome, and the choices of `errors=` and `initial=` that go with that."""

    outcome: type[Outcome]
    #: Checks the options `errors` and `variances`, and gives what builds their structure for a sample.
    read_errors: Callable[[Any, Any], Callable[[Setting], Structure]] = read_errors
    initial_methods: Menu = EVERY_METHOD


PROBIT = Family(Binary)


@dataclass(frozen=True)
class Specification:
    """What the user asked of a dynamic model, parsed and checked."""

    formula: Formula
    data: Table
    #: The columns with the person and the time, and the length of a period, as the options of those names give them.
    entity: Any
    time: Any
    step: Any
    weighting: Weighting
    #: The kind of outcome, with the levels or the scale of all rows that have a weight.
    kind: Outcome
    #: The formula's history terms, of the outcome and of regressors.
    terms: list[History]
    #: The method for initial conditions, which has seen no rows. Whatever shows it some works on a copy.
    method: InitialMethod
    #: The options `errors` and `variances`, as the user gave them.
    errors: Any
    variances: str
    #: Builds the error structure for a sample.
    make_structure: Callable[[Setting], Structure]
    #: The error structure on a stand-in for the sample, which tells what kind it is.
    structure: Structure
    #: Whether the arguments demand that gaps be summed over.
    must_integrate: bool
    #: Whether they leave that open, while the method is inconsistent with restarts and the model allows the sum.
    integrates_if_possible: bool
    #: Why unseen outcomes cannot be summed over in this model, and the way out. None if they can.
    obstacle: str | None
    #: Whether the regressors of unseen periods are predicted, or carried forward.
    predicts: bool
    #: Whether a dropped row is absent, so that it lends no outcome to the next.
    dropped_rows_are_absent: bool
    #: Whether the outcome takes its levels from every row of the data, as in the files that 0.2.0 saved.
    learns_from_all_rows: bool
    #: Whether a first step reads the main formula in the initial rows too.
    reads_initial_rows: bool = False
    #: Whether the model factorises regressors of its own, so that the sample needs only their design.
    needs_only_design: bool = False
    #: Any further outcomes of the model, for which the same rows are chosen.
    other_kinds: tuple[Outcome, ...] = ()

    @property
    def kinds(self) -> tuple[Outcome, ...]:
        """All the model's outcomes, first the one whose equation is at hand."""
        return (self.kind, *self.other_kinds)

    @property
    def variables(self) -> list[str]:
        """The columns that the formula's right-hand side reads, directly or through terms like lag(x) and mean(x)."""
        names = list(self.formula.variables)
        for term in self.terms:
            if term.regressor is not None:
                names.extend(term.regressor.variables)
        for summary in self.method.summaries:
            names.extend(summary.argument.variables)
        return names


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
    drops_as_if_correlated: bool | None = None,
    may_lose_initial_terms: bool | None = None,
    learns_from_all_rows: bool | None = None,
    reads_initial_rows: bool = False,
    needs_only_design: bool = False,
    family: Family = PROBIT,
    **outcome_options: Any,
) -> Specification:
    """Parse a dynamic model's formula `text` and its options, and refuse those that do not go together.

    Most options are those of `DynamicProbit`. `weighting` holds the user's weights. The others are:

    - `drops_as_if_correlated`: with correlated errors, the outcome of a dropped row cannot serve as the next row's
      lag, unless initial conditions are exogenous. This applies that rule to independent errors too, so that fits
      with either kind have the same rows.
    - `may_lose_initial_terms`: terms of the initial-condition formula that cannot be estimated are left out, as they
      are when hsd chooses that formula.
    - `learns_from_all_rows`: the outcome takes its levels from every row of the data, even those without a weight, as
      it did in release 0.2.0.
    - `reads_initial_rows`: a first step reads the formula in initial rows too, so their values must be reviewed.
    - `needs_only_design`: the sample's `q` is left empty, and none of its regressors is dropped as collinear. It is for
      a model that takes their deviations from person means, which have a rank of their own.
    - `family` says what kind of model it is. The `outcome_options` are a censored one's `left`
      and `right`, or a logit's `base`.
    """
    # The errors.
    make_structure = family.read_errors(errors, variances)
    structure = make_structure(ANY_SAMPLE)
    has_free_variances = variances == "free"
    require_choice("fill", fill, ("predict", "carry"))

    # The formula, with its outcome and its history terms.
    formula = Formula(text, data, derived=panel_functions(text, data))
    rows_to_learn_from = data if learns_from_all_rows else rows_with_weight(data, weighting)
    kind = family.outcome.of(formula.outcome, rows_to_learn_from, **outcome_options)
    formula = kind.completed(formula)
    terms = history_terms(formula, data, [kind])
    has_history = any(term.is_of_outcome for term in terms)

    # The initial conditions.
    method = read_initial(initial, has_history, structure.is_correlated, family.initial_methods)
    method.summaries = read_summaries(formula, data, method.supplied_controls(kind.name))
    method.is_automatic = bool(may_lose_initial_terms)
    needs_modelled_lags = structure.is_correlated or bool(drops_as_if_correlated)

    # The gaps.
    must_integrate = demands_summing(gaps, method)
    is_stationary = method.is_stationary
    obstacle = obstacle_to_summing(kind, terms, structure, has_free_variances, is_stationary)
    if must_integrate:
        require_summable(method, obstacle)
    is_left_open = gaps is None and not must_integrate
    restarts_are_biased = has_history and structure.is_correlated and method.cannot_restart(structure.is_serial)

    # A model that uses time for nothing can do without it, and takes each person's rows in the order that they come.
    needs_time = must_integrate or has_free_variances or reads_time(terms, method, structure)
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
        structure=structure,
        must_integrate=must_integrate,
        integrates_if_possible=is_left_open and restarts_are_biased and obstacle is None,
        obstacle=obstacle,
        predicts=fill == "predict",
        dropped_rows_are_absent=needs_modelled_lags and not method.is_exogenous,
        learns_from_all_rows=bool(learns_from_all_rows),
        reads_initial_rows=reads_initial_rows,
        needs_only_design=needs_only_design,
    )


def history_terms(formula: Formula, data: Table, kinds: Sequence[Outcome]) -> list[History]:
    """A term for each call in the formula that looks back in time, such as lag(y) or experience(x).

    `kinds` describes the model's outcomes, so that their history can be told from that of a regressor in the `data`.
    """
    terms = []
    for call in formula.derived:
        if call.function in FUNCTIONS:
            terms.append(read_history(call, data, kinds))
    return terms


def reads_time(terms: list[History], method: InitialMethod, structure: Structure) -> bool:
    """Whether a model needs to know the time of each row.

    It does if it has history `terms` such as lag(y), if its error `structure` depends on times or on the distances
    between them, or if its initial-conditions `method` has a control first(x), the value of x in a person's first row.
    """
    if terms or structure.by_distance or structure.by_time:
        return True
    return any(summary.function == "first" for summary in method.summaries)


def rows_with_weight(data: Table, weighting: Weighting) -> Table:
    """The rows that have a positive weight. If none has, it gives all rows: the sample then says why it is empty."""
    has_weight = weighting.values(data) > 0
    if has_weight.any():
        return data.take(has_weight)
    return data
