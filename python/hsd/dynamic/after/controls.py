"""The part of the index that stands in for the person effect."""

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.table import Table, factorize
from hsd.dynamic.sample.equations import Equations


def control_columns(equations: Equations, table: Table, weights: Floats) -> tuple[Bools, Floats]:
    """Which main columns read a control, and what the controls add to each of those, up to a constant.

    In a column such as I(x - mean(x)) or x:first(y), that is its change from where the controls are at their medians.
    """
    main, controls = equations.main, equations.controls
    chosen = main.reading(controls)
    design = main.keeping(chosen)
    columns = design.columns(table)
    mixed = design.reading([name for name in main.formula.variables if name not in controls])
    if mixed.any():
        columns[mixed] -= design.keeping(mixed).columns(at_medians(table, controls, weights))
    return chosen, columns


def at_medians(table: Table, names: list[str], weights: Floats) -> Table:
    """Each is held at a value that some row has, so that it may be a category."""
    held = {}
    for name in names:
        codes, values = factorize(table[name])
        below = np.cumsum(np.bincount(codes, weights))
        held[name] = values[np.searchsorted(below, below[-1] * (0.5 - 1e-9))]  # rounding must not break a tie
    return table.set_to(held)
