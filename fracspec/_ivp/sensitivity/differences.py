"""Directional derivatives of the user's functions, by central differences with steps that are searched for.

No fixed step serves: the right side may change with a parameter on a far shorter scale than the
parameter's size, as sin(ωt) does late in the span, or on a far longer one, as 1 + p does for a tiny p.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import EPS, Array
from ..control.tolerance import TINY

# The steps tried run between these shares of the longest and of the shortest plausible scale.
_LONGEST, _SHORTEST = 2.0**-8, 2.0**-30
_LARGEST_RATIO = 32
# A difference of this many roundings is no noise.
_SIGNIFICANT = 1e5


class Differences(NamedTuple):
    """With a row for each line, and the `step` that gave it. There is none at a jump or a kink."""

    value: Array
    error: Array
    step: Array
    is_at_jump: bool
    is_at_kink: bool


def search(
    along: Callable[[Array], Array], short: Array, long: Array, rounding: Array, one_sided: bool
) -> Differences:
    """The derivatives at 0 of a function along several lines, whose scales lie between `short` and `long`.

    `along` takes steps indexed by (line, step), and gives values indexed by (line, step, component), with
    errors of about `rounding`. For steps that fall by a ratio r, the quotient q_k has a truncation error of
    about |q_k - q_(k-1)| / r² and a rounding error of about |q_(k+1) - q_k| / r. The least sum wins.
    If `one_sided`, the parabolas through 0 and two steps to either side compete too.
    """
    ranges = np.log(_LONGEST / _SHORTEST * np.maximum(long / short, 1))[:, None]
    count = math.ceil(ranges.max() / math.log(_LARGEST_RATIO))
    ratios = np.exp(ranges / count)
    steps = _LONGEST * long[:, None] / ratios ** np.arange(count + 1)
    values = along(np.concatenate([steps, -steps, 0 * ratios], axis=1))
    r, h, centre = ratios[:, :, None], steps[:, :, None], values[:, -1:]
    ahead, behind = (values[:, : count + 1] - centre) / h, (centre - values[:, count + 1 : -1]) / h
    rounding = rounding + EPS * abs(centre)
    # Indexed by (formula, line, step, component).
    quotients, noise = (ahead + behind)[None] / 2, (rounding / h)[None]
    if one_sided:
        sides = np.array([ahead, behind])
        sides[:, :, 1:] += (sides[:, :, 1:] - sides[:, :, :-1]) / (r - 1)
        quotients, noise = np.concatenate([quotients, sides]), noise * [[[[1]]], [[[2]]], [[[2]]]]
    gaps = abs(quotients[:, :, 1:] - quotients[:, :, :-1])
    before = np.concatenate([gaps[:, :, :1], gaps[:, :, :-1] / r**2], axis=2)
    errors = np.where(before < np.inf, before, gaps) + gaps / r + noise[:, :, :-1]
    errors[np.isnan(errors)] = np.inf
    sizes = np.fmax(abs(ahead[:, count // 2, None]), 0) + rounding / (EPS * long[:, None, None]) + TINY
    scores = (errors / sizes).max(axis=3).swapaxes(0, 1).reshape(len(steps), -1)
    formulas, best = np.divmod(scores.argmin(axis=1), count)
    chosen = formulas, np.arange(len(steps)), best

    # As the step falls, a jump keeps the difference of the values, and a kink that of the slopes.
    jumps, kinks = abs((ahead + behind) * h), abs(ahead - behind)
    least = _SIGNIFICANT * rounding[:, 0]
    is_at_jump = (jumps[:, -1] > 0.9 * jumps[:, -2]) & (jumps[:, -1] > least + 1e-4 * abs(centre[:, 0]))
    is_at_kink = (abs(kinks[:, -1] - kinks[:, -2]) < 0.01 * kinks[:, -1]) & (kinks[:, -2] * h[:, -2] > least)
    return Differences(
        quotients[chosen], errors[chosen], steps[chosen[1:]], is_at_jump.any(), is_at_kink.any()
    )
