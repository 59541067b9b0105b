"""The search for the maxima of one sector's likelihood, which may have several."""

from collections.abc import Iterable, Sequence

import numpy as np

from hsd._types import Floats
from hsd.optimise.progress import Progress
from hsd.optimise.search import Optimum, Reached, Search
from hsd.skills.likelihood import FactorLikelihood

#: On a sign of several maxima, so many starts are added of each kind: with one period almost exact, and at random.
_FURTHER_STARTS = 8
#: A start leaves at least this share of each period's variance to its error.
_LEAST_NOISE = 1e-4
#: A period that starts as almost exact has this share of the error variance that the other periods suggest.
_ALMOST_EXACT = 0.01
#: The climb from each start stops once g'H^-1 g is below this.
_ROUGH_TOLERANCE = 1e-4
#: Peaks are the same if their log-likelihoods, at a mean weight of 1, differ by no more than this.
_SAME_HEIGHT = 1e-2
#: An error with less than this share of its period's residual standard deviation is a sign of several maxima.
_SMALL_SIGMA = 0.1


def find_maxima(likelihood: FactorLikelihood, maxiter: int, progress: Progress) -> list[Optimum]:
    """The distinct local maxima of one sector's likelihood in the factor model of wages, the highest first.

    It climbs from three guesses at the error variances, and from more if those suggest that there are several maxima.
    `maxiter` limits the optimiser's iterations, which `progress` displays.
    """
    search = Search(likelihood, None, maxiter, progress)
    # The share of each period's variance that the other periods leave unexplained.
    unexplained = 1 / np.diag(np.linalg.inv(likelihood.correlations))
    periods = len(unexplained)
    rng = np.random.default_rng(0)
    random_guesses = rng.uniform(0.1, 1, (1 + _FURTHER_STARTS, periods)) ** 2

    shrunk = unexplained * (1 - likelihood.factors / (2 * periods))
    peaks = _climb_from(search, likelihood, [shrunk, np.full(periods, 0.5), random_guesses[0]])
    if _may_have_more_maxima(likelihood, peaks):
        peaks += _climb_from(search, likelihood, _guesses_with_an_exact_period(unexplained))
        peaks += _climb_from(search, likelihood, random_guesses[1:])

    # The loadings turn and change sign without changing the model, so peaks are told apart by their height alone.
    resolution = _SAME_HEIGHT * likelihood.weights.mean()
    maxima = []
    previous_height = np.inf
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        if previous_height - peak.value > resolution:
            maxima.append(search.run(peak.working))
        previous_height = peak.value
    return maxima


def _climb_from(search: Search, likelihood: FactorLikelihood, guesses: Iterable[Floats]) -> list[Reached]:
    """The log-likelihood and the parameters at the end of a rough climb from each of the `guesses`.

    A guess has, for each period, the share of its wage's residual variance that is error and not skill.
    """
    peaks = []
    for noise in guesses:
        start = likelihood.start(np.maximum(noise, _LEAST_NOISE))
        peaks.append(search.explore(start, _ROUGH_TOLERANCE))
    return peaks


def _may_have_more_maxima(likelihood: FactorLikelihood, peaks: Sequence[Reached]) -> bool:
    """Whether the `peaks`, the ends of the first climbs, suggest that the likelihood has further maxima.

    They do if their log-likelihoods differ, or if at one of them some period's wage has almost no error variance.
    """
    heights = [peak.value / likelihood.weights.mean() for peak in peaks]
    least_sigma = min(likelihood.sigma(peak.working).min() for peak in peaks)
    return bool(max(heights) - min(heights) > _SAME_HEIGHT or least_sigma < _SMALL_SIGMA)


def _guesses_with_an_exact_period(unexplained: Floats) -> list[Floats]:
    """Starting guesses at all periods' error variances, in each of which one period's wage has almost no error.

    Local maxima differ mostly in which period that is. `unexplained` is the share of each period's wage variance that
    the other periods leave unexplained. The periods with the lowest shares get a guess each.
    """
    guesses = []
    for period in np.argsort(unexplained)[:_FURTHER_STARTS]:
        noise = unexplained.copy()
        noise[period] *= _ALMOST_EXACT
        guesses.append(noise)
    return guesses
