"""Binary outcomes with an intercept for each person, which is either maximised or conditioned away.

`starts` has each group's first row, and then the number of rows. Every group must have an outcome of each kind.
"""

from collections.abc import Sequence

from hsd._types import Bools, Floats, Ints

#: The most rows that a run of the conditional logit may have.
MAX_RUN_LENGTH: int

class Concentrated:
    @property
    def intercept(self) -> Floats:
        """(people,): the intercept that maximises each person's likelihood."""
    @property
    def logp(self) -> Floats:
        """(people,): the log probability of her outcomes there."""
    @property
    def scores(self) -> Floats:
        """(people, regressors): its derivatives by the coefficients."""
    @property
    def information(self) -> Floats:
        """(regressors, regressors): the weighted information on the coefficients, with the intercepts following."""

class ConditionalLogit:
    @property
    def logp(self) -> Floats:
        """(runs,): the log probability of each run's sequence, given its total."""
    @property
    def scores(self) -> Floats:
        """(runs, statistics): its derivatives by the coefficients, S - E S."""
    @property
    def residual(self) -> Floats:
        """(rows,): each outcome less its mean given the total."""
    @property
    def information(self) -> Floats:
        """(statistics, statistics): minus the Hessian of the weighted sum of `logp`."""

def concentrated_probit(
    regressors: Floats,
    coefficients: Floats,
    outcome: Bools,
    starts: Ints,
    weights: Floats,
    expected: bool,
    threads: int,
) -> Concentrated:
    """A probit's likelihood with each person's intercept at its maximum. `regressors` is columns by rows.

    `weights` has one for each person. The information is the `expected` one, or else minus the Hessian.
    """

def concentrated_logit(
    regressors: Floats,
    coefficients: Floats,
    outcome: Bools,
    starts: Ints,
    weights: Floats,
    expected: bool,
    threads: int,
) -> Concentrated:
    """The same for a logit."""

def conditional_logit(
    singles: Sequence[Floats],
    pairs: Floats,
    coefficients: Floats,
    outcome: Bools,
    starts: Ints,
    weights: Floats,
    threads: int,
) -> ConditionalLogit:
    """The likelihood of runs of outcomes y whose probability, given their total, is in proportion to exp(b'S).

    The statistics are S = sum of y[t] singles[:, t] + y[t - 1] y[t] pairs[:, t], where `singles` stands for its
    matrices stacked. `pairs` may have fewer rows than that, or none, and belongs to the last statistics. It is not read
    in a run's first period. `weights` has one for each run.
    """
