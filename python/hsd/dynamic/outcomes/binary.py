"""An outcome that is 1 where the latent index is positive, and else 0."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hsd._types import Floats
from hsd.design.binary import as_binary, plain_meanings
from hsd.design.column import plain
from hsd.design.formula import Expression, evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import Mixture, Outcome, values_in
from hsd.dynamic.sequences import Sequences
from hsd.inference.probit import ProbitFit, fit_probit
from hsd.optimise.parameters import Block


class Binary(Outcome):
    is_sign = True

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        if len(table) == len(table.frame):
            return cls(expression)
        others = values_in(expression, table.frame) - values_in(expression, table)
        return cls(expression, ignored=frozenset(value for value in others if plain_meanings([value]) is None))

    @property
    def levels(self) -> Sequence[Any]:
        return 0, 1

    def read(self, table: Table, where: Locator) -> Floats:
        column = evaluate_column(self.expression, table)
        if self.ignored:
            column = plain(pd.Series(column).mask(self.is_ignored(table)))
        return as_binary(column, self.name, where)

    def value_of(self, given: Any) -> float | None:
        return float(given) if given in self.levels else None

    def shown(self, values: Floats) -> Any:
        return values if np.isnan(values).any() else values.astype(np.int64)

    def pooled(
        self, block: Block, q: Floats, values: Floats, limits: Floats | None, weights: Floats, **options: Any
    ) -> ProbitFit:
        return fit_probit(block, q, values, weights, self.name, options.get("threads", 1), options.get("fixed"))

    def draw(self, own: Floats, latent: Floats, rows: Sequences) -> Floats:
        return (latent > 0).astype(np.float64)

    def predict(self, own: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        return error.weights @ ndtr((index + error.centres) / error.sd)
