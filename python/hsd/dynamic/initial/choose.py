"""From a user's `initial` to its method."""

from typing import Any

from hsd._errors import InputError
from hsd.dynamic.initial.exact import Exact, ExactMethod
from hsd.dynamic.initial.heckman import Heckman, HeckmanMethod
from hsd.dynamic.initial.method import InitialMethod, StartMethod
from hsd.dynamic.initial.orme import Orme, OrmeMethod
from hsd.dynamic.initial.presample import Presample, PresampleMethod
from hsd.dynamic.initial.wooldridge import Wooldridge, WooldridgeMethod

METHODS: dict[Any, type[InitialMethod]] = {
    None: InitialMethod,
    "exogenous": InitialMethod,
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


def read_initial(given: Any, has_history: bool, correlated: bool) -> InitialMethod:
    if given is None and has_history and correlated:
        raise InputError(
            "With outcome history and correlated errors, the estimates depend on how each person's first outcome "
            f"arose. Choose initial=: {_CHOICES}."
        )
    make = METHODS.get(given if given is None or isinstance(given, str) else type(given))
    if make is None:
        raise InputError(f"initial must be {_CHOICES}, not {given!r}.")
    if make.needs_history and not has_history:
        raise InputError(
            f"initial={given!r} needs a history term of the outcome, such as its lag. To test state dependence on the "
            "same rows, keep the term and hold it at zero with fixed=."
        )
    return make(given)
