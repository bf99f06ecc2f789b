"""What the symbol says of a system without inverting it: poles, stability and the Bode plot."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._checks import Array, as_array
from .._errors import ConvergenceError
from .._plots import _axes
from .expressions import Delayed, Tree, nodes, text
from .inversion import delayed_sum, loop_gains, singular_radius
from .poles import singularities
from .symbol_values import asymptote, limit, scaled, values

# Poles are sought for log |s| within this of 0, which is 1e-100 to 1e100.
_RANGE = 230.0
# A pole whose angle is this close to an axis is on it.
_ON_AXIS = 1e-11


def poles(top: Delayed, bottom: Delayed, real: bool) -> Array:
    if len(bottom) > 1:
        raise ValueError(
            "a loop with a dead time has infinitely many poles; is_stable() tells if any is unstable"
        )
    if not top:
        return np.empty(0, complex)
    # Dead times add no poles, but may cancel some, as in (1 - exp(-s)) / s.
    tree = delayed_sum({delay - min(top): each for delay, each in top.items()})
    reach = math.log(30 / (max(top) - min(top))) if len(top) > 1 else -_RANGE
    searches = [singularities(each, reach, _RANGE, np.pi) for each in top.values()]
    searches += [singularities(tree, math.log(1e-3 / 30) + reach, reach, np.pi)] if len(top) > 1 else []
    found = np.empty(0, complex)
    for more, others in searches:
        found = np.append(found, more[abs(np.divide.outer(found, more) - 1).min(axis=0, initial=1) > 1e-7])
        if len(more) > 100 and len(others):
            raise ValueError(f"{text(tree)} has too many poles to list; is_stable() tells if any is unstable")
    order = _order_at_zero(tree)
    found = np.append(found, [0] * (int(-order) if order < 0 and order % 1 == 0 else 0))
    found.real[abs(found.real) < 1e-14 * abs(found)] = 0
    if real:
        found.imag[abs(found.imag) < _ON_AXIS * abs(found)] = 0
        found = np.concatenate([found[found.imag >= 0], found[found.imag > 0].conj()])
    return found[np.lexsort((-found.imag, -found.real))]


def _order_at_zero(tree: Tree) -> float:
    order, factor = asymptote(tree, -1)
    delays = [abs(node[1]) for node in nodes(tree) if node[0] == "delay"]
    if delays and order == math.inf:
        # Delayed terms have cancelled, and rounding has hidden the power that is left.
        sizes = abs(values(tree, np.array([1e-6, 1e-7], complex) / max(delays)))
        return round(math.log10(sizes[0] / sizes[1]), 3)
    return order if order or np.isfinite(factor) else -0.5


def is_stable(top: Delayed, bottom: Delayed) -> bool:
    if not top:
        return True
    if min(top) < 0 or not all(np.isfinite(limit(tree)) for tree in top.values()):
        return False
    top = {delay - min(top): tree for delay, tree in top.items()}
    whole, least, greatest = (np.divide, delayed_sum(top), delayed_sum(bottom)), -_RANGE, _RANGE
    if not sum(abs(limit(tree)) for delay, tree in bottom.items() if delay) < 1 or _order_at_zero(whole) < 0:
        return False
    if longest := max(*top, *bottom):
        # No pole lies beyond those of the parts, and beyond the last frequency with a loop gain of 1.
        radii = singular_radius([*top.values(), *bottom.values()], 1 / longest, 1e100, 0.55 * np.pi)
        radii = 2 * radii * 1.2 ** np.arange(200)
        gains = loop_gains(bottom, radii, np.pi / 4 * np.arange(-2, 3))[1].sum(axis=0)
        least, greatest = math.log(1e-12 / longest), math.log(radii[min(np.count_nonzero(gains >= 1), 199)])
    found, others = singularities(whole, least, greatest, np.pi / 2)
    if (found.real > -_ON_AXIS * abs(found)).any() or (others.real > 0.1 * abs(others)).any():
        return False
    if len(others):
        raise ConvergenceError(
            f"cannot decide: near s = {others[0]:.3g}, the symbol has a branch point, noise or very many poles "
            "on or next to the imaginary axis; look at H.step(T) instead"
        )
    return True


def _frequencies(tree: Tree) -> Array:
    """From a decade below the first bend of log H against log s, to a decade above the last."""
    log = np.arange(-35, 35, 0.25)
    delays = [abs(node[1]) for node in nodes(tree) if node[0] == "delay"]
    log = log[log < math.log(3 / max(delays))] if delays else log
    mantissa, scale = scaled(tree, np.array([0.25j * np.pi]), log)
    with np.errstate(all="ignore"):
        bends = np.nan_to_num(abs(np.diff(np.log(abs(mantissa)) + scale, 2)), posinf=0).clip(0, 0.03)
    bent = log[1:-1][bends > max(0.2 * bends.max(initial=0), 1e-6)]
    low, high = (bent[0], min(bent[-1], bent[0] + 28)) if len(bent) else (-2.3, 2.3)
    return np.exp(np.linspace(low - 2.3, high + (1.2 if delays else 2.3), 1000))


def bode(tree: Tree, omega: Any, axes: Any) -> Any:
    omega = _frequencies(tree) if omega is None else as_array(omega, "omega")
    if (
        omega.ndim != 1
        or omega.dtype.kind == "c"
        or not len(omega)
        or not ((omega > 0) & (omega < np.inf)).all()
    ):
        raise ValueError(
            f"omega must be a list of positive frequencies, such as np.logspace(-2, 2), not {omega}"
        )
    if axes is None:
        current = _axes(None)
        axes = current.figure.axes
        if [each.get_label() for each in axes] != ["magnitude", "phase"]:
            from matplotlib import pyplot

            figure = pyplot.figure() if current.has_data() or len(axes) > 1 else current.figure
            figure.clear()
            axes = figure.subplots(2, sharex=True)
            for each, label in zip(axes, ("magnitude", "phase")):
                each.set_label(label)
    if np.shape(axes) != (2,):
        raise ValueError("axes must be a pair, for the magnitude and the phase, as from plt.subplots(2)[1]")
    omega = np.sort(omega)
    # The phase is followed from far below, where it is 90° times the slope, and between the given points.
    dense = np.union1d(omega, np.geomspace(omega[0] / 1e4, omega[-1], 20_000))
    with np.errstate(all="ignore"):
        response = values(tree, 1j * dense)
        decibels, phase = 20 * np.log10(abs(response)), np.unwrap(np.nan_to_num(np.angle(response)))
        slope = np.nan_to_num((decibels[1] - decibels[0]) / 20 / np.log10(dense[1] / dense[0]))
    phase -= 2 * np.pi * np.round((phase[0] - slope * np.pi / 2) / (2 * np.pi) - 0.01)
    shown = dense.searchsorted(omega)
    axes[0].semilogx(omega, decibels[shown])
    axes[1].semilogx(omega, np.degrees(phase[shown]))
    axes[0].set(ylabel="magnitude (dB)")
    axes[1].set(xlabel="ω", ylabel="phase (degrees)")
    return axes
