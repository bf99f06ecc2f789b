"""Entry to arrays so small that a call's overhead matters.

They are read through the buffer protocol, which is quicker to call and to compile than memoryviews.
"""

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release
from cpython.buffer cimport PyObject_GetBuffer
from libc.string cimport strcmp

cdef extern from "Python.h":
    const bint PY_LITTLE_ENDIAN


cdef inline bint has_format(const char* given, const char* wanted) noexcept:
    """Arrays from files or from ctypes name their byte order, even if it is the processor's."""
    cdef bint is_named = given[0] == (c"<" if PY_LITTLE_ENDIAN else c">")
    return not strcmp(given + is_named, wanted)


cdef inline double* doubles(array, Py_ssize_t size) except NULL:
    """The entries of a contiguous NumPy array of this size, valid while the caller holds it."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef double* entries = <double*>view.buf
    cdef bint fits = view.len == 8 * size and has_format(view.format, "d")
    fits = fits and PyBuffer_IsContiguous(&view, c"C")
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("an array has the wrong shape, type or layout")
    return entries


cdef inline double larger(double a, double b) noexcept nogil:
    """The maximum, or NaN if either is."""
    return a if a > b or a != a else b
