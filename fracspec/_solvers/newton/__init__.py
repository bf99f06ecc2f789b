"""Newton's method: one iteration, whose steps are taken on a grid of values or else on functions."""

from .iteration import NewtonError
from .on_functions import OnFunctions, rough_slope
from .on_grid import OnGrid, linear_part

__all__ = ["NewtonError", "OnFunctions", "OnGrid", "linear_part", "rough_slope"]
