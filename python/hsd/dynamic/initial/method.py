"""An initial-conditions method as it is bound to a sample: an equation for the initial rows, or controls."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.first_stage import FirstStage


def numbered(function: str, name: str, order: int) -> str:
    """The name of a control from the initial row that follows `order` others."""
    return f"{function}({name}, {order + 1})" if order else f"{function}({name})"


class Treatment:
    """This one adds nothing: initial rows, if there are any, are left out."""

    #: The right-hand side of the initial rows' own probit, and whether hsd chose it.
    formula: Formula | None = None
    is_automatic = False
    stages: Sequence[FirstStage] = ()
    #: The regressors that vary over time, and whose mean is a control while their first value is none.
    bare_means: Sequence[str] = ()

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        """Further regressors, each with one value for each person: NaN where it is unknown."""
        return {}


class Generated(Treatment):
    def __init__(self, stages: Sequence[FirstStage], with_slopes: bool = False) -> None:
        self.stages, self._with_slopes = stages, with_slopes

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        result = {stage.name: stage.regressor(paths) for stage in self.stages}
        for stage in self.stages if self._with_slopes else ():
            result |= dict(zip(stage.slope_names, stage.slopes(paths), strict=True))
        return result


class Summaries(Treatment):
    """Wooldridge's controls. `designs` are by the name of his argument."""

    def __init__(self, outcome: str, designs: Mapping[str, Design], later_times: tuple[Any, ...], paths: Paths) -> None:
        self.outcome, self.designs, self.later_times = outcome, designs, later_times
        freed = {name for kind, design in designs.items() if kind != "means" for name in design.names}
        origins, spread = paths.timeline.origins, paths.panel.spread
        self.bare_means = [
            name
            for kind, name, column in self._columns(paths)
            if kind == "means" and name not in freed and (np.abs(column - spread(column[origins])) > 0).any()
        ]

    def _columns(self, paths: Paths) -> Iterator[tuple[str, str, Floats]]:
        for kind, design in self.designs.items():
            known = design.formula.known(paths.table) & paths.is_seen
            columns = np.full((len(design.names), len(known)), np.nan)
            if known.any():
                columns[:, known] = design.columns(paths.table.take(known))
            for name, column in zip(design.names, columns, strict=True):
                yield kind, name, column

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        initial = [paths.timeline.at_age(order) for order in range(len(paths.earlier) + 1)]

        def first(name: str, column: Floats) -> dict[str, Floats]:
            return {
                numbered("first", name, k): np.where(rows >= 0, column[rows], np.nan) for k, rows in enumerate(initial)
            }

        result = first(self.outcome, paths.outcome)
        for kind, name, column in self._columns(paths):
            if kind == "first":
                result |= first(name, column)
            elif kind == "means":
                result[f"mean({name})"] = person_means(column, ~np.isnan(column), paths)
            else:
                result |= self._by_time(name, column, paths)
        return result

    def _by_time(self, name: str, column: Floats, paths: Paths) -> dict[str, Floats]:
        panel = paths.panel
        wide = np.full((len(panel.times), len(panel.lengths)), np.nan)
        wide[panel.wave, np.cumsum(panel.is_first) - 1] = column
        found, absent = dict(zip(panel.times, wide, strict=True)), np.full(wide.shape[1], np.nan)
        return {f"{name}[{time}]": found.get(time, absent) for time in self.later_times}


def person_means(column: Floats, known: Bools, paths: Paths) -> Floats:
    """Each person's mean over her `known` rows, or NaN."""
    counts = paths.panel.totals(known * 1.0)
    return paths.panel.totals(np.where(known, column, 0)) / np.where(counts > 0, counts, np.nan)
