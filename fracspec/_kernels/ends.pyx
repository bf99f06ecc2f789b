"""Passes over a function's values m exp(log) at probe points that approach an end."""

from libc.math cimport fabs, hypot, isfinite

cdef double EPS = 2.0**-52


def last_nonzero(const double[:] moduli not None, const double[:] log not None):
    """How many values come before the first that is not finite, and the last three of them that are not 0."""
    cdef Py_ssize_t count = 0, k
    cdef list found = []
    if log.shape[0] != moduli.shape[0]:
        raise ValueError("moduli and log have shapes that do not agree")
    while count < log.shape[0] and isfinite(moduli[count]) and isfinite(log[count]):
        count += 1
    for k in range(count - 1, -1, -1):
        # A plain float this small is about to lose its digits.
        if moduli[k] > (1e-300 if log[k] == 0 else 0.0) and len(found) < 3:
            found.insert(0, k)
    return count, found


def changes(const double complex[:] values not None, const double[:] log not None):
    """Each |value / last value - 1|; the index of the largest; and those of the last three above rounding."""
    cdef Py_ssize_t count = values.shape[0], worst = 0, k
    cdef double change, most = -1
    cdef list sizes = [], clear = []
    if not 0 < count <= log.shape[0]:
        raise ValueError("values and log have shapes that do not agree")
    cdef double complex last = values[count - 1]
    for k in range(count):
        change = hypot(values[k].real - last.real, values[k].imag - last.imag) / hypot(last.real, last.imag)
        sizes.append(change)
        if most == most and not change <= most:
            most, worst = change, k
        if change > 1e-11 + 1e3 * EPS * fabs(log[k]):
            clear.append(k)
    return sizes, worst, clear[max(0, len(clear) - 3):]
