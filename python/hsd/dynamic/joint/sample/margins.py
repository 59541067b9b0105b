"""Each equation's part of the rows that were chosen for both."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd.design.formula import Formula, Term
from hsd.dynamic.history.terms import looks_back
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.joint.sample.equations import for_second_equation
from hsd.dynamic.joint.sample.needs import reads
from hsd.dynamic.joint.sample.specification import JointSpecification
from hsd.dynamic.sample.rows import ChosenRows
from hsd.dynamic.sample.specification import Specification


class Margin(NamedTuple):
    """One equation's arguments and rows, as if it were a model of its own."""

    specification: Specification
    rows: ChosenRows

    @property
    def name(self) -> str:
        """The name of the equation's outcome."""
        return self.rows.paths.explained


def split_into_margins(specification: JointSpecification, rows: ChosenRows) -> tuple[Margin, Margin]:
    """The first equation and the second, each with its formula and its part of the `rows` that were chosen for both.

    Under selection, the second has only the selected rows.
    """
    paths = for_second_equation(rows.paths, specification.treatment)
    sieve = copy.deepcopy(rows.sieve)
    sieve.drop(np.isnan(paths.outcome), "not selected")
    second_rows = replace(rows, paths=paths, sieve=sieve, weights=np.where(sieve.kept, rows.weights, 0))
    if not second_rows.seen_main.any():
        raise InputError(f"{rows.paths.explained} selects none of the usable rows, so {paths.explained} is never seen.")
    return _margin(specification, 0, rows), _margin(specification, 1, second_rows)


def _margin(specification: JointSpecification, number: int, rows: ChosenRows) -> Margin:
    """The first equation (`number` 0) or the second (1) on its `rows`, with its own formulas in place of both's."""
    formula = specification.formulas[number]
    summary_names = {summary.name for summary in rows.method.summaries}
    added_controls = [name for name in rows.controls if name not in summary_names]
    own_rows = replace(
        rows,
        formula=formula.plus(added_controls, rows.paths.table),
        method=_own_method(specification, number, rows.method),
    )
    own_specification = replace(specification.shared, formula=formula, kind=rows.paths.kind, other_kinds=())
    return Margin(own_specification, own_rows)


def _own_method(specification: JointSpecification, number: int, method: InitialMethod) -> InitialMethod:
    """The initial `method` of both equations, with the regressors of one equation's initial rows if it has those."""
    if method.formula is None or not method.is_automatic:
        return method

    # The method has left out the factors that no first row has.
    available = {factor.name for factor in method.formula.factors}

    def is_usable(term: Term) -> bool:
        """Whether initial rows have all factors of a term, or have them once the first outcome is known."""
        if any(map(looks_back, term.factors)):
            return False
        return all(factor.name in available or reads(factor, specification.treatment) for factor in term.factors)

    own_method = copy.copy(method)
    own_method.opening = _causes_of_first_outcome(specification, number).keeping(is_usable)
    return own_method


def _causes_of_first_outcome(specification: JointSpecification, number: int) -> Formula:
    """The terms from which hsd chooses the regressors of one equation's initial rows.

    They are the equation's own. If it has the other outcome's history, that outcome's regressors moved it before the
    sample began, and are added. Under selection or a treatment they are not, for they would take the place of the
    excluded regressors that identify initial.rho.
    """
    own = specification.formulas[number]
    other = specification.formulas[1 - number]
    needs_exclusion = specification.treatment is not None or specification.shared.kinds[1].selection is not None
    if needs_exclusion or not specification.has_spillover(number):
        return own
    own_terms = {_factor_names(term) for term in own.terms}
    return own.joined(other.keeping(lambda term: _factor_names(term) not in own_terms))


def _factor_names(term: Term) -> frozenset[str]:
    """The names of a term's factors, by which the same term is known in two formulas."""
    return frozenset(factor.name for factor in term.factors)
