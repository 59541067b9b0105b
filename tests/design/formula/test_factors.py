"""What the factors of a formula evaluate to, and what a bad one is told."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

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


@pytest.mark.parametrize("text", ["x ~ z - n", "x - n ~ z"])
def test_a_minus_that_removes_nothing_gets_a_warning(data, text):
    with pytest.warns(hsd.DataWarning, match=r"removes the term n, which is not there.*I\(x - n\)"):
        hsd.Tobit(text, data, left=None)


def test_text_that_may_mean_a_missing_value(data):
    def fit(term, code):
        return hsd.Tobit(f"I(np.maximum(x, 0)) ~ {term}", data.assign(b=data.b.mask(data.n == 0, code))).fit()

    assert fit("b", "#DIV/0!").nobs == (data.n > 0).sum()
    with pytest.warns(hsd.HsdWarning, match=r"'NA' is taken as a category.*write C\(b\)"):
        doubtful = fit("b", "NA")
    assert doubtful.llf == fit("C(b)", "NA").llf


@pytest.mark.parametrize("term", ["I(s >= 0.7)", "C(s)"])
@pytest.mark.parametrize("least", [0.25, 1 / 3])
def test_single_precision_in_the_fit_or_in_new_data_alone(data, term, least):
    typed = data.assign(s=np.array([least, 0.7, 0.9])[data.n])
    single = typed.astype({"s": "float32"})
    fit = hsd.Tobit(f"I(np.maximum(x, 0)) ~ {term}", single).fit()
    for other in (typed, single.astype({"s": float})):
        assert_array_equal(fit.predict(other), fit.predict())
    assert fit.margins(at={"s": least}).iloc[0, 0] == pytest.approx(fit.predict()[data.n == 0].mean())


@pytest.mark.parametrize("code", ["I(n == '1')", "I(n.isin(['a', 'b']))", "np.where('no' != n, x, 0)"])
def test_numbers_are_not_compared_with_text(data, code):
    with pytest.raises(hsd.InputError, match="compares n with text, but it holds numbers"):
        hsd.Tobit(f"I(np.maximum(x, 0)) ~ {code}", data)
