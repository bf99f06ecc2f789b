"""The convolution of a piecewise polynomial with a sum of exponentials, in one pass.

A mode is the convolution of the function with exp(-rate t). With z = rate · width, a piece Σ c_d u^d on
0 ≤ u ≤ 1 takes away the share 1 - exp(-z) of it, and adds width · Σ c_d φ_d(z), where

    φ_d(z) = ∫ exp(-z (1 - u)) u^d du  over [0, 1],   and   z φ_d + d φ_(d-1) = 1.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, hypot, pow
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from .simd cimport exp, sincos, wide

cdef enum:
    # Modes are taken in groups of this many, which the compiler turns into vectors.
    LANES = 16
    # Rounding gives an even grid a few different widths, so the tables of this many are kept.
    TABLES = 8
    # Modes that have decayed to subnormal numbers, which are slow, are cleared after this many pieces.
    CLEARING = 256
    # The series of φ_d needs fewer terms than this, at any degree of a spline and any order.
    TERMS = 128

ctypedef struct Reals:
    double re[LANES]

ctypedef struct Complexes:
    double re[LANES]
    double im[LANES]

ctypedef fused Group:
    Reals
    Complexes

# The series φ_top(z) = Σ coefficients[r] (-z)^r. Up to |z| = reach[r], it may end at the power r.
ctypedef struct Series:
    Py_ssize_t top
    double limit  # The terms decrease from the start up to this |z|.
    double coefficients[TERMS]
    double reach[TERMS]

# What the first `count` groups of modes do over a piece of this width.
ctypedef struct Table:
    double width
    double power  # width^fraction
    Py_ssize_t count


def integrate_pieces(
    const double[:] widths,
    const double[:, :, :] coefficients,
    Py_ssize_t whole,
    double fraction,
    const double[::1] local,
    const double[:] rates,
    const double[:] weights,
    double forgotten,
    double[:, :] out,
):
    """out[i, k] is I^(whole + fraction), at the end of piece i, of the pieces Σ_d coefficients[d, :, k] u^d.

    local[d] is I^fraction u^d at 1. Beyond the width of a piece, the kernel of I^fraction must be
    Σ weights · exp(-rates t), with ascending rates. A mode is dropped where rate · width > forgotten.
    """
    if whole < 0 or local.shape[0] != coefficients.shape[0] + whole:
        raise ValueError("local must have an entry for each integrated power")
    cdef const double[:, :] rate_column = rates[:, None], weight_column = weights[:, None]
    sweep[Reals](
        NULL, widths, coefficients, rate_column, weight_column, None, out, whole, fraction, &local[0], forgotten
    )


def convolve_pieces(
    const double[:] widths,
    const double[:, :, :] coefficients,
    const double[:, :] rates,
    const double[:, :] weights,
    const double[:, :, :] initial,
    double[:, :] out,
):
    """out[i, k] is Re Σ weights · modes at the end of piece i, where the modes start as initial[k], or 0.

    The last axis of the rates, the weights and the initial modes holds a real and an imaginary part.
    """
    if not rates.shape[1] == weights.shape[1] == 2 or initial is not None and (
        initial.shape[0] != out.shape[1] or initial.shape[1] != rates.shape[0] or initial.shape[2] != 2
    ):
        raise ValueError("rates, weights and each column of initial must have the shape (modes, 2)")
    sweep[Complexes](NULL, widths, coefficients, rates, weights, initial, out, 0, 0.0, NULL, INFINITY)


cdef int sweep(
    Group* rate,
    const double[:] widths,
    const double[:, :, :] coefficients,
    const double[:, :] rates,
    const double[:, :] weights,
    const double[:, :, :] initial,
    double[:, :] out,
    Py_ssize_t whole,
    double fraction,
    const double* local,
    double forgotten,
) except -1:
    """The loop of both. The first argument only selects real or complex modes."""
    cdef Py_ssize_t pieces = widths.shape[0], columns = out.shape[1], modes = rates.shape[0]
    cdef Py_ssize_t given = coefficients.shape[0], terms = given + whole, groups = (modes + LANES - 1) // LANES
    if not coefficients.shape[1] == out.shape[0] == pieces or coefficients.shape[2] != columns:
        raise ValueError("coefficients and out must end in the shape (len(widths), columns)")
    if given < 1 or weights.shape[0] != modes:
        raise ValueError("a piece must have a coefficient, and weights an entry for each rate")

    # A table has a row for each φ_d and one for the losses. Sums are kept beside their rounding errors.
    cdef Py_ssize_t table_size = groups * (terms + 1), size = 2 * groups * (1 + columns) + TABLES * table_size
    cdef Py_ssize_t doubles = 2 * groups + terms + 2 * whole * columns
    cdef void* memory = calloc((size + 1) * sizeof(Group) + doubles * sizeof(double), 1)
    if memory == NULL:
        raise MemoryError
    rate = <Group*>((<size_t>memory + 63) // 64 * 64)
    cdef Group* weight = rate + groups
    cdef Group* rows = weight + groups
    cdef Group* states = rows + TABLES * table_size
    cdef Group* state
    cdef double* moduli = <double*>(rate + size)  # each group's least and greatest |rate|
    cdef double* c = moduli + 2 * groups
    cdef double* integrals = c + terms
    cdef Table tables[TABLES]
    cdef Series series
    cdef Py_ssize_t i, j, k, d, live, count, kept = groups, oldest = 0
    cdef double width, total, modulus

    with nogil:
        prepare(&series, terms - 1)
        for j in range(TABLES):
            tables[j].width = -1.0
        for j in range(modes):
            i, d = j // LANES, j % LANES
            rate[i].re[d], weight[i].re[d], modulus = rates[j, 0], weights[j, 0], rates[j, 0]
            if Group is Complexes:
                rate[i].im[d], weight[i].im[d], modulus = rates[j, 1], weights[j, 1], hypot(modulus, rates[j, 1])
                for k in range(columns if initial is not None else 0):
                    state = states + 2 * (k * groups + i)
                    state.re[d], state.im[d] = initial[k, j, 0], initial[k, j, 1]
            moduli[2 * i] = min(moduli[2 * i], modulus) if d else modulus
            moduli[2 * i + 1] = max(moduli[2 * i + 1], modulus)

        for i in range(pieces):
            # `live` groups outlast this piece, and `kept` ones will outlast the next.
            width, live = widths[i], kept
            if i + 1 < pieces:
                while kept < groups and moduli[2 * kept] * widths[i + 1] <= forgotten:
                    kept += 1
                while kept > 0 and moduli[2 * kept - 2] * widths[i + 1] > forgotten:
                    kept -= 1
            count = max(live, kept)
            for j in range(TABLES):
                if tables[j].width == width:
                    break
            else:
                j, oldest = oldest, (oldest + 1) % TABLES
                tables[j] = Table(width, pow(width, fraction), 0)
            if tables[j].count < count:
                tables[j].count = count
                fill(rows + j * table_size, rate, moduli, count, width, &series)

            for k in range(columns):
                state = states + 2 * k * groups
                for d in range(given):
                    c[d] = coefficients[d, i, k]
                for d in range(whole):
                    integrate_once(c, given + d, width, integrals + 2 * (k * whole + d))
                if live < kept:
                    memset(state + 2 * live, 0, 2 * (kept - live) * sizeof(Group))
                advance(state, rows + j * table_size, weight, count, c, terms, width, &total)
                if Group is Reals:
                    for d in range(terms):
                        total += tables[j].power * (local[d] * c[d])
                out[i, k] = total
                if i % CLEARING == CLEARING - 1:
                    clear_subnormal(<double*>state, 2 * count * sizeof(Group) // sizeof(double))
    free(memory)
    return 0


cdef inline void clear_subnormal(double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        values[j] = 0.0 if fabs(values[j]) < DBL_MIN else values[j]


cdef inline void accumulate(double* total, double* error, double change) noexcept nogil:
    """Kahan's sum, without which the rounding of a million similar steps would add up."""
    cdef double step = change + error[0], before = total[0]
    total[0] = before + step
    error[0] = step - (total[0] - before)


cdef inline void integrate_once(double* c, Py_ssize_t terms, double width, double* total) noexcept nogil:
    """Replace the piece c by its integral from total[0], which moves on to the end of the piece."""
    cdef Py_ssize_t d
    cdef double change = 0.0
    for d in range(terms, 0, -1):
        c[d] = c[d - 1] * width / d
        change += c[d]
    c[0] = total[0]
    accumulate(total, total + 1, change)


cdef wide advance(
    Group* state, Group* rows, Group* weight, Py_ssize_t count, double* c, Py_ssize_t terms, double width,
    double* total,
) noexcept nogil:
    """Carry the modes over a piece, and sum them. Real modes leave the piece itself to a closed form."""
    cdef Group change
    cdef Reals sums
    cdef Py_ssize_t _group, d, j
    cdef double factor
    for j in range(LANES):
        sums.re[j] = 0.0
    for _group in range(count):
        for j in range(LANES):
            change.re[j] = -rows[terms].re[j] * state.re[j]
            if Group is Reals:
                sums.re[j] += weight.re[j] * (state.re[j] + change.re[j])
            else:
                change.re[j] += rows[terms].im[j] * state.im[j]
                change.im[j] = -rows[terms].re[j] * state.im[j] - rows[terms].im[j] * state.re[j]
        for d in range(terms):
            factor = width * c[d]
            for j in range(LANES):
                change.re[j] += factor * rows[d].re[j]
                if Group is Complexes:
                    change.im[j] += factor * rows[d].im[j]
        for j in range(LANES):
            accumulate(&state.re[j], &state[1].re[j], change.re[j])
            if Group is Complexes:
                accumulate(&state.im[j], &state[1].im[j], change.im[j])
                sums.re[j] += weight.re[j] * state.re[j] - weight.im[j] * state.im[j]
        state, rows, weight = state + 2, rows + terms + 1, weight + 1
    factor = 0.0
    for j in range(4):
        factor += (sums.re[j] + sums.re[j + 4]) + (sums.re[j + 8] + sums.re[j + 12])
    total[0] = factor


cdef void prepare(Series* series, Py_ssize_t top) noexcept nogil:
    """φ_top(z) = Σ_r (-z)^r top! / (top + r + 1)!."""
    cdef Py_ssize_t r
    cdef double coefficient = 1.0 / (top + 1), negligible = 1e-17 * coefficient
    series.top, series.limit = top, max(2, top - 1)
    for r in range(TERMS):
        series.coefficients[r] = coefficient
        coefficient /= top + r + 2
        series.reach[r] = pow(negligible / coefficient, 1.0 / (r + 1))
        if series.reach[r] >= series.limit:
            break
    series.reach[r] = INFINITY


cdef inline void less_product(Group* out, double a, Group* z, Group* x, double scale) noexcept nogil:
    """out = scale · (a - z x)."""
    cdef Py_ssize_t j
    cdef double re
    for j in range(LANES):
        re = a - z.re[j] * x.re[j]
        if Group is Complexes:
            re += z.im[j] * x.im[j]
            out.im[j] = -scale * (z.re[j] * x.im[j] + z.im[j] * x.re[j])
        out.re[j] = scale * re


cdef wide fill(
    Group* rows, Group* rate, double* moduli, Py_ssize_t count, double width, Series* series
) noexcept nogil:
    """φ_0 to φ_top, and 1 - exp(-z). The recurrence is stable upwards as far as d = |z|, and down to there."""
    cdef Group z, phi, inverse
    cdef Reals square
    cdef Py_ssize_t group, d, j, r, top = series.top
    cdef double largest, cosine, re, im
    for group in range(count):
        for j in range(LANES):
            z.re[j] = rate[group].re[j] * width
            if Group is Complexes:
                z.im[j] = rate[group].im[j] * width
        largest = moduli[2 * group + 1] * width
        if not moduli[2 * group] * width > series.limit:
            r = 0
            while series.reach[r] < min(largest, series.limit):
                r += 1
            memset(&phi, 0, sizeof(Group))
            for d in range(r, -1, -1):
                less_product(&phi, series.coefficients[d], &z, &phi, 1.0)
            for d in range(top, 0, -1):
                rows[d] = phi
                less_product(&phi, 1.0, &z, &phi, 1.0 / d)
            rows[0] = phi
        if largest > 2:
            for j in range(LANES):
                square.re[j], phi.re[j] = z.re[j] * z.re[j], exp(-z.re[j])
                if Group is Reals:
                    inverse.re[j] = 1.0 / z.re[j]
                else:
                    square.re[j] += z.im[j] * z.im[j]
                    re = 1.0 / (fabs(z.re[j]) + fabs(z.im[j]))
                    im = re / ((re * z.re[j]) * (re * z.re[j]) + (re * z.im[j]) * (re * z.im[j]))
                    inverse.re[j], inverse.im[j] = re * z.re[j] * im, -re * z.im[j] * im
                    phi.im[j] = -phi.re[j] * sincos(min(max(z.im[j], -1e15), 1e15), &cosine)
                    phi.re[j] *= cosine
            for d in range(top + 1):
                largest = max(2, d - 1) * max(2, d - 1)
                re = max(d, 1)
                for j in range(LANES):
                    cosine = 1.0 - re * phi.re[j]
                    phi.re[j] = cosine * inverse.re[j]
                    if Group is Complexes:
                        im = -re * phi.im[j]
                        phi.re[j] -= im * inverse.im[j]
                        phi.im[j] = cosine * inverse.im[j] + im * inverse.re[j]
                        rows[d].im[j] = phi.im[j] if square.re[j] > largest else rows[d].im[j]
                    rows[d].re[j] = phi.re[j] if square.re[j] > largest else rows[d].re[j]
        less_product(rows + top + 1, 0.0, &z, rows, -1.0)
        rows += top + 2
