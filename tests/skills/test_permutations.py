"""The permutation test of equal prices."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsd
from hsd.skills.reassign import Reassignment
from skills.panels import METHODS, ONE, in_sectors, model, one_factor, several, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:(GMM has|There are .* clusters for):hsd.HsdWarning")

DATA = in_sectors(one_factor(150), one_factor(150, seed=1)).assign(
    w=lambda d: 1.0 + d.id % 3, town=lambda d: d.id // 2, shared=lambda d: d.id % 10**6 // 2
)


def permuted(data, method="2sls", cluster=None, formula="wage ~ educ + hours", **options):
    fit = model(data, formula, sector="sector", **options).fit(method, cluster=cluster)
    return fit.test_equal_prices(permutations=199)["pvalue"].tolist()


def normal_theory_wald(wages, x, groups):
    """The formula of the manual, written out for one factor, one regressor and the first period as the basis."""
    estimates, covariance = [], 0
    for group in groups:
        y, own, parts = wages[group], np.column_stack([np.ones(len(group)), x[group]]), []
        for t in range(1, y.shape[1]):
            right, instruments = np.column_stack([own, y[:, 0]]), np.hstack([own, np.delete(y, [0, t], axis=1)])
            h = np.linalg.pinv(instruments @ np.linalg.pinv(instruments) @ right)
            parts.append((h, y[:, t] - right @ h @ y[:, t]))
        blocks = [[(u @ v) * h @ g.T + np.outer(h @ v, g @ u) for g, v in parts] for h, u in parts]
        covariance = covariance + np.block(blocks) / (len(group) - 3)
        estimates.append(np.concatenate([h @ y[:, t] for t, (h, _) in enumerate(parts, 1)]))
    gap = estimates[0] - estimates[1]
    return gap @ np.linalg.solve(covariance, gap)


def test_against_all_the_assignments_of_eight_clusters():
    data = several(80, 4, 1, seed=3).assign(town=lambda d: (d.id - 1) // 10, sector=lambda d: d.town // 4)
    wages, x, towns = data.wage.to_numpy().reshape(80, 4), data.x0.to_numpy()[::4], np.arange(80) // 10
    sides = [np.isin(towns, chosen) for chosen in itertools.combinations(range(8), 4)]
    found = np.array([normal_theory_wald(wages, x, [np.flatnonzero(side), np.flatnonzero(~side)]) for side in sides])
    fit = model(data, "wage ~ x0", sector="sector").fit(cluster="town")
    with pytest.warns(hsd.HsdWarning, match="3% of the permutations repeat the sample"):  # 2 of the 70
        table = fit.test_equal_prices(permutations=19_999)
    # Four simulation errors are at most 0.014, and the exact p-value is a multiple of 0.029.
    assert table.loc["all", "pvalue"] == pytest.approx(np.mean(found >= found[0] * (1 - 1e-9)), abs=0.014)


@pytest.mark.slow
def test_pvalues_are_uniform_when_variances_differ():
    pvalues = []
    for seed in range(40):
        data = in_sectors(one_factor(80, seed, sigma=0.2), one_factor(80, 100 + seed, sigma=0.4))
        fit = model(data, sector="sector").fit()
        pvalues.append(fit.test_equal_prices(permutations=49, seed=seed).loc["all", ["pvalue", "asymptotic_p"]])
    permutation, asymptotic = (stats.kstest(column, "uniform").pvalue for column in np.array(pvalues).T)
    assert asymptotic < 0.01 < permutation


@pytest.mark.parametrize("method", METHODS)
def test_small_samples_are_permuted_and_a_difference_is_found(method):
    first, second = (hsd.simulate.skill_prices(150, ONE**power, {"educ": 0.1}, seed=power) for power in (1, 2))
    fit = model(with_gaps(in_sectors(first, second), 0.03), "wage ~ educ", sector="sector").fit(method)
    table, alone = fit.test_equal_prices(), fit.test_equal_prices(permutations=0)
    assert (table.attrs["permutations"], alone.attrs["permutations"]) == (999, 0)
    assert table.loc["unobserved", "pvalue"] == 0.001
    assert table["asymptotic_p"].tolist() == alone["pvalue"].tolist()
    assert fit.equal_prices_report().as_frame()["pvalue"].tolist() == table["pvalue"].tolist()
    assert "Permuted p" in fit.equal_prices_report(permutations=9).as_text()
    assert "Permuted p" not in fit.equal_prices_report(permutations=0).as_text()


@pytest.mark.parametrize(("method", "cluster"), [("2sls", None), ("ml", None), ("2sls", "town"), ("2sls", "shared")])
def test_order_labels_and_units_do_not_matter(method, cluster):
    data = with_gaps(DATA)
    other = data.sample(frac=1, random_state=0).assign(
        id=-data.id, town=-data.town, shared=-data.shared, w=2000 * data.w, hours=1e3 * data.hours + 1e5
    )
    other["sector"] = other["sector"].map({"a": "z", "b": "y"})
    first, second = (permuted(own, method, cluster, sampling_weights="w") for own in (data, other))
    assert first == second


@pytest.mark.parametrize("cluster", [None, "town"])
def test_a_frequency_weight_is_so_many_people(cluster):
    copies = pd.concat([DATA[DATA.w > k].assign(id=lambda d, k=k: d.id + 1000 * k) for k in range(3)])
    data = DATA.assign(wage=DATA.wage.where(DATA.sector == "a", np.tile(DATA.wage[:900], 2) + 0.2 * DATA.wage))
    copies["wage"] = data.wage[copies.index].to_numpy()
    assert permuted(data, cluster=cluster, freq_weights="w") == permuted(copies, cluster=cluster)


def test_who_may_move():
    sectors, clusters = np.array([0, 0, 1, 1, 0, 1, 0]), np.array([0, 0, 1, 1, 2, 2, 3])
    admitted = np.column_stack([np.ones(7, dtype=bool), np.arange(7) < 6])
    draws = Reassignment(sectors, np.ones(7, dtype=int), clusters, admitted).draw(np.random.default_rng(0), 100)
    assert set(map(tuple, draws[1])) == {(a, a, 1 - a, 1 - a, b, 1 - b, 0) for a in (0, 1) for b in (0, 1)}


def test_bad_counts_and_samples_that_cannot_be_permuted():
    fit = model(DATA, sector="sector").fit()
    for count in (-1, 9.5, "many", True, None):
        with pytest.raises(hsd.InputError, match="permutations"):
            fit.test_equal_prices(permutations=count)
    with pytest.raises(hsd.InputError, match="more than the 1,000,000 people"):
        model(DATA.assign(w=10**4), sector="sector", freq_weights="w").fit().test_equal_prices(permutations=9)
    apart = DATA[DATA.time != np.where(DATA.id % 2, 1, 6)]  # nobody has both the basis and the last period
    fit = model(apart, "wage ~ educ", sector="sector").fit("ml")
    with pytest.raises(hsd.InputError, match="Choose a basis="):
        fit.test_equal_prices(permutations=9)
    with pytest.warns(hsd.HsdWarning, match="p-values are asymptotic"):
        assert fit.test_equal_prices().attrs["permutations"] == 0
    assert min(permuted(apart, "ml", formula="wage ~ educ", basis=3)) > 0.01
