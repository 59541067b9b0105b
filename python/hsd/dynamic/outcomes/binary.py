"""An outcome that is 1 where the latent index is positive, and else 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from hsd._types import Floats
from hsd.design.binary import as_binary
from hsd.design.formula import evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import Mixture, Outcome
from hsd.dynamic.sequences import Sequences
from hsd.inference.probit import ProbitFit, fit_probit
from hsd.optimise.parameters import Block


class Binary(Outcome):
    @property
    def levels(self) -> Sequence[Any]:
        return 0, 1

    def read(self, table: Table, where: Locator) -> Floats:
        return as_binary(evaluate_column(self.expression, table), self.name, where)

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
