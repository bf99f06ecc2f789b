"""Sums, products and functions of series, whatever their spaces."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from .._approx import chebyshev
from .._approx.exponents import SIDES, UNWEIGHTED, Exponents, lowest
from .._checks import EPS, Array
from .._spaces.requirements import Requirements
from .._spaces.space import Space
from .construction.callables import UserFunction
from .construction.fitting import fit
from .construction.formula import formula_of
from .conversion import common_space, converted
from .deflation import deflated
from .evaluation import evaluate
from .series import Series, over_weight


def add(terms: Sequence[Series], space: Space | None = None) -> Series:
    """The sum, in the given space or else the cheapest."""
    if len(terms) == 1 and space is None:
        return terms[0]
    target = common_space(terms) if space is None else space
    terms = [converted(series, target) for series in terms]
    total = chebyshev.add([series.coefficients for series in terms])
    result = Series(total, target, math.hypot(*[series.error for series in terms]))
    result = result.trimmed(EPS / 8 * min(result.size, max([series.size for series in terms])))
    may_cancel = space is None and target.needs_exact_weight and min(target.weight) < 0
    return deflated(result) if may_cancel else result


def multiply(first: Series, second: Series) -> Series:
    for factor, other in ((first, second), (second, first)):
        if factor.is_constant:
            product = other.scaled(factor.coefficients[0])
            return product.with_noise(product.noise + factor.noise * other.size)
    weight = first.weight + second.weight
    bare = [
        Series(each.coefficients, each.space.with_weight(UNWEIGHTED), each.noise) for each in (first, second)
    ]
    space = common_space(bare, Requirements(sides=weight.sides))
    first, second = (converted(series, space) for series in bare)
    noise = first.error * second.size + second.error * first.size
    coefficients = chebyshev.multiply(first.coefficients, second.coefficients)
    product = Series(coefficients, space.with_weight(weight), noise).trimmed()
    return deflated(product) if space.needs_exact_weight and weight != UNWEIGHTED else product


def raised(series: Series, weight: Exponents) -> Series:
    """The series with at least this weight, as far as its exponents allow."""
    weight = lowest([weight, series.exponents])
    if weight.holds(series.weight):
        return series
    formula = formula_of(series)
    if formula is None:
        raise ValueError("a function's callable has changed since its Fun was made; make the Fun again")
    powers = Exponents(
        *(power * (needed > held) for power, needed, held in zip(series.exponents, weight, series.weight))
    )
    result = fit(
        lambda at: (over_weight(formula(at), at, powers), 0.0),
        series.domain,
        integrable=False,
        landmarks=series.landmarks(),
    )
    for side, power in zip(SIDES, powers):
        factor = Series.power(power, series.domain, side)
        space = common_space([result], Requirements(sides=factor.weight.sides))
        result = converted(result, space)
        result = Series(result.coefficients, space.with_weight(space.weight + factor.weight), result.noise)
    return result


def pointwise(function: Callable[..., Any], operands: Sequence[Series], name: str) -> UserFunction:
    """The sampler of function(x, the values of the operands at x)."""

    def on_points(x: Array) -> Array:
        return function(x, *(evaluate(series, x) for series in operands))

    return UserFunction(on_points, operands[0].domain, name)


def likely_powers(operands: Sequence[Series], hints: Sequence[float] = ()) -> dict[str, Any]:
    """The options of `fit` for a function of the operands, which likely has their powers and spikes."""
    spaces = [s.space for s in operands if s.space.step and not s.space.is_chebyshev]
    powers = [power for space in spaces for power in (sum(space.weight), space.step)]
    landmarks = [x for series in operands for x in series.landmarks()]
    return {"hints": [*hints, *powers], "side": spaces[0].side if spaces else "left", "landmarks": landmarks}
