"""A report: a title, some facts, tables and notes, as text, HTML, LaTeX or Markdown."""

import html
import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from hsd._errors import InputError
from hsd.report.escaping import latex, markdown

# A printed number. What follows its last digit hangs outside the column, so that decimal points line up.
_NUMBER = re.compile(r"(?P<body>\(?-?\d[\d,]*(\.\d+)?)(e(?P<power>[-+]\d+))?(?P<close>\)?)(?P<stars>\**)", re.ASCII)


@dataclass(frozen=True)
class Tabular:
    """A table of text. Each section has a heading, which may be empty, and rows whose first cell names them."""

    header: Sequence[str]
    sections: Mapping[str, Sequence[Sequence[str]]]
    footer: Sequence[Sequence[str]] = ()


@dataclass(frozen=True, eq=False)
class Page:
    title: str
    grids: Sequence[Tabular]
    frame: pd.DataFrame
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """A table to read or publish. It shows itself in a terminal and in a notebook."""

    _page: Page

    def as_frame(self) -> pd.DataFrame:
        """The numbers, unrounded, as a tidy frame."""
        return self._page.frame.copy()

    def as_text(self) -> str:
        """Plain text in columns."""
        tables = [_text_lines(grid) for grid in self._page.grids]
        width = max(72, len(self._page.title), *(len(line) for lines in tables for line in lines))
        lines = [self._page.title, "=" * width]
        pad = max(map(len, self._page.facts), default=0) + 2
        for name, value in self._page.facts.items():
            lines += textwrap.wrap(f"{name:<{pad}}{value}", width, subsequent_indent=" " * pad)
        for number, table in enumerate(tables):
            lines += ["-" * width] * bool(number or self._page.facts) + [line or "-" * width for line in table]
        lines.append("=" * width)
        return "\n".join(lines + [line for note in self._page.notes for line in textwrap.wrap(note, width)])

    def as_html(self) -> str:
        """An HTML fragment."""

        def row(cells: Sequence[str], tag: str = "td", rest: str = "right") -> str:
            aligned = zip(["left", *[rest] * (len(cells) - 1)], cells, strict=True)
            return (
                "<tr>"
                + "".join(f'<{tag} style="text-align:{a}">{html.escape(c)}</{tag}>' for a, c in aligned)
                + "</tr>"
            )

        # The classes keep a notebook from reading names with $ in them as mathematics.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">', f"<p><b>{html.escape(self._page.title)}</b></p>"]
        if self._page.facts:
            parts += ["<table>", *(row(fact, rest="left") for fact in self._page.facts.items()), "</table>"]
        for grid in self._page.grids:
            parts += ["<table>", f"<thead>{row(grid.header, 'th')}</thead>", "<tbody>"]
            for heading, rows in grid.sections.items():
                if heading:
                    parts.append(
                        f'<tr><th colspan="{len(grid.header)}" style="text-align:left">{html.escape(heading)}</th></tr>'
                    )
                parts += map(row, rows)
            footer = ['<tbody style="border-top:1px solid">', *map(row, grid.footer), "</tbody>"]
            parts += ["</tbody>", *footer * bool(grid.footer), "</table>"]
        return "\n".join([*parts, *(f"<p>{html.escape(note)}</p>" for note in self._page.notes), "</div>"])

    def as_latex(self, label: str | None = None) -> str:
        """A LaTeX table, which needs the booktabs package. `label` is its name for ``\\ref``."""
        if label and re.search(r"[\\%#{}~\n]", str(label)):
            raise InputError(f"label is a name for \\ref, such as 'tab:wages', and LaTeX cannot take {label!r}.")

        def row(cells: Sequence[str], style: Callable[[str], str] = _latex_number) -> str:
            return " & ".join([latex(cells[0]), *map(style, cells[1:])]) + r" \\"

        parts = [r"\begin{table}", r"\centering", rf"\caption{{{latex(self._page.title)}}}"]
        parts += [rf"\label{{{label}}}"] * bool(label) + [r"\smallskip\small\setlength{\tabcolsep}{4pt}"]
        for grid in self._page.grids:
            columns = len(grid.header)
            starred = any(cell.endswith("*") for rows in grid.sections.values() for each in rows for cell in each[1:])
            column = r"r@{\hspace{2em}}" if starred else "r"
            parts += [rf"\begin{{tabular}}{{l{column * (columns - 1)}}}", r"\toprule", row(grid.header, latex)]
            for heading, rows in grid.sections.items():
                parts.append(r"\midrule")
                parts += [rf"\multicolumn{{{columns}}}{{l}}{{\emph{{{latex(heading)}}}}} \\"] * bool(heading)
                parts += map(row, rows)
            parts += [r"\midrule", *map(row, grid.footer)] * bool(grid.footer)
            parts += [r"\bottomrule", r"\end{tabular}", r"\par\smallskip"]
        if notes := [*(f"{name}: {value}." for name, value in self._page.facts.items()), *self._page.notes]:
            parts.append(rf"\parbox{{\linewidth}}{{\footnotesize {latex(' '.join(notes))}}}")
        return "\n".join([*parts, r"\end{table}"])

    def as_markdown(self) -> str:
        """Markdown with pipe tables, as GitHub, Pandoc and Quarto read it."""
        title = markdown(self._page.title).strip()
        parts = [f"**{title}**"] * bool(title)
        if self._page.facts:
            parts.append("\n".join(f"- {markdown(f'{name}: {value}')}" for name, value in self._page.facts.items()))
        parts += map(_markdown_table, self._page.grids)
        return "\n\n".join([*parts, *map(markdown, self._page.notes)])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def number(value: float, decimals: int = 4) -> str:
    """A number with at least three significant digits; nothing for NaN."""
    if math.isnan(value):
        return ""
    size = abs(value)
    if size == 0 or math.isinf(size) or 10.0 ** (2 - decimals) <= size < 1e7:
        return f"{value:.{decimals if size < 1000 else min(decimals, 2)}f}"
    return f"{value:.{2 - math.floor(math.log10(size))}f}" if 1e-5 <= size < 1 else f"{value:.2e}"


def _text_lines(grid: Tabular) -> list[str]:
    """The lines of a table, with an empty one for each rule."""
    indent = "  " * any(grid.sections)
    rows = [grid.header, *([indent + cells[0], *cells[1:]] for rows in grid.sections.values() for cells in rows)]
    names, *others = zip(*rows, *grid.footer, strict=True)
    columns = [_aligned(column) for column in others]
    width = max(*map(len, names), 72 - sum(len(column[0]) + 2 for column in columns))
    padded = zip((name.ljust(width) for name in names), *columns, strict=True)
    remaining = ("  ".join(cells).rstrip() or " " for cells in padded)
    lines = [next(remaining), ""]
    for heading, section in grid.sections.items():
        lines += [heading] * bool(heading) + [next(remaining) for _ in section]
    return [*lines, "", *remaining] if grid.footer else lines


def _aligned(column: Sequence[str]) -> list[str]:
    """Cells of one width."""
    hanging = [0] + [len(m["close"] + m["stars"]) if (m := _NUMBER.fullmatch(cell)) else 0 for cell in column[1:]]
    most = max(hanging)
    cells = [cell + " " * (most - own) for cell, own in zip(column, hanging, strict=True)]
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]


def _markdown_table(grid: Tabular) -> str:
    rows = [list(map(markdown, grid.header))]
    for heading, section in grid.sections.items():
        rows += [[f"*{markdown(heading).strip()}*", *[""] * (len(grid.header) - 1)]] * bool(heading)
        rows += [list(map(markdown, cells)) for cells in section]
    rows += [list(map(markdown, cells)) for cells in grid.footer]
    first, *others = (max(3, *map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, [":".ljust(first, "-"), *(":".rjust(width, "-") for width in others)])
    return "\n".join(f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, others)])} |" for name, *cells in rows)


def _latex_number(text: str) -> str:
    if not (match := _NUMBER.fullmatch(text)):
        return latex(text)
    power = rf"\times10^{{{int(match['power'])}}}" if match["power"] else ""
    hanging = match["close"] + (f"^{{{match['stars']}}}" if match["stars"] else "")
    return f"${match['body'].replace(',', '{,}')}{power}$" + (rf"\rlap{{${hanging}$}}" if hanging else "")
