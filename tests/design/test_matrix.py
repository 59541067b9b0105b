"""Design matrices against formulaic's own, and what they do on new data."""

import pickle
import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd
from hsd.design.equation import build_equation
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.table import Table


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    columns = {"x": rng.normal(size=200), "z": rng.uniform(1, 2, 200), "n": rng.integers(3, size=200)}
    return pd.DataFrame(columns | {"a": rng.choice(list("pqr"), 200), "b": rng.choice(["no", "yes"], 200)})


def design_of(text, frame):
    table = Table.of(frame)
    return Design(Formula(text, table, outcome=False), table), table


@pytest.mark.parametrize(
    "text",
    [
        "x + np.log(z) + I(x**2)",
        "a * b",
        "a:b",
        "0 + a + b",
        "0 + a:b",
        "x:a + z * C(n)",
        "a / x",
        "(x + a + b)**2",
        "a:b:C(n)",
        "C(a, contr.treatment('q'))",
        "C(a, contr.sum) * x",
        "C(n, contr.poly) + C(a, contr.helmert)",
        "C(a, levels=['r', 'p', 'q'])",
        "center(x) + scale(z)",
        "poly(x, 3)",
        "bs(x, df=5)",
        "cr(x, df=3)",
        "I(poly(x, 2)[:, 1] * scale(z))",
        "2.5:x",
    ],
)
def test_columns_and_names_are_those_of_formulaic(data, text):
    design, table = design_of(text, data)
    expected = formulaic.model_matrix(text, data)
    assert design.names == list(expected.columns)
    close = {"rtol": 1e-12, "atol": 1e-13}  # products taken in another order
    assert_allclose(design.columns(table).T, expected.to_numpy(dtype=float), **close)
    # Levels, means and knots come from the estimation sample, also after a trip to another process.
    assert design.formula.known(Table.of(data.iloc[[17]])).all()
    one_row = pickle.loads(pickle.dumps(design)).columns(Table.of(data.iloc[[17]]))
    assert_allclose(one_row[:, 0], expected.iloc[17].to_numpy(dtype=float), **close)


def test_an_equation_is_orthogonal_and_names_what_it_drops(data):
    table = Table.of(data.assign(twice=2 * data.x + 1, zero=0.0, one="only"))
    with pytest.warns(hsd.HsdWarning) as caught:
        equation = build_equation(Formula("x + twice + zero + z + one", table, outcome=False), table, "wage.")
    assert [str(warning.message).split(": ")[1] for warning in caught] == ["wage.one.", "wage.twice, wage.zero."]
    assert equation.names == ("wage.Intercept", "wage.x", "wage.z")
    assert_allclose(equation.q @ equation.q.T / 200, np.eye(3), atol=1e-14)  # rounding
    assert_allclose(equation.r.T @ equation.q, equation.design.columns(table), atol=1e-13)


@pytest.mark.parametrize("text", ["C(person)", "C(person):x", "C(k):C(j)", "name"])
def test_a_design_too_large_is_refused_before_it_is_made(text):
    person = np.arange(100_000)
    frame = pd.DataFrame({"person": person, "x": 1.0, "k": person % 500, "j": person % 499})
    frame["name"] = pd.Categorical(person % 50_000)
    tracemalloc.start()
    try:
        with pytest.raises(hsd.InputError, match=r"columns on 100,000 rows.*The limit is 2,000"):
            design_of(text, frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * person.nbytes  # a few columns' worth, where the matrix has 50,000 or more


def test_a_design_with_few_columns_is_refused_if_it_would_take_half_the_memory(data, monkeypatch):
    monkeypatch.setattr("hsd._machine._memory", lambda: 2 * 8 * 200 * 3)
    design_of("x + z", data)
    with pytest.raises(hsd.InputError, match="4 columns on 200 rows"):
        design_of("x + z + n", data)
