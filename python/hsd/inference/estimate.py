"""The numbers that a fit produced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsd._messages import Caution, Message
from hsd._types import Floats
from hsd.optimise.parameters import Scalar


@dataclass(frozen=True)
class StageError:
    """A first stage's error: its regression on the error of the parameters, and the root of what is left."""

    slopes: Floats
    rest: Floats

    def root_beside(self, root: Floats) -> Floats:
        """Its rows in the root of the joint covariance, whose further columns are 0 for the parameters."""
        return np.hstack([self.slopes @ root, self.rest])


@dataclass(frozen=True)
class Estimate:
    names: tuple[str, ...]
    values: Floats
    #: root @ root.T is the covariance. Parameters that are held have rows of zeros.
    root: Floats
    sections: Mapping[str, Sequence[str]]
    method: str
    cov_type: str
    cov_description: str
    #: The arguments of `fit` that give this estimate again on other data.
    options: Mapping[str, Any]
    scalars: Sequence[Scalar] = ()
    llf: float = np.nan
    converged: bool = True
    fixed: tuple[str, ...] = ()
    at_boundary: tuple[str, ...] = ()
    #: Parameters without effect, given those that are fixed or on the boundary.
    idle: tuple[str, ...] = ()
    #: Parameters whose standard errors are unknown. So are those of anything that depends on them.
    undetermined: tuple[str, ...] = ()
    #: Parameters whose values only mark a place on a ridge. They have no standard errors, but functions of them may.
    on_ridge: tuple[str, ...] = ()
    integration_error: float = 0.0
    iterations: int = 0
    decrement: float = 0.0
    #: What the reader of a summary must know. Those in `warnings` are also given as warnings.
    notes: tuple[str | Message, ...] = ()
    warnings: tuple[Caution, ...] = ()
    #: Whether the climb ended at a top, be it flat. `converged` also asks that the data identify it.
    is_top: bool = True
    #: The other local maxima, highest first; and points near further ones, too low to have been climbed in full.
    rivals: tuple["Estimate", ...] = ()
    distant: tuple[Floats, ...] = ()
    #: The coefficients that, with the scalars, tell one maximum from another in a note.
    telling: tuple[str, ...] = ()
    first_stage: StageError | None = None
    #: The people, clusters or bootstrap replications whose spread gives the covariance. None if the model does.
    groups: int | None = None
    #: Parameters whose sandwich errors rest on one group.
    unsupported: tuple[str, ...] = ()
    #: Whatever else a family's results need.
    extra: Mapping[str, Any] = field(default_factory=dict)

    @property
    def errors(self) -> Floats:
        """Standard errors: NaN for parameters that are fixed, on the boundary or not identified."""
        lacking = np.isin(self.names, [*self.fixed, *self.at_boundary, *self.arbitrary])
        return np.where(lacking, np.nan, np.linalg.norm(self.root, axis=1))

    @property
    def held(self) -> dict[str, float]:
        """The values of the parameters that the user fixed."""
        return {name: float(self.values[self.names.index(name)]) for name in self.fixed}

    @property
    def is_robust(self) -> bool:
        """Whether the user doubted that the likelihood is right and its units independent."""
        return self.cov_type in ("robust", "cluster") or self.options.get("cov_type") in ("robust", "cluster")

    @property
    def arbitrary(self) -> tuple[str, ...]:
        """The parameters whose values mean nothing."""
        return (*self.idle, *self.undetermined, *self.on_ridge)

    @property
    def count(self) -> int:
        """The number of parameters that were estimated."""
        idle = [s for s in self.scalars if s.name not in self.fixed and s.is_idle(self.held)]
        return int(self.extra.get("estimated", len(self.names) - len(self.fixed) - len(idle)))

    @property
    def params(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))

    @property
    def before_bootstrap(self) -> "Estimate":
        return self.extra.get("before_bootstrap", self)

    @property
    def statuses(self) -> dict[str, str]:
        """Why a parameter has no standard error, by name."""
        kinds = {"fixed": self.fixed, "boundary": self.at_boundary, "no effect": self.idle, "ridge": self.on_ridge}
        return {name: status for status, names in kinds.items() for name in names}

    def announce(self) -> None:
        for message in self.warnings:
            message.give()
