"""A system of the first kind at the Chebyshev points of given spaces, with each row scaled to unit size."""

from __future__ import annotations

import weakref
from functools import cached_property

import numpy as np
import scipy.linalg

from .._approx import chebyshev
from .._approx.blas import matmul
from .._approx.exponents import Exponents
from .._approx.probes import gaussian_probes
from .._checks import EPS, Array, Side
from .._errors import SingularError
from .._functions.series import Series
from .._operators.assembly import chain_matrix
from .._problems.blocks import Spaces
from .._problems.first_kind import Parts
from .._problems.reformulation import Reformulation
from .._spaces.integral.by_quadrature import CausalKernel, integral_rows
from .._spaces.points import Points
from .._spaces.space import Space
from .galerkin import row_matrices
from .kernel_led import KernelLedSystem
from .protocol import DeclinedError, Unknowns

# The matrix is dense, and each of its rows takes a quadrature of its own.
_MAX_TERMS, _MAX_UNKNOWNS = 2048, 4096
# The last rows of each kernel that is still in use, for the steps of Newton's method.
_KEPT: weakref.WeakKeyDictionary[CausalKernel, dict[tuple[Space, Exponents, int], Array]] = (
    weakref.WeakKeyDictionary()
)
_MOST_KEPT = 4


def _kernel_rows(kernel: CausalKernel, space: Space, target: Exponents, size: int, count: int) -> Array:
    kept, key = _KEPT.setdefault(kernel, {}), (space, target, size)
    rows = kept.get(key)
    if rows is None or rows.shape[1] < count:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        rows = kept[key] = integral_rows(kernel, space, target, size, count)
    return rows[:, :count]


def polynomials(size: int, count: int) -> Array:
    """Entry [i, k] is T_k at Chebyshev point i. The angle is reduced exactly."""
    return np.cos(np.outer(2 * np.arange(size) + 1, np.arange(count)) % (4 * size) * (np.pi / (2 * size)))


def _term_rows(system: KernelLedSystem, spaces: Spaces, index: int, term: Parts, n: int) -> Array:
    weights, source = [space.weight for space in spaces], spaces[term.operand]
    middle = system.inner_weight(index, term, weights, source.needs_exact_weight)
    target, points = system.target(index, weights[index]), spaces[index].grid(n)
    factor = np.full(n, term.scalar)
    for series in term.coefficients:
        factor, target = factor * series.values(points, series.weight), target - series.weight
    inner, count = None, n
    if term.inner:
        block = chain_matrix(term.inner, source, middle).block(range(n))
        inner, count = np.pad(block.entries.T, [(block.first_row, 0), (0, 0)]), block.rows.stop
    if term.kernel is None:
        rows = polynomials(n, count) * np.exp(points.log_weight(middle - target) + np.zeros(n))[:, None]
    else:
        rows = _kernel_rows(term.kernel, spaces[index].with_weight(middle), target, n, count)
    return factor[:, None] * (rows if inner is None else matmul(rows, inner))


def _sampled(series: Series, points: Points, weight: Exponents) -> tuple[Array, Array]:
    """The values over a weight, and a likely error: one that is as smooth as the series, and rounding."""
    probes = gaussian_probes(len(series) + len(points.x))
    smooth, rough = probes[: len(series)], probes[len(series) :]
    error = Series(smooth * (series.error / chebyshev.max_norm(smooth)), series.space).values(points, weight)
    rounding = Series(np.array([series.evaluation_error / 4]), series.space).values(points, weight)
    return series.values(points, weight), error + rounding * rough


def _largest_integral(series: Series, side: Side) -> float:
    """Roughly, the largest modulus of the integral from one end."""
    n, space = chebyshev.fast_size(4 * len(series)), series.space
    edges = space.locate(np.cos(np.arange(n + 1) * (np.pi / n)).clip(EPS - 1, 1 - EPS))
    near, far = (edges.log_left, edges.log_right) if side == "left" else (edges.log_right, edges.log_left)
    # The weight's integral is close to a sum of two powers, one from each end.
    p, q = 1 + space.weight.near(side), 1 + space.weight.far(side)
    primitive = np.exp(p * near) / p + (0.0 if q == 1 else -far if q <= 0 else -np.exp(q * far) / q)
    masses = abs(np.diff(primitive)) * chebyshev.to_values(series.coefficients, n)
    return space.length * float(abs(np.cumsum(masses[::-1] if side == "left" else masses)).max())


class CollocatedFactors:
    """The `Factors` of a dense matrix whose entries have the relative error `noise`.

    Its first `size` columns are the coefficients'. The rows span many orders of magnitude, so each is scaled.
    """

    def __init__(self, matrix: Array, size: int, noise: float) -> None:
        norms = abs(matrix[:, :size]).max(axis=1)
        self._norms = np.where(norms > 0, norms, abs(matrix).max(axis=1).clip(np.finfo(float).tiny))
        self.matrix, self._size, self._noise = matrix / self._norms[:, None], size, noise
        getrf, self._getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (self.matrix,))
        self._lu, self._pivots, is_singular = getrf(self.matrix)
        if is_singular or not np.isfinite(self._lu).all():
            raise SingularError("the collocated matrix is singular")

    @cached_property
    def qr(self) -> tuple[Array, Array]:
        return scipy.linalg.qr(self.matrix, check_finite=False)

    def scaled(self, rhs: Array, values: Array | None = None) -> Array:
        side = rhs if values is None else np.concatenate([rhs, values])
        return chebyshev.resized(side, len(self.matrix)) / self._norms

    def _substitute(self, side: Array) -> Array:
        if side.dtype.kind == "c" and self._lu.dtype.kind != "c":
            return self._substitute(side.real) + 1j * self._substitute(side.imag)
        # SciPy's wrapper shifts the pivots in place, so threads cannot share them.
        return self._getrs(self._lu, self._pivots.copy(), side)[0]

    def solve(self, rhs: Array, values: Array | None = None, refines: bool = True) -> tuple[Array, Array]:
        x = self._substitute(side := self.scaled(rhs, values))
        if refines:
            # Pivoting lets the entries grow, which one step of refinement makes up for.
            x += self._substitute(side - (self.matrix * x).sum(axis=1))
        return x[: self._size], x[self._size :]

    def rounding(self, x: Array) -> Array:
        """A likely error of the scaled matrix's product with x."""
        return self._noise * (abs(self.matrix) * abs(x)).sum(axis=1) * gaussian_probes(len(x))

    def noise_response(self, v: Array, c: Array) -> tuple[Array, Array]:
        x = self._substitute(self.rounding(np.concatenate([v, c])))
        return x[: self._size], x[self._size :]


class Collocation:
    """The `Discretisation` whose equations are values, block after block."""

    def __init__(self, system: KernelLedSystem, spaces: Spaces) -> None:
        self.system, self.reformulation, self.spaces = system, system.reformulation, spaces
        self.limit = min(_MAX_TERMS, _MAX_UNKNOWNS // len(spaces))
        self.length = min(max(block.length for block in system.blocks), self.limit)
        self._last_samples: tuple[int, Array] = 0, np.empty(0)

    def _samples(self, n: int) -> Array:
        """[0] holds the values of the data and then of each free term, as columns. [1] has likely errors."""
        if self._last_samples[0] != n:
            blocks = []
            for index, (block, space) in enumerate(zip(self.system.blocks, self.spaces)):
                points, far = space.grid(n), self.system.target(index, space.weight).far(block.side)
                weight = Exponents.seen_from(block.side, space.weight.near(block.side), far)
                known = sum((np.array(_sampled(s, points, weight)) for s in block.known), np.zeros((2, n)))
                blocks.append(
                    np.stack([known, *(_sampled(s, points, weight) for s in block.columns)], axis=-1)
                )
            self._last_samples = n, np.concatenate(blocks, axis=1)
        return self._last_samples[1]

    def factorise(self, n: int, shift: complex = 0.0) -> CollocatedFactors:
        if shift:
            raise DeclinedError("collocation has no mass matrix")
        system, spaces, equations = self.system, self.spaces, []
        for index, block in enumerate(system.blocks):
            parts = [np.zeros((n, n)) for _ in spaces]
            for term in block.terms:
                parts[term.operand] = parts[term.operand] + _term_rows(system, spaces, index, term, n)
            equations.append(np.stack(parts, axis=-1).reshape(n, -1))
        matrix = np.hstack([np.vstack(equations), self._samples(n)[0, :, 1:]])
        if rows := [row.section(n * len(spaces), 1) for row in row_matrices(system.system.rows, spaces)]:
            matrix = np.vstack([matrix, np.hstack([np.vstack(rows), np.array(system.system.corner)])])
        for k, piece, _ in self.reformulation.substitution.steps.values():
            # A step's height takes the place of the last term on the piece where it starts.
            last = (n - 1) * len(spaces) + piece * len(self.reformulation.forms) + k
            matrix = np.vstack([matrix, np.eye(1, matrix.shape[1], last)])
        noise = max([EPS, *(t.kernel.noise for block in system.blocks for t in block.terms if t.kernel)])
        return CollocatedFactors(matrix, n * len(spaces), noise)

    def project(self, n: int) -> Array:
        return self._samples(n)[0, :, 0]

    def data_errors(self, unknowns: Unknowns) -> Array:
        return (self._samples(len(unknowns.v))[1].real * np.append(1.0, abs(unknowns.constants))).sum(axis=1)

    def change_in_u(self, change: Unknowns) -> Array:
        """For each unknown."""
        reformulation, count = self.reformulation, len(self.reformulation.forms)
        sizes, length = np.zeros(count), reformulation.domain[1] - reformulation.domain[0]
        for index, (space, v) in enumerate(zip(self.spaces, change.v.T)):
            k = index % count
            order, side = reformulation.substitution.orders[k], self.system.blocks[k].side
            if order >= 1:
                sizes[k] += _largest_integral(Series(v, space), side) * length ** (order - 1)
            else:
                points = space.grid(2 * len(v))
                weight = Exponents.seen_from(side, min(space.weight.near(side), 0.0), space.weight.far(side))
                sizes[k] = max(sizes[k], abs(Series(v, space).values(points, weight)).max() * length**order)
        shares = dict(zip(reformulation.unknown, abs(change.constants)))
        free = (form.free.items() for form in reformulation.solution)
        return sizes + [sum(shares.get(j, 0) * f.size for j, f in pairs) for pairs in free]

    def with_data(self, reformulation: Reformulation, n: int) -> Collocation:
        system = KernelLedSystem(reformulation)

        def serves(index: int, space: Space, needed: Space) -> bool:
            is_alike = (space.step, space.side, space.weight) == (needed.step, needed.side, needed.weight)
            has_same_rows = system.target(index, space.weight) == self.system.target(index, space.weight)
            return is_alike and has_same_rows and space.depth >= needed.depth

        if not any(all(map(serves, range(len(s)), self.spaces, s)) for s in system.candidates()):
            raise DeclinedError("the new data need another space")
        return Collocation(system, self.spaces)
