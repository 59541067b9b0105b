"""The model whose main regressors are replaced by their person means: column 7 of Table 2 in Heckman (1981)."""

from typing import Any

import numpy as np

from hsd.design.formula import Expression, Formula
from hsd.dynamic.sample.sample import Sample

#: Means that differ by no more than this share of their size are the same but for rounding.
_ROUNDING = 1e-12


def arguments_at_means(sample: Sample) -> dict[str, Any]:
    """The arguments of a model to change, so that its regressors become their means over each person's rows.

    They are a new `formula`, and `data` with a column ``average(x)`` for each regressor x that changes. Means are over
    the rows that the main equation explains. History terms such as ``lag(y)`` stay. Their interactions are left out, as
    are controls: regressors that describe a person, such as ``mean(x)``. If hsd chose the regressors of the initial
    conditions, `initial` names those, so that they do not become means too.
    """
    paths = sample.paths
    main = sample.equations.main
    design = main.keeping(~main.reading(_history_and_controls(sample)))
    is_main = sample.kept & ~paths.is_initial
    people = paths.panel.take(is_main)

    intercept = "1" if "Intercept" in design.names else "0"
    terms = [intercept, *paths.term_names]
    averages = {}
    columns = design.columns(paths.table.take(is_main))
    for name, column in zip(design.names, columns, strict=True):
        means = people.spread(people.totals(column) / people.lengths)
        is_own_mean = np.allclose(means, column, rtol=_ROUNDING, atol=0)
        # In a balanced panel, the mean of a time dummy is the same for everybody. Such a column is left out.
        differs_between_people = np.ptp(means) > _ROUNDING * np.abs(means).max()
        if is_own_mean and name in paths.table:
            terms.append(f"`{name}`")
        elif differs_between_people:
            average_name = f"average({name.replace('`', '')})"
            average = np.full(len(paths.panel), np.nan)
            average[is_main] = means
            averages[average_name] = average
            terms.append(f"`{average_name}`")

    arguments: dict[str, Any] = {
        "formula": f"{_as_written(main.formula.outcome)} ~ {' + '.join(terms)}",
        "data": paths.table.assign(averages),
    }
    method = sample.equations.method
    if method.is_automatic:
        option_class = type(method.option)
        arguments["initial"] = option_class(_static_terms(main.formula, sample.equations.controls))
        arguments["may_lose_initial_terms"] = True
    return arguments


def regressors_lost_at_means(sample: Sample) -> list[str]:
    """The variables that drop out when the model's regressors are replaced by their person means.

    The formula has them only in terms with outcome history, as x in ``lag(y):x``, or with a control such as
    ``mean(z)``.
    """
    main = sample.equations.main
    derived = _history_and_controls(sample)
    is_left_out = main.reading(derived)
    lost = []
    for name in main.formula.variables:
        if name in derived:
            continue
        reads_variable = main.reading([name])
        if reads_variable.any() and is_left_out[reads_variable].all():
            lost.append(name)
    return list(dict.fromkeys(lost))


def _history_and_controls(sample: Sample) -> list[str]:
    """The names of the terms with outcome history, and of the controls, which describe a person as ``mean(x)`` does."""
    history = sample.paths.term_names
    return [*history, *sample.equations.controls]


def _as_written(factor: Expression) -> str:
    """A variable or expression as formula text: a plain column's name in backticks, or code like ``log(x)``."""
    if factor.column == factor.name:
        return f"`{factor.name}`"
    return factor.name


def _static_terms(formula: Formula, controls: list[str]) -> str:
    """The right-hand side of a formula, without the terms that involve a lag, another panel function or a control.

    `controls` names the regressors that describe a person as a whole, such as ``mean(x)``.
    """
    texts = ["0"]  # an intercept is among the terms if the formula has one
    for term in formula.terms:
        if any(factor.derived or factor.name in controls for factor in term.factors):
            continue
        product = ":".join(_as_written(factor) for factor in term.factors)
        texts.append(product or "1")
    return " + ".join(texts)
