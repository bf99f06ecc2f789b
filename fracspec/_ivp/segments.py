"""The solved pieces, as Chebyshev series."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._kernels.marching import evaluate_pieces


class Segment(NamedTuple):
    """y = Σ series[k] T_k(2z - 1), where z = ((t - origin - offset) / length)^beta."""

    origin: float
    offset: float
    length: float
    beta: float
    series: Array

    def at(self, elapsed: Array) -> Array:
        """The values at these times after `origin`, one to a row."""
        shares = np.minimum(np.maximum(elapsed - self.offset, 0) / self.length, 1)
        return chebyshev_terms(shares**self.beta, len(self.series)) @ self.series

    def state(self, time: float) -> Array:
        return self.at(np.array([time - self.origin]))[0]

    def continuation(self, reach: float, allowed: Array) -> Callable[[Array], Array] | None:
        """`at` for a polynomial segment, up to this share of its length past its end.

        The series is cut at its smallest term there, after which its errors would grow. None means that
        this term is above the `allowed` error.
        """
        degrees = np.arange(len(self.series))
        terms = (abs(self.series) / allowed).max(axis=1) * np.cosh(degrees * math.acosh(1 + 2 * reach))
        pairs = terms[1:-1] + terms[2:]
        count = int(pairs.argmin()) + 2

        def at(elapsed: Array) -> Array:
            angles = np.arccos(2 * (elapsed - self.offset) / self.length - 1 + 0j)
            return np.cos(angles[:, None] * degrees[:count]).real @ self.series[:count]

        return at if pairs[count - 2] < 1 else None


def chebyshev_terms(z: Array, count: int) -> Array:
    """T_k(2z - 1) for k < count, along a new last axis."""
    return np.cos(np.arccos(2 * z - 1)[..., None] * np.arange(count))


class Segments:
    """Consecutive segments."""

    def __init__(self, segments: list[Segment]) -> None:
        *layout, self._series = map(np.array, zip(*segments))
        self._origins, self._offsets, self._lengths, self._betas = layout

    def at(self, origins: Array, elapsed: Array) -> Array:
        """The values at the times origins + elapsed, where `origins` are those of the segments."""
        # Complex numbers sort by real, then imaginary part.
        pieces = np.searchsorted(self._origins + 1j * self._offsets, origins + 1j * elapsed, "right") - 1
        shares = np.minimum((elapsed - self._offsets[pieces]) / self._lengths[pieces], 1)
        values = np.empty((len(elapsed), self._series.shape[2]))
        evaluate_pieces(self._series, pieces, 2 * shares ** self._betas[pieces] - 1, values)
        return values


class GrowingSegments(Segments):
    """Segments that are appended one by one, at a cost that does not grow with their number."""

    def __init__(self) -> None:
        self._room: list[Array] = []
        self._count = 0

    def append(self, segment: Segment) -> None:
        if not self._room:
            self._room = [np.array([field]) for field in segment]
        elif self._count == len(self._room[0]):
            self._room = [np.concatenate([array, array]) for array in self._room]
        for array, field in zip(self._room, segment):
            array[self._count] = field
        self._count += 1
        used = (array[: self._count] for array in self._room)
        self._origins, self._offsets, self._lengths, self._betas, self._series = used
