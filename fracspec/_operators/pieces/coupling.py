"""A term on a function in pieces, as a sum of terms that each take one piece to one piece."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._approx import chebyshev
from ..._approx.chop import significant_length
from ..._approx.exponents import Exponents
from ..._cache import cached
from ..._checks import EPS, Array, Pair, Side
from ..._functions.series import Series
from ..._linalg.columns import MAX_DENSE_SIZE, Block, Matrix
from ..._spaces.requirements import Requirements
from ..._spaces.space import Space
from ..calculus import Multiplier, PointValue, times
from ..factors import BoundedFactor, Chain, Factor, Term
from .distant import distant_kernel
from .interaction import Interaction, reaches

# The last terms of a column, which show how far it is resolved.
_TAIL = 4
_STEP = 64


@dataclass(frozen=True)
class Coupling(BoundedFactor):
    """An integral operator between two different pieces."""

    factor: BoundedFactor
    interaction: Interaction

    slack = 0.0

    @property
    def order(self) -> float:
        return self.factor.order

    @property
    def terminal(self) -> Side | None:
        return self.factor.terminal

    @property
    def onto(self) -> Pair:
        return self.interaction.target

    def exponents(self, source: Exponents) -> Exponents:
        return self.interaction.exponents(source)

    def natural(self, source: Exponents, exponents: Exponents) -> Exponents:
        return exponents

    def least_source(self, target: Exponents) -> Exponents:
        side, slack = self.interaction.side, self.factor.slack
        return Exponents.seen_from(side, -1.0, max(target.near(side) - slack, -1.0))

    def size(self, domain: Pair) -> float:
        return self.factor.size(self.interaction.source)

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return self.interaction.requirements(source, target)

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        return _Between(self.interaction, source, source.on(self.onto).with_weight(target))


class _Between(Matrix):
    """The images of a space's functions on another piece, by quadrature."""

    limit = MAX_DENSE_SIZE

    def __init__(self, interaction: Interaction, source: Space, target: Space) -> None:
        self._between = interaction, source, target
        self._built = np.empty((0, 0)), np.empty(0)

    def block(self, columns: range) -> Block:
        if columns.stop > len(self._built[0]):
            # Ahead and in coarse steps, so that larger sizes and other terms use the same columns.
            self._built = _columns(*self._between, _STEP * math.ceil(1.125 * columns.stop / _STEP))
        entries, noise = (part[columns.start : columns.stop] for part in self._built)
        # Rows of rounding would widen every product that follows.
        length = significant_length(abs(entries).max(axis=0), noise.min() / 8)
        return Block(0, entries[:, :length], noise)


@cached
def _first_length(interaction: Interaction, source: Space, target: Space) -> int:
    return len(interaction.image(Series(np.ones(1), source), target))


@cached
def _columns(interaction: Interaction, source: Space, target: Space, count: int) -> tuple[Array, Array]:
    def polynomials(y: Array) -> Array:
        return np.polynomial.chebyshev.chebvander(y, count - 1)

    # Only next to a singular break does a wave come through.
    waves = count // 2 * target.is_truncated
    n = chebyshev.fast_size(_first_length(interaction, source, target) * 3 // 2 + 2 * _TAIL + waves)
    values, moduli = interaction.quadrature(source, count, target, n, polynomials)
    entries = np.ascontiguousarray(chebyshev.to_coefficients(values).T)
    return entries, EPS * moduli.max() + abs(entries[:, -_TAIL:]).max(axis=1)


def within(chain: Chain, interval: Pair) -> Term:
    """The part of a chain that stays within one piece."""
    term = Term(1.0)
    for factor in chain:
        local = factor.on(interval)
        term = term.after(times(local.function) if isinstance(local, Multiplier) else Term(1.0, (local,)))
    return term


@cached
def far_kernels(factor: BoundedFactor, intervals: tuple[Pair, ...], target: int) -> tuple[Array, Array]:
    """`distant_kernel` for one target. Adjacent pieces are never distant: they set the target's exponents."""
    others = [index for index in range(len(intervals)) if abs(index - target) > 1]
    domain = intervals[0][0], intervals[-1][1]
    far, kernel = distant_kernel(factor, intervals[target], [intervals[index] for index in others], domain)
    return np.array(others, int)[far], kernel


def _sources(
    factor: Factor, target: int, intervals: Sequence[Pair], near_only: bool
) -> Iterator[tuple[int, Term]]:
    """The pieces that a factor's image on one piece depends on, and how."""
    assert isinstance(factor, BoundedFactor)
    onto, domain = intervals[target], (intervals[0][0], intervals[-1][1])
    if isinstance(factor, PointValue):
        index = sum(interval[0] <= factor.x for interval in intervals[1:])
        yield index, Term(1.0, (PointValue(factor.x, intervals[index], onto),))
        return
    yield target, within((factor,), onto)
    if factor.is_local:
        return
    far = set(far_kernels(factor, tuple(intervals), target)[0].tolist() if near_only else ())
    for index, source in enumerate(intervals):
        if index not in far and reaches(factor.terminal, source, onto):
            yield index, Term(1.0, (Coupling(factor, Interaction(factor, source, onto, domain)),))


def localised(
    terms: Sequence[Term], target: int, intervals: Sequence[Pair], unknowns: int, near_only: bool = False
) -> list[Term]:
    """The terms' image on one piece. The operand for unknown k on piece p is p * unknowns + k.

    With near_only, it lacks all that passes between distant pieces, which `FarField` supplies.
    """
    if len(intervals) == 1:
        return list(terms)
    found = []
    for scalar, chain, k in terms:
        paths = [(target, Term(scalar))]
        for factor in chain:
            paths = [
                (q, path.after(step))
                for p, path in paths
                for q, step in _sources(factor, p, intervals, near_only)
            ]
        found += [path._replace(operand=p * unknowns + k) for p, path in paths if path.scalar]
    return found
