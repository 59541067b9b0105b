"""The result of a model of two equations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from hsd.dynamic.joint.after import response, simulation, summary
from hsd.dynamic.joint.fitting.estimator import JointEstimator
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat
from hsd.results.effects import EffectsResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class JointResult(EffectsResult):
    """The estimates of a `Joint` model, and what follows from them."""

    _estimator: JointEstimator
    _comparable_note = summary.SCALE_NOTE

    def simulate(
        self,
        data: Any = None,
        *,
        seed: Any = None,
        at: Mapping[str, Any] | None = None,
        force: Any = None,
        outcome: str | None = None,
    ) -> pd.DataFrame:
        """The data with both outcomes drawn anew from the fitted model.

        Rows that the model does not explain keep their outcomes: initial rows that it conditions on, and rows that it
        cannot use. A selected outcome is missing wherever the drawn first outcome does not select it. A person with a
        frequency weight becomes so many people, numbered from 0.

        Parameters
        ----------
        data : data frame, optional
            By default the model's data, where missing outcomes stay missing. In other data they are drawn too.
        seed : int or Generator, optional
            One seed gives the same errors whatever `at` and `force` are.
        at : mapping, optional
            New values of regressors: one for all rows, or one for each. Controls, such as ``mean(x)``, describe the
            person, and keep their values.
        force : mapping or value, optional
            Outcomes to impose on everybody, by time, such as ``{1983: 1}``. In a cross-section, the one value.
        outcome : str, optional
            The outcome that `force` imposes. By default the first.
        """
        values = self._estimate.values
        return simulation.simulate(self._sample, values, seed=seed, data=data, at=at, force=force, outcome=outcome)

    def response(
        self,
        force: Mapping[Any, Any],
        baseline: Mapping[Any, Any] | None = None,
        *,
        outcome: str | None = None,
        data: Any = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The effect of imposing one outcome on both, in each period from the first in which it is imposed.

        The effect is on the share of ones of a probit, on the share of each level of an ordered outcome, and on the
        mean of any other. A selected outcome counts as it would be if it were seen for everybody.

        Each period averages over the people whom the model follows to it without a gap. The columns ``forced`` and
        ``baseline`` are the two shares or means, and ``estimate`` is their difference.

        Parameters
        ----------
        force : mapping
            Outcomes by time, such as ``{1981: 1, 1982: 1}`` for a job of two years.
        baseline : mapping, optional
            What to compare with, such as ``{1981: 0}``. By default nothing is imposed.
        outcome : str, optional
            The outcome that is imposed. By default the first.
        data : data frame, optional
            Other people, or further periods. Outcomes that the model explains may be missing.
        draws : int, optional
            Simulate about so many paths in all. By default the result is exact if both outcomes are binary or ordered
            and that is not slow. ``attrs["method"]`` says which it was.
        seed : int
        """
        return response.response(
            self._sample, self._estimate, force, baseline, outcome=outcome, data=data, draws=draws, seed=seed
        )

    def plot_response(
        self,
        force: Mapping[Any, Any],
        baseline: Mapping[Any, Any] | None = None,
        *,
        on: str | None = None,
        ax: "Axes | None" = None,
        label: str | None = None,
        **options: Any,
    ) -> "Axes":
        """Draw the effect of one imposed outcome on the other over time, with 95% bands.

        `on` names the outcome whose response is drawn: by default the one that is not imposed. A further call on the
        same axes adds to the picture, and `label` names it in the legend. The other arguments are those of `response`.
        """
        effects = self.response(force, baseline, **options)
        return response.draw(self._sample, effects, imposed=options.get("outcome"), on=on, ax=ax, label=label)

    @property
    def _sample(self) -> JointSample:
        """The rows, regressors and equations on which the model was fitted."""
        return self._estimator.sample

    def _title(self) -> str:
        """The title of the summary, which says what kind of model the two equations make."""
        return summary.title(self._sample)

    def _facts(self) -> dict[str, str]:
        """The lines at the head of the summary: the kinds of equation, the errors and the initial conditions."""
        return summary.facts(self._sample, self._estimator.equation_choices)

    def _caveats(self) -> list[Caveat]:
        """The footnotes on coefficients of regressors whose effects the method for initial conditions absorbs."""
        return summary.caveats(self._sample, self._estimate.values)

    def _implied(self, estimate: Estimate) -> pd.DataFrame | None:
        """The quantities that follow from the errors' parameters, such as each person effect's share of variance."""
        return summary.implied(self._sample, estimate)

    def _comparable(self, estimate: Estimate) -> pd.DataFrame:
        """The table of parameters, with those of each probit divided by the standard deviation of its whole error."""
        return summary.comparable(self._sample, estimate)
