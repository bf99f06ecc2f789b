"""The linear system of an equation: a band, with dense rows for conditions and columns for constants."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from .._approx.blas import matmul
from .._approx.chebyshev import largest, resized
from .._approx.probes import gaussian_probes
from .._checks import EPS, Array
from .._errors import SingularError
from .columns import Matrix, Sum, chunks
from .interleaving import Interleaved
from .limits import check_size, largest_size
from .lu import Border, SparseFactors, factorise
from .section import Assembly, Section, as_linear_operator

__all__ = ["Bordered", "Factorisation", "System", "as_linear_operator"]

# One random perturbation can miss the direction that matters; the worst of a few seldom does.
_NOISE_PROBES = 3
# An integral's first columns are its largest, so it is among these that a solution's terms cancel.
_LEADING = 128


def _scales_to(size: float, entries: Array) -> Array:
    """The powers of two that bring the largest entry of each row near size."""
    exponents = (math.frexp(size)[1] - math.frexp(largest(row) or size)[1] for row in entries)
    return np.array([math.ldexp(1.0, min(max(exponent, -1000), 1000)) for exponent in exponents])


def _not_finite(n: int) -> SingularError:
    return SingularError(
        f"the operator's matrix has entries that are not finite at size {n:,}; "
        "scale the equation or its domain"
    )


class Factorisation:
    """The factors of one section of a `System`, for any number of right-hand sides.

    leading, if given, applies the first columns of the matrix more accurately than the section does.
    """

    def __init__(
        self, section: Section, border: Border, row_noise: Array, leading: Callable[[Array], Array] | None
    ) -> None:
        self._leading = leading
        self._section, self._n, self._k = section, section.shape[0], len(border.corner)
        sizes = [strip.size for strip in section.strips]
        if not math.isfinite(sum(sizes)) or (
            self._k and not all(largest(part) < math.inf for part in border)
        ):
            raise _not_finite(self._n)
        self._size = max(sizes) or 1.0
        self._column_scales = self._row_scales = np.empty(0)
        if self._k:
            # Pivoting compares rows by their size, which for a condition is the user's arbitrary choice.
            columns, rows, corner = border
            self._column_scales = _scales_to(self._size, columns.T)
            columns, corner = columns * self._column_scales, corner * self._column_scales
            self._row_scales = _scales_to(self._size, np.concatenate([rows, corner], axis=1))
            rows, corner, row_noise = (part * self._row_scales[:, None] for part in (rows, corner, row_noise))
            border = Border(columns, rows, corner)
        self._border, self._row_noise = border, row_noise
        self._factors = factorise(section, border, self._size)

    def solve(self, rhs: Array, values: Array | None = None, refines: bool = True) -> tuple[Array, Array]:
        """v and c. Several right-hand sides run along the second axis, and values default to 0.

        One step of refinement wins the last digit or two, which an estimate can do without.
        """
        n, k = self._n, self._k
        is_complex = rhs.dtype.kind == "c" or (values is not None and np.asarray(values).dtype.kind == "c")
        whole = np.zeros((n + k, *rhs.shape[1:]), complex if is_complex else self._factors.dtype)
        whole[: min(n, len(rhs))] = rhs[:n]
        if values is not None:
            if len(values) != k:
                raise ValueError(f"there are {len(values)} values for {k} conditions")
            if k:
                whole[n:].T[...] = np.transpose(values) * self._row_scales
        # Real factors take a complex right-hand side as two real ones.
        parts = whole.reshape(n + k, -1).view(self._factors.dtype)
        if parts.size:
            x = self._finite(self._factors.solve(parts))
            parts[...] = self._finite(x + self._factors.solve(parts - self._multiply(x))) if refines else x
        if k:
            whole[n:].T[...] *= self._column_scales
        return whole[:n], whole[n:]

    def noise_response(self, v: Array, c: Array) -> tuple[Array, Array]:
        """How one solution moves when the entries change at random by as much as their errors."""
        n = self._n
        sizes = np.concatenate([abs(resized(v, n)), abs(c) / self._column_scales])
        # In these units the squares below can neither overflow nor vanish.
        unit = largest(sizes) or 1.0
        variance = self._variance(sizes / unit / self._size)
        probes = gaussian_probes(len(variance), _NOISE_PROBES)
        probes *= (self._size * np.sqrt(variance))[:, None]
        changes = self._finite(self._factors.solve(probes.astype(self._factors.dtype, copy=False)))
        worst = unit * changes[:, abs(changes).sum(axis=0).argmax()]
        return worst[:n], worst[n:] * self._column_scales

    def _variance(self, x: Array) -> Array:
        """The variance in each row of the product with a positive x that the entries' errors cause."""
        variance = self._section.error_variance(x[: self._n])
        if not self._k:
            return variance
        columns, rows, corner = self._border
        variance += ((EPS * abs(columns) * x[self._n :]) ** 2).sum(axis=1)
        errors = np.concatenate([self._row_noise + EPS * abs(rows), EPS * abs(corner)], axis=1)
        return np.concatenate([variance, ((errors * x) ** 2).sum(axis=1)])

    def _multiply(self, x: Array) -> Array:
        if self._leading is None:
            return self._factors.multiply(x)
        count, rest = min(self._n, _LEADING), x.copy()
        rest[:count] = 0
        image, share = self._factors.multiply(rest), self._leading(x[:count])[: self._n]
        image[: len(share)] += share
        image[self._n :] += matmul(self._border.rows[:, :count], x[:count])
        return image

    def _finite(self, x: Array) -> Array:
        if not largest(x) < math.inf:
            raise SingularError(
                f"the solution overflows at size {self._n:,}: the operator is singular, or the "
                "right-hand side is too large for it"
            )
        return x


class SparseFactorisation(Factorisation):
    """The same for a system with k conditions that is given by its entries, their errors and their places."""

    def __init__(self, n: int, k: int, rows: Array, columns: Array, entries: Array, errors: Array) -> None:
        if not np.isfinite(entries).all():
            raise _not_finite(n)
        self._n, self._k, self._leading = n, k, None
        self._size = float(abs(entries[(rows < n) & (columns < n)]).max(initial=0)) or 1.0

        def balanced(lines: Array, counts: Array | bool) -> Array:
            chosen, largest = np.flatnonzero((lines >= n) & counts), np.zeros(k)
            np.maximum.at(largest, lines[chosen] - n, abs(entries[chosen]))
            scales, chosen = _scales_to(self._size, largest), np.flatnonzero(lines >= n)
            for part in (entries, errors):
                part[chosen] *= scales[lines[chosen] - n]
            return scales

        self._column_scales, self._row_scales = balanced(columns, rows < n), balanced(rows, True)
        self._variances = csc_matrix(((errors / self._size) ** 2, (rows, columns)), (n + k, n + k))
        self._factors = SparseFactors(csc_matrix((entries, (rows, columns)), (n + k, n + k)), n)

    def _variance(self, x: Array) -> Array:
        return self._variances @ (self._size * x) ** 2


class Bordered(NamedTuple):
    """A matrix, with dense columns beside it and dense rows below."""

    matrix: Matrix
    columns: Sequence[Array]
    rows: Sequence[Matrix] = ()

    def upper(self, n: int) -> Array:
        """The section and its columns."""
        return np.column_stack([self.matrix.section(n), *(resized(column, n) for column in self.columns)])

    def minus(self, shift: complex, other: Bordered, n: int) -> Bordered:
        """self - shift other, for sections of size n. The other need have no rows."""
        columns = [resized(p, n) - shift * resized(q, n) for p, q in zip(self.columns, other.columns)]
        rows = [Sum([(1.0, p), (-shift, q)]) for p, q in zip(self.rows, other.rows)] or self.rows
        return Bordered(Sum([(1.0, self.matrix), (-shift, other.matrix)]), columns, rows)


class System:
    """[[A, C], [R, D]] [v, c] = [rhs, values], at any size.

    A is the matrix. The columns of C are series, cut or padded to the size. Each row of R is a matrix
    with one row. D is the corner, 0 by default. Diagonals of A that tol does not need are dropped.
    """

    def __init__(
        self,
        matrix: Matrix,
        columns: Sequence[Array] = (),
        rows: Sequence[Matrix] = (),
        corner: Array | None = None,
        tol: float = EPS,
    ) -> None:
        k = len(rows)
        self._corner = np.zeros((k, k)) if corner is None or not k else np.asarray(corner) * 1.0
        if len(columns) != k or self._corner.shape != (k, k):
            raise ValueError(
                f"{k} rows need {k} columns and a {k} × {k} corner, not {len(columns)} columns and "
                f"a corner of shape {self._corner.shape}"
            )
        self._matrix, self._columns, self._rows = matrix, tuple(columns), tuple(rows)
        self._assembly, self._density = Assembly(matrix, tol), 1.0
        if isinstance(matrix, Interleaved) and matrix.density < 1:
            self._density, self._count = matrix.density, matrix.rows
            self._blocks = {place: Assembly(block, tol) for place, block in matrix.blocks.items()}
        self._built_rows = np.empty((k, 0)), np.empty((k, 0))
        self._stepwise: tuple[int, Callable[[Array], Array]] | None = None
        self._lock = threading.Lock()

    @functools.cached_property
    def limit(self) -> int:
        """The largest n that size and memory allow."""
        is_complex = any(part.dtype.kind == "c" for part in (*self._columns, self._corner))
        most = largest_size(self._matrix, len(self._rows), is_complex, self._density)
        return min([most, *(row.limit for row in self._rows)])

    def bordered(self, n: int) -> tuple[Section, Border, Array]:
        """The n × n section, its border, and the noise of the border's rows."""
        check_size(n, self.limit)
        section = self._assembly.section(n)
        if not self._rows:
            return section, Border(np.empty((n, 0)), np.empty((0, n)), self._corner), np.empty((0, n))
        columns = np.array([resized(column, n) for column in self._columns]).T * 1.0
        rows, noise = self._dense_rows(n)
        return section, Border(columns, rows, self._corner), noise

    def factorise(self, n: int) -> Factorisation:
        """The factors of the n × n section with its border."""
        if self._density < 1:
            check_size(n, self.limit)
            return SparseFactorisation(n, len(self._rows), *map(np.concatenate, zip(*self._entries(n))))
        return Factorisation(*self.bordered(n), self._leading(n) if self._matrix.has_products else None)

    def _leading(self, n: int) -> Callable[[Array], Array]:
        """The first columns, factor by factor. Those of a larger section serve a smaller one."""
        if (built := self._stepwise) is None or built[0] < min(n, _LEADING):
            built = self._stepwise = min(n, _LEADING), self._matrix.stepwise(min(n, _LEADING))
        count, apply = built
        return lambda vectors: apply(resized(vectors, count))

    def _entries(self, n: int) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Rows, columns, values and errors of the entries that are not 0, block by block."""
        count = self._count
        for (i, j), assembly in self._blocks.items():
            for strip in assembly.section(-(-n // count)).strips:
                column, diagonal = np.asarray(np.indices(strip.entries.shape, np.intc))
                rows = (column + diagonal + strip.first_row) * count + i
                columns = (column + strip.first_column) * count + j
                kept = (rows >= 0) & (rows < n) & (columns < n)
                # A column's error is shared evenly among its rows.
                errors = (strip.noise / np.sqrt((rows >= 0).sum(axis=1).clip(1)))[column[kept]]
                yield rows[kept], columns[kept], strip.entries[kept], errors
        for i, (series, row) in enumerate(zip(self._columns, self._rows)):
            places = np.flatnonzero(series[:n]).astype(np.intc)
            yield places, np.full_like(places, n + i), series[places], EPS * abs(series[places])
            _, entries, noise = row.block(range(n))
            entries, noise = np.append(entries, self._corner[i]), np.append(noise, 0 * abs(self._corner[i]))
            places = np.flatnonzero(abs(entries) + noise).astype(np.intc)
            yield np.full_like(places, n + i), places, entries[places], (noise + EPS * abs(entries))[places]

    def _dense_rows(self, n: int) -> tuple[Array, Array]:
        """The first n columns of R, and their noise."""
        with self._lock:
            entries, noise = self._built_rows
            added = [[row.block(part) for row in self._rows] for part in chunks(entries.shape[1], n)][::-1]
            if not added:
                return entries[:, :n], noise[:, :n]
            entries = np.hstack([entries, *([block.entries[:, 0] for block in part] for part in added)])
            noise = np.hstack([noise, *([block.noise for block in part] for part in added)])
            self._built_rows = entries, noise
        return entries[:, :n], noise[:, :n]
