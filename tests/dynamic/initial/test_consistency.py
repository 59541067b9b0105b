"""The initial-conditions methods warn where they are known to be biased, and only there."""

import re

import numpy as np
import pandas as pd
import pytest

import hsd
from dynamic_panels import model, normal_panel
from hsd.initial import Heckman, Orme, Wooldridge

DATA = normal_panel("random", 200)
GAPS = DATA[(DATA.t != 2) | (DATA.id % 2 == 0)]


def summary(data, *arguments, **options):
    with pytest.warns(hsd.HsdWarning, match="did not converge"):
        return " ".join(str(model(data, *arguments, **options).fit(maxiter=0)).split())


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
@pytest.mark.parametrize("errors", ["ar1", "random+ar1", "ma1", "unrestricted"])
def test_a_restart_under_serial_correlation(errors):
    found = summary(GAPS, errors, initial=Heckman(), gaps="restart")
    assert "inconsistent across gaps" in found and "Such rows: 100 of 900, first at id=1, t=3" in found
    assert "inconsistent" not in summary(DATA[DATA.t >= DATA.id % 2], errors, initial=Heckman())


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
def test_no_restart_or_no_serial_correlation():
    assert "inconsistent" not in summary(GAPS, "ar1", initial=Heckman(), gaps="integrate")
    assert "inconsistent" not in summary(GAPS, "random", initial=Heckman())


@pytest.mark.parametrize("method", [Heckman, Orme])
def test_a_mean_whose_regressor_the_initial_equation_lacks(method):
    formula = "y ~ lag(y) + x + mean(x)"
    with pytest.warns(hsd.HsdWarning, match="inconsistent on a short panel.*Add x to that equation"):
        model(DATA, formula=formula, initial=method("z")).fit()
    for more, initial in (("", method()), ("", method("x + z")), (" + first(x)", method("z"))):
        assert model(DATA, formula=formula + more, initial=initial).fit().converged


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
@pytest.mark.parametrize("options", [{"errors": "factor"}, {"variances": "free"}], ids=str)
def test_a_control_cannot_follow_an_effect_whose_weight_changes(options):
    for initial in (Wooldridge(), Orme(), Heckman()):
        assert ("changes over time" in summary(DATA, initial=initial, **options)) == (initial != Heckman())


def test_spells_that_are_under_way_in_the_first_row():
    with pytest.warns(hsd.HsdWarning, match=f"for spell.*under way there: {DATA.y[DATA.t == 0].sum():.0f}\\."):
        model(DATA, formula="y ~ spell(y)", initial=Heckman()).fit()
    assert model(DATA.assign(y=DATA.y * (DATA.t > 0)), formula="y ~ spell(y)", initial="exogenous").fit().converged


def test_a_late_start_needs_no_correlation():
    late = DATA[DATA.t >= DATA.id % 2]
    with pytest.warns(hsd.HsdWarning, match="a late first row for 100 people"):
        model(late, "iid").fit()
    assert model(late, "iid", initial=None).fit().converged


def test_regressors_that_moved_before_the_sample():
    with pytest.warns(hsd.HsdWarning, match=r"into 20% of.*Use initial=hsd.initial.Heckman\(\)"):
        model(DATA, initial=hsd.initial.Exact()).fit()


def test_a_blank_early_wave_needs_no_weights():
    blank = pd.concat([DATA.assign(w=2.0), DATA.loc[DATA.t == 0, ["id"]].assign(t=-1)])
    assert model(blank, initial=Heckman(), sampling_weights="w").fit().nobs == len(DATA)


@pytest.mark.parametrize("method", [Heckman, Orme])
def test_new_data_beyond_a_collinear_initial_equation(method):
    data = DATA.assign(twin=2 * DATA.z)
    with pytest.warns(hsd.HsdWarning, match="Dropped as collinear"):
        fit = model(data, initial=method("z + twin")).fit()
    assert fit.predict(data).equals(fit.predict())
    with pytest.warns(hsd.HsdWarning, match="do not identify"):
        fit.predict(data.assign(twin=0.0))


@pytest.mark.parametrize("initial", ["start", hsd.initial.Exact(0), hsd.initial.Presample("z ~ x")], ids=str)
def test_a_start_after_a_blank_wave(initial):
    blank = DATA.assign(y=DATA.y.mask(DATA.t == 0))
    with pytest.warns(hsd.HsdWarning, match=r"understates.*an earlier row without an outcome.*Exact\(1\)"):
        model(blank, initial=initial).fit()


@pytest.mark.filterwarnings("ignore:.*regressors that move in them")
def test_unless_it_is_allowed_for_or_supplies_a_lag():
    blank = DATA.assign(y=DATA.y.mask(DATA.t == 0))
    assert model(blank, initial=hsd.initial.Exact(1)).fit().converged
    assert model(blank, formula="y ~ lag(y) + lag(x)").fit().converged


LASTING = DATA.assign(v=DATA.groupby("id").y.transform("mean") + DATA.z / 2)
LASTING = LASTING.assign(slow=LASTING.v + DATA.x / 5, twin=3 * LASTING.v)


@pytest.mark.filterwarnings("ignore:On the boundary")
@pytest.mark.parametrize("method", [Heckman, Orme])
@pytest.mark.parametrize("term", ["v", "slow", "I(v > 0.5)", "lag(slow)"])
def test_an_initial_equation_that_lacks_a_lasting_regressor(method, term):
    with pytest.warns(hsd.HsdWarning, match=f"without {re.escape(term)} in the equation.*too near 0"):
        model(LASTING, formula=f"y ~ lag(y) + x + {term}", initial=method("x")).fit()


@pytest.mark.filterwarnings("ignore:On the boundary")
@pytest.mark.parametrize(("terms", "initial"), [("x + v", "v"), ("x + v", "twin"), ("x + z", "x"), ("C(t) + x", "1")])
def test_but_not_one_that_is_fleeting_irrelevant_or_there_by_another_name(terms, initial):
    assert model(LASTING, formula=f"y ~ lag(y) + {terms}", initial=Heckman(initial)).fit().converged


@pytest.mark.filterwarnings("ignore:On the boundary")
@pytest.mark.parametrize(("term", "initial"), [("v:C(lag(y))", Heckman()), ("v:C(t)", Heckman("x"))], ids=str)
def test_also_if_it_stands_only_in_interactions(term, initial):
    with pytest.warns(hsd.HsdWarning, match="without v in the equation"):
        model(LASTING, formula=f"y ~ lag(y) + x + {term}", initial=initial).fit()


def tobit(data, initial, **options):
    data = data.assign(y=data.y * np.exp(data.x / 2))
    return hsd.DynamicTobit("y ~ lag(y) + x", data, entity="id", time="t", initial=initial, **options).fit()


def test_a_censored_first_outcome_under_wooldridges_method():
    with pytest.warns(hsd.HsdWarning, match="inconsistent for a censored outcome.*understates.*Heckman"):
        tobit(DATA, Wooldridge())
    assert tobit(DATA, Wooldridge(), left=None).converged
    assert tobit(DATA, Wooldridge(), errors="iid").converged


def test_a_censored_outcome_across_gaps():
    with pytest.warns(hsd.HsdWarning, match="across gaps.*censored outcome.*understates.*Such rows: 100 of 900"):
        tobit(GAPS, Heckman())
    assert tobit(DATA, Heckman()).converged
