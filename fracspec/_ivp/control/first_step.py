"""The length of a large system's first piece, where each failed try would cost a set of factors."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.marching import max_norm
from ..step.factorisations import product
from ..trajectory import Trajectory
from .tolerance import TINY


def first_transient(path: Trajectory) -> float:
    """The time in which D^α y changes by its own size, at the rate |J v| / |v| for v = D^α y at the start.

    It is infinite if y changes by less than the tolerance in that time. The mass is lumped.
    """
    sample, mass = path.sample(path.values[0]), path.collocation.rhs.mass
    lumped = 1.0 if mass is None else np.where(mass.row_sums > 0, mass.row_sums, np.inf)
    slope = sample.f[0] / lumped
    bend = max_norm(product(path.collocation.jacobian_at(sample), slope) / lumped)
    scale = max_norm(slope) / (bend + TINY)
    if not path.tolerance(path.sizes).max() < scale * max_norm(slope) < math.inf:
        return math.inf
    return min((4 * scale) ** (1 / path.orders))
