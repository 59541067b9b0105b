"""Heckman's and Orme's methods warn where they are known to be biased, and only there."""

import pytest

import hsd
from dynamic_panels import model, normal_panel
from hsd.initial import Heckman, Orme

DATA = normal_panel("random", 200)
GAPS = DATA[(DATA.t != 2) | (DATA.id % 2 == 0)]


def summary(data, *arguments, **options):
    with pytest.warns(hsd.HsdWarning, match="did not converge"):
        return " ".join(str(model(data, *arguments, **options).fit(maxiter=0)).split())


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
@pytest.mark.parametrize("errors", ["ar1", "random+ar1", "ma1", "unrestricted"])
def test_a_restart_under_serial_correlation(errors):
    found = summary(GAPS, errors, initial=Heckman())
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
