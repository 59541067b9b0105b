"""Labels are never compared with the codes that they replaced, and comparisons that have a meaning go through."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hsd

FEMALE = 2
CODES = np.array([1, 2])


def survey():
    """A panel as codes, and as `read_stata` gives it: with labels for sex and health, and for the ends of `trust`."""
    rng = np.random.default_rng(0)
    person, year = np.divmod(np.arange(600), 4)
    x, error = rng.normal(size=(2, 600))
    codes = pd.DataFrame({"id": person, "year": year, "x": x, "y": (x + error).clip(0)})
    codes = codes.assign(sex=rng.integers(1, 3, 600), trust=rng.integers(0, 6, 600), health=rng.integers(1, 4, 600))
    labels = {"sex": {1: "male", 2: "female"}, "trust": {0: "none", 5: "full"}}
    labels["health"] = {1: "bad", 2: "fair", 3: "good"}
    labelled = codes.copy()
    for name, label_of_code in labels.items():
        labelled[name] = pd.Categorical(codes[name], ordered=True).rename_categories(label_of_code)
    return codes, labelled


CODED, LABELLED = survey()


def tobit(terms, data):
    return hsd.DynamicTobit(f"y ~ {terms}", data, entity="id", time="year", errors="iid").fit()


@pytest.mark.parametrize(
    "data",
    [LABELLED, LABELLED.astype({"sex": object}), pl.from_pandas(LABELLED.drop(columns="trust"))],
    ids=["categories", "text", "polars"],
)
@pytest.mark.parametrize(
    "term",
    [
        "I(sex == 2)",
        "I((2 != sex) | (x > 1))",
        "I(sex < 2)",
        "I(sex == FEMALE)",
        "I(sex == -8)",
        "I(sex == year)",
        "I(sex.isin([1, 2]))",
        "I(sex.isin(['male', 2]))",
        "I(sex.isin(values=range(2)))",
        "np.isin(sex, CODES)",
        "I(sex.between(1, 2))",
        "I(sex.ge(2))",
        "I(sex.to_numpy() == 2)",
        "C(sex.replace({2: 1}))",
        "center(np.where(sex == 2, x, 0))",
        "I(lag(sex) == 2)",
        "lag(sex == 2)",
        "mean(sex == 2)",
    ],
)
def test_labels_are_not_compared_with_codes(data, term):
    message = r"compares (lag\()?sex.* holds labels: .*'female'.*Write the label.*convert_categoricals=False"
    with pytest.raises(hsd.InputError, match=message):
        tobit(term, data)


def test_nor_are_they_in_an_outcome_or_its_lag():
    with pytest.raises(hsd.InputError, match="compares sex with 2"):
        hsd.DynamicProbit("I(sex == 2) ~ x", LABELLED, entity="id", time="year")
    with pytest.raises(hsd.InputError, match=r"compares lag\(health\) with 3, .*'bad', 'fair', 'good'"):
        hsd.DynamicOrderedProbit("health ~ I(lag(health) == 3)", LABELLED, entity="id", time="year", errors="iid")


@pytest.mark.parametrize("dtype", ["category", object])
@pytest.mark.parametrize("term", ["I(trust == 5)", "I(trust.isin([4, 5]))", "I(lag(trust) >= 5)"])
def test_a_code_that_a_label_replaced_is_refused_among_numbers(dtype, term):
    with pytest.raises(hsd.InputError, match=r"with 5, but it holds labels in place of some numbers: .*'full'"):
        tobit(term, LABELLED.astype({"trust": dtype}))


@pytest.mark.parametrize("dtype", ["category", object])
@pytest.mark.parametrize("term", ["I(trust == 3)", "I(trust.isin([1, 4]))", "I(lag(trust) != 2)"])
def test_a_number_that_a_mixed_column_holds_is_compared_even_in_rows_that_lack_it(dtype, term):
    data = LABELLED.astype({"trust": dtype})
    got = tobit(term, data)
    right = tobit(term, CODED)
    assert got.llf == right.llf
    at_ends = CODED.trust.isin([0, 5])
    np.testing.assert_array_equal(got.predict(data[at_ends]), right.predict(CODED[at_ends]))


@pytest.mark.parametrize(
    ("term", "on_codes"),
    [
        ("I(trust > 2)", "I(trust > 2)"),
        ("I(sex == 'female')", "I(sex == 2)"),
        ("I(sex.cat.codes == 1)", "I(sex == 2)"),
        ("I(sex.map({'male': 1, 'female': 2}) == 2)", "I(sex == 2)"),
        ("I(health == lag(health))", "I(health == lag(health))"),
        ("I(trust == lag(trust))", "I(trust == lag(trust))"),
        ("I(wave.isin([2, 9]))", "I(year == 2)"),
        ("I(wait > np.timedelta64(1, 'D'))", "I(year > 1)"),
        ("I(sex.astype(str).map(x.groupby(sex.astype(str)).mean()))", "I(x.groupby(sex).transform('mean'))"),
    ],
)
def test_a_comparison_that_has_a_meaning_is_made(term, on_codes):
    data = LABELLED.assign(wave=pd.Categorical(CODED.year), wait=pd.to_timedelta(CODED.year, "D"))
    assert tobit(term, data).llf == pytest.approx(tobit(on_codes, CODED).llf, abs=1e-8)  # the optimiser's tolerance


def test_numbers_are_not_compared_with_the_callers_text_nor_dates_with_numbers():
    wanted = "female"  # noqa: F841
    with pytest.raises(hsd.InputError, match="compares sex with text, but it holds numbers"):
        hsd.Tobit("y ~ I(sex == wanted)", CODED)
    with pytest.raises(hsd.InputError, match="compares born with 1980, but it holds no numbers"):
        hsd.Tobit("y ~ I(born == 1980)", CODED.assign(born=pd.Period("1980", "Y")))


@pytest.mark.parametrize("term", ["I(health - 1)", "np.log(health)"])
def test_arithmetic_on_labels_shows_them(term):
    with pytest.raises(hsd.InputError, match="health holds labels, which are no numbers: 'bad', 'fair', 'good'"):
        tobit(term, LABELLED)
