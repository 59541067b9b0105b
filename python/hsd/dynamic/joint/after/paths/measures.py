"""What a response reports of one outcome: the share of each level, or the mean. Those are its *quantities*.

Arrays of quantities have them along the first axis, and rows along the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.joint.after.ranges import FAR_SDS
from hsd.dynamic.joint.after.reported import reported_levels
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.inference.censored_means import unconditional_mean


class LatentValues(NamedTuple):
    """The normal latent values of some rows, and what turns them into outcomes."""

    mean: Floats
    sd: float
    #: The values that divide each level from the next. A continuous outcome has none.
    boundaries: Floats
    #: A censored outcome's left and right limit, as rows by 2. None for any other.
    limits: Floats | None


class Expected(NamedTuple):
    """The expected quantities of some rows, and their derivatives by the parts of the `LatentValues`."""

    values: Floats
    d_mean: Floats
    d_sd: Floats
    #: Quantities by boundaries by rows.
    d_boundaries: Floats


class Range(NamedTuple):
    """The range to which each row's outcome confines its latent value. The ends may be infinite, or equal."""

    lower: Floats
    upper: Floats
    #: Which boundary each end is, as boundaries by rows, with a 1 for that boundary. An end that is none has only 0.
    picks_lower: Floats
    picks_upper: Floats


class ResponseMeasure(Protocol):
    """The quantities of one kind of outcome."""

    @property
    def labels(self) -> Sequence[Any]:
        """What a frame calls each quantity."""

    def of(self, outcome: Floats) -> Floats:
        """The quantities of rows that have these values of the `outcome`."""

    def expected(self, latent: LatentValues) -> Expected:
        """The expected quantities of rows with these `latent` values, and their derivatives."""

    def range_of(self, outcome: Floats, latent: LatentValues) -> Range:
        """The range in which each row's `latent` value lies, given its `outcome`."""


@dataclass(frozen=True)
class Shares:
    """The share of each level of an ordered outcome, or that of the ones of a binary outcome."""

    kind: Outcome

    @property
    def levels(self) -> list[int]:
        """The positions of the levels that are reported."""
        return reported_levels(self.kind)

    @property
    def labels(self) -> Sequence[Any]:
        """The reported levels, as the user writes them."""
        return [self.kind.levels[level] for level in self.levels]

    def of(self, outcome: Floats) -> Floats:
        """For each reported level, 1 in the rows whose `outcome` it is, and else 0."""
        return np.equal.outer(self.levels, outcome).astype(np.float64)

    def expected(self, latent: LatentValues) -> Expected:
        """The probability of each reported level in rows with these `latent` values, and its derivatives."""
        distances = (latent.mean - latent.boundaries[:, None]) / latent.sd
        above = native.elementwise("normal_cdf", distances)
        d_above = native.elementwise("normal_pdf", distances) / latent.sd

        # Pr(level k) = Pr(above boundary k - 1) - Pr(above boundary k), where the lowest level begins from 1.
        count = len(latent.boundaries)
        signs = (np.eye(count + 1, count, k=-1) - np.eye(count + 1, count))[self.levels]
        is_lowest = np.equal(self.levels, 0)
        return Expected(
            values=is_lowest[:, None] + signs @ above,
            d_mean=signs @ d_above,
            d_sd=-signs @ (d_above * distances),
            d_boundaries=-signs[:, :, None] * d_above,
        )

    def range_of(self, outcome: Floats, latent: LatentValues) -> Range:
        """The boundaries below and above the level that is each row's `outcome`."""
        level = outcome.astype(np.int64)
        ends = np.concatenate([[-np.inf], latent.boundaries, [np.inf]])
        picks_boundary = np.eye(len(ends))[1:-1]
        return Range(ends[level], ends[level + 1], picks_boundary[:, level], picks_boundary[:, level + 1])


@dataclass(frozen=True)
class Mean:
    """The mean of a censored or linear outcome."""

    @property
    def labels(self) -> Sequence[Any]:
        """What stands in a frame where another outcome has its level."""
        return ["mean"]

    def of(self, outcome: Floats) -> Floats:
        """The `outcome` itself, as the one quantity."""
        return outcome[None]

    def expected(self, latent: LatentValues) -> Expected:
        """The mean outcome of rows with these `latent` values, once censored, and its derivatives."""
        assert latent.limits is not None
        left, right = latent.limits.T
        # With the limits a and b in standard units, d/d mean = Phi(b) - Phi(a), and d/d sd = phi(a) - phi(b).
        standardised = ((latent.limits.T - latent.mean) / latent.sd).clip(-FAR_SDS, FAR_SDS)
        return Expected(
            values=unconditional_mean(latent.mean, latent.sd, left, right)[None],
            d_mean=np.diff(native.elementwise("normal_cdf", standardised), axis=0),
            d_sd=-np.diff(native.elementwise("normal_pdf", standardised), axis=0),
            d_boundaries=np.zeros((1, 0, len(latent.mean))),
        )

    def range_of(self, outcome: Floats, latent: LatentValues) -> Range:
        """Each row's `outcome` as a point or, if it is at a limit, the half-line beyond that."""
        assert latent.limits is not None
        left, right = latent.limits.T
        no_boundaries = np.zeros((0, len(outcome)))
        return Range(
            lower=np.where(outcome > left, outcome, -np.inf),
            upper=np.where(outcome < right, outcome, np.inf),
            picks_lower=no_boundaries,
            picks_upper=no_boundaries,
        )


def measure_of(kind: Outcome) -> ResponseMeasure:
    """The quantities that a response reports of an outcome of this `kind`."""
    return Shares(kind) if kind.levels else Mean()
