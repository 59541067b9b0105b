# The functions of the compiled module: one stub file for each file in cpp/bindings.
from .bivariate import *
from .branches import *
from .censored import *
from .elementwise import *
from .fixed_effects import *
from .joint import *
from .linear import *
from .logit import *
from .logit_moments import *
from .logit_paths import *
from .orthant import *
from .probit import *
from .rows import *
from .sequence import *
