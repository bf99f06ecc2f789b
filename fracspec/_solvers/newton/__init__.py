"""Newton's method: one iteration, whose steps are taken on a grid of values or else on functions."""

from .iteration import NewtonError
from .on_functions import OnFunctions
from .on_grid import OnGrid

__all__ = ["NewtonError", "OnFunctions", "OnGrid"]
