"""How far the coefficients of history rest on pairs: outcomes that are seen together with the one a period before."""

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.column import factorize
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.history.cells import Cells

#: Below this share of pairs, they may not tell the roots of the transitions apart.
FEW_PAIRS = 0.1

#: How many states of history are tried: all those of four binary lags, or of two lags with four levels.
_MOST_STATES = 16
#: An eigenvalue of the products of columns of unit length that is only rounding.
_NO_VARIANCE = 1e-10


def least_share_of_pairs(main: Design, cells: Cells, is_later: Bools, is_pair: Bools) -> float:
    """How often an outcome is seen together with that of the period before, in the group where that is rarest.

    The coefficient of a term such as lag(y) rests mostly on these pairs, so a small share means that it is poorly
    identified. `is_later` marks the rows with an observed outcome after a person's first row, and `is_pair` those of
    them whose previous outcome is observed too. `cells` repeats each row for every state that it may be in. A state is
    a set of values of the history terms, such as lag(y) = 1.

    Groups, or spans of time, count only if the `main` design interacts history with them, as in lag(y):female.
    Otherwise the result is the pairs' share of all later rows. With X the design's columns that read history terms, in
    the later rows, and P the same columns in the pairs, the share is the least of |P b|^2 / |X b|^2 over all b. Every
    row is put in the same states, so that the answer depends on when people are seen, and not on how rare a state is.
    """
    overall_share = float(is_pair.sum() / is_later.sum())
    term_names = cells.paths.term_names
    history = main.keeping(main.reading(term_names))
    is_interacted = not set(history.variables).issubset(term_names)
    if not is_interacted:
        return overall_share

    # One cell stands for each later row of the main equation.
    is_later_main = ~cells.paths.is_initial & (cells.age > 0) & is_later[cells.row]
    is_chosen = cells.opens & is_later_main
    later_rows = cells.paths.table.take(is_chosen)
    ends_pair = is_pair[cells.row[is_chosen]]

    # Sum X'X and P'P over the states of history.
    main_cells = cells.main_table
    size = len(history.names)
    products_of_all = np.zeros((size, size))
    products_of_pairs = np.zeros((size, size))
    for example in _examples_of_states(main_cells, term_names):
        in_every_row = np.full(len(later_rows), example)
        state = {name: main_cells[name][in_every_row] for name in term_names}
        columns = history.columns(later_rows.assign(state))
        columns[~np.isfinite(columns)] = 0
        products_of_all += columns @ columns.T
        products_of_pairs += (columns * ends_pair) @ columns.T

    # With W'X'XW = I, the least ratio is the least eigenvalue of W'P'PW.
    whitening = _whitening(products_of_all)
    shares = np.linalg.eigvalsh(whitening.T @ products_of_pairs @ whitening)
    return float(shares.min(initial=overall_share))


def _whitening(products: Floats) -> Floats:
    """A matrix W for which W' `products` W is the identity, where `products` is a cross-product matrix X'X.

    W has a column for each direction in which X varies, and so has fewer than X if that is collinear.
    """
    lengths = np.sqrt(np.diag(products))
    lengths[lengths == 0] = 1
    variances, axes = np.linalg.eigh(products / np.outer(lengths, lengths))
    varies = variances > _NO_VARIANCE
    scaled_axes = axes[:, varies] / np.sqrt(variances[varies])
    return scaled_axes / lengths[:, None]


def _examples_of_states(table: Table, term_names: list[str]) -> Ints:
    """The number of one row for each combination of values in the named history columns, such as lag(y) and lag(y, 2).

    If there are over `_MOST_STATES` combinations, that many are taken, evenly spaced.
    """
    state = np.zeros(len(table), dtype=np.int64)
    for name in term_names:
        codes, levels = factorize(table[name])
        state = state * (len(levels) + 1) + codes
    _, examples = np.unique(state, return_index=True)

    count = min(len(examples), _MOST_STATES)
    places = np.linspace(0, len(examples) - 1, count)
    return examples[places.round().astype(np.int64)]
