"""An equation that an integral leads, as one of the second kind: the integral is undone on both sides.

The derivative then falls on the right-hand side as it was given, whose formula makes it exact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._approx.exponents import snapped
from .._errors import falls_short
from .._functions.differentiation.derivatives import Fallback
from .._functions.piecewise import Piecewise, total
from .._functions.representation import Representation
from .._operators.application import apply_term, image_and_errors
from .._operators.calculus import FractionalIntegral, Multiplier, caputo
from .._operators.factors import Factor, Term
from .._operators.pieces.jumps import jumps
from .._operators.rules import Rules
from .problem import Problem

_INSIDE = np.array([0.0137, 0.113, 0.383, 0.617, 0.887, 0.9863, 0.99991])
# A part of the data that no integral makes counts from this share of them on.
_FORGOTTEN = 1e-6


def inverted(problem: Problem, representations: Sequence[Representation]) -> tuple[Problem, float]:
    """The problem with no such equation left that can be undone, and the relative error of doing so.

    That error lies next to the ends, so it is kept out of the data's noise, which would cost digits inside.
    """
    if all(any(t.order >= 0 for t in terms) for terms in problem.equations):
        return problem, 0.0
    equations, sides, end_error = [], [], 0.0
    for terms, rhs, summands in zip(problem.equations, problem.rhs, representations):
        while (step := _undone(terms, problem)) is not None:
            terms, division, integral = step
            function = total(rhs, problem.domain)
            derivative = Term(1.0, (FractionalIntegral(-integral.power, integral.side),)).after(division)
            try:
                image, summands, errors = image_and_errors([derivative], function, summands, Fallback())
            except ValueError as error:
                raise no_solution(str(error)) from None
            rhs, end_error = [image], end_error + max(errors, default=0.0) / (image.size or math.inf)
            end_error += check_undone(integral, image, apply_term(division, function), end_error)
        equations.append(terms)
        sides.append(rhs)
    return problem._replace(equations=equations, rhs=sides), end_error


def _undone(terms: Sequence[Term], problem: Problem) -> tuple[list[Term], Term, FractionalIntegral] | None:
    """The terms after a division by the leading coefficient and a derivative, with the integral undone."""
    if not terms or not all(term.is_bounded and term.order < 0 for term in terms):
        return None
    chain = max(terms, key=lambda term: term.order).chain
    count = next(index for index, factor in enumerate(chain) if not isinstance(factor, Multiplier))
    if not isinstance(integral := chain[count], FractionalIntegral):
        return None
    division = Term(1.0)
    for factor in chain[:count]:
        division = factor.inverse(integral.side, problem.domain)[0].after(division)
    undone = []
    for term in terms:
        shares_coefficient = term.chain[:count] == chain[:count]
        term = term._replace(chain=term.chain[count:]) if shares_coefficient else division.after(term)
        undone += _differentiated(term, integral)
    return (undone, division, integral) if all(term.is_bounded for term in undone) else None


def _differentiated(term: Term, integral: FractionalIntegral) -> list[Term]:
    """The derivative that undoes the integral, on a term."""

    def keeps_zeros(factor: Factor) -> bool:
        if isinstance(factor, Multiplier):
            return len(factor.function) == 1 and min(factor.powers) >= 0
        return isinstance(factor, FractionalIntegral) and factor.side == integral.side

    derivative = Term(1.0, (FractionalIntegral(-integral.power, integral.side),))
    is_smooth_enough = -term.order >= math.ceil(integral.power) and all(map(keeps_zeros, term.chain))
    if isinstance(term.chain[0], Multiplier) and is_smooth_enough:
        # The term vanishes at the terminal, so this is Caputo's derivative, which passes a coefficient.
        derivative = caputo(integral.power, integral.side)
    terms = Rules().compose(term.chain, [term._replace(chain=())])
    return [each.scaled(derivative.scalar) for each in Rules().compose(derivative.chain, terms)]


def no_solution(cause: str) -> ValueError:
    return ValueError(
        f"the equation of the first kind has no integrable solution: {cause}. An integral of order μ "
        "makes only powers of the distance above μ - 1"
    )


def _check_continuous(integral: FractionalIntegral, function: Piecewise) -> None:
    """An integral of order 1 or more is continuous, and starts from 0 at the terminal."""
    places = slice(-1) if integral.side == "left" else slice(1, None)
    rises = abs(jumps(function)[places])
    if rises.any() and falls_short(rises.max() / function.size):
        raise ValueError(
            "the equation of the first kind has no integrable solution: the right-hand side jumps by "
            f"{rises.max():.2g} at x = {function.edges[places][rises.argmax()]:.8g}, which takes a delta "
            "function. It must be continuous, and vanish at the terminal"
        )


def check_undone(
    integral: FractionalIntegral, derivative: Piecewise, function: Piecewise, end_error: float = 0.0
) -> float:
    """A derivative forgets what no integral can make, so the integral of it must give the function back.

    It returns the share of the function that is forgotten, if that is too small to refuse but is no rounding.
    """
    try:
        derivative.weight.check_integrable("the solution")
    except ValueError as error:
        raise no_solution(str(error)) from None
    if snapped(integral.power) >= 1:
        _check_continuous(integral, function)
    if len(function) == 1 and snapped(function.exponents.near(integral.side) - integral.power + 1) > 0:
        return 0.0
    # What is forgotten is a power of the distance from the terminal, which shows everywhere.
    x = function.domain[0] + np.ptp(function.domain) * _INSIDE
    image, values = integral(derivative), function(x)
    margin = 100 * max(end_error, image.error / (image.size or math.inf))
    forgotten = abs(image(x) - values).max() / (max(abs(values).max(), function.size) or 1.0)
    if forgotten > _FORGOTTEN + min(margin, 0.1):
        raise no_solution("the right-hand side does not vanish fast enough at the terminal, or has a kink")
    return forgotten if forgotten > margin else 0.0
