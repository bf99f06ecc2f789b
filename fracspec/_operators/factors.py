"""The steps that every operator breaks into, once its domain is known.

An operator becomes a list of terms, each a number times a chain of factors on an operand. The first
factor of a chain is the outermost.
"""

from __future__ import annotations

import contextlib
import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from .._approx.chebyshev import largest
from .._approx.exponents import LOG_MARGIN, UNWEIGHTED, Exponents, lowest, snapped
from .._checks import EPS, Pair, Side
from .._errors import ConvergenceError
from .._functions.arithmetic import add, raised
from .._functions.conversion import converted
from .._functions.deflation import deflated
from .._functions.piecewise import Edges, Piecewise
from .._functions.series import Sample, Series
from .._linalg.columns import MAX_DENSE_SIZE, Matrix, column_norms
from .._spaces.choice import algebraic_space, exponential_space
from .._spaces.integral.by_quadrature import CausalKernel
from .._spaces.requirements import Requirements
from .._spaces.space import Space
from .pieces.history import Memory
from .pieces.interaction import Pairs, outer_part

# An integral's first columns are its largest, so these many give its norm.
_LEADING = 32
# With no slack, an integral's kernel has a degree near 20 sqrt(depth), which must stay within its limit.
_DEEPEST_WITHOUT_SLACK = 8000.0


class Factor:
    """A linear step that can be applied to a function."""

    # Whether its image at a point depends only on the function next to that point.
    is_local = False

    @property
    def order(self) -> float:
        """The order as a derivative, so negative for an integral."""
        return 0.0

    @property
    def terminal(self) -> Side | None:
        """The end that it integrates from, if it does."""
        return None

    @property
    def has_matrix(self) -> bool:
        return False

    @property
    def takes_pieces(self) -> bool:
        """Whether it can be applied to a function in pieces."""
        return True

    @abstractmethod
    def apply(self, series: Series) -> Series: ...

    @property
    def edges(self) -> Edges:
        """The edges of the functions that the factor is made of."""
        return ()

    def on(self, interval: Pair) -> Factor:
        """The factor on one piece, for functions that are 0 outside it."""
        return self

    def __call__(self, function: Piecewise) -> Piecewise:
        if len(function) > 1 and not self.is_local:
            raise self._takes_no_pieces()
        return function.each(self.apply)

    def _takes_no_pieces(self) -> ValueError:
        return ValueError("this operator takes only smooth functions, with no jump or kink inside the domain")

    @property
    def is_invertible(self) -> bool:
        """Whether it has an `inverse`, and so can lead an equation."""
        return type(self).inverse is not Factor.inverse

    def inverse(self, side: Side, domain: Pair) -> tuple[Term, list[Piecewise]]:
        """A right inverse, which starts from `side` if it has the choice, and the null space."""
        raise NotImplementedError

    def undoes(self, chain: Chain) -> int:
        """How many of a chain's outer factors are its inverse, where no rule of calculus shows that."""
        return 0


class BoundedFactor(Factor):
    """A factor that has a matrix. source and target are the weights of the spaces that it maps between."""

    # The powers of the distances that it multiplies by.
    powers = UNWEIGHTED
    # The powers that its kernel has in x and in t.
    kernel_weights = UNWEIGHTED, UNWEIGHTED

    @property
    def convolution_order(self) -> float | None:
        """μ, if its kernel is just |x - t|^(μ - 1) / Γ(μ)."""
        return None

    @property
    def onto(self) -> Pair | None:
        """The interval of its image, if that is not its operand's."""
        return None

    @property
    def has_matrix(self) -> bool:
        return self.order <= 0

    @property
    def slack(self) -> float:
        """μ, for an integral that takes d^p to d^(p + μ). Its matrix is banded for a target below that."""
        return -self.order

    @abstractmethod
    def exponents(self, source: Exponents) -> Exponents:
        """The exponents of the image of a function that has these: the highest weight that holds it."""

    def natural(self, source: Exponents, exponents: Exponents) -> Exponents:
        """The weight of an image with these exponents that leaves all the slack unused."""
        return lowest([source + self.powers, exponents])

    def least_source(self, target: Exponents) -> Exponents:
        """The lowest weight that it maps to the target."""
        return (target - self.powers).raised_by(-self.slack)

    @abstractmethod
    def size(self, domain: Pair) -> float:
        """Roughly, its norm."""

    @abstractmethod
    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        """What it takes for a transform to carry its matrix between these weights."""

    @abstractmethod
    def matrix(self, source: Space, target: Exponents) -> Matrix: ...

    def kernel(self, pairs: Pairs) -> Sample:
        """Its kernel k(x, t) between two different pieces."""
        raise self._takes_no_pieces()

    def on(self, interval: Pair) -> BoundedFactor:
        return self

    def __call__(
        self, function: Piecewise, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED
    ) -> Piecewise:
        """The image. source and target are as for `apply`, at the ends of the whole domain."""
        function = function.split(self.edges)
        if len(function) == 1:
            return Piecewise([self.apply(function.pieces[0], source, target)])
        domain, images = function.domain, []
        memory = Memory(self, domain)
        for series in () if self.is_local else function:
            memory.add(series)
        for series in function:
            weights = (outer_part(weight, series.domain, domain) for weight in (source, target))
            images.append(add([self.on(series.domain).apply(series, *weights), *memory.on(series.domain)]))
        return Piecewise(images)

    def causal_kernel(self, domain: Pair) -> CausalKernel | None:
        """Its kernel, if it integrates from one end."""
        return None

    def adjoint(self) -> BoundedFactor | None:
        """Its adjoint in L², if that is a factor too."""
        return None

    def apply(self, series: Series, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED) -> Series:
        """The image, in the cheapest space. Positive weights are kept only as source and target ask."""
        if series.is_zero:
            return series
        series = raised(series, source - source.bounded)
        weight, domain = series.weight, series.domain
        image = self.exponents(weight)
        image = fractional_part(image, target) if weight == UNWEIGHTED else image
        needs = (
            series.requirements(weight) | self.requirements(weight, image) | Requirements(sides=image.sides)
        )
        space = algebraic_space(domain, weight, needs)
        if space is not None and len(series) <= MAX_DENSE_SIZE:
            with contextlib.suppress(ConvergenceError):
                return deflated(self._image(converted(series, space.with_weight(weight)), image))
        weight = lowest([weight, source - source.bounded])
        image = lowest([self.exponents(weight), target - target.bounded])
        if len(series) > MAX_DENSE_SIZE // 2 or needs.depth > _DEEPEST_WITHOUT_SLACK:
            spare = min(self.slack, LOG_MARGIN)
            image = lowest([image, (weight + self.powers).raised_by(self.slack - spare)])
        needs = series.requirements(weight) | self.requirements(weight, image)
        return self._image(converted(series, exponential_space(domain, weight, needs, [series.space])), image)

    def _image(self, series: Series, target: Exponents) -> Series:
        matrix = self.matrix(series.space, target)
        coefficients, noise = matrix.apply_with_noise(series.coefficients)
        norm = largest(column_norms(matrix.block(range(min(len(series), _LEADING))).entries))
        image = Series(coefficients, series.space.with_weight(target), 2 * noise + norm * series.noise)
        # Where the integral cancels, the image's last terms are the rounding of larger ones.
        return image.trimmed(max(EPS / 4 * image.size, noise / 16 / math.sqrt(len(image))))


class Tabulated(BoundedFactor):
    """A factor that has no rules of calculus. It keeps its matrices, for the steps of Newton's method."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._matrices: dict[tuple[Space, Exponents], Matrix] = {}
        self._pieces: dict[Pair, BoundedFactor] = {}

    def _restricted(self, interval: Pair) -> BoundedFactor:
        return self

    def on(self, interval: Pair) -> BoundedFactor:
        if interval not in self._pieces:
            self._pieces[interval] = self._restricted(interval)
        return self._pieces[interval]

    @abstractmethod
    def _build(self, source: Space, target: Exponents) -> Matrix: ...

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        if (source, target) not in self._matrices:
            needs = self.requirements(source.weight, target)
            # Plain Chebyshev serves either side.
            is_plain = source.is_chebyshev and needs.step == 1 and target == UNWEIGHTED
            if source.needs_exact_weight and not (is_plain or source.meets(needs)):
                raise ValueError(
                    f"{source!r} cannot hold the powers of the distance to the ends that {self._name} "
                    "makes; leave basis= out, or use DoubleExponential()"
                )
            self._matrices[source, target] = self._build(source, target)
        return self._matrices[source, target]


class IntegralLike(Tabulated):
    """An integral from one end whose order, exponents and size are by default those of a plain one."""

    def __init__(self, name: str, plain: BoundedFactor) -> None:
        super().__init__(name)
        self._plain = plain

    @property
    def order(self) -> float:
        return self._plain.order

    @property
    def terminal(self) -> Side | None:
        return self._plain.terminal

    def exponents(self, source: Exponents) -> Exponents:
        return self._plain.exponents(source)

    def least_source(self, target: Exponents) -> Exponents:
        return self._plain.least_source(target)

    def size(self, domain: Pair) -> float:
        return self._plain.size(domain)


def fractional_part(exponents: Exponents, least: Exponents = UNWEIGHTED) -> Exponents:
    """The weight for an algebraic space: a positive integer power is smooth, so it need not be kept."""
    return Exponents(*[p if p % 1 else min(p, max(low, 0.0)) for p, low in zip(exponents, least)])


Chain = tuple[Factor, ...]


class Term(NamedTuple):
    """The operand is the index of an unknown, a nonlinear function of other terms, or None for just u."""

    scalar: complex
    chain: Chain = ()
    operand: Any = None

    @property
    def order(self) -> float:
        total = 0.0
        for factor in self.chain:
            total += factor.order
        return snapped(total)

    @property
    def is_linear(self) -> bool:
        return self.operand is None or isinstance(self.operand, int)

    @property
    def is_bounded(self) -> bool:
        return not self.chain or (all(factor.has_matrix for factor in self.chain) and self.order <= 0)

    def scaled(self, factor: complex) -> Term:
        return Term(factor * self.scalar, self.chain, self.operand)

    def after(self, inner: Term) -> Term:
        """This term with another as its operand."""
        return Term(self.scalar * inner.scalar, self.chain + inner.chain, inner.operand)


def collected(terms: Iterable[Term]) -> list[Term]:
    """The terms, with like ones added up and zeros left out."""
    scalars: dict[tuple[Chain, Any], complex] = {}
    for scalar, chain, operand in terms:
        scalars[chain, operand] = scalars.get((chain, operand), 0.0) + scalar
    return [Term(scalar, *key) for key, scalar in scalars.items() if scalar != 0]


def direction(terms: Iterable[Term]) -> Side | None:
    """The end that the terms integrate from, if their image at a point depends on that side of it alone."""
    terminals = {factor.terminal for term in terms for factor in term.chain if not factor.is_local}
    return None if len(terminals) > 1 else next(iter(terminals), "left")
