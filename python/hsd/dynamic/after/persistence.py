"""Entry and exit rates, and the sources of persistence.

Persistence is the *gap* in an average between the rows that follow a one and those that follow a zero. Let m1 and m0 be
a row's marginal probability with last period's outcome set to 1 and to 0, s the share of rows that follow a one, and
g = (1 - s) m1 + s m0. The gap in the marginal probability at the observed history is then mean(m1 - m0) + gap(g). Of
gap(g), what remains when earlier history and the controls are spread alike over both groups is due to the regressors,
and what earlier history adds to that is state dependence too. The rest of the gap in equation 5 is due to the errors.
"""

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.effects import MainRows
from hsd.dynamic.after.integral import given_history
from hsd.dynamic.after.population import Population, require_rowwise
from hsd.dynamic.after.sandwich import person_root
from hsd.dynamic.history.paths import Paths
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
_NODES = 10  # enough for three decimals of a gap, even where the shifts vary twice as much as the error


def dynamics(sample: Sample, estimate: Estimate) -> pd.DataFrame:
    require_rowwise(sample)
    population, equations = Population.of(sample), sample.equations
    paths = MainRows(population, estimate.values).population.paths
    previous = paths.timeline.previous(paths.outcome)
    tables = {
        (last, own): _after(paths, equations.has_decay and equations.decay(estimate.values), last, own)
        for last in (0, 1)
        for own in (False, True)
    }
    pairs = population.kept & ~paths.is_initial & ~np.isnan(previous)
    for table in tables.values():
        pairs &= equations.main.formula.known(table)
    main = MainRows(population.keeping(pairs), estimate.values)
    after_one, weights = previous[pairs] == 1, main.weights / (main.weights.sum() or 1)
    if after_one.all() or not after_one.any():
        raise InputError("Entry and exit need rows that follow a zero and rows that follow a one, one period later.")
    share = float(weights @ after_one)
    gap = weights * np.where(after_one, 1 / share, -1 / (1 - share))

    index = {key: main.index(table.take(pairs), () if key[1] else paths.decaying) for key, table in tables.items()}
    controls, rows = main.controls(), main.population.single_rows
    conditional, jacobian = (part[pairs[population.kept]] for part in given_history(population, estimate.values, True))
    fitted_change = tangent(estimate, gap @ jacobian)

    def parts(params: Floats, last: int) -> tuple[Floats, Floats, Floats]:
        """The index in three: the regressors and the last outcome, earlier history, and the controls."""
        bare, control = index[last, False](params), controls(params)
        return bare - control, index[last, True](params) - bare, control

    def evaluate(params: Floats) -> list[float]:
        def marginal(index: Floats) -> Floats:
            return equations.predict(equations.error_values(params), index, rows)

        def mean_gap(index: Floats, shifts: Floats) -> float:
            """With any row's shift as likely in one row as in another."""
            return sum(weight * float(gap @ marginal(index + shift)) for shift, weight in _nodes(shifts, weights))

        rates, regressors, with_history = [], 0.0, 0.0
        for last, weight in enumerate((share, 1 - share)):
            base, earlier, control = parts(params, last)
            rates.append(float(weights @ marginal(base + earlier + control)))
            alone = mean_gap(base, earlier + control)
            regressors += weight * alone
            with_history += weight * (mean_gap(base + earlier, control) if earlier.any() else alone)
        entry, leaving, fitted = rates[0], 1 - rates[1], float(gap @ conditional + fitted_change(params))
        state = rates[1] - rates[0] + with_history - regressors
        return [
            entry,
            leaving,
            1 / leaving,
            entry / (entry + leaving),
            state,
            regressors,
            fitted - state - regressors,
            fitted,
        ]

    values, root = propagate(estimate, evaluate)
    observed, error = _observed(sample, estimate, pairs, after_one, main.weights)
    values, errors = np.append(values, observed), np.append(np.linalg.norm(root, axis=1), error)
    # A source that the model lacks is zero but for rounding.
    absent = (np.abs(values) < 1e-9) & (errors < 1e-8)
    frame = inference_frame(np.where(absent, 0, values), np.where(absent, np.nan, errors), list(_NAMES))
    frame.loc[[*_NAMES[:4], *_NAMES[-2:]], ["z", "pvalue"]] = np.nan
    shares = ["entry", "exit", "long_run_share", *_NAMES[-2:]]
    frame.loc[shares] = within(frame.loc[shares])
    frame.loc["spell_length", ["lower", "upper"]] = 1 / frame.loc["exit", ["upper", "lower"]].to_numpy()
    return frame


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
