"""The blocks of a Jacobian: the sets of components that depend on each other, and must be solved together."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ..._cache import cached
from ..._checks import Array
from ..._kernels.stages import Blocks


@cached
def one_block(size: int) -> Blocks:
    """For all the entries of a dense matrix."""
    return Blocks(size * np.arange(size + 1), np.tile(np.arange(size), size), np.zeros(size, int))


def block_labels(pattern: scipy.sparse.csr_array) -> Array:
    """A label for each component, which depends on none with a higher one."""
    # Imported here, since it takes longer than most solves.
    from scipy.sparse.csgraph import connected_components

    # This form narrows the indices to 32 bits, which older versions of SciPy need.
    graph = scipy.sparse.csr_matrix((pattern.data, pattern.indices, pattern.indptr), pattern.shape)
    labels = connected_components(graph, connection="strong")[1]
    # SciPy finds strong components in this order, but does not promise to.
    if (labels.repeat(np.diff(pattern.indptr)) >= labels[pattern.indices]).all():
        return labels
    return connected_components(graph)[1]


class Structure:
    """The blocks of Jacobians with one pattern. Entries that turn out to be 0 split them further."""

    def __init__(self, pattern: scipy.sparse.csr_array) -> None:
        self.rows, self.columns = np.arange(pattern.shape[0]).repeat(np.diff(pattern.indptr)), pattern.indices
        self._pattern, self._is_used = pattern, np.zeros(pattern.nnz, bool)
        self._blocks = Blocks(pattern.indptr, pattern.indices, np.arange(pattern.shape[0]))

    def blocks(self, slopes: Array) -> Blocks:
        """For these entries, indexed by (node, entry)."""
        if (slopes.any(axis=0) > self._is_used).any():
            used = self._is_used = self._is_used | slopes.any(axis=0)
            places = self.rows[used], self.columns[used]
            labels = block_labels(scipy.sparse.csr_array((used[used], places), self._pattern.shape))
            self._blocks = Blocks(self._pattern.indptr, self.columns, labels)
        return self._blocks

    def eigenvalues(self, entries: Array, scales: Array) -> Array:
        """The eigenvalues of diag(scales) J, for J with these entries. Blocks are padded with zeros."""
        labels = self._blocks.labels
        members = labels.argsort(kind="stable")
        places = members.argsort() - np.searchsorted(labels[members], labels)
        is_inner = labels[self.rows] == labels[self.columns]
        rows, columns = self.rows[is_inner], self.columns[is_inner]
        stack = np.zeros((labels.max() + 1, places.max() + 1, places.max() + 1))
        stack[labels[rows], places[rows], places[columns]] = scales[rows] * entries[is_inner]
        return np.linalg.eigvals(stack[stack.any(axis=(1, 2))]).ravel()
