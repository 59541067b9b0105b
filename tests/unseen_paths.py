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
#: Ordinary values for the errors' parameters.
_SCALARS = {
    "sigma_a": 0.9,
    "rho": 0.5,
    "theta": 1.3,
    "location[2]": 0.2,
    "location[3]": 1.4,
    "weight[2]": 0.3,
    "weight[3]": 0.25,
}


def holed(people, periods, whole=1, share=0.3, seed=0):
    """A panel with a random effect, which has lost a `share` of its rows after the first `whole` periods."""
    data = normal_panel(0.81 + np.eye(periods), people, seed)
    data["before"] = data.id % 3
    survives = np.random.default_rng(seed).random(len(data)) > share
    return data[(data.t < whole) | survives]


def some_values(model, **chosen):
    """The model's parameters by name, of ordinary size and no two alike, but for those that are `chosen`."""
    sizes = np.random.default_rng(0).uniform(0.2, 0.7, len(model.exog_names))
    values = {}
    for k, name in enumerate(model.exog_names):
        sign = 1 if k % 2 else -1
        values[name] = _SCALARS.get(name, sign * sizes[k])
    return values | chosen


def differences(function, params, step=1e-4):
    """Central differences of a function of named parameters, with a row for each parameter."""
    params = dict(params)
    slopes = []
    for name, value in params.items():
        up = function(params | {name: value + step})
        down = function(params | {name: value - step})
        slopes.append(np.subtract(up, down) / (2 * step))
    return np.array(slopes)


class Person:
    """One person's periods, from first to last. A period without a row has the regressors of the row before it."""

    def __init__(self, rows):
        #: Her outcomes, by time.
        self.seen = {int(t): int(y) for t, y in zip(rows.t, rows.y, strict=True) if not np.isnan(y)}
        self.first = int(rows.t.min())
        self.last = int(rows.t.max())
        every_period = rows.set_index("t").reindex(range(self.first, self.last + 1))
        #: Her regressors, by time and name.
        self.columns = every_period.ffill().to_dict("index")

    def earlier(self, time):
        """Her seen outcomes before this time, by time."""
        return {t: y for t, y in self.seen.items() if t < time}


def people(data):
    """Each `Person` of a panel."""
    return [Person(rows) for _, rows in data.groupby("id")]


@dataclass(frozen=True)
class Process:
    """A dynamic probit with these parameters, by name, and a way of beginning each person's history."""

    params: dict
    #: How many first periods are initial ones, and whether they have equations or are conditioned on.
    initial: int = 0
    is_modelled: bool = False
    #: The periods before her first: a number, a column, or None for equilibrium, which needs independent shocks.
    before: int | str | None = 0
    #: The first periods that lend only their regressors.
    skipped: int = 0

    def loglike(self, everybody):
        """The log-likelihood of these people's seen outcomes."""
        return sum(self.logp(person, person.seen) for person in everybody)

    def chance(self, person, time, given, forced=None):
        """The probability that her outcome is 1 at this time, with `given` and `forced` as for `logp`."""
        joint = self.logp(person, given | {time: 1}, forced)
        return np.exp(joint - self.logp(person, given, forced))

    def logp(self, person, given, forced=None):
        """The log probability of the `given` outcomes, by time, summed over the others.

        Outcomes that are `forced` feed her history whatever her error is.
        """
        first = person.first + self.skipped
        forced = dict(forced or {})
        if self.initial and not self.is_modelled:
            forced = person.earlier(first + self.initial) | forced
        given = {t: y for t, y in given.items() if t >= first and t not in forced}
        if not given:
            return 0.0

        origin = first - self._periods_before(person, first)
        times = range(origin, max(given) + 1)
        paths = _all_paths(times, given | forced)

        # The times whose outcome the errors decide. In equilibrium, those before her first have their own law.
        in_equilibrium = self.before is None
        first_drawn = first if in_equilibrium else origin
        drawn = np.array([t for t in times if t >= first_drawn and t not in forced])
        index = np.column_stack([self._index(person, first, t, paths[:, : t - origin]) for t in drawn.tolist()])
        outcome = paths[:, drawn - origin]
        is_initial = (first <= drawn) & (drawn < first + self.initial)
        if "rho" in self.params:
            return logsumexp(self._serial(index, outcome, is_initial, drawn))

        effect, log_weight = self._nodes()
        loading = np.where(is_initial, self.params.get("theta", 1), 1)
        sign = 2 * outcome - 1
        margin = sign[..., None] * (index[..., None] + np.outer(loading, effect))
        by_path_and_node = log_ndtr(margin).sum(axis=1)
        if in_equilibrium:
            pattern = paths[:, : self._lags] @ 2 ** np.arange(self._lags)[::-1]
            by_path_and_node += np.log(self._equilibrium(person, first, effect))[pattern]
        return logsumexp(by_path_and_node + log_weight)

    @property
    def _lags(self):
        """The longest lag of the outcome among the parameters' names."""
        orders = re.findall(r"lag\(y(?:, (\d))?\)", " ".join(self.params))
        return max(int(order or 1) for order in orders)

    def _periods_before(self, person, first):
        """How many periods before her `first` one her paths include."""
        if self.before is None:
            return self._lags
        if isinstance(self.before, str):
            return int(person.columns[first][self.before])
        return self.before

    def _index(self, person, first, time, past):
        """Her index at this time after each path of `past` outcomes, which is paths by periods."""
        columns = _regressors(person, first, time, past)
        equation = self._equation(time - first + 1)
        index = np.zeros(len(past))
        for name, coefficient in self.params.items():
            prefix, _, term = name.rpartition(".")
            if prefix != equation or name in _SCALARS:
                continue
            contribution = coefficient
            for factor in term.split(":"):
                contribution = contribution * columns[factor]
            index += contribution
        return index

    def _equation(self, order):
        """The prefix of the parameters that explain her period of this number, counted from 1."""
        if not 0 < order <= self.initial:
            return ""
        return "initial" if order == 1 else f"initial{order}"

    def _nodes(self):
        """Values of the effect, and the logarithms of their weights."""
        if "weight[2]" in self.params:
            location = np.array([self.params["location[2]"], self.params["location[3]"]])
            weight = np.array([self.params["weight[2]"], self.params["weight[3]"]])
            rest = 1 - weight.sum()
            return np.append(location, -location @ weight / rest), np.log(np.append(weight, rest))
        sigma = self.params.get("sigma_a", 0)
        if not sigma:
            return np.zeros(1), np.zeros(1)
        # The trapezoid rule, which errs by 1e-12. A large lag makes the equilibrium steep.
        reach = 8 + abs(self.params["Intercept"]) / sigma
        steepness = max(1, abs(self.params.get("lag(y)", 0)) / 2)
        step = 0.25 / max(sigma, 1) / steepness
        a = np.arange(-reach, reach, step)
        return sigma * a, np.log(step / np.sqrt(2 * np.pi)) - a**2 / 2

    def _serial(self, index, outcome, is_initial, times):
        """Each path's log probability under AR(1) errors.

        It comes from the filter for complete sequences, which tests/kernel holds to outside references.
        """
        paths, periods = index.shape
        theta = self.params.get("theta", 1.0)
        rows = native.Rows(
            index=index.ravel(),
            outcome=outcome.ravel() == 1,
            starts=periods * np.arange(paths + 1),
            loading=self.params.get("sigma_a", 0.0) * np.array([1.0, theta]),
            slot=np.tile(is_initial, paths).astype(np.int32),
            period=np.tile(times, paths),
        )
        return native.filter(rows, self.params["rho"], 1e-9, threads=1).logp

    def _equilibrium(self, person, first, effect):
        """The equilibrium probability of each pattern of her last outcomes, at each value of the effect.

        It is found by squaring the transition matrix, which subtracts nothing.
        """
        patterns = np.array(list(itertools.product([0, 1], repeat=self._lags)))
        index = self._index(person, first, first, patterns) + effect[:, None]
        count = len(patterns)
        states = np.arange(count)
        chain = np.zeros((len(effect), count, count))
        for y in (0, 1):
            next_states = (2 * states + y) % count
            chain[:, states, next_states] = ndtr((2 * y - 1) * index)
        for _ in range(64):
            chain = chain @ chain
            chain /= chain.sum(axis=2, keepdims=True)
        return np.maximum(chain[:, 0].T, 1e-300)


def _all_paths(times, known):
    """Every path of binary outcomes over these times that agrees with the `known` ones: paths by times."""
    choices = [[known[t]] if t in known else [0, 1] for t in times]
    return np.array(list(itertools.product(*choices)))


def _regressors(person, first, time, past):
    """Her regressors at this time by name, with those of history for each path of `past` outcomes.

    A period before her `first` has the regressors of that one.
    """
    now = max(time, first)
    padded = np.pad(past, ((0, 0), (3, 0)))
    latest_first = past[:, ::-1]
    return person.columns[now] | {
        "Intercept": 1,
        "t": now,
        "lag(x)": person.columns.get(now - 1, {}).get("x"),
        "lag(y)": padded[:, -1],
        "lag(y, 2)": padded[:, -2],
        "lag(y, 3)": padded[:, -3],
        "experience(y)": past.sum(axis=1),
        "spell(y)": np.cumprod(latest_first, axis=1).sum(axis=1),
        "first(y)": person.seen.get(first),
        "first(y, 2)": person.seen.get(first + 1),
        "first(y, 3)": person.seen.get(first + 2),
    }
