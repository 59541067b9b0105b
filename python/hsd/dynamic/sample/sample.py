"""The rows and regressors on which a dynamic model is fitted."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd._messages import Caution, Message
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.design.weights import Units
from hsd.dynamic.fill.variance import AddedVariance
from hsd.dynamic.history.cells import Cells
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import SummingRule, summed_roles
from hsd.dynamic.initial.first_stage import FirstStage
from hsd.dynamic.sample.disguises import DisguisedLag
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.spacing import FEW_PAIRS, least_share_of_pairs
from hsd.dynamic.sequences import Sequences
from hsd.optimise.parameters import Layout


@dataclass(frozen=True)
class Sample:
    """The rows, regressors and people of a dynamic model's likelihood, and the equations that were learnt from them.

    It holds rows at three stages. `data` has them as the caller gave them. `paths` has those with a person and a time,
    sorted, and any that were added for unseen periods. `sequences` has the likelihood's entries: the `kept` rows of
    `paths` or, where unseen outcomes are summed over, a cell for each state that history may be in at such a row.
    """

    equations: Equations
    data: Table
    paths: Paths
    #: Marks the rows of `paths` that are in the likelihood.
    kept: Bools
    #: How many rows and people were dropped, by reason.
    dropped: pd.DataFrame
    sequences: Sequences
    #: None unless unseen outcomes are summed over.
    cells: Cells | None
    #: What predicted regressors add to the variance of the cells.
    added_variance: AddedVariance | None
    #: The orthogonalised regressors of the `sequences`.
    q: Regressors
    #: The people who enter the likelihood or a first stage.
    units: Units
    #: For each person in `paths`, whether she is one of the `units`.
    is_unit: Bools
    #: For each of the `units`, whether she has rows in the likelihood.
    has_rows: Bools
    #: An earlier outcome that is a regressor under another name, so that nothing after the fit can follow it.
    disguised_lag: DisguisedLag | None
    #: For the summary: what was left out as a matter of course, and where the method is known to be inconsistent.
    notes: tuple[str | Message, ...]
    warnings: tuple[Caution, ...]

    # The entries of the likelihood

    @functools.cached_property
    def weights(self) -> Floats:
        """The weight of each person who has rows in the likelihood."""
        weights = self.units.weights
        return weights if self.has_rows.all() else weights[self.has_rows]

    @property
    def table(self) -> Table:
        """The data of each row of the likelihood, with its history terms such as lag(y).

        Where unseen outcomes are summed over, a row is repeated for each history that it may have.
        """
        if self.cells is None:
            return self.paths.table.take(self.kept)
        return self.cells.paths.table

    @property
    def outcome(self) -> Floats:
        """The outcome in each row of the likelihood, or NaN where it is missing and the likelihood sums over its
        values.

        In a model with such sums, a row is repeated for each value that its history terms, such as lag(y), may have.
        """
        if self.cells is None:
            return self.paths.outcome[self.kept]
        return self.cells.paths.outcome

    @property
    def seen(self) -> Bools:
        """Marks the rows of the panel, `paths`, that are in the likelihood and have an observed outcome."""
        return self.kept & ~np.isnan(self.paths.outcome)

    @property
    def nobs(self) -> int:
        """The number of outcomes that are seen and in the likelihood. A frequency weight of w counts one w times."""
        return self.count(self.seen)

    def count(self, rows: Bools) -> int:
        """How many observations the marked `rows` of `paths` stand for: their number, or total frequency weight."""
        weighting = self.units.weighting
        weights = weighting.values(self.paths.table)[rows]
        return weighting.count(np.nan_to_num(weights))

    # The parameters

    @property
    def layout(self) -> Layout:
        """The names and the order of the parameters."""
        return self.equations.layout

    @property
    def has_history(self) -> bool:
        """Whether earlier outcomes are among the regressors, as history terms or as a column that equals their lag."""
        return bool(self.paths.terms) or self.disguised_lag is not None

    @property
    def history_names(self) -> list[str]:
        """The names of the main equation's coefficients whose terms read the history of the outcome."""
        reads_history = self.equations.main.reading(self.paths.term_names)
        return self.equations.names_of(reads_history)

    @property
    def cut_names(self) -> list[str]:
        """The names of an ordered outcome's cut points, in all equations. Other outcomes have none."""
        return [self.layout.names[place] for place in self.equations.errors.cuts]

    @property
    def stages(self) -> list[FirstStage]:
        """The initial method's first-stage fits, such as Orme's probit, that give the main equation a regressor."""
        return [stage for stage in self.equations.method.stages if stage.name in self.layout.names]

    # The gaps

    @property
    def gaps(self) -> str:
        """The value of the option `gaps` that gives this sample: "integrate" or "restart"."""
        return "integrate" if self.equations.integrates else "restart"

    @property
    def has_gaps(self) -> bool:
        """Whether the option `gaps` bears on the fit: somebody lacks a usable outcome in the midst of her history.

        A model that does not sum over such periods must also have a term like lag(y) for them to matter.
        """
        if self.equations.integrates:
            is_summed_over = self.kept & ~self.seen
            return bool(is_summed_over.any())
        paths = self.paths
        if not paths.terms:
            return False
        has_role = self.kept | paths.is_initial
        is_used = has_role & ~np.isnan(paths.recorded_outcome)
        follows_gap = paths.panel.take(is_used).gap > 1
        return bool(follows_gap.any())

    @functools.cached_property
    def rarely_sees_pairs(self) -> bool:
        """Whether the likelihood sums over missing outcomes, and only a small share of seen outcomes follow a seen one.

        The coefficients of terms such as lag(y) then rest on few directly observed transitions. With an interaction
        such as lag(y):female, it is enough that one group, say women, has few.
        """
        if self.cells is None:
            return False
        timeline = self.paths.timeline
        is_later = self.seen & (timeline.age > 0)
        if not is_later.any():
            return False
        last_outcome = timeline.previous(self.paths.outcome)
        is_pair = is_later & ~np.isnan(last_outcome)
        return least_share_of_pairs(self.equations.main, self.cells, is_later, is_pair) < FEW_PAIRS

    @property
    def choices(self) -> dict[str, str]:
        """The modelling choices that a table of results shows, by label, such as {"Gaps": "restart"}.

        They are the initial-conditions method, the treatment of gaps and of their regressors, and the length of a
        period, each only where it bears on the fit.
        """
        equations = self.equations
        choices = {}
        if self.paths.terms:
            choices["Initial conditions"] = equations.method.brief
            choices["Gaps"] = self.gaps
        if self._has_filled_rows:
            choices["Fill"] = "predict" if self.predicts_regressors else "carry"
        if equations.terms or equations.errors.structure.by_distance:
            choices["Step"] = equations.clock.description
        return choices

    @property
    def predicts_regressors(self) -> bool:
        """Whether the model predicts the regressors of the periods that a person skipped, under fill="predict".

        It needs them only if the likelihood sums over the possible outcomes of those periods.
        """
        rule = self.equations.rule
        return isinstance(rule, SummingRule) and rule.predicts

    @property
    def _has_filled_rows(self) -> bool:
        """Whether any row of the likelihood lacks its own regressors, which are then copied forward or predicted."""
        if not self.equations.integrates:
            return False
        is_carried = summed_roles(self.paths.roles).is_carried
        return bool((is_carried & self.kept).any())
