"""A block system of the first kind: the powers that its unknowns have at the ends, and their spaces.

An equation led by a kernel has the highest derivative of u, or u itself, as its unknown v. Every term
is then an integral of v. The weakest of them fixes how much more singular v is than the data.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._approx.exponents import LOG_MARGIN, NEGLIGIBLE, UNWEIGHTED, Exponents, lowest, offset_of, snapped
from .._errors import SingularError
from .._operators.assembly import chain_requirements, exponents_of
from .._operators.factors import direction
from .._problems.blocks import Spaces, closed
from .._problems.first_kind import Equation, NoSolutionError, Parts
from .._problems.reformulation import Reformulation
from .._spaces.choice import algebraic_space, exponential_spaces
from .._spaces.requirements import Requirements, joined
from .._spaces.space import Space

# With a finer step, an algebraic series is longer than one under an exponential transform.
_FINEST_STEP = 0.25


class KernelLedSystem:
    """The blocks, and for each the exponent of its unknown at the terminal."""

    def __init__(self, reformulation: Reformulation) -> None:
        self.reformulation, self.system = reformulation, reformulation.block_system()
        substitution = reformulation.substitution
        # An unknown that is not differentiated has no side of its own, and follows the kernels.
        common = direction(term for form in reformulation.forms for term in form.terms)
        sides = [
            side if order else common or side for side, order in zip(substitution.sides, substitution.orders)
        ]
        unknowns = list(zip(sides, substitution.orders)) * len(reformulation.intervals)
        self.blocks = [Equation(self.system, k, side, order > 0) for k, (side, order) in enumerate(unknowns)]
        self._has_derivative = max(substitution.orders) > 0
        self.refusal: NoSolutionError | None = None
        try:
            self.exponents = self._closed()
        except NoSolutionError as error:
            # Other unknowns may cancel the data at the terminal, as v does in K u + v = 1 + x, v = 1.
            for index, block in enumerate(self.blocks):
                block.is_continued |= block.power >= 1 and any(term.operand != index for term in block.terms)
            self.exponents, self.refusal = self._closed(), error
        self._margins, self._depths = zip(*map(Equation.margin, self.blocks, self.exponents))
        self.is_continued = any(block.is_continued for block in self.blocks)

    def _image_exponent(self, block: Equation, term: Parts, weights: Sequence[Exponents]) -> float:
        near = exponents_of(term.inner, weights[term.operand]).near(block.side)
        return snapped(near + term.power(block.side) - block.power, block.power)

    def _closed(self, is_two_sided: bool = False) -> list[float]:
        """The highest exponents, below those of the data, that the terms do not lower."""

        def lowered(exponents: list[float]) -> list[float]:
            for block, exponent in zip(self.blocks, exponents):
                block.check_integrable(exponent)
            weights = self._weights(exponents, is_two_sided)
            return [
                block.allowed(min(exponent, *(self._image_exponent(block, t, weights) for t in block.terms)))
                for block, exponent in zip(self.blocks, exponents)
            ]

        of_data = [b.allowed(min((s.weight.near(b.side) for s in b.data), default=0.0)) for b in self.blocks]
        if (found := closed(of_data, lowered)) is None:
            raise SingularError(
                "a lower term is too singular at the terminal for the leading one to make up for"
            )
        return found

    def target(self, index: int, weight: Exponents) -> Exponents:
        """The weight of a block's equation, where its unknown has this one."""
        block = self.blocks[index]
        far = min([0.0, *(series.weight.far(block.side) for series in block.data)])
        return Exponents.seen_from(block.side, snapped(weight.near(block.side) + block.power), far)

    def inner_weight(
        self, index: int, term: Parts, weights: Sequence[Exponents], exact_weight: bool
    ) -> Exponents:
        """The weight of the image under a term's inner factors: positive only as far as it must be."""
        side, source = self.blocks[index].side, weights[term.operand]
        if not term.inner:
            return source
        image = exponents_of(term.inner, source)
        needed = snapped(self.target(index, weights[index]).near(side) - term.power(side))
        needed = needed if term.kernel is None else max(needed, 0.0)
        near = image.near(side) if exact_weight else min(image.near(side), needed)
        return Exponents.seen_from(side, near, min(image.far(side), 0.0))

    def _each_requirement(self, weights: Sequence[Exponents], exact_weight: bool) -> Iterator[Requirements]:
        for index, (block, weight) in enumerate(zip(self.blocks, weights)):
            side, target = block.side, self.target(index, weight)
            yield Requirements(sides=frozenset([side]))
            yield from (s.requirements(s.weight if block.is_continued else weight) for s in block.data)
            for term in block.terms:
                middle = self.inner_weight(index, term, weights, exact_weight)
                yield from (series.requirements(series.weight) for series in term.coefficients)
                powers = sum((series.weight for series in term.coefficients), UNWEIGHTED)
                if term.kernel is None:
                    yield Requirements.of_powers(middle + powers - target)
                else:
                    yield term.kernel.requirements_between(middle, target - powers)
        yield from self._of_matrices(weights, exact_weight)

    def _of_matrices(self, weights: Sequence[Exponents], exact_weight: bool) -> Iterator[Requirements]:
        """The requirements of the factors that act on coefficients, not by quadrature."""
        for index, block in enumerate(self.blocks):
            for term in (term for term in block.terms if term.inner):
                middle = self.inner_weight(index, term, weights, exact_weight)
                yield chain_requirements(term.inner, weights[term.operand], middle, exact_weight)
        for _, chain, operand in (term for row in self.system.rows for term in row.terms):
            yield chain_requirements(chain, weights[operand], UNWEIGHTED, exact_weight)

    def _requirements(self, weights: Sequence[Exponents], exact_weight: bool) -> Requirements:
        needs = joined(self._each_requirement(weights, exact_weight))
        if all(self._margins) and len(needs.sides) == 1:
            # The series vanishes by the margin alone, however the data and the kernels go on changing.
            most = max(NEGLIGIBLE / (1 + min(weight)) for weight in weights)
            needs = needs._replace(depth=min(joined(self._of_matrices(weights, exact_weight)).depth, most))
        return needs | Requirements(depth=max(self._depths))

    def _weights(self, exponents: Sequence[float], is_two_sided: bool = False) -> list[Exponents]:
        """The weights with these exponents at the terminal.

        At the far end, an integral of order μ turns d^p into d^(p + μ), for the distance d. So in a
        two-sided space, data that grow as d^q with q ≤ 0 may come from an unknown as singular as d^(q - μ).
        """
        weights = []
        for block, near in zip(self.blocks, exponents):
            far = min([0.0, *(series.weight.far(block.side) for series in block.data)]) - max(
                block.far_power, 0
            )
            weights.append(Exponents.seen_from(block.side, near, snapped(far) if is_two_sided else 0.0))
        return weights

    def _spread(self, space: Space, weights: Sequence[Exponents]) -> Spaces:
        return [space.on(block.interval).with_weight(weight) for block, weight in zip(self.blocks, weights)]

    def _algebraic(self) -> Iterator[Spaces]:
        weights, interval = self._weights(self.exponents), self.blocks[0].interval
        each = list(self._each_requirement(weights, True))
        options = [joined(each)]
        is_whole = len(set(self.system.intervals)) == 1
        if self.is_continued or (is_whole and not self._has_derivative):
            # An integral may be rougher than its function, as Abel's transform is on the axis.
            sides = frozenset(block.side for block in self.blocks)
            known = joined(needs for needs in each if needs.steps is not None)
            options = [Requirements(sides=sides), known._replace(sides=sides), *options]
        spaces = [algebraic_space(interval, weights[0], needs) for needs in options]
        for space in dict.fromkeys(spaces):
            if space is not None and (step := space.step) is not None and step >= _FINEST_STEP:
                yield self._spread(space, self._weights([offset_of(power, step) for power in self.exponents]))

    def candidates(self) -> Iterator[Spaces]:
        """The spaces to try, cheapest first."""
        if all(block.is_pure for block in self.blocks):
            yield from self._algebraic()
        if self.is_continued:
            # Next to a break, the points of other spaces would see only the rounding of what cancels.
            return
        exponents = [
            snapped(min(power, 0.0) - margin) for power, margin in zip(self.exponents, self._margins)
        ]
        interval, weights = self.blocks[0].interval, self._weights(exponents)
        needs = self._requirements(weights, False)
        if not self._has_derivative:
            needs = needs._replace(sides=frozenset(block.side for block in self.blocks))
        space = exponential_spaces(interval, lowest(weights), needs)[0]
        if space.side is not None:
            yield self._spread(space, weights)
            if self._has_derivative:
                return
        if len(set(self.system.intervals)) > 1:
            # The weight at a piece's far end leaves a logarithm at the start of the next.
            try:
                exponents = list(map(min, exponents, self._closed(is_two_sided=True)))
            except NoSolutionError:
                if space.side is not None:
                    return
                raise ValueError(
                    "the data have a cusp just before a break or the far end. With breaks, that is taken "
                    f"only if the leading integral's order is below {1 - LOG_MARGIN:g}"
                ) from None
        weights = self._weights(exponents, is_two_sided=True)
        yield self._spread(
            exponential_spaces(interval, UNWEIGHTED, self._requirements(weights, False))[-1], weights
        )
