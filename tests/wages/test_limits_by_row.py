"""A Tobit whose limits are columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, truncnorm

import hsd

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=600), "cap": np.resize([1.1, 1.3, 1.7, np.inf], 600)})
DATA["y"] = np.clip(1 + 0.5 * DATA.x + 0.6 * RNG.normal(size=600), 0, DATA.cap)


def fit(data=DATA, formula="y ~ x"):
    return hsd.Tobit(formula, data, right="cap").fit()


def test_the_likelihood_and_predictions_are_the_closed_forms():
    result = fit()
    a, b, sigma = result.params
    mean = a + b * DATA.x
    low, high, z = -mean / sigma, (DATA.cap - mean) / sigma, (DATA.y - mean) / sigma
    terms = np.select(
        [DATA.y == 0, DATA.y == DATA.cap], [norm.logcdf(z), norm.logsf(z)], norm.logpdf(z) - np.log(sigma)
    )
    assert result.llf == pytest.approx(terms.sum())
    inside = norm.cdf(high) - norm.cdf(low)
    np.testing.assert_allclose(result.predict(kind="probability"), inside)
    np.testing.assert_allclose(result.predict(DATA[:20], "conditional"), truncnorm.mean(low, high, mean, sigma)[:20])
    assert result.margeff().loc["x", "estimate"] == pytest.approx(b * inside.mean())
    assert result.margins(at={"cap": 1.3}).iloc[0, 0] == pytest.approx(result.predict(DATA.assign(cap=1.3)).mean())
    drawn = result.simulate(seed=0)
    assert (drawn.y <= drawn.cap).all() and (drawn.y == drawn.cap).mean() > 0.15


@pytest.mark.parametrize("column", ["y", "cap"])
def test_single_precision_leaves_a_row_at_its_limit(column):
    assert fit(DATA.astype({column: np.float32})).llf == pytest.approx(fit().llf, abs=1e-4)


def test_a_missing_limit():
    holed = DATA.assign(cap=DATA.cap.mask(DATA.index == 5))
    with pytest.raises(hsd.InputError, match=r"neither may be missing.*row 5"):
        fit(holed)
    assert fit().predict(holed).isna().to_numpy().nonzero()[0].tolist() == [5]
    assert fit().predict(DATA[["x"]], "latent").notna().all()


def test_a_limit_that_is_a_regressor_has_no_slope():
    with pytest.warns(hsd.HsdWarning, match="a limit too"):
        effects = fit(DATA[DATA.cap < 2], "y ~ x + cap").margeff()["estimate"]
    assert effects.isna().to_dict() == {"x": False, "cap": True}
