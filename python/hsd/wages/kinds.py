"""The kinds of prediction that the Tobit, selection and shadow-price models make, as functions of their indices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hsd._kernel import native
from hsd._types import Floats
from hsd.design.table import Table

#: What a prediction is computed from: each equation's index X b, by row, under the equation's name, and each scalar
#: parameter under its own name.
State = Mapping[str, Any]


@dataclass(frozen=True)
class Kind:
    """One choice of `kind=` in `predict`: a formula for the prediction, and what that formula reads."""

    #: The equations whose indices the formula reads.
    equations: tuple[str, ...]
    #: The formula, which gives a prediction for each row.
    value: Callable[[State], Floats]
    #: What is predicted, in words, with {} for the name of the outcome.
    quantity: str
    #: Reads anything else that the formula needs from the rows, such as the limits of a Tobit.
    read_rows: Callable[[Table], State] | None = None

    def given(self, **constants: Any) -> "Kind":
        """The same kind of prediction, whose formula also gets these named `constants` as inputs, as in hours=0."""
        return replace(self, value=lambda state: self.value({**state, **constants}))

    def on(self, table: Table) -> Callable[[State], Floats]:
        """A function that computes this kind of prediction for the rows of `table`.

        Its argument is a mapping, by name, of each equation's index X b in those rows and of scalar parameters such as
        sigma. Anything else that the prediction needs, such as the limits of a Tobit, is read from `table` now.
        """
        if self.read_rows is None:
            return self.value
        return self.given(**self.read_rows(table)).value


def cdf(x: Floats) -> Floats:
    """The standard normal distribution function, Phi(x)."""
    return native.elementwise("normal_cdf", x)


def mills(x: Floats) -> Floats:
    """The inverse Mills ratio phi(x) / Phi(x), which is the mean of a standard normal u given that u > -x."""
    return native.elementwise("mills_ratio", x)
