"""What the symbol says of a system without inverting it: poles, stability and the Bode plot."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._checks import Array, as_array
from .._errors import ConvergenceError
from .._plots import _axes
from .dead_times import Delayed, joined
from .expressions import Tree, longest_delay, text
from .inverse_transform import loop_gains, singular_radius
from .poles import Singularities, singularities
from .symbol_values import asymptote, limit, scaled, values

# Poles are sought with moduli between this and its reciprocal.
_LARGEST = 1e100
# A pole whose angle is this close to an axis is on it.
_ON_AXIS = 1e-11


def _without_loop(top: Delayed, whole: Tree, angle: float) -> Singularities:
    """Dead times add no poles, but may cancel some, as in (1 - exp(-2π s)) / (s² + 1)."""
    poles = others = np.empty(0, complex)
    for tree in top.values():
        more, unexplained = singularities(tree, 1 / _LARGEST, _LARGEST, angle)
        poles = np.append(poles, more[abs(np.divide.outer(poles, more) - 1).min(axis=0, initial=1) > 1e-7])
        others = np.append(others, unexplained)
    if len(top) > 1:
        poles = poles[~(abs(values(whole, poles * (1 + 1e-9))) < 2 * abs(values(whole, poles * (1 + 1e-7))))]
    return Singularities(poles, others)


def _order_at_zero(tree: Tree) -> float:
    """The power of s that the symbol goes as there. A logarithm counts as a negative fraction."""
    order, factor = asymptote(tree, -1)
    if longest_delay(tree) and order == math.inf:
        # Delayed terms have cancelled, and rounding has hidden the power that is left.
        sizes = abs(values(tree, np.array([1e-5, 1e-6], complex) / longest_delay(tree)))
        return round(math.log10(sizes[0] / sizes[1]), 3)
    return order if order or np.isfinite(factor) else -0.5


def poles(top: Delayed, bottom: Delayed, real: bool) -> Array:
    whole = joined(top, bottom)
    found, others = _without_loop(top, whole, np.pi)
    if len(bottom) > 1 or (len(found) > 16 and len(others)):
        raise ValueError(f"{text(whole)} has too many poles to list; is_stable() tells if any is unstable")
    # A branch cut leaves many places unexplained, and is no obstacle.
    if 0 < len(others) <= 32:
        raise ConvergenceError(f"near s = {others[0]:.3g} lies a singularity that is no pole of low order")
    order = _order_at_zero(whole)
    found = np.append(found, [0] * (int(-order) if order < 0 and order % 1 == 0 else 0))
    found.real[abs(found.real) < 1e-14 * abs(found)] = 0
    if real:
        found.imag[abs(found.imag) < _ON_AXIS * abs(found)] = 0
        found = np.concatenate([found[found.imag >= 0], found[found.imag > 0].conj()])
    return found[np.lexsort((-found.imag, -found.real))]


def is_stable(top: Delayed, bottom: Delayed) -> bool:
    first = min(top, default=0.0)
    top = {delay - first: tree for delay, tree in top.items()}
    whole, echo = joined(top, bottom), sum(abs(limit(tree)) for delay, tree in bottom.items() if delay)
    is_proper = np.isfinite([*map(limit, top.values())]).all()
    if first < 0 or echo >= 1 or not is_proper or _order_at_zero(whole) < 0:
        return False
    if len(bottom) == 1:
        found, others = _without_loop(top, whole, np.pi / 2)
    else:
        # No pole lies beyond those of the parts, and beyond the last frequency with a loop gain of 1.
        radius = singular_radius([*top.values(), *bottom.values()], 1 / max(bottom), _LARGEST, 0.55 * np.pi)
        radii = 2 * radius * 1.2 ** np.arange(200)
        greatest = radii[np.count_nonzero(loop_gains(bottom, radii[:-1], np.pi / 2).sum(axis=0) >= 1)]
        # Several delayed terms may cancel near 0, as those of (1 - exp(-s)) / s do.
        least = 1e-4 / max(bottom) if len(top) + len(bottom) > 3 else 1 / _LARGEST
        found, others = singularities(whole, least, greatest, np.pi / 2)
    if (found.real > -_ON_AXIS * abs(found)).any():
        return False
    if len(others) and not (abs(others).max() < _LARGEST / 100 and (others.real > abs(others) / 3).any()):
        raise ConvergenceError(
            f"cannot decide: near s = {others[0]:.3g}, the symbol has a branch point, noise or very many "
            "poles on or next to the imaginary axis; look at H.step(T) instead"
        )
    return not len(others)


def _frequencies(tree: Tree) -> Array:
    """From a decade below the first bend of log H against log s, to a decade above the last."""
    log, delay = np.arange(-35, 35, 0.25), longest_delay(tree)
    log = log[log < -math.log(delay)] if delay else log
    mantissa, scale = scaled(tree, np.array([0.25j * np.pi]), log)
    bends = np.nan_to_num(abs(np.diff(np.log(abs(mantissa)) + scale, 2)), posinf=0).clip(0, 0.03)
    bent = log[1:-1][bends > max(0.2 * bends.max(initial=0), 1e-6)]
    low, high = (bent[0], min(bent[-1], bent[0] + 28)) if len(bent) else (-2.3, 2.3)
    return np.exp(np.linspace(low - 2.3, high + 2.3, 1000))


def _bode_axes() -> Any:
    """The axes of the current Bode plot, or else new ones."""
    current = _axes(None)
    figure = current.figure
    if figure.get_label() != "Bode" or len(figure.axes) != 2:
        from matplotlib import pyplot

        figure = pyplot.figure() if current.has_data() or len(figure.axes) > 1 else figure
        figure.clear()
        figure.set_label("Bode")
        figure.subplots(2, sharex=True)
    return np.array(figure.axes)


def bode(tree: Tree, omega: Any, axes: Any) -> Any:
    with np.errstate(all="ignore"):
        omega = _frequencies(tree) if omega is None else as_array(omega, "omega")
        is_real_list = omega.ndim == 1 and omega.dtype == float
        if not (is_real_list and 0 < omega.min(initial=np.inf) <= omega.sum() < np.inf):
            raise ValueError(f"omega must list positive frequencies, as np.logspace(-2, 2) does, not {omega}")
        # The phase is followed from far below, where it is 90° times the slope, and between the given points.
        dense = np.union1d(omega, np.geomspace(omega.min() / 1e4, omega.max(), 20_000))
        response = values(tree, 1j * dense)
        decibels, phase = 20 * np.log10(abs(response)), np.unwrap(np.nan_to_num(np.angle(response)))
        slope = np.nan_to_num((decibels[1] - decibels[0]) / 20 / np.log10(dense[1] / dense[0]))
    phase -= 2 * np.pi * np.round((phase[0] - slope * np.pi / 2) / (2 * np.pi) + 0.01)
    axes, shown = _bode_axes() if axes is None else axes, np.isin(dense, omega)
    if np.shape(axes) != (2,):
        raise ValueError("axes must be a pair, for the magnitude and the phase, as from plt.subplots(2)[1]")
    axes[0].semilogx(dense[shown], decibels[shown])
    axes[1].semilogx(dense[shown], np.degrees(phase[shown]))
    axes[0].set(ylabel="magnitude (dB)")
    axes[1].set(xlabel="ω", ylabel="phase (degrees)")
    return axes
