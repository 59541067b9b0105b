"""The bootstrap by person, cluster or row. Each replication builds its model anew, so every stage is redone."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import FitWarning, InputError, MethodWarning
from hsd._messages import Caution, Message
from hsd._types import Bools, Floats, Ints
from hsd.design.column import factorize
from hsd.design.panel import Panel
from hsd.design.table import Table
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, MaximumLikelihood
from hsd.inference.maxima import nearest_maximum
from hsd.inference.replicate import FailedReplication, Replications, replicate, require_converged

#: If more than this share of the resamples lack a parameter, it rests on one or two groups: a resample lacks a given
#: group 37% of the time, and two given groups 14%.
_MOST_LACKING_SHARE = 0.1
_LONE_PARAMETER_WARNING = Caution(
    MethodWarning,
    "So many resamples lack a parameter that it must rest on one or two rows, people or clusters. Its bootstrap error "
    "is then far too small, as is that of any effect or test that uses it.",
)

#: A parameter has outliers if its standard deviation is more than this many times the one that its quartiles imply,
#: with an allowance for few replications.
_MOST_SD_RATIO = 2.0
#: That is judged only on so many replications or more.
_LEAST_FOR_QUARTILES = 30
#: The distance between the quartiles of a standard normal.
_NORMAL_QUARTILE_RANGE = 1.349


class _OtherParameters(FailedReplication):
    """A resample whose model does not have the parameters of the original fit."""


class _Membership:
    """The members of each group, such as a person's rows or a cluster's people."""

    def __init__(self, group_of_member: Ints) -> None:
        """Sort members, such as rows, by group. `group_of_member` has each one's group from 0 up, or -1 for none."""
        has_group = group_of_member >= 0
        n_without_group = np.count_nonzero(~has_group)
        self._members_by_group = np.argsort(group_of_member, kind="stable")[n_without_group:]
        #: The number of members in each group.
        self.sizes = np.bincount(group_of_member[has_group])
        self._starts = np.cumsum(self.sizes) - self.sizes

    def members(self, groups: Ints) -> Ints:
        """The positions of the members, such as rows, of the first of the `groups`, then of the second, and so on.

        `groups` holds the numbers of groups. One that is listed twice gives its members twice.
        """
        sizes = self.sizes[groups]
        starts_in_result = np.cumsum(sizes) - sizes
        # Each group is a run of the sorted members, and its shift leads from its run in the result to that one.
        shifts = self._starts[groups] - starts_in_result
        places = np.repeat(shifts, sizes) + np.arange(sizes.sum())
        return self._members_by_group[places]


class Resampler:
    """Draws data sets like a model's own, with replacement: by the clusters of a column, or else by person or row.

    A person comes with all her rows, for dropped ones still supply lags.
    """

    def __init__(self, estimator: Estimator, cluster: str | None) -> None:
        """Prepare to resample the estimator's data by the clusters in the column named `cluster`.

        If that is None, the units that are drawn are a panel's people, or without a panel the rows.
        """
        units = estimator.units
        panel = units.panel
        self._unit_weights = units.weights
        self._entity = panel.entity if panel else None

        self._clusters: _Membership | None = None
        self._frequency_column = None
        if cluster is None:
            self._frequency_column = units.weighting.freq_weights
            #: The number of people, rows or clusters from which a resample is drawn, and what they are in words.
            self.groups = units.count
            self.description = "people" if panel else "rows"
        else:
            self._clusters = _Membership(units.clusters(cluster))
            self.groups = len(self._clusters.sizes)
            self.description = f"{self.groups:,} clusters of {cluster}"

        if panel is None:
            unit_of_row = np.arange(len(units.weights))
            self._table = units.table.compact()
        else:
            unit_of_row = _person_of_row(estimator.data, panel)
            self._table = estimator.data.compact()
        self._rows_of_units = _Membership(unit_of_row)

    def draw(self, rng: np.random.Generator) -> Table:
        """One resample of the data, in which the people have new ids and any frequency weights are drawn anew."""
        weights = self._unit_weights
        new_by_unit: dict[str, Any] = {}
        if self._clusters is not None:
            units = self._clusters.members(_draw_sorted(rng, self.groups))
        elif self._frequency_column is not None:
            # A frequency weight stands for so many people, each of whom is drawn or not.
            repeats = rng.multinomial(round(weights.sum()), weights / weights.sum())
            units = np.flatnonzero(repeats)
            new_by_unit[str(self._frequency_column)] = repeats[units]
        else:
            units = _draw_sorted(rng, len(weights))
        if self._entity is not None:  # a person drawn twice is two people
            new_by_unit[self._entity] = np.arange(len(units))

        row_counts = self._rows_of_units.sizes[units]
        new_columns = {name: np.repeat(values, row_counts) for name, values in new_by_unit.items()}
        rows = self._rows_of_units.members(units)
        return self._table.take(rows).relabel(new_columns)


def _draw_sorted(rng: np.random.Generator, count: int) -> Ints:
    """Draw `count` of the numbers below `count` with replacement, and give them in order."""
    return np.sort(rng.integers(count, size=count))


def _person_of_row(data: Table, panel: Panel) -> Ints:
    """For each row of the user's `data`, its person's position among the people in the fit's `panel`.

    It is -1 if the id is missing, or if the fit dropped that person.
    """
    id_codes, ids = factorize(data[panel.entity])
    ids_in_fit = panel.ids[panel.person[panel.is_first]]
    person_of_id = ids_in_fit.get_indexer(ids)
    return np.append(person_of_id, -1)[id_codes]  # a missing id has the code -1, and so takes the last entry


class _Refit:
    """The job of one replication: draw a resample, fit it, and give its parameters in the original order.

    It travels to the workers, so it holds the specification and the columns in use, but not the design matrix.
    """

    def __init__(self, estimator: Estimator, estimate: Estimate, resampler: Resampler) -> None:
        """Keep what is needed to repeat the fit that gave `estimate` on each data set that `resampler` draws."""
        self._make_estimator = estimator.maker
        self._names = estimate.names
        self._params = estimate.params
        self._resampler = resampler
        # The replications' own errors are not used, so they need no clusters.
        self._options = {key: value for key, value in estimate.options.items() if key not in ("cov_type", "cluster")}

    def __call__(self, rng: np.random.Generator) -> Floats:
        """Draw one resample, fit the model to it, and give the parameter values in the original fit's order.

        The replication fails if the fit does not converge, or has other parameters than the original.
        """
        estimator = self._make_estimator(data=self._resampler.draw(rng))
        if "fixed" in self._options:  # before the options name a parameter that is not there
            self._require_same_parameters(estimator.names)
        self._require_estimable(estimator)
        estimate = estimator.refit(self._options)
        self._require_same_parameters(estimate.names)
        require_converged(estimate)
        estimate.announce()
        original_values = np.array([self._params[name] for name in estimate.names])
        values = estimator.labelled_like(estimate, original_values)
        places = [estimate.names.index(name) for name in self._names]
        return values[places]

    def _require_estimable(self, estimator: Estimator) -> None:
        """Fail the replication if a resample's `estimator` would have to hold parameters that the fit estimated."""
        if not isinstance(estimator, MaximumLikelihood):
            return
        newly_held = [name for name in estimator.always_held if name not in self._options["fixed"]]
        if newly_held:
            raise _OtherParameters(f"The resample cannot estimate {listing(newly_held)}, as when a state is rare.")

    def _require_same_parameters(self, names: Sequence[str]) -> None:
        """Fail the replication unless the `names` of a resample's parameters are the original fit's, in any order."""
        in_only_one = sorted(set(self._names) ^ set(names))
        if in_only_one:
            raise _OtherParameters(
                f"The resample differs in its parameters, as when a level is rare: {listing(in_only_one)}."
            )


def bootstrap(
    estimator: Estimator,
    estimate: Estimate,
    reps: int,
    cluster: str | None,
    seed: int,
    n_jobs: int | None,
    progress: Any,
) -> Estimate:
    """A copy of the estimate whose covariance is that of `reps` refits on resamples of the estimator's data.

    `cluster` names the column whose clusters are drawn. If it is None they are the fit's own clusters, or else people
    or rows. `n_jobs` workers share the refits, and `progress` is the user's choice of a progress bar.
    """
    if not estimate.converged:
        raise InputError("This fit did not converge or is not identified, so there is nothing to bootstrap.")
    if cluster is None:
        cluster = estimate.options.get("cluster")
    resampler = Resampler(estimator, cluster)
    refit = _Refit(estimator, estimate, resampler)
    replications = replicate(refit, reps, seed, n_jobs, progress, "Bootstrap")
    draws = np.array(list(replications.values.values()))

    # On the boundary the bootstrap is not consistent, so such parameters still have no error.
    varies = ~np.isin(estimate.names, [*estimate.fixed, *estimate.at_boundary, *estimate.idle])

    doubts = [_LONE_PARAMETER_WARNING] if _has_lone_parameter(replications, reps) else []
    doubts += _warnings_of_outliers(estimate.names, draws, varies)
    for caution in doubts:
        caution.give()

    original = estimate.before_bootstrap
    warnings = [*original.warnings, *replications.complaints, *doubts]

    notes: list[str | Message] = [*original.notes, "Intervals of the parameters are percentiles of the replications."]
    notes += replications.remarks
    if len(draws) <= varies.sum():
        notes.append(f"{len(draws)} replications are too few for a joint test of all {varies.sum()} parameters.")
    notes += _notes_on_maxima(original, draws)

    options = dict(original.options)
    if cluster is not None:
        options.update(cov_type="cluster", cluster=cluster)
    return replace(
        original,
        root=_root_of_draws(draws, varies),
        groups=min(len(draws), resampler.groups),
        cov_type="bootstrap",
        cov_description=f"bootstrap, {counted(len(draws), 'replication')} of {resampler.description}",
        options=options,
        notes=tuple(notes),
        warnings=tuple(warnings),
        extra={**original.extra, "replications": replications, "before_bootstrap": original},
    )


def _root_of_draws(draws: Floats, varies: Bools) -> Floats:
    """A square L with L L' the covariance of the bootstrap estimates `draws`, of shape (replications, parameters).

    Parameters not marked in `varies` get rows of zeros. If the n centred draws are Q R, the covariance is R'R / (n -
    1). Forming that matrix itself would lose the rank of nearly collinear coefficients.
    """
    centred = (draws - draws.mean(axis=0)) * varies
    degrees_of_freedom = max(len(draws) - 1, 1)
    r = np.linalg.qr(centred, mode="r") / np.sqrt(degrees_of_freedom)
    lacking_columns = len(varies) - len(r)
    return np.pad(r.T, ((0, 0), (0, lacking_columns)))


def _has_lone_parameter(replications: Replications[Floats], reps: int) -> bool:
    """Whether so many of the `reps` resamples lacked a parameter that it must rest on one or two people or clusters.

    That happens to the dummy of a rare level, which is lost whenever its few rows are not drawn.
    """
    kinds = list(replications.failure_kinds.values())
    return kinds.count(_OtherParameters) > _MOST_LACKING_SHARE * reps


def _warnings_of_outliers(names: Sequence[str], draws: Floats, varies: Bools) -> list[Caution]:
    """A warning if a few of the `draws`, replications by parameters, make most of some parameter's variance.

    Parameters that are not marked in `varies` have no variance, and do not count.
    """
    if len(draws) < _LEAST_FOR_QUARTILES:
        return []
    lower, upper = np.quantile(draws, [0.25, 0.75], axis=0)
    sd_of_bulk = (upper - lower) / _NORMAL_QUARTILE_RANGE
    most_ratio = _MOST_SD_RATIO + _LEAST_FOR_QUARTILES / len(draws)  # few draws place the quartiles roughly
    has_outliers = varies & (draws.std(axis=0) > most_ratio * sd_of_bulk) & (sd_of_bulk > 0)
    if not has_outliers.any():
        return []
    text = (
        f"A few replications lie far from the rest in {listing(itertools.compress(names, has_outliers))}, and make "
        "most of their variance. Percentile intervals still hold. But the standard errors of effects, predictions and "
        "other functions of these parameters may be many times too large: take those from the fit itself, with "
        "cov_type='robust' or cluster=."
    )
    return [Caution(FitWarning, text)]


def _notes_on_maxima(estimate: Estimate, draws: Floats) -> list[str]:
    """Notes on whether the replications could go to other maxima of the likelihood, and how many went to each.

    `estimate` is the original fit, whose `rivals` are its other local maxima. `draws` has the bootstrap estimates, with
    shape (replications, parameters).
    """
    notes = []
    if "start" in estimate.options:
        notes.append("Each replication climbs from this maximum, and looks for no other.")
    if estimate.rivals:
        maxima = [estimate, *estimate.rivals]
        counts = np.bincount(nearest_maximum(maxima, draws), minlength=len(maxima))
        share_here, *shares_of_rivals = counts / len(draws)
        rivals = zip(shares_of_rivals, estimate.rivals, strict=True)
        elsewhere = ", ".join(f"{share:.1%} at {rival.llf:.3f}" for share, rival in rivals)
        notes.append(
            f"Of the replications, {share_here:.1%} went to this maximum; to the others, by log-likelihood, "
            f"{elsewhere}."
        )
    return notes
