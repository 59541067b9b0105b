"""How far the coefficients of history rest on outcomes that are seen together with the one before."""

import numpy as np

from hsd._types import Bools, Ints
from hsd.design.matrix import Design
from hsd.design.table import Table, factorize
from hsd.dynamic.history.cells import Cells

#: Below this share of pairs, they may not tell the roots of the transitions apart.
FEW_PAIRS = 0.1

_MOST_STATES = 16  # all those of four binary lags, or of two lags with four levels
_NO_VARIANCE = 1e-10  # an eigenvalue of columns of unit length that is only rounding


def least_share_of_pairs(main: Design, cells: Cells, is_later: Bools, is_pair: Bools) -> float:
    """The share of the later rows that are pairs, in the group or era where it is least.

    Groups count only if history is interacted with them. With X the columns of history in the later rows and P those
    in the pairs, it is the least of |P b|^2 / |X b|^2 over all b. Every row is put in the same states of history, so
    that the answer depends on when people are seen, and not on how rare a state is.
    """
    overall = float(is_pair.sum() / is_later.sum())
    terms = [term.name for term in cells.paths.terms]
    history = main.keeping(main.reading(terms))
    if set(history.variables) <= set(terms):
        return overall

    chosen = cells.opens & ~cells.paths.is_initial & (cells.age > 0) & is_later[cells.row]
    table = cells.paths.table.take(chosen)
    pairs = is_pair[cells.row[chosen]]
    states = cells.main_table
    of_all = np.zeros((len(history.names), len(history.names)))
    of_pairs = np.zeros_like(of_all)
    for example in _examples_of_states(states, terms):
        everywhere = np.full(len(table), example)
        columns = history.columns(table.assign({name: states[name][everywhere] for name in terms}))
        columns[~np.isfinite(columns)] = 0
        of_all += columns @ columns.T
        of_pairs += (columns * pairs) @ columns.T

    lengths = np.sqrt(np.diag(of_all))
    lengths[lengths == 0] = 1
    variances, axes = np.linalg.eigh(of_all / np.outer(lengths, lengths))
    varies = variances > _NO_VARIANCE
    whitening = axes[:, varies] / np.sqrt(variances[varies]) / lengths[:, None]
    return float(np.linalg.eigvalsh(whitening.T @ of_pairs @ whitening).min(initial=overall))


def _examples_of_states(table: Table, terms: list[str]) -> Ints:
    """A row for each combination of the terms' values; or for some, evenly spaced, if there are many."""
    state = np.zeros(len(table), dtype=np.int64)
    for name in terms:
        codes, levels = factorize(table[name])
        state = state * (len(levels) + 1) + codes
    examples = np.unique(state, return_index=True)[1]
    places = np.linspace(0, len(examples) - 1, min(len(examples), _MOST_STATES))
    return examples[places.round().astype(np.int64)]
