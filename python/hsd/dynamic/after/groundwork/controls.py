"""The part of the index that stands in for the person effect."""

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.matrix import Design
from hsd.design.table import Table, factorize


def control_columns(design: Design, controls: list[str], table: Table, weights: Floats) -> tuple[Bools, Floats]:
    """Which of an equation's columns read a control, and what the controls add to each of those, up to a constant.

    In a column such as I(x - mean(x)) or x:first(y), that is its change from where the controls are at their medians.
    """
    chosen = design.reading(controls)
    reading = design.keeping(chosen)
    columns = reading.columns(table)
    mixed = reading.reading([name for name in reading.variables if name not in controls])
    if mixed.any():
        read = [name for name in reading.variables if name in controls]
        columns[mixed] -= reading.keeping(mixed).columns(at_medians(table, read, weights))
    return chosen, columns


def at_medians(table: Table, names: list[str], weights: Floats) -> Table:
    """Each is held at a value that some row has, so that it may be a category."""
    held = {}
    for name in names:
        codes, values = factorize(table[name])
        below = np.cumsum(np.bincount(codes, weights))
        held[name] = values[np.searchsorted(below, below[-1] * (0.5 - 1e-9))]  # rounding must not break a tie
    return table.set_to(held)
