"""The report that users hold, which prints a page as text, HTML, LaTeX or Markdown."""

from dataclasses import dataclass

import pandas as pd

from hsd.report.markup import html_page, latex_page, markdown_page
from hsd.report.page import Page
from hsd.report.text import text_page


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """A table to read or publish. It shows itself in a terminal and in a notebook."""

    _page: Page

    def as_frame(self) -> pd.DataFrame:
        """The numbers, unrounded, as a tidy frame."""
        return self._page.frame.copy()

    def as_text(self) -> str:
        """The report as plain text in columns."""
        return text_page(self._page)

    def as_html(self) -> str:
        """The report as an HTML fragment."""
        return html_page(self._page)

    def as_latex(self, label: str | None = None) -> str:
        """A LaTeX table, which needs the booktabs package. `label` is its name for ``\\ref``."""
        return latex_page(self._page, label)

    def as_markdown(self) -> str:
        """Markdown with pipe tables, as GitHub, Pandoc and Quarto read it."""
        return markdown_page(self._page)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        """What a notebook shows for the report."""
        return self.as_html()
