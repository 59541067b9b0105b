"""The first step towards a sample's rows: sort the data by person and time, and drop the rows that offer nothing."""

import re
from dataclasses import dataclass, replace

from hsd._errors import InputError
from hsd._messages import Caution
from hsd.design.formula import Formula, known_rows
from hsd.design.panel import ROW, Panel, read_panel, with_periods
from hsd.design.review import require_repeated_people, review_panel, review_weighted_waves
from hsd.design.sieve import Sieve
from hsd.design.weights import Weighting
from hsd.dynamic.history.paths import Paths, rows_lacking
from hsd.dynamic.history.summing import has_own_regressors
from hsd.dynamic.sample.reach import require_lags_within_reach
from hsd.dynamic.sample.row_steps import paths_without_roles
from hsd.dynamic.sample.specification import Specification


@dataclass(frozen=True)
class PlacedRows:
    """The rows of the data that have a person and a time, sorted by both. None has a role yet."""

    paths: Paths
    #: It keeps the rows that have an outcome and a weight, and has counted the others.
    sieve: Sieve
    #: The warnings that the review of the ids and the times gave.
    findings: list[Caution]


def place_rows(specification: Specification) -> PlacedRows:
    """The first step in choosing a dynamic model's sample: sort the data by person and time, and compute lags.

    The result has the sorted rows with their outcomes and history terms (`paths`). Its `sieve` records which of them
    are still kept: rows with a missing outcome or without a weight are not.
    """
    weighting = specification.weighting

    table, panel, sieve = read_panel(specification.data, specification.entity, specification.time, specification.step)
    _check_repeated_people(specification, panel)
    if panel.clock.dates is None and _takes_dates_as_periods(specification.formula, panel):
        panel = replace(panel, clock=replace(panel.clock, relabels=True))
        table = with_periods(table, panel)
    require_lags_within_reach(specification, panel)

    counts_periods = bool(specification.terms) or specification.structure.by_distance
    infers_step = counts_periods and specification.step is None
    findings = []
    if not panel.is_cross_section:
        findings = review_panel(table, panel, infers_step=infers_step, sums_holes=specification.must_integrate)

    paths = paths_without_roles(specification.kinds, specification.terms, specification.method, table, panel)
    for name, path in paths.outcomes.items():
        lacks_outcome = rows_lacking(path, paths.outcomes, table, panel) & ~path.kind.is_ignored(table)
        sieve.drop(lacks_outcome, f"{name} is missing")
    weighting.sift(table, sieve, panel.where)
    sieve.require_rows()

    if counts_periods and specification.step in (None, "wave"):
        findings += review_weighted_waves(panel, weighting.values(table) > 0)
    if specification.method.is_modelled:
        _require_first_weights(weighting, paths)
    return PlacedRows(paths, sieve, findings)


def may_have_gaps(specification: Specification, placed: PlacedRows) -> bool:
    """A quick test, before the sample is chosen, of whether anybody skips a period between her usable rows.

    `placed` has the data sorted by person and time. A row is usable if it has an outcome, a weight and all that the
    formula reads from that period; its lags may be missing. The row of a person's first outcome always counts.
    """
    paths = placed.paths
    is_complete = placed.sieve.kept & has_own_regressors(specification.formula, paths.table)
    for term in specification.terms:
        if term.regressor is not None:
            is_complete &= known_rows(term.regressor, paths.table)

    usable_rows = paths.panel.take(is_complete | paths.timeline.is_origin)
    return bool((usable_rows.gap > 1).any())


def _check_repeated_people(specification: Specification, panel: Panel) -> None:
    """Refuse a panel in which nobody has two rows if the model links a person's rows.

    A single wave casts no doubt on the ids. Its fit says which parameters of the errors it leaves unidentified.
    """
    is_single_wave = panel.time != ROW and len(panel.times) == 1
    if specification.terms:
        require_repeated_people(panel, specification.terms[0].name)
    elif specification.structure.is_correlated and not is_single_wave:
        require_repeated_people(panel, "a model with correlated errors")


def _takes_dates_as_periods(formula: Formula, panel: Panel) -> bool:
    """Whether times are dates, and the formula uses them, but only as they are or as categories: `date` or `C(date)`.

    The names of the periods can then take their place. Other code, such as `date.dt.month`, needs the dates.
    """
    factors_of_time = [factor for factor in formula.factors if panel.time in factor.variables]
    if panel.clock.calendar is None or not factors_of_time:
        return False
    column = re.escape(str(panel.time))
    plain_use = re.compile(rf"(C\()?`?{column}`?(\)|,.*)?")
    return all(plain_use.fullmatch(factor.name) for factor in factors_of_time)


def _require_first_weights(weighting: Weighting, paths: Paths) -> None:
    """Refuse weights that nobody has in her first row, for a method that gives first rows an equation.

    Longitudinal weights often begin in the second wave, which would leave nobody her true first row.
    """
    column = weighting.column
    if column is None:
        return
    first_weights = weighting.values(paths.table)[paths.timeline.is_origin]
    if not (first_weights > 0).any():
        raise InputError(
            f"The weight {column} is missing or zero in everybody's first row, which the initial equation needs. "
            f"Give each person her weight in all rows, as in data.groupby({paths.panel.entity!r})[{column!r}]"
            ".transform('max'), or drop those rows."
        )
