"""The derivative from both sides, of which the fractional Laplacian is the symmetric case.

Let x and y be the distances to the left and right ends, and α = β + γ. On functions that are 0 outside
the domain, the operator A with the symbol (iξ)^β (-iξ)^γ has the inverse

    G = x^β I_right^γ x^(-α) I_left^β x^γ,

whose images behave as x^β y^γ. For radial functions in a ball of dimension d, where β = γ = s,

    G = J_right^s r^(1 - d) J_left^s r^(d - 1),      with J as in `RadialIntegral`.
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass

from ..._approx.exponents import LOG_MARGIN, SIDES, Exponents, snapped
from ..._checks import Pair, Side
from ..._errors import ConvergenceError
from ..._functions.arithmetic import add
from ..._functions.conversion import converted
from ..._functions.deflation import deflated
from ..._functions.piecewise import Piecewise, total
from ..._functions.series import Series
from ..._spaces.choice import exponential_space
from ..._spaces.requirements import ANY_POWERS
from ..application import apply_term
from ..assembly import chain_requirements, exponents_of, links
from ..calculus import Differentiation, FractionalIntegral, Multiplier, riemann_liouville
from ..factors import Chain, Factor, Term
from .factored import Factored, power_series
from .hilbert import half_laplacian
from .radial import RadialIntegral, in_radius, in_squared_radius

# Nearer to a whole order, the derivatives from the two sides cancel by more than this factor.
_LEAST_SINE = 0.03


def powers(left: float, right: float, domain: Pair) -> Chain:
    """Multiplication by x^left y^right, in lengths of the domain."""
    series = power_series(Exponents(snapped(left), snapped(right)), domain)
    return () if series.is_constant else (Multiplier(Piecewise([series])),)


def _integral(order: float, side: Side) -> Chain:
    return (FractionalIntegral(snapped(order), side),) if snapped(order) else ()


@dataclass(frozen=True)
class TwoSided(Factor):
    """The operator A. left and right are β and γ, each within [0, 1]."""

    left: float
    right: float
    domain: Pair
    dim: int = 1

    @property
    def order(self) -> float:
        return snapped(self.left + self.right)

    @functools.cached_property
    def green(self) -> Chain:
        """The factors of G, outermost first."""
        beta, gamma, domain = self.left, self.right, self.domain
        if self.dim == 1:
            outer = powers(beta, 0, domain) + _integral(gamma, "right")
            return outer + powers(-self.order, 0, domain) + _integral(beta, "left") + powers(gamma, 0, domain)
        integral = FractionalIntegral if beta == 1 else RadialIntegral
        inner = (integral(beta, "left"), *powers(self.dim - 1, 0, domain))
        return (integral(gamma, "right"), *powers(1 - self.dim, 0, domain), *inner)

    def inverse(self, side: Side, domain: Pair) -> tuple[Term, list[Piecewise]]:
        return Term(1.0, self.green), []

    def undoes(self, chain: Chain) -> int:
        count = len(self.green)
        return count if list(map(_identity, chain[:count])) == list(map(_identity, self.green)) else 0

    @property
    def divisor(self) -> Exponents:
        """The exponents of the power w in `integrals`."""
        return Exponents(self.left if self.dim == 1 else 0.0, snapped(self.right - 1))

    @functools.cached_property
    def integrals(self) -> tuple[Term, Term]:
        """The terms that take (u / w)' and (u / w)'' to A u. In a ball, the variable is r².

        They come from A = x^(-a) D_left^β x^b D_right^γ y^(γ - 1) (u / w), by moving each derivative inside
        its integral with x D I^ν f = I^ν (ν f + x f'). Nothing then cancels where u behaves as x^β y^γ.
        """
        beta, gamma, domain = self.left, self.right, self.domain
        a, b, scalar = gamma, self.order, 1.0
        if self.dim > 1:
            a, b, scalar = self.dim / 2 - 1, self.dim / 2 - 1 + beta, 4.0**beta

        def chain(k: int) -> Chain:
            outer = powers(-a - 1, 0, domain) + _integral(1 - beta, "left") + powers(b + k, -1 - k, domain)
            return outer + _integral(1 - gamma, "right") + powers(0, gamma + k, domain)

        return Term(-scalar * (1 - beta + b) / (domain[1] - domain[0]), chain(0)), Term(-scalar, chain(1))

    def apply(self, series: Series) -> Series:
        if series.is_zero:
            return series
        u = Factored.of(series) if self.dim == 1 else in_squared_radius(Factored.of(series))
        quotient = Factored(u.exponents - self.divisor, u.rest)
        # The image has the exponents of u less the order, unless those are understated or are β and γ.
        is_sharp = all(
            power >= 2 or not (u.rest.vanishes_at(end) or (power == natural and u.rest.space.is_truncated))
            for end, (power, natural) in enumerate(zip(u.exponents, self.divisor + Exponents(0, 1)))
        )
        margin = 0.0 if is_sharp else LOG_MARGIN
        image = add(
            [_image(term, quotient.derivative(k), margin) for k, term in enumerate(self.integrals, 1)]
        )
        image = image if is_sharp else deflated(image, [snapped(k - self.order) for k in (0, 1, 2)])
        return image if self.dim == 1 else in_radius(image)

    def _from_each_side(self, function: Piecewise) -> Piecewise:
        """A = (sin πβ D_left^α + sin πγ D_right^α) / sin πα, which cancels least if u is smooth."""
        shares = (
            math.sin(math.pi * power) / math.sin(math.pi * self.order) for power in (self.left, self.right)
        )
        terms = (riemann_liouville(self.order, side).scaled(share) for share, side in zip(shares, SIDES))
        return total([apply_term(term, function) for term in terms], self.domain)

    @property
    def takes_pieces(self) -> bool:
        return self.dim == 1

    def __call__(self, function: Piecewise) -> Piecewise:
        if self.dim == 1 and self.order == 2:
            return apply_term(Term(-1.0, (Differentiation(2),)), function)
        if function.is_cut:
            is_smooth = not any(power % 1 for power in function.exponents)
        else:
            first, last = function.pieces[0].space, function.pieces[-1].space
            is_smooth = function.number is None and first.is_chebyshev and last.is_chebyshev
        if self.dim == 1 and is_smooth and abs(math.sin(math.pi * self.order)) > _LEAST_SINE:
            return self._from_each_side(function)
        if self.dim == 1 and is_smooth and self.left == self.right == 0.5:
            # The Hilbert transform fails on a piece that is singular at an end.
            with contextlib.suppress(ConvergenceError, ValueError):
                return half_laplacian(function)
        if len(function) == 1:
            return function.each(self.apply)
        if self.dim > 1:
            raise ValueError("in a ball, FractionalLaplacian applies only to functions with no jump or kink")
        # The factors of G, undone one by one. Each derivative takes the jumps into account.
        for factor in self.green:
            if isinstance(factor, FractionalIntegral):
                inverse = riemann_liouville(factor.power, factor.side)
            elif isinstance(factor, Multiplier):
                inverse = Term(1.0, powers(-factor.powers.left, 0, self.domain))
            function = apply_term(inverse, function)
        return function


def _image(term: Term, series: Series, margin: float) -> Series:
    """A term's image, all in one exponential space, which keeps the positive powers that cancel poles."""
    if series.is_zero:
        return series
    weight = series.weight
    target = exponents_of(term.chain, weight).raised_by(-margin).bounded
    needs = series.requirements(weight) | chain_requirements(term.chain, weight, target, False) | ANY_POWERS
    series = converted(series, exponential_space(series.domain, weight, needs, [series.space]))
    for factor, _, image in links(term.chain, weight, target):
        series = factor._image(series, image)
    return series.scaled(term.scalar)


def _identity(factor: Factor) -> object:
    """What tells a factor from others. A power of the distance is the same whenever it was made."""
    if isinstance(factor, Multiplier) and len(factor.function) == len(factor.function.pieces[0]) == 1:
        return factor.powers, factor.function.pieces[0].coefficients[0]
    return factor
