"""What a request for average predictions or effects consists of: the user's question, and the result's subject."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from hsd._types import Floats
from hsd.design.formula import Factor
from hsd.design.table import INTERNAL_PREFIX, Table
from hsd.design.weights import Weighting
from hsd.inference.average import AnyPrediction, Change
from hsd.inference.estimate import Estimate
from hsd.inference.ties import Ties
from hsd.report.caveats import Caveat

#: What a Tobit model predicts, in words, by `kind`.
CENSORED_MEANS = {
    "unconditional": "mean of {}",
    "conditional": "mean of {} if not censored",
    "probability": "probability that {} is not censored",
    "latent": "mean of {} before censoring",
}


@dataclass(frozen=True)
class Question:
    """The user's arguments to `margeff` if it `is_effect`, or else to `margins`. They are not yet checked."""

    kind: str
    is_effect: bool
    variables: str | Sequence[str] | None = None
    at: Any = None
    over: Any = None
    change: Any = None
    data: Any = None

    def sets(self, name: str) -> bool:
        """Whether the user gave values for the variable `name` in the `at=` or `change=` of margins or margeff."""
        return any(isinstance(values, Mapping) and name in values for values in (self.at, self.change))


class Linked(Protocol):
    """Variables that cannot move apart, though `at` and contrasts move them alone.

    In both methods, `mean` gives the mean prediction over a changed copy of the `table`.
    """

    def on_held(self, table: Table, held: Mapping[str, Any], mean: Callable[[Table], float]) -> list[Caveat]:
        """Warnings for a table of results, if `at=` sets a history term to a value that a row's other terms rule out.

        An example is lag(y) = 0 in a row with spell(y) = 3. `table` has the rows that are averaged, and `held` the
        values of `at=` by name. `mean` takes a changed copy of the table, and gives the mean prediction over it.
        """

    def on_contrasts(
        self, table: Table, held: Mapping[str, Any], changes: Sequence[Change], mean: Callable[[Table], float]
    ) -> list[Caveat]:
        """Warnings for a table of effects, on the `changes` that switch one history term while the others stay.

        An example is moving lag(y) from 1 to 0 in a row with spell(y) = 3. `table` has the rows that are averaged, and
        `held` the values of `at=` by name. `mean` takes a changed copy of the table, and gives the mean prediction over
        it.
        """


@dataclass(frozen=True)
class Subject:
    """What a result predicts, and the rows over which that is averaged."""

    estimate: Estimate
    #: One prediction; or some that together give each of the `levels` of an outcome. They share their indices.
    predictions: Sequence[AnyPrediction]
    #: What is predicted, in words, as in "probability that union = 1".
    quantity: str
    #: Whether it lies between 0 and 1.
    is_share: bool
    #: The rows to average over, their weights, and what kind of weights those are. Every design is known on them.
    table: Table
    weights: Floats
    weighting: Weighting
    #: The rows of the fit, which decide whether a variable's effect is a slope or a contrast.
    sample: Table
    levels: pd.Index | None = None
    #: Columns that get no effect unless it is asked for.
    controls: Collection[str] = ()
    #: Columns that a prediction reads outside its indices.
    further: Sequence[str] = ()
    #: For each variable that cannot be followed through the model, the reason.
    doubts: Mapping[str, str] = field(default_factory=dict)
    #: Why there are no standard errors. It is empty if there are.
    no_errors: str = ""
    #: The regressors that must move with the outcome's history.
    ties: Ties = field(default_factory=Ties)
    #: The terms of that history, which are left as they are when another is set.
    linked: Linked | None = None
    #: The caveats on the variables whose effects the method does not identify.
    unidentified: Sequence[Caveat] = ()

    @property
    def factors(self) -> list[Factor]:
        """The expressions, such as log(x) or C(region), from which the prediction's formulas build terms, each once."""
        by_name = {}
        for index in self.predictions[0].indices:
            for factor in index.design.factors.values():
                by_name[factor.name] = factor
        return list(by_name.values())

    @property
    def variables(self) -> list[str]:
        """The names of the columns of data that the prediction's formulas read, each once, in order of appearance."""
        names: list[str] = []
        for factor in self.factors:
            names += factor.expression.variables
        return list(dict.fromkeys(names))

    @property
    def public(self) -> list[str]:
        """The variables that a user can name in the `at=`, `variables=` or `change=` of margins or margeff.

        They are the columns that the prediction reads, in its formulas or outside them, except those that hsd added for
        its own use.
        """
        names = [*self.variables, *self.further]
        return [name for name in names if not name.startswith(INTERNAL_PREFIX)]
