"""Notes and warnings on where the regressors of unseen periods came from, when gaps are summed over."""

from dataclasses import dataclass

import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import MethodWarning
from hsd._messages import Caution
from hsd._types import Bools
from hsd.design.formula import Formula
from hsd.design.weights import Weighting
from hsd.dynamic.fill.predictions import Predictions
from hsd.dynamic.history.codes import Codes
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles


@dataclass(frozen=True)
class Remarks:
    """Notes, which say what was done as a matter of course, and warnings, which say where it biases the fit."""

    notes: list[str]
    warnings: list[Caution]


def carrying_remarks(formula: Formula, paths: Paths, kept: Bools, weighting: Weighting) -> Remarks:
    """A note of how many `kept` rows took a copy of an earlier row's regressors, because they lie in a gap.

    There is a warning too if a copied column of the `formula` depends on time alone, as a trend does.
    """
    roles = summed_roles(paths.roles)
    is_carried = kept & roles.is_carried
    if not is_carried.any():
        return Remarks(notes=[], warnings=[])

    time = paths.panel.time
    periods = _count_in_words(paths, is_carried, weighting, "unseen period")
    note = (
        f"Regressors were carried forward from the last complete row into {periods}. Terms of {time} take the "
        "period's own."
    )
    trends = _columns_of_time_alone(formula, paths, kept & ~roles.is_hidden)
    has_several_people = len(paths.panel.lengths) > 1
    if not trends or not has_several_people:
        return Remarks(notes=[note], warnings=[])
    warning = Caution(
        MethodWarning,
        f"Carried forward into unseen periods, though it depends on {time} alone: {listing(trends)}. Use "
        f"fill='predict', or write it as a term of {time}.",
    )
    return Remarks(notes=[note], warnings=[warning])


def _columns_of_time_alone(formula: Formula, paths: Paths, is_seen: Bools) -> list[str]:
    """The names of the formula's data columns, time aside, that vary in the `is_seen` rows but only from time to time.

    At any one time, everybody has the same value in such a column, as with a national unemployment rate.
    """
    panel = paths.panel.take(is_seen)
    table = paths.table.take(is_seen)
    names = []
    for name in formula.variables:
        if name == panel.time or name not in table.frame:
            continue
        column = table[name]
        varies = pd.Series(column).nunique() > 1
        if varies and panel.is_of_time_alone(column):
            names.append(name)
    return names


def prediction_remarks(
    predictions: Predictions, codes: Codes, paths: Paths, kept: Bools, weighting: Weighting
) -> Remarks:
    """Notes and warnings on where the regressors came from in the `kept` rows whose outcome is summed over.

    Such a row either had its own, or got them from the `predictions`. `codes` are the values that were ignored as codes
    for no answer, such as -9. Rows are counted by the `weighting`.
    """
    roles = summed_roles(paths.roles)
    is_hidden = kept & roles.is_hidden
    gave_regressors = is_hidden & roles.supplies_regressors
    lacks_regressors = is_hidden & roles.is_carried

    notes = []
    if gave_regressors.any() and predictions.factors:
        rows = _count_in_words(paths, gave_regressors, weighting, "row")
        notes.append(f"{rows} whose outcome is summed over gave the regressors that they have.")
    if codes.values:
        notes.append(
            f"Rows that cannot be used gave no regressors where {listing(codes.values)} has a value unlike all "
            "that were seen, as a code for no answer would be."
        )
    if not lacks_regressors.any():
        return Remarks(notes, warnings=[])

    periods = _count_in_words(paths, lacks_regressors, weighting, "unseen period")
    if predictions.factors:
        notes.append(
            f"In {periods}, regressors that the data lack were predicted from the person's other rows. The error's "
            "variance there allows for what cannot be predicted."
        )
    return Remarks(notes, _prediction_warnings(predictions, periods))


def _prediction_warnings(predictions: Predictions, periods: str) -> list[Caution]:
    """Warnings that the fit is inconsistent because the `predictions` of regressors in unseen periods are flawed.

    There is one for each of three flaws: a regressor cannot be predicted, and is copied from an earlier row; it is not
    linear in a predicted variable; or the outcome determines it, which the predictions ignore. `periods` is the size of
    the gaps in words, such as "12 unseen periods".
    """
    texts = []
    if predictions.carried:
        texts.append(
            f"{listing(predictions.carried)} cannot be predicted, and rests on values that were carried forward "
            f"into {periods}. That is inconsistent: it shrinks their effects and state dependence. Give the gaps "
            "rows with their regressors, or use numbers, categories and their lags."
        )
    if predictions.curved:
        texts.append(
            f"{listing(predictions.curved)} is not linear in a variable that is predicted for {periods}. That is "
            "inconsistent: its effect may be a tenth too small. Make the function of that variable a factor of its "
            "own, as in I(x > 1):lag(y)."
        )
    if predictions.pinned:
        texts.append(
            f"The outcome pins down {listing(predictions.pinned)}, as it does a state that excludes it or a count "
            f"of its own past, but the predictions for {periods} ignore that. That is inconsistent: with a "
            "quarter of the rows missing, it may understate state dependence by a sixth. For a count, write "
            "experience() of the outcome. For a state, use initial=hsd.initial.Heckman() with gaps='restart'."
        )
    return [Caution(MethodWarning, text) for text in texts]


def _count_in_words(paths: Paths, rows: Bools, weighting: Weighting, noun: str) -> str:
    """The number of marked rows with a noun, as in "12 unseen periods". Frequency weights repeat their rows."""
    weights = weighting.values(paths.table)[rows]
    return counted(weighting.count(weights), noun)
