"""Heckman's method: an equation for the initial rows."""

from dataclasses import dataclass

from hsd.dynamic.initial.method import Initial
from hsd.dynamic.initial.reduced_form import ReducedForm


@dataclass(frozen=True)
class Heckman(Initial):
    """Initial rows follow a probit or logit of their own, whose error is correlated with the later ones (Heckman 1981).

    Its coefficients are ``initial.x``, ..., and a random effect loads ``theta`` times as much there. With two lags
    of the outcome, the second initial row has ``initial2.x``, ... and ``initial2.lag(y)``.

    Parameters
    ----------
    formula : str, optional
        Its regressors, as in ``"x + z"``. By default the main equation's terms that do not look back,
        without those that are missing, collinear or perfect predictors in the initial rows.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Heckman("married + educ")
    Heckman(formula='married + educ')
    """

    formula: str | None = None


class HeckmanMethod(ReducedForm):
    """Put the initial rows in the likelihood, under equations of their own."""

    description = "Heckman"
    name = "Heckman's method"
    is_modelled = True
