"""An error on perfect prediction counts every row that is predicted, and each once."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hsd

PANEL = {"entity": "id", "time": "year", "errors": "iid"}


def people(count=100, periods=3):
    """A panel in which many people always work or never do. The first, who is the base of `C(id)`, does both."""
    rng = np.random.default_rng(0)
    person, year = np.divmod(np.arange(count * periods), periods)
    works = 1.5 * rng.normal(size=count)[person] + rng.normal(size=len(person)) > 0
    works[:2] = True, False
    data = pd.DataFrame({"id": person, "year": year, "x": rng.normal(size=len(person)), "works": works})
    return data.assign(hours=works * rng.uniform(1, 2, len(data)), w=np.exp(5 * rng.normal(size=count))[person])


DATA = people()
SHARE_WORKED = DATA.groupby("id").works.transform("mean")


def test_a_tobit_counts_everybody_who_never_works():
    rows = (SHARE_WORKED == 0).sum()
    with pytest.raises(hsd.InputError, match=f"and {rows // 3 - 20} more together .* censored in {rows} rows"):
        hsd.Tobit("hours ~ x + C(id)", DATA).fit()


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_probit_counts_everybody_who_never_changes_however_little_she_weighs(weights):
    with pytest.raises(hsd.InputError, match=f"perfectly in {SHARE_WORKED.isin([0, 1]).sum()} rows"):
        hsd.DynamicProbit("works ~ x + C(id)", DATA, **PANEL, sampling_weights=weights).fit()


def test_an_ordered_probit_counts_a_row_between_two_cuts_once():
    with pytest.raises(hsd.InputError, match=f"x predicts level perfectly in {len(DATA)} rows"):
        hsd.DynamicOrderedProbit("level ~ x", DATA.assign(level=DATA.x.round().clip(-1, 1)), **PANEL).fit()


def test_a_level_that_none_of_the_hardest_rows_has_is_no_obstacle(monkeypatch):
    monkeypatch.setattr("hsd.inference.separation._MOST_ROWS", 20)
    data = DATA.assign(level=DATA["id"] % 12)
    with pytest.raises(hsd.InputError, match=r"lag\(level\).* level perfectly in 200 rows"):
        hsd.DynamicOrderedProbit("level ~ lag(level)", data, **PANEL, initial="exogenous").fit()


def test_a_large_probit_has_one_answer_whether_or_not_its_starting_rows_are_separated():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(60_000), "x": rng.normal(size=60_000)})
    data["y"] = 1 * (data["x"] + rng.normal(size=len(data)) > 0)
    data["rare"] = 1 * (data["id"] < 6)
    data.loc[:5, "y"] = [1, 1, 1, 1, 1, 0]
    for formula in ("y ~ x", "y ~ x + rare"):
        fit = hsd.DynamicProbit(formula, data, entity="id", errors="iid").fit()
        expected = smf.probit(formula, data).fit(disp=0)
        assert_allclose(fit.params, expected.params, rtol=0, atol=1e-5)  # where the fits stop
    with pytest.raises(hsd.InputError, match="rare predicts y perfectly"):
        hsd.DynamicProbit("y ~ x + rare", data.drop(index=5), entity="id", errors="iid").fit()
