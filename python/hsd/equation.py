"""The kinds of equation that `hsd.Joint` takes."""

from hsd.dynamic.joint.choices import Linear, Ordered, Probit, Tobit

__all__ = ["Linear", "Ordered", "Probit", "Tobit"]
