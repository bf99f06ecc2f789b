"""The hot loops of an initial value problem."""

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release
from cpython.buffer cimport PyObject_GetBuffer
from cpython.complex cimport PyComplex_ImagAsDouble, PyComplex_RealAsDouble
from libc.math cimport exp, expm1, fabs, hypot, isfinite, pow, sqrt
from libc.string cimport memcpy, memset

from .buffers cimport doubles, has_format, larger

import numpy as np

cdef object empty = np.empty, ndarray = np.ndarray, contiguous = np.ascontiguousarray
cdef double TINY = 1e-300


cdef bint store(value, double* row, Py_ssize_t size, Py_ssize_t parts) except -1:
    """Copy a value of one of the usual types into `size` numbers of 1 or 2 parts, and say if it was one."""
    cdef Py_buffer view
    cdef Py_ssize_t c
    cdef bint fits
    if isinstance(value, float) or (parts == 2 and isinstance(value, complex)) or isinstance(value, int):
        row[0] = PyComplex_RealAsDouble(value)
        if parts == 2:
            row[1] = PyComplex_ImagAsDouble(value)
        return size == 1
    if type(value) is list or type(value) is tuple:
        if len(value) != size:
            return False
        for c in range(size):
            entry = value[c]
            if type(entry) is list or type(entry) is tuple or not store(entry, row + parts * c, 1, parts):
                return False
        return True
    if type(value) is not ndarray:
        return False
    PyObject_GetBuffer(value, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    fits = view.len == 8 * parts * size and view.ndim > 0 and view.shape[0] == size
    fits = fits and has_format(view.format, "Zd" if parts == 2 else "d")
    fits = fits and PyBuffer_IsContiguous(&view, c"C")
    if fits:
        memcpy(row, view.buf, view.len)
    PyBuffer_Release(&view)
    return fits


def call_rows(
    fun, list times, states, delayed, tuple args, Py_ssize_t size, bint is_complex, convert, explicit, kept
):
    """Row i is fun(times[i], states[i], delayed[i], *args) as doubles; `delayed` may be None.

    `convert` makes the row from a value of an unusual type, or from an arithmetic or value error.
    With `explicit`, Σ_j explicit[c, i, j] row[j, c] over j < i is first added to states[i, c], if finite,
    and the sum is copied to `kept`, where `fun` cannot change it.
    """
    cdef Py_ssize_t i, j, c, m = len(times), parts = 1 + is_complex, width = parts * size
    cdef const double* weights = NULL
    cdef double* moved = NULL
    cdef double* copies = NULL
    cdef double change
    if size < 1:
        raise ValueError("the size must be positive")
    if explicit is not None:
        numbers = states.reshape(-1).view(float)
        weights, moved = doubles(explicit, width * m * m), doubles(numbers, m * width)
        copies = doubles(kept, m * width)
    out = empty((m, width))
    cdef double* rows = doubles(out, m * width)
    for i, time in enumerate(times[:m]):
        for c in range(width if weights else 0):
            change = 0.0
            for j in range(i):
                change += weights[(c * m + i) * m + j] * rows[j * width + c]
            moved[i * width + c] += change if isfinite(change) else 0.0
            copies[i * width + c] = moved[i * width + c]
        try:
            if delayed is not None:
                value = fun(time, states[i], delayed[i], *args)
            elif args:
                value = fun(time, states[i], *args)
            else:
                value = fun(time, states[i])
        except (ArithmeticError, ValueError) as error:
            value = error
        if not store(value, rows + i * width, size, parts):
            value = contiguous(convert(value))
            memcpy(rows + i * width, doubles(value, width), 8 * width)
    return out


def max_norm(values):
    """The largest modulus, which is NaN if any entry is."""
    values = contiguous(values)
    cdef Py_ssize_t i, size = values.size
    cdef const double* entries = doubles(values, size)
    cdef double norm = 0.0
    for i in range(size):
        norm = larger(norm, fabs(entries[i]))
    return norm


cdef void fill_norms(const double* values, Py_ssize_t rows, Py_ssize_t n, bint paired, double* out) noexcept:
    cdef Py_ssize_t i, c
    memset(out, 0, 8 * n)
    for i in range(rows):
        if paired:
            for c in range(0, n - 1, 2):
                out[c] = out[c + 1] = larger(out[c], hypot(values[i * n + c], values[i * n + c + 1]))
        else:
            for c in range(n):
                out[c] = larger(out[c], fabs(values[i * n + c]))


def column_norms(values, bint paired=False):
    """The largest modulus for each last index. If `paired`, neighbours are a complex number's parts."""
    values = contiguous(values)
    cdef Py_ssize_t n = values.shape[values.ndim - 1], rows = values.size // n if n else 0
    out = empty(n)
    fill_norms(doubles(values, rows * n), rows, n, paired, doubles(out, n))
    return out


def integrate(integrals, h_alpha, values):
    """out[..., i, c] = h_alpha[c] Σ_j integrals[c, i, j] values[..., j, c]; or one matrix serves all c."""
    values = contiguous(values)
    cdef Py_ssize_t count = len(integrals), m = integrals.shape[1], n = len(h_alpha), b, i, j, c
    if not (count == 1 or count == n) or m * n == 0:
        raise ValueError("there must be one matrix, or one for each component")
    cdef Py_ssize_t batches = values.size // (m * n)
    out = empty(values.shape)
    cdef const double* matrices = doubles(integrals, count * m * m)
    cdef const double* scales = doubles(h_alpha, n)
    cdef const double* given = doubles(values, batches * m * n)
    cdef double* result = doubles(out, batches * m * n)
    cdef const double* row
    cdef const double* column
    cdef double even, odd
    for b in range(batches):
        for c in range(n):
            column = given + b * m * n + c
            for i in range(m):
                row = matrices + (i + (c * m if count > 1 else 0)) * m
                # Two sums, so that each addition need not wait for the last.
                even, odd = row[m - 1] * column[(m - 1) * n] if m % 2 else 0.0, 0.0
                for j in range(0, m - 1, 2):
                    even += row[j] * column[j * n]
                    odd += row[j + 1] * column[(j + 1) * n]
                result[(b * m + i) * n + c] = (even + odd) * scales[c]
    return out


def measure_step(y, change, residual, absolute, relative, bint paired, bint is_first, history):
    """Newton's step `change` has led to y. Return its norm, rate and relative size, and if it converged.

    The goal is absolute + relative |y|. The rows of `history` are updated to: the step, the estimated
    remainder, the largest residual so far, the goal, and how far the residual is above what is allowed.
    Small steps alone prove nothing, since a Jacobian that is far too large gives them too. So the residual
    must also have fallen to a twentieth.
    """
    y, change, residual = contiguous(y), contiguous(change), contiguous(residual)
    cdef Py_ssize_t m = len(y), n = len(absolute), c
    cdef double* step = doubles(history, 5 * n)
    cdef double* remainder = step + n
    cdef double* largest = step + 2 * n
    cdef double* goal = step + 3 * n
    cdef double* surplus = step + 4 * n
    cdef const double* least = doubles(absolute, n)
    cdef const double* share = doubles(relative, n)
    cdef double norm = 0.0, earlier = 0.0, relative_step = 0.0, rate, latest
    cdef bint converged = True
    fill_norms(doubles(y, m * n), m, n, paired, goal)
    fill_norms(doubles(change, m * n), m, n, False, remainder)
    fill_norms(doubles(residual, m * n), m, n, False, surplus)
    for c in range(n):
        relative_step = larger(relative_step, remainder[c] / (goal[c] + TINY))
        goal[c] = least[c] + share[c] * goal[c]
        norm = larger(norm, remainder[c] / goal[c])
        earlier = larger(earlier, step[c] / goal[c])
    rate = 0.0 if is_first else norm / (earlier + TINY)
    for c in range(n):
        latest = remainder[c]
        if not is_first:
            # A small component may lag behind the others.
            remainder[c] *= min(2 * larger(latest / (step[c] + TINY), rate), 1.0)
        step[c] = latest
        largest[c] = larger(largest[c], surplus[c])
        surplus[c] -= goal[c] + 0.05 * largest[c]
        converged = converged and remainder[c] <= goal[c] and surplus[c] <= 0
    return norm, rate, relative_step, converged


def sum_tails(terms, allowed, plateaus, series):
    """Extend last terms to entire tails. The first three arguments have the shape (2, components).

    The column of `series` with the worst ratio of term to allowed + plateau sets the decay of a term.
    Return the errors, their largest such ratio, that column, its fall over its second half, and the decay.
    """
    cdef Py_ssize_t size = len(series), n = series.shape[1], half = size // 2, i, worst = 0
    if size < 4 or n < 1:
        raise ValueError("the series must have at least four terms")
    errors = empty(n)
    cdef const double* last = doubles(terms, 2 * n)
    cdef const double* limit = doubles(allowed, 2 * n)
    cdef const double* noise = doubles(plateaus, 2 * n)
    cdef const double* column = doubles(series, size * n)
    cdef double* out = doubles(errors, n)
    cdef double norm = 0.0, ratio, total
    for i in range(2 * n):
        ratio = last[i] / (limit[i] + noise[i])
        if ratio > norm:
            norm, worst = ratio, i % n
    column += worst
    cdef double fall = larger(fabs(column[(half - 2) * n]), fabs(column[(half - 1) * n]))
    fall /= larger(fabs(column[(size - 2) * n]), fabs(column[(size - 1) * n])) + TINY
    # The lower bound keeps the sum finite where the terms hardly fall.
    cdef double decay = min(max(1.15, pow(fall, 1.0 / (size - half))), 1e3)
    for i in range(2 * n):
        # Terms on the plateau are noise, which does not add up.
        total = last[i] + larger(last[i] - noise[i], 0.0) / (decay - 1)
        out[i % n] = total if i < n else larger(out[i - n], total)
        norm = larger(norm, total / (limit[i] + noise[i]))
    return errors, norm, worst, fall, decay


def fill_decays(rates, times, out):
    """out[m, i, k] is the m-fold integral from 0 of exp(-rates[k] t), at t = times[i] ≥ 0."""
    rates, times = contiguous(rates), contiguous(times)
    cdef Py_ssize_t depth = len(out), rows = len(times), n = len(rates), i, k, m
    if out.shape != (depth, rows, n):
        raise ValueError("out must have the shape (any, len(times), len(rates))")
    cdef const double* rate = doubles(rates, n)
    cdef const double* time = doubles(times, rows)
    cdef double* values = doubles(out, depth * rows * n)
    cdef double x, share, monomial
    for i in range(rows if depth else 0):
        for k in range(n):
            x = rate[k] * time[i]
            # The cut keeps subnormal numbers, which are slow, out of later products.
            share = 0.0 if x > 60.0 else exp(-x)
            values[i * n + k] = share
            monomial = 1.0
            for m in range(1, depth):
                # share is the integral divided by t^m / m!. Its recurrence is stable for x > m.
                share = m * (1.0 - share) / x if x > m else share_by_series(x, m)
                monomial *= time[i] / m
                values[(m * rows + i) * n + k] = share * monomial


cdef inline double share_by_series(double x, Py_ssize_t m) noexcept nogil:
    cdef double term = 1.0, total = 1.0
    cdef Py_ssize_t j
    for j in range(1, 200):
        term *= -x / (m + j)
        total += term
        if fabs(term) < 1e-17:
            break
    return total


def fill_moments(rates, double length, out):
    """out[k, j] = ∫ exp(-rates[k] (length - s)) P_j(2s / length - 1) ds over [0, length].

    P_j is Legendre's polynomial, so this is length · exp(-x) i_j(x) at x = rates[k] · length / 2,
    with i_j the modified spherical Bessel function.
    """
    rates = contiguous(rates)
    cdef Py_ssize_t count = len(rates), n = out.shape[1], j, k
    if len(out) != count or n > 64:
        raise ValueError("out must have one row for each rate, and at most 64 columns")
    cdef const double* rate = doubles(rates, count)
    cdef double* row = doubles(out, count * n)
    cdef double x, z, ratio, value, above
    for k in range(count if n else 0):
        x = 0.5 * rate[k] * length
        if not x >= 0:
            raise ValueError("the rates and the length must not be negative")
        # Relative to the length, so that nothing underflows before the end.
        row[0] = 1.0 if x < 1e-17 else -expm1(-2.0 * x) / (2.0 * x)
        if x > 0.5 * n * n + 20.0:
            # Upward recurrence amplifies rounding by exp(n² / x).
            ratio = 1.0 / x
            if n > 1:
                row[1] = row[0] * (1.0 - ratio)
            for j in range(2, n):
                row[j] = row[j - 2] - (2 * j - 1) * ratio * row[j - 1]
        else:
            # Miller's downward recurrence for i_j / z^j, from deep enough that its start has no effect.
            ratio, z = 1 / (1 + x), x / (1 + x)
            value, above = 1.0, 0.0
            for j in range(<Py_ssize_t>sqrt(<double>n * n + 40.0 * x) + 6, 0, -1):
                if j < n:
                    row[j] = value
                value, above = (2 * j + 1) * ratio * value + z * z * above, value
            value = row[0] / value
            for j in range(1, n):
                value = value * z if value > 1e-280 else 0.0
                row[j] *= value
        for j in range(n):
            row[j] *= length
        row += n


def evaluate_pieces(series, pieces, points, out):
    """out[i, c] = Σ_k series[pieces[i], k, c] T_k(points[i])."""
    series, pieces, points = contiguous(series), contiguous(pieces, float), contiguous(points)
    cdef Py_ssize_t count = len(series), terms = series.shape[1], n = series.shape[2], i, k, c
    cdef Py_ssize_t rows = len(points)
    if len(pieces) != rows or out.shape != (rows, n):
        raise ValueError("pieces and points must have one length, and out the shape (that, components)")
    cdef const double* coefficients = doubles(series, count * terms * n)
    cdef const double* piece = doubles(pieces, rows)
    cdef const double* x = doubles(points, rows)
    cdef double* values = doubles(out, rows * n)
    cdef const double* piece_series
    cdef double term, previous
    memset(values, 0, 8 * rows * n)
    for i in range(rows):
        if not 0 <= piece[i] < count:
            raise ValueError(f"there is no piece {piece[i]}")
        piece_series = coefficients + <Py_ssize_t>piece[i] * terms * n
        term, previous = 1.0, x[i]
        for k in range(terms):
            for c in range(n):
                values[i * n + c] += term * piece_series[k * n + c]
            term, previous = 2.0 * x[i] * term - previous, term
