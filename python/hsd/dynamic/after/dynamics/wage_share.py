"""The share of state dependence that works through wages (Appendix A of Heckman 1981).

The wage is W = Z g + eta_W experience + U, and enters the index with the coefficient delta_W. A variable that moves
participation only through the wage gives delta_W as the ratio of its two effects.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from hsd._checks import listing, suggestion
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._kernel import thread_count
from hsd._messages import warn
from hsd._names import known_as
from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.rounding import rounding_errors
from hsd.dynamic.after.groundwork.integral import prepared, terms_of
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.groundwork.sandwich import by_unit
from hsd.dynamic.errors.mass_points import Discrete
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.history.terms import FUNCTIONS, read_history
from hsd.dynamic.sample.equations import trace
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.within import within, within_equation
from hsd.inference.covariance import lone_warning, square_root
from hsd.inference.delta import inference_frame, propagate
from hsd.inference.estimate import Estimate

_SELECTION = "E[e]"


def decompose(delta: float, eta_w: float, on_work: float, on_wage: float) -> list[float]:
    """delta, eta_W, delta_W and the share, given the excluded variable's effects on the index and on the wage."""
    return [delta, eta_w, on_work / on_wage, on_work / on_wage * eta_w / delta]


class ExpectedErrors:
    """E[e_t | all of the person's outcomes] in the kept rows, as a smooth function of the parameters."""

    def __init__(self, population: Population, params: Floats) -> None:
        self._population = population
        self._cells = population.unfolded()
        equations = population.equations
        rows = self._cells.rows
        arguments = equations.error_values(params), self._cells.index(params), np.ones(rows.count), rows.count**0.5
        self._integrator = prepared(equations.errors, rows, *arguments)
        self._rows = equations.rows(population.paths, population.kept)

    def __call__(self, params: Floats) -> Floats:
        errors = self._population.equations.errors
        values = self._population.equations.error_values(params)
        index = self._cells.index(params)
        self._integrator.assume(self._cells.variance(params))
        slope = self._by_row(terms_of(self._integrator, values, index).d_index)
        rows = self._rows
        if errors.structure.is_normal:  # Stein's identity
            expected = np.empty(len(rows))
            for grid in rows.grids():
                product = errors.covariance(values, grid) @ (slope[grid.rows] * grid.is_real)[:, :, None]
                expected[grid.rows[grid.is_real]] = product[grid.is_real, 0]
            return expected
        # The identity still holds for u, which is normal given the effect. The effect has its posterior mean.
        structure = errors.structure
        assert isinstance(structure, Discrete)
        mean = structure.expected_effect(*errors.standard(values, index, self._integrator.rows), thread_count(None))
        sd = errors.sd(values, rows)
        return sd * (structure.effect(errors.own(values), rows).loading * rows.spread(mean) + sd * slope)

    def _by_row(self, by_cell: Floats) -> Floats:
        """The derivatives by each kept row's index, which moves all its cells."""
        if self._cells.cells is None:
            return by_cell
        return np.add.reduceat(by_cell, np.flatnonzero(self._cells.cells.opens))


def wage_share(sample: Sample, estimate: Estimate, wage: str, excluded: str, term: str | None) -> pd.DataFrame:
    population, equations = Population.of(sample), sample.equations
    if equations.method.integrates:
        raise InputError("wage_share needs the history of working rows to be known. Fit without Exact.")
    formula, paths = _read(sample, wage)
    wages = formula.outcome_numbers(paths.table)
    working = population.kept & ~sample.paths.is_initial & (paths.outcome == 1)
    used = working & np.isfinite(wages) & formula.known(paths.table)
    used &= paths.panel.spread(paths.panel.totals(used * 1) > 1)
    if not used.any():
        raise InputError(f"Nobody has {formula.outcome.name} and its regressors in two periods in which she works.")
    if lacking := np.count_nonzero(working & ~(np.isfinite(wages) & formula.known(paths.table))):
        warn(
            DataWarning,
            f"The wage equation leaves out {lacking:,} of {working.sum():,} working rows, which lack a variable of it "
            "or whose history is unknown.",
        )
    design, expected = Design(formula, paths.table.take(used)), ExpectedErrors(population, estimate.values)
    rows, weights = replace(population, kept=used).rows, population.weights[used]

    def columns(params: Floats) -> Floats:
        table = (paths.with_decay(equations.decay(params)) if paths.decaying else paths).table.take(used)
        return np.vstack([design.columns(table), expected(params)[used[population.kept]]])

    errors = rounding_errors([design], paths.table.take(used))
    errors = None if errors is None else np.pad(errors, ((0, 0), (0, 1)))
    q, r, names = within_equation(rows, columns(estimate.values), [*design.names, _SELECTION], errors=errors)
    chosen = np.isin([*design.names, _SELECTION], names)
    term, excluded = _only_history(sample, names) if term is None else known_as(term, names), known_as(excluded, names)
    here, there = (
        [_position(name, equation, found, which) for name in (term, excluded)]
        for equation, found, which in (
            (equations.main, equations.main.names, "participation"),
            (design, names, "wage"),
        )
    )
    for name in (term, excluded):
        (one,), (other,) = (own.factors[name].numbers(paths.table.take(used)) for own in (equations.main, design))
        if np.ptp(one - other) > 1e-9 * np.ptp(one):
            raise InputError(f"{name} has learnt another scale in each equation. Write it without scale() or the like.")
    if excluded in sample.history_names or term not in sample.history_names:
        raise InputError("term must be a history term of the outcome, and excluded a regressor that is none.")
    if term in estimate.fixed and estimate.values[here[0]] == 0:
        raise InputError(f"{term} is held at zero in this fit, so there is no state dependence to divide.")
    moves = np.eye(len(equations.main.whole.names))[:, here] * np.linalg.norm(sample.layout.r[:, here], axis=0)
    if not equations.main.spans(moves).all():
        warn(DataWarning, f"The data do not identify the share: {BEYOND_SAMPLE}.")
    target = within(rows, wages[used])

    def regression(params: Floats) -> Floats:
        x = solve_triangular(r, np.array([within(rows, column) for column in columns(params)[chosen]]), trans="T")
        return solve_triangular(r, np.linalg.solve((x * weights) @ x.T, (x * weights) @ target))

    # Given all her outcomes a person's wage residuals have mean zero, so they are uncorrelated with her scores.
    coefficients, through_probit = propagate(estimate, regression)
    influence = np.linalg.solve((q * weights) @ q.T, q * (target - (r @ coefficients) @ q))
    covariance, totals = by_unit(sample, estimate, used, influence)
    meat, bread = covariance.meat(totals), solve_triangular(r, np.eye(len(r)))
    for message in lone_warning(covariance.unsupported(bread, meat, [f"wage.{name}" for name in names])):
        message.give()
    own = bread @ square_root(meat)
    probit, from_probit = propagate(estimate, lambda params: params[here])
    root = np.block([[from_probit, np.zeros((2, len(own)))], [through_probit, own]])
    labels = ("delta", "excluded", *(f"wage.{name}" for name in names))
    both = replace(
        estimate, names=labels, values=np.append(probit, coefficients), root=root, scalars=(), undetermined=()
    )

    def report(values: Floats) -> list[float]:
        return [*decompose(values[0], values[2 + there[0]], values[1], values[2 + there[1]]), *values[2:]]

    values, root = propagate(both, report)
    frame = inference_frame(values, np.linalg.norm(root, axis=1), ["delta", "eta_w", "delta_w", "share", *labels[2:]])
    if weak := [name for name in ("delta", f"wage.{excluded}") if abs(frame.loc[name, "z"]) < 3]:
        warn(
            MethodWarning,
            f"The share divides by {listing(weak)}, within three standard errors of zero. Its own standard error then "
            "understates how far off it may be.",
        )
    return frame


def _read(sample: Sample, wage: str) -> tuple[Formula, Paths]:
    """The wage equation, and paths with its history terms, which are those of the model's outcome."""
    equations, table = sample.equations, sample.paths.table
    formula = Formula(wage, table, argument="wage", derived=FUNCTIONS)
    terms = [read_history(call, table, [equations.outcome]) for call in formula.derived]
    roles = sample.paths.roles
    if equations.integrates:  # a carried value is no lag of the wage equation's
        roles = replace(summed_roles(roles), lends=~summed_roles(roles).is_carried)
    paths = trace([equations.outcome], terms, equations.method.begins, table, sample.paths.panel, roles)
    if paths.decaying and not equations.has_decay:
        raise InputError("The wage equation cannot estimate a decay of its own. Give it a number.")
    return formula, paths


def _only_history(sample: Sample, names: list[str]) -> str:
    shared = [name for name in sample.history_names if name in names]
    if len(shared) != 1:
        raise InputError(
            "The wage equation must share one history term with the model, or term= must choose one. The model has "
            f"{listing(sample.history_names) or 'none'}, and the wage equation {listing(shared) or 'none'} of them."
        )
    return shared[0]


def _position(name: str, design: Design, names: list[str], equation: str) -> int:
    """That of a regressor whose coefficient is its whole effect."""
    if name not in names:
        raise InputError(
            f"{name!r} is no regressor of the {equation} equation. It must be in both, and vary over a worker's rows. "
            + suggestion(name, names)
        )
    reads: Bools = design.reading(design.factors[name].expression.variables if name in design.factors else [])
    if reads.sum() != 1:
        raise InputError(
            f"{name} must enter the {equation} equation as one plain term, without powers or interactions."
        )
    return names.index(name)
