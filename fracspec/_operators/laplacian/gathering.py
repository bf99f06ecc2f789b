"""The terms of an equation with derivatives from both sides, in the form that its substitution needs.

On a function that vanishes at both ends, each derivative of order α has the symbol c |ξ|^α for ξ > 0,
with a complex c. So has their sum, which is therefore a multiple of one `TwoSided` factor.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._approx.exponents import SIDES, snapped
from ..._checks import EPS, Pair, Side
from ..._errors import SingularError
from ..._functions.piecewise import Piecewise, total
from ..._functions.representation import Representation
from ..._functions.series import Series
from ..._spaces.points import Points
from ..application import apply_term, as_factor
from ..calculus import Differentiation, FractionalIntegral, Multiplier
from ..factors import Chain, Factor, Term
from .banded_derivative import BandedDerivative, Margin
from .two_sided import TwoSided, powers

_INSIDE = Points.from_points(np.array([-0.61, 0.08, 0.79]), (-1.0, 1.0))
# The share of the gap between two orders that the lower one's matrix gives up. The leading term of the
# solution of (-Δ)^s u + u' = f stays in L² if this is below 1/2.
_MARGIN = 1 / 4
_ALONE_IN_A_BALL = "in a ball, FractionalLaplacian can have no other derivative beside it"


@dataclass(frozen=True)
class WithoutSlopes(Factor):
    """The factor that makes a `TwoSided` derivative of order above 1 into Caputo's, from the given sides.

    The two differ by u'(a) (x - a)^(1 - α) / Γ(2 - α) on the left, and likewise on the right. So those
    powers are free terms, whose multiples must leave u' finite.
    """

    derivative: TwoSided
    sides: tuple[Side, ...]

    def apply(self, series: Series) -> Series:
        raise NotImplementedError

    def inverse(self, side: Side, domain: Pair) -> tuple[Term, list[Piecewise]]:
        power = snapped(1 - self.derivative.order)
        return Term(1.0), [Piecewise([Series.power(power, domain, end)]) for end in self.sides]


class DerivativeTerm(NamedTuple):
    """A term as outer ∘ D^after ∘ (an integral of order below 1) ∘ D^before ∘ inner, or with a `TwoSided`.

    outer and inner only multiply.
    """

    scalar: complex
    outer: Chain
    core: Chain
    inner: Chain

    @classmethod
    def of(cls, term: Term) -> DerivativeTerm | None:
        chain = term.chain
        kept = [index for index, factor in enumerate(chain) if not isinstance(factor, Multiplier)]
        if not kept or not 0 < term.order <= 2:
            return None
        core = chain[kept[0] : kept[-1] + 1]
        others = [factor for factor in core if not isinstance(factor, Differentiation)]
        is_fractional = len(others) == 1 and isinstance(others[0], FractionalIntegral) and others[0].power < 1
        if others and not is_fractional and not (len(core) == 1 and isinstance(core[0], TwoSided)):
            return None
        return cls(term.scalar, chain[: kept[0]], core, chain[kept[-1] + 1 :])

    @property
    def order(self) -> float:
        return Term(1.0, self.core).order

    @property
    def side(self) -> Side | None:
        return next((factor.terminal for factor in self.core if factor.terminal), None)

    @property
    def before(self) -> int:
        """How many derivatives come before the integral; all, if there is none."""
        count = 0
        for factor in reversed(self.core):
            if not isinstance(factor, Differentiation):
                break
            count += factor.count
        return count

    @property
    def symbol(self) -> complex:
        """The core's Fourier symbol at ξ = 1: i^α for a left derivative, and (-i)^α for a right one."""
        symbol = 1 + 0j
        for factor in self.core:
            if isinstance(factor, Differentiation):
                symbol *= 1j**factor.count
            elif isinstance(factor, TwoSided):
                symbol *= _quarter_turns(factor.left - factor.right)
            else:
                symbol *= _quarter_turns(factor.order if factor.terminal == "left" else -factor.order)
        return symbol


def _quarter_turns(count: float) -> complex:
    return complex(math.sin(math.pi / 2 * (1 - abs(count))), math.sin(math.pi / 2 * count))


def is_two_sided(terms: Sequence[Term]) -> bool:
    """Whether there is a `TwoSided` factor, or a left and a right derivative of one order."""
    if any(isinstance(factor, TwoSided) for term in terms for factor in term.chain):
        return True
    sided = {(part.order, part.side) for part in map(DerivativeTerm.of, terms) if part is not None}
    return any((order, "right") in sided for order, side in sided if side == "left")


def _ratio(chain: Chain, reference: Chain, domain: Pair) -> complex:
    """The number by which one product of coefficients exceeds another; NaN if there is no such number."""
    if chain == reference:
        return 1.0
    first, other = (apply_term(Term(1.0, c), Piecewise.constant(1.0, domain)) for c in (chain, reference))
    interval = domain[0], min(first.edges[1], other.edges[1])
    top, bottom = (f.on(interval).values(_INSIDE) for f in (first, other))
    ratio = (np.vdot(bottom, top) / (np.vdot(bottom, bottom) or 1.0)).item()
    misfit = total([first, other.scaled(-ratio)], domain)
    return ratio if misfit.size <= 16 * (first.error + abs(ratio) * other.error) else math.nan


def _unlike_coefficients(parts: Sequence[DerivativeTerm]) -> ValueError:
    order = parts[0].order
    if any(isinstance(factor, TwoSided) for part in parts for factor in part.core):
        return ValueError(
            f"FractionalLaplacian({order / 2:g}), or RieszDerivative({order:g}), has the same order as "
            "another derivative in the equation, so the two can have only numbers as coefficients, or one "
            "function in common. A derivative with a coefficient of its own must be of lower order: a drift "
            "Multiply(b) @ Derivative() needs s > 1/2"
        )
    return ValueError(
        f"the derivatives of order {order:g} come from both sides, and their coefficients are not in a "
        "constant ratio. Write them as Multiply(a) @ (p * left + q * right), with numbers p and q"
    )


def _combined(parts: Sequence[tuple[complex, DerivativeTerm]], domain: Pair) -> tuple[complex, TwoSided]:
    """A sum of multiples of derivatives of one order α, as a multiple of one factor.

    At ξ = 1, the symbol (iξ)^β (-iξ)^γ is exp(iπ (β - γ) / 2). So the phase of the sum's symbol gives
    β - γ, and β + γ = α. These are the solution's exponents at the ends (Ervin, Heuer and Roop, Math. Comp.
    87, 2018).
    """
    first, order = parts[0][1].core[0], parts[0][1].order
    if isinstance(first, TwoSided) and all(part.core == (first,) for _, part in parts):
        return sum(share for share, _ in parts), first
    if any(isinstance(part.core[0], TwoSided) and part.core[0].dim > 1 for _, part in parts):
        raise ValueError(_ALONE_IN_A_BALL)
    even = sum(share * part.symbol.real for share, part in parts)
    odd = sum(share * part.symbol.imag for share, part in parts)
    if max(abs(even), abs(odd)) <= 4 * EPS * sum(abs(share) for share, _ in parts):
        raise SingularError("the operator is singular: its terms of highest order cancel")
    tangent = complex(odd / even) if even else complex(math.inf)
    skew = 2 / math.pi * math.atan(tangent.real)
    left, right = snapped((order + skew) / 2), snapped((order - skew) / 2)
    if abs(tangent.imag) > 16 * EPS * max(abs(tangent), 1) or min(left, right) < 0 or max(left, right) > 1:
        raise ValueError(
            f"the left and right derivatives of order {order:g} have coefficients of opposite signs, or in a "
            "complex ratio. In p * left + q * right, p / q must be positive: otherwise the operator is no "
            "diffusion, and zero values at the ends do not determine a bounded solution"
        )
    return even * math.hypot(1, tangent.real), TwoSided(left, right, domain)


def gathered(terms: Sequence[Term], domain: Pair) -> list[Term]:
    """Derivatives of one order on one operand as a single term, if they are plain enough."""
    parts = [part for part in map(DerivativeTerm.of, terms) if part is not None]
    if not parts or len(parts) < len(terms):
        return list(terms)
    _, outer, _, inner = parts[0]
    shares = [p.scalar * _ratio(p.outer, outer, domain) * _ratio(p.inner, inner, domain) for p in parts]
    if np.isnan(shares).any():
        raise _unlike_coefficients(parts)
    scalar, factor = _combined(list(zip(shares, parts)), domain)
    sides = tuple(side for side in SIDES if any(part.side == side and part.before > 1 for part in parts))
    if any(part.side in sides and part.before <= 1 for part in parts):
        raise ValueError(
            f"the equation has both Caputo's and Riemann-Liouville's derivative of order {factor.order:g} "
            "from one side, beside a derivative from the other; use one kind on each side"
        )
    core = (WithoutSlopes(factor, sides), factor) if sides else (factor,)
    return [Term(scalar, outer + core + inner, terms[0].operand)]


def gathered_on(summands: Representation, terms: list[Term], domain: Pair) -> list[Term]:
    """The terms, with the leading ones gathered if they then undo the integrals that make a function."""
    order = max((term.order for term in terms), default=0.0)
    leading = [term for term in terms if term.order == order and term.is_linear]
    if not summands or len(leading) < 2 or not is_two_sided(leading):
        return terms
    try:
        term, *others = gathered(leading, domain)
    except ValueError:
        return terms
    undoes = all(term.chain[-1].undoes(tuple(map(as_factor, steps))) for steps, _ in summands)
    if others or not undoes or any(isinstance(factor, WithoutSlopes) for factor in term.chain):
        return terms
    return [term, *(lower for lower in terms if lower not in leading)]


def with_matrices(chain: Chain, leader: TwoSided) -> list[Term]:
    """A chain of lower order than the leader, in factors that have matrices on the leader's solutions."""
    term = Term(1.0, chain)
    if term.is_bounded:
        return [term]
    if leader.dim > 1:
        raise ValueError(_ALONE_IN_A_BALL)
    gap = snapped(leader.order - max(term.order, 0))
    if gap <= 0:
        return [term]

    def banded(factor: Factor) -> Chain:
        return (BandedDerivative(),) * factor.count if isinstance(factor, Differentiation) else (factor,)

    margin: Chain = (Margin(_MARGIN * gap),)
    terms = _derivatives_first(chain, leader.domain)
    return [Term(each.scalar, sum(map(banded, each.chain), margin)) for each in terms]


def _derivatives_first(chain: Chain, domain: Pair) -> list[Term]:
    """The chain with each D I^ν as I^ν D, which is the same on functions that vanish at the ends."""
    for index, factor in enumerate(chain):
        pair, stop = chain[index : index + 2], index + 2
        if isinstance(factor, TwoSided):
            replacement, stop = _expanded(factor), index + 1
        elif isinstance(factor, Differentiation) and isinstance(pair[-1], FractionalIntegral):
            part = DerivativeTerm.of(Term(1.0, pair))
            if part is None or part.order < 1:
                replacement = [Term(1.0, pair[::-1])]
            else:
                scalar, two_sided = _combined([(1.0, part)], domain)
                replacement = [term.scaled(scalar) for term in _expanded(two_sided)]
        else:
            continue
        outer, inner = Term(1.0, chain[:index]), _derivatives_first(chain[stop:], domain)
        return [outer.after(middle).after(term) for middle in replacement for term in inner]
    return [Term(1.0, chain)]


def _expanded(factor: TwoSided) -> list[Term]:
    if factor.dim > 1:
        raise ValueError(_ALONE_IN_A_BALL)
    quotient = powers(-factor.divisor.left, -factor.divisor.right, factor.domain)
    return [
        term.after(Term(1.0, (Differentiation(count), *quotient)))
        for count, term in enumerate(factor.integrals, 1)
    ]
