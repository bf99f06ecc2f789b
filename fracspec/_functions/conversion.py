"""Moving series from one space to another, and finding one that holds several."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from .._approx import chebyshev
from .._approx.adaptive import interpolants
from .._approx.exponents import UNWEIGHTED, Exponents, lowest
from .._cache import cached
from .._checks import EPS, MAX_SIZE, Array, Pair
from .._errors import ConvergenceError
from .._spaces.choice import algebraic_space, exponential_space
from .._spaces.points import Points
from .._spaces.requirements import NO_REQUIREMENTS, Requirements, joined
from .._spaces.space import Space
from .construction.fitting import Prior, fit, fit_formula, grid_values
from .construction.formula import formula_of
from .series import Sampler, Series, node_rounding, over_weight

_ENDS = Points(np.array([-1.0, 1.0]), np.array([-(2.0**60), 0.0]), np.array([0.0, -(2.0**60)]))
# A series that stops at terms below this share of its size is taken to have noise as large as they are.
_LARGEST_TAIL = 1e-9
# Free terms are this short, and one problem converts many multiples of each.
_FEW_TERMS = 2


def common_space(terms: Sequence[Series], extra: Requirements = NO_REQUIREMENTS) -> Space:
    """The cheapest space that holds all the terms, and meets any further requirements."""
    terms = [series for series in terms if not series.is_zero] or terms[:1]
    spaces = [series.space for series in terms if not series.is_constant] or [terms[0].space]
    exponents, domain = lowest([series.weight for series in terms]), spaces[0].domain
    is_shared = spaces.count(spaces[0]) == (len(spaces) if exponents == UNWEIGHTED else len(terms))
    if is_shared and spaces[0].weight == exponents and spaces[0].meets(extra):
        return spaces[0]

    def requirements(weight: Exponents) -> Requirements:
        return joined([series.requirements(weight) for series in terms]) | extra

    needs, weight = requirements(exponents), exponents.bounded
    return algebraic_space(domain, exponents, needs) or exponential_space(
        domain, weight, needs if weight == exponents else requirements(weight), spaces
    )


def resampled(sampler: Sampler, space: Space, start: int, limit: int, noise: float) -> Series | None:
    """A function whose values have about this noise, in a given space; None if it does not resolve."""

    def sample(n: int) -> Array:
        return grid_values(sampler, space, n)[0]

    for found in interpolants(sample, start, limit, EPS / 2, noise / 16):
        spread = found.verdict.tail * found.scale * math.sqrt(len(found.values))
        if found.verdict.converged or (
            found.verdict.is_plateau and spread <= 16 * noise + 8 * node_rounding(found.values)
        ):
            series = Series(found.chopped, space)
            # A space that stops short of an end misses what the function does beyond.
            ends = over_weight(sampler(_ENDS), _ENDS, space.weight).tolist()
            missed = [abs(ends[end] - series.end_value(end)) for end in (0, 1) if cmath.isfinite(ends[end])]
            return series.with_noise(max(noise, spread, *missed))
    return None


def converted(series: Series, space: Space) -> Series:
    """The same function in another space."""
    if series.space == space:
        return series
    if series.is_zero or (series.is_constant and space.weight == UNWEIGHTED):
        return Series(series.coefficients[:1], space, series.noise)
    if (coefficients := space.convert(series.coefficients, series.space)) is not None:
        return Series(coefficients, space, series.noise, series.formula)
    if len(series) <= _FEW_TERMS and series.coefficients.dtype == float:
        lead = max(series.coefficients.tolist(), key=abs)
        if series.noise <= EPS * abs(lead):
            unit = _converted_once(tuple((series.coefficients / lead).tolist()), series.space, space)
            return Series(lead * unit.coefficients, space, abs(lead) * unit.noise, series.formula)
    return _sampled_in(series, space)


@cached
def _converted_once(coefficients: tuple[float, ...], source: Space, space: Space) -> Series:
    return _sampled_in(Series(np.array(coefficients), source), space)


def _sampled_in(series: Series, space: Space) -> Series:
    if space.needs_exact_weight and not space.meets(series.requirements(space.weight)):
        fitted = fit(
            series.sample,
            series.domain,
            series.error / series.size,
            space.basis,
            landmarks=series.landmarks(),
        )
        return fitted.with_noise(max(fitted.noise, series.noise))
    start = max(space.first_size, 5 * len(series) // 4)
    noise = series.noise
    if (
        series.space.is_truncated
        and (tail := chebyshev.largest(series.coefficients[-4:])) < _LARGEST_TAIL * series.size
    ):
        noise = max(noise, tail)
    rounding = node_rounding(chebyshev.to_values(series.coefficients, chebyshev.fast_size(len(series) + 2)))
    noise = max(noise, EPS * series.size + rounding / 4)
    result = resampled(series.sample, space, start, min(2 * MAX_SIZE, 512 * start), noise)
    if result is None:
        raise ConvergenceError(
            f"a function in {series.space!r} does not resolve in {space!r}, which reaches closer to the "
            "ends: it does not level off there, as the basis supposes. Give it a basis with a larger omega",
            series,
        )
    return Series(result.coefficients, space, result.noise, series.formula)


def standardised(series: Series) -> Series:
    """A computed series as users are given it: in a space that has a public form and no needless weight."""
    space, weight = series.space, series.weight.bounded
    if space.weight == UNWEIGHTED:
        return series
    if space.basis is not None and (space.needs_exact_weight or space.weight == weight):
        return series
    preferred = [space] if space.with_weight(weight).basis is not None else []
    return converted(series, exponential_space(space.domain, weight, series.requirements(weight), preferred))


def restricted(series: Series, interval: Pair) -> Series:
    """The series on a part of its domain. With a formula, it is accurate relative to its size there."""
    if interval == series.domain:
        return series
    if series.is_constant:
        return Series.constant(series.coefficients[0], interval).with_noise(series.noise)
    landmarks = series.landmarks(interval)
    if (formula := formula_of(series)) is not None:
        prior = Prior(landmarks=landmarks, integrable=False)
        return fit_formula(formula.on(interval), interval, EPS, None, prior)

    # The weight at an end that is left out is a smooth factor, which scales the noise.
    inner = [cut != end for cut, end in zip(interval, series.domain)]
    powers = Exponents(*(power * is_inner for power, is_inner in zip(series.weight, inner)))
    kept, rest = series.weight - powers, Series(series.coefficients, series.space.with_weight(powers))

    def sample(points: Points) -> tuple[Array, Array]:
        return rest.sample(points.within(interval, series.domain))

    ends = _ENDS.within(interval, series.domain)
    noise = (series.noise + series.evaluation_error) * float(np.exp(np.max(ends.log_weight(powers))))
    prior = Prior(series.space.likely_powers, series.space.side or "left", 2 * noise, landmarks, False)
    result = fit(sample, interval, **prior._asdict())
    result = result.with_noise(max(result.noise, noise / 2))
    if kept == UNWEIGHTED:
        return result
    # The weight at the other end stays, in lengths of the part.
    space = common_space([result], Requirements(sides=kept.sides))
    result = converted(result, space).scaled((space.length / series.space.length) ** sum(kept))
    return Series(result.coefficients, space.with_weight(space.weight + kept), result.noise)
