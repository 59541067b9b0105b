"""Predictions, partial effects, and the common scale."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import norm

import hsd
from dynamic.after.after_samples import DATA, Oracle, differenced, draw, each_structure, fit, fitted, ragged

KINDS = ("index", "marginal", "conditional")
LAGGED = DATA.assign(last=DATA.groupby("id")["y"].shift()).dropna()


@each_structure
def test_predictions_match_scipy(errors):
    oracle, result = Oracle(errors), fitted(errors)
    found = pd.concat([result.predict(kind=kind) for kind in KINDS], axis=1)
    for _, rows in DATA[DATA["id"] < 5].groupby("id"):
        y, x = tuple(rows["y"]), rows["x"].iloc[0]
        marginal = [oracle.probability((*y[:t], 1), x, skip=range(t)) for t in range(4)]
        given = [oracle.probability((*y[:t], 1), x) / (oracle.probability(y[:t], x) if t else 1) for t in range(4)]
        assert_allclose(found.loc[rows.index, "index"], oracle.index(y, x), atol=1e-12)
        assert_allclose(found.loc[rows.index, "marginal"], marginal, atol=1e-12)
        assert_allclose(found.loc[rows.index, "conditional"], given, atol=1e-3)  # SciPy's 1e-5 over P, and Genz's 3e-4


@pytest.mark.parametrize("errors", ["random", "ar1", "factor", "points"])
def test_conditional_probabilities_multiply_to_the_likelihood(errors):
    data = ragged()
    result = fit("y ~ lag(y) + x + z", data, errors, initial=hsd.initial.Heckman("x"), gaps="restart", freq_weights="w")
    p = result.predict(kind="conditional")
    assert p.index.equals(data.index)
    assert_allclose((data["w"] * np.log(p.where(data["y"] == 1, 1 - p))).sum(), result.llf, atol=2e-3)  # 1e-6 a row


@pytest.mark.parametrize("kind", KINDS)
def test_errors_of_predictions_match_differences(kind):
    options = {"initial": hsd.initial.Heckman("x + z"), "variances": "free"}
    result, few = fit('y ~ experience(y, decay="estimate"):x + z', draw(400, 5), **options), DATA[:12]
    expected = differenced(result, lambda r: r.predict(few, kind))
    assert_allclose(result.predict(few, kind, std_error=True)["std_error"], expected, rtol=2e-3)  # steps of 0.01 errors


def test_the_next_period_is_predicted_without_its_outcome():
    result = fitted("random+ar1")
    hidden = DATA.assign(y=DATA["y"].mask(DATA["t"] > 2))
    found, expected = result.predict(hidden, "conditional"), result.predict(kind="conditional")
    assert_allclose(found[DATA["t"] < 4], expected[DATA["t"] < 4], atol=1e-6)
    last, chance = DATA["t"] == 4, found[DATA["t"] == 3].to_numpy()
    zero, one = (result.predict(hidden.assign(y=hidden.y.mask(DATA.t == 3, y)), "conditional")[last] for y in (0, 1))
    assert_allclose(found[last], (1 - chance) * zero + chance * one, atol=1e-6)
    assert fit("y ~ lag(y)", DATA, initial=hsd.initial.Heckman()).predict(hidden)[DATA["t"] == 4].isna().all()


def test_a_missing_outcome_is_skipped_in_the_history():
    result, person = fit("y ~ x + z", DATA, "ar1"), DATA[:4]
    found = result.predict(person.assign(y=[1, None, 0, None]), "conditional")
    assert_allclose(found[3], result.predict(person.assign(y=[1, 0, 0, 1]).drop(index=1), "conditional")[3])


@pytest.mark.parametrize("errors", ["random", "factor"])
def test_a_single_row_needs_no_person_or_time_if_nothing_looks_back(errors):
    result = fit("y ~ C(x) + z", DATA, errors)
    for kind in ("marginal", "conditional"):
        assert_allclose(result.predict(DATA.loc[[7], ["x", "z"]], kind), result.predict()[7])
    assert_allclose(result.predict(DATA.loc[[7, 7]]), result.predict()[7])
    assert result.predict(DATA.loc[[7]].assign(z=np.nan), std_error=True).isna().all(axis=None)
    with pytest.raises(hsd.InputError, match="never saw"):
        result.predict({"x": [2], "z": [0.0]})


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ("exogenous", "No row can be predicted"),
        (hsd.initial.Wooldridge(), "No row can be predicted"),
        ("start", "begin later than the sample"),
        (hsd.initial.Heckman(), "begin later than the sample"),
    ],
)
def test_a_single_row_that_lacks_its_history_warns(initial, message):
    result = fit("y ~ lag(y) + x", DATA, initial=initial)
    for row in (DATA.loc[[7]], DATA.loc[[7]].assign(id=-1, t=9)):
        with pytest.warns(hsd.HsdWarning, match=message):
            result.predict(row)
    assert_allclose(result.predict(DATA.loc[4:7]), result.predict().loc[4:7])


def test_effects_match_statsmodels():
    found = fit("y ~ lag(y) + x + z", DATA, "iid").margeff()
    theirs = smf.probit("y ~ last + x + z", LAGGED).fit(disp=0).get_margeff(dummy=True)
    assert list(found.index) == ["lag(y)", "x", "z"]
    assert_allclose(found["estimate"], theirs.margeff, rtol=1e-5)  # where the two fits stop
    assert_allclose(found["std_error"], theirs.margeff_se, rtol=1e-4)


def test_effects_integrate_the_effect_out_and_hold_the_controls():
    data = DATA.assign(w=1.0 + DATA["id"] % 4)
    result = fit("y ~ lag(y) * x + z", data, initial=hsd.initial.Wooldridge(means="z"), sampling_weights="w")
    rows, people = LAGGED, DATA.groupby("id")
    first, mean = people["y"].transform("first")[rows.index], people["z"].transform("mean")[rows.index]

    def closed(p):
        scale, weights = np.hypot(1, p["sigma_a"]), data["w"][rows.index]
        base = p["Intercept"] + p["x"] + p["z"] * rows["z"] + p["first(y)"] * first + p["mean(z)"] * mean
        lag = p["lag(y)"] + p["lag(y):x"]
        change, slope = ndtr((base + lag) / scale) - ndtr(base / scale), norm.pdf((base + lag * rows["last"]) / scale)
        return [np.average(change, weights=weights), np.average(slope, weights=weights) * p["z"] / scale]

    with pytest.warns(hsd.HsdWarning, match="for x are net of the first outcome"):
        found = result.margeff(at={"x": 1})
    assert list(found.index) == ["lag(y)", "x", "z"]
    assert_allclose(found.loc[["lag(y)", "z"], :"std_error"], result.delta(closed).loc[:, :"std_error"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["random", "points"])
def test_effects_follow_an_estimated_decay_and_free_variances(errors):
    data = draw(500, 5)
    result = fit('y ~ experience(y, decay="estimate") + x + z + C(t)', data, errors, initial="start", variances="free")
    name, wide = result.params.index[1], data.pivot(index="id", columns="t", values="y").to_numpy()

    def closed(p, stock=None):
        if stock is None:
            stock = np.column_stack([wide[:, :t] @ p["decay"] ** np.arange(t)[::-1] for t in range(5)]).ravel()

        def probability(t, x, more=0.0):
            dummy, sd = (np.array([start, *p.filter(like=key)])[t - 1] for start, key in ((0, "C(t)"), (1, "sd[")))
            index = (p["Intercept"] + p[name] * (stock + more) + p["x"] * x + p["z"] * data["z"] + dummy) / sd
            if errors == "random":
                return ndtr(index / np.hypot(1, p["sigma_a"])).mean()
            a, w = p["location[2]"], p["weight[2]"]
            return (w * ndtr(index + a) + (1 - w) * ndtr(index - a * w / (1 - w))).mean()

        t, x = data["t"], data["x"]
        slope = (probability(t, x, 1e-4) - probability(t, x, -1e-4)) / 2e-4
        return [slope, probability(t, 1) - probability(t, 0), probability(3, x) - probability(1, x)]

    for at, stock in ((None, None), ({name: 0.5}, 0.5)):
        found = result.margeff(at=at).loc[[name, "x", "C(t)[T.3]"], :"std_error"]
        expected = result.delta(lambda p, stock=stock: closed(p, stock)).loc[:, :"std_error"]
        assert_allclose(found, expected, rtol=1e-4)  # slopes at the ends of the data are one-sided


def test_a_comparison_puts_random_and_factor_errors_on_one_scale():
    """A factor model with equal loadings is the random effect, estimated at Var e = 1."""
    random = fit("y ~ lag(y) + x", DATA, initial=hsd.initial.Heckman("x"))
    table = hsd.compare({"random": random}).as_frame().loc["random"]
    scaled = table["estimate"]
    loadings = {f"alpha[{t}]": scaled["eta"] ** 0.5 * (scaled["theta"] if t == 1 else 1) for t in (1, 2, 3, 4)}
    factor = fit("y ~ lag(y) + x", DATA, "factor", loadings, initial=hsd.initial.Heckman("x"))
    assert_allclose(factor.llf, random.llf, atol=1e-6)
    assert_allclose(scaled[:5], factor.params[:5], atol=1e-4)  # where the fits stop
    expected = random.delta(lambda p: p["lag(y)"] / np.hypot(1, p["sigma_a"]))
    assert_allclose(table.loc["lag(y)", "std_error"], expected["std_error"][0])
    assert "sigma_a" not in table.index and "variance 1" in hsd.compare([random, factor]).as_text().replace("\n", " ")


def test_mass_points_are_rescaled_with_the_coefficients():
    result = fitted("points")
    table, sd = result._comparable(result._estimate), Oracle("points").covariance[1, 1] ** 0.5
    assert_allclose(table.loc[["x", "location[2]"], "estimate"], result.params[["x", "location[2]"]] / sd)
    assert_allclose(table.loc["eta", "estimate"], 1 - sd**-2)
    assert np.isnan(table.loc["experience(y)", "std_error"])  # it is held


@pytest.mark.slow
def test_intervals_of_effects_and_responses_cover_the_truth():
    options = {"initial": hsd.initial.Heckman("x")}
    truth = fit("y ~ lag(y) + x", DATA, **options)

    def table(result):
        return pd.concat([result.margeff(variables="lag(y)"), result.response({2: 1}).loc[[3]]])

    target, covered = table(truth)["estimate"], []
    for seed in range(100):
        found = table(fit("y ~ lag(y) + x", truth.simulate(seed=seed), **options))
        covered.append((found["lower"] < target) & (target < found["upper"]))
    assert (np.mean(covered, axis=0) > 0.88).all()  # three errors of a share of 0.95 in 100 draws
