"""Quadrature rules on [0, 1] for integrands that oscillate and are singular at the ends."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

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
        return -np.log1p(self.t / self.rest)


@cached
def gauss_jacobi(n: int, order: float) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1] for the weight t^(order - 1)."""
    nodes, weights = np.empty(n), np.empty(n)
    quadrature.gauss_jacobi(order, nodes, weights)
    if order == 1:
        # The nodes near 0 are the more accurate ones.
        half = n // 2
        nodes[n - half :], weights[n - half :] = 1 - nodes[:half][::-1], weights[:half][::-1]
    weights /= order * math.fsum(weights.tolist())
    return nodes, weights


_PANEL_RULE, _GRADED_RULE = gauss_jacobi(_NODES, 1.0), gauss_jacobi(_GRADED_NODES, 1.0)


def _panels(width: float, count: int, order: float, layer: float) -> list[tuple[float, float, float, Any]]:
    """The first panels, for an integrand like angle^(2 order - 1), as `in_haversines` takes them."""
    levels = max(0, math.ceil(math.log(width / (2 * math.sqrt(layer)), _GRADING)))
    # A large power is smooth enough for a smaller one to stand in for it, without underflow,
    # and a whole power needs no rule of its own.
    power = 2 * order if order < 4 else 6 + 2 * order % 2
    if power % 1 == 0:
        power = 1.0
    end_rule = gauss_jacobi(_GRADED_NODES if levels else _NODES, power)
    panels = [(0.0, width / _GRADING**levels, power, end_rule)]
    for level in range(levels, 0, -1):
        start = width / _GRADING**level
        panels.append((start, start * (_GRADING - 1), 1.0, _GRADED_RULE if level > 1 else _PANEL_RULE))
    return panels + [(width * panel, width, 1.0, _PANEL_RULE) for panel in range(1, count)]


def graded_rule(degree: int, orders: tuple[float, float], layers: tuple[float, float] = (1.0, 1.0)) -> Rule:
    """A rule for t^(orders[0] - 1) (1 - t)^(orders[1] - 1) times a polynomial of the given degree.

    The weights apply to the whole integrand. The panels are uniform in the angle of which t is the
    haversine, Gauss-Jacobi at the ends, and graded there down to layers of the given widths in t.
    """
    panels = max(2, math.ceil(math.pi * degree / _PHASE))
    width = math.pi / panels
    near = _panels(width, panels - panels // 2, orders[0], layers[0])
    return Rule(*quadrature.in_haversines(near, _panels(width, panels // 2, orders[1], layers[1])))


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
