"""Keeping people out of a saved file."""

import re

from hsd._checks import listing
from hsd._errors import DataWarning
from hsd._messages import warn
from hsd.inference.estimator import Estimator

#: How many of the parameters that name people the warning quotes.
_QUOTED_NAMES = 3


def warn_of_named_people(estimator: Estimator) -> None:
    """Warn, on saving, if the model has dummies for its `entity`, the column that identifies people.

    Names of parameters such as C(nr)[T.13] then reveal people's identifiers, and a file cannot do without those names.
    """
    entity = estimator.arguments.get("entity")
    if entity is None:
        return
    # For the entity nr this finds nr[13], `nr`[13], C(nr)[13] and C(nr, options)[13], but not the dummies of firmnr.
    dummy = re.compile(rf"(?<!\w){re.escape(str(entity))}`?(\)|,[^\[]*)?\[")
    revealing_names = [name for name in estimator.names if dummy.search(name)]
    if revealing_names:
        quoted = listing(revealing_names, _QUOTED_NAMES)
        warn(DataWarning, f"The saved file names people, because its parameters do: {quoted}.")
