"""The inverse Laplace transform of a symbol with dead times.

A loop with a dead time has infinitely many poles, and its series in exp(-τ s) cancels where the loop gain
exceeds 1. So its contour has a corner at a frequency Ω above which the gain is small. Below the corner, the
whole symbol is integrated. Above it, each term of the series follows a ray to the left once its delay has
passed, and a path back to the real axis until then. A symbol whose branch points no hyperbola clears
takes this contour too.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._approx.exponentials import FULL_DECAY
from .._approx.quadrature import gauss_jacobi
from .._checks import EPS, Array
from .._errors import ConvergenceError
from . import contours
from .contours import NO_MODES, SCALE, DelayTerm, Modes, best_of, chained, misfit, whole_contour
from .dead_times import Delayed, add_delayed, joined
from .expressions import MINUS_ONE, ONE, Tree, multiply, text
from .poles import singularities
from .symbol_values import limit, values

# A contour with a larger error has a singularity on its wrong side.
_USELESS = 1e-6
# Below the corner the contour bulges to the left, where it needs fewer nodes, as far as the poles allow.
_BULGES = (1 / 3, 1 / 12, 1 / 48, 1 / 200, 1 / 1000, 0.0)
_PANEL_NODES, _MOST_NODES, _MOST_DELAYS = 20, 200_000, 400


def invert(top: Delayed, bottom: Delayed, shortest: float, span: float, real: bool) -> list[DelayTerm]:
    """The terms of top / bottom that count within the span, for times from `shortest` on."""
    first, reach = min(top, default=0.0), span * (1 + 4 * EPS)
    if first < 0:
        raise ValueError(
            f"the symbol is not causal: it has the factor exp({-first:.15g} * s), which looks ahead. "
            "A dead time τ is np.exp(-τ * s)"
        )
    top = {delay: tree for delay, tree in top.items() if delay <= reach}
    bottom = {delay: tree for delay, tree in bottom.items() if first + delay <= reach}
    loop = {first: {delay - first: tree for delay, tree in top.items()}}
    terms = []
    with np.errstate(all="ignore"):
        for start, part in (loop if len(bottom) > 1 else {d: {0.0: tree} for d, tree in top.items()}).items():
            times = shortest, max(span - start, shortest)
            found = [] if len(bottom) > 1 else [best_of(contours.hyperbolas(part[0.0], *times, real))]
            if not found or found[0].error > _USELESS:
                found = _with_corner(part, bottom, *times, real)
            terms += [term._replace(delay=term.delay + start) for term in found] if start else found
    return terms


def _not_invertible(tree: Tree) -> ValueError:
    return ValueError(
        f"{text(tree)} cannot be inverted: for large s with |arg s| ≤ 3π/4, a symbol must be finite, "
        "analytic and bounded by a power of s. Write each dead time as np.exp(-τ * s) with s = Transfer.s, "
        "and avoid abs, conj and functions that overflow"
    )


def loop_gains(bottom: Delayed, radii: Array, angle: float) -> Array:
    """For each delayed term, its largest modulus within |arg s| ≤ angle, from each radius outwards."""
    points = np.outer(radii[::-1], np.exp(1j * np.linspace(-angle, angle, 7)))
    gains = [abs(values(tree, points)).max(axis=1) for delay, tree in bottom.items() if delay]
    return np.maximum.accumulate(gains, axis=1)[:, ::-1]


def singular_radius(trees: Iterable[Tree], least: float, greatest: float, angle: float) -> float:
    """The modulus of the farthest singularity in a sector."""
    found = np.concatenate([part for tree in trees for part in singularities(tree, least, greatest, angle)])
    return abs(found[abs(np.angle(found)) <= angle]).max(initial=least)


def _panels(start: complex, end: complex, gap: float, slope: float, most: float = math.inf) -> Modes:
    """A rule on a segment. At the distance r along it, the integrand is analytic within gap + slope · r."""
    length, edges = abs(end - start), [0.0]
    while edges[-1] < length:
        edges.append(min(length, edges[-1] + 2 * min(most, gap + slope * edges[-1])))
        if len(edges) * _PANEL_NODES > _MOST_NODES:
            raise ConvergenceError("the response oscillates too often within the span; use a shorter one")
    (nodes, weights), widths = gauss_jacobi(_PANEL_NODES, 1.0), np.diff(edges)[:, None]
    direction = (end - start) / length
    nodes = start + direction * (np.array(edges[:-1])[:, None] + widths * nodes).ravel()
    return Modes(nodes, direction / (np.pi * 1j) * (widths * weights).ravel())


def _corner_frequency(bottom: Delayed, least: float, span: float) -> tuple[float, float]:
    """Ω, and a growth rate that no pole above it exceeds."""
    if not all(np.isfinite(limit(tree)) for tree in bottom.values()):
        raise ValueError("the loop's gain grows without bound with s, so it is not causal; add a lag")
    radii, delays = least * 1.2 ** np.arange(250), np.array([delay for delay in bottom if delay])
    gains = loop_gains(bottom, radii, 0.75 * np.pi)
    # Far out, a pole has Σ gains · exp(-delays Re s) ≥ 1.
    far, rate = gains[:, radii[:-1].searchsorted(100 / delays.min())], 0.0
    while 1e-3 * delays.min() / span < (excess := np.log(far @ np.exp(-rate * delays))) < math.inf:
        rate += excess / delays.max()
    total = np.exp(-(rate + SCALE / span) * delays) @ gains
    terms = np.minimum(math.log(EPS) / np.log(total), span / delays.min())
    # A term of the series costs as much as about ten poles below Ω.
    return radii[np.where(total < 1, 10 * terms + radii * delays.max(), np.inf).argmin()], rate


def _with_corner(top: Delayed, bottom: Delayed, shortest: float, span: float, real: bool) -> list[DelayTerm]:
    whole, farthest = joined(top, bottom), contours.CHECKED / shortest
    least = 2 * singular_radius([*top.values(), *bottom.values()], SCALE / span, 10 * farthest, 0.8 * np.pi)
    if least > farthest:
        raise _not_invertible(whole)
    height, rate = _corner_frequency(bottom, least, span) if len(bottom) > 1 else (least, 0.0)
    poles, others = singularities(whole, 0.5 / span, 2 * height + rate, np.pi / 2)
    rate = poles.real.max(initial=rate)

    def corner_for(growth: float) -> tuple[complex, float, Modes]:
        """The corner, the gap between it and the singularities, and the way back to the real axis."""
        contours.check_growth(growth, span)
        # The way back comes √2 times closer to 0 than the corner.
        corner = complex(growth + SCALE / span, max(1.5 * height, 4 * growth))
        gap = min(SCALE / span, corner.imag / 8)
        back = _panels(corner, corner.real + corner.imag, gap, 0.5, corner.imag / 4)
        return corner, gap, whole_contour(back, real)

    def attempt(growth: float, bulge: float) -> DelayTerm:
        corner, gap, back = corner_for(growth)
        apex = corner.real + corner.imag / 2 * (1j - bulge)
        lower, upper = (_panels(end, apex, gap, bulge / 2) for end in (corner.real, corner))
        low = whole_contour(chained(lower, Modes(upper.nodes, -upper.weights)), real)
        low, back = (Modes(nodes, weights * values(whole, nodes)) for nodes, weights in (low, back))
        points = corner.real + np.geomspace(gap, corner.imag / 2, 12)
        error = misfit(chained(low, back), values(whole, points + 0j), points, 0, real)
        return DelayTerm(0.0, None, low, back, error, growth=growth)

    rates = sorted({rate, others.real.max(initial=rate)})
    smooth = best_of(attempt(growth, bulge) for growth in rates for bulge in _BULGES)
    terms = [smooth, *_series(top, bottom, *corner_for(smooth.growth), shortest, span, real)]
    if max(term.error for term in terms) > _USELESS:
        raise _not_invertible(whole)
    return terms


def _series(
    top: Delayed,
    bottom: Delayed,
    corner: complex,
    gap: float,
    back: Modes,
    shortest: float,
    span: float,
    real: bool,
) -> Iterator[DelayTerm]:
    """The terms of N / (1 + D) = N - N D + N D² - ..., by delay, on the contour above the corner.

    N is `top`, and D is the delayed part of `bottom`. The remainder of this division lies beyond the span.
    """
    end = corner + (1j - 1) * max(FULL_DECAY / shortest, 100 * abs(corner)) * contours.OVERRUN
    ray = whole_contour(_panels(corner, end, gap, 0.5), real)
    points, count = contours.check_points(4.3 * abs(corner), shortest), len(back.nodes)
    everywhere, known = np.concatenate([back.nodes, ray.nodes, points]), dict[Any, Any]()
    rest, largest = dict(top), np.zeros(len(everywhere))
    factors = {delay: multiply(MINUS_ONE, tree) for delay, tree in bottom.items() if delay}
    for _ in range(_MOST_DELAYS):
        if not rest:
            return
        tree = rest.pop(delay := min(rest))
        samples = values(tree, everywhere, known)
        sizes = abs(samples) * math.exp(-corner.real * delay)
        if delay and (sizes <= EPS / 8 * largest).all():
            continue
        largest = np.maximum(largest, sizes)
        on_back, on_ray, exact = np.split(samples, [count, -len(points)])
        before, after = Modes(back.nodes, -back.weights * on_back), Modes(ray.nodes, ray.weights * on_ray)
        if delay > span * (1 + 4 * EPS):
            denominator = values(joined(bottom, {0.0: ONE}), back.nodes)
            yield DelayTerm(delay, None, NO_MODES, Modes(back.nodes, before.weights / denominator))
            continue
        order, error = contours.growth_order(ray.nodes, on_ray, shortest), 0.0
        if delay in top:
            error = misfit(chained(before, after), exact, points, contours.differences_for(order), real)
        yield DelayTerm(delay, tree, after, before, error, order, 0.05 / abs(corner))
        for more, factor in factors.items():
            add_delayed(rest, delay + more, multiply(tree, factor))
    raise ConvergenceError(
        f"the loop echoes more than {_MOST_DELAYS} times within the span, since its gain stays near 1 at "
        "high frequencies; use a shorter span, or add a lag"
    )
