"""Binary outcomes with an intercept for each person, which is either maximised or conditioned away.

`starts` has each group's first row, and then the number of rows. Every group must have an outcome of each kind.
"""

from hsd._types import Bools, Floats, Ints

#: The most rows that a run of the conditional logit may have.
MAX_RUN_LENGTH: int

class FittedIntercepts:
    @property
    def intercept(self) -> Floats:
        """(people,): the intercept that maximises each person's likelihood."""
    @property
    def logp(self) -> Floats:
        """(people,): the log probability of her outcomes there."""
    @property
    def residual(self) -> Floats:
        """(rows,): the derivative of each row's log probability by its index."""
    @property
    def curvature(self) -> Floats:
        """(rows,): minus its second derivative."""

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

def probit_intercepts(index: Floats, outcome: Bools, starts: Ints, threads: int) -> FittedIntercepts:
    """Each person's intercept in a probit, given the rest of each row's `index`."""

def logit_intercepts(index: Floats, outcome: Bools, starts: Ints, threads: int) -> FittedIntercepts:
    """Each person's intercept in a logit, given the rest of each row's `index`."""

def conditional_logit(
    singles: Floats, pairs: Floats, coefficients: Floats, outcome: Bools, starts: Ints, weights: Floats, threads: int
) -> ConditionalLogit:
    """The likelihood of runs of outcomes y whose probability, given their total, is in proportion to exp(b'S).

    The statistics are S = sum of y[t] singles[:, t] + y[t - 1] y[t] pairs[:, t]. `pairs` may have fewer rows than
    `singles`, or none, and belongs to the last statistics. It is not read in a run's first period.
    `weights` has one for each run.
    """
