"""Paths that hold two outcomes: each one's lag is history, and the rows are chosen for both at once."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hsd
from hsd.design.formula import Formula
from hsd.design.panel import read_panel
from hsd.design.table import Table
from hsd.dynamic.history.roles import RowRule
from hsd.dynamic.history.terms import FUNCTIONS, read_history
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.sample.equations import trace, under

NAN = np.nan
ONE_PERSON = pd.DataFrame(
    {
        "id": 1,
        "t": range(5),
        "works": [0, 1, 1, 0, 1],
        "married": [1, 0, 0, 1, 1],
        "x": [0.5, 1.5, 2.5, 3.5, 4.5],
    }
)


def paths_and_rule(data, right="lag(works) + lag(married) + lag(x)"):
    table, panel, _ = read_panel(Table.of(data), "id", "t", None)
    formulas = [Formula(f"{name} ~ {right}", table, derived=FUNCTIONS) for name in ("works", "married")]
    kinds = [Binary.of(formula.outcome, table) for formula in formulas]
    terms = [read_history(call, table, kinds) for call in formulas[0].derived]
    rule = RowRule(formulas[0], terms, begins=False, is_modelled=False)
    return trace(kinds, terms, False, table, panel), rule


def test_a_term_names_its_source_and_a_lagged_regressor_is_no_history():
    paths, _ = paths_and_rule(ONE_PERSON)
    assert {term.name: term.source for term in paths.terms} == {"lag(works)": "works", "lag(married)": "married"}
    assert_array_equal(paths.table["lag(works)"], [NAN, 0, 1, 1, 0])
    assert_array_equal(paths.table["lag(married)"], [NAN, 1, 0, 0, 1])


def test_a_new_path_of_one_outcome_moves_its_own_history_alone():
    paths, _ = paths_and_rule(ONE_PERSON)
    moved = paths.with_outcomes({"married": np.ones(5)})
    assert_array_equal(moved.table["lag(married)"], [NAN, 1, 1, 1, 1])
    assert_array_equal(moved.table["lag(works)"], paths.table["lag(works)"])
    assert_array_equal(moved.outcome, ONE_PERSON["works"])
    assert_array_equal(moved.explaining("married").outcome, np.ones(5))


def test_the_other_outcomes_lag_makes_an_initial_row():
    paths, _ = paths_and_rule(ONE_PERSON, "lag(married)")
    assert_array_equal(paths.is_initial, [True, False, False, False, False])


def test_a_row_that_lacks_one_outcome_is_absent_for_both():
    holed = ONE_PERSON.assign(married=[1, 0, NAN, 1, 1])
    paths, rule = paths_and_rule(holed, "lag(works) + lag(married)")
    chosen = under(rule, paths, np.ones(5, dtype=bool))
    assert_array_equal(chosen.outcomes["works"].values, [0, 1, NAN, 0, 1])
    assert_array_equal(chosen.outcomes["married"].values, [1, 0, NAN, 1, 1])
    assert_array_equal(chosen.is_initial, [True, False, False, True, False])


def test_code_on_either_outcome_is_never_taken_for_a_regressor():
    with pytest.raises(hsd.InputError, match="Apply lag to married itself"):
        paths_and_rule(ONE_PERSON, "lag(I(2 * married))")
