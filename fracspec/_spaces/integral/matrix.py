"""The matrix of a fractional integral, in any basis and from either side."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..._approx.exponents import UNWEIGHTED, Exponents, steps_in
from ..._cache import cached
from ..._checks import Array, Side
from ..._linalg.columns import MAX_DENSE_SIZE, Block, Matrix, Multiplication, Reflection, Sum
from ..algebraic import AlgebraicSpace
from ..exponential import ExponentialSpace
from ..one_sided import OneSidedSpace
from ..points import Points
from ..space import Space
from .band_formula import applies
from .banded import BandedIntegral
from .integer_order import IntegerIntegral
from .integrands import OneSidedIntegrand, TruncatedIntegrand, TwoSidedIntegrand
from .moments import AlgebraicIntegrand, Integrand, Kernel
from .recurrence import RecurrenceColumns

_INTEGRANDS: dict[type[Space], Callable[..., Integrand]] = {
    AlgebraicSpace: AlgebraicIntegrand,
    ExponentialSpace: TwoSidedIntegrand,
    OneSidedSpace: OneSidedIntegrand,
}
# Higher orders would take too many products.
_INTEGER_ORDERS = range(1, 9)
# On a coarse grid of capacities, requests of similar size share their columns.
_CAPACITY_STEP = 16
# A problem uses one integral at several small sizes, so none of them builds for less than it may need.
_SHARED_CAPACITY = 112


@cached
def _integrand(order: float, source: Space, target: Exponents, noise: float) -> Integrand:
    integrand = _INTEGRANDS[type(source)](order, source, target)
    integrand.tol = max(integrand.tol, noise)
    return integrand


def _build(integrand: Integrand, capacity: int, kernel: Kernel | None = None) -> RecurrenceColumns:
    return RecurrenceColumns(*integrand.factors(capacity, kernel), integrand.tol)


_build_once = cached(_build)
_correction_once = cached(TruncatedIntegrand.truncation_correction)


class _Dense(Matrix):
    """Every column from the recurrence. The upper triangle is dense."""

    limit = MAX_DENSE_SIZE

    def __init__(self, integrand: Integrand, scale: float, kernel: Kernel | None) -> None:
        self._integrand, self._scale, self._kernel = integrand, scale, kernel
        self._built: RecurrenceColumns | None = None

    def block(self, columns: range) -> Block:
        built = self._built
        if built is None or columns.stop > built.capacity:
            if columns.stop > 2 * MAX_DENSE_SIZE:
                raise ValueError(
                    f"{columns.stop:,} columns are past the limit for a matrix that is not banded; only "
                    "fractional integrals in DoubleExponential() have no such limit"
                )
            # Moments are cheap beside the recurrence, so they are taken far enough for a larger size too.
            least = min(_SHARED_CAPACITY, 1.5 * self._integrand.source.first_size)
            capacity = _CAPACITY_STEP * math.ceil(max(least, 1.125 * columns.stop + 8) / _CAPACITY_STEP)
            build = _build_once if self._kernel is None else _build
            built = build(self._integrand, capacity, self._kernel)
        block = built.block(columns, self._scale)
        self._built = built
        return block


def _check_side(space: Space, side: Side, target: Exponents) -> None:
    is_symmetric = space.side is None or (space.is_chebyshev and target == UNWEIGHTED)
    if space.side != side and not is_symmetric:
        raise ValueError(
            f"{space!r} cannot hold an integral from the {side}; use the same basis with side={side!r} "
            "if every operator is on that side, and DoubleExponential() otherwise"
        )


def _check_fit(order: float, space: AlgebraicSpace, side: Side, target: Exponents) -> None:
    steps = steps_in(order + sum(space.weight) - sum(target), space.beta)
    if steps is None:
        raise ValueError(
            f"the order {order:g} is not a whole multiple of beta in {space!r}; "
            f"use Algebraic({order:g}) if the data fit it, and DoubleExponential() otherwise"
        )
    if steps < 0 or target[side == "left"]:
        raise ValueError(
            f"a weight with the exponents {tuple(target)} cannot hold the integral of order {order:g} "
            f"of {space!r}; use a lower weight"
        )


def _scale(order: float, source: Space) -> float:
    """length^order / Γ(1 + order)."""
    length = source.length
    if order < 170 and abs(order * math.log(length)) < 700:
        return length**order / math.gamma(1 + order)
    try:
        return math.exp(order * math.log(length) - math.lgamma(1 + order))
    except OverflowError:
        raise ValueError(
            f"the integral of order {order:g} overflows on the domain {source.domain}; rescale the domain"
        ) from None


def _mirrored(kernel: Kernel) -> Kernel:
    def seen_from_the_right(x: Points, t: Points) -> Array:
        return kernel(x.mirrored(), t.mirrored())

    return seen_from_the_right


def _left_integral(integrand: Integrand, scale: float, kernel: Kernel | None) -> Matrix:
    if isinstance(integrand, TwoSidedIntegrand) and kernel is None and applies(integrand):
        return BandedIntegral(integrand, scale)
    matrix = _Dense(integrand, scale, kernel)
    if integrand.gap or not isinstance(integrand, TruncatedIntegrand):
        return matrix
    correction = _correction_once(integrand) if kernel is None else integrand.truncation_correction(kernel)
    return Sum([(1.0, matrix), (scale, Multiplication(correction))])


def integral_matrix(
    order: float,
    space: Space,
    side: Side = "left",
    target: Exponents | None = None,
    kernel: Kernel | None = None,
    noise: float = 0.0,
) -> Matrix:
    """The integral from a space to the same one with the weight `target`.

    A kernel multiplies the integrand, and noise is the relative error of its values.
    The matrix is banded in `DoubleExponential`, if there is no kernel and at each end the target's
    exponent is less than the source's plus the order.
    """
    target = space.weight if target is None else target
    scale = _scale(order, space)
    _check_side(space, side, target)
    if isinstance(space, AlgebraicSpace):
        _check_fit(order, space, side, target)
        space = space._with(terminal=side)
        division = steps_in(1.0, space.beta)
        if order in _INTEGER_ORDERS and division and kernel is None and space.weight == target == UNWEIGHTED:
            matrix = IntegerIntegral(int(order), division, space.length)
            return matrix if side == "left" else Reflection(matrix)
    # Built on the unit interval, a matrix serves every domain.
    source = space.on((0.0, 1.0))
    if side == "left":
        return _left_integral(_integrand(order, source, target, noise), scale, kernel)
    integrand = _integrand(order, source.mirrored(), target.mirrored, noise)
    return Reflection(_left_integral(integrand, scale, None if kernel is None else _mirrored(kernel)))
