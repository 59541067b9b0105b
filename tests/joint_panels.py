"""Panels and cross-sections of two outcomes, drawn without hsd, with the models that they follow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import hsd

KINDS = ("Probit", "Ordered", "Tobit", "Linear")
#: The cut points of an ordered outcome, whose levels are 0, 1 and 2.
CUTS = (-0.3, 0.9)
#: The periods that pass before the first row of a dynamic panel.
_BURN_IN = 20


def observed(kind, latent):
    """What an outcome of this kind shows of its latent index."""
    if kind == "Probit":
        return (latent > 0).astype(float)
    if kind == "Ordered":
        return np.searchsorted(CUTS, latent).astype(float)
    if kind == "Tobit":
        return np.maximum(latent, 0)
    return latent


@dataclass(frozen=True)
class Process:
    """Outcomes y and w of the kinds `first` and `second`, whose latent indices are

        y* = 0.2 + 0.6 x + 0.8 z + own lag(y) + cross lag(w) + sigma_a[0] a + u
        w* = -0.1 + 0.5 x + effect y + own lag(w) + cross lag(y) + sigma_a[1] b + v

    Both u and v have variance 1. An ordered lag or treatment enters by its number, which dummies can reproduce. With
    one period the data are a cross-section, and have no effects.
    """

    first: str = "Probit"
    second: str = "Probit"
    people: int = 300
    periods: int = 4
    selected: bool = False
    is_dynamic: bool = False
    effect: float = 0.0
    own: float = 0.4
    cross: float = 0.2
    sigma_a: tuple[float, float] = (0.9, 0.7)
    rho_a: float = 0.5
    rho: float = -0.4

    def data(self, seed=0):
        """A frame with the columns id, t, x, z, y and w. Under selection, w is NaN in the other rows."""
        rng = np.random.default_rng(seed)
        effects = np.array(self.sigma_a)[:, None] * self._pair(rng, self.rho_a)
        if self.periods == 1:
            effects *= 0
        own, cross = (self.own, self.cross) if self.is_dynamic else (0, 0)
        first_period = -_BURN_IN if self.is_dynamic else 0

        frames = []
        y = w = np.zeros(self.people)
        for t in range(first_period, self.periods):
            x, z = rng.standard_normal((2, self.people))
            errors = effects + self._pair(rng, self.rho)
            last_y = y
            last_w = 0 if self.selected else w
            y = observed(self.first, 0.2 + 0.6 * x + 0.8 * z + own * last_y + cross * last_w + errors[0])
            w = observed(self.second, -0.1 + 0.5 * x + self.effect * y + own * last_w + cross * last_y + errors[1])
            seen_w = np.where(y > 0, w, np.nan) if self.selected else w
            if t >= 0:
                frames.append(pd.DataFrame({"id": range(self.people), "t": t, "x": x, "z": z, "y": y, "w": seen_w}))
        return pd.concat(frames).sort_values(["id", "t"], ignore_index=True)

    def _pair(self, rng, correlation):
        """Two standard normal errors for each person, with this correlation."""
        first, independent = rng.standard_normal((2, self.people))
        return np.array([first, correlation * first + np.sqrt(1 - correlation**2) * independent])

    @property
    def equations(self):
        """The two equations of the model that the process follows."""
        history = ""
        if self.is_dynamic:
            history = " + lag(y)" if self.selected else " + lag(y) + lag(w)"
        treatment = " + y" if self.effect else ""
        first = getattr(hsd.equation, self.first)(f"y ~ x + z{history}")
        second = getattr(hsd.equation, self.second)(f"w ~ x{treatment}{history}")
        return first, second

    def model(self, data=None, **options):
        """That model on `data`, by default those of seed 0. If dynamic, it takes Heckman's method by default."""
        settings = {"selected": self.selected}
        if self.periods > 1:
            settings |= {"entity": "id", "time": "t"}
        if self.is_dynamic:
            settings["initial"] = hsd.initial.Heckman()
        return hsd.Joint(*self.equations, self.data() if data is None else data, **settings | options)
