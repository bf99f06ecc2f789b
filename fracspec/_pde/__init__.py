"""Evolution equations D_t^order u = op u + source, from the inverse of the shifted operator.

With G = (σ - L)⁻¹ under the conditions, D^α u = L u + N(u) becomes

    G (u - u0) = I^α [(σ G - 1) u + h(t) + G N(u)],

where h(t) solves (σ - L) h = 0 with the conditions' values at the time t. L itself is never applied, so its
size in a transformed basis does no harm. A contour or the marcher then takes this system through time.
"""

from .driver import solve_pde
from .result import PdeResult

__all__ = ["PdeResult", "solve_pde"]
