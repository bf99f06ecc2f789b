"""Back substitution with one triangle and many shifts."""


def substitute(
    const double[:, ::1] triangle,
    const double[::1] offsets,
    double least_pivot,
    double[:, ::1] x,
    double[:, ::1] sums,
):
    """For the offset ζ of each column, replace x by p = (1 - ζ T)⁻¹ (x + ζ sums), and add T p to sums.

    Every array is complex, with real and imaginary parts in turn. A pivot of 0 becomes least_pivot.
    """
    cdef Py_ssize_t n = x.shape[0], width = offsets.shape[0], i, j, k
    cdef double a, b, re, im, pivot_re, pivot_im, square
    if (
        triangle.shape[0] != n or triangle.shape[1] != 2 * n or sums.shape[0] != n
        or x.shape[1] != width or sums.shape[1] != width or width % 2
    ):
        raise ValueError("x and sums need a row for each of the triangle's, and a column for each offset")
    with nogil:
        for i in range(n - 1, -1, -1):
            a, b = triangle[i, 2 * i], triangle[i, 2 * i + 1]
            for j in range(0, width, 2):
                re = x[i, j] + offsets[j] * sums[i, j] - offsets[j + 1] * sums[i, j + 1]
                im = x[i, j + 1] + offsets[j] * sums[i, j + 1] + offsets[j + 1] * sums[i, j]
                pivot_re = 1 - (offsets[j] * a - offsets[j + 1] * b)
                pivot_im = -(offsets[j] * b + offsets[j + 1] * a)
                if pivot_re == 0 and pivot_im == 0:
                    pivot_re = least_pivot
                square = pivot_re * pivot_re + pivot_im * pivot_im
                x[i, j] = (re * pivot_re + im * pivot_im) / square
                x[i, j + 1] = (im * pivot_re - re * pivot_im) / square
            for k in range(i + 1):
                a, b = triangle[k, 2 * i], triangle[k, 2 * i + 1]
                for j in range(0, width, 2):
                    re, im = x[i, j], x[i, j + 1]
                    sums[k, j] += a * re - b * im
                    sums[k, j + 1] += a * im + b * re
