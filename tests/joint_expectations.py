"""What two equations predict, by numerical integration that shares no code with hsd."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

#: Gauss-Legendre's rule on each segment of the first error. The integrands are smooth, and it is good to 1e-11.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)
#: The first error is integrated up to so many standard deviations. The mass beyond is 1e-17.
REACH = 8.5


def density(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def columns_by_name(frame, treatment):
    """The regressors that the tests' formulas have, with the first outcome at `treatment`."""
    columns = {name: frame[name].to_numpy(float) for name in frame.select_dtypes("number")}
    columns |= {"Intercept": 1.0, "y": treatment, "I(y > -0.2)": treatment > -0.2}
    columns |= {f"I(y ** {power})": treatment**power for power in (2, 3)}
    for level in (1, 2):
        columns[f"y[T.{level}]"] = treatment == level
    return columns


@dataclass
class Truth:
    """The model of the outcomes y and w, of the kinds `first` and `second`, at the parameters `params`."""

    first: str
    second: str
    params: pd.Series
    selected: bool = False
    #: The limits of a Tobit.
    limits: tuple[float, float] = (0.0, np.inf)
    #: "initial." for the equations of initial rows.
    part: str = ""
    #: Gives the regressors by name.
    columns: Callable = columns_by_name

    def index(self, outcome, frame, treatment=np.nan):
        columns = self.columns(frame, np.asarray(treatment, dtype=float))
        total = np.zeros(len(frame))
        for name, coefficient in self.params.items():
            term = name.removeprefix(f"{outcome}.{self.part}")
            is_other = term.startswith(("initial.", "cut[", "sigma", "theta"))
            if term != name and not is_other:
                product = coefficient
                for factor in term.split(":"):
                    product = product * columns[factor]
                total = total + product
        return total

    def errors(self):
        """The standard deviations of the two whole errors, and their correlation."""
        get = self.params.get
        effects = [get(f"{name}.sigma_a", 0) * (get(f"{name}.theta", 1) if self.part else 1) for name in "yw"]
        others = [get(f"{name}.{self.part}sigma", 1) for name in "yw"]
        sds = np.hypot(effects, others)
        covariance = get("rho_a", 0) * np.prod(effects) + get(f"{self.part}rho") * np.prod(others)
        return *sds, covariance / sds.prod()

    def edges(self, outcome, kind):
        if kind == "Ordered":
            return [-np.inf, *(self.params[f"{outcome}.{self.part}cut[{level}]"] for level in (1, 2)), np.inf]
        return [-np.inf, *{"Probit": [0], "Tobit": self.limits, "Linear": [-np.inf, np.inf]}[kind], np.inf]

    def chances(self, outcome, kind, mean, sd):
        """The chance of each level of a normal latent index; in a Tobit, of being censored and of not."""
        by_range = np.diff([ndtr((edge - mean) / sd) for edge in self.edges(outcome, kind)], axis=0)
        if kind in ("Tobit", "Linear"):
            return np.array([by_range[0] + by_range[2], by_range[1]])
        return by_range

    def measures(self, outcome, kind, mean, sd):
        """The chance of 1, the chance of each level, or the mean of the outcome that a normal latent index gives."""
        if kind == "Linear":
            return mean[None]
        if kind == "Tobit":
            left, right = self.limits

            def excess(limit):
                z = (mean - limit) / sd
                return sd * (z * ndtr(z) + density(z))

            return (left + excess(left) - (excess(right) if right < np.inf else 0))[None]
        return self.chances(outcome, kind, mean, sd)[kind == "Probit" :]

    def by_segment(self, frame, function, set_to):
        """For each range of y*, the integral over it of `function` of the mean and deviation of w* given y*."""
        first_sd, sd, r = self.errors()
        index = self.index("y", frame)
        integrals = []
        for level, ends in enumerate(itertools.pairwise(self.edges("y", self.first))):
            low, high = (np.clip((end - index) / first_sd, -REACH, REACH) for end in ends)
            error = (low + high) / 2 + (high - low) / 2 * NODES[:, None]
            weights = (high - low) / 2 * WEIGHTS[:, None] * density(error)
            latent = index + first_sd * error
            y = {"Tobit": latent.clip(*self.limits), "Linear": latent}.get(self.first, np.full(latent.shape, level))
            mean = self.index("w", frame, y if set_to is None else set_to) + r * sd * error
            integrals.append((function("w", self.second, mean, sd * np.sqrt(1 - r**2)) * weights).sum(axis=-2))
        return np.array(integrals)

    def predict(self, frame, kind, set_to=None):
        """The columns of `predict`, as an array of rows by columns. `set_to` is a treatment that is imposed."""
        first_sd, sd, r = self.errors()
        index = self.index("y", frame)
        if kind == "marginal":
            second = self.by_segment(frame, self.measures, set_to).sum(axis=0)
            return np.vstack([self.measures("y", self.first, index, first_sd), second]).T
        if kind == "joint":
            cells = self.by_segment(frame, self.chances, set_to)
            if self.first == "Tobit":
                cells = np.array([cells[0] + cells[2], cells[1]])
            if self.selected:
                return np.vstack([cells[0].sum(axis=0), cells[1]]).T
            return np.vstack(cells).T

        masses = self.by_segment(frame, lambda outcome, kind, mean, sd: np.ones((1, *mean.shape)), set_to)
        with np.errstate(invalid="ignore"):
            given = self.by_segment(frame, self.measures, set_to) / masses
        if self.selected:
            return given[1].T
        y = frame["y"].to_numpy(float)
        if self.first in ("Probit", "Ordered"):
            return given[y.astype(int), :, np.arange(len(y))]
        mean = self.index("w", frame, y if set_to is None else set_to) + r * sd * (y - index) / first_sd
        at_point = self.measures("w", self.second, mean, sd * np.sqrt(1 - r**2))
        if self.first == "Linear":
            return at_point.T
        return np.select([y <= self.limits[0], y >= self.limits[1]], [given[0], given[2]], at_point).T
