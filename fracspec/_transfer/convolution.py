"""The response to a function f, as the convolution ∫ f(t - ρ) dS(ρ) with the step response S.

Each piece of S meets each piece of f on an interval of ρ, at whose ends both may be singular. There

    ∫ f dS = f₀ ΔS + ∫ (f - f₀) S' dρ,

where f₀ is the value at the least ρ. That takes in the jumps of S, and leaves an integrand that is bounded
however slowly S leaves its first value. The tanh-sinh rule (Takahasi and Mori, Publ. RIMS 9, 1974)
integrates it, with distances as logarithms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._approx import chebyshev
from .._approx.adaptive import interpolants
from .._approx.exponentials import FULL_DECAY
from .._checks import EPS, Array, Pair
from .._errors import ConvergenceError
from .._functions.piecewise import Piecewise, common_edges
from .._functions.series import Sample, Series
from .._spaces.points import Points
from .step_response import Window, resolved
from .symbol_values import summed, unscaled

# The rule's step is halved until the sum changes by less than this share of the sum of the moduli.
_SETTLED = 2e-13
_HALVINGS = 14
_BATCH = 2**17
# Each takes about a millisecond.
_MOST_OVERLAPS = 100_000


def _along(
    series: Series,
    unit: float,
    gaps: Sequence[Array],
    length: Array,
    shares: Array,
    power: float = 0,
) -> Sample:
    """A series times a power of the distance from its left end, on intervals: a row and a scale for each.

    The arguments are logarithms: of the gaps between an interval and the series' ends and of its length, all
    in `unit`s, and of the nodes' distances from its ends as shares of it.
    """
    ratio, mantissa, scale, logs = unit / series.space.length, 1.0, 0 * length, []
    for gap, share, exponent in zip(gaps, shares, (series.weight.left + power, series.weight.right)):
        base = np.logaddexp(gap, length)
        if np.isfinite(gap).any():
            share = np.logaddexp((gap - base)[:, None], (length - base)[:, None] + share)
        logs.append(np.minimum(base[:, None] + math.log(ratio) + share, 0))
        if exponent:
            mantissa, scale = mantissa * ratio**exponent * np.exp(exponent * share), scale + exponent * base
    points = Points(np.exp(logs[0]) - np.exp(logs[1]), *logs)
    return mantissa * series.polynomial(series.space.invert(points)), scale


class _Kernel:
    """A piece of S, and θ S'(θ) / θ^power as a series.

    Dividing by θ^power keeps the series' error small in the response to an input as singular as θ^-power.
    """

    def __init__(self, window: Window, power: float) -> None:
        self.window, self.power = window, power

        def sampler(points: Points) -> Sample:
            mantissa, log = window(points, "slope")
            return mantissa, log - power * points.log_left

        self.slope = resolved(sampler, window.domain, window.noise)
        steps = unscaled(window(self.slope.space.grid(2 * len(self.slope) + 8), "rise"))
        self.variation = float(abs(np.diff(np.append(steps, 0))).sum())


def _overlap(kernel: _Kernel, f: Series, domain: Pair, corners: Sequence[float], points: Points) -> Sample:
    """The integral over the ρ that two pieces share, at the times `points` of the domain.

    The corners are the sums of the pieces' ends: left and left, f's right and S's left, the reverse, and
    right and right. Each lies at an end of the domain, or outside it.
    """
    (start, end), window = domain, kernel.window
    unit, nothing = end - start, np.full(len(points.x), -np.inf)

    def distance(corner: float) -> Array:
        gap, log = (start - corner, points.log_left) if corner <= start else (corner - end, points.log_right)
        return np.logaddexp(math.log(gap / unit), log) if gap else log

    # Whether ρ starts inside the piece of S, and whether it runs to that piece's end.
    is_late, is_full = corners[1] <= start, corners[2] <= start
    if is_late != is_full:
        length = np.full(len(nothing), math.log((f.space.length if is_late else window.length) / unit))
    else:
        length = distance(corners[3 * is_full])
    of_kernel = distance(corners[1]) if is_late else nothing, nothing if is_full else distance(corners[2])
    of_f = distance(corners[2]) if is_full else nothing, nothing if is_late else distance(corners[1])

    last, f_scale = _along(f, unit, of_f, length, np.array([[0.0], [-1e300]]))
    rise, rise_scale = window.at(np.logaddexp(of_kernel[0], length), unit, "value" if is_late else "rise")
    if is_late:
        lower, lower_scale = window.at(of_kernel[0], unit, "value")
        rise, rise_scale = summed([(rise, rise_scale), (-lower, lower_scale)])
    scale = np.zeros(len(length))

    def sums(rows: Array, u: Array) -> Array:
        """The sums of the integrand and of a bound on it, over the nodes 1 / (1 + exp(-π sinh u))."""
        shares = -np.logaddexp(0, [-np.pi * np.sinh(u), np.pi * np.sinh(u)])
        gaps, f_gaps = ([gap[rows] for gap in each] for each in (of_kernel, of_f))
        slope, scale[rows] = _along(kernel.slope, unit, gaps, length[rows], shares, kernel.power - 1)
        slope *= np.pi * unit / window.length * np.cosh(u) * np.exp(shares.sum(axis=0))
        values = _along(f, unit, f_gaps, length[rows], shares[::-1])[0]
        bounds = abs(slope) * (abs(values) + abs(last[rows]))
        return np.array([(slope * (values - last[rows])).sum(axis=1), bounds.sum(axis=1)])

    # Beyond these u the integrand is below rounding, also with a negative power at f's left end.
    ends = np.arcsinh([-FULL_DECAY / np.pi, min(FULL_DECAY / (1 + min(f.weight.left, 0)), 700) / np.pi])
    exponent = kernel.slope.weight.left + kernel.power
    rows, step = np.arange(len(length)), min(0.25, 64 / max(len(f), len(kernel.slope)))
    totals = np.zeros((2, len(length)), np.result_type(f.coefficients, kernel.slope.coefficients))
    for level in range(_HALVINGS):
        indices = np.arange(math.floor(ends[0] / step), math.ceil(ends[1] / step) + 1)
        u = step * (indices[indices % 2 == 1] if level else indices)
        batches = np.array_split(rows, min(len(rows), 1 + len(rows) * len(u) // _BATCH))
        more = step * np.hstack([sums(batch, u) for batch in batches])
        change, totals[:, rows] = abs(more[0] - totals[0, rows] / 2), totals[:, rows] / 2 + more
        # No more digits are needed than the response shows, or than the series of the slope has.
        floor = kernel.variation * f.size / 16 * np.exp(np.minimum(-(scale + length + f_scale)[rows], 300))
        floor += abs(last[rows, 0]) * kernel.slope.size * (unit / window.length) ** exponent
        rows, step = rows[(change > _SETTLED * (totals[1, rows].real + floor)) | (level == 0)], step / 2
        if not len(rows):
            return summed([(rise * last[:, 0], rise_scale + f_scale), (totals[0], scale + length + f_scale)])
    raise ConvergenceError("the convolution does not converge: the input or the response oscillates too fast")


def convolved(windows: Sequence[Window], f: Piecewise) -> Piecewise:
    """The response to f, whose pieces are bounded at their right ends. The windows span its length."""
    power = max(0.0, -min(series.weight.left for series in f))
    kernels = [_Kernel(window, power) for window in windows]
    start, end = f.domain
    pairs = [
        (kernel, series, [edge + delay for delay in kernel.window.domain for edge in series.domain])
        for kernel in kernels
        if kernel.variation or kernel.window.noise
        for series in f
    ]
    inner = [min(corner, end) for *_, corners in pairs for corner in corners]
    edges = np.array(common_edges([[start, end], inner]))
    if len(edges) * len(pairs) > _MOST_OVERLAPS:
        raise ValueError(
            f"the input has {len(f)} pieces and the response {len(edges) - 1}, which is too many for H(f); "
            "use H.sampled(y, x), whose time is linear in the samples"
        )
    for *_, corners in pairs:
        nearest = edges[abs(np.subtract.outer(edges, corners)).argmin(axis=0)]
        corners[:] = np.where(np.array(corners) > end, corners, nearest).tolist()
    pieces = []
    for domain in pairwise(edges.tolist()):
        shared = [pair for pair in pairs if pair[2][0] <= domain[0] and domain[1] <= pair[2][3]]
        pieces.append(_piece(shared, domain) if shared else Series.constant(0.0, domain))
    return Piecewise(pieces)


def _piece(pairs: Sequence[tuple[_Kernel, Series, list[float]]], domain: Pair) -> Series:
    middle, length = domain[0] / 2 + domain[1] / 2, domain[1] - domain[0]
    noise = sum(
        kernel.variation * (f.error + 2 * EPS * f.size) + (kernel.window.noise + kernel.slope.noise) * f.size
        for kernel, f, _ in pairs
    ) / math.sqrt(len(pairs))
    # Pairs whose corners are all far away are smooth here, and need few points.
    near = [pair for pair in pairs if min(abs(corner - middle) for corner in pair[2]) < 0.75 * length]
    far = [pair for pair in pairs if min(abs(corner - middle) for corner in pair[2]) >= 0.75 * length]

    def total(some: Sequence[Any], points: Points) -> list[Sample]:
        return [_overlap(kernel, f, domain, corners, points) for kernel, f, corners in some]

    def smooth(n: int) -> Array:
        return unscaled(summed(total(far, Points.from_points(chebyshev.points(n), (-1.0, 1.0)))))

    coefficients = np.zeros(1)
    for interpolant in interpolants(smooth, 32, 2**16, EPS, noise) if far else ():
        coefficients = interpolant.coefficients
        if interpolant.verdict.converged:
            break

    def sampler(points: Points) -> Sample:
        return summed([*total(near, points), (chebyshev.evaluate(coefficients, points.x), 0 * points.x)])

    return resolved(sampler, domain, noise)
