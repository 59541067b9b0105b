"""What users of Stata and R type in a formula is answered with what to write instead."""

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd.design.formula import Formula
from hsd.design.table import Table

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"id": np.arange(200) // 4, "year": np.arange(200) % 4, "x": RNG.normal(size=200)})
DATA = DATA.assign(y=RNG.normal(size=200).clip(0), d=RNG.integers(2, size=200))
PANEL = {"entity": "id", "time": "year"}


@pytest.mark.parametrize("term", ["(1 | id)", "(1|id/year)", "(0 + x | id)", "(1 + x || id)", "I(1 | id)"])
@pytest.mark.parametrize(
    "model",
    [
        lambda term: hsd.Tobit(f"y ~ x + {term}", DATA),
        lambda term: hsd.DynamicProbit(f"d ~ x + {term}", DATA, **PANEL),
        lambda term: hsd.DynamicProbit("d ~ lag(d)", DATA, **PANEL, initial=hsd.initial.Heckman(f"x + {term}")),
        lambda term: hsd.SkillPrices(f"y ~ x + {term}", DATA, **PANEL),
    ],
)
def test_a_random_effect_is_an_option_and_no_term(model, term):
    with pytest.raises(hsd.InputError, match="entity= and errors='random'"):
        model(term)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("y ~ i.year", "write C(year)"),
        ("y ~ ib2.year", "write C(year, contr.treatment(2))"),
        ("y ~ L.y", "write lag(y)"),
        ("y ~ log(L2.x)", "write lag(x, 2)"),
        ("y ~ L(1/2).x", "lag(x) + lag(x, 2)"),
        ("y ~ c.x#c.x", "A square is I(x**2)"),
        ("y ~ factor(year)", "For dummies write C(x)"),
        ("y ~ as.factor(year)", "For dummies write C(x)"),
        ("y ~ ln(x)", "Write log(x)"),
        ("y ~ max(x, 0)", "np.maximum(a, b)"),
        ("y ~ x | id", "entity="),
        ("y ~ x + (year == 1)", "inside I()"),
        ("y ~ I(x > 0 and d)", "each in parentheses"),
        ("y ~ x if d == 1", "select them in the data"),
        ("y ~ x [pw=d]", "sampling_weights="),
        ("y x d", "Put ~ after the outcome"),
        ("I(y - lag(y)) ~ x", "lag(y) cannot stand to the left of ~"),
        ("I(y - mean(y)) ~ x", "mean(y) cannot stand to the left of ~"),
    ],
)
def test_an_idiom_gets_its_translation(formula, advice):
    with pytest.raises(hsd.InputError) as error:
        hsd.DynamicTobit(formula, DATA, **PANEL, errors="iid")
    assert advice in str(error.value)
    assert "backticks" not in str(error.value)


@pytest.mark.parametrize("term", ["I(year == 1 & d)", "I((x > 0) & d == 0)", "I(d == 0 | d)"])
def test_conditions_that_python_joins_first_get_a_warning(term):
    with pytest.warns(hsd.DataWarning, match="each in parentheses"):
        Formula(f"y ~ {term}", Table.of(DATA))


@pytest.mark.parametrize("formula", ["y ~ I((d | d) & d) + (x", "y ~ i.year + xx", "y ~ `(1 | id)`", "y ~ factor(xx)"])
def test_what_only_looks_like_an_idiom_is_not_blamed(formula):
    def factor(values):
        return values

    with pytest.raises(hsd.InputError) as error:
        hsd.Tobit(formula, DATA.assign(**{"i.year": DATA.year}))
    assert not any(word in str(error.value) for word in ("Stata", "random", "dummies"))


@pytest.mark.parametrize(
    "term", ["I(((x > 0) & d) == 0)", "I(0 == ((x > 0) & d))", "I((x > 0) & d == 1)", "{~(d & (x > 0))}"]
)
def test_conditions_that_can_mean_only_one_thing_are_fitted(term):
    right = hsd.Tobit("y ~ I((x > 0) * d)", DATA).fit()
    assert hsd.Tobit(f"y ~ {term}", DATA).fit().llf == pytest.approx(right.llf, abs=1e-8)  # the optimiser's tolerance
