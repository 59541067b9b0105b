"""The tests of equal prices as a table for a paper, laid out as Tables I to III of Heckman's notes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd.report.document import Report
from hsd.report.page import Page, Tabular
from hsd.skills.comparison import Comparison
from hsd.skills.equality import equal_price_tests

_TITLE = "Tests of equal skill prices across sectors"
_COLUMNS = ("Sector", "System MSE", "Test", "(DFN, DFD)", "F", "Prob > F", "Bootstrap p", "People")
#: The least p-value that four decimals show.
_LEAST_SHOWN = 1e-4


def build_report(comparisons: Sequence[Comparison], permutations: int | str, seed: Any) -> Report:
    """A table, ready for a paper, of the tests that skills earn the same wage returns (prices) in different sectors.

    Each of the `comparisons` is two or more sectors of one fit. It gets three rows: for the prices of all, of observed
    and of unobserved skills. The table has a section for each number of factors, which are the unobserved skills.

    `permutations` is the number of draws of the wild bootstrap, or "auto", and `seed` is for those draws.
    """
    keys = []
    tables = []
    for comparison in comparisons:
        tests = equal_price_tests(comparison, permutations, seed)
        table = tests.assign(
            system_mse=comparison.mean_squared_error,
            people=comparison.people,
            permutations=tests.attrs["permutations"],
        )
        tables.append(table)
        keys.append((comparison.systems[0].plan.factors, comparison.name))
    frame = pd.concat(tables, keys=keys, names=["factors", "sectors"])

    draw_counts = sorted(set(frame["permutations"]) - {0})
    header = list(_COLUMNS)
    if not draw_counts:
        header.remove("Bootstrap p")

    sections: dict[str, list[list[str]]] = {}
    for (factors, sectors), table in zip(keys, tables, strict=True):
        section = sections.setdefault(f"{factors}-factor models", [])
        for number, test in enumerate(table.itertuples(), 1):
            cells = _cells_of_test(sectors, number, test)
            section.append([cells.get(column, "") for column in header])
    notes = _notes(comparisons, draw_counts)
    return Report(Page(_TITLE, [Tabular(header, sections)], frame, {}, notes))


def _cells_of_test(sectors: str, number: int, test: Any) -> dict[str, str]:
    """The text of one row of the table of equal-price tests, by column heading.

    `test` is that row's numbers, from `itertuples`. `number` is 1, 2 or 3 for the test of all, observed or unobserved
    prices. Only row 1 shows `sectors`, a name such as "a vs. b", with their mean squared error and people.
    """
    cells = {
        "Test": str(number),
        "(DFN, DFD)": f"({test.df}, {test.df_denom})",
        "Prob > F": _format_pvalue(test.asymptotic_p),
    }
    if not np.isnan(test.f):
        cells["F"] = f"{test.f:.4f}"
    if test.permutations:
        cells["Bootstrap p"] = _format_pvalue(test.pvalue)
    if number == 1:
        cells["Sector"] = sectors
        cells["System MSE"] = f"{test.system_mse:.6f}"
        cells["People"] = f"{test.people:,}"
    return cells


def _format_pvalue(pvalue: float) -> str:
    """A p-value to four decimals, or as "<0.0001". It is empty for NaN."""
    if np.isnan(pvalue):
        return ""
    if pvalue < _LEAST_SHOWN:
        return f"<{_LEAST_SHOWN}"
    return f"{pvalue:.4f}"


def _notes(comparisons: Sequence[Comparison], draw_counts: Sequence[int]) -> list[str]:
    """The notes under the table: what the tests are, how they were made, and the warnings of the fits.

    `draw_counts` are the distinct numbers of draws that wild bootstraps took.
    """
    estimates = [comparison.estimate for comparison in comparisons]
    notes = [
        "Test 1: all prices are equal across the sectors. Test 2: those of observed skills. Test 3: those of "
        "unobserved skills, relative to the basis. F is the Wald statistic over DFN."
    ]
    if draw_counts:
        draws = " or ".join(map(str, draw_counts))
        notes.append(
            f"Bootstrap p: from {draws} draws of a wild bootstrap of the equations' scores "
            "under equal prices. Rely on it where it is given: in small samples Prob > F is too low."
        )
    if any(estimate.cov_type == "bootstrap" for estimate in estimates):
        notes.append("After a bootstrap, F and DFD are Hotelling's, which allow for the number of replications.")

    methods = []
    warnings = []
    for estimate in estimates:
        methods.append(f"{estimate.method} (covariance: {estimate.cov_description})")
        warnings += [str(caution) for caution in estimate.warnings]
    notes.append(f"Estimated by {'; '.join(dict.fromkeys(methods))}.")
    notes.extend(dict.fromkeys(warnings))
    return notes
