"""Refusing a lag of the outcome that reaches beyond everybody's rows, before work that grows with its length."""

from hsd._errors import InputError
from hsd._kernel import native
from hsd.design.panel import Panel
from hsd.dynamic.sample.gaps import MAX_LAGS
from hsd.dynamic.sample.specification import Specification


def require_lags_within_reach(specification: Specification, panel: Panel) -> None:
    """Refuse a term lag(y, k) of the `specification` if nobody in the `panel` has two rows that are k periods apart.

    Two kinds of lag can do without such rows: a short one, whose outcome may be summed over, and one in a process that
    begins in the sample, where it is 0. The second is let pass for as many periods as a history may have.
    """
    longest_unseen = native.MAX_PERIODS if specification.method.begins else MAX_LAGS
    for term in specification.terms:
        periods = term.periods_back
        if not term.is_of_outcome or periods is None or periods <= longest_unseen:
            continue
        if (panel.earlier(periods) < 0).all():
            raise InputError(
                f"No rows are left in which {term.name} is known: nobody has two rows that are {periods:,} periods "
                f"apart. Use a shorter lag, which counts periods and not values of {panel.time}, or pass "
                f"{panel.clock.advice}."
            )
