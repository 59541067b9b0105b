"""History terms, initial rows, and what each initial-condition method adds."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import hsd
from dynamic_panels import model, normal_panel, ragged

nan = np.nan
DATA = normal_panel("random", 300)
# Period 4 is absent, and the outcome is missing before she enters.
ONE = pd.DataFrame(
    {"id": -1, "t": [0, 1, 2, 3, 5, 6, 7, 8], "y": [nan, 1, 1, 0, 1, 0, 1, 1], "x": np.arange(8.0), "z": 0}
)


@pytest.mark.parametrize(
    ("term", "initial", "expected"),
    [
        ("lag(y)", "exogenous", [nan, nan, 1, 1, nan, 1, 0, 1]),
        ("lag(y)", "start", [nan, 0, 1, 1, nan, 1, 0, 1]),
        ("lag(y, 2)", "exogenous", [nan, nan, nan, 1, 0, nan, 1, 0]),
        ("lag(y, 2)", "start", [nan, 0, 0, 1, 0, nan, 1, 0]),
        ("lag(x)", "start", [nan, 0, 1, 2, nan, 4, 5, 6]),
        ("experience(y)", "start", [nan, 0, 1, 2, nan, nan, nan, nan]),
        ("experience(y, decay=0.5)", "start", [nan, 0, 1, 1.5, nan, nan, nan, nan]),
        ("spell(y)", "start", [nan, 0, 1, 2, nan, nan, 0, 1]),
    ],
)
def test_a_term_by_hand(term, initial, expected):
    table = model(
        pd.concat([DATA, ONE]), formula=f"y ~ {term}", initial=initial, gaps="restart"
    )._estimator.sample.paths.table
    assert_array_equal(table[term][:8], expected)


@pytest.mark.filterwarnings("ignore:initial='start' is inconsistent")
def test_rows_that_a_gap_makes_unknown_are_counted():
    result = model(pd.concat([DATA, ONE]), formula="y ~ experience(y) + x", gaps="restart").fit()
    assert result.sample["rows"].to_dict() == {"y is missing": 1, "experience(y) is unknown after a gap": 4}
    assert result.nobs == len(DATA) + 3


@pytest.mark.filterwarnings("ignore:initial='exogenous' is inconsistent")
def test_a_row_after_a_gap_is_an_initial_row():
    data = pd.concat([DATA, ONE])
    assert model(data, initial="exogenous").fit().sample.loc["initial row, conditioned on", "rows"] == 302
    assert model(data, initial=hsd.initial.Heckman()).fit().nobs == len(data) - 1


def test_history_terms_interact_like_columns():
    last = DATA.groupby("id").y.shift(fill_value=0)
    run = DATA.assign(last=last).groupby(["id", (1 - last).cumsum()])["last"].cumsum()
    columns = DATA.assign(last=last, run=run, kind=np.where(DATA.x > 0, "up", "down"))
    columns["before"] = columns.groupby("id").kind.shift()
    # The first row lacks lag(kind). It lends its outcome only because the errors are independent.
    by_term = model(columns, "iid", "y ~ C(spell(y)) + lag(y):x + lag(kind) + lag(I(x**2))").fit()
    by_hand = model(columns.assign(s=(columns.x**2).shift()), "iid", "y ~ C(run) + last:x + before + s").fit()
    assert_allclose(by_term.params, by_hand.params, atol=1e-6)
    assert "C(spell(y))[T.2]" in by_term.params


def test_wooldridges_controls_by_hand():
    people = DATA.groupby("id")
    added = {"y0": people.y.transform("first"), "x0": people.x.transform("first"), "m": people.x.transform("mean")}
    added |= {f"h{t}": people.x.transform(lambda x, t=t: x.iloc[t] ** 2) for t in range(1, 5)}
    by_hand = model(DATA.assign(**added), formula=f"y ~ lag(y) + x + {' + '.join(added)}", initial="exogenous").fit()
    result = model(DATA, initial=hsd.initial.Wooldridge(means="x", first="x", history="I(x**2)")).fit()
    assert list(result.params.index[3:7]) == ["first(y)", "first(x)", "mean(x)", "I(x ** 2)[1]"]
    assert_allclose(result.params, by_hand.params, atol=1e-6)


def test_a_person_who_lacks_a_period_of_wooldridges_history_is_counted():
    result = model(DATA.drop(index=4), initial=hsd.initial.Wooldridge(history="x")).fit()
    assert result.sample.loc["x[4] is missing"].tolist() == [3, 1]


def two_stages(method, data):
    """The first stage by statsmodels: its scores, Hessian and estimate, and the regressor as a function of that."""
    first = data.groupby("id").head(1).set_index("id")
    z = sm.add_constant(first[["z", "w"]]).to_numpy()
    if method == "Orme":
        fit, sign = sm.Probit(first.y, z).fit(disp=0, tol=1e-12), 2 * first.y - 1
        parts = fit.model.score_obs(fit.params), fit.model.hessian(fit.params), fit.params.to_numpy()
        return *parts, lambda g: sign * norm.pdf(z @ g) / norm.cdf(sign * (z @ g))
    fit = sm.OLS(first.past, z).fit()
    return z * fit.resid.to_numpy()[:, None], -z.T @ z, fit.params.to_numpy(), lambda g: pd.Series(z @ g, first.index)


@pytest.mark.parametrize("method", ["Orme", "Presample"])
def test_two_stage_errors_are_those_of_the_stacked_estimating_equations(method):
    rng = np.random.default_rng(5)
    data = DATA.assign(w=DATA.groupby("id").x.transform("first"), e=rng.normal(size=300)[DATA.id])
    data["past"] = data.w + data.z + 6 * data.e
    data = data.assign(y=np.where((data.t > 0) & (data.z > 0.7), 1, data.y)).query("t == 0 or id >= 20")
    scores, hessian, estimate, regressor = two_stages(method, data)
    initial = hsd.initial.Orme("z + w") if method == "Orme" else hsd.initial.Presample("past ~ z + w")
    result = model(data, initial=initial).fit(cov_type="robust")

    def second(g):
        frame = data.assign(g=data.id.map(regressor(g)))
        return model(frame, formula="y ~ lag(y) + x + g", initial="exogenous" if method == "Orme" else "start")

    naive, values = second(estimate).fit(), result.params.to_numpy()
    assert_allclose(values, naive.params, atol=1e-6)
    cross = [(second(estimate + m).score(values) - second(estimate - m).score(values)) / 2e-5 for m in 1e-5 * np.eye(3)]
    likelihood, working = naive.model._estimator.at(values)
    own = np.array([naive.model._estimator.layout.natural_gradient(row) for row in likelihood.scores(working)])
    both = np.pad(own, ((300 - len(own), 0), (0, 0))) - scores @ np.linalg.solve(hessian, np.array(cross))
    bread = naive.cov_params().to_numpy()
    assert_allclose(result.bse, np.sqrt(np.diag(bread @ both.T @ both @ bread) * 300 / 299), rtol=1e-4)
    murphy_topel = bread + bread @ (both.T @ both - own.T @ own) @ bread
    assert_allclose(model(data, initial=initial).fit().bse, np.sqrt(np.diag(murphy_topel)), rtol=1e-4)
    assert abs(np.diag(murphy_topel) / np.diag(bread) - 1).max() > 0.02


def test_heckmans_method_with_independent_errors_is_two_probits():
    data = ragged(DATA)
    rows = data.merge(data.assign(t=data.t + 1, last=data.y)[["id", "t", "last"]], how="left")
    first, later = rows[rows["last"].isna()], rows.dropna()
    probits = sm.Probit(later.y, sm.add_constant(later[["last", "x"]])), sm.Probit(first.y, sm.add_constant(first.z))
    result = model(data, "iid", initial=hsd.initial.Heckman("z")).fit()
    assert_allclose(result.params, np.concatenate([probit.fit(disp=0).params for probit in probits]), atol=1e-6)
