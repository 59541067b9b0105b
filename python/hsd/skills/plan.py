"""The part that each period plays: the target of an equation, its basis, or its instruments."""

from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.design.table import label
from hsd.skills.algebra import independent_rows

MAX_PERIODS = 60


@dataclass(frozen=True)
class Roles:
    """The periods of one equation, by their position in time."""

    target: int
    basis: list[int]
    instruments: list[int]

    @property
    def periods(self) -> list[int]:
        return [*self.basis, self.target, *self.instruments]

    def relative_prices(self, loadings: Floats) -> Floats:
        """A = w_u(target) w_u(basis)^-1."""
        return np.linalg.solve(loadings[self.basis].T, loadings[self.target])

    def contrast(self, relative_prices: Floats, periods: int) -> Floats:
        """The weights on all periods' wages that leave no unobserved skill: 1 on the target and -A on the basis."""
        weights = np.zeros(periods)
        weights[self.target], weights[self.basis] = 1, -relative_prices
        return weights


class Plan:
    """The equations that the options ask for."""

    def __init__(self, panel: Panel, factors: int, basis: Any, instruments: Any, min_distance: int) -> None:
        #: The panel's waves that have rows. A period is a position among these.
        self.waves: Ints = np.unique(panel.wave)
        times, steps = tuple(panel.times[wave] for wave in self.waves), panel.periods[self.waves]
        self.times, self.clock, self.factors, self.min_distance = times, panel.clock, factors, min_distance
        count = len(times)
        if count < 2 * factors + 1:
            fewer = f"Use factors={(count - 1) // 2}, or add periods." if count >= 3 else "Add periods."
            raise InputError(
                f"With {counted(factors, 'factor')}, at least {2 * factors + 1} periods are needed (2 x factors + 1), "
                f"but the sample has {count}: {listing(times)}. {fewer}"
            )
        if count > MAX_PERIODS:
            raise InputError(f"The sample has {count:,} periods, and the limit is {MAX_PERIODS}. Use longer periods.")
        #: Whether the errors of two periods are taken to be uncorrelated.
        self.apart: Bools = np.abs(steps[:, None] - steps) >= min_distance
        bases = dict(sorted(self._bases(basis).items()))
        chosen = self._instruments(instruments, bases)
        self.roles = [self._roles(target, own, chosen.get(target)) for target, own in bases.items()]
        #: The basis in whose wages the unobserved skills are measured.
        self.reference = self.roles[0].basis
        #: The same periods in the order that the caller gave them.
        self.reference_as_given = self._as_given(basis)
        #: The periods that have prices. Any others are instruments only.
        self.priced = sorted({*bases, *(period for own in bases.values() for period in own)})
        #: Loadings in general position: what is dependent at these is dependent at any.
        self.generic: Floats = np.random.default_rng(0).normal(size=(count, factors))
        contrasts = [roles.contrast(roles.relative_prices(self.generic), count) for roles in self.roles]
        #: The equations that do not follow from earlier ones, as some do when bases rotate.
        self.core = independent_rows(np.array(contrasts))
        if self.core.sum() < len(self.priced) - factors:
            raise InputError(
                f"basis gives {counted(self.core.sum(), 'independent equation')} for {len(self.priced)} periods, but "
                f"{len(self.priced) - factors} are needed to compare their prices. Link the groups of periods: make "
                "a period of one group a target whose basis is in another."
            )

    @property
    def skill_names(self) -> list[str]:
        """Skill j is the unobserved part of the wage in period j of the reference basis."""
        return [f"skill[{self.times[period]}]" for period in self.reference]

    def show(self, periods: Iterable[int]) -> str:
        return listing((self.times[period] for period in periods), 12)

    def find(self, given: Any, argument: str) -> list[int]:
        """The positions of one period or several."""
        known = {str(time): position for position, time in enumerate(self.times)}
        values = list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]
        for value in values:
            if self.clock.name_of(value) not in known:
                hint = " The only named basis is 'rotating'." if argument == "basis" and value is given else ""
                raise InputError(
                    f"{argument} names {label(value)!r}, which is no period of the sample: "
                    f"{listing(self.times, 12)}.{hint}"
                )
        return sorted({known[self.clock.name_of(value)] for value in values})

    def _as_given(self, basis: Any) -> list[int]:
        if isinstance(basis, Mapping):
            basis = self._by_target(basis, "basis")[self.roles[0].target]
        if not isinstance(basis, Collection) or isinstance(basis, str | Set):
            return self.reference
        return list(dict.fromkeys(self.find([period], "basis")[0] for period in basis))

    def _by_target(self, given: Mapping[Any, Any], argument: str) -> dict[int, Any]:
        pairs = [(target, value) for key, value in given.items() for target in self.find(key, argument)]
        targets = [target for target, _ in pairs]
        if twice := sorted({target for target in targets if targets.count(target) > 1}):
            raise InputError(f"{argument} has more than one entry for {self.show(twice)}. Give each target once.")
        return dict(pairs)

    def _bases(self, basis: Any) -> dict[int, list[int]]:
        count, k = len(self.times), self.factors
        if isinstance(basis, str) and basis == "rotating":
            # The source's appendix: blocks of k periods, each on the one before. The first is on the second, and a
            # short last one on the first.
            blocks = [1 if t < k else 0 if t >= count - count % k else t // k - 1 for t in range(count)]
            return {t: list(range(k * block, k * block + k)) for t, block in enumerate(blocks)}
        if not isinstance(basis, Mapping):
            shared = list(range(k)) if basis is None else self._basis(basis)
            return {target: shared for target in range(count) if target not in shared}
        if not basis:
            raise InputError("basis is empty. Map each target period to its basis, as in {1978: [1976]}.")
        bases = {target: self._basis(own) for target, own in self._by_target(basis, "basis").items()}
        if inside := [target for target, own in bases.items() if target in own]:
            raise InputError(f"A period cannot be in its own basis, but basis has that for {self.show(inside)}.")
        return bases

    def _basis(self, given: Any) -> list[int]:
        periods = self.find(given, "basis")
        if len(periods) != self.factors:
            raise InputError(
                f"A basis needs one period for each factor, here {self.factors}, but {given!r} has "
                f"{counted(len(periods), 'distinct period')}."
            )
        return periods

    def _instruments(self, given: Any, bases: Mapping[int, list[int]]) -> dict[int, list[int]]:
        if given is None:
            return {}
        if not isinstance(given, Mapping):
            return dict.fromkeys(bases, self.find(given, "instruments"))
        chosen = {t: self.find(own, "instruments") for t, own in self._by_target(given, "instruments").items()}
        for target, own in chosen.items():
            if target not in bases:
                raise InputError(
                    f"instruments has an entry for {self.times[target]}, which has no equation. The targets are "
                    f"{self.show(bases)}."
                )
            if invalid := sorted({target, *bases[target]}.intersection(own)):
                raise InputError(
                    f"{self.show(invalid)} cannot instrument the equation of {self.times[target]}: its error is part "
                    "of that equation's. Choose periods outside the target and its basis."
                )
        return chosen

    def _roles(self, target: int, basis: list[int], wanted: list[int] | None) -> Roles:
        valid = np.flatnonzero(self.apart[[target, *basis]].all(axis=0)).tolist()
        instruments = [period for period in valid if wanted is None or period in wanted]
        if len(instruments) < self.factors:
            raise InputError(
                f"The equation of {self.times[target]} on {self.show(basis)} has "
                f"{counted(len(instruments), 'instrument')} for {counted(self.factors, 'factor')}. Allow more with "
                "instruments= or min_distance=, or leave that target out of a mapping in basis=."
            )
        return Roles(target, basis, instruments)
