"""The average effect of a treatment, on everybody and on the treated.

Both set the treatment in the second equation. The second also conditions each treated row's errors on her treatment.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import DataWarning, InputError
from hsd._messages import silenced, warn
from hsd.design.column import label
from hsd.dynamic.joint.after.effects.subject import subject_of
from hsd.dynamic.joint.after.expectations.pair import Pair
from hsd.dynamic.joint.after.expectations.quantities import GIVEN_FIRST, MARGINAL, OWN_FIRST, kind_of
from hsd.dynamic.joint.after.prediction import OUTCOME
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.delta import inference_frame
from hsd.inference.effect_estimates import Averages
from hsd.inference.effects import average_effects
from hsd.inference.estimate import Estimate
from hsd.inference.groups import index_of, joined_keys
from hsd.inference.subject import Question, Subject

_ROWS = ("ate", "att")


def treatment_effects(sample: JointSample, estimate: Estimate, over: Any, data: Any) -> pd.DataFrame:
    """The rows ate and att, by group of `over`, by level of an ordered treatment and by that of an ordered outcome.

    They are averaged over the main rows of `data`, or of the `sample` if that is None.
    """
    pair = Pair(sample)
    treatment = _require_discrete_treatment(pair)
    of_everybody = [quantity for quantity in kind_of(pair, MARGINAL, is_set=True).quantities if quantity.needs_second]
    of_treated = kind_of(pair, GIVEN_FIRST, is_set=True).quantities
    question = Question(MARGINAL, is_effect=True, variables=[treatment], over=over, data=data)
    ends = {treatment: pair.first.outcome.levels[:2]}
    subject = subject_of(sample, estimate, replace(question, change=ends), pair, [*of_everybody, *of_treated])

    is_unknown = np.isnan(subject.table.numbers(OWN_FIRST))
    if is_unknown.any():
        count = f"{np.count_nonzero(is_unknown):,} of the {len(is_unknown):,}"
        warn(DataWarning, f"{treatment} is missing in {count} rows of data. They count in ate, and not in att.")

    with silenced() as cautions:
        effects = [_against_lowest(subject, question, pair, level) for level in pair.first.segments[1:]]
    for caution in dict.fromkeys(cautions):  # every level gives the same
        caution.give()
    effects[0].announced()
    return _frame(effects, pair)


def _require_discrete_treatment(pair: Pair) -> str:
    """The name of the treatment. It is an error if the `pair` of equations has none with levels, or it selects."""
    name = pair.first.outcome.name
    if pair.treatment is None:
        raise InputError(
            f"The model has no treatment: {name} is not among the regressors of {pair.second.outcome.name}. Add it to "
            "the second formula, or use margeff for the effects of other variables."
        )
    if not pair.first.outcome.levels:
        raise InputError(
            f"{name} is an amount, so there is no one treatment to give or withhold. Use margeff(variables={name!r}) "
            f"for the effect of one more unit, or margeff(variables=[], change={{{name!r}: (low, high)}}) for that "
            "of a given dose."
        )
    if pair.is_selected:
        raise InputError(
            f"{pair.second.outcome.name} is seen only where {name} is 1, so the data say nothing of its effect. If it "
            "is seen for the untreated too, leave out selected=True."
        )
    return pair.treatment


def _against_lowest(subject: Subject, question: Question, pair: Pair, level: int) -> Averages:
    """The effects of the treatment's `level`, a position, against its lowest.

    The first half of the `subject`'s predictions is averaged over everybody, and the second over those at that level.
    """
    labels = pair.first.outcome.levels
    has_level = subject.table.numbers(OWN_FIRST) == level
    rows_by_level = dict(subject.rows_by_level)
    count = len(subject.predictions)
    for position in range(count // 2, count):
        rows_by_level[position] = rows_by_level.get(position, True) & has_level
    change = {pair.treatment: (labels[pair.first.segments[0]], labels[level])}
    return average_effects(replace(subject, rows_by_level=rows_by_level), replace(question, change=change))


def _frame(effects: list[Averages], pair: Pair) -> pd.DataFrame:
    """The `effects` of each level of the treatment but the lowest, as one frame."""
    groups = effects[0].groups
    measures = pair.second.measures
    shape = (len(groups), len(_ROWS), len(measures))
    values = np.stack([of_level.values.reshape(shape) for of_level in effects], axis=2)
    errors = np.stack([np.linalg.norm(of_level.root, axis=-1).reshape(shape) for of_level in effects], axis=2)

    names = [*groups.names, "quantity"]
    axes = [groups.keys, [(name,) for name in _ROWS]]
    treatment = pair.first.outcome
    if treatment.is_categorical:
        names.append(f"{treatment.name} (set)" if treatment.name in groups.names else treatment.name)
        axes.append([(label(treatment.levels[level]),) for level in pair.first.segments[1:]])
    if pair.second.outcome.is_categorical:
        names.append(OUTCOME)
        axes.append([(measure.label,) for measure in measures])

    frame = inference_frame(values.ravel(), errors.ravel(), index_of(joined_keys(*axes), names))
    frame.attrs = effects[0].frame().attrs
    frame.attrs["quantity"] = pair.second.words
    if pair.second.outcome.is_categorical:
        frame.attrs["quantity_by_outcome"] = {measure.label: measure.words for measure in measures}
    else:
        del frame.attrs["quantity_by_outcome"]
    return frame
