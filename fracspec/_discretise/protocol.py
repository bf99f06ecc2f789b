"""What the solvers ask of a discretised problem. `Galerkin` and `Collocation` are the two kinds."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from .._approx import chebyshev
from .._checks import Array
from .._problems.blocks import Spaces
from .._problems.reformulation import Reformulation


class DeclinedError(Exception):
    """An engine does not serve this problem, and leaves it to the next. It never reaches the user."""


class Unknowns(NamedTuple):
    """A column of coefficients for each block, and the constants."""

    v: Array
    constants: Array

    @classmethod
    def in_blocks(cls, solution: tuple[Array, Array], blocks: int) -> Unknowns:
        """From interleaved coefficients, and the constants."""
        return cls(solution[0].reshape(-1, blocks), solution[1])

    def minus(self, other: Unknowns) -> Unknowns:
        return Unknowns(chebyshev.add([self.v, -other.v]), self.constants - other.constants)


class Factors(Protocol):
    """The factors at one size. Threads may share them."""

    def solve(self, rhs: Array, values: Array | None = None, refines: bool = True) -> tuple[Array, Array]:
        """The interleaved coefficients of v, and the constants. The conditions' values default to 0."""

    def noise_response(self, v: Array, c: Array) -> tuple[Array, Array]:
        """How a solution moves when the matrix's entries change at random by as much as their errors."""


class Discretisation(Protocol):
    """L u = f with its conditions, in one space for each block and at any size n, the terms in a block."""

    reformulation: Reformulation
    spaces: Spaces
    # How many terms the data have.
    length: int

    @property
    def limit(self) -> int:
        """The largest n that time and memory allow."""

    def factorise(self, n: int, shift: complex = 0.0) -> Factors:
        """The factors of L - shift M, bordered by the conditions. Only a pencil has an M."""

    def project(self, n: int) -> Array:
        """The data f, as the vector that the factors take."""

    def data_errors(self, unknowns: Unknowns) -> Array:
        """A likely error of that vector and of the free terms' share in it."""

    def change_in_u(self, change: Unknowns) -> Array:
        """About how much a change of the unknowns changes u."""

    def with_data(self, reformulation: Reformulation, n: int) -> Discretisation:
        """A copy for other data, likely to be solved at size n. It declines data that its spaces miss."""
