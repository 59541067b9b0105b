"""From a user's `initial` to its method."""

from collections.abc import Collection
from typing import Any, NamedTuple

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


class Menu(NamedTuple):
    """The methods that a kind of model takes, as keys of `METHODS`, and the same in the words of a message."""

    keys: Collection[Any]
    words: str


EVERY_METHOD = Menu(
    METHODS.keys(),
    "'exogenous' (condition on each person's first row), 'start' (the process begins there), "
    "hsd.initial.Heckman(), hsd.initial.Exact(), hsd.initial.Wooldridge(), hsd.initial.Orme() or "
    "hsd.initial.Presample(...)",
)
#: Those of the models with several person effects, which do not sum over unseen outcomes.
RESTARTING_METHODS = Menu(
    (None, "exogenous", Heckman, Wooldridge),
    "'exogenous' (condition on each person's first row), hsd.initial.Heckman() or hsd.initial.Wooldridge()",
)


def read_initial(given: Any, has_history: bool, correlated: bool, menu: Menu) -> InitialMethod:
    """A new instance of the initial-conditions method that `given`, the user's `initial` argument, asks for.

    None is refused if the formula has past outcomes (`has_history`) and a person's errors are `correlated`. So is a
    method that is not on the model's `menu`.
    """
    if given is None and has_history and correlated:
        raise InputError(
            "With outcome history and correlated errors, the estimates depend on how each person's first outcome "
            f"arose. Choose initial=: {menu.words}."
        )
    is_keyword = given is None or isinstance(given, str)
    key = given if is_keyword else type(given)
    if key not in menu.keys:
        raise InputError(f"initial must be {menu.words}, not {given!r}.")
    method_class = METHODS[key]
    if method_class.needs_history and not has_history:
        raise InputError(
            f"initial={given!r} needs a history term of the outcome, such as its lag. To test state dependence on the "
            "same rows, keep the term and hold it at zero with fixed=."
        )
    return method_class(given)
