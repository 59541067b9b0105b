"""What a fit of two equations must tell its reader: ridges, boundaries, and doubts about the model."""

from dataclasses import replace

import numpy as np

from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd.dynamic.fitting.ridge import marked_if_on_ridge
from hsd.dynamic.joint.fitting.eligibility import eligibility_warnings
from hsd.dynamic.joint.fitting.exclusion import exclusion_warnings
from hsd.dynamic.joint.sample.equations import INITIAL_RHO, RHO, section_of
from hsd.dynamic.joint.sample.remarks import merged
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.equations import INITIAL
from hsd.dynamic.sample.omissions import omitted_from_initial
from hsd.inference.delta import correlations_nearly_on_edge
from hsd.inference.estimate import Estimate
from hsd.inference.optimum import ON_BOUNDARY


def reviewed(sample: JointSample, estimate: Estimate, integration_limit: float) -> Estimate:
    """An `estimate` with its ridges marked, and with the notes and warnings of its `sample` and of its own values.

    `integration_limit` is the error in the log-likelihood within which the integration aimed to stay.
    """
    for outcome in sample.equations.outcomes:
        initial_names = estimate.sections.get(section_of(outcome.name, INITIAL), ())
        estimate = marked_if_on_ridge(estimate, f"{outcome.name}.", initial_names, outcome.typical_size)

    warnings = [_with_advice_on_rho(sample, warning, estimate) for warning in estimate.warnings]
    if estimate.converged:
        warnings += _integration_warnings(estimate, integration_limit)
        warnings += _nearly_on_edge(estimate)
        warnings += _omissions(sample, estimate)
    warnings += exclusion_warnings(sample, estimate)
    warnings += eligibility_warnings(sample, estimate.held)
    return replace(
        estimate,
        notes=(*sample.notes, *estimate.notes),
        warnings=(*warnings, *sample.warnings),
        telling=_telling_names(sample),
    )


def _with_advice_on_rho(sample: JointSample, warning: Caution, estimate: Estimate) -> Caution:
    """A `warning` of the `estimate`, with advice added if it says that the errors of a row are perfectly correlated."""
    on_edge = [name for name in (RHO, INITIAL_RHO) if name in estimate.at_boundary]
    if warning.topic != ON_BOUNDARY or not on_edge:
        return warning
    advised = warning.followed_by(
        f"With {on_edge[0]} at 1 or -1 the likelihood is not regular, so the other standard errors may be far too "
        f"small. See profile({on_edge[0]!r}), and compare fits that hold it with fixed=."
    )
    if all(outcome.levels for outcome in sample.equations.outcomes):
        return advised
    return advised.followed_by("A continuous outcome that is skewed can cause this by itself.")


def _nearly_on_edge(estimate: Estimate) -> list[Caution]:
    """A warning for each correlation of the `estimate` whose standard error is small only because 1 or -1 is near."""
    warnings = []
    for name in correlations_nearly_on_edge(estimate):
        text = (
            f"{name} is {estimate.params[name]:.4g}, and its standard error is small only because the edge of its "
            f"range is near: its interval reaches across 0. Use profile_interval({name!r}) or hsd.lr_test. The other "
            "standard errors may be too small too."
        )
        warnings.append(Caution(FitWarning, text))
    return warnings


def _integration_warnings(estimate: Estimate, limit: float) -> list[Caution]:
    """A warning if the `estimate`'s error of integration is above the `limit`. Otherwise an empty list."""
    if estimate.integration_error <= limit:
        return []
    text = (
        f"The log-likelihood is known only to about {estimate.integration_error:.1g}, as the person effects are hard "
        "to integrate. Treat likelihood-ratio tests with care."
    )
    return [Caution(FitWarning, text)]


def _omissions(sample: JointSample, estimate: Estimate) -> list[Caution]:
    """The warnings that an equation of initial rows lacks a lasting regressor of its main equation."""
    equations = sample.equations
    std_errors = np.linalg.norm(estimate.root, axis=1)
    by_margin = []
    for number, margin in enumerate(sample.margins):
        values = equations.of_margin(number, estimate.values)
        by_margin.append(omitted_from_initial(margin, values, equations.of_margin(number, std_errors)))
    return merged([outcome.name for outcome in equations.outcomes], by_margin)


def _telling_names(sample: JointSample) -> tuple[str, ...]:
    """The coefficients that tell one local maximum from another: those of the outcomes' history, and of a treatment."""
    equations = sample.equations
    variables = [term.name for term in sample.paths.terms if term.is_of_outcome]
    if equations.treatment is not None:
        variables.append(equations.treatment)
    names = []
    for number, margin in enumerate(equations.margins):
        joint_name_of = equations.joint_names(number)
        names += [joint_name_of[name] for name in margin.names_of(margin.main.reading(variables))]
    return tuple(names)
