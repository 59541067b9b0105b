"""What a report holds, whatever its format: a title, some facts, tables of text, and notes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

#: A printed number, such as "(-1,234.5e-07)" or "0.12**". Its `close` and its `stars` hang outside the column, so that
#: decimal points line up.
PRINTED_NUMBER = re.compile(
    r"(?P<body>\(?-?\d[\d,]*(\.\d+)?)(e(?P<power>[-+]\d+))?(?P<close>\)?)(?P<stars>\**)", re.ASCII
)

#: Numbers smaller than the first of these, or as large as the second, are printed with an exponent.
_SMALLEST_PLAIN = 1e-5
_LARGEST_PLAIN = 1e7


@dataclass(frozen=True)
class Tabular:
    """A table of text. Each section has a heading, which may be empty, and rows whose first cell names them."""

    header: Sequence[str]
    sections: Mapping[str, Sequence[Sequence[str]]]
    footer: Sequence[Sequence[str]] = ()

    @property
    def body(self) -> list[Sequence[str]]:
        """The rows of all sections, in order."""
        return [cells for rows in self.sections.values() for cells in rows]


@dataclass(frozen=True, eq=False)
class Page:
    """The contents of a report, from top to bottom: title, `facts` as pairs, tables and notes."""

    title: str
    grids: Sequence[Tabular]
    #: The numbers behind the tables, unrounded.
    frame: pd.DataFrame
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


def number(value: float, decimals: int = 4) -> str:
    """Print a number with so many decimals, or with more if it needs them for three significant digits.

    From 1000 on it has two decimals at most. NaN is printed as nothing.
    """
    if math.isnan(value):
        return ""
    size = abs(value)
    has_three_digits = 10.0 ** (2 - decimals) <= size < _LARGEST_PLAIN
    if has_three_digits or size == 0 or math.isinf(size):
        if size >= 1000:
            decimals = min(decimals, 2)
        return f"{value:.{decimals}f}"
    if _SMALLEST_PLAIN <= size < 1:
        decimals = 2 - math.floor(math.log10(size))
        return f"{value:.{decimals}f}"
    return f"{value:.2e}"
