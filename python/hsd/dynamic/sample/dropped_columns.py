"""Parameter values that include coefficients of columns which the sample dropped as collinear.

Such values may come from another sample or another program. In this sample a dropped column is a combination of the
kept ones, so its coefficient can be moved on to theirs without changing any row's index.
"""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from hsd._messages import silenced
from hsd._types import Floats
from hsd.design.equation import equation_of
from hsd.design.matrix import Design
from hsd.dynamic.initial.reduced_form import prefix as initial_prefix
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.parameters import Layout


class Combination(NamedTuple):
    """The name of a dropped column's coefficient, and the weights by name with which the kept columns make it."""

    name: str
    weights: dict[str, float]


def read_params(sample: Sample, params: Any) -> Floats:
    """A user's values of all parameters as a vector, with any coefficients of dropped columns moved to the others."""
    return read_beside_dropped(sample.layout, params, combinations_of(sample))


def read_beside_dropped(layout: Layout, params: Any, combinations: Iterable[Combination]) -> Floats:
    """A user's values of all the `layout`'s parameters as a vector. They may include coefficients of dropped columns.

    Those are moved on to the kept columns, by the `combinations` that make them.
    """
    if not isinstance(params, Mapping | pd.Series) or set(params.keys()) <= set(layout.names):
        return layout.read_all(params)

    of_kept = dict(params.items())
    moves = []
    for name, weights in combinations:
        if isinstance(of_kept.get(name), numbers.Real) and name not in layout.names:
            moves.append((of_kept.pop(name), weights))
    values = layout.read_all(of_kept)
    for coefficient, weights in moves:
        for kept_name, weight in weights.items():
            values[layout.place(kept_name)] += coefficient * weight
    return layout.read_all(values)


def combinations_of(sample: Sample) -> Iterator[Combination]:
    """Each column that the `sample` dropped as collinear, as a combination of the kept ones."""
    for equation_prefix, design in _designs_with_relations(sample):
        count = len(design.names)
        for state_prefix in sample.equations.outcome.prefixes:
            prefix = state_prefix + equation_prefix
            kept_names = [prefix + name for name in design.names]
            if not set(kept_names) <= set(sample.layout.names):  # a column was also left out for another reason
                continue
            for place, (column, relation) in enumerate(zip(design.dropped, design.relations, strict=True), count):
                weights = -relation[:count] / relation[place]
                yield Combination(prefix + column.name, dict(zip(kept_names, weights.tolist(), strict=True)))


def _designs_with_relations(sample: Sample) -> Iterator[tuple[str, Design]]:
    """Each equation's prefix, and its design with a record of the collinear columns.

    An initial equation keeps no such record of the columns that hsd left out, so it is learnt again with them.
    """
    equations = sample.equations
    yield "", equations.main
    if equations.initial is None:
        return
    paths = sample.paths
    for order, design in enumerate(equations.initial.designs):
        rows = sample.seen & (paths.equation == order + 1)
        table = paths.table.take(rows)
        with silenced():
            equation = equation_of(Design(design.formula, table), table)
        yield initial_prefix(order), paths.kind.adapted(equation, paths.outcome[rows], "").design
