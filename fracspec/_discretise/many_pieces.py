"""Galerkin's method for one unknown on many pieces, at a cost that is about linear in their number."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._approx import chebyshev
from .._approx.exponents import Exponents, lowest
from .._checks import Array
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._linalg.columns import MAX_DENSE_SIZE
from .._linalg.iterative import IterativeFactors
from .._linalg.limits import memory_budget
from .._linalg.lu import Border
from .._linalg.section import Assembly
from .._operators.assembly import size_of, terms_matrix
from .._operators.factors import Chain
from .._operators.pieces.far_field import FarField
from .._spaces.basis import Basis
from .galerkin import Galerkin
from .protocol import Unknowns


class ManyPieces(Galerkin):
    """Its blocks have only the terms between pieces that are near each other. `FarField` has the rest."""

    @cached_property
    def _near(self) -> dict[tuple[int, int], Assembly]:
        return {
            (p, q): Assembly(
                terms_matrix([t for t in image.terms if t.operand == q], self.spaces[q], space.weight),
                self._tol,
            )
            for p, (image, space) in enumerate(zip(self.blocks.equations, self.spaces))
            for q in {term.operand for term in image.terms}
        }

    @property
    def limit(self) -> int:
        # Each block is kept as a band and as an array, perhaps complex, beside the matrices of its factors.
        return min(MAX_DENSE_SIZE, int(np.sqrt(memory_budget() / (64 * len(self._near)))))

    @cached_property
    def _fields(self) -> dict[tuple[Chain, tuple[Exponents, ...]], FarField]:
        return {}

    def _field(self, chain: Chain, targets: tuple[Exponents, ...], n: int) -> FarField:
        """The equation and u often have a chain in common, and a smaller size needs no new columns."""
        field = self._fields.get((chain, targets))
        if field is None or field.n < n:
            field = self._fields[chain, targets] = FarField(chain, self.spaces, targets, n)
        return field

    def factorise(self, n: int, shift: complex = 0.0) -> IterativeFactors:  # type: ignore[override]
        size, (_, columns, rows) = n * len(self.spaces), self.operator
        border = Border(
            np.reshape([chebyshev.resized(column, size) for column in columns], (-1, size)).T,
            np.reshape([row.section(size, 1) for row in rows], (-1, size)),
            self.corner,
        )
        weights = tuple(space.weight for space in self.spaces)
        fields = [(t.scalar, self._field(t.chain, weights, n)) for t in self.reformulation.forms[0].terms]
        near = {key: block.section(n) for key, block in self._near.items()}
        return IterativeFactors(near, lambda v: np.sum([c * f(v, n) for c, f in fields], axis=0), border)

    @property
    def _is_local(self) -> bool:
        """Whether the equation has no integrals. Then u can do without their matrices, too."""
        return len(self._near) == len(self.spaces)

    def _images(self, index: int, unknowns: Unknowns, lengths: Sequence[int] | None = None) -> list[Series]:
        """u comes from v by the equation's own matrices, whose errors then cancel if |u| ≪ |v|."""
        n, summands = len(unknowns.v), super()._images(index, unknowns, lengths)
        v = np.where(np.arange(n)[:, None] < (lengths or n), unknowns.v, 0).T
        weights = tuple(lowest(weight for _, weight, _ in terms) for terms in self._recovery)
        for scalar, chain, _ in (term for term in self.reformulation.recovery[0].terms if term.chain):
            far = scalar * self._field(chain, weights, n)(v, max(map(len, summands)))[index]
            summands.append(Series(far, self.spaces[index].with_weight(weights[index])).trimmed())
        return summands

    def recover(self, unknowns: Unknowns, lengths: Sequence[int], basis: Basis | None = None) -> list[Series]:
        if not self._is_local:
            return super().recover(unknowns, lengths)
        v = Piecewise(Series(c[:n], space) for c, n, space in zip(unknowns.v.T, lengths, self.spaces))
        return list(
            self.reformulation.recovery[0].value([v], self.reformulation.constants(unknowns.constants))
        )

    def change_in_u(self, change: Unknowns) -> Array:
        (form,) = self.reformulation.recovery
        if not (self._is_local and any(term.chain for term in form.terms)):
            return super().change_in_u(change)
        # A bound, from the norms of the terms.
        shares = dict(zip(self.reformulation.unknown, abs(change.constants)))
        free = sum(shares.get(j, 0.0) * function.size for j, function in form.free.items())
        norm = sum(size_of(term, self.reformulation.domain) for term in form.terms)
        return np.full(len(self.spaces), norm * max(map(chebyshev.max_norm, change.v.T)) + free)
