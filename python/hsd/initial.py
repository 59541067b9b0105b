"""Methods for the initial conditions of `hsd.DynamicProbit`."""

from hsd.dynamic.initial.choose import Heckman, Orme, Presample, Wooldridge

__all__ = ["Heckman", "Orme", "Presample", "Wooldridge"]
