"""The dynamic logit, for two or more states in no order, and its result."""

from typing import Any

from hsd.dynamic.base_result import DynamicResult
from hsd.dynamic.errors.mass_points import MassPoints
from hsd.dynamic.fitting.states.estimator import LogitEstimator
from hsd.dynamic.initial.method import Initial
from hsd.results.model import LikelihoodModel


class DynamicLogitResult(DynamicResult):
    """The estimates of a `DynamicLogit`, and what follows from them, for each state."""

    _family = "logit"

    def _facts(self) -> dict[str, str]:
        """The lines at the head of the summary: the states, and then those of any dynamic model."""
        base, *others = map(str, self._sample.paths.kind.levels)
        return {"States": f"{', '.join(others)} against {base}"} | super()._facts()


class DynamicLogit(LikelihoodModel[DynamicLogitResult]):
    """A panel logit with state dependence and person effects, for two to eight states that have no order.

    Given a person's effects, the probability of a state is proportional to exp(index + effect). The base has 0 for
    both. Each other state has its own coefficients, such as ``home.educ`` and ``work.lag(state)[T.home]``. With two
    states the names are plain, and ``lag(y)`` is 1 after the state that is not the base.

    Parameters
    ----------
    formula : str
        Such as ``"state ~ lag(state) + educ"``. The states are numbers, text or categories. ``lag(state)`` gives a
        dummy for each but the base. Two states also take ``experience(y)`` and ``spell(y)``.
    data : DataFrame
        One row for each person and period, in any order: pandas, Polars or PyArrow. A history restarts after a gap.
    entity, time : str
        The columns of the person and of the period. By default the two levels of a pandas index. A model that uses time
        for nothing needs none.
    base : optional
        The state against which the others are measured. By default the first category, or the first in sorted order.
    errors : str or MassPoints
        "random" gives each state but the base a normal effect, freely correlated with the others, and takes up to four
        states. ``hsd.MassPoints(k)`` sorts people into k types, and "iid" has no effects.
    initial : "exogenous", hsd.initial.Wooldridge or hsd.initial.Heckman, optional
        How each person's first state arose. It must be given if the formula has the outcome's history and there are
        effects.
    step : number or str, optional
        The length of a period, as in `DynamicProbit`.
    freq_weights, sampling_weights : str, optional
        A column that is constant for each person: how many people she repeats, or stands for. With ``errors="iid"``,
        sampling weights may change from row to row.

    Examples
    --------
    >>> import hsd, wooldridge
    >>> men = wooldridge.data("wagepan")
    >>> model = hsd.DynamicLogit("union ~ lag(union) + married", men, entity="nr", time="year",
    ...                          initial=hsd.initial.Wooldridge(means="married", first="married"))
    >>> model.fit().params[["lag(union)", "sigma_a"]].round(3).to_dict()
    {'lag(union)': 1.502, 'sigma_a': 1.987}
    """

    _estimator: LogitEstimator
    _result = DynamicLogitResult

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        entity: str | None = None,
        time: str | None = None,
        base: Any = None,
        errors: str | MassPoints = "random",
        initial: str | Initial | None = None,
        step: float | str | None = None,
        freq_weights: str | None = None,
        sampling_weights: str | None = None,
    ) -> None:
        """Read and check the data, without fitting. The class documents the arguments."""
        self._estimator = LogitEstimator(
            formula,
            data,
            entity=entity,
            time=time,
            base=base,
            errors=errors,
            initial=initial,
            step=step,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
        )
