"""What gaps=None chooses, and the calls that must work whatever it chose."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsd
from dynamic_panels import model, normal_panel
from hsd.dynamic.after.dynamics.expected_errors import ExpectedErrors
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.paths import row_methods, runs
from hsd.initial import Exact, Heckman, Orme, Presample, Wooldridge
from hsd.results.model import estimator_of
from saved_fits import FOLDER, men, men_with_gaps
from unseen_paths import holed, some_values

DATA = holed(300, 5)
WHOLE = normal_panel("random", 100)
FIRST_OUTCOME_METHODS = [Wooldridge(), Orme(), "start", Presample("z ~ x")]


def choice(*arguments, **options):
    return estimator_of(model(*arguments, **options)).arguments["gaps"]


def text(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("initial", FIRST_OUTCOME_METHODS, ids=str)
def test_methods_for_the_first_outcome_integrate_with_correlated_errors(initial):
    for errors in ("random", "ar1", "random+ar1", hsd.MassPoints(2)):
        assert choice(DATA, errors, initial=initial) == "integrate"
    for errors in ("iid", "ma1", "factor"):
        assert choice(DATA, errors, initial=initial) == "restart"
    assert choice(WHOLE, initial=initial) == "restart"


def test_heckmans_method_integrates_with_ar1_errors():
    chosen = {errors: choice(DATA, errors, initial=Heckman()) for errors in ("random", "ar1", "random+ar1", "ma1")}
    assert chosen == {"random": "restart", "ar1": "integrate", "random+ar1": "integrate", "ma1": "restart"}


def test_the_others_restart():
    assert choice(DATA, initial="exogenous") == "restart"
    assert choice(DATA, formula="y ~ x + lag(x)", initial=None) == "restart"
    assert choice(WHOLE.assign(z=WHOLE.x.mask(WHOLE.t < 2) ** 2), formula="y ~ lag(y) + z", initial=Orme()) == "restart"


@pytest.mark.parametrize("lost", ["y", "x"])
def test_a_missing_value_is_a_gap(lost):
    data = WHOLE.assign(**{lost: WHOLE[lost].mask((WHOLE.t == 2) & (WHOLE.id == 7))})
    assert choice(data, initial=Wooldridge()) == "integrate"


def test_the_default_is_the_fit_that_was_asked_for_by_name():
    options = {"formula": "y ~ lag(y) + scale(x) + C(t)", "initial": Wooldridge()}
    plain = model(DATA, **options).fit()
    assert plain.params.equals(model(DATA, gaps="integrate", **options).fit().params)
    assert "Gaps integrate" in text(plain)
    assert "Gaps restart" in text(model(DATA, initial=Heckman()).fit())
    assert "Gaps" not in text(model(WHOLE).fit())


def test_waves_that_skip_periods_still_name_step():
    with pytest.warns(hsd.HsdWarning, match="jumps by more than one step.*step='wave'"):
        assert choice(WHOLE.assign(t=WHOLE.t.replace(4, 6))) == "integrate"


def test_gaps_that_cannot_be_summed_over_restart_and_say_why():
    data = DATA.assign(t=DATA.t.mask((DATA.t == 4) & (DATA.id < 5), 2004))
    options = {"formula": "y ~ lag(y) + scale(x)", "step": 1}
    with pytest.warns(hsd.HsdWarning, match="inconsistent across gaps") as caught:
        plain = model(data, **options).fit()
        restarted = model(data, gaps="restart", **options).fit()
    assert "gaps='integrate'" not in str(caught[0].message)
    assert "cannot be summed over here. A person's history spans 2,005 periods" in text(plain)
    assert plain.params.equals(restarted.params)


@pytest.mark.filterwarnings("ignore:.*is inconsistent")
def test_so_do_gaps_whose_rows_a_regressor_predicts_perfectly():
    resumes = DATA.groupby("id").t.diff() > 1
    data = DATA.assign(v=DATA.z.abs() * (resumes & (DATA.y == 1)))
    with pytest.raises(hsd.InputError, match="predicts y perfectly"):
        model(data, formula="y ~ lag(y) + v", gaps="integrate").fit()
    with pytest.warns(hsd.HsdWarning, match="Dropped as collinear.*: v"):
        assert "cannot be summed over here" in text(model(data, formula="y ~ lag(y) + v").fit())


def test_exact_is_refused_where_gaps_cannot_be_summed_over():
    """It has no way to restart. Falling back would give the fit of initial="start" under its name."""
    data = DATA.assign(t=DATA.t.mask((DATA.t == 4) & (DATA.id < 5), 2004))
    with pytest.raises(hsd.InputError, match="history spans 2,005 periods"):
        model(data, formula="y ~ lag(y) + x", initial=Exact(), step=1)


@pytest.mark.filterwarnings("ignore:.*is inconsistent")
def test_exact_sums_over_the_past_where_the_only_gaps_come_before_a_history_starts():
    data = WHOLE.assign(x=WHOLE.x.mask((WHOLE.t < 2) & (WHOLE.id < 5)))
    assert choice(data, formula="y ~ lag(y) + x", initial=Exact()) == "integrate"


def test_runs_are_simulated_where_gaps_leave_too_many_patterns(monkeypatch):
    result = model(DATA).fit()
    exact = result.runs().table["predicted"]
    monkeypatch.setattr(runs, "_MAX_ROWS_ACROSS_GAPS", 100)
    monkeypatch.setattr(row_methods, "_QUICK_ROWS", 100)
    with pytest.warns(hsd.HsdWarning, match="too many patterns to enumerate"):
        drawn = result.runs()
    assert "simulated" in drawn.method
    assert_allclose(drawn.table["predicted"], exact, atol=0.5)  # of 300 people, on hundreds of paths each


def test_the_ladder_restarts_and_says_so():
    data = DATA[DATA.t < 4]
    with pytest.warns(hsd.HsdWarning, match="The ladder restarts"):
        ladder = model(data, initial=Wooldridge()).ladder()
    assert ladder.tests.equals(model(data, initial=Wooldridge(), gaps="restart").ladder().tests)


@pytest.mark.filterwarnings("ignore:.*another maximum", "ignore:.*is inconsistent", "ignore:.*only a guide")
@pytest.mark.parametrize(
    ("initial", "errors", "gaps"),
    [(Heckman(), ("random", "random+ar1"), "integrate"), ("start", ("random", "factor"), "restart")],
    ids=str,
)
def test_a_likelihood_ratio_puts_both_fits_on_the_same_terms(initial, errors, gaps):
    with pytest.warns(hsd.HsdWarning, match=f"fitted again with gaps='{gaps}'"):
        test = hsd.lr_test(*(model(DATA, each, initial=initial).fit() for each in errors))
    expected = hsd.lr_test(*(model(DATA, each, initial=initial, gaps=gaps).fit() for each in errors))
    assert test.statistic == pytest.approx(expected.statistic, abs=1e-6)


@pytest.mark.parametrize("errors", ["random", "random+ar1", hsd.MassPoints(3)], ids=str)
def test_expected_errors_are_the_same_on_cells_as_on_rows(errors):
    found = []
    for gaps in ("integrate", "restart"):
        built = model(WHOLE, errors, gaps=gaps)
        params = np.array(list(some_values(built).values()))
        found.append(ExpectedErrors(Population.of(estimator_of(built).sample), params)(params))
    assert_allclose(*found, atol=1e-6)


def test_the_wage_share_across_gaps():
    whole = normal_panel("random", 3000)
    last = whole.groupby("id").y.shift().fillna(0)
    noise = 0.1 * np.random.default_rng(77).normal(size=len(whole))
    data = whole.assign(wage=0.1 * last + 0.35 * whole.x + noise).sample(frac=0.85, random_state=0)
    data = data[data.id.isin(data.id[data.t == 0])]
    with pytest.warns(hsd.HsdWarning, match="wage equation leaves out"):
        table = model(data).fit().wage_share("wage ~ lag(y) + x", "x")
    truth = {"eta_w": 0.1, "delta_w": 2.0}
    for name, value in truth.items():
        assert abs(table.loc[name, "estimate"] - value) < 3 * table.loc[name, "std_error"]


def test_a_file_records_the_choice(tmp_path):
    model(DATA, initial=Wooldridge()).fit().save(tmp_path / "fit.json")
    arguments = json.loads((tmp_path / "fit.json").read_text())["model"]["arguments"]
    assert (arguments["gaps"], arguments["fill"]) == ("integrate", "predict")


def test_a_file_without_fill_restarts_where_it_names_no_gaps():
    path = FOLDER / "probit-restarted-by-default.json"
    assert json.loads(path.read_text())["model"]["arguments"]["gaps"] is None
    assert "gaps='restart', fill='carry'" in repr(hsd.load(path, data=men_with_gaps()).model)


def test_a_file_keeps_a_level_that_it_took_from_dropped_rows(tmp_path):
    data = men()
    data = data.assign(week=data.week.mask(data.nr < 200, -9), share=data.share.mask(data.nr < 200, 0))
    whole = hsd.load(FOLDER / "ordered-level-of-dropped-rows.json", data=data)
    whole.save(tmp_path / "again.json")
    assert list(hsd.load(tmp_path / "again.json", data=data).predict().columns) == [-9, 0, 1, 2]
