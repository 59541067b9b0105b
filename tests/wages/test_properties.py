"""What must not change a fit, and what must."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hsd
from hsd.results.model import model_around
from wages.samples import (
    ESTIMATORS,
    MODELS,
    assert_same_fit,
    selected,
    selected_model,
    selection,
    shadow,
    table_1_model,
    table_1_women,
    tobit,
)

every_estimator = pytest.mark.parametrize(("build", "options"), ESTIMATORS.values(), ids=ESTIMATORS)


@every_estimator
def test_row_order_does_not_matter(mroz, build, options):
    shuffled = mroz.sample(frac=1, random_state=0)
    first, second = (build(data).fit(cluster="age", **options) for data in (mroz, shuffled))
    assert_same_fit(first, second)
    pd.testing.assert_series_equal(first.predict(), second.predict().sort_index(), rtol=1e-5, check_index_type=False)


@every_estimator
def test_units_and_origins_of_regressors_do_not_matter(mroz, build, options):
    first = build(mroz).fit(**options)
    second = build(mroz.assign(educ=mroz.educ * 1e9, exper=mroz.exper + 1e6, kidslt6=mroz.kidslt6 * 1e-9)).fit(
        **options
    )
    scale = [1e9 if "educ" in name else 1e-9 if "kidslt6" in name else 1 for name in first.params.index]
    slopes = ~first.params.index.str.endswith("Intercept")
    assert np.abs((second.params * scale - first.params) / first.bse)[slopes].max() < 1e-4  # where fits stop
    np.testing.assert_allclose((second.bse * scale)[slopes], first.bse[slopes], rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1 / 40, 1e9])
def test_hours_fit_alike_in_any_unit(mroz, unit):
    first, second = shadow(mroz).fit(), shadow(mroz.assign(hours=mroz.hours * unit)).fit()
    assert_same_fit(first, second, first.params.index.drop("asking.hours"))
    assert second.params["asking.hours"] * unit == pytest.approx(first.params["asking.hours"], rel=1e-5)
    assert second.llf + 428 * np.log(unit) == pytest.approx(first.llf, abs=1e-7)


@pytest.mark.parametrize("name", ["selection", "two steps", "shadow", "truncated"])
@pytest.mark.parametrize(("unit", "origin"), [(1e9, 0), (1e-9, 0), (1, 1e4)])
def test_units_and_origin_of_the_wage_do_not_matter(mroz, name, unit, origin):
    build, options = ESTIMATORS[name]
    first, second = build(mroz).fit(**options), build(mroz.assign(lwage=mroz.lwage * unit + origin)).fit(**options)
    assert second.converged
    slopes = ~first.params.index.str.endswith("Intercept")
    np.testing.assert_allclose(second.tvalues[slopes], first.tvalues[slopes], rtol=1e-4, atol=1e-4)


@every_estimator
@pytest.mark.parametrize("errors", [{}, {"cov_type": "robust"}, {"cluster": "age"}])
def test_frequency_weights_are_repeated_rows(mroz, build, options, errors):
    mroz["count"] = np.random.default_rng(0).integers(0, 4, len(mroz))
    weighted = build(mroz, freq_weights="count").fit(**options, **errors)
    repeated = build(mroz.loc[mroz.index.repeat(mroz["count"])]).fit(**options, **errors)
    assert_same_fit(weighted, repeated)
    assert (weighted.nobs, weighted.llf) == pytest.approx((repeated.nobs, repeated.llf), abs=1e-7, nan_ok=True)
    np.testing.assert_allclose(*(fit.margeff(variables="educ").iloc[0, :2] for fit in (weighted, repeated)), rtol=1e-4)


@every_estimator
def test_the_scale_of_sampling_weights_does_not_matter(mroz, build, options):
    fits = [build(mroz.assign(w=mroz.age * k), sampling_weights="w").fit(**options) for k in (1e-8, 1e6)]
    assert_same_fit(*fits)
    assert fits[0].cov_type == "robust"


@pytest.mark.parametrize("name", MODELS)
def test_a_nested_model_never_fits_better(mroz, name):
    full = (model := MODELS[name](mroz)).fit()
    for parameter, value in full.params.items():
        held = model.fit(fixed={parameter: value - 0.7 * full.bse[parameter]})
        assert held.converged
        assert 0.05 < hsd.lr_test(held, full).statistic < 2.5  # 0.49 if the likelihood were quadratic
    assert model.fit(fixed=full.params.to_dict()).llf == pytest.approx(full.llf, abs=1e-8)


def test_holding_a_coefficient_at_zero_leaves_its_regressor_out(mroz):
    small = shadow(mroz, asking="kidslt6 + nwifeinc + educ").fit()
    assert_same_fit(small, shadow(mroz).fit(fixed={"asking.huswage": 0}))


def test_flipping_the_outcome_mirrors_the_fit(mroz):
    left, right = tobit(mroz).fit(), tobit(mroz.assign(hours=-mroz.hours), left=None, right=0).fit()
    np.testing.assert_allclose(right.params, left.params * [-1, -1, -1, -1, 1], rtol=1e-7)
    np.testing.assert_allclose(right.predict(), -left.predict(), rtol=1e-7)
    first, second = selection(mroz).fit(), selection(mroz.assign(lwage=-mroz.lwage)).fit()
    assert second.params["rho"] == pytest.approx(-first.params["rho"], abs=1e-6)


def test_the_thread_count_changes_no_bit(monkeypatch):
    women, sample = table_1_women(70_000, seed=0), selected(70_000, 0.5, seed=0)
    found = []
    for threads in (1, 3):
        monkeypatch.setenv("HSD_NUM_THREADS", str(threads))
        fits = [
            table_1_model(women).fit(threads=threads, cov_type="robust"),
            table_1_model(women, sample="truncated").fit(threads=threads),
            tobit(women, "hours ~ exper + kids").fit(threads=threads),
            selected_model(sample).fit(threads=threads),
            selected_model(sample).fit("twostep", threads=threads),
        ]
        found.append([np.concatenate([[fit.llf], fit.params, fit.bse]).tobytes() for fit in fits])
    assert found[0] == found[1]


@every_estimator
def test_a_fit_can_be_pickled_and_made_again(mroz, build, options):
    fit = build(mroz).fit(cluster="age", **options)
    again = model_around(type(fit.model), fit._estimator.rebuilt(fit._estimator.data)).fit(**fit._estimate.options)
    for other in (again, pickle.loads(pickle.dumps(fit))):
        assert str(other.summary()) == str(fit.summary())
        assert other.predict().equals(fit.predict())


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, pd.DataFrame.convert_dtypes])
def test_any_kind_of_frame_gives_the_same_fit(mroz, convert):
    before = mroz.copy()
    for build in (shadow, tobit, selection):
        assert build(convert(mroz)).fit().llf == build(mroz).fit().llf
    pd.testing.assert_frame_equal(mroz, before)
