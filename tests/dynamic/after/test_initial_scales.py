"""A comparison divides each equation's coefficients by the standard deviation of that equation's own error."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd

OPTIONS = {"entity": "id", "time": "t", "initial": hsd.initial.Heckman()}
EXACT = 1e-7  # the same formula, with derivatives by differences


@functools.cache
def people():
    """The mean of x weighs differently in each of the first two periods and in the later ones."""
    rng = np.random.default_rng(0)
    count = 400
    female = rng.integers(2, size=count)
    x = female + rng.normal(size=count) + rng.normal(size=(5, count))
    effect = 0.7 * rng.normal(size=count)
    y = np.zeros(count)
    waves = []
    for t, weight in enumerate([-0.5, 0.3, 1, 1, 1]):
        latent = -0.5 + 0.5 * y + 0.4 * x[t] + weight * x.mean(axis=0) + effect + rng.normal(size=count)
        y = (latent > 0) * 1
        outcomes = {"y": y, "band": np.digitize(latent, [-0.5, 1])}
        waves.append(pd.DataFrame({"id": np.arange(count), "t": t, "x": x[t], "female": female, **outcomes}))
    return pd.concat(waves, ignore_index=True)


def assert_on_own_scale(fit, data, prefix, variance_of_error):
    means = data.groupby("id")[["x", "female"]].mean()
    unexplained = (means["x"] - means.groupby("female")["x"].transform("mean")).var(ddof=0)
    names = [name for name in fit.params.index if name.startswith(prefix)]
    expected = fit.delta(lambda p: p[names] / np.sqrt(variance_of_error(p) + p[f"{prefix}mean(x)"] ** 2 * unexplained))
    shown = hsd.compare([fit]).as_frame().droplevel(0).loc[names]
    assert_allclose(shown[["estimate", "std_error"]], expected[["estimate", "std_error"]], atol=EXACT)


def with_effect(p):
    return 1 + (p["sigma_a"] * p["theta"]) ** 2


def with_two_points(p):
    return 1 + p["theta"] ** 2 * p["location[2]"] ** 2 * p["weight[2]"] / (1 - p["weight[2]"])


@pytest.mark.parametrize(
    ("errors", "variance"),
    [("random", with_effect), ("iid", lambda p: 1), ("factor", lambda p: 1), (hsd.MassPoints(2), with_two_points)],
)
def test_every_error_structure(errors, variance):
    fit = hsd.DynamicProbit("y ~ lag(y) + x + female + mean(x)", people(), errors=errors, **OPTIONS).fit()
    assert_on_own_scale(fit, people(), "initial.", variance)


def test_the_second_initial_equation_has_a_scale_of_its_own():
    fit = hsd.DynamicProbit("y ~ lag(y) + lag(y, 2) + x + female + mean(x)", people(), **OPTIONS).fit()
    for prefix in ("initial.", "initial2."):
        assert_on_own_scale(fit, people(), prefix, with_effect)


@pytest.mark.filterwarnings("ignore:.*carried")
def test_cut_points_and_unseen_periods():
    data = people().query("t != 2 or id % 10 > 0")
    model = hsd.DynamicOrderedProbit("band ~ lag(band) + x + female + mean(x)", data, gaps="integrate", **OPTIONS)
    assert_on_own_scale(model.fit(fixed={"theta": 0.8}), data, "initial.", with_effect)


def test_a_file_from_before_the_correction_says_so_unless_it_has_its_data(tmp_path):
    path = tmp_path / "fit.json"
    fit = hsd.DynamicProbit("y ~ lag(y) + x + female + mean(x)", people(), **OPTIONS).fit()
    fit.save(path)
    assert str(hsd.compare([hsd.load(path)])) == str(hsd.compare([fit]))
    content = json.loads(path.read_text())
    del content["checksum"], content["fit"]["caveats"]
    path.write_text(json.dumps(content))
    assert "not on the common scale" in " ".join(str(hsd.compare([hsd.load(path)])).split())
    assert str(hsd.compare([hsd.load(path, data=people())])) == str(hsd.compare([fit]))
