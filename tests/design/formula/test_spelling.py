"""A name in a formula is the column that was typed, although Python would respell it."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd.design.formula.quoting import python_spelling

NAMES = ["nº", "\N{MICRO SIGN}", "m²", "\N{LATIN SMALL LIGATURE FI}rm", unicodedata.normalize("NFD", "años")]


def people():
    rng = np.random.default_rng(0)
    person, year = np.divmod(np.arange(400), 4)
    x, error = rng.normal(size=(2, 400))
    data = pd.DataFrame({"id": person, "year": year, "x": x, "age": rng.integers(20, 60, 400)})
    return data.assign(y=(x + error).clip(0), d=(x + error > 0) * 1)


DATA = people()


def renamed(column, name):
    """The data with a column under this name, and other values under the name that Python would make of it."""
    return DATA.assign(**{name: DATA[column], python_spelling(name): DATA[column].to_numpy()[::-1]})


def probit(formula, data):
    return hsd.DynamicProbit(formula, data, entity="id", time="year", errors="iid").fit()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("terms", ["{}", "np.log({})", "lag({}) + mean({})", "C({} > 40):x", "I({}.clip(30)==30)"])
def test_a_regressor_is_the_column_that_was_typed(name, terms):
    got = probit("d ~ " + terms.replace("{}", name), renamed("age", name))
    right = probit("d ~ " + terms.replace("{}", "age"), DATA)
    assert got.llf == right.llf
    assert list(got.params.index) == [term.replace("age", name) for term in right.params.index]


@pytest.mark.parametrize("outcome", ["{}", "I({} > 0)"])
def test_an_outcome_and_its_lag_are_too_and_hypotheses_name_them_as_typed(outcome):
    def statistic(name, data):
        written = outcome.format(name)
        return probit(f"{written} ~ lag({written}) + x", data).wald_test(f"lag({written}) = 0").statistic

    assert statistic("nº", renamed("d", "nº")) == statistic("d", DATA)


def test_a_missing_column_is_not_replaced_by_its_respelling():
    with pytest.raises(hsd.InputError, match="no column 'nº'"):
        hsd.Tobit("y ~ np.log(nº)", DATA.assign(no=DATA.age))


def test_the_callers_names_are_pythons_own():
    nº = 2.0

    def timesº(values, byº):
        return values * byº

    got = hsd.Tobit("y ~ timesº(x, byº=nº)", DATA).fit()
    np.testing.assert_array_equal(got.params, hsd.Tobit("y ~ m", DATA.assign(m=timesº(DATA.x, nº))).fit().params)
