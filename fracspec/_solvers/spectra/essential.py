"""The essential spectrum: the λ at which the leading coefficients of op - λ mass are singular somewhere."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..._approx import chebyshev
from ..._checks import EPS, Array
from ..._functions.conversion import common_space, converted
from ..._functions.extrema import grid_for, local_minima
from ..._functions.piecewise import aligned
from ..._functions.series import Series
from ..._problems.matching import Leaders, diagonal_blocks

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
    # The first has the eigenvalues 1 / (λ - z). If the second's reach 1, errors can make z one of the λ.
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
