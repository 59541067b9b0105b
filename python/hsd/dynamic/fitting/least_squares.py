"""Least squares of a binary outcome on a dynamic model's sample: the estimator of `LinearProbability`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from hsd._checks import require_choice
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._kernel import native
from hsd._messages import Caution
from hsd.design.review import require_repeated_people
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.fitting.identified import require_residual_variation
from hsd.dynamic.sample.disguises import USE_FIXED_EFFECTS, rows_per_person_dummy
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.read import read_sample
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.within import WithinEquation, demeaned, require_regressors, within_equation
from hsd.inference.covariance import Covariance, square_root, warnings_of_one_group
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator

_SHORT_PANEL = (
    "With person intercepts, the coefficients of outcome history are biased downward in short panels, however many "
    f"people there are. {USE_FIXED_EFFECTS}"
)
_SPURIOUS = "Without person intercepts, differences between people show up as state dependence."


class LeastSquares(Estimator):
    """A linear probability model on its data. With person intercepts, it regresses deviations from person means."""

    #: Those deviations of the regressors. None without person intercepts.
    within: WithinEquation | None = None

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
        """Read the sample, and prepare the outcome and regressors. `LinearProbability` documents the arguments.

        `initial` is "exogenous" to leave out each person's first row, or "start" to take her earlier outcomes as 0.
        `step` is the length of a period, and `weights` names the columns `freq_weights` and `sampling_weights`.
        """
        require_choice("initial", initial, ("exogenous", "start"))
        if not isinstance(person_intercepts, bool | np.bool_):
            raise InputError(f"person_intercepts must be True or False, not {person_intercepts!r}.")
        self.data = Table.of(data)
        sample = read_sample(formula, self.data, entity, time, Weighting(**weights), step=step, initial=initial)
        if sample.equations.has_decay:
            raise InputError("Least squares cannot estimate a decay. Give it a number.")

        self.sample = sample
        self.arguments = {
            "formula": formula,
            "entity": sample.paths.panel.entity,
            "time": sample.paths.panel.time,
            "person_intercepts": person_intercepts,
            "initial": initial,
            "step": step,
            **weights,
        }
        self.units = sample.units
        self.dropped = sample.dropped
        self.nobs = sample.nobs
        self.outcome = sample.paths.kind.name
        self.choices = sample.choices

        self._notes = sample.notes
        if sample.has_history:
            self._notes += (_SHORT_PANEL if person_intercepts else _SPURIOUS,)

        # The sample's other warnings concern the methods of a likelihood, and not least squares.
        self._warnings = [warning for warning in sample.warnings if warning.kind is DataWarning]

        outcome = sample.paths.outcome[sample.kept]
        if person_intercepts:
            require_repeated_people(sample.paths.panel, "person_intercepts=True")
            self._method = "least squares with person intercepts"
            self.within = within_equation(sample.equations.main, sample.table, sample.sequences, self.units.shares)
            require_regressors(self.within)
            self._q = self.within.q
            self._r = self.within.r
            self.names = self.within.names
            self._outcome = demeaned(sample.sequences, outcome, self.units.shares)
            self.designs = {}
        else:
            self._method = "least squares"
            self._q = sample.q.whole()
            self._r = sample.layout.r
            self.names = list(sample.layout.names)
            self._outcome = outcome
            self._warnings += _warnings_of_person_dummies(sample)
            self.designs = {MAIN: sample.equations.main}
        require_residual_variation(sample, person_intercepts)

    def refit(self, options: Mapping[str, Any]) -> Estimate:
        """The weighted least-squares estimate, with the sandwich covariance that `options` asks for.

        Its keys are `cov_type` and `cluster`. With regressors X = Q R and weights W, the coefficients are R^-1
        (Q'WQ)^-1 Q'Wy.
        """
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"), default="robust")
        if not covariance.is_sandwich:
            raise InputError("A linear probability is heteroskedastic: cov_type must be 'robust' or 'cluster'.")
        q = self._q
        r = self._r
        weights = self.units.weighting.values(self.units.table)
        gram = native.cross(q, q, weights, 1)  # Q'WQ, on one thread
        gram_inverse = np.linalg.inv(gram)
        outcome_as_row = self._outcome[None]
        moments = native.cross(q, outcome_as_row, weights, 1).ravel()  # Q'Wy
        coefficients_of_q = gram_inverse @ moments

        residuals = self._outcome - coefficients_of_q @ q
        row_scores = (q * residuals).T
        scores = covariance.units.totals(row_scores)
        bread = solve_triangular(r, gram_inverse)
        meat = covariance.meat(scores)
        # The coefficients that one person or cluster alone determines, so that the sandwich misses their error.
        unsupported = covariance.unsupported(bread, meat, self.names)
        return Estimate(
            names=tuple(self.names),
            values=solve_triangular(r, coefficients_of_q),
            root=bread @ square_root(meat),
            sections={MAIN: self.names},
            method=self._method,
            cov_type=covariance.kind,
            cov_description=covariance.description,
            options=options,
            notes=self._notes,
            warnings=(*warnings_of_one_group(unsupported), *self._warnings),
            groups=covariance.sandwich_groups,
            unsupported=unsupported,
        )


def _warnings_of_person_dummies(sample: Sample) -> list[Caution]:
    """One warning if the formula has a dummy for each person beside the outcome's history, and otherwise none."""
    rows_a_person = rows_per_person_dummy(sample.equations.main, sample.paths, sample.kept)
    if rows_a_person is None or not sample.has_history:
        return []
    message = (
        f"Dummies for people are inconsistent beside the outcome's history, as each rests on {rows_a_person:.1f} "
        f"rows: the lag's coefficient is biased downward, by roughly {1 / rows_a_person:.1g} or more. "
        f"{USE_FIXED_EFFECTS}"
    )
    return [Caution(MethodWarning, message)]
