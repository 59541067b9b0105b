"""What stands behind a result that was loaded without its data."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.sieve import Sieve
from hsd.design.weights import Units, Weighting
from hsd.inference.estimator import NEEDS_DATA, Estimator
from hsd.results.saved.columns import Fingerprints


class _WithoutData:
    """A stand-in that answers any attribute it lacks with an `InputError`, which says that the data are needed.

    So a method that cannot do without the data need not check for them.
    """

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)  # Python's protocols, such as those of copy and pickle, expect this
        raise InputError(NEEDS_DATA)


class _SavedUnits(_WithoutData):
    """The `Units` of a sample without their rows, from a file's `sample` and the model's `arguments`."""

    def __init__(self, sample: Mapping[str, Any], arguments: Mapping[str, Any]) -> None:
        self.panel = sample["people"] is not None
        self.count = sample["people"] or sample["nobs"]
        self.unit = sample["mean_weight"]
        self.weighting = Weighting(arguments.get("freq_weights"), arguments.get("sampling_weights"))


class Detached(_WithoutData, Estimator):
    """An estimator that knows only a saved file's `document` and the model's decoded `arguments`."""

    has_data = False

    def __init__(self, document: Mapping[str, Any], arguments: dict[str, Any]) -> None:
        sample = document["sample"]
        self._parameters = document["parameters"]
        self._llnull = sample["llnull"]
        self.arguments = arguments
        self.choices = dict(document["model"]["choices"])
        self.outcome = sample["outcome"]
        self.nobs = sample["nobs"]
        self.names = tuple(self._parameters["names"])
        self.dropped = _dropped_frame(sample["dropped"])
        self.units = cast(Units, _SavedUnits(sample, arguments))
        columns = [(name, digest) for name, digest in sample["columns"]]
        #: The fingerprints of the columns that were fitted.
        self.fingerprints = Fingerprints(columns, sample["alignment"])

    @property
    def designs(self) -> NoReturn:  # type: ignore[override]
        """The equations need the data. The base class's default would say that there are none."""
        raise InputError(NEEDS_DATA)

    def refit(self, options: Mapping[str, Any]) -> NoReturn:
        """A new fit needs the data."""
        raise InputError(NEEDS_DATA)

    def null_llf(self) -> float:
        """The saved log-likelihood of the model with only constants."""
        return self._llnull

    def collinear(self) -> list[tuple[str, Floats]]:
        """For each column dropped as collinear, its name and the change in the parameters that could replace it."""
        return [(record["column"], np.array(record["direction"])) for record in self._parameters["collinear"]]

    def tangents(self, options: Mapping[str, Any]) -> Floats | None:
        """The saved directions in which tied parameters can move, one to a column. None if they are not tied."""
        rows = self._parameters["tangents"]
        return None if rows is None else np.array(rows)


def _dropped_frame(records: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The frame of the rows and people that were dropped, by reason, from a file's records of them."""
    sieve = Sieve(0)
    for record in records:
        sieve.record(record["reason"], record["rows"], record["people"])
    return sieve.frame()
