"""A comparison across sectors whose coefficients differ in meaning is refused, and any other is right."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hsd
from skills.panels import METHODS, in_sectors, model, one_factor, several

REBASED = "C(region, contr.treatment('north'))"


def sector_with(regions, seed):
    data = several(600, 4, 1, seed=seed)
    region = pd.Series(np.array(regions)[data.id % len(regions)])
    premium = region.map({"east": 0.0, "north": 0.2, "south": 0.5, "west": -0.3})
    return data.assign(region=region, wage=data.wage + data.time * premium)


#: Prices are equal. Sector b lacks the base level, so its dummy is the north against the south.
DATA = in_sectors(
    sector_with(["east", "north", "south"], 0),
    sector_with(["north", "south"], 1),
    sector_with(["east", "north", "south"], 2),
)


def fitted(data=DATA, formula="wage ~ x0 + region", method="2sls"):
    with pytest.warns(hsd.HsdWarning, match="Dropped as collinear"):
        return model(data, formula, sector="sector").fit(method)


def test_the_fit_says_which_coefficients_changed_their_meaning():
    message = r"b.region\[T.south\] merged into that sector's coefficients of Intercept, region\[T.north\]"
    with pytest.warns(hsd.HsdWarning, match=message):
        model(DATA, "wage ~ x0 + region", sector="sector").fit()


@pytest.mark.parametrize("method", METHODS)
def test_hypotheses_on_different_bases_are_refused(method):
    fit = fitted(method=method)
    for hypothesis in (
        "a.4.region[T.north] = b.4.region[T.north]",
        "b.2.Intercept = c.2.Intercept",
        "a.3.region[T.north] = b.4.region[T.north]",
        "a.4.x0 = b.4.x0, a.4.Intercept + c.4.Intercept = 2 * b.4.Intercept",
    ):
        with pytest.raises(hsd.InputError, match=r"unlike coefficients.*contr.treatment"):
            fit.wald_test(hypothesis)


@pytest.mark.parametrize("method", METHODS)
def test_hypotheses_on_one_base_are_tested(method):
    fit = fitted(method=method)
    for hypothesis in (
        "a.4.x0 = b.4.x0, a.4.wage[1] = b.4.wage[1]",
        "a.4.region[T.north] = c.4.region[T.north]",
        "a.4.Intercept + a.4.region[T.south] = b.4.Intercept",
    ):
        assert fit.wald_test(hypothesis).pvalue > 0.001
    by_hand = fit.wald_test("a.4.region[T.north] - a.4.region[T.south] = b.4.region[T.north]")
    rebased = fitted(formula=f"wage ~ x0 + {REBASED}", method=method)
    direct = rebased.wald_test(f"a.4.{REBASED}[T.south] = b.4.{REBASED}[T.south]")
    assert by_hand.statistic == pytest.approx(direct.statistic, abs=1e-4)  # searches stop within 1e-5 standard errors


def test_two_sectors_that_lack_the_base_may_still_differ():
    data = in_sectors(
        sector_with(["north", "south"], 0),
        sector_with(["north", "west"], 1),
        sector_with(["north", "south"], 2),
        sector_with(["east", "north"], 3),
    )
    fit = fitted(data)
    assert fit.wald_test("a.4.region[T.north] = c.4.region[T.north]").pvalue > 0.001
    with pytest.raises(hsd.InputError, match="unlike coefficients"):
        fit.wald_test("a.4.region[T.north] = b.4.region[T.north]")


def test_a_level_is_not_compared_with_a_contrast():
    steady = one_factor(seed=1).assign(hours=lambda d: d.groupby("id").hours.transform("first"))
    fit = model(in_sectors(one_factor(), steady), sector="sector").fit()
    with pytest.raises(hsd.InputError, match=r"b.hours merged"):
        fit.wald_test("a.4.hours = b.4.hours")
    assert fit.wald_test("a.4.hours + a.4.hours[1] = b.4.hours").df == 1


def test_what_merges_alike_in_all_sectors_is_compared():
    data = in_sectors(one_factor(), one_factor(seed=1)).assign(age=lambda d: 20 + d.id % 30 + d.time)
    fit = model(data, "wage ~ educ + hours + age + I(age**2)", sector="sector").fit()
    assert fit.wald_test("a.4.age = b.4.age, a.5.Intercept = b.5.Intercept").df == 2
    fit.observed_prices()


def test_delta_leaves_out_only_the_unlike_comparisons():
    def comparisons(p):
        return {
            "gap": p["a.4.region[T.north]"] - p["b.4.region[T.north]"],
            "ratio": np.exp(p["b.4.Intercept"]) / np.exp(p["a.4.Intercept"]),
            "rebased": (p["a.4.region[T.north]"] - p["a.4.region[T.south]"]) / p["b.4.region[T.north]"],
            "own": p["b.4.region[T.north]"],
        }

    with pytest.warns(hsd.HsdWarning, match="unlike coefficients across sectors is NaN"):
        table = fitted().delta(comparisons)
    assert table.loc[["gap", "ratio"]].isna().all(axis=None)
    assert table.loc[["rebased", "own"]].notna().all(axis=None)
    assert abs(table.loc["rebased", "estimate"] - 1) < 4 * table.loc["rebased", "std_error"]


def test_tables_and_plots_of_unlike_prices_warn():
    fit = fitted()
    with pytest.warns(hsd.HsdWarning, match="Do not compare these prices"):
        fit.observed_prices()
    with pytest.warns(hsd.HsdWarning, match="Do not compare these prices"):
        fit.plot_prices(Figure().subplots(), skill="region[T.north]")
    fit.plot_prices(Figure().subplots(), skill="x0")


def test_the_refusal_of_equal_prices_gives_advice_that_works():
    with pytest.warns(hsd.HsdWarning, match="leave out"), pytest.raises(hsd.InputError, match=r"contr\.treatment"):
        fitted(formula="wage ~ region").test_equal_prices()
    with pytest.warns(hsd.HsdWarning, match="leave out 3 prices"):  # those of the east
        table = fitted(formula=f"wage ~ {REBASED}").test_equal_prices()
    assert table["df"].tolist() == [18, 12, 6]


def test_a_saved_result_warns_without_its_data_and_refuses_with_them(tmp_path):
    hypothesis = "a.4.region[T.north] = b.4.region[T.north]"
    fitted().save(tmp_path / "fit.json")
    alone = hsd.load(tmp_path / "fit.json")
    with pytest.warns(hsd.HsdWarning, match="dropped different collinear columns"):
        alone.wald_test(hypothesis)
    with pytest.warns(hsd.HsdWarning, match="dropped different collinear columns"):
        alone.delta(lambda p: p["a.4.Intercept"] - p["b.4.Intercept"])
    assert alone.wald_test("a.4.wage[1] = b.4.wage[1], a.4.Intercept = c.4.Intercept").df == 2
    with pytest.raises(hsd.InputError, match="unlike coefficients"):
        hsd.load(tmp_path / "fit.json", data=DATA).wald_test(hypothesis)
