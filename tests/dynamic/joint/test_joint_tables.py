"""The summary of two equations, and their column in a comparison."""

import functools

import pytest
from numpy.testing import assert_allclose

import hsd
from joint_panels import Process

PROCESS = Process(second="Ordered", is_dynamic=True, people=800)
OPTIONS = {"entity": "id", "time": "t", "initial": hsd.initial.Wooldridge()}


@functools.cache
def fit():
    return PROCESS.model().fit()


def rows_of(report):
    return list(report.as_frame().loc["(1)"].index)


def test_independent_equations_are_compared_on_the_scale_of_each_alone():
    data = PROCESS.data()
    first, second = "y ~ lag(y) + x + z", "w ~ lag(w) + x"
    options = OPTIONS | {"initial": hsd.initial.Heckman()}
    held = {"rho_a": 0, "rho": 0, "initial.rho": 0}
    joint = hsd.Joint(first, hsd.equation.Ordered(second), data, **options).fit(fixed=held)
    together = hsd.compare([joint]).as_frame().loc["(1)"]
    for outcome, model in [
        ("y", hsd.DynamicProbit(first, data, **options)),
        ("w", hsd.DynamicOrderedProbit(second, data, **options)),
    ]:
        alone = hsd.compare([model.fit()]).as_frame().loc["(1)"].add_prefix(f"{outcome}.", axis="index")
        assert_allclose(together.loc[alone.index], alone, rtol=2e-3, atol=2e-5)  # where the fits stop


def test_a_comparison_keeps_the_order_of_the_summary_and_has_eta_for_sigma_a():
    expected = [name for name in fit().params.index if not name.endswith("sigma_a")]
    assert rows_of(hsd.compare([fit()])) == [*expected, "y.eta", "w.eta"]


def test_a_term_is_kept_and_labelled_in_both_equations():
    assert rows_of(hsd.compare([fit()], keep="x")) == ["y.x", "w.x"]
    text = hsd.compare([fit()], keep="x", labels={"x": "Income"}).as_text()
    assert "y: Income" in text
    assert "w: Income" in text


@pytest.mark.parametrize(
    ("process", "phrases"),
    [
        (PROCESS, ["Two dynamic equations", "probit of y; ordered probit of w", "loads on its own", "w.eta"]),
        (Process(second="Linear", selected=True, periods=1), ["with selection", "Selected rows", "300 rows\n"]),
        (Process(second="Tobit", effect=0.5), ["with an endogenous treatment", "correlated random effects"]),
    ],
)
def test_the_summary_says_what_kind_of_model_it_is(process, phrases):
    text = process.model().fit().summary().as_text()
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_wooldridges_method_has_its_caveat_on_a_constant_regressor_of_either_equation():
    data = Process(is_dynamic=True).data().eval("female = id % 2")
    result = hsd.Joint("y ~ lag(y) + female + z", "w ~ lag(w) + female", data, **OPTIONS).fit()
    assert "Estimates for y.female, w.female are net of the first outcome" in " ".join(str(result).split())


def test_a_correlation_whose_error_is_small_only_because_its_edge_is_near_is_warned_of():
    process = Process(periods=1, people=60, rho=-0.8, effect=0.5)
    with pytest.warns(hsd.FitWarning, match=r"rho is -0\.92.*its interval reaches across 0"):
        result = process.model(process.data(seed=51)).fit()
    assert result.pvalues.isna().to_dict() == {name: name == "rho" for name in result.params.index}
