"""The rows that a model with person intercepts learns from: those of people whose outcome changes."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.design.weights import Units
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.dynamic.within import WithinEquation, require_regressors, within_equation
from hsd.optimise.parameters import Block, Layout

#: Fewer people than this who change are refused: neither a sandwich nor a bootstrap of them would mean anything.
_FEWEST_PEOPLE = 5
#: A person's *events* are her rows with the outcome that she has less often. Large-sample errors are doubted if there
#: are fewer than this for each coefficient, or than that in all, as is the rule of thumb for a logit.
_FEW_EVENTS_A_COEFFICIENT = 5
_FEW_EVENTS = 50


@dataclass(frozen=True)
class ChangingRows:
    """Some groups of rows, each with an outcome of both kinds. A group is a person, or one of her runs."""

    #: Marks them among all rows of the sample's `paths`.
    kept: Bools
    table: Table
    panel: Panel
    #: Their outcomes, as `is_above`, and where each group starts.
    groups: Sequences

    @property
    def person_of_group(self) -> Ints:
        """The position of each group's person among the panel's ids."""
        return self.panel.person[self.groups.starts[:-1]]


@dataclass(frozen=True)
class Changers:
    """The rows of a likelihood with person intercepts, with their regressors and their people."""

    rows: ChangingRows
    equation: WithinEquation
    units: Units
    #: How many rows and people were dropped from the data or set aside, by reason.
    dropped: pd.DataFrame

    @property
    def layout(self) -> Layout:
        """The names and the order of the coefficients."""
        return Layout([Block(MAIN, self.equation.names, self.equation.r)])

    @functools.cached_property
    def weights(self) -> Floats:
        """The weight of each group of rows."""
        return self.units.weights[unit_of_groups(self.rows, self.units)]

    @property
    def nobs(self) -> int:
        """The number of rows. One with a frequency weight counts that many times."""
        return self.units.weighting.count(self.rows.groups.spread(self.weights))

    @functools.cached_property
    def events(self) -> int:
        """The number of rows with the outcome that is the rarer in their group, counted as in `nobs`."""
        groups = self.rows.groups
        ones = groups.ones
        rarer = np.minimum(ones, groups.lengths - ones)
        return self.units.weighting.count(np.repeat(self.weights, rarer))

    @property
    def warnings(self) -> list[Caution]:
        """A warning if the outcome changes too seldom for standard errors that rest on a large sample."""
        count = len(self.equation.names)
        if self.events >= max(_FEW_EVENTS, _FEW_EVENTS_A_COEFFICIENT * count):
            return []
        text = (
            f"The fit rests on only {counted(self.events, 'row')} in which a person has her rarer outcome, for "
            f"{counted(count, 'coefficient')}. Estimates may be biased away from 0, and their errors are only a guide."
        )
        return [Caution(DataWarning, text)]


def changers_by_person(sample: Sample) -> Changers:
    """The main rows of those people in a `sample` whose outcome changes over them. Too few are an `InputError`."""
    paths = sample.paths
    panel = paths.panel
    _require_two_rows(sample)
    rows = changing_rows(paths, sample.kept, by_run=False)

    sieve = Sieve(len(sample.sequences), panel.person[sample.kept])
    sieve.drop(sample.sequences.spread(sample.sequences.lengths == 1), "the person has no second row")
    sieve.drop(~rows.kept[sample.kept], f"{paths.kind.name} never changes")
    return _changers(sample, rows, None, _with_losses(sample.dropped, sieve))


def changers_by_run(sample: Sample, people: Changers) -> Changers:
    """Those runs of the `people` in which the outcome changes, each as a group. Too few are an `InputError`."""
    rows = changing_rows(sample.paths, people.rows.kept, by_run=True)
    if np.array_equal(rows.groups.starts, people.rows.groups.starts):
        return people
    sieve = Sieve(len(people.rows.panel), people.rows.panel.person)
    sieve.drop(~rows.kept[people.rows.kept], f"{sample.paths.kind.name} never changes in this unbroken run of rows")
    return _changers(sample, rows, people.equation, _with_losses(people.dropped, sieve))


def changing_rows(paths: Paths, among: Bools, by_run: bool) -> ChangingRows:
    """Those of the rows that `among` marks whose outcome changes within their person or, if `by_run`, their run."""
    panel = paths.panel.take(among)
    outcome = paths.outcome[among] == 1
    opens_group = panel.gap != 1 if by_run else panel.is_first
    all_groups = _groups(panel, outcome, opens_group)
    ones = all_groups.ones
    changes = all_groups.spread((ones > 0) & (ones < all_groups.lengths))

    kept = among.copy()
    kept[among] = changes
    panel = panel.take(changes)
    return ChangingRows(kept, paths.table.take(kept), panel, _groups(panel, outcome[changes], opens_group[changes]))


def units_of(sample: Sample, kept: Bools) -> Units:
    """The people who have any of the `kept` rows of a sample's `paths`. Each must have one weight, and one cluster."""
    paths = sample.paths
    return Units.of(paths.table.take(kept), sample.units.weighting, paths.panel.take(kept))


def unit_of_groups(rows: ChangingRows, units: Units) -> Ints:
    """For each group of `rows`, the position of its person among the `units`, who must include her."""
    assert units.panel is not None
    people = units.panel.person[units.panel.starts[:-1]]
    return np.searchsorted(people, rows.person_of_group)


def _with_losses(dropped: pd.DataFrame, sieve: Sieve) -> pd.DataFrame:
    """A frame of the rows and people that were `dropped`, by reason, followed by those of a further `sieve`."""
    frame = pd.concat([dropped, sieve.frame()])
    return frame.set_axis(frame.index.astype(dropped.index.dtype))


def _groups(panel: Panel, outcome: Bools, opens_group: Bools) -> Sequences:
    """The rows of a `panel` with their `outcome`, in groups that begin wherever `opens_group` is true."""
    starts = np.append(np.flatnonzero(opens_group), len(panel))
    return Sequences(outcome, starts, panel.period, panel.wave, is_initial=np.zeros(len(panel), dtype=bool))


def _changers(sample: Sample, rows: ChangingRows, earlier: WithinEquation | None, dropped: pd.DataFrame) -> Changers:
    """The changing `rows` of a sample with their regressors, which are those that any `earlier` equation has left."""
    if not rows.kept.any():
        raise _too_few_error(sample, "nobody")
    units = units_of(sample, rows.kept)
    if units.count < _FEWEST_PEOPLE:
        raise _too_few_error(sample, f"only {counted(units.count, 'person', 'people')}")

    design = sample.equations.main if earlier is None else earlier.design
    equation = within_equation(design, rows.table, rows.groups)
    _require_history(sample, equation)
    require_regressors(equation)

    changers = Changers(rows, equation, units, dropped)
    if changers.events <= len(equation.names):
        raise _too_few_error(sample, f"too few rows for {counted(len(equation.names), 'coefficient')}")
    return changers


def _require_two_rows(sample: Sample) -> None:
    """Refuse a sample in which nobody has two main rows, over which her outcome could change."""
    if sample.sequences.longest > 1:
        return
    cause = "Nobody has two usable rows"
    if sample.paths.terms:
        cause += f" in which {listing(sample.paths.term_names)} is known"
    raise InputError(
        f"Too few periods. {cause}, so each person's intercept fits her one outcome exactly. Check that entity= "
        f"({sample.equations.entity}) names the people, or use hsd.DynamicProbit."
    )


def _too_few_error(sample: Sample, how_few: str) -> InputError:
    """The error that the outcome changes for `how_few`, such as "nobody" or "only 3 people"."""
    return InputError(
        f"{sample.paths.kind.name} changes within a person ({sample.equations.entity}) for {how_few}, in the rows that "
        "the model explains. With an intercept for each person, only such changes say anything of the coefficients. "
        "Use hsd.DynamicProbit, which learns from everybody."
    )


def _require_history(sample: Sample, equation: WithinEquation) -> None:
    """Refuse a model whose terms such as lag(y) have all been dropped from its `equation`."""
    names = sample.paths.term_names
    if names and not equation.design.reading(names).any():
        raise InputError(
            f"Among people whose outcome changes, {listing(names)} is absorbed by their intercepts or by other "
            "regressors, so its effect is unknown. That happens if people leave the data once their outcome has "
            "changed. Use hsd.DynamicProbit, or leave the term out."
        )
