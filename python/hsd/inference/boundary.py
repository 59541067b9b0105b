"""What a table of effects says of a fit that has estimates on the edge of their range."""

from hsd._checks import listing
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat


def known_on_boundary(estimate: Estimate) -> tuple[str, ...]:
    """The parameters on the boundary that standard errors take as known. A bootstrap estimates them anew each time."""
    return () if estimate.cov_type == "bootstrap" else estimate.at_boundary


def caveats_on_boundary(estimate: Estimate, harm: str = "") -> list[Caveat]:
    """A note for a table of effects if its errors take parameters on the boundary as known. Else an empty list.

    `harm` has any further sentences on what that does to the errors in this model.
    """
    names = known_on_boundary(estimate)
    if not names:
        return []
    params = estimate.params
    values = listing(f"{name} = {params[name]:.4g}" for name in names)
    detail = f"The standard errors take that as known. {harm}".strip()
    return [Caveat(("this fit",), f"at {values}, on the boundary", detail, is_general=True)]
