"""The errors of a logit: for each state but the base, a person effect plus the difference of two Gumbel errors."""

import functools
from collections.abc import Callable
from typing import Any

from hsd._checks import require_choice
from hsd._errors import InputError
from hsd.dynamic.errors.mass_points import MassPoints
from hsd.dynamic.errors.states.base import StateEffects
from hsd.dynamic.errors.states.normal import NoEffects, NormalEffects
from hsd.dynamic.errors.states.points import DiscreteEffects
from hsd.dynamic.errors.structure import Setting

_STRUCTURES: dict[str, Callable[[Setting], StateEffects]] = {"iid": NoEffects, "random": NormalEffects}


def read_state_errors(errors: Any, variances: Any) -> Callable[[Setting], StateEffects]:
    """Check a logit's ``errors=`` argument, and return the constructor of its structure, which takes a `Setting`.

    Its `variances` can only be equal.
    """
    require_choice("variances", variances, ("equal",))
    if isinstance(errors, MassPoints):
        return functools.partial(DiscreteEffects, k=errors.k)
    if not isinstance(errors, str) or errors not in _STRUCTURES:
        raise InputError(
            f"In a logit, errors must be 'iid', 'random' or hsd.MassPoints(k), not {errors!r}. Serially correlated "
            "errors need hsd.DynamicProbit or hsd.DynamicOrderedProbit."
        )
    return _STRUCTURES[errors]
