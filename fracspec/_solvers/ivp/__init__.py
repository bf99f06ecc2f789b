"""Initial value problems, by marching collocation on y = (Taylor polynomial) + I^order fun(t, y).

interface    `solve_ivp` itself
arguments    its arguments, cleaned or refused
right_side   calls to the user's `fun` and `jac`
rules        the nodes and matrices of one piece
memory       the fractional integral over all earlier pieces
linear       the linear systems of Newton's method
collocation  Newton's method on one piece
estimates    a piece's error, and where it comes from
march        the choice of pieces
result       dense output and the result
"""

from .interface import solve_ivp

__all__ = ["solve_ivp"]
