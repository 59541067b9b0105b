"""Entry and exit rates, and the sources of persistence.

Persistence is the *gap* in an average between the rows that follow a one and those that follow a zero. Let m1 and m0 be
a row's marginal probability with last period's outcome set to 1 and to 0, s the share of rows that follow a one, and
g = (1 - s) m1 + s m0. The gap in the marginal probability at the observed history is then mean(m1 - m0) + gap(g). Of
gap(g), what remains when earlier history and the controls are spread alike over both groups is due to the regressors,
and what earlier history adds to that is state dependence too. The rest of the gap in equation 5 is due to the errors.
"""

import numpy as np
import pandas as pd

from hsd._errors import InputError, warn
from hsd._types import Floats
from hsd.dynamic.after.pairs import Pairs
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
    pairs, equations = Pairs(sample, estimate), sample.equations
    main, weights, after_one = pairs.main, pairs.weights, pairs.previous == 1
    if not len(weights) or (pairs.are_adjacent and (after_one.all() or not after_one.any())):
        raise InputError("Entry and exit need rows that follow a zero and rows that follow a one, one period later.")
    index = {case: main.index(table, () if case[1] else sample.paths.decaying) for case, table in pairs.tables.items()}
    controls, rows = main.controls(), main.population.single_rows

    def marginal_at(params: Floats, index: Floats) -> Floats:
        return equations.predict(equations.error_values(params), index, rows)

    def chain(params: Floats) -> list[float]:
        entry, staying = (float(weights @ marginal_at(params, index[last, True](params))) for last in (0, 1))
        return [entry, 1 - staying, 1 / (1 - staying), entry / (entry + 1 - staying)]

    if not pairs.are_adjacent:
        warn("No outcomes are seen in successive periods, so there is no persistence to divide: those rows are NaN.")
        values, root = propagate(estimate, chain)
        rest = np.full(len(_NAMES) - len(values), np.nan)
        return _frame(np.append(values, rest), np.append(np.linalg.norm(root, axis=1), rest))

    share = float(weights @ after_one)
    gap = weights * np.where(after_one, 1 / share, -1 / (1 - share))
    conditional, jacobian = (part[:, 0] for part in pairs.conditional([1]))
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
    rates, spread = pairs.observed([(0, 1), (1, 0)])
    errors = np.append(np.linalg.norm(root, axis=1), np.linalg.norm([spread.sum(axis=0), *spread], axis=1))
    return _frame(np.concatenate([values, [1 - rates.sum()], rates]), errors)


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
