"""The model whose main regressors are replaced by their person means: column 7 of Table 2 in Heckman (1981)."""

from typing import Any

import numpy as np

from hsd.design.formula import Expression, Formula
from hsd.dynamic.sample.sample import Sample

#: Means that differ by no more than this share of their size are the same but for rounding.
_ROUNDING = 1e-12


def arguments_at_means(sample: Sample) -> dict[str, Any]:
    """The arguments that turn a sample's model into the one whose regressors are their means over a person's main rows.

    They are a new `formula`, and `data` with a column ``average(x)`` for each regressor x that changes. The history
    terms stay, but other columns that involve history or the initial method's controls are left out. If hsd chose the
    regressors of the initial method, the arguments name those, so that they do not become means too.
    """
    paths = sample.paths
    main = sample.equations.main
    design = main.keeping(~main.reading(_history_and_controls(sample)))
    is_main = sample.kept & ~paths.is_initial
    people = paths.panel.take(is_main)

    intercept = "1" if "Intercept" in design.names else "0"
    terms = [intercept, *(term.name for term in paths.terms)]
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
        arguments["is_lenient"] = True
    return arguments


def regressors_lost_at_means(sample: Sample) -> list[str]:
    """The variables that the model of means lacks, as the formula has them only in terms with history or controls."""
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
    history = [term.name for term in sample.paths.terms]
    return [*history, *sample.equations.controls]


def _as_written(factor: Expression) -> str:
    """The text of a factor in a formula: a plain column's name in backticks, or else its code."""
    if factor.column == factor.name:
        return f"`{factor.name}`"
    return factor.name


def _static_terms(formula: Formula, controls: list[str]) -> str:
    """The right-hand side of a formula without the terms that involve a panel function, such as a lag, or a control."""
    texts = ["0"]  # an intercept is among the terms if the formula has one
    for term in formula.terms:
        if any(factor.derived or factor.name in controls for factor in term.factors):
            continue
        product = ":".join(_as_written(factor) for factor in term.factors)
        texts.append(product or "1")
    return " + ".join(texts)
