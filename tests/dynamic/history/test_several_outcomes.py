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
from hsd.dynamic.sample.row_steps import apply_row_rule, build_paths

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


def paths_of(data, regressors="lag(works) + lag(married) + lag(x)"):
    """The paths of a model that explains both `works` and `married` by these regressors."""
    table, panel, _ = read_panel(Table.of(data), "id", "t", None)
    works = Formula(f"works ~ {regressors}", table, derived=FUNCTIONS)
    married = Formula(f"married ~ {regressors}", table, derived=FUNCTIONS)
    kinds = [Binary.of(works.outcome, table), Binary.of(married.outcome, table)]
    terms = [read_history(call, table, kinds) for call in works.derived]
    return build_paths(kinds, terms, begins=False, table=table, panel=panel)


def test_a_term_names_its_source_and_a_lagged_regressor_is_no_history():
    paths = paths_of(ONE_PERSON)

    sources = {term.name: term.source for term in paths.terms}
    assert sources == {"lag(works)": "works", "lag(married)": "married"}
    assert_array_equal(paths.table["lag(works)"], [NAN, 0, 1, 1, 0])
    assert_array_equal(paths.table["lag(married)"], [NAN, 1, 0, 0, 1])


def test_a_new_path_of_one_outcome_moves_its_own_history_alone():
    paths = paths_of(ONE_PERSON)
    always = np.ones(5)

    moved = paths.with_outcomes({"married": always})

    assert_array_equal(moved.table["lag(married)"], [NAN, 1, 1, 1, 1])
    assert_array_equal(moved.table["lag(works)"], paths.table["lag(works)"])
    assert_array_equal(moved.outcome, ONE_PERSON["works"])
    assert_array_equal(moved.explaining("married").outcome, always)


def test_the_other_outcomes_lag_makes_an_initial_row():
    paths = paths_of(ONE_PERSON, "lag(married)")
    assert_array_equal(paths.is_initial, [True, False, False, False, False])


def test_a_row_that_lacks_one_outcome_is_absent_for_both():
    regressors = "lag(works) + lag(married)"
    paths = paths_of(ONE_PERSON.assign(married=[1, 0, NAN, 1, 1]), regressors)
    formula = Formula(f"works ~ {regressors}", paths.table, derived=FUNCTIONS)
    rule = RowRule(formula, paths.terms, begins=False, is_modelled=False)

    chosen = apply_row_rule(rule, paths, has_weight=np.ones(5, dtype=bool))

    assert_array_equal(chosen.outcomes["works"].values, [0, 1, NAN, 0, 1])
    assert_array_equal(chosen.outcomes["married"].values, [1, 0, NAN, 1, 1])
    assert_array_equal(chosen.is_initial, [True, False, False, True, False])


def test_code_on_either_outcome_is_never_taken_for_a_regressor():
    with pytest.raises(hsd.InputError, match="Apply lag to married itself"):
        paths_of(ONE_PERSON, "lag(I(2 * married))")
