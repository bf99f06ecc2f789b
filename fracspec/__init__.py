"""Fractional integrals, derivatives and equations to machine precision."""

from ._bases.algebraic import Algebraic
from ._bases.basis import Basis
from ._bases.exponential import DoubleExponential, Erf, SingleExponential
from ._errors import AccuracyWarning, ConvergenceError
from ._functions.fun import Fun
