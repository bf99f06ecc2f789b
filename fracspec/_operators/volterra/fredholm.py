"""The Fredholm operator: the kernel's series in two variables, against the moments of the basis."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._approx import chebyshev
from ..._approx.blas import matmul
from ..._approx.cross import resolve_rows
from ..._approx.exponents import NEGLIGIBLE, SIDES, Exponents, depth_for
from ..._checks import EPS, Array, Pair
from ..._functions.series import Sample
from ..._linalg.columns import MAX_DENSE_SIZE, Block, Matrix
from ..._spaces.points import Points
from ..._spaces.requirements import ANY_POWERS, Requirements
from ..._spaces.space import Space
from ..algebra import Context, Operator
from ..factors import Tabulated, Term
from ..pieces.interaction import Pairs
from .diagonal import breaks_on_diagonal
from .kernel_profile import Profile, ends_along, leading_power
from .user_kernel import UserKernel, check_kernel
from .volterra import volterra_term

# The logits at which one variable is held. Those next to the ends show a singularity in a corner.
_LINES = (-11.0, -0.83, 0.41, 11.0)
_SAMPLES_AT_ONCE = 20_000
_ADVICE = "It must be smooth inside the square, but for the diagonal t = x"


@dataclass(frozen=True, eq=False, repr=False)
class Fredholm(Operator):
    r"""The integral of a kernel over the whole domain.

    .. math:: K u(x) = \int_a^b k(x, t) \, u(t) \, dt

    Parameters
    ----------
    kernel : callable or number
        k(x, t), real or complex, and smooth but for algebraic singularities at the ends of the domain.
        On the diagonal it may have a jump, a kink, a logarithm or a power of ``x - t`` above -1.

    Examples
    --------
    Love's equation, for the field of a circular plate capacitor:

    >>> love = fs.Fredholm(lambda x, t: 1 / (np.pi * (1 + (x - t) ** 2)))
    >>> print(f"{fs.solve(1 - love, 1)(0):.12f}")
    1.919031993127
    """

    kernel: Any

    def __post_init__(self) -> None:
        check_kernel(self.kernel, "Fredholm's kernel")

    def _terms(self, context: Context) -> list[Term]:
        kernel = UserKernel(self.kernel, context.domain, "Fredholm's kernel")
        if callable(self.kernel) and breaks_on_diagonal(kernel):
            return [volterra_term(kernel, 1.0, side, context.tol) for side in SIDES]
        return [Term(1.0, (_Smoothing(kernel, context.tol),))]


def _line_in_x(logit: float, x: Points) -> tuple[Points, Points]:
    return x, Points.from_logit(np.full(x.x.shape, logit))


def _line_in_t(logit: float, t: Points) -> tuple[Points, Points]:
    return _line_in_x(logit, t)[::-1]


def _corner_to_corner(sign: int, x: Points) -> tuple[Points, Points]:
    """Along a diagonal, but off it, as a kernel may be 0 / 0 there."""
    return x, Points.from_logit(sign * (x.log_left - x.log_right) + 0.5)


class _Smoothing(Tabulated):
    """The integral of a kernel over the square."""

    order, slack = -math.inf, 1.0

    def __init__(self, kernel: UserKernel, tol: float) -> None:
        super().__init__("Fredholm")
        self._kernel, self._tol = kernel, tol
        in_x, in_t = ([functools.partial(line, c) for c in _LINES] for line in (_line_in_x, _line_in_t))
        x_ends, t_ends = ([ends_along(kernel, line) for line in lines[1:3]] for lines in (in_x, in_t))
        x_weight, t_weight = (
            Exponents(leading_power(pair[0] for pair in ends), leading_power(pair[1] for pair in ends))
            for ends in (x_ends, t_ends)
        )
        self._rest = Profile(kernel, (x_weight, t_weight), in_x + in_t, None, tol, _ADVICE)
        self.powers, self.kernel_weights = t_weight, (x_weight, t_weight)
        # For the ends of x and t that meet in a corner, the power at which the rest grows there.
        self._corners: dict[tuple[int, int], float] = {}
        for sign in (1, -1):
            for i, end in enumerate(ends_along(kernel, functools.partial(_corner_to_corner, sign))):
                j = i if sign > 0 else 1 - i
                if (power := end.exponent - x_weight[i] - t_weight[j]) < -1e-6:
                    self._corners[i, j] = power
        if self._corners:
            # A rest that grows in a corner never becomes constant.
            self._rest.depth = math.inf

    def exponents(self, source: Exponents) -> Exponents:
        (source + self._rest.t_weight).check_integrable("Fredholm's kernel times the function")
        return self._rest.x_weight.bounded

    def natural(self, source: Exponents, exponents: Exponents) -> Exponents:
        return exponents

    def least_source(self, target: Exponents) -> Exponents:
        return Exponents(-1.0, -1.0) - self._rest.t_weight

    def size(self, domain: Pair) -> float:
        return self._rest.size * (domain[1] - domain[0])

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        weight, gaps = source + self._rest.t_weight, self._rest.x_weight - target
        corners = [1 + weight[j] + gaps[i] + power for (i, j), power in self._corners.items()]
        if min(corners, default=1.0) < 1e-6:
            raise self._rest.failure(
                "it grows so fast in a corner of the square that its integral is unbounded"
            )
        needs = Requirements(sides=weight.sides, depth=depth_for(*weight.raised_by(1.0), *corners))
        needs |= self._rest.requirements | Requirements.of_powers(gaps)
        return needs | ANY_POWERS if corners else needs

    def _build(self, source: Space, target: Exponents) -> Matrix:
        """For the rest Σ c_ij T_i(x) T_j(t) and the weight w, entry (i, n) is Σ_j c_ij ∫ T_j T_n w dt."""
        inner, gaps = source.with_weight(source.weight + self._rest.t_weight), self._rest.x_weight - target
        # What a user's basis leaves out next to the ends.
        truncation = math.exp(-NEGLIGIBLE * source.depth / self.requirements(source.weight, target).depth)
        tol = max(EPS, truncation, self._rest.noise / 16)
        # Where ψ' vanishes at both ends, the integrand's cosine transform holds the integrals themselves.
        is_periodic = source.side is None
        start = max(self._rest.requirements.length * 9 // 8 + 16, 256 if is_periodic else 128)
        failure = str(self._rest.failure(f"it needs more than {MAX_DENSE_SIZE:,} terms in x or in t"))
        rows, scale = start, 0.0

        def in_x(columns: int) -> Array:
            nonlocal rows, scale
            y = chebyshev.points(columns)
            t = source.locate(y)
            density = inner.density(y) * np.sqrt((1 - y) * (1 + y)) if is_periodic else 1.0

            def sample(size: int) -> Array:
                count = min(size, 1 + size * columns // _SAMPLES_AT_ONCE)
                parts = map(source.locate, np.array_split(chebyshev.points(size)[:, None], count))
                return np.vstack([self._rest(x, t) * np.exp(x.log_weight(gaps)) for x in parts]) * density

            coefficients, scale = resolve_rows(sample, rows, tol, failure)
            rows = max(start, len(coefficients) * 9 // 8 + 16)
            return coefficients.T

        coefficients = resolve_rows(in_x, start, tol, failure)[0].T
        if not is_periodic:
            return _Moments(coefficients, inner, scale * tol)
        coefficients[:, 1:] /= 2
        return Corner(math.pi * source.length * coefficients, source.length * scale * tol / 2)

    def kernel(self, pairs: Pairs) -> Sample:
        return self._rest.between(pairs)

    def _restricted(self, interval: Pair) -> _Smoothing:
        return _Smoothing(self._kernel.on(interval), self._tol)

    def adjoint(self) -> _Smoothing:
        return _Smoothing(self._kernel.adjoint(), self._tol)


class _Moments(Matrix):
    """A series in x and t, integrated against each function of a space."""

    limit = MAX_DENSE_SIZE

    def __init__(self, coefficients: Array, space: Space, noise: float) -> None:
        self._coefficients, self._space, self._noise = coefficients, space, noise

    def block(self, columns: range) -> Block:
        degrees, n = np.arange(self._coefficients.shape[1]), np.arange(columns.start, columns.stop)[:, None]
        moments = self._space.moments(columns.stop + len(degrees))
        products = (moments[n + degrees] + moments[abs(n - degrees)]) / 2
        return Block(0, matmul(products, self._coefficients.T), self._noise * abs(products).max(axis=1))


class Corner(Matrix):
    """A matrix that is zero past its first rows and columns, and so banded."""

    def __init__(self, entries: Array, noise: float) -> None:
        self._columns, self._noise = np.ascontiguousarray(entries.T), noise

    def block(self, columns: range) -> Block:
        known = self._columns[columns.start : columns.stop]
        entries = np.zeros((len(columns), known.shape[1] if len(known) else 1), known.dtype)
        entries[: len(known)] = known[:, : entries.shape[1]]
        noise = self._noise * (np.arange(len(columns)) < len(known))
        return Block(0 if len(known) else columns.start, entries, noise)
