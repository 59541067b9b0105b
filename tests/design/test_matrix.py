"""Design matrices against formulaic's own, and what they do on new data."""

import pickle
import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsd
from hsd.design.equation import build_equation
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.sieve import Sieve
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


def test_small_integers_and_booleans_compute_as_numbers():
    frame = pd.DataFrame({"age": np.array([20, 100], np.int8), "p": [True, True], "q": [False, True]})
    design, table = design_of("0 + I(age**10) + I(p + q) + I(p & ~q)", frame)
    assert_array_equal(design.columns(table), [[20.0**10, 1e20], [1, 2], [1, 0]])


def test_logical_operators_take_0_and_1_as_conditions():
    design, table = design_of("0 + I(~p) + I(p | q)", {"p": [1, 0, 0], "q": [0.0, 1.0, 0.0]})
    assert_array_equal(design.columns(table), [[0, 1, 1], [1, 1, 0]])


def test_a_comparison_with_a_missing_value_is_missing_and_not_false():
    table = Table.of({"x": [1, np.nan, 0, 2], "z": [1, 1, 1, 0]})
    sieve = Sieve(4)
    Formula("I(x > 0) + np.log(z)", table, outcome=False).sift(table, sieve)
    assert sieve.kept.tolist() == [True, False, True, False]
    assert sieve.frame()["rows"].to_dict() == {"x is missing": 1, "np.log(z) is not finite": 1}
    assert Formula("I(x.fillna(0))", table, outcome=False).known(table).all()


@pytest.mark.parametrize("text", ["center(np.log(z))", "scale(1 / z)", "bs(np.log(z), df=4)", "poly(np.log(z), 2)"])
def test_one_infinite_value_inside_a_transform_costs_one_row(text):
    table = Table.of({"z": np.arange(30.0)})
    assert Formula(text, table, outcome=False).known(table).tolist() == [False] + [True] * 29


def test_the_callers_functions_and_constants_are_found(data):
    def double(x):
        return 2 * x

    cut = 1.5
    table = Table.of(data)
    design = Design(Formula("0 + double(x) + I(z > cut)", table, outcome=False), table)
    assert_array_equal(design.columns(table), [double(data.x), data.z > cut])


def test_a_column_hides_no_function_of_its_name(data):
    design, table = design_of(
        "0 + log(log) + np.exp(np) + C(C)", data.rename(columns={"z": "log", "b": "C", "x": "np"})
    )
    assert_array_equal(design.columns(table)[:2], [np.log(data.z), np.exp(data.x)])


def test_code_that_reads_other_rows_is_refused_for_prediction(data):
    design, table = design_of("I(x - x.mean())", data)
    with pytest.raises(hsd.InputError, match="depends on other rows"):
        design.require_rowwise(table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x ~ zz", "no column 'zz'. Did you mean 'z'"),
        ("x ~ np.log(zz)", "no column 'zz'"),
        ("x ~ z | a", r"no \| syntax"),
        ("x ~ (z", "Cannot read the formula"),
        ("x ~ .", "Cannot read the formula"),
        ("x ~ z:'a b'", "backticks"),
        ("x ~ I(n^2)", r"exclusive or. Write \*\*"),
        ("x ~ z + z^3", r"gives only z. Write I\(z\*\*3\)"),
        ("x ~ z + np.log(z)**2", r"Write I\(np.log\(z\)\*\*2\)"),
        ("x ~ z + z:z", r"Write I\(z\*\*2\)"),
        ("x ~ I(~n)", "n is not 0/1"),
        ("x ~ np.log(net.pay)", "write `net.pay` in backticks"),
        ("x ~ wait", "wait holds dates"),
        ("x ~ I(z.shift())", r"use lag\(\)"),
        ("x ~ center(a)", "failed with"),
        ("z + a", "needs one outcome"),
        ("x + z ~ a", "needs one outcome"),
        ("x ~ x + z", "both sides"),
        ("x ~ lag(z)", "Only a panel model"),
        ("x ~ cube(z)", r"calls cube\(\), which is not defined"),
        ("x ~ np.log(a)", "failed with TypeError"),
        ("x ~ I(z.mean())", "one value for each row"),
        ("x ~ C(a, contr.treatment('s'))", "Cannot code"),
        ("x ~ C(a, levels=['p'])", "does not list these levels of the data: q, r"),
        (None, "must be text"),
    ],
)
def test_a_bad_formula_is_explained(data, text, message):
    table = Table.of(data.assign(**{"net.pay": 1.0}, wait=pd.to_timedelta(data.n, "D")))
    with pytest.raises(hsd.InputError, match=message):
        build_equation(Formula(text, table), table)


@pytest.mark.parametrize(
    "column",
    [
        ["1,5", "2,25", "3,0"],
        ["1.5", ".", "2.5"],
        ["1", ".", "."],
        ["0", "1", ".", ".a", ".b"],
        ["12", "NA", "n/a"],
        ["$1,200", "$950", "$3"],
        [1.5, "refused", 2.5],
        pd.Categorical([8, 12, 16, "refused"]),  # Stata's partly labelled numbers
        pd.Categorical([f"{k},5" for k in range(40)]),
    ],
    ids=lambda column: str(list(column[:3])),
)
def test_numbers_read_as_text_become_dummies_only_on_request(column):
    with pytest.raises(hsd.InputError, match=r"x looks like numbers read as text.*C\(x\)"):
        design_of("x", {"x": column})
    assert len(design_of("C(x)", {"x": column})[0].names) == len(set(column) - {".", ".a", ".b"})


@pytest.mark.parametrize("column", [["0", "1", "2+", "unknown", "other"], ["a", ".", "b"], pd.Categorical([1, 2, 3])])
def test_true_categories_become_dummies(column):
    assert len(design_of("x", {"x": column})[0].names) == len(set(column) - {"."})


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
    monkeypatch.setattr("hsd._checks._memory", lambda: 2 * 8 * 200 * 3)
    design_of("x + z", data)
    with pytest.raises(hsd.InputError, match="4 columns on 200 rows"):
        design_of("x + z + n", data)
