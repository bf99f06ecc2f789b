"""Linear systems for the values at the nodes of an implicit step."""

from libc.math cimport fabs
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from .buffers cimport doubles, larger
from .simd cimport wide

import numpy as np

cdef object empty = np.empty, zeros = np.zeros, contiguous = np.ascontiguousarray


cdef class Blocks:
    """The places of a Jacobian's entries, by rows, and a label for each component's block.

    Entries that lead from a block to one with a higher label must be 0. Block b has the components
    members[edges[b]:edges[b + 1]], and component c is number place[c] of its block.
    """

    cdef readonly object labels
    cdef Py_ssize_t[::1] starts, columns, label, members, edges, place
    cdef Py_ssize_t size, count, widest, squares

    def __cinit__(self, starts, columns, labels):
        starts, columns, labels = [np.array(each, np.intp) for each in (starts, columns, labels)]
        self.size, self.labels = len(labels), labels.copy()
        fits = len(starts) == self.size + 1 and starts[0] == 0 and starts[self.size] == len(columns)
        if not (fits and (np.diff(starts) >= 0).all() and ((columns >= 0) & (columns < self.size)).all()):
            raise ValueError("starts and columns must be those of a square matrix with a row for each label")
        widths, members = np.bincount(labels), labels.argsort(kind="stable")
        edges = np.append(0, widths.cumsum()).astype(np.intp)
        self.count, self.widest, self.squares = len(widths), widths.max(), widths @ widths
        self.starts, self.columns, self.label = starts, columns, labels
        self.members, self.edges, self.place = members, edges, members.argsort() - edges[labels]


cdef class BlockLu:
    """The matrix 1 - integrate J, factorised block by block. With a mass it is M - J integrate, in one block.

    `slopes` holds the entries of one J, or of one for each node, and `masses` those of M in the same places.
    `row_sums` holds the largest ones of |J|. Both methods take the shape (..., nodes, components).
    """

    cdef readonly object row_sums
    cdef object _arrays
    cdef Blocks _blocks
    cdef const double* _slopes
    cdef const double* _integrals
    cdef const double* _scales
    cdef double* _factors
    cdef int* _pivots
    cdef Py_ssize_t _m, _node_stride, _matrix_stride

    def __cinit__(self, integrals, h_alpha, Blocks blocks not None, slopes, masses=None):
        cdef Py_ssize_t count = len(integrals), m = integrals.shape[1], n = blocks.size, nodes = len(slopes)
        cdef Py_ssize_t entries = len(blocks.columns), b, area = m * m * blocks.squares
        if not (count in (1, n) and nodes in (1, m) and 0 < m * blocks.widest < 2**15):
            raise ValueError("there must be one matrix of each kind, or one for each component or node")
        if masses is not None and blocks.count > 1:
            raise ValueError("with a mass there must be one block")
        # The pivots follow the matrices.
        space, self.row_sums = empty(area + m * n), zeros(n)
        self._arrays, self._blocks, self._m = (space, slopes, integrals, h_alpha), blocks, m
        self._node_stride, self._matrix_stride = entries if nodes > 1 else 0, m * m if count > 1 else 0
        self._slopes, self._integrals = doubles(slopes, nodes * entries), doubles(integrals, count * m * m)
        self._scales, self._factors = doubles(h_alpha, n), doubles(space, area + m * n)
        self._pivots = <int*>(self._factors + area)
        cdef const double* mass = NULL if masses is None else doubles(masses, entries)
        cdef double* sums = doubles(self.row_sums, n)
        cdef double* matrix = self._factors
        cdef int size, info
        for b in range(blocks.count):
            size = m * (blocks.edges[b + 1] - blocks.edges[b])
            memset(matrix, 0, 8 * size * size)
            # A block that is the identity takes no room, and has 0 for its first pivot.
            self._pivots[m * blocks.edges[b]] = 0
            if self._fill(b, matrix, mass, sums):
                dgetrf(&size, &size, matrix, &size, self._pivots + m * blocks.edges[b], &info)
                matrix += size * size

    cdef bint _fill(self, Py_ssize_t b, double* matrix, const double* mass, double* sums) noexcept:
        """Rows and columns run over (node, member). Return whether the block needs factors."""
        cdef Blocks blocks = self._blocks
        cdef Py_ssize_t m = self._m, width = blocks.edges[b + 1] - blocks.edges[b], row, c, e, i, j, k
        cdef const double* weights
        cdef double* column
        cdef double slope, total
        cdef bint is_coupled = mass != NULL and width > 0
        for row in range(width):
            c = blocks.members[blocks.edges[b] + row]
            for j in range(m):
                total = 0.0
                for k in range(blocks.starts[c], blocks.starts[c + 1]):
                    e, slope = blocks.columns[k], self._slopes[j * self._node_stride + k]
                    total += fabs(slope)
                    if blocks.label[e] != b or not (slope or mass):
                        continue
                    column = matrix + (j * width + blocks.place[e]) * m * width + row
                    weights = self._integrals + (e if mass else c) * self._matrix_stride + j
                    is_coupled = True
                    if mass:
                        for i in range(m):
                            slope = self._slopes[i * self._node_stride + k]
                            column[i * width] = -self._scales[e] * slope * weights[i * m]
                        column[j * width] += mass[k]
                    else:
                        for i in range(m):
                            column[i * width] = -self._scales[c] * slope * weights[i * m]
                matrix[(j * width + row) * (m * width + 1)] += mass == NULL
                sums[c] = larger(sums[c], total)
        return is_coupled

    def solve(self, values):
        cdef Blocks blocks = self._blocks
        out = values.copy()
        cdef Py_ssize_t m = self._m, n = blocks.size, batches = out.size // (m * n), b, row, width, i, batch
        work = empty(m * (blocks.widest + 1))
        cdef double* x = doubles(out, batches * m * n)
        cdef double* side = doubles(work, m * (blocks.widest + 1))
        cdef double* matrix = self._factors
        cdef Py_ssize_t* members
        cdef int* pivots
        cdef int one = 1, info, size
        for b in range(blocks.count):
            width, members = blocks.edges[b + 1] - blocks.edges[b], &blocks.members[0] + blocks.edges[b]
            size, pivots = m * width, self._pivots + m * blocks.edges[b]
            # One at a time, since OpenBLAS starts threads for several.
            for batch in range(batches if width else 0):
                for row in range(width if b else 0):
                    self._add_earlier_blocks(members[row], x + batch * m * n, side)
                if not pivots[0]:
                    continue
                for i in range(m):
                    for row in range(width):
                        side[i * width + row] = x[(batch * m + i) * n + members[row]]
                dgetrs("N", &size, &one, matrix, &size, pivots, side, &size, &info)
                for i in range(m):
                    for row in range(width):
                        x[(batch * m + i) * n + members[row]] = side[i * width + row]
            matrix += size * size if pivots[0] else 0
        return out

    cdef void _add_earlier_blocks(self, Py_ssize_t c, double* x, double* drive) noexcept:
        cdef Blocks blocks = self._blocks
        cdef Py_ssize_t m = self._m, n = blocks.size, i, j, k
        cdef const double* weights = self._integrals + c * self._matrix_stride
        cdef bint is_driven = False
        cdef double total
        memset(drive, 0, 8 * m)
        for k in range(blocks.starts[c], blocks.starts[c + 1]):
            if blocks.label[blocks.columns[k]] < blocks.label[c]:
                for j in range(m):
                    drive[j] += self._slopes[j * self._node_stride + k] * x[j * n + blocks.columns[k]]
                    is_driven |= drive[j] != 0
        for i in range(m if is_driven else 0):
            total = 0.0
            for j in range(m):
                total += weights[i * m + j] * drive[j]
            x[i * n + c] += self._scales[c] * total

    def slope(self, change):
        """J times a change in y."""
        cdef Blocks blocks = self._blocks
        change = contiguous(change)
        out = zeros(change.shape)
        cdef Py_ssize_t n = blocks.size, rows = out.size // (self._m * n) * self._m, i, c, k
        cdef const double* given = doubles(change, rows * n)
        cdef double* values = doubles(out, rows * n)
        cdef const double* slopes
        for i in range(rows):
            slopes = self._slopes + i % self._m * self._node_stride
            for c in range(n):
                for k in range(blocks.starts[c], blocks.starts[c + 1]):
                    values[i * n + c] += slopes[k] * given[i * n + blocks.columns[k]]
        return out


cdef wide _eliminate(
    const double *column, Py_ssize_t count, double complex keep, double complex add, double complex use_old,
    double complex use_new, double *w_re, double *w_im, double *b_re, double *b_im,
) noexcept nogil:
    """At once, b -= use_old w + use_new column and w = keep w + add column."""
    cdef double k_re = keep.real, k_im = keep.imag, a_re = add.real, a_im = add.imag
    cdef double o_re = use_old.real, o_im = use_old.imag, n_re = use_new.real, n_im = use_new.imag
    cdef double re, im, entry
    cdef Py_ssize_t i
    for i in range(count):
        re, im, entry = w_re[i], w_im[i], column[i]
        b_re[i] -= o_re * re - o_im * im + n_re * entry
        b_im[i] -= o_re * im + o_im * re + n_im * entry
        w_re[i] = k_re * re - k_im * im + a_re * entry
        w_im[i] = k_re * im + k_im * re + a_im * entry


def solve_hessenberg(const double[:, ::1] columns, double complex shift, const double complex[:, :] values):
    """Solve (1 - shift H) x = values, where columns[k] is column k of the upper Hessenberg matrix H.

    Column operations clear the subdiagonal from the last row up. Each finished column is used for the back
    substitution at once, so only the one in progress, w, is stored.
    """
    cdef Py_ssize_t n = columns.shape[0], j, k
    if columns.shape[1] != n or values.shape[0] != n or n == 0:
        raise ValueError("columns must be square, with a row for each of those of values")
    out = np.empty((values.shape[1], n), complex)
    cdef double complex[:, ::1] x = out
    cdef double complex[::1] factors = np.empty(n, complex)
    cdef double[:, ::1] work = np.empty((5, n))
    cdef double *w_re = &work[0, 0]
    cdef double *w_im = &work[1, 0]
    cdef double *b_re = &work[2, 0]
    cdef double *b_im = &work[3, 0]
    cdef double *swapped = &work[4, 0]
    cdef double complex below, last, known, keep, add, used
    with nogil:
        for j in range(values.shape[1]):
            for k in range(n):
                w_re[k], w_im[k] = -shift.real * columns[n - 1, k], -shift.imag * columns[n - 1, k]
                b_re[k], b_im[k] = values[k, j].real, values[k, j].imag
            w_re[n - 1] += 1
            for k in range(n - 1, 0, -1):
                below, last = -shift * columns[k - 1, k], w_re[k] + 1j * w_im[k]
                swapped[k] = fabs(below.real) + fabs(below.imag) > fabs(last.real) + fabs(last.imag)
                known = b_re[k] + 1j * b_im[k]
                if swapped[k]:
                    known, factors[k] = known / below, -last / below
                    keep, add, used = 1, factors[k], known
                else:
                    known, factors[k] = known / last, -below / last
                    keep, add, used = factors[k], 1, 0
                x[j, k] = known
                _eliminate(
                    &columns[k - 1, 0], k, keep, -shift * add, known - used, -shift * used,
                    w_re, w_im, b_re, b_im,
                )
                # The identity's entry of the new column.
                w_re[k - 1] += add.real
                w_im[k - 1] += add.imag
                b_re[k - 1] -= used.real
                b_im[k - 1] -= used.imag
            # Undo the column operations. `last` is the weight of the column that was in progress.
            last = (b_re[0] + 1j * b_im[0]) / (w_re[0] + 1j * w_im[0])
            for k in range(1, n):
                known = x[j, k] + factors[k] * last
                x[j, k - 1], last = (known, last) if swapped[k] else (last, known)
            x[j, n - 1] = last
    return out.T
