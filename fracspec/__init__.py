"""Fractional integrals, derivatives and equations to machine precision."""

import importlib as _importlib
import typing as _typing

try:
    from ._kernels import series as _series  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"fracspec's compiled kernels do not load from {__path__[0]}. If that is the source folder, it "
        "shadows the installed package: start Python in another folder, or with -P, or install with "
        "`pip install --no-build-isolation -e .`"
    ) from error

from . import _pickles
from ._errors import AccuracyWarning, ConvergenceError
from ._functions.fun import Fun
from ._operators.algebra import Identity, Operator
from ._operators.integrals_and_derivatives import (
    Caputo,
    Derivative,
    Integral,
    RiemannLiouville,
    RieszIntegral,
)
from ._operators.multiply_and_evaluate import At, Multiply
from ._operators.pointwise import Pointwise
from ._operators.unknown import unknowns
from ._solvers.solution import Solution
from ._solvers.solve import solve
from ._spaces.algebraic import Algebraic
from ._spaces.basis import Basis
from ._spaces.one_sided import OneSidedExponential
from ._spaces.transforms import DoubleExponential, Erf, SingleExponential

# These would nearly double the time of the import, so each loads when it is first used.
_DEFERRED = {
    "DistributedDerivative": "._operators.orders.distributed_order",
    "DistributedIntegral": "._operators.orders.distributed_order",
    "FractionalLaplacian": "._operators.laplacian.laplacian",
    "Fredholm": "._operators.volterra.fredholm",
    "IvpResult": "._ivp",
    "PdeResult": "._pde",
    "Pseudospectra": "._solvers.spectra",
    "RieszDerivative": "._operators.laplacian.laplacian",
    "Transfer": "._transfer",
    "VariableIntegral": "._operators.orders.variable_order",
    "Volterra": "._operators.volterra.volterra",
    "eigs": "._solvers.spectra",
    "factorized": "._solvers.factorized",
    "mittag_leffler": "._special.scalar",
    "mittag_leffler_matrix": "._special.matrix_function",
    "pseudospectra": "._solvers.spectra",
    "resolvent_norm": "._solvers.spectra",
    "solve_ivp": "._ivp",
    "solve_pde": "._pde",
}

if _typing.TYPE_CHECKING:
    from ._ivp import IvpResult, solve_ivp
    from ._operators.laplacian.laplacian import FractionalLaplacian, RieszDerivative
    from ._operators.orders.distributed_order import DistributedDerivative, DistributedIntegral
    from ._operators.orders.variable_order import VariableIntegral
    from ._operators.volterra.fredholm import Fredholm
    from ._operators.volterra.volterra import Volterra
    from ._pde import PdeResult, solve_pde
    from ._solvers.factorized import factorized
    from ._solvers.spectra import Pseudospectra, eigs, pseudospectra, resolvent_norm
    from ._special.matrix_function import mittag_leffler_matrix
    from ._special.scalar import mittag_leffler
    from ._transfer import Transfer
else:

    def __getattr__(name: str) -> object:
        if name not in _DEFERRED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_importlib.import_module(_DEFERRED[name], __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *_DEFERRED})


_pickles.register_former_modules()

__version__ = "1.0.0"

__all__ = [
    "AccuracyWarning",
    "Algebraic",
    "At",
    "Basis",
    "Caputo",
    "ConvergenceError",
    "Derivative",
    "DistributedDerivative",
    "DistributedIntegral",
    "DoubleExponential",
    "Erf",
    "FractionalLaplacian",
    "Fredholm",
    "Fun",
    "Identity",
    "Integral",
    "IvpResult",
    "Multiply",
    "OneSidedExponential",
    "Operator",
    "PdeResult",
    "Pointwise",
    "Pseudospectra",
    "RiemannLiouville",
    "RieszDerivative",
    "RieszIntegral",
    "SingleExponential",
    "Solution",
    "Transfer",
    "VariableIntegral",
    "Volterra",
    "eigs",
    "factorized",
    "mittag_leffler",
    "mittag_leffler_matrix",
    "pseudospectra",
    "resolvent_norm",
    "solve",
    "solve_ivp",
    "solve_pde",
    "unknowns",
]
