"""Catching what the review of a sample finds, and running the code that a finding offers."""

import io
import re
import warnings

import pandas as pd

import hsd


def findings_of(action):
    """The texts of the warnings on data that calling `action` gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hsd.DataWarning)
        warnings.simplefilter("ignore", hsd.MethodWarning)
        action()
    return [str(warning.message) for warning in caught]


def the_finding(action):
    """The text of the one warning on data that calling `action` gives."""
    (finding,) = findings_of(action)
    return finding


def mended(data, finding):
    """The frame after the first line of code in a finding or an error has been run on a copy of it."""
    code = re.search(r"write (data\b.*?)\.(?: [A-Z]|$)", finding)[1]
    scope = {"data": data.copy(), "pd": pd}
    exec(code, scope)
    return scope["data"]


def through_stata(data, **labels):
    """The frame as `read_stata` gives it, from a file in which these columns have these value labels."""
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()))
