"""From the arguments of `Joint` to its sample: the place to start to see which rows are used."""

from hsd._messages import silenced
from hsd.design.weights import Units
from hsd.dynamic.joint.sample.equations import JointEquations, lay_out_parameters
from hsd.dynamic.joint.sample.margins import Margin, split_into_margins
from hsd.dynamic.joint.sample.remarks import (
    give_merged,
    in_equation_of,
    joint_notes,
    joint_warnings,
    merged,
    review_both,
)
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.joint.sample.selection import require_declared_selection, review_selection
from hsd.dynamic.joint.sample.specification import JointSpecification
from hsd.dynamic.sample.assembly import assemble
from hsd.dynamic.sample.learning import learn_equations
from hsd.dynamic.sample.placing import place_rows
from hsd.dynamic.sample.remarks import gather_remarks
from hsd.dynamic.sample.rows import choose_rows, require_something_to_explain
from hsd.dynamic.sample.rules import settle_rules
from hsd.dynamic.sample.sample import Sample


def read_joint_sample(specification: JointSpecification) -> JointSample:
    """Choose the rows for both equations at once, learn each from those rows alone, and put the two together."""
    shared = specification.shared
    placed = place_rows(shared)
    require_declared_selection(specification, placed)
    rules = settle_rules(shared, placed)
    rows = choose_rows(shared, placed, rules, sums_gaps=False)
    doubts = review_selection(specification, placed, rows)

    margins = split_into_margins(specification, rows)
    for margin in margins:
        require_something_to_explain(margin.specification, placed, margin.rows)
    findings = [*placed.findings, *doubts, *review_both(specification, margins)]
    first, second = _samples_of(margins)

    layout, places = lay_out_parameters([first.equations, second.equations])
    equations = JointEquations(
        margins=(first.equations, second.equations),
        layout=layout,
        places=places,
        treatment=specification.treatment,
        needs=rows.formula,
        method=rows.method,
    )
    names = [margin.name for margin in margins]
    warnings = merged(names, [first.warnings, second.warnings]) + joint_warnings(specification, [first, second])
    notes = merged(names, [first.notes, second.notes])
    return JointSample(
        equations=equations,
        margins=(first, second),
        units=first.units if equations.is_panel else Units.of(first.table, shared.weighting),
        notes=(*findings, *notes, *joint_notes(specification, [first, second])),
        warnings=tuple(warnings),
    )


def _samples_of(margins: tuple[Margin, Margin]) -> list[Sample]:
    """Learn the sample of each equation. A warning that both would give, as of a collinear column, is given once."""
    samples = []
    held_warnings = []
    for margin in margins:
        specification, rows = margin
        with silenced() as warnings, in_equation_of(margin.name):
            learnt = learn_equations(specification, rows)
            remarks = gather_remarks(specification, rows, learnt, findings=(), why_not_summed=None)
        samples.append(assemble(specification, rows, learnt, remarks))
        held_warnings.append(warnings)
    give_merged([margin.name for margin in margins], held_warnings)
    return samples
