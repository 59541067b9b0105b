"""The error that a first stage passes on to whatever is computed from its regressor.

To first order, a change d in the stage's coefficients moves the index by c s'd, where c is the regressor's coefficient
and s its slopes. So the slopes join the controls, with coefficients that are estimated at 0 and vary as c d does.
Everything after a fit then allows for both stages without knowing of them.
"""

import copy
from dataclasses import replace

import numpy as np

from hsd.dynamic.sample.equations import MAIN, with_controls
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate


def with_first_stages(sample: Sample, estimate: Estimate) -> tuple[Sample, Estimate]:
    equations = sample.equations
    if estimate.first_stage is None:
        return sample, estimate
    method, count = copy.copy(equations.method), len(equations.main.names)
    method.with_slopes = True
    paths, _ = with_controls(sample.paths, method)
    sizes = [np.full(len(s.slope_names), estimate.values[estimate.names.index(s.name)]) for s in sample.stages]
    added = [name for stage in sample.stages for name in stage.slope_names]
    main = equations.main.extended(added, paths.table)
    cells = sample.cells
    if cells is not None:
        cells = cells.with_columns_of(paths.table, added)
    errors = copy.copy(equations.errors)
    errors.cuts = np.where(errors.cuts < count, errors.cuts, errors.cuts + len(added))
    root = np.pad(estimate.root, ((0, 0), (0, len(added))))
    moves = np.concatenate(sizes)[:, None] * estimate.first_stage.root_beside(estimate.root)
    return (
        replace(
            sample,
            paths=paths,
            cells=cells,
            equations=replace(
                equations,
                method=method,
                controls=[*equations.controls, *added],
                main=main,
                errors=errors,
                layout=equations.layout.extended(MAIN, added),
            ),
        ),
        replace(
            estimate,
            names=(*estimate.names[:count], *added, *estimate.names[count:]),
            values=np.insert(estimate.values, [count] * len(added), 0.0),
            root=np.vstack([root[:count], moves, root[count:]]),
        ),
    )
