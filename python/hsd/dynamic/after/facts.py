"""What the summary of a dynamic model says beside its parameters: facts on its rows, and what its errors imply."""

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.panel import ROW
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import REAL, SHARE, implied_frame, propagate
from hsd.inference.estimate import Estimate


def facts_of_lengths(sample: Sample, rows: Bools | None = None) -> dict[str, str]:
    """The summary's line on how many rows a person has: one number, or the least and the most.

    It counts those of the sample's paths that `rows` marks, or by default those with a seen outcome in the likelihood.
    """
    # The time is ROW where the model has no time column, and only groups its rows.
    heading = "Rows in a group" if sample.equations.time == ROW else "Periods"
    lengths = sample.paths.panel.take(sample.seen if rows is None else rows).lengths
    shortest = lengths.min()
    longest = lengths.max()
    if shortest == longest:
        return {heading: str(shortest)}
    return {heading: f"{shortest} to {longest}"}


def describe_errors(errors: Errors) -> str:
    """The summary's words for the structure and the normalisation of a model's errors.

    An example is "random effect, free variances; Var u = 1".
    """
    description = errors.structure.description
    if len(errors.scaled):  # some times have a variance of their own
        description += ", free variances"
    description += f"; {errors.structure.scale}"
    if errors.has_units:  # as in a Tobit
        description += ", times sigma"
    return description


def facts_of_initial_conditions(sample: Sample) -> dict[str, str]:
    """The summary's lines, by heading, on how people's histories begin and on the numbers of rows of each kind.

    An initial row is one from which a history starts or resumes. A main row is one that the main equation explains.
    """
    paths = sample.paths
    method = sample.equations.method
    description = method.description
    # Where the process starts in the data, name the level that the outcome is taken to have had before.
    if paths.begins and not method.is_stationary and paths.kind.is_categorical:
        description += f", from {paths.kind.name} = {paths.kind.levels[0]}"

    if sample.equations.initial is None:
        is_initial = paths.is_initial & ~np.isnan(paths.outcome)
    else:
        is_initial = paths.is_initial & sample.kept
    initial_rows = f"{sample.count(is_initial):,}"
    if (is_initial & ~sample.kept).any():
        initial_rows += ", conditioned on"

    main_rows = sample.count(sample.seen & ~paths.is_initial)
    return {"Initial conditions": description, "Initial rows": initial_rows, "Main rows": f"{main_rows:,}"}


def implied_by_errors(equations: Equations, estimate: Estimate) -> pd.DataFrame | None:
    """A table of the quantities that follow from the errors' parameters, with delta-method standard errors.

    An example is `eta`, the person effect's share of the variance. It is None if the errors imply no such quantity.
    """
    errors = equations.errors
    quantities = errors.structure.implied()
    if not quantities:
        return None

    def evaluate(params: Floats) -> list[float]:
        """Each quantity that the errors imply, such as `eta`, at `params`: all parameters as users see them.

        A quantity that is measured in the outcome's units, as in a Tobit, is multiplied by sigma.
        """
        error_values = equations.error_values(params)
        structure_values = errors.structure_values(error_values)
        sigma = errors.of_outcome(error_values)[0] if errors.has_units else 1.0  # that of the main equation
        implied_values = []
        for quantity in quantities.values():
            unit = sigma if quantity.has_units else 1.0
            implied_values.append(quantity.value(structure_values) * unit)
        return implied_values

    values, covariance_root = propagate(estimate, evaluate)
    std_errors = np.linalg.norm(covariance_root, axis=1)
    ranges = [REAL if quantity.has_units else SHARE for quantity in quantities.values()]
    return implied_frame(values, std_errors, list(quantities), ranges)
