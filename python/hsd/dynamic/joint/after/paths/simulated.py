"""The response of two outcomes of any kind, from simulated paths that have the same errors under both policies.

Each person's paths come in sets of four: a pair of twins in each of two *halves*. The halves are independent, so their
difference measures the noise of the simulation.
"""

import numpy as np

from hsd._machine import require_memory
from hsd._types import Floats, Ints
from hsd.dynamic.joint.after.paths.follower import Contribution, Copied, Follower
from hsd.dynamic.joint.after.paths.study import Study, Sums
from hsd.dynamic.joint.after.paths.walk import Shocks
from hsd.dynamic.joint.after.row_errors import row_error_slopes
from hsd.optimise.progress import Progress

#: The half of each path in a set, and the sign with which it enters the difference of the halves.
_HALF = np.array([0, 0, 1, 1])
_SIGN = 1 - 2 * _HALF
_SET_SIZE = len(_HALF)
#: So many sets are drawn together. One of their steps then nearly fits a core's cache, and dwarfs Python's work.
_SETS_A_BATCH = 2048


def simulated_sums(study: Study, draws: int, rng: np.random.Generator) -> Sums:
    """The sums that a `study` asks for, from about so many paths (`draws`), or four for each distinct person."""
    require_memory(draws, f"{draws:,} simulated paths", "Pass fewer draws=.")
    # Each kind of person gets sets in proportion to her weight, and their paths share that weight.
    distinct = study.distinct
    set_counts = np.ceil(draws / _SET_SIZE * distinct.weights / distinct.weights.sum()).astype(np.int64)
    person_of_set = np.repeat(distinct.people, set_counts)
    weight_of_path = np.repeat(distinct.weights / (_SET_SIZE * set_counts), set_counts)

    error_slopes = row_error_slopes(study.people.joint, study.estimate)
    tally = _Tally(study)
    with Progress("auto", "Simulating paths", _SET_SIZE * len(person_of_set)) as bar:
        for start in range(0, len(person_of_set), _SETS_A_BATCH):
            batch = slice(start, start + _SETS_A_BATCH)
            paths = _copied(study, person_of_set[batch], weight_of_path[batch], rng)
            forced, baseline = (Follower(study, paths, policy, error_slopes) for policy in study.policies)
            for of_forced, of_baseline in zip(forced.contributions(), baseline.contributions(), strict=True):
                tally.add(of_forced, of_baseline)
            bar.advance(_SET_SIZE * len(person_of_set[batch]))
    return tally.sums()


def _copied(study: Study, person_of_set: Ints, weight_of_path: Floats, rng: np.random.Generator) -> Copied:
    """A set of paths, with their shocks, for each of some people. `weight_of_path` has an entry for each set."""
    people, source_rows = study.people.copies(np.repeat(person_of_set, _SET_SIZE))
    of_twins = rng.standard_normal((2, _SET_SIZE * len(person_of_set) // 2))
    # Only the rows that the model explains take draws, so that dropped rows do not change what a seed gives.
    of_rows = np.zeros((2, len(source_rows)))
    of_rows[:, people.kept] = rng.standard_normal((2, np.count_nonzero(people.kept)))
    shocks = Shocks(of_people=np.repeat(of_twins, 2, axis=1), of_rows=of_rows)

    set_of_row, place_in_set = np.divmod(people.person, _SET_SIZE)
    by_half = np.equal.outer([0, 1], _HALF[place_in_set]) * weight_of_path[set_of_row]
    return Copied(people, shocks, weights=study.is_counted[:, None, source_rows] * by_half)


class _Tally:
    """The running sums of what the steps add under two policies. All are tables by wave and quantity."""

    def __init__(self, study: Study) -> None:
        """Begin the sums of a `study` at 0."""
        self._forced = np.zeros(study.shape)
        self._baseline = np.zeros(study.shape)
        self._noise_variance = np.zeros(study.shape)
        #: Whether the policies have made any difference to the values, or to their direct derivatives.
        self._has_moved = np.zeros(study.shape, dtype=bool)
        #: The derivatives of the difference, with the halves first and the parameters last.
        self._jacobians = np.zeros((2, *study.shape, len(study.estimate.values)))

    def add(self, forced: Contribution, baseline: Contribution) -> None:
        """Add what the same rows give under the `forced` outcomes and under the `baseline`."""
        wave = forced.wave
        self._forced[wave] += forced.values.sum(axis=1)
        self._baseline[wave] += baseline.values.sum(axis=1)

        # The sum and the difference of two independent halves have the same variance.
        effects = forced.values - baseline.values
        between_halves = effects.reshape(len(effects), -1, _SET_SIZE) @ _SIGN
        self._noise_variance[wave] += (between_halves**2).sum(axis=1)

        direct = forced.direct - baseline.direct
        self._jacobians[:, wave] += direct + (forced.through_history - baseline.through_history)
        self._has_moved[wave] |= effects.any(axis=1) | direct.any(axis=(0, 2))

    def sums(self) -> Sums:
        """The finished sums. Where the imposed outcome reaches no path, the scores would add nothing but noise."""
        first_half, second_half = self._jacobians * self._has_moved[..., None]
        return Sums(
            forced=self._forced,
            baseline=self._baseline,
            jacobian=first_half + second_half,
            noise_variance=self._noise_variance,
            jacobian_noise=first_half - second_half,
        )
