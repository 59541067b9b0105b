"""Entry and exit rates, and the sources of persistence.

Persistence is the *gap* in an average between the rows that follow a one and those that follow a zero. Let m1 and m0 be
a row's marginal probability with last period's outcome set to 1 and to 0, s the share of rows that follow a one, and
g = (1 - s) m1 + s m0. The gap in the marginal probability at the observed history is then mean(m1 - m0) + gap(g). Of
gap(g), what remains when earlier history and the controls are spread alike over both groups is due to the regressors,
and what earlier history adds to that is state dependence too. The rest of the gap in equation 5 is due to the errors.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.matrix import BEYOND_SAMPLE
from hsd.dynamic.after.dynamics.pairs import Pairs
from hsd.dynamic.after.effects.subject import tied
from hsd.dynamic.after.effects.traits import warn_if_held
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.delta import inference_frame, propagate, tangent, within
from hsd.inference.effects import describe_values
from hsd.inference.estimate import Estimate
from hsd.inference.groups import Groups, Scenarios, index_of, level_names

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


def dynamics(sample: Sample, estimate: Estimate, over: Any = None, at: Any = None) -> pd.DataFrame:
    pairs = Pairs(sample, estimate)
    if not len(pairs.weights) or (pairs.are_adjacent and not _has_both(pairs)):
        raise InputError("Entry and exit need rows that follow a zero and rows that follow a one, one period later.")
    groups, grid = Groups(pairs.main.table, pairs.weights, over), _read_grid(sample, at)
    if not pairs.are_adjacent:
        warn(
            DataWarning,
            "No outcomes are seen in successive periods, so there is no persistence to divide: those rows are NaN.",
        )
    forecast = pairs.conditional([1]) if pairs.are_adjacent and not at else None
    names, frames, one_sided, counts = _NAMES[:5] if at else _NAMES, [], [], []
    for code, key in enumerate(groups.keys):
        own = pairs.among(chosen := groups.codes == code)
        if pairs.are_adjacent and not _has_both(own):
            one_sided.append(describe_values(dict(zip(groups.names, key, strict=True))))
        counts += [sample.count(own.is_pair)] * len(grid.points)
        for held in grid.points:
            if not all(sample.equations.main.identified(own.regressors_after(last, held)).all() for last in (0, 1)):
                warn(DataWarning, f"The data do not identify entry and exit where they are NaN: {BEYOND_SAMPLE}.")
                frames.append(_frame(*np.full((2, len(_NAMES)), np.nan)).loc[list(names)])
                continue
            rows = own.main.rows(own.main.table.set_to(held), pairs.main)
            found = _rates(
                sample, estimate, own, held, rows, forecast and (forecast[0][chosen, 0], forecast[1][chosen, 0])
            )
            values, errors = (np.pad(x, (0, len(_NAMES) - len(x)), constant_values=np.nan) for x in found)
            frames.append(_frame(values, errors).loc[list(names)])
    if one_sided:
        warn(DataWarning, f"Persistence is NaN where no row follows a zero, or none a one: {listing(one_sided)}.")
    frame = pd.concat(frames)
    if outer := level_names(groups, grid):
        keys = [(*group, *point, name) for group, point, name in itertools.product(groups.keys, grid.keys, names)]
        frame = frame.set_axis(index_of(keys, [*outer, "quantity"]))
    frame.attrs = {"by": outer, "rows": counts, "converged": estimate.converged}
    caveats = warn_if_held(sample, estimate.values, grid.points[0])
    caveats += pairs.warn_of_open_states(grid.points[0])
    if caveats:
        frame.attrs["caveats"] = [caveat.as_record() for caveat in caveats]
    return frame


def _has_both(pairs: Pairs) -> bool:
    return 0 < int(np.sum(pairs.previous == 1)) < len(pairs.previous)


def _read_grid(sample: Sample, at: Any) -> Scenarios:
    equations = sample.equations
    grid, doubts = (
        Scenarios(at, [name for name in equations.main.formula.variables if name[0] != "\0"]),
        tied(equations.terms),
    )
    for name in grid.points[0]:
        if any(term.name == name for term in sample.paths.terms):
            raise InputError(f"at cannot hold {name}: entry and exit set last period's outcome, which it follows.")
        if name in doubts:
            raise InputError(f"at cannot hold {name}: {doubts[name]}.")
    return grid


def _rates(
    sample: Sample,
    estimate: Estimate,
    pairs: Pairs,
    held: Mapping[str, Any],
    rows: Sequences,
    forecast: tuple[Floats, Floats] | None,
) -> tuple[Floats, Floats]:
    """Values and errors in the order of the names, as far as they exist: without a `forecast`, the first five."""
    equations, main, weights, after_one = sample.equations, pairs.main, pairs.weights, pairs.previous == 1
    index = {
        (last, own): main.index(
            pairs.regressors_after(last, held, keeps_earlier=own), () if own else sample.paths.decaying
        )
        for last, own in itertools.product((0, 1), (False, True))
    }
    if not all(np.isfinite(own(estimate.values)).all() for own in index.values()):
        raise InputError(f"A regressor is undefined at {describe_values(held)}.")
    controls = [main.controls(pairs.regressors_after(last, held, keeps_earlier=False)) for last in (0, 1)]

    def marginal_at(params: Floats, index: Floats) -> Floats:
        return equations.predict(equations.error_values(params), index, rows)

    def chain(params: Floats) -> list[float]:
        entry, staying = (float(weights @ marginal_at(params, index[last, True](params))) for last in (0, 1))
        return [entry, 1 - staying, 1 / (1 - staying), entry / (entry + 1 - staying)]

    if not pairs.are_adjacent or not _has_both(pairs):
        values, root = propagate(estimate, chain)
        return values, np.linalg.norm(root, axis=1)

    share = float(weights @ after_one)
    gap = weights * np.where(after_one, 1 / share, -1 / (1 - share))
    fitted_change = forecast and tangent(estimate, gap @ forecast[1])

    def parts(params: Floats, last: int) -> tuple[Floats, Floats, Floats]:
        """The index in three: the regressors and the last outcome, earlier history, and the controls."""
        bare, control = index[last, False](params), controls[last](params)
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
        state = 1 - rates[1] - rates[0] + with_history - regressors
        if forecast is None or fitted_change is None:
            return [*rates, state]
        fitted = float(gap @ forecast[0] + fitted_change(params))
        return [*rates, state, regressors, fitted - state - regressors, fitted]

    values, root = propagate(estimate, evaluate)
    errors = np.linalg.norm(root, axis=1)
    if forecast is None:
        return values, errors
    rates, spread = pairs.observed([(0, 1), (1, 0)])
    errors = np.append(errors, np.linalg.norm([spread.sum(axis=0), *spread], axis=1))
    return np.concatenate([values, [1 - rates.sum()], rates]), errors


def _frame(values: Floats, errors: Floats) -> pd.DataFrame:
    # A source that the model lacks is zero but for rounding.
    absent = (np.abs(values) < 1e-9) & (errors < 1e-8)
    frame = inference_frame(np.where(absent, 0, values), np.where(absent, np.nan, errors), list(_NAMES))
    frame.loc[[*_NAMES[:4], *_NAMES[-2:]], ["z", "pvalue"]] = np.nan
    shares = ["entry", "exit", "long_run_share", *_NAMES[-2:]]
    frame.loc[shares] = within(frame.loc[shares])
    frame.loc["spell_length", ["lower", "upper"]] = 1 / frame.loc["exit", ["upper", "lower"]].to_numpy()
    return frame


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
