"""A sum of integrals and derivatives, applied to the spline through samples."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import rgamma

from .._checks import Array, Side
from .arguments import MAX_DEGREE, as_degree, by_columns
from .integral import integral
from .spline import SampleGrid, Spline, interpolate, interpolate_reflected

Kind = Literal["integral", "caputo", "riemann_liouville"]
SampledTerm = tuple[complex, Kind, float, Side]

# A Taylor term at the terminal that is this small beside the first samples may be their rounding, which
# interpolation amplifies. It must not make a derivative infinite there.
TAYLOR_ROUNDING = 1e-10


def sampled(terms: Sequence[SampledTerm], y: Any, x: Any, dx: Any, axis: Any, degree: Any) -> Array:
    """The sum of the terms (scalar, kind, order, side) on samples; see `Operator.sampled`."""
    degree = as_degree(degree)
    terms = _collected(terms, degree)
    dtype = np.result_type(float, *(scalar for scalar, *_ in terms))
    return by_columns(functools.partial(_on_columns, terms, degree), y, x, dx, axis, degree, dtype)


def _collected(terms: Sequence[SampledTerm], degree: int) -> list[SampledTerm]:
    """The distinct terms. A whole derivative, the identity too, becomes a left-sided Caputo one."""
    scalars: dict[tuple[Kind, float, Side], complex] = defaultdict(float)
    for scalar, kind, order, side in terms:
        if order < 0:
            kind, order = "integral", -order
        if order == 0 or (kind != "integral" and order % 1 == 0):
            scalar, kind, side = scalar * (-1) ** int(order) if side == "right" else scalar, "caputo", "left"
        if kind != "integral" and order > degree:
            needed = math.ceil(order)
            raise ValueError(
                f"a spline of degree {degree} has no derivative of order {order:.15g} at its knots; "
                + (f"pass degree={needed} or more" if needed <= MAX_DEGREE else "fit a function f, for op(f)")
            )
        scalars[kind, order, side] += scalar
    return [(scalar, *key) for key, scalar in scalars.items()]


def _on_columns(terms: Sequence[SampledTerm], degree: int, grid: SampleGrid, y: Array) -> Array:
    total = np.zeros(y.shape, np.result_type(y, *(scalar for scalar, *_ in terms)))
    # The real and imaginary parts are columns of their own.
    parts, poles = y.view(float), []
    for side, step in (("left", 1), ("right", -1)):
        chosen = [term for term in terms if term[3] == side]
        if not chosen:
            continue
        # A right-sided operator is the left-sided one in -x.
        if side == "left":
            seen, spline = grid, interpolate(grid, parts, degree)
        else:
            seen, spline = interpolate_reflected(grid, parts, degree)
        values = total[::step]
        for scalar, kind, order, _ in chosen:
            values += scalar * (_regular_part(spline, kind, order).copy().view(y.dtype) if order else y)
        for power, (factors, significant) in _terminal_powers(chosen, seen, spline, y.dtype):
            values[1:] += seen.distances(slice(1, None))[:, None] ** power * factors
            poles.append((values[0].view(float), significant.astype(total.dtype).view(float)))
    if not np.isfinite(total).all():
        raise ValueError(
            f"the result overflows at sample {np.argwhere(~np.isfinite(total))[0, 0]}; "
            "rescale x or y, or drop samples that are very close together"
        )
    # The most singular power decides the value at the terminal.
    for terminal, factors in poles:
        np.copyto(terminal, np.copysign(np.inf, factors), where=factors != 0)
    return total


def _regular_part(spline: Spline, kind: Kind, order: float) -> Array:
    """The integral, or Caputo's derivative."""
    if kind == "integral":
        return integral(spline, order)
    whole = math.ceil(order)
    derivative = spline.derivative(whole)
    return derivative.values() if whole == order else integral(derivative, whole - order)


def _terminal_powers(
    terms: Sequence[SampledTerm], grid: SampleGrid, spline: Spline, dtype: Any
) -> list[tuple[float, Array]]:
    """What Riemann-Liouville derivatives add to Caputo's: y^(j)(a) (x - a)^(j - order) / Γ(j + 1 - order).

    Each power has its factors, and the same without those that are only rounding. The lowest comes last.
    """
    orders = [(scalar, order) for scalar, kind, order, _ in terms if kind == "riemann_liouville"]
    if not orders:
        return []
    count = len(spline.coefficients)
    start = spline.first_steps(count - 1)
    size, length = abs(start.values()).max(axis=0), grid.distances(count - 1)
    powers: dict[float, Any] = defaultdict(float)
    for scalar, order in orders:
        for j in range(math.ceil(order)):
            derivative = start.derivative(j).values()[0]
            is_rounding = abs(derivative) * length**j < TAYLOR_ROUNDING * math.factorial(j) * size * (j > 0)
            both = np.stack([derivative, np.where(is_rounding, 0.0, derivative)]).view(dtype)
            powers[j - order] += scalar * rgamma(j + 1 - order) * both
    return sorted(powers.items(), reverse=True)
