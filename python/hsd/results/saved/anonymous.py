"""Keeping people out of a saved file."""

import re

from hsd._checks import listing
from hsd._errors import DataWarning
from hsd._messages import warn
from hsd.inference.estimator import Estimator

#: How many of the parameters that name people the warning quotes.
_QUOTED_NAMES = 3


def warn_of_named_people(estimator: Estimator) -> None:
    """Warn if the model has dummies for the entity.

    Those put the entity's values in the names of parameters, which a file cannot do without.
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
