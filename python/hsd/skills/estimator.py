"""The way from the options of the model of skill prices to an estimate."""

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.design.panel import read_panel
from hsd.design.review import require_repeated_people, review_panel
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator
from hsd.inference.maxima import with_rivals
from hsd.inference.nesting import Nesting, outside_span
from hsd.inference.null import normal_llf
from hsd.optimise.progress import Progress
from hsd.skills import first_stage, gmm, ml, remarks, twostage
from hsd.skills.algebra import consecutive_slices
from hsd.skills.people import Sample, require_enough_people
from hsd.skills.plan import Plan
from hsd.skills.system import System

#: The choices of `method=`, with the name that each has in a summary.
METHODS = {"2sls": "two-stage least squares", "gmm": "efficient GMM", "ml": "maximum likelihood"}


class SectorPart(NamedTuple):
    """One sector's equations, and where their coefficients stand among the parameters of all sectors."""

    system: System
    place: slice


class SkillEstimator(Estimator):
    """The model of skill prices on its data. `arguments` are those of `SkillPrices`, by name.

    Methods differ in which people they can use. So `prepared` makes a copy for a method, and only that can `estimate`.
    """

    #: Each sector's equations. Only a `prepared` estimator has them, as the estimator of a result is.
    systems: list[System]

    def __init__(self, data: Any, **arguments: Any) -> None:
        """Read and check the panel of wages in `data`. `arguments` are the others of `SkillPrices`, by name."""
        self.data = Table.of(data)
        weighting = Weighting(arguments["freq_weights"], arguments["sampling_weights"])
        rows = read_panel(self.data, arguments["entity"], arguments["time"], arguments["step"])
        require_repeated_people(rows.panel, "a model of skill prices")
        min_distance = arguments["min_distance"]
        infers_step = min_distance > 1 and arguments["step"] is None
        self._findings = review_panel(rows.table, rows.panel, infers_step=infers_step)
        sample = Sample(rows, arguments["formula"], arguments["sector"], weighting)
        self._findings += sample.findings
        panel = sample.panel
        self.arguments = arguments | {"entity": panel.entity, "time": panel.time}

        self.plan = Plan(panel, arguments["factors"], arguments["basis"], arguments["instruments"], min_distance)
        sample.arrange(self.plan)
        require_enough_people(sample, self.plan)

        self.outcome = sample.formula.outcome.name
        #: Everybody who has a usable row. The `sample` of equations with instruments may have fewer.
        self.everybody = sample
        self.use_sample(sample)

    def use_sample(self, sample: Sample) -> None:
        """Make this the sample that is fitted, and whose people, rows and dropped rows a result reports."""
        self.sample = sample
        self.units = sample.units
        self.dropped = sample.sieve.frame()
        row_weights = sample.panel.spread(self.units.weights)
        self.nobs = self.units.weighting.count(row_weights)

    @functools.cached_property
    def names(self) -> Sequence[str]:  # type: ignore[override]
        """The names of the coefficients of all sectors' wage equations, before any fit.

        They are those of a fit by maximum likelihood, which keeps everybody. 2SLS and GMM drop the people who lack an
        instrument, and so may lose further coefficients as collinear.
        """
        names = []
        for system in self.prepared(instrumented=False).systems:
            names += system.coefficient_names
        return names

    def prepared(self, *, instrumented: bool, plan: Plan | None = None) -> Self:
        """A copy of this estimator with its sample chosen and each sector's wage equations built, ready to `estimate`.

        Pass `instrumented` for 2SLS and GMM. An equation then keeps only the people who have every wage that it uses,
        as outcome, regressor or instrument. Maximum likelihood keeps everybody. A `plan`, if given, replaces the
        model's number of unobserved skills and its choice of periods for each equation.
        """
        plan = plan or self.plan
        sample = self.everybody.in_equations(plan) if instrumented else self.everybody
        prepared = copy.copy(self)
        prepared.plan = plan
        prepared.systems = [System(sample, sector, plan, instrumented=instrumented) for sector in sample.sectors]
        prepared.use_sample(sample)
        return prepared

    @property
    def parts(self) -> list[SectorPart]:
        """Each sector's equations, and where their coefficients stand among all parameters."""
        places = consecutive_slices(system.size for system in self.systems)
        return [SectorPart(system, place) for system, place in zip(self.systems, places, strict=True)]

    @property
    def has_sectors(self) -> bool:
        """Whether the user named a column of sectors, even if all people are in the same sector."""
        return self.sample.sector_column is not None

    def covariance(self, options: Mapping[str, Any]) -> Covariance:
        """The covariance that the options of a fit ask for: by default the sandwich by person."""
        return Covariance(self.units, options.get("cov_type"), options.get("cluster"), "robust")

    def estimate(self, options: Mapping[str, Any], progress: Progress) -> Estimate:
        """Estimate the prices of skills, with notes, warnings and any lower maxima of the likelihood.

        `options` are those of `SkillPrices.fit`. This estimator must come from `for_options` or `prepared`, which set
        up the equations for their method.
        """
        covariance = self.covariance(options)
        method = options["method"]
        warnings = remarks.collinearity_warnings(self.systems)
        if covariance.is_sandwich:
            warnings += remarks.thinness_warnings(self.systems)

        fits = self._fit(method, covariance, options["maxiter"], progress)
        extra = {}
        if method == "ml":
            warnings += self._likelihood_warnings(covariance)
        else:
            strength = first_stage.strength_table(self.systems, covariance)
            warnings += first_stage.weak_instrument_warnings(strength, self.plan.factors)
            extra["first_stage"] = strength
        _require_distinct_names(fits[0].names)
        notes = remarks.notes(self.systems, self.sample, self.everybody)

        best, *rivals = (
            replace(
                fit,
                method=METHODS[method],
                options=options,
                notes=(*self._findings, *notes, *fit.notes),
                warnings=(*warnings, *fit.warnings),
                extra={**extra, **fit.extra},
            )
            for fit in fits
        )
        return with_rivals(best, rivals, self.units.mean_weight)

    def _fit(self, method: str, covariance: Covariance, maxiter: int, progress: Progress) -> list[Estimate]:
        """A list that starts with the estimate by `method`: "2sls", "gmm" or "ml".

        Under "ml", the estimates at any lower local maxima of the likelihood follow.
        """
        if method == "ml":
            return ml.fit(self.systems, covariance, maxiter, progress)
        if method == "gmm":
            return [gmm.fit(self.systems, covariance, maxiter)]
        return [twostage.fit(self.systems, covariance)]

    def _likelihood_warnings(self, covariance: Covariance) -> list[Caution]:
        """Warnings that ML's assumptions may fail: missing periods are related to wages, or errors are correlated.

        A `min_distance` above 1 is the user's word that errors of nearby periods are correlated.
        """
        warnings = remarks.attrition_warnings(self.systems, covariance)
        if self.plan.min_distance > 1:
            message = (
                "method='ml' takes errors as independent over time, whatever min_distance is. If they are not, "
                "its prices are inconsistent: use '2sls' or 'gmm'."
            )
            warnings.append(Caution(MethodWarning, message))
        return warnings

    def refit(self, options: Mapping[str, Any]) -> Estimate:
        """Estimate the model again under the `options` of an earlier fit, without a progress bar."""
        return self.for_options(options).estimate(options, Progress())

    def for_options(self, options: Mapping[str, Any]) -> Self:
        """A copy of this estimator with the sample and the equations of the method in `options`."""
        return self.prepared(instrumented=options["method"] != "ml")

    def collinear(self) -> list[tuple[str, Floats]]:
        """Pairs of a regressor that was dropped as collinear and a change in the parameters that has the same effect.

        If x3 = x1 + x2 was dropped, a price of 1 on x3 acts as a rise of 1 in the prices of x1 and x2. A quantity that
        moves with such a change is not identified, and callers warn of that. A regressor has a pair for each sector and
        period, because it could have had a price of its own in each.
        """
        design = self.sample.design
        every_period = np.eye(len(self.plan.times))
        stand_ins = []
        for column, relation in zip(design.dropped, design.relations, strict=True):
            # `relation` gives the dropped regressor from those kept, whose prices change by it in one period at a time.
            # `meanings` turns changes in prices into changes in a sector's coefficients.
            price_changes = np.kron(every_period, relation[: len(design.names), None])
            directions = block_diag(*(system.meanings @ price_changes for system in self.systems))
            stand_ins += [(column.name, direction) for direction in directions.T if direction.any()]
        return stand_ins

    def tangents(self, options: Mapping[str, Any]) -> Floats | None:
        """The directions in which the model lets the coefficients move, with shape (coefficients, directions).

        The wage equations' coefficients are functions of the prices of skills. If they outnumber those prices, they are
        tied to each other, and a Wald test must skip any restriction that the ties imply. The directions are the
        derivatives of the coefficients by the prices.

        It is None if there are no ties. That depends on the method in `options`, the arguments of `fit`. GMM and ML
        impose all the ties. 2SLS has them only if some wage equations follow from others.
        """
        if all(system.dimension == system.size for system in self.systems):
            return None
        if options["method"] == "2sls" and self.plan.is_independent.all():
            return None
        return block_diag(*(system.generic_jacobian() for system in self.systems))

    def null_llf(self) -> float:
        """The log-likelihood of independent normal wages, with a mean and a variance for each sector and period."""
        terms = []
        for sector in self.sample.sectors:
            for period, is_seen in enumerate(sector.seen.T):
                terms.append(normal_llf(sector.seen_wages(period), sector.weights[is_seen]))
        return sum(terms)

    def nesting(self, small: Estimate, full: Estimator, large: Estimate) -> Nesting:
        """Check, for a likelihood-ratio test, that this model is a special case of the model `full`.

        In the result, `beyond` names what this model has and `full` lacks: regressors, factors (unobserved skills) or
        sectors. `doubts` has any other reason why the test is not chi-square. `small` is this model's estimate, and
        `large` is that of `full`.
        """
        if not isinstance(full, SkillEstimator):
            return super().nesting(small, full, large)
        columns = self.sample.design.columns(self.sample.units.table)
        full_columns = full.sample.design.columns(full.sample.units.table)
        beyond = outside_span(self.sample.names, columns, full_columns)
        if self.plan.factors > full.plan.factors:
            beyond.append("more factors")
        if _splits_a_sector(self.sample, full.sample):
            beyond.append("other sectors")

        doubts = []
        if self.plan.factors < full.plan.factors:
            doubts.append(
                "A test of the number of factors is not chi-square, and rejects too often. Compare bic as well."
            )
        return Nesting(beyond=beyond, doubts=doubts)


def _splits_a_sector(sample: Sample, other: Sample) -> bool:
    """Whether one sample's sectors separate people whom the `other` sample, of the same people, has in one sector."""
    if sample.sector_column in (None, other.sector_column):
        return False
    pairs = np.column_stack([other.sector_codes, sample.sector_codes])
    return len(np.unique(pairs, axis=0)) > len(other.sectors)


def _require_distinct_names(names: Sequence[str]) -> None:
    """Raise if two parameters have the same name."""
    index = pd.Index(names)
    if not index.is_unique:
        repeated = listing(index[index.duplicated()], 1)
        raise InputError(f"Two parameters would be called {repeated}. Rename a column.")
