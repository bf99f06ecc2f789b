"""Adjoints in L², formed after the reformulation, where every factor is bounded."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import hankel, toeplitz

from ..._approx import chebyshev
from ..._approx.exponents import SIDES
from ..._checks import EPS, Array, Pair
from ..._functions.conversion import common_space, converted
from ..._functions.piecewise import Piecewise, total
from ..._functions.series import Series
from ..._linalg.columns import Block, Matrix
from ..._operators.application import apply_term
from ..._operators.calculus import FractionalIntegral, PointValue
from ..._operators.factors import BoundedFactor, Term
from ..._operators.laplacian.two_sided import powers
from ..._operators.rules import Rules
from ..._problems.conditions import Row
from ..._spaces.space import Space


def adjoint_terms(terms: Sequence[Term]) -> list[Term]:
    adjoints = []
    for scalar, chain, operand in terms:
        factors = [
            factor.adjoint() if isinstance(factor, BoundedFactor) else None for factor in reversed(chain)
        ]
        known = tuple(factor for factor in factors if factor is not None)
        if len(known) < len(factors):
            raise ValueError(
                "the operator's adjoint cannot be formed in L²: it has a term, such as a point value At(x), "
                "that has none. Point values belong in conditions="
            )
        adjoints.append(Term(scalar.conjugate(), known, operand))
    return adjoints


def adjoint_in_ball(terms: Sequence[Term], dim: int, domain: Pair) -> list[Term]:
    """The adjoint for the inner product with the volume element r^(dim - 1)."""
    if dim == 1:
        return adjoint_terms(terms)
    outer, inner = powers(1 - dim, 0, domain), powers(dim - 1, 0, domain)
    return [
        term
        for scalar, chain, operand in adjoint_terms(terms)
        for term in Rules().compose(outer + chain, [Term(scalar, inner, operand)])
    ]


def representer(row: Row, domain: Pair) -> Series:
    """The function ρ for which the row's terms, applied to v, are the inner product of v and ρ."""
    summands, name = [], row.condition.name
    for scalar, (value, *chain), _ in row.terms:
        assert isinstance(value, PointValue)
        if value.end is None:
            raise ValueError(
                f"the adjoint cannot be formed under the condition {name}: its functions would break at "
                f"x = {value.x:g}, inside the domain. Use conditions at the ends, or on integrals of u"
            )
        if not chain or not isinstance(integral := chain[0], FractionalIntegral) or integral.power <= 0.5:
            raise ValueError(
                f"the adjoint cannot be formed under the condition {name}: away from the terminal, a "
                "condition must be a value, derivative or Integral whose order is more than 1/2 below the "
                "equation's. Closer than that, the resolvent is unbounded in L²"
            )
        # The integral's kernel, as seen from the far end.
        factor = (domain[1] - domain[0]) ** (integral.power - 1) / math.gamma(integral.power)
        kernel = Series.power(integral.power - 1, domain, SIDES[value.end], factor)
        summands.append(apply_term(adjoint_terms([Term(scalar, tuple(chain[1:]))])[0], Piecewise([kernel])))
    return total(summands, domain).pieces[0]


def square_rule(space: Space, degree: int) -> Array:
    """Weights on Chebyshev points that integrate the square of the space's weight times a series."""
    return space.with_weight(space.weight + space.weight).quadrature(degree)


def gram_matrix(weights: Array, n: int) -> Array:
    """The inner products of a space's first n functions, from its `square_rule` of degree 2n."""
    # T_i T_j is the mean of T_{i+j} and T_{|i-j|}.
    halves = chebyshev.moments(weights, 2 * n - 1) / 2
    return toeplitz(halves[:n]) + hankel(halves[:n], halves[n - 1 :])


class InnerProduct(Matrix):
    """The single row that takes the inner product with a series, in the series' space."""

    def __init__(self, series: Series) -> None:
        self._series = series

    def row(self, n: int) -> Array:
        weights = square_rule(self._series.space, n + len(self._series))
        return chebyshev.moments(
            weights * chebyshev.to_values(self._series.coefficients.conj(), len(weights)), n
        )

    def block(self, columns: range) -> Block:
        row = self.row(columns.stop)
        return Block(0, row[columns.start :, None], np.full(len(columns), EPS * abs(row).max()))


def inner_product(first: Series, second: Series) -> complex:
    """The integral of the first times the conjugate of the second."""
    space = common_space([first, second])
    coefficients = converted(first, space).coefficients
    return (InnerProduct(converted(second, space)).row(len(coefficients)) * coefficients).sum().item()
