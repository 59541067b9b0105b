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
    equations: Equations
    #: The caller's data, all rows in their order.
    data: Table
    paths: Paths
    #: The rows of `paths` that are in the likelihood, and why the others are not.
    kept: Bools
    dropped: pd.DataFrame
    #: The kept rows; or, where unseen outcomes are summed over, their `cells`.
    rows: Sequences
    cells: Cells | None
    #: What predicted regressors add to the variance of those cells.
    added_variance: AddedVariance | None
    #: The orthogonalised regressors of those rows.
    q: Regressors
    #: The people who enter either stage.
    units: Units
    #: Which of the people in `paths` are units, and which units have rows in the likelihood.
    is_unit: Bools
    has_rows: Bools
    #: An earlier outcome that is a regressor under another name, so that nothing after the fit can follow it.
    disguised_lag: DisguisedLag | None
    #: For the summary: what was left out as a matter of course, and where the method is known to be inconsistent.
    notes: tuple[str | Message, ...]
    warnings: tuple[Caution, ...]

    @property
    def layout(self) -> Layout:
        """The names and the order of the parameters."""
        return self.equations.layout

    @functools.cached_property
    def weights(self) -> Floats:
        """Those of the people in `rows`."""
        return self.units.weights[self.has_rows]

    @property
    def table(self) -> Table:
        """That of `rows`."""
        return self.paths.table.take(self.kept) if self.cells is None else self.cells.paths.table

    @property
    def outcome(self) -> Floats:
        """That of `rows`."""
        return self.paths.outcome[self.kept] if self.cells is None else self.cells.paths.outcome

    @property
    def seen(self) -> Bools:
        """The kept rows whose outcome is not summed over."""
        return self.kept & ~np.isnan(self.paths.outcome)

    @property
    def nobs(self) -> int:
        return self.count(self.seen)

    @functools.cached_property
    def rarely_sees_pairs(self) -> bool:
        """Whether some coefficient of history rests on outcomes that are seldom seen together with the one before."""
        if self.cells is None:
            return False
        is_later = self.seen & (self.paths.timeline.age > 0)
        if not is_later.any():
            return False
        is_pair = is_later & ~np.isnan(self.paths.timeline.previous(self.paths.outcome))
        return least_share_of_pairs(self.equations.main, self.cells, is_later, is_pair) < FEW_PAIRS

    def count(self, rows: Bools) -> int:
        """How many of the rows of `paths` these are. Frequency weights repeat theirs."""
        weighting = self.units.weighting
        return weighting.count(np.nan_to_num(weighting.values(self.paths.table)[rows]))

    @property
    def stages(self) -> list[FirstStage]:
        """The first stages whose regressors are in the main equation."""
        return [stage for stage in self.equations.method.stages if stage.name in self.layout.names]

    @property
    def cut_names(self) -> list[str]:
        return [self.layout.names[k] for k in self.equations.errors.cuts]

    @property
    def gaps(self) -> str:
        """The value of `gaps` that gives this sample."""
        return "integrate" if self.equations.integrates else "restart"

    @property
    def has_gaps(self) -> bool:
        """Whether `gaps` bears on the fit: the outcome has history, and somebody's is unknown within her sequence."""
        if self.equations.integrates:
            return bool((self.kept & ~self.seen).any())
        paths = self.paths
        recorded = paths.outcome if paths.roles is None else paths.roles.observed
        is_used = (self.kept | paths.is_initial) & ~np.isnan(recorded)
        return bool(paths.terms) and bool((paths.panel.take(is_used).gap > 1).any())

    @property
    def choices(self) -> dict[str, str]:
        """How history begins, resumes and counts, as far as that bears on the model."""
        equations, found = self.equations, {}
        if self.paths.terms:
            found["Initial conditions"] = equations.method.brief
            found["Gaps"] = self.gaps
        if isinstance(equations.rule, SummingRule) and (summed_roles(self.paths.roles).is_carried & self.kept).any():
            found["Fill"] = "predict" if equations.rule.predicts else "carry"
        if equations.terms or equations.errors.structure.by_distance:
            found["Step"] = equations.clock.description
        return found

    @property
    def history_names(self) -> list[str]:
        """The coefficients of the terms with outcome history."""
        reads = self.equations.main.reading([term.name for term in self.paths.terms])
        return [name for name, chosen in zip(self.layout.names, reads, strict=False) if chosen]
