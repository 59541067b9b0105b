"""Saved results: with and without their data, and from every version of the format."""

import datetime
import json
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import hsd
from equivalence import METHODS, MODELS, Setup, expected_refusal, numbers
from hsd.results.saved import schema
from saved_fits import FITS, FOLDER, PANEL, data_of, early, edited, fit_of, men, tables, women

pytestmark = pytest.mark.filterwarnings("ignore::hsd.HsdWarning")

FILES = sorted(FOLDER.glob("version*/*.json"))
WITHOUT_DATA = {"params", "bse", "tvalues", "pvalues", "conf_int", "cov_params", "summary", "llf", "llnull", "aic"}
WITHOUT_DATA |= {"bic", "prsquared", "nobs", "converged", "at_boundary", "wald_test", "delta", "save"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


@pytest.mark.parametrize("name", FITS)
def test_a_result_comes_back_to_the_bit(name, path):
    (fit := fit_of(name)).save(path)
    json.loads(text := path.read_text(), parse_constant=pytest.fail)
    bare, whole = hsd.load(path), hsd.load(str(path), data=data_of(name))
    for back in (bare, whole, pickle.loads(pickle.dumps(bare))):
        assert type(back) is type(fit) and type(back.model) is type(fit.model) and tables(back) == tables(fit)
        assert_frame_equal(back.summary(0.2).as_frame(), fit.summary(0.2).as_frame(), check_exact=True)
        assert_frame_equal(back.sample, fit.sample)
        assert back.model.exog_names == fit.model.exog_names
    for back in (bare, whole):
        back.save(path)
        assert path.read_text() == text
    assert len(hsd.plot.coefficients([bare, fit], ax=Figure().subplots()).get_yticks())


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_the_files_of_every_version_open(file):
    fit, bare, whole = fit_of(file.stem), hsd.load(file), hsd.load(file, data=data_of(file.stem))
    # A likelihood that is off by e moves its top by up to sqrt(2 e) standard errors; otherwise a fit is within 1e-5.
    error = bare.integration_error + fit.integration_error
    slack = 1e-3 + np.sqrt(2 * error)
    for back in (bare, whole):
        assert_allclose([back.llf, back.llnull], [fit.llf, fit.llnull], rtol=0, atol=1e-6 + 6 * error)
        for make in (lambda each: each.summary(), lambda each: hsd.compare([each])):
            old, new = (make(each).as_frame()[["estimate", "std_error", "lower", "upper"]] for each in (back, fit))
            scale = new["std_error"].fillna(1)
            assert_frame_equal(old.div(scale, axis=0), new.div(scale, axis=0), rtol=0, atol=5 * slack)
    if hasattr(fit, "predict") and file.stem != "fixed-conditional":  # that one has no intercepts
        assert_allclose(whole.predict(), fit.predict(), rtol=slack)


def test_every_model_has_a_file_in_the_current_version():
    current = [file for file in FILES if file.parent.name == f"version{schema.VERSION}"]
    assert {file.stem for file in current} == set(FITS)
    models = {name for name in hsd.__all__ if hasattr(getattr(hsd, name), "fit")}
    assert {json.loads(file.read_text())["model"]["name"] for file in current} == models


def test_the_manual_has_every_key():
    def keys(shape):
        shape = getattr(shape, "shape", shape)
        inner = shape.values() if isinstance(shape, dict) else shape if isinstance(shape, list) else ()
        return set(shape if isinstance(shape, dict) else ()).union(*map(keys, inner))

    page = (FOLDER.parents[2] / "docs" / "saving.md").read_text(encoding="utf-8")
    assert [key for key in keys(schema.FILE) | set(schema.RANGES) if f"`{key}`" not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_method_answers_with_the_data_and_without_them_answers_or_asks_for_them(model, path):
    setup = Setup(terms="x + age")
    (fit := MODELS[model](setup.data, setup.terms)).save(path)
    bare, whole = hsd.load(path), hsd.load(path, data=setup.data)
    for name, method in METHODS.items():
        if name.startswith(("plot_", "profile_")) or not hasattr(fit, name):
            continue
        if expected_refusal(model, name, setup) is not None:
            continue
        expected = numbers(method.call(fit, setup), {})
        # A first stage's share of an error is made again, from a Hessian that is good to about 1e-3 of itself.
        rtol = 1e-3 if model == "Orme" else 1e-9
        assert_allclose(numbers(method.call(whole, setup), {}), expected, rtol=rtol, atol=1e-12, err_msg=name)
        try:
            found = numbers(method.call(bare, setup), {})
        except hsd.InputError as error:
            assert "hsd.load(path, data=...)" in str(error) and name not in WITHOUT_DATA, name
        else:
            assert_allclose(found, expected[: len(found)], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", ["probit-heckman", "linear", "selection", "skills-ml"])
def test_a_model_without_data_asks_for_them(name):
    bare = hsd.load(FOLDER / "version1" / f"{name}.json")
    for call in (bare.model.fit, lambda: hsd.simulate.panel(bare.model, bare.params), lambda: bare.profile("rho")):
        with pytest.raises(hsd.InputError, match="loaded without"):
            call()
    assert repr(bare.model) == repr(fit_of(name).model)


def test_a_bootstrap_keeps_its_replications_and_the_first_stage(path):
    (fit := fit_of("probit-orme").bootstrap(4, cluster="town")).save(path)
    bare, whole = hsd.load(path), hsd.load(path, data=men())
    assert_frame_equal(bare.replications, fit.replications, check_exact=True)
    assert_frame_equal(whole.margeff(), fit.margeff(), rtol=1e-3)  # the first stage's share is made again
    assert tables(bare) == tables(whole.bootstrap(4)) == tables(fit)


def test_rival_maxima_come_back_and_each_can_be_saved(path):
    fit = fit_of("selection-rivals")
    assert len(fit.maxima) > 1
    for each in fit.maxima:
        each.save(path)
        for back in (hsd.load(path), hsd.load(path, data=women())):
            assert list(map(repr, back.maxima)) == list(map(repr, each.maxima))


@pytest.mark.parametrize("options", [{"maxiter": 0}, {"fixed": {"sigma_a": 0.0}}], ids=["stopped", "no effect"])
@pytest.mark.parametrize("initial", [hsd.initial.Heckman(), hsd.initial.Orme()], ids=repr)
def test_irregular_fits_stay_so(initial, options, path):
    (fit := hsd.DynamicProbit("union ~ lag(union) + educ", men(), initial=initial, **PANEL).fit(**options)).save(path)
    for data in (None, men()):
        with warnings.catch_warnings(record=True, action="always") as caught:
            back = hsd.load(path, data)
        assert tables(back) == tables(fit) and len(caught) == (not fit.converged)


def test_tests_need_no_data(path):
    model = hsd.DynamicProbit("union ~ educ", men().query("nr < 600 and year < 1982"), **PANEL)
    fits, loaded = (model.fit(fixed={"sigma_a": 0}), model.fit()), []
    for fit in fits:
        fit.save(path)
        loaded.append(hsd.load(path))
    with pytest.warns(hsd.HsdWarning, match="cannot check that the rows are the same"):
        assert hsd.lr_test(*loaded) == hsd.lr_test(*fits)
    with pytest.warns(hsd.HsdWarning, match=r"collinear I\(2 \* age\)"):
        hsd.load(FOLDER / "version1" / "tobit.json").wald_test("age = 0")
    (fit := fit_of("skills-gmm")).save(path)
    with pytest.warns(hsd.HsdWarning, match="ties"):
        assert hsd.load(path).wald_test(list(fit.params.index)) == fit.wald_test(list(fit.params.index))


@pytest.mark.parametrize("name", ["probit-heckman", "probit-simulated", "tobit", "selection-two-steps", "skills-ml"])
def test_the_order_of_the_rows_and_the_library_do_not_matter(name):
    data = data_of(name)
    if "year" in data:
        data = data.assign(nr=data["nr"].map("man {}".format))
    back = hsd.load(FOLDER / "version1" / f"{name}.json", data=pl.from_pandas(data.sample(frac=1, random_state=0)))
    assert back.nobs == fit_of(name).nobs


@pytest.mark.parametrize("name", FITS)
def test_other_data_are_refused(name):
    data, file = data_of(name), FOLDER / "version1" / f"{name}.json"
    outcome = hsd.load(file).model.endog_names.split()[-1]
    changed = data[outcome].copy()
    changed.iloc[2] = changed.min() if changed.iloc[2] == changed.max() else changed.max()
    for other in (data.iloc[:-1], data.assign(**{outcome: changed})):
        with pytest.raises(hsd.InputError, match="not the data of the saved fit: they give"):
            hsd.load(file, data=other)


def test_a_formula_takes_the_callers_names_again_and_the_file_holds_none(path):
    cut = 40.123456
    (fit := hsd.Tobit("hours ~ I(age > cut)", women()).fit()).save(path)
    assert "123456" not in path.read_text() and hsd.load(path, data=women()).llf == fit.llf
    cut = cut + 5
    with pytest.raises(hsd.InputError, match="log-likelihood"):
        hsd.load(path, data=women())


@pytest.mark.parametrize(
    "make", [pd.Timestamp, datetime.date.fromisoformat, np.datetime64, lambda d: pd.Period(d, "Y")]
)
def test_periods_of_any_type_are_saved(make, path):
    data = early().assign(year=[make(f"{year}-01-01") for year in early()["year"]])
    times = [make(f"{year}-01-01") for year in range(1980, 1984)]
    fit = hsd.SkillPrices("lwage ~ 1", data, basis=times[1], instruments={*times}, factors=np.int64(1), **PANEL).fit()
    fit.save(path)
    assert tables(hsd.load(path, data=data)) == tables(fit)


@pytest.mark.parametrize("spelling", ["SECRET{}", "SECRET{}, year=1. Use (it)\nSECRET"])
def test_no_person_and_no_value_of_a_row_is_saved(spelling, path):
    data = men().query("(nr + year) % 11 != 0").assign(nr=lambda frame: frame["nr"].map(spelling.format))
    rows = women().rename(index=spelling.format)
    fits = {
        "Use initial=": hsd.DynamicProbit("union ~ lag(union)", data, initial="exogenous", **PANEL).fit(),
        "censored at them": hsd.DynamicTobit("I(overtime - 0.987654) ~ educ", data, **PANEL).fit(),
        "or pass left=None": hsd.DynamicTobit("lwage ~ educ", data, left=-99, **PANEL).fit(),
        "gave a warning": hsd.Tobit("hours ~ educ", rows, right=3000).fit().bootstrap(2),
    }
    for kept, fit in fits.items():
        assert re.search("SECRET|runs from", " ".join(str(fit.summary()).split()))
        fit.save(path)
        messages = " ".join((saved := json.loads(path.read_text())["fit"])["warnings"] + saved["notes"])
        assert not re.search("SECRET|runs from", path.read_text()) and not re.search(r"nr=|\d \(\d+ row", messages)
        assert kept in messages and messages.endswith(".")


def test_the_file_does_not_grow_with_the_data(path):
    def size(data):
        hsd.SkillPrices("lwage ~ educ", data, **PANEL).fit(cluster="nr").save(path)
        return path.stat().st_size

    small, large = size(early().head(400)), size(early())
    assert abs(large - small) < 0.1 * small


def test_dummies_for_people_are_named_in_a_warning(path):
    fit = hsd.LinearProbability("union ~ married + C(nr)", men().head(100), **PANEL).fit()
    with pytest.warns(hsd.HsdWarning, match=r"names people.*C\(nr\)\[T\."):
        fit.save(path)


def test_only_with_data_is_the_formula_run(path):
    calls = []

    def noted(column):
        calls.append(len(column))
        return column

    hsd.Tobit("hours ~ noted(educ)", women()).fit().save(path)
    calls.clear()
    bare = hsd.load(path)
    assert tables(bare) and bare.wald_test(["noted(educ)"]).df == 1 and not calls
    hsd.load(path, data=women())
    assert calls


def test_keys_that_a_later_release_adds_are_passed_over(path):
    assert hsd.load(edited(path, lambda c: c["fit"].update(novel=[1]))).nobs == 753


@pytest.mark.parametrize("option", [{"Novel": {}}, {"Heckman": {"formula": "educ", "novel": 1}}], ids=str)
def test_options_that_a_later_release_adds_only_stop_a_load_with_data(option, path):
    edited(path, lambda c: c["model"]["arguments"].update(initial=option), "probit-heckman")
    hsd.load(path).save(path)
    assert json.loads(path.read_text())["model"]["arguments"]["initial"] == option
    with pytest.raises(hsd.InputError, match=r"no option called.*upgrade"):
        hsd.load(path, data=men())


def test_columns_that_no_longer_line_up_are_noticed():
    data = women().copy()
    data.loc[data["inlf"] == 0, "exper"] = data["exper"][data["inlf"] == 0].to_numpy()[::-1]
    with pytest.warns(hsd.HsdWarning, match="which values share a row"):
        hsd.load(FOLDER / "version1" / "selection.json", data=data)


def test_changes_that_the_likelihood_does_not_see_are_named(path):
    for name, column, changed in (
        ("selection", "exper", women().eval("exper * inlf")),
        ("probit-heckman", "town", men()["nr"] % 5),
    ):
        with pytest.warns(hsd.HsdWarning, match=f"fitted in {column}\\."):
            hsd.load(FOLDER / "version1" / f"{name}.json", data=data_of(name).assign(**{column: changed}))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_fingerprints_ignore_order_types_and_labels(file, tmp_path):
    data_of(file.stem).sample(frac=1, random_state=0).astype(float).to_csv(tmp_path / "data.csv")
    data = pd.read_csv(tmp_path / "data.csv")
    data = data.assign(**{name: data[name].map("no. {}".format) for name in ("nr", "town") if name in data})
    if "year" in data:
        data = data.astype({"year": int, "black": int})
    assert json.loads(file.read_text())["sample"]["columns"]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "These data give")
        hsd.load(file, data=data)
