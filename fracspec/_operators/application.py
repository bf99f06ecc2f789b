"""An operator's image of a function, by the route that loses the fewest digits."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import TypeGuard

import numpy as np

from .._checks import EPS
from .._functions.construction.callables import NotDifferentiable
from .._functions.conversion import standardised
from .._functions.differentiation.added_noise import EXACT_IF, measured_errors, with_errors
from .._functions.differentiation.derivatives import Fallback, exact_derivative, hidden_breaks
from .._functions.fun import check_result
from .._functions.piecewise import Piecewise, total
from .._functions.representation import Representation, Step, Summand, summed
from .assembly import exponents_of, links
from .calculus import Differentiation, FractionalIntegral, Multiplier, PointValue, riemann_liouville
from .differintegral import differentiate_integral, integrate_derivative
from .factors import BoundedFactor, Chain, Factor, Term
from .laplacian.radial import RadialIntegral
from .pieces.jumps import across_breaks, check_no_jump, kernel_across_breaks, note_impulses
from .rules import Rules

# An error estimate may be this many times too small.
_VANISHING = 10
# An integral's estimate is its norm times the function's error, which it mostly averages out.
_PESSIMISM = 10
_FAR_SMALLER = (
    "it is far smaller than the function's largest value would make it, and only as accurate as that"
)
_FROM_A_SERIES = f"it had to be taken from a series, which costs most next to the ends. {EXACT_IF}"


def apply_term(term: Term, function: Piecewise, fallback: Fallback | None = None) -> Piecewise:
    """The term's factors, one after another, on a function in place of its operand."""
    scalar, chain = _expanded(term, fallback)
    while chain and not _needs_weights(tuple(chain)):
        factor, outer = chain.pop(), chain[-1] if chain else None
        if len(function) > 1 and (image := _over_jumps(factor, chain, function)) is not None:
            function = image
            chain.pop()
        elif isinstance(factor, Differentiation) and isinstance(outer, FractionalIntegral):
            function = integrate_derivative(function, outer, factor)
            chain.pop()
        elif isinstance(factor, FractionalIntegral) and isinstance(outer, Differentiation):
            function = differentiate_integral(function, factor, outer)
            chain.pop()
        else:
            note_impulses(function, factor.order, fallback)
            function = factor(function)
    return (_with_weights(tuple(chain), function) if chain else function).scaled(scalar)


def _expanded(term: Term, fallback: Fallback | None) -> tuple[complex, list[Factor]]:
    """The term with each integral of negative order as a derivative and an integral."""
    scalar, chain = term.scalar, []
    for factor in term.chain:
        parts = Term(1.0, (factor,))
        if isinstance(factor, FractionalIntegral) and factor.power < 0:
            parts = riemann_liouville(-factor.power, factor.side)
        scalar *= parts.scalar
        chain += [replace(f, fallback=fallback) if isinstance(f, Differentiation) else f for f in parts.chain]
    return scalar, chain


def is_integral(factor: Factor) -> TypeGuard[BoundedFactor]:
    return factor.order < 0 and not isinstance(factor, PointValue)


def _over_jumps(factor: Factor, outer: Sequence[Factor], function: Piecewise) -> Piecewise | None:
    """The image under this factor and the next, if the two are a fractional derivative."""
    for first, second in permutations([factor, *outer[-1:]], 2):
        if isinstance(first, FractionalIntegral) and isinstance(second, Differentiation):
            return across_breaks(function, first, second, second is factor)
    if isinstance(factor, Differentiation) and outer and is_integral(outer[-1]):
        return kernel_across_breaks(function, outer[-1], factor)
    if isinstance(factor, Differentiation) and any(map(is_integral, outer)):
        check_no_jump(function, factor.count, "the function", "To leave that out, apply Derivative() first")
    return None


def _needs_weights(chain: Chain) -> bool:
    """Whether a negative power is to come, which magnifies rounding unless a weight provides for it."""
    has_pole = any(isinstance(factor, BoundedFactor) and min(factor.powers) < 0 for factor in chain)
    return has_pole and Term(1.0, chain).is_bounded


def _with_weights(chain: Chain, function: Piecewise) -> Piecewise:
    """A bounded chain's image, through the same weights as its matrix."""
    try:
        steps = links(chain, function.exponents, exponents_of(chain, function.exponents).bounded)
    except ValueError:
        # The function may vanish faster than is known, which each product then finds out.
        steps = []
    if not steps:
        return apply_term(Term(1.0, chain[:-1]), chain[-1](function))
    for factor, source, target in steps:
        function = factor(function, source, target)
    return function


def as_summand(term: Term, operand: Piecewise) -> Summand | None:
    """A term's image as it can be kept, if it is made of integrals and multiplications."""
    steps: list[Step] = []
    for factor in term.chain:
        if isinstance(factor, FractionalIntegral):
            steps.append((factor.power, factor.side))
        elif isinstance(factor, RadialIntegral):
            steps.append((factor.power, factor.side, "radial"))
        elif isinstance(factor, Multiplier):
            steps.append(factor.function)
        else:
            return None
    return Summand(tuple(steps), operand.scaled(term.scalar))


def as_factor(step: Step) -> Factor:
    if isinstance(step, Piecewise):
        return Multiplier(step)
    return FractionalIntegral(*step) if len(step) == 2 else RadialIntegral(*step[:2])


def _under_the_integrals(term: Term, function: Piecewise) -> tuple[Term, Summand]:
    """The term as a rest and a summand, in which derivatives that act on a formula have been taken."""
    chain = list(term.chain)
    with contextlib.suppress(NotDifferentiable):
        while len(function) == 1 and any(isinstance(factor, Differentiation) for factor in chain):
            if isinstance(factor := chain[-1], Differentiation):
                function = Piecewise([exact_derivative(function.pieces[0], factor.count)])
            elif isinstance(factor, Multiplier):
                function = factor(function)
            else:
                break
            chain.pop()
    steps: list[Step] = []
    while chain and (summand := as_summand(Term(1.0, (chain[-1],)), function)) is not None:
        steps, chain = [*summand.steps, *steps], chain[:-1]
    return Term(term.scalar, tuple(chain)), Summand(tuple(steps), function)


def _on_summand(term: Term, summand: Summand) -> list[tuple[Term, Piecewise]]:
    """The term on the summand's operand, with as many derivatives cancelled as the rules allow."""
    if not summand.steps and term.order > 0:
        term, summand = _under_the_integrals(term, summand.operand)
    inner, rules = Term(1.0, tuple(map(as_factor, summand.steps))), Rules()
    terms = [term.after(inner)]
    if summand.steps and term.chain:
        terms = [each.scaled(term.scalar) for each in rules.compose(term.chain, [inner])]
        rules.check(None, summand.operand.exponents)
    return [(each, summand.operand) for each in terms]


def image_of(
    terms: Sequence[Term], function: Piecewise, summands: Representation, tol: float
) -> tuple[Piecewise, Representation, tuple[float, ...]]:
    """The image, past the accuracy gate; its representation; and the places of the impulses that it lacks.

    summands represent the function, if they are known, and tol is the relative error of the inputs.
    """
    image, kept, errors = image_and_errors(terms, function, summands, fallback := Fallback())
    scale, cause, inherited = fallback.scale, _FAR_SMALLER, _PESSIMISM * function.relative_error()
    if errors:
        image, cause, tol, inherited = with_errors(image, errors), _FROM_A_SERIES, EPS, 0.0
    # Integrals and coefficients annihilate nothing, and a series' derivative that is only noise is no 0.
    is_zero = (
        max(image.size, scale) <= _VANISHING * image.error
        and (image.is_zero or not errors)
        and any(as_summand(term, function) is None for term in terms)
    )
    if (is_zero or all(term.order == -math.inf for term in terms)) and not fallback.is_lost:
        # An image of 0, or a value at a point, has no size to be judged by. Use ‖term‖ ‖function‖.
        scale = max([scale, *(abs(term.scalar) * _size_of_image(term, function) for term in terms)])
    check_result("the derivative" if errors else "the image", image, cause, tol, scale, inherited)
    return image, kept, tuple(sorted(fallback.impulses))


def _size_of_image(term: Term, function: Piecewise) -> float:
    """Roughly, for a function of this size that varies on the scale of the domain."""
    sizes = (
        factor.size(function.domain)
        if isinstance(factor, BoundedFactor) and factor.order <= 0
        else np.ptp(function.domain) ** -factor.order
        for factor in term.chain
    )
    return function.size * math.prod(sizes)


def image_and_errors(
    terms: Sequence[Term], function: Piecewise, summands: Representation, fallback: Fallback
) -> tuple[Piecewise, Representation, list[float]]:
    """The image, its representation, and each piece's error at its ends if a series was differentiated."""
    image, kept = _image(terms, function, summands, fallback)
    if not fallback.is_used:
        return image, kept, []
    order = math.ceil(max(1, *(term.order for term in terms)))
    if len(pieces := function.split(tuple(hidden_breaks(function, order)))) > len(function):
        fallback.is_used = False
        return image_and_errors(terms, pieces, (), fallback)
    image = image.each(standardised)
    return image, (), measured_errors(image, lambda noisier: _image(terms, function, summands, noisier)[0])


def _image(
    terms: Sequence[Term], function: Piecewise, summands: Representation, fallback: Fallback
) -> tuple[Piecewise, Representation]:
    images, kept = [], []
    for term in terms:
        image, pairs = None, [(term, function)]
        if not term.is_linear:
            arguments = [
                _image(argument, function, summands, fallback)[0] for argument in term.operand.arguments
            ]
            pairs = [(term, term.operand.value(arguments))]
        elif summands or not term.is_bounded:
            # Summands may each be too singular where their sum is not.
            with contextlib.suppress(ValueError):
                known = summands or (Summand((), function),)
                simplified = [pair for summand in known for pair in _on_summand(term, summand)]
                if not term.is_bounded:
                    image = total([apply_term(*pair, fallback) for pair in simplified], function.domain)
                pairs = simplified
        if image is None:
            image = apply_term(term, function if term.is_linear else pairs[0][1], fallback)
        images.append(image)
        parts = [summand for pair in pairs if (summand := as_summand(*pair)) is not None]
        kept += parts if len(parts) == len(pairs) else [Summand((), image)]
    fallback.scale = max((image.size for image in images), default=0.0)
    return total(images, function.domain), summed(kept)
