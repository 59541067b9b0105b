"""Panels with an intercept for each person, and their estimators by brute force, all without hsd."""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import brentq, root
from scipy.special import expit, logsumexp
from scipy.stats import logistic, norm

PANEL = {"entity": "id", "time": "t"}
#: A fit stops within 1e-5 standard errors of its top, and those are below 1.
STOPPING = 1e-5
#: What the same numbers may differ by if some thousands of terms are summed in another order.
ROUNDING = 1e-10
DISTRIBUTIONS = {"probit": norm, "logit": logistic}


def simulate(people=60, periods=7, lag=1.0, link="logit", missing=0.0, seed=0):
    """Rows of id, t, x, z and y; and a trait, a town and two kinds of weights, none of which changes."""
    rng = np.random.default_rng(seed)
    ids = np.arange(people)
    intercept = rng.normal(size=people)
    y = np.zeros(people, dtype=int)
    waves = []
    for t in range(-5, periods):
        x = 0.5 * intercept + rng.normal(size=people)
        z = rng.integers(2, size=people)
        error = DISTRIBUTIONS[link].rvs(size=people, random_state=rng)
        y = (intercept - 0.5 + lag * y + 0.5 * x - 0.4 * z + error > 0).astype(int)
        if t >= 0:
            waves.append(pd.DataFrame({"id": ids, "t": t, "x": x, "z": z, "y": y}))
    data = pd.concat(waves).sort_values(["id", "t"], ignore_index=True)
    data = data[rng.random(len(data)) >= missing]
    ids = data["id"]
    return data.assign(female=ids % 2, town=ids % 15, n=1 + ids % 3, share=0.5 + ids % 4)


def with_lag(data):
    """The data with `last`, the outcome one period earlier, and `run`, which numbers the unbroken runs of rows."""
    follows = (data["id"].diff() == 0) & (data["t"].diff() == 1)
    return data.assign(last=data["y"].shift().where(follows), run=(~follows).cumsum())


def changing(data, by):
    """The rows of the groups in which y has both values."""
    return data[data.groupby(by)["y"].transform("nunique") == 2]


def jacobian(function, point, step=1e-5):
    """Central differences, with a column for each element of the point."""
    moves = step * np.eye(len(point))
    return np.column_stack([(function(point + move) - function(point - move)) / (2 * step) for move in moves])


def sequences_like(y):
    """Every sequence of zeros and ones with the length and the total of y."""
    return np.array([other for other in itertools.product((0, 1), repeat=len(y)) if sum(other) == sum(y)])


def best_index(y, rest, distribution):
    """One person's indices, at the intercept that maximises her likelihood."""
    sign = 2 * y - 1

    def score(intercept):
        z = sign * (intercept + rest)
        return sign @ np.exp(distribution.logpdf(z) - distribution.logcdf(z))

    return brentq(score, -30, 30, xtol=1e-14) + rest


class TwoSteps:
    """Bartolucci and Nigro's estimator of y ~ lag(y) + x + z + lag(y):x, by sums over all sequences.

    A vector of parameters has the first step's coefficients of x and z, and then the second's four.
    """

    def __init__(self, data):
        self._runs = [run for _, run in changing(with_lag(data), "run").groupby("run")]
        self.people = np.unique([run["id"].iloc[0] for run in self._runs])

    def terms(self, params):
        """Each person's log-likelihood in the second step, and her scores in both."""
        llf = np.zeros(len(self.people))
        scores = np.zeros((len(self.people), len(params)))
        for run in self._runs:
            person = np.searchsorted(self.people, run["id"].iloc[0])
            y = run["y"].to_numpy()
            regressors = run[["x", "z"]].to_numpy(float)
            scores[person, :2] += self._given_total(y @ regressors, sequences_like(y) @ regressors, params[:2])[1]

            chances = expit(best_index(y, regressors @ params[:2], logistic))
            rivals = np.array(
                [self._statistics([y[0], *other], regressors, chances) for other in sequences_like(y[1:])]
            )
            logp, score = self._given_total(self._statistics(y, regressors, chances), rivals, params[2:])
            llf[person] += logp
            scores[person, 2:] += score
        return llf, scores

    def fit(self, weights, start):
        """The second step's coefficients, its log-likelihood, and each person's influence on the coefficients."""

        def equations(params):
            return weights @ self.terms(params)[1]

        params = root(equations, start, tol=1e-12).x
        llf, scores = self.terms(params)
        influence = -scores @ np.linalg.inv(jacobian(equations, params)).T
        return params[2:], weights @ llf, influence[:, 2:]

    @staticmethod
    def _statistics(y, regressors, chances):
        y = np.asarray(y)
        surprises = y[:-1] * (y[1:] - chances[1:])
        return np.array([surprises.sum(), *(y[1:] @ regressors[1:]), surprises @ regressors[1:, 0]])

    @staticmethod
    def _given_total(seen, rivals, coefficients):
        log_total = logsumexp(rivals @ coefficients)
        return seen @ coefficients - log_total, seen - np.exp(rivals @ coefficients - log_total) @ rivals


class AtCoefficients:
    """The terms of Fernández-Val's correction for y ~ lag(y) + x + z, in a frame with a row for each changer's row."""

    NAMES = ("last", "x", "z")

    def __init__(self, data, link, coefficients, bandwidth):
        self.distribution = distribution = DISTRIBUTIONS[link]
        self.coefficients = np.asarray(coefficients)
        self.main_rows = with_lag(data).dropna(subset="last")
        rows = changing(self.main_rows, "id").copy()
        self.regressors = rows[list(self.NAMES)].to_numpy(float)
        rows["rest"] = self.regressors @ self.coefficients
        people = [person for _, person in rows.groupby("id")]
        rows["e"] = np.concatenate([best_index(p["y"].to_numpy(), p["rest"].to_numpy(), distribution) for p in people])

        chance = distribution.cdf(rows["e"])
        h = distribution.pdf(rows["e"]) / (chance * (1 - chance))
        rows["v"] = h * (rows["y"] - chance)
        rows["w"] = h * distribution.pdf(rows["e"])
        rows["zeta"] = h * self.derivative(distribution.pdf, rows["e"])
        self.rows = rows

        length = self.total(np.ones(len(rows)))
        residual_at = dict(zip(zip(rows["id"], rows["t"], strict=True), rows["v"], strict=True))
        rows["p"] = 0.0
        for back in range(1, bandwidth + 1):
            earlier = [residual_at.get(key, 0.0) for key in zip(rows["id"], rows["t"] - back, strict=True)]
            rows["p"] += np.where(length > back, earlier * length / np.maximum(length - back, 1), 0)

        self.precision = self.total(rows["w"])
        means = [self.total(rows["w"] * column) / self.precision for column in self.regressors.T]
        self.centred = self.regressors - np.column_stack(means)
        self.information = (self.centred.T * rows["w"].to_numpy()) @ self.centred

    def total(self, values):
        """Each row's person's total."""
        return pd.Series(np.asarray(values)).groupby(self.rows["id"].to_numpy()).transform("sum").to_numpy()

    @staticmethod
    def derivative(function, at, step=1e-3):
        near = function(at + step) - function(at - step)
        far = function(at + 2 * step) - function(at - 2 * step)
        return (8 * near - far) / (12 * step)

    def corrected(self):
        rows = self.rows
        lacking = ((rows["zeta"] / 2 + rows["w"] * rows["p"]) / self.precision).to_numpy() @ self.centred
        return self.coefficients + np.linalg.solve(self.information, lacking)

    def effect(self, name):
        """The corrected average effect of the lag or of x, and each row's influence on it in two parts."""
        rows = self.rows
        place = self.NAMES.index(name)
        values = self.regressors[:, place]

        def by_row(index, coefficients=self.coefficients):
            own = coefficients[place]
            if name == "x":
                return own * self.distribution.pdf(index)
            return self.distribution.cdf(index + (1 - values) * own) - self.distribution.cdf(index - values * own)

        index = rows["e"].to_numpy()
        slope = self.derivative(by_row, index)
        bend = self.derivative(lambda moved: self.derivative(by_row, moved), index)
        psi = self.total(slope) / self.precision
        bias = ((bend - psi * rows["zeta"]) / 2 + (slope - psi * rows["w"]) * rows["p"]) / self.precision
        count = len(self.main_rows)

        def total_at(coefficients):
            return by_row(index + self.centred @ (coefficients - self.coefficients), coefficients).sum(keepdims=True)

        through_coefficients = self.centred @ np.linalg.solve(
            self.information, jacobian(total_at, self.coefficients)[0]
        )
        value = by_row(index).sum() / count - bias.mean()
        return value, rows["v"] * through_coefficients / count, rows["v"] * psi / count
