"""What effects in two equations must allow for in the outcomes' history: linked terms and traits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hsd._types import Floats
from hsd.design.table import Table
from hsd.dynamic.after.effects.linked_terms import LinkedTerms
from hsd.dynamic.after.effects.traits import caveats_on_trait_effects
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.average import Change
from hsd.report.caveats import Caveat, combined


def caveats_on_traits(sample: JointSample, params: Floats) -> list[Caveat]:
    """The caveats on variables of either equation that hardly change, whose effect a first outcome absorbs in part."""
    of_both = []
    for number, margin in enumerate(sample.margins):
        of_both += caveats_on_trait_effects(margin, sample.equations.of_margin(number, params))
    return combined(of_both)


@dataclass(frozen=True)
class LinkedByOutcome:
    """For each outcome, its history terms in either equation, which limit each other as lag(y) and spell(y) do."""

    parts: Sequence[LinkedTerms]

    @staticmethod
    def of(sample: JointSample) -> "LinkedByOutcome":
        """The linked terms of both outcomes of a `sample`."""
        parts = []
        for outcome in sample.equations.outcomes:
            terms = [term for term in sample.paths.terms if term.source == outcome.name]
            parts.append(LinkedTerms.among(terms, outcome))
        return LinkedByOutcome(parts)

    @property
    def names(self) -> set[str]:
        """The names of all the linked terms."""
        return {term.name for part in self.parts for term in part.terms}

    def on_held(self, table: Table, held: Mapping[str, Any], mean: Callable[[Table], float]) -> list[Caveat]:
        """The caveats that the values in `held` make some history impossible. `LinkedTerms` has the details."""
        return [caveat for part in self.parts for caveat in part.on_held(table, held, mean)]

    def on_contrasts(
        self, table: Table, held: Mapping[str, Any], changes: Sequence[Change], mean: Callable[[Table], float]
    ) -> list[Caveat]:
        """The caveats on the `changes` that switch one history term alone. `LinkedTerms` has the details."""
        return [caveat for part in self.parts for caveat in part.on_contrasts(table, held, changes, mean)]
