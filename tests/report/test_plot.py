"""What the shared figures draw."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hsd
from every_family import FAMILIES, SELECTION, TOBIT, each, sample


@pytest.fixture
def ax():
    """Axes that must also render, which is when matplotlib would read $ as mathematics."""
    ax = Figure().subplots()
    yield ax
    ax.figure.savefig(io.BytesIO(), dpi=20)


def test_coefficients_stand_beside_their_names(ax):
    fits = {"_a": TOBIT.fit(sample(), "w"), r"$\nonsense$": TOBIT.fit(sample(), "x", {"fixed": {"x": 0.5}})}
    assert hsd.plot.coefficients(fits, keep=["z", "x", "w"], labels={"z": r"$\bad$"}, ax=ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"$\bad$", "x", "w"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", r"\$\nonsense\$"]
    segments = np.array(ax.collections[0].get_segments())
    assert_allclose(segments[:, :, 0], fits["_a"].conf_int().loc[["z", "w"]])
    assert segments[:, 0, 1].round().tolist() == [0, 2]
    hollow = [x for line in ax.lines if line.get_markerfacecolor() == "white" for x in line.get_xdata()]
    assert np.array(hollow)[np.isfinite(hollow)].tolist() == [0.5]


@each(FAMILIES)
def test_coefficients_of_every_family_leave_out_intercepts(family, ax):
    names = [label.get_text() for label in hsd.plot.coefficients(family.clean, ax=ax).get_yticklabels()]
    assert names and not any("Intercept" in name for name in names)


def test_a_profile_crosses_its_line_at_the_ends_of_the_interval(ax):
    result = SELECTION.clean
    hsd.plot.profile(result, "rho", result.profile_interval("rho", 0.1).loc["rho"], alpha=0.1, ax=ax)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(lines["profile"], lines["90% interval"], atol=1e-4)  # the precision of the search


def test_figures_say_that_a_fit_did_not_converge(ax):
    with pytest.warns(hsd.HsdWarning, match="did not converge"):
        stopped = TOBIT.model(sample()).fit(maxiter=0)
    assert "NOT CONVERGED: b" in hsd.plot.coefficients({"a": TOBIT.clean, "b": stopped}, ax=ax).get_xlabel()
    for fit in (stopped, TOBIT.clean):
        title = hsd.plot.effects(fit.margeff(), ax=Figure().subplots()).get_ylabel()
        assert ("NOT CONVERGED" in title) == (fit is stopped)
