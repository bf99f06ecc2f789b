"""The response to the spline through samples.

An exponential that dies out within the shortest piece only follows the spline u: its mode is
-u/z - u'/z² - ... So all of those together add a few multiples of u and its derivatives.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import rgamma

from .._approx.exponentials import FULL_DECAY
from .._checks import EPS, Array
from .._errors import check_accuracy
from .._samples.integral import convolution
from .._samples.spline import SampleGrid, Spline, interpolate
from .._samples.terms import TAYLOR_ROUNDING
from .contours import DelayTerm
from .expressions import Tree
from .symbol_values import asymptote, limit

# A symbol that grows by less than this power of s counts as bounded.
_SLIGHT = 0.1


def response(
    invert: Callable[[float, float], list[DelayTerm]], real: bool, degree: int, grid: SampleGrid, y: Array
) -> Array:
    """The response to each column. `invert(shortest, span)` gives the symbol's terms."""
    terms = invert(float(grid.steps.min()), float(grid.distances(-1)))
    record = _Response(grid, y.view(float), degree, real)
    for term in terms:
        record.add_past(term)
        record.add_future(term)
    total, poles = record.total, record.poles
    total[: record.times.searchsorted(min((term.delay for term in terms), default=0) * (1 - 8 * EPS))] = 0
    if not np.isfinite(total).all():
        raise ValueError(
            f"the response overflows at sample {np.argwhere(~np.isfinite(total))[0, 0]}; rescale y"
        )
    error = max((term.error for term in terms), default=0)
    check_accuracy("the response", error, "the symbol is noisy, or not quite analytic")
    if y.dtype.kind == "c":
        total, poles = (each[:, ::2] + 1j * each[:, 1::2] for each in (total, poles))
    np.copyto(total.view(float), np.copysign(np.inf, poles.view(float)), where=poles.view(float) != 0)
    return total


class _Response:
    """Real columns of input, and the response so far. `poles` has its signs where it is infinite."""

    def __init__(self, grid: SampleGrid, y: Array, degree: int, real: bool) -> None:
        self.spline, self.times = interpolate(grid, y, degree), grid.distances(slice(None))
        self.last, self.degree, self.real = y[-1:], degree, real
        self.total, self.poles = np.zeros((2, *y.shape), float if real else complex)

    def _convolved(self, spline: Spline, nodes: Array, weights: Array, initial: Array | None = None) -> Array:
        part = convolution(spline, nodes, weights, initial)
        return part if self.real else part + 1j * convolution(spline, nodes, -1j * weights, initial)

    def _initial(self, j: int) -> Array:
        """The j-th derivative at the start."""
        return math.factorial(j) * self.spline.coefficients[j, 0] / self.spline.widths[0] ** j

    def add_future(self, term: DelayTerm) -> None:
        """What the input after each time, less the delay, contributes. Over all terms, the future cancels."""
        if len(term.before.nodes):
            pieces, counts = _shifted(self.spline, self.times, term.delay, backwards=True)
            ahead = self._convolved(pieces, -term.before.nodes, term.before.weights)
            self.total -= np.vstack([0 * ahead[:1], ahead])[counts]

    def add_past(self, term: DelayTerm) -> None:
        (nodes, weights), pieces, degree = term.after, self.spline, self.degree
        if not len(nodes):
            return
        first, is_at_start = 1, True
        places: slice | Array = slice(pieces.stride - 1, None, pieces.stride)
        if term.delay:
            pieces, counts = _shifted(pieces, self.times, term.delay)
            first, is_at_start = int(np.count_nonzero(counts <= 0)), bool((counts == 0).any())
            places = counts[first:] - 1
        if term.tree is None:
            self.total[first:] += self._convolved(pieces, nodes, weights)[places]
            return
        # A symbol that grows is divided by s^order, and acts on that derivative, with its kicks at the start.
        order = min(degree, max(0, math.ceil(term.order - _SLIGHT)))
        slow = nodes.real * pieces.widths.min() > -FULL_DECAY
        kicks = [np.outer(self._initial(j), nodes[slow] ** (order - 1 - j)) for j in range(order)]
        modes = nodes[slow], weights[slow] / nodes[slow] ** order, sum(kicks[1:], kicks[0]) if order else None
        self.total[first:] += self._convolved(pieces.derivative(order), *modes)[places]
        for j in range(degree + 1):
            # Over a whole contour, Σ weights / z^(j+1) is 0. Of its two parts, the smaller terms are summed.
            weights = weights / nodes
            factor = -weights[~slow].sum() if j > order else weights[slow].sum() * (j == order)
            if j <= order and len(term.before.nodes):
                factor += (term.before.weights / term.before.nodes ** (j + 1)).sum()
            if factor:
                at_ends = pieces.derivative(j).coefficients[:, places].sum(axis=0)
                self.total[first:] += (factor.real if self.real else factor) * at_ends
        # So far the values are limits from the left. Where a derivative jumps, the response may jump too.
        if term.order > degree - _SLIGHT and (feedthrough := limit(term.tree, degree)):
            if not np.isfinite(feedthrough):
                raise ValueError(
                    f"the symbol grows faster than s**{degree}, so its response to a spline of that degree "
                    f"is infinite at the knots; pass degree={math.floor(asymptote(term.tree)[0]) + 1} or more"
                )
            highest = pieces.derivative(degree).coefficients[0]
            jumps = np.diff(highest, axis=0, append=highest[-1:] if degree else self.last)
            self.total[first:] += feedthrough * jumps[places]
        for j in range(min(degree, math.floor(term.order + _SLIGHT)) + 1 if is_at_start else 0):
            if (jump := self._initial(j)).any():
                self._add_start(first - 1, term.tree, j, jump)

    def _add_start(self, row: int, tree: Tree, j: int, jump: Array) -> None:
        """At the start of the input, what the jump of its j-th derivative adds."""
        if np.isfinite(feedthrough := limit(tree, j)):
            self.total[row] += feedthrough * jump
            return
        # The samples' rounding, which interpolation amplifies, must not make the response infinite.
        sizes, (order, factor) = abs(self.spline.coefficients[:, 0]), asymptote(tree)
        jump = np.where(sizes[j] > (TAYLOR_ROUNDING if j else 1e-13) * sizes.max(axis=0), jump, 0)
        if j == 0 and order >= 1 and jump.any():
            raise ValueError(
                f"the symbol grows as s**{order:.6g}, and the first sample is a step from 0, so the response "
                "starts with an impulse or worse; subtract the first sample, or add a lag as 1 / (1 + τ * s)"
            )
        sign = (factor if 0 < abs(factor) < math.inf else 1) * (rgamma(1 + j - order) or 1)
        self.poles[row] += sign * jump * (self.poles[row] == 0)


def _shifted(spline: Spline, times: Array, delay: float, backwards: bool = False) -> tuple[Spline, Array]:
    """The spline with knots at times - delay too, and the number of its pieces before each of those.

    That number is negative before the start. Backwards, the spline is reflected, and is 0 before the start.
    """
    edges = np.repeat(times, spline.stride)[: len(spline.widths) + 1]
    edges[1 :: spline.stride] += spline.widths[:: spline.stride] * (spline.stride - 1)
    wanted = times - delay
    nearest = edges[np.searchsorted((edges[:-1] + edges[1:]) / 2, wanted)]
    wanted = np.where(abs(wanted - nearest) <= 8 * EPS * times, nearest, wanted)
    knots = np.union1d(edges, wanted if backwards else wanted.clip(0))
    parents, widths = edges.searchsorted(knots[:-1], "right") - 1, np.diff(knots)
    per_width = (parents >= 0) / np.diff(edges)[parents]
    coefficients = spline.coefficients[:, parents] * (parents >= 0)[:, None]
    origins = ((knots[1:] if backwards else knots[:-1]) - edges[parents]) * per_width
    # Horner's scheme, repeated, moves a polynomial's origin.
    for done in range(len(coefficients) - 1):
        for power in range(len(coefficients) - 2, done - 1, -1):
            coefficients[power] += origins[:, None] * coefficients[power + 1]
    shares = widths * per_width
    coefficients *= ((-shares if backwards else shares) ** np.arange(len(coefficients))[:, None])[:, :, None]
    # The new widths are shares of the given ones, so that an even grid stays exactly even.
    widths = np.where(parents >= 0, shares * spline.widths[parents], widths)
    counts = knots.searchsorted(wanted)
    if backwards:
        return Spline(widths[::-1], coefficients[:, ::-1]), len(widths) - counts
    return Spline(widths, coefficients), np.where(wanted < 0, -1, counts)
