"""The parts of a summary that depend on the family of the model."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from hsd.inference.delta import parameter_table
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat


@dataclass(frozen=True)
class Display:
    """What a family adds to the tables of one estimate. It takes the data to make, so a file keeps it."""

    #: The title of the summary, and the further lines of its head.
    title: str
    facts: Mapping[str, str]
    #: The functions of the parameters that the summary shows, from `implied_frame`.
    implied: pd.DataFrame | None
    #: The table on the scale on which models compare. None stands for the plain table of the parameters.
    common: pd.DataFrame | None
    #: What a reader must be told about some rows. None for a file that was saved without caveats.
    caveats: tuple[Caveat, ...] | None = None

    def table(self, estimate: Estimate) -> pd.DataFrame:
        """The estimates, errors, tests and intervals on the scale on which different models compare.

        That is the stored table `common`, as for a dynamic probit rescaled to an error variance of 1. A model that
        needs no rescaling gets the plain table of `estimate`, which must be the estimate for which this display was
        made.
        """
        return parameter_table(estimate) if self.common is None else self.common
