"""Wherever an estimate is net of the first outcome, the reader is told, and nowhere else."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hsd

PANEL = {"entity": "id", "time": "t"}
NET = "net of the first outcome"
MODELS = {"y": hsd.DynamicProbit, "band": hsd.DynamicOrderedProbit, "amount": hsd.DynamicTobit}
pytestmark = pytest.mark.filterwarnings("ignore:.* method is inconsistent")


@functools.cache
def people():
    """female and region never change, and schooling does for one in fifty."""
    rng = np.random.default_rng(0)
    count = 400
    traits = {"female": rng.integers(2, size=count), "region": rng.choice(["east", "north", "west"], count)}
    schooling = rng.integers(8, 17, count)
    effect = rng.normal(size=count)
    y = np.zeros(count)
    waves = []
    for t in range(-5, 5):
        x = rng.normal(size=count)
        latent = -0.5 + 0.6 * y + 0.8 * traits["female"] + 0.5 * x + effect + rng.normal(size=count)
        y = (latent > 0) * 1
        educ = schooling + (np.arange(count) % 50 == 0) * (t > 2)
        outcomes = {"y": y, "band": np.digitize(latent, [-0.5, 1]), "amount": np.maximum(latent, 0)}
        waves.append(pd.DataFrame({"id": np.arange(count), "t": t, "x": x, "educ": educ, **traits, **outcomes}))
    return pd.concat(waves, ignore_index=True).query("t >= 0")


@functools.cache
def fit_of(terms="female + x", outcome="y", initial=None):
    initial = initial or hsd.initial.Wooldridge()
    return MODELS[outcome](f"{outcome} ~ lag({outcome}) + {terms}", people(), initial=initial, **PANEL).fit()


def words(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize("outcome", MODELS)
def test_bare_frames_warn_and_tables_have_a_note(outcome):
    fit = fit_of(outcome=outcome)
    for ask in (fit.margeff, lambda: fit.margins(at={"female": [0, 1]}, over="region")):
        with pytest.warns(hsd.HsdWarning, match=f"for female are {NET}; Heckman"):
            ask()
    for report in (fit.summary(), hsd.compare([fit]), hsd.compare([fit], effects=True)):
        for text in (report.as_text(), report.as_html(), report.as_latex(), report.as_markdown()):
            assert f"for female are {NET}" in words(text)


def test_whatever_else_sets_such_a_variable_warns():
    fit = fit_of()
    for method in (fit.dynamics, fit.participation, fit.simulate):
        with pytest.warns(hsd.HsdWarning, match=NET):
            method(at={"female": 1})
    with pytest.warns(hsd.HsdWarning, match=NET):
        fit.test_equal_effects(variables="lag(y)", at={"female": [0, 1]})


def test_what_does_not_move_such_a_variable_is_silent():
    fit = fit_of()
    for frame in (fit.margeff(variables=["lag(y)", "x"], over="female"), fit.margins(over="female"), fit.dynamics()):
        assert "caveats" not in frame.attrs
    assert NET not in words(hsd.compare([fit], keep=["lag(y)", "x"]))


def test_traits_are_known_by_their_values():
    fit = fit_of("female * x + female:educ + region + educ")
    named = words(fit.summary()).split("Estimates for ")[1].split(" are ")[0]
    assert set(named.split(", ")) == {"female", "female:educ", "region", "educ"}
    with pytest.warns(hsd.HsdWarning, match="for female, region, educ are"):
        fit.margeff()


@pytest.mark.parametrize("terms", ["female:C(t)", "female:C(lag(y))"])
def test_interactions_have_the_note_if_the_trait_has_no_column_of_its_own(terms):
    fit = fit_of(f"{terms} + x")
    for report in (fit.summary(), hsd.compare([fit])):
        named = words(report).split("Estimates for ")[1].split(f" are {NET}")[0]
        assert named.split(", ") == [name for name in fit.params.index if "female" in name]


def with_switching_dummy(chance, initial):
    """A fit with a dummy that switches with this chance in each period."""
    data = people().sort_values(["id", "t"])
    switches = pd.Series(np.random.default_rng(1).random(len(data)) < chance, index=data.index)
    data = data.assign(married=(data["female"] + switches.groupby(data["id"]).cumsum()) % 2)
    return hsd.DynamicProbit("y ~ lag(y) + married + x", data, initial=initial, **PANEL).fit()


@pytest.mark.filterwarnings("ignore:Wooldridge's means= without first=")
@pytest.mark.parametrize("chance", [0.05, 0.15])
def test_a_regressor_that_changes_slowly_has_part_of_the_fault_unless_it_is_controlled(chance):
    for initial in (hsd.initial.Wooldridge(), hsd.initial.Orme("x")):
        fit = with_switching_dummy(chance, initial)
        assert f"for married are partly {NET}" in words(fit.summary())
        with pytest.warns(hsd.HsdWarning, match="changes slowly"):
            fit.margeff()
    for control in ("means", "first", "history"):
        fit = with_switching_dummy(chance, hsd.initial.Wooldridge(**{control: "married"}))
        assert "caveats" not in fit.margeff().attrs


def test_a_regressor_that_changes_often_has_no_note():
    assert "caveats" not in with_switching_dummy(0.4, hsd.initial.Wooldridge()).margeff().attrs


def test_a_regressor_whose_first_value_is_a_control_rests_on_its_changes():
    assert NET not in words(fit_of("educ + x", initial=hsd.initial.Wooldridge(first="educ")).summary())


def test_other_methods_have_the_fault_only_if_their_first_stage_lacks_the_trait():
    for initial in (hsd.initial.Heckman(), hsd.initial.Orme()):
        assert "caveats" not in fit_of(initial=initial).margeff().attrs
    with pytest.warns(hsd.HsdWarning, match="Orme's first stage leaves it out"):
        fit_of(initial=hsd.initial.Orme("x")).margeff()


def test_orme_has_part_of_the_fault_where_the_person_effect_is_large():
    model = fit_of(initial=hsd.initial.Orme()).model
    assert f"for female are partly {NET}" in words(model.fit(fixed={"residual(y)": 1.5}).summary())


def test_unseen_periods_change_nothing():
    data = people().query("t != 2 or id % 3 > 0")
    options = {"initial": hsd.initial.Wooldridge(), "gaps": "integrate", **PANEL}
    fit = hsd.DynamicProbit("y ~ lag(y) + female + t", data, **options).fit()
    with pytest.warns(hsd.HsdWarning, match=f"for female are {NET}"):
        fit.margeff()


def test_a_comparison_names_the_fit_and_uses_the_labels():
    fits = {"Heckman": fit_of(initial=hsd.initial.Heckman()), "Conditional": fit_of()}
    assert "Conditional: Estimates for Woman are" in words(hsd.compare(fits, labels={"female": "Woman"}))


def test_figures_say_it_of_the_rows_that_they_show():
    def caption(draw, *arguments, **options):
        return words(draw(*arguments, ax=Figure().subplots(), **options).get_xlabel())

    with pytest.warns(hsd.HsdWarning, match=NET):
        effects = fit_of().margeff()
    with pytest.warns(hsd.HsdWarning, match=NET):
        margins = fit_of().margins(at={"female": [0, 1]})
    for frame in (effects, margins):
        assert f"female: {NET}" in caption(hsd.plot.effects, frame)
    assert NET not in caption(hsd.plot.effects, effects.loc[["lag(y)", "x"]])
    for effects in (False, True):
        assert f"female: {NET}" in caption(hsd.plot.coefficients, fit_of(), effects=effects)
        assert NET not in caption(hsd.plot.coefficients, fit_of(), effects=effects, drop="female")


def test_a_saved_result_keeps_the_note_and_an_older_file_gets_a_general_one(tmp_path):
    path = tmp_path / "fit.json"
    fit_of().save(path)
    assert str(hsd.compare([hsd.load(path)])) == str(hsd.compare([fit_of()]))
    content = json.loads(path.read_text())
    del content["checksum"], content["fit"]["caveats"]
    path.write_text(json.dumps(content))
    assert f"regressors that never change are {NET}" in words(hsd.load(path).summary())
    assert f"for female are {NET}" in words(hsd.load(path, data=people()).summary())
