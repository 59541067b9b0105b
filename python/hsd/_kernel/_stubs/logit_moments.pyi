from hsd._types import Floats

def logit_moments(index: Floats, loadings: Floats, degree: int, threads: int) -> Floats:
    """The mean of each product of `degree` of a logit's probabilities over normal effects: products by rows.

    `index` is states by rows, without the base, and the effects are `loadings` z for standard normal z. There may be
    one to three of those states and of dimensions, and the degree is at most 4. With the base as state 0, the products
    are in the order of `itertools.combinations_with_replacement`. Those of degree 1 are good to 1e-8.
    """
