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
    subject = subject_of(sample, estimate, question, pair, [*of_everybody, *of_treated])
    subject = _of_second_outcome(subject, pair)
    att_positions = range(len(of_everybody), len(subject.predictions))

    is_unknown = np.isnan(subject.table.numbers(OWN_FIRST))
    if is_unknown.any():
        count = f"{np.count_nonzero(is_unknown):,} of the {len(is_unknown):,}"
        warn(DataWarning, f"{treatment} is missing in {count} rows of data. They count in ate, and not in att.")

    with silenced() as cautions:
        effects = []
        for level in pair.first.segments[1:]:
            narrowed = _among_treated(subject, att_positions, level)
            effects.append(average_effects(narrowed, _against_lowest(question, pair, level)))
    for caution in dict.fromkeys(cautions):  # every level gives the same
        caution.give()
    effects[0].announced()
    return _frame(effects, pair)


def _require_discrete_treatment(pair: Pair) -> str:
    """The name of the treatment. It is an error if the `pair` of equations has none with levels, or it selects."""
    name = pair.first.outcome.name
    second = pair.second.outcome.name
    if pair.is_selected and pair.first.outcome.levels:
        raise InputError(
            f"{second} is seen only where {name} is 1, so the data say nothing of its effect. Use margeff for the "
            f"effects of other variables. If {second} is seen for the untreated too, leave out selected=True, and have "
            f"{name} in the second formula."
        )
    if pair.treatment is None:
        raise InputError(
            f"The model has no treatment: {name} is not among the regressors of {second}. Add it to the second "
            "formula, or use margeff for the effects of other variables."
        )
    if not pair.first.outcome.levels:
        raise InputError(
            f"{name} is an amount, so there is no one treatment to give or withhold. Use margeff(variables={name!r}) "
            f"for the effect of one more unit, or margeff(variables=[], change={{{name!r}: (low, high)}}) for that "
            "of a given dose."
        )
    return pair.treatment


def _of_second_outcome(subject: Subject, pair: Pair) -> Subject:
    """The `subject` with words for the second outcome of the `pair`, and for any levels, that suit both ate and att."""
    words_by_level = {}
    if pair.second.outcome.is_categorical:
        words_by_level = {measure.label: measure.words for measure in pair.second.measures}
    return replace(subject, quantity=pair.second.words, quantity_by_level=words_by_level)


def _among_treated(subject: Subject, positions: range, level: int) -> Subject:
    """The `subject` with its predictions at these `positions` averaged over the rows at one `level` of treatment."""
    has_level = subject.table.numbers(OWN_FIRST) == level
    rows_by_level = dict(subject.rows_by_level)
    for position in positions:
        rows_by_level[position] = rows_by_level.get(position, True) & has_level
    return replace(subject, rows_by_level=rows_by_level)


def _against_lowest(question: Question, pair: Pair, level: int) -> Question:
    """The `question` for the effect of moving the treatment from its lowest level to that at the position `level`."""
    labels = pair.first.outcome.levels
    lowest = pair.first.segments[0]
    return replace(question, change={pair.treatment: (labels[lowest], labels[level])})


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
    frame.attrs = effects[0].attrs
    return frame
