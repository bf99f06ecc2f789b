"""What an operator carries between distant pieces, as a product of a few thin matrices.

On pieces, an integral is N + E K M. N joins pieces that are near each other, M takes a piece's series to
point masses, K is the kernel between the points of distant pieces, and E interpolates its values. So for a
chain of integrals F_1 ... F_m, with z_j the values that K_j gives,

    z_j = K_j M (N_(j+1) ... N_m v + Σ_(l > j) N_(j+1) ... N_(l-1) E z_l),
    F_1 ... F_m v = N_1 ... N_m v + Σ_j N_1 ... N_(j-1) E z_j.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._approx import chebyshev
from ..._approx.blas import matmul
from ..._approx.cross import resolve_rows
from ..._approx.exponents import UNWEIGHTED, Exponents
from ..._cache import cached
from ..._checks import EPS, Array
from ..._linalg.iterative import Blocks, block_product
from ..._spaces.space import Space
from ..assembly import chain_matrices, exponents_of
from ..calculus import PointValue
from ..factors import BoundedFactor, Chain, Term
from .coupling import far_kernels, localised
from .distant import point_masses, rank_of

# For some of the pieces, a space and columns of coefficients in it.
_Columns = dict[int, tuple[Space, Array]]
# Lengths are rounded up to a multiple of this, so that the pieces share their M.
_STEP = 64


@cached
def _polynomials(space: Space, rank: int) -> Array:
    """A column of coefficients in the space for each Chebyshev polynomial in x."""
    failure = f"{space!r} cannot hold a polynomial of degree {rank}"
    found = resolve_rows(lambda n: chebvander(space.grid(n).x, rank - 1), 2 * space.first_size, EPS, failure)
    return found[0]


@cached
def _masses(space: Space, count: int, rank: int) -> Array:
    """M, on the unit interval."""
    return point_masses(space, count, rank, functools.partial(chebvander, deg=count - 1))[0]


class FarField:
    """The sum over j above, on the first n coefficients of each piece and to the target weights."""

    def __init__(self, chain: Chain, spaces: Sequence[Space], targets: Sequence[Exponents], n: int) -> None:
        self.n, self._targets = n, targets
        self._intervals = intervals = tuple(space.domain for space in spaces)
        plain, identity = spaces[0].on((0.0, 1.0)).with_weight(UNWEIGHTED), np.eye(n)
        # For each j, innermost first: the rows of K; the blocks from v and each z_l to M; those from z_j on.
        self._stages: list[tuple[list[tuple[Array, Array]], list[Blocks], Blocks]] = []
        inputs = [(len(chain), {q: (space, identity) for q, space in enumerate(spaces)})]
        for j, factor in reversed(list(enumerate(chain))):
            if not isinstance(factor, BoundedFactor) or factor.is_local or isinstance(factor, PointValue):
                continue
            kernels, rank = [far_kernels(factor, intervals, p) for p in range(len(spaces))], rank_of(factor)
            sources = {q for far, _ in kernels for q in far.tolist()}
            gathering = [self._to_masses(chain[j + 1 : stop], given, sources, rank) for stop, given in inputs]
            reached = (p for p, (far, _) in enumerate(kernels) if len(far))
            inputs.append((j, {p: (plain.on(intervals[p]), _polynomials(plain, rank)) for p in reached}))
            self._stages.append((kernels, gathering, self._to_targets(chain[:j], inputs[-1][1])))

    def _images(
        self, chain: Chain, given: _Columns, p: int, target: Exponents | None
    ) -> Iterator[tuple[int, Space, Array]]:
        """The summands of N ... N on piece p, each with the piece that it comes from and its space."""
        for scalar, path, q in localised([Term(1.0, chain, 0)], p, self._intervals, 1, near_only=True):
            if q in given:
                space, columns = given[q]
                weight = target or exponents_of(path, space.weight).bounded
                for matrix in chain_matrices(path, space, weight):
                    columns = matrix.apply(columns)
                yield q, space.with_weight(weight), scalar * columns

    def _to_masses(self, chain: Chain, given: _Columns, sources: set[int], rank: int) -> Blocks:
        blocks = []
        for p in sources:
            for q, space, columns in self._images(chain, given, p, None):
                masses = _masses(space.on((0.0, 1.0)), _STEP * math.ceil(len(columns) / _STEP), rank)
                blocks.append((p, q, np.ptp(self._intervals[p]) * matmul(masses[:, : len(columns)], columns)))
        return blocks

    def _to_targets(self, chain: Chain, given: _Columns) -> Blocks:
        images = (self._images(chain, given, *pair) for pair in enumerate(self._targets))
        return [(p, q, columns) for p, summands in enumerate(images) for q, _, columns in summands]

    def __call__(self, v: Array, length: int) -> Array:
        """v has a row of coefficients for each piece, and so has the image, which has this length."""
        inputs, image = [v], np.zeros((len(v), length))
        for kernels, gathering, spreading in self._stages:
            rank = len(kernels[0][1])
            masses = np.sum([block_product(blocks, z, rank) for blocks, z in zip(gathering, inputs)], axis=0)
            values = np.array([kernel.reshape(rank, -1) @ masses[far].ravel() for far, kernel in kernels])
            inputs.append(chebyshev.to_coefficients(values.T).T)
            image = image + block_product(spreading, inputs[-1], length)
        return image
