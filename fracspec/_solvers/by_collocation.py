"""Solving an equation that a kernel, a variable order or a distributed order leads, by collocation."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from .._approx import chebyshev
from .._approx.adaptive import size_for, trials
from .._approx.chop import significant_length
from .._approx.exponents import Exponents
from .._approx.probes import gaussian_probes
from .._checks import EPS, Array, Side
from .._discretise.collocation import collocate
from .._discretise.galerkin import Unknowns
from .._discretise.kernel_led import KernelLedSystem
from .._errors import ConvergenceError, SingularError
from .._functions.deflation import deflated
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._linalg.limits import check_size
from .._problems.blocks import Spaces
from .._problems.reformulation import Reformulation
from .solution import Result

# The matrix is dense, and each of its rows takes a quadrature of its own.
MAX_UNKNOWNS = 4096
_MAX_TERMS = 2048
# Rounding that moves the solution by this share of itself leaves nothing of it.
_SINGULAR = 0.05
# Terms count as noise up to this multiple of its estimate, and up to this share of the solution.
_NOISE_SPREAD, _LARGEST_NOISE = 4, 1e-6
# Last terms below this share of the solution are a plateau, if more terms leave them as they are.
_HIGHEST_PLATEAU = 1e-10
# A space that has another behind it is left if terms this large remain at this many times its first size.
_LAGGING, _PATIENCE = 1e-8, 4
# A space that does worse than this may be at fault, so the next one is tried too.
_GOOD_ENOUGH = 1e-12


class _Trial:
    """The solution with n terms in each block."""

    def __init__(
        self, reformulation: Reformulation, system: KernelLedSystem, spaces: Spaces, n: int, tol: float
    ) -> None:
        self.n, self._reformulation, self._system, self._spaces = n, reformulation, system, spaces
        self._collocation = equations = collocate(system, spaces, n)
        matrix = equations.matrix.astype(np.result_type(equations.matrix, equations.rhs))
        factorise, substitute = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
        factors, pivots, is_singular = factorise(matrix)
        if is_singular or not np.isfinite(factors).all():
            raise _singular()
        x = substitute(factors, pivots, equations.rhs)[0]
        # Pivoting lets the entries grow, which one step of refinement makes up for.
        x += substitute(factors, pivots, equations.rhs - (matrix * x).sum(axis=1))[0]
        self._errors = equations.noise * (abs(matrix) * abs(x)).sum(axis=1) * gaussian_probes(len(x))
        moved = substitute(factors, pivots, self._errors.astype(matrix.dtype))[0]
        self.is_singular = bool(abs(moved).max() > _SINGULAR * abs(x).max())
        self._errors += equations.rhs_errors + (equations.column_errors * abs(x[n * len(spaces) :])).sum(
            axis=1
        )
        self.unknowns = self._unpacked(x, n)
        self._noise = self._unpacked(substitute(factors, pivots, self._errors)[0], n)
        sizes = np.array([chebyshev.max_norm(v) for v in self.unknowns.v.T])
        self._scales = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self._terms = abs(self.unknowns.v) / self._scales
        self._last_terms = slice(n - max(min(6, (n + 1) // 2), n // 10), None)
        self.tail = float(self._terms[self._last_terms].max())
        # The terms need not level off: the inverse of an integral amplifies the later ones' noise more.
        noise = float(abs(self._noise.v[self._last_terms] / self._scales).max())
        self._threshold = max(tol / 8, EPS)
        self.resolved = self.tail <= max(self._threshold, min(_NOISE_SPREAD * noise, _LARGEST_NOISE))

    def _unpacked(self, x: Array, n: int) -> Unknowns:
        return Unknowns(x[: n * len(self._spaces)].reshape(n, -1), x[n * len(self._spaces) :])

    def _cut(self) -> tuple[Unknowns, Unknowns]:
        """The unknowns and their noise, without the terms that are only noise.

        The inverse of an integral amplifies the last terms most, and they alias into the others. So
        where u itself is the unknown, the terms that are kept are fitted again, by least squares.
        """
        equations = self._collocation
        if not self.resolved:
            return self.unknowns, self._noise
        if not self._reformulation.substitution.is_trivial:
            threshold = max(self._threshold, _NOISE_SPREAD * self.tail)
            length = significant_length(self._terms.max(axis=1), threshold)
            dropped = np.where(np.arange(self.n)[:, None] < length, 0, self.unknowns.v)
            return self.unknowns._replace(v=self.unknowns.v[:length]), self._noise._replace(
                v=self._noise.v + dropped
            )
        # In the orthonormal basis of the columns, the rounding of the data is level.
        q, r = scipy.linalg.qr(equations.matrix, check_finite=False)
        shares = abs(q.conj().T @ equations.rhs).reshape(self.n, -1).max(axis=1)
        length = min(significant_length(shares, _NOISE_SPREAD * shares[self._last_terms].max()) + 1, self.n)
        count = length * len(self._spaces)
        start = self.unknowns.v[:length].ravel()
        sides = np.column_stack(
            [equations.rhs - (equations.matrix[:, :count] * start).sum(axis=1), self._errors]
        )
        change, noise = scipy.linalg.solve_triangular(r[:count, :count], q[:, :count].conj().T @ sides).T
        return self._unpacked(start + change, length), self._unpacked(noise, length)

    def _functions(self, v: Array, noise: Array) -> list[Piecewise]:
        """Each unknown's v, with no stronger a weight than it needs."""
        blocks = []
        for space, block, own, error in zip(self._spaces, self._system.blocks, v.T, noise.T):
            series = Series(own.copy(), space, chebyshev.max_norm(error))
            is_loose = space.side is None or (
                not block.is_pure and self._reformulation.substitution.is_trivial
            )
            blocks.append(deflated(series) if is_loose and self.resolved else series)
        count = len(self._reformulation.forms)
        return [Piecewise(blocks[k::count]) for k in range(count)]

    def _change_in_u(self, change: Unknowns) -> Array:
        """For each unknown, about how much a change of the coefficients and constants changes u."""
        reformulation, count = self._reformulation, len(self._reformulation.forms)
        sizes = np.zeros(count)
        for index, (space, v) in enumerate(zip(self._spaces, change.v.T)):
            k = index % count
            order, side = reformulation.substitution.orders[k], reformulation.substitution.sides[k]
            length = reformulation.domain[1] - reformulation.domain[0]
            if order >= 1:
                sizes[k] += _largest_integral(Series(v, space), side) * length ** (order - 1)
            else:
                points = space.grid(2 * len(v))
                weight = Exponents.seen_from(side, min(space.weight.near(side), 0.0), space.weight.far(side))
                sizes[k] = max(sizes[k], abs(Series(v, space).values(points, weight)).max() * length**order)
        shares = dict(zip(reformulation.unknown, abs(change.constants)))
        free = [
            sum(shares.get(j, 0) * f.size for j, f in form.free.items()) for form in reformulation.solution
        ]
        return sizes + free

    def change_from(self, other: _Trial | None) -> Array:
        return self._change_in_u(self.kept[0] if other is None else self.kept[0].minus(other.kept[0]))

    @cached_property
    def kept(self) -> tuple[Unknowns, Unknowns]:
        return self._cut()

    def result(self, change: Array | float, history: list[tuple[int, float]]) -> Result:
        (v, found), noise = self.kept
        reformulation, functions = self._reformulation, self._functions(v, noise.v)
        constants = {**reformulation.fixed, **dict(zip(reformulation.unknown, found.tolist()))}
        # An integral averages the noise of v out, which the estimate of the change in u allows for.
        exact = [function.each(lambda series: series.with_noise(0.0)) for function in functions]
        u = [form.value(exact, constants) for form in reformulation.solution]
        result = Result(u, history, reformulation, functions, constants)
        return result.with_extra_errors(change + self._change_in_u(noise))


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


def _singular() -> SingularError:
    return SingularError(
        "the operator is singular in double precision, or its conditions repeat or contradict one another: "
        "rounding errors change the solution entirely. 0 may be an eigenvalue, the kernel may vanish on the "
        "diagonal t = x, or the solution may grow too much across the domain"
    )


class _Search:
    """The trials of one problem."""

    def __init__(self, reformulation: Reformulation, tol: float) -> None:
        blocks, substitution = reformulation.block_system(), reformulation.substitution
        pieces = len(blocks.equations) // len(substitution.sides)
        is_derivative = [order > 0 for order in substitution.orders]
        self.system = KernelLedSystem(blocks, substitution.sides * pieces, is_derivative * pieces)
        self._reformulation, self._tol = reformulation, tol
        self.limit = min(_MAX_TERMS, MAX_UNKNOWNS // len(blocks.equations))

    def _trial(self, spaces: Spaces, n: int) -> _Trial:
        return _Trial(self._reformulation, self.system, spaces, n, self._tol)

    def resolve(self, spaces: Spaces, start: int | None, limit: int, has_fallback: bool) -> Result:
        """Grow the size until two in a row are resolved; or from a given start, until one is."""
        # With fewer points than the data have terms, a narrow feature could fall between them.
        length = max(block.length for block in self.system.blocks)
        first = max(spaces[0].first_size, min(size_for(length) if spaces[0].step else length, limit // 2))
        # On a coarse grid of sizes, the steps of Newton's method share their rows.
        first = 16 * -(-max(first, min(start or 0, limit // 2)) // 16)
        previous, history = None, []
        for trial in trials(lambda n: self._trial(spaces, n), first, min(limit, self.limit)):
            is_confirmed = previous is not None and previous.resolved
            if previous and not has_fallback and previous.tail < min(_HIGHEST_PLATEAU, 4 * trial.tail):
                # The noise is larger than its estimate. The change between the two sizes then shows it.
                is_confirmed = trial.resolved = True
            change = trial.change_from(previous)
            history.append((trial.n, float(change.max())))
            if trial.resolved and (is_confirmed or start is not None):
                if trial.is_singular:
                    raise _singular()
                return trial.result(change if is_confirmed else 0.0, history)
            is_lagging = trial.n >= _PATIENCE * first and trial.tail > _LAGGING
            if (
                spaces[0].step
                and previous is not None
                and not is_confirmed
                and previous.tail < _LARGEST_NOISE
            ):
                # Geometric decay would have squared the last terms. So the space misses a power.
                is_lagging |= trial.tail > previous.tail**1.5
            if has_fallback and not trial.resolved and (is_lagging or trial.n >= 2 * _PATIENCE * first):
                break
            if (
                previous is not None
                and trial.n >= _PATIENCE * first
                and trial.is_singular
                and previous.is_singular
            ):
                raise _singular()
            previous = trial
        raise ConvergenceError(
            f"the solution does not resolve with {trial.n:,} terms in {spaces[0]!r}: its Cauchy error is "
            f"still {history[-1][1]:.0e}. It may be singular inside the domain or oscillate too fast",
            None if has_fallback else self._partial(trial, change, history),
        )

    def _partial(self, trial: _Trial, change: Array, history: list[tuple[int, float]]) -> Result | None:
        try:
            return trial.result(change, history)
        except (ConvergenceError, ValueError):
            return None

    def at_size(self, spaces: Spaces, n: int) -> Result:
        check_size(n, self.limit)
        trial, other = (self._trial(spaces, size) for size in (n, min(2 * n + 32, 2 * self.limit)))
        if other.resolved and other.is_singular:
            raise _singular()
        change = trial.change_from(other)
        return trial.result(change, [(n, float(change.max()))])


def solve_by_collocation(
    reformulation: Reformulation, tol: float, n: int | None, start: int | None, limit: int
) -> Result:
    """The solution in the first space that resolves it well; with a fixed size n, in the best."""
    search = _Search(reformulation, tol)
    candidates, best, failure = list(search.system.candidates()), None, None
    for spaces in candidates:
        try:
            if n is None:
                has_fallback = spaces is not candidates[-1] or best is not None or search.system.is_continued
                result = search.resolve(spaces, start, limit, has_fallback)
            else:
                result = search.at_size(spaces, n)
        except (ConvergenceError, ValueError) as error:
            failure = error
            continue
        if best is None or result.relative_error < best.relative_error / 2:
            best = result
        if best.relative_error <= max(_GOOD_ENOUGH, 10 * tol) or (n is None and spaces[0].step == 1):
            break
    if best is None and search.system.is_continued and not isinstance(failure, SingularError):
        raise ValueError(
            f"the equation cannot be solved across its break at x = {reformulation.edges[1]:.8g}"
            f"{' or a later one' * (len(reformulation.edges) > 3)}. Its leading kernel is bounded, so "
            "there is no solution if the data or the other terms jump. A kink is taken only if the kernel "
            "and the data are smooth on each piece, ends included"
        ) from failure
    if best is None:
        assert failure is not None
        raise failure
    return best
