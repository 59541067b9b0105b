"""Panels of unordered states, and a logit's probabilities of paths by brute force, without any of hsd's code."""

import functools
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy.special import softmax

import hsd

STATES = ("home", "school", "work", "ill")
PANEL = {"entity": "id", "time": "t"}
ERRORS = {"iid": "iid", "random": "random", "types": hsd.MassPoints(2)}
INITIAL = {
    "exogenous": "exogenous",
    "wooldridge": hsd.initial.Wooldridge(means="x", first="x"),
    "heckman": hsd.initial.Heckman("x"),
}


@functools.cache
def careers(state_count=3, people=400, periods=5):
    """A balanced panel whose states depend on the last state, on a regressor x, and on correlated person effects."""
    rng = np.random.default_rng(5)
    tastes = rng.standard_normal((people, state_count))
    x = rng.standard_normal((people, periods))
    state = np.zeros((people, periods), dtype=int)
    for t in range(periods):
        utility = tastes + np.outer(x[:, t], np.linspace(0, 1, state_count)) + rng.gumbel(size=tastes.shape)
        if t:
            utility[np.arange(people), state[:, t - 1]] += 1
        state[:, t] = utility.argmax(axis=1)
    person, time = np.indices(state.shape).reshape(2, -1)
    labels = pd.Categorical.from_codes(state.ravel(), STATES[:state_count])
    return pd.DataFrame({"id": person, "t": time, "x": x.ravel(), "s": labels})


def model_of(data, errors="random", initial="exogenous", formula="s ~ lag(s) + x", **options):
    """The logit on `data` with the errors and the initial method that have these keys in `ERRORS` and `INITIAL`."""
    return hsd.DynamicLogit(formula, data, errors=ERRORS[errors], initial=INITIAL[initial], **PANEL, **options)


@functools.cache
def fitted(errors="random", initial="exogenous", state_count=3, formula="s ~ lag(s) + x"):
    """The fit of `model_of` to `careers`. It need not be a clear maximum, for any parameters serve to test sums."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsd.FitWarning)
        return model_of(careers(state_count), errors, initial, formula).fit()


class Truth:
    """The logit with these `params`, by name, whose base is the first of `state_count` `STATES`.

    Normal effects are on a product grid with this `step`, in standard deviations.
    """

    def __init__(self, params, state_count=3, step=0.4):
        self.params = dict(params)
        self.states = STATES[:state_count]
        self.prefixes = [f"{state}." for state in self.states[1:]] if state_count > 2 else [""]
        self.models_first_row = f"{self.prefixes[0]}initial.Intercept" in self.params
        #: Nodes by states but the base, and each node's probability.
        self.effects, self.weights = self._nodes(step)

    def _by_state(self, name, absent=0.0):
        return np.array([self.params.get(prefix + name, absent) for prefix in self.prefixes])

    def _nodes(self, step):
        count = len(self.prefixes)
        if "weight[2]" in self.params:
            weight = self.params["weight[2]"]
            second = self._by_state("location[2]")
            return np.array([-second * weight / (1 - weight), second]), np.array([1 - weight, weight])
        sds = self._by_state("sigma_a")
        if not sds.any():
            return np.zeros((1, count)), np.ones(1)
        correlations = np.eye(count)
        for j, k in itertools.combinations(range(count), 2):
            correlations[j, k] = correlations[k, j] = self.params[f"rho_a[{self.states[j + 1]},{self.states[k + 1]}]"]
        eigenvalues, axes = np.linalg.eigh(correlations)
        line = np.arange(-6.4, 6.41, step)
        z = np.stack(np.meshgrid(*[line] * count), axis=-1).reshape(-1, count)
        density = np.exp(-(z**2).sum(axis=1) / 2)
        return (z * np.sqrt(eigenvalues.clip(0))) @ axes.T * sds, density / density.sum()

    def _dummy(self, term, state):
        if len(self.states) == 2:
            return state * self._by_state(term)
        return self._by_state(f"{term}[T.{self.states[state]}]")

    def chances(self, x, earlier):
        """Nodes by states: the chances of a person with the regressors `x`, after the states `earlier`, as numbers."""
        t = len(earlier)
        if t == 0:
            index = self._by_state("initial.Intercept") + x[0] * self._by_state("initial.x")
            utility = index + self._by_state("theta", 1.0) * self.effects
        else:
            index = self._by_state("Intercept") + x[t] * self._by_state("x") + self._dummy("lag(s)", earlier[-1])
            index += self._dummy("first(s)", earlier[0]) + x.mean() * self._by_state("mean(x)")
            index += x[0] * self._by_state("first(x)")
            if t > 1:
                index += self._dummy("lag(s, 2)", earlier[-2])
            spell = len(list(itertools.takewhile(bool, earlier[::-1])))
            index += sum(earlier) * self._by_state("experience(s)") + spell * self._by_state("spell(s)")
            utility = index + self.effects
        return softmax(np.pad(utility, ((0, 0), (1, 0))), axis=1)

    def given_history(self, x, states):
        """Modelled rows by states: a person's chances given her earlier `states`."""
        posterior = self.weights
        rows = []
        for t in range(0 if self.models_first_row else 1, len(x)):
            chances = self.chances(x, states[:t])
            rows.append(posterior @ chances / posterior.sum())
            posterior = posterior * chances[:, states[t]]
        return np.array(rows)

    def shares(self, x, given):
        """Periods by states: a person's chances, summed over all paths that have the states `given`, by period."""
        shares = np.zeros((len(x), len(self.states)))

        def follow(earlier, mass):
            t = len(earlier)
            if t == len(x):
                return
            branches = {given[t]: mass} if t in given else dict(enumerate(mass * self.chances(x, earlier).T))
            for state, branch in branches.items():
                shares[t, state] += branch.sum()
                follow([*earlier, state], branch)

        follow([], self.weights)
        return shares

    def mean_shares(self, data, force, conditioned=1):
        """Periods by states: the mean of `shares` over the people of `data`, under `force`, from times to labels.

        Unless the first row has an equation, so many rows are `conditioned` on.
        """
        imposed = {t: self.states.index(state) for t, state in force.items()}
        by_person = []
        for x, states in people_of(data):
            given = {} if self.models_first_row else dict(enumerate(states[:conditioned]))
            by_person.append(self.shares(x, given | imposed))
        return np.mean(by_person, axis=0)


def people_of(data):
    """Each person's regressor, and her states as numbers."""
    return [(rows["x"].to_numpy(), rows["s"].cat.codes.tolist()) for _, rows in data.groupby("id")]


def differences(function, params, step=1e-5):
    """The derivatives of `function` by each entry of the Series `params`, along a last axis."""
    moves = step * np.eye(len(params))
    return np.stack([(function(params + move) - function(params - move)) / (2 * step) for move in moves], axis=-1)


def delta_errors(function, fit):
    """The standard errors of `function` of a `fit`'s parameters, by differences. Those on a boundary count as known."""
    free = fit.params.index[fit.bse > 0]
    jacobian = differences(lambda moved: function(moved.combine_first(fit.params)), fit.params[free])
    covariance = fit.cov_params().loc[free, free].to_numpy()
    return np.sqrt(((jacobian @ covariance) * jacobian).sum(axis=-1))
