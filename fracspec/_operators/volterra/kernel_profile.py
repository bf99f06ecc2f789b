"""A kernel split into powers of the distances to the ends and a bounded rest, from slices through it."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._approx.exponents import UNWEIGHTED, Exponents, snapped
from ..._checks import EPS, Array, Pair, Side
from ..._errors import ConvergenceError
from ..._functions.construction.asymptotics import Asymptotics, End
from ..._functions.construction.fitting import fit
from ..._functions.series import Sample, Series, over_weight
from ..._linalg.columns import MAX_DENSE_SIZE
from ..._spaces.algebraic import Algebraic
from ..._spaces.points import Points
from ..._spaces.requirements import joined
from ..._tracing.tracked import LOG_RANGE
from ..pieces.interaction import Pairs
from .user_kernel import UserKernel

# A curve of points (x, t), with a parameter that runs over the domain.
Path = Callable[[Points], tuple[Points, Points]]
_Rest = Callable[[Points, Points], Array]

# Plain floats are many times as quick as tracked points, so they serve if they lose no more than this.
_PLAIN_LOSS = 1e-13
# The next probe point is at least this share as deep as one where they do not.
_PROBE_SPACING = 0.5
# Far enough from 0 that a few powers of it neither overflow nor vanish.
_LEAST_DISTANCE = 1e-60
# A smooth slice with a layer may be shorter in another basis, but the kernel as a whole is not.
_PLAINLY_SMOOTH = 512
# Past this, the logarithms of a kernel and of its weights do not cancel to enough digits.
_LARGEST_LOG = 600
# An exponent this close to a whole number is that number.
_WHOLE = 1e-6
# The step in the logit, for a slope by differences.
_STEP = 2.0**-40
# Where the logits of x and t differ by less than this, a kernel may be handed t as x and an exact gap.
_BESIDE = 1 / 16
# Tracked arithmetic takes a point that is fewer floats than this from an end to be that end.
_CLEAR_OF_AN_END = 64


def cleaned(end: End) -> End:
    """Where a formula cancels, as t - x t does at x = 1, a whole exponent is measured with an error."""
    is_whole = math.isfinite(end.exponent) and abs(end.exponent - round(end.exponent)) < _WHOLE
    return end._replace(exponent=float(round(end.exponent))) if is_whole else end


def ends_along(kernel: UserKernel, path: Path) -> tuple[End, End]:
    """How the kernel behaves at the two ends of a path."""
    left, right = Asymptotics(lambda points: kernel.tracked(*path(points)), kernel.domain).ends
    return cleaned(left), cleaned(right)


def is_rounded(kernel: UserKernel, paths: Iterable[Path]) -> bool:
    """Whether the kernel's values next to the ends are those at the nearest floats."""
    points = Points.from_logit(np.array([-60.0, -33.0, -21.0, 21.0, 33.0, 60.0]))
    return all(kernel.ignores_tracking(*path(points)) for path in paths)


def leading_power(ends: Iterable[End]) -> float:
    """The least exponent of these ends, less any positive whole part, which is smooth."""
    least = min(ends, key=lambda end: end.weight or max(end.exponent, 0.0))
    return least.weight or (snapped(least.exponent % 1, least.exponent) % 1 if least.pure else 0.0)


def _flat(x: Points, t: Points) -> tuple[Points, Points, tuple[int, ...]]:
    """Both, broadcast and flattened, and their common shape."""
    shape = np.broadcast_shapes(x.x.shape, t.x.shape)
    x, t = (Points(*(np.broadcast_to(field, shape).ravel() for field in points)) for points in (x, t))
    return x, t, shape


def _merged(chosen: Array, first: Callable[[Array], Array], second: Callable[[Array], Array]) -> Array:
    """The values of one function at the chosen indices, and of another at the rest."""
    parts = [
        (where, function(where)) for where, function in ((chosen, first), (~chosen, second)) if where.any()
    ]
    values = np.empty(len(chosen), np.result_type(float, *(part for _, part in parts)))
    for where, part in parts:
        values[where] = part
    return values


class Profile:
    """k(x, t) as a weight in x, times a weight in t, times a rest. Distances are in lengths.

    With a terminal, the kernel is called only with t strictly between that end and x. Calling the
    profile gives the rest. If it `needs_gap`, its formula cancels next to the diagonal, and if it
    `is_rough`, it depends on a fractional power of the gap there.

    Attributes
    ----------
    slices : tuple of Series
        The rest along the paths, as far as it is not negligible there.
    ends, lengths : list
        For each path, how the rest behaves at its two ends, and how many terms it needs.
    size, noise : float
        The rest's largest modulus, and its relative error.
    requirements : Requirements
        Those of the slices.
    depth : float
        How close to the ends it is sampled, as a logarithm. Closer, it is taken to be constant.
    """

    def __init__(
        self,
        kernel: UserKernel,
        weights: tuple[Exponents, Exponents],
        paths: Sequence[Path],
        terminal: Side | None,
        tol: float,
        advice: str,
        needs_gap: bool = False,
        is_rough: bool = False,
    ) -> None:
        self._needs_gap, self._is_rough = needs_gap, is_rough
        self._kernel, self._terminal, self._advice = kernel, terminal, advice
        self.x_weight, self.t_weight = weights
        # If k sees rounded points, so must the weights that divide it. Floats come as close to 0 as need be.
        coarse = any(end and (p or q) for end, p, q in zip(kernel.domain, *weights))
        self._afar = self._rounded if coarse and is_rounded(kernel, paths) else self._over_weights
        profiles = [Asymptotics(functools.partial(self._along, path), kernel.domain) for path in paths]
        self.ends = [[cleaned(end) for end in asymptotics.ends] for asymptotics in profiles]
        if any(end.weight < 0 for ends in self.ends for end in ends):
            raise self.failure("next to an end it is not like a power of the distance")
        values = [asymptotics.values(UNWEIGHTED) for asymptotics in profiles]
        self.size = max(float(abs(along).max()) for along in values)
        fits = [self._slice(path, asymptotics, tol) for path, asymptotics in zip(paths, profiles)]
        self.lengths = [1 if series is None else len(series) for series in fits]
        self.slices = tuple(series for series in fits if series is not None)
        self.noise = max((series.noise / self.size for series in self.slices), default=0.0)
        self.requirements = joined(series.requirements(UNWEIGHTED) for series in self.slices)
        self.depth = self.requirements.depth
        # Plain floats serve while both distances to each end have at least these logarithms.
        self._plain_beyond = [-math.inf, -math.inf]
        for path, asymptotics, along in zip(paths, profiles, values):
            x, t = self._levelled(*path(asymptotics.points))
            is_lossy = ~(abs(self._values(x, t, self._rounded) - along) <= _PLAIN_LOSS * self.size)
            depths = np.minimum(x[1:], t[1:])[:, is_lossy]
            for end, logs in enumerate(depths):
                worst = logs[logs <= depths[1 - end]].max(initial=-math.inf)
                self._plain_beyond[end] = max(self._plain_beyond[end], worst * _PROBE_SPACING + 1)

    def failure(self, reason: str) -> ConvergenceError:
        return ConvergenceError(f"{self._kernel.name} does not resolve: {reason}. {self._advice}")

    def _slice(self, path: Path, asymptotics: Asymptotics, tol: float) -> Series | None:
        """The rest along a path, to the accuracy that the whole kernel has; None if that leaves nothing."""
        x, t = path(asymptotics.points.take(asymptotics.is_shallow))
        rounding = EPS * float(self.slope(x, t).max(initial=0))
        error, size = max(tol * self.size, rounding), float(abs(asymptotics.values(UNWEIGHTED)).max())
        if size <= 4 * error:
            return None
        domain, sampler = self._kernel.domain, functools.partial(self._along, path)
        if all(cleaned(end).may_be_smooth for end in asymptotics.ends):
            with contextlib.suppress(ConvergenceError):
                # Deeper down, a power that scipy.special makes from plain floats is noisy.
                shallow = functools.partial(sampler, deepest=LOG_RANGE)
                return fit(shallow, domain, error / size, Algebraic(1, domain), limit=_PLAINLY_SMOOTH)
        try:
            return fit(sampler, domain, error / size, side=self._terminal or "left", limit=MAX_DENSE_SIZE)
        except ConvergenceError as cause:
            reason = (
                "it has a jump, a kink or a singularity, or its formula loses digits next to an end, "
                f"or it needs more than {MAX_DENSE_SIZE:,} terms"
            )
            raise self.failure(reason) from cause

    def slope(self, x: Points, t: Points) -> Array:
        """The factor by which the rest amplifies rounding: its slope in the logit of t, in floats of t."""
        a, b = self._kernel.domain
        here, there = (self._tracked(x, self._moved(t, step)) for step in (_STEP, 2 * _STEP))
        return abs(there - here) * (max(1.0, max(-a, b) / (b - a) / 4) / _STEP)

    def _along(self, path: Path, points: Points, deepest: float = math.inf) -> Sample:
        x, t = path(points)
        known = abs(x.log_weight(self.x_weight)) + abs(t.log_weight(self.t_weight)) < _LARGEST_LOG
        known &= np.minimum(points.log_left, points.log_right) > -deepest
        return np.where(known, self._values(x, t), np.nan), 0.0

    def _over_weights(self, x: Points, t: Points) -> Array:
        mantissa, log = self._kernel.tracked(x, t)
        (x_mantissa, x_log), (t_mantissa, t_log) = x.weight(self.x_weight), t.weight(self.t_weight)
        with np.errstate(all="ignore"):
            return over_weight((mantissa / (x_mantissa * t_mantissa), log - (x_log + t_log)), x, UNWEIGHTED)

    def __call__(self, x: Points, t: Points, log_gap: Array | None = None) -> Array:
        """log_gap is log |x - t|, for a caller that knows it better than the points do."""
        x, t = self._levelled(x, t)
        values = self._values(x, t, self._cheapest, log_gap)
        if np.isfinite(values).all():
            return values
        return self._tracked(x, self._off_diagonal(x, t), log_gap)

    def between(self, pairs: Pairs) -> Sample:
        """The whole kernel, with its weights, between two pieces."""
        domain = self._kernel.domain
        x, t = pairs.x.within(pairs.target, domain), pairs.t.within(pairs.source, domain)
        return self(x, t), x.log_weight(self.x_weight) + t.log_weight(self.t_weight)

    def _cheapest(self, x: Points, t: Points) -> Array:
        if max(self._plain_beyond) == -math.inf:
            return self._rounded(x, t)
        x, t, shape = _flat(x, t)
        deep = np.minimum(x.log_left, t.log_left) < self._plain_beyond[0]
        deep |= np.minimum(x.log_right, t.log_right) < self._plain_beyond[1]

        def tracked(where: Array) -> Array:
            return self._afar(x.take(where), self._off_diagonal(x.take(where), t.take(where)))

        values = _merged(deep, tracked, lambda where: self._rounded(x.take(where), t.take(where)))
        return values.reshape(shape)

    def _values(self, x: Points, t: Points, afar: _Rest | None = None, log_gap: Array | None = None) -> Array:
        """The rest: from the exact |x - t| where the formula needs that, and elsewhere by `afar`."""
        afar = afar or self._afar
        if not self._needs_gap:
            return afar(x, t)
        x, t, shape = _flat(x, t)
        fall = abs((x.log_left - x.log_right) - (t.log_left - t.log_right))
        if log_gap is None or not self._is_rough:
            upper, lower = (x, t) if self._terminal == "left" else (t, x)
            log_gap = np.log(-np.expm1(-np.maximum(fall, EPS))) + upper.log_left + lower.log_right
        gaps = log_gap.ravel()
        return _merged(
            fall < _BESIDE,
            lambda where: self._beside(x.take(where), gaps[where]),
            lambda where: afar(x.take(where), t.take(where)),
        ).reshape(shape)

    def _beside(self, x: Points, log_gap: Array) -> Array:
        """The rest at the float nearest to x, and at a t that keeps its distance from that."""
        a, b = self._kernel.domain
        xs = self._floats(x, (_CLEAR_OF_AN_END, _CLEAR_OF_AN_END))
        log_room = np.log(np.minimum(xs - a, b - xs) / (b - a))
        # In a corner, a smooth rest depends on the gap's ratio to the distance from the end.
        kept = log_gap if self._is_rough else log_gap + log_room - np.minimum(x.log_left, x.log_right)
        log_gap = np.minimum(kept, log_room + math.log(2 * _BESIDE))
        mantissa, log = self._kernel.beside(xs, b - a, log_gap, self._terminal or "left")
        if not np.isfinite(mantissa).all():
            # A special function sees the gap as a float, which may have underflowed.
            log_gap = np.where(np.isfinite(mantissa), log_gap, np.maximum(log_gap, -_LARGEST_LOG))
            mantissa, log = self._kernel.beside(xs, b - a, log_gap, self._terminal or "left")
        with np.errstate(all="ignore"):
            step = np.exp(log_gap) * (-1 if self._terminal == "left" else 1)
            left, right = (xs - a) / (b - a), (b - xs) / (b - a)
            (p, q), (r, s) = self.x_weight, self.t_weight
            weights = left**p * right**q * (left + step) ** r * (right - step) ** s
            return mantissa * np.exp(log) / weights

    def _tracked(self, x: Points, t: Points, log_gap: Array | None = None) -> Array:
        x, t, shape = _flat(x, t)
        values = self._values(x, t, None, log_gap)
        if not np.isfinite(values).all():
            domain = self._kernel.domain
            self._kernel.check_finite(values, x.points(domain), t.points(domain))
        return values.reshape(shape)

    def _levelled(self, x: Points, t: Points) -> tuple[Points, Points]:
        """Points no deeper than the rest needs. In a corner, their distances keep their ratio."""
        x_logs, t_logs = [], []
        for x_log, t_log in zip(x[1:], t[1:]):
            if min(x_log.min(), t_log.min()) < -self.depth:
                excess = np.minimum(np.maximum(x_log, t_log) + self.depth, 0)
                x_log, t_log = (np.maximum(log - excess, -2 * self.depth) for log in (x_log, t_log))
            x_logs.append(x_log)
            t_logs.append(t_log)
        return Points(x.x, *x_logs), Points(t.x, *t_logs)

    def _moved(self, points: Points, step: Any) -> Points:
        """The points, with their logits this much nearer to the terminal, or else to the left end."""
        logit = points.log_left - points.log_right
        return Points.from_logit(logit + step if self._terminal == "right" else logit - step)

    def _off_diagonal(self, x: Points, t: Points) -> Points:
        """t, moved where rounding would put it on the diagonal or past it. A kernel may be 0 / 0 there."""
        a, b = self._kernel.domain
        logit = x.log_left - x.log_right
        gap = (logit - (t.log_left - t.log_right)) * (-1 if self._terminal == "right" else 1)
        margin = EPS * (4 * abs(logit) + 32 * max(1.0, max(-a, b) / (b - a)))
        close = (gap if self._terminal else abs(gap)) < margin
        return Points(*(np.where(close, new, old) for new, old in zip(self._moved(x, margin), t)))

    def _floats(self, points: Points, margins: Pair) -> Array:
        """The nearest floats that are so many steps inside the domain."""
        a, b = self._kernel.domain
        low, high = (max(math.ulp(end), _LEAST_DISTANCE * (b - a)) for end in (a, b))
        distance = (b - a) * np.exp(np.minimum(points.log_left, points.log_right))
        nearest = np.where(points.log_left <= points.log_right, a + distance, b - distance)
        return np.clip(nearest, a + low * margins[0], b - high * margins[1])

    def _rounded(self, x: Points, t: Points) -> Array:
        """The rest, at the nearest floats inside the domain and off the diagonal."""
        a, b = self._kernel.domain
        xs = self._floats(x, (1 + (self._terminal == "left"), 1 + (self._terminal == "right")))
        ts = self._floats(t, (1, 1))
        if self._terminal is None:
            ts = np.where(ts == xs, np.nextafter(ts, np.where(ts - a < b - ts, b, a)), ts)
        else:
            nearer, end = (np.minimum, a) if self._terminal == "left" else (np.maximum, b)
            ts = nearer(ts, np.nextafter(xs, end))
        pair = np.broadcast_arrays(xs, ts)
        values = self._kernel.plain(*(points.ravel() for points in pair)).reshape(pair[0].shape)
        with np.errstate(all="ignore"):
            for points, (p, q) in ((xs, self.x_weight), (ts, self.t_weight)):
                if p or q:
                    values = values / (((points - a) / (b - a)) ** p * ((b - points) / (b - a)) ** q)
        return values
