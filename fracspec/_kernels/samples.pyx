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

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    typedef double fracspec_lanes __attribute__((vector_size(32)));
    #elif defined(__GNUC__)
    typedef double fracspec_lanes __attribute__((vector_size(16)));
    #else
    typedef double fracspec_lanes;
    #endif
    #define FRACSPEC_LANES ((Py_ssize_t)(sizeof(fracspec_lanes) / sizeof(double)))
    """
    # Modes go in groups: a vector of numbers if the compiler has those, and else a single one. A vector
    # wider than the processor's is many times slower, so `wide` functions take that of AVX2.
    ctypedef double Lanes "fracspec_lanes"
    const Py_ssize_t LANES "FRACSPEC_LANES"

cdef enum:
    # Rounding gives an even grid a few different widths, so the tables of this many are kept.
    TABLES = 8
    # Modes that have decayed to subnormal numbers, which are slow, are cleared after this many pieces.
    CLEARING = 256
    # The series of φ_d needs fewer terms than this, at any degree of a spline and any order.
    TERMS = 128

ctypedef struct Reals:
    Lanes re

ctypedef struct Complexes:
    Lanes re
    Lanes im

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
    cdef const double[:, :] z = rates[:, None], w = weights[:, None]
    sweep[Reals](NULL, widths, coefficients, z, w, None, out, whole, fraction, &local[0], forgotten)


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
    cdef Py_ssize_t given = coefficients.shape[0], terms = given + whole
    cdef Py_ssize_t groups = (modes + LANES - 1) // LANES
    if not coefficients.shape[1] == out.shape[0] == pieces or coefficients.shape[2] != columns:
        raise ValueError("coefficients and out must end in the shape (len(widths), columns)")
    if given < 1 or weights.shape[0] != modes:
        raise ValueError("a piece must have a coefficient, and weights an entry for each rate")

    # A table has a row for each φ_d and one for the losses. Sums are kept beside their rounding errors.
    cdef Py_ssize_t table_size = groups * (terms + 1), size = 2 * groups * (1 + columns) + TABLES * table_size
    cdef Py_ssize_t doubles = 2 * groups + terms + 2 * whole * columns
    cdef void* memory = calloc(64 + size * sizeof(Group) + doubles * sizeof(double), 1)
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
            modulus = lane(&rate[i].re)[d] = rates[j, 0]
            lane(&weight[i].re)[d] = weights[j, 0]
            if Group is Complexes:
                lane(&rate[i].im)[d], lane(&weight[i].im)[d] = rates[j, 1], weights[j, 1]
                modulus = hypot(modulus, rates[j, 1])
                for k in range(columns if initial is not None else 0):
                    state = states + 2 * (k * groups + i)
                    lane(&state.re)[d], lane(&state.im)[d] = initial[k, j, 0], initial[k, j, 1]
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
                advance(state, rows + j * table_size, weight, count, c, terms, &total)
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


cdef inline double* lane(Lanes* lanes) noexcept nogil:
    return <double*>lanes


cdef inline void accumulate(Lanes* total, Lanes* error, Lanes* change) noexcept nogil:
    """Kahan's sum, without which the rounding of a million similar steps would add up."""
    cdef Lanes step = change[0] + error[0], before = total[0]
    total[0] = before + step
    error[0] = step - (total[0] - before)


cdef inline void integrate_once(double* c, Py_ssize_t terms, double width, double* total) noexcept nogil:
    """Replace the piece c by its integral from total[0], which moves on by Kahan's sum."""
    cdef Py_ssize_t d
    cdef double change = 0.0
    for d in range(terms, 0, -1):
        c[d] = c[d - 1] * width / d
        change += c[d]
    c[0] = total[0]
    change += total[1]
    total[0] += change
    total[1] = change - (total[0] - c[0])


cdef wide advance(
    Group* state, Group* rows, Group* weight, Py_ssize_t count, double* c, Py_ssize_t terms, double* total
) noexcept nogil:
    """Carry the modes over a piece, and sum them. Real modes leave the piece itself to a closed form."""
    cdef Lanes re, im, sums
    cdef Py_ssize_t _group, d
    memset(&sums, 0, sizeof(Lanes))
    for _group in range(count):
        re = -rows[terms].re * state.re
        if Group is Reals:
            sums += weight.re * (state.re + re)
        else:
            re += rows[terms].im * state.im
            im = -rows[terms].re * state.im - rows[terms].im * state.re
        for d in range(terms):
            re += c[d] * rows[d].re
            if Group is Complexes:
                im += c[d] * rows[d].im
        accumulate(&state.re, &state[1].re, &re)
        if Group is Complexes:
            accumulate(&state.im, &state[1].im, &im)
            sums += weight.re * state.re - weight.im * state.im
        state, rows, weight = state + 2, rows + terms + 1, weight + 1
    total[0] = 0.0
    for d in range(LANES):
        total[0] += lane(&sums)[d]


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


cdef inline void less_product(Group* out, double a, Group* z, Group* x) noexcept nogil:
    """out = a - z x."""
    cdef Lanes re = a - z.re * x.re
    if Group is Complexes:
        re += z.im * x.im
        out.im = -z.re * x.im - z.im * x.re
    out.re = re


cdef inline void scale(Group* out, double factor, Group* x) noexcept nogil:
    out.re = factor * x.re
    if Group is Complexes:
        out.im = factor * x.im


cdef wide fill(
    Group* rows, Group* rate, double* moduli, Py_ssize_t count, double width, Series* series
) noexcept nogil:
    """Rows of width · φ_d, and then 1 - exp(-z). The recurrence is stable towards d = |z| from both sides."""
    cdef Group z, phi
    cdef Py_ssize_t group, d, last = 0, top = series.top
    cdef double largest
    for group in range(count):
        scale(&z, width, rate + group)
        largest = moduli[2 * group + 1] * width
        # The margin leaves no lane to neither method through rounding.
        if not moduli[2 * group] * width > 1.001 * series.limit:
            while series.reach[last] < min(largest, series.limit):
                last += 1
            scale(&phi, 0.0, &z)
            for d in range(last, -1, -1):
                less_product(&phi, series.coefficients[d], &z, &phi)
            for d in range(top, 0, -1):
                scale(rows + d, width, &phi)
                less_product(&phi, 1.0, &z, &phi)
                scale(&phi, 1.0 / d, &phi)
            scale(rows, width, &phi)
        if largest > 2:
            fill_upwards(rows, rate + group, width, 1.0 / largest, top)
        scale(&z, -1.0, rate + group)
        less_product(rows + top + 1, 0.0, &z, rows)
        rows += top + 2


cdef wide fill_upwards(Group* rows, Group* rate, double width, double unit, Py_ssize_t top) noexcept nogil:
    """Replace φ_d in the lanes with |z| > max(2, d - 1), by the recurrence from φ_0 = (1 - exp(-z)) / z."""
    cdef Group z, phi, inverse
    cdef Lanes square, re, im
    cdef Py_ssize_t d, j
    cdef double least, cosine
    scale(&z, width, rate)
    # In units of the largest |z|, the squares cannot overflow.
    scale(&inverse, unit, &z)
    square = inverse.re * inverse.re
    for j in range(LANES):
        lane(&re)[j] = exp(-lane(&z.re)[j])
    if Group is Reals:
        inverse.re = (0.0 * z.re + 1.0) / z.re
    else:
        square += inverse.im * inverse.im
        inverse.re, inverse.im = unit * (inverse.re / square), -unit * (inverse.im / square)
        for j in range(LANES):
            lane(&im)[j] = -lane(&re)[j] * sincos(min(max(lane(&z.im)[j], -1e15), 1e15), &cosine)
            lane(&re)[j] *= cosine
    for d in range(top + 1):
        least, phi.re = (unit * max(2, d - 1)) ** 2, (1.0 - re) * inverse.re
        if Group is Complexes:
            phi.re, phi.im = phi.re + im * inverse.im, (1.0 - re) * inverse.im - im * inverse.re
            im = (d + 1.0) * phi.im
            choose(&rows[d].im, width, &phi.im, &square, least)
        re = (d + 1.0) * phi.re
        choose(&rows[d].re, width, &phi.re, &square, least)


cdef inline void choose(Lanes* row, double width, Lanes* phi, Lanes* square, double least) noexcept nogil:
    cdef Lanes old = row[0], new = width * phi[0]
    cdef Py_ssize_t j
    for j in range(LANES):
        lane(&old)[j] = lane(&new)[j] if lane(square)[j] > least else lane(&old)[j]
    row[0] = old
