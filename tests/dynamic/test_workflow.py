"""The ladder, the urns and the linear-probability regressions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hsd
from dynamic_panels import model, normal_panel, ragged


def on_urns(scheme, formula="y ~ experience(y)", people=600, periods=4, seed=0, **options):
    data = hsd.simulate.urns(scheme, people, periods, seed=seed)
    return hsd.DynamicProbit(formula, data, entity="id", time="time", initial="start", **options)


@pytest.mark.filterwarnings("ignore:.*another maximum")
def test_the_ladder_on_heckmans_older_women():
    data = hsd.datasets.heckman_runs().query("ages == '45-59' and first_year == 1968")
    options = {"entity": "id", "time": "t", "initial": "start", "freq_weights": "women"}
    ladder = hsd.DynamicProbit("work ~ experience(work)", data, **options).ladder()
    llf = {number: result.llf for number, result in ladder.results.items()}
    assert list(llf) == list(range(1, 11))
    assert [llf[2], llf[3], llf[9]] == pytest.approx([-260.39451, -260.41680, -313.28171], abs=1e-3)  # R's mvtnorm
    assert ladder.tests.loc["no state dependence", "statistic"] == pytest.approx(2 * (llf[2] - llf[5]))
    assert ladder.tests.loc["Markov errors", "df"] == 2
    assert (
        ladder.tests.loc["no heterogeneity", "pvalue"] < 1e-6 < 0.3 < ladder.tests.loc["no state dependence", "pvalue"]
    )
    assert "(2) against (1)" in ladder.as_latex()


@pytest.mark.filterwarnings("ignore:.*another maximum")
def test_the_ladder_keeps_its_rows_and_holds_regressors_at_their_means():
    data = ragged(normal_panel("random", 300))
    ladder = model(data, formula="y ~ lag(y) + x + z", initial=hsd.initial.Heckman()).ladder()
    results = ladder.results
    assert len({result.nobs for result in results.values()}) == 1
    assert ladder.tests.loc["no state dependence", "pvalue"] < 0.01
    assert ladder.tests.loc["Markov errors", "full"] == "random + AR(1)"
    assert all(results[big].llf > results[small].llf - 1e-4 for small, big in ((2, 1), (5, 2), (6, 3), (8, 5), (10, 9)))
    later = data.merge(data.dropna().assign(t=data.t + 1)[["id", "t"]]).dropna()
    means = data.assign(m=data.id.map(later.groupby("id").x.mean()) + 0 * data.x)
    with pytest.warns(hsd.HsdWarning, match="without m in the equation"):
        by_hand = model(means, formula="y ~ lag(y) + m + z", initial=hsd.initial.Heckman("x + z")).fit(
            fixed={"lag(y)": 0}
        )
    assert_allclose(results[7].params, by_hand.params, atol=1e-5)


def test_the_ladder_needs_history():
    with pytest.raises(hsd.InputError, match="needs outcome history"):
        on_urns("identical", "y ~ 1").ladder()


def test_distinct_urns_fool_the_pooled_probit_but_not_a_factor():
    assert on_urns("distinct", errors="iid").fit().tvalues["experience(y)"] > 8
    assert abs(on_urns("distinct", errors="factor").fit().tvalues["experience(y)"]) < 3


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("identical", [0.5, 0.5, 0.5, 0.5]),
        ("polya", [0.5, 2 / 3, 2 / 3, 0.75]),
        ("renewal", [0.5, 2 / 3, 0.5, 0.75]),
        ("fixed_cost", [0.5, 2 / 3, 0.5, 2 / 3]),
        ("distinct", [2.5 / 9, 0.5, 0.5, 6.5 / 9]),
    ],
)
def test_the_third_draw_given_the_first_two(scheme, expected):
    """By counting balls; for distinct urns, the beta posterior with a correlation of 2/7."""
    y = hsd.simulate.urns(scheme, 60_000, 3, correlation=2 / 7).y.to_numpy().reshape(-1, 3)
    found = [y[(y[:, :2] == pattern).all(axis=1), 2].mean() for pattern in ([0, 0], [0, 1], [1, 0], [1, 1])]
    assert_allclose(found, expected, atol=0.02)  # four standard errors


def test_drifting_urns_forget_at_the_rate_of_replacement():
    share = hsd.simulate.urns("drifting", 40_000, 20, replaced=0.3).probability.to_numpy().reshape(-1, 20)
    assert_allclose(np.corrcoef(share[:, -3:].T)[0], [1, 0.7, 0.49], atol=0.015)


@pytest.mark.parametrize("intercepts", [False, True])
def test_linear_probabilities_match_statsmodels(intercepts):
    data = normal_panel("random", 80).assign(w=lambda d: 1 + d.id % 3)
    data["past"] = data.groupby("id").y.cumsum() - data.y
    peer = smf.wls("y ~ past + x" + " + C(id)" * intercepts, data, weights=data.w)
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": data.id, "use_correction": False})
    options = {"entity": "id", "time": "t", "initial": "start", "sampling_weights": "w"}
    result = hsd.LinearProbability("y ~ experience(y) + x", data, person_intercepts=intercepts, **options).fit()
    assert_allclose(result.params[-2:], peer.params[-2:], rtol=1e-9)
    assert_allclose(result.bse[-2:], peer.bse[-2:] * np.sqrt(80 / 79), rtol=1e-8)


def test_linear_probabilities_err_both_ways_on_distinct_urns():
    data = hsd.simulate.urns("distinct", 2000, 5).assign(z=lambda d: d.id % 2)
    arguments = {"formula": "y ~ experience(y) + z", "data": data, "entity": "id", "time": "time"}
    pooled = hsd.LinearProbability(**arguments).fit()
    with pytest.warns(hsd.HsdWarning, match="absorb them: z"):
        within = hsd.LinearProbability(**arguments, person_intercepts=True).fit()
    assert within.tvalues["experience(y)"] < -5 < 5 < pooled.tvalues["experience(y)"]
    assert "biased" in str(within)
