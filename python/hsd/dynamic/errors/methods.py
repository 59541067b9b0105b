"""The kernel's exact methods, for rows that are half-lines, intervals or the cells of a lattice.

Each gives its terms with the derivatives by the loadings as `d_values`, and then those by its further arguments.
"""

from typing import Any

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.errors.structure import Terms
from hsd.dynamic.sequences import CellSequences, Sequences


def one_integral(
    index: Floats,
    rows: Sequences,
    slots: Any,
    loadings: Floats,
    variances: Floats | None,
    tolerance: float,
    threads: int,
) -> tuple[Terms, Floats]:
    first = index, rows.is_above, rows.starts, slots, loadings
    if isinstance(rows, CellSequences):
        found = native.lattice_integral(*first, rows.successor, rows.is_stationary, tolerance, threads, **rows.options)
        return _terms(rows, found, 0)[0], found[2][:, :0]
    if rows.width is None:
        return _terms(rows, native.one_integral(*first, variances, tolerance, threads), 1)
    return _terms(rows, native.interval_integral(*first, rows.width, variances, tolerance, threads), 1)


def mass_points(
    index: Floats, rows: Sequences, slots: Any, loadings: Floats, points: tuple[Floats, Floats], threads: int
) -> tuple[Terms, Floats, Floats]:
    first, last = (index, rows.is_above, rows.starts, slots, loadings), (*points, threads)
    if isinstance(rows, CellSequences):
        return _terms(rows, native.lattice_points(*first, rows.successor, rows.is_stationary, *last, **rows.options), 2)
    return _terms(
        rows,
        native.mass_points(*first, *last) if rows.width is None else native.interval_points(*first, rows.width, *last),
        2,
    )


def filtered(
    index: Floats, rows: Sequences, slots: Any, loadings: Floats, rho: float, tolerance: float, threads: int
) -> tuple[Terms, Floats]:
    first, last = (index, rows.is_above, rows.starts, slots, loadings), (rho, tolerance, threads)
    if isinstance(rows, CellSequences):
        return _terms(rows, native.lattice_filter(*first, rows.successor, rows.is_stationary, *last, **rows.options), 1)
    if rows.width is None:
        return _terms(rows, native.filter(*first, rows.gap, *last), 1)
    return _terms(rows, native.interval_filter(*first, rows.width, rows.gap, *last), 1)


def _terms(rows: Sequences, found: tuple[Floats, ...], further: int) -> Any:
    """What the kernel returned as `Terms`, followed by the derivatives by so many `further` arguments."""
    logp, d_index, d_loadings, *rest = found
    last = iter(rest[further:])
    if isinstance(rows, CellSequences):
        share = next(last)
        d_cuts = None if rows.cuts is None else next(last)
        terms = Terms(logp, d_index, d_loadings, share, d_cuts, d_variance=next(last, None))
    else:
        terms = Terms(logp, d_index, d_loadings, d_bounds=next(last, None))
    return terms, *rest[:further]
