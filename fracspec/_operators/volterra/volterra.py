"""The Volterra operator: a kernel folded into the integrand of a fractional integral."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import poch

from ..._approx import chebyshev
from ..._approx.exponents import NEGLIGIBLE, Exponents, depth_for, opposite, snapped
from ..._approx.quadrature import graded_rule
from ..._checks import EPS, Array, Pair, Side, as_number, as_order, as_side, is_number
from ..._errors import ConvergenceError, SingularError, falls_short, warn_inaccurate
from ..._functions.series import Sample
from ..._linalg.columns import Matrix
from ..._spaces.chords import Chords
from ..._spaces.integral.by_quadrature import CausalKernel, QuadratureMatrix
from ..._spaces.integral.matrix import integral_matrix
from ..._spaces.points import Points
from ..._spaces.requirements import Requirements
from ..._spaces.space import Space
from ..algebra import Context, Operator
from ..calculus import FractionalIntegral
from ..factors import IntegralLike, Term
from ..orders.causal_kernels import PowerKernel
from ..pieces.interaction import Pairs
from .diagonal import Diagonal, cancels, examine
from .kernel_profile import Path, Profile, ends_along, is_rounded, leading_power
from .user_kernel import UserKernel, check_kernel

# On a ray from a corner of the triangle, the distances of x and t to that end have these logarithmic
# ratios. Adding a power of 2 to the logarithm of a distance is exact.
_RAYS = (-2.0, -0.5, -(2.0**-12))
# A kernel that is rough on the diagonal would magnify the rounding of the last one.
_WIDER_RAYS = (-2.0, -0.5, -(2.0**-3))
# On these, a distance that is a power of 2 stays one, and so survives rounding next to an end.
_HALVING_RAYS = (math.log(1 / 8), math.log(1 / 2))
_WORST_DIAGONAL = 1e-6
# The integral's matrix takes a kernel to be smooth next to the diagonal. That costs no digits if the
# order and the kernel's lowest fractional power of x - t add up to this.
_SMOOTH_ENOUGH = 1.25
# The integral of d^(μ - 1 + iω) takes 150 ω / μ terms, and quadrature costs their square.
_FASTEST_OSCILLATION = 4
_GRID = 48
_ADVICE = (
    "It must be smooth where t lies between the terminal and x, but for powers and logarithms of |x - t| "
    "and of the distances to the ends. A formula that cancels at t = x must use only NumPy's elementary "
    "functions, on x and t as they are handed over"
)


@dataclass(frozen=True, eq=False, repr=False)
class Volterra(Operator):
    r"""A fractional integral of order μ > 0 with a kernel.

    .. math:: V u(x) = \frac{1}{\Gamma(\mu)} \int_a^x k(x, t) \, (x - t)^{\mu - 1} u(t) \, dt

    Parameters
    ----------
    kernel : callable or number
        k(x, t), real or complex. It is called only with t between the terminal and x, where it must
        be smooth but for powers and logarithms of x - t and of the distances to the ends.
    order : float
        The order μ. The default, 1, gives the ordinary Volterra operator.
    side : {"left", "right"}
        On the right side the integral runs from x to b, with (t - x) for (x - t).

    Examples
    --------
    A tempered integral, which takes exp(-2x) to exp(-2x) √x / Γ(3/2):

    >>> tempered = fs.Volterra(lambda x, t: np.exp(-2 * (x - t)), order=0.5)
    >>> g = tempered(lambda t: np.exp(-2 * t), domain=(0, 1))
    >>> print(f"{g(np.pi / 4) * np.exp(np.pi / 2):.12f}")
    1.000000000000

    Abel's equation of the second kind, as it is printed:

    >>> u = fs.solve(1 + fs.Volterra(lambda x, t: (x - t) ** -0.5), 1, domain=(0, 1))
    >>> print(f"{u(1):.12f}")
    0.282059176176

    An equation of the first kind, whose solution is 1 + x² / 2:

    >>> u = fs.solve(fs.Volterra(lambda x, t: np.cos(x - t)), lambda x: x, domain=(0, 1))
    >>> print(f"{u(1):.12f}")
    1.500000000000
    """

    kernel: Any
    order: float = 1
    side: Side = "left"

    def __post_init__(self) -> None:
        check_kernel(self.kernel, "Volterra's kernel")
        self._set(order=as_order(self.order), side=as_side(self.side))

    def _terms(self, context: Context) -> list[Term]:
        if is_number(self.kernel):
            return [Term(as_number(self.kernel, "kernel"), (FractionalIntegral(self.order, self.side),))]
        kernel = UserKernel(self.kernel, context.domain, "Volterra's kernel")
        return [volterra_term(kernel, self.order, self.side, context.tol)]


def volterra_term(kernel: UserKernel, order: float, side: Side, tol: float) -> Term:
    """The integral, with the kernel's power of |x - t| moved into its order."""
    diagonal = examine(kernel, side, order)
    power = snapped(order + diagonal.power, order)
    if power <= 0:
        raise SingularError(
            f"{kernel.name} grows as |x - t|^{diagonal.power:.6g} on the diagonal t = x, so its integral "
            f"diverges; the power must be above {-order:g}"
        )
    if diagonal.frequency > (most := _FASTEST_OSCILLATION * (power + diagonal.roughness)):
        raise ConvergenceError(
            f"{kernel.name} oscillates next to the diagonal as |x - t|^(iω), with ω near "
            f"{diagonal.frequency:.3g}. The limit is {most:.3g}, which is {_FASTEST_OSCILLATION} times the "
            "real part of the integral's order"
        )
    scalar = float(poch(order, diagonal.power))
    if diagonal.power:
        kernel = kernel.over_gap(diagonal.power, side, diagonal.sees_gap)
    factor = _Folded(kernel, power, side, tol, diagonal)
    if diagonal.power and (constant := factor.constant()) is not None:
        return Term(scalar * constant, (FractionalIntegral(power, side),))
    return Term(scalar, (factor,))


def _toward(end: int, log_ratio: Any, points: Points) -> Points:
    """The points whose distances to the left (0) or right (1) end are shorter by this ratio."""
    if end:
        return _toward(0, log_ratio, points.mirrored()).mirrored()
    log_left = points.log_left + log_ratio
    log_right = np.logaddexp(np.log(-np.expm1(log_ratio)), log_ratio + points.log_right)
    return Points(points.x + (1 + points.x) * np.expm1(log_ratio), log_left, log_right)


def _ray_in_x(terminal: int, log_ratio: float, x: Points) -> tuple[Points, Points]:
    return x, _toward(terminal, log_ratio, x)


def _ray_in_t(terminal: int, log_ratio: float, t: Points) -> tuple[Points, Points]:
    return _toward(1 - terminal, log_ratio, t), t


def _rays(terminal: int, log_ratios: Sequence[float]) -> list[list[Path]]:
    return [[functools.partial(ray, terminal, c) for c in log_ratios] for ray in (_ray_in_x, _ray_in_t)]


class _Folded(IntegralLike):
    """(a weight in x) ∘ (the integral with the kernel's bounded rest) ∘ (a weight in t).

    For a kernel x^p t^q r(x, t), with x and t measured from the terminal, k(x, c x) ~ x^(p + q) along a ray
    into the corner gives p + q, and k(x, t) ~ t^q along a ray towards the edge gives q. The far end is alike.
    A whole positive power at the terminal is smooth and stays in r, unless `is_tight`.
    """

    def __init__(
        self,
        kernel: UserKernel,
        power: float,
        side: Side,
        tol: float,
        diagonal: Diagonal,
        is_tight: bool = False,
    ) -> None:
        super().__init__("Volterra", FractionalIntegral(power, side))
        self._kernel, self._power, self._side, self._tol = kernel, power, side, tol
        self._diagonal = diagonal
        self._is_rough = diagonal.sees_gap and power + diagonal.roughness < _SMOOTH_ENOUGH
        near = int(side == "right")
        in_x, in_t = _rays(near, _RAYS if diagonal.roughness == math.inf else _WIDER_RAYS)
        paths = in_x + in_t
        if is_rounded(kernel, paths):
            in_x, in_t = _rays(near, _HALVING_RAYS)
        # A ray in x runs from the terminal's corner to the edge x = far end, and one in t from the
        # edge t = terminal to the far corner. In a corner, the powers of x and t add up.
        x_ends, t_ends = ([ends_along(kernel, ray) for ray in rays] for rays in (in_x, in_t))
        near_corner, x_far = (leading_power(ends[end] for ends in x_ends) for end in (near, 1 - near))
        t_near, far_corner = (leading_power(ends[end] for ends in t_ends) for end in (near, 1 - near))
        corner = min((ends[near] for ends in x_ends), key=lambda end: end.exponent)
        self._whole = snapped(corner.exponent - near_corner) if corner.pure else 0.0
        near_corner += self._whole if is_tight else 0.0
        weights = (
            Exponents.seen_from(side, snapped(near_corner - t_near), x_far),
            Exponents.seen_from(side, t_near, snapped(far_corner - x_far)),
        )
        self.kernel_weights, self.powers = weights, weights[0] + weights[1]
        needs_gap = self._is_rough or (diagonal.sees_gap and not diagonal.zero and cancels(kernel, side))
        self._rest = Profile(
            kernel, weights, paths, side, tol, _ADVICE, needs_gap, diagonal.roughness < math.inf
        )
        self._needs = self._rest.requirements
        if not self._is_singular_at(1 - near, len(in_x)):
            self._needs = self._needs._replace(sides=self._needs.sides & {side})
        # Random errors in the values average out in the integral.
        self._noise = max(self._rest.noise / 16, 0.0 if self._is_rough else self._diagonal_error(near))

    def _is_singular_at(self, far: int, rays_in_x: int) -> bool:
        """Whether the rest is singular at the far end, apart from the power of x - t that rays there see."""
        ends = [pair[far] for pair in self._rest.ends]
        is_diagonal = [
            index >= rays_in_x and math.isclose(end.variation or 0.0, self._diagonal.roughness, rel_tol=0.01)
            for index, end in enumerate(ends)
        ]
        return not all(end.may_be_smooth or excused for end, excused in zip(ends, is_diagonal))

    def constant(self) -> complex | None:
        """The kernel's value, if it has only one."""
        if any(self.powers) or not all(series.is_constant for series in self._rest.slices):
            return None
        y = chebyshev.points(_GRID)
        x = Points.from_points(y[:, None], (-1.0, 1.0))
        values = self._rest(x, _toward(int(self._side == "right"), np.log((1 + y) / 2), x))
        value = np.median(values.real) + (1j * np.median(values.imag) if values.imag.any() else 0)
        return value.item() if abs(values - value).max() <= 16 * EPS * abs(value) else None

    @functools.cached_property
    def _causal(self) -> _ProfileKernel:
        causal = _ProfileKernel(self._rest, self._power, self._side, self._kernel.domain, self._diagonal)
        # The graded quadrature takes care of what only the rays next to the diagonal show.
        length = max(self._rest.lengths[0], self._rest.lengths[len(self._rest.lengths) // 2])
        causal.noise, causal.requirements = self._noise, self._needs._replace(length=length)
        return causal

    @functools.cached_property
    def _tight_causal(self) -> _ProfileKernel:
        """The kernel for a leading term: zeros on the diagonal and at the terminal are divided out."""
        zero, kernel, diagonal = self._diagonal.zero, self._kernel, self._diagonal
        if not (zero or self._whole):
            return self._causal
        if zero:
            kernel = kernel.over_gap(zero, self._side, diagonal.sees_gap)
            diagonal = diagonal._replace(zero=0.0, roughness=diagonal.roughness - zero)
        causal = _Folded(kernel, self._power + zero, self._side, self._tol, diagonal, True)._causal
        return causal.scaled(float(poch(self._power, zero)))

    def causal_kernel(self, domain: Pair) -> CausalKernel:
        return self._tight_causal

    def _diagonal_error(self, near: int) -> float:
        """The relative error from taking k to be smooth at t = x: the gap between two graded quadratures."""
        x = Points.from_points(np.array([[-0.57], [0.11], [0.73]]), (-1.0, 1.0))
        integrals = []
        # The two rules differ only next to the diagonal, so their other errors cancel.
        for layer in (1e-7, 1e-13):
            rule = graded_rule(0, (self._power, 1.0), (layer, 1.0))
            t = _toward(near, np.log1p(-rule.t / 2), x)
            weights = self._power * rule.weights * rule.t ** (self._power - 1)
            values = self._rest(x, t)
            integrals.append((weights * values).sum(axis=1))
        size = float((weights * abs(values)).sum(axis=1).max()) or math.inf
        error = float(abs(integrals[0] - integrals[1]).max()) / size
        if error > max(_WORST_DIAGONAL, self._tol):
            raise self._rest.failure("it is singular on the diagonal t = x, or its formula cancels there")
        # A steep kernel amplifies the rounding of x - t.
        error = max(error, 4 * EPS * float((weights * self._rest.slope(x, t)).sum(axis=1).max()) / size)
        if falls_short(error, self._tol, 1):
            warn_inaccurate(
                f"{self._kernel.name} is singular, noisy or very steep next to the diagonal t = x, so its "
                f"integral has a relative error of about {error:.0e}. {_ADVICE}"
            )
        return error

    def exponents(self, source: Exponents) -> Exponents:
        source, side = source + self._rest.t_weight, self._side
        Exponents.seen_from(side, source.near(side)).check_integrable("Volterra's kernel times the function")
        image = self._plain.exponents(source) + self._rest.x_weight
        return Exponents.seen_from(side, image.near(side), min(image.far(side), 0.0))

    def least_source(self, target: Exponents) -> Exponents:
        return self._plain.least_source(target - self._rest.x_weight) - self._rest.t_weight

    def size(self, domain: Pair) -> float:
        return self._rest.size * self._plain.size(domain)

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        source, target = source + self._rest.t_weight, target - self._rest.x_weight
        plain = self._plain.requirements(source, target) | Requirements(sides=source.sides | target.sides)
        needs, gap = self._needs, (source - target).near(self._side) + self._power
        if self._is_rough and needs.sides <= {self._side}:
            # Quadrature follows the rest r to any depth, so only d^gap r must level off within the space.
            needs = needs._replace(depth=depth_for(NEGLIGIBLE / needs.depth + max(gap, 0.0)))
        return plain | needs

    def _build(self, source: Space, target: Exponents) -> Matrix:
        if self._is_rough:
            return QuadratureMatrix(self._causal, source, target, self._kernel.name)
        rest = self._rest
        # A user's basis may stop short of where the rest becomes constant.
        noise = max(self._noise, math.exp(-NEGLIGIBLE * source.depth / rest.depth))
        inner = source.with_weight(source.weight + rest.t_weight)
        return integral_matrix(self._power, inner, self._side, target - rest.x_weight, rest, noise)

    def kernel(self, pairs: Pairs) -> Sample:
        mantissa, log = self._rest.between(pairs)
        return mantissa, log + self._plain.kernel(pairs)[1]

    def _restricted(self, interval: Pair) -> _Folded:
        return _Folded(self._kernel.on(interval), self._power, self._side, self._tol, self._diagonal)

    def adjoint(self) -> _Folded:
        return _Folded(self._kernel.adjoint(), self._power, opposite(self._side), self._tol, self._diagonal)


class _ProfileKernel(PowerKernel):
    """The power of x - t, times the weights and the rest of a profile."""

    def __init__(self, rest: Profile, power: float, side: Side, domain: Pair, diagonal: Diagonal) -> None:
        super().__init__(power, side, domain[1] - domain[0])
        self._rest = rest
        total = (rest.x_weight + rest.t_weight).raised_by(power)
        # With a logarithm, the order was taken too low by `roughness`, and the rest vanishes as that power.
        self._left_in = diagonal.roughness if diagonal.has_logarithm else 0.0
        self.power, self.far_power = total.near(side) + self._left_in, total.far(side)
        self.is_pure, self.t_power = not diagonal.has_logarithm, rest.t_weight.near(side)
        self.diagonal_depth = max(self.diagonal_depth, NEGLIGIBLE / (power + diagonal.roughness))
        self.frequency = diagonal.frequency

    def scaled(self, factor: float) -> _ProfileKernel:
        causal = copy.copy(self)
        causal._size *= factor
        return causal

    def mass(self, chords: Chords, log: Array) -> Array:
        x, t, rest = chords.x, chords.t, self._rest
        log = log + x.log_weight((-self._left_in, rest.x_weight.far(self.side))) - self.t_power * chords.drop
        log = log + t.log_weight((0.0, rest.t_weight.far(self.side)))
        if self.side == "right":
            x, t = x.mirrored(), t.mirrored()
        return super().mass(chords, log) * rest(x, t, chords.log_length)
