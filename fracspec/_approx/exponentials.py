"""Kernels as sums of exponentials: real ones for a fractional integral, and complex ones for any symbol.

For 0 < μ < 1,

    t^(μ-1) / Γ(μ) = sin(πμ)/π ∫ λ^(-μ) exp(-λt) dλ  over λ > 0,

and the trapezoidal rule in log λ turns the integral into Σ weights[k] exp(-rates[k] t) (Beylkin and Monzón,
Appl. Comput. Harmon. Anal. 28, 2010).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._checks import Array

# exp(-FULL_DECAY) is below rounding, so rates up to FULL_DECAY / t give the kernel from t on.
FULL_DECAY = 38.0


def hyperbola(
    shortest: float, longest: float, angle: float, spacing: float, scale: float = 2.0
) -> tuple[Array, Array]:
    """Nodes z and weights w, so that Re Σ w F(z) exp(z t) inverts a real transform F between two times.

    It is the trapezoidal rule on the upper half of z = μ (1 + sin(iu - angle)), with μ = scale / longest
    (Weideman and Trefethen, Math. Comp. 76, 2007). If F is analytic for all angles within d ≤ angle of this
    one, the error is about exp(scale - 2π d / spacing). For a complex F, add the conjugate nodes and
    weights, and halve all weights.
    """
    mu, sine, cosine = scale / longest, math.sin(angle), math.cos(angle)
    u = spacing * np.arange(math.acosh((FULL_DECAY / (mu * shortest) + 1) / sine) / spacing + 1)
    cosh, sinh = mu * np.cosh(u), mu * np.sinh(u)
    weights = spacing / math.pi * cosine * cosh + 1j * spacing / math.pi * sine * sinh
    weights[0] /= 2
    return mu - sine * cosh + 1j * cosine * sinh, weights


def _rule_for(digits: float) -> tuple[float, int]:
    """The spacing in log λ, and the number of rates that replace all those below 1 / span.

    The trapezoidal rule's relative error is about exp(-π² / spacing). The slow rates are nodes for
    interpolating exp(-λt) in λ, and each adds more than a digit.
    """
    return 4 / digits, math.ceil(0.8 * digits)


def mode_count(span: float, fastest: float, digits: float = 16) -> int:
    """The number of terms with rates up to `fastest`."""
    spacing, slow = _rule_for(digits)
    return slow + math.ceil((math.log(min(fastest, 1e300)) + math.log(span)) / spacing)


def exponential_sum(fractions: Array, span: float, count: int, digits: float = 16) -> tuple[Array, Array]:
    """The first `count` rates, ascending, and their weights with a column for each μ, for t up to `span`."""
    spacing, slow = _rule_for(digits)
    slow_rates, slow_weights = _slow_modes(fractions, span, spacing, slow)
    # In two factors, since the exponential can overflow when the span is long.
    roots = np.exp(spacing / 2 * np.arange(1, count + 1 - slow))
    rates = roots / span * roots
    weights = _trapezoidal_weights(rates, fractions, spacing)
    return np.append(slow_rates, rates), np.vstack([slow_weights, weights])


def _trapezoidal_weights(rates: Array, fractions: Array, spacing: float) -> Array:
    sine = np.sin(np.pi * np.minimum(fractions, 1 - fractions))
    return spacing / np.pi * sine * rates[:, None] / rates[:, None] ** fractions


def _slow_modes(fractions: Array, span: float, spacing: float, count: int) -> tuple[Array, Array]:
    """A few rates and weights that stand for all those of the trapezoidal rule up to 1 / span."""
    rates = np.exp(-spacing * np.arange(math.ceil(FULL_DECAY / spacing)))
    weights = _trapezoidal_weights(rates, fractions, spacing) * (span**fractions / span)
    # The still slower ones do not decay within the span, and their weights are a geometric series.
    weights[-1] /= -np.expm1(-spacing * (1 - fractions))
    points = chebpts1(count)
    moments = chebvander(2 * rates - 1, count - 1).T @ weights
    return (1 + points) / (2 * span), np.linalg.solve(chebvander(points, count - 1).T, moments)
