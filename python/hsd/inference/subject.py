"""What a request for average predictions or effects consists of: the user's question, and the result's subject."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.design.table import INTERNAL_PREFIX, Table
from hsd.design.weights import Weighting
from hsd.inference.average import AnyPrediction, Averaged, Change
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


class SamplingError(Protocol):
    """How averages err from sample to sample, where the covariance of the parameters does not tell it."""

    @property
    def width(self) -> int:
        """The number of columns of a `root`."""

    def root(self, averaged: Averaged, level: int) -> Floats:
        """L with L L' the covariance of the groups' averages for the outcome's `level`."""


@dataclass(frozen=True)
class Treatment:
    """A regressor that the model explains. It follows the other variables, unless an effect or `at=` sets it."""

    name: str
    #: What takes the place of each of the subject's predictions where it is set.
    predictions: Sequence[AnyPrediction]


@dataclass(frozen=True)
class Subject:
    """What a result predicts, and the rows over which that is averaged."""

    estimate: Estimate
    #: One prediction; or some that together give each of the `levels` of an outcome, or of several.
    predictions: Sequence[AnyPrediction]
    #: What is predicted, in words, as in "probability that union = 1".
    quantity: str
    #: Whether it lies between 0 and 1: one answer, or one for each of the `levels`.
    is_share: bool | Sequence[bool]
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
    #: A caveat on those terms quotes how far off a mean prediction is. These are the positions of the predictions that
    #: it quotes, each with words that name it, such as ", in the mean of wage". By default it quotes the last.
    quoted_predictions: Mapping[int, str] = field(default_factory=dict)
    #: The caveats on the variables whose effects the method does not identify.
    unidentified: Sequence[Caveat] = ()
    #: What must be said of any table of these predictions or their effects.
    caveats: Sequence[Caveat] = ()
    #: Warnings that are given whenever averages are computed, even for a table that prints notes.
    warnings: Sequence[Caution] = ()
    #: The notes that say the same in a table or a figure. Unlike the `caveats`, they never become warnings.
    notes: Sequence[Caveat] = ()
    #: Sentences for the note on estimates on the boundary, if those do more harm in this model than usual.
    harm_of_boundary: str = ""
    #: If the `levels` are of several outcomes, and so name them: for each, what is predicted, in words.
    quantity_by_level: Mapping[str, str] = field(default_factory=dict)
    #: For a level that is averaged over only some rows of the `table`, by position: a mask of those. Each level must
    #: then have a prediction of its own.
    rows_by_level: Mapping[int, Bools] = field(default_factory=dict)
    treatment: Treatment | None = None
    #: The estimated bias of a lone prediction, which is taken off its averages. It has no part in their errors.
    bias: AnyPrediction | None = None
    #: Whether even the fit's own `table` has rows that its likelihood lacks.
    has_further_rows: bool = False
    #: None stands for the delta method.
    sampling_error: SamplingError | None = None

    @property
    def has_several_outcomes(self) -> bool:
        """Whether the `levels` are of several outcomes, so that each names its own, as "union" and "band = 2" do."""
        return bool(self.quantity_by_level)

    @property
    def designs(self) -> list[Design]:
        """The regressors of each equation that the predictions read."""
        designs: list[Design] = []
        for prediction in self.predictions:
            designs += [index.design for index in prediction.indices]
        return list(dict.fromkeys(designs))

    @property
    def factors(self) -> list[Factor]:
        """The expressions, such as log(x) or C(region), from which the prediction's formulas build terms, each once."""
        by_name = {}
        for design in self.designs:
            for factor in design.factors.values():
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
