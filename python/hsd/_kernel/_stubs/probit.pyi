from hsd._types import Floats

def probit_rows(index: Floats, sign: Floats, weights: Floats, threads: int, /) -> tuple[float, Floats, Floats]:
    """A probit's log-likelihood, the sum of weights log Phi(sign index), and two derivatives by each row's index.

    The first derivative is unweighted, and the second is weighted.
    """
