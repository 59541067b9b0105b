"""The model of two equations."""

from typing import Any

from hsd.dynamic.initial.method import Initial
from hsd.dynamic.joint.choices import EquationChoice
from hsd.dynamic.joint.fitting.estimator import JointEstimator
from hsd.dynamic.joint.result import JointResult
from hsd.results.model import LikelihoodModel


class Joint(LikelihoodModel[JointResult]):
    """Two equations with correlated errors: spillover, selection or a treatment, in a panel or a cross-section.

    Each equation has a latent index + sigma_a a + u. The two u have the correlation ``rho``, and the two person effects
    a have ``rho_a``. Other parameters carry their outcome's name, as in ``union.lag(manuf)`` and ``lwage.sigma``.

    Parameters
    ----------
    first, second : str, or an equation of `hsd.equation`
        A plain formula is a probit. In a panel, either may have the history of both outcomes, as in
        ``"union ~ lag(union) + lag(manuf)"``. The second may also have the first outcome itself, as a treatment, which
        enters as its lag would.
    data : DataFrame
        pandas, Polars or PyArrow, with the rows in any order. A history restarts after a gap.
    entity, time : str, optional
        The columns of the person and of the period. By default the two named levels of a pandas index. Without either,
        the data are a cross-section. A model that uses time for nothing needs none.
    selected : bool
        Whether the second outcome is seen only where the first is 1, or is not censored. In the other rows it is not
        read, and its regressors may be missing.
    errors : {"random", "iid"}, optional
        Whether each equation has a person effect. By default it has one in a panel.
    initial : "exogenous", hsd.initial.Wooldridge or hsd.initial.Heckman, optional
        How each person's first outcomes arose. It must be given if a formula has an outcome's history and there are
        effects. Wooldridge's method adds to both equations the first value of each outcome that has a lag in either.
        Heckman's gives the initial rows two equations, whose errors have the correlation ``initial.rho``.
    step : number or str, optional
        The length of a period, as in `DynamicProbit`.
    freq_weights, sampling_weights : str, optional
        A column of weights: how many rows or people each repeats, or stands for. In a panel it must be constant for
        each person, but for sampling weights under ``errors="iid"``.

    Examples
    --------
    >>> import hsd, wooldridge
    >>> model = hsd.Joint("union ~ lag(union) + lag(manuf) + married", "manuf ~ lag(union) + lag(manuf) + married",
    ...                   wooldridge.data("wagepan"), entity="nr", time="year", initial=hsd.initial.Heckman())
    >>> model.fit().params[["manuf.lag(union)", "rho_a"]].round(2).to_dict()
    {'manuf.lag(union)': -0.13, 'rho_a': 0.15}
    """

    _estimator: JointEstimator
    _result = JointResult

    def __init__(
        self,
        first: str | EquationChoice,
        second: str | EquationChoice,
        data: Any,
        *,
        entity: str | None = None,
        time: str | None = None,
        selected: bool = False,
        errors: str | None = None,
        initial: str | Initial | None = None,
        step: float | str | None = None,
        freq_weights: str | None = None,
        sampling_weights: str | None = None,
    ) -> None:
        """Read and check the data, without fitting. The class documents the arguments."""
        self._estimator = JointEstimator(
            first,
            second,
            data,
            entity=entity,
            time=time,
            selected=selected,
            errors=errors,
            initial=initial,
            step=step,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
        )
