"""One small sample that every model family fits, for the tests of what they share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd


@functools.cache
def _sample(people, seed):
    rng, shape = np.random.default_rng(seed), (people, 5)

    def fixed(values):
        return np.repeat(values[:, None], shape[1], axis=1)

    x, z, w, u, e = rng.normal(size=(5, *shape))
    skill, group = fixed(rng.normal(size=people)), fixed(rng.integers(3, size=people))
    taste = fixed(rng.normal(size=people))
    offered = 1 + 0.5 * x + 0.5 * w + 0.2 * group + 0.8 * skill + 0.4 * u
    hours = (2 * (offered - (0.6 + 0.2 * x + 0.8 * z + 0.9 * taste + 0.9 * e))).clip(0)
    columns = {
        "id": fixed(np.arange(people)),
        "year": np.broadcast_to(1980 + np.arange(shape[1]), shape),
        "town": fixed(np.arange(people) // 4),
        "group": np.array(["east", "north", "west"])[group],
        "works": (hours > 0) * 1,
        "state": np.select([hours > 2.5, hours > 0], ["full", "part"], "home"),
        "wage": np.where(hours > 0, offered, np.nan),
    }
    columns |= {"x": x, "z": z, "w": w, "offered": offered, "hours": hours}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def sample(people=160, seed=0):
    """Five years of each person. Models of a cross-section take its rows as they come."""
    return _sample(people, seed).copy()


@dataclass(frozen=True)
class Family:
    name: str
    build: Callable
    options: dict = field(default_factory=dict)
    panel: bool = False
    binary: bool = False

    def model(self, data, terms="x + group", **arguments):
        return self.build(data, terms, **({"entity": "id", "time": "year"} if self.panel else {}) | arguments)

    def fit(self, data, terms="x + group", options=None, **arguments):
        return self.model(data, terms, **arguments).fit(**self.options, **(options or {}))

    @functools.cached_property
    def clean(self):
        return self.fit(sample())


def _dynamic(data, terms, **arguments):
    formula = f"works ~ lag(works) + {terms} + z"
    return hsd.DynamicProbit(formula, data, errors="random", initial=hsd.initial.Heckman(), **arguments)


def _logit(data, terms, **arguments):
    formula = f"state ~ lag(state) + {terms} + z"
    return hsd.DynamicLogit(formula, data, errors="random", initial=hsd.initial.Heckman(), **arguments)


def _joint(data, terms, **arguments):
    second = hsd.equation.Linear(f"wage ~ {terms}")
    return hsd.Joint(f"works ~ {terms} + z", second, data, selected=True, **arguments)


def _tobit(data, terms, **arguments):
    return hsd.Tobit(f"hours ~ {terms} + z", data, **arguments)


def _selection(data, terms, **arguments):
    return hsd.HeckmanSelection(outcome=f"wage ~ {terms}", select=f"works ~ {terms} + z", data=data, **arguments)


def _shadow(data, terms, **arguments):
    return hsd.ShadowPrice(wage=f"wage ~ {terms} + w", asking=f"{terms} + z", hours="hours", data=data, **arguments)


def _skills(data, terms, **arguments):
    return hsd.SkillPrices(f"offered ~ {terms}", data, **arguments)


DYNAMIC = Family("dynamic", _dynamic, panel=True, binary=True)
LOGIT = Family("logit", _logit, panel=True)
JOINT = Family("joint", _joint, panel=True)
TOBIT = Family("tobit", _tobit)
SELECTION = Family("selection", _selection, binary=True)
TWO_STEPS = Family("two steps", _selection, {"method": "twostep"}, binary=True)
SHADOW = Family("shadow", _shadow)
SKILLS = Family("skills", _skills, {"method": "2sls"}, panel=True)

FAMILIES = [DYNAMIC, LOGIT, JOINT, TOBIT, SELECTION, TWO_STEPS, SHADOW, SKILLS]
LIKELIHOODS = [DYNAMIC, LOGIT, JOINT, TOBIT, SELECTION, SHADOW]
PANELS = [family for family in FAMILIES if family.panel]
BINARY = [family for family in FAMILIES if family.binary]


def each(families):
    return pytest.mark.parametrize("family", families, ids=lambda family: family.name)


def assert_same_fit(result, expected):
    """A fit stops within 1e-5 standard errors of its top, and a Hessian from differences is good to about 1e-4."""
    assert result.nobs == expected.nobs
    assert_allclose(result.params / expected.bse.to_numpy(), expected.params / expected.bse, rtol=0, atol=1e-4)
    assert_allclose(result.bse, expected.bse, rtol=1e-3)
    assert_allclose(result.llf, expected.llf, rtol=0, atol=1e-6)
