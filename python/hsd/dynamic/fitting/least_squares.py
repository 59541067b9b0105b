"""Least squares on a dynamic model's sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from hsd._checks import require_choice
from hsd._errors import InputError, MethodWarning
from hsd._kernel import native
from hsd._messages import Caution
from hsd.design.rounding import rounding_errors
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.sample.disguises import rows_per_person_dummy
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.read import read_sample
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.within import within, within_equation
from hsd.inference.covariance import Covariance, lone_warning, square_root
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator

_SHORT_PANEL = (
    "With person intercepts, the coefficients of outcome history are biased downward in short panels, however many "
    "people there are."
)
_SPURIOUS = "Without person intercepts, differences between people show up as state dependence."


class LeastSquares(Estimator):
    def __init__(
        self,
        formula: str,
        data: Any,
        entity: Any,
        time: Any,
        person_intercepts: bool,
        initial: str,
        step: Any,
        **weights: Any,
    ) -> None:
        require_choice("initial", initial, ("exogenous", "start"))
        if not isinstance(person_intercepts, bool | np.bool_):
            raise InputError(f"person_intercepts must be True or False, not {person_intercepts!r}.")
        self.data, weighting = Table.of(data), Weighting(**weights)
        sample = read_sample(formula, self.data, entity, time, weighting, step=step, initial=initial)
        if sample.equations.has_decay:
            raise InputError("Least squares cannot estimate a decay. Give it a number.")
        self.arguments = {"formula": formula, "entity": sample.paths.panel.entity, "time": sample.paths.panel.time}
        self.arguments |= {"person_intercepts": person_intercepts, "initial": initial, "step": step, **weights}
        self.units, self.dropped, self.nobs = sample.units, sample.dropped, sample.nobs
        self.outcome, self.choices = sample.paths.kind.name, sample.choices
        self._notes = sample.notes + (_SHORT_PANEL if person_intercepts else _SPURIOUS,) * _has_history(sample)
        self._warnings = [] if person_intercepts else _dummies_beside_history(sample)
        self.sample, self._outcome = sample, sample.paths.outcome[sample.kept]
        self.names, self._q, self._r = list(sample.layout.names), sample.q.whole(), sample.layout.r
        self.designs = {} if person_intercepts else {MAIN: sample.equations.main}
        if person_intercepts:
            main, table = sample.equations.main, sample.paths.table.take(sample.kept)
            self._q, self._r, self.names = within_equation(
                sample.rows, main.columns(table), list(self.names), self.units.shares, rounding_errors([main], table)
            )
            self._outcome = within(sample.rows, self._outcome, self.units.shares)

    def refit(self, options: Mapping[str, Any]) -> Estimate:
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"), default="robust")
        if not covariance.is_sandwich:
            raise InputError("A linear probability is heteroskedastic: cov_type must be 'robust' or 'cluster'.")
        q, weights = self._q, self.units.weighting.values(self.units.table)
        inverse = np.linalg.inv(native.cross(q, q, weights, 1))
        working = inverse @ native.cross(q, self._outcome[None], weights, 1)[:, 0]
        scores = covariance.units.totals((q * (self._outcome - working @ q)).T)
        bread, meat = solve_triangular(self._r, inverse), covariance.meat(scores)
        unsupported = covariance.unsupported(bread, meat, self.names)
        return Estimate(
            names=tuple(self.names),
            values=solve_triangular(self._r, working),
            root=bread @ square_root(meat),
            sections={MAIN: self.names},
            method="least squares" + " with person intercepts" * bool(self.arguments["person_intercepts"]),
            cov_type=covariance.kind,
            cov_description=covariance.description,
            options=options,
            notes=self._notes,
            warnings=(*lone_warning(unsupported), *self._warnings),
            groups=covariance.behind,
            unsupported=unsupported,
        )


def _has_history(sample: Sample) -> bool:
    return bool(sample.paths.terms) or sample.disguised_lag is not None


def _dummies_beside_history(sample: Sample) -> list[Caution]:
    """A warning if the formula has person intercepts of its own, beside the outcome's history."""
    rows_a_person = rows_per_person_dummy(sample.equations.main, sample.paths, sample.kept)
    if rows_a_person is None or not _has_history(sample):
        return []
    return [
        Caution(
            MethodWarning,
            f"Dummies for people are inconsistent beside the outcome's history, as each rests on {rows_a_person:.1f} "
            f"rows: the lag's coefficient is biased downward, by roughly {1 / rows_a_person:.1g} or more.",
        )
    ]
