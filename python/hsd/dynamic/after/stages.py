"""The error that a first stage passes on to whatever is computed from its regressor.

To first order, a change d in the stage's coefficients moves the index by c s'd, where c is the regressor's coefficient
and s its slopes. So the slopes join the controls, with coefficients that are estimated at 0 and vary as c d does.
Everything after a fit then allows for both stages without knowing of them.
"""

from dataclasses import replace

import numpy as np

from hsd.dynamic.sample import Sample
from hsd.dynamic.specification import with_controls
from hsd.dynamic.treatment import Generated
from hsd.estimation.estimate import Estimate


def with_first_stages(study: Sample, estimate: Estimate) -> tuple[Sample, Estimate]:
    specification = study.specification
    if estimate.first_stage is None:
        return study, estimate
    treatment, count = Generated(specification.treatment.stages, with_slopes=True), len(specification.main.names)
    paths, controls = with_controls(study.paths, treatment)
    sizes = [np.full(len(s.slope_names), estimate.values[estimate.names.index(s.name)]) for s in study.stages]
    added = [name for stage in study.stages for name in stage.slope_names]
    main = specification.main.extended(added, paths.table)
    root = np.pad(estimate.root, ((0, 0), (0, len(added))))
    moves = np.concatenate(sizes)[:, None] * estimate.first_stage.root_beside(estimate.root)
    return (
        replace(
            study, paths=paths, specification=replace(specification, treatment=treatment, controls=controls, main=main)
        ),
        replace(
            estimate,
            names=(*estimate.names[:count], *added, *estimate.names[count:]),
            values=np.insert(estimate.values, [count] * len(added), 0.0),
            root=np.vstack([root[:count], moves, root[count:]]),
        ),
    )
