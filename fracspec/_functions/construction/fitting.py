"""From a sampler to a series: the candidate spaces race, and the first to resolve it wins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._approx import chebyshev
from ..._approx.adaptive import sizes
from ..._approx.chop import chop, falls_short
from ..._approx.exponents import SIDES, UNWEIGHTED, Exponents, common_step, offset_of, simple_fraction
from ..._checks import EPS, MAX_SIZE, Array, Pair, Side
from ..._errors import ConvergenceError, warn_inaccurate
from ..._spaces.algebraic import AlgebraicSpace, chebyshev_space
from ..._spaces.basis import Basis
from ..._spaces.choice import exponential_spaces, space_of, weight_of
from ..._spaces.points import Points
from ..._spaces.requirements import Requirements
from ..._spaces.space import Space
from ..series import Sampler, Series, node_rounding, over_weight
from .asymptotics import Asymptotics, End
from .breaks import find_breaks
from .callables import UserFunction, not_smooth
from .formula import Formula

# The general spaces join the race at this size, and all but the likeliest algebraic one leave it.
_GENERAL_FROM = 256
# A search for breaks costs about as much as the attempts up to this size.
_BREAKS_FROM = 512
# From this size on, a plateau is taken for the function's own noise.
_PATIENCE = 4096
_LARGEST_NOISE = 1e-5
_MAX_POINT_BY_POINT = 2**16


class _Attempt(NamedTuple):
    """A fit, its relative errors overall and away from the ends, and the error that is to be expected."""

    series: Series
    error: float
    inner_error: float
    allowance: float
    ripple: Array
    points: Points


def grid_values(sampler: Sampler, space: Space, n: int) -> tuple[Array, Points]:
    """The function over the space's weight, on n Chebyshev points."""
    points = space.grid(n)
    values = over_weight(sampler(points), points, space.weight)
    finite = np.isfinite(values)
    if not finite.all():
        # Only points that round to an end can fail, and there the values have levelled off.
        known = np.flatnonzero(finite)
        if len(known) == 0:
            raise ValueError(f"the function is not finite anywhere on the grid of {space!r}")
        values = values[known[np.minimum(np.searchsorted(known, np.arange(n)), len(known) - 1)]]
    return values, points


def _ripple(coefficients: Array) -> Array:
    """On the grid, the size of what the top third of a series holds. The window keeps it local."""
    n = len(coefficients)
    window = np.sin(np.pi * np.clip(3 * np.arange(n) / n - 2, 0, 1)) ** 2
    return abs(chebyshev.to_values(window * coefficients, n))


def _argument_rounding(values: Array, ripple: Array, points: Points, domain: Pair) -> float:
    """The noise from rounding x, as far as the ripple shows it: tracked points may have spared the values."""
    inside = abs(points.x) < 0.999
    if np.count_nonzero(inside) < 2:
        return 0.0
    a, b = domain
    values, x = values[inside], points.x[inside]
    slope = float(abs((values[1:] - values[:-1]) / (x[1:] - x[:-1])).max())
    return min(EPS * slope * max(-a, b) / (b - a), 10 * float(ripple[inside].max()))


def _attempt(sampler: Sampler, asymptotics: Asymptotics, space: Space, n: int, tol: float) -> _Attempt:
    values, points = grid_values(sampler, space, n)
    # An error counts against the function's size, or its size over the weight where that is unbounded.
    weight = space.weight.bounded
    on_grid = values if weight == space.weight else values * np.exp(points.log_weight(space.weight))
    scale = max(float(abs(asymptotics.values(weight)).max()), float(abs(on_grid).max()))
    if scale == math.inf:
        raise ValueError(f"the function overflows on the grid of {space!r}; rescale it")
    coefficients = chebyshev.to_coefficients(values)
    verdict = chop(coefficients, tol, scale)
    series = Series(coefficients[: verdict.length].copy(), space)
    if scale == 0:
        return _Attempt(series, 0.0, 0.0, 0.0, values, points)
    if not verdict.is_plateau or verdict.tail > max(tol, _LARGEST_NOISE):
        rough = _ripple(coefficients) / scale if n >= _PATIENCE else values
        return _Attempt(series, math.inf, math.inf, 0.0, rough, points)
    misfit = asymptotics.misfit(series.sample(asymptotics.points), weight) / scale
    rough = _ripple(coefficients) / scale
    # A positive weight has a price: the series' rounding is multiplied by it at the far end.
    price = EPS * float(abs(values).max()) / scale
    error = max(float(misfit.max()), float(rough.max()), price)
    rounding = node_rounding(on_grid) + _argument_rounding(on_grid, rough * scale, points, space.domain)
    typical = float(np.sort(rough)[n // 2])
    allowance = 20 * EPS + 3 * rounding / scale + min(30 * typical, 1e-13) * (price < 8 * EPS)
    inner_error = max(float(misfit[asymptotics.is_shallow].max()), verdict.tail)
    series = Series(series.coefficients, space, error * scale)
    return _Attempt(series, error, inner_error, max(allowance, tol), rough, points)


def _steps(end: End, hints: Sequence[float]) -> list[float]:
    """The values of β that a function's behaviour at an end suggests, likeliest first."""
    fraction = None if end.variation is None else simple_fraction(end.variation)
    seen = [1.0] if end.variation is None else [1 / fraction.denominator] if fraction else []
    hinted = [common_step(hints), common_step([*hints, 1.0])] if hints else []
    # Where both fit, the operators' step keeps the equation in one basis.
    steps = [*seen, *hinted, 0.5] if seen == [1.0] else [*hinted, *seen, 0.5]

    def fits(step: float) -> bool:
        count = 1.0 if end.variation is None else end.variation / step
        return abs(count - round(count)) < 0.02 * count

    return list(dict.fromkeys(step for step in steps if step is not None and fits(step)))


def _algebraic_candidates(
    asymptotics: Asymptotics, domain: Pair, hints: Sequence[float], side: Side
) -> list[Space]:
    smooth = [end.may_be_smooth for end in asymptotics.ends]
    candidates: list[Space] = [chebyshev_space(domain)] if all(smooth) else []
    index = int(side == "right") if all(smooth) else int(smooth[0])
    end = asymptotics.ends[index]
    if smooth[1 - index] and end.pure:
        for step in _steps(end, hints):
            space, offset = (
                AlgebraicSpace(domain, UNWEIGHTED, step, SIDES[index]),
                offset_of(end.exponent, step),
            )
            if step == 1 and offset == 0:
                continue
            # With its whole power as the weight, a function keeps the digits that its derivatives need.
            candidates += [space.with_alpha(alpha) for alpha in dict.fromkeys([end.exponent, offset])]
    return candidates


def _general_candidates(
    asymptotics: Asymptotics, domain: Pair, basis: Basis | None, tol: float
) -> list[Space]:
    """The user's basis, with its free parameters fitted, or else the spaces that hold any powers."""
    exponents = Exponents(
        *(end.exponent if end.pure or end.exponent > 0 else end.weight for end in asymptotics.ends)
    )
    weight = exponents.bounded if basis is None else weight_of(basis, exponents)
    depth = asymptotics.depth(weight, tol)
    if basis is not None:
        return [space_of(basis, depth).with_weight(weight)]
    sides = frozenset(side for side, end in zip(SIDES, asymptotics.ends) if not end.may_be_smooth)
    return exponential_spaces(domain, weight, Requirements(None, sides or frozenset(SIDES), depth))


def _is_rough_at_one_spot(attempt: _Attempt) -> bool:
    """Whether the ripple comes from one spot inside, as a steep front's does and noise does not."""
    rough, inside = attempt.ripple, abs(attempt.points.x) < 1 - 1e-5
    worst = int(rough.argmax())
    return bool(inside[worst] and rough[worst] > max(1e3 * np.median(rough[inside]), 16 * EPS))


def _check_smooth(function: UserFunction, partial: Series) -> None:
    try:
        breaks = find_breaks(function)
    except ConvergenceError as error:
        error.partial = partial
        raise
    if len(breaks):
        raise not_smooth(function.name, breaks.tolist(), partial)


def _best_plateau(attempts: list[_Attempt], tol: float) -> Series | None:
    """The best of fits that have reached a plateau above the tolerance, with a warning if far above."""
    best = min(attempts, key=lambda attempt: attempt.error)
    cause = "its values are noisy, perhaps from cancellation, single precision or an inner solver"
    if best.error > _LARGEST_NOISE or best.error > 100 * best.inner_error:
        if best.error > _LARGEST_NOISE:
            best = min(attempts, key=lambda attempt: attempt.inner_error)
        if best.inner_error > _LARGEST_NOISE:
            return None
        cause = (
            f"that is next to an end, and inside it is {best.inner_error:.0e}. Either its formula "
            f"cancels there, or {best.series.space!r} does not hold its singularity"
        )
    if falls_short(best.error, tol, len(best.series)):
        warn_inaccurate(f"the function is resolved only to a relative error of {best.error:.0e}: {cause}")
    return best.series


def fit(
    sampler: Sampler,
    domain: Pair,
    tol: float = EPS,
    basis: Basis | None = None,
    *,
    hints: Sequence[float] = (),
    side: Side = "left",
    limit: int = MAX_SIZE,
    integrable: bool = True,
    noise: float = 0.0,
    keeps_formula: bool = False,
    may_split: bool = False,
    is_trial: bool = False,
) -> Series:
    """Resolve a function in the given basis, or in the cheapest space that holds it.

    hints are exponents that its expansion at the end `side` may have, and noise is an error that
    its values are known to have. On failure the error's `partial` is a Series. A callable with breaks
    raises `NotSmoothError`: early if the caller may split it, and else once one series is unlikely to do.
    A trial has an alternative, so it takes a plateau early and without a warning.
    """
    asymptotics = Asymptotics(sampler, domain, noise)
    if integrable:
        Exponents(*(end.exponent for end in asymptotics.ends)).check_integrable("the function", domain)
    if not getattr(sampler, "takes_arrays", True):
        limit = min(limit, _MAX_POINT_BY_POINT)
    early = [] if basis is not None else _algebraic_candidates(asymptotics, domain, hints, side)
    breaks_from = _BREAKS_FROM if may_split else math.inf if is_trial else _PATIENCE
    series = _race(sampler, asymptotics, early, domain, basis, tol, limit, noise, breaks_from, is_trial)
    if series.is_zero:
        return Series(series.coefficients, series.space.with_weight(UNWEIGHTED))
    if not (keeps_formula and isinstance(sampler, (UserFunction, Formula))):
        return series
    exponents = Exponents(
        *(max(end.exponent, own) if end.pure else own for end, own in zip(asymptotics.ends, series.weight))
    )
    formula = (
        Formula(sampler, exponents)
        if isinstance(sampler, UserFunction)
        else replace(sampler, exponents=exponents)
    )
    return replace(series, formula=formula)


def _race(
    sampler: Sampler,
    asymptotics: Asymptotics,
    early: list[Space],
    domain: Pair,
    basis: Basis | None,
    tol: float,
    limit: int,
    noise: float,
    breaks_from: float,
    is_trial: bool,
) -> Series:
    late = [] if early else _general_candidates(asymptotics, domain, basis, tol)
    best: dict[Space, _Attempt] = {}
    start = 1 << ((early or late)[0].first_size - 1).bit_length()
    for n in sizes(start, max(limit, start)):
        if not late and n >= _GENERAL_FROM:
            late = _general_candidates(asymptotics, domain, basis, tol)
        general = [space for space in late if n <= space.budget] or late[-1:]
        for candidate in (early if n <= _GENERAL_FROM else early[:1]) + general:
            attempt = _attempt(sampler, asymptotics, candidate, n, tol)
            if attempt.error <= attempt.allowance or (
                attempt.error < math.inf and attempt.series.noise < noise
            ):
                return attempt.series
            if candidate not in best or attempt.error <= best[candidate].error:
                best[candidate] = attempt
        if n >= breaks_from and isinstance(sampler, UserFunction):
            _check_smooth(sampler, attempt.series)
            breaks_from = math.inf
        if is_trial and n > _GENERAL_FROM and attempt.error < math.inf:
            return min(best.values(), key=lambda attempt: attempt.error).series
        if n >= _PATIENCE and not is_trial and not _is_rough_at_one_spot(attempt):
            if basis is not None and attempt.inner_error < _LARGEST_NOISE < attempt.error:
                break
            if (series := _best_plateau(list(best.values()), tol)) is not None:
                return series
    raise ConvergenceError(
        f"the function does not resolve with {n:,} terms in {attempt.series.space!r}: it may oscillate too "
        "fast, be noisy, or have a jump, a kink or a singularity that the basis does not hold"
        + ("" if basis is None else ". Leave basis= out to have one chosen"),
        attempt.series,
    )
