"""The review of the columns that say who and when."""

import numpy as np
import pandas as pd
import pytest

import hsd
from every_family import DYNAMIC, PANELS, TOBIT, assert_same_fit, each, sample
from findings import findings_of, mended, the_finding, through_stata

DATA = sample()
LONG_IDS = DATA.assign(id=DATA.id + 680_004_001)


def grouped(data):
    return hsd.DynamicProbit("works ~ x", data, entity="id")


def lagged(data, **options):
    return hsd.DynamicProbit("works ~ lag(works) + x", data, entity="id", time="year", errors="iid", **options)


def with_times(labels):
    """The sample with these labels for its five years, in the order that `encode` would give them."""
    return DATA.assign(year=pd.Categorical(np.array(labels)[DATA.year - 1980], ordered=True))


@pytest.mark.parametrize("stored_as", ["float32", "float64", "int64"])
def test_ids_that_went_through_float32_are_named(stored_as):
    data = LONG_IDS.assign(id=(LONG_IDS.id + 9 * DATA.id).astype("float32").astype(stored_as))
    assert "id has ids above 16,777,216 that were stored as float32" in the_finding(lambda: grouped(data))
    with pytest.raises(hsd.InputError, match=r"occurs more than once.*float32"):
        lagged(data)


@pytest.mark.parametrize(
    "ids", [LONG_IDS.id, LONG_IDS.id * 1.0, DATA.id.astype("float32"), 20_000_000 + 100 * DATA.id, DATA.id - 80]
)
def test_sound_ids_pass(ids):
    assert findings_of(lambda: grouped(DATA.assign(id=ids))) == []


@each(PANELS)
@pytest.mark.parametrize("padding", ["{} ", " {}", "{}\N{NO-BREAK SPACE}"])
def test_padded_ids_are_named_and_mended(family, padding):
    data = DATA.assign(id=DATA.id.astype(object).mask((DATA.year > 1982) & (DATA.id < 9), DATA.id.map(padding.format)))
    finding = the_finding(lambda: family.model(data))
    assert finding.startswith("id has 9 values in several spellings that differ only by spaces")
    assert_same_fit(family.fit(mended(data, finding)), family.clean)


@pytest.mark.filterwarnings("ignore::hsd.DataWarning")
def test_no_padded_id_is_saved(tmp_path):
    ids = DATA.id.map("SECRET{}".format)
    DYNAMIC.fit(DATA.assign(id=ids.mask(DATA.year > 1982, ids + " "))).save(tmp_path / "fit.json")
    saved = (tmp_path / "fit.json").read_text()
    assert "only by spaces" in saved and "SECRET" not in saved


def test_a_code_for_an_unknown_group_is_named_and_mended():
    data = DATA.assign(id=DATA.id.mask(DATA.id > 150, -9))
    finding = the_finding(lambda: grouped(data))
    assert finding.startswith("id has -9 in 45 rows")
    assert mended(data, finding).equals(DATA[DATA.id <= 150])


@pytest.mark.parametrize("spelling", ["{}.0", "{:05d}"])
def test_ids_with_spare_zeros_are_named_and_mended(spelling):
    data = DATA.assign(id=DATA.id.astype(str).mask(DATA.year > 1982, DATA.id.map(spelling.format)))
    finding = the_finding(lambda: grouped(data))
    assert finding.startswith("id has 160 ids that another repeats but for zeros")
    assert mended(data, finding).id.tolist() == DATA.id.astype(str).tolist()
    assert findings_of(lambda: grouped(DATA.assign(id=DATA.id.map(spelling.format)))) == []


def test_a_label_for_an_unknown_cluster_is_named():
    data = through_stata(DATA.assign(town=DATA.town.mask(DATA.id < 8, -9)), town={-9: "missing"})
    assert the_finding(lambda: TOBIT.fit(data, "x", {"cluster": "town"})).startswith("town has 'missing' in 40 rows")


def test_a_code_for_an_unknown_time_is_named_whatever_the_step():
    data = DATA.assign(year=DATA.year.mask((DATA.id < 8) & (DATA.year == 1984), -9))
    assert the_finding(lambda: lagged(data, step="wave")).startswith("year has -9 in 8 rows")


def test_clusters_and_sectors_are_reviewed_too():
    data = DATA.assign(group=DATA.group.mask(DATA.id < 80, DATA.group + " "))
    assert "only by spaces" in the_finding(lambda: TOBIT.fit(data, "x", {"cluster": "group"}))
    assert "only by spaces" in the_finding(
        lambda: hsd.SkillPrices("offered ~ 1", data, entity="id", time="year", sector="group")
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["Wave 1", "Wave 2", "Wave 4", "Wave 5", "Wave 6"],
        ["w2", "w4", "w7", "w8", "w9"],
        ["Wave A", "Wave B", "Wave D", "Wave E", "Wave F"],
        ["2001q3", "2001q4", "2002q2", "2002q3", "2002q4"],
    ],
)
def test_a_jump_between_labels_is_named(labels):
    data = with_times(labels)
    finding = the_finding(lambda: lagged(data))
    assert f"{labels[1]} to {labels[2]}" in finding
    assert findings_of(lambda: lagged(data, step="wave")) == []
    assert findings_of(lambda: hsd.DynamicProbit("works ~ x", data, entity="id", time="year")) == []


@pytest.mark.parametrize("labels", [{wave: f"Wave {wave}" for wave in range(1, 7)}, {1: "first", 6: "last"}])
def test_mended_it_is_a_gap(labels):
    numbered = DATA.assign(year=DATA.year - 1979 + (DATA.year > 1981))
    data = through_stata(numbered, year=labels)
    finding = the_finding(lambda: hsd.transitions(data, "works", entity="id", time="year"))
    assert_same_fit(lagged(mended(data, finding), step=1).fit(), lagged(numbered, step=1).fit())


@pytest.mark.parametrize(
    "labels",
    [
        ["Wave 8", "Wave 9", "Wave 10", "Wave 11", "Wave 12"],
        ["Jan 2001", "Feb 2001", "Mar 2001", "Apr 2001", "May 2001"],
        ["Q3 2001", "Q4 2001", "Q1 2002", "Q2 2002", "Q3 2002"],
    ],
)
def test_times_in_alphabetical_order_are_named_and_mended(labels):
    data = with_times(labels)
    finding = the_finding(lambda: lagged(data))
    assert "not that of the times which they name" in finding
    assert_same_fit(lagged(mended(data, finding)).fit(), lagged(DATA).fit())


def test_so_are_years_of_two_digits():
    data = DATA.assign(year=(DATA.year + 17) % 100)
    finding = the_finding(lambda: lagged(data, step="wave"))
    assert mended(data, finding).year.equals(DATA.year + 17)


def test_so_are_words():
    data = with_times(["first", "second", "third", "fourth", "fifth"])
    assert "the alphabet's" in the_finding(lambda: lagged(data))


@pytest.mark.parametrize(
    "labels",
    [
        ["w1", "w3", "w5", "w7", "w9"],
        ["8", "9", "10", "11", "12"],
        list("abcde"),
        ["BHPS wave 16", "BHPS wave 17", "BHPS wave 18", "UKHLS wave 2", "UKHLS wave 3"],
        ["2001 first half", "2001 second half", "2002 first half", "2002 second half", "2003 first half"],
    ],
)
def test_evenly_spaced_labels_pass(labels):
    assert_same_fit(lagged(with_times(labels)).fit(), lagged(DATA).fit())
