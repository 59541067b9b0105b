"""Keeping people out of a saved file."""

import re

from hsd._checks import listing
from hsd._errors import DataWarning
from hsd._messages import warn
from hsd.inference.estimator import Estimator


def warn_of_named_people(estimator: Estimator) -> None:
    """Dummies for the entity put its values in the names of parameters, which a file cannot do without."""
    if (entity := estimator.arguments.get("entity")) is None:
        return
    dummy = re.compile(rf"(?<!\w){re.escape(str(entity))}`?(\)|,[^\[]*)?\[")
    if named := [name for name in estimator.names if dummy.search(name)]:
        warn(DataWarning, f"The saved file names people, because its parameters do: {listing(named, 3)}.")
