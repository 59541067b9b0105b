"""How an estimator behaves over simulated data sets."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing, require_share, suggestion
from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._names import known_as, other_bases
from hsd._types import Floats
from hsd.inference.delta import parameter_table
from hsd.inference.replicate import FailedReplication, replicate, require_converged
from hsd.report.study import Study, describe_study
from hsd.results.result import Result, fit_of

#: The columns of a result's table of parameters that a study keeps from each replication.
_KEPT_COLUMNS = ["estimate", "std_error", "lower", "upper"]


def monte_carlo(
    experiment: Callable[[np.random.Generator], Result],
    truth: Mapping[str, float] | pd.Series,
    reps: int = 500,
    *,
    alpha: float = 0.05,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Study:
    """Repeat an experiment, and report each parameter's bias, RMSE and coverage.

    Parameters
    ----------
    experiment : function
        Takes a NumPy generator, simulates data with it, and returns a fit. A replication fails if it raises an
        `HsdError` or does not converge. Any other exception stops the study.
    truth : mapping or Series
        The true values of the parameters to study.
    reps : int
        The number of replications.
    alpha : float
        Coverage is that of ``conf_int(alpha)``, among the replications that have an interval.
    seed : int
        Two experiments that simulate alike see the same data sets under one seed.
    n_jobs, progress
        As in a result's `bootstrap`.

    Returns
    -------
    Study
        A report, with each replication's `estimates` and the reasons for its `failures`.

    Examples
    --------
    >>> import hsd
    >>> def experiment(rng):
    ...     x, e = rng.normal(size=(2, 200))
    ...     return hsd.Tobit("y ~ x", {"x": x, "y": (0.5 * x + e).clip(0)}).fit()
    >>> table = hsd.monte_carlo(experiment, {"x": 0.5, "sigma": 1}, reps=50).as_frame()
    >>> bool((table["bias"].abs() < 3 * table["bias_std_error"]).all())
    True
    """
    if not callable(experiment):
        raise InputError("experiment must be a function that takes a random generator and returns a fit.")
    true_values = _read_truth(truth)
    trial = _Trial(experiment, tuple(true_values.index), require_share("alpha", alpha))
    replications = replicate(trial, reps, seed, n_jobs, progress, "Monte Carlo")
    draws = replications.values

    notes = [str(note) for note in (*replications.complaints, *replications.remarks)]
    doubt = _doubt_on_base_states(draws.values()) or _doubt_on_base_levels(draws.values())
    if doubt is not None:
        warn(MethodWarning, doubt)
        notes.append(doubt)

    frames = _frames_by_column(draws, true_values.index)
    is_covered = (frames["lower"] <= true_values) & (true_values <= frames["upper"])
    has_interval = frames["lower"].notna()
    covers = is_covered.astype(float).where(has_interval)
    failures = {number: str(reason) for number, reason in replications.failures.items()}
    return describe_study(true_values, frames["estimate"], frames["std_error"], covers, failures, alpha, notes)


class _Draw(NamedTuple):
    """What one replication gives."""

    #: The `_KEPT_COLUMNS` for the parameters that are studied, with shape (parameters, columns).
    table: Floats
    #: The names of all the fit's parameters, studied or not.
    all_names: tuple[str, ...]
    #: A logit's states, with the base first.
    states: tuple[str, ...]


@dataclass(frozen=True)
class _Trial:
    """One replication of a user's experiment, as a function that can be sent to another process."""

    experiment: Callable[[np.random.Generator], Any]
    #: The parameters to study. Their intervals have coverage 1 - alpha.
    names: tuple[str, ...]
    alpha: float

    def __call__(self, rng: np.random.Generator) -> _Draw:
        """Run one replication: the user's experiment, which simulates data with `rng` and fits a model to them.

        The result has the estimate, standard error and interval of each parameter that is studied, and the names of all
        the fit's parameters. A fit that did not converge, or lacks a studied parameter, raises `FailedReplication`.
        """
        result = self.experiment(rng)
        if not isinstance(result, Result):
            raise FailedReplication(f"experiment must return what fit() returns, not a {type(result).__name__}.")
        estimator, estimate = fit_of(result)
        require_converged(estimate)

        table = parameter_table(estimate, self.alpha)
        names = [known_as(name, table.index) for name in self.names]
        for name in names:
            if name not in table.index:
                raise FailedReplication(f"The fit has no parameter {name!r}. {suggestion(name, table.index)}")
        rows = [table.index.get_loc(name) for name in names]
        columns = [table.columns.get_loc(column) for column in _KEPT_COLUMNS]
        return _Draw(table.to_numpy()[np.ix_(rows, columns)], estimate.names, estimator.states)


def _read_truth(truth: Any) -> pd.Series:
    """A user's true values as a Series by the names of parameters. There must be some, and all must be finite."""
    try:
        true_values = pd.Series(dict(truth), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("truth must map the names of parameters to their true values.") from error
    if true_values.empty or not np.isfinite(true_values).all():
        raise InputError("truth must give a finite value for at least one parameter.")
    return true_values


def _doubt_on_base_states(draws: Iterable[_Draw]) -> str | None:
    """The text of a warning that the logits of the replications, `draws`, differ in their base state, or else None."""
    bases = dict.fromkeys(draw.states[0] for draw in draws if draw.states)
    if len(bases) < 2:
        return None
    return (
        f"The base state differs between replications, as when a rare state is not drawn: {listing(bases)}. All "
        "parameters then mean different things. Give the model base=."
    )


def _doubt_on_base_levels(draws: Iterable[_Draw]) -> str | None:
    """The text of a warning that replications may differ in the base level of a categorical variable, or else None.

    Each of the `draws` is the outcome of one replication, with the names of its fit's parameters.
    """
    first_names, *other_name_lists = dict.fromkeys(draw.all_names for draw in draws)
    factors: dict[str, None] = {}  # a set that keeps its order
    for names in other_name_lists:
        factors |= dict.fromkeys(other_bases(first_names, names))
    if not factors:
        return None
    return (
        f"The base level of {listing(factors)} may differ between replications, as when a rare level is not drawn. "
        "Its dummies and the intercept then mean different things."
    )


def _frames_by_column(draws: Mapping[int, _Draw], names: pd.Index) -> dict[str, pd.DataFrame]:
    """The replications' results as four frames, under the keys "estimate", "std_error", "lower" and "upper".

    `draws` has each replication's table by its number. A frame has a row for each replication, and a column for each of
    the studied parameters, `names`.
    """
    tables = np.array([draw.table for draw in draws.values()])  # shape (replications, parameters, columns)
    frames = {}
    for place, column in enumerate(_KEPT_COLUMNS):
        numbers = pd.Index(draws, name="replication")
        frames[column] = pd.DataFrame(tables[:, :, place], index=numbers, columns=names)
    return frames
