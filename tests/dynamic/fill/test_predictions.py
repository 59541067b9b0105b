"""Models with predicted regressors: against sums over paths, and under changes that must not matter."""

import dataclasses
import functools
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import hsd
from hsd.initial import Exact, Heckman, Orme, Wooldridge
from hsd.results.model import estimator_of
from hsd.results.result import fit_of
from unseen_paths import differences, some_values

# With a lag of a regressor, the first row cannot be used.
pytestmark = pytest.mark.filterwarnings("ignore:.*an earlier outcome in a row that cannot be used")

PANEL = {"entity": "id", "time": "t", "step": 1}


def simulate(people, periods, seed=0):
    """From the first period on, y = 1 if -0.5 + lag(y) + 0.8 x + a + u > 0. x and z are AR(1), and go together."""
    rng = np.random.default_rng(seed)
    effect = rng.normal(size=people)
    x = rng.normal(size=people)
    y = np.zeros(people)
    waves = []
    for t in range(periods):
        x = 0.5 * x + np.sqrt(0.75) * rng.normal(size=people)
        latent = -0.5 + y + 0.8 * x + effect + rng.normal(size=people)
        y = 1.0 * (latent > 0)
        z = 0.6 * x + rng.normal(size=people)
        columns = {"y": y, "band": np.digitize(latent, [-0.5, 0.8]), "x": x, "z": z, "d": 1 * (z > 0)}
        waves.append(pd.DataFrame({"id": np.arange(people), "t": t, **columns}))
    data = pd.concat(waves).sort_values(["id", "t"], ignore_index=True)
    region = np.array(["east", "north", "west"])[np.digitize(data.z, [-0.5, 0.7])]
    data = data.assign(code=pd.Series(region).map({"east": 1, "north": 7, "west": 20}), above=data.x > data.z)
    return data.assign(region=region, age=20 + data.id % 30 + data.t, female=data.id % 2)


WHOLE = simulate(150, 6)
LOST = (np.random.default_rng(1).random(len(WHOLE)) < 0.3) & WHOLE.t.between(1, 4)
DATA = WHOLE[~LOST]


def model(terms="x", data=DATA, outcome="y", initial="start", **options):
    family = hsd.DynamicProbit if outcome == "y" else hsd.DynamicOrderedProbit
    formula = f"{outcome} ~ lag({outcome}) + {terms}"
    return family(formula, data, initial=initial, gaps="integrate", **PANEL, **options)


@functools.cache
def fit(terms="x + C(region)"):
    return model(terms).fit()


def assert_same_likelihood(one, other, accuracy=1e-8):
    values = list(some_values(one).values())
    assert one.loglike(values) == pytest.approx(other.loglike(values), abs=accuracy)


def predicted_x(built):
    """By person and period, the best linear prediction of x and its error's variance, from the normal equations."""
    process = estimator_of(built).sample.equations.predictions.predictors[0].process
    distance = np.abs(np.subtract.outer(range(6), range(6)))
    covariance = process.permanent + process.transitory * process.decay**distance
    means = process.means[:, 0]
    values = DATA.pivot(index="id", columns="t", values="x").to_numpy(copy=True)
    variances = np.zeros(values.shape)
    for x, variance in zip(values, variances, strict=True):
        has = ~np.isnan(x)
        weights = np.linalg.solve(covariance[has][:, has], covariance[has][:, ~has])
        x[~has] = means[~has] + (x - means)[has] @ weights
        variance[~has] = covariance[0, 0] - np.sum(weights * covariance[has][:, ~has], axis=0)
    return values, variances


def loglike_by_paths(built, outcome, cuts, index_and_slope):
    """`index_and_slope(last level, x)` gives the index, and its derivative by x."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    edges = np.array([-np.inf, *cuts, np.inf])
    outcomes = DATA.pivot(index="id", columns="t", values=outcome).to_numpy()
    total = 0.0
    for seen, x, variance in zip(outcomes, *predicted_x(built), strict=True):
        chance = 0.0
        for path in itertools.product(*(range(len(cuts) + 1) if np.isnan(y) else [int(y)] for y in seen)):
            level = np.array(path)
            index, slope = index_and_slope(np.append(0, level[:-1]), x)
            centre = index[:, None] + 0.9 * nodes
            deviation = np.sqrt(1 + slope**2 * variance)[:, None]
            low, high = ((edges[level + k][:, None] - centre) / deviation for k in (0, 1))
            chance += (ndtr(high) - ndtr(low)).prod(axis=0) @ weights / weights.sum()
        total += np.log(chance)
    return total


def test_the_binary_likelihood_is_the_sum_over_paths():
    built = model("x + lag(y):x")
    expected = loglike_by_paths(built, "y", [0], lambda last, x: (-0.3 + last + (0.7 + last / 2) * x, 0.7 + last / 2))
    assert built.loglike([-0.3, 1.0, 0.7, 0.5, 0.9]) == pytest.approx(expected, abs=1e-6)


def test_so_is_the_ordered_one():
    built = model(outcome="band")
    expected = loglike_by_paths(built, "band", [-0.4, 0.6], lambda last, x: (0.4 * last + 0.7 * x, 0.7))
    values = {"cut[1]": -0.4, "cut[2]": 0.6, "lag(band)[T.1]": 0.4, "lag(band)[T.2]": 0.8, "x": 0.7, "sigma_a": 0.9}
    assert built.loglike(values) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x * z + C(region) + lag(x)", {"initial": Heckman("x")}),
        ("x + I(d * lag(y))", {"errors": "random+ar1"}),
        ("x + experience(z)", {"errors": hsd.MassPoints(3), "initial": Wooldridge()}),
        ("x", {"initial": Exact()}),
        ("x + z", {"outcome": "band", "errors": "ar1", "initial": Heckman("x")}),
        ("d", {"errors": "iid"}),  # many people share their rows
    ],
    ids=str,
)
def test_the_score_is_the_derivative(terms, options):
    built = model(terms, DATA[DATA.id < 60], **options)
    values = some_values(built) | {name: 1.0 for name in built.exog_names if name.endswith("cut[2]")}
    fine, coarse = (differences(built.loglike, values, step) for step in (5e-4, 1e-3))
    assert_allclose(
        built.score(values), (4 * fine - coarse) / 3, rtol=1e-5, atol=1e-4
    )  # rounding of 1e-8 over the step


@pytest.mark.parametrize("apart", [2, 3])
def test_state_dependence_is_recovered_from_waves_far_apart(apart):
    data = simulate(4000, 1 + 3 * apart).query(f"t % {apart} == 0")
    result = model(data=data).fit()
    truth = pd.Series({"Intercept": -0.5, "lag(y)": 1.0, "x": 0.8, "sigma_a": 1.0})
    assert (abs(result.params - truth) < 3 * result.bse).all()


@pytest.mark.parametrize(
    ("terms", "respelled"),
    [
        ("x + x:lag(y)", "x + I(x * lag(y))"),
        ("d + d:lag(y)", "d + I((d == 1) & lag(y))"),
        ("x + x:t", "x + I(x * t)"),
        ("x + z + x:z", "x + z + I(x * z)"),
        ("x + x:female", "x + I(x * female)"),
        ("d", "C(d)"),
        ("d", "I(d > 0)"),
        ("lag(d)", "C(lag(d))"),
        ("region", "C(region)"),
        ("lag(region)", "C(lag(code))"),
        ("lag(I(x > 1))", "I(lag(x) > 1)"),
        ("lag(I(code == 7))", "I(lag(code) == 7)"),
        ("above", "I(x > z)"),
    ],
)
def test_spelling_does_not_matter(terms, respelled):
    assert_same_likelihood(model(terms), model(respelled))


@pytest.mark.parametrize(
    ("terms", "recast"),
    [
        ("x + C(region)", "I(1e6 + 1000 * x) + C(region, contr.treatment('west'))"),
        ("x + mean(x)", "I(x - mean(x)) + mean(x)"),
        ("x + lag(x)", "x + I(x - lag(x))"),
        ("x + lag(region)", "scale(x) + C(lag(region), contr.sum)"),
    ],
)
def test_nor_do_units_bases_and_linear_combinations(terms, recast):
    assert model(terms).fit().llf == pytest.approx(model(recast).fit().llf, abs=1e-6)


def test_nor_the_order_and_the_names_of_people():
    renamed = DATA.assign(id=(DATA.id * 7) % 151).sample(frac=1, random_state=0)
    assert_same_likelihood(model("x + region", renamed), model("x + region"))


def test_what_is_constant_or_an_age_is_known_in_a_gap():
    blank = WHOLE.assign(y=WHOLE.y.mask(LOST))
    assert_same_likelihood(model("I(age / 40) + female"), model("I(age / 40) + female", blank))


def test_a_row_without_an_outcome_gives_the_regressors_that_it_has():
    blank = WHOLE.assign(y=WHOLE.y.mask(LOST))
    assert_same_likelihood(model("x + z", blank), model("x + z", blank, fill="carry"))
    only_x = model("x + z", blank.assign(z=blank.z.mask(LOST)))
    assert only_x.loglike([-0.5, 1, 0.8, 0, 1]) == pytest.approx(model("x", blank).loglike([-0.5, 1, 0.8, 1]), abs=1e-8)
    assert "gave the regressors that they have" in " ".join(str(model("x", blank).fit()).split())


@pytest.mark.parametrize("junk", [{"y": np.nan, "x": -99.0}, {"y": np.nan, "d": -9}, {"w": 0.0, "x": 0.1, "y": 1.0}])
def test_unless_they_are_codes_or_have_no_weight(junk):
    data = WHOLE.assign(w=1.0)
    spoilt = data.assign(**{name: data[name].mask(LOST, value) for name, value in junk.items()})
    assert_same_likelihood(*(model("x + d", frame, sampling_weights="w") for frame in (spoilt, data[~LOST])))


def test_a_negative_code_is_no_income():
    data = WHOLE.assign(income=np.exp(2 * WHOLE.x))
    spoilt = data.assign(y=data.y.mask(LOST), income=data.income.mask(LOST, -1))
    assert_same_likelihood(*(model("I(income / 100)", frame) for frame in (spoilt, data[~LOST])))


def test_nor_is_a_code_before_the_first_outcome_a_lag():
    early = (DATA.t == 0) & (DATA.id < 50)
    spoilt = DATA.assign(y=DATA.y.mask(early), x=DATA.x.mask(early, -99))
    assert_same_likelihood(model("lag(x)", spoilt), model("lag(x)", DATA[~early]))


def test_the_error_of_a_stock_decays_with_the_stock():
    sample = estimator_of(model("experience(x, decay=0.5)", WHOLE[(WHOLE.t != 1) | (WHOLE.id > 0)])).sample
    errors = sample.paths.table[sample.equations.predictions.predictors[0].error_column][2:6]
    assert_allclose(errors / errors[0], [1, 0.5, 0.25, 0.125])


def test_code_on_one_column_of_dates_is_predicted():
    data = DATA.assign(day=pd.Timestamp("2001-01-01") + pd.to_timedelta(DATA.index % 365, "D"))
    assert model("x + I(day.dt.month)", data).fit().converged  # warnings are errors


def test_rows_after_a_persons_last_outcome_teach_nothing():
    later = DATA[DATA.t == 5].assign(t=6, y=np.nan, x=1.5)
    assert_same_likelihood(model(data=pd.concat([DATA, later])), model())
    result = fit()
    assert_allclose(
        result.predict(pd.concat([DATA, later]), "conditional")[: len(DATA)], result.predict(kind="conditional")
    )


def test_a_time_dummy_lies_between_its_neighbours():
    data = DATA[~DATA.t.isin([2, 3])]
    dummies = model("x + C(t)", data)
    assert [name for name in dummies.exog_names if "C(t)" in name] == ["C(t)[T.1]", "C(t)[T.4]", "C(t)[T.5]"]
    on_a_line = dummies.loglike([-0.5, 1, 0.8, 0.1, 0.4, 0.5, 1])
    assert on_a_line == pytest.approx(model("x + t", data).loglike([-0.5, 1, 0.8, 0.1, 1]), abs=1e-8)
    ready_made = data.assign(**{f"t{k}": 1 * (data.t == k) for k in (1, 4, 5)})
    assert_same_likelihood(model("x + t1 + t4 + t5", ready_made), dummies)
    with pytest.raises(hsd.InputError, match="never saw: 6"):
        dummies.fit().predict(pd.concat([data, data[data.t == 5].assign(t=6, y=np.nan)]))


def test_columns_that_are_collinear_in_the_rows_seen_are_dropped():
    data = DATA.assign(**{name: 1 * (DATA.region == name) for name in ("east", "north", "west")})
    with pytest.warns(hsd.HsdWarning, match="Dropped as collinear.*: east"):
        assert_same_likelihood(model("north + west + east", data), model("north + west", data))


def test_a_level_of_first_rows_alone_is_not_carried_into_the_main_equation():
    data = DATA.assign(region=DATA.region.mask((DATA.t == 0) & (DATA.id < 40), "abroad"))
    assert model("region", data, initial=Wooldridge()).fit().converged


def test_what_cannot_be_predicted_is_not_carried_in_silence():
    with pytest.warns(hsd.HsdWarning, match=r"spell\(d\) cannot be predicted"):
        model("x + spell(d)").fit()


def test_nor_is_a_state_that_excludes_the_outcome_predicted_in_silence():
    data = DATA.assign(school=DATA.d * (1 - DATA.y))
    with pytest.warns(hsd.HsdWarning, match="The outcome pins down school.*understate"):
        model("x + lag(school)", data).fit()


def test_nor_a_count_of_earlier_outcomes():
    data = WHOLE.assign(count=WHOLE.groupby("id").y.cumsum() - WHOLE.y)[~LOST]
    with pytest.warns(hsd.HsdWarning, match=r"pins down count.*write experience\(\)"):
        model("x + count", data).fit()


def test_nor_code_that_bends_a_prediction():
    with pytest.warns(hsd.HsdWarning, match=r"I\(\(x > 1\) \* lag\(y\)\) is not linear"):
        model("I((x > 1) * lag(y))").fit()
    assert model("I(x > 1):lag(y) + I(age**2 * lag(y) / 1000)").fit().converged


def test_a_blank_row_is_an_absent_one_for_code_on_history_too():
    blank = WHOLE.assign(y=WHOLE.y.mask(LOST), region=WHOLE.region.mask(LOST))
    assert_same_likelihood(*(model("I((region == 'west') * lag(y))", frame) for frame in (blank, DATA)))


def test_the_frame_that_was_fitted_serves_as_other_data_with_its_codes():
    lost = LOST | ((WHOLE.t == 5) & (WHOLE.id < 30))
    code = (10 * (WHOLE.x > 0)).mask(lost, 9)
    frame = WHOLE.assign(y=WHOLE.y.mask(lost), region=WHOLE.region.mask(lost, "refused"), code=code)
    result = model("region + C(code)", frame).fit()
    assert "where region, code has a value unlike" in " ".join(str(result).split())
    pd.testing.assert_frame_equal(result.runs(frame).table, result.runs().table)
    assert_allclose(result.predict(frame, "conditional")[~lost], result.predict(kind="conditional")[~lost])


def test_fill_is_checked():
    with pytest.raises(hsd.InputError, match=r"fill.*'predict'.*'carry'"):
        model(fill="interpolate")


def test_other_data_use_what_the_sample_taught():
    result = fit()
    few = DATA[DATA.id < 10]
    for back in (result, pickle.loads(pickle.dumps(result))):
        assert_allclose(back.predict(few, "conditional"), result.predict(kind="conditional")[few.index], atol=1e-9)


def test_so_does_a_resample():
    estimator = estimator_of(model())
    resample = estimator.rebuilt(estimator.data.take(np.arange(300)))
    first, second = (each.sample.equations.predictions.predictors[0].process for each in (estimator, resample))
    assert first is second


def test_the_forecasts_have_the_errors_of_their_differences():
    result = fit("x")
    few = DATA[DATA.id < 6]
    estimator, estimate = fit_of(result)

    def forecast(params):
        moved = dataclasses.replace(estimate, values=np.array(list(params.values())))
        return type(result)(result.model, estimator, moved).predict(few, "conditional").to_numpy()

    slopes = differences(forecast, result.params.to_dict())
    expected = np.sqrt(np.sum(slopes * (result.cov_params().to_numpy() @ slopes), axis=0))
    assert_allclose(result.predict(few, "conditional", std_error=True)["std_error"], expected, rtol=1e-4)


def test_the_forecasts_multiply_to_the_likelihood():
    result = fit()
    chance = result.predict(kind="conditional")
    assert np.log(chance.where(DATA.y == 1, 1 - chance)).sum() == pytest.approx(result.llf, abs=1e-4)


def test_simulated_paths_have_the_variance_of_the_likelihood():
    result = model().fit(fixed={"x": 3.0, "lag(y)": 2.5})
    exact = result.runs().table["predicted"]
    drawn = result.runs(draws=150_000).table["predicted"].reindex(exact.index, fill_value=0)
    statistic = 1000 * ((drawn - exact) ** 2 / exact).sum()  # 1,000 paths for each person
    assert statistic < len(exact) + 4 * np.sqrt(2 * len(exact))


def test_a_changed_regressor_reaches_the_gaps():
    result = fit("x + lag(x)")
    assert_array_equal(result.simulate(seed=0, at={"x": DATA.x}).y, result.simulate(seed=0).y)
    moved = DATA.assign(x=0.5 * DATA.x)
    assert_array_equal(result.simulate(seed=0, at={"x": moved.x}).y, result.simulate(moved, seed=0).y)


@pytest.mark.filterwarnings("ignore:.*regressors that move in them")
def test_a_regressor_that_is_held_is_not_predicted():
    point = dict(fit("x + lag(x)").params)
    predicting, carrying = (model("x + lag(x)", fill=fill).fit(fixed=point) for fill in ("predict", "carry"))
    assert_array_equal(predicting.simulate(seed=0, at={"x": 1}).y, carrying.simulate(seed=0, at={"x": 1}).y)


def test_a_dummys_lag_has_a_contrast_although_it_is_predicted():
    result = fit("x + lag(d)")
    margins = result.margins(at={"lag(d)": [0, 1]})["estimate"]
    assert result.margeff().loc["lag(d)", "estimate"] == pytest.approx(margins.iloc[1] - margins.iloc[0], abs=1e-12)


@pytest.mark.parametrize("initial", [Orme(), Wooldridge(first="x")], ids=str)
def test_a_saved_fit_learns_the_same_again(initial, tmp_path):
    result = model("x + C(t)", initial=initial).fit()
    result.save(tmp_path / "fit.json")
    assert_allclose(hsd.load(tmp_path / "fit.json", data=DATA).margeff(), result.margeff(), rtol=1e-5)


@pytest.mark.parametrize("code", [-99, 99])
def test_codes_do_not_reach_the_smoothed_predictions_of_a_fit_that_restarts(code):
    def smoothed(value):
        data = WHOLE.assign(y=WHOLE.y.mask(LOST), x=WHOLE.x.mask(LOST, value))
        result = hsd.DynamicProbit("y ~ lag(y) + x", data, initial=Heckman(), **PANEL).fit()
        return result.predict(data, kind="smoothed")[LOST]

    assert_allclose(smoothed(code), smoothed(np.nan), atol=1e-10)


def restarted_with_codes(code):
    """A fit that restarts, and its data, in which the first person never has an outcome."""
    is_lost = LOST | (WHOLE.id == 0)
    data = WHOLE.assign(y=WHOLE.y.mask(is_lost), x=WHOLE.x.mask(is_lost, code))
    return hsd.DynamicProbit("y ~ lag(y) + x", data, initial=Heckman(), **PANEL).fit(), data


@pytest.mark.filterwarnings("ignore:The average leaves out")  # the rows whose lag is unknown
@pytest.mark.parametrize("method", ["predict", "margins", "margeff"])
def test_a_fit_that_restarts_warns_of_codes_in_other_data(method):
    result, data = restarted_with_codes(99)
    with pytest.warns(hsd.HsdWarning, match="x has a value unlike all that were seen"):
        getattr(result, method)(data=data)


def test_a_code_opens_no_history_of_somebody_without_outcomes():
    def smoothed(code):
        result, data = restarted_with_codes(code)
        return result.predict(data, kind="smoothed")

    assert_allclose(smoothed(99), smoothed(np.nan), atol=1e-10)


def test_a_trend_is_no_code_in_the_waves_that_are_forecast():
    data = DATA.assign(y=DATA.y.where(DATA.t < 4), trend=DATA.t)
    forecasts = [
        model("x + trend", rows).fit().predict(data, kind="conditional")[data.t == 5]
        for rows in (data, data[data.t < 4])
    ]
    assert forecasts[0].notna().all()
    assert_allclose(*forecasts, atol=1e-8)


def test_the_origin_of_a_national_series_does_not_matter_in_a_blank_wave():
    growth = WHOLE.t.map(dict(enumerate([1.0, 2.5, -0.1, 7.2, 4.2, 3.5])))
    data = WHOLE.assign(y=WHOLE.y.where(WHOLE.t != 2))
    low, high = (model("x + growth", data.assign(growth=growth + shift)).fit() for shift in (0, 10))
    assert low.llf == pytest.approx(high.llf, abs=1e-6)


def test_people_who_are_seen_in_turns_may_have_a_wave_for_a_period():
    data = WHOLE[(WHOLE.id + WHOLE.t) % 2 == 0]
    built = [
        hsd.DynamicProbit("y ~ lag(y) + x", data, entity="id", time="t", initial=Exact(0), fill=fill)
        for fill in ("predict", "carry")
    ]
    assert_same_likelihood(*built)  # no period is unseen


@pytest.mark.filterwarnings("ignore:.*(exclude each other|pins? )")
@pytest.mark.parametrize("spelling", ["lag(other)", "C(lag(other))", "I(lag(other) == 1)"])
def test_an_exclusive_state_is_cleared_where_it_was_predicted(spelling):
    result = model(spelling, DATA.assign(other=(1 - DATA.y) * DATA.d)).fit()
    base, own, other, sigma_a = result.params

    def share(index):
        return ndtr(index / np.hypot(1, sigma_a))

    contrasts = [share(base + own) - share(base), share(base + other) - share(base)]
    assert_allclose(result.margeff()["estimate"], contrasts, atol=1e-9)
    assert_allclose(result.margins(at={"lag(y)": 1})["estimate"], share(base + own), atol=1e-9)


@pytest.mark.parametrize("term", ["x", "lag(x)", "mean(x)"])
def test_an_empty_regressor_is_named(term):
    with pytest.raises(hsd.InputError, match="x is missing in every row"):
        hsd.DynamicProbit(f"y ~ lag(y) + {term}", WHOLE.assign(x=np.nan), initial=Wooldridge(), **PANEL)
