"""Methods for the initial conditions of `hsd.DynamicProbit`."""

from hsd.dynamic.initial.exact import Exact
from hsd.dynamic.initial.heckman import Heckman
from hsd.dynamic.initial.orme import Orme
from hsd.dynamic.initial.presample import Presample
from hsd.dynamic.initial.wooldridge import Wooldridge

__all__ = ["Exact", "Heckman", "Orme", "Presample", "Wooldridge"]
