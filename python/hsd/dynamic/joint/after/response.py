"""The response of both outcomes to one that is imposed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsd._checks import counted, generator, require_count
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats, Ints
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.dynamic.after.figures import draw_response
from hsd.dynamic.after.paths.expectation import describe_method, distinct_people, enough_draws
from hsd.dynamic.after.paths.response import NEGLIGIBLE_ERROR, followed_rows
from hsd.dynamic.history.timeline import last_row_where
from hsd.dynamic.joint.after.paths import caveats
from hsd.dynamic.joint.after.paths.exact import exact_sums
from hsd.dynamic.joint.after.paths.people import JointPopulation, open_people
from hsd.dynamic.joint.after.paths.policy import Policy, number_of_outcome
from hsd.dynamic.joint.after.paths.simulated import simulated_sums
from hsd.dynamic.joint.after.paths.study import Study, Sums
from hsd.dynamic.joint.after.reported import reported_words
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.delta import inference_frame, linear_root
from hsd.inference.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: There is a warning if the simulation's noise makes an outcome's standard errors larger by more than this share.
_NOTABLE_NOISE = 0.1


def response(
    sample: JointSample,
    estimate: Estimate,
    force: Mapping[Any, Any],
    baseline: Mapping[Any, Any] | None,
    *,
    outcome: str | None,
    data: Any,
    draws: int | None,
    seed: int,
) -> pd.DataFrame:
    """What `JointResult.response` gives."""
    _require_times(sample)
    imposed = number_of_outcome(sample.equations, outcome, "outcome")
    if draws is not None:
        draws = require_count("draws", draws)
    seed = require_count("seed", seed, 0)

    table = None if data is None else Table.of(data)
    people, policies = open_people(sample, table, None, imposed, force=force, baseline=baseline)
    people = replace(people, ties=caveats.followed_ties(sample, estimate.values))
    study = _study(people, estimate, *policies)

    sums = exact_sums(study) if draws is None else None
    if sums is None:
        draws = draws or enough_draws(people, study.weights)
        sums = simulated_sums(study, draws, generator(seed))

    frame = _effects_frame(study, sums)
    frame.attrs["method"] = describe_method(draws)
    return frame


def _require_times(sample: JointSample) -> None:
    """Refuse a model whose rows have no times, as in a cross-section."""
    equations = sample.equations
    if equations.margins[0].time != ROW:
        return
    problem = "this model has none. Pass time=" if equations.is_panel else "these data are a cross-section"
    raise InputError(
        f"Responses need rows in order of time, and {problem}. For the effect of the first outcome on the second in "
        "the same row, use treatment_effects()."
    )


# Who is followed


def _study(people: JointPopulation, estimate: Estimate, forced: Policy, baseline: Policy) -> Study:
    """The comparison of the `forced` outcomes with the `baseline`, on those `people` whom the model can follow."""
    is_treatment = forced.number == 0 and people.joint.treatment is not None
    is_followed = followed_rows(people, forced.by_row(people), baseline.by_row(people), acts_at_once=is_treatment)
    is_counted = np.array([is_followed, _rows_with_second(people, is_followed, is_treatment)])
    if people.paths.explaining(people.joint.outcomes[1].name).has_own_history:
        caveats.warn_of_idle_treatment(people, [forced, baseline], among=is_followed)

    # Earlier rows matter only as history, and later ones not at all.
    panel = people.paths.panel
    weights = people.person_weights * (panel.totals(is_followed) > 0)
    is_needed = is_followed
    if people.paths.terms:
        is_needed = np.arange(len(panel)) <= panel.spread(last_row_where(panel, is_followed))
    people = people.keeping(is_needed)
    distinct = distinct_people(people, weights, marks=list(is_counted))
    return Study(people, estimate, forced, baseline, is_counted, weights, distinct)


def _rows_with_second(people: JointPopulation, is_followed: Bools, is_treatment: bool) -> Bools:
    """Marks those of the rows that `is_followed` marks over which the second outcome is averaged.

    A row that the model does not explain counts with its observed outcome, unless that is selected, or would have to
    respond to the imposed outcome (`is_treatment`).
    """
    second = people.joint.outcomes[1]
    is_lacking = is_followed & people.kept & ~people.has_second
    if is_lacking.any():
        warn(
            DataWarning,
            f"The response of {second.name} leaves out {counted(is_lacking.sum(), 'row')} of "
            f"{np.count_nonzero(is_followed & people.kept):,}, first at ",
            people.paths.panel.where(int(is_lacking.argmax())),
            ". They lack one of its regressors, or have a category that no selected row of the sample had. So it is "
            "an average over the others, and not over everybody. Pass data= in which all rows have the regressors.",
        )
    if people.joint.is_selected or is_treatment:
        return is_followed & people.has_second
    return is_followed & ~np.isnan(people.paths.outcomes[second.name].values)


# The frame


def _effects_frame(study: Study, sums: Sums) -> pd.DataFrame:
    """The frame of the means under both policies, and of their difference, wherever somebody is counted."""
    is_shown = study.sizes > 0
    sizes = study.sizes[is_shown]
    forced = _means(study, study.forced, sums.forced)[is_shown]
    baseline = _means(study, study.baseline, sums.baseline)[is_shown]

    # The noise in the derivatives is in their root already, and that in the estimate is added.
    root = linear_root(study.estimate, sums.jacobian[is_shown])
    noise = np.sqrt(sums.noise_variance[is_shown]) / sizes
    errors = np.hypot(np.linalg.norm(root, axis=1) / sizes, noise)
    root_of_noise = linear_root(study.estimate, sums.jacobian_noise[is_shown])
    all_noise = np.hypot(np.nan_to_num(np.linalg.norm(root_of_noise, axis=1)) / sizes, noise)

    wave, column = np.nonzero(is_shown)
    number = (column >= study.columns[1].start).astype(np.int64)
    typical_sizes = np.array([kind.typical_size for kind in study.people.joint.outcomes])
    # An imposed outcome is certain, and so is the lack of any effect on an outcome that it does not reach.
    is_certain = errors < NEGLIGIBLE_ERROR * typical_sizes[number]
    errors = np.where(is_certain, 0, errors)
    for equation, kind in enumerate(study.people.joint.outcomes):
        is_own = (number == equation) & (errors > 0)
        _warn_of_noise(kind.name, errors[is_own], all_noise[is_own])

    effects = forced - baseline
    is_rounding = is_certain & (np.abs(effects) < NEGLIGIBLE_ERROR * typical_sizes[number])
    frame = inference_frame(np.where(is_rounding, 0, effects), errors, _labels(study, wave, number, column))
    frame.attrs["simulation_error"] = _largest_by_outcome(study, number, all_noise)
    return frame.assign(forced=forced, baseline=baseline)


def _means(study: Study, policy: Policy, explained_sums: Floats) -> Floats:
    """The table of means under a `policy`, from the `explained_sums` over the rows that the model explains.

    The other rows add their observed outcomes, and an imposed outcome is everybody's.
    """
    people = study.people
    observed_sums = []
    for number, path in enumerate(people.paths.outcomes.values()):
        is_observed = study.is_counted[number] & ~people.kept
        quantities = study.measures[number].of(path.values[is_observed])
        observed_sums.append(study.totals(number, is_observed, quantities))
    sums = explained_sums + np.hstack(observed_sums)
    means = np.divide(sums, study.sizes, out=np.zeros_like(sums), where=study.sizes > 0)

    is_imposed = ~np.isnan(policy.by_wave)
    means[is_imposed, study.columns[policy.number]] = study.measures[policy.number].of(policy.by_wave[is_imposed]).T
    return means


def _largest_by_outcome(study: Study, number: Ints, noise: Floats) -> dict[str, float]:
    """The largest `noise` among each outcome's rows of the frame, by name. `number` is each row's equation."""
    outcomes = study.people.joint.outcomes
    return {kind.name: float(noise[number == equation].max(initial=0)) for equation, kind in enumerate(outcomes)}


def _warn_of_noise(name: str, errors: Floats, noise: Floats) -> None:
    """Warn if the standard `errors` of the outcome called `name` owe much to the simulation's `noise` in them."""
    total = float(errors @ errors)
    of_noise = min(float(noise @ noise), total)
    if total > (1 + _NOTABLE_NOISE) ** 2 * (total - of_noise):
        warn(
            MethodWarning,
            f"The noise of the simulation makes up about {of_noise / total:.0%} of the variance in the response of "
            f"{name}, so its standard errors are rough, and as a rule too large. Pass more draws=.",
        )


def _labels(study: Study, wave: Ints, number: Ints, column: Ints) -> pd.Index:
    """The frame's index: each row's time and outcome, and its level if either outcome has a row for each.

    `wave` and `column` are each row's place in the tables of the `study`, and `number` is its equation.
    """
    panel = study.people.paths.panel
    outcomes = study.people.joint.outcomes
    # Codes that rise with the rows keep pandas from taking the index for unsorted.
    levels = [pd.Index(panel.times, name=panel.time), pd.Index([kind.name for kind in outcomes], name="outcome")]
    codes = [wave, number]
    if any(kind.is_categorical for kind in outcomes):
        labels = pd.Index([label for measure in study.measures for label in measure.labels], dtype=object)
        label_codes, distinct_labels = labels.factorize()
        levels.append(distinct_labels.rename("level"))
        codes.append(label_codes[column])
    return pd.MultiIndex(levels, codes, names=[level.name for level in levels]).remove_unused_levels()


def draw(
    sample: JointSample,
    effects: pd.DataFrame,
    *,
    imposed: str | None,
    on: str | None,
    ax: "Axes | None",
    label: str | None,
) -> "Axes":
    """What `JointResult.plot_response` draws of the `effects` that `response` gave."""
    equations = sample.equations
    if on is None:
        number = 1 - number_of_outcome(equations, imposed, "outcome")
    else:
        number = number_of_outcome(equations, on, "on")
    kind = equations.outcomes[number]

    of_outcome = effects[effects.index.get_level_values(1) == kind.name].droplevel(1)
    if of_outcome.empty:
        raise InputError(f"No row has the regressors of {kind.name}, so it has no response to draw.")
    if not kind.is_categorical and of_outcome.index.nlevels > 1:
        of_outcome = of_outcome.droplevel(1)
    return draw_response(ax, of_outcome, reported_words(kind), label)
