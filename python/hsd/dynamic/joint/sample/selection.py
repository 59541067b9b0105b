"""Signs that the first outcome decides which data are there, in ways for which the model does not allow.

Here a row is *active* if its first outcome is 1 or is not censored, as in a year of work, and *idle* otherwise.
"""

from typing import NamedTuple

import numpy as np

from hsd._checks import counted
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution
from hsd._types import Bools
from hsd.design.formula import known_rows
from hsd.dynamic.joint.choices import can_select
from hsd.dynamic.joint.sample.specification import JointSpecification
from hsd.dynamic.sample.placing import PlacedRows
from hsd.dynamic.sample.row_steps import CONDITIONED_ON
from hsd.dynamic.sample.rows import ChosenRows

#: Two shares of rows differ by enough to matter if they are this far apart. Dropping so many more of the active rows
#: than of the idle ones moves a probit's intercept by about 0.03.
_NOTABLE_DIFFERENCE = 0.05
#: They differ beyond chance if they are so many standard errors apart. It is high, as a person's rows go together.
_BEYOND_CHANCE = 4.0
#: Fewer idle rows than this say nothing of what all such rows have.
_FEWEST_ROWS = 10


class _Sides(NamedTuple):
    """The active rows and the idle ones, among those that have a weight and a first outcome."""

    is_active: Bools
    is_idle: Bools
    #: What each kind has, in words, such as "inlf is 1".
    active: str
    idle: str


def _sides_of(specification: JointSpecification, placed: PlacedRows) -> _Sides:
    """Sort the rows that were `placed` by their first outcome, which must be of a kind that can select."""
    paths = placed.paths
    kind = paths.kind
    is_known = ~np.isnan(paths.outcome) & (specification.shared.weighting.values(paths.table) > 0)
    is_active = is_known & kind.selects(paths.outcome, paths.table)
    active, idle = ("1", "0") if kind.is_sign else ("not censored", "censored")
    return _Sides(is_active, is_known & ~is_active, f"{kind.name} is {active}", f"{kind.name} is {idle}")


def require_declared_selection(specification: JointSpecification, placed: PlacedRows) -> None:
    """Refuse a second outcome that is missing in all idle rows, and only the active have, without selected=True."""
    second = specification.shared.kinds[1]
    if second.selection is not None or not can_select(specification.choices[0]):
        return
    is_seen = ~np.isnan(placed.paths.outcomes[second.name].values)
    if is_seen.all():
        return
    sides = _sides_of(specification, placed)
    if sides.is_idle.any() and is_seen[sides.is_active].any() and not is_seen[sides.is_idle].any():
        raise InputError(f"{second.name} is missing in every row in which {sides.idle}. Pass selected=True.")


def review_selection(specification: JointSpecification, placed: PlacedRows, rows: ChosenRows) -> list[Caution]:
    """Warn of what the first outcome decides unbeknown to the model, and return those findings.

    `placed` has the rows before any were chosen, and `rows` has the choice.
    """
    if not can_select(specification.choices[0]):
        return []
    sides = _sides_of(specification, placed)
    texts = _one_sided_losses(specification, sides, rows)
    if specification.shared.kinds[1].selection is None:
        texts += _filler_in_idle_rows(specification, sides, rows)
    else:
        texts += _means_of_active_rows(sides, rows)
        texts += _top_coded_selector(sides, rows)

    findings = [Caution(DataWarning, text) for text in texts]
    for finding in findings:
        finding.give()
    return findings


def _differs_by_side(is_marked: Bools, sides: _Sides) -> bool:
    """Whether the share of rows that `is_marked` marks differs between the two `sides`, notably and beyond chance."""
    if not is_marked.any():
        return False
    active = is_marked[sides.is_active]
    idle = is_marked[sides.is_idle]
    if not (len(active) and len(idle)):
        return False
    share = np.concatenate([active, idle]).mean()
    std_error = np.sqrt(share * (1 - share) * (1 / len(active) + 1 / len(idle)))
    return bool(abs(active.mean() - idle.mean()) > max(_NOTABLE_DIFFERENCE, _BEYOND_CHANCE * std_error))


def _one_sided_losses(specification: JointSpecification, sides: _Sides, rows: ChosenRows) -> list[str]:
    """A finding if the choice of `rows` drops many more of one of the two `sides`, which selects on the outcome."""
    paths = rows.paths
    is_lost = ~rows.kept & ~(paths.is_initial & ~np.isnan(paths.outcome))
    if not _differs_by_side(is_lost, sides):
        return []
    share_of_active = is_lost[sides.is_active].mean()
    share_of_idle = is_lost[sides.is_idle].mean()

    first, second = specification.shared.kinds
    if second.selection is None:
        remedy = f"Fill in those values or, if {first.name} decides where they are seen, pass selected=True."
    elif share_of_active < share_of_idle:
        remedy = f"Fill in those values, or leave what they lack out of the equation of {first.name} and its controls."
    else:
        remedy = f"Let the first outcome be 1 only where {second.name} and its regressors are known."
    text = (
        f"{share_of_active:.0%} of the rows in which {sides.active} are dropped, and {share_of_idle:.0%} of those in "
        f"which {sides.idle}: {rows.sieve.account(apart_from=[CONDITIONED_ON])}. Unless the regressors explain that, "
        f"it selects on the outcome, and biases the equation of {first.name} and the correlations. {remedy}"
    )
    return [text]


def _filler_in_idle_rows(specification: JointSpecification, sides: _Sides, rows: ChosenRows) -> list[str]:
    """A finding if a continuous second outcome has one value in all idle rows, as a wage of 0 for those out of work."""
    second = specification.shared.kinds[1]
    if second.levels:
        return []
    values = rows.paths.outcomes[second.name].values[sides.is_idle & rows.kept]
    if len(values) < _FEWEST_ROWS or np.ptp(values) > 0:
        return []
    text = (
        f"{second.name} has one value in all the {counted(len(values), 'row')} in which {sides.idle}, and the model "
        "takes that as real. If it means that the outcome is not seen there, pass selected=True."
    )
    return [text]


def _means_of_active_rows(sides: _Sides, rows: ChosenRows) -> list[str]:
    """A finding for each variable of a control such as mean(x) that is missing in many more of the idle rows."""
    paths = rows.paths
    summarised = {summary.argument.name: summary.argument for summary in rows.method.summaries}
    if not rows.method.is_modelled:
        for use in rows.method.uses(paths, rows.seen):
            summarised |= {expression.name: expression for expression in use.expressions}

    texts = []
    for name, expression in summarised.items():
        is_missing = ~known_rows(expression, paths.table)
        if _differs_by_side(is_missing, sides):
            texts.append(
                f"{name} is missing in {is_missing[sides.is_idle].mean():.0%} of the rows that are not selected, and "
                f"in {is_missing[sides.is_active].mean():.0%} of the others. So a person's mean or first value of it "
                "depends on her outcomes, which biases the fit. Summarise only what is known in every period."
            )
    return texts


def _top_coded_selector(sides: _Sides, rows: ChosenRows) -> list[str]:
    """A finding if a Tobit that selects is censored at both ends, since the second outcome is then read at neither."""
    paths = rows.paths
    is_censored = sides.is_idle & rows.kept
    limits = paths.kind.limits(paths.table.take(is_censored))
    if limits is None:
        return []
    is_at_left, is_at_right = paths.outcome[is_censored] == limits.T
    if not (is_at_left.any() and is_at_right.any()):
        return []
    text = (
        f"The second outcome is not read in the {counted(is_at_right.sum(), 'row')} in which {paths.kind.name} is at "
        "its right limit, just as in those at its left. If it is seen there, let a probit select, as in "
        f"I({paths.kind.name} > 0)."
    )
    return [text]
