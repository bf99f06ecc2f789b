"""A closer look where a series is faint.

A series is accurate relative to its largest value. Where a root or an extremum lies far below that, the
formula is fitted again on that part alone, and so on, until the part is accurate enough or is only noise.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._checks import EPS, Array, Pair
from .._errors import ConvergenceError, falls_short, warn_inaccurate
from .._spaces.points import Points
from .construction.breaks import find_breaks
from .construction.fitting import UNDERFLOW, Prior, fit_trial
from .construction.formula import Formula, gives_values
from .series import Series, over_weight

# A value below this share of the series' size has lost three digits, which a new fit wins back.
FAINT = 1e-3
# A new fit is kept if it has this many times less error. If not, the formula cancels there.
_LEAST_IMPROVEMENT = 16
# On a part that is shorter than this share of |x|, the rounding of x is most of what a fit would see.
_SHORTEST = 1e-9
# Noise over less of the domain than this surrounds every multiple root, and is no cause for a warning.
_WIDE = 1e-3
_PROBES = Points.from_points(np.linspace(-0.83, 0.91, 8), (-1.0, 1.0))


class Zone(NamedTuple):
    """An uncertain interval; the length within it that is only noise; and better pieces on it, if any."""

    interval: Pair
    noise_length: float
    pieces: Sequence[Series]

    @property
    def is_resolved(self) -> bool:
        """Whether the zone has pieces that have not underflowed."""
        return any(not series.is_zero for series in self.pieces)


def zones(
    series: Series, y: Array, sizes: Array, is_uncertain: Array, noise: float, domain: Pair
) -> Iterator[Zone]:
    """For each faint stretch of an ascending grid, the zone that just encloses its uncertain points.

    sizes are the moduli on the grid, and those below `noise` are noise. The domain is the whole function's.
    """
    uncertain = np.flatnonzero(is_uncertain)
    if len(uncertain) == 0:
        return
    x = np.array(series.space.locate(y).points(series.domain))
    x[[0, -1]] = series.domain
    noise_so_far = np.cumsum(np.append(0, np.diff(x) * (np.maximum(sizes[:-1], sizes[1:]) <= noise)))
    stretches = np.cumsum(sizes > FAINT * series.size)[uncertain]
    for group in np.split(uncertain, 1 + np.flatnonzero(np.diff(stretches))):
        first, last = max(group[0] - 1, 0), min(group[-1] + 1, len(y) - 1)
        interval = float(x[first]), float(x[last])
        is_long = interval[1] - interval[0] > max(_SHORTEST * max(map(abs, interval)), EPS * np.ptp(domain))
        closer = refitted(series, interval) if is_long and interval != series.domain else []
        yield Zone(interval, float(noise_so_far[last] - noise_so_far[first]), closer)


def refitted(series: Series, interval: Pair) -> list[Series]:
    """The formula on a part, split at the breaks that were too faint to see; nothing if that is no better."""
    formula = series.formula
    if not (isinstance(formula, Formula) and gives_values(formula, series)):
        return []
    space = series.space
    prior = Prior(space.likely_powers, space.side or "left", UNDERFLOW, series.landmarks(interval), False)

    def fitted(part: Pair) -> Series:
        closer = fit_trial(formula.on(part), part, 4096 + 8 * len(series), prior)
        # A formula that cancels can be smooth and yet biased, which shows from the ends of another interval.
        points = _PROBES.within(part, series.domain)
        misfit = over_weight(formula(points), _PROBES, closer.weight) - closer.values(_PROBES, closer.weight)
        return closer.with_noise(max(closer.noise, float(abs(misfit).max())))

    pieces = []
    with contextlib.suppress(ConvergenceError, ValueError):
        pieces = [fitted(interval)]
    if not pieces or falls_short(pieces[0].error / (pieces[0].size or 1.0)):
        with contextlib.suppress(ConvergenceError, ValueError):
            if breaks := find_breaks(formula.function.on(interval)).tolist():
                pieces = [fitted(part) for part in pairwise([interval[0], *breaks, interval[1]])]
    is_better = all(each.is_zero or _LEAST_IMPROVEMENT * each.error < series.error for each in pieces)
    return pieces if is_better else []


def warn_if_noise(found: Sequence[Zone], domain: Pair, what: str) -> None:
    """Warn if a zone that could not be fitted again is noise over a wide interval."""
    for zone in found:
        if not zone.pieces and zone.noise_length > _WIDE * (domain[1] - domain[0]):
            warn_inaccurate(
                f"the function is no larger than its error between x = {zone.interval[0]:.6g} and "
                f"{zone.interval[1]:.6g}, so its {what} there cannot be told from noise. A series is "
                "accurate relative to its largest value; compute the function on a shorter domain"
            )
            return
