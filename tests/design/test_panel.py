"""People, time and lags."""

import datetime

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd.design.panel import read_panel
from hsd.design.review import review_panel
from hsd.design.table import Table

STEPS = np.array([0, 1, 3, 4])
MONTHS = pd.date_range("2019-11-01", periods=5, freq="MS")[STEPS]


def rows_of(times, people=None, step=None):
    frame = pd.DataFrame({"id": [7] * len(times) if people is None else people, "t": times})
    return read_panel(Table.of(frame), "id", "t", step)


def panel_of(times, people=None, step=None):
    return rows_of(times, people, step).panel


def review_of(times, people=None):
    rows = rows_of(times, people)
    return review_panel(rows.table, rows.panel, infers_step=True)


@pytest.mark.parametrize(
    "times",
    [
        1 + STEPS,
        1980 + 2 * STEPS,
        (1980 + STEPS).astype(np.float32),
        1980 + STEPS / 4,
        (1980 + STEPS / 12).astype(np.float32),
        (998 + STEPS).astype(str),
        pd.Categorical(1980 + STEPS, [1984, 1983, 1981, 1980]),
        pd.Categorical.from_codes(STEPS, ["spring", "summer", "autumn", "winter", "next spring"], ordered=True),
        MONTHS,
        MONTHS + pd.offsets.MonthEnd(),
        MONTHS + pd.offsets.BMonthEnd(),
        MONTHS.tz_localize("Europe/Oslo"),
        MONTHS.to_period("M"),
        MONTHS.strftime("%Y-%m-%d"),
        [datetime.date(1999 + k, 12, 31) for k in STEPS],
        pd.period_range("2000Q3", periods=5, freq="Q")[STEPS],
        pd.date_range("2021-03-14", periods=5, freq="7D", tz="Europe/Oslo")[STEPS],
        pd.date_range("2021-03-14", periods=5, freq="h")[STEPS],
        pd.to_timedelta(7 * STEPS, "D"),
        1_700_000_000_000_000_000 + STEPS,
    ],
    ids=lambda times: f"{type(times).__name__} {times[1]}",
)
def test_every_kind_of_time_leaves_the_period_after_a_gap_without_a_lag(times):
    panel = panel_of(pd.Series(times).iloc[[2, 0, 3, 1]].reset_index(drop=True))
    assert panel.gap.tolist() == [0, 1, 2, 1]
    assert panel.earlier(1).tolist() == [-1, 0, -1, 2]
    assert panel.earlier(2).tolist() == [-1, -1, 1, -1]


def test_lags_match_a_merge_on_a_ragged_panel():
    rng = np.random.default_rng(0)
    full = pd.DataFrame({"id": np.repeat(np.arange(60), 9), "t": np.tile(np.arange(9), 60)})
    table, panel, _ = read_panel(Table.of(full.sample(frac=0.5, random_state=rng)), "id", "t")
    rows = table.to_frame().assign(row=np.arange(len(table)))
    for steps in (1, 2, 5, 20):
        merged = rows[["id", "t"]].merge(rows.assign(t=rows.t + steps), how="left")
        assert panel.earlier(steps).tolist() == merged["row"].fillna(-1).tolist()


@pytest.mark.parametrize("times", [[201911, 201912, 202001], [78, 80, 82, 85], [20194, 20201, 20202]])
def test_a_jump_for_everyone_names_step(times):
    with pytest.warns(hsd.HsdWarning, match="step='wave'"):
        review_of(times)
    assert panel_of(times, step="wave").gap.tolist() == [0] + [1] * (len(times) - 1)


def test_cohorts_seen_in_alternate_years_have_a_step_of_two():
    panel = panel_of([1980, 1982, 1984, 1981, 1983], [1, 1, 1, 2, 2])
    assert panel.earlier(1).tolist() == [-1, 0, 1, -1, 3]
    assert review_of([1980, 1982, 1984, 1981, 1983], [1, 1, 1, 2, 2]) == []


def test_a_given_step_holds():
    assert panel_of([1980, 1982, 1986], step=1).gap.tolist() == [0, 2, 4]


def test_a_calendar_step_counts_years_whatever_the_month_of_the_interview():
    interviews = pd.to_datetime(["2000-11-05", "2001-03-20", "2003-07-11"])
    assert panel_of(interviews, step="year").gap.tolist() == [0, 1, 2]
    assert panel_of(interviews, step="quarter").gap.tolist() == [0, 1, 10]


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "int64[pyarrow]", object])
def test_neighbouring_ids_above_two_to_the_53_stay_apart(dtype):
    ids = pd.Series([2**60, 2**60 + 1, 2**60 + 2], dtype=dtype)
    assert len(panel_of([1, 1, 1], ids).lengths) == 3


def test_rows_without_a_person_or_time_are_counted():
    frame = pd.DataFrame({"id": pd.array([2**60, 2**60 + 1, None, 2**60], "Int64"), "t": [1, np.nan, 1, 2]})
    table, _, sieve = read_panel(Table.of(frame), "id", "t")
    assert table.positions.tolist() == [0, 3]
    assert sieve.frame().loc["id or t is missing"].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("times", "step", "message"),
    [
        ([1, 2, 2], None, "id=7, t=2 occurs more than once"),
        (["first", "second"], None, "order in time is unknown"),
        ([0, np.pi, 7.123456], None, "no regular grid"),
        ([0, 1, np.inf], None, "no regular grid"),
        ([1, 2, 4], 2, "id=7, t=2 is not a whole number of steps"),
        ([1, 2], 0, "step must be"),
        ([1, 2], "year", "step must be"),
        (MONTHS, 1, "step must be None, 'wave' or 'year'"),
        ([np.nan, np.nan], None, "No row has both"),
    ],
)
def test_time_that_cannot_be_followed_is_explained(times, step, message):
    with pytest.raises(hsd.InputError, match=message):
        panel_of(times, step=step)
