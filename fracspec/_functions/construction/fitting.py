"""From a sampler to a series: the candidate spaces race, and the first to resolve it wins.

`_Race` tries the spaces at growing sizes. `fit`, `fit_formula` and `fit_trial` differ in when they stop it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._approx import chebyshev
from ..._approx.adaptive import sizes
from ..._approx.chebyshev import largest
from ..._approx.chop import chop
from ..._approx.exponents import UNWEIGHTED, Exponents
from ..._checks import EPS, MAX_SIZE, Array, Pair, Side
from ..._errors import ConvergenceError, check_accuracy
from ..._spaces.basis import Basis
from ..._spaces.points import Points
from ..._spaces.space import Space
from ..series import Sampler, Series, node_rounding, over_weight
from .asymptotics import Asymptotics
from .breaks import LARGEST_NOISE, find_breaks
from .callables import UserFunction, not_smooth
from .candidates import algebraic_candidates, general_candidates
from .formula import Formula

# The general spaces join the race at this size, and all but the likeliest algebraic one leave it.
_GENERAL_FROM = 256
# A search for breaks costs about as much as the attempts up to this size.
_BREAKS_FROM = 512
# From this size on, a plateau is taken for noise in the function's values.
_PATIENCE = 4096
# A callable that takes no arrays is slow, so it is given up on at this size.
_MAX_POINT_BY_POINT = 2**16
# Library functions such as SciPy's are seldom noisier than this, so such a plateau is accepted at once.
_LIBRARY_NOISE = 1e-13
# Smaller values are about to lose their digits. A part of a larger function counts as 0 there.
UNDERFLOW = 1e-280
# A narrow feature is cut out along this many equal cells, if it takes up no more than a quarter of them.
_CELLS = 64
# A spot is rough if its high frequencies are this many times those of a typical one, and it ends where
# they have faded by the second factor.
_STANDS_OUT, _FADES_BY = 1e3, 30


class Prior(NamedTuple):
    """What is known of a function before it is sampled.

    hints are exponents that its expansion at the end `side` may have, and noise is an error that its values
    have. landmarks are points at which it may have a feature so narrow that a grid would miss it.
    """

    hints: Sequence[float] = ()
    side: Side = "left"
    noise: float = 0.0
    landmarks: Sequence[float] = ()
    integrable: bool = True


class NarrowFeature(ConvergenceError):
    """One series would be long only for the sake of what lies between these cuts, at these landmarks."""

    def __init__(self, cuts: list[float], landmarks: list[float], partial: Series) -> None:
        super().__init__(f"the function has a narrow feature near x = {landmarks[0]:.8g}", partial)
        self.cuts, self.landmarks = cuts, landmarks


class _Attempt(NamedTuple):
    """A series through values on a grid. Its errors are relative, and infinite if its terms still fall."""

    series: Series
    values: Array
    points: Points
    error: float = math.inf
    # The error away from the ends.
    inner_error: float = math.inf
    # The error that rounding and the tolerance account for.
    allowance: float = 0.0

    @property
    def roughness(self) -> Array:
        return chebyshev.roughness(chebyshev.to_coefficients(self.values))


def grid_values(sampler: Sampler, space: Space, n: int) -> tuple[Array, Points]:
    """The function over the space's weight, on n Chebyshev points."""
    points = space.grid(n)
    values = over_weight(sampler(points), points, space.weight)
    if not largest(values) < math.inf:
        # Only points that round to an end can fail, and there the values have levelled off.
        known = np.flatnonzero(np.isfinite(values))
        if len(known) == 0:
            raise ValueError(f"the function is not finite anywhere on the grid of {space!r}")
        values = values[known[np.minimum(np.searchsorted(known, np.arange(n)), len(known) - 1)]]
    return values, points


def _argument_rounding(values: Array, roughness: Array, points: Points, domain: Pair) -> float:
    """The noise ε |x f'(x)| from rounding x, as far as the values show it: tracked points may be spared."""
    inside = abs(points.x) < 0.999
    if np.count_nonzero(inside) < 2:
        return 0.0
    a, b = domain
    slope = chebyshev.steepest(values[inside], points.x[inside])
    return min(EPS * slope * max(-a, b) / (b - a), 10 * largest(roughness[inside]))


def _attempt(
    sampler: Sampler, asymptotics: Asymptotics, space: Space, n: int, tol: float, noise: float
) -> _Attempt:
    """The interpolant on n points. Its error is the larger of its misfit off the grid and its roughness."""
    values, points = grid_values(sampler, space, n)
    # An error counts against the function's size, or its size over the weight where that is unbounded.
    weight = space.weight.bounded
    on_grid = values if weight == space.weight else values * np.exp(points.log_weight(space.weight))
    scale = max(largest(asymptotics.values(weight)), largest(on_grid))
    if scale == math.inf:
        raise ValueError(f"the function overflows on the grid of {space!r}; rescale it")
    coefficients = chebyshev.to_coefficients(values)
    verdict = chop(coefficients, tol, scale)
    series = Series(coefficients[: verdict.length].copy(), space)
    if scale <= min(noise, UNDERFLOW):
        return _Attempt(Series(0 * coefficients[:1], space), values, points, 0.0, 0.0)
    if not verdict.is_plateau or verdict.tail > max(tol, LARGEST_NOISE):
        return _Attempt(series, values, points)
    misfit = asymptotics.misfit(series.sample(asymptotics.points), weight) / scale
    roughness = chebyshev.roughness(coefficients)
    # Under a positive weight the series may be far larger than the function, and so is its rounding.
    series_rounding = EPS * largest(values) / scale
    error = max(largest(misfit), largest(roughness) / scale, series_rounding)
    inner_error = max(largest(misfit[asymptotics.is_shallow]), verdict.tail)
    point_rounding = node_rounding(on_grid) + _argument_rounding(on_grid, roughness, points, space.domain)
    allowance = 20 * EPS + 3 * point_rounding / scale
    if series_rounding < 8 * EPS:
        allowance += min(30 * np.sort(roughness).item(n // 2) / scale, _LIBRARY_NOISE)
    return _Attempt(series.with_noise(error * scale), values, points, error, inner_error, max(allowance, tol))


class _Race:
    """The candidate spaces for one function, and the best attempt in each so far."""

    def __init__(self, sampler: Sampler, domain: Pair, tol: float, basis: Basis | None, prior: Prior) -> None:
        self._sampler, self._domain, self._tol, self._basis, self._prior = sampler, domain, tol, basis, prior
        self._asymptotics = Asymptotics(sampler, domain, prior.noise, prior.landmarks)
        if prior.integrable:
            exponents = Exponents(*(end.exponent for end in self._asymptotics.ends))
            exponents.check_integrable("the function", domain)
        self._best: dict[Space, _Attempt] = {}

    @property
    def best(self) -> _Attempt:
        return min(self._best.values(), key=lambda attempt: attempt.error)

    def rounds(self, limit: int) -> Iterator[_Attempt]:
        """The last attempt at each size that has no winner. If there is one, it ends, and that is `best`."""
        sampler, asymptotics, domain, basis = self._sampler, self._asymptotics, self._domain, self._basis
        if not getattr(sampler, "takes_arrays", True):
            limit = min(limit, _MAX_POINT_BY_POINT)
        # The likeliest space wins as a rule, so the others are worked out only if it has not.
        others = algebraic_candidates(asymptotics, domain, self._prior.hints, self._prior.side)
        early = [] if basis else list(itertools.islice(others, 1))
        late = [] if early else general_candidates(asymptotics, domain, basis, self._tol)
        start = 1 << ((early or late)[0].first_size - 1).bit_length()
        for n in sizes(start, max(limit, start)):
            if not late and n >= _GENERAL_FROM:
                late = general_candidates(asymptotics, domain, basis, self._tol)
            general = [space for space in late if n <= space.budget] or late[-1:]
            rest, others = itertools.tee(others)
            for space in itertools.chain(early, rest if early and n <= _GENERAL_FROM else (), general):
                attempt = _attempt(sampler, asymptotics, space, n, self._tol, self._prior.noise)
                is_within_noise = attempt.error < math.inf and attempt.series.noise < self._prior.noise
                if attempt.error <= attempt.allowance or is_within_noise:
                    self._best = {space: attempt}
                    return
                if space not in self._best or attempt.error <= self._best[space].error:
                    self._best[space] = attempt
            yield attempt
        raise self._failure(attempt)

    def _failure(self, attempt: _Attempt) -> ConvergenceError:
        return ConvergenceError(
            f"the function does not resolve with {len(attempt.values):,} terms in {attempt.series.space!r}: "
            "it may oscillate too fast, be noisy, or have a jump, a kink or a singularity that the basis "
            "does not hold" + ("" if self._basis is None else ". Leave basis= out to have one chosen"),
            attempt.series,
        )

    def run(self, limit: int, breaks_from: float = _PATIENCE, cuts_from: float = math.inf) -> Series:
        """The winner, or else the best plateau. At the two sizes, it looks for breaks and narrow features."""
        for attempt in self.rounds(limit):
            n = len(attempt.values)
            if n >= breaks_from and isinstance(self._sampler, UserFunction):
                _check_smooth(self._sampler, attempt.series)
                breaks_from = math.inf
            if n < min(cuts_from, _PATIENCE):
                continue
            if _is_rough_at_one_spot(attempt):
                if n >= cuts_from:
                    _check_no_narrow_feature(attempt, may_touch_ends=cuts_from > _PATIENCE)
            elif n >= _PATIENCE:
                if self._basis is not None and attempt.inner_error < LARGEST_NOISE < attempt.error:
                    raise self._failure(attempt)
                if (series := self._plateau()) is not None:
                    return series
        return self.best.series

    def _plateau(self) -> Series | None:
        """The best fit that has levelled off above the tolerance, at least away from the ends."""
        best = self.best
        cause = "its values are noisy, from cancellation, single precision or an inner solver"
        if best.error > min(LARGEST_NOISE, 100 * best.inner_error):
            if best.error > LARGEST_NOISE:
                best = min(self._best.values(), key=lambda attempt: attempt.inner_error)
            if best.inner_error > LARGEST_NOISE:
                return None
            cause = (
                f"that is next to an end, and inside it is {best.inner_error:.0e}. Either its formula "
                f"cancels there, or {best.series.space!r} does not hold its singularity"
            )
        check_accuracy("the function", best.error, cause, self._tol, len(best.series))
        return best.series

    def with_formula(self, series: Series) -> Series:
        """The series, with the sampler as its formula and the exponents that the probes have shown."""
        sampler, ends = self._sampler, self._asymptotics.ends
        if series.is_zero or not isinstance(sampler, (UserFunction, Formula)):
            return _unweighted_if_zero(series)
        exponents = Exponents(*(max(e.exponent, p) if e.pure else p for e, p in zip(ends, series.weight)))
        if isinstance(sampler, UserFunction):
            return Series(series.coefficients, series.space, series.noise, Formula(sampler, exponents))
        return replace(series, formula=replace(sampler, exponents=exponents))


def _unweighted_if_zero(series: Series) -> Series:
    return replace(series, space=series.space.with_weight(UNWEIGHTED)) if series.is_zero else series


def _is_rough_at_one_spot(attempt: _Attempt) -> bool:
    """Whether the high frequencies come from one spot inside, as a steep front's do and noise's do not."""
    roughness, inside = attempt.roughness, abs(attempt.points.x) < 1 - 1e-5
    worst, rounding = int(roughness.argmax()), 16 * EPS * abs(attempt.values).max()
    return bool(
        inside[worst] and roughness[worst] > max(_STANDS_OUT * np.median(roughness[inside]), rounding)
    )


def _check_smooth(function: UserFunction, partial: Series) -> None:
    try:
        breaks = find_breaks(function)
    except ConvergenceError as error:
        error.partial = partial
        raise
    if len(breaks):
        raise not_smooth(function.name, breaks.tolist(), partial)


def _check_no_narrow_feature(attempt: _Attempt, may_touch_ends: bool) -> None:
    """A feature of width w takes about 13 / w terms in one series, but only log(1 / w) short pieces.

    After a first cut, what is rough at an end is the tail of the feature next door, and is left whole.
    """
    roughness, (a, b) = attempt.roughness, attempt.series.domain
    places = (1 + attempt.points.x[roughness > roughness.max() / _FADES_BY]) / 2
    # With half a cell to spare on each side, the feature is far enough from the pieces beside it.
    is_rough = np.zeros(_CELLS, bool)
    is_rough[np.clip(_CELLS * places + [[-0.5], [0.5]], 0, _CELLS - 1).astype(int)] = True
    if is_rough.mean() <= 0.25 and (may_touch_ends or not is_rough[[0, -1]].any()):
        cuts = a + (b - a) * (1 + np.flatnonzero(np.diff(is_rough))) / _CELLS
        raise NarrowFeature(cuts.tolist(), (a + (b - a) * places).tolist(), attempt.series)


def fit(
    sampler: Sampler,
    domain: Pair,
    tol: float = EPS,
    basis: Basis | None = None,
    limit: int = MAX_SIZE,
    **known: Any,
) -> Series:
    """Resolve a function in the given basis, or in the cheapest space that holds it.

    known are the fields of a `Prior`. On failure the error's `partial` is a Series. A callable with breaks
    raises `NotSmoothError` once one series is unlikely to do.
    """
    return _unweighted_if_zero(_Race(sampler, domain, tol, basis, Prior(**known)).run(limit))


def fit_formula(
    sampler: Sampler, domain: Pair, tol: float, basis: Basis | None, prior: Prior, cuts_from: float = math.inf
) -> Series:
    """`fit`, for a series that keeps its formula and a caller who can split it.

    Breaks are raised early, and from the size `cuts_from` on so is a `NarrowFeature`.
    """
    race = _Race(sampler, domain, tol, basis, prior)
    return race.with_formula(race.run(MAX_SIZE, _PATIENCE if basis else _BREAKS_FROM, cuts_from))


def fit_trial(sampler: Sampler, domain: Pair, limit: int, prior: Prior) -> Series:
    """`fit`, for a caller with an alternative: it takes a plateau early, and without a warning."""
    race = _Race(sampler, domain, EPS, None, prior)
    for attempt in race.rounds(limit):
        # A plateau that misses the function inside is no noise, but a grid that has not met a spike yet.
        is_plateau = attempt.error < math.inf and race.best.inner_error < LARGEST_NOISE
        if is_plateau and len(attempt.values) > _GENERAL_FROM:
            break
    return race.with_formula(race.best.series)
