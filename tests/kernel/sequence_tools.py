"""What the tests of the kernel's methods for sequences share."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

#: Five mass points.
LOCATION = np.array([-1.5, -0.2, 0.1, 0.7, 2.0])
WEIGHT = np.array([0.1, 0.2, 0.3, 0.15, 0.25])


def balanced_rows(native, index, outcome, loading, *, slot=None, period=None, width=None):
    """The kernel's rows for arrays of people by periods. Everybody has the same `slot` and `period`."""
    people, periods = index.shape
    return native.Rows(
        index=index.ravel(),
        outcome=outcome.ravel(),
        starts=periods * np.arange(people + 1),
        loading=np.atleast_1d(loading),
        slot=None if slot is None else np.tile(slot, people),
        period=None if period is None else np.tile(period, people),
        width=None if width is None else width.ravel(),
    )


def by_person(integral, name):
    """One of the results of a balanced panel, with a row for each person."""
    return getattr(integral, name).reshape(len(integral.logp), -1)


def assert_results_close(actual, expected, names, *, rtol=0.0, atol):
    """Compare the results of these names in two of the kernel's integrals."""
    for name in names:
        assert_allclose(getattr(actual, name), getattr(expected, name), rtol=rtol, atol=atol, err_msg=name)


def assert_results_equal(actual, expected, names):
    """Compare, to the bit, the results of these names in two of the kernel's integrals."""
    for name in names:
        assert_array_equal(getattr(actual, name), getattr(expected, name), err_msg=name)
