"""The dynamic panel probit, and the simulation of a dynamic model at given parameters."""

from hsd.dynamic.base_model import DiscreteChoiceModel
from hsd.dynamic.fitting.estimator import DynamicEstimator
from hsd.dynamic.ladder import Ladder, climb_ladder
from hsd.dynamic.result import DynamicProbitResult
from hsd.inference.estimator import Fit
from hsd.optimise.search import MAX_ITERATIONS
from hsd.results.model import model_around


class DynamicProbit(DiscreteChoiceModel[DynamicProbitResult]):
    """A panel probit with state dependence and correlated errors (Heckman 1981).

    The outcome is 1 when the index of the formula plus an error is positive.

    Parameters
    ----------
    formula : str
        Such as ``"union ~ lag(union) + married + C(year)"``. ``lag(y)``, ``lag(y, 2)``, ``experience(y)``,
        ``experience(y, decay=0.8)``, ``experience(y, decay="estimate")`` and ``spell(y)`` follow the time column.
    data : DataFrame
        One row for each person and period, in any order: pandas, Polars or PyArrow.
    entity, time : str
        The columns of the person and of the period. By default the two levels of a pandas index. A model that uses time
        for nothing needs none.
    errors : str or MassPoints
        "iid", "random", "ar1", "random+ar1", "ma1", "random+ma1", "factor", "unrestricted" or ``hsd.MassPoints(k)``.
    initial : str or a method of `hsd.initial`, optional
        "exogenous" conditions on each person's first row, and "start" begins the process there. It must be given if
        the formula has outcome history and the errors are correlated.
    gaps : {"restart", "integrate"}, optional
        After a period in which a person is not seen, "restart" begins her history again, and "integrate" sums over the
        outcomes that she may have had. By default gaps are integrated wherever a restart is known to be inconsistent
        and the errors allow it: under Heckman's method with AR(1) errors, and under Wooldridge's, Orme's, "start" and
        the presample method with correlated errors. The summary says which.
    fill : {"predict", "carry"}
        The regressors of a period that is summed over, where the data lack them. "predict" takes their best linear
        prediction from the person's other rows, and allows for its error. "carry" takes those of her last complete row.
    variances : {"equal", "free"}
        "free" gives the error a standard deviation for each time, the first held at 1.
    step : number or str, optional
        The length of a period. By default the greatest common divisor of the time differences. "wave" takes the
        distinct times as consecutive. Dates also take "year", "quarter", "month", "week" and "day".
    freq_weights, sampling_weights : str, optional
        A column that is constant for each person: how many people she repeats, or stands for. With ``errors="iid"``,
        sampling weights may change from row to row.

    Examples
    --------
    >>> import hsd, wooldridge
    >>> data = wooldridge.data("wagepan")
    >>> model = hsd.DynamicProbit("union ~ lag(union) + married + educ + black", data, entity="nr", time="year",
    ...                           errors="random+ar1", initial=hsd.initial.Heckman())
    >>> model.fit().params[["lag(union)", "sigma_a", "rho"]].round(3).to_dict()
    {'lag(union)': 1.508, 'sigma_a': 0.906, 'rho': -0.345}
    """

    _estimator_class = DynamicEstimator
    _result = DynamicProbitResult

    def ladder(
        self,
        *,
        cov_type: str | None = None,
        cluster: str | None = None,
        threads: int | None = None,
        progress: bool | str = "auto",
    ) -> Ladder:
        """Fit ten variants of this model on its rows, and compare them by likelihood-ratio tests.

        The variants are the columns of Table 2 in Heckman (1981).

        The formula and `initial` are this model's; `errors` and `variances` change from column to column. Columns 1
        to 3 have state dependence, with one factor and free variances, one factor, and AR(1) errors; 4 to 6 are the
        same without it. 7 and 8 have a random effect only, 7 with regressors at their person means. 9 and 10 have
        independent errors, with and without state dependence. The options are those of `fit`.

        Returns
        -------
        Ladder
            A report, with the `results` by column and the likelihood-ratio `tests`.

        Examples
        --------
        >>> import hsd, warnings
        >>> data = hsd.datasets.heckman_runs().query("ages == '45-59' and first_year == 1968")
        >>> model = hsd.DynamicProbit("work ~ experience(work)", data, entity="id", time="t", initial="start",
        ...                           freq_weights="women")
        >>> with warnings.catch_warnings(action="ignore"):  # three periods hardly identify free variances
        ...     ladder = model.ladder()
        >>> ladder.tests.loc[["no heterogeneity", "no state dependence"], "pvalue"].round(2).tolist()
        [0.0, 0.57]
        """
        options = {"cov_type": cov_type, "cluster": cluster, "maxiter": MAX_ITERATIONS}
        return climb_ladder(self._estimator, self._result_of, options, threads, progress)

    def _result_of(self, fit: Fit) -> DynamicProbitResult:
        """Wrap a `fit` of a variant of this model, such as one with other errors, in the result that users get."""
        model = model_around(type(self), fit.estimator)
        return self._result(model, fit.estimator, fit.estimate)
