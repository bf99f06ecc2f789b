"""Extra calls of the right side, which measure its noise and locate its breaks and singularities."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._checks import EPS, Array, Pair
from ..._kernels.marching import column_norms, max_norm
from ..piece import Piece
from ..rhs import Rhs, Sample

# A short line on which sixth differences leave only noise. It is long enough for single precision, and
# uneven so that the rounding errors are irregular.
_LINE = 2e-6 * np.arange(21) * (1 + np.arange(21) / 47)
_SIXTH_DIFFERENCE_AMPLIFICATION = 20
_MOST_HALVINGS = 80
_FEWEST_HALVINGS = 12
_MOST_ZOOMS = 6
# A kink's second differences must be this many times all others. For a smooth function they are twice.
_PROMINENCE = 4
# A weighted second difference below this does not matter.
_NEGLIGIBLE = 0.01


def irregular(shape: tuple[int, ...]) -> Array:
    """Numbers in (-1, 1) without a pattern, and the same on every call."""
    return np.sin(np.arange(1.0, math.prod(shape) + 1) ** 2).reshape(shape)


def noise(rhs: Rhs, piece: Piece, sample: Sample) -> Array:
    """Typical rounding errors of the right side at the nodes, with irregular signs."""
    shares = irregular(sample.y.shape)
    signs = np.sign(shares)
    nudged = np.clip(np.nextafter(sample.times, signs[:, 0] * np.inf), *piece.bounds)
    from_arguments = rhs(nudged, sample.y * (1 + EPS * signs), sample.delayed) - sample.f

    node = np.searchsorted(piece.rule.times, 0.5)
    factors = 1 + _LINE[:, None] * (1 + shares[0] / 2)
    delayed = None if sample.delayed is None else sample.delayed[node] * factors[:, None]
    line = rhs(piece.times_at(0.5 + _LINE), sample.y[node] * factors, delayed)
    # The median ignores a single jump.
    differences = np.sort(abs(np.diff(line, 6, axis=0)), axis=0)
    from_within = differences[len(differences) // 2] / _SIXTH_DIFFERENCE_AMPLIFICATION
    total = from_arguments + np.copysign(from_within, np.where(from_arguments, from_arguments, signs))
    return np.where(np.isfinite(total), total, 0.0)


def has_no_pulse(function: Callable[[Array], Array], window: Pair, spacing: float, weights: Array) -> bool:
    """Whether sixth differences at this spacing are negligible. `weights` are as in `find_break`."""
    count = max(math.ceil((window[1] - window[0]) / spacing), 6)
    return max_norm(np.diff(function(np.linspace(*window, count + 1)), 6, axis=0) * weights) < _NEGLIGIBLE


def find_break(
    function: Callable[[Array], Array], window: Pair, weights: Array, expected: float | None = None
) -> float | None:
    """A time in the window at which the right side, as a `function` of t, has a jump, kink, cusp or pole.

    The search closes in on the largest second difference, which halving the step divides by 4 only where
    the function is smooth. `weights` scale the components so that a difference of 1 matters.
    """
    early, late = window
    if late - early < 64 * math.ulp(max(-early, late)):
        return None

    def weighted(times: Array) -> Array:
        return function(times) * weights

    # Multiples of a power of 2 stay evenly spaced down to the last digit.
    step = 2.0 ** math.floor(math.log2((late - early) / 8))
    times = step * np.arange(math.ceil(early / step), math.floor(late / step) + 1)
    values = weighted(times)
    history: list[float] = []
    while True:
        curvatures = _second_differences(values)
        peak = int(curvatures.argmax())
        history.append(float(curvatures[peak]))
        if not history[-1] < math.inf:
            poles = times[~np.isfinite(values).all(axis=1)]
            return float(poles[0]) if len(poles) == 1 else None
        if history[0] < _NEGLIGIBLE or (len(history) > 3 and history[-4] > 40 * history[-1]):
            return None
        if history[-1] <= 16 * EPS * abs(values).max():
            return float(times[peak + 1]) if len(history) > _FEWEST_HALVINGS else None
        if step <= math.ulp(max(-times[0], times[-1])) or len(history) > _MOST_HALVINGS:
            return _likeliest(weighted, times[peak + 1] + step * np.arange(-2, 3), window, expected)
        step /= 2
        times = times[peak] + step * np.arange(5)
        values = values[[peak, peak, peak + 1, peak + 1, peak + 2]]
        values[1::2] = weighted(times[1::2])


def find_kink(function: Callable[[Array], Array], window: Pair, weights: Array) -> float | None:
    """A time in the window at which the slope of a continuous `function` jumps.

    A kink adds to two neighbouring second differences, in proportions that give its place. The other
    differences give the error of that, so the search converges quadratically. `weights` are as above.
    """
    early, late = window
    for attempt in range(_MOST_ZOOMS):
        step = (late - early) / 8
        values = function(early + step * np.arange(9)) * weights
        differences = values[:-2] + values[2:] - 2 * values[1:-1]
        column = differences[:, column_norms(differences).argmax()].tolist()
        k = max(range(6), key=lambda k: abs(column[k] + column[k + 1]))
        peak, background = column[k] + column[k + 1], max(map(abs, column[:k] + column[k + 2 :]))
        if not _PROMINENCE * background < abs(peak) < math.inf:
            return None
        time = early + step * (k + 1 + column[k + 1] / peak)
        # The first peak may be that of a kink in an outer cell, which one difference alone sees.
        if attempt and background < _NEGLIGIBLE + 64 * EPS * max_norm(values):
            return time
        radius = step * max(8 * background / abs(peak), 1e-3)
        early, late = max(time - radius, window[0]), min(time + radius, window[1])
    return None


def _likeliest(
    function: Callable[[Array], Array], times: Array, window: Pair, expected: float | None
) -> float:
    """A jump lies between two neighbouring numbers, of which the user will have typed the shorter."""
    curvatures = _second_differences(function(times.clip(*window)))
    if expected is not None and expected in times[1:-1][curvatures > 0.45 * curvatures.max()]:
        return expected
    return min(times[1:-1][~(curvatures < 0.9 * curvatures.max())].tolist(), key=lambda time: len(repr(time)))


def _second_differences(values: Array) -> Array:
    return abs(values[:-2] + values[2:] - 2 * values[1:-1]).max(axis=1)


def hidden_height(function: Callable[[Array], Array], origin: float, bounds: Pair, orders: Array) -> Array:
    """How much of a singularity (t - origin)^q hides before `bounds[0]`, the first time that `fun` can take.

    The result is the height of a pulse up to then that has the same effect. It is infinite if the power
    is too strong for the solution to be continuous.
    """
    times = origin + (bounds[0] - origin) * 4.0 ** np.arange(2, 6)
    if times[-1] > bounds[1]:
        return np.zeros_like(orders)
    f = function(times)
    steps = f[1:] - f[:-1]
    near, far = np.log2(steps[1:] / steps[:-1]) / 2
    is_power = (abs(near - far) < 0.02) & (abs(steps[0]) > 1e-9 * abs(f[0]))
    q = np.where(abs(far) < 1e-6, 1e-6, far)
    margin = np.minimum(orders, 1) + q
    heights = np.where(margin > 1e-9, abs(steps[0] * q / (64**q - 16**q)) / margin, np.inf)
    return np.where(is_power, heights, 0.0)
