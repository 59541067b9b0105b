"""Heckman's labour-market models."""

from hsd import datasets, equation, initial, mvn, plot, simulate
from hsd._errors import DataWarning, FitWarning, HsdError, HsdWarning, InputError, MethodWarning
from hsd._load import load
from hsd._version import __version__ as __version__
from hsd.dynamic.describe import transitions
from hsd.dynamic.errors.mass_points import MassPoints
from hsd.dynamic.fixed.model import FixedEffectsLogit, FixedEffectsProbit
from hsd.dynamic.joint.model import Joint
from hsd.dynamic.linear import LinearProbability
from hsd.dynamic.logit import DynamicLogit
from hsd.dynamic.model import DynamicProbit
from hsd.dynamic.ordered import DynamicOrderedProbit
from hsd.dynamic.tobit import DynamicTobit
from hsd.results.comparisons import compare, lr_test
from hsd.results.monte_carlo import monte_carlo
from hsd.skills.model import SkillPrices
from hsd.wages.models import HeckmanSelection, ShadowPrice, Tobit

__all__ = [
    "DataWarning",
    "DynamicLogit",
    "DynamicOrderedProbit",
    "DynamicProbit",
    "DynamicTobit",
    "FitWarning",
    "FixedEffectsLogit",
    "FixedEffectsProbit",
    "HeckmanSelection",
    "HsdError",
    "HsdWarning",
    "InputError",
    "Joint",
    "LinearProbability",
    "MassPoints",
    "MethodWarning",
    "ShadowPrice",
    "SkillPrices",
    "Tobit",
    "compare",
    "datasets",
    "equation",
    "initial",
    "load",
    "lr_test",
    "monte_carlo",
    "mvn",
    "plot",
    "simulate",
    "transitions",
]
