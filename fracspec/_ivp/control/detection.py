"""Where the march looks for breakpoints that the user has not named."""

from __future__ import annotations

import math

import numpy as np

from ..._checks import Array, Pair
from ..failures import Stuck
from ..piece import Piece, inner_bounds
from ..step.stage_equations import Iterate
from ..trajectory import Trajectory
from .estimates import Estimate, rough_stretch
from .singularities import find_break, find_kink, hidden_height
from .tolerance import TINY

# The error from a misplaced kink is of second order, so this many tolerances in y suffice to place it.
_KINK_ALLOWANCE = 1000


def add_jump_near(path: Trajectory, stop: float) -> None:
    """Find any jump that rounding has put just beside a named stop, as in sign(sin(πt))."""
    if stop == 0 or stop <= path.origin:
        return
    first, last = inner_bounds(path.origin, path.end)
    margin = 256 * math.ulp(stop)
    window = max(stop - margin, first), min(stop + margin, last)
    weights = (path.span / 8) ** path.orders / (path.tolerance(path.sizes) + TINY)
    found = find_break(path.frozen(), window, weights, stop)
    if found is not None and found > path.origin:
        path.breakpoints.add(found)


def count_hidden_singularity(path: Trajectory) -> None:
    """Add the error from the part of a singularity before the first time that `fun` can take."""
    bounds = path.bounds
    heights = hidden_height(path.frozen(), path.origin, bounds, path.orders)
    if np.isinf(heights).any():
        raise Stuck(
            f"fun is too singular just after t = {path.time:.15g} for the solution to be continuous; it "
            "must grow more slowly than the distance to the power -min(order, 1)"
        )
    if heights.any():
        worst_times = np.where(path.orders > 1, path.span, path.first_counted(bounds))
        effects = heights * (bounds[0] - path.origin) * worst_times ** (path.orders - 1)
        path.count(effects, effects)


def add_break_within(path: Trajectory, piece: Piece, iterate: Iterate, estimate: Estimate) -> Pair | None:
    """Look for a break in t on a rough piece. If there is none, give the shares between which it is rough."""
    first, last = rough_stretch(piece, estimate)
    early, late = (piece.rule.grid.closed_z[[first, last]] ** (1 / piece.rule.beta)).tolist()
    window = piece.times_at(np.array([early, late]) + (late - early) * np.array([-0.5, 0.5])).tolist()
    weights = piece.h_alpha / (path.tolerance(estimate.sizes) + TINY)

    def at_fixed_state(times: Array) -> Array:
        shares = ((times - piece.origin - piece.offset) / piece.length).clip(0, 1)
        delayed = path.collocation.delayed(piece, shares, iterate.y)
        return path.collocation.rhs(times, iterate.y[first, None].repeat(len(times), axis=0), delayed)

    found = find_break(at_fixed_state, (window[0], window[1]), weights)
    if found is None or found < path.time or not _is_clear_of_stops(path, found):
        return early, late
    path.breakpoints.add(found)
    return None


def add_kink_ahead(path: Trajectory, rough_end: float) -> None:
    """Follow the latest series into a rough stretch, to a kink that depends on y, as in abs(y)."""
    stop = path.breakpoints.next - path.origin
    if rough_end >= stop or not (path.offset and path.segments[-1].offset) or path.delays is not None:
        return
    last, tolerance = path.segments[-1], path.tolerance(path.sizes) + TINY
    width = min(1.5 * (rough_end - path.offset), stop - path.offset)
    states = last.continuation(width / last.length, _KINK_ALLOWANCE * tolerance)
    if states is None:
        return
    early = path.time - min(0.2 * width, last.length)
    found = find_kink(
        lambda times: path.collocation.rhs(times.clip(*path.bounds), states(times - path.origin), None),
        (early, path.time + width),
        width**path.orders / tolerance,
    )
    if found is not None and found > path.time and _is_clear_of_stops(path, found):
        path.breakpoints.add(found, 1.0)


def _is_clear_of_stops(path: Trajectory, time: float) -> bool:
    """Within a few roundings of a singular point, any steep function seems to jump."""
    distance = min(time - path.origin, path.breakpoints.next - time)
    return distance > max(1e3 * math.ulp(time), path.first_counted(path.bounds))
