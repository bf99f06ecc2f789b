"""A stretch of time on which the solution is one series."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array, Pair
from .._kernels.marching import integrate
from .control.layer import Layer
from .control.tolerance import TINY
from .step.nodes import PieceRule

# From this many components on, BLAS is quicker than the kernel.
_BLAS_FROM = 12
# A piece that is shorter than this share of its offset has closed in on a singularity.
_CLOSED_IN = 1e-6


class Piece(NamedTuple):
    """The stretch of this `length` from `offset` after the singular point `origin`.

    Offsets keep their relative accuracy however close to `origin` they are. Only `fun` sees rounded
    times, which stay within `bounds`. `h_alpha` is the length to the power of each order. `past` is what
    earlier pieces contribute to y at the nodes, to within `rounding` in each component, and `past_probes`
    the same for each probe of the global error. `start` holds y and the probes at `offset`. Within an
    initial `layer`, errors count only by their effect after it.
    """

    rule: PieceRule
    origin: float
    bounds: Pair
    offset: float
    length: float
    h_alpha: Array
    start: Array
    past: Array
    past_probes: Array
    rounding: Array
    layer: Layer | None = None

    @property
    def has_closed_in(self) -> bool:
        return self.length < _CLOSED_IN * self.offset

    def elapsed_at(self, shares: Array) -> Array:
        return self.offset + self.length * shares

    def times_at(self, shares: Array) -> Array:
        return np.minimum(np.maximum(self.origin + self.elapsed_at(shares), self.bounds[0]), self.bounds[1])

    def impulses(self, values: Array) -> Array:
        """Values at the nodes times about dt/dz, so that their mean over z is their integral over t."""
        return self.length * self.rule.grid.z[:, None] ** math.floor(1 / self.rule.beta - 1 + 1e-9) * values

    def integrate(self, values: Array) -> Array:
        """The fractional integral from the start to the nodes, for the shape (..., nodes, components)."""
        integrals = self.rule.integrals
        if len(integrals) == 1 and len(self.h_alpha) >= _BLAS_FROM:
            return integrals[0] @ values * self.h_alpha
        return integrate(integrals, self.h_alpha, values)


def inner_bounds(start: float, stop: float) -> Pair:
    """The first and last times strictly between these."""
    first = max(math.nextafter(start, stop), start + TINY)
    last = min(math.nextafter(stop, start), stop - TINY)
    return min(first, last), max(first, last)
