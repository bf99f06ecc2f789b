"""Fractional integrals, derivatives and equations to machine precision."""

try:
    from ._kernels import series as _series  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"fracspec's compiled kernels do not load from {__path__[0]}. If that is the source folder, it "
        "shadows the installed package: start Python in another folder, or with -P, or install with "
        "`pip install --no-build-isolation -e .`"
    ) from error

from ._bases.algebraic import Algebraic
from ._bases.basis import Basis
from ._bases.exponential import DoubleExponential, Erf, SingleExponential
from ._errors import AccuracyWarning, ConvergenceError
from ._functions.fun import Fun
from ._operators.algebra import Identity
from ._operators.elementary import (
    At,
    Caputo,
    Derivative,
    Integral,
    Multiply,
    Pointwise,
    RiemannLiouville,
    RieszIntegral,
)
from ._operators.fredholm import Fredholm
from ._operators.orders import DistributedIntegral, VariableIntegral
from ._operators.volterra import Volterra
from ._solvers.ivp import solve_ivp
from ._solvers.solution import Solution
from ._solvers.solve import solve
from ._solvers.spectra import eigs, pseudospectra, resolvent_norm

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Algebraic",
    "At",
    "Basis",
    "Caputo",
    "ConvergenceError",
    "Derivative",
    "DistributedIntegral",
    "DoubleExponential",
    "Erf",
    "Fredholm",
    "Fun",
    "Identity",
    "Integral",
    "Multiply",
    "Pointwise",
    "RiemannLiouville",
    "RieszIntegral",
    "SingleExponential",
    "Solution",
    "VariableIntegral",
    "Volterra",
    "eigs",
    "pseudospectra",
    "resolvent_norm",
    "solve",
    "solve_ivp",
]
