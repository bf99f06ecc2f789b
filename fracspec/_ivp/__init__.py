"""Initial value problems, by marching collocation on y = (Taylor polynomial) + I^order fun(t, y).

docs/ivp.md says which file does what.
"""

from .interface import solve_ivp
from .result import IvpResult

__all__ = ["IvpResult", "solve_ivp"]
