"""Why a column that should hold numbers does not: a dirty cell, a decimal comma, or Stata's labels."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing

#: What a written number may have beside its digits and sign, as in "$1,200.50", "1'200" and "12 %".
_NUMBER_PUNCTUATION = r"[\s,.$€£%']"
#: A message quotes so many cells.
_CELLS_SHOWN = 3


def are_mostly_numbers(texts: pd.Index) -> bool:
    """Whether more than half of these texts read as numbers, leaving aside punctuation such as a decimal comma."""
    digits = texts.astype(str).str.replace(_NUMBER_PUNCTUATION, "", regex=True)
    is_number = np.asarray(pd.notna(pd.to_numeric(digits, errors="coerce")))
    return bool(is_number.sum() > len(digits) / 2)


def why_not_numbers(name: str, cells: Any) -> str:
    """Sentences that say which of the `cells` of the column `name` are no numbers, and what to do about it.

    `cells` should be the column as the user gave it, in all rows. The one cell that made it text may lie in a row that
    no model uses, or be a mark such as "#DIV/0!" that hsd reads as missing.
    """
    series = pd.Series(cells).dropna()
    if series.dtype.kind in "Mm" or isinstance(series.dtype, pd.PeriodDtype):
        return f"{name} holds dates or durations. Make it a count of years or days."

    texts = series.astype(str)
    unreadable = texts[pd.to_numeric(texts, errors="coerce").isna()]
    column = f"data[{name!r}]"
    if unreadable.empty:
        examples = listing(map(repr, texts.unique()[:_CELLS_SHOWN]))
        return f"All of {name} would read as numbers, such as {examples}: write {column} = pd.to_numeric({column})."

    examples = listing(map(repr, unreadable.unique()), _CELLS_SHOWN)
    fact = f"{name} has {examples} in {counted(len(unreadable), 'row')} of {len(series):,}"
    fact += f", first at row {unreadable.index[0]}."
    if isinstance(series.dtype, pd.CategoricalDtype):
        return f"{fact} If those are Stata's labels, read the file with convert_categoricals=False to get the numbers."
    return (
        f"{fact} Mend such cells, or name them in read_csv's na_values=, decimal= or thousands=. To make them all "
        f"missing, write {column} = pd.to_numeric({column}, errors='coerce')."
    )
