"""Jacobians of `fun`, from the user's `jac` or by differences."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from ..._checks import EPS, Array
from ..arguments import IvpProblem, as_matrix
from ..control.tolerance import all_finite
from ..rhs import Rhs, Sample
from .factorisations import Matrix, as_dense, compact, product
from .structure import Structure, block_labels

# Above the usual √eps: a linear right side loses fewer digits, and one in single precision keeps one.
RELATIVE_INCREMENT = 2.0**-20
_GROUPS_AT_ONCE = 256
# A component below this share of the largest moves a sum of the two by less than a million roundings.
_SMALL_SHARE = 2e-4


class Jacobians:
    """∂fun/∂y. Differences move a group of columns at once: one column, or several that share no row.

    In both methods `scales` holds the components' typical sizes. Differences that are `two_sided` cost
    twice as much, but are safe next to a jump. The states of the `short` delays move with y.
    """

    def __init__(self, problem: IvpProblem, rhs: Rhs) -> None:
        self._rhs, self._jac, self._size = rhs, problem.jac, len(problem.orders)
        self._pattern: scipy.sparse.csr_array | None = None
        self.structure: Structure | None = None
        self._groups = np.arange(self._size * (1 + rhs.is_complex))
        if problem.sparsity is not None:
            parts = np.ones((1 + rhs.is_complex,) * 2)
            self._pattern = scipy.sparse.csr_array(scipy.sparse.kron(problem.sparsity, parts, "csr"))
            self._groups = _group_columns(self._pattern)
        self._count = int(self._groups.max()) + 1
        self.is_constant = self._jac is not None and not callable(self._jac)
        # The user's Jacobian or pattern may be only approximate.
        self.is_trusted = self._jac is None and self._pattern is None
        # In calls of `fun`, for one node.
        self.cost = 2 if self._jac is not None or rhs.vectorized else self._count

    def split_into_blocks(self, widest: int) -> bool:
        """Take up the pattern's `structure`, if it has few groups and no block wider than this."""
        pattern = None if self._rhs.mass or self._count > 4 * widest else self._pattern
        if pattern is not None and pattern.nnz and np.bincount(block_labels(pattern)).max() <= widest:
            self.structure = Structure(pattern)
        return self.structure is not None

    def at_each_node(self, sample: Sample, scales: Array, two_sided: bool, short: Array | None) -> Array:
        """∂fun_c/∂y_e, indexed by (node, c, e), or with a `structure` by (node, entry)."""
        structure = self.structure
        self._rhs.work.njev += 0 if self.is_constant else len(sample.times)
        if self._jac is not None:
            given = [self._given(sample, node) for node in range(1 if self.is_constant else len(sample.y))]
            if structure is not None:
                given = [np.ravel(each[structure.rows, structure.columns]) for each in given]
            return _finite(np.array([as_dense(each) for each in given]))
        slopes = self._quotients(sample, scales, self._all_members, two_sided, short)
        if structure is not None:
            return np.ascontiguousarray(slopes[:, self._groups[structure.columns], structure.rows])
        if self._pattern is not None:
            slopes = slopes[:, self._groups] * self._pattern.toarray().T
        return np.ascontiguousarray(slopes.swapaxes(1, 2))

    def at_middle_node(self, sample: Sample, scales: Array, two_sided: bool, short: Array | None) -> Matrix:
        self._rhs.work.njev += not self.is_constant
        node = len(sample.times) // 2
        if self._jac is None:
            return compact(self._sparse_quotients(sample.at(slice(node, node + 1)), scales, two_sided, short))
        matrix = compact(self._given(sample, node))
        if isinstance(matrix, np.ndarray):
            return _finite(matrix)
        return scipy.sparse.csr_array((_finite(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    def _given(self, sample: Sample, node: int) -> Any:
        matrix = self._jac
        if callable(matrix):
            states = (
                self._rhs.for_user(each[node]) for each in (sample.y, sample.delayed) if each is not None
            )
            matrix = as_matrix(matrix(float(sample.times[node]), *states), "jac", self._size)
        return self._rhs.real_form(matrix)

    def _sparse_quotients(
        self, sample: Sample, scales: Array, two_sided: bool, short: Array | None
    ) -> scipy.sparse.csr_array:
        chunks = np.array_split(np.arange(self._count), 1 + self._count // _GROUPS_AT_ONCE)
        quotients = (
            self._quotients(sample, scales, self._members(each), two_sided, short) for each in chunks
        )
        slopes = scipy.sparse.vstack([scipy.sparse.csr_array(each[0]) for each in quotients], "csr")
        if self._pattern is None:
            return slopes.T
        rows, columns = self._pattern.nonzero()
        entries = np.ravel(slopes[self._groups[columns], rows]) if len(rows) else np.empty(0)
        return scipy.sparse.csr_array((entries, (rows, columns)), self._pattern.shape)

    def _members(self, groups: Array) -> Array:
        return (self._groups == groups[:, None]).astype(float)

    @cached_property
    def _all_members(self) -> Array:
        return self._members(np.arange(self._count))

    def _quotients(
        self, sample: Sample, scales: Array, members: Array, two_sided: bool, short: Array | None
    ) -> Array:
        """The slopes of fun_c along the column of each group that enters it, indexed by (node, group, c)."""
        slopes, steps = self._differences(sample, scales, members, two_sided, short)
        if not self._rhs.has_constraints or scales.min() > _SMALL_SHARE * (largest := max(scales.max(), 1)):
            return slopes
        # A small component's step is lost in a sum such as y1 + y2 - 1, and an algebraic equation cannot
        # do without that slope. So a long step's slope is taken, as far as the short one's rounding allows.
        coarse = self._differences(sample, np.full_like(scales, largest), members, two_sided, short)[0]
        terms = abs(sample.f) + (abs(slopes) * self._by_entry(abs(sample.y), members)).sum(axis=1)
        slack = _finite(4 * EPS * terms[:, None] / abs(steps))
        return coarse.clip(slopes - slack, slopes + slack)

    def _differences(
        self, sample: Sample, scales: Array, members: Array, two_sided: bool, short: Array | None
    ) -> tuple[Array, Array]:
        """Difference quotients and their steps, indexed as `_quotients` is."""
        # Away from 0, where many right sides end. The difference of two floats is the exact step.
        steps = (sample.y + np.copysign(RELATIVE_INCREMENT * scales, sample.y + 0.0)) - sample.y
        moves = steps[:, None] * members
        changes = self._at(sample, sample.y[:, None] + moves, short) - sample.f[:, None]
        if two_sided:
            other = sample.f[:, None] - self._at(sample, sample.y[:, None] - moves, short)
            # The larger may have crossed a jump. Choosing entire columns keeps the sums that `fun` conserves.
            keep = abs(changes).sum(axis=2) <= 2 * np.fmin(abs(other).sum(axis=2), np.inf)
            changes = np.where(keep[:, :, None], changes, other)
        steps = self._by_entry(steps, members)
        return _finite(changes / steps), steps

    def _by_entry(self, values: Array, members: Array) -> Array:
        """From (node, column) to (node, group, c): the value for the group's column that enters fun_c."""
        if self._pattern is None:
            return (values if len(members) == self._count else values @ members.T)[:, :, None]
        return product(self._pattern, values[:, None] * members)

    def _at(self, sample: Sample, states: Array, short: Array | None) -> Array:
        rhs, (nodes, count, size) = self._rhs, states.shape
        delayed = None
        if sample.delayed is not None:
            # A pattern need not cover the delayed states.
            follows = np.logical_and(np.asarray(short), self._pattern is None)[:, None]
            delayed = sample.delayed[:, None] + (states - sample.y[:, None])[:, :, None] * follows
        if rhs.vectorized:
            by_node = [None] * nodes if delayed is None else delayed
            return np.array([rhs.at_one_time(*each) for each in zip(sample.times.tolist(), states, by_node)])
        if delayed is not None:
            delayed = delayed.reshape(nodes * count, *delayed.shape[2:])
        values = rhs(sample.times.repeat(count), states.reshape(-1, size), delayed)
        return values.reshape(states.shape)


def _group_columns(pattern: scipy.sparse.csr_array) -> Array:
    """The greedy grouping of Curtis, Powell and Reid: each column joins the first group that it can."""
    by_column = pattern.tocsc()
    # Bit g says that a column of the group g has an entry in this row.
    taken = [0] * pattern.shape[0]
    indices, starts = by_column.indices.tolist(), by_column.indptr.tolist()
    groups = []
    for start, stop in pairwise(starts):
        blocked = 0
        for row in indices[start:stop]:
            blocked |= taken[row]
        lowest_free = ~blocked & (blocked + 1)
        for row in indices[start:stop]:
            taken[row] |= lowest_free
        groups.append(lowest_free.bit_length() - 1)
    return np.array(groups)


def _finite(slopes: Array) -> Array:
    """Where a slope is infinite, as that of √y is at 0, Newton's method converges best with 0."""
    return slopes if all_finite(slopes) else np.where(np.isfinite(slopes), slopes, 0.0)
