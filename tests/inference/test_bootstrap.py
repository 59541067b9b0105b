"""The bootstrap against resamples drawn by hand and against sandwich errors."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsd
from every_family import DYNAMIC, FAMILIES, TOBIT, each, sample
from hsd.inference.bootstrap import Resampler
from hsd.results.model import estimator_of


def generator(seed, number):
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def people_by_hand(data, rng):
    drawn = pd.DataFrame({"id": np.sort(rng.integers(160, size=160)), "copy": np.arange(160)})
    return drawn.merge(data).assign(id=lambda data: data["copy"])


@each(FAMILIES)
def test_a_replication_is_the_whole_fit_on_a_resample_made_by_hand(family):
    data = sample()
    rng = generator(5, 1)
    resample = people_by_hand(data, rng) if family.panel else data.iloc[rng.integers(800, size=800)]
    expected, result = family.fit(resample), family.clean.bootstrap(2, seed=5)
    assert type(result) is type(family.clean)
    assert_array_equal(result.params, family.clean.params)
    # The two fits start apart, and each stops within 1e-5 standard errors of the top.
    assert ((result.replications.loc[1] - expected.params).abs() < 1e-4 * expected.bse).all()


@pytest.mark.slow
def test_errors_and_intervals_are_those_of_the_replications_and_near_the_sandwich():
    result = TOBIT.clean.bootstrap(200, seed=1)
    draws = result.replications
    assert_allclose(result.cov_params(), draws.cov(), rtol=1e-9, atol=1e-15)  # rounding
    assert_allclose(result.conf_int(0.1), np.percentile(draws, [5, 95], axis=0).T)
    assert_allclose(result.delta(lambda p: p["x"] - p["z"])["std_error"], (draws.x - draws.z).std(), rtol=1e-6)
    # A standard deviation of 200 draws is off by 5%, and this is four times that.
    assert_allclose(result.bse, TOBIT.fit(sample(), options={"cov_type": "robust"}).bse, rtol=0.2)
    assert "bootstrap, 200 replications of rows" in str(result)
    assert pickle.loads(pickle.dumps(result)).conf_int().equals(result.conf_int())
    assert not hasattr(TOBIT.clean, "replications")


@pytest.mark.slow
def test_clusters_are_drawn_whole():
    data = pd.concat([sample(30).reset_index(names="row")] * 9)  # ignoring the clusters would divide errors by 3
    clustered = TOBIT.fit(data, options={"cluster": "row"})
    result = clustered.bootstrap(150)
    assert "150 clusters of row" in str(result)
    assert_allclose(result.bse, clustered.bse, rtol=0.25)  # four times the noise of 150 draws
    assert result.replications.iloc[:2].equals(TOBIT.fit(data).bootstrap(2, cluster="row").replications)


def test_people_come_whole_with_their_town_and_with_the_rows_that_only_lend_a_lag():
    data = sample().assign(x=lambda data: data.x.mask(data.index % 11 == 0)).sample(frac=1, random_state=0)
    drawn = Resampler(estimator_of(DYNAMIC.model(data)), "town").draw(np.random.default_rng(0)).to_frame()
    assert (drawn.groupby("id").size() == 5).all() and drawn.id.nunique() == 160
    assert (drawn.groupby("town").size() % 20 == 0).all() and drawn.town.nunique() < 40
    assert drawn.x.isna().any()


@pytest.mark.slow
def test_frequency_weights_resample_the_people_that_they_count():
    result = TOBIT.fit(sample(20).assign(count=25), options={"cov_type": "robust"}, freq_weights="count")
    assert_allclose(result.bootstrap(150).bse, result.bse, rtol=0.25)  # resampling the rows would give 5 times as much


def test_the_first_stage_of_a_panel_is_redone():
    def fit(data):
        initial = hsd.initial.Orme("x + z")
        return hsd.DynamicProbit("works ~ lag(works) + z", data, entity="id", time="year", initial=initial).fit()

    expected = fit(people_by_hand(sample(), generator(0, 0)))
    assert ((fit(sample()).bootstrap(2).replications.loc[0] - expected.params).abs() < 1e-4 * expected.bse).all()


def test_failures_are_counted_with_their_cause():
    data = sample(40)
    data["rare"] = data.index.isin(data.index[data.works == 1][:2])
    result = TOBIT.fit(data, "x + rare")
    with pytest.warns(hsd.HsdWarning, match=r"of 40 replications failed.*rare"):
        resampled = result.bootstrap(40)
    kept = [k for k in range(40) if data.rare.iloc[generator(0, k).integers(200, size=200)].any()]
    assert list(resampled.replications.index) == kept
    assert f"{40 - len(kept)} of 40 replications failed" in str(resampled)


def test_a_variance_that_a_few_replications_make_is_pointed_out():
    """Three rows far out pin the slope down. In the resamples that lack them, it is a hundred times as uncertain."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.append(rng.normal(size=197), [500, 600, 700]), "hours": rng.normal(1, 1, 200).clip(0)})
    with warnings.catch_warnings(action="ignore", category=hsd.DataWarning):
        result = hsd.Tobit("hours ~ x", data).fit()
        with pytest.warns(hsd.FitWarning, match="A few replications lie far from the rest in x,"):
            resampled = result.bootstrap(100, seed=1)
    assert "A few replications" in str(resampled)


def test_a_parameter_that_is_held_stays_held():
    result = TOBIT.fit(sample(), options={"fixed": {"x": 0.3}}).bootstrap(4)
    assert (result.replications["x"] == 0.3).all()
    assert result.conf_int().isna().any(axis=1).to_dict() == {name: name == "x" for name in result.params.index}


def test_the_callers_function_and_constant_reach_the_replications():
    def fit():
        def above(x, cut):
            return x > cut

        knot = 0.5  # noqa: F841
        return hsd.Tobit("hours ~ above(x, knot)", sample()).fit()

    assert fit().bootstrap(3).bse.gt(0).all()


@pytest.mark.parametrize(
    "option", [{"reps": 1}, {"reps": 2.5}, {"seed": None}, {"n_jobs": 0}, {"progress": "yes"}, {"cluster": "city"}]
)
def test_a_bad_option_is_named(option):
    ((name, value),) = option.items()
    with pytest.raises(hsd.InputError, match=value if name == "cluster" else f"{name} must"):
        TOBIT.clean.bootstrap(**option)
