"""The part that each period plays: the target of an equation, its basis, or its instruments.

Throughout `skills/`, a period is a position among the times at which the sample has rows, counted from 0.
"""

from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.column import label
from hsd.design.panel import Panel
from hsd.skills.algebra import independent_rows

MAX_PERIODS = 60
#: A message lists so many periods at most.
PERIODS_SHOWN = 12


@dataclass(frozen=True)
class Roles:
    """The periods of one equation."""

    #: The period whose wage the equation explains.
    target: int
    #: The periods whose wages stand in for the unobserved skills, one for each skill.
    basis: list[int]
    #: The periods whose wages instrument those of the basis.
    instruments: list[int]

    @property
    def periods(self) -> list[int]:
        """All periods whose wages the equation needs: the basis, the target, and then the instruments."""
        return [*self.basis, self.target, *self.instruments]

    @property
    def target_and_basis(self) -> list[int]:
        """The periods whose wages and regressors stand in the equation itself, the target first."""
        return [self.target, *self.basis]

    def relative_prices(self, loadings: Floats) -> Floats:
        """The coefficients of the basis wages, A = w_u(target) w_u(basis)^-1. `loadings` is w_u, periods by skills."""
        return np.linalg.solve(loadings[self.basis].T, loadings[self.target])

    def contrast(self, relative_prices: Floats, periods: int) -> Floats:
        """The weights on all periods' wages that leave no unobserved skill: 1 on the target and -A on the basis."""
        weights = np.zeros(periods)
        weights[self.target] = 1
        weights[self.basis] = -relative_prices
        return weights


class Plan:
    """The equations that the user's `basis`, `instruments` and `min_distance` ask for. All sectors share them."""

    def __init__(self, panel: Panel, factors: int, basis: Any, instruments: Any, min_distance: int) -> None:
        #: The panel's waves that have rows. A period is a position among these.
        self.waves: Ints = np.unique(panel.wave)
        #: Each period's time, as the user knows it.
        self.times = tuple(panel.times[wave] for wave in self.waves)
        self.clock = panel.clock
        self.factors = factors
        self.min_distance = min_distance
        self._check_period_count()

        steps = panel.periods[self.waves]
        distances = np.abs(steps[:, None] - steps)
        #: Periods by periods: whether their errors are taken to be uncorrelated.
        self.errors_uncorrelated: Bools = distances >= min_distance

        bases = dict(sorted(self._read_bases(basis).items()))
        allowed = self._read_instruments(instruments, bases)
        #: The periods of each equation, in the order of the targets.
        self.roles = [self._assign_roles(target, bases[target], allowed.get(target)) for target in bases]
        #: The basis in whose wages the unobserved skills are measured.
        self.reference = self.roles[0].basis
        #: The periods of the reference basis in the order that the caller gave them.
        self.reference_as_given = self._reference_in_given_order(basis)
        #: The periods that have prices. Any others are instruments only.
        self.priced = sorted(set(bases).union(*bases.values()))

        rng = np.random.default_rng(0)
        #: Loadings in general position: what is dependent at these is dependent at any.
        self.generic_loadings: Floats = rng.normal(size=(len(self.times), factors))
        #: For each equation, whether it does not follow from earlier ones, as some do when bases rotate.
        self.is_independent = self._find_independent_equations()
        self._require_linked_periods()

    @property
    def skill_names(self) -> list[str]:
        """The names of the unobserved skills. Skill j is the unobserved part of the j-th reference period's wage."""
        return [f"skill[{self.times[period]}]" for period in self.reference]

    @property
    def free_loadings(self) -> int:
        """How many prices of unobserved skills a sector's equations identify: k for each independent equation."""
        return int(self.is_independent.sum()) * self.factors

    def show(self, periods: Iterable[int]) -> str:
        """The times of some periods, listed for a message."""
        return listing((self.times[period] for period in periods), PERIODS_SHOWN)

    def _check_period_count(self) -> None:
        """Raise unless there are periods for a basis, a target and instruments, and not more than the limit."""
        count = len(self.times)
        needed = 2 * self.factors + 1
        if count < needed:
            possible_factors = (count - 1) // 2
            advice = f"Use factors={possible_factors}, or add periods." if possible_factors >= 1 else "Add periods."
            raise InputError(
                f"With {counted(self.factors, 'factor')}, at least {needed} periods are needed (2 x factors + 1), "
                f"but the sample has {count}: {listing(self.times)}. {advice}"
            )
        if count > MAX_PERIODS:
            raise InputError(f"The sample has {count:,} periods, and the limit is {MAX_PERIODS}. Use longer periods.")

    def _read_periods(self, given: Any, argument: str) -> list[int]:
        """The sorted periods of one time or several, which the user gave in the option called `argument`."""
        period_by_name = {str(time): period for period, time in enumerate(self.times)}
        is_several = isinstance(given, Collection) and not isinstance(given, str)
        times = list(given) if is_several else [given]
        periods = set()
        for time in times:
            name = self.clock.name_of(time)
            if name not in period_by_name:
                known = listing(self.times, PERIODS_SHOWN)
                message = f"{argument} names {label(time)!r}, which is no period of the sample: {known}."
                if argument == "basis" and not is_several:
                    message += " The only named basis is 'rotating'."
                raise InputError(message)
            periods.add(period_by_name[name])
        return sorted(periods)

    def _read_by_target(self, given: Mapping[Any, Any], argument: str) -> dict[int, Any]:
        """A user's mapping from times, or tuples of times, as one with a single target period for each key."""
        entries = {}
        repeated = set()
        for times, entry in given.items():
            for target in self._read_periods(times, argument):
                if target in entries:
                    repeated.add(target)
                entries[target] = entry
        if repeated:
            times = self.show(sorted(repeated))
            raise InputError(f"{argument} has more than one entry for {times}. Give each target once.")
        return entries

    def _read_bases(self, basis: Any) -> dict[int, list[int]]:
        """The basis of each target period, from any form of the user's `basis=`."""
        period_count = len(self.times)
        if isinstance(basis, str) and basis == "rotating":
            return _rotating_bases(period_count, self.factors)
        if not isinstance(basis, Mapping):
            shared = list(range(self.factors)) if basis is None else self._read_basis(basis)
            return {target: shared for target in range(period_count) if target not in shared}
        if not basis:
            raise InputError("basis is empty. Map each target period to its basis, as in {1978: [1976]}.")

        entries = self._read_by_target(basis, "basis")
        bases = {target: self._read_basis(times) for target, times in entries.items()}
        circular = [target for target in bases if target in bases[target]]
        if circular:
            raise InputError(f"A period cannot be in its own basis, but basis has that for {self.show(circular)}.")
        return bases

    def _read_basis(self, given: Any) -> list[int]:
        """The periods of one basis that the user gave as times. There must be one for each factor."""
        periods = self._read_periods(given, "basis")
        if len(periods) != self.factors:
            raise InputError(
                f"A basis needs one period for each factor, here {self.factors}, but {given!r} has "
                f"{counted(len(periods), 'distinct period')}."
            )
        return periods

    def _reference_in_given_order(self, basis: Any) -> list[int]:
        """The first equation's basis in the order of the user's `basis=`, or in time order if that has none."""
        if isinstance(basis, Mapping):
            first_target = self.roles[0].target
            basis = self._read_by_target(basis, "basis")[first_target]
        if not isinstance(basis, Collection) or isinstance(basis, str | Set):
            return self.reference
        periods = [self._read_periods([time], "basis")[0] for time in basis]
        return list(dict.fromkeys(periods))

    def _read_instruments(self, given: Any, bases: Mapping[int, list[int]]) -> dict[int, list[int]]:
        """The periods that the user's `instruments=` allows for each target. A target that is absent may use any."""
        if given is None:
            return {}
        if not isinstance(given, Mapping):
            return dict.fromkeys(bases, self._read_periods(given, "instruments"))

        entries = self._read_by_target(given, "instruments")
        allowed = {target: self._read_periods(times, "instruments") for target, times in entries.items()}
        for target, instruments in allowed.items():
            if target not in bases:
                raise InputError(
                    f"instruments has an entry for {self.times[target]}, which has no equation. The targets are "
                    f"{self.show(bases)}."
                )
            invalid = sorted({target, *bases[target]}.intersection(instruments))
            if invalid:
                raise InputError(
                    f"{self.show(invalid)} cannot instrument the equation of {self.times[target]}: its error is part "
                    "of that equation's. Choose periods outside the target and its basis."
                )
        return allowed

    def _assign_roles(self, target: int, basis: list[int], allowed: list[int] | None) -> Roles:
        """An equation's periods. Its instruments are those far enough from target and basis, within any `allowed`."""
        is_valid = self.errors_uncorrelated[[target, *basis]].all(axis=0)
        instruments = np.flatnonzero(is_valid).tolist()
        if allowed is not None:
            instruments = [period for period in instruments if period in allowed]
        if len(instruments) < self.factors:
            raise InputError(
                f"The equation of {self.times[target]} on {self.show(basis)} has "
                f"{counted(len(instruments), 'instrument')} for {counted(self.factors, 'factor')}. Allow more with "
                "instruments= or min_distance=, or leave that target out of a mapping in basis=."
            )
        return Roles(target, basis, instruments)

    def _find_independent_equations(self) -> Bools:
        """For each equation, whether its contrast of wages is no combination of the earlier equations' contrasts."""
        contrasts = []
        for roles in self.roles:
            relative_prices = roles.relative_prices(self.generic_loadings)
            contrasts.append(roles.contrast(relative_prices, len(self.times)))
        return independent_rows(np.array(contrasts))

    def _require_linked_periods(self) -> None:
        """Raise unless the equations tie the prices of every priced period to those of the reference basis."""
        equations = self.is_independent.sum()
        needed = len(self.priced) - self.factors
        if equations < needed:
            raise InputError(
                f"basis gives {counted(equations, 'independent equation')} for {len(self.priced)} periods, but "
                f"{needed} are needed to compare their prices. Link the groups of periods: make "
                "a period of one group a target whose basis is in another."
            )


def _rotating_bases(period_count: int, factors: int) -> dict[int, list[int]]:
    """The basis of every period, as in the appendix of Heckman's notes: blocks of k periods, each on the one before.

    The first block is on the second, and a short last block on the first.
    """
    full_blocks = period_count // factors
    bases = {}
    for target in range(period_count):
        block = target // factors
        if block == 0:
            basis_block = 1
        elif block == full_blocks:
            basis_block = 0
        else:
            basis_block = block - 1
        start = factors * basis_block
        bases[target] = list(range(start, start + factors))
    return bases
