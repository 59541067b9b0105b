"""A dummy for each person of a short panel biases the wage models, and they say in which direction and how far."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import hsd

# The panels are those of the simulation study that the warnings' figures come from. bench/ is not on the path.
STUDY = runpy.run_path(str(Path(__file__).resolve().parents[2] / "bench" / "short_panels.py"))
selection_panel = STUDY["selection_panel"]
shadow_panel = STUDY["shadow_panel"]
tobit_panel = STUDY["tobit_panel"]


def fit_and_stated_biases(model, *method):
    """The fit, and the share that each of its warnings of incidental parameters gives as the size of the bias."""
    with pytest.warns(hsd.HsdWarning) as caught:
        fit = model.fit(*method)
    messages = "\n".join(str(warning.message) for warning in caught)
    percentages = re.findall(r"incidental-parameters bias.*roughly (\d+)%", messages)
    return fit, [int(percentage) / 100 for percentage in percentages]


@pytest.mark.parametrize("periods", [3, 10])
def test_a_tobits_sigma_is_as_much_too_small_as_it_says(periods):
    fit, (stated,) = fit_and_stated_biases(hsd.Tobit("y ~ x + C(id)", tobit_panel(periods, 0, people=200)))
    assert 1 - fit.params["sigma"] == pytest.approx(stated, abs=3 * fit.bse["sigma"])
    assert fit.params["x"] == pytest.approx(1, abs=3 * fit.bse["x"])
    assert "incidental-parameters" in " ".join(str(fit.summary()).split())


def test_a_selection_probit_is_as_much_too_steep_as_it_says():
    model = hsd.HeckmanSelection("y ~ x", "s ~ x + z + C(id)", selection_panel(5, 0, people=400))
    fit, (stated,) = fit_and_stated_biases(model, "twostep")
    slopes = fit.params[["select.x", "select.z"]]
    error = fit.bse["select.z"] / np.sqrt(2)  # of the mean of the two
    assert slopes.mean() == pytest.approx(0.5 * (1 + stated), abs=3 * error)
    assert slopes.mean() > 0.5 + 3 * error


@pytest.mark.parametrize("method", ["twostep", "ml"])
def test_dummies_in_the_outcome_lower_sigma(method):
    model = hsd.HeckmanSelection("y ~ x + C(id)", "s ~ x + z", selection_panel(10, 0, effect_in="outcome"))
    fit, (stated,) = fit_and_stated_biases(model, method)
    assert 1 - fit.params["sigma"] == pytest.approx(stated, abs=3 * fit.bse["sigma"])


def test_shadow_prices_have_a_warning_for_each_equation():
    model = hsd.ShadowPrice("wage ~ x + z + C(id)", "x + C(id)", "hours", shadow_panel(5, 0))
    fit, stated = fit_and_stated_biases(model)
    for name, shortfall in zip(["sigma_wage", "sigma_asking"], stated, strict=True):
        assert fit.params[name] == pytest.approx(0.5 * (1 - shortfall), abs=3 * fit.bse[name])


def test_text_labels_and_the_cells_of_an_interaction_are_levels_too():
    data = tobit_panel(5, 0, intercept=3.0).assign(name=lambda d: "p" + d.id.astype(str))
    _, (expected,) = fit_and_stated_biases(hsd.Tobit("y ~ x + C(id)", data))
    for dummies in ("name", "C(id // 10):C(id % 10)"):
        assert fit_and_stated_biases(hsd.Tobit(f"y ~ x + {dummies}", data))[1] == [expected]


@pytest.mark.parametrize(("people", "periods"), [(10, 4), (20, 50), (40, 60)])
def test_few_levels_or_many_rows_for_each_have_no_warning(people, periods):
    assert hsd.Tobit("y ~ x + C(id)", tobit_panel(periods, 0, people)).fit().converged


def test_frequency_weights_count_as_rows_and_sampling_weights_do_not():
    data = tobit_panel(5, 0).assign(w=100)
    assert hsd.Tobit("y ~ x + C(id)", data, freq_weights="w").fit().converged
    with pytest.warns(hsd.HsdWarning) as caught:
        hsd.Tobit("y ~ x + C(id)", data, sampling_weights="w").fit()
    assert "incidental-parameters" in str(caught[-1].message)
