"""Initial value problems, by marching collocation on y = (Taylor polynomial) + I^order fun(t, y).

interface    `solve_ivp` itself
arguments    its arguments, cleaned or refused
right_side   calls to the user's `fun` and `jac`
march        the loop over the pieces
lengths      step control
piece        one piece's place in time
rules        its nodes and matrices
memory       the fractional integral over all earlier pieces
collocation  Newton's method on one piece
jacobians    its Jacobians
linear       its linear systems
estimates    a piece's error, and where it comes from
probes       noise, breaks and singularities of the right side
drift        the global error
result       dense output and the result
"""

from .interface import solve_ivp

__all__ = ["solve_ivp"]
