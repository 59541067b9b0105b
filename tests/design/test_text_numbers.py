"""The error for a column of numbers that came as text names the cell that made it so."""

import io

import pandas as pd
import pytest

import hsd
from every_family import sample
from findings import mended, through_stata

DATA = sample().assign(pay=lambda data: (1500 + 400 * data.w).round(2))
PANEL = {"entity": "id", "time": "year"}


def read_with(cell, row):
    data = DATA.astype({"pay": object})
    data.loc[row, "pay"] = cell
    return pd.read_csv(io.StringIO(data.to_csv(index=False)))


@pytest.mark.parametrize(("cell", "row"), [("about 2172", 0), ("#DIV/0!", 333), (".", 799), ("1,5", 4)])
@pytest.mark.parametrize(
    "formula",
    [
        "pay ~ x",
        "np.log(pay) ~ x",
        "hours ~ lag(hours) + pay",
        "hours ~ lag(pay)",
        "hours ~ mean(pay)",
        "hours ~ experience(pay)",
        "hours ~ np.log(pay)",
        "hours ~ I(pay > 1500)",
        "hours ~ I(pay / 1000)",
        "hours ~ bs(pay, df=4)",
    ],
)
def test_the_one_dirty_cell_is_named(formula, cell, row):
    data = read_with(cell, row)
    with pytest.raises(hsd.InputError) as raised:
        hsd.DynamicTobit(formula, data, errors="iid", **PANEL)
    assert f"pay has {cell!r} in 1 row of 800, first at row {row}." in str(raised.value)
    assert mended(data, str(raised.value)).pay.equals(DATA.pay.mask(DATA.index == row))


@pytest.mark.parametrize(
    "build",
    [
        lambda data: hsd.Tobit("hours ~ x", data, sampling_weights="pay"),
        lambda data: hsd.Tobit("hours ~ x", data, right="pay"),
        lambda data: hsd.ShadowPrice("wage ~ x + w", "x + z", "pay", data),
        lambda data: hsd.HeckmanSelection("pay ~ x", "works ~ x + z", data),
        lambda data: hsd.SkillPrices("pay ~ x", data, **PANEL),
    ],
)
def test_in_every_column_that_must_hold_numbers(build):
    with pytest.raises(hsd.InputError, match="pay has '#REF!' in 1 row"):
        build(read_with("#REF!", 5))


def test_labels_on_a_tobits_limits_are_not_to_be_coerced():
    data = through_stata(DATA.assign(days=DATA.hours.round().clip(0, 7)), days={0: "none", 7: "every day"})
    with pytest.raises(hsd.InputError, match="convert_categoricals=False") as raised:
        hsd.Tobit("days ~ x", data, right=7)
    assert "to_numeric" not in str(raised.value)
