"""An unknown that a derivative from both sides leads, and that is therefore 0 at both ends."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import cast

from .._approx.exponents import SIDES, Exponents, opposite
from .._checks import Pair, Side
from .._errors import ConditionError
from .._operators.calculus import Differentiation, FractionalIntegral, Multiplier, PointValue
from .._operators.factors import Chain, Term
from .._operators.laplacian.gathering import DerivativeTerm, WithoutSlopes, gathered, with_matrices
from .._operators.laplacian.two_sided import TwoSided, powers
from .problem import Condition


def with_leader_gathered(terms: Sequence[Term], unknown: int, order: float, domain: Pair) -> list[Term]:
    """The terms, with those of this order on one unknown made into one."""
    leading = [term for term in terms if term.operand == unknown and term.order == order]
    return gathered(leading, domain) + [term for term in terms if term not in leading]


class ZeroEnds:
    """The conditions on such an unknown. terms are all that act on it, and core is the leading chain."""

    def __init__(self, unknown: int, terms: Sequence[Term], core: Chain) -> None:
        kept = [index for index, factor in enumerate(core) if not isinstance(factor, Multiplier)]
        leader = core[kept[-1]] if kept else None
        if not isinstance(leader, TwoSided) or min(leader.left, leader.right) == 0:
            raise ValueError(
                f"a derivative from both sides stands beside a term of order {Term(1.0, core).order:g} that "
                "fracspec cannot undo with it. It must lead the equation, or be led by a derivative of order "
                "above 1 and at most 2. So a first derivative beside FractionalLaplacian(s) needs s ≥ 1/2"
            )
        self.leader, self._unknown, self.chain = leader, unknown, core[kept[-1] :]
        self._caputo = core[0].sides if isinstance(core[0], WithoutSlopes) else ()
        # Where a derivative sends constants to 0, it does not itself imply that u vanishes.
        parts = [DerivativeTerm.of(term) for term in terms if term.order == leader.order != 1]
        self._required = [
            side
            for side in SIDES
            if any(part and part.before and part.side in (side, None) for part in parts)
        ]

    def after_inverse(self, chain: Chain) -> list[Term]:
        """A chain with derivatives of lower order, as terms with matrices on the leader's image of u."""
        return [term.after(self._inverse) for term in with_matrices(chain, self.leader)]

    @functools.cached_property
    def _inverse(self) -> Term:
        inverse = Term(1.0)
        for factor in self.chain:
            inverse = factor.inverse("left", self.leader.domain)[0].after(inverse)
        return inverse

    def _implied_end(self, condition: Condition) -> Side | None:
        """The end at which the condition says what holds anyway, if it does."""
        (_, (first, *rest), _), *others = condition.terms
        end = cast("PointValue", first).end
        expected = [Differentiation(1)] if self.leader.dim > 1 and end == 0 else []
        return SIDES[end] if end is not None and rest == expected and not others else None

    def _finite_slope(self, side: Side) -> Condition:
        """The condition that u lacks the term d^β or d^γ at this end, whose slope is infinite."""
        exponents, domain = Exponents(self.leader.left, self.leader.right), self.leader.domain
        weight = powers(*Exponents.seen_from(side, 0.0, exponents.near(side)), domain)
        integral = FractionalIntegral(exponents.far(side), opposite(side))
        chain = (PointValue(domain[side == "right"], domain), integral, *weight, *self.chain)
        return Condition(f"of a finite slope at the {side} end", [Term(1.0, chain, self._unknown)], 0.0)

    def replaced(self, conditions: Sequence[Condition]) -> list[Condition]:
        """Without the conditions that hold anyway, and with those that Caputo's derivative implies."""
        kept, given = [], set()
        for condition in conditions:
            is_on_unknown = {term.operand for term in condition.terms} == {self._unknown}
            if not is_on_unknown or (side := self._implied_end(condition)) is None:
                kept.append(condition)
            elif condition.value != 0:
                raise ConditionError(
                    f"the condition {condition.name} has the value {condition.value:g}, but with a "
                    "derivative from both sides u is 0 at the ends and outside the domain. For other "
                    "values there, subtract a function that has them, and solve for the difference"
                )
            else:
                given.add(side)
        for side in (side for side in self._required if side not in given):
            raise ConditionError(
                f"too few conditions: the equation needs At({self.leader.domain[side == 'right']:g}): 0 "
                f"at the {side} end. With a derivative from both sides, u must be 0 at the ends"
            )
        return kept + [self._finite_slope(side) for side in self._caputo]
