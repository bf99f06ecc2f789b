"""An operator's inverse and its adjoint's, each from its own integral equation, in one space."""

from __future__ import annotations

import numpy as np

from ..._approx.blas import matmul
from ..._approx.exponents import Exponents
from ..._checks import EPS, Array
from ..._discretise.galerkin import Galerkin, bordered
from ..._functions.series import Series
from ..._linalg.system import Bordered, System
from ..._problems.blocks import BlockSystem, Image
from ..._spaces.algebraic import chebyshev_space
from ..._spaces.choice import exponential_spaces
from ..._spaces.requirements import ANY_POWERS
from ..._spaces.space import Space
from .adjoint import InnerProduct, adjoint_in_ball, gram_matrix, representer, square_rule
from .pencil import Pencil

_SMOOTH = 12


class AdjointPair:
    """The pencil of an operator and the identity, with its adjoint.

    The adjoint's columns are the functions that represent the conditions' rows, and its rows are the
    inner products with the columns. So the adjoint's own conditions are never needed.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        (op,), (mass,), domain = pencil.op, pencil.mass, pencil.domain
        if pencil.is_rescaled:
            raise ValueError(
                "the adjoint cannot be formed in L², as the leading coefficient is unbounded at an end; "
                "use a domain that stops short of it"
            )
        representers = [representer(row, domain) for row in pencil.reformulation.rows]
        self._dim = dim = pencil.reformulation.substitution.dim
        zeros = [Series.constant(0.0, domain)] * len(representers)
        self._op = Image(adjoint_in_ball(op.terms, dim, domain), representers, ())
        self._mass = Image(adjoint_in_ball(mass.terms, dim, domain), zeros, ())
        primal = Image([*op.terms, *mass.terms], [*op.columns, *mass.columns], ())
        dual = Image([*self._op.terms, *self._mass.terms], representers, ())
        both = Image([*primal.terms, *dual.terms], [*primal.columns, *representers], ())
        blocks = BlockSystem([domain], [both], pencil.blocks.rows)
        if min(weight := blocks.weights[0]) <= -0.5:
            raise ValueError(
                "the adjoint cannot be formed in L²: u or one of its terms grows at an end as the power "
                f"{min(weight):.6g} of the distance, which must be above -1/2. Use a "
                "condition that makes u vanish at the terminal, or Caputo's derivative"
            )
        # An adjoint integrates from the other end, and of the algebraic spaces only Chebyshev's serves both.
        halves = BlockSystem([domain], [primal], pencil.blocks.rows), BlockSystem([domain], [dual])
        firsts = [next(half.candidates())[0] for half in halves]
        self.space: Space = chebyshev_space(domain)
        if any(not space.is_chebyshev for space in firsts):
            self.space = exponential_spaces(
                domain, weight, blocks.requirements([weight], False) | ANY_POWERS
            )[-1]

    def square_rule(self, degree: int) -> Array:
        """The space's `square_rule`, with the volume element r^(dim - 1) if its functions are radial."""
        weight = self.space.weight + Exponents((self._dim - 1) / 2, 0.0)
        return square_rule(self.space.with_weight(weight), degree)

    def discretise(self) -> tuple[Galerkin, Bordered, Bordered]:
        """The pencil, and the adjoints of its op and its mass."""
        forward = self._pencil.discretise([self.space])
        op, mass = (
            bordered([image], [self.space], [InnerProduct(Series(c, self.space)) for c in part.columns])
            for image, part in ((self._op, forward.operator), (self._mass, forward.mass))
        )
        return forward, op, mass


def excess_noise(inverse: Array, adjoint: Array, weights: Array) -> float:
    """The error of G and G*, of norm about 1, in roundings: from ⟨G p, q⟩ - ⟨p, G* q⟩ on smooth p and q."""
    gram = gram_matrix(weights, len(inverse))[:_SMOOTH]
    defect = matmul(gram, inverse[:, :_SMOOTH]) - matmul(gram, adjoint[:, :_SMOOTH]).conj().T
    # Rounding alone leaves a few units. Far more is truncation, which a large norm need not feel.
    return float(np.clip(abs(defect).max() / (10 * EPS * gram[0, 0]), 1, 100))


def adjoint_inverse(forward: Galerkin, op: Bordered, mass: Bordered, shift: complex, n: int) -> Array:
    """The section of the adjoint of (op - shift)⁻¹, from what `AdjointPair.discretise` gives."""
    values = np.array([row.section(n, 1)[0] for row in mass.rows]).reshape(-1, n)
    system = System(*op.minus(shift.conjugate(), mass, n), forward.corner.conj().T)
    return system.factorise(n).solve(mass.matrix.section(n), values)[0]
