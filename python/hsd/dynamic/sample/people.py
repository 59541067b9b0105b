"""The people of a sample: those who have rows in the likelihood, and those who enter only a first stage."""

from dataclasses import dataclass

from hsd._types import Bools
from hsd.design.weights import Units, Weighting
from hsd.dynamic.errors.structure import Structure
from hsd.dynamic.sample.rows import ChosenRows


@dataclass(frozen=True)
class People:
    """The people who enter a model's likelihood or a first stage of its initial method."""

    #: Those people with their weights: the independent units of standard errors and of the bootstrap.
    units: Units
    #: For each person in the data, whether she is one of the `units`.
    is_unit: Bools
    #: For each of the `units`, whether she has rows in the likelihood.
    has_rows: Bools


def find_people(rows: ChosenRows, weighting: Weighting, structure: Structure) -> People:
    """The people in a model's sample with their weights: the independent units of its standard errors.

    A person counts if some of her `rows` are in the likelihood. She also counts if she enters only a first stage of the
    method for initial conditions, such as Orme's probit of the first outcome. `weighting` says how to read the weights,
    and the `structure` of the errors helps to decide whether a person's rows are independent of each other.
    """
    paths = rows.paths
    panel = paths.panel
    has_kept_rows = panel.totals(rows.kept) > 0

    # A person enters with her seen rows or, if she is only in a first stage, with her first row.
    enters = rows.seen.copy()
    for stage in rows.method.stages:
        is_only_in_stage = stage.members & ~has_kept_rows
        enters[paths.timeline.origins[is_only_in_stage]] = True
    is_unit = panel.totals(enters) > 0

    # Correlated errors, sums over gaps and first stages all make a person's rows dependent.
    has_dependent_rows = structure.is_correlated or rows.sums_gaps or bool(rows.method.stages)
    is_pooled = not has_dependent_rows
    units = Units.of(paths.table.take(enters), weighting, panel.take(enters), is_pooled)
    return People(units, is_unit, has_kept_rows[is_unit])
