"""The wild bootstrap of the tests of equal prices."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsd
from hsd.skills import equality, wild
from skills.panels import METHODS, ONE, in_sectors, model, one_factor, several, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:(GMM has|There are .* clusters for):hsd.HsdWarning")
#: Small and noisy sectors have these warnings from the fit.
in_a_weak_sector = pytest.mark.filterwarnings("ignore:(Weak instruments|About three people):hsd.HsdWarning")

DATA = in_sectors(one_factor(150), one_factor(150, seed=1)).assign(
    w=lambda d: 1.0 + d.id % 3, town=lambda d: d.id // 2, shared=lambda d: d.id % 10**6 // 2
)


def drawn(data, method="2sls", cluster=None, formula="wage ~ educ + hours", **options):
    fit = model(data, formula, sector="sector", **options).fit(method, cluster=cluster)
    return fit.test_equal_prices(permutations=199)["pvalue"].tolist()


def tangent(x, wages, target, coefficients):
    """An equation's errors, purged regressors, influence and first-stage scores, with the first period as basis."""
    regressors = np.column_stack([x, wages[:, 0]])
    instruments = np.hstack([x, np.delete(wages, [0, target], axis=1)])
    projection = instruments @ np.linalg.pinv(instruments)
    if coefficients is None:
        coefficients = np.linalg.pinv(projection @ regressors) @ wages[:, target]
    errors = wages[:, target] - regressors @ coefficients
    rest = errors - projection @ errors
    purged = regressors - np.outer(errors, rest @ regressors / (rest @ rest))
    h = np.linalg.pinv(projection @ purged)
    misfit = projection @ (errors - purged @ h @ errors)
    surplus = instruments.shape[1] - regressors.shape[1]
    misfit *= np.sqrt(max(0, 1 - surplus * np.mean(rest**2) / (misfit @ misfit)))
    first_stage = h @ h.T @ (purged - projection @ purged).T * (misfit - rest * (misfit @ misfit) / (rest @ rest))
    return coefficients, errors, purged, h, first_stage


def statistics_of_all_signs(x, wages, towns):
    """The test of all prices in two equal sectors, written out. The first statistic is the sample's."""
    _, people, periods = wages.shape
    pooled = [None] * (periods - 1)
    for _ in range(2):
        tangents = [[tangent(x[k], wages[k], t, pooled[t - 1]) for t in range(1, periods)] for k in (0, 1)]
        # Each is indexed by sector and equation.
        start, u, purged, h, first_stage = (np.array([[e[k] for e in own] for own in tangents]) for k in range(5))
        covariance = np.einsum("ksn,ktn,kspm,ktqm->ksptq", u, u, h, h, optimize=True) / people
        precision = np.linalg.inv(np.einsum("kspsq->kspq", covariance))
        shares = np.linalg.solve(precision.sum(axis=0), precision)
        pooled = np.einsum("kspq,ksq->sp", shares, start + np.einsum("kspn,ksn->ksp", h, u))
    u = u - np.einsum("ksnp,ksp->ksn", purged, pooled - start)
    weights = np.linalg.inv(covariance.sum(axis=0).reshape(pooled.size, -1))
    metric = np.einsum("spsq->spq", weights.reshape(*pooled.shape, *pooled.shape))
    statistics = []
    for signs in itertools.product((1, -1), repeat=towns.max() + 1):
        scores = (h * u[:, :, None] + first_stage) * np.array(signs)[towns][:, None, None]
        changes = scores.sum(axis=3)
        scores -= h * np.einsum("ksnp,sp->ksn", purged, np.einsum("kspq,ksq->sp", shares, changes))[:, :, None]
        scores = np.einsum("kspn,kng->gsp", scores, np.eye(len(signs))[towns])
        gap = (changes[0] - changes[1]).ravel()
        statistics.append(gap @ weights @ gap / np.einsum("gsp,spq,gsq->", scores, metric, scores))
    return np.array(statistics)


def test_against_all_the_signs_of_ten_clusters():
    # Errors that are correlated over time make the instruments disagree.
    data = hsd.simulate.skill_prices(100, ONE[:4], {"x0": 0.3}, ma=0.9, seed=3)
    data = data.assign(town=lambda d: (d.id - 1) // 10, sector=lambda d: d.town // 5)
    wages = data.wage.to_numpy().reshape(2, 50, 4)
    x = np.column_stack([np.ones(100), data.x0[::4]]).reshape(2, 50, 2)
    statistics = statistics_of_all_signs(x, wages, np.arange(100).reshape(2, 50) // 10)
    exact = np.mean(statistics >= statistics[0] * (1 - 1e-9))
    table = model(data, "wage ~ x0", sector="sector").fit(cluster="town").test_equal_prices(permutations=159_999)
    assert table.loc["all", "pvalue"] == pytest.approx(exact, abs=0.005)  # four simulation errors at the most


def noisy_sectors(seed):
    return in_sectors(one_factor(150, seed), one_factor(45, 1000 + seed, sigma=1.2))


def unequal_clusters(seed):
    """Clusters of 2 in one sector and of 10 in the other, with a skewed shock in each period."""
    data = in_sectors(one_factor(100, seed), one_factor(100, 1000 + seed))
    towns = pd.factorize((data.id - 1) // np.where(data.sector == "a", 2, 10))[0]
    shocks = np.random.default_rng(2000 + seed).exponential(0.4, (towns.max() + 1, len(ONE))) - 0.4
    return data.assign(town=towns, wage=data.wage + shocks[towns, data.time - 1])


@pytest.mark.slow
@in_a_weak_sector
@pytest.mark.parametrize(("draw", "cluster"), [(noisy_sectors, None), (unequal_clusters, "town")])
def test_the_level_holds_where_the_sectors_differ_in_all_but_prices(draw, cluster):
    samples = 150
    rejections = 0
    for seed in range(samples):
        fit = model(draw(seed), sector="sector").fit(cluster=cluster)
        rejections += fit.test_equal_prices(permutations=49, seed=seed)["pvalue"] <= 0.2
    # A test at 20% shows a wrong level in fewer samples than one at 5%. A right one is outside these once in 500.
    assert rejections.between(*stats.binom.interval(0.998, samples, 0.2)).all()


@pytest.mark.parametrize("method", METHODS)
def test_small_samples_take_the_bootstrap_and_a_difference_is_found(method):
    first, second = (hsd.simulate.skill_prices(150, ONE**power, {"educ": 0.1}, seed=power) for power in (1, 2))
    fit = model(with_gaps(in_sectors(first, second), 0.03), "wage ~ educ", sector="sector").fit(method)
    table = fit.test_equal_prices()
    alone = fit.test_equal_prices(permutations=0)
    assert (table.attrs["permutations"], alone.attrs["permutations"]) == (999, 0)
    assert table.loc["unobserved", "pvalue"] == 0.001
    assert table["asymptotic_p"].tolist() == alone["pvalue"].tolist()
    assert fit.equal_prices_report().as_frame()["pvalue"].tolist() == table["pvalue"].tolist()
    assert "Bootstrap p" in fit.equal_prices_report(permutations=9).as_text()
    assert "Bootstrap p" not in fit.equal_prices_report(permutations=0).as_text()


def rare_dummy_and_heavy_tails(seed):
    """Equal prices, and 31 people for each in the smaller sector. Its errors are lognormal, and 3% have the dummy."""
    rng = np.random.default_rng(seed)
    data = in_sectors(several(1500, 6, 1, seed=seed), several(620, 6, 1, seed=1000 + seed))
    has_dummy = np.repeat(rng.random(len(data) // 6) < 0.03, 6)
    tails = rng.lognormal(size=len(data)) - np.exp(0.5)
    return data.assign(dummy=1.0 * has_dummy, wage=data.wage + 0.5 * tails * (data.sector == "b"))


def test_many_people_for_each_price_still_take_the_bootstrap():
    """The sample is one of those in which the asymptotic test errs. bench/equal_prices.py counts them."""
    fit = model(rare_dummy_and_heavy_tails(seed=23), "wage ~ x0 + dummy", sector="sector").fit()
    table = fit.test_equal_prices()
    pd.testing.assert_frame_equal(table, fit.test_equal_prices(permutations=999))
    assert table.loc["all", "asymptotic_p"] < 0.01
    assert table.loc["all", "pvalue"] > 0.05


def test_more_work_takes_fewer_draws_and_then_none_with_a_warning(monkeypatch):
    fit = model(in_sectors(several(400, 3, 1), several(400, 3, 1, seed=1)), "wage ~ x0", sector="sector").fit()
    work = 800 * (6 + 100) + 12**2  # 800 people, and 6 coefficients in each sector
    monkeypatch.setattr(equality, "_WORK_FOR_FEWER_DRAWS", work - 1)
    monkeypatch.setattr(equality, "_MOST_WORK", work)
    assert fit.test_equal_prices().attrs["permutations"] == 199

    monkeypatch.setattr(equality, "_MOST_WORK", work - 1)
    with pytest.warns(hsd.HsdWarning, match="would be slow.*p-values are asymptotic"):
        table = fit.test_equal_prices()
    pd.testing.assert_frame_equal(table, fit.test_equal_prices(permutations=0))
    small = model(DATA, sector="sector").fit()
    monkeypatch.setattr(equality, "_MOST_WORK", 0)
    assert small.test_equal_prices().attrs["permutations"] == 999


def test_gaps_that_depend_on_seen_wages_keep_the_likelihoods_own_test():
    data = in_sectors(several(2000, 6, 1), several(2000, 6, 1, seed=1))
    first_wage = data.groupby("id")["wage"].transform("first")
    has_left = (data.sector == "b") & (first_wage < first_wage.quantile(0.3)) & (data.time > 3)
    with pytest.warns(hsd.HsdWarning, match="People with gaps earn less"):
        fit = model(data[~has_left], "wage ~ x0", sector="sector").fit("ml")
    with pytest.warns(hsd.HsdWarning, match="gaps go with wages.*so it is not used"):
        assert fit.test_equal_prices()["pvalue"].min() > 0.05
    with pytest.warns(hsd.HsdWarning, match="the wild bootstrap does not"):
        assert fit.test_equal_prices(permutations=99).loc["all", "pvalue"] == 0.01


def test_a_large_sample_agrees_with_the_asymptotic_test():
    data = in_sectors(one_factor(6000), one_factor(3000, seed=1, sigma=0.8), one_factor(3000, seed=2))
    table = model(data, sector="sector").fit().test_equal_prices(permutations=999)
    # Three simulation errors are at most 0.05, and the two statistics differ by terms of order n^-1/2.
    np.testing.assert_allclose(table["pvalue"], table["asymptotic_p"], atol=0.08)


@pytest.mark.parametrize(("method", "cluster"), [("2sls", None), ("ml", None), ("2sls", "town"), ("2sls", "shared")])
def test_order_labels_and_units_do_not_matter(method, cluster):
    data = with_gaps(DATA)
    other = data.sample(frac=1, random_state=0).assign(
        id=-data.id, town=-data.town, shared=-data.shared, w=2000 * data.w, hours=1e3 * data.hours + 1e5
    )
    other["sector"] = other["sector"].map({"a": "z", "b": "y"})
    first, second = (drawn(own, method, cluster, sampling_weights="w") for own in (data, other))
    assert first == second


@pytest.mark.parametrize("cluster", [None, "town"])
def test_a_frequency_weight_is_so_many_people(cluster):
    copies = pd.concat([DATA[DATA.w > k].assign(id=lambda d, k=k: d.id + 1000 * k) for k in range(3)])
    data = DATA.assign(wage=DATA.wage.where(DATA.sector == "a", np.tile(DATA.wage[:900], 2) + 0.2 * DATA.wage))
    copies["wage"] = data.wage[copies.index].to_numpy()
    assert drawn(data, cluster=cluster, freq_weights="w") == drawn(copies, cluster=cluster)


def test_frequency_weights_may_stand_for_millions():
    assert drawn(DATA.assign(w=10**6), freq_weights="w") == [1 / 200] * 3


def test_batches_do_not_change_the_draws(monkeypatch):
    whole = drawn(DATA)
    monkeypatch.setattr(wild, "_BATCH", 2000)
    assert drawn(DATA) == whole


def test_a_sector_of_few_clusters_has_a_warning():
    data = DATA.assign(town=DATA.town.where(DATA.sector == "a", DATA.town.max() + 1 + DATA.id % 3))
    with pytest.warns(hsd.HsdWarning, match=r"fewer than 5 clusters in sector b \(3\)"):
        drawn(data, cluster="town")


def test_bad_counts_and_samples_that_have_no_bootstrap():
    fit = model(DATA, sector="sector").fit()
    for count in (-1, 9.5, "many", True, None):
        with pytest.raises(hsd.InputError, match="permutations"):
            fit.test_equal_prices(permutations=count)
    apart = DATA[DATA.time != np.where(DATA.id % 2, 1, 6)]  # nobody has both the basis and the last period
    fit = model(apart, "wage ~ educ", sector="sector").fit("ml")
    with pytest.raises(hsd.InputError, match="Choose a basis="):
        fit.test_equal_prices(permutations=9)
    with pytest.warns(hsd.HsdWarning, match="p-values are asymptotic"):
        assert fit.test_equal_prices().attrs["permutations"] == 0
    assert min(drawn(apart, "ml", formula="wage ~ educ", basis=3)) > 0.01
