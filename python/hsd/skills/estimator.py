"""The way from the options of the model of skill prices to an estimate."""

import copy
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.design.panel import read_panel
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator
from hsd.inference.maxima import with_rivals
from hsd.inference.nesting import Nesting, outside_span
from hsd.inference.null import normal_llf
from hsd.optimise.progress import Progress
from hsd.skills import gmm, ml, remarks, twostage
from hsd.skills.people import Sample
from hsd.skills.plan import Plan
from hsd.skills.system import System

METHODS = {"2sls": "two-stage least squares", "gmm": "efficient GMM", "ml": "maximum likelihood"}


class SkillEstimator(Estimator):
    #: Each sector's equations, once it is `prepared` for a method, as that of a result is.
    systems: list[System]

    def __init__(self, data: Any, **given: Any) -> None:
        self.data, weighting = Table.of(data), Weighting(given["freq_weights"], given["sampling_weights"])
        rows = read_panel(self.data, given["entity"], given["time"], given["step"])
        sample = Sample(rows, given["formula"], given["sector"], weighting)
        self.arguments = given | {"entity": sample.panel.entity, "time": sample.panel.time}
        if given["min_distance"] > 1 and given["step"] is None:
            sample.panel.warn_of_holes()
        self.plan = Plan(sample.panel, given["factors"], given["basis"], given["instruments"], given["min_distance"])
        sample.arrange(self.plan)
        ml.require_people(sample, self.plan)
        #: Everybody who has a usable row. The `sample` of equations with instruments may have fewer.
        self.everybody, self.outcome = sample, sample.formula.outcome.name
        self.use(sample)

    def use(self, sample: Sample) -> Self:
        self.sample, self.units, self.dropped = sample, sample.units, sample.sieve.frame()
        self.nobs = self.units.weighting.count(sample.panel.spread(self.units.weights))
        return self

    @functools.cached_property
    def names(self) -> Sequence[str]:  # type: ignore[override]
        systems = self.prepared(instrumented=False).systems
        return [name for system in systems for names in system.sections.values() for name in names]

    def prepared(self, *, instrumented: bool, plan: Plan | None = None) -> Self:
        """With the sample and the systems of a method. `plan` has other equations for the same people."""
        other = copy.copy(self)
        other.plan = plan = plan or self.plan
        sample = self.everybody.in_equations(plan) if instrumented else self.everybody
        other.systems = [System(sample, sector, plan, instrumented=instrumented) for sector in sample.sectors]
        return other.use(sample)

    @property
    def parts(self) -> list[tuple[System, slice]]:
        """Each sector's equations, and where their coefficients stand."""
        ends = itertools.accumulate(system.size for system in self.systems)
        return [(system, slice(end - system.size, end)) for system, end in zip(self.systems, ends, strict=True)]

    def covariance(self, options: Mapping[str, Any]) -> Covariance:
        return Covariance(self.units, options.get("cov_type"), options.get("cluster"), "robust")

    def estimate(self, options: Mapping[str, Any], progress: Progress) -> Estimate:
        """By the method in `options`, for which this is `prepared`."""
        systems, covariance, method = self.systems, self.covariance(options), options["method"]
        warnings, extra = remarks.collinearity_warnings(systems), {}
        warnings += remarks.thinness_warnings(systems) if covariance.is_sandwich else []
        if method == "ml":
            found = ml.fit(systems, covariance, options["maxiter"], progress)
            warnings += remarks.attrition_warnings(systems, covariance)
            if self.plan.min_distance > 1:
                warnings.append(
                    Caution(
                        MethodWarning,
                        "method='ml' takes errors as independent over time, whatever min_distance is. If they are not, "
                        "its prices are inconsistent: use '2sls' or 'gmm'.",
                    )
                )
        else:
            is_gmm = method == "gmm"
            found = [gmm.fit(systems, covariance, options["maxiter"]) if is_gmm else twostage.fit(systems, covariance)]
            extra["first_stage"] = strength = twostage.first_stages(systems, covariance)
            warnings += twostage.weakness(strength, self.plan.factors)
        if not (names := pd.Index(found[0].names)).is_unique:
            twice = listing(names[names.duplicated()], 1)
            raise InputError(f"Two parameters would be called {twice}. Rename a column.")
        notes = remarks.notes(systems, self.sample, self.everybody)
        best, *rivals = (
            replace(
                own,
                method=METHODS[method],
                options=options,
                notes=(*notes, *own.notes),
                warnings=(*warnings, *own.warnings),
                extra={**extra, **own.extra},
            )
            for own in found
        )
        return with_rivals(best, rivals, self.units.unit)

    def refit(self, options: Mapping[str, Any]) -> Estimate:
        return self.under(options).estimate(options, Progress())

    def under(self, options: Mapping[str, Any]) -> Self:
        return self.prepared(instrumented=options["method"] != "ml")

    def collinear(self) -> list[tuple[str, Floats]]:
        """A dropped column could have had a price of its own in each sector and period."""
        design, found = self.sample.design, []
        for column, relation in zip(design.dropped, design.relations, strict=True):
            changes = np.kron(np.eye(len(self.plan.times)), relation[: len(design.names), None])
            directions = block_diag(*(system.meanings @ changes for system in self.systems))
            found += [(column.name, direction) for direction in directions.T if direction.any()]
        return found

    def tangents(self, options: Mapping[str, Any]) -> Floats | None:
        is_free = all(system.dimension == system.size for system in self.systems)
        if is_free or (options["method"] == "2sls" and self.plan.core.all()):
            return None
        return block_diag(*(system.generic_jacobian() for system in self.systems))

    def null_llf(self) -> float:
        return sum(
            normal_llf(sector.values[seen, column], sector.weights[seen])
            for sector in self.sample.sectors
            for column, seen in zip(sector.wages, sector.seen.T, strict=True)
        )

    def nesting(self, small: Estimate, full: Estimator, large: Estimate) -> Nesting:
        if not isinstance(full, SkillEstimator):
            return super().nesting(small, full, large)
        own, other = self.sample, full.sample
        beyond = outside_span(own.names, *(sample.design.columns(sample.units.table) for sample in (own, other)))
        beyond += ["more factors"] * (self.plan.factors > full.plan.factors)
        if own.sector_column not in (None, other.sector_column):
            pairs = np.column_stack([other.sector_codes, own.sector_codes])
            beyond += ["other sectors"] * (len(np.unique(pairs, axis=0)) > len(other.sectors))
        doubt = "A test of the number of factors is not chi-square, and rejects too often. Compare bic as well."
        return Nesting(beyond=beyond, doubts=[doubt] * (self.plan.factors < full.plan.factors))
