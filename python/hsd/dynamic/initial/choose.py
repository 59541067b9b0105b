"""From a user's `initial` to its method."""

from typing import Any

from hsd._errors import InputError
from hsd.dynamic.initial.exact import Exact, ExactMethod
from hsd.dynamic.initial.heckman import Heckman, HeckmanMethod
from hsd.dynamic.initial.method import ExogenousMethod, InitialMethod, StartMethod
from hsd.dynamic.initial.orme import Orme, OrmeMethod
from hsd.dynamic.initial.presample import Presample, PresampleMethod
from hsd.dynamic.initial.wooldridge import Wooldridge, WooldridgeMethod

#: The class that carries out each `initial` argument. An option such as Heckman() is looked up by its class.
METHODS: dict[Any, type[InitialMethod]] = {
    None: ExogenousMethod,
    "exogenous": ExogenousMethod,
    "start": StartMethod,
    Heckman: HeckmanMethod,
    Wooldridge: WooldridgeMethod,
    Orme: OrmeMethod,
    Exact: ExactMethod,
    Presample: PresampleMethod,
}
_CHOICES = (
    "'exogenous' (condition on each person's first row), 'start' (the process begins there), "
    "hsd.initial.Heckman(), hsd.initial.Exact(), hsd.initial.Wooldridge(), hsd.initial.Orme() or "
    "hsd.initial.Presample(...)"
)
#: The methods that a logit takes, and the same in words.
_LOGIT_METHODS = {key: METHODS[key] for key in (None, "exogenous", Heckman, Wooldridge)}
_LOGIT_CHOICES = "'exogenous' (condition on each person's first row), hsd.initial.Heckman() or hsd.initial.Wooldridge()"


def read_initial(given: Any, has_history: bool, correlated: bool, is_logit: bool = False) -> InitialMethod:
    """A new instance of the initial-conditions method that `given`, the user's `initial` argument, asks for.

    None is refused if the formula has past outcomes (`has_history`) and a person's errors are `correlated`. A model
    that `is_logit` has fewer methods.
    """
    methods = _LOGIT_METHODS if is_logit else METHODS
    choices = _LOGIT_CHOICES if is_logit else _CHOICES
    if given is None and has_history and correlated:
        raise InputError(
            "With outcome history and correlated errors, the estimates depend on how each person's first outcome "
            f"arose. Choose initial=: {choices}."
        )
    is_keyword = given is None or isinstance(given, str)
    method_class = methods.get(given if is_keyword else type(given))
    if method_class is None:
        raise InputError(f"initial must be {choices}, not {given!r}.")
    if method_class.needs_history and not has_history:
        raise InputError(
            f"initial={given!r} needs a history term of the outcome, such as its lag. To test state dependence on the "
            "same rows, keep the term and hold it at zero with fixed=."
        )
    return method_class(given)
