"""A page as plain text in columns."""

import textwrap
from collections.abc import Mapping, Sequence

from hsd.report.page import PRINTED_NUMBER, Page, Tabular

_LEAST_WIDTH = 72
_COLUMN_GAP = "  "
#: Among the lines of a table, this stands for a rule, whose length only the whole page knows.
_RULE = ""


def text_page(page: Page) -> str:
    """A page as text that is as wide as its widest table, with facts and notes wrapped to that."""
    tables = [_table_lines(grid) for grid in page.grids]
    line_widths = [len(line) for table in tables for line in table]
    width = max(_LEAST_WIDTH, len(page.title), *line_widths)
    rule = "-" * width
    heavy_rule = "=" * width

    lines = [page.title, heavy_rule, *_fact_lines(page.facts, width)]
    for position, table in enumerate(tables):
        if position > 0 or page.facts:
            lines.append(rule)
        lines += [rule if line == _RULE else line for line in table]
    lines.append(heavy_rule)
    for note in page.notes:
        lines += textwrap.wrap(note, width)
    return "\n".join(lines)


def _fact_lines(facts: Mapping[str, str], width: int) -> list[str]:
    """Lines that show the names and values of `facts` in two columns, with the values wrapped to `width` in all."""
    indent = max(map(len, facts), default=0) + len(_COLUMN_GAP)
    lines = []
    for name, value in facts.items():
        lines += textwrap.wrap(name.ljust(indent) + value, width, subsequent_indent=" " * indent)
    return lines


def _table_lines(grid: Tabular) -> list[str]:
    """A table as lines of text, with its sections' headings.

    Below the header and above any footer stands `_RULE`, a placeholder that the caller turns into a horizontal rule.
    """
    rows = iter(_row_lines(grid))
    lines = [next(rows), _RULE]
    for heading, section in grid.sections.items():
        if heading:
            lines.append(heading)
        lines += [next(rows) for _ in section]
    if grid.footer:
        lines += [_RULE, *rows]
    return lines


def _row_lines(grid: Tabular) -> list[str]:
    """A table's header, body rows and footer rows as a line of text each, in columns, without sections' headings."""
    has_headings = any(grid.sections)
    indent = "  " if has_headings else ""
    body = [[indent + name, *cells] for name, *cells in grid.body]
    names, *ragged_columns = zip(grid.header, *body, *grid.footer, strict=True)
    columns = [_aligned(column) for column in ragged_columns]

    width_of_columns = sum(len(_COLUMN_GAP + column[0]) for column in columns)
    width_of_names = max(*map(len, names), _LEAST_WIDTH - width_of_columns)
    padded_names = [name.ljust(width_of_names) for name in names]
    lines = [_COLUMN_GAP.join(cells).rstrip() for cells in zip(padded_names, *columns, strict=True)]
    return [line or " " for line in lines]  # an empty row is no rule


def _aligned(column: Sequence[str]) -> list[str]:
    """A column's header and cells, padded to one width so that the last digits of numbers stand below each other."""
    overhangs = [0, *map(_overhang, column[1:])]
    margin = max(overhangs)
    cells = [cell + " " * (margin - overhang) for cell, overhang in zip(column, overhangs, strict=True)]
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]


def _overhang(cell: str) -> int:
    """How many characters follow the last digit of a printed number: a bracket, and stars. It is 0 for other text."""
    match = PRINTED_NUMBER.fullmatch(cell)
    if match is None:
        return 0
    return len(match["close"] + match["stars"])
