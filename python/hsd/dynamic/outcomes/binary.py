"""An outcome that is 1 where the latent index is positive, and else 0."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.binary import as_binary
from hsd.design.formula import evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.inference.probit import ProbitFit, fit_probit
from hsd.optimise.parameters import Block


class Binary(Outcome):
    levels = (0, 1)

    def read(self, table: Table, where: Locator) -> Floats:
        return as_binary(evaluate_column(self.expression, table), self.name, where)

    def is_above(self, values: Floats) -> Bools:
        return values == 1

    def draw(self, latent: Floats) -> Floats:
        return (latent > 0).astype(np.float64)

    def predict(self, index: Floats, above: Callable[[Floats], Floats]) -> Floats:
        return above(index)

    def pooled(
        self, block: Block, q: Floats, values: Floats, weights: Floats, threads: int = 1, fixed: Any = None
    ) -> ProbitFit:
        return fit_probit(block, q, values, weights, self.name, threads, fixed)
