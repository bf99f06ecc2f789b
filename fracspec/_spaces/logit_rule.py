"""Quadrature in the logit s = log(t / (1 - t)), for a kernel that is singular just beyond an end.

At the distance d from that end the kernel has its poles at s = log d ± iπ, however small d is. So Gauss
panels of one width do next to log d, and their widths may double away from it.
"""

from __future__ import annotations

import math

import numpy as np

from .._approx.exponents import NEGLIGIBLE
from .._approx.quadrature import gauss_jacobi
from .._checks import Array
from .points import Points
from .space import Space

# These many nodes integrate to rounding over a panel of width 2, or over four steps of a Chebyshev grid.
_NODES, _GRID_STEPS = 12, 4
_NEIGHBOURS = np.arange(-2, 3)[:, None]


def logit_rule(space: Space, degree: int, poles: Array) -> tuple[Points, Array]:
    """Points and the logarithms of weights, for the space's weight times a series of this degree.

    poles holds the logits next to which the rest of the integrand is singular.
    """
    grid, poles = space.grid(degree // _GRID_STEPS + 2), np.append(poles, 0.0)
    tails = [NEGLIGIBLE / min(1 + exponent, 1.0) for exponent in space.weight]
    low, high = poles.min() - tails[0], poles.max() + tails[1]
    edges = [grid.log_left - grid.log_right, np.array([low, high])]
    for level in range(1, math.ceil(math.log2(high - low))):
        edges.append(((np.unique(np.round(poles / 2**level)) + _NEIGHBOURS) * 2**level).ravel())
    ends = np.unique(np.concatenate(edges).clip(low, high))
    nodes, weights = gauss_jacobi(_NODES, 1.0)
    widths = np.diff(ends)[:, None]
    points = Points.from_logit((ends[:-1, None] + widths * nodes).ravel())
    return points, np.log(space.length * widths * weights).ravel() + points.log_weight(
        space.weight.raised_by(1)
    )
