"""A fixed-effects model on its data before a method is chosen, and what each method requires of it."""

from dataclasses import dataclass
from typing import Any

from hsd._checks import listing
from hsd._errors import InputError
from hsd._kernel import native
from hsd.design.formula import require_rowwise
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.fixed.changers import Changers, ChangingRows, changers_by_person
from hsd.dynamic.fixed.links import Link
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.sample.read import read_sample
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import Family

#: With a lag, somebody must have so many main rows. Two identify only the sign of state dependence.
_FEWEST_DYNAMIC_ROWS = 3


@dataclass(frozen=True)
class _Restarting(Binary):
    """A binary outcome whose history restarts after a gap, so that no message advises summing over one."""

    obstacle_to_summing = "an intercept for each person"


@dataclass(frozen=True)
class Problem:
    """A model and its data."""

    link: Link
    #: The arguments of the model, but for its data.
    arguments: dict[str, Any]
    #: All main rows, whether or not the outcome changes over them.
    sample: Sample
    changers: Changers

    @staticmethod
    def read(link: Link, formula: str, data: Any, entity: Any, time: Any, step: Any, **weights: Any) -> "Problem":
        """Read and check the data. `FixedEffectsLogit` documents the arguments."""
        sample = read_sample(
            formula,
            Table.of(data),
            entity,
            time,
            Weighting(**weights),
            step=step,
            initial="exogenous",
            reads_initial_rows="conditional" in link.methods,
            needs_only_design=True,
            family=Family(_Restarting),
        )
        if sample.equations.has_decay:
            raise InputError("A model with person intercepts cannot estimate a decay. Give it a number.")

        panel = sample.paths.panel
        time = None if panel.time == ROW else panel.time
        arguments = {"formula": formula, "entity": panel.entity, "time": time, "step": step, **weights}
        return Problem(link, arguments, sample, changers_by_person(sample))

    @property
    def has_time(self) -> bool:
        """Whether a person's rows have an order. A model without history may do without one."""
        return self.arguments["time"] is not None

    def require_enough_periods(self, rows: ChangingRows) -> None:
        """Refuse a model with history if no group of the `rows` is long enough to tell that from its intercept."""
        names = self.sample.paths.term_names
        longest = rows.groups.longest
        if names and longest < _FEWEST_DYNAMIC_ROWS:
            raise InputError(
                f"Too few periods. Beside person intercepts, {names[0]} needs people whose outcome changes and who "
                f"are seen in {_FEWEST_DYNAMIC_ROWS} periods in succession after an initial one. Here none has more "
                f"than {longest}. Use hsd.DynamicProbit, or leave the history out."
            )

    def require_one_lag(self) -> None:
        """Refuse any history of the outcome but its last value, and a lag that the formula reads across rows."""
        sample = self.sample
        others = [term.name for term in sample.paths.terms if term.periods_back != 1]
        if others:
            raise InputError(
                f"The conditional logit takes no history of the outcome but lag({sample.paths.kind.name}), and the "
                f"formula has {listing(others)}. Leave that out, or use fit(method='corrected'), which is biased on "
                "short panels."
            )
        lag_names = set(sample.paths.term_names)
        for factor in sample.equations.main.factors.values():
            if lag_names.intersection(factor.expression.variables):
                require_rowwise(factor.expression, sample.table)


def require_short_groups(rows: ChangingRows) -> None:
    """Refuse a conditional likelihood of `rows` whose longest group is beyond the kernel's limit."""
    longest = rows.groups.longest
    if longest > native.MAX_RUN_LENGTH:
        raise InputError(
            f"A person has {longest:,} rows, and the conditional logit takes up to {native.MAX_RUN_LENGTH:,}. Use "
            "fit(method='corrected'), which is accurate where people have many rows."
        )
