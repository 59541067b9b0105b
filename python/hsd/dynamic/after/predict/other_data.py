"""Which rows of other data than its sample a model can predict, and what the user must be told of them."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning
from hsd._messages import warn
from hsd._types import Bools, Ints
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import Population, variables
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import Lag
from hsd.dynamic.sample.sample import Sample
from hsd.inference.usable_rows import identified_rows


def new_population(sample: Sample, table: Table, needs_person: bool) -> Population:
    """The people of a user's `table`, keeping the rows whose prediction is known and identified by the `sample`.

    It warns of rows that are not identified, and if none can be predicted. `needs_person` says whether the prediction
    of a row depends on whose row it is, even if no regressor does.
    """
    equations = sample.equations
    population = other_people(sample, table, needs_person)
    warn_if_none_has_history(population)

    paths = population.paths
    is_main = population.kept & ~paths.is_initial
    if is_main.any() and not equations.integrates:
        is_identified = np.ones(len(is_main), dtype=bool)
        is_identified[is_main] = identified_rows([equations.main], paths.table.take(is_main))
        population = population.keeping(is_identified)
    warn_if_restarted(sample, population)
    return population


def warn_if_none_has_history(population: Population) -> None:
    """Warn if a formula looks back, and no row of a `population` that was read from a user's data can be predicted."""
    if population.equations.terms and not population.kept.any():
        causes = listing(population.sieve().frame().index)
        warn(
            DataWarning,
            f"No row can be predicted: {causes}. The formula looks back, so pass each person's earlier rows too.",
        )


def other_people(sample: Sample, table: Table, needs_person: bool) -> Population:
    """The people of a user's `table`, keeping the rows that the model fitted on `sample` can predict.

    Unlike `new_population`, it also keeps rows whose prediction the sample does not identify. `needs_person` says
    whether the prediction of a row depends on whose row it is, even if no regressor does.
    """
    equations = sample.equations
    if not equations.terms and not equations.controls:
        table = standing_alone(sample, table, variables(equations), needs_person)
    population = Population.of(sample, table)
    if equations.integrates:
        return population
    return within_reach(population)


def within_reach(population: Population) -> Population:
    """The `population` without the rows that lie more than one period after a person's last outcome.

    Their lag is unknown, which makes them initial rows. But the equation of initial rows is no forecast.
    """
    paths = population.paths
    is_too_far_ahead = paths.is_initial & ~paths.timeline.is_origin & np.isnan(paths.outcome)
    return population.keeping(~is_too_far_ahead)


def standing_alone(sample: Sample, table: Table, used: Collection[str], needs_person: bool) -> Table:
    """Prepare a user's `table` for prediction by a model without history terms, whose rows need no person or time.

    Each row gets a made-up person of its own, so that rows may repeat, and a made-up time if the table has none.
    Nothing is made up if the model fitted on `sample` reads the column of people, or if `needs_person` is true and the
    table has that column. No time is made up if the model reads the time, or has an error variance for each time.
    `used` names the columns that the model reads.
    """
    equations = sample.equations
    entity = equations.entity
    time = equations.time
    if entity in used or (needs_person and entity in table):
        return table
    table = table.assign({entity: np.arange(len(table))})

    has_free_variances = len(equations.errors.scaled) > 0
    if time in table or time in used or has_free_variances:
        return table
    # Any time will do, so all rows take that of the sample's first.
    first_kept_row = np.argmax(sample.kept)
    repeated_row = sample.paths.table.take(np.full(len(table), first_kept_row))
    return table.assign({time: repeated_row[time]})


def warn_if_restarted(sample: Sample, population: Population) -> None:
    """Warn of people in new data (`population`) who begin later than in the `sample`, if that alters predictions."""
    paths = population.paths
    if paths.panel.is_cross_section:
        return
    is_restarted = _depends_on_origin(sample, population) & _begins_late(sample.paths, paths)
    if is_restarted.any():
        people = counted(is_restarted.sum(), "person", "people")
        first_origin = paths.timeline.origins[np.argmax(is_restarted)]
        warn(
            DataWarning,
            f"These data begin later than the sample does for {people}, first at ",
            paths.panel.where(first_origin),
            ". The model takes that row as the first of her history. Pass her earlier rows too, with their "
            "outcomes, unless the history is meant to begin again.",
        )


def _depends_on_origin(sample: Sample, population: Population) -> Bools:
    """For each person of `population`, whether her predictions depend on the row at which her history begins.

    `sample` has the fitted model. Person-level controls, such as mean(x), and history terms other than lags, such as
    experience(y), make all her predicted rows depend on that first row. With lags alone, she is marked only if the
    first row is itself predicted.
    """
    equations = sample.equations
    paths = population.paths
    has_only_lags = all(isinstance(term, Lag) for term in equations.terms)
    if equations.controls or not has_only_lags:
        return paths.panel.totals(population.kept) > 0

    origins = paths.timeline.origins
    if not paths.terms:
        return np.zeros(len(origins), dtype=bool)
    # With lags alone, only a first row is touched: its lag is taken as 0, or it follows the initial rows' equation.
    return population.kept[origins]


def _begins_late(fitted: Paths, paths: Paths) -> Bools:
    """Marks the people of `paths` whose history begins later than it does in the `fitted` paths of the sample.

    Somebody who is not in the sample is late if she begins after everybody there has begun.
    """
    fitted_first_waves = fitted.panel.wave[fitted.timeline.origins]
    place_in_sample = _ids_at_origins(fitted).get_indexer(_ids_at_origins(paths))
    is_in_sample = place_in_sample >= 0
    latest_wave = np.where(is_in_sample, fitted_first_waves[place_in_sample], fitted_first_waves.max())
    return _first_waves_among(fitted, paths) > latest_wave


def _ids_at_origins(paths: Paths) -> pd.Index:
    """Each person's identifier in the data, read from the row at which her history begins."""
    panel = paths.panel
    return panel.ids[panel.person[paths.timeline.origins]]


def _first_waves_among(fitted: Paths, paths: Paths) -> Ints:
    """For each person of new data (`paths`), when her history begins, as a position among the sample's times.

    `fitted` has the rows of the estimation sample. If its times are 1980 to 1987, a start in 1982 gives 2. A time that
    the sample lacks counts as later than all of them, and here gives 8.
    """
    fitted_wave_of = {time: wave for wave, time in enumerate(fitted.panel.times)}
    after_all = len(fitted_wave_of)
    fitted_waves = np.array([fitted_wave_of.get(time, after_all) for time in paths.panel.times])
    return fitted_waves[paths.panel.wave[paths.timeline.origins]]
