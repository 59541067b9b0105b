"""Actual against predicted counts of run patterns (Table 3 of Heckman 1981)."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, require_count
from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Floats, Ints
from hsd.dynamic.after.groundwork.population import Population, require_rowwise, warn_of_disguised_lag
from hsd.dynamic.after.paths.expectation import MAX_FREE, Expectation, method_of
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate

_MAX_ROWS = 1 << 28  # of all enumerated paths: minutes with one integral
_MAX_ROWS_ACROSS_GAPS = 1 << 24  # there paths share no work, and so many take about half a minute


@dataclass(frozen=True, eq=False)
class Runs:
    """The `table` of `actual` and `predicted` counts, Pearson's `chi2` over so many `cells`, and the `method`."""

    table: pd.DataFrame
    chi2: float
    cells: int
    method: str

    def __repr__(self) -> str:
        return f"{self.table.round(2)!r}\n\n{self._footer}"

    def _repr_html_(self) -> str:
        return f"{self.table.round(2)._repr_html_()}<p>{self._footer}</p>"

    @property
    def _footer(self) -> str:
        return f"chi2 = {self.chi2:.2f} over {counted(self.cells, 'cell')} ({self.method})"


def runs(
    sample: Sample, estimate: Estimate, data: Any, since: Any, grouped: bool, std_error: bool, draws: Any, seed: int
) -> Runs:
    require_rowwise(sample)
    warn_of_disguised_lag(sample)
    observed = Population.of(sample, data)
    panel, outcome = observed.paths.panel, observed.paths.outcome
    shown = ~np.isnan(outcome) & (panel.wave >= (0 if since is None else observed.wave_of(since, "since")))
    population = observed.on_any_path(observed.kept & ~np.isnan(outcome))
    free = population.kept & shown
    if not free.any():
        raise InputError(f"The model explains no outcome from {panel.time}={since} on.")
    population = population.with_outcome(np.where(free, 1.0, outcome))
    weights = np.where(panel.totals(free) > 0, population.person_weights, 0)
    if population.weighting.sampling_weights is not None:
        weights *= np.count_nonzero(weights) / weights.sum()
    shown &= panel.spread(weights > 0)
    longest = int(panel.totals(shown * 1).max())
    if longest > MAX_FREE and not grouped:
        raise InputError(
            f"{longest} periods make more than 2^{MAX_FREE} patterns. Pass grouped=True to count them by ones and "
            "changes, or since= to take the last periods."
        )
    tally, cells = (
        (functools.partial(_groups, longest), (longest + 1) * longest) if grouped else (_patterns, 2 << longest)
    )
    expectation = Expectation(population, free, weights, shown * 1, tally, cells)
    draws = _draws(
        expectation, draws, grouped, is_conditional=bool((population.kept & ~free & ~np.isnan(outcome)).any())
    )
    found = expectation.counts(estimate, np.full(len(panel), np.nan), std_error, draws, require_count("seed", seed, 0))

    table = pd.DataFrame({"actual": expectation.actual(outcome), "predicted": found.values})
    if std_error:
        table["std_error"] = np.linalg.norm(found.root, axis=1)
    table = table[(table["actual"] > 0) | (table["predicted"] > 0)]
    if population.weighting.sampling_weights is None:
        table = table.astype({"actual": np.int64})
    if grouped:
        table.index = pd.MultiIndex.from_arrays(np.divmod(table.index, longest), names=["ones", "changes"])
    else:
        table.index = pd.Index([f"{cell:b}"[1:] for cell in table.index], name="pattern")
    actual, predicted = _merged(table) if grouped else (table["actual"].to_numpy(), table["predicted"].to_numpy())
    with np.errstate(divide="ignore"):  # a pattern that occurs and was never simulated
        return Runs(table, float(np.sum((actual - predicted) ** 2 / predicted)), len(actual), method_of(draws))


def _draws(expectation: Expectation, draws: Any, grouped: bool, is_conditional: bool) -> int | None:
    if draws is not None:
        if is_conditional:
            raise InputError(
                "Simulated paths cannot be conditioned on earlier outcomes. Give since= or draws=, not both."
            )
        return require_count("draws", draws)
    if grouped and not is_conditional:
        return expectation.default_draws()
    sums_over_gaps = expectation.population.equations.integrates
    if sums_over_gaps and not is_conditional and expectation.enumerated_rows > _MAX_ROWS_ACROSS_GAPS:
        warn(
            MethodWarning,
            "Across these gaps there are too many patterns to enumerate, so their counts are simulated, and chi2 is "
            "unreliable. Pass grouped=True, or since= to take the last periods.",
        )
        return expectation.default_draws()
    if expectation.enumerated_rows > _MAX_ROWS:
        advice = "a later since=" if is_conditional else "grouped=True, or draws= to simulate them"
        raise InputError(f"These people have too many patterns to enumerate. Pass {advice}, or fewer people as data=.")
    return None


def _sequences(outcome: Floats, tags: Ints, person: Ints) -> tuple[Ints, Ints, Ints]:
    """The outcomes that are shown, where each person's begin, and who those people are."""
    person = person[tags > 0]
    starts = np.flatnonzero(np.diff(person, prepend=-1))
    return outcome[tags > 0].astype(np.int64), starts, person[starts]


def _patterns(outcome: Floats, tags: Ints, person: Ints) -> tuple[Ints, Ints, float]:
    """A pattern's cell is its binary number behind a leading 1, which tells 01 from 001."""
    bits, starts, people = _sequences(outcome, tags, person)
    lengths = np.diff(starts, append=len(bits))
    later = np.repeat(starts + lengths, lengths) - 1 - np.arange(len(bits))
    return np.add.reduceat(bits << later, starts) + (1 << lengths), people, 1.0


def _groups(longest: int, outcome: Floats, tags: Ints, person: Ints) -> tuple[Ints, Ints, float]:
    bits, starts, people = _sequences(outcome, tags, person)
    changes = np.abs(np.diff(bits, prepend=0))
    changes[starts] = 0
    return np.add.reduceat(bits * longest + changes, starts), people, 1.0


def _merged(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """The actual and predicted counts, with neighbouring cells joined until each is predicted at 1 or more."""
    starts, total = [0], 0.0
    for cell, count in enumerate(table["predicted"]):
        total += count
        if total >= 1:
            starts.append(cell + 1)
            total = 0.0
    joined = np.add.reduceat(table[["actual", "predicted"]].to_numpy(), starts[:-1] or [0])
    return joined[:, 0], joined[:, 1]
