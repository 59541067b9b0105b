"""Actual against predicted counts of run patterns (Table 3 of Heckman 1981).

A *pattern* is a person's binary outcomes in order. The table has a cell for each pattern or, if it is grouped, for each
number of ones and number of changes. A row's tag is 1 if its outcome is *shown* in the pattern, and 0 if not.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, require_count
from hsd._errors import InputError, MethodWarning
from hsd._kernel import native
from hsd._messages import warn
from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.dynamic.after.groundwork.population import Population, require_rowwise, warn_of_disguised_lag
from hsd.dynamic.after.paths.counting import Counter, Entries
from hsd.dynamic.after.paths.expectation import MAX_FREE, Expectation, describe_method
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate

#: The most rows that all enumerated paths may have between them. So many take minutes with one integral.
_MAX_ROWS = 1 << 28
#: That limit in a model that sums over gaps. There paths share no work, and so many rows take about half a minute.
_MAX_ROWS_ACROSS_GAPS = 1 << 24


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
        """The line under the printed table, which gives chi2, its number of cells, and the method."""
        return f"chi2 = {self.chi2:.2f} over {counted(self.cells, 'cell')} ({self.method})"


def runs(
    sample: Sample, estimate: Estimate, data: Any, since: Any, grouped: bool, std_error: bool, draws: Any, seed: int
) -> Runs:
    """Count people by their pattern of binary outcomes, such as 0110, and predict those counts from the model.

    The people are the sample's, or those of other `data`. Patterns begin at the time `since`, and their predictions are
    conditional on the outcomes before it. If `grouped`, they are counted by their numbers of ones and of changes.
    `std_error` adds the predictions' standard errors. About `draws` patterns are simulated; if that is None, they are
    enumerated where that is feasible.
    """
    require_rowwise(sample)
    warn_of_disguised_lag(sample)
    observed = Population.of(sample, data)
    panel = observed.paths.panel
    outcome = observed.paths.outcome
    is_seen = ~np.isnan(outcome)
    first_wave = 0 if since is None else observed.wave_of(since, "since")
    is_shown = is_seen & (panel.wave >= first_wave)

    # The shown rows that the model explains are free to take either outcome.
    population = observed.on_any_path(observed.kept & is_seen)
    is_free = population.kept & is_shown
    if not is_free.any():
        raise InputError(f"The model explains no outcome from {panel.time}={since} on.")
    population = population.with_outcome(np.where(is_free, 1.0, outcome))
    weights = _person_weights(population, is_free)
    is_shown &= panel.spread(weights > 0)

    cells = _choose_cells(panel, is_shown, grouped)
    counter = cells.counter(is_shown)
    expectation = Expectation(population, is_free, weights, counter)
    is_given = population.kept & ~is_free & is_seen
    draws = _choose_draws(expectation, estimate.values, draws, grouped, is_conditional=bool(is_given.any()))
    seed = require_count("seed", seed, 0)
    nothing_forced = np.full(len(panel), np.nan)
    predicted = expectation.counts(estimate, nothing_forced, std_error, draws, seed)

    table = pd.DataFrame({"actual": expectation.actual(outcome), "predicted": predicted.values})
    if std_error:
        table["std_error"] = np.linalg.norm(predicted.root, axis=1)
    can_occur = (table["actual"] > 0) | (table["predicted"] > 0)
    table = table[can_occur]
    if population.weighting.sampling_weights is None:
        table = table.astype({"actual": np.int64})
    table.index = cells.labels(table.index)

    compared = _merge_small_cells(table) if grouped else table
    return Runs(table, _pearson_chi2(compared), len(compared), describe_method(draws))


def _person_weights(population: Population, is_free: Bools) -> Floats:
    """Each person's weight in the counts of outcome patterns. Sampling weights are scaled to a mean of 1.

    `is_free` marks the rows whose outcome is predicted, and a person without any gets 0.
    """
    has_free_row = population.paths.panel.totals(is_free) > 0
    weights = np.where(has_free_row, population.person_weights, 0)
    if population.weighting.sampling_weights is not None:
        weights *= np.count_nonzero(weights) / weights.sum()
    return weights


class _Patterns(NamedTuple):
    """People's shown outcomes, end to end."""

    bits: Ints
    #: Where each pattern begins among the bits, and whose it is.
    starts: Ints
    people: Ints


def _read_patterns(outcome: Floats, tags: Ints, person: Ints) -> _Patterns:
    """People's patterns of binary outcomes: all their bits end to end, where each pattern starts, and whose it is.

    Each argument is by row. `tags` is 1 for a row that belongs in its person's pattern, and otherwise 0.
    """
    is_shown = tags > 0
    shown_person = person[is_shown]
    starts = np.flatnonzero(np.diff(shown_person, prepend=-1))
    bits = outcome[is_shown].astype(np.int64)
    return _Patterns(bits, starts, shown_person[starts])


@dataclass(frozen=True)
class _PatternCells:
    """A cell for each pattern of up to `longest` outcomes.

    A pattern's cell is its binary number behind a leading 1, which tells 01 from 001.
    """

    longest: int

    def counter(self, is_shown: Bools) -> Counter:
        """A `Counter` that counts people by their pattern of outcomes, like 011, in the rows that `is_shown` marks."""
        return Counter(_tally_patterns, is_shown.astype(np.int64), cell_count=2 << self.longest)

    def labels(self, cells: pd.Index) -> pd.Index:
        """The pattern of outcomes for each of the table's `cells`, whose number has a leading 1: 0b1011 gives "011"."""
        patterns = [f"{cell:b}".removeprefix("1") for cell in cells]
        return pd.Index(patterns, name="pattern")


@dataclass(frozen=True)
class _GroupedCells:
    """A cell for each number of ones and of changes in up to `longest` outcomes, numbered ones * longest + changes."""

    longest: int

    def counter(self, is_shown: Bools) -> Counter:
        """A `Counter` that counts people by their numbers of ones and of changes in the rows that `is_shown` marks."""
        tally = functools.partial(_tally_ones_and_changes, self.longest)
        cell_count = (self.longest + 1) * self.longest
        return Counter(tally, is_shown.astype(np.int64), cell_count)

    def labels(self, cells: pd.Index) -> pd.Index:
        """The numbers of ones and of changes of outcome for each of the `cells`, numbered ones * longest + changes."""
        ones, changes = np.divmod(cells, self.longest)
        return pd.MultiIndex.from_arrays([ones, changes], names=["ones", "changes"])


def _choose_cells(panel: Panel, is_shown: Bools, grouped: bool) -> _PatternCells | _GroupedCells:
    """The layout of a table that counts people by their pattern of outcomes in the rows that `is_shown` marks.

    It has a cell for each pattern or, if `grouped`, for each number of ones and of changes. Too many ungrouped patterns
    are refused.
    """
    lengths = panel.totals(is_shown.astype(np.int64))
    longest = int(lengths.max())
    if longest > native.MAX_PERIODS:
        raise InputError(
            f"A person has {longest:,} periods, and runs are counted in up to {native.MAX_PERIODS:,}. Pass fewer "
            "periods as data=."
        )
    if grouped:
        return _GroupedCells(longest)
    if longest > MAX_FREE:
        raise InputError(
            f"{longest} periods make more than 2^{MAX_FREE} patterns. Pass grouped=True to count them by ones and "
            "changes, or since= to take the last periods."
        )
    return _PatternCells(longest)


def _tally_patterns(outcome: Floats, tags: Ints, person: Ints) -> Entries:
    """The entries that count each person once, in the cell of her pattern of outcomes: 011 has the cell 0b1011.

    Each argument is by row. `tags` is 1 for a row that belongs in its person's pattern, and otherwise 0.
    """
    bits, starts, people = _read_patterns(outcome, tags, person)
    lengths = np.diff(starts, append=len(bits))
    last_bit = np.repeat(starts + lengths - 1, lengths)
    later_bits = last_bit - np.arange(len(bits))
    binary_number = np.add.reduceat(bits << later_bits, starts)
    leading_one = 1 << lengths
    return Entries(binary_number + leading_one, people, 1.0)


def _tally_ones_and_changes(longest: int, outcome: Floats, tags: Ints, person: Ints) -> Entries:
    """The entries that count each person once, by the ones and the changes in her pattern of binary outcomes.

    Her cell is ones * `longest` + changes, where `longest` is the greatest length of a pattern. The arrays are by row,
    and `tags` is 1 for a row that belongs in its person's pattern.
    """
    bits, starts, people = _read_patterns(outcome, tags, person)
    changes = np.abs(np.diff(bits, prepend=0))
    # A person's first outcome is no change from the last outcome of the person before her.
    changes[starts] = 0
    cell = np.add.reduceat(bits * longest + changes, starts)
    return Entries(cell, people, 1.0)


def _choose_draws(
    expectation: Expectation, params: Floats, draws: Any, grouped: bool, is_conditional: bool
) -> int | None:
    """How many outcome paths to simulate for the counts of `expectation` at `params`, or None to enumerate all.

    `draws` is the user's own choice, or None. `grouped` says that patterns are counted by their ones and changes. If
    the prediction `is_conditional` on earlier outcomes, paths can only be enumerated.
    """
    if draws is not None:
        if is_conditional:
            raise InputError(
                "Simulated paths cannot be conditioned on earlier outcomes. Give since= or draws=, not both."
            )
        return require_count("draws", draws)
    if grouped and not is_conditional:
        return expectation.default_draws(params)
    sums_over_gaps = expectation.population.equations.integrates
    if sums_over_gaps and not is_conditional and expectation.enumerated_rows > _MAX_ROWS_ACROSS_GAPS:
        warn(
            MethodWarning,
            "Across these gaps there are too many patterns to enumerate, so their counts are simulated, and chi2 is "
            "unreliable. Pass grouped=True, or since= to take the last periods.",
        )
        return expectation.default_draws(params)
    if expectation.enumerated_rows > _MAX_ROWS:
        advice = "a later since=" if is_conditional else "grouped=True, or draws= to simulate them"
        raise InputError(f"These people have too many patterns to enumerate. Pass {advice}, or fewer people as data=.")
    return None


def _merge_small_cells(table: pd.DataFrame) -> pd.DataFrame:
    """The actual and predicted counts of a table, with neighbouring cells joined until each is predicted at 1 or more.

    Cells that are left over at the end join the last full group.
    """
    ends = []
    total = 0.0
    for cell, count in enumerate(table["predicted"]):
        total += count
        if total >= 1:
            ends.append(cell + 1)
            total = 0.0
    starts = [0, *ends[:-1]]
    columns = ["actual", "predicted"]
    merged = np.add.reduceat(table[columns].to_numpy(), starts)
    return pd.DataFrame(merged, columns=columns)


def _pearson_chi2(table: pd.DataFrame) -> float:
    """Pearson's statistic: the sum of (actual - predicted)^2 / predicted over the rows of a table of counts."""
    actual = table["actual"].to_numpy()
    predicted = table["predicted"].to_numpy()
    with np.errstate(divide="ignore"):  # a pattern that occurs and was never simulated
        return float(np.sum((actual - predicted) ** 2 / predicted))
