"""The table of a Monte Carlo study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd.report.document import Report
from hsd.report.page import Page, Tabular, number

#: What is printed above each column of the study's frame.
_HEADINGS = {
    "truth": "truth",
    "mean": "mean",
    "bias": "bias",
    "bias_std_error": "its error",
    "std_dev": "std. dev.",
    "mean_std_error": "mean s.e.",
    "rmse": "RMSE",
    "coverage": "coverage",
}


@dataclass(frozen=True, repr=False, eq=False)
class Study(Report):
    """The report of a Monte Carlo study, with what each replication gave."""

    _estimates: pd.DataFrame
    _failures: Mapping[int, str]

    @property
    def estimates(self) -> pd.DataFrame:
        """The estimates, with a row for each replication that succeeded."""
        return self._estimates.copy()

    @property
    def failures(self) -> pd.Series:
        """Why each replication that gave no estimates failed, by its number."""
        return pd.Series(self._failures, dtype=object, name="reason").rename_axis("replication")


def describe_study(
    truth: pd.Series,
    estimates: pd.DataFrame,
    errors: pd.DataFrame,
    covers: pd.DataFrame,
    failures: Mapping[int, str],
    alpha: float,
    notes: Sequence[str],
) -> Study:
    """Report each parameter's bias, spread and coverage over the replications of a Monte Carlo study.

    `truth` has the true values. The frames have a column for each parameter and a row for each replication that
    succeeded. `errors` are standard errors. `covers` is 1 where the interval of coverage 1 - `alpha` holds the truth, 0
    where it does not, and NaN where there is none. `failures` maps the number of each other replication to why it
    failed. `notes` are printed below the table.
    """
    squared_errors = (estimates - truth) ** 2
    columns = {
        "truth": truth,
        "mean": estimates.mean(),
        "bias": estimates.mean() - truth,
        "bias_std_error": estimates.sem(),
        "std_dev": estimates.std(),
        "mean_std_error": errors.mean(),
        "rmse": np.sqrt(squared_errors.mean()),
        "coverage": covers.mean(),
    }
    frame = pd.DataFrame(columns).rename_axis("parameter")
    rows = []
    for name, *values, coverage in frame.itertuples():
        printed_coverage = "" if np.isnan(coverage) else f"{coverage:.3f}"
        rows.append([str(name), *map(number, values), printed_coverage])
    chance = np.sqrt(alpha * (1 - alpha) / len(estimates))
    facts = {
        "Replications": f"{len(estimates):,} succeeded, {len(failures):,} failed",
        "Intervals": f"{100 * (1 - alpha):g}%; exact coverage would show with a standard error of {chance:.3f}",
    }
    lacking = [
        f"{name} has no interval in {count:,} of the replications, which its coverage leaves out."
        for name, count in covers.isna().sum().items()
        if count
    ]
    grid = Tabular(["", *_HEADINGS.values()], {"": rows})
    page = Page("Monte Carlo study", [grid], frame, facts, [*notes, *lacking])
    return Study(page, estimates, failures)
