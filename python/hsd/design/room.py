"""The limits on the size of a matrix of regressors, which are checked before any of it is made."""

from hsd._errors import InputError
from hsd._machine import BYTES_PER_FLOAT, fits_in_memory, memory_limit, require_peak_memory

MAX_COLUMNS = 2000


def require_room(maker: str, column_count: int, row_count: int, advice: str, copies: int = 1) -> None:
    """Refuse a matrix that has too many columns, or of which memory cannot hold so many `copies`.

    The message says that the `maker`, such as "The formula", makes the matrix, and ends with the `advice`.
    """
    floats = copies * column_count * row_count
    if column_count <= MAX_COLUMNS and fits_in_memory(floats):
        return
    need = ""
    if column_count <= MAX_COLUMNS:
        need = f", which need {BYTES_PER_FLOAT * floats / 1e9:.1f} GB"
    raise InputError(
        f"{maker} makes {column_count:,} columns on {row_count:,} rows{need}. The limit is {MAX_COLUMNS:,} columns, "
        f"and {memory_limit()}. {advice}"
    )


def require_room_for_copies(column_count: int, row_count: int, peak_floats: int) -> None:
    """Refuse regressors of this size if memory cannot hold them with their copies, which are `peak_floats` in all."""
    what = f"The {column_count:,} columns of regressors on {row_count:,} rows, with the copies that this model makes,"
    require_peak_memory(peak_floats, what, "Use fewer terms or rows, or merge the levels of a category.")
