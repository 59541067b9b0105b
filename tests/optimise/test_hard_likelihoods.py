"""Perfect prediction, a row far in the tail, and fits that stop early."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr

import hsd
from every_family import BINARY, LIKELIHOODS, each, sample
from hsd.design.equation import orthogonalise
from hsd.inference.probit import fit_probit
from hsd.optimise.parameters import Block


@each(BINARY)
def test_a_dummy_that_predicts_perfectly_is_named(family):
    data = sample().assign(sure=lambda data: data.works * (data.index % 9 == 0))
    with pytest.raises(hsd.InputError, match=r"^(select\.)?sure predicts works perfectly"):
        family.fit(data, "x + sure")


@each(BINARY)
def test_a_combination_that_predicts_some_rows_perfectly_is_named(family):
    data = sample().assign(other=lambda data: data.w + data.works * (data.index % 9 == 0))
    with pytest.raises(hsd.InputError, match=r"^(select\.)?w, (select\.)?other together predict works perfectly"):
        family.fit(data, "x + w + other")


@each(BINARY)
def test_a_combination_that_predicts_every_row_is_named(family):
    data = sample().assign(works=lambda data: (data.x + data.w > 0) * 1, wage=lambda data: data.offered)
    with pytest.raises(hsd.InputError, match=r"^(select\.)?x, (select\.)?w together predict works perfectly"):
        family.fit(data, "x + w + group")


@each(BINARY)
@pytest.mark.filterwarnings("ignore:Dropped as collinear")  # among workers, never is zero
def test_two_dummies_that_each_predict_some_rows_are_both_named(family):
    data = sample().assign(always=lambda data: data.works * (data.index % 9 == 0))
    data["never"] = 1e6 * (1 - data.works) * (data.index % 7 == 0)
    with pytest.raises(hsd.InputError, match=r"^(select\.)?always, (select\.)?never together predict"):
        family.fit(data, "always + x + never + group")


@each(BINARY)
def test_a_constant_outcome_is_named(family):
    with pytest.raises(hsd.InputError, match="works is 0 in every usable row"):
        family.fit(sample().assign(works=0))


def test_the_probit_itself_names_a_constant_outcome():
    q, r, _ = orthogonalise(np.array([np.ones(9), np.arange(9.0)]), ["Intercept", "x"])
    with pytest.raises(hsd.InputError, match="y is 1 in every usable row"):
        fit_probit(Block("", ["Intercept", "x"], r), q, np.ones(9), np.ones(9), "y", 1)


@pytest.fixture(scope="module")
def outlier():
    """So many rows that one at x = 45 with outcome 0 cannot flatten the slope."""
    x, e, u = np.random.default_rng(0).normal(size=(3, 60_000))
    data = pd.DataFrame({"id": np.arange(len(x)) // 2, "t": np.arange(len(x)) % 2, "x": x, "y": (x + e > 0) * 1})
    data.loc[0, ["x", "y"]] = 45.0, 0
    return data.assign(wage=1 + u, hours=(x + e).clip(0) * data.y)


def test_a_wrongly_classified_row_at_minus_40_gives_the_exact_optimum(outlier):
    result = hsd.DynamicProbit("y ~ x", outlier, entity="id", time="t", errors="iid").fit()
    sign, x = 2 * outlier.y.to_numpy() - 1, np.column_stack([np.ones(len(outlier)), outlier.x])
    index = sign * (x @ result.params.to_numpy())
    mills = np.exp(-(index**2) / 2 - log_ndtr(index)) / np.sqrt(2 * np.pi)
    covariance = np.linalg.inv((x.T * mills * (mills + index)) @ x)
    assert index[0] < -39
    assert result.llf == pytest.approx(log_ndtr(index).sum(), rel=1e-12)  # rounding
    assert (sign * mills @ x) @ covariance @ (sign * mills @ x) < 1e-9  # the optimiser aims at 1e-10
    assert_allclose(result.bse, np.sqrt(np.diag(covariance)), rtol=1e-4)  # the Hessian may come from differences


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: hsd.DynamicProbit("y ~ x", data, entity="id", time="t", errors="ar1").fit(),
        lambda data: hsd.Tobit("hours ~ x", data).fit(),
        lambda data: hsd.HeckmanSelection("wage ~ 1", "y ~ x", data).fit(),
    ],
    ids=["ar1", "tobit", "selection"],
)
def test_other_likelihoods_converge_with_that_row(outlier, fit):
    result = fit(outlier)
    score = result.model.score(result.params)
    assert result.converged and result.bse.gt(0).all()
    assert result.params.filter(regex="x$").iloc[0] > 0.85
    assert score @ result.cov_params() @ score < 1e-6  # what `converged` promises


@each(LIKELIHOODS)
def test_a_fit_that_stops_early_says_so_everywhere(family):
    far = family.clean.params * 0.5
    with pytest.warns(hsd.HsdWarning, match="did not converge"):
        result = family.fit(sample(), options={"maxiter": 1, "start": far})
    assert not result.converged
    for text in (result.summary().as_text(), result.summary().as_html(), result.summary().as_latex()):
        assert "NOT CONVERGED" in text
    assert "Not converged" in hsd.compare([family.clean, result]).as_latex()
    for use in (lambda: result.bootstrap(5), lambda: result.profile(far.index[1])):
        with pytest.raises(hsd.InputError, match="did not converge"):
            use()
