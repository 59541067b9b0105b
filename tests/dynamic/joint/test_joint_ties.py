"""Effects and paths of two equations keep to the same ties between regressors and history."""

import warnings

import numpy as np

import hsd
from hsd.dynamic.joint.after.ties import ties_by_equation, ties_of_both
from hsd.results.model import estimator_of
from joint_panels import Process


def tied_columns(is_tied_in_unselected_rows):
    """The tied regressors in each equation's paths, and in effects, if school is 0 after work."""
    data = Process(second="Linear", selected=True, is_dynamic=True, people=600).data()
    is_tied = data.groupby("id")["y"].shift() == 1
    if not is_tied_in_unselected_rows:
        is_tied &= data["y"] == 1
    data["school"] = np.where(is_tied, 0, np.random.default_rng(1).integers(0, 2, len(data)))
    second = hsd.equation.Linear("w ~ lag(y) + school + x")
    options = {"entity": "id", "time": "t", "selected": True, "initial": hsd.initial.Wooldridge()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsd.HsdWarning)  # what is said of the sample is tested elsewhere
        sample = estimator_of(hsd.Joint("y ~ lag(y) + school + z", second, data, **options)).sample
    all_ties = [*ties_by_equation(sample), ties_of_both(sample)]
    return [[tie.regressor.column for tie in ties.members] for ties in all_ties]


def test_what_holds_only_among_the_selected_is_no_tie():
    assert tied_columns(is_tied_in_unselected_rows=False) == [[], [], []]


def test_a_tie_in_all_rows_holds_in_both_equations_and_counts_once():
    assert tied_columns(is_tied_in_unselected_rows=True) == [["school"], ["school"], ["school"]]
