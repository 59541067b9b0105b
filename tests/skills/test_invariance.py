"""Changes to the data that must not change the fit."""

import functools

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

import hsd
from skills.panels import METHODS, assert_same, in_sectors, model, one_factor, with_gaps

DATA = with_gaps(in_sectors(one_factor(400), one_factor(400, seed=1)).query("time <= 5"), 0.03)


def fit(data, method, formula="wage ~ educ + hours", **options):
    return model(data, formula, sector="sector", **options).fit(method)


@functools.cache
def clean(method):
    return fit(DATA, method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [0, 1])
def test_row_order_ids_and_the_origin_of_time(method, seed):
    rng = np.random.default_rng(seed)
    ids = dict(zip(DATA.id.unique(), (f"p{k}" for k in rng.permutation(DATA.id.nunique())), strict=True))
    data = DATA.assign(id=DATA.id.map(ids), time=2.0 * DATA.time + rng.integers(-50, 2000)).sample(
        frac=1, random_state=rng
    )
    assert_same(clean(method), fit(data.set_axis(np.zeros(len(data))), method))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [0, 1])
def test_rescaled_regressors_and_wages(method, seed):
    educ, hours, wage = 10 ** np.random.default_rng(seed).uniform(-6, 6, 3)
    data = DATA.assign(educ=educ * (DATA.educ + 100), hours=hours * (DATA.hours - 2000), wage=wage * DATA.wage)
    first, second = clean(method), fit(data, method)
    slopes = ~first.params.index.str.endswith("Intercept")
    np.testing.assert_allclose(first.tvalues[slopes], second.tvalues[slopes], rtol=1e-5, atol=1e-5)  # as assert_same
    assert second.params["a.3.hours"] * hours / wage == pytest.approx(first.params["a.3.hours"], rel=1e-6)
    for table in (lambda r: r.test_equal_prices(), lambda r: r.first_stage()):
        pd.testing.assert_frame_equal(table(first), table(second), rtol=1e-5)
    np.testing.assert_allclose(second.predict(kind="person") / wage, first.predict(kind="person"), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_calendar_year_beside_its_square(method):
    data = DATA.assign(since=DATA.id % 23 + DATA.time, year=lambda d: d.since + 1970)
    first, second = (fit(data, method, f"wage ~ {x} + I({x} ** 2) + hours") for x in ("since", "year"))
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(first.unobserved_prices()[columns], second.unobserved_prices()[columns], rtol=1e-5)
    pd.testing.assert_frame_equal(first.test_equal_prices(), second.test_equal_prices(), rtol=1e-4)  # squares cancel


@pytest.mark.parametrize("method", METHODS)
def test_frequency_weights_equal_repeated_people(method):
    data = DATA.assign(n=np.random.default_rng(0).integers(0, 4, 1000)[DATA.id % 1000])
    repeated = pd.concat([data[data.n > k].assign(id=lambda d, k=k: d.id + 1000 * k) for k in range(3)])
    first, second = fit(data, method, freq_weights="n"), fit(repeated, method)
    assert_same(first, second)
    assert first.nobs == second.nobs
    np.testing.assert_allclose([first.llf, first.bic], [second.llf, second.bic], rtol=1e-10)
    for table in (lambda r: r.equal_prices_report().as_frame(), lambda r: r.first_stage()):
        pd.testing.assert_frame_equal(table(first), table(second), rtol=1e-5)
    assert first.test_overidentification().statistic == pytest.approx(second.test_overidentification().statistic)


@pytest.mark.parametrize("method", METHODS)
def test_equal_sampling_weights_and_clusters_of_one(method):
    assert_same(
        clean(method), model(DATA.assign(w=1e4), sector="sector", sampling_weights="w").fit(method, cluster="id")
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_sector_has_the_estimates_that_it_has_alone(method):
    alone = model(DATA.query("sector == 'b'")).fit(method)
    np.testing.assert_allclose(clean(method).params[20:], alone.params, atol=1e-6)  # 1e-5 standard errors


@pytest.mark.parametrize(
    "convert",
    [
        polars.from_pandas,
        pyarrow.Table.from_pandas,
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.assign(id=d.id + 2**60, sector=d.sector.astype("category")),
        lambda d: d.assign(time=pd.to_datetime((d.time + 1990).astype(str) + "-12-31")),
        lambda d: d.assign(time=pd.PeriodIndex.from_fields(year=[1990] * len(d), month=d.time, freq="M")),
    ],
)
def test_data_as_people_hold_it(convert):
    data = convert(DATA)
    result = fit(data, "2sls")
    assert_same(clean("2sls"), result, 1e-9)
    np.testing.assert_allclose(result.predict(data, kind="person"), clean("2sls").predict(DATA, kind="person"))
    estimator, basis = result._estimator, result._plan.times[2]
    assert estimator.rebuilt(estimator.data, basis=basis).names[4].endswith(f"wage[{basis}]")


def test_an_index_names_the_panel_and_the_frame_is_not_changed():
    data = DATA.set_index(["id", "time"]).rename(columns={"educ": "années d.études"})
    before = data.copy()
    result = hsd.SkillPrices("wage ~ `années d.études` + hours", data, sector="sector").fit()
    assert_same(clean("2sls"), result, 1e-9)
    assert result.predict(kind="person").index.equals(data.index)
    pd.testing.assert_frame_equal(data, before)
