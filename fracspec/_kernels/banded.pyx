"""Moving dense blocks of columns into band storage."""

from libc.math cimport fabs

ctypedef fused scalar:
    double
    double complex


cdef inline double _size(scalar z) noexcept nogil:
    if scalar is double:
        return fabs(z)
    else:
        return fabs(z.real) + fabs(z.imag)


def extent(scalar[:, :] block, const double[:] thresholds):
    """The least and greatest i - j with block[j, i] above thresholds[j]; (1, 0) if there is none."""
    cdef Py_ssize_t rows = block.shape[1], least = rows, most = -block.shape[0], i, j
    if thresholds.shape[0] != block.shape[0]:
        raise ValueError(f"there are {thresholds.shape[0]} thresholds for {block.shape[0]} columns")
    with nogil:
        for j in range(block.shape[0]):
            for i in range(min(rows, j + least)):
                if not _size(block[j, i]) <= thresholds[j]:
                    least = i - j
                    break
            for i in range(rows - 1, max(-1, j + most), -1):
                if not _size(block[j, i]) <= thresholds[j]:
                    most = i - j
                    break
    if least > most:
        return 1, 0
    return least, most


def scatter(
    scalar[:, :] strip, Py_ssize_t first_column, Py_ssize_t first_diagonal,
    const Py_ssize_t[:] places, Py_ssize_t main, scalar[:, :] band,
):
    """Copy a strip of a band into LAPACK's storage, moving index i to places[i].

    strip[j, d] lies in column first_column + j on diagonal first_diagonal + d, and
    band[column, main] is on the main diagonal. What lies outside places is left out.
    """
    cdef Py_ssize_t size = places.shape[0], j, d, top, column, slot
    cdef bint fits = True
    if not (0 <= first_column <= size and abs(first_diagonal) < 2**40 and 0 <= main < 2**40):
        raise ValueError("the strip lies outside the matrix")
    with nogil:
        for j in range(min(strip.shape[0], size - first_column)):
            column = places[first_column + j]
            top = first_column + j + first_diagonal
            for d in range(max(0, -top), min(strip.shape[1], size - top)):
                slot = main + places[top + d] - column
                if 0 <= column < band.shape[0] and 0 <= slot < band.shape[1]:
                    band[column, slot] = strip[j, d]
                else:
                    fits = False
    if not fits:
        raise ValueError("the band is too narrow for the strip")
