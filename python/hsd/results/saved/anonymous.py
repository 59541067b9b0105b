"""Keeping people out of a saved file."""

import re
from collections.abc import Mapping
from typing import Any

from hsd._checks import listing
from hsd._errors import warn
from hsd.design.panel import ROW
from hsd.inference.estimator import Estimator


def without_rows(message: str, arguments: Mapping[str, Any]) -> str:
    """A message without the places and values of rows, as `sieve.describe`, `Panel.where` and `row_locator` word them.

    An id may be any text, so each pattern takes as much as it can.
    """
    entity, time = (re.escape(str(arguments.get(key) or ROW)) for key in ("entity", "time"))
    person = rf"(?<!\w){entity}=.*, {time}=.*?(?=[.,]? [A-Za-z]|\.?$)"
    for pattern, replacement in (
        (r"\S+ \(([\d,]+ rows?), first at .*\)", r"\1"),
        (rf",? first at {person}", ""),
        (person, "a row"),
        (r",? first at .*", "."),
        (r"(?<= )runs from \S+ to \S+?(?=\.( |$))", "lies within the limits"),
    ):
        message = re.sub(pattern, replacement, message, flags=re.DOTALL)
    return message


def warn_of_named_people(estimator: Estimator) -> None:
    """Dummies for the entity put its values in the names of parameters, which a file cannot do without."""
    if (entity := estimator.arguments.get("entity")) is None:
        return
    dummy = re.compile(rf"(?<!\w){re.escape(str(entity))}`?(\)|,[^\[]*)?\[")
    if named := [name for name in estimator.names if dummy.search(name)]:
        warn(f"The saved file names people, because its parameters do: {listing(named, 3)}.")
