"""Panels with ordered and censored outcomes, and their probabilities by brute force. Neither uses hsd."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

import hsd

KINDS = ("ordered", "tobit")
PANEL = {"entity": "id", "time": "t"}
CUTS, LAGS = np.array([-0.4, 0.4, 1.3]), np.array([0, 0.3, 0.5, 0.9])
LEFT, RIGHT, SIGMA = 0.0, 3.5, 1.3
POINTS = hsd.MassPoints(3)
ERRORS = ("iid", "random", "ar1", "random+ar1", "ma1", "random+ma1", "factor", "unrestricted", POINTS)
GENZ = ("ma1", "random+ma1", "unrestricted")

_VALUES = {"sigma_a": 0.9, "rho": 0.45, "ma": -0.5, "theta": 0.7, "sigma": SIGMA, "initial.sigma": 1.7, "x": 0.7}
_VALUES |= {"location[2]": 0.1, "location[3]": 1.2, "weight[2]": 0.4, "weight[3]": 0.25, "initial.ratio": 0.8}
_VALUES |= {f"cut[{j + 1}]": cut for j, cut in enumerate(CUTS)}
_VALUES |= {f"initial{k}.cut[{j + 1}]": 0.8 * cut - 0.2 for j, cut in enumerate(CUTS) for k in ("", 2)}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)


@functools.cache
def _panel(kind, people, periods, seed, effect):
    rng = np.random.default_rng(seed)
    (x, u), (z, a) = rng.normal(size=(2, people, periods)), rng.normal(size=(2, people, 1))
    latent, y = 0.7 * x + effect * a, np.zeros((people, periods + 1))
    for t in range(periods):
        if kind == "ordered":
            y[:, t + 1] = np.searchsorted(CUTS, latent[:, t] + LAGS[y[:, t].astype(int)] + u[:, t])
        else:
            y[:, t + 1] = np.clip(0.6 + latent[:, t] + 0.3 * y[:, t] + SIGMA * u[:, t], LEFT, RIGHT)
    person, time = np.indices((people, periods)).reshape(2, -1)
    columns = {"y": y[:, 1:].ravel(), "x": x.ravel(), "z": z[person, 0], "past": (z + a)[person, 0]}
    frame = pd.DataFrame({"id": person, "t": time, **columns})
    return frame.astype({"y": int}) if kind == "ordered" else frame


def panel(kind, people=150, periods=4, seed=0, effect=0.9):
    """With a random effect and state dependence. The process begins in the sample."""
    return _panel(kind, people, periods, seed, effect).copy()


def holed(data, share=0.15, whole=0):
    """Without a `share` of the rows after the first `whole` periods."""
    return data[(data.t < whole) | (np.random.default_rng(0).random(len(data)) > share)]


def model(kind, data=None, formula="y ~ lag(y) + x", **options):
    data = panel(kind) if data is None else data
    options = PANEL | ({"initial": "start"} if "(y" in formula else {}) | options
    if kind == "ordered":
        return hsd.DynamicOrderedProbit(formula, data, **options)
    return hsd.DynamicTobit(formula, data, **{"right": RIGHT} | options)


def some_values(built):
    """Parameters of ordinary size, no two alike."""
    drawn = np.random.default_rng(0).uniform(0.25, 0.5, len(built.exog_names))
    names = zip(built.exog_names, drawn, strict=True)
    return pd.Series({name: _VALUES.get(name, value + 0.8 * name.startswith("sd[")) for name, value in names})


def box(low, high, cov):
    """The normal probability of a rectangle, as a density along any side of no length. Good to about 1e-7.

    It nests Gauss-Legendre rules over the standardised innovations.
    """
    root, z, weight = np.linalg.cholesky(cov), np.zeros((1, 0)), np.ones(1)
    for t, row in enumerate(root):
        a, b = ((end[t] - z @ row[:t]) / row[t] for end in (low, high))
        if low[t] == high[t]:
            new, factor = a[:, None], np.exp(-(a[:, None] ** 2) / 2) / (np.sqrt(2 * np.pi) * row[t])
        elif t == len(root) - 1:
            return weight @ (ndtr(b) - ndtr(a))
        else:
            a, b = np.clip([a, b], -6.5, 6.5)[:, :, None]
            new = (a + b) / 2 + (b - a) / 2 * _NODES
            factor = (b - a) / 2 * _WEIGHTS * np.exp(-(new**2) / 2) / np.sqrt(2 * np.pi)
        z = np.column_stack([np.repeat(z, new.shape[1], axis=0), new.ravel()])
        weight = (weight[:, None] * factor).ravel()
    return weight.sum()


def records(data):
    """Each person's rows by time, as dictionaries."""
    return [rows.set_index("t", drop=False).to_dict("index") for _, rows in data.groupby("id")]


@dataclass(frozen=True)
class Process:
    """A model, read off the names of its parameters. A row holds the value of any name that is no lag."""

    params: dict
    #: "start", "conditioned" or "modelled": what becomes of a row that lacks a lag.
    initial: str = "start"
    lags: int = 1
    #: The first time that has main rows.
    opening: int = 0

    @property
    def is_ordered(self):
        return "sigma" not in self.params

    def index(self, row, past, prefix=""):
        """`past` has her earlier outcomes, the latest last."""
        known = row | {"Intercept": 1, "experience(y)": sum(past)}
        for name, last in zip(("lag(y)", "lag(y, 2)"), [*past[::-1], 0, 0], strict=False):
            known |= {name: last} | {f"{name}[T.{level}]": last == level for level in (1, 2, 3)}
        return sum(self.params[prefix + name] * value for name, value in known.items() if prefix + name in self.params)

    def ends(self, y, row, prefix=""):
        """Those of the latent index that gives this outcome."""
        if self.is_ordered:
            cuts = [-np.inf, *(self.params[f"{prefix}cut[{j}]"] for j in (1, 2, 3)), np.inf]
            return cuts[int(y)], cuts[int(y) + 1]
        return -np.inf if y <= row.get("left", LEFT) else y, np.inf if y >= row.get("right", RIGHT) else y

    def errors(self, times, is_initial):
        """A mixture of normals: its weights, means and covariance."""
        own, distance = self.params, abs(np.subtract.outer(times, times))
        sd = np.where(is_initial, own.get("initial.sigma", 1), own.get("sigma", 1))
        free = np.array([1 if first else own.get(f"sd[{t}]", 1) for t, first in zip(times, is_initial, strict=True)])
        is_late, loading = is_initial & (times >= self.opening), np.where(is_initial, own.get("theta", 1), 1) * free
        if "alpha[1]" in own:
            alpha = [own["initial.alpha" if late else f"alpha[{t}]"] for t, late in zip(times, is_late, strict=True)]
            correlation = np.outer(alpha, alpha)
        elif "corr[1,2]" in own:
            ratio = np.where(is_late, own.get("initial.ratio", 1), 1)
            pairs = [[own.get(f"corr[{min(s, t)},{max(s, t)}]", 1) for s in times] for t in times]
            correlation = pairs * np.outer(ratio, ratio)
        else:
            ma = own.get("ma", 0)
            correlation = own.get("rho", 0.0) ** distance + (distance == 1) * ma / (1 + ma**2)
        cov = np.where(distance == 0, 1, correlation) * np.outer(sd * free, sd * free)
        cov += own.get("sigma_a", 0) ** 2 * np.outer(loading, loading)
        location, weight = (np.array([own.get(f"{key}[{j}]", 0) for j in (2, 3)]) for key in ("location", "weight"))
        location, weight = np.append(location, -location @ weight / (1 - weight.sum())), [*weight, 1 - weight.sum()]
        return [(share, point * loading, cov) for share, point in zip(weight, location, strict=True) if share]

    def equations(self, person):
        """For each row that the model explains: its time, the prefix of its equation, and its index."""
        past = []
        for t, row in person.items():
            past = past if t - 1 in person else []
            if len(past) >= self.lags or self.initial == "start":
                yield t, "", self.index(row, past)
            elif self.initial == "modelled":
                prefix = "initial2." if past else "initial."
                yield t, prefix, self.index(row, past, prefix)
            past = [*past, row["y"]]

    def probability(self, person, ignored=()):
        """Of her outcomes. Those at the `ignored` times only feed her history."""
        if not (rows := [row for row in self.equations(person) if row[0] not in ignored]):
            return 1.0
        low, high = np.array([np.subtract(self.ends(person[t]["y"], person[t], own), at) for t, own, at in rows]).T
        mixture = self.errors(np.array([row[0] for row in rows]), np.array([row[1] != "" for row in rows]))
        return sum(weight * box(low - mean, high - mean, cov) for weight, mean, cov in mixture)

    def summed(self, person, before=0, ignored=()):
        """The same over all levels of unseen outcomes: those in gaps, those that are NaN, and `before` her first."""
        whole, row = {}, person[min(person)]
        for t in range(min(person) - before, max(person) + 1):
            whole[t] = row = person.get(t, row | {"y": np.nan})
        unseen = [t for t, row in whole.items() if np.isnan(row["y"])]
        return sum(
            self.probability(whole | {t: whole[t] | {"y": y} for t, y in zip(unseen, path, strict=True)}, ignored)
            for path in itertools.product(range(4), repeat=len(unseen))
        )

    def loglike(self, data, before=None):
        each = self.probability if before is None else functools.partial(self.summed, before=before)
        return np.log([each(person) for person in records(data)]).sum()


def slopes(function, params, step=1e-5):
    """Central differences, with a column for each parameter."""
    moves = step * np.eye(len(params))
    return np.stack([np.subtract(function(params + h), function(params - h)) / (2 * step) for h in moves], axis=-1)


def delta_errors(function, fit):
    jacobian = slopes(function, fit.params)
    return np.sqrt(np.einsum("...i,ij,...j", jacobian, fit.cov_params().fillna(0), jacobian))
