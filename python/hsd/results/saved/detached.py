"""What stands behind a result that was loaded without its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.sieve import Sieve
from hsd.design.weights import Weighting
from hsd.inference.delta import parameter_table
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import NEEDS_DATA, Estimator
from hsd.report.caveats import Caveat
from hsd.results.saved.columns import Fingerprints


@dataclass(frozen=True)
class Display:
    """What a family adds to the tables of one estimate. It takes the data to make, so a file keeps it."""

    title: str
    facts: Mapping[str, str]
    #: From `implied_frame`.
    implied: pd.DataFrame | None
    #: The table on the scale on which models compare. None stands for that of the parameters.
    common: pd.DataFrame | None
    #: None in a file that does not say.
    caveats: tuple[Caveat, ...] | None = None

    def table(self, estimate: Estimate) -> pd.DataFrame:
        return parameter_table(estimate) if self.common is None else self.common


class _Partial:
    """Whatever it lacks needs the data. So no method of any result has to ask whether they are there."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("__") else InputError(NEEDS_DATA)


class _Counts(_Partial):
    """The `Units` of a sample, without their rows."""

    def __init__(self, sample: Mapping[str, Any], arguments: Mapping[str, Any]) -> None:
        self.panel, self.count = sample["people"] is not None, sample["people"] or sample["nobs"]
        self.unit = sample["mean_weight"]
        self.weighting = Weighting(arguments.get("freq_weights"), arguments.get("sampling_weights"))


class Detached(_Partial, Estimator):
    has_data = False

    def __init__(self, document: Mapping[str, Any], arguments: dict[str, Any]) -> None:
        sample, self._parameters = document["sample"], document["parameters"]
        self.arguments, self.choices = arguments, dict(document["model"]["choices"])
        self.outcome, self.nobs, self._llnull = sample["outcome"], sample["nobs"], sample["llnull"]
        self.names, sieve = tuple(self._parameters["names"]), Sieve(0)
        for own in sample["dropped"]:
            sieve.record(own["reason"], own["rows"], own["people"])
        self.dropped, self.fingerprints = (
            sieve.frame(),
            Fingerprints(list(map(tuple, sample["columns"])), sample["alignment"]),
        )
        vars(self).update(units=_Counts(sample, arguments))

    @property
    def designs(self) -> NoReturn:  # type: ignore[override]
        raise InputError(NEEDS_DATA)

    def refit(self, options: Mapping[str, Any]) -> NoReturn:
        raise InputError(NEEDS_DATA)

    def null_llf(self) -> float:
        return self._llnull

    def collinear(self) -> list[tuple[str, Floats]]:
        return [(own["column"], np.array(own["direction"])) for own in self._parameters["collinear"]]

    def tangents(self, options: Mapping[str, Any]) -> Floats | None:
        return None if (rows := self._parameters["tangents"]) is None else np.array(rows)
