"""Fractional derivatives of a function: a derivative and an integral, in the order that loses least."""

from __future__ import annotations

import contextlib

import numpy as np

from .._approx.exponents import UNWEIGHTED, Exponents, snapped
from .._functions.arithmetic import add, multiply
from .._functions.construction.callables import NotDifferentiable
from .._functions.differentiation.derivatives import euler_derivative, exact_derivative, vanishing_derivatives
from .._functions.differentiation.leading_power import taylor_remainder
from .._functions.evaluation import values_at
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._spaces.points import Points
from .calculus import Differentiation, FractionalIntegral


def differentiate_integral(
    function: Piecewise, integral: FractionalIntegral, derivative: Differentiation
) -> Piecewise:
    """Riemann-Liouville's derivative."""
    try:
        return function.each(lambda series: from_formula(series, integral, derivative.count))
    except NotDifferentiable:
        return function.each(lambda series: derivative.apply(_with_its_power(integral, series)))


def _with_its_power(integral: FractionalIntegral, series: Series) -> Series:
    """I^μ f with the weight d^(p + μ), for f like d^p at the terminal, to be as accurate there as inside."""
    exponent = integral.exponents(series.weight.bounded).near(integral.side)
    return integral.apply(series, UNWEIGHTED, Exponents.seen_from(integral.side, exponent))


def from_formula(series: Series, integral: FractionalIntegral, count: int) -> Series:
    """Derivatives pass under the integral while the function vanishes at the terminal. For the other r,

        d^r D^r I^μ f = I^μ (θ + μ) (θ + μ - 1) ... (θ + μ - r + 1) f,

    where d is the distance from the terminal and θ = d D. On f = d^p with p > -1, both sides are
    d^(p + μ) Γ(p + 1) / Γ(p + μ - r + 1).
    """
    side, end = integral.side, int(integral.side == "right")
    if len(series) == 1 and not series.weight.far(side):
        return exact_derivative(integral.apply(series), count)
    inside = vanishing_derivatives(series, end, count)
    operand = exact_derivative(series, inside) if inside else series
    if inside == count:
        return integral.apply(operand)
    rest, exponent = count - inside, integral.exponents(operand.weight).near(side)
    if exponent % 1 == 0 and 0 <= exponent < rest:
        # The leading power is annihilated, and the formula's next one is lost in its rounding.
        raise NotDifferentiable
    operand = euler_derivative(operand, end, [snapped(integral.power - k) for k in range(rest)])
    factor = ((-1 if end else 1) / series.space.length) ** rest
    return multiply(_with_its_power(integral, operand), Series.power(-rest, series.domain, side, factor))


def integrate_derivative(
    function: Piecewise, integral: FractionalIntegral, derivative: Differentiation
) -> Piecewise:
    """Caputo's derivative."""
    return function.each(lambda series: _on_series(series, integral, derivative))


def _on_series(series: Series, integral: FractionalIntegral, derivative: Differentiation) -> Series:
    step, end = series.space.step, int(integral.side == "right")
    if derivative.count == 1 <= integral.power and series.space.is_truncated and series.weight[end] >= 0:
        return _differentiated_last(series, integral, derivative)
    with contextlib.suppress(NotDifferentiable):
        return integral.apply(exact_derivative(series, derivative.count))
    series = Series(series.coefficients, series.space, series.noise)
    if len(series) == 1 or (step is not None and (step % 1 == 0 or derivative.count == 1)):
        return integral.apply(derivative.apply(series))
    if derivative.count > 1:
        series = series if derivative.fallback is None else derivative.fallback.operand(series)
        return integral.apply(derivative.apply(taylor_remainder(series, derivative.count)))
    slope = derivative.apply(series)
    if slope.weight[end] == 0 or series.weight[end] < 0:
        return integral.apply(slope)
    return _differentiated_last(series, integral, derivative)


def _differentiated_last(series: Series, integral: FractionalIntegral, derivative: Differentiation) -> Series:
    """I^μ u' = I^(μ - 1) (u - u(a)), which does not spread the error that u' has next to the terminal."""
    end = int(integral.side == "right")
    start = values_at(series, Points.near_end(end, np.array([-np.inf])))[0]
    rise, rest = add([series, Series.constant(-start, series.domain)]), snapped(integral.power - 1)
    if rest < 0:
        return derivative.apply(_with_its_power(integral, rise))
    rise = rise.scaled(-1 if end else 1)
    return FractionalIntegral(rest, integral.side).apply(rise) if rest else rise
