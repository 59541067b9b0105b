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
    """The sheet of a fit, with intervals of coverage 1 - alpha.

    `display` is what the model's family adds to the tables, and `criteria` are the log-likelihood, AIC and BIC by
    name. With `rescale`, the table is on the scale on which models compare, which `scale_note` explains. So are the
    descriptions of other maxima, whose displays `display_of` gives.
    """
    estimator, estimate = fit
    units = estimator.units
    derived = None if display.implied is None else implied_table(display.implied, alpha)
    rivals = _describe_rivals(fit, rescale, display_of)
    table = display.table(estimate) if rescale else parameter_table(estimate, alpha)
    return Sheet(
        title=display.title,
        outcome=estimator.outcome,
        rows=int(estimator.nobs),
        people=units.count if units.panel else None,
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
    )


def _describe_rivals(fit: Fit, rescale: bool, display_of: Callable[[Estimate], Display]) -> list[str]:
    """A phrase for each other maximum that is high enough for a table to name.

    With `rescale`, it quotes values on the scale on which models compare, from the display that `display_of` gives.
    """
    phrases = []
    for rival in named_rivals(fit.estimate, fit.estimator.units.unit):
        rescaled_values = None
        if rescale:
            common_table = display_of(rival).table(rival)
            rescaled_values = common_table["estimate"].to_dict()
        which = "a higher" if rival.llf > fit.estimate.llf else "another"
        phrases.append(f"{which} maximum, with {describe(rival, rescaled_values)}")
    return phrases
