"""Probabilities of sequences, at an accuracy that each integrator chooses and checks for itself."""

from hsd.dynamic.errors.integrators.base import Integrator, Job
from hsd.dynamic.errors.integrators.quadrature import Quadrature
from hsd.dynamic.errors.integrators.simulated import Simulated
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import QuadratureStructure

__all__ = ["Integrator", "Job", "Quadrature", "Simulated", "make_integrator"]


def make_integrator(errors: Errors, job: Job) -> Integrator:
    """What computes the probabilities of the outcomes of the people in `job`, under these errors.

    It is a quadrature if the errors' structure has one, and else Genz's simulator of normal probabilities.
    """
    if isinstance(errors.structure, QuadratureStructure):
        return Quadrature(errors, job)
    return Simulated(errors, job)
