"""The response to the spline through samples.

An exponential that dies out within the shortest piece only follows the spline u: its mode is
-u/z - u'/z² - ... So all of those together add a few multiples of u and its derivatives.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._approx.exponentials import FULL_DECAY
from .._checks import EPS, Array
from .._errors import check_accuracy
from .._samples.integral import convolution
from .._samples.spline import Grid, Spline, interpolate
from .inversion import Modes, Term
from .symbol_values import asymptote, limit

# A symbol that grows by less than this power of s counts as bounded.
_SLIGHT = 0.1


def response(
    invert: Callable[[float, float], list[Term]], real: bool, degree: int, grid: Grid, y: Array
) -> Array:
    """The response to each column. `invert(shortest, span)` gives the symbol's terms."""
    terms = invert(float(grid.steps.min()), float(grid.distances(-1)))
    columns = y.view(float)
    spline, times = interpolate(grid, columns, degree), grid.distances(slice(None))
    total = np.zeros(columns.shape, float if real else complex)
    starts = np.zeros_like(total)
    for term in terms:
        if len(term.after.nodes):
            _add_past(total, starts, term, spline, times, columns[-1])
        if len(term.before.nodes):
            pieces, places = _shifted(spline, times, term.delay, backwards=True)
            ahead = _convolved(pieces, Modes(-term.before.nodes, term.before.weights), real)
            total -= np.vstack([0 * ahead[:1], ahead])[places]
    total[times < min((term.delay for term in terms), default=0) * (1 - 8 * EPS)] = 0
    if not np.isfinite(total).all():
        raise ValueError(
            f"the response overflows at sample {np.argwhere(~np.isfinite(total))[0, 0]}; rescale y"
        )
    error = max((term.error for term in terms), default=0)
    check_accuracy("the response", error, "the symbol is noisy, or not quite analytic")
    if y.dtype.kind == "c":
        total, starts = (each[:, ::2] + 1j * each[:, 1::2] for each in (total, starts))
    np.copyto(total.view(float), np.copysign(np.inf, starts.view(float)), where=starts.view(float) != 0)
    return total


def _convolved(spline: Spline, modes: Modes, real: bool, initial: Array | None = None) -> Array:
    part = convolution(spline, *modes, initial)
    return part if real else part + 1j * convolution(spline, modes.nodes, -1j * modes.weights, initial)


def _add_past(total: Array, starts: Array, term: Term, spline: Spline, times: Array, last: Array) -> None:
    """Add what the input before each time, less the delay, contributes. `starts` marks infinite values."""
    real, degree = total.dtype.kind != "c", len(spline.coefficients) - 1
    pieces, places = spline, slice(spline.stride - 1, None, spline.stride)
    first, is_at_start = 1, True
    if term.delay:
        pieces, ends = _shifted(spline, times, term.delay)
        first, is_at_start = len(times) - np.count_nonzero(ends > 0), bool((ends == 0).any())
        places = ends[first:] - 1
    order = 0 if term.tree is None else min(degree, max(0, math.ceil(term.order - _SLIGHT)))
    taylor = [
        math.factorial(j) * spline.coefficients[j, 0] / spline.widths[0] ** j for j in range(degree + 1)
    ]

    if first < len(times):
        # A symbol that grows is divided by s^order, and acts on that derivative, with its kick at the start.
        nodes, weights = term.after
        slow = nodes.real * pieces.widths.min() > -FULL_DECAY if term.tree else np.ones(len(nodes), bool)
        initial = (
            sum(np.outer(taylor[j], nodes[slow] ** (order - 1 - j)) for j in range(order)) if order else None
        )
        modes = Modes(nodes[slow], weights[slow] / nodes[slow] ** order)
        total[first:] += _convolved(pieces.derivative(order), modes, real, initial)[places]
        for j in range(degree + 1) if term.tree else ():
            # Over a whole contour, Σ weights / z^(j+1) is 0. Of its two parts, the smaller terms are summed.
            terms = weights * (1 / nodes) ** (j + 1)
            factor = -terms[~slow].sum() if j > order else terms[slow].sum() * (j == order)
            factor += (term.before.weights / term.before.nodes ** (j + 1)).sum() * (j <= order)
            if factor:
                at_ends = pieces.derivative(j).coefficients[:, places].sum(axis=0)
                total[first:] += (factor.real if real else factor) * at_ends

    if term.tree is not None and term.order > degree - _SLIGHT and (gain := limit(term.tree, degree)):
        # At a jump of the highest derivative, the response takes the value on the right.
        if not np.isfinite(gain):
            needed = math.floor(asymptote(term.tree)[0]) + 1
            raise ValueError(
                f"the symbol grows faster than s**{degree}, so its response to a spline of degree {degree} is "
                f"infinite at the knots; pass degree={needed} or more"
            )
        highest = pieces.derivative(degree).coefficients[0]
        jumps = np.diff(highest, axis=0, append=highest[-1:] if degree or term.delay else last[None])
        total[first:] += (gain.real if real else gain) * jumps[places]
    if is_at_start and term.tree is not None and term.order > -_SLIGHT:
        _add_start(total[first - 1], starts[first - 1], term, taylor, spline)


def _add_start(value: Array, infinite: Array, term: Term, taylor: Sequence[Array], spline: Spline) -> None:
    """The limit from the right at the start, where the input and each of its derivatives jump."""
    assert term.tree is not None
    size = abs(spline.coefficients[:, 0]).max(axis=0)
    for j, jump in enumerate(taylor[: math.floor(term.order + _SLIGHT) + 1]):
        # Interpolation amplifies the samples' rounding, which must not make the response infinite.
        is_real_jump = abs(spline.coefficients[j, 0]) > (1e-10 if j else 1e-13) * size
        if not jump.any():
            continue
        order, factor = asymptote(term.tree)
        gain = limit(term.tree, j)
        if np.isfinite(gain):
            value += (gain.real if value.dtype.kind != "c" else gain) * jump
        elif j == 0 and order >= 1 and is_real_jump.any():
            raise ValueError(
                f"the symbol grows as s**{order:.6g}, and the first sample is a step from 0, so the response "
                "starts with an impulse or worse; subtract the first sample, or add a lag such as 1 / (1 + τ * s)"
            )
        else:
            sign = factor if 0 < abs(factor) < math.inf else 1.0
            np.copyto(
                infinite,
                (sign.real if value.dtype.kind != "c" else sign) * jump,
                where=is_real_jump & (infinite == 0),
            )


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
    places = np.where((wanted < 0) & (not backwards), -1, knots.searchsorted(wanted))
    parents = edges.searchsorted(knots[:-1], "right") - 1
    coefficients = spline.coefficients[:, parents] * (parents >= 0)[:, None]
    widths = np.diff(knots)
    offsets = (
        ((knots[1:] if backwards else knots[:-1]) - edges[parents]) / spline.widths[parents] * (parents >= 0)
    )
    # Horner's scheme, repeated, moves a polynomial's origin.
    for done in range(len(coefficients) - 1):
        for power in range(len(coefficients) - 2, done - 1, -1):
            coefficients[power] += offsets[:, None] * coefficients[power + 1]
    shares = np.minimum(widths / spline.widths[parents], 2) * (-1 if backwards else 1)
    coefficients *= (shares ** np.arange(len(coefficients))[:, None])[:, :, None]
    if backwards:
        return Spline(widths[::-1], coefficients[:, ::-1]), len(widths) - places
    # A piece that is not split keeps its width, so that an even grid stays even.
    return Spline(
        np.where(np.isin(knots[:-1], edges) & np.isin(knots[1:], edges), spline.widths[parents], widths),
        coefficients,
    ), places
