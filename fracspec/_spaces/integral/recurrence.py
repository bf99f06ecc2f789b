"""The columns that the recurrence gives, computed as far as they are asked for."""

from __future__ import annotations

import threading

import numpy as np

from ..._approx.chebyshev import largest
from ..._checks import EPS, Array
from ..._kernels.recurrence import Recurrence
from ..._linalg.columns import Block, column_norms


class RecurrenceColumns:
    """The first `capacity` columns of the matrix whose kernel is Σ f_j(y) g_j(t).

    Row j of factors is the series f_j, row j of moments has those of g_j, and tol is the kernel's
    relative error. No entry depends on the order in which columns are asked for.
    """

    def __init__(self, factors: Array, moments: Array, tol: float) -> None:
        self.capacity, self.degree = moments.shape[1], factors.shape[1] - 1
        parts = [(factors, moments)]
        if factors.dtype.kind == "c":
            parts = [(f[f.any(axis=1)], moments[f.any(axis=1)]) for f in (factors.real, factors.imag)]
        self._recurrences = [Recurrence(*part) for part in parts]
        self._parts = np.zeros((len(parts), self.capacity, self.capacity + self.degree))
        self._relative_noise = tol + EPS / 3 * np.sqrt(np.arange(0.0, self.capacity))
        # The largest norm up to each column. The kernel's own size leads the list.
        self._sizes = np.array([largest(factors)])
        self._noise, self._lock = np.empty(0), threading.Lock()

    @property
    def nbytes(self) -> int:
        return self._parts.nbytes

    def _entries(self, columns: range) -> Array:
        parts = self._parts[:, columns.start : columns.stop]
        return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]

    def size(self, count: int) -> float:
        """The largest 2-norm among the first columns, which are computed if they have not been."""
        with self._lock:
            if count >= len(self._sizes):
                for recurrence, part in zip(self._recurrences, self._parts):
                    recurrence.fill(part[recurrence.done : count])
                norms = column_norms(self._entries(range(len(self._sizes) - 1, count)))
                self._sizes = np.maximum.accumulate(np.concatenate([self._sizes, norms]))
                self._noise = self._sizes[1:] * self._relative_noise[:count]
            return self._sizes.item(count)

    def block(self, columns: range, scale: float) -> Block:
        """Some of the columns, times scale."""
        self.size(columns.stop)
        noise = scale * self._noise[columns.start : columns.stop]
        return Block(0, scale * self._entries(columns)[:, : columns.stop + self.degree], noise)
