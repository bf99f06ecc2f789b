"""The recurrence for the moments, and their multiplication into matrix columns.

For any weight g, the polynomials p_m(y) = integral of g(t) T_m(y - (1 + y) t) over [0, 1] satisfy

    (E - m) p_m / m = (E + m - 1) p_{m-1} / (m - 1),      E = (1 + y) d/dy,

and the value p_m(1) fixes p_m. Two steps of this add up to the paper's three-term recurrence for
polynomials of the first kind. That one also admits (-1)^m m f(y), along which rounding errors grow.

From the T_k to the Chebyshev polynomials of the fourth kind, E is bidiagonal. If p_{m-1} has the
coefficients b_k, with b_0 doubled, then those of p_m - m p_{m-1} / (m - 1) solve

    (m + k + 1) d_{k+1} - (m - k) d_k = (2m - 1) m / (m - 1) (b_k - b_{k+1}),      k = 0, ..., m - 1.

gbtrs makes a BLAS call for each entry of each right-hand side, which costs far more than the arithmetic.
So the system is condensed first: its rows are eliminated within groups, in SIMD across the right-hand
sides, and LAPACK inverts the banded system that couples the groups.
"""

from cpython.exc cimport PyErr_CheckSignals
from scipy.linalg.cython_lapack cimport dgbtrf, dgbtrs

from .simd cimport wide

import numpy as np

cdef enum:
    COLUMNS_BETWEEN_SIGNALS = 8
    # The most groups, and the fewest rows in one.
    GROUPS = 8
    LEAST_GROUP = 32
    # The most right-hand sides that are eliminated side by side, and a vector's length.
    LANES = 64
    VECTOR = 8
    # This many terms of the moments are multiplied at once, so that the products stay in the cache.
    TILE = 32
    # The products of so many terms of the moments with so many of the factors fit in the registers.
    BUNDLE = 4
    SPAN = 16


# Row k of the system is d_{k+1} = ratios[k] d_k + forcings[k] (b_k - b_{k+1}), and carried[k] is the product
# of the ratios in its group so far. The condensed system's unknowns are the d_k that lead the groups. Column
# g of its inverse is inverse[g], and the first is the null vector. shares[g] is ∂p_m(1) / ∂(unknown g).
cdef struct Step:
    int m, group, groups
    double growth
    double *ratios
    double *forcings
    double *carried
    double inverse[GROUPS][GROUPS]
    double shares[GROUPS]


cdef int _condense(Step *step, int m) noexcept nogil:
    """Set up the step from p_{m-1} to p_m. Returns LAPACK's code."""
    cdef int group = max(<int>LEAST_GROUP, (m + GROUPS - 1) // GROUPS)
    cdef int groups = max(1, (m + group - 1) // group)
    cdef int lower = 1, upper = 0, rows = 3, stride = GROUPS, info = 0, g, k
    cdef int pivots[GROUPS]
    cdef double band[GROUPS][3]
    cdef double product, share
    step.m, step.group, step.groups, step.growth = m, group, groups, m / (m - 1.0) if m > 1 else 0
    cdef double forcing = (2 * m - 1) * step.growth if m > 1 else 1
    for k in range(m):
        step.ratios[k], step.forcings[k] = (m - k) / (m + k + 1.0), forcing / (m + k + 1.0)
    for g in range(groups):
        product, share = 1, 0 if g else 0.5
        for k in range(g * group, min(m, (g + 1) * group)):
            # Subnormal numbers would slow what follows.
            product = product * step.ratios[k] if product > 1e-30 else 0
            step.carried[k] = product
            share += product
        band[g][0], band[g][1], band[g][2], step.shares[g] = 0, 1, -product, share
        for k in range(groups):
            step.inverse[g][k] = g == k
    dgbtrf(&groups, &groups, &lower, &upper, band[0], &rows, pivots, &info)
    if not info:
        dgbtrs(
            b"N", &groups, &lower, &upper, &groups, band[0], &rows, pivots, step.inverse[0], &stride, &info
        )
    return info


cdef wide _advance(const Step *step, double *first, int width, int lanes, const double *ends) noexcept nogil:
    """Overwrite some of the p_{m-1}, whose term k is at first + k width, with the p_m, given p_m(1)."""
    cdef double d[LANES]
    cdef double before[LANES]
    cdef double total[LANES]
    cdef double missing[LANES]
    cdef double leads[GROUPS + 1][LANES]
    cdef double ratio, forcing, b, growth = step.growth, null_value = 0
    cdef double *row = first
    cdef int g, h, k, i
    for i in range(lanes):
        # d_0 is free, and this choice leaves the least for the null vector to correct.
        before[i], d[i] = row[i], -2 * growth * row[i]
        row[i] *= -growth
        missing[i], leads[0][i] = row[i] / 2, 0
    # Each group is solved as if its leading unknown were 0.
    for g in range(step.groups):
        for i in range(lanes):
            total[i] = 0
        for k in range(g * step.group, min(step.m, (g + 1) * step.group)):
            row += width
            ratio, forcing = step.ratios[k], step.forcings[k]
            for i in range(lanes):
                b = row[i]
                d[i] = ratio * d[i] + forcing * (before[i] - b)
                before[i], row[i] = b, growth * b + d[i]
                total[i] += row[i]
        for i in range(lanes):
            missing[i] += total[i]
            leads[g + 1][i], d[i] = d[i], 0
    # From the series as rounded, or an error in its value at 1 would grow in proportion to m.
    for i in range(lanes):
        missing[i] = ends[i] - missing[i]
    for g in range(step.groups - 1, -1, -1):
        for h in range(1, g):
            for i in range(lanes):
                leads[g][i] += step.inverse[h][g] * leads[h][i]
        for i in range(lanes):
            missing[i] -= step.shares[g] * leads[g][i]
        null_value += step.shares[g] * step.inverse[0][g]
    for i in range(lanes):
        missing[i] /= null_value
        first[i] += missing[i]
    row = first
    for g in range(step.groups):
        for i in range(lanes):
            d[i] = leads[g][i] + missing[i] * step.inverse[0][g]
        for k in range(g * step.group, min(step.m, (g + 1) * step.group)):
            row += width
            ratio = step.carried[k]
            for i in range(lanes):
                row[i] += ratio * d[i]


cdef wide _products(
    const double *factors, int rank, const double *moments, int width, int count, double *out, int stride
) noexcept nogil:
    """out[k stride + i] = Σ_j moments[k width + j] factors[j SPAN + i], for k < count and i < SPAN.

    At these sizes, gemm spends as long on copying its operands as on multiplying them.
    """
    cdef double first[SPAN]
    cdef double second[SPAN]
    cdef double third[SPAN]
    cdef double fourth[SPAN]
    cdef const double *f
    cdef const double *p
    cdef Py_ssize_t _, i, j
    for _ in range((count + BUNDLE - 1) // BUNDLE):
        for i in range(SPAN):
            first[i] = second[i] = third[i] = fourth[i] = 0
        # The small terms come first, so that they are not rounded away.
        for j in range(rank - 1, -1, -1):
            f, p = factors + j * SPAN, moments + j
            for i in range(SPAN):
                first[i] += p[0] * f[i]
                second[i] += p[width] * f[i]
                third[i] += p[2 * width] * f[i]
                fourth[i] += p[3 * width] * f[i]
        for i in range(SPAN):
            out[i] = first[i]
        for i in range(SPAN):
            out[stride + i] = second[i]
        for i in range(SPAN):
            out[2 * stride + i] = third[i]
        for i in range(SPAN):
            out[3 * stride + i] = fourth[i]
        moments, out = moments + BUNDLE * width, out + BUNDLE * stride


cdef wide _add_diagonals(
    const double *products, int count, int terms, int stride, double *sums, double *differences
) noexcept nogil:
    """Add entry i of row k to sums[i + k] and to differences[i - k].

    Each row lies between zeros, which the shifted sums run into.
    """
    cdef const double *p
    cdef double *target
    cdef int bundle, k, i
    for bundle in range((count + BUNDLE - 1) // BUNDLE):
        k = bundle * BUNDLE
        p, target = products + k * stride, sums + k
        for i in range(terms - 1 + min(<int>BUNDLE, count - k)):
            target[i] += (p[i] + p[i + stride - 1]) + (p[i + 2 * stride - 2] + p[i + 3 * stride - 3])
        target = differences - k
        for i in range(1 - BUNDLE, terms):
            target[i] += (p[i] + p[i + stride + 1]) + (p[i + 2 * stride + 2] + p[i + 3 * stride + 3])


cdef class Recurrence:
    """Column m is the series of the sum over j of f_j(y) p_m^j(y). The columns come in order.

    Row j of factors holds the coefficients of f_j, and boundary[j, m] is p_m^j(1).
    One thread at a time may use it.
    """

    # The number of columns that have been given out.
    cdef readonly int done
    cdef int rank, terms, count, width, spans
    cdef const double[:, :] boundary
    cdef Step step
    cdef double[::1] work
    # moments[k width + j] is b_k for the weight j. Its rows are padded with zeros to whole vectors.
    cdef double *moments
    # Half the factors, in one block for each span of terms.
    cdef double *factors
    cdef double *products
    cdef double *differences

    def __cinit__(self, const double[:, ::1] factors not None, const double[:, :] boundary not None):
        if boundary.shape[0] != factors.shape[0]:
            raise ValueError("factors and boundary have shapes that do not agree")
        self.boundary = boundary
        self.rank, self.terms, self.count = factors.shape[0], factors.shape[1], boundary.shape[1]
        self.width = (self.rank + VECTOR - 1) // VECTOR * VECTOR
        self.spans = (self.terms + SPAN - 1) // SPAN
        cdef Py_ssize_t count = self.count + BUNDLE, stride = self.spans * SPAN + VECTOR, i, j
        self.work = np.zeros((self.width + 4) * count + (self.rank + TILE + 3) * stride + VECTOR)
        # Vectors that straddle two cache lines take twice as long.
        self.moments = &self.work[(0 - <size_t>&self.work[0]) // 8 % VECTOR]
        self.factors = self.moments + self.width * count
        self.products = self.factors + self.rank * stride + VECTOR
        self.differences = self.products + TILE * stride
        for j in range(self.rank):
            for i in range(self.terms):
                self.factors[(i // SPAN * self.rank + j) * SPAN + i % SPAN] = factors[j, i] / 2
        self.step.ratios = self.differences + count + stride
        self.step.forcings, self.step.carried = self.step.ratios + count, self.step.ratios + 2 * count

    def fill(self, double[:, ::1] out not None):
        """Put the next columns in the rows of out, which must be 0. Column m has m + terms entries."""
        cdef int first = self.done, stop = self.done + out.shape[0], info = 0, _
        if out.shape[0] > self.count - first or out.shape[1] < stop + self.terms - 1:
            raise ValueError("factors, boundary and out have shapes that do not agree")
        if self.rank == 0 or self.terms == 0:
            self.done = stop
        while self.done < stop:
            with nogil:
                for _ in range(min(stop - self.done, <int>COLUMNS_BETWEEN_SIGNALS)):
                    info |= self._step_to(self.done)
                    self._multiply(self.done + 1, &out[self.done - first, 0])
                    self.done += 1
            PyErr_CheckSignals()
        if info:
            raise ArithmeticError(f"LAPACK's banded solver failed with code {info}")

    cdef int _step_to(self, int m) noexcept nogil:
        cdef double ends[LANES]
        cdef int info = _condense(&self.step, m), batch, first, lanes, i
        for batch in range((self.width + LANES - 1) // LANES):
            first, lanes = batch * LANES, min(<int>LANES, self.width - batch * LANES)
            for i in range(lanes):
                ends[i] = self.boundary[first + i, m] if first + i < self.rank else 0
            _advance(&self.step, self.moments + first, self.width, lanes, ends)
        return info

    cdef void _multiply(self, int length, double *out) noexcept nogil:
        """out += the sum over j of f_j p^j, by T_i T_k = (T_{i+k} + T_{|i-k|}) / 2."""
        cdef int terms = self.terms, stride = self.spans * SPAN + VECTOR, first, count, tile, i
        # differences[i] collects the products with i - k = i - zero.
        cdef int zero = length + BUNDLE
        cdef double *differences = self.differences
        cdef double *products = self.products
        for i in range(zero + terms):
            differences[i] = 0
        for tile in range((length + TILE - 1) // TILE):
            first = tile * TILE
            count = min(<int>TILE, length - first)
            for i in range(self.spans):
                _products(
                    self.factors + i * self.rank * SPAN, self.rank, self.moments + first * self.width,
                    self.width, count, products + i * SPAN, stride,
                )
            if tile == 0:
                for i in range(terms):
                    products[i] /= 2
            _add_diagonals(products, count, terms, stride, out + first, differences + zero - first)
        for i in range(terms):
            out[i] += differences[zero + i]
        for i in range(1, length):
            out[i] += differences[zero - i]
