"""Data from each model, with known parameters."""

from hsd.dynamic.simulate import panel
from hsd.dynamic.urns import urns
from hsd.skills.simulate import skill_prices

__all__ = ["panel", "skill_prices", "urns"]
