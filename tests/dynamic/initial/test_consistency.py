"""The initial-conditions methods warn where they are known to be biased, and only there."""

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
