"""The sources of persistence, what the errors imply, the share that works through wages, and the plots."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import hsd
from dynamic.after.after_samples import DATA, Oracle, differenced, draw, each_structure, fit, fitted, moved, ragged
from hsd.dynamic.after.dynamics.expected_errors import ExpectedErrors
from hsd.dynamic.after.dynamics.wage_share import decompose
from hsd.dynamic.after.groundwork.population import Population

SOURCES = ["state_dependence", "observed_differences", "unobserved_heterogeneity"]
WORK = "y ~ experience(y) + slack + kids"
WAGE = "lwage ~ experience(y) + slack"


def test_a_plain_markov_chain_has_the_rates_of_the_data():
    found, pairs = fit("y ~ lag(y)", DATA, "iid").dynamics(), DATA.assign(last=DATA.groupby("id")["y"].shift()).dropna()
    entry, stay = pairs.groupby("last")["y"].mean()
    expected = [entry, 1 - stay, 1 / (1 - stay), entry / (entry + 1 - stay), stay - entry, 0, 0, *[stay - entry] * 2]
    assert_allclose(found["estimate"], [*expected, entry, 1 - stay], atol=1e-5)  # where the fit stops
    assert_allclose(
        found.loc["entry", "std_error"], np.sqrt(entry * (1 - entry) / (pairs["last"] == 0).sum()), rtol=1e-4
    )
    options = {"cov_type": "cluster", "cov_kwds": {"groups": pairs["id"], "use_correction": False}}
    theirs = smf.ols("y ~ last", pairs).fit(**options).bse["last"] * np.sqrt(500 / 499)
    assert_allclose(found.loc["observed_persistence", "std_error"], theirs)


@pytest.mark.parametrize("people", [256, 300, 500])
def test_a_spell_has_no_length_where_rounding_hides_the_exit_rate(people):
    """The weights of the pairs add up to a little more or a little less than 1, depending on their number."""
    rates = fit("y ~ lag(y) + x", draw(people), "iid").dynamics(at={"x": 1000})["estimate"]
    assert rates["exit"] == 0
    assert np.isnan(rates["spell_length"])
    assert rates["long_run_share"] == pytest.approx(1)


@each_structure
def test_entry_and_exit_set_the_last_outcome_in_every_history_term(errors):
    oracle, found = Oracle(errors), fitted(errors).dynamics()["estimate"]
    kinds = DATA.pivot(index=["id", "x"], columns="t", values="y").reset_index().value_counts(["x", 1, 2])
    entry, stay = (
        sum(
            count * oracle.probability((*past[:t], last, 1), x, skip=range(t + 1)) / 1500
            for (x, *past), count in kinds.items()
            for t in range(3)
        )
        for last in (0, 1)
    )
    assert_allclose(found[["entry", "exit"]], [entry, 1 - stay], atol=1e-12)
    assert_allclose(found[SOURCES].sum(), found["fitted_persistence"])


@pytest.mark.parametrize(
    ("formula", "truth", "source"),
    [
        ("y ~ lag(y) + x", {"lag(y)": 1.0}, "state_dependence"),
        ("y ~ lag(y) + experience(y) + x", {"experience(y)": 0.6}, "state_dependence"),
        ("y ~ lag(y) + x", {"x": 1.5}, "observed_differences"),
        ("y ~ lag(y) + x", {"sigma_a": 1.0}, "unobserved_heterogeneity"),
        ("y ~ lag(y) + x", {"first(y)": 1.5}, "unobserved_heterogeneity"),
    ],
)
def test_persistence_with_one_source_is_put_down_to_it(formula, truth, source):
    options = {"initial": hsd.initial.Wooldridge()}
    data = draw(6000, 5, sigma=0).assign(x=lambda d: d["id"] % 2)  # the first outcome is independent of this x
    model = hsd.DynamicProbit(formula, data, entity="id", time="t", **options)
    params = dict.fromkeys(model.exog_names, 0.0) | {"Intercept": -0.6} | truth
    found = fit(formula, hsd.simulate.panel(model, params), fixed=params, **options).dynamics()
    observed = found.loc["observed_persistence"]
    expected = [observed["estimate"] * (name == source) for name in SOURCES]
    assert observed["estimate"] > 0.2
    assert_allclose(found.loc[SOURCES, "estimate"], expected, atol=3.5 * observed["std_error"])


def test_dynamics_on_a_ragged_weighted_panel():
    data, options = ragged(), {"initial": hsd.initial.Orme("x + z"), "gaps": "restart"}
    result = fit("y ~ lag(y) + x + z", data, **options, freq_weights="w")
    found = result.dynamics()
    assert_allclose(
        found.loc["state_dependence", :"std_error"], result.margeff().loc["lag(y)", :"std_error"], rtol=1e-6
    )
    repeated = data.loc[data.index.repeat(data["w"])]
    repeated = repeated.assign(id=repeated["id"] * 3 + repeated.groupby(level=0).cumcount())
    assert_allclose(fit("y ~ lag(y) + x + z", repeated, **options).dynamics(), found, atol=1e-4, rtol=1e-3)


def test_errors_of_dynamics_match_differences():
    result = fit('y ~ experience(y, decay="estimate") + spell(y) + x + z', draw(400, 5), initial="start")
    expected = differenced(result, lambda r: r.dynamics()["estimate"])
    assert_allclose(result.dynamics()["std_error"][:-3], expected[:-3], rtol=2e-3)  # steps of 0.01 errors


def test_observed_differences_are_the_gap_when_any_row_may_have_any_controls():
    result = fit("y ~ lag(y) + x + z", DATA, "iid", initial=hsd.initial.Wooldridge(means="z"))
    p, people, later = result.params, DATA.groupby("id"), DATA["t"] > 1
    controls = p["first(y)"] * people["y"].first() + p["mean(z)"] * people["z"].mean()
    index = np.add.outer(
        (p["Intercept"] + p["x"] * DATA["x"] + p["z"] * DATA["z"])[later].to_numpy(), controls.to_numpy()
    )
    after_one = (people["y"].shift() == 1)[later].to_numpy()
    mixed = (after_one.mean() * ndtr(index) + (1 - after_one.mean()) * ndtr(index + p["lag(y)"])).mean(axis=1)
    expected = mixed[after_one].mean() - mixed[~after_one].mean()
    assert_allclose(result.dynamics().loc["observed_differences", "estimate"], expected, atol=1e-8)  # ten Gauss nodes


@each_structure
def test_error_correlations(errors):
    covariance, result = Oracle(errors).covariance, fitted(errors)
    expected = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert_allclose(result.error_correlation(), expected, atol=1e-12)
    assert_allclose(result.error_correlation(std_error=True)["estimate"], expected[np.triu_indices(4, 1)], atol=1e-12)


def test_correlations_use_true_distances_and_the_errors_of_their_parameters():
    result = fit("y ~ x", DATA[DATA["t"] != 3], "ar1", step=1)
    pairs = result.error_correlation(std_error=True)
    assert list(pairs["distance"]) == [1, 3, 2]
    assert_allclose(pairs["estimate"], result.params["rho"] ** pairs["distance"])
    assert_allclose(pairs.loc[(1, 2), ["lower", "upper"]], result.conf_int().loc["rho"], rtol=1e-6)


@pytest.mark.parametrize(("sigma", "bend"), [(0.8, -1), (1.0, 0), (1.25, 1)])
def test_probabilities_are_u_shaped_when_eta_is_above_a_half(sigma, bend):
    shares = moved(fit("y ~ 1", DATA), [0.0, sigma]).participation()["estimate"].to_numpy()
    assert_allclose(shares, np.diff(ndtr(ndtri(np.linspace(0, 1, 11)) / sigma)))
    assert np.sign((shares[0] - shares[4]).round(12)) == bend


@pytest.mark.parametrize("errors", ["random+ar1", "factor", "points"])
def test_participation_matches_drawn_effects(errors):
    result = fit("y ~ lag(y) + x + z", DATA, errors, {"lag(y)": 0.5}, initial=hsd.initial.Wooldridge())
    p, rng, later = result.params, np.random.default_rng(0), DATA[DATA["t"] > 1]
    first = rng.choice(DATA["y"][DATA["t"] == 1], 400_000)
    index = p["Intercept"] + 0.5 + p["x"] * later["x"].mean() + p["z"] * later["z"].mean() + p["first(y)"] * first
    if errors == "points":
        a, w = p["location[2]"], p["weight[2]"]
        index += rng.choice([a, -a * w / (1 - w)], len(index), p=[w, 1 - w])
    elif errors == "factor":
        alpha = rng.choice(p.filter(like="alpha"), len(index))
        index = (index + alpha * rng.normal(size=len(index))) / np.sqrt(1 - alpha**2)
    else:
        index += p["sigma_a"] * rng.normal(size=len(index))
    found = result.participation(at={"lag(y)": 1})
    assert_allclose(found["estimate"], np.histogram(ndtr(index), 10, (0, 1))[0] / len(index), atol=0.003)  # 4 errors
    assert (found["std_error"].dropna() < 0.5).all() and (found["lower"].dropna() >= 0).all()


def test_participation_needs_to_know_the_person_effect():
    assert fitted("ar1").participation()["estimate"].max() == pytest.approx(1)
    with pytest.raises(hsd.InputError, match="belongs to the person"):
        fitted("unrestricted").participation()


@pytest.mark.parametrize("errors", ["random+ar1", "ma1", "factor", "points"])
def test_expected_errors_are_the_means_of_drawn_ones(errors):
    data = draw(300, 4).assign(z=lambda d: d["z"].round())
    result = fit("y ~ lag(y) + z", data, errors, initial=hsd.initial.Heckman("1"), variances="free")
    study, params = result._estimator.sample, result.params.to_numpy()
    cases = Population.of(study)
    copies = cases.copies(np.zeros(200_000, dtype=int))[0]
    drawn = study.equations.errors.draw(
        study.equations.error_values(params), copies.sequences, np.random.default_rng(0)
    )
    drawn = drawn.reshape(-1, 4)
    same = drawn[((cases.index(params)[:4] + drawn > 0) == data["y"][:4].to_numpy()).all(axis=1)]
    assert (
        abs(ExpectedErrors(cases, params)(params)[:4] - same.mean(axis=0)) < 4 * same.std(axis=0) / len(same) ** 0.5
    ).all()


def workers(people, seed):
    """Experience raises the wage by 0.06, the wage raises the index by 2.5, and 0.15 more comes from elsewhere."""
    rng, frames, experience = np.random.default_rng(seed), [], np.zeros(people)
    effect, ability = rng.normal(size=(2, people))
    for t in range(6):
        slack, kids, luck, taste = rng.normal(size=(4, people))
        wage = 0.06 * experience - 0.2 * slack + 0.2 * ability + 0.3 * luck
        work = 2.5 * wage + 0.15 * experience - 0.8 * kids + 0.7 * effect + 0.6 * taste > 0.3
        columns = {"y": work * 1, "lwage": np.where(work, wage, np.nan), "slack": slack, "kids": kids}
        frames.append(pd.DataFrame({"id": np.arange(people), "t": t, **columns}))
        experience = experience + work
    return pd.concat(frames, ignore_index=True)


def test_the_inputs_of_table_5_give_its_share():
    assert round(decompose(0.163, 0.032, 2.45, 1.0).share, 2) == 0.48


@pytest.mark.slow
def test_the_wage_share_is_recovered_with_honest_errors():
    tables = [fit(WORK, workers(600, seed), initial="start").wage_share(WAGE, "slack") for seed in range(120)]
    for name, truth in {"share": 0.5, "eta_w": 0.06, "wage.slack": -0.2}.items():
        rows = pd.DataFrame([table.loc[name] for table in tables])
        spread = rows["estimate"].std()
        assert abs(rows["estimate"].mean() - truth) < 3.5 * spread / 120**0.5
        assert 0.8 < rows["std_error"].mean() / spread < 1.25  # three errors of a spread from 120 draws
        assert ((rows["lower"] < truth) & (truth < rows["upper"])).mean() > 0.88


@pytest.mark.parametrize(
    ("errors", "initial", "term"),
    [
        ("random+ar1", hsd.initial.Heckman(), "experience(y)"),
        ("random+ma1", "start", "experience(y)"),
        ("factor", hsd.initial.Wooldridge(), "experience(y)"),
        ("random", hsd.initial.Orme(), "experience(y, decay='estimate')"),
    ],
)
def test_models_that_nest_the_truth_give_the_wage_share(errors, initial, term):
    result = fit(f"y ~ {term} + slack + kids", workers(500, 7).query("t < 5"), errors, initial=initial)
    share = result.wage_share(f"lwage ~ {term} + slack", "slack").loc["share"]
    assert abs(share["estimate"] - 0.5) < 3 * share["std_error"] < 1


@pytest.mark.parametrize(
    ("errors", "weight"), [("random", "1.0 + id % 2"), ("iid", "1.0 + (id + t) % 3")], ids=["by person", "by row"]
)
def test_the_wage_equation_is_weighted_least_squares_with_person_dummies(errors, weight):
    data = workers(150, 0).eval(f"w = {weight}").sort_values(["id", "t"])
    result = fit(WORK, data, errors, initial="start", sampling_weights="w")
    data["selection"] = ExpectedErrors(Population.of(result._estimator.sample), result.params.to_numpy())(
        result.params.to_numpy()
    )
    rows = data.assign(earlier=data.groupby("id")["y"].cumsum() - data["y"]).dropna()
    theirs = smf.wls("lwage ~ C(id) + earlier + slack + selection", rows, weights=rows["w"]).fit().params[-3:]
    assert_allclose(result.wage_share(WAGE, "slack")["estimate"][-3:], theirs)


def test_the_wage_share_names_what_is_wrong():
    data = workers(400, 0).assign(noise=np.random.default_rng(1).normal(size=2400))
    result = fit(WORK + " + noise", data, initial="start")
    for wage, excluded, message in [
        ("lwage ~ slack", "slack", "share one history term"),
        (WAGE, "kids", "no regressor of the wage equation"),
        (WAGE + " + I(slack**2)", "slack", "one plain term"),
        (WAGE, "experience(y)", "excluded a regressor"),
    ]:
        with pytest.raises(hsd.InputError, match=message):
            result.wage_share(wage, excluded)
    with pytest.warns(hsd.HsdWarning, match="divides by wage.noise"):
        result.wage_share(WAGE + " + noise", "noise")
    with pytest.warns(hsd.HsdWarning, match="leaves out"):
        fit(WORK, data.assign(lwage=data["lwage"].mask(data.index < 50)), initial="start").wage_share(WAGE, "slack")


def test_the_wage_share_rests_on_nothing_arbitrary():
    data = workers(400, 0).eval("total = slack + kids")

    def share(term, more=""):
        result = fit(f"y ~ {term} + slack + kids{more}", data, initial="start")
        return result.wage_share(f"lwage ~ {term} + slack", "slack").loc["share", "estimate"]

    assert share("center(experience(y))") == pytest.approx(share("experience(y)"), rel=1e-5)
    with pytest.raises(hsd.InputError, match="another scale in each equation"):
        share("scale(experience(y))")
    with pytest.warns(hsd.HsdWarning, match=r"do not identify the share|Dropped as collinear") as caught:
        share("experience(y)", " + total")
    assert any("the share" in str(warning.message) for warning in caught)


def test_plots_draw_the_numbers_of_their_tables():
    result, axes = fitted("factor"), Figure().subplots(4)
    assert result.plot_runs(axes[0], most=6) is axes[0]
    assert [len(axes[0].patches), sum(bar.get_width() for bar in axes[0].patches)] == [6, 500]
    pairs = result.error_correlation(std_error=True)
    assert_allclose(result.plot_correlation(axes[1]).lines[0].get_ydata(), pairs.groupby("distance")["estimate"].mean())
    heights = [bar.get_height() for bar in result.plot_participation(axes[2]).patches]
    assert_allclose(heights, result.participation(20)["estimate"])
    assert_allclose(result.plot_response({2: 1}, ax=axes[3]).lines[0].get_ydata(), result.response({2: 1})["estimate"])
    axes[0].figure.canvas.draw()
