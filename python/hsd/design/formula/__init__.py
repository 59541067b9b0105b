"""Formulas. The library formulaic parses them, and supplies transforms and contrasts.

A `Formula` is a sum of `Term`s, each a product of `Expression`s. A `Factor` is an expression with what it has learnt
from a sample. Each module does a job that formulaic would do otherwise than hsd needs:

- `library`: every call of formulaic. Its `lag` takes the row above, its `exp10` is x**10, and its `bs` refuses rows
  beyond the sample, so those are left out or replaced.
- `quoting`: in code, formulaic restores names in backticks by replacing text, which garbles one that begins another.
  And it lets Python respell bare names, so that nº would read the column no.
- `code`, `rewriting`: its required variables miss the x of `log(x).clip(0)`, and it lets a column hide a function of
  its name. Nor can it leave `lag(y)` to the model.
- `comparisons`: it lets `sex == 2` be false in every row where sex holds labels.
- `foreign`: it has no advice for those who write `i.year` or `(1 | id)`.
- `missing`: it cannot tell where code hides a missing value, as `x > 0` does.
- `caller`: its context is the caller's live frame, which can be edited later and cannot be pickled.
- `expression`, `factor`: it makes the whole matrix at once, computes in a column's own type, in which integers
  overflow, and codes an unseen level as zeros. We make a column at a time, in doubles, and refuse such a level.
- `values`, with `running` and `other_rows`: it runs `x - x.mean()` on whichever rows it is given.
- `sizes`: it sets out to make a million columns or terms if it is asked to.
- `terms`: it drops rows without saying why, and keeps infinite values.
- `design.full_rank` repeats its layout of full rank, which it gives only by making a matrix. Asking it for that of
  stand-in data takes as many lines, and several times as long.

Its internals that we use, all in `library`: `tokenize`, since a parsed formula no longer shows that `x**2` was written;
the attributes of `FactorValues`, for the names of a transform's columns; and `Contrasts.get_factor_format`.
`library` also hands the parser's syntax tree to `sizes`.

Of `design` this package imports only `table`, `column`, `text_numbers`, `precision`, `room` and `sieve`.
"""

from hsd.design.formula.caller import is_callers
from hsd.design.formula.expression import Expression
from hsd.design.formula.factor import Factor
from hsd.design.formula.rewriting import Derived
from hsd.design.formula.terms import Formula, Term, known_rows
from hsd.design.formula.values import evaluate_column, evaluate_numbers, is_rowwise, require_rowwise

__all__ = [
    "Derived",
    "Expression",
    "Factor",
    "Formula",
    "Term",
    "evaluate_column",
    "evaluate_numbers",
    "is_callers",
    "is_rowwise",
    "known_rows",
    "require_rowwise",
]
