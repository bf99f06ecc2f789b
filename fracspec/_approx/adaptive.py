"""The one loop that grows a size until something is resolved."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeVar

from .._checks import Array
from .chebyshev import fast_size, largest, to_coefficients
from .chop import Chop, chop

# Doubling takes the least time, and slower growth less memory.
_SLOW_GROWTH_FROM = 20_000
# A series that has fallen this far needs less than twice its length.
_NEARLY_RESOLVED = 1e-7
# At geometric rates, one that has fallen this far needs at most half as many terms again, or hardly any more.
_NEARLY_ENDED, _ALL_BUT_ENDED = 1e-11, 1e-13


def sizes(start: int, limit: int, following: Callable[[int], int] = lambda n: 2 * n) -> Iterator[int]:
    """Growing sizes, of which the last is the limit. The caller stops at one that is enough."""
    n = min(start, limit)
    yield n
    while n < limit:
        yield (n := min(following(n), limit))


class Interpolant(NamedTuple):
    """Values on a Chebyshev grid, their largest modulus, their series, and how far that has converged."""

    values: Array
    scale: float
    coefficients: Array
    verdict: Chop

    @property
    def chopped(self) -> Array:
        return self.coefficients[: self.verdict.length].copy()


def interpolants(
    sample: Callable[[int], Array], start: int, limit: int, tol: float, noise: float = 0.0
) -> Iterator[Interpolant]:
    """sample(n) has a row for each of n Chebyshev points. noise is a term too small to matter."""
    is_near = False

    def following(n: int) -> int:
        return fast_size(3 * n // 2 if is_near else 2 * n)

    for n in sizes(fast_size(start), limit, following):
        values = sample(n)
        scale, coefficients = largest(values), to_coefficients(values)
        verdict = chop(coefficients, max(tol, noise / (scale or 1.0)), scale)
        is_near = verdict.tail < _NEARLY_RESOLVED
        yield Interpolant(values, scale, coefficients, verdict)


class Outcome(Protocol):
    """The outcome at one size."""

    @property
    def resolved(self) -> bool:
        """Whether its coefficients have fallen to the tolerance, or to a plateau at their noise."""


_Outcome = TypeVar("_Outcome", bound=Outcome)


def size_for(length: int) -> int:
    """The size at which a series of this length shows that it has ended."""
    return length + min(length // 5, 256 + length // 32) + 8


def confirming_size(n: int) -> int:
    """The size that confirms an outcome which looks resolved."""
    return n + min(n // 8, 128 + n // 64) + 8


def trials(
    attempt: Callable[[int], _Outcome],
    start: int,
    limit: int,
    tail: Callable[[_Outcome], float] = lambda trial: 1.0,
) -> Iterator[_Outcome]:
    """Trials of growing size. After one that looks resolved, the next confirms it and is little larger.

    tail gives the relative size of a trial's last terms, which says how many more it needs.
    """
    is_confirming, last, before = False, 1.0, 1.0

    def following(n: int) -> int:
        if is_confirming:
            return confirming_size(n)
        # A second near miss in a row is a plateau, and says nothing of the decay.
        if last < _ALL_BUT_ENDED <= before:
            return size_for(n)
        return 3 * n // 2 if last < _NEARLY_ENDED or n >= _SLOW_GROWTH_FROM else 2 * n

    for n in sizes(min(start, max(1, limit - limit // 8 - 8)), limit, following):
        trial = attempt(n)
        yield trial
        is_confirming = trial.resolved and not is_confirming
        last, before = tail(trial), last
        # Its factors would otherwise stay in memory beside the next ones.
        del trial
