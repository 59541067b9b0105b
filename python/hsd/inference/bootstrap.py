"""The bootstrap by person, cluster or row. Each replication builds its model anew, so every stage is redone."""

from dataclasses import replace
from typing import Any

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution, Message
from hsd._types import Floats, Ints
from hsd.design.table import Table, factorize
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator
from hsd.inference.maxima import nearest_maximum
from hsd.inference.replicate import FailedReplication, replicate, require_converged

_DIFFERS = "The resample differs in its parameters"
_LONE = Caution(
    MethodWarning,
    "So many resamples lack a parameter that it must rest on one or two rows, people or clusters. Its bootstrap error "
    "is then far too small, as is that of any effect or test that uses it.",
)


class _Groups:
    """The members of each group, given each member's group or -1."""

    def __init__(self, codes: Ints) -> None:
        self._members = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        self.sizes = np.bincount(codes[codes >= 0])
        self._starts = np.cumsum(self.sizes) - self.sizes

    def members(self, groups: Ints) -> Ints:
        """Those of the first group named, then those of the second, and so on."""
        sizes = self.sizes[groups]
        shift = self._starts[groups] - (np.cumsum(sizes) - sizes)
        return self._members[np.repeat(shift, sizes) + np.arange(sizes.sum())]


class Resampler:
    """Draws data sets like a model's own. A person comes with all her rows, for dropped ones still supply lags."""

    def __init__(self, estimator: Estimator, cluster: str | None) -> None:
        units, panel = estimator.units, estimator.units.panel
        self._clusters = None if cluster is None else _Groups(units.clusters(cluster))
        self._count = len(units.weights)
        # A frequency weight stands for so many people, each of whom is drawn or not.
        self._frequency = units.weighting.freq_weights if cluster is None else None
        self._weights = None if self._frequency is None else units.weights
        self._entity = panel.entity if panel else None
        if panel is None:
            self._table, self._rows = units.table.compact(), _Groups(np.arange(self._count))
        else:
            codes, ids = factorize(estimator.data[panel.entity])
            unit = panel.ids[panel.person[panel.is_first]].get_indexer(ids)
            self._table, self._rows = estimator.data.compact(), _Groups(np.append(unit, -1)[codes])
        self.groups = units.count if self._clusters is None else len(self._clusters.sizes)
        if self._clusters is not None:
            self.description = f"{len(self._clusters.sizes):,} clusters of {cluster}"
        else:
            self.description = "people" if panel else "rows"

    def draw(self, rng: np.random.Generator) -> Table:
        by_unit: dict[str, Any] = {}
        if self._clusters is not None:
            count = len(self._clusters.sizes)
            units = self._clusters.members(np.sort(rng.integers(count, size=count)))
        elif self._weights is not None:
            repeats = rng.multinomial(round(self._weights.sum()), self._weights / self._weights.sum())
            units = np.flatnonzero(repeats)
            by_unit[str(self._frequency)] = repeats[units]
        else:
            units = np.sort(rng.integers(self._count, size=self._count))
        if self._entity is not None:  # a person drawn twice is two people
            by_unit[self._entity] = np.arange(len(units))
        columns = {name: np.repeat(values, self._rows.sizes[units]) for name, values in by_unit.items()}
        return self._table.take(self._rows.members(units)).relabel(columns)


class _Refit:
    """One replication. It holds the specification and the columns in use, but not the design matrix."""

    def __init__(self, estimator: Estimator, estimate: Estimate, resampler: Resampler) -> None:
        self._make = estimator.maker
        self._names, self._resampler = estimate.names, resampler
        # The replications' own errors are not used, so they need no clusters.
        self._options = {key: value for key, value in estimate.options.items() if key not in ("cov_type", "cluster")}

    def __call__(self, rng: np.random.Generator) -> Floats:
        estimator = self._make(data=self._resampler.draw(rng))
        if "fixed" in self._options:  # before the options name a parameter that is not there
            _require_same(set(self._names), estimator.names)
        estimate = estimator.refit(self._options)
        _require_same(set(self._names), estimate.names)
        require_converged(estimate)
        estimate.announce()
        return estimate.values[[estimate.names.index(name) for name in self._names]]


def _require_same(expected: set[str], found: Any) -> None:
    if odd := sorted(expected.symmetric_difference(found)):
        raise FailedReplication(f"{_DIFFERS}, as when a level is rare: {listing(odd)}.")


def _destinations(estimate: Estimate, draws: Floats) -> list[str]:
    """How the replications divide among the maxima."""
    maxima = [estimate, *estimate.rivals]
    notes = ["Each replication climbs from this maximum, and looks for no other."] * ("start" in estimate.options)
    if estimate.rivals:
        shares = np.bincount(nearest_maximum(maxima, draws), minlength=len(maxima)) / len(draws)
        parts = [f"{share:.1%} at {each.llf:.3f}" for share, each in zip(shares[1:], estimate.rivals, strict=True)]
        notes.append(
            f"Of the replications, {shares[0]:.1%} went to this maximum; to the others, by log-likelihood, "
            f"{', '.join(parts)}."
        )
    return notes


def bootstrap(
    estimator: Estimator,
    estimate: Estimate,
    reps: int,
    cluster: str | None,
    seed: int,
    n_jobs: int | None,
    progress: Any,
) -> Estimate:
    """The estimate with the covariance of its replications."""
    if not estimate.converged:
        raise InputError("This fit did not converge or is not identified, so there is nothing to bootstrap.")
    cluster = estimate.options.get("cluster") if cluster is None else cluster
    resampler = Resampler(estimator, cluster)
    found = replicate(_Refit(estimator, estimate, resampler), reps, seed, n_jobs, progress, "Bootstrap")
    draws = np.array(list(found.values.values()))
    # On the boundary the bootstrap is not consistent, so such parameters still have no error.
    varies = ~np.isin(estimate.names, [*estimate.fixed, *estimate.at_boundary, *estimate.idle])
    # From the draws and not their covariance, which would lose the rank of nearly collinear coefficients.
    triangle = np.linalg.qr((draws - draws.mean(axis=0)) * varies, mode="r") / np.sqrt(max(len(draws) - 1, 1))
    root = np.pad(triangle.T, ((0, 0), (0, len(varies) - len(triangle))))
    notes: list[str | Message] = ["Intervals of the parameters are percentiles of the replications.", *found.remarks]
    if len(draws) <= varies.sum():
        notes.append(f"{len(draws)} replications are too few for a joint test of all {varies.sum()} parameters.")
    # A resample lacks a given group 37% of the time, and two given groups 14%.
    lacking = [reason for reason in found.failures.values() if str(reason).startswith(_DIFFERS)]
    lone = [_LONE] * (len(lacking) > 0.1 * reps)
    for message in lone:
        message.give()
    earlier = estimate.before_bootstrap
    notes += _destinations(earlier, draws)
    return replace(
        earlier,
        root=root,
        groups=min(len(draws), resampler.groups),
        cov_type="bootstrap",
        cov_description=f"bootstrap, {counted(len(draws), 'replication')} of {resampler.description}",
        options={**earlier.options, **({} if cluster is None else {"cov_type": "cluster", "cluster": cluster})},
        notes=(*earlier.notes, *notes),
        warnings=(*earlier.warnings, *found.complaints, *lone),
        extra={**earlier.extra, "replications": found, "before_bootstrap": earlier},
    )
