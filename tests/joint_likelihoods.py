"""The log-likelihood of the models in joint_panels.py by brute force, from the parameters' names and without hsd."""

import re

import numpy as np
from scipy.special import logsumexp, ndtr, owens_t
from scipy.stats import norm

#: It stands in for an infinite limit of a standard normal error.
_FAR = 40.0


def brute_force(process, data, params, initial=None, nodes=24):
    """Each person's log probability, by a Gauss-Hermite rule of `nodes` in each effect, which is not adapted to her.

    The `data` of the `process` must be sorted and have no gaps. `initial` is "heckman" if first rows have equations,
    "wooldridge" if they are conditioned on, and None for a static model.
    """
    rows = _with_history(data)
    if initial == "wooldridge":
        rows = rows[~rows.is_first]
    effects, log_weights = _nodes(params, nodes)

    is_initial = rows.is_first & (initial == "heckman")
    log_rows = np.zeros((len(rows), len(log_weights)))
    for prefix, chosen in (("", ~is_initial), ("initial.", is_initial)):
        if chosen.any():
            log_rows[chosen] = _log_probabilities(process, rows[chosen], params, prefix, effects)
    _, starts = np.unique(rows.id, return_index=True)
    return logsumexp(np.add.reduceat(log_rows, starts) + log_weights, axis=1)


def _with_history(data):
    """The data with a column for each lag and first value of an outcome, and with an intercept."""
    people = data.groupby("id")
    rows = data.assign(Intercept=1.0, is_first=people.cumcount() == 0)
    for outcome in "yw":
        rows[f"lag({outcome})"] = people[outcome].shift()
        rows[f"first({outcome})"] = people[outcome].transform("first")
    return rows


def _nodes(params, count):
    """The two standard normal effects at each node, and the logs of the nodes' weights."""
    if "rho_a" not in params:
        return np.zeros((2, 1)), np.zeros(1)
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    first, other = np.reshape(np.meshgrid(points, points), (2, -1))
    second = params["rho_a"] * first + np.sqrt(1 - params["rho_a"] ** 2) * other
    return np.array([first, second]), np.log(np.outer(weights, weights).ravel() / weights.sum() ** 2)


def _log_probabilities(process, rows, params, prefix, effects):
    """The log probability or density of each of the `rows` at each node. `prefix` names their equation."""
    low_y, high_y, sigma_y = _error_range(process.first, "y", rows, params, prefix, effects[0])
    low_w, high_w, sigma_w = _error_range(process.second, "w", rows, params, prefix, effects[1])
    rho = params[f"{prefix}rho"]
    rest = np.sqrt(1 - rho**2)

    def given(point, low, high):
        return ndtr((high - rho * point) / rest) - ndtr((low - rho * point) / rest)

    is_point_y = low_y == high_y
    is_point_w = low_w == high_w
    density_y = norm.pdf(low_y) / sigma_y
    density_w = norm.pdf(low_w) / sigma_w
    both_points = density_y * norm.pdf((low_w - rho * low_y) / rest) / (rest * sigma_w)
    rectangle = _cdf(high_y, high_w, rho) - _cdf(low_y, high_w, rho) - _cdf(high_y, low_w, rho)
    rectangle += _cdf(low_y, low_w, rho)
    probabilities = np.select(
        [is_point_y & is_point_w, is_point_y, is_point_w],
        [both_points, density_y * given(low_y, low_w, high_w), density_w * given(low_w, low_y, high_y)],
        rectangle,
    )
    return np.log(np.maximum(probabilities, 1e-300))


def _error_range(kind, outcome, rows, params, prefix, effect):
    """The ends of the range of each row's standardised error at each node, and its sigma. If unseen, it is anywhere."""
    stem = f"{outcome}.{prefix}"
    own = {name.removeprefix(stem): value for name, value in params.items() if name.startswith(stem)}
    index = np.zeros(len(rows))
    for name, value in own.items():
        variable, level = re.fullmatch(r"(.*?)(?:\[T\.(\d)\])?", name).groups()
        if variable in rows:
            column = rows[variable].to_numpy()
            index += value * (column if level is None else column == int(level))
    loading = params.get(f"{outcome}.sigma_a", 0.0) * (params.get(f"{outcome}.theta", 1.0) if prefix else 1.0)
    mean = index[:, None] + loading * effect

    values = rows[outcome].to_numpy()
    low = high = np.nan_to_num(values)
    if kind in ("Probit", "Ordered"):
        cuts = [0.0] if kind == "Probit" else [own["cut[1]"], own["cut[2]"]]
        edges = np.array([-np.inf, *cuts, np.inf])
        low, high = edges[low.astype(int)], edges[low.astype(int) + 1]
    if kind == "Tobit":
        low = np.where(values == 0, -np.inf, low)
    low = np.where(np.isnan(values), -np.inf, low)
    high = np.where(np.isnan(values), np.inf, high)
    sigma = own.get("sigma", 1.0)
    return (*(np.clip((end[:, None] - mean) / sigma, -_FAR, _FAR) for end in (low, high)), sigma)


def _cdf(h, k, rho):
    """The bivariate normal distribution function, by Owen's (1956) formula. No limit may be exactly 0."""
    rest = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k - rho * h) / (h * rest)) + owens_t(k, (h - rho * k) / (k * rest))
    return (ndtr(h) + ndtr(k)) / 2 - wedges - 0.5 * (h * k < 0)
