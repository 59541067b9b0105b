"""From a user's arguments to the rows and regressors of the likelihood."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.binary import require_variation
from hsd.design.equation import Equation, build_equation
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.panel import Panel, read_panel, with_periods
from hsd.design.table import Table, label
from hsd.design.weights import Units, Weighting
from hsd.dynamic.errors.structure import Setting
from hsd.dynamic.errors.whole import Errors, read_errors
from hsd.dynamic.history.bridge import Bridge
from hsd.dynamic.history.cells import MAX_STATES, unfold
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.roles import Rule
from hsd.dynamic.history.terms import FUNCTIONS, History, read_history
from hsd.dynamic.initial.choose import read_initial
from hsd.dynamic.initial.consistency import doubts
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.initial.presample import Presample
from hsd.dynamic.initial.reduced_form import InitialDesign, initial_equations
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.sample.equations import Equations, make_lattice, make_sequences, sift, trace, under, with_controls
from hsd.dynamic.sample.gaps import (
    integrates,
    obstacle,
    remarks,
    require_seen_columns,
    require_seen_periods,
    require_summable,
)
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.links import Between
from hsd.optimise.parameters import Block, Layout, Scalar

MAIN = "Main equation"
_FEW_PEOPLE = 5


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
) -> Sample:
    """With `is_strict`, a dropped row is absent even where errors are independent, so that such a fit has the rows of
    the others. With `is_lenient`, the initial method's formula may lose terms, as if hsd had chosen it."""
    make_structure = read_errors(errors, variances)
    formula = Formula(text, data, derived=FUNCTIONS)
    terms = [read_history(call, formula, data) for call in formula.derived]
    method = read_initial(initial, any(term.argument is None for term in terms), errors != "iid")
    is_bridged, structure = integrates(gaps, method), make_structure(Setting((0, 1), False))
    reason = obstacle(terms, structure, variances == "free", method.before is None)
    if is_bridged:
        require_summable(method, reason)
    table, panel, sieve = read_panel(data, entity, time, step)
    if panel.clock.dates is None and _wants_periods(formula, panel):
        panel = replace(panel, clock=replace(panel.clock, relabels=True))
        table = with_periods(table, panel)
    method.is_automatic = bool(is_lenient)
    paths = trace(Binary(formula.outcome), terms, method.begins, table, panel)
    if step is None and not is_bridged and (terms or structure.by_distance):
        panel.warn_of_holes()
    sieve.drop(np.isnan(paths.outcome), f"{formula.outcome.name} is missing")
    by.sift(table, sieve, panel.where)
    sieve.require_rows()
    _require_first_weights(by, paths, method)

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
    method.bind(formula, paths, weights)
    paths, controls = with_controls(paths, method)
    formula = formula.plus(controls, paths.table)
    sift(paths, formula, method.formula, rule, sieve)
    kept, is_initial = sieve.kept, paths.is_initial
    sieve.require_rows(advice)
    seen, cautions = kept & ~np.isnan(paths.outcome), list[str]()
    _require_main_rows(paths, seen & ~is_initial, formula, advice)
    cells = unfold(paths, kept, method.before is None, most=MAX_STATES) if is_bridged else None
    if cells is not None:
        Design(bridge.current(), paths.table.take(seen & ~is_initial), "")  # transforms learn from the rows seen
        require_seen_periods(formula, cells)
        carried, cautions = remarks(bridge.main, paths, kept, by)
        notes += carried
    fitted, wanted = (paths, kept) if cells is None else (cells.paths, np.ones(len(cells.row), dtype=bool))
    main, own = build_equation(formula, fitted.table.take(wanted & ~fitted.is_initial)), list[Equation]()
    if cells is not None:
        require_seen_columns(main.design, cells)
    notes += _lost_time_dummies(main, paths, kept & ~is_initial)
    notes += [note for stage in method.stages for note in stage.notes]
    if method.formula is not None:
        arguments = paths, kept & is_initial, weights, formula.outcome.name
        own, left_out = initial_equations(method.formula, method.is_automatic, *arguments)
        notes += left_out

    setting = _setting(paths, kept, bool(own))
    rows = make_sequences(paths, kept, setting.times, False) if cells is None else make_lattice(cells, setting.times)
    scaled = np.unique(rows.wave[~rows.is_initial])[1:] if variances == "free" else None
    whole = Errors(make_structure(setting), setting, scaled)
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
        outcome=paths.kind,
        method=method,
        controls=controls,
        main=main.design,
        initial=InitialDesign([equation.design for equation in own]) if own else None,
        rule=rule,
        bridge=reason or bridge,
        has_decay=bool(decay),
        errors=whole,
    )
    units = Units.of(paths.table.take(entering), by, panel.take(entering))
    return Sample(
        equations=equations,
        data=data,
        paths=paths,
        kept=kept,
        dropped=sieve.frame(),
        rows=rows,
        cells=cells,
        q=_stacked([main, *own], np.where(is_initial, paths.order + 1, 0)[kept if cells is None else cells.row])
        if own
        else main.q,
        layout=Layout(blocks, [*decay, *whole.scalars]),
        units=units,
        is_unit=is_unit,
        has_rows=with_rows[is_unit],
        notes=tuple(notes),
        warnings=(
            *_few_people(units, errors),
            *doubts(method, errors, structure.is_serial, reason is None, paths, kept),
            *cautions,
        ),
    )


def _wants_periods(formula: Formula, panel: Panel) -> bool:
    """Whether the formula takes dates only as they are or as categories. Other code, such as .dt.month, needs them."""
    uses = [factor for factor in formula.factors if panel.time in factor.variables]
    plain = re.compile(rf"(C\()?`?{re.escape(str(panel.time))}`?(\)|,.*)?")
    return panel.clock.calendar is not None and bool(uses) and all(plain.fullmatch(factor.name) for factor in uses)


def _require_first_weights(by: Weighting, paths: Paths, method: InitialMethod) -> None:
    """Longitudinal weights often begin in the second wave, which would leave nobody her true first row."""
    if by.column is None or not method.is_modelled:
        return
    panel, has_weight = paths.panel, by.values(paths.table) > 0
    if not has_weight[panel.is_first].any():
        raise InputError(
            f"The weight {by.column} is missing or zero in everybody's first row, which the initial equation needs. "
            f"Give each person her weight in all rows, as in data.groupby({panel.entity!r})[{by.column!r}]"
            ".transform('max'), or drop those rows."
        )


def _few_people(units: Units, errors: Any) -> list[str]:
    if units.count >= _FEW_PEOPLE or errors in ("iid", "ar1", "ma1"):
        return []
    assert units.panel is not None
    return [
        f"The sample has only {counted(units.count, 'person', 'people')}: too few to tell a person's effect from the "
        f"intercept. Check that {units.panel.entity} names the people, or use errors='iid' or 'ar1'."
    ]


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


def _require_main_rows(paths: Paths, later: Bools, formula: Formula, advice: str) -> None:
    if not later.any():
        raise InputError(f"Only initial rows are left, so the main equation has none. {advice}")
    if not formula.terms:
        raise InputError(f"The formula {formula.text!r} has no regressors, not even an intercept.")
    require_variation(paths.outcome[later], formula.outcome.name)


def _lost_time_dummies(main: Equation, paths: Paths, later: Bools) -> list[str]:
    panel = paths.panel
    dummies = [
        f for f in main.design.factors.values() if f.levels is not None and f.expression.variables == (panel.time,)
    ]
    if dummies and dummies[0].expression.categorised:
        counts = [np.bincount(panel.wave[rows], minlength=len(panel.times)) for rows in (paths.is_initial, later)]
        if len(lost := np.flatnonzero((counts[0] > 0) & (counts[1] == 0))):
            assert dummies[0].levels is not None
            return [
                f"{dummies[0].name} has no level for {listing(panel.times[wave] for wave in lost)}, which has only "
                f"initial rows: its dummies would be collinear. The first level is {label(dummies[0].levels[0])}."
            ]
    return []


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


def _stacked(equations: list[Equation], which: Ints) -> Floats:
    """Each equation's columns in the rows that follow it, and 0 in the others."""
    q, top = np.zeros((sum(len(equation.q) for equation in equations), len(which))), 0
    for k, equation in enumerate(equations):
        q[top : top + len(equation.q), which == k] = equation.q
        top += len(equation.q)
    return q
