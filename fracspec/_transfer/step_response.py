"""The step response as a function, with a piece from each delay to the next."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from .._approx.exponentials import FULL_DECAY
from .._checks import EPS, Array, Pair
from .._functions.arithmetic import add
from .._functions.construction.fitting import Prior, fit_trial
from .._functions.piecewise import common_edges
from .._functions.series import Sample, Sampler, Series
from .._spaces.points import Points
from .contours import NO_MODES, DelayTerm, Modes, between, chained
from .symbol_values import by_rows, scaled, summed, unscaled

Kind = Literal["value", "slope", "rise"]
# One series is accurate relative to its largest value, so a piece ends when it has grown by this factor.
_GROWTH = 100.0
# The number of exponentials that are evaluated at once.
_BATCH = 2**18
_MOST_TERMS = 2**17
_PROBES = Points.near_end(0, -np.geomspace(0.01, 60, 24))


def resolved(sampler: Sampler, domain: Pair, noise: float) -> Series:
    """The series of a function with this noise. If it is little but noise, an offset gives it a plateau."""
    samples = unscaled(sampler(_PROBES))
    size = float(abs(samples).max())
    if 0 < size <= 2 * noise:
        return Series.constant(0 * samples[0], domain).with_noise(size + noise)
    if size < 1e7 * noise:
        offset = noise / EPS / 16
        series = resolved(lambda points: (unscaled(sampler(points)) + offset, 0.0), domain, noise)
        return add([series, Series.constant(-offset, domain)])
    series = fit_trial(sampler, domain, _MOST_TERMS, Prior(noise=noise))
    return series.with_noise(series.noise + noise)


def _exponentials(modes: Modes, times: Array, kind: Kind = "value", origin: float = 0.0) -> Array:
    """S(t) = Σ weights · exp(nodes (t - origin)), its slope S'(t), or its rise (S(t) - S(0)) / t."""
    nodes, weights = modes.nodes, modes.weights * (1 if kind == "value" else modes.nodes)
    # Most of a Fun's points crowd into the ends, where exp(z t) is 1.
    times, places = np.unique(times.clip(EPS / 8 / abs(nodes).max(initial=1e-290)), return_inverse=True)
    sums, grows = [], nodes.real > 0
    for batch in np.array_split(times, 1 + len(times) * len(nodes) // _BATCH):
        if kind == "rise":
            exponents = np.outer(batch, np.where(grows, -nodes, nodes))
            terms = np.expm1(exponents) / exponents * np.exp(-exponents * grows - origin * nodes)
        else:
            terms = np.exp(np.outer(batch - origin, nodes))
        sums.append(terms @ weights)
    return np.concatenate(sums)[places]


def _gathered(terms: Sequence[tuple[Modes, float]]) -> Modes:
    """The step responses of some modes, each advanced by a time. Those on one contour are added up."""
    contours: dict[int, Modes] = {}
    for (nodes, weights), time in terms:
        previous = contours[id(nodes)].weights if id(nodes) in contours else 0
        contours[id(nodes)] = Modes(nodes, previous + weights / nodes * np.exp(nodes * time))
    nodes, weights = chained(NO_MODES, *contours.values())
    kept = abs(weights) > 1e-4 * EPS * abs(weights).max(initial=0)
    kept |= nodes.real > 0
    return Modes(nodes[kept], weights[kept])


class Window:
    """The step response S on an interval that no delay lies inside."""

    def __init__(self, terms: Sequence[DelayTerm], domain: Pair, real: bool) -> None:
        self.domain, self.length, self._real = domain, domain[1] - domain[0], real
        start, end = domain
        rounding = 8 * EPS * start
        self._onsets = [term for term in terms if term.tree and abs(term.delay - start) <= rounding]
        past = [term for term in terms if term.delay <= start + rounding]
        onsets = set(map(id, self._onsets))
        self._past = _gathered([(t.after, max(start - t.delay, 0)) for t in past if id(t) not in onsets])
        ahead = [(term.before, min(end - term.delay, 0)) for term in terms if term.delay > start + rounding]
        self._ahead = _gathered(ahead if past else [])
        # The terms' moduli give the rounding error, that of the phases z t included.
        self.noise = 0.0
        for term in past:
            exponents = term.after.nodes * (end - term.delay)
            sizes = abs(term.after.weights / term.after.nodes) * np.exp(exponents.real)
            self.noise += float(sizes @ (term.error + EPS * (1 + abs(exponents) / 2)))
        self._error = max((term.error for term in past), default=0.0)

    def __call__(self, points: Points, kind: Kind = "value") -> Sample:
        return self.at(points.log_left, self.length, kind)

    def at(self, log: Array, unit: float, kind: Kind) -> Sample:
        """S(θ), θ S'(θ) or S(θ) - S(0-), at the times θ = unit · exp(log) since the interval's start."""
        times = unit * np.exp(log)
        smooth = _exponentials(self._past, times, kind) - _exponentials(self._ahead, times, kind, self.length)
        samples = []
        for term in self._onsets:
            is_early, before = times < term.early, _gathered([(term.before, 0.0)])
            mantissa, scale = np.zeros(len(log), complex), np.zeros(len(log))
            if is_early.any():
                smooth[is_early] -= _exponentials(before, times[is_early], kind)
                mantissa[is_early], scale[is_early] = self._at_early_times(term, log[is_early], unit, kind)
            if len(late := times[~is_early]):
                nodes, weights = term.after
                alive = nodes.real * late.min() > -FULL_DECAY
                after = Modes(nodes[alive], (weights / nodes)[alive])
                if kind == "slope":
                    mantissa[~is_early] = late * _exponentials(after, late, kind)
                else:
                    mantissa[~is_early] = _exponentials(after, late) + before.weights.sum() * (kind == "rise")
            samples.append((mantissa, scale))
        samples.append((smooth, 0 * log) if kind == "value" else (unit * smooth, log))
        return summed([(mantissa.real if self._real else mantissa, scale) for mantissa, scale in samples])

    def _at_early_times(self, term: DelayTerm, log: Array, unit: float, kind: Kind) -> Sample:
        """S(t) = (1 / 2πi) ∫ exp(ζ) H(ζ / t) dζ / ζ, on one hyperbola for all times."""
        assert term.tree is not None
        nodes, weights = between(0, term.opening, 1, 1, term.scale, self._real)
        # Added to a huge logarithm, that of the unit would be rounded away.
        modest = min(max(unit, EPS), 1 / EPS)
        log = log[:, None] + math.log(unit / modest)
        mantissa, scale = by_rows(scaled(term.tree, np.log(nodes / modest)[None], -log))
        return (mantissa * (weights * np.exp(nodes) / (1 if kind == "slope" else nodes))).sum(axis=1), scale

    def series(self) -> Series:
        series = resolved(self, self.domain, self.noise)
        return series.with_noise(series.noise + (self._error + 2 * EPS) * series.size)


def windows(terms: Sequence[DelayTerm], span: float, real: bool) -> Iterator[Window]:
    growth = max((term.growth for term in terms), default=0.0)
    delays = [term.delay for term in terms if term.delay < span]
    for start, end in pairwise(common_edges([[0.0, span], delays])):
        count = max(1, int(growth * (end - start) / math.log(_GROWTH)))
        edges = np.linspace(start, end, count + 1).tolist()
        if -growth * (end - start) > 8 * FULL_DECAY:
            # An oscillation that dies out early would take thousands of terms in the one long piece.
            edges.insert(1, start - FULL_DECAY / growth)
        for domain in pairwise(edges):
            yield Window(terms, domain, real)
