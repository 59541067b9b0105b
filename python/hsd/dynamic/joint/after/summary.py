"""What the summary of two equations shows beside their parameters, and the scale on which fits compare."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hsd._types import Floats
from hsd.dynamic.after import scale
from hsd.dynamic.after.effects import traits
from hsd.dynamic.after.facts import facts_of_initial_conditions, facts_of_lengths, implied_by_errors
from hsd.dynamic.joint.after.margin_estimates import margin_estimate
from hsd.dynamic.joint.choices import EquationChoice, description_of
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.delta import implied_table, parameter_table
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat, combined

SCALE_NOTE = (
    "Each probit or ordered probit of two equations is scaled so that its whole error has variance 1; eta is the share "
    "of the person effect. Controls, such as mean(x) and first(y), count as part of it."
)


def title(sample: JointSample) -> str:
    """The title of the summary, such as "Two dynamic equations, with selection"."""
    equations = sample.equations
    features = []
    if equations.is_selected:
        features.append("selection")
    if equations.treatment is not None:
        features.append("an endogenous treatment")
    subject = "Two dynamic equations" if sample.paths.terms else "Two equations"
    if not features:
        return subject
    return f"{subject}, with {' and '.join(features)}"


def facts(sample: JointSample, choices: Sequence[EquationChoice]) -> dict[str, str]:
    """The lines at the head of the summary, by heading. `choices` are the two equations as the user gave them."""
    first, second = sample.margins
    equations = sample.equations
    kinds = zip(choices, equations.outcomes, strict=True)
    lines = {"Equations": "; ".join(f"{description_of(choice)} of {outcome.name}" for choice, outcome in kinds)}
    if equations.is_selected:
        lines["Selected rows"] = f"{second.nobs:,}"
    if equations.is_panel:
        lines |= facts_of_lengths(first)
        lines["Errors"] = "correlated random effects" if equations.has_effects else "independent over time"
    if first.has_gaps:
        lines["Gaps"] = first.gaps
    if sample.paths.terms:
        lines |= facts_of_initial_conditions(first)
    return lines


def caveats(sample: JointSample, params: Floats) -> list[Caveat]:
    """The footnotes on coefficients of regressors that hardly change, whose effect a first outcome absorbs in part."""
    equations = sample.equations
    of_both = []
    for number, margin in enumerate(sample.margins):
        joint_name_of = equations.joint_names(number)
        of_margin = traits.caveats_on_trait_coefficients(margin, equations.of_margin(number, params))
        of_both += [replace(caveat, names=tuple(joint_name_of[name] for name in caveat.names)) for caveat in of_margin]
    return combined(of_both)


def implied(sample: JointSample, estimate: Estimate) -> pd.DataFrame | None:
    """Each person effect's share of its error's variance, such as `union.eta`. None if there are no effects."""
    frames = []
    for number, margin in enumerate(sample.equations.margins):
        frame = implied_by_errors(margin, margin_estimate(sample.equations, number, estimate))
        if frame is not None:
            frames.append(frame.add_prefix(f"{margin.outcome.name}.", axis="index"))
    return pd.concat(frames) if frames else None


def comparable(sample: JointSample, estimate: Estimate) -> pd.DataFrame:
    """The table of parameters, with each equation's on the scale on which it would be compared if it stood alone.

    A probit's eta then takes the place of its sigma_a, and comes last.
    """
    table = parameter_table(estimate)
    of_margins = [_comparable_margin(sample, number, estimate, table) for number in range(2)]
    correlations = table.drop(index=table.index[np.concatenate(sample.equations.places)])
    rescaled = pd.concat([*of_margins, correlations])

    parameters = table.index.intersection(rescaled.index, sort=False)
    shares = rescaled.index.difference(table.index, sort=False)
    return rescaled.loc[[*parameters, *shares]]


def _comparable_margin(sample: JointSample, number: int, estimate: Estimate, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the first margin (`number` 0) or the second (1) in the `table` of an `estimate`, rescaled."""
    margin = sample.margins[number]
    joint_name_of = sample.equations.joint_names(number)
    own_estimate = margin_estimate(sample.equations, number, estimate)
    own_table = table.loc[list(joint_name_of.values())].set_axis(list(joint_name_of))
    own_implied = implied_by_errors(margin.equations, own_estimate)
    derived = None if own_implied is None else implied_table(own_implied)
    rescaled = scale.unit_variance(margin, own_estimate, own_table, derived)
    return rescaled.rename(index={"eta": f"{margin.equations.outcome.name}.eta"} | joint_name_of)
