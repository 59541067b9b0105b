"""One fit in plain values: all that a table knows of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from hsd.report.caveats import Caveat

#: The heading of the values that a family derives from its parameters.
IMPLIED = "Implied"


@dataclass(frozen=True)
class Sheet:
    """One fit as numbers and texts, with nothing left to compute. Summaries, comparisons and plots are made of it."""

    title: str
    outcome: str
    rows: int
    people: int | None
    #: Further lines for the head of a summary.
    facts: Mapping[str, str]
    #: What the names of the parameters do not show. A comparison has a row for each in which its fits differ.
    choices: Mapping[str, str]
    #: Estimates, errors, tests and intervals at level `alpha`: of the parameters, and of what a family derives.
    table: pd.DataFrame
    derived: pd.DataFrame | None
    alpha: float
    #: What a reader must know if the table is not on the scale of the fit.
    scale: str
    #: The names of the parameters under each heading.
    sections: Mapping[str, Sequence[str]]
    #: Why a parameter has no standard error.
    statuses: Mapping[str, str]
    method: str
    #: Where the standard errors come from, in words.
    errors: str
    converged: bool
    iterations: int
    #: The log-likelihood, AIC and BIC. They are NaN for a method that has none.
    criteria: Mapping[str, float]
    integration_error: float
    warnings: Sequence[str]
    #: A phrase for each other maximum that is nearly as high.
    rivals: Sequence[str]
    notes: Sequence[str]
    #: The `rows` and `people` that were left out, by reason.
    dropped: pd.DataFrame
    #: What `rows` counts.
    rows_heading: str = "Rows"
    #: The parameters whose standard errors rest on one row, person or cluster.
    unsupported: Sequence[str] = ()
    #: What a reader must be told about some rows of the `table`.
    caveats: Sequence[Caveat] = ()
    #: A logit's states, with the base first. Other models have none.
    states: Sequence[str] = ()
    #: Whether the coefficients stay on a scale of their own, even where other fits are put on a common one.
    has_own_scale: bool = False

    @property
    def is_by_state(self) -> bool:
        """Whether it is a logit of more than two states, in which each but the base has parameters of its own."""
        return len(self.states) > 2

    @property
    def owners(self) -> Sequence[str]:
        """The logit's states, or the outcomes of two equations, with which the names of parameters begin.

        Such an outcome is also the heading of its coefficients.
        """
        if self.is_by_state:
            return self.states[1:]
        outcomes = []
        for heading, names in self.sections.items():
            if names and all(name.startswith(f"{heading}.") for name in names):
                outcomes.append(heading)
        return outcomes
