"""Quadrature rules on [0, 1] for integrands that oscillate and are singular at the ends."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._cache import cached
from .._checks import Array
from .._kernels import quadrature
from .chebyshev import to_values

# A panel with this many nodes integrates to rounding a wave of this phase across it.
_NODES, _PHASE = 48, 112
_GRADED_NODES, _GRADING = 24, 4.0


class Rule(NamedTuple):
    """Nodes t, their complements 1 - t to full relative accuracy, and weights."""

    t: Array
    rest: Array
    weights: Array

    @property
    def log_rest(self) -> Array:
        """log(1 - t), to full relative accuracy."""
        return np.where(self.t < 0.5, np.log1p(-np.minimum(self.t, 0.5)), np.log(self.rest))


@cached
def gauss_jacobi(n: int, order: float) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1] for the weight t^(order - 1)."""
    nodes, weights = np.empty((2, n))
    quadrature.gauss_jacobi(order, nodes, weights)
    if order == 1:
        # The nodes near 0 are the more accurate ones.
        half = n // 2
        nodes[n - half :], weights[n - half :] = 1 - nodes[:half][::-1], weights[:half][::-1]
    weights /= order * math.fsum(weights.tolist())
    return nodes, weights


def _in_haversines(angles: Array, weights: Array) -> Array:
    """A rule in the angle as one in t. Its rows are t, 1 - t and the weights."""
    sines, cosines = np.sin(halves := angles / 2), np.cos(halves)
    return np.array([sines * sines, cosines * cosines, weights * sines * cosines])


@cached
def _outer_panels(width: float, panels: int, levels: int) -> Array:
    """All but the panel at the end. They do not depend on the order."""
    pieces = [(np.empty(0), np.empty(0))]
    for level in range(levels, 0, -1):
        nodes, weights = gauss_jacobi(_GRADED_NODES if level > 1 else _NODES, 1.0)
        start = width / _GRADING**level
        pieces.append((start * (1 + (_GRADING - 1) * nodes), start * (_GRADING - 1) * weights))
    nodes, weights = gauss_jacobi(_NODES, 1.0)
    pieces += [(width * (panel + nodes), width * weights) for panel in range(1, panels)]
    return _in_haversines(*map(np.concatenate, zip(*pieces)))


@cached
def _half_rule(width: float, panels: int, order: float, layer: float) -> Array:
    """The rule over the first panels, for an integrand like angle^(2 order - 1)."""
    levels = max(0, math.ceil(math.log(width / (2 * math.sqrt(layer)), _GRADING)))
    # A large power is smooth enough for a smaller one to stand in for it, without underflow,
    # and a whole power needs no rule of its own.
    power = 2 * order if order < 4 else 6 + 2 * order % 2
    if power % 1 == 0:
        power = 1.0
    inner = width / _GRADING**levels
    nodes, weights = gauss_jacobi(_GRADED_NODES if levels else _NODES, power)
    first = _in_haversines(inner * nodes, inner * weights * nodes ** (1 - power))
    return np.concatenate([first, _outer_panels(width, panels, levels)], axis=1)


def graded_rule(degree: int, orders: tuple[float, float], layers: tuple[float, float] = (1.0, 1.0)) -> Rule:
    """A rule for t^(orders[0] - 1) (1 - t)^(orders[1] - 1) times a polynomial of the given degree.

    The weights apply to the whole integrand. The panels are uniform in the angle of which t is the
    haversine, Gauss-Jacobi at the ends, and graded there down to layers of the given widths in t.
    """
    panels = max(2, math.ceil(math.pi * degree / _PHASE))
    width = math.pi / panels
    near = _half_rule(width, panels - panels // 2, orders[0], layers[0])
    far = _half_rule(width, panels // 2, orders[1], layers[1])
    rule = np.concatenate([near, far.take((1, 0, 2), axis=0)], axis=1)
    return Rule(rule[0], rule[1], rule[2])


def boundary_moments(rule: Rule, weighted: Array, count: int) -> Array:
    """Entry [i, l] is the sum over the nodes of weighted[i] T_l(1 - 2t), for l < count."""
    out = np.empty((len(weighted), count))
    quadrature.chebyshev_moments(rule.t, rule.rest, np.ascontiguousarray(weighted), out)
    return out


def power_moments(order: float, count: int) -> Array:
    """The integrals of z^(order - 1) T_k(2z - 1) over [0, 1], for k < count."""
    if order == 1:
        moments = np.zeros(count)
        moments[::2] = 1 / (1 - np.arange(0, count, 2) ** 2.0)
        return moments
    values = [1 / order, (order - 1) / (order * (order + 1))]
    for k in range(2, count):
        values.append(-(1 + k * (k - order - 1) * values[-1]) / ((k - 1) * (k + order)))
    return np.array(values[:count])


def weights_from_moments(moments: Array) -> Array:
    """The interpolatory rule on Chebyshev points that has these moments."""
    doubled = 2 * moments / len(moments)
    doubled[0] /= 2
    return to_values(doubled, len(moments))
