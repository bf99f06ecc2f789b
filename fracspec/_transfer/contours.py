"""The inverse Laplace transform as a sum of exponentials: a hyperbola, and the poles to the right of it.

Cauchy's formula checks each contour against the symbol, so poles are sought only when it fails.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._approx.exponentials import FULL_DECAY, hyperbola
from .._checks import Array
from .expressions import Tree
from .poles import clusters, singularities
from .symbol_values import values

# A hyperbola of this opening leaves |arg(-s)| ≤ π/2 - opening to the singularities. Narrower ones cost more.
_OPENINGS = [math.pi / 3 / 2**k for k in range(5)]
# A contour crosses the real axis at about this many times 1 / span, where exp(s t) amplifies little.
SCALE = 2.0
_SCALES = SCALE * 2.0 ** np.arange(6)
# A contour runs on to OVERRUN / step, where the tails of Σ H / z² have fallen to rounding. It is checked only
# up to CHECKED / step, where cutting it off does not show yet.
OVERRUN, CHECKED = 1e15, 1e11
_CIRCLE = np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
_LARGEST_LOG = 690.0


class Modes(NamedTuple):
    """Σ weights · exp(nodes t). For a real symbol, the real part of that."""

    nodes: Array
    weights: Array


NO_MODES = Modes(np.empty(0, complex), np.empty(0, complex))


class DelayTerm(NamedTuple):
    """A part of the impulse response: `after` from its delay on, and -`before` until then.

    Together they are the inverse transform of `tree`, as is one hyperbola of this `opening` and `scale` at
    times below `early`. A term without a tree is smooth. The tree grows as about s^order at most, and the
    term as exp(growth t). `error` is relative.
    """

    delay: float
    tree: Tree | None
    after: Modes
    before: Modes = NO_MODES
    error: float = 0.0
    order: float = 0.0
    early: float = math.inf
    opening: float = math.pi / 4
    scale: float = SCALE
    growth: float = 0.0


def chained(*parts: Modes) -> Modes:
    return Modes(*map(np.concatenate, zip(*parts)))


def whole_contour(half: tuple[Array, Array], real: bool) -> Modes:
    """A rule on the upper half of a contour, with the lower half if symmetry does not supply it."""
    if real:
        return Modes(*half)
    return Modes(*(np.column_stack([each, each.conj()]).ravel() for each in (half[0], half[1] / 2)))


def between(low: float, high: float, shortest: float, span: float, scale: float, real: bool) -> Modes:
    """The rule on the hyperbola midway between two angles that have no singularity between them."""
    spacing = math.pi * (high - low) / (FULL_DECAY + scale)
    return whole_contour(hyperbola(shortest, span, (low + high) / 2, spacing, scale), real)


def growth_order(nodes: Array, samples: Array, shortest: float) -> float:
    """The slope of log |H| against log |s|: at the far end, or on average up to 1 / shortest if greater."""
    places = [0, int(abs(nodes).searchsorted(max(FULL_DECAY / shortest, 10 * abs(nodes[0])))), -30, -1]
    radii, sizes = np.log(abs(nodes[places])).tolist(), np.log(abs(samples[places]) + 1e-300).tolist()
    return max((sizes[k + 1] - sizes[k]) / (radii[k + 1] - radii[k]) for k in (0, 2))


def check_points(start: float, shortest: float) -> Array:
    return start * 31.7 ** np.arange(max(8, math.log(CHECKED / (shortest * start), 31.7)))


def misfit(modes: Modes, exact: Array, points: Array, count: float, real: bool, poles: int = 0) -> float:
    """The relative error of Cauchy's formula H(s) = Σ weights / (s - nodes), at some real points.

    A singularity on the wrong side shows at all points of about its modulus. For the sum to converge, both
    sides take `count` divided differences. The first `poles` modes count in the size, as in the response.
    """
    if not count < len(points) - 1:
        return math.inf
    rows = points[:, None] / (points[:, None] - modes.nodes)
    kernel, size = rows, abs(exact)
    for k in range(1, int(count) + 1):
        # The k-th difference is multiplied by its last k points, which keeps it as large as H.
        kernel, shares = kernel[:-1] * rows[k:], points[1 : len(exact)] / points[k:]
        exact = (exact[:-1] - shares * exact[1:]) / (1 - points[:-k] / points[k:])
        size = size[:-1] + shares * size[1:]
    sums = kernel @ modes.weights / points[: len(exact)]
    if poles:
        size += abs(kernel[:, :poles]) @ abs(modes.weights[:poles]) / points[: len(exact)]
    error = float((abs((sums.real if real else sums) - exact) / (np.maximum.accumulate(size) + 1e-290)).max())
    return math.inf if math.isnan(error) else error


def differences_for(order: float) -> float:
    return max(order, 0) + 2.9


def best_of(attempts: Iterable[DelayTerm]) -> DelayTerm:
    """The first whose error is rounding, or else the least wrong."""
    tried = []
    for term in attempts:
        if term.error < 5e-14:
            return term
        tried.append(term)
    return min(tried, key=lambda term: term.error)


def check_growth(rate: float, span: float) -> None:
    if rate * span > _LARGEST_LOG:
        raise ValueError(
            f"the system is unstable, and its response overflows: it grows as exp({rate:.6g} t). "
            f"Keep the span below {_LARGEST_LOG / rate:.3g}"
        )


def hyperbolas(tree: Tree, shortest: float, span: float, real: bool) -> Iterator[DelayTerm]:
    """Attempts at a symbol without a dead time, the cheapest first."""
    # Where the symbol falls steeply, the terms cancel least at the saddle point of H(s) exp(s span).
    sizes = abs(values(tree, _SCALES * ((0.5 + 0.2j) / span))) * np.exp(_SCALES / 1.5)
    scale = _SCALES.item(sizes.argmin())
    usual = check_points(2.3 * scale / span, shortest)

    def attempt(opening: float, poles: Array = NO_MODES.nodes) -> DelayTerm:
        low, high, extra, early, growth = 0.0, opening, NO_MODES, math.inf, 0.0
        points = usual
        if len(poles):
            # The check keeps clear of the circles around poles.
            points = np.where((abs(poles / usual[:, None] - 1) < 0.4).any(axis=1), 2.5 * usual, usual)
            # The hyperbola through each pole has its own angle. The contour takes the widest gap.
            angles, early = -np.arcsin(poles * span / scale - 1).real, 0.05 / abs(poles).max()
            bounds = np.sort(np.r_[0, angles.clip(0, opening), opening])
            low, high = bounds[np.diff(bounds).argmax() :][:2]
            if (outside := angles <= low).any():
                extra, growth = _pole_modes(tree, poles, outside, span), poles[outside].real.max()
                check_growth(growth, span)
        nodes, weights = between(low, high, shortest / OVERRUN, span, scale, real)
        samples = values(tree, np.concatenate([nodes, points]))
        samples, exact = samples[: len(nodes)], samples[len(nodes) :]
        order, modes = growth_order(nodes, samples, shortest), chained(extra, Modes(nodes, weights * samples))
        error = misfit(modes, exact, points, differences_for(order), real, len(extra.nodes))
        return DelayTerm(0.0, tree, modes, NO_MODES, error, order, early, opening, scale, growth)

    yield from map(attempt, _OPENINGS[:3])
    for opening in _OPENINGS:
        poles, others = singularities(tree, 0.05 / span, 10 * CHECKED / shortest, np.pi / 2 + opening)
        yield attempt(opening, poles)
        if (others.real > 0).any():
            return


def _pole_modes(tree: Tree, poles: Array, chosen: Array, span: float) -> Modes:
    """The residues of H(s) exp(s t). In a cluster they would cancel, so that keeps a circle of nodes."""
    # Within this distance of a pole, exp(s t) grows little.
    room = np.minimum(np.maximum(2 / span, -poles.real / 2), abs(poles) / 8)
    modes = []
    for group in clusters(poles[chosen], room[chosen] / 8):
        members = np.flatnonzero(chosen)[group]
        centre = poles[members].mean()
        clear = abs(np.delete(poles, members) - centre).min(initial=abs(centre) / 2) / 2.5
        wanted = max(room[members[0]], 3 * abs(poles[members] - centre).max())
        offsets = (clear if len(group) == 1 else min(clear, wanted)) * _CIRCLE
        weights = values(tree, centre + offsets) * offsets / len(offsets)
        if len(group) == 1:
            offsets, weights = np.array([weights @ offsets / weights.sum()]), weights.sum(keepdims=True)
        modes.append(Modes(centre + offsets, weights))
    return chained(*modes)
