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
        """Answer a request for any attribute that was not saved with an `InputError`, which says to supply the data."""
        if name.startswith("__"):
            raise AttributeError(name)  # Python's protocols, such as those of copy and pickle, expect this
        raise InputError(NEEDS_DATA)


class _SavedUnits(_WithoutData):
    """A stand-in for the `Units` of a sample, which has no rows."""

    def __init__(self, sample: Mapping[str, Any], arguments: Mapping[str, Any]) -> None:
        """Keep what a saved file tells of the independent units (people, or else rows): their count and mean weight.

        `sample` is the file's object of that name. `arguments` are the model's, which name any column of weights.
        """
        self.panel = sample["people"] is not None
        self.count = sample["people"] or sample["nobs"]
        self.mean_weight = sample["mean_weight"]
        self.weighting = Weighting(arguments.get("freq_weights"), arguments.get("sampling_weights"))


class Detached(_WithoutData, Estimator):
    """The estimator of a result that was loaded without its data."""

    has_data = False

    def __init__(self, document: Mapping[str, Any], arguments: dict[str, Any]) -> None:
        """Stand in for an estimator whose data are absent, with what was saved of it.

        `document` is the file's checked JSON content, and `arguments` are the decoded arguments of the model's
        constructor.
        """
        sample = document["sample"]
        self._parameters = document["parameters"]
        self._llnull = sample["llnull"]
        self.arguments = arguments
        self.choices = dict(document["model"]["choices"])
        self.outcome = sample["outcome"]
        self.states = tuple(sample.get("states") or ())
        self.nobs = sample["nobs"]
        self.names = tuple(self._parameters["names"])
        self.dropped = _dropped_frame(sample["dropped"])
        self.units = cast(Units, _SavedUnits(sample, arguments))
        columns = [(name, digest) for name, digest in sample["columns"]]
        #: The fingerprints of the columns that were fitted.
        self.fingerprints = Fingerprints(columns, sample["alignment"])

    @property
    def designs(self) -> NoReturn:  # type: ignore[override]
        """Raise an `InputError`: the equations' regressors need the data, which were not loaded.

        Without this override, the base class would say that the model has no equations.
        """
        raise InputError(NEEDS_DATA)

    def refit(self, options: Mapping[str, Any]) -> NoReturn:
        """Raise an `InputError`, whatever the `options` of the new fit: the result was loaded without its data."""
        raise InputError(NEEDS_DATA)

    def null_llf(self) -> float:
        """The saved log-likelihood of the model with only constants."""
        return self._llnull

    def collinear(self) -> list[tuple[str, Floats]]:
        """The name of each regressor that was dropped as collinear, with a vector over the parameters, as saved.

        The vector is the change in the parameters that has the same effect as a coefficient of 1 on that regressor.
        """
        return [(record["column"], np.array(record["direction"])) for record in self._parameters["collinear"]]

    def tangents(self, options: Mapping[str, Any]) -> Floats | None:
        """The directions in which the parameters can move under the fit's restrictions, shape (parameters, directions).

        It is None if no restriction links the parameters. The matrix is the saved one, so the fit's `options` are
        unused.
        """
        rows = self._parameters["tangents"]
        return None if rows is None else np.array(rows)


def _dropped_frame(records: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The frame of the rows and people that were dropped, by reason, from a file's records of them."""
    sieve = Sieve(0)
    for record in records:
        sieve.record(record["reason"], record["rows"], record["people"])
    return sieve.frame()
