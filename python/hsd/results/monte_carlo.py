"""How an estimator behaves over simulated data sets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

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

_KEPT = [0, 1, 4, 5]  # of a result's table: the estimate, its error, and the ends of its interval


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
    try:
        true = pd.Series(dict(truth), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("truth must map the names of parameters to their true values.") from error
    if true.empty or not np.isfinite(true).all():
        raise InputError("truth must give a finite value for at least one parameter.")
    trial = _Trial(experiment, tuple(true.index), require_share("alpha", alpha))
    found = replicate(trial, reps, seed, n_jobs, progress, "Monte Carlo")
    draws = np.array([values for values, _ in found.values.values()])
    layouts = list(dict.fromkeys(names for _, names in found.values.values()))
    factors = dict.fromkeys(factor for names in layouts for factor in other_bases(layouts[0], names))
    doubt = (
        f"The base level of {listing(factors)} may differ between replications, as when a rare level is not drawn. "
        "Its dummies and the intercept then mean different things."
    )
    if factors:
        warn(MethodWarning, doubt)
    estimates, errors, lower, upper = (
        pd.DataFrame(draws[:, :, k], pd.Index(found.values, name="replication"), true.index) for k in range(4)
    )
    covers = ((lower <= true) & (true <= upper)).astype(float).where(lower.notna())
    notes = [*map(str, found.complaints), *map(str, found.remarks), *[doubt] * bool(factors)]
    failures = {number: str(reason) for number, reason in found.failures.items()}
    return describe_study(true, estimates, errors, covers, failures, alpha, notes)


@dataclass(frozen=True)
class _Trial:
    experiment: Callable[[np.random.Generator], Any]
    names: tuple[str, ...]
    alpha: float

    def __call__(self, rng: np.random.Generator) -> tuple[Floats, tuple[str, ...]]:
        result = self.experiment(rng)
        if not isinstance(result, Result):
            raise FailedReplication(f"experiment must return what fit() returns, not a {type(result).__name__}.")
        require_converged(estimate := fit_of(result).estimate)
        table = parameter_table(estimate, self.alpha)
        names = [known_as(name, table.index) for name in self.names]
        for name in names:
            if name not in table.index:
                raise FailedReplication(f"The fit has no parameter {name!r}. {suggestion(name, table.index)}")
        return table.to_numpy()[np.ix_([table.index.get_loc(name) for name in names], _KEPT)], estimate.names
