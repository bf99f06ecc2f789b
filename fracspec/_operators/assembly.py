"""From a chain to a matrix: the weights between its factors, their requirements, and their product."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from .._approx.exponents import NEGLIGIBLE, Exponents, snapped
from .._checks import Pair
from .._functions.piecewise import Piecewise
from .._linalg.columns import Matrix, Multiplication, Product, Sum
from .._spaces.basis import Basis
from .._spaces.choice import space_of, weight_of
from .._spaces.requirements import Requirements, joined
from .._spaces.space import Space
from .calculus import Multiplier
from .factors import BoundedFactor, Chain, Term, fractional_part

_IDENTITY = Multiplication(np.ones(1))


class Link(NamedTuple):
    """A factor, with the weights that it maps between."""

    factor: BoundedFactor
    source: Exponents
    target: Exponents


def _bounded(chain: Chain) -> tuple[BoundedFactor, ...]:
    return cast("tuple[BoundedFactor, ...]", chain)


def exponents_of(chain: Chain, exponents: Exponents) -> Exponents:
    """The exponents of a chain's image of a function that has these."""
    for factor in reversed(_bounded(chain)):
        exponents = factor.exponents(exponents)
    return exponents


def _source(least: float, natural: float, highest: float, slack: float, exact_weight: bool) -> float:
    """At one end, the exponent of the weight between two factors.

    The outer factor needs at least `least`, and the inner ones give at most `highest`; with `natural` they
    leave their slack unused, and so are banded. That is taken if it is enough. Otherwise the midpoint leaves
    some slack to both, which a space with an exact weight does not need. A positive weight costs digits, so
    none is higher than the outer factor can use.
    """
    ceiling = max(least + slack, 0.0)
    natural = min(natural, ceiling)
    if exact_weight:
        natural = min(natural, 0.0) if least < 0 else natural
        return natural if natural > least or natural == least > -1 else highest
    return snapped(max(natural, min((least + highest) / 2 if slack else least, ceiling)))


def links(chain: Chain, weight: Exponents, target: Exponents, exact_weight: bool = False) -> list[Link]:
    """The links of a chain from one weight to another, innermost first."""
    factors = _bounded(chain)
    if len(factors) == 1:
        return [Link(factors[0], weight, target)]
    naturals, highests = [weight], [weight]
    for factor in factors[:0:-1]:
        highests.append(factor.exponents(highests[-1]))
        naturals.append(factor.natural(naturals[-1], highests[-1]))
    found = []
    for factor in factors:
        natural, highest = naturals.pop(), highests.pop()
        if not naturals:
            source = weight
        elif exact_weight and factor.order == -math.inf:
            # In its own weight, an integral of any order has an algebraic matrix.
            source = fractional_part(highest)
        else:
            ends = zip(factor.least_source(target), natural, highest)
            source = Exponents(*(_source(*end, factor.slack, exact_weight) for end in ends))
        found.append(Link(factor, source, target))
        target = source
    return found[::-1]


def size_of(term: Term, domain: Pair) -> float:
    return abs(term.scalar) * math.prod([factor.size(domain) for factor in _bounded(term.chain)])


def chain_requirements(
    chain: Chain, weight: Exponents, target: Exponents, exact_weight: bool, strength: float = 1.0
) -> Requirements:
    """What it takes for a transform to carry the chain's matrix, `strength` times the leading term."""
    total = Requirements(sides=target.sides)
    if not chain:
        return total | Requirements.of_powers(weight - target)
    for factor, source, image in links(chain, weight, target, exact_weight):
        needs = factor.requirements(source, image)
        if factor.order and strength > 1:
            # A large integral matters closer to the ends.
            needs = needs._replace(depth=needs.depth * (1 + math.log(strength) / NEGLIGIBLE))
        total |= needs | Requirements(sides=source.sides)
    return total


def chain_matrices(chain: Chain, space: Space, target: Exponents) -> Iterator[Matrix]:
    """The matrices of the chain's factors, innermost first. The identity has none."""
    if not chain and space.weight != target:
        chain = (Multiplier(Piecewise.constant(1.0, space.domain)),)
    for factor, source, image in links(chain, space.weight, target, space.needs_exact_weight):
        yield factor.matrix(space.with_weight(source), image)
        space = space.on(factor.onto or space.domain)


def chain_matrix(chain: Chain, space: Space, target: Exponents) -> Matrix:
    matrices = list(chain_matrices(chain, space, target)) or [_IDENTITY]
    return functools.reduce(lambda inner, outer: Product(outer, inner), matrices)


def terms_matrix(terms: Sequence[Term], space: Space, target: Exponents) -> Matrix:
    """The matrix of a sum of terms on one operand."""
    return Sum([(t.scalar, chain_matrix(t.chain, space, target)) for t in terms or [Term(0.0)]])


def operator_matrix(terms: Sequence[Term], basis: Basis) -> tuple[Matrix, Space]:
    """An operator's matrix in a user's basis, and its space, with any free parameter fitted."""
    weight = weight_of(basis)
    for term in terms:
        if not weight.holds(exponents := exponents_of(term.chain, weight)):
            raise ValueError(
                f"{basis!r} cannot hold the operator's image, whose exponents at the ends "
                f"are {tuple(exponents)}"
            )
    space = space_of(basis, joined(chain_requirements(t.chain, weight, weight, False) for t in terms).depth)
    return terms_matrix(terms, space, weight), space
