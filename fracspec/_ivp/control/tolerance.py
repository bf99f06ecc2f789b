"""The sizes of components, and the errors allowed in them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._kernels.marching import column_norms, max_norm

# Clear of the subnormal numbers.
TINY = 1e-300
# A relative error above this is never taken for noise.
MOST_NOISE = 1e-4


def all_finite(values: Array) -> bool:
    return max_norm(values) < math.inf


@dataclass(frozen=True)
class Tolerance:
    """With an entry for each real component. A complex component's two parts share one size."""

    rtol: Array
    atol: Array
    is_complex: bool

    def __call__(self, sizes: Array) -> Array:
        return self.atol + self.rtol * sizes

    def sizes(self, values: Array) -> Array:
        """The largest modulus of each component."""
        return column_norms(values, self.is_complex)

    def scales(self, y: Array) -> Array:
        """The sizes against which a change of y is small, also for components that are zero."""
        sizes = self.sizes(y)
        if min(sizes.tolist()) > 1e-290:
            return sizes
        return np.where(
            sizes > 1e-290, sizes, np.where((self.atol > 0) & (self.atol < 1e50), self.atol, 1e-14)
        )
