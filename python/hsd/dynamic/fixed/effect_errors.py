"""The sampling error of an average effect, which comes from the coefficients and from each person's intercept.

With the letters of `correction`, a row moves the average by v (x~' W^-1 J + psi). J is the average's derivative by the
coefficients, and psi its derivative by the person's intercept over her sum of w. The usual variance is the sum of the
squares of that. Let s be a person's sum of v^2, and m her mean of x~' W^-1 weighted by v^2. Then her rows add

    sum of v^2 ((x~' W^-1 - m) J)^2  +  s (m J + psi)^2,

so a root of the covariance needs a column for each person, and not for each row.

A sandwich would sum the rows of a person before squaring. But her v add up to 0, which would lose psi, and with it
nearly all the error of a difference between groups. So under any other covariance the coefficients have theirs, and
the intercepts add s psi^2 as if they were independent of all else.
"""

from dataclasses import dataclass

import numpy as np

from hsd._kernel import native, thread_count
from hsd._types import Bools, Floats
from hsd.design.weights import Units
from hsd.dynamic.fixed.concentrated import Intercepts
from hsd.inference.average import Averaged
from hsd.inference.covariance import square_root
from hsd.inference.estimate import Estimate


@dataclass(frozen=True)
class ErrorWithIntercepts:
    """The parts of a root of the covariance of some averages."""

    #: What J multiplies: for the first columns of the root, and for those of the changers. Coefficients are in rows.
    of_coefficients: Floats
    of_coefficients_by_person: Floats
    #: For each changer, what the derivative by her intercept multiplies.
    of_intercepts: Floats
    #: For each person of the sample, whether she is a changer.
    is_changer: Bools

    @staticmethod
    def of(estimate: Estimate, fitted: Intercepts, r: Floats, units: Units, is_changer: Bools) -> "ErrorWithIntercepts":
        """The error at an `estimate`, whose changers are the `units`, and have the `fitted` intercepts.

        `r` is the R of the regressors X = Q R, whose Q those intercepts hold.
        """
        people = fitted.people
        weights = units.weights
        squares = fitted.residual**2
        person_squares = people.totals(squares)  # s
        # A frequency weight of w stands for w independent people, and a sampling weight for one who counts w times.
        variance_weights = weights if units.weighting.sampling_weights is None else weights**2
        person_error = np.sqrt(variance_weights * person_squares)
        of_intercepts = fitted.variance / weights * person_error  # the derivative has the person's weight in it

        root = estimate.root
        if estimate.cov_type != "oim":
            return ErrorWithIntercepts(root, np.zeros((len(root), people.count)), of_intercepts, is_changer)

        # W^-1 is root root', so x~' W^-1 is `standardised` times root'.
        threads = thread_count(None)
        standardised = (r @ root).T @ np.array(list(fitted.centred(threads)))
        sums = native.group_sums(standardised, squares, people.starts, threads).T
        means = np.divide(sums, person_squares, out=np.zeros_like(sums), where=person_squares > 0)
        for column, mean in zip(standardised, means, strict=True):
            column -= people.spread(mean)
        within_people = native.cross(standardised, standardised, squares * people.spread(weights), threads)
        return ErrorWithIntercepts(
            of_coefficients=root @ square_root(within_people),
            of_coefficients_by_person=root @ means * person_error,
            of_intercepts=of_intercepts,
            is_changer=is_changer,
        )

    @property
    def width(self) -> int:
        """The number of columns of a `root`."""
        return self.of_coefficients.shape[1] + len(self.of_intercepts)

    def root(self, averaged: Averaged, level: int) -> Floats:
        """L with L L' the covariance of the groups' averages for the outcome's `level`."""
        assert averaged.by_intercepts is not None
        jacobian = averaged.jacobian[:, level]
        by_intercepts = averaged.by_intercepts[:, level, self.is_changer]
        by_person = jacobian @ self.of_coefficients_by_person + by_intercepts * self.of_intercepts
        return np.hstack([jacobian @ self.of_coefficients, by_person])
