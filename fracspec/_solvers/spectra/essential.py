"""What an operator of order 0 does to fast waves, which a section of any size sees only in part.

The essential spectrum holds the λ at which the leading coefficients of op - λ mass are singular somewhere.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..._approx import chebyshev
from ..._checks import EPS, Array, Pair
from ..._functions.conversion import common_space, converted
from ..._functions.extrema import grid_for, local_minima
from ..._functions.piecewise import aligned
from ..._functions.series import Series
from ..._operators.calculus import FractionalIntegral, Multiplier
from ..._operators.factors import Factor, Term
from ..._problems.matching import Leaders, diagonal_blocks
from ..._spaces.points import Points

_MOST_ENTRIES = 2**20


# For points z and places y that broadcast, the distance from z to the spectrum that is due to y.
_Gaps = Callable[[Array, Array], Array]
# The coefficients in one diagonal block and on one piece: [0, i, k] is op's, and [1, i, k] is mass's.
_Entries = dict[tuple[int, int, int], Series]


class EssentialSpectrum:
    """For one equation, the range of op's leading coefficient over mass's. It is empty if mass has none.

    A system's equations must be in the order of the unknowns that they lead.
    """

    def __init__(self, op: Sequence[Leaders], mass: Sequence[Leaders]) -> None:
        pattern = np.array([[k in p or k in q for k in range(len(op))] for p, q in zip(op, mass)])
        self._parts: list[tuple[_Gaps, int]] = []
        for group in diagonal_blocks(pattern) if any(mass) else ():
            functions = {
                (side, i, j): rows[k][m]
                for side, rows in enumerate((op, mass))
                for i, k in enumerate(group)
                for j, m in enumerate(group)
                if m in rows[k]
            }
            for piece in aligned(list(functions.values())):
                space = common_space(piece)
                entries = {key: converted(s, space) for key, s in zip(functions, piece) if not s.is_zero}
                if any(side for side, _, _ in entries):
                    gaps = functools.partial(_gaps, entries, len(group))
                    self._parts.append((gaps, max(map(len, entries.values()))))
        self.is_empty = not self._parts

    def distance(self, z: Array) -> Array:
        """The distance from each of a list of points; 0 if it is within rounding error."""
        return np.min([np.full(len(z), np.inf), *(_distance(z, *part) for part in self._parts)], axis=0)


def _gaps(entries: _Entries, count: int, z: Array, y: Array) -> Array:
    values, errors = np.zeros((2, *y.shape, count, count), complex), np.zeros((2, count, count))
    for (side, i, j), series in entries.items():
        values[side, ..., i, j], errors[side, i, j] = chebyshev.evaluate(series.coefficients, y), series.error
    z = z[..., None, None]
    shifted, bounds = values[0] - z * values[1], 4 * (errors[0] + abs(z) * errors[1])
    if count == 1:
        with np.errstate(all="ignore"):
            return np.where(abs(shifted) <= bounds, 0.0, abs(shifted / values[1]))[..., 0, 0]
    is_singular = np.linalg.slogdet(shifted)[0] == 0
    inverse = np.linalg.inv(np.where(is_singular[..., None, None], np.eye(count), shifted))
    # With S = A - z B, S⁻¹ B has the eigenvalues 1 / (λ - z). If |S⁻¹| |δS| has one above 1, the errors δS
    # can make S singular.
    nearness, sensitivity = (
        abs(np.linalg.eigvals(matrix)).max(axis=-1) for matrix in (inverse @ values[1], abs(inverse) @ bounds)
    )
    # Rounding turns a double eigenvalue 0 into one of about this size.
    is_empty = nearness <= 4 * EPS**0.5 * abs(np.linalg.eigvals(abs(inverse) @ abs(values[1]))).max(axis=-1)
    return np.where(
        is_singular | (sensitivity >= 1), 0.0, np.where(is_empty, np.inf, 1 / (nearness + is_empty))
    )


def _distance(z: Array, gaps: _Gaps, length: int) -> Array:
    if length == 1:
        return gaps(z, np.zeros(1))
    y = grid_for(length)
    groups = np.array_split(z[:, None], 1 + len(z) * len(y) // _MOST_ENTRIES)
    return np.concatenate(
        [local_minima(functools.partial(gaps, group), y, 4)[1].min(axis=1) for group in groups]
    )


# Waves with 16 radians or more on the domain, up to those at which any integral has faded.
_RADIANS = 16 * np.exp(np.arange(0, 10, 0.1) ** 2 / 2)


def _symbol(factor: Factor, points: Points, frequencies: Array, domain: Pair) -> Array:
    """The number by which the factor multiplies a fast wave at each point."""
    if isinstance(factor, Multiplier):
        return factor.function.pieces[0].values(points)[:, None]
    if (side := factor.terminal) is None:
        return np.zeros(1)
    # A fast wave feels an integral's kernel on the diagonal alone. So, roughly, does a steep power.
    steep, integral = Series.power(6.0, domain, side), FractionalIntegral(-factor.order, side)
    image, plain = (each.apply(steep).values(points) for each in (factor, integral))
    return (image / plain)[:, None] * ((1j if side == "left" else -1j) * frequencies) ** factor.order


def wave_amplification(terms: Sequence[Term], domain: Pair, z: Array) -> Array:
    """For each z, max 1 / |z - σ(x, ξ)| over points x and fast frequencies ξ, for the terms' symbol σ."""
    frequencies = np.concatenate([-_RADIANS, _RADIANS]) / (domain[1] - domain[0])
    points = Points.from_points(np.linspace(-0.9, 0.9, 17), (-1.0, 1.0))
    symbol = np.zeros(1)
    for scalar, chain, _ in terms:
        share = np.full(1, scalar)
        for factor in chain:
            share = share * _symbol(factor, points, frequencies, domain)
        symbol = symbol + share
    with np.errstate(divide="ignore"):
        return 1 / np.array([abs(point - symbol).min() for point in z])
