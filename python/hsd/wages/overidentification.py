"""The likelihood-ratio test of the shadow-price model against a freer reduced form."""

import numpy as np

from hsd._errors import FitWarning, InputError, MethodWarning
from hsd._kernel import thread_count
from hsd._messages import warn
from hsd.inference.estimate import Estimate
from hsd.inference.hypotheses import ChiSquareTest, chi_square_test
from hsd.wages.reduced import fit_unrestricted
from hsd.wages.shadow import ShadowEstimator

#: Beside its coefficients, a reduced form has two standard deviations and a correlation.
_ERROR_PARAMETERS = 3


def overidentification_test(estimator: ShadowEstimator, estimate: Estimate, restrictions: str) -> ChiSquareTest:
    """A likelihood-ratio test of the over-identifying restrictions of a shadow-price model of wages and hours.

    In that model, hours depend on the gap between the offered wage and the asking (reservation) wage, and each wage has
    its own regressors. The alternative lets every regressor of either wage have a free coefficient in hours.

    With `restrictions` "asking", the offered wage keeps its own regressors, so only the exclusions from the asking wage
    are tested. With "all", the offered wage gets every regressor too.
    """
    if estimator.units.weighting.sampling_weights is not None:
        raise InputError("A likelihood-ratio test is not valid with sampling weights.")
    if estimate.fixed or not estimate.converged:
        raise InputError("The test needs a fit that converged and holds no parameter fixed.")

    system = estimator.system
    # The wage's regressors, as combinations of the `system.width` distinct regressors of both equations.
    wage_loadings = np.eye(system.width) if restrictions == "all" else system.wage_loadings
    n_wage_coefficients = wage_loadings.shape[1]
    n_hours_coefficients = system.width
    n_free_parameters = n_wage_coefficients + n_hours_coefficients + _ERROR_PARAMETERS
    n_restrictions = n_free_parameters - len(estimate.names)
    if n_restrictions == 0:
        raise InputError(
            f"With restrictions={restrictions!r} the model is exactly identified: there is nothing to test."
        )

    unrestricted = fit_unrestricted(system, wage_loadings, thread_count(None))
    if not unrestricted.converged:
        warn(FitWarning, "The fit of the reduced form did not converge, so the test may be wrong.")
    if estimate.cov_type not in ("oim", "opg"):
        warn(
            MethodWarning,
            "This likelihood-ratio test takes the errors as normal and independent, whatever the fit's cov_type.",
        )
    statistic = max(2 * (unrestricted.value - estimate.llf), 0)
    return chi_square_test("Likelihood-ratio test of over-identification", statistic, n_restrictions)
