"""From a fit to its `Sheet`: the plain numbers and texts of which `report` makes tables and plots."""

from collections.abc import Callable, Mapping

from hsd.inference.delta import implied_table, parameter_table
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Fit
from hsd.inference.maxima import describe, named_rivals
from hsd.report.sheet import Sheet
from hsd.results.display import Display


def make_sheet(
    fit: Fit,
    display: Display,
    *,
    criteria: Mapping[str, float],
    alpha: float,
    rescale: bool,
    scale_note: str,
    display_of: Callable[[Estimate], Display],
) -> Sheet:
    """A fit as the plain numbers and texts that tables and plots show, with intervals of coverage 1 - `alpha`.

    `display` has the parts that depend on the kind of model, such as the title and derived quantities. `display_of`
    gives the same for an estimate at another local maximum. `criteria` are the log-likelihood, AIC and BIC by name.
    With `rescale`, estimates are on the scale on which models compare, which the sentence `scale_note` explains, and
    the table's intervals are 95% whatever `alpha` is.
    """
    estimator, estimate = fit
    derived = None if display.implied is None else implied_table(display.implied, alpha)
    rivals = _describe_rivals(fit, rescale, display_of)
    table = display.table(estimate) if rescale else parameter_table(estimate, alpha)
    return Sheet(
        title=display.title,
        outcome=estimator.outcome,
        rows=int(estimator.nobs),
        people=estimator.people,
        facts=display.facts,
        choices=estimator.choices,
        table=table,
        derived=derived,
        alpha=alpha,
        scale=scale_note if rescale else "",
        sections=estimate.sections,
        statuses=estimate.statuses,
        method=estimate.method,
        errors=estimate.cov_description,
        converged=estimate.converged,
        iterations=estimate.iterations,
        criteria=criteria,
        integration_error=float(estimate.integration_error),
        warnings=[str(caution) for caution in estimate.warnings],
        rivals=rivals,
        notes=[str(note) for note in estimate.notes],
        dropped=estimator.dropped,
        unsupported=estimate.unsupported,
        caveats=display.caveats or (),
        states=estimator.states,
    )


def _describe_rivals(fit: Fit, rescale: bool, display_of: Callable[[Estimate], Display]) -> list[str]:
    """A phrase such as "another maximum, with ..." for each other local maximum that is higher or nearly as high.

    With `rescale`, a phrase quotes parameters on the common scale that is used to compare different models.
    `display_of` takes the estimate at a maximum, and gives an object whose `table` has its parameters on that scale.
    """
    phrases = []
    for rival in named_rivals(fit.estimate, fit.estimator.units.mean_weight):
        rescaled_values = None
        if rescale:
            common_table = display_of(rival).table(rival)
            rescaled_values = common_table["estimate"].to_dict()
        which = "a higher" if rival.llf > fit.estimate.llf else "another"
        phrases.append(f"{which} maximum, with {describe(rival, rescaled_values)}")
    return phrases
