"""The table of a Monte Carlo study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd.report.document import Page, Report, Tabular, number

_HEADINGS = {"truth": "truth", "mean": "mean", "bias": "bias", "bias_std_error": "its error", "std_dev": "std. dev."}
_HEADINGS |= {"mean_std_error": "mean s.e.", "rmse": "RMSE", "coverage": "coverage"}


@dataclass(frozen=True, repr=False, eq=False)
class Study(Report):
    """A report on replications."""

    _estimates: pd.DataFrame
    _failures: Mapping[int, str]

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each replication that succeeded."""
        return self._estimates.copy()

    @property
    def failures(self) -> pd.Series:
        """Why each of the others failed."""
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
    """The frames have a row for each replication. `covers` is 1, 0, or NaN where there is no interval."""
    columns = {
        "truth": truth,
        "mean": estimates.mean(),
        "bias": estimates.mean() - truth,
        "bias_std_error": estimates.sem(),
        "std_dev": estimates.std(),
        "mean_std_error": errors.mean(),
        "rmse": np.sqrt(((estimates - truth) ** 2).mean()),
        "coverage": covers.mean(),
    }
    frame = pd.DataFrame(columns).rename_axis("parameter")
    rows = [
        [str(name), *map(number, values), "" if np.isnan(coverage) else f"{coverage:.3f}"]
        for name, *values, coverage in frame.itertuples()
    ]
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
    return Study(Page("Monte Carlo study", [grid], frame, facts, [*notes, *lacking]), estimates, failures)
