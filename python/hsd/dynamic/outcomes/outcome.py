"""The interface of a kind of outcome: how a column of the data reveals the latent index."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hsd._errors import InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column, factorize, label
from hsd.design.equation import Equation
from hsd.design.formula import Expression, Formula, evaluate_column
from hsd.design.review import Role, Use
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.sequences import Sequences
from hsd.inference.pooled import PooledFit
from hsd.optimise.parameters import Block, Scalar

#: The part of a layout, and the heading in a summary, with the parameters of the errors and any sigma of the outcome.
ERROR_SECTION = "Errors"


def values_in(expression: Expression, table: Table) -> frozenset[Any]:
    """The distinct values of the outcome `expression` in the rows of `table`, as plain Python labels."""
    _, distinct = factorize(evaluate_column(expression, table))
    return frozenset(label(value) for value in distinct.tolist())


class Mixture(NamedTuple):
    """The distribution of each row's whole error, as a mixture of normals. A normal error has one component."""

    #: The probability of each component.
    weights: Floats
    #: The mean of each component in each row: components by rows, or an array that broadcasts to that.
    centres: Floats
    #: Each row's standard deviation, which its components share.
    sd: Floats


class BoundedRows(NamedTuple):
    """Rows as the kernel takes them: each latent index lies on one side of 0, and within some width of it."""

    #: Each row's index, measured from the bound that its outcome gives.
    from_bound: Floats
    rows: Sequences


@dataclass(frozen=True)
class Selection:
    """The rule that an outcome is seen only in the rows that another outcome selects, as a wage is only in work."""

    #: The outcome that selects.
    by: "Outcome"
    #: Whether the row of a person's first outcome is only conditioned on, and so can do without the selected one.
    skips_first_rows: bool = False


@dataclass(frozen=True)
class Outcome(ABC):
    """A model's outcome, and the rule by which the latent index gives it. Each kind of outcome is a subclass.

    Inside hsd its *values* are floats, with NaN where they are missing. For levels they are positions, from 0.
    It may have *parameters* of its own: its `scalars`, and then the coefficients at its `cut_positions`.
    """

    expression: Expression
    #: Values of the data that only rows which the model does not use have. They are read as missing.
    ignored: frozenset[Any] = field(default=frozenset(), kw_only=True)
    #: In which rows it is seen. None if in all.
    selection: Selection | None = field(default=None, kw_only=True)
    #: Whether `learnt_from` can change it.
    learns: ClassVar[bool] = False
    #: Whether its value only says on which side of 0 the latent index lies, as in a probit.
    is_sign: ClassVar[bool] = False
    #: Why its unseen values cannot be summed over, and the way out, in words to follow "with". None if they can.
    obstacle_to_summing: ClassVar[str | None] = None
    #: Whether it is the state that wins a multinomial logit, and so has errors of its own kind.
    is_logit: ClassVar[bool] = False

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        """The outcome that `expression`, the formula's left side, gives in the usable rows `table`.

        `options` are the model's arguments that describe it, such as a Tobit's `left` and `right`.
        """
        return cls(expression)

    def learnt_from(self, table: Table) -> Self:
        """A copy of the outcome that describes only the rows in `table`, for use after other rows have been dropped.

        An ordered outcome keeps the levels that occur there, and a Tobit takes its mean and standard deviation from
        there. By default the outcome itself is returned.
        """
        return self

    @property
    def name(self) -> str:
        """The outcome as the formula's left side writes it."""
        return self.expression.name

    @property
    def levels(self) -> Sequence[Any]:
        """The values that the outcome can take, as users write them. It is empty for a continuous outcome."""
        return ()

    @property
    def is_categorical(self) -> bool:
        """Whether its levels are labels, so that its lags are dummies and results come level by level."""
        return False

    @property
    def index_shape(self) -> tuple[int, ...]:
        """The shape of one row's index, which as a rule is a single number. An array of indices has the rows last."""
        return ()

    @property
    def prefixes(self) -> Sequence[str]:
        """For each of a row's indices, what begins the names of its parameters. A single index needs no prefix."""
        return [""]

    @property
    def levels_by_equation(self) -> list[tuple[int, ...]]:
        """For the main equation and then each initial one, the outcome levels that it can give, numbered from 0.

        The last entry serves any further equations.
        """
        return [tuple(range(len(self.levels)))]

    @property
    def variables(self) -> list[str]:
        """The columns that the outcome reads beside those of its expression, such as a column of limits."""
        return []

    @property
    def typical_size(self) -> float:
        """The size of a large change in x'b, which scales numerical steps and the orthogonalised regressors."""
        return 1.0

    @property
    def scalars(self) -> Sequence[Scalar]:
        """The outcome's own parameters, cut points apart: a Tobit's sigmas for main and initial rows, and else none."""
        return ()

    @property
    def cut_positions(self) -> Ints:
        """Where the outcome's cut points stand among the model's coefficients."""
        return np.zeros(0, dtype=np.int64)

    # Reading the outcome

    @abstractmethod
    def read(self, table: Table, where: Locator) -> Floats:
        """Each row's outcome as a float, however it was stored, or NaN. `where(i)` names row i in an error."""

    def is_ignored(self, table: Table) -> Bools:
        """Marks the rows of `table` whose outcome is read as missing, although the data have a value there.

        Such values, `self.ignored`, occur only in rows that the model does not use: for example, a level of an ordered
        outcome that only dropped rows have.
        """
        if not self.ignored:
            return np.zeros(len(table), dtype=bool)
        codes, distinct = factorize(evaluate_column(self.expression, table))
        by_code = [label(value) in self.ignored for value in distinct.tolist()]
        by_code.append(False)  # a missing value has the code -1
        return np.array(by_code)[codes]

    @abstractmethod
    def value_of(self, given: Any) -> float | None:
        """The float by which hsd codes an outcome that a user has `given`, or None if the outcome cannot have it.

        With the levels "low", "middle" and "high", for example, "high" is coded by its position, 2.0.
        """

    def shown(self, values: Floats) -> Any:
        """Outcomes `values`, coded as hsd's floats (a level as its position), as a column for the user's frame."""
        return values

    def as_regressor(self, values: Floats) -> Column:
        """Outcomes `values`, coded as hsd's floats, as the column that a formula reads for a term such as lag(y)."""
        return values

    def refusal(self, function: str) -> str | None:
        """Why a history function, such as "spell", has no meaning for this outcome. None if it has one."""
        return None

    def limits(self, table: Table) -> Floats | None:
        """Each row's lower and upper censoring limit, as rows by 2. None if the outcome is not censored.

        If it is, every row must have its limits.
        """
        return None

    def stand_in(self, value: float, table: Table) -> Floats | float:
        """A placeholder outcome for the rows of `table`, so that formulas can be evaluated before one is simulated.

        A discrete outcome takes the level `value` in every row.
        """
        return value

    def selects(self, values: Floats, table: Table) -> Bools:
        """Marks the rows of `table` in which this outcome's `values` reveal a selected one: by default, the ones."""
        return values == 1

    def is_above(self, values: Floats, limits: Floats | None) -> Bools:
        """Whether each outcome in `values` implies a lower bound on its latent variable, x'b plus the error.

        That holds for any level but the lowest, such as a probit's 1, and for a Tobit's outcome above its left limit.
        `limits` has a censored outcome's left and right limits, with shape (rows, 2).
        """
        return values > 0

    # The outcome's equations

    def completed(self, formula: Formula) -> Formula:
        """The `formula` with any term added that this kind of outcome needs. By default it needs none.

        An ordered outcome needs an intercept, which its cut points later replace.
        """
        return formula

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        """The `equation` with its regressors changed to suit this kind of outcome. By default nothing changes.

        An ordered outcome puts cut points in place of the intercept, and a Tobit rescales the orthogonalised regressors
        to the outcome's units. `values` are the outcomes of the equation's rows, and `prefix` begins the names of any
        cut points, as "initial." does.
        """
        return equation

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        """A copy of the outcome that knows which cut points or sigmas the model has, once its equations are built.

        `equations` are the main one, and then any for people's initial rows, which get cut points or a sigma of their
        own. `values` has the outcomes of each equation's rows. By default the outcome itself is returned.
        """
        return self

    def constant_error(self, value: float, table: Table) -> InputError:
        """The error for an outcome that has this one `value` in all the main equation's rows, `table`."""
        only_value = self.shown(np.array([value]))[0]
        return InputError(f"{self.name} is {label(only_value)} in every usable row, so there is nothing to explain.")

    def use(self, rows: Bools) -> Use:
        """What the review of the sample must know of the outcome, which the model reads in the `rows` of this mask."""
        return Use([self.expression], rows, Role.OUTCOME)

    def review_values(self, table: Table, is_main: Bools, where: Locator) -> list[Caution]:
        """Refuse outcomes that cannot be fitted, and run the steps of the sample's review that only this kind needs.

        It returns their findings. `table` has the likelihood's rows, of which `is_main` marks those of the main
        equation, as against initial ones. `where(i)` names row i in a message.
        """
        return []

    def equation_warnings(self) -> list[Caution]:
        """Warnings on what the outcome has `learnt` of its equations. By default there are none."""
        return []

    @abstractmethod
    def require_overlap(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        """Raise `Separation` if some regressors predict the outcomes, `values`, perfectly.

        The regressors are X = Q R, with their names and R in `block`, and Q in `q`, with shape (regressors, rows).
        `limits` has any censoring limits, with shape (rows, 2). Coefficients that are named in `fixed` do not count.
        """

    # The outcome at given values of its parameters

    def admits(self, parameters: Floats) -> bool:
        """Whether the outcome's own `parameters`, a Tobit's sigmas or an ordered outcome's cut points, are possible."""
        return True

    def bounded(self, parameters: Floats, index: Floats, rows: Sequences) -> BoundedRows:
        """Restate each row's outcome in the form that the compiled integration takes: a range that has one end at 0.

        An outcome confines the latent variable, x'b plus the error, to a range. For example, an ordered outcome between
        the cut points 1 and 3 becomes the range from 0 to 2, with x'b - 1 as its index. The result has each row's
        `index` so shifted, and the `rows` with each range's width and its side of 0. The given index is x'b, less the
        first cut point if there are any. `parameters` are the outcome's sigmas or cut points. A binary outcome needs no
        change.
        """
        return BoundedRows(index, rows)

    def boundaries(self, parameters: Floats, equation: Ints) -> Floats:
        """For each row, the values of index plus error that divide each level from the next: rows by (levels - 1).

        `parameters` are the outcome's own, and `equation` is 0 for a main row, and from 1 for initial ones. By default
        two levels divide at 0, and a continuous outcome has no boundaries.
        """
        return np.zeros((len(equation), len(self.levels[1:])))

    def cut_derivatives(self, d_index: Floats, d_bounds: Floats, rows: Sequences) -> Floats:
        """The derivatives of each person's log-likelihood by an ordered outcome's cut points: people by cut points.

        They follow by the chain rule from the log-likelihood's derivatives by each row's index x'b, `d_index`, and by
        the distance between the two cut points around each row's outcome, `d_bounds`. By default there are no cut
        points.
        """
        return np.zeros((rows.count, 0))

    @abstractmethod
    def draw(self, parameters: Floats, latent: Floats, rows: Sequences) -> Floats:
        """The outcome that each row has if `latent` is its index plus its error.

        The index is x'b, less the first cut point for an ordered outcome. `parameters` are the outcome's own: a Tobit's
        sigmas, or an ordered outcome's cut points.
        """


class SingleIndexOutcome(Outcome):
    """An outcome that one latent index gives, as in a probit, an ordered probit or a Tobit."""

    @abstractmethod
    def pooled(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        *,
        threads: int = 1,
        fixed: Mapping[str, float] | None = None,
    ) -> PooledFit:
        """Fit one equation as a plain probit, ordered probit or Tobit, in which all rows are independent.

        `values` are the outcomes, which are refused if they are all the same. The regressors are X = Q R, with their
        names and R in `block`, and Q in `q`, with shape (regressors, rows). `limits` has any censoring limits, with
        shape (rows, 2). `Separation` is raised if regressors predict the outcomes perfectly, not counting those whose
        coefficients are named in `fixed`.
        """

    def first_stage(self, equation: Equation, values: Floats, table: Table, weights: Floats) -> PooledFit:
        """Fit people's first outcomes by a plain probit, ordered probit or Tobit, as the first of two steps.

        `equation` has the regressors. The outcomes `values`, the data `table` and the `weights` have one row a person.
        """
        block = Block("", equation.names, equation.r)
        return self.pooled(block, equation.q, values, self.limits(table), weights)

    def require_overlap(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        """Raise `Separation` if some regressors predict the outcomes perfectly, which a pooled fit finds out."""
        self.pooled(block, q, values, limits, weights, fixed=fixed)

    @abstractmethod
    def predict(self, parameters: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        """Each row's prediction, given its `index`, averaged over the distribution of its `error`.

        The index is x'b, less the first cut point for an ordered outcome.
        The `target` is the position of the level whose probability is wanted, or names a Tobit's kind of mean.
        `parameters` are the outcome's own: its sigmas or its cut points.
        """


def with_single_index(outcome: Outcome) -> SingleIndexOutcome:
    """The `outcome`, for work that only a model with one index in each row does."""
    assert isinstance(outcome, SingleIndexOutcome)
    return outcome
