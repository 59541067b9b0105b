"""The error that a first stage passes on to whatever is computed from its regressor.

To first order, a change d in the stage's coefficients moves the index by c s'd, where c is the regressor's coefficient
and s its slopes. So the slopes join the controls, with coefficients that are estimated at 0 and vary as c d does.
Everything after a fit then allows for both stages without knowing of them.
"""

import copy
from dataclasses import replace

import numpy as np

from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.row_steps import with_controls
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate


def with_first_stages(sample: Sample, estimate: Estimate) -> tuple[Sample, Estimate]:
    """The sample and the estimate, extended so that standard errors allow for regressors from a first-stage fit.

    The derivatives of such a regressor by its first stage's coefficients join the main equation. Their coefficients are
    0, but carry that stage's sampling error. Without a first stage nothing changes.
    """
    if estimate.first_stage is None:
        return sample, estimate

    slope_names: list[str] = []
    for stage in sample.stages:
        slope_names.extend(stage.slope_names)
    return _sample_with_slopes(sample, slope_names), _estimate_with_slopes(sample, estimate, slope_names)


def _sample_with_slopes(sample: Sample, slope_names: list[str]) -> Sample:
    """The sample with further regressors, through which the error of a first-stage fit enters standard errors.

    A generated regressor, such as a first-stage residual, depends on that stage's coefficients. `slope_names` names its
    derivatives by them. These columns join the rows, and become the main equation's last regressors. Like mean(x), they
    count as controls for the person effect, so they stay fixed when other regressors are changed.
    """
    equations = sample.equations
    method = copy.copy(equations.method)
    method.with_slopes = True
    paths = with_controls(sample.paths, method).paths
    cells = sample.cells
    if cells is not None:
        cells = cells.with_columns_of(paths.table, slope_names)

    # The cut points of initial equations come after the main equation, so they move along to make room.
    main_end = equations.layout.coefficients_of(MAIN).stop
    errors = copy.copy(equations.errors)
    errors.cuts = np.where(errors.cuts < main_end, errors.cuts, errors.cuts + len(slope_names))

    equations = replace(
        equations,
        method=method,
        controls=[*equations.controls, *slope_names],
        main=equations.main.extended(slope_names, paths.table),
        errors=errors,
        layout=equations.layout.extended(MAIN, slope_names),
    )
    return replace(sample, paths=paths, cells=cells, equations=equations)


def _estimate_with_slopes(sample: Sample, estimate: Estimate, slope_names: list[str]) -> Estimate:
    """The estimate with further coefficients, all 0, whose variance is the sampling error due to first-stage fits.

    Let a regressor g come from a first stage, and have the coefficient c. An error d in that stage's coefficients moves
    the index by about c d' s, where s has the derivatives of g by them. So s acts as further regressors whose
    coefficients, c d, have mean 0. `slope_names` names those regressors, and `sample` is the fitted one, without them.

    The estimate's `root`, the L with LL' the parameters' covariance, gets a row for each new coefficient.
    """
    assert estimate.first_stage is not None
    regressor_coefficients = []
    for stage in sample.stages:
        coefficient = estimate.values[estimate.names.index(stage.name)]
        regressor_coefficients.append(np.full(len(stage.slope_names), coefficient))
    first_stage_root = estimate.first_stage.root_beside(estimate.root)
    slopes_root = np.concatenate(regressor_coefficients)[:, None] * first_stage_root

    # The joint root has a further column for each slope, in which the model's own parameters have zeros.
    parameters_root = np.pad(estimate.root, ((0, 0), (0, len(slope_names))))
    main_end = sample.layout.coefficients_of(MAIN).stop
    return replace(
        estimate,
        names=(*estimate.names[:main_end], *slope_names, *estimate.names[main_end:]),
        values=np.insert(estimate.values, main_end, np.zeros(len(slope_names))),
        root=np.vstack([parameters_root[:main_end], slopes_root, parameters_root[main_end:]]),
    )
