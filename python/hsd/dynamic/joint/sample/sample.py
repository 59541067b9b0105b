"""The rows and regressors on which a model of two equations is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hsd._messages import Caution, Message
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.design.weights import Units
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.dynamic.sample.dropped_columns import Combination, combinations_of, read_beside_dropped
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.parameters import Layout


@dataclass(frozen=True)
class JointSample:
    """The samples of two equations on the same people's rows."""

    equations: JointEquations
    #: Each equation's sample, as if it were fitted alone. The first has all rows of the likelihood. Under selection the
    #: second has only the selected ones, and so may lack some people.
    margins: tuple[Sample, Sample]
    #: The people of the likelihood or, in a cross-section, its rows.
    units: Units
    #: For the summary: what was left out as a matter of course, and what may bias the fit.
    notes: tuple[str | Message, ...]
    warnings: tuple[Caution, ...]

    @property
    def data(self) -> Table:
        """The caller's data, all rows in their order."""
        return self.margins[0].data

    @property
    def paths(self) -> Paths:
        """All rows that have a person and a time, sorted, with both outcomes and their history."""
        return self.margins[0].paths

    @property
    def kept(self) -> Bools:
        """Marks the rows of `paths` that are in the likelihood."""
        return self.margins[0].kept

    @property
    def has_second(self) -> Bools:
        """For each row of the likelihood, whether its second outcome is seen."""
        return self.margins[1].kept[self.kept]

    @property
    def dropped(self) -> pd.DataFrame:
        """How many rows and people were dropped, by reason."""
        return self.margins[0].dropped

    @property
    def layout(self) -> Layout:
        """The names and the order of the parameters."""
        return self.equations.layout

    def read_params(self, params: Any) -> Floats:
        """A user's values of all parameters as a vector, with any coefficients of dropped columns moved to the rest."""
        return read_beside_dropped(self.layout, params, self._dropped_columns())

    def _dropped_columns(self) -> Iterator[Combination]:
        """Each column that either equation dropped as collinear, as a combination of the kept ones."""
        for number, margin in enumerate(self.margins):
            joint_name_of = self.equations.joint_names(number)
            for name, weights in combinations_of(margin):
                by_joint_name = {joint_name_of[kept]: weight for kept, weight in weights.items()}
                yield Combination(f"{margin.equations.outcome.name}.{name}", by_joint_name)
