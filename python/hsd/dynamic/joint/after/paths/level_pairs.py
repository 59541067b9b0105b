"""The probability of each pair of levels of two binary or ordered outcomes, given the person's effects.

A *distance* is how far index plus effect lies above one boundary between levels. A *jet* is a value and then its
derivatives by the first outcome's distances, by the second's, and by rho.
"""

import numpy as np

from hsd._kernel import native, thread_count
from hsd._types import Floats


def level_pairs(first: Floats, second: Floats, rho: float, slopes: bool) -> Floats:
    """The probability of each pair of levels, with its derivatives if `slopes`.

    The distances of the `first` outcome and of the `second` are cells by boundaries by nodes, and `rho` is the errors'
    correlation. The result is cells by first levels by second levels by jet by nodes.
    """
    at_least = _upper_orthants(first, second, rho, slopes)
    return np.diff(np.diff(at_least, axis=1), axis=2)


def _upper_orthants(first: Floats, second: Floats, rho: float, slopes: bool) -> Floats:
    """The jets of Pr(first level >= j, second level >= k), for j and k from 0 to one beyond the highest level.

    The arguments are those of `level_pairs`. The shape is (cells, j, k, jet, nodes).
    """
    cell_count, first_count, node_count = first.shape
    second_count = second.shape[1]
    jet_length = 2 + first_count + second_count if slopes else 1
    table = np.zeros((cell_count, first_count + 2, second_count + 2, jet_length, node_count))

    # Any level is at least the lowest, which leaves a probability of the other outcome alone.
    table[:, 0, 0, 0] = 1
    table[:, 1:-1, 0, 0] = native.elementwise("normal_cdf", first)
    table[:, 0, 1:-1, 0] = native.elementwise("normal_cdf", second)
    if slopes:
        for j in range(first_count):
            table[:, 1 + j, 0, 1 + j] = native.elementwise("normal_pdf", first[:, j])
        for k in range(second_count):
            table[:, 0, 1 + k, 1 + first_count + k] = native.elementwise("normal_pdf", second[:, k])

    shape = (2, cell_count * node_count)
    is_above = np.ones(shape, dtype=bool)
    width = np.full(shape, np.inf)
    for j, k in np.ndindex(first_count, second_count):
        distances = np.reshape([first[:, j], second[:, k]], shape)
        orthant = native.bivariate_rows(distances, is_above, width, rho, thread_count(None))
        probability = native.elementwise("exp", orthant.logp).reshape(cell_count, node_count)
        jet = table[:, 1 + j, 1 + k]
        jet[:, 0] = probability
        if slopes:
            by_first, by_second, by_rho = orthant.score[:3].reshape(3, cell_count, node_count)
            jet[:, 1 + j] = probability * by_first
            jet[:, 1 + first_count + k] = probability * by_second
            jet[:, -1] = probability * by_rho
    return table
