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
        """All periods whose wages the equation needs, as positions among the sample's times.

        First are those that stand in for the unobserved skills, then the one explained, and then the instruments.
        """
        return [*self.basis, self.target, *self.instruments]

    @property
    def target_and_basis(self) -> list[int]:
        """The period whose wage the equation explains, then those whose wages stand in for the unobserved skills."""
        return [self.target, *self.basis]

    def relative_prices(self, loadings: Floats) -> Floats:
        """The coefficients A = loadings[target] loadings[basis]^-1 of the wages on the equation's right-hand side.

        `loadings` has the prices of the unobserved skills, periods by skills. The target is the period whose wage is
        explained, and the basis is the periods whose wages stand in for those skills.
        """
        return np.linalg.solve(loadings[self.basis].T, loadings[self.target])

    def contrast(self, relative_prices: Floats, periods: int) -> Floats:
        """A weight for each period's wage, such that the unobserved skills cancel from the weighted sum.

        The explained wage has 1. The wages on the right-hand side have minus their coefficients, `relative_prices`, and
        all others 0. `periods` is the number of periods in the sample.
        """
        weights = np.zeros(periods)
        weights[self.target] = 1
        weights[self.basis] = -relative_prices
        return weights


class Plan:
    """The equations that the user's `basis`, `instruments` and `min_distance` ask for. All sectors share them."""

    def __init__(self, panel: Panel, factors: int, basis: Any, instruments: Any, min_distance: int) -> None:
        """Work out which periods' wages each equation explains, has on its right-hand side, and takes as instruments.

        `panel` has the sample's rows, and the other arguments are as the user gave them to `SkillPrices`. `factors` is
        the number of unobserved skills, `basis` has the times whose wages stand in for them, and `instruments` those
        whose wages may instrument. Errors that are `min_distance` or more periods apart count as uncorrelated.
        """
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
        """The names of the unobserved skills, such as "skill[1984]" for the unobserved skill that 1984's wage pays.

        The `reference` periods are those in whose wages the skills are measured, one for each skill.
        """
        return [f"skill[{self.times[period]}]" for period in self.reference]

    @property
    def free_loadings(self) -> int:
        """How many prices of unobserved skills a sector identifies: one for each skill and non-redundant equation."""
        return int(self.is_independent.sum()) * self.factors

    def show(self, periods: Iterable[int]) -> str:
        """The times of some `periods`, which are positions among the sample's times, listed for a message."""
        return listing((self.times[period] for period in periods), PERIODS_SHOWN)

    def _check_period_count(self) -> None:
        """Raise unless the sample has at least 2k + 1 periods for k unobserved skills, and no more than the limit.

        An equation explains one period's wage by those of k others, and needs k more as instruments.
        """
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
        """The sorted positions, among the sample's times, of the one or several times that the user has `given`.

        `argument` is the name of the option that held them, for the error if one is unknown.
        """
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
        """A user's mapping with times or tuples of times as keys, as a mapping with one period for each key.

        The new keys are positions among the sample's times, of the periods whose wages are explained (the targets). The
        values stay as `given`. `argument` names the option, "basis" or "instruments", for errors.
        """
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
        """For each period that gets an equation (a target), the periods whose wages stand in for the unobserved skills.

        Periods are positions among the sample's times. `basis` is the user's option: None for the first periods, times
        that all equations share, a mapping from each target's time to its own, or "rotating".
        """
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
        """The sorted positions of the times `given` for a basis: periods whose wages stand in for unobserved skills.

        It raises unless there is one period for each such skill (factor).
        """
        periods = self._read_periods(given, "basis")
        if len(periods) != self.factors:
            raise InputError(
                f"A basis needs one period for each factor, here {self.factors}, but {given!r} has "
                f"{counted(len(periods), 'distinct period')}."
            )
        return periods

    def _reference_in_given_order(self, basis: Any) -> list[int]:
        """The periods whose wages stand in for the unobserved skills in the first equation, as the user ordered them.

        `basis` is the user's option that names them. If it gives no order, as None or a set, they are in time order.
        """
        if isinstance(basis, Mapping):
            first_target = self.roles[0].target
            basis = self._read_by_target(basis, "basis")[first_target]
        if not isinstance(basis, Collection) or isinstance(basis, str | Set):
            return self.reference
        periods = [self._read_periods([time], "basis")[0] for time in basis]
        return list(dict.fromkeys(periods))

    def _read_instruments(self, given: Any, bases: Mapping[int, list[int]]) -> dict[int, list[int]]:
        """For each period whose wage is explained (a target), the periods whose wages the user allows as instruments.

        `given` is the user's `instruments=`: None, times for all equations, or a mapping by target. `bases` maps each
        target to the periods whose wages are on its right-hand side. A target absent from the result may use any.
        """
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
        """The periods of the equation that explains the wage of `target` by those of the `basis` periods.

        Its instruments are the wages of all periods whose errors are uncorrelated with theirs, or only of those among
        them that are `allowed`, unless that is None. It raises if there are fewer than unobserved skills.
        """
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
        """For each equation, whether it does not follow from the earlier ones.

        An equation is a weighted sum of wages (a contrast) from which the unobserved skills cancel. The weights are
        tested for linear independence at random prices of those skills, so no dependence is an accident.
        """
        contrasts = []
        for roles in self.roles:
            relative_prices = roles.relative_prices(self.generic_loadings)
            contrasts.append(roles.contrast(relative_prices, len(self.times)))
        return independent_rows(np.array(contrasts))

    def _require_linked_periods(self) -> None:
        """Raise if the equations split the periods into groups whose prices cannot be compared with each other.

        With k unobserved skills, k periods set the skills' units. Each other period whose wage is on either side of an
        equation needs one independent equation.
        """
        equations = self.is_independent.sum()
        needed = len(self.priced) - self.factors
        if equations < needed:
            raise InputError(
                f"basis gives {counted(equations, 'independent equation')} for {len(self.priced)} periods, but "
                f"{needed} are needed to compare their prices. Link the groups of periods: make "
                "a period of one group a target whose basis is in another."
            )


def _rotating_bases(period_count: int, factors: int) -> dict[int, list[int]]:
    """For each period, the k = `factors` periods whose wages stand in for the skills under basis="rotating".

    As in the appendix of Heckman's notes, the periods form blocks of k, and each block takes the one before. The first
    takes the second, and a short last block the first. So 5 periods and k = 2 give [2, 3] for the periods 0 and 1, and
    [0, 1] for the periods 2, 3 and 4.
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
