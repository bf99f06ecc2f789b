"""The rules of calculus on terms, by which each derivative cancels an integral."""

from __future__ import annotations

import cmath
from collections.abc import Mapping, Sequence
from typing import Any

from .._approx.exponents import SIDES, Exponents, snapped
from .._checks import Side
from .calculus import Differentiation, FractionalIntegral, Multiplier, PointValue, times
from .factors import Chain, Factor, Term, collected
from .pieces.jumps import check_no_jump


class Rules:
    """Composes factors with terms, and keeps note of how regular each operand must be for that to hold.

    sides gives, for an operand, the end from which its integer derivatives count.
    """

    def __init__(self, sides: Mapping[Any, Side] | None = None) -> None:
        self._sides = sides or {}
        # The rules used so far hold if an operand's exponent at an end is above this.
        self._least: dict[tuple[Any, Side], float] = {}

    def check(self, operand: Any, exponents: Exponents) -> None:
        """Refuse an operand that is too singular for the rules that were used."""
        for exponent, side in zip(exponents, SIDES):
            least = self._least.get((operand, side), -1.0)
            if snapped(exponent - least) <= 0:
                raise ValueError(
                    f"the equation has no solution that meets its conditions: its leading term would grow "
                    f"as the power {exponent:.6g} of the distance to the {side} end, and it must be above "
                    f"{least:.6g}. The data, or a Riemann-Liouville derivative of a "
                    "function that is not 0 there, are too singular"
                )

    def _require(self, term: Term, side: Side, exponent: float) -> None:
        self._least[term.operand, side] = max(self._least.get((term.operand, side), -1.0), exponent)

    def compose(self, chain: Chain, terms: Sequence[Term]) -> list[Term]:
        """The chain applied to the terms, simplified."""
        for factor in reversed(chain):
            if isinstance(factor, Differentiation):
                for _ in range(factor.count):
                    terms = collected(new for term in terms for new in self._differentiated(term))
            elif isinstance(factor, PointValue):
                terms = collected(new for term in terms for new in self._evaluated(factor, term))
            else:
                terms = collected(self._merged(factor, term) for term in terms)
        return list(terms)

    def _merged(self, factor: Factor, term: Term) -> Term:
        if count := factor.undoes(term.chain):
            return term._replace(chain=term.chain[count:])
        first, rest = _split(term)
        if isinstance(factor, FractionalIntegral) and isinstance(first, FractionalIntegral):
            if factor.side != first.side:
                return Term(1.0, (factor,)).after(term)
            if first.power < 0 < factor.power:
                # An integral undoes a derivative only if that is integrable.
                self._require(term, first.side, snapped(term.order - 1))
            power = snapped(factor.power + first.power, abs(factor.power))
            return Term(1.0, (FractionalIntegral(power, factor.side),) if power else ()).after(rest)
        if isinstance(factor, Multiplier) and isinstance(first, Multiplier):
            return times(factor.function * first.function).after(rest)
        return Term(1.0, (factor,)).after(term)

    def _differentiated(self, term: Term) -> list[Term]:
        first, rest = _split(term)
        if isinstance(first, PointValue):
            return []
        if isinstance(first, Multiplier):
            remedy = "Only the leading term can have such a coefficient"
            check_no_jump(first.function, 1, "a coefficient inside a derivative", remedy)
            slope = times(Differentiation(1)(first.function)).after(rest)
            return [slope, *self.compose((first,), self._differentiated(rest))]
        side = first.side if isinstance(first, FractionalIntegral) else self._sides.get(term.operand, "left")
        return [self._merged(FractionalIntegral(-1.0, side), term if side == "left" else term.scaled(-1))]

    def _evaluated(self, value: PointValue, term: Term) -> list[Term]:
        first, rest = _split(term)
        if isinstance(first, Multiplier):
            coefficient = value.of(first.function)
            # At an end, a zero of the coefficient may meet an infinite value.
            if cmath.isfinite(coefficient) and (coefficient != 0 or value.end is None):
                return self._evaluated(value, rest.scaled(coefficient))
        elif isinstance(first, PointValue):
            return [term]
        elif (
            isinstance(first, FractionalIntegral) and first.power > 0 and value.end == SIDES.index(first.side)
        ):
            self._require(term, first.side, term.order)
            return []
        return [Term(1.0, (value,)).after(term)]


def _split(term: Term) -> tuple[Factor | None, Term]:
    """The outermost factor, and the term without it."""
    return term.chain[0] if term.chain else None, Term(term.scalar, term.chain[1:], term.operand)
