"""Units for the unknowns of a system, and for its equations.

Pivoting, the trimming of diagonals and the model of rounding all compare the entries of one column. That
is fair if each unknown is measured against its size, and each equation against the size of its terms
(Skeel, "Scaling for numerical stability in Gaussian elimination", 1979).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._checks import Array
from .system import Factorisation, System

# Units that are within this factor of the sizes cost about one digit of the error estimate at most.
_CLOSE_ENOUGH = 16
# The unit of an unknown that is 0, against the least of the others: its terms then count for nothing.
_NEGLIGIBLE = 2.0**-200
_LEAST_UNIT = 2.0**-700


def powers_of_two(values: Array) -> Array:
    """Nearby numbers, by which scaling makes no rounding error."""
    return np.ldexp(0.5, np.frexp(values)[1])


def balancing_units(sizes: Array) -> Array:
    """The units in which blocks of these norms couple the unknowns about equally in both directions."""
    relative = sizes / np.where(sizes.diagonal() > 0, sizes.diagonal(), 1.0)[:, None]
    if not np.isfinite(relative).all():
        return np.ones(len(sizes))
    units = lapack.dgebal(relative, scale=1, permute=0)[3]
    return units / units.max()


def better_units(units: Array, sizes: Array) -> Array | None:
    """Units for unknowns of these sizes, unless the present ones will do."""
    if not (sizes.any() and np.isfinite(sizes).all()):
        return None
    relative = sizes / sizes.max()
    relative = np.where(relative > 0, relative, _NEGLIGIBLE * relative[relative > 0].min())
    wanted = powers_of_two(np.maximum(relative, _LEAST_UNIT))
    ratios = wanted / units
    return wanted if ratios.max() > _CLOSE_ENOUGH * ratios.min() else None


def in_turn(vector: Array, factors: Array) -> Array:
    """Interleaved series along the first axis, each times its factor."""
    return (vector.T * factors[np.arange(len(vector)) % len(factors)]).T


class ScaledSystem(NamedTuple):
    """Stands for a system whose blocks' rows were multiplied by weights, and columns by units."""

    scaled: System
    weights: Array
    units: Array

    @property
    def limit(self) -> int:
        return self.scaled.limit

    def factorise(self, n: int) -> ScaledFactorisation:
        return ScaledFactorisation(self.scaled.factorise(n), self.weights, self.units)


class ScaledFactorisation(NamedTuple):
    scaled: Factorisation
    weights: Array
    units: Array

    def solve(self, rhs: Array, values: Array | None = None, refines: bool = True) -> tuple[Array, Array]:
        v, constants = self.scaled.solve(in_turn(rhs, self.weights), values, refines)
        return in_turn(v, self.units), constants

    def noise_response(self, v: Array, c: Array) -> tuple[Array, Array]:
        v, constants = self.scaled.noise_response(in_turn(v, 1 / self.units), c)
        return in_turn(v, self.units), constants
