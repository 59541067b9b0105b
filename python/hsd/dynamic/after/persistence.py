"""Entry and exit rates, and the sources of persistence.

Persistence is the *gap* in an average between the rows that follow a one and those that follow a zero. Let m1 and m0 be
a row's marginal probability with last period's outcome set to 1 and to 0, s the share of rows that follow a one, and
g = (1 - s) m1 + s m0. The gap in the marginal probability at the observed history is then mean(m1 - m0) + gap(g). Of
gap(g), what remains when earlier history and the controls are spread alike over both groups is due to the regressors,
and what earlier history adds to that is state dependence too. The rest of the gap in equation 5 is due to the errors.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hsd._errors import InputError, warn
from hsd._types import Bools, Floats, Ints
from hsd.design.table import Column, Table
from hsd.dynamic.after.effects import MainRows
from hsd.dynamic.after.integral import given_history
from hsd.dynamic.after.population import Population, require_rowwise
from hsd.dynamic.after.sandwich import person_root
from hsd.dynamic.after.unseen import as_likely, chances
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import inference_frame, propagate, tangent, within
from hsd.inference.estimate import Estimate

_NAMES = (
    "entry",
    "exit",
    "spell_length",
    "long_run_share",
    "state_dependence",
    "observed_differences",
    "unobserved_heterogeneity",
    "fitted_persistence",
    "observed_persistence",
    "observed_entry",
    "observed_exit",
)
_CASES = [(last, own) for last in (0, 1) for own in (False, True)]
_Tables = dict[tuple[int, bool], Table]
_MEMORIES = 1 << 12  # more than the periods of any history
_NODES = 10  # enough for three decimals of a gap, even where the shifts vary twice as much as the error


def dynamics(sample: Sample, estimate: Estimate) -> pd.DataFrame:
    require_rowwise(sample)
    population, equations = Population.of(sample), sample.equations
    previous, is_later = sample.paths.timeline.previous(sample.paths.outcome), sample.seen & ~sample.paths.is_initial
    units, row, tables = (_by_cell if equations.integrates else _by_row)(population, estimate.values)
    chosen = units.kept & is_later[row]
    for table in tables.values():
        chosen &= equations.main.formula.known(table)
    has_pairs = not equations.integrates or len(set(previous[row[chosen]]) & {0, 1}) == 2
    chosen &= ~np.isnan(previous[row]) if has_pairs else sample.paths.timeline.age[row] > 0
    main, pairs = (
        MainRows(units.keeping(chosen), estimate.values),
        np.bincount(row[chosen], minlength=len(previous)) > 0,
    )
    after_one, weights = previous[row[chosen]] == 1, main.weights / (main.weights.sum() or 1)
    if not chosen.any() or (has_pairs and (after_one.all() or not after_one.any())):
        raise InputError("Entry and exit need rows that follow a zero and rows that follow a one, one period later.")
    index = {
        key: main.index(table.take(chosen), () if key[1] else units.paths.decaying) for key, table in tables.items()
    }
    controls, rows = main.controls(), main.population.single_rows

    def marginal_at(params: Floats, index: Floats) -> Floats:
        return equations.predict(equations.error_values(params), index, rows)

    def chain(params: Floats) -> list[float]:
        entry, staying = (float(weights @ marginal_at(params, index[last, True](params))) for last in (0, 1))
        return [entry, 1 - staying, 1 / (1 - staying), entry / (entry + 1 - staying)]

    if not has_pairs:
        warn("No outcomes are seen in successive periods, so there is no persistence to divide: those rows are NaN.")
        values, root = propagate(estimate, chain)
        rest = np.full(len(_NAMES) - len(values), np.nan)
        return _frame(np.append(values, rest), np.append(np.linalg.norm(root, axis=1), rest))

    share = float(weights @ after_one)
    gap = weights * np.where(after_one, 1 / share, -1 / (1 - share))
    if equations.integrates:
        found = chances(population, estimate.values, True, np.flatnonzero(pairs), "earlier")
    else:
        found = given_history(population, estimate.values, True)
    place = np.cumsum(pairs if equations.integrates else population.kept) - 1
    conditional, jacobian = (part[place[row[chosen]]] for part in found)
    fitted_change = tangent(estimate, gap @ jacobian)

    def parts(params: Floats, last: int) -> tuple[Floats, Floats, Floats]:
        """The index in three: the regressors and the last outcome, earlier history, and the controls."""
        bare, control = index[last, False](params), controls(params)
        return bare - control, index[last, True](params) - bare, control

    def evaluate(params: Floats) -> list[float]:
        def mean_gap(index: Floats, shifts: Floats) -> float:
            """With any row's shift as likely in one row as in another."""
            return sum(w * float(gap @ marginal_at(params, index + shift)) for shift, w in _nodes(shifts, weights))

        rates, regressors, with_history = chain(params), 0.0, 0.0
        for last, weight in enumerate((share, 1 - share)):
            base, earlier, control = parts(params, last)
            alone = mean_gap(base, earlier + control)
            regressors += weight * alone
            with_history += weight * (mean_gap(base + earlier, control) if earlier.any() else alone)
        fitted = float(gap @ conditional + fitted_change(params))
        state = 1 - rates[1] - rates[0] + with_history - regressors
        return [*rates, state, regressors, fitted - state - regressors, fitted]

    values, root = propagate(estimate, evaluate)
    observed, error = _observed(sample, estimate, pairs, previous[pairs] == 1, population.weights[pairs])
    return _frame(np.append(values, observed), np.append(np.linalg.norm(root, axis=1), error))


def _frame(values: Floats, errors: Floats) -> pd.DataFrame:
    # A source that the model lacks is zero but for rounding.
    absent = (np.abs(values) < 1e-9) & (errors < 1e-8)
    frame = inference_frame(np.where(absent, 0, values), np.where(absent, np.nan, errors), list(_NAMES))
    frame.loc[[*_NAMES[:4], *_NAMES[-2:]], ["z", "pvalue"]] = np.nan
    shares = ["entry", "exit", "long_run_share", *_NAMES[-2:]]
    frame.loc[shares] = within(frame.loc[shares])
    frame.loc["spell_length", ["lower", "upper"]] = 1 / frame.loc["exit", ["upper", "lower"]].to_numpy()
    return frame


def _by_row(population: Population, params: Floats) -> tuple[Population, Ints, _Tables]:
    """What is averaged over, the row of each, and their regressors as `_after` gives them."""
    equations, paths = population.equations, MainRows(population, params).population.paths
    tables = {key: _after(paths, equations.has_decay and equations.decay(params), *key) for key in _CASES}
    return replace(population, paths=paths), np.arange(len(population.kept)), tables


def _by_cell(population: Population, params: Floats) -> tuple[Population, Ints, _Tables]:
    earlier = [_Earlier(f"\0earlier {term.name}", None, term) for term in population.paths.terms]
    cells = as_likely(population, params, earlier)
    assert cells.cells is not None
    table = cells.paths.table

    def after(last: int, own: bool) -> Table:
        memories = {each.term: table.numbers(each.name).astype(np.int64) * own for each in earlier}
        return table.assign({t.name: t.value(t.advance(m, np.full(len(m), last))) * 1.0 for t, m in memories.items()})

    return cells, cells.cells.row, {key: after(*key) for key in _CASES}


@dataclass(frozen=True)
class _Earlier(History):
    """The memory that a term had one period before. Its own holds both."""

    term: History

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        raise NotImplementedError

    def advance(self, memory: Ints, outcome: Ints) -> Ints:
        return memory % _MEMORIES * _MEMORIES + self.term.advance(memory % _MEMORIES, outcome)

    def value(self, memory: Ints) -> Ints:
        return memory // _MEMORIES


def _after(paths: Paths, decay: float, last: int, own: bool) -> Table:
    """Each row's regressors had last period's outcome been `last`, and the earlier ones her `own`, or else zeros."""
    columns = {term.name: np.full(len(paths.outcome), np.nan) for term in paths.terms}
    for rows in paths.timeline.generations if columns else []:
        outcome = paths.outcome * own
        outcome[rows - 1] = last
        changed = paths.with_outcome(outcome)
        table = (changed.with_decay(decay) if paths.decaying else changed).table
        for name, column in columns.items():
            column[rows] = table[name][rows]
    return paths.table.assign(columns)


def _nodes(values: Floats, weights: Floats) -> list[tuple[float, float]]:
    """Gauss's nodes and weights for the distribution of these values (Golub and Welsch 1969): exact if they are few."""
    diagonal: list[float] = []
    beside = [0.0]
    before, vector = np.zeros(len(values)), np.sqrt(weights)
    while True:
        diagonal.append(float(values * vector @ vector))
        before, vector = vector, (values - diagonal[-1]) * vector - beside[-1] * before
        if (size := float(np.linalg.norm(vector))) < 1e-9 or len(diagonal) == _NODES:
            break
        beside.append(size)
        vector = vector / size
    nodes, axes = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:], -1))
    return list(zip(nodes, axes[0] ** 2, strict=True))


def _observed(
    sample: Sample, estimate: Estimate, pairs: Bools, after_one: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """Persistence, entry and exit in the data, and their standard errors."""
    changed, groups = sample.paths.outcome[pairs] != after_one, np.array([~after_one, after_one])
    rates = (groups * changed) @ weights / (groups @ weights)
    influence = groups * (changed - rates[:, None]) / (groups @ weights)[:, None]
    root = person_root(sample, estimate, pairs, influence)
    return np.append(1 - rates.sum(), rates), np.linalg.norm([root.sum(axis=0), *root], axis=1)
