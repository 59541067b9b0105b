"""The classes of hsd's exceptions and warnings."""


class HsdError(Exception):
    """The root of every exception that hsd raises."""


class InputError(HsdError, ValueError):
    """Bad data or a bad specification."""


class HsdWarning(UserWarning):
    """The root of every warning that hsd gives."""


class DataWarning(HsdWarning):
    """The data may not be what you think: something was dropped, looks like a code, or cannot answer the question."""


class MethodWarning(HsdWarning):
    """The chosen estimator, standard error or test is biased or invalid for this model or sample."""


class FitWarning(HsdWarning):
    """The computation ended badly: no convergence, a boundary, a ridge, a rival maximum or a rough integral."""
