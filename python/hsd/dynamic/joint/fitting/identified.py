"""Refusing, before any search, two equations whose parameters the sample cannot determine."""

from collections.abc import Mapping

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.fitting.identified import require_identified, require_two_main_rows
from hsd.dynamic.joint.fitting.empty_cells import require_no_impossible_cell
from hsd.dynamic.joint.fitting.exclusion import require_instrument
from hsd.dynamic.joint.sample.equations import RHO
from hsd.dynamic.joint.sample.remarks import in_equation_of
from hsd.dynamic.joint.sample.sample import JointSample

#: So many rows are looked at first. As a rule they show that neither outcome decides the other.
_GLANCE = 500


def require_jointly_identified(sample: JointSample, fixed: Mapping[str, float]) -> None:
    """Raise an `InputError` if the likelihood has no single maximum while the parameters in `fixed` are held."""
    equations = sample.equations
    for number, margin in enumerate(sample.margins):
        name = margin.equations.outcome.name
        own_fixed = equations.named_in_margin(number, fixed)
        holds_error = any(scalar.name in own_fixed for scalar in margin.layout.scalars)
        with in_equation_of(name):
            if equations.has_effects and not holds_error:
                require_two_main_rows(margin, f"use errors='iid', or fit with fixed={{'{name}.sigma_a': 0}}")
            require_identified(margin, own_fixed)
    if RHO not in fixed:
        _require_two_outcomes(sample)
        # Under selection a cell is empty by design, and a treatment's empty cell is perfect prediction.
        if not equations.is_selected and equations.treatment is None:
            require_no_impossible_cell(sample)
    require_instrument(sample, fixed)


def _require_two_outcomes(sample: JointSample) -> None:
    """Refuse outcomes of which one is a rising or falling function of the other, as a copy, a mirror or a band is."""
    first, second = sample.margins
    is_main = ~second.sequences.is_initial
    first_values = first.outcome[sample.has_second][is_main]
    second_values = second.outcome[is_main]
    if np.ptp(first_values) == 0:  # a probit that selects
        return
    names = [outcome.name for outcome in sample.equations.outcomes]
    candidates = [(first_values, second_values, names), (second_values, first_values, names[::-1])]
    for source, target, (source_name, target_name) in candidates:
        if _decides(source[:_GLANCE], target[:_GLANCE]) and _decides(source, target):
            raise InputError(
                f"{target_name} only repeats, mirrors or coarsens {source_name}: that decides it in every row. So the "
                f"two have one error, and {RHO} cannot be estimated. Check the outcomes, or fit {source_name} alone."
            )


def _decides(source: Floats, target: Floats) -> bool:
    """Whether the values `target` are a function of the values `source` that never falls, or never rises."""
    order = np.argsort(source)
    steps = np.diff(target[order])
    is_function = not steps[np.diff(source[order]) == 0].any()
    return is_function and bool((steps >= 0).all() or (steps <= 0).all())
