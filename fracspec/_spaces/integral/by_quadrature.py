"""An integral from one end with any weakly singular kernel, by quadrature at each Chebyshev point.

Each point has its own integrand, so the order may change from point to point, and the kernel may have
any powers and logarithms of x - t.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from ..._approx import chebyshev
from ..._approx.cross import resolve_rows
from ..._approx.exponents import NEGLIGIBLE, Exponents, depth_for, snapped, steps_in
from ..._approx.quadrature import Rule, gauss_jacobi, graded_rule
from ..._checks import EPS, Array, Side
from ..._errors import ConvergenceError
from ..._kernels.spreading import spread
from ..._linalg.columns import MAX_DENSE_SIZE, Block, Matrix, column_norms
from ..chords import Chords, chords_at, seen_from
from ..requirements import NO_REQUIREMENTS, Requirements
from ..space import Space

_OVERSAMPLING = 8
_SAMPLES_AT_ONCE = 12_000
# Closer to the diagonal than this share of the way, all but the kernel's singularity has levelled off.
_LAYER = 1e-8
# The panels in log τ below that layer: the first one's width, and the nodes of each.
_LOG_WIDTH, _LOG_NODES = 5.5, 16
# The logarithm of the least node that leaves room for products in floating point.
_LEAST_LOG = -640.0
# The panels for what a space leaves out next to the terminal, and the nodes of each.
_TAIL_PANELS, _TAIL_NODES = 4, 32


class CausalKernel(ABC):
    """The kernel K(x, t) of an integral from the end `side`. It is handed chords as if that were the left.

    Attributes
    ----------
    power : float
        The integral takes d^p to about d^(p + power), for the distance d to the terminal.
    is_pure : bool
        Whether the image is exactly that power. If not, it is larger, as by a logarithm.
    far_power : float
        The same next to the far end, for a function that is singular enough there.
    t_power : float
        The kernel's power of t at the terminal.
    diagonal_depth : float
        How close to the diagonal, as a logarithm, `density` must be sampled before `mass` takes over.
    frequency : float
        ω, if it oscillates next to the diagonal as |x - t|^(iω) does.
    noise : float
        The relative error of its values.
    requirements : Requirements
        Those of the functions that it is made of.
    """

    side: Side
    power: float
    far_power: float
    is_pure = True
    t_power = 0.0
    diagonal_depth = 56.0
    frequency = 0.0
    noise = 0.0
    requirements: Requirements = NO_REQUIREMENTS

    def requirements_between(self, source: Exponents, target: Exponents) -> Requirements:
        """What it takes for a transform to carry the integral between these weights."""
        side = self.side
        gaps = source + Exponents.seen_from(side, self.power, self.far_power) - target
        powers = [gaps.near(side), 1 + source.near(side) + self.t_power]
        needs = Requirements(frozenset([gaps.near(side)]), frozenset([side]) | source.sides | target.sides)
        needs |= self.requirements
        if len(needs.sides) > 1:
            powers += [gaps.far(side), -target.far(side)]
        return needs | Requirements(depth=depth_for(*powers))

    @abstractmethod
    def density(self, chords: Chords, log: Array) -> Array:
        """(x - t) K(x, t) exp(log) / x^power."""

    @abstractmethod
    def mass(self, chords: Chords, log: Array) -> Array:
        """∫ K(x, t) dt exp(log) / x^power over each chord, which is very short."""


def _rule(degree: int, kernel: CausalKernel, space: Space) -> Rule:
    """For τ from 0 on the diagonal to 1 at the terminal. Its first node ends the share of `mass`."""
    order, layer = 1.0, 1.0
    if space.step is not None:
        order = (1 + space.weight.left + kernel.t_power) / space.step
        is_smooth = steps_in(1.0, space.step) is not None and kernel.requirements.step == 1
        layer = 1.0 if is_smooth else max(EPS ** (1 / order), 1e-280)
    outer = graded_rule(degree, (1.0, order), (_LAYER, layer))
    nodes, weights = gauss_jacobi(_LOG_NODES, 1.0)
    top, width, logs, log_weights = math.log(_LAYER), _LOG_WIDTH, [], []
    while top > max(-kernel.diagonal_depth, _LEAST_LOG):
        width = min(width, top - _LEAST_LOG, _LOG_NODES / (kernel.frequency or EPS))
        logs.append(top - width * nodes)
        log_weights.append(width * weights)
        top, width = top - width, 2 * width
    inner = np.exp(np.concatenate([[top], *logs]))
    return Rule(
        np.concatenate([inner, _LAYER + (1 - _LAYER) * outer.t]),
        np.concatenate([1 - inner, (1 - _LAYER) * outer.rest]),
        np.concatenate([inner * np.concatenate([[0.0], *log_weights]), (1 - _LAYER) * outer.weights]),
    )


def _log_weights(kernel: CausalKernel, chords: Chords, source: Exponents, target: Exponents) -> Array:
    """log(source(t) x^power / target(x)), for the two weights."""
    gap = snapped(source.left + kernel.power - target.left, kernel.power)
    log = np.zeros(chords.x.x.shape) + chords.x.log_weight((gap, -target.right)) - source.left * chords.drop
    return log + source.right * chords.t.log_right if source.right else log


def _moments(angles: Array, weights: Array, count: int) -> Array:
    """Entry [i, k] is the sum over row i of the weights times cos(k angles)."""
    if weights.dtype.kind == "c":
        return _moments(angles, weights.real, count) + 1j * _moments(angles, weights.imag, count)
    grid = np.empty((len(angles), chebyshev.fast_size(_OVERSAMPLING * max(count, 4))))
    spread(angles, np.ascontiguousarray(weights), grid)
    return chebyshev.moments(grid.T, count).T


def _held(kernel: CausalKernel, space: Space, target: Exponents, y: Array, rule: Rule, count: int) -> Array:
    chords, jacobian = chords_at(space, y, rule)
    log = _log_weights(kernel, chords, space.weight, target)
    weights = kernel.density(chords, log - chords.drop) * (jacobian * rule.weights)
    first = (Ellipsis, slice(1))
    shortest = Chords(chords.x, chords.t.take(first), chords.drop[first], chords.log_share[first])
    weights[first] = kernel.mass(shortest, log[first])
    angles = 2 * np.arctan2(np.sqrt(1 - y + (1 + y) * rule.t), np.sqrt((1 + y) * rule.rest))
    return _moments(angles, weights, count)


def _truncated(kernel: CausalKernel, space: Space, target: Exponents, y: Array) -> Array:
    """The integral of the weight over what the space leaves out next to the terminal."""
    whole_way = Rule(np.ones(1), np.zeros(1), np.ones(1))
    height = chords_at(space, y, whole_way)[0].drop
    reach = NEGLIGIBLE / (1 + space.weight.left + kernel.t_power)
    width = np.log1p(reach / height)
    nodes, weights = gauss_jacobi(_TAIL_NODES, 1.0)
    drop = height * np.exp(width * (np.arange(_TAIL_PANELS)[:, None] + nodes).ravel() / _TAIL_PANELS)
    chords = Chords.from_drop(space.locate(y), drop)
    log = _log_weights(kernel, chords, space.weight, target) - drop
    values = kernel.density(chords, log) * (drop / -np.expm1(-drop))
    return (values * np.tile(weights, _TAIL_PANELS)).sum(axis=1, keepdims=True) * (width / _TAIL_PANELS)


def integral_rows(kernel: CausalKernel, space: Space, target: Exponents, size: int, count: int) -> Array:
    """Entry [i, k] is the integral of the space's function k, over the target weight, on `grid(size)`."""
    space = seen_from(kernel.side, space)
    target = target if kernel.side == "left" else target.mirrored
    # The integrand's other factors are taken to need as many terms as the grid has points.
    rule = _rule(count + max(size, 3 * kernel.requirements.length), kernel, space)
    parts, signs = [], chebyshev.alternating(count)
    pieces = min(size, 1 + size * len(rule.t) // _SAMPLES_AT_ONCE)
    with np.errstate(under="ignore"):
        for y in np.array_split(chebyshev.points(size)[:, None], pieces):
            rows = _held(kernel, space, target, y, rule, count)
            parts.append(rows + _truncated(kernel, space, target, y) * signs if space.is_truncated else rows)
    rows = np.vstack(parts)
    return rows if kernel.side == "left" else rows[::-1] * signs


class QuadratureMatrix(Matrix):
    """The columns are the series that interpolate those rows."""

    limit = MAX_DENSE_SIZE

    def __init__(self, kernel: CausalKernel, source: Space, target: Exponents, name: str) -> None:
        self._causal_kernel, self._source, self._target = kernel, source, target
        self._entries = np.empty((0, 0))
        decay = 1 + source.weight.near(kernel.side) + kernel.t_power
        self._tol = max(4 * EPS, kernel.noise, math.exp(-max(decay, 1.0) * source.depth))
        failure = f"{name} does not resolve in {source!r}: it must be smooth inside the domain"
        start = max(source.first_size, 2 * kernel.requirements.length)
        first = resolve_rows(lambda size: self._rows(size, 1), start, self._tol, failure)[0]
        # A column is longer than its index by about the first one's length.
        self._excess = len(first) * 5 // 4 + 16

    def _rows(self, size: int, count: int) -> Array:
        return integral_rows(self._causal_kernel, self._source, self._target, size, count)

    def block(self, columns: range) -> Block:
        if columns.stop > len(self._entries):
            if columns.stop > 2 * MAX_DENSE_SIZE:
                raise ConvergenceError(
                    f"{columns.stop:,} terms are past the limit of {2 * MAX_DENSE_SIZE:,} for a variable "
                    "order or a kernel that is rough on the diagonal; use a shorter domain"
                )
            # A little ahead, for the slightly larger size that confirms a solution.
            count = min(9 * columns.stop // 8, columns.stop + 128) + 8
            rows = self._rows(chebyshev.fast_size(count + self._excess), count)
            self._entries = np.ascontiguousarray(chebyshev.to_coefficients(rows).T)
        entries = self._entries[columns.start : columns.stop]
        return Block(0, entries, np.full(len(entries), self._tol * column_norms(self._entries[:1])[0]))
