"""How large a section may be."""

from __future__ import annotations

import math

import numpy as np

from .._checks import EPS
from .._process import available_bytes
from .columns import MAX_DENSE_SIZE, Matrix

# A section and its factors together. It also keeps their entries within LAPACK's 32-bit indices.
MAX_BYTES = 12 * 2**30
# So much is always allowed: a small problem that does not fit is not the size's fault.
_LEAST_BYTES = 16 * 2**20
# Kept back for the cache, for BLAS's buffers and for the blocks on their way into a section.
_RESERVE = 128 * 2**20


def memory_budget(held: int = 0) -> int:
    """MAX_BYTES, or most of what the process may still take. It has `held` bytes of that already."""
    return int(min(MAX_BYTES, max(_LEAST_BYTES, 0.75 * (available_bytes() + held - _RESERVE))))


def largest_size(matrix: Matrix, border: int = 0, complex_border: bool = False, density: float = 1.0) -> int:
    """The largest section that can be stored and factorised, judged by the first column's length.

    Only the share `density` of its entries takes up memory.
    """
    budget = int(memory_budget() / density)
    if matrix.limit <= MAX_DENSE_SIZE:
        # The columns, the section's strips, its array and its factors, all perhaps complex.
        return min(matrix.limit, math.isqrt(budget // (16 * 6)))
    block = matrix.block(range(1))
    sizes = abs(block.entries[0])
    half_width = block.first_row + int(np.flatnonzero(sizes >= EPS * sizes.max()).max(initial=0))
    entries = budget // (16 if complex_border or block.entries.dtype.kind == "c" else 8)
    # The section takes two half-widths a column and its factors three.
    banded = entries // (5 * (half_width + 4 * border) + 16)
    # A wider band is factorised as a dense array, but its columns are still stored whole.
    dense = min(math.isqrt(entries // 6), entries // (3 * half_width + 1))
    return min(matrix.limit, max(banded, dense))


def check_size(n: int, limit: int) -> None:
    if n < 1:
        raise ValueError(f"n={n} leaves no unknown; it must be at least 1")
    if n > limit:
        raise ValueError(
            f"n={n:,} is past the limit of {limit:,} that size and memory set for this operator in this "
            "basis; use a smaller n. The banded matrices of DoubleExponential() allow the most"
        )
