"""Derivatives of a series: from its formula by Taylor arithmetic, or failing that from its coefficients."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._approx import chebyshev
from ..._approx.chop import chop
from ..._approx.exponents import UNWEIGHTED, Exponents
from ..._approx.probes import gaussian_probes
from ..._checks import EPS, Array
from ..._errors import ConvergenceError, check_accuracy
from ..._spaces.points import Points
from ..._tracing.tracked import derivatives
from ..construction.breaks import find_breaks
from ..construction.callables import NotDifferentiable, UserFunction
from ..construction.fitting import Prior, fit_trial, grid_values
from ..construction.formula import Formula, gives_values
from ..deflation import SMOOTH_DEGREE, deflated
from ..series import Series, node_rounding, over_weight

# Inside a solver, only a derivative with a larger relative error than this is worth a warning.
_WORST_DERIVATIVE = 1e-4
# A term counts from this many times the series' error on.
_CLEAR = 16
# A formula whose derivative is noisier than this has cancelled, as that of sin(x) / x does next to 0. A
# series in a truncated space loses more next to its ends, so there the formula is allowed ten times as much.
_WORST_FORMULA = 1e-12
# A break that a shorter series hides is too weak to be found in any derivative.
_SHORTEST_WITH_BREAK = 32
# Distances from an end: one at which every power has vanished, and some that give the size nearby.
_NEAR_END = np.array([-1e11, *np.log([1e-3, 1e-2, 3e-2, 1e-1])])


@dataclass
class Fallback:
    """What one application of an operator notes about its derivatives.

    With a `noise_factor`, series are differentiated with that much more noise, which shows their error.
    """

    noise_factor: float = 0.0
    # Whether a derivative had to be taken from coefficients, and whether nothing of it was left.
    is_used: bool = False
    is_lost: bool = False
    # The size of the largest term, against which the error of a sum that cancels is judged.
    scale: float = 0.0
    # The places of the delta functions that were left out.
    impulses: set[float] = field(default_factory=set)

    def operand(self, series: Series) -> Series:
        """The series whose coefficients are to be differentiated. A single power loses nothing."""
        if len(series) == 1:
            return series
        self.is_used = True
        if not self.noise_factor:
            return Series(series.coefficients, series.space, series.noise)
        # The first term that was dropped has the steepest ends, and rounding is spread over all the others.
        n, (last, before) = len(series), (float(abs(series.coefficients[-k:]).max()) for k in (2, 4))
        # A smooth function's terms go on falling at the last ratio. A singular one's may be no smaller.
        dropped = last * (last / (before or 1.0)) if series.space.is_polynomial else 2 * before
        dropped = min(series.error, max(dropped, EPS / 4 * series.size))
        noise = np.append(gaussian_probes(n) * series.error / (4 * math.sqrt(n)), dropped)
        return Series(
            np.append(series.coefficients, 0) + noise, series.space, self.noise_factor * series.error
        )

    @property
    def degree(self) -> int:
        """With more noise, a derivative is continued to a smooth end differently, which shows the bias."""
        return SMOOTH_DEGREE * 2 // 3 if self.noise_factor else SMOOTH_DEGREE


def differentiate(
    series: Series, count: int, hints: Sequence[float] = (), fallback: Fallback | None = None
) -> Series:
    """A derivative of integer order. hints are exponents that it may have at an end."""
    with contextlib.suppress(NotDifferentiable):
        return exact_derivative(series, count)
    if fallback is None:
        derivative = _from_coefficients(series, count)
        if _WORST_DERIVATIVE * derivative.size < derivative.noise < derivative.size:
            cause = "each order amplifies the function's rounding error"
            check_accuracy(f"the derivative of order {count}", derivative.noise / derivative.size, cause)
        return deflated(derivative, hints)
    derivative = _from_coefficients(fallback.operand(series), count)
    if derivative.size <= derivative.noise and not _is_exact(series):
        # The derivative lies in the terms that were dropped as rounding. Padding gives their possible size.
        padded = chebyshev.resized(series.coefficients, max(len(series), count) + 3)
        derivative = derivative.with_noise(
            termwise_derivative(replace(series, coefficients=padded), count).noise
        )
        fallback.is_lost = True
    # What deflation adds to the noise lies next to an end, and is measured on the final result.
    return deflated(derivative, hints, fallback.degree).with_noise(derivative.noise)


def _is_exact(series: Series) -> bool:
    """Whether a series stops as a polynomial does, and has not sunk into its error as exp(x / 1000) does.

    It does if |c_n| ρ² is clear of the error, for the last term c_n and the mean ratio ρ = |c_(k+1) / c_k|.
    """
    sizes = abs(series.trimmed(_CLEAR * series.error).coefficients)
    if (steps := len(sizes) - 1 - int(sizes.argmax())) == 0:
        return len(sizes) > 1 or len(series) == 1 or series.size <= _CLEAR * series.error
    return bool(sizes[-1] * (sizes[-1] / sizes.max()) ** (2 / steps) > _CLEAR * series.error)


def termwise_derivative(series: Series, count: int = 1) -> Series:
    """The derivative of the coefficients, over the weight that the power rule gives."""
    coefficients, space = series.coefficients, series.space
    # A stand-in for the error goes through the same steps.
    error = np.zeros(len(series))
    error[-3:] = series.error / (2 + math.sqrt(len(series)))
    for _ in range(count):
        error = space.derivative(error)[0]
        coefficients, space = space.derivative(coefficients)
    # The 2-norm is the error's typical size. At an end, the error of n terms is √n times as large.
    return Series(coefficients, space, float(np.hypot.reduce(error)))


def _from_coefficients(series: Series, count: int) -> Series:
    derivative = termwise_derivative(series, count)
    space = derivative.space
    # Where a series levels off to 0, or has no weight, its derivative over the weight is 0 but for noise.
    ends = [end for end in (0, 1) if space.is_truncated and space.weight[end] < min(series.weight[end], 0)]
    ends = [end for end in ends if series.weight[end] == 0 or series.vanishes_at(end)]
    found = [abs(derivative.end_value(end)) / math.sqrt(len(derivative)) for end in ends]
    return derivative.with_noise(max([derivative.noise, *found]))


def _checked_formula(series: Series) -> tuple[Formula, Array]:
    """The series' formula, and its slope on a grid, where that must be the series' slope.

    A part of a callable that converts its argument passes for a constant, which only this reveals.
    """
    formula = series.formula
    if not isinstance(formula, Formula):
        raise NotDifferentiable
    slope, space = series.space.derivative(series.coefficients)
    n = chebyshev.fast_size(max(len(slope) + 12, 32))
    try:
        values = grid_values(_sampler(formula, [1]), space, n)[0]
    except (ValueError, ArithmeticError) as error:
        raise NotDifferentiable from error
    # By Bernstein's inequality, the slope of the series' error is at most n / sqrt(1 - y²) times that error.
    misfit = abs(values - chebyshev.to_values(slope, n)) * np.sqrt(1 - chebyshev.points(n) ** 2)
    bound = 16 * (n + sum(map(abs, series.weight))) * (series.noise + series.evaluation_error)
    if not misfit.max() * series.space.length <= bound * max(series.space.step or 1.0, 1.0):
        raise NotDifferentiable
    return formula, values


def _sampler(
    formula: Formula, orders: Sequence[int], combine: Callable[..., Any] | None = None
) -> UserFunction:
    def function(x: Any) -> Any:
        values = derivatives(formula.traced, x, orders)
        return values[0] if combine is None else combine(x, *values)

    return formula.function.like(function)


def _fitted(series: Series, sampler: UserFunction, order: int, noise: float = 0.0) -> Series:
    """A formula in the series' derivatives up to this order, unless it cancels more than the series would."""
    prior = Prior(series.space.likely_powers, series.space.side or "left", noise, series.landmarks(), False)
    try:
        result = fit_trial(sampler, series.domain, 1024 + 8 * len(series), prior)
    except (ConvergenceError, ValueError, ArithmeticError) as error:
        raise NotDifferentiable from error
    given = series.noise / (series.size or 1.0)
    worst = _WORST_FORMULA * (10 if series.space.is_truncated else 1)
    if result.noise > max(max(worst, 100 * given) * result.size, noise, 100 * result.evaluation_error):
        relative, other = result.noise / (result.size or math.inf), _from_coefficients(series, order)
        if result.is_zero or not relative * other.size < other.noise < other.size:
            raise NotDifferentiable
        if hidden_breaks([series], order):
            # A break, not noise: the caller splits the series there, and tries the formula again.
            raise NotDifferentiable
        check_accuracy(
            f"the derivative of order {order}", relative, "its formula cancels", given, len(result)
        )
    return replace(result, formula=_derived(series, sampler, result.exponents))


def _derived(series: Series, sampler: UserFunction, exponents: Exponents) -> Formula:
    return Formula(sampler, exponents, (), getattr(series.formula, "operations", 0) + 1)


def exact_derivative(series: Series, count: int) -> Series:
    """The derivative of the series' formula or of a single power, or else `NotDifferentiable`."""
    if len(series) == 1 and (series.weight != UNWEIGHTED or series.formula is None):
        return deflated(_from_coefficients(series, count))
    formula, slope = _checked_formula(series)
    sampler = _sampler(formula, [count])
    if series.space.is_chebyshev and count == 1:
        # The check has sampled it already, and its ends are as smooth as the function's.
        coefficients, scale = chebyshev.to_coefficients(slope), float(abs(slope).max())
        if (verdict := chop(coefficients, EPS, scale)).converged:
            noise = EPS * scale + node_rounding(slope) / 2
            formula = _derived(series, sampler, UNWEIGHTED)
            return Series(coefficients[: verdict.length].copy(), series.space, noise, formula)
    return _fitted(series, sampler, count)


def hidden_breaks(function: Iterable[Series], order: int) -> list[float]:
    """Breaks that are too weak to keep a formula from being one series, but show in this derivative."""
    breaks: list[float] = []
    for series in function:
        if isinstance(series.formula, Formula) and len(series) > _SHORTEST_WITH_BREAK:
            with contextlib.suppress(NotDifferentiable, ConvergenceError, ValueError, ArithmeticError):
                breaks += find_breaks(_sampler(_checked_formula(series)[0], [order])).tolist()
    return breaks


def vanishing_derivatives(series: Series, end: int, most: int) -> int:
    """How many of the function and its derivatives, in order, vanish at an end but for rounding."""
    formula, points = _checked_formula(series)[0], Points.near_end(end, _NEAR_END)
    if not gives_values(formula, series):
        raise NotDifferentiable
    for order in range(most):
        try:
            values = abs(over_weight(_sampler(formula, [order])(points), points, UNWEIGHTED))
        except (ValueError, ArithmeticError) as error:
            raise NotDifferentiable from error
        if not values[0] <= 64 * EPS * values[1:].max():
            return order
    return most


def euler_derivative(series: Series, end: int, shifts: Sequence[float]) -> Series:
    """The product of the operators θ + s over the shifts s, on the series' formula.

    θ is d times the derivative in d, the distance from the end. It leaves each power of d as it is.
    """
    formula, terminal = _checked_formula(series)[0], series.domain[end]
    # The shares of d^k f^(k), which θ takes to k d^k f^(k) + d^(k+1) f^(k+1).
    shares = np.ones(1)
    for shift in shifts:
        shares = np.append((shift + np.arange(len(shares))) * shares, 0) + np.append(0, shares)

    def combine(x: Any, *values: Any) -> Any:
        total = values[-1]
        for share, value in zip(shares[-2::-1], values[-2::-1]):
            total = share * value + (x - terminal) * total
        return total

    noise = 4 * EPS * float(abs(shares).sum()) * abs(series.end_value(end))
    return _fitted(series, _sampler(formula, range(len(shares)), combine), len(shifts), noise)
