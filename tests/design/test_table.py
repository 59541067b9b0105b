"""Frames of any library as plain columns; outcomes and weights."""

import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import hsd
from hsd.design.binary import as_binary
from hsd.design.column import factorize
from hsd.design.sieve import Sieve, row_locator
from hsd.design.table import Table
from hsd.design.weights import Weighting


@pytest.mark.parametrize(
    "frame",
    [
        *(
            pd.DataFrame({"x": pd.Series([1, None, 0], dtype=dtype)})
            for dtype in ("float32", "Int8", "Float64", "boolean", "int32[pyarrow]", "double[pyarrow]", object)
        ),
        pd.DataFrame({"x": [decimal.Decimal(1), None, decimal.Decimal(0)]}),
        pd.DataFrame({"x": [1.0, pd.NA, 0]}),
        pd.DataFrame({"x": [True, np.nan, 0]}),
        pd.DataFrame({"x": pd.arrays.SparseArray([1.0, np.nan, 0])}),
        pd.DataFrame({"x": pd.Categorical([1, None, 0])}),
        *(pl.DataFrame({"x": [1, None, 0]}).cast(t) for t in (pl.UInt8, pl.Float32, pl.Boolean, pl.Decimal(5, 2))),
        pl.LazyFrame({"x": [1, None, 0]}),
        pa.table({"x": pa.chunked_array([[1], [None, 0]])}),
        {"x": [1, np.nan, 0]},
    ],
    ids=lambda frame: type(frame).__module__.partition(".")[0],
)
def test_numbers_with_a_missing_value_read_alike(frame):
    assert_array_equal(Table.of(frame).numbers("x"), [1, np.nan, 0])


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"x": pd.Categorical(["high", "low", None], ["low", "unused", "high"])}),
        pl.DataFrame({"x": pl.Series(["high", "low", None], dtype=pl.Enum(["low", "unused", "high"]))}),
        pa.table({"x": pa.array(pd.Categorical(["high", "low", None], ["low", "unused", "high"]))}),
    ],
)
def test_declared_categories_keep_their_order_and_lose_unused_levels(frame):
    codes, levels = factorize(Table.of(frame)["x"])
    assert (codes.tolist(), levels.tolist()) == ([1, 0, -1], ["low", "high"])


def test_views_compose_and_later_edits_of_the_frame_do_not_reach_them():
    frame = pd.DataFrame({"x": [10.0, 11, 12, 13], "unread": 0}, index=list("abcd"))
    table = Table.of(frame).take(np.array([3, 1, 0])).assign({"y": np.arange(3)}).take(np.array([True, False, True]))
    frame.loc["d", "x"] = -1
    assert table.to_frame(["x", "y"]).to_dict() == {"x": {"d": 13, "a": 10}, "y": {"d": 0, "a": 2}}
    assert table.set_to({"x": 5})["x"].tolist() == [5, 5]
    assert table.compact().names == ["x", "y"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((3, 2)), "must be a pandas, Polars or PyArrow table"),
        ("data.csv", "must be a pandas, Polars or PyArrow table"),
        (pd.DataFrame({"x": []}), "no rows"),
        ({"x": [1], "y": [1, 2]}, "do not make a table"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "2 columns named 'x'"),
        ({"x": ["1", "n/a"]}, "must hold numbers.*'n/a'"),
        ({"x": [1j, 2]}, "must hold numbers"),
    ],
)
def test_unusable_data_are_explained(data, message):
    with pytest.raises(hsd.InputError, match=message):
        Table.of(data).numbers("x")


def binary(values):
    table = Table.of({"y": values})
    return as_binary(table["y"], "y", row_locator(table))


@pytest.mark.parametrize(
    "values",
    [
        [True, False, None],
        [" Yes", "NO ", ""],
        ["1", "0", "."],
        ["TRUE", "false", None],
        pd.Categorical(["yes", "no", None], ["yes", "no", "refused"]),
        pd.Categorical([1.0, 0.0, None]),
    ],
)
def test_plain_binary_outcomes_are_read(values):
    assert_array_equal(binary(values), [1, 0, np.nan])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2, 2], r"other than 0 and 1: 2 \(2 rows, first at row 1\). Recode"),
        ([0, 0.5], "other than 0 and 1: 0.5"),
        (["a", "b"], "not plain.*giving 1 to the event"),
        (["yes", "no", "maybe"], "not plain"),
        (["f", "m"], "not plain"),
    ],
)
def test_other_outcomes_say_how_to_recode(values, message):
    with pytest.raises(hsd.InputError, match=message):
        binary(values)


def test_a_row_counts_under_its_first_reason_and_a_person_under_the_last():
    sieve = Sieve(5, np.array([0, 0, 1, 1, 2]))
    sieve.drop(np.array([1, 0, 1, 0, 0], bool), "first")
    sieve.drop(np.array([1, 1, 0, 0, 1], bool), "second")
    assert sieve.frame().to_numpy().tolist() == [[2, 0], [2, 2]]
    sieve.drop(np.ones(5, bool), "third")
    with pytest.raises(hsd.InputError, match=r"first \(2 rows\); second \(2 rows\); third \(1 row\)"):
        sieve.require_rows()


def test_missing_and_zero_weights_are_counted_and_impossible_ones_refused():
    def sift(weights):
        table, sieve = Table.of({"w": weights}), Sieve(len(weights))
        Weighting(freq_weights="w").sift(table, sieve, row_locator(table))
        return sieve.frame()["rows"].to_dict()

    assert sift([2, 0, np.nan]) == {"w is missing": 1, "w is zero": 1}
    for weights, message in (([1, -1], "negative"), ([1, np.inf], "infinite"), ([1, 1.5], "sampling_weights")):
        with pytest.raises(hsd.InputError, match=message):
            sift(weights)


TYPED = pd.DataFrame(
    {
        "period": pd.PeriodIndex(["1982", "1981", None], freq="Y"),
        "period_category": pd.Categorical(pd.PeriodIndex(["1982", "1981", None], freq="Y")),
        "band": pd.cut([10, 3, np.nan], [0, 2, 9, 11]),
        "interval": pd.arrays.IntervalArray.from_tuples([(9, 11), (2, 9), None]),
        "decimal": [decimal.Decimal("2.5"), decimal.Decimal("1.5"), None],
        "date": pd.to_datetime(["2001-06-30", "2000-06-30", None]),
    }
)


@pytest.mark.parametrize("name", TYPED)
@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        lambda frame: pa.concat_tables([pa.table(frame[:1]), pa.table(frame[1:].reset_index(drop=True))]),
        lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame: pl.from_arrow(pa.table(frame)),
    ],
    ids=["pyarrow", "chunks", "ArrowDtype", "polars"],
)
def test_pandas_own_types_keep_their_values_in_arrow(convert, name):
    codes, levels = factorize(Table.of(convert(TYPED))[name])
    assert codes.tolist() == [1, 0, -1]
    assert levels.tolist() == factorize(Table.of(TYPED)[name]).levels.tolist()


@pytest.mark.parametrize("read", ["pyarrow.parquet.read_table", "polars.read_parquet"])
def test_periods_in_a_file_are_periods_in_a_new_session(tmp_path, read):
    path = tmp_path / "periods.parquet"
    TYPED[["period"]].to_parquet(path)
    imports = "import sys, polars, pyarrow.parquet; from hsd.design.table import Table"
    code = f"{imports}; print(Table.of({read}(sys.argv[1]))['period'][0])"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "1982"


@pytest.mark.parametrize("last", [[], [None]])
@pytest.mark.parametrize("least", [7, 2**60, 2**63, 2**100])
@pytest.mark.parametrize("dtype", [pl.Int128, pl.UInt128, pl.Decimal(38, 0)], ids=str)
def test_wide_whole_numbers_stay_distinct(dtype, least, last):
    frame = pl.DataFrame({"id": pl.Series([least + 1, least, *last], dtype=pl.Int128).cast(dtype)})
    codes, levels = factorize(Table.of(frame)["id"])
    assert (codes.tolist()[:2], levels.tolist()) == ([1, 0], [least, least + 1])
