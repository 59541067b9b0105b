"""Probabilities of sequences with unseen outcomes, by listing every path. Nothing here knows of cells or states."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

import hsd
from dynamic_panels import normal_panel
from hsd._kernel import native

ERRORS = {
    "iid": "iid",
    "random": "random",
    "ar1": "ar1",
    "random+ar1": "random+ar1",
    "points": hsd.MassPoints(3),
}
_SCALARS = {"sigma_a": 0.9, "rho": 0.5, "theta": 1.3}
_SCALARS |= {"location[2]": 0.2, "location[3]": 1.4, "weight[2]": 0.3, "weight[3]": 0.25}


def holed(people, periods, whole=1, share=0.3, seed=0):
    """A panel with a random effect, which has lost a `share` of its rows after the first `whole` periods."""
    data = normal_panel(0.81 + np.eye(periods), people, seed)
    data["before"] = data.id % 3
    return data[(data.t < whole) | (np.random.default_rng(seed).random(len(data)) > share)]


def some_values(model, **chosen):
    """Parameters of ordinary size, no two alike."""
    drawn = np.random.default_rng(0).uniform(0.2, 0.7, len(model.exog_names))
    values = {name: _SCALARS.get(name, (-1) ** (k + 1) * drawn[k]) for k, name in enumerate(model.exog_names)}
    return values | chosen


def differences(function, params, step=1e-4):
    """Central ones, with a row for each parameter."""
    params = dict(params)
    moved = [[function(params | {name: value + h}) for h in (step, -step)] for name, value in params.items()]
    return np.array([np.subtract(up, down) / (2 * step) for up, down in moved])


class Person:
    """Her periods from first to last. One without a row has the regressors of the row before it, and its own time."""

    def __init__(self, rows):
        self.seen = {int(t): int(y) for t, y in zip(rows.t, rows.y, strict=True) if not np.isnan(y)}
        self.first, self.last = int(rows.t.min()), int(rows.t.max())
        self.columns = rows.set_index("t").reindex(range(self.first, self.last + 1)).ffill().to_dict("index")

    def earlier(self, time):
        return {t: y for t, y in self.seen.items() if t < time}


def people(data):
    return [Person(rows) for _, rows in data.groupby("id")]


@dataclass(frozen=True)
class Process:
    params: dict
    #: How many first periods are initial ones, and whether they have equations or are conditioned on.
    initial: int = 0
    is_modelled: bool = False
    #: The periods before her first: a number, a column, or None for equilibrium, which needs independent shocks.
    before: int | str | None = 0
    #: The first periods that lend only their regressors.
    skipped: int = 0

    def loglike(self, everybody):
        return sum(self.logp(person, person.seen) for person in everybody)

    def chance(self, person, time, given, forced=None):
        """Of a one at that time."""
        return np.exp(self.logp(person, given | {time: 1}, forced) - self.logp(person, given, forced))

    def logp(self, person, given, forced=None):
        """Of the `given` outcomes, by time. Those that are `forced` feed her history whatever her error is."""
        first, forced = person.first + self.skipped, dict(forced or {})
        if not self.is_modelled:
            forced = person.earlier(first + self.initial) | forced if self.initial else forced
        if not (given := {t: y for t, y in given.items() if t >= first and t not in forced}):
            return 0.0
        before = int(person.columns[first][self.before]) if isinstance(self.before, str) else self.before
        times = range(first - (self._lags if before is None else before), max(given) + 1)
        y = np.array(
            list(itertools.product(*([(given | forced)[t]] if t in given | forced else [0, 1] for t in times)))
        )
        drawn = [t for t in times if t not in forced and (before is not None or t >= first)]
        index = np.column_stack([self._index(person, first, t, y[:, : t - times[0]]) for t in drawn])
        is_initial = np.array([0 <= t - first < self.initial for t in drawn])
        loading, outcome = np.where(is_initial, self.params.get("theta", 1), 1), y[:, np.array(drawn) - times[0]]
        if "rho" in self.params:
            return logsumexp(self._serial(index, outcome, is_initial, drawn))
        effect, weight = self._nodes()
        logs = log_ndtr((2 * outcome - 1)[..., None] * (index[..., None] + np.outer(loading, effect))).sum(axis=1)
        if before is None:
            logs += np.log(self._equilibrium(person, first, effect))[
                y[:, : self._lags] @ 2 ** np.arange(self._lags)[::-1]
            ]
        return logsumexp(logs + weight)

    @property
    def _lags(self):
        return max(int(k or 1) for k in re.findall(r"lag\(y(?:, (\d))?\)", " ".join(self.params)))

    def _index(self, person, first, time, past):
        now, padded = max(time, first), np.pad(past, ((0, 0), (3, 0)))
        columns = person.columns[now] | {
            "Intercept": 1,
            "t": now,
            "lag(x)": person.columns.get(now - 1, {}).get("x"),
            "lag(y)": padded[:, -1],
            "lag(y, 2)": padded[:, -2],
            "lag(y, 3)": padded[:, -3],
            "experience(y)": past.sum(axis=1),
            "spell(y)": np.cumprod(past[:, ::-1], axis=1).sum(axis=1),
            **{f"first(y{f', {k + 1}' * (k > 0)})": person.seen.get(first + k) for k in range(3)},
        }
        order = time - first + 1
        equation = f"initial{order if order > 1 else ''}" if 0 < order <= self.initial else ""
        index = np.zeros(len(past))
        for name, value in self.params.items():
            own, _, term = name.rpartition(".")
            if own == equation and name not in _SCALARS:
                for factor in term.split(":"):
                    value = value * columns[factor]
                index += value
        return index

    def _nodes(self):
        """Values of the effect, and the logarithms of their weights."""
        if "weight[2]" in self.params:
            location, weight = (
                np.array([self.params[f"{key}[{j}]"] for j in (2, 3)]) for key in ("location", "weight")
            )
            rest = 1 - weight.sum()
            return np.append(location, -location @ weight / rest), np.log(np.append(weight, rest))
        if not (sigma := self.params.get("sigma_a", 0)):
            return np.zeros(1), np.zeros(1)
        # The trapezoid rule, which errs by 1e-12. A large lag makes the equilibrium steep.
        reach, step = (
            8 + abs(self.params["Intercept"]) / sigma,
            0.25 / max(sigma, 1) / max(1, abs(self.params.get("lag(y)", 0)) / 2),
        )
        a = np.arange(-reach, reach, step)
        return sigma * a, np.log(step / np.sqrt(2 * np.pi)) - a**2 / 2

    def _serial(self, index, outcome, is_initial, times):
        """By the filter for complete sequences, which tests/kernel holds to outside references."""
        paths, periods = index.shape
        loading = self.params.get("sigma_a", 0.0) * np.array([1.0, self.params.get("theta", 1.0)])
        rows = native.Rows(
            index=index.ravel(),
            outcome=outcome.ravel() == 1,
            starts=periods * np.arange(paths + 1),
            loading=loading,
            slot=np.tile(is_initial, paths).astype(np.int32),
            period=np.tile(times, paths),
        )
        return native.filter(rows, self.params["rho"], 1e-9, threads=1).logp

    def _equilibrium(self, person, first, effect):
        """By pattern of the last outcomes, and by node. Squaring a transition matrix subtracts nothing."""
        past = np.array(list(itertools.product([0, 1], repeat=self._lags)))
        index, states = self._index(person, first, first, past) + effect[:, None], np.arange(len(past))
        chain = np.zeros((len(effect), len(past), len(past)))
        for y in (0, 1):
            chain[:, states, (2 * states + y) % len(past)] = ndtr((2 * y - 1) * index)
        for _ in range(64):
            chain = chain @ chain
            chain /= chain.sum(axis=2, keepdims=True)
        return np.maximum(chain[:, 0].T, 1e-300)
