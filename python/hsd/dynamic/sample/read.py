"""From a user's arguments to the rows and regressors of the likelihood."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hsd._types import Bools, Ints
from hsd.design.equation import Equation, build_equation
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.panel import ROW, Panel, read_panel, with_periods
from hsd.design.table import Table
from hsd.design.weights import Units, Weighting
from hsd.dynamic.errors.structure import Setting
from hsd.dynamic.errors.whole import Errors, read_errors
from hsd.dynamic.history.bridge import Bridge
from hsd.dynamic.history.cells import MAX_STATES, unfold
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.roles import Rule
from hsd.dynamic.history.summaries import panel_functions, read_summaries, summarised
from hsd.dynamic.history.terms import FUNCTIONS, History, read_history
from hsd.dynamic.initial.choose import read_initial
from hsd.dynamic.initial.consistency import doubts
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.initial.presample import Presample
from hsd.dynamic.initial.reduced_form import InitialDesign, initial_equations
from hsd.dynamic.initial.wooldridge import Wooldridge
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sample.equations import (
    Equations,
    make_lattice,
    make_sequences,
    provisional,
    sift,
    trace,
    under,
    with_controls,
)
from hsd.dynamic.sample.gaps import (
    integrates,
    obstacle,
    remarks,
    require_seen_columns,
    require_seen_periods,
    require_summable,
)
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.review import (
    few_people,
    lost_time_dummies,
    require_first_weights,
    require_main_rows,
    require_possible_past,
    unknown_lags,
)
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.links import Between
from hsd.optimise.parameters import Block, Layout, Scalar

MAIN = "Main equation"


def read_sample(
    text: str,
    data: Table,
    entity: Any,
    time: Any,
    by: Weighting,
    *,
    step: Any,
    initial: Any,
    errors: Any = "iid",
    variances: Any = "equal",
    gaps: Any = None,
    is_strict: bool | None = None,
    is_lenient: bool | None = None,
    outcome: type[Outcome] = Binary,
    **limits: Any,
) -> Sample:
    """With `is_strict`, a dropped row is absent even where errors are independent, so that such a fit has the rows of
    the others. With `is_lenient`, the initial method's formula may lose terms, as if hsd had chosen it."""
    make_structure = read_errors(errors, variances)
    formula = Formula(text, data, derived=panel_functions(text, data))
    kind = outcome.of(formula.outcome, data, **limits)
    formula = kind.completed(formula)
    terms = [read_history(call, formula, data, kind) for call in formula.derived if call.function in FUNCTIONS]
    method = read_initial(initial, any(term.argument is None for term in terms), errors != "iid")
    method.summaries = read_summaries(formula, data, [f"first({kind.name})"] * isinstance(method.option, Wooldridge))
    is_bridged, structure = integrates(gaps, method), make_structure(Setting((0, 1), False))
    reason = obstacle(kind, terms, structure, variances == "free", method.before is None)
    if is_bridged:
        require_summable(method, reason)
    is_ordered = terms or is_bridged or any(each.function == "first" for each in method.summaries)
    if time is None and entity is not None and not (is_ordered or structure.by_distance or structure.by_time):
        time = ROW if variances == "equal" else None
    table, panel, sieve = read_panel(data, entity, time, step)
    if panel.clock.dates is None and _wants_periods(formula, panel):
        panel = replace(panel, clock=replace(panel.clock, relabels=True))
        table = with_periods(table, panel)
    method.is_automatic = bool(is_lenient)
    paths = provisional(trace(kind, terms, method.begins, table, panel), method)
    if step is None and not is_bridged and (terms or structure.by_distance):
        panel.warn_of_holes()
    sieve.drop(np.isnan(paths.outcome), f"{formula.outcome.name} is missing")
    by.sift(table, sieve, panel.where)
    sieve.require_rows()
    require_first_weights(by, paths, method)

    is_strict = (errors != "iid" or bool(is_strict)) and not method.is_exogenous
    rule, notes = _rule(method, formula, terms, paths, sieve.kept, is_strict)
    bridge = Bridge(formula, terms, method.begins, method.is_modelled, method.opening, None, method.before, by.column)
    rule = bridge if is_bridged else rule
    paths = under(rule, paths, sieve.kept, "absent", sieve)
    table, panel = paths.table, paths.panel
    advice = f"Check that {panel.time} rises by one step from row to row, or pass {panel.clock.advice}" * bool(terms)
    advice += (" or gaps='integrate'" * (not is_bridged and reason is None) + ".") * bool(terms)
    if rule is not None and paths.roles is not None:
        rule.sift(paths.table, paths.roles, sieve)
        needs_run = is_bridged and not method.begins and bool(paths.earlier)
        sieve.require_rows(
            "A history starts from as many rows in succession as it has lags. Use fewer, or Exact." * needs_run
        )
    weights = np.where(sieve.kept & ~np.isnan(paths.outcome), by.values(table), 0)
    paths = summarised(paths, method.summaries, formula, weights > 0)
    method.bind(formula, paths, weights)
    paths, controls = with_controls(paths, method)
    formula, controls = formula.plus(controls, paths.table), [*controls, *(each.name for each in method.summaries)]
    sift(paths, formula, method.formula, rule, sieve)
    kept, is_initial = sieve.kept, paths.is_initial
    sieve.require_rows(advice)
    seen, cautions = kept & ~np.isnan(paths.outcome), list[str]()
    require_main_rows(paths, seen & ~is_initial, formula, advice)
    cells = unfold(paths, kept, method.before is None, most=MAX_STATES) if is_bridged else None
    if cells is not None:
        Design(bridge.current(), paths.table.take(seen & ~is_initial), "")  # transforms learn from the rows seen
        require_seen_periods(formula, cells)
        carried, cautions = remarks(bridge.main, paths, kept, by)
        notes += carried
    fitted, wanted = (paths, kept) if cells is None else (cells.paths, np.ones(len(cells.row), dtype=bool))
    wanted = wanted & ~fitted.is_initial
    main, own = build_equation(formula, fitted.table.take(wanted)), list[Equation]()
    if cells is not None:
        require_seen_columns(main.design, cells)
    main = kind.adapted(main, fitted.outcome[wanted], "")
    notes += lost_time_dummies(main, paths, kept & ~is_initial)
    notes += [note for stage in method.stages for note in stage.notes]
    if method.formula is not None:
        arguments = paths, kept & is_initial, weights, formula.outcome.name
        own, left_out = initial_equations(method.formula, method.is_automatic, *arguments)
        notes += left_out

    equation = np.where(is_initial, paths.order + 1, 0)
    kind = kind.learnt([main, *own], [paths.outcome[seen & (equation == k)] for k in range(1 + len(own))])
    cautions += kind.review(paths.table.take(seen), ~is_initial[seen], panel.take(seen).where)
    require_possible_past(paths, kept)
    cautions += unknown_lags(main, paths)
    setting = _setting(paths, kept, bool(own))
    rows = make_sequences(paths, kept, setting.times, False) if cells is None else make_lattice(cells, setting.times)
    scaled = np.unique(rows.wave[~rows.is_initial])[1:] if variances == "free" else None
    whole = Errors(make_structure(setting), setting, scaled, kind)
    decay = [Scalar(MAIN, "decay", Between(0.0, 1.0), absent=1.0)] * bool(paths.decaying)
    blocks = [Block(MAIN, main.names, main.r), *([_initial_block(own)] if own else [])]

    with_rows, entering = panel.totals(kept) > 0, seen.copy()
    for stage in method.stages:
        entering[paths.timeline.origins[stage.members & ~with_rows]] = True
    is_unit = panel.totals(entering) > 0
    equations = Equations(
        entity=panel.entity,
        time=panel.time,
        clock=panel.clock,
        terms=terms,
        outcome=kind,
        method=method,
        controls=controls,
        main=main.design,
        initial=InitialDesign([equation.design for equation in own]) if own else None,
        rule=rule,
        bridge=reason or bridge,
        has_decay=bool(decay),
        errors=whole,
    )
    units = Units.of(
        paths.table.take(entering), by, panel.take(entering), errors == "iid" and not (is_bridged or method.stages)
    )
    return Sample(
        equations=equations,
        data=data,
        paths=paths,
        kept=kept,
        dropped=sieve.frame(),
        rows=rows,
        cells=cells,
        q=Regressors.of([each.q for each in (main, *own)], equation[kept if cells is None else cells.row]),
        layout=_layout(blocks, [*decay, *whole.scalars], whole.cuts),
        units=units,
        is_unit=is_unit,
        has_rows=with_rows[is_unit],
        notes=tuple(notes),
        warnings=(
            *few_people(units, errors),
            *doubts(method, errors, whole, reason is None, paths, kept),
            *cautions,
        ),
    )


def _layout(blocks: list[Block], scalars: list[Scalar], cuts: Ints) -> Layout:
    """The summary shows an equation's cut points after its regressors."""
    layout = Layout(blocks, scalars)
    names = {layout.names[k] for k in cuts}
    for section in layout.sections.values():
        section.sort(key=names.__contains__)
    return layout


def _wants_periods(formula: Formula, panel: Panel) -> bool:
    """Whether the formula takes dates only as they are or as categories. Other code, such as .dt.month, needs them."""
    uses = [factor for factor in formula.factors if panel.time in factor.variables]
    plain = re.compile(rf"(C\()?`?{re.escape(str(panel.time))}`?(\)|,.*)?")
    return panel.clock.calendar is not None and bool(uses) and all(plain.fullmatch(factor.name) for factor in uses)


def _rule(
    method: InitialMethod, formula: Formula, terms: list[History], paths: Paths, usable: Bools, is_strict: bool
) -> tuple[Rule | None, list[str]]:
    """The rule for rows, unless dropped ones may lend their outcomes, and notes."""
    bare = Rule(formula, terms, method.begins, method.is_modelled)
    is_strict &= bool(paths.terms) or isinstance(method.option, Presample)
    if is_strict and (len(terms) > len(paths.terms) or not bare.current().known(paths.table).all() or not usable.all()):
        paths = under(bare, paths, usable)
    first = paths.table.take(paths.timeline.is_origin & usable & ~np.isnan(paths.outcome))
    notes, opening = method.open(formula, first), method.opening
    if not is_strict:
        return None, notes
    # After a gap, a row that is only conditioned on has no equation to be used by. It must be complete to count.
    lacking = bare.current().lacking(first)
    complete = bare.current().of_factors(lambda factor: factor.name not in lacking)
    return replace(bare, opening=opening, resuming=opening if bare.is_modelled else complete), notes


def _setting(paths: Paths, kept: Bools, has_initial: bool) -> Setting:
    panel, is_initial = paths.panel, paths.is_initial
    waves = np.flatnonzero(np.bincount(panel.wave[kept]))
    has_main = np.bincount(panel.wave[kept & ~is_initial], minlength=len(panel.times)) > 0
    # The correlations of a person's only row are nowhere in the likelihood.
    is_late = kept & is_initial & has_main[panel.wave] & panel.spread(panel.totals(kept * 1) > 1)
    shared = tuple(np.flatnonzero(has_main[waves]).tolist()) if is_late.any() else ()
    return Setting(tuple(panel.times[wave] for wave in waves), has_initial, shared)


def _initial_block(own: list[Equation]) -> Block:
    names = tuple(name for equation in own for name in equation.names)
    return Block("Initial rows", names, block_diag(*(equation.r for equation in own)))
