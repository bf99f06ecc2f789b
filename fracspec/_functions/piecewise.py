"""A function as consecutive series: what operators act on, and what a `Fun` holds."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._approx.exponents import Exponents
from .._checks import EPS, MAX_SIZE, Pair
from .._spaces.algebraic import chebyshev_space
from .._spaces.choice import exponential_space
from .._spaces.points import Points
from .._spaces.requirements import ANY_POWERS, joined
from .._spaces.space import Space
from .._tracing.tracked import Tracked
from .arithmetic import add, multiply
from .construction.formula import Formula, gives_values, with_formula
from .conversion import resampled, restricted
from .evaluation import evaluate
from .series import LinearMap, Sample, Series, over_weight

# The ends of the domain and the breaks between them, ascending.
Edges = tuple[float, ...]
# Breaks this close, relative to their size, are one: 0.3 and 3 * 0.1, say.
_EDGE_ROUNDING = 4 * EPS


class Piecewise:
    """One series for each interval between consecutive edges.

    A smooth function has one, unless it grows fast or `is_cut` around a narrow feature to save terms.
    """

    def __init__(self, pieces: Iterable[Series], is_cut: bool = False) -> None:
        self.pieces, self.is_cut = tuple(pieces), is_cut
        self.edges: Edges = (self.pieces[0].domain[0], *[series.domain[1] for series in self.pieces])
        self.domain: Pair = self.edges[0], self.edges[-1]
        self._parts: dict[Pair, Piecewise] = {}

    @classmethod
    def constant(cls, value: complex, domain: Pair) -> Piecewise:
        return cls([Series.constant(value, domain)])

    def __iter__(self) -> Iterator[Series]:
        return iter(self.pieces)

    def __len__(self) -> int:
        return len(self.pieces)

    @property
    def weight(self) -> Exponents:
        """The weight at the ends of the whole domain."""
        return Exponents(self.pieces[0].weight.left, self.pieces[-1].weight.right)

    @property
    def exponents(self) -> Exponents:
        return Exponents(self.pieces[0].exponents.left, self.pieces[-1].exponents.right)

    @property
    def size(self) -> float:
        return max([series.size for series in self.pieces])

    @property
    def error(self) -> float:
        return max([series.error for series in self.pieces])

    @property
    def longest(self) -> int:
        """The number of terms in the longest piece."""
        return max(map(len, self))

    def relative_error(self, scale: float = 0.0) -> float:
        """The error over the size, or over a larger scale: that of the terms, for a sum that cancels."""
        return self.error / (max(self.size, scale) or self.error or 1.0)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(series.coefficients for series in self))

    @property
    def is_zero(self) -> bool:
        return all(series.is_zero for series in self.pieces)

    @property
    def number(self) -> complex | None:
        """Its value, if it is one constant."""
        first = self.pieces[0].coefficients[0].item()
        return first if all(s.is_constant and s.coefficients[0] == first for s in self) else None

    def index_of(self, x: float) -> int:
        """The piece that gives the value at x: at a break, the one on its right."""
        return bisect.bisect_right(self.edges, x, 1, len(self)) - 1

    def piece(self, interval: Pair) -> Piecewise:
        """The function on an interval that lies within one piece, but for the rounding of its ends."""
        if interval not in self._parts:
            series = self.pieces[self.index_of(interval[0] / 2 + interval[1] / 2)]
            a, b = (edge if _is_same(edge, end) else end for edge, end in zip(series.domain, interval))
            part = restricted(series, (a, b))
            self._parts[interval] = Piecewise([replace(part, space=part.space.on(interval))])
        return self._parts[interval]

    def on(self, interval: Pair) -> Series:
        """That piece's series."""
        return self.pieces[0] if interval == self.edges else self.piece(interval).pieces[0]

    def split(self, edges: Edges) -> Piecewise:
        """The same function, with these edges as well as its own."""
        edges = edges if edges == self.edges else common_edges([self.edges, edges])
        return self if edges == self.edges else Piecewise(map(self.on, pairwise(edges)))

    def each(self, operation: Callable[[Series], Series]) -> Piecewise:
        return Piecewise(map(operation, self.pieces))

    def scaled(self, factor: complex) -> Piecewise:
        return self if factor == 1 else self.each(lambda series: series.scaled(factor))

    def mapped(self, part: LinearMap) -> Piecewise:
        return self.each(lambda series: series.mapped(part))

    def __mul__(self, other: Piecewise) -> Piecewise:
        return Piecewise(with_formula(multiply(*pair), np.multiply, pair) for pair in aligned([self, other]))

    def __call__(self, x: Any) -> Any:
        if len(self) == 1:
            return evaluate(self.pieces[0], x)
        Points.from_points(x, self.domain)
        # Tracked points keep their distances to the ends of a piece.
        floats = x if isinstance(x, Tracked) and x.ndim else np.asarray(x, float)
        indices = np.searchsorted(self.edges[1:-1], np.asarray(floats), "right")
        if indices.size and indices.min() == indices.max():
            return evaluate(self.pieces[indices.min()], x)
        values = np.empty(floats.shape, self.dtype)
        for index in np.unique(indices):
            series, chosen = self.pieces[index], indices == index
            values[chosen] = evaluate(series, floats[chosen])
        return values[()]


def _is_same(first: float, second: float) -> bool:
    return abs(first - second) <= _EDGE_ROUNDING * max(abs(first), abs(second))


def common_edges(edges: Iterable[Sequence[float]]) -> Edges:
    """Their union. Of breaks that differ by rounding alone, the one with the fewest digits is kept."""
    start, *inner, end = sorted(set().union(*edges))
    kept = [start]
    for edge in inner:
        if not _is_same(kept[-1], edge):
            kept += [] if _is_same(edge, end) else [edge]
        elif len(kept) > 1:
            kept[-1] = min(kept[-1], edge, key=lambda value: len(repr(value)))
    return (*kept, end)


def aligned(functions: Sequence[Piecewise]) -> Iterator[tuple[Series, ...]]:
    """For each interval between the functions' breaks, their series on it."""
    edges = common_edges(function.edges for function in functions)
    return zip(*(function.split(edges) for function in functions))


def total(functions: Sequence[Piecewise], domain: Pair) -> Piecewise:
    if len(functions) <= 1:
        return functions[0] if functions else Piecewise.constant(0.0, domain)
    return Piecewise(with_formula(add(terms), lambda *each: sum(each), terms) for terms in aligned(functions))


def _in_one_space(function: Piecewise, space: Space, limit: int) -> Series | None:
    """The function on the space's domain, which may span breaks; None if this many terms do not hold it."""

    def sample(points: Points) -> Sample:
        x, values = np.asarray(points.points(space.domain)), np.empty(len(points.x), function.dtype)
        indices = np.searchsorted(function.edges[1:-1], x, "right")
        for index in np.unique(indices):
            series, part = function.pieces[index], points.take(indices == index)
            local = Points.from_points(part.points(space.domain), series.domain)
            values[indices == index] = over_weight(series.sample(local), part, space.weight)
        mantissa, log = points.weight(space.weight)
        return values * mantissa, log

    noise = max(series.noise + series.evaluation_error for series in function)
    # A grid that is coarser than that of a piece inside could miss what the piece holds.
    a, b = space.domain
    inside = [len(s) / s.space.length for s in function if a < s.domain[0] and s.domain[1] < b]
    start = min(limit, max(space.first_size, int(max(inside, default=0) * space.length / 16)))
    return resampled(sample, space, start, limit, noise)


def merged(function: Piecewise) -> Series | None:
    """The function as one series, if it is smooth across its breaks to within its error."""
    domain, weight = function.domain, function.weight.bounded

    def is_smooth_at(k: int) -> bool:
        """Whether a short Chebyshev series holds it around this edge."""
        beside, edge = function.pieces[max(k - 1, 0) : k + 1], function.edges[k]
        reach = min(series.space.length for series in beside) / 64
        window = chebyshev_space((max(edge - reach, domain[0]), min(edge + reach, domain[1])))
        is_bounded = all(s.weight[s.domain.index(edge)] >= 0 for s in beside)
        return is_bounded and _in_one_space(function, window, 64 + 4 * sum(map(len, beside))) is not None

    if not all(map(is_smooth_at, range(1, len(function)))):
        return None
    needs = joined(s.requirements(s.weight.bounded) for s in (function.pieces[0], function.pieces[-1]))
    is_plain = is_smooth_at(0) and is_smooth_at(len(function))
    space = chebyshev_space(domain) if is_plain else exponential_space(domain, weight, needs | ANY_POWERS)
    series = _in_one_space(function, space, MAX_SIZE)
    if series is not None and isinstance(formula := function.pieces[0].formula, Formula):
        formula = replace(formula.on(domain), exponents=function.exponents)
        return replace(series, formula=formula if gives_values(formula, series) else None)
    return series
