"""The constructor that the dynamic probit and the dynamic ordered probit share."""

from typing import Any, ClassVar, TypeVar

from hsd.dynamic.base_result import DynamicResult
from hsd.dynamic.errors.mass_points import MassPoints
from hsd.dynamic.fitting.estimator import DynamicEstimator
from hsd.dynamic.initial.method import Initial
from hsd.results.model import LikelihoodModel

R = TypeVar("R", bound=DynamicResult)


class DiscreteChoiceModel(LikelihoodModel[R]):
    """A dynamic model of an outcome with a few levels. A subclass names the classes of its estimator and its result.

    `DynamicProbit` documents the arguments. The dynamic Tobit is no subclass, since it takes limits and has no `fill`.
    """

    _estimator: DynamicEstimator
    _estimator_class: ClassVar[type[DynamicEstimator]]

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        entity: str | None = None,
        time: str | None = None,
        errors: str | MassPoints = "random",
        initial: str | Initial | None = None,
        gaps: str | None = None,
        fill: str = "predict",
        variances: str = "equal",
        step: float | str | None = None,
        freq_weights: str | None = None,
        sampling_weights: str | None = None,
    ) -> None:
        """Read and check the data, without fitting. `DynamicProbit` documents the arguments."""
        self._estimator = self._estimator_class(
            formula,
            data,
            entity=entity,
            time=time,
            errors=errors,
            initial=initial,
            gaps=gaps,
            fill=fill,
            variances=variances,
            step=step,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
        )
