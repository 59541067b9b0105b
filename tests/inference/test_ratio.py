"""A likelihood-ratio test of two fits on the same rows says why it is refused."""

import numpy as np
import pandas as pd
import pytest

import hsd

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"id": np.arange(400) // 4, "pair": np.arange(400) // 8, "x": RNG.normal(size=400)})
DATA["y"] = (DATA.x + RNG.normal(size=100)[DATA.id] + RNG.normal(size=400)).clip(0)


def panel_tobit(entity, errors):
    return hsd.DynamicTobit("y ~ x", DATA, entity=entity, errors=errors).fit()


def test_a_cross_section_model_is_sent_to_its_panel_form_which_has_its_likelihood():
    pooled = hsd.Tobit("y ~ x", DATA).fit()
    full = panel_tobit("id", "random")
    with pytest.raises(hsd.InputError, match=r"cross-section.*DynamicTobit\(..., errors='iid'\)"):
        hsd.lr_test(pooled, full)
    statistic = hsd.lr_test(panel_tobit("id", "iid"), full).statistic
    assert statistic == pytest.approx(2 * (full.llf - pooled.llf), abs=1e-6)  # two climbs of one likelihood


def test_other_people_in_the_same_rows_are_not_called_other_rows():
    with pytest.raises(hsd.InputError, match="Both fits have 400 rows, but of 50 and 100 people"):
        hsd.lr_test(panel_tobit("pair", "iid"), panel_tobit("id", "random"))
