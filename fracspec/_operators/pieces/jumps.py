"""Fractional derivatives across breaks, where each jump adds a power of the distance from it.

With its jumps, the m-th derivative is that of the pieces plus Σ [f^(k)] δ^(m-1-k). The left integral
of order μ takes δ^(j) to d^(μ-1-j) / Γ(μ - j), and the right one to (-1)^j times that.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import rgamma

from ..._approx.exponents import snapped
from ..._checks import Array, Pair, Side
from ..._functions.arithmetic import add
from ..._functions.construction.callables import NotDifferentiable
from ..._functions.construction.fitting import fit
from ..._functions.conversion import restricted
from ..._functions.differentiation.derivatives import Fallback
from ..._functions.evaluation import values_at
from ..._functions.growth import halves
from ..._functions.piecewise import Piecewise, total
from ..._functions.series import Sample, Series
from ..._spaces.points import ENDS, Points
from ..calculus import Differentiation, FractionalIntegral
from ..differintegral import from_formula
from ..factors import BoundedFactor
from .history import Memory
from .interaction import Interaction


def jumps(function: Piecewise) -> Array:
    """At each edge, how much the function rises, if it is 0 outside. A rise within its error is none."""
    limits = np.array([values_at(series, ENDS) for series in function])
    # The rounding of a break moves the values beside it too.
    errors = [
        (s.noise * math.sqrt(len(s)) + s.evaluation_error) * (4 + max(map(abs, s.domain)) / s.space.length)
        for s in function
    ]
    with np.errstate(invalid="ignore"):
        rises = np.append(limits[:, 0], 0) - np.append(0, limits[:, 1])
    return np.where(abs(rises) <= np.append(errors, 0) + np.append(0, errors), 0, rises)


def _inner_jumps(function: Piecewise, count: int) -> Iterator[tuple[int, float]]:
    """The order and the place of each jump inside the domain, in the derivatives below this order."""
    for k in range(count if len(function) > 1 else 0):
        rises = jumps(Differentiation(k, fallback=Fallback())(function) if k else function)[1:-1]
        yield from ((k, function.edges[1 + index]) for index in np.flatnonzero(rises))


def check_no_jump(function: Piecewise, count: int, name: str, remedy: str) -> None:
    """Refuse a function whose derivative of this order would hold a delta function."""
    for k, x in _inner_jumps(function, count):
        raise ValueError(
            f"{name}{f' has a derivative of order {k} that' * bool(k)} jumps at x = {x:.8g}, so "
            f"differentiating it gives a delta function. {remedy}"
        )


def note_impulses(function: Piecewise, order: float, fallback: Fallback | None) -> None:
    """Record where a derivative of whole order has delta functions, which its pieces leave out."""
    if fallback is not None and order > 0 and order % 1 == 0:
        fallback.impulses.update(x for _, x in _inner_jumps(function, int(order)))


def _powers(shares: Array, edges: Array, exponent: float, side: Side, interval: Pair) -> Series:
    """On one piece, the sum of shares times a power of the distance from each edge behind it."""
    gaps, length = interval[0] - edges if side == "left" else edges - interval[1], interval[1] - interval[0]
    behind, nearest = (gaps > 0) & (shares != 0), shares[gaps == 0][0]

    def sample(points: Points) -> Sample:
        distances = length * np.exp(points[1 if side == "left" else 2])
        return (distances[:, None] + gaps[behind]) ** exponent @ shares[behind], 0.0

    summands = [fit(sample, interval)] if behind.any() else []
    singular = Series.power(exponent if nearest else 0.0, interval, side, nearest * length**exponent)
    return add([singular, *summands])


def _from_jumps(
    function: Piecewise, integral: FractionalIntegral, derivative: Differentiation, shares: Array
) -> list[Piecewise]:
    """The integrals of the delta functions at the edges, each of which counts with its share."""
    derivatives = [function, *(replace(derivative, count=k)(function) for k in range(1, derivative.count))]
    summands, edges = [], np.array(function.edges)
    for j, lower in enumerate(reversed(derivatives)):
        exponent, sign = snapped(integral.power - 1 - j), (1 if integral.side == "left" else -1) ** j
        rises = np.where(shares != 0, jumps(lower), 0) * shares * sign * rgamma(1 + exponent)
        if not np.isfinite(rises).all():
            raise ValueError("the function's derivative is not integrable at a break or at the terminal")
        if rises.any():
            summands.append(
                Piecewise(_powers(rises, edges, exponent, integral.side, s.domain) for s in function)
            )
    return summands


def across_breaks(
    function: Piecewise, integral: FractionalIntegral, derivative: Differentiation, is_caputo: bool
) -> Piecewise:
    """Caputo's I^μ D^m f, or else D^m I^μ f, which also counts the jump of f from 0 at the terminal."""
    note_impulses(function, snapped(derivative.count - integral.power), derivative.fallback)
    with contextlib.suppress(ValueError):
        return _piece_by_piece(function, integral, derivative, is_caputo)
    if not is_caputo:
        with contextlib.suppress(ValueError, NotDifferentiable):
            return _from_a_singular_terminal(function, integral, derivative)
    # Differentiating last needs no integrable derivative, but costs digits next to the breaks.
    shares = -_at_terminal(function, integral.side)
    powers = _from_jumps(function, integral, derivative, shares) if is_caputo else []
    note_impulses(primitive := integral(function), derivative.count, derivative.fallback)
    return total([derivative(primitive), *powers], function.domain)


def kernel_across_breaks(
    function: Piecewise, integral: BoundedFactor, derivative: Differentiation
) -> Piecewise:
    """The same for any kernel k after a derivative. It takes δ^(j) at c to (-∂/∂t)^j k(x, c)."""
    function, count = function.split(integral.edges), derivative.count
    if not (has_derivatives := hasattr(integral, "kernel_derivative")):
        check_no_jump(function, count - 1, "the function", "To leave that out, apply Derivative() first")
    images, intervals = [integral(derivative(function))], [series.domain for series in function]
    for j in range(count if has_derivatives else 1):
        lower = replace(derivative, count=count - 1 - j)(function) if j < count - 1 else function
        if not np.isfinite(rises := jumps(lower)[1:-1]).all():
            raise ValueError("the function's derivative is not integrable at a break")
        for index in np.flatnonzero(rises):
            # The delta function counts as the end of the piece before the target, or the start of that after.
            responses = (
                Interaction(integral, intervals[index + (i <= index)], target, function.domain).of_impulse(j)
                for i, target in enumerate(intervals)
            )
            images.append(Piecewise(responses).scaled(rises[index]))
    return total(images, function.domain)


def _at_terminal(function: Piecewise, side: Side) -> Array:
    return np.eye(1, len(function) + 1, 0 if side == "left" else len(function))[0]


def _piece_by_piece(
    function: Piecewise, integral: FractionalIntegral, derivative: Differentiation, is_caputo: bool
) -> Piecewise:
    shares = np.pad(np.ones(len(function) - 1), 1) + _at_terminal(function, integral.side) * (not is_caputo)
    powers = _from_jumps(function, integral, derivative, shares)
    return total([integral(derivative(function)), *powers], function.domain)


def _from_a_singular_terminal(
    function: Piecewise, integral: FractionalIntegral, derivative: Differentiation
) -> Piecewise:
    """Riemann-Liouville's derivative, where the function's own is not integrable at the terminal.

    The first piece has it from its formula. For the others, the half of that piece next to the terminal is
    far enough away for the kernel to be differentiated, and the rest is as if it began with a jump.
    """
    side, order = integral.side, 1 if integral.side == "left" else -1
    first, *later = function.pieces[::order]
    far, near = (restricted(first, half) for half in halves(first.domain, side))
    rest = _piece_by_piece(Piecewise([far, *later][::order]), integral, derivative, False)
    memory = Memory(FractionalIntegral(snapped(integral.power - derivative.count), side), function.domain)
    memory.add(near.scaled(order**derivative.count))
    images = [add([series, *memory.on(series.domain)]) for series in rest.pieces[::order][1:]]
    return Piecewise([from_formula(first, integral, derivative.count), *images][::order])
