"""One equation's part of a joint estimate, for the code that serves models of one equation."""

from collections.abc import Sequence
from dataclasses import replace

from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.inference.estimate import Estimate


def margin_estimate(equations: JointEquations, number: int, estimate: Estimate) -> Estimate:
    """The parameters of the first margin (`number` 0) or the second (1) in a joint `estimate`, with their covariance.

    They have their plain names, such as `sigma_a`.
    """
    layout = equations.margins[number].layout
    places = equations.places[number]
    joint_name_of = equations.joint_names(number)

    def own(names: Sequence[str]) -> tuple[str, ...]:
        """The plain names of those among some joint `names` that belong to the margin."""
        return tuple(plain for plain, joint in joint_name_of.items() if joint in names)

    return replace(
        estimate,
        names=layout.names,
        values=estimate.values[places],
        root=estimate.root[places],
        sections=layout.sections,
        scalars=layout.scalars,
        fixed=own(estimate.fixed),
        at_boundary=own(estimate.at_boundary),
        idle=own(estimate.idle),
        undetermined=own(estimate.undetermined),
        on_ridge=own(estimate.on_ridge),
        unsupported=own(estimate.unsupported),
        rivals=(),
        distant=(),
        extra={},
    )
