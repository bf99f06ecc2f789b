"""Integral equations of the second kind in blocks, one for each unknown on each piece, and their spaces."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._approx.exponents import EXPONENT_ROUNDING, UNWEIGHTED, Exponents, lowest, offset_of
from .._checks import Pair
from .._functions.series import Series
from .._operators.assembly import chain_requirements, exponents_of, size_of
from .._operators.factors import Term, fractional_part
from .._spaces.basis import Basis
from .._spaces.choice import algebraic_space, exponential_spaces, space_of, weight_of
from .._spaces.requirements import Requirements, joined
from .._spaces.space import Space

# One space for each block. They share a transform, and differ in their intervals and weights.
Spaces = Sequence[Space]
_Exponent = TypeVar("_Exponent", float, Exponents)


class Image(NamedTuple):
    """Σ terms(v) + Σ c_j columns[j] on one interval, and the known functions that go with it.

    A term's operand is the index of a block.
    """

    terms: Sequence[Term]
    columns: Sequence[Series]
    known: Sequence[Series]

    def in_units(self, units: Sequence[float], weight: float = 1.0) -> Image:
        """Its terms, times a weight, on blocks that are measured in these units."""
        return self._replace(terms=[term.scaled(weight * units[term.operand]) for term in self.terms])


def image_weight(term: Term, source: Exponents, exact_weight: bool) -> Exponents:
    """The weight in which a term's image keeps the most digits."""
    exponents = exponents_of(term.chain, source)
    return fractional_part(exponents) if exact_weight else exponents.bounded


def closed(
    exponents: list[_Exponent], lowered: Callable[[list[_Exponent]], list[_Exponent]]
) -> list[_Exponent] | None:
    """The highest exponents below these that the terms do not lower; None if they fall without end.

    One pass takes a power from any block to the next, so a few more passes than blocks settle it.
    """
    for _ in range(3 + len(exponents)):
        following = lowered(exponents)
        if following == exponents or abs(np.subtract(following, exponents)).max() <= EXPONENT_ROUNDING:
            return exponents
        exponents = following
    return None


@dataclass(frozen=True)
class BlockSystem:
    """Each equation's image equals the sum of its known functions, and Σ rows(v) + corner c is given.

    On each block, u is the image in `solution` plus its known functions.
    """

    intervals: Sequence[Pair]
    equations: Sequence[Image]
    rows: Sequence[Image] = ()
    corner: Sequence[Sequence[complex]] = ()
    solution: Sequence[Image] = ()
    # A v that is to be differentiated keeps its whole leading power as its weight.
    is_differentiated: bool = False
    # As in `Substitution`.
    centre_allowance: float = 0.0

    @property
    def unknowns(self) -> int:
        """How many blocks share a piece."""
        return self.intervals.count(self.intervals[0])

    def with_more(self, images: Sequence[Image]) -> BlockSystem:
        """With the terms and the known functions of an image added to each equation."""
        pairs = zip(self.equations, images)
        equations = [Image([*a.terms, *b.terms], a.columns, [*a.known, *b.known]) for a, b in pairs]
        return replace(self, equations=equations)

    @cached_property
    def _data(self) -> list[list[Series]]:
        return [[s for s in (*image.columns, *image.known) if not s.is_zero] for image in self.equations]

    @cached_property
    def exponents(self) -> list[Exponents]:
        """The exponents of each block's v."""
        try:
            return self._closed([lowest([s.weight for s in data] or [UNWEIGHTED]) for data in self._data])
        except ValueError:
            # The data may vanish faster than their weights show.
            return self._closed([lowest([s.exponents for s in data] or [UNWEIGHTED]) for data in self._data])

    def _closed(self, weights: list[Exponents]) -> list[Exponents]:
        def lowered(weights: list[Exponents]) -> list[Exponents]:
            for weight in weights:
                (weight + Exponents(self.centre_allowance)).check_integrable(
                    "the leading term of the solution"
                )
            return [
                lowest([weight, *(exponents_of(term.chain, weights[term.operand]) for term in image.terms)])
                for weight, image in zip(weights, self.equations)
            ]

        if (found := closed(weights, lowered)) is None:
            raise ValueError(
                "a coefficient is too singular at an end: it grows faster than the derivatives and integrals "
                "beside it make up for, so the equation has no solution of algebraic growth"
            )
        return found

    def _lowered(self, weights: list[Exponents]) -> list[Exponents]:
        """Weights below the exponents, unless the terms need the exponents themselves."""
        try:
            return weights if weights == self.exponents else self._closed(weights)
        except ValueError:
            return self.exponents

    @cached_property
    def weights(self) -> list[Exponents]:
        """The weights for an exponential transform."""
        return self._lowered([exponents.bounded for exponents in self.exponents])

    def requirements(self, weights: Sequence[Exponents], exact_weight: bool) -> Requirements:
        needs = [series.requirements(weight) for data, weight in zip(self._data, weights) for series in data]
        for image, weight, strengths in zip(self.equations, weights, self._strengths):
            for (_, chain, j), strength in zip(image.terms, strengths):
                needs.append(chain_requirements(chain, weights[j], weight, exact_weight, strength))
        for term in [term for image in (*self.rows, *self.solution) for term in image.terms]:
            source = weights[term.operand]
            target = image_weight(term, source, exact_weight)
            needs.append(chain_requirements(term.chain, source, target, exact_weight))
        return joined(needs)

    @cached_property
    def _strengths(self) -> list[list[float]]:
        """For each equation, the sizes of its terms over that of the leading ones."""
        strengths = []
        for interval, image in zip(self.intervals, self.equations):
            sizes = [size_of(term, interval) for term in image.terms]
            leading = sum([size for size, term in zip(sizes, image.terms) if term.order == 0])
            strengths.append([size / leading if leading else 1.0 for size in sizes])
        return strengths

    def _spread(self, space: Space, weights: Sequence[Exponents]) -> Spaces:
        return [space.on(interval).with_weight(weight) for interval, weight in zip(self.intervals, weights)]

    def _with_offsets(self, space: Space) -> Spaces:
        assert space.step is not None
        step = math.inf if self.is_differentiated else space.step
        weights = [
            Exponents(*(offset_of(power, step) for power in exponents)) for exponents in self.exponents
        ]
        return self._spread(space, self._lowered(weights))

    def candidates(self) -> Iterator[Spaces]:
        """The spaces to try, cheapest first. The last have no budget."""
        domain, needs = self.intervals[0], self.requirements(self.exponents, True)
        space = algebraic_space(domain, UNWEIGHTED, needs)
        if space is not None and needs.length <= space.budget:
            yield self._with_offsets(space)
        needs = self.requirements(self.weights, False)
        for space in exponential_spaces(domain, UNWEIGHTED, needs):
            if needs.length <= space.budget:
                yield self._spread(space, self.weights)

    def in_basis(self, basis: Basis, is_for_u: bool) -> Spaces:
        """The spaces with a user's transform. They have its weight too if their unknown is u itself."""
        weights = [weight_of(basis, exponents) for exponents in self.exponents] if is_for_u else self.weights
        space = space_of(basis, self.requirements(weights, False).depth)
        if space.is_truncated or is_for_u:
            return self._spread(space, weights)
        for exponents in self.exponents:
            # The weight at the far end cannot be fitted.
            weight_of(
                basis,
                Exponents.seen_from(space.side or "left", math.inf, exponents.far(space.side or "left")),
            )
        return self._with_offsets(space)
