"""The numbers that a fit produced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsd._messages import Caution, Message
from hsd._types import Floats
from hsd.optimise.parameters import Scalar

_SANDWICHES = ("robust", "cluster")


@dataclass(frozen=True)
class StageError:
    """The sampling error of a first stage's estimates, as a regression on the sampling error of the parameters."""

    #: The slopes of that regression, with shape (first-stage estimates, parameters).
    slopes: Floats
    #: The root of the covariance of its residuals.
    rest: Floats

    def root_beside(self, root: Floats) -> Floats:
        """The first stage's part of a square root L of the joint covariance, L L', of both stages' estimates.

        `root` is such a square root for the model's parameters alone. Their sampling error is root @ z, and the first
        stage's is slopes @ root @ z + rest @ w, for independent standard normal z and w. So

            L = [[root, 0], [slopes @ root, rest]],

        and the result is its lower block of rows.
        """
        return np.hstack([self.slopes @ root, self.rest])


@dataclass(frozen=True)
class Estimate:
    """The estimated parameters of any model, with their covariance and all that the fit has to say about them."""

    names: tuple[str, ...]
    #: The natural values of the parameters, in the order of the `names`.
    values: Floats
    #: root @ root.T is the covariance. Parameters that are held have rows of zeros.
    root: Floats
    #: The names under each heading of the summary.
    sections: Mapping[str, Sequence[str]]
    #: How the model was estimated, in words.
    method: str
    #: The kind of covariance, as `fit` takes it or "bootstrap"; and the same in words for a summary.
    cov_type: str
    cov_description: str
    #: The arguments of `fit` that give this estimate again on other data.
    options: Mapping[str, Any]
    #: The parameters that are no coefficients, with their ranges.
    scalars: Sequence[Scalar] = ()
    #: The log-likelihood. NaN if the method has none.
    llf: float = np.nan
    #: Whether the fit reached its optimum, and the data identify the model there.
    converged: bool = True
    #: Parameters that the user held, and those that ended on the edge of their range.
    fixed: tuple[str, ...] = ()
    at_boundary: tuple[str, ...] = ()
    #: Parameters without effect, given those that are fixed or on the boundary.
    idle: tuple[str, ...] = ()
    #: Parameters whose standard errors are unknown. So are those of anything that depends on them.
    undetermined: tuple[str, ...] = ()
    #: Parameters whose values only mark a place on a ridge. They have no standard errors, but functions of them may.
    on_ridge: tuple[str, ...] = ()
    #: The estimated error of the log-likelihood from numerical integration.
    integration_error: float = 0.0
    iterations: int = 0
    #: g'H^-1 g, the squared distance from the top in standard errors.
    decrement: float = 0.0
    #: What the reader of a summary must know. Those in `warnings` are also given as warnings.
    notes: tuple[str | Message, ...] = ()
    warnings: tuple[Caution, ...] = ()
    #: Whether the climb ended at a top, be it flat. `converged` also asks that the data identify it.
    is_top: bool = True
    #: The other local maxima, highest first.
    rivals: tuple["Estimate", ...] = ()
    #: Natural values near further maxima, which were too low to be climbed in full.
    distant: tuple[Floats, ...] = ()
    #: The coefficients that, with the scalars, tell one maximum from another in a note.
    telling: tuple[str, ...] = ()
    #: The error of an earlier stage that estimated a regressor, if there was one.
    first_stage: StageError | None = None
    #: How many people, clusters or bootstrap replications give the covariance by their spread. None if the model does.
    groups: int | None = None
    #: Parameters whose sandwich errors rest on one group.
    unsupported: tuple[str, ...] = ()
    #: Whatever else a family's results need.
    extra: Mapping[str, Any] = field(default_factory=dict)

    @property
    def errors(self) -> Floats:
        """Standard errors: NaN for parameters that are fixed, on the boundary or not identified."""
        lacks_error = np.isin(self.names, [*self.fixed, *self.at_boundary, *self.arbitrary])
        return np.where(lacks_error, np.nan, np.linalg.norm(self.root, axis=1))

    @property
    def held(self) -> dict[str, float]:
        """The values of the parameters that the user fixed."""
        params = self.params
        return {name: params[name] for name in self.fixed}

    @property
    def is_robust(self) -> bool:
        """Whether the user asked for robust or clustered errors, even if a bootstrap has since replaced them."""
        return self.cov_type in _SANDWICHES or self.options.get("cov_type") in _SANDWICHES

    @property
    def arbitrary(self) -> tuple[str, ...]:
        """The parameters whose values mean nothing: they have no effect, are not identified, or lie on a ridge."""
        return (*self.idle, *self.undetermined, *self.on_ridge)

    @property
    def count(self) -> int:
        """The number of parameters that were estimated.

        It leaves out those that the user fixed, and those that drop out of the likelihood as a result, as the random
        effect's loading theta does if sigma_a is fixed at 0. A model may state its own count in `extra`.
        """
        if "estimated" in self.extra:
            return int(self.extra["estimated"])
        held = self.held
        idle = [scalar for scalar in self.scalars if scalar.name not in held and scalar.is_idle(held)]
        return len(self.names) - len(self.fixed) - len(idle)

    @property
    def params(self) -> dict[str, float]:
        """The value of each parameter, by name."""
        return dict(zip(self.names, self.values.tolist(), strict=True))

    @property
    def before_bootstrap(self) -> "Estimate":
        """The estimate with the covariance that the fit gave it. Without a bootstrap, that is the estimate itself."""
        return self.extra.get("before_bootstrap", self)

    @property
    def statuses(self) -> dict[str, str]:
        """The word that a summary shows in place of a standard error, for each parameter that needs one, by name.

        A parameter is "fixed" by the user, or on the "boundary" of its range. It has "no effect" if such values of
        other parameters make it drop out of the likelihood. It is on a "ridge" if it can move together with others
        while the likelihood stays flat.
        """
        statuses = dict.fromkeys(self.fixed, "fixed")
        statuses |= dict.fromkeys(self.at_boundary, "boundary")
        statuses |= dict.fromkeys(self.idle, "no effect")
        statuses |= dict.fromkeys(self.on_ridge, "ridge")
        return statuses

    def announce(self) -> None:
        """Give the user the warnings that the estimate carries."""
        for warning in self.warnings:
            warning.give()
