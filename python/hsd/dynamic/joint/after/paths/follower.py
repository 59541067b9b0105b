"""What each step of some simulated paths adds to a response, and to its derivatives.

A row adds its *expected* quantities m, given its history and the person's effects, which vary less than drawn ones. The
parameters move m directly, and through the history, whose log probability has the score S:

    d E[m] = E[dm] + E[(m - m') S].

Here m' is the m of a *twin*: a path of the same person with the same effects, and other errors. It is independent of S,
whose mean is 0, so it only removes noise. Twins are neighbours: the paths 0 and 1, the paths 2 and 3, and so on.

S includes the draw of an outcome that is then imposed. That changes no mean, and gives a path on which two policies
agree the same S under both, so that its noise cancels.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.dynamic.joint.after.paths.measures import LatentValues
from hsd.dynamic.joint.after.paths.people import JointPopulation
from hsd.dynamic.joint.after.paths.policy import Policy
from hsd.dynamic.joint.after.paths.scores import Evidence, row_scores
from hsd.dynamic.joint.after.paths.study import Study
from hsd.dynamic.joint.after.paths.walk import Drawn, JointWalk, Shocks, Step
from hsd.dynamic.joint.after.row_errors import RowErrors, row_errors


class Contribution(NamedTuple):
    """What the rows of one step add to the sums of the quantities of both outcomes."""

    wave: int
    #: Quantities by rows, times the rows' weights.
    values: Floats
    #: The weighted sums of dm and of (m - m') S, as halves of the paths by quantities by parameters.
    direct: Floats
    through_history: Floats


class Copied(NamedTuple):
    """Copies of people, one for each path that is simulated."""

    people: JointPopulation
    shocks: Shocks
    #: The weight of each row in the sums of each outcome, as equations by halves by rows. A path is in one half.
    weights: Floats


class Follower:
    """Follows some paths through time under one policy, and keeps the score of their history."""

    def __init__(self, study: Study, paths: Copied, policy: Policy, error_slopes: list[RowErrors]) -> None:
        """Prepare to draw the `paths` for a `study`. `error_slopes` has the derivatives of the rows' errors."""
        self._study = study
        self._paths = paths
        self._policy = policy
        self._params = study.estimate.values
        self._errors = row_errors(paths.people.joint, self._params)
        self._error_slopes = error_slopes
        self._walk = JointWalk(paths.people, self._params, policy, paths.shocks, selects=False)
        self._scores = np.zeros((paths.shocks.of_people.shape[1], len(self._params)))

        equations = paths.people.joint
        sources = {term.source for term in paths.people.paths.terms}
        self._has_history = bool(sources)
        self._has_treatment = equations.treatment is not None
        #: For each equation, whether anything depends on its drawn outcome. The score of another would only be noise.
        self._is_scored = [self._has_treatment or kind.name in sources for kind in equations.outcomes]

    def contributions(self) -> Iterator[Contribution]:
        """Draw the paths, and yield what each step adds."""
        for step in self._walk.steps():
            yield self._contribution(step)

    def _contribution(self, step: Step) -> Contribution:
        """What a `step` adds. Its outcomes then join the history."""
        person = self._paths.people.person[step.rows]
        drawn = {number: part for number, part in enumerate((step.first, step.second)) if part is not None}
        evidence = {number: self._evidence(step, number, part) for number, part in drawn.items()}
        earlier_scores = self._scores[person]
        scores = earlier_scores + self._scores_of(step, evidence)
        if self._has_history:
            self._scores[person] = scores

        quantity_count = self._study.shape[1]
        contribution = Contribution(
            wave=step.wave,
            values=np.zeros((quantity_count, len(step.rows))),
            direct=np.zeros((2, quantity_count, len(self._params))),
            through_history=np.zeros((2, quantity_count, len(self._params))),
        )
        for number, of_equation in evidence.items():
            weights = self._paths.weights[number][:, step.rows[of_equation.places]]
            if self._policy.imposes(number, step.wave) or not weights.any():
                continue
            if number == 1 and self._is_treatment_drawn(step.wave):
                self._add_treated(contribution, step, of_equation, weights, drawn[1].outcome, scores)
            else:
                self._add_expected(contribution, step, of_equation, weights, earlier_scores)
        return contribution

    def _is_treatment_drawn(self, wave: int) -> bool:
        """Whether either policy leaves a treatment to chance in this `wave`. Both must then take the same form."""
        return self._has_treatment and not all(policy.imposes(0, wave) for policy in self._study.policies)

    def _evidence(self, step: Step, number: int, drawn: Drawn) -> Evidence:
        """The latent values of the equation `number` in a `step`, their derivatives, and what was `drawn` of them."""
        people = self._paths.people
        errors = self._errors[step.slot]
        latent = LatentValues(
            drawn.mean, errors.sds[number], errors.boundaries[number], drawn.margin.single_rows.limits
        )
        z = self._paths.shocks.of_people[:, people.person[step.rows[drawn.places]]]
        mean_slopes = people.index_slopes_of(number, drawn.margin, self._params)
        mean_slopes += z.T @ self._error_slopes[step.slot].loadings[number]
        ends = self._study.measures[number].range_of(drawn.outcome, latent)
        return Evidence(number, drawn.places, latent, mean_slopes, ends)

    def _scores_of(self, step: Step, evidence: dict[int, Evidence]) -> Floats | float:
        """The score of each row of a `step`, from that part of the `evidence` on which anything depends."""
        scored = [of_equation for number, of_equation in evidence.items() if self._is_scored[number]]
        if not scored:
            return 0.0
        return row_scores(scored, len(step.rows), float(self._errors[step.slot].rho), self._error_slopes[step.slot])

    def _add_expected(
        self, contribution: Contribution, step: Step, evidence: Evidence, weights: Floats, earlier_scores: Floats
    ) -> None:
        """Add to a `contribution` one equation's expected quantities, given the history with these `earlier_scores`.

        The `weights` are halves by the rows of the `evidence`.
        """
        number = evidence.number
        columns = self._study.columns[number]
        error_slopes = self._error_slopes[step.slot]
        expected = self._study.measures[number].expected(evidence.latent)
        contribution.values[columns, evidence.places] = weights.sum(axis=0) * expected.values

        direct = (weights[:, None] * expected.d_mean) @ evidence.mean_slopes
        direct += (weights @ expected.d_sd.T)[..., None] * error_slopes.sds[number]
        direct += np.einsum("hr,qbr->hqb", weights, expected.d_boundaries) @ error_slopes.boundaries[number]
        contribution.direct[:, columns] = direct
        contribution.through_history[:, columns] = _covariance(
            expected.values, earlier_scores, weights, evidence.places
        )

    def _add_treated(
        self,
        contribution: Contribution,
        step: Step,
        evidence: Evidence,
        weights: Floats,
        outcome: Floats,
        scores: Floats,
    ) -> None:
        """Add to a `contribution` the second equation's quantities, where they depend on a treatment that was drawn.

        They are expected given the first equation's error. That error also decides the treatment, so the derivatives
        come from the drawn `outcome`, and from `scores` that include this step's.
        """
        measure = self._study.measures[1]
        columns = self._study.columns[1]
        rho = float(self._errors[step.slot].rho)
        latent = evidence.latent
        first_error = self._paths.shocks.of_rows[0, step.rows[evidence.places]]
        given_first = latent._replace(
            mean=latent.mean + latent.sd * rho * first_error,
            sd=latent.sd * math.sqrt(1 - rho**2),
        )
        contribution.values[columns, evidence.places] = weights.sum(axis=0) * measure.expected(given_first).values
        contribution.through_history[:, columns] = _covariance(measure.of(outcome), scores, weights, evidence.places)


def _covariance(quantities: Floats, scores: Floats, weights: Floats, places: Ints) -> Floats:
    """The weighted sum of (m - m') S over the rows at some `places` of a step: halves by quantities by parameters.

    The `quantities` m and the `weights` of both halves are for those rows, and the `scores` for all rows of the step.
    """
    twin = np.arange(len(places)) ^ 1
    return (weights[:, None] * (quantities - quantities[:, twin])) @ scores[places]
