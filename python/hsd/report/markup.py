"""A page as HTML, LaTeX or Markdown."""

import html
import re
from collections.abc import Callable, Sequence

from hsd._errors import InputError
from hsd.report.escaping import latex, markdown
from hsd.report.page import PRINTED_NUMBER, Page, Tabular

#: The characters that LaTeX cannot take in a label.
_NOT_IN_LABEL = re.compile(r"[\\%#{}~\n]")
#: The rule below a Markdown header needs so many characters in each column.
_LEAST_MARKDOWN_WIDTH = 3


def html_page(page: Page) -> str:
    """A report's page as one HTML element: its title, a table of facts (name and value), its tables and its notes."""
    # The classes keep a notebook from reading names with $ in them as mathematics.
    lines = ['<div class="tex2jax_ignore mathjax_ignore">', f"<p><b>{html.escape(page.title)}</b></p>"]
    if page.facts:
        lines.append("<table>")
        lines += [_html_row(fact, alignment="left") for fact in page.facts.items()]
        lines.append("</table>")
    for grid in page.grids:
        lines += _html_table(grid)
    lines += [f"<p>{html.escape(note)}</p>" for note in page.notes]
    lines.append("</div>")
    return "\n".join(lines)


def _html_table(grid: Tabular) -> list[str]:
    """The lines of HTML for one table."""
    header = _html_row(grid.header, tag="th")
    lines = ["<table>", f"<thead>{header}</thead>", "<tbody>"]
    for heading, rows in grid.sections.items():
        if heading:
            span = len(grid.header)
            lines.append(f'<tr><th colspan="{span}" style="text-align:left">{html.escape(heading)}</th></tr>')
        lines += map(_html_row, rows)
    lines.append("</tbody>")
    if grid.footer:
        lines.append('<tbody style="border-top:1px solid">')
        lines += map(_html_row, grid.footer)
        lines.append("</tbody>")
    lines.append("</table>")
    return lines


def _html_row(cells: Sequence[str], tag: str = "td", alignment: str = "right") -> str:
    """A row of an HTML table. Its first cell is set to the left, and the others have the given `alignment`."""
    elements = []
    for position, cell in enumerate(cells):
        side = "left" if position == 0 else alignment
        elements.append(f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>')
    return f"<tr>{''.join(elements)}</tr>"


def latex_page(page: Page, label: str | None) -> str:
    """A page as a floating LaTeX table, with its facts and notes in small print below. `label` names it for \\ref."""
    if label and _NOT_IN_LABEL.search(str(label)):
        raise InputError(f"label is a name for \\ref, such as 'tab:wages', and LaTeX cannot take {label!r}.")
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex(page.title)}}}"]
    if label:
        lines.append(rf"\label{{{label}}}")
    lines.append(r"\smallskip\small\setlength{\tabcolsep}{4pt}")
    for grid in page.grids:
        lines += _latex_tabular(grid)

    sentences = [f"{name}: {value}." for name, value in page.facts.items()]
    sentences += page.notes
    if sentences:
        small_print = latex(" ".join(sentences))
        lines.append(rf"\parbox{{\linewidth}}{{\footnotesize {small_print}}}")
    lines.append(r"\end{table}")
    return "\n".join(lines)


def _latex_tabular(grid: Tabular) -> list[str]:
    """The lines of LaTeX for one table, with the rules of booktabs."""
    count = len(grid.header)
    has_stars = any(cell.endswith("*") for cells in grid.body for cell in cells[1:])
    column = r"r@{\hspace{2em}}" if has_stars else "r"  # stars hang to the right of their column
    columns = "l" + column * (count - 1)

    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", _latex_row(grid.header, latex)]
    for heading, rows in grid.sections.items():
        lines.append(r"\midrule")
        if heading:
            lines.append(rf"\multicolumn{{{count}}}{{l}}{{\emph{{{latex(heading)}}}}} \\")
        lines += [_latex_row(cells, _latex_number) for cells in rows]
    if grid.footer:
        lines.append(r"\midrule")
        lines += [_latex_row(cells, _latex_number) for cells in grid.footer]
    return [*lines, r"\bottomrule", r"\end{tabular}", r"\par\smallskip"]


def _latex_row(cells: Sequence[str], typeset: Callable[[str], str]) -> str:
    """A row of a LaTeX table. The first cell is escaped as text, and `typeset` turns each other cell into LaTeX."""
    name, *values = cells
    return " & ".join([latex(name), *map(typeset, values)]) + r" \\"


def _latex_number(text: str) -> str:
    """A printed number, such as "(0.12)" or "1.5e-07**", as LaTeX mathematics. Other text is only escaped.

    A closing bracket and stars take no width, so that the digits of a column line up.
    """
    match = PRINTED_NUMBER.fullmatch(text)
    if match is None:
        return latex(text)
    digits = match["body"].replace(",", "{,}")
    if match["power"]:
        digits += rf"\times10^{{{int(match['power'])}}}"
    hanging = match["close"]
    if match["stars"]:
        hanging += f"^{{{match['stars']}}}"
    if hanging:
        return rf"${digits}$\rlap{{${hanging}$}}"
    return f"${digits}$"


def markdown_page(page: Page) -> str:
    """A page as Markdown: a bold title, a list of facts, pipe tables, and a paragraph for each note."""
    blocks = []
    title = markdown(page.title).strip()
    if title:
        blocks.append(f"**{title}**")
    if page.facts:
        items = ["- " + markdown(f"{name}: {value}") for name, value in page.facts.items()]
        blocks.append("\n".join(items))
    blocks += map(_markdown_table, page.grids)
    blocks += map(markdown, page.notes)
    return "\n\n".join(blocks)


def _markdown_table(grid: Tabular) -> str:
    """One pipe table, padded so that its source lines up too. A section's heading is a row in italics."""
    rows = [_escaped(grid.header)]
    for heading, section in grid.sections.items():
        if heading:
            blanks = [""] * (len(grid.header) - 1)
            rows.append([f"*{markdown(heading).strip()}*", *blanks])
        rows += map(_escaped, section)
    rows += map(_escaped, grid.footer)

    name_width, *widths = (max(_LEAST_MARKDOWN_WIDTH, *map(len, column)) for column in zip(*rows, strict=True))
    alignments = [":".ljust(name_width, "-")]
    alignments += [":".rjust(width, "-") for width in widths]
    rows.insert(1, alignments)

    lines = []
    for name, *cells in rows:
        padded = [name.ljust(name_width), *map(str.rjust, cells, widths)]
        lines.append(f"| {' | '.join(padded)} |")
    return "\n".join(lines)


def _escaped(cells: Sequence[str]) -> list[str]:
    """The cells of a row with Markdown's special characters escaped, so that they print as they are."""
    return [markdown(cell) for cell in cells]
