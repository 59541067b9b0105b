from collections.abc import Sequence

from hsd._types import Floats

def censored_term(
    is_density: bool, blocks: Sequence[Floats], form: Floats, weights: Floats, by_row: bool, threads: int, /
) -> tuple[float, Floats, Floats, Floats]:
    """The weighted sum over rows of -t^2 / 2 if `is_density`, or else of log Phi(t), where t = form . row.

    The `blocks`, each of shape (columns, rows), stand side by side. It returns the sum, its gradient and Hessian by the
    form, and each row's unweighted derivative by t, which is empty unless `by_row`. See cpp/include/hsd/censored.hpp.
    """
