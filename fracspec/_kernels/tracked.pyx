"""Arithmetic on truncated Taylor series whose coefficients are tracked numbers.

A tracked number is anchor + scale * exp(log). An array of series has the shape (points, terms, 6), with
the fields of `Number` last. An operand with one point stands for all, and one with one term is a constant.
The recurrences are those of Griewank and Walther, Evaluating Derivatives, chapter 13.
"""

cimport cython
from libc.math cimport (
    atan, copysign, cos, cosh, exp, expm1, fabs, isfinite, isinf, log, log1p, pow, sin, sinh, tanh
)

import numpy as np

cdef double EPS = 2.0**-52
# A scale outside this range moves into the logarithm.
cdef double SMALLEST = 1e-290, LARGEST = 1e290
# Past this size of an offset, a function's value at the anchor says little about its value at the point.
cdef double NEAR = 0.5

cdef enum Function:
    EXP, EXPM1, SIN, COS, SINH, COSH, TANH, ARCTAN, LOG, LOG1P

FUNCTIONS = ("exp", "expm1", "sin", "cos", "sinh", "cosh", "tanh", "arctan", "log", "log1p")


# scale * exp(log), and a bound on the rounding error of log.
cdef struct Term:
    double scale, log, log_error


# value is anchor + offset, rounded. Unless the anchor is 0, it is much the larger of the two.
# drift is how far the anchor moves if the end of the interval moves by its rounding.
cdef struct Number:
    double value, anchor
    Term offset
    double drift


cdef inline Term term(double scale) noexcept nogil:
    return Term(scale, 0, 0)


cdef inline Number plain(double value) noexcept nogil:
    return Number(value, value, term(0), 0)


cdef inline bint in_range(double x) noexcept nogil:
    return SMALLEST < fabs(x) < LARGEST


cdef inline bint has_logarithm(double x) noexcept nogil:
    return x != 0 and isfinite(x)


cdef inline bint is_zero(Number x) noexcept nogil:
    return x.anchor == 0 and x.offset.scale == 0


cdef inline double rounded(Term t) noexcept nogil:
    if t.log == 0 or t.scale == 0:
        return t.scale
    if fabs(t.log) < 700:
        return t.scale * exp(t.log)
    return copysign(0 if t.log < -1500 else exp(t.log + log(fabs(t.scale))), t.scale)


cdef inline Term magnitude(Number x) noexcept nogil:
    return x.offset if x.anchor == 0 else term(x.value)


cdef inline Term folded(Term t, double sign, double log_scale) noexcept nogil:
    return Term(copysign(1, sign), t.log + log_scale, t.log_error + EPS * fabs(log_scale))


cdef inline Term times(Term s, Term t) noexcept nogil:
    cdef Term product = Term(s.scale * t.scale, s.log + t.log, s.log_error + t.log_error)
    if not in_range(product.scale) and has_logarithm(s.scale) and has_logarithm(t.scale):
        return folded(product, product.scale, log(fabs(s.scale)) + log(fabs(t.scale)))
    return product


cdef inline Term over(Term s, Term t) noexcept nogil:
    cdef Term quotient = Term(s.scale / t.scale, s.log - t.log, s.log_error + t.log_error)
    if not in_range(quotient.scale) and has_logarithm(s.scale) and has_logarithm(t.scale):
        return folded(quotient, quotient.scale, log(fabs(s.scale)) - log(fabs(t.scale)))
    return quotient


cdef inline Term plus(Term s, Term t) noexcept nogil:
    if s.scale == 0:
        return t
    if t.scale == 0:
        return s
    if s.log < t.log:
        s, t = t, s
    # Logarithms that differ by less than their rounding belong to the same power of the distance.
    if s.log - t.log > s.log_error + t.log_error:
        t.scale = rounded(Term(t.scale, t.log - s.log, 0))
    s.scale += t.scale
    # What rounding leaves of two equal terms would pass for a power of the distance.
    return term(0) if fabs(s.scale) < 2 * EPS * fabs(t.scale) else s


cdef inline Number pure(Term t) noexcept nogil:
    if not has_logarithm(t.scale) or not isfinite(t.log):
        return plain(rounded(t))
    if fabs(t.log) <= t.log_error:
        t = term(t.scale)
    return Number(rounded(t), 0, t, 0)


cdef inline Number split(double anchor, Term offset, double drift, double fallback) noexcept nogil:
    """anchor + offset, or the result of plain arithmetic where that form would cancel or has failed."""
    if fabs(anchor) <= drift < LARGEST and isfinite(offset.scale):
        return pure(offset)
    cdef double shift = rounded(offset)
    if isfinite(anchor) and 4 * fabs(shift) <= fabs(anchor):
        return Number(anchor + shift, anchor, offset, drift)
    return plain(fallback)


cdef inline Number negative(Number x) noexcept nogil:
    return Number(-x.value, -x.anchor, Term(-x.offset.scale, x.offset.log, x.offset.log_error), x.drift)


cdef inline Number sum_of(Number x, Number y) noexcept nogil:
    if x.offset.scale == 0 and y.offset.scale == 0:
        return plain(x.value + y.value)
    cdef double anchor = x.anchor + y.anchor, drift = x.drift + y.drift
    cdef Term offset = plus(x.offset, y.offset)
    # 1 - x / b is meant to vanish at b, whatever the rounding of b and of 1 / b.
    if fabs(anchor) < 2 * EPS * fabs(y.anchor) + drift:
        anchor = 0
    cdef double shift = rounded(offset)
    if anchor != 0 and 4 * fabs(shift) <= fabs(anchor):
        return Number(anchor + shift, anchor, offset, drift)
    if anchor == 0 or offset.log > 0:
        return pure(plus(offset, term(anchor)))
    return plain(anchor + shift)


cdef inline Number product_of(Number x, Number y) noexcept nogil:
    cdef double anchor = x.anchor * y.anchor
    if not in_range(anchor):
        return pure(times(magnitude(x), magnitude(y)))
    if x.offset.scale == 0 and y.offset.scale == 0:
        return plain(anchor)
    cdef Term offset = plus(times(x.offset, term(y.value)), times(y.offset, term(x.anchor)))
    return split(anchor, offset, x.drift * fabs(y.anchor) + y.drift * fabs(x.anchor), x.value * y.value)


cdef inline Number quotient_of(Number x, Number y) noexcept nogil:
    cdef double anchor = x.anchor / y.anchor
    if not in_range(anchor):
        return pure(over(magnitude(x), magnitude(y)))
    cdef Term offset = over(plus(x.offset, times(y.offset, term(-anchor))), term(y.value))
    return split(anchor, offset, (x.drift + y.drift * fabs(anchor)) / fabs(y.anchor), x.value / y.value)


cdef inline double ratio(double image, double r, double limit) noexcept nogil:
    """image / r, which has the given limit as r vanishes."""
    return limit if fabs(r) < 1e-100 else image / r


cdef Number power_of(Number x, double p) noexcept nogil:
    cdef double anchor = pow(x.anchor, p) if x.anchor != 0 else 0, r
    cdef Term t
    if in_range(anchor):
        if x.offset.scale == 0:
            return plain(anchor)
        r = rounded(x.offset) / x.anchor
        t = times(over(x.offset, term(x.anchor)), term(anchor * ratio(expm1(p * log1p(r)), r, p)))
        return split(anchor, t, fabs(p * anchor * (x.drift / x.anchor)), pow(x.value, p))
    t = magnitude(x)
    cdef Term power = Term(pow(t.scale, p), p * t.log, max(fabs(p), 1) * t.log_error)
    if not in_range(power.scale) and power.scale == power.scale and has_logarithm(t.scale):
        power = folded(power, power.scale, p * log(fabs(t.scale)))
    return pure(power)


cdef inline double plain_function(Function f, double x) noexcept nogil:
    if f == EXP:
        return exp(x)
    if f == EXPM1:
        return expm1(x)
    if f == SIN:
        return sin(x)
    if f == COS:
        return cos(x)
    if f == SINH:
        return sinh(x)
    if f == COSH:
        return cosh(x)
    if f == TANH:
        return tanh(x)
    return atan(x) if f == ARCTAN else log(x) if f == LOG else log1p(x)


cdef Number unanchored(Function f, double x) noexcept nogil:
    """f(x), through its logarithm if it overflows."""
    cdef double value = plain_function(f, x)
    if isinf(value) and isfinite(x) and f != LOG and f != LOG1P:
        return pure(Term(copysign(1 if f == EXP or f == EXPM1 else 0.5, value), fabs(x), 0))
    return plain(value)


cdef Number logarithm(Function f, Number x) noexcept nogil:
    cdef double base = x.anchor + (f == LOG1P), r = rounded(x.offset) / base
    cdef Term offset
    if 4 * fabs(r) <= 1 and fabs(base) >= 2 * EPS * fabs(x.anchor) + x.drift:
        offset = times(x.offset, term(ratio(log1p(r), r, 1) / base))
        return split(plain_function(f, x.anchor), offset, x.drift / fabs(base), plain_function(f, x.value))
    if f == LOG1P:
        if -0.5 < x.value < LARGEST:
            return plain(log1p(x.value))
        x = sum_of(x, plain(1))
    offset = magnitude(x)
    return plain(log(offset.scale) + offset.log)


cdef Number function_of(Function f, Number x) noexcept nogil:
    """By the addition theorems, f(a + d) = f(a) + odd * d + even * d²."""
    if x.offset.scale == 0:
        return unanchored(f, x.value)
    if f == LOG or f == LOG1P:
        return logarithm(f, x)
    cdef double a = x.anchor, d = rounded(x.offset), odd, even = 0, slope, half
    if not fabs(d) <= NEAR:
        return unanchored(f, x.value)
    cdef double anchor = plain_function(f, a)
    if f == EXP or f == EXPM1:
        odd = (anchor if f == EXP else exp(a)) * ratio(expm1(d), d, 1)
    elif f == TANH:
        odd = ratio(sinh(d), d, 1) / (cosh(a) * cosh(x.value))
    elif f == ARCTAN:
        slope = 1 / (1 + a * x.value)
        odd = slope * ratio(atan(d * slope), d * slope, 1)
    elif f == SINH or f == COSH:
        half = ratio(sinh(d / 2), d, 0.5)
        odd, even = (cosh(a) if f == SINH else sinh(a)) * ratio(sinh(d), d, 1), 2 * anchor * half * half
    else:
        slope = cos(a) if f == SIN else -sin(a)
        # sin(pi x) is meant to vanish at 1, whatever the rounding of pi.
        if fabs(anchor) < (2 * EPS * fabs(a) + x.drift) * fabs(slope):
            anchor = 0
        elif fabs(slope) < (2 * EPS * fabs(a) + x.drift) * fabs(anchor):
            slope = 0
        half = ratio(sin(d / 2), d, 0.5)
        odd, even = slope * ratio(sin(d), d, 1), -2 * anchor * half * half
    cdef Term offset = times(x.offset, plus(term(odd), times(x.offset, term(even))))
    cdef Number result = split(anchor, offset, x.drift * fabs(odd), 0)
    return result if result.offset.scale != 0 else unanchored(f, x.value)


@cython.final
cdef class Operand:
    """An array of series, checked once so that it can be read through a pointer."""

    cdef const double[:, :, ::1] array
    cdef Number* start
    cdef Py_ssize_t points, terms

    def __cinit__(self, const double[:, :, ::1] array not None):
        if array.shape[1] < 1 or array.shape[2] != 6:
            raise ValueError("an array of series must have the shape (points, terms, 6)")
        self.array, self.points, self.terms = array, array.shape[0], array.shape[1]
        self.start = <Number*> &array[0, 0, 0] if self.points else NULL

    cdef inline Number* at(self, Py_ssize_t point) noexcept:
        return self.start + (point * self.terms if self.points > 1 else 0)


cdef object result_for(Operand x, Operand y, Py_ssize_t terms):
    if x.points != y.points and x.points != 1 and y.points != 1:
        raise ValueError("the operands have different numbers of points")
    return np.empty((y.points if x.points == 1 else x.points, terms, 6))


cdef inline Number add_product(Number total, Number x, Number y) noexcept nogil:
    # A coefficient that is exactly 0 stays so beside an infinite one, as in max(x, 0)^1.5.
    return total if is_zero(x) or is_zero(y) else sum_of(total, product_of(x, y))


def constants(const double[::1] values not None):
    """Plain floats as series of one term."""
    result = np.empty((values.shape[0], 1, 6))
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i
    for i in range(z.points):
        z.start[i] = plain(values[i])
    return result


def numbers(const double[::1] anchors not None, const double[::1] scales not None,
            const double[::1] logs not None, double log_range):
    """anchor + scale * exp(log). A logarithm within the range is moved into the scale."""
    if not anchors.shape[0] == scales.shape[0] == logs.shape[0]:
        raise ValueError("anchors, scales and logs must have the same length")
    result = np.empty((anchors.shape[0], 1, 6))
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i
    cdef Term offset
    for i in range(z.points):
        if fabs(logs[i]) < log_range:
            offset = times(term(scales[i]), term(exp(logs[i])))
        else:
            offset = Term(scales[i], logs[i], 8 * EPS * fabs(logs[i]))
        z.start[i] = sum_of(plain(anchors[i]), pure(offset))
        z.start[i].drift = 2 * EPS * fabs(z.start[i].anchor) * (z.start[i].offset.scale != 0)
    return result


def add(first, second, bint subtract=False):
    """The sum or the difference."""
    cdef Operand x = Operand(first), y = Operand(second)
    result = result_for(x, y, max(x.terms, y.terms))
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i, k
    cdef Number other
    for i in range(z.points):
        for k in range(z.terms):
            other = y.at(i)[k] if k < y.terms else plain(0)
            other = negative(other) if subtract else other
            z.at(i)[k] = sum_of(x.at(i)[k], other) if k < x.terms else other
    return result


def multiply(first, second):
    """The product: z_k = Σ x_j y_(k-j)."""
    cdef Operand x = Operand(first), y = Operand(second)
    result = result_for(x, y, max(x.terms, y.terms))
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i, j, k
    cdef Number total
    for i in range(z.points):
        z.at(i)[0] = product_of(x.at(i)[0], y.at(i)[0])
        for k in range(1, z.terms):
            total = plain(0)
            for j in range(max(0, k + 1 - y.terms), min(k + 1, x.terms)):
                total = add_product(total, x.at(i)[j], y.at(i)[k - j])
            z.at(i)[k] = total
    return result


def divide(first, second):
    """The quotient: z_k = (x_k - Σ y_j z_(k-j)) / y_0, over j > 0."""
    cdef Operand x = Operand(first), y = Operand(second)
    result = result_for(x, y, max(x.terms, y.terms))
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i, j, k
    cdef Number total
    for i in range(z.points):
        for k in range(z.terms):
            total = x.at(i)[k] if k < x.terms else plain(0)
            for j in range(1, min(k + 1, y.terms)):
                total = add_product(total, negative(y.at(i)[j]), z.at(i)[k - j])
            z.at(i)[k] = quotient_of(total, y.at(i)[0])
    return result


def power(base, exponent):
    """The first term of base, to the power of the rounded first term of exponent."""
    cdef Operand x = Operand(base), p = Operand(exponent)
    result = result_for(x, p, 1)
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i
    for i in range(z.points):
        z.start[i] = power_of(x.at(i)[0], p.at(i).value)
    return result


def function(name, argument):
    """One of FUNCTIONS, of the first term."""
    cdef Function f = <Function> <int> FUNCTIONS.index(name)
    cdef Operand x = Operand(argument)
    result = result_for(x, x, 1)
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i
    for i in range(z.points):
        z.start[i] = function_of(f, x.at(i)[0])
    return result


def chain(value, slope, argument):
    """The series z of f(x), from its first term and the series g of f'(x): k z_k = Σ j x_j g_(k-j)."""
    cdef Operand f = Operand(value), g = Operand(slope), x = Operand(argument)
    if f.points != x.points:
        raise ValueError("value and argument have different numbers of points")
    result = result_for(x, g, x.terms)
    cdef Operand z = Operand(result)
    cdef Py_ssize_t i, j, k
    cdef Number total
    for i in range(z.points):
        z.at(i)[0] = f.at(i)[0]
        for k in range(1, z.terms):
            total = plain(0)
            for j in range(max(1, k + 1 - g.terms), k + 1):
                if not is_zero(x.at(i)[j]):
                    total = add_product(total, product_of(x.at(i)[j], plain(<double> j / k)), g.at(i)[k - j])
            z.at(i)[k] = total
    return result


def magnitudes(series):
    """m and l such that the first terms are m exp(l)."""
    cdef Operand x = Operand(series)
    result = np.zeros((2, x.points))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i
    cdef Term t
    for i in range(x.points):
        t = magnitude(x.at(i)[0])
        out[0, i], out[1, i] = t.scale, t.log
    return result[0], result[1]
