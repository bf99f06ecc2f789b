"""The inverse Laplace transform as sums of exponentials, by quadrature on a contour.

A symbol without a dead time takes a hyperbola, and the poles to its right are added. A loop with a dead time
has infinitely many poles, and its series in exp(-τ s) cancels where the loop gain exceeds 1. So its contour
is cut at a frequency Ω above which the gain is small. Below Ω the whole symbol is integrated. Above, each term
of the series follows a ray to the left once its delay has passed, and a path to the real axis until then.
Branch points far from the negative axis take that contour too. Cauchy's formula checks every contour.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._approx.exponentials import FULL_DECAY, hyperbola
from .._approx.quadrature import gauss_jacobi
from .._checks import EPS, Array
from .._errors import ConvergenceError
from .expressions import ONE, Delayed, Tree, add, add_delayed, constant, multiply, text
from .poles import Singularities, clusters, singularities
from .symbol_values import values

# The widest hyperbola leaves |arg(-s)| ≤ π/2 - _OPENING to the singularities. Narrower ones cost more.
_OPENING = math.pi / 3
_NARROWINGS = 5
# A contour crosses the real axis at about this many times 1 / span, where exp(s t) amplifies little.
_SCALE = 2.0
# A contour runs on this far past 1 / step: there, the tails of Σ H / z² have fallen to rounding.
_OVERRUN = 1e15
# An error of the first size ends the search for a contour. One above the last is no result.
_EXACT, _GOOD, _USELESS = 2e-14, 5e-13, 1e-6
_PANEL_NODES, _MOST_NODES, _MOST_DELAYS = 20, 200_000, 400
_CIRCLE = np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
_LARGEST_LOG = 690.0


class Modes(NamedTuple):
    """Σ weights · exp(nodes t). For a real symbol, the real part of that."""

    nodes: Array
    weights: Array


_NO_MODES = Modes(np.empty(0, complex), np.empty(0, complex))


class Term(NamedTuple):
    """A part of the impulse response, in the time t since its delay: `after` for t > 0, and -`before` for t < 0.

    Together these are the inverse transform of `tree`, which a single hyperbola of this `opening` and `scale`
    also gives at each time below `early`. A term without a tree is smooth. `order` is about the greatest
    power of s that the tree grows as, and `error` is relative.
    """

    delay: float
    tree: Tree | None
    after: Modes
    before: Modes = _NO_MODES
    error: float = 0.0
    order: float = 0.0
    early: float = math.inf
    opening: float = _OPENING
    scale: float = _SCALE
    growth: float = 0.0


def invert(top: Delayed, bottom: Delayed, shortest: float, span: float, real: bool) -> list[Term]:
    """The terms of top / bottom that count within the span, by ascending delay, for times from `shortest` on."""
    first = min(top, default=0.0)
    if first < 0:
        raise ValueError(
            f"the symbol is not causal: it has the factor exp({-first:.15g} * s), which looks ahead. "
            "A dead time τ is np.exp(-τ * s)"
        )
    reach = span * (1 + 4 * EPS)
    top = {delay: tree for delay, tree in sorted(top.items()) if delay <= reach}
    bottom = {delay: tree for delay, tree in bottom.items() if first + delay <= reach}
    if len(bottom) > 1:
        top = {delay - first: tree for delay, tree in top.items()}
        terms = _on_cut_contour(top, bottom, shortest, span - first, real)
        return [term._replace(delay=term.delay + first) for term in terms]
    return [
        term._replace(delay=delay)
        for delay, tree in top.items()
        for term in _undelayed(tree, shortest, max(span - delay, shortest), real)
    ]


def whole_contour(nodes: Array, weights: Array, real: bool) -> Modes:
    """A rule on the upper half of a contour, with the lower half if symmetry does not supply it."""
    if real:
        return Modes(nodes, weights)
    return Modes(*(np.column_stack([each, each.conj()]).ravel() for each in (nodes, weights / 2)))


def spacing_for(gap: float, scale: float) -> float:
    """The step of a hyperbola in the middle of a range of angles that is free of singularities."""
    return math.pi * gap / (FULL_DECAY + scale)


def _order(nodes: Array, samples: Array, shortest: float) -> float:
    """The greater of the slopes of log |H| against log |s|: at the far end, and on average up to 1 / shortest."""
    places = [0, int(abs(nodes).searchsorted(max(FULL_DECAY / shortest, 10 * abs(nodes[0])))), -30, -1]
    radii, sizes = abs(nodes[places]).tolist(), (abs(samples[places]) + 1e-300).tolist()
    return max(
        (math.log(sizes[k + 1]) - math.log(sizes[k])) / math.log(radii[k + 1] / radii[k]) for k in (0, 2)
    )


def _misfit(modes: Modes, exact: Array, points: Array, order: float, real: bool, poles: int = 0) -> float:
    """The relative error of Cauchy's formula H(s) = Σ weights / (s - nodes), at real points right of the contour.

    Divided differences in s make the sum converge for a symbol that grows. A singularity on the wrong side
    shows at all points of its own size. The first `poles` modes count in the scale, as in the response.
    """
    with np.errstate(all="ignore"):
        rows = points[:, None] / (points[:, None] - modes.nodes)
        kernel, exact, size = rows / points[:, None], exact, abs(exact)
        for k in range(1, max(2, math.ceil(order + 1.9)) + 1):
            kernel = kernel[:-1] * rows[k:]
            shares = points[1 : len(exact)] / points[k:]
            exact = (exact[:-1] - shares * exact[1:]) / (1 - points[:-k] / points[k:])
            size = size[:-1] + shares * size[1:]
        sums = kernel @ modes.weights
        size = np.maximum.accumulate(size + abs(kernel[:, :poles]) @ abs(modes.weights[:poles]))
        error = float((abs((sums.real if real else sums) - exact) / np.maximum(size, 1e-290)).max())
    return math.inf if math.isnan(error) else error


def _check_points(start: float, shortest: float) -> Array:
    return start * 31.7 ** np.arange(max(8, math.log(1e11 / (shortest * start), 31.7)))


def _on_hyperbola(tree: Tree, shortest: float, span: float, real: bool, opening: float, poles: Array) -> Term:
    # Where the symbol falls steeply, the terms cancel least at the saddle point of H(s) exp(s span).
    scales = _SCALE * 2.0 ** np.arange(6)
    scale = float(scales[np.argmin(abs(values(tree, scales * ((0.5 + 0.2j) / span))) * np.exp(scales / 1.5))])
    low, high, extra, early, growth = 0.0, opening, _NO_MODES, math.inf, 0.0
    if len(poles):
        # The hyperbola through each pole has its own angle. The contour takes the widest gap between them.
        angles = -np.arcsin(poles * span / scale - 1).real
        bounds = np.sort(np.r_[0, angles.clip(0, opening), opening])
        low, high = bounds[np.diff(bounds).argmax() :][:2]
        if (outside := angles <= low).any():
            extra, growth = _pole_modes(tree, poles, outside, span), max(0.0, poles[outside].real.max())
        early = 0.05 / abs(poles).max()
    rule = hyperbola(shortest / _OVERRUN, span, (low + high) / 2, spacing_for(high - low, scale), scale)
    nodes, weights = whole_contour(*rule, real)
    points = _check_points(2.3 * scale / span, shortest)
    samples = values(tree, np.concatenate([nodes, points]))
    samples, exact = samples[: len(nodes)], samples[len(nodes) :]
    order, modes = _order(nodes, samples, shortest), Modes(nodes, weights * samples)
    modes = Modes(*map(np.concatenate, zip(extra, modes))) if len(poles) else modes
    error = _misfit(modes, exact, points, order, real, len(extra.nodes)) if order < 50 else math.inf
    return Term(0.0, tree, modes, _NO_MODES, error, order, early, opening, scale, growth)


def _pole_modes(tree: Tree, poles: Array, chosen: Array, span: float) -> Modes:
    """The residues of H(s) exp(s t). A cluster's would cancel, so it keeps the nodes of a circle around it."""
    # Within this distance of a pole, exp(s t) grows little.
    room = np.minimum(np.maximum(2 / span, -poles.real / 2), abs(poles) / 8)
    modes = []
    for group in clusters(poles[chosen], room[chosen] / 8):
        members = np.flatnonzero(chosen)[group]
        centre = poles[members].mean()
        clear = abs(np.delete(poles, members) - centre).min(initial=abs(centre) / 2) / 2.5
        radius = (
            clear if len(group) == 1 else min(clear, max(room[members[0]], 2.5 * np.ptp(poles[members]).real))
        )
        offsets = radius * _CIRCLE
        weights = values(tree, centre + offsets) * offsets / len(offsets)
        if len(group) == 1:
            offsets, weights = np.array([weights @ offsets / weights.sum()]), weights.sum(keepdims=True)
        modes.append(Modes(centre + offsets, weights))
    return Modes(*map(np.concatenate, zip(*modes)))


def _undelayed(tree: Tree, shortest: float, span: float, real: bool) -> list[Term]:
    best = _on_hyperbola(tree, shortest, span, real, _OPENING, _NO_MODES.nodes)
    if best.error <= _EXACT:
        return [best]
    found = None
    for opening in _OPENING / 2.0 ** np.arange(_NARROWINGS):
        if found is None or len(found.others):
            found = singularities(tree, -math.log(20 * span), math.log(1e12 / shortest), np.pi / 2 + opening)
        if opening < _OPENING or len(found.poles):
            _check_growth(found.poles.real.max(initial=0), span)
            term = _on_hyperbola(tree, shortest, span, real, opening, found.poles)
            best = term if term.error < best.error else best
        if best.error <= (_GOOD if opening < _OPENING else _EXACT):
            return [best]
        if len(found.others) and (found.others.real > -0.02 * abs(found.others)).any():
            break
    if best.error > _USELESS:
        return _on_cut_contour({0.0: tree}, {0.0: ONE}, shortest, span, real)
    return [best]


def _check_growth(rate: float, span: float) -> None:
    if rate * span > _LARGEST_LOG:
        raise ValueError(
            f"the system is unstable, and its response overflows: it grows as exp({rate:.6g} t). "
            f"Keep the span below {_LARGEST_LOG / rate:.3g}"
        )


def _not_invertible(tree: Tree) -> ValueError:
    return ValueError(
        f"{text(tree)} cannot be inverted. A causal symbol is finite, analytic and bounded by a power of s far "
        "to the right; here it must also be so far out in |arg s| ≤ 3π/4. Write each dead time as "
        "np.exp(-τ * s) with s = Transfer.s, and avoid abs, conj and functions that overflow"
    )


def delayed_sum(terms: Delayed) -> Tree:
    total = constant(0.0)
    for delay, tree in terms.items():
        total = add(total, multiply(("delay", delay), tree) if delay else tree)
    return total


def loop_gains(bottom: Delayed, radii: Array, angles: Array) -> tuple[Array, Array]:
    """The denominator's delays, and for each the largest modulus of its term from each radius outwards."""
    delays, points = [delay for delay in bottom if delay], np.outer(radii, np.exp(1j * angles))
    gains = [np.maximum.accumulate(abs(values(bottom[delay], points)).max(axis=1)[::-1]) for delay in delays]
    return np.array(delays), np.reshape(gains, (len(delays), len(radii)))[:, ::-1]


def singular_radius(trees: Any, least: float, greatest: float, angle: float) -> float:
    """The modulus of the farthest singularity in a sector."""
    found = [np.append(*singularities(tree, math.log(least), math.log(greatest), angle)) for tree in trees]
    return max(abs(each[abs(np.angle(each)) <= angle]).max(initial=least) for each in found)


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


def _cut_frequency(top: Delayed, bottom: Delayed, shortest: float, span: float) -> tuple[float, float]:
    """Ω, and a growth rate that no pole above it exceeds."""
    parts = [*top.values(), *bottom.values()]
    least = 2 * singular_radius(parts, _SCALE / span, 1e12 / shortest, 0.8 * np.pi)
    if least > 1e11 / shortest:
        raise _not_invertible(
            (np.divide, delayed_sum(top), delayed_sum(bottom)) if len(bottom) > 1 else parts[0]
        )
    if len(bottom) == 1:
        return 1.5 * least, 0.0
    radii = least * 1.2 ** np.arange(250)
    delays, gains = loop_gains(bottom, radii, np.pi / 4 * np.arange(-3, 4))
    if not gains[:, -1].sum() <= 1.001 * gains[:, -20].sum() or not np.isfinite(gains).all():
        raise ValueError(
            "the loop's gain grows without bound at high frequencies, so it is not causal; add a lag"
        )
    # Far out, the poles have Σ gains · exp(-delays Re s) ≥ 1.
    far, rate = gains[:, min(radii.searchsorted(100 / delays.min()), len(radii) - 1)], 0.0
    while (excess := math.log(far @ np.exp(-rate * delays) + 1e-300)) > 1e-3 * delays.min() / span:
        rate += excess / delays.max()
    total = (np.exp(-(rate + _SCALE / span) * delays) @ gains).clip(1e-300)
    with np.errstate(divide="ignore"):
        terms = np.minimum(math.log(EPS) / np.log(total), span / delays.min())
    # A term costs as much as about ten poles below Ω.
    cost = np.where(total < 1, 10 * terms + radii * delays.max(), np.inf)
    return 1.5 * radii[cost.argmin()], rate


def _on_cut_contour(top: Delayed, bottom: Delayed, shortest: float, span: float, real: bool) -> list[Term]:
    whole = (np.divide, delayed_sum(top), delayed_sum(bottom)) if len(bottom) > 1 else top[0.0]
    (height, rate), gap = _cut_frequency(top, bottom, shortest, span), _SCALE / span
    found = singularities(whole, math.log(gap / 4), math.log(1.5 * height + rate), np.pi / 2)
    best = None
    for growth, slope in _attempts(found, rate):
        _check_growth(growth, span)
        start, frequency = growth + _SCALE / span, max(height, 4 * growth)
        gap = min(_SCALE / span, frequency / 8)
        corner, apex = start + 1j * frequency, start + frequency / 2 * (1j - slope)
        # The way back from the corner closes the contour, for the check and for the terms that lie ahead.
        back = whole_contour(*_panels(corner, start + frequency, gap, 0.5, frequency / 4), real)
        lower, upper = _panels(start, apex, gap, slope / 2), _panels(corner, apex, gap, slope / 2)
        low = whole_contour(
            np.append(lower.nodes, upper.nodes), np.append(lower.weights, -upper.weights), real
        )
        low, closing = (Modes(nodes, weights * values(whole, nodes)) for nodes, weights in (low, back))
        points = start + np.geomspace(gap, frequency / 2, 12)
        loop = Modes(*map(np.concatenate, zip(low, closing)))
        with np.errstate(all="ignore"):
            sums, exact = (1 / (points[:, None] - loop.nodes)) @ loop.weights, values(whole, points + 0j)
            error = abs((sums.real if real else sums) - exact).max() / max(abs(exact).max(), 1e-290)
        if best is None or not error >= best[0].error:
            best = Term(0.0, None, low, closing, error, growth=growth), corner, back
        if error <= _GOOD:
            break
    assert best is not None
    smooth, corner, back = best
    terms = [smooth, *_series(top, bottom, corner, back, shortest, span, real)]
    if not max(term.error for term in terms) <= _USELESS:
        raise _not_invertible(whole)
    return terms


def _attempts(found: Singularities, rate: float) -> Iterator[tuple[float, float]]:
    """Growth rates to try, each with ever straighter contours."""
    rates = [max(rate, found.poles.real.max(initial=0))]
    rates += [found.others.real.max()] if found.others.real.max(initial=0) > rates[0] else []
    return itertools.product(rates, (1 / 3, 1 / 12, 1 / 48, 1 / 200, 1 / 1000, 0.0))


def _series(
    top: Delayed, bottom: Delayed, corner: complex, back: Modes, shortest: float, span: float, real: bool
) -> Iterator[Term]:
    """The terms of the long division, on the contour above the corner. The remainder lies beyond the span."""
    end = corner + (1j - 1) * max(FULL_DECAY / shortest, 100 * abs(corner)) * _OVERRUN
    ray = whole_contour(*_panels(corner, end, _SCALE / span, 0.5), real)
    nodes, weights = np.append(back.nodes, ray.nodes), np.append(-back.weights, ray.weights)
    points = _check_points(4.3 * abs(corner), shortest)
    everywhere, known = np.append(nodes, points), dict[int, Any]()
    rest, largest, count = dict(top), np.zeros(len(everywhere)), len(back.nodes)
    factors = {delay: multiply(constant(-1.0), tree) for delay, tree in bottom.items() if delay}
    denominator = values(delayed_sum(bottom), back.nodes)
    for _ in range(_MOST_DELAYS):
        if not rest:
            return
        tree = rest.pop(delay := min(rest))
        samples = values(tree, everywhere, known)
        sizes = abs(samples) * math.exp(-corner.real * delay)
        if delay and (sizes <= EPS / 8 * largest).all():
            continue
        largest, modes = np.maximum(largest, sizes), Modes(nodes, weights * samples[: len(nodes)])
        if delay > span * (1 + 4 * EPS):
            yield Term(delay, None, _NO_MODES, Modes(back.nodes, modes.weights[:count] / denominator))
            continue
        order = _order(ray.nodes, samples[count : len(nodes)], shortest)
        error = _misfit(modes, samples[len(nodes) :], points, order, real) if delay in top else 0.0
        after, before = Modes(ray.nodes, modes.weights[count:]), Modes(back.nodes, modes.weights[:count])
        yield Term(delay, tree, after, before, error, order, 0.05 / abs(corner), np.pi / 4)
        for more, factor in factors.items():
            add_delayed(rest, delay + more, multiply(tree, factor))
    raise ConvergenceError(
        f"the loop echoes more than {_MOST_DELAYS} times within the span, since its gain stays near 1 at high "
        "frequencies; use a shorter span, or add a lag"
    )
