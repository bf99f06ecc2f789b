"""The function space: what every layer above knows of a transform."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeVar

from .._approx import chebyshev
from .._approx.exponents import UNWEIGHTED, Exponents
from .._cache import cached
from .._checks import MAX_SIZE, Array, Pair, Side
from .basis import Basis
from .points import Points
from .requirements import Requirements

_Self = TypeVar("_Self", bound="Space")
# Longer grids are cheap beside what is done with them.
_LONGEST_KEPT_GRID = 512


@dataclass(frozen=True, repr=False)
class Space(ABC):
    """The functions w(x) T_n(y) on an interval, for a weight w and a transform x = ψ(y).

    Nothing in it is left to fit. Distances are in lengths of the interval, so that no coefficient
    depends on the units of x.
    """

    domain: Pair
    weight: Exponents

    @property
    def length(self) -> float:
        return self.domain[1] - self.domain[0]

    @property
    def step(self) -> float | None:
        """The step between the powers of the distance that it holds; None if it holds any."""
        return None

    @property
    def likely_powers(self) -> tuple[float, ...]:
        """Powers of the distance that a function made from one of its series is likely to have."""
        return () if self.step is None else (self.step,)

    @property
    def needs_exact_weight(self) -> bool:
        """Whether the weight must match a function's exponents, up to whole steps, and not just bound them.

        Such a space holds only some powers, so a zero at an end is worth moving into the weight.
        """
        return self.step is not None

    @property
    def is_polynomial(self) -> bool:
        """Whether the transform is linear, so that a series is the weight times a polynomial in x."""
        return self.step == 1

    @property
    def is_chebyshev(self) -> bool:
        """Whether its functions are the plain Chebyshev polynomials, which serve either side."""
        return self.step == 1 and self.weight == UNWEIGHTED

    @property
    def is_truncated(self) -> bool:
        """Whether the transform stops short of an end: the nodes crowd there, and a series levels off."""
        return self.depth < math.inf

    @property
    def side(self) -> Side | None:
        """The one end at which its functions may be singular; None if they may be at both."""
        return None

    @property
    def depth(self) -> float:
        """The truncation depth: it takes a series to be constant within exp(-depth) lengths of an end."""
        return math.inf

    @property
    @abstractmethod
    def first_size(self) -> int:
        """About the size that the plainest functions need."""

    @property
    def budget(self) -> int:
        """The size past which a more general space is the quicker."""
        return MAX_SIZE

    @property
    @abstractmethod
    def basis(self) -> Basis | None:
        """Its public form, if it has one."""

    @property
    def units(self) -> float:
        """The weight of that basis, over this space's."""
        return 1.0

    def __repr__(self) -> str:
        return repr(self.basis or self.with_weight(UNWEIGHTED).basis)

    def _with(self: _Self, **changes: object) -> _Self:
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        return changed

    def with_weight(self: _Self, weight: Exponents) -> _Self:
        return self if weight == self.weight else self._with(weight=weight)

    def on(self: _Self, domain: Pair) -> _Self:
        """The same space on another interval."""
        return self if domain == self.domain else self._with(domain=domain)

    def mirrored(self: _Self) -> _Self:
        """The space whose functions are these, reflected, up to their signs."""
        return self.with_weight(self.weight.mirrored)

    @abstractmethod
    def locate(self, y: Array) -> Points:
        """The points ψ(y)."""

    @abstractmethod
    def invert(self, points: Points) -> Array:
        """The y of each point."""

    def grid(self, n: int) -> Points:
        """The images of n Chebyshev points. Callers must not change them."""
        if n > _LONGEST_KEPT_GRID:
            return self.locate(chebyshev.points(n))
        # A grid depends on the transform alone, whose parameters are the fields after the first two.
        return _grid(type(self), n, *list(self.__dict__.values())[2:])

    @abstractmethod
    def requirements(self, coefficients: Array, weight: Exponents) -> Requirements:
        """What it takes for a space with the given weight to hold one of this space's series."""

    @abstractmethod
    def meets(self, requirements: Requirements) -> bool: ...

    def convert(self, coefficients: Array, source: Space) -> Array | None:
        """A series of another space in this one, if a formula gives it."""
        return None

    @abstractmethod
    def quadrature(self, degree: int) -> Array:
        """Weights on a grid, for the integral of the space's weight times a series of this degree."""

    def density(self, y: Array) -> Array:
        """The weight times ψ'(y), in lengths."""
        raise NotImplementedError

    def moments(self, count: int) -> Array:
        """The integrals of its first functions."""
        return chebyshev.moments(self.quadrature(count), count)

    @abstractmethod
    def derivative(self, coefficients: Array) -> tuple[Array, Space]:
        """The derivative of a series, and the space that it is in."""


@cached
def _grid(kind: type[Space], n: int, *parameters: object) -> Points:
    return kind((0.0, 1.0), UNWEIGHTED, *parameters).locate(chebyshev.points(n))
