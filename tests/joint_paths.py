"""Responses of two outcomes by brute force, without hsd's code: by listing every path, or by a large simulation."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, owens_t

OUTCOMES = ("y", "w")
_SCALARS = ("sigma", "sigma_a", "theta", "initial.sigma")


def both_below(h, k, rho):
    """The bivariate normal distribution function, by Owen's T. The small shift keeps his formula from 0 / 0."""
    h, k = (np.clip(limit, -30, 30) + 1e-13 for limit in (h, k))
    root = np.sqrt(1 - rho**2)
    tails = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return (ndtr(h) + ndtr(k)) / 2 - tails - (h * k < 0) / 2


@dataclass(frozen=True)
class BruteForce:
    """A model of y and w, as the names and values of its `params` say, on `data` with the columns id and t.

    `kinds` are as in `joint_panels`. If the model looks back, a person's first row is an initial one, and so is the row
    after a gap. Those keep their outcomes unless there are parameters for them.
    """

    kinds: tuple[str, str]
    params: dict
    data: pd.DataFrame

    def response(self, force, baseline=None, outcome="y", *, nodes=None, draws=None):
        """The mean of each outcome, or the share of each level, under both policies, by time, outcome and level.

        It is integrated on so many Gauss-Hermite `nodes` in each dimension, or simulated with `draws` for each person.
        """
        start = min([*force, *(baseline or {})])
        records = []
        for _, rows in self.data.groupby("id"):
            rows = rows.sort_values("t").to_dict("records")
            times = [row["t"] for row in rows]
            if not any(self._is_explained(rows, place) for place in range(len(rows))):
                continue
            followed = list(itertools.takewhile(times.__contains__, itertools.count(start)))
            for column, policy in (("forced", force), ("baseline", baseline or {})):
                imposed = {(time, outcome): value for time, value in policy.items()}
                means = self._summed(rows, imposed, nodes) if nodes else self._simulated(rows, imposed, draws)
                records += [(*key, column, mean) for key, mean in means.items() if key[0] in followed]
        table = pd.DataFrame(records, columns=["t", "outcome", "level", "column", "mean"])
        frame = table.groupby(["t", "outcome", "level", "column"], sort=False)["mean"].mean().unstack(sort=False)
        return frame.assign(estimate=frame["forced"] - frame["baseline"])

    # The model

    def _is_initial(self, rows, place):
        looks_back = any(re.search("lag|experience|spell", name) for name in self.params)
        return looks_back and (place == 0 or rows[place - 1]["t"] != rows[place]["t"] - 1)

    def _is_explained(self, rows, place):
        return "initial.rho" in self.params or not self._is_initial(rows, place)

    def _equation(self, name, is_initial):
        """The coefficients, cut points, effect's loading and error's sd of the outcome `name`."""
        prefix = f"{name}.initial." if is_initial else f"{name}."
        own = {key.removeprefix(prefix): value for key, value in self.params.items() if key.startswith(prefix)}
        cuts = [value for key, value in own.items() if key.startswith("cut[")] or [0.0]
        coefficients = {key: value for key, value in own.items() if not key.startswith(("cut[", "initial.", *_SCALARS))}
        loading = self.params.get(f"{name}.sigma_a", 0) * (self.params[f"{name}.theta"] if is_initial else 1)
        return coefficients, cuts, loading, own.get("sigma", 1.0)

    def _mean(self, name, rows, place, path, effect):
        """The latent mean of the outcome `name`. `path` has each outcome's values so far, and any treatment."""
        coefficients, _, loading, _ = self._equation(name, self._is_initial(rows, place))
        mean = loading * effect
        for term, coefficient in coefficients.items():
            product = coefficient
            for factor in term.split(":"):
                product = product * _regressor(factor, rows, place, path)
            mean = mean + product
        return mean

    def _effects(self, z):
        rho_a = self.params.get("rho_a", 0)
        return z[0], rho_a * z[0] + np.sqrt(1 - rho_a**2) * z[1]

    def _quantities(self, time, path):
        """The latest value of each outcome on the `path`, or its dummies, by time, outcome and level."""
        quantities = {}
        for name, kind in zip(OUTCOMES, self.kinds, strict=True):
            value = path[name][-1]
            for level in {"Probit": [1], "Ordered": [0, 1, 2]}.get(kind, ["mean"]):
                quantities[time, name, level] = value if level == "mean" else value == level
        return quantities

    # The two methods

    def _summed(self, rows, imposed, node_count):
        """One person's expected quantities, from every path that she could take."""
        points, weights = hermegauss(node_count)
        effects = self._effects(np.reshape(np.meshgrid(points, points), (2, -1)))
        paths = [({"y": [], "w": []}, np.outer(weights, weights).ravel() / (2 * np.pi))]
        means = {}
        for place, row in enumerate(rows):
            longer = []
            for path, mass in paths:
                for new_path, chance in self._continuations(rows, place, path, imposed, effects):
                    longer.append((new_path, mass * chance))
                    for key, value in self._quantities(row["t"], new_path).items():
                        means[key] = means.get(key, 0) + value * (mass * chance).sum()
            paths = longer
        return means

    def _continuations(self, rows, place, path, imposed, effects):
        """Yield each way in which a `path` can go on, with its chance at the `effects`."""
        row = rows[place]
        if not self._is_explained(rows, place):
            yield {name: [*path[name], imposed.get((row["t"], name), row[name])] for name in OUTCOMES}, 1.0
            return
        is_initial = self._is_initial(rows, place)
        rho = self.params["initial.rho" if is_initial else "rho"]

        def ranges(name, path, effect):
            if (row["t"], name) in imposed:
                return [(imposed[row["t"], name], -np.inf, np.inf)]
            ends = [-np.inf, *self._equation(name, is_initial)[1], np.inf]
            mean = self._mean(name, rows, place, path, effect)
            return [(level, low - mean, high - mean) for level, (low, high) in enumerate(itertools.pairwise(ends))]

        for y, low, high in ranges("y", path, effects[0]):
            treated = path | {"y": [*path["y"], y]}
            for w, left, right in ranges("w", treated, effects[1]):
                below_high = both_below(high, right, rho) - both_below(high, left, rho)
                below_low = both_below(low, right, rho) - both_below(low, left, rho)
                yield treated | {"w": [*path["w"], w]}, below_high - below_low

    def _simulated(self, rows, imposed, draws):
        """One person's mean quantities over so many paths, whose luck depends on her id alone."""
        rng = np.random.default_rng(rows[0]["id"])
        effects = self._effects(rng.standard_normal((2, draws)))
        path = {"y": [], "w": []}
        means = {}
        for place, row in enumerate(rows):
            is_initial = self._is_initial(rows, place)
            rho = self.params.get("initial.rho", 0) if is_initial else self.params["rho"]
            u, v = rng.standard_normal((2, draws))
            errors = (u, rho * u + np.sqrt(1 - rho**2) * v)
            for name, kind, effect, error in zip(OUTCOMES, self.kinds, effects, errors, strict=True):
                value = row[name]
                if self._is_explained(rows, place):
                    _, cuts, _, sd = self._equation(name, is_initial)
                    value = self._mean(name, rows, place, path, effect) + sd * error
                    if kind != "Linear":
                        value = np.maximum(value, 0) if kind == "Tobit" else np.searchsorted(cuts, value)
                path[name].append(imposed.get((row["t"], name), value))
            means |= {key: np.mean(value) for key, value in self._quantities(row["t"], path).items()}
        return means


def _regressor(name, rows, place, path):
    """The regressor with this `name` in the row at `place` among a person's `rows`, on a `path` of her outcomes."""
    if dummy := re.fullmatch(r"(.*)\[T\.(\d)(\.0)?\]", name):
        return _regressor(dummy[1], rows, place, path) == int(dummy[2])
    if call := re.fullmatch(r"(\w+)\((\w)\)", name):
        function, source = call.groups()
        if function == "first":
            return rows[0][source]
        past = path[source][:place]
        if function == "spell":
            return sum(itertools.accumulate(reversed(past), np.multiply))
        return past[-1] if function == "lag" else sum(past)
    if name == "Intercept":
        return 1.0
    return path["y"][place] if name == "y" else rows[place][name]


def by_level(frame, kinds):
    """One of hsd's responses, indexed by time, outcome and level even if neither of the `kinds` is ordered."""
    if frame.index.nlevels == 3:
        return frame
    level_of = {name: 1 if kind == "Probit" else "mean" for name, kind in zip(OUTCOMES, kinds, strict=True)}
    return frame.set_axis(pd.MultiIndex.from_tuples([(time, name, level_of[name]) for time, name in frame.index]))
