"""What follows for effects and predictions if the errors of two equations are estimated as perfectly correlated."""

from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd.dynamic.joint.sample.equations import INITIAL_RHO, RHO
from hsd.inference.boundary import known_on_boundary
from hsd.inference.estimate import Estimate


def harm_of_boundary(estimate: Estimate) -> str:
    """Sentences on the harm to standard errors if rho or initial.rho is on the boundary. Else no words."""
    names = [name for name in (RHO, INITIAL_RHO) if name in known_on_boundary(estimate)]
    if not names:
        return ""
    return (
        f"With {names[0]} at 1 or -1 the likelihood is not regular, so they may be far too small, and tests and "
        f"intervals wrong. See profile({names[0]!r}), and compare fits that hold it with fixed=."
    )


def warnings_of_boundary(estimate: Estimate) -> list[Caution]:
    """A warning for a result with standard errors, if rho or initial.rho is on the boundary. Else an empty list."""
    harm = harm_of_boundary(estimate)
    if not harm:
        return []
    return [Caution(FitWarning, f"These standard errors take a correlation on the boundary as known. {harm}")]
