"""Whether a series vanishes inside its domain."""

from __future__ import annotations

import numpy as np

from .._approx import chebyshev
from .series import Series

_DIPS, _ZOOMS = 16, 12


def interior_zero(series: Series) -> float | None:
    """A point, clear of the ends, where the series dips to zero within its error."""
    n = chebyshev.fast_size(4 * len(series) + 32)
    y, sizes = chebyshev.points(n), abs(chebyshev.to_values(series.coefficients, n))
    # A series that fades away towards an end wavers about zero there, which is no dip.
    clear = np.flatnonzero(sizes > 1e3 * series.error)
    if len(clear) < 2:
        return None
    inner = np.arange(clear[0] + 1, clear[-1])
    dips = inner[(sizes[inner] <= sizes[inner - 1]) & (sizes[inner] <= sizes[inner + 1])]
    dips = dips[np.argsort(sizes[dips])[:_DIPS]]
    if len(dips) == 0:
        return None
    centres, radii = y[dips], np.maximum(y[dips - 1] - y[dips], y[dips] - y[dips + 1])
    for _ in range(_ZOOMS):
        nearby = np.clip(centres + radii * np.linspace(-1, 1, 41)[:, None], -1, 1)
        values = abs(chebyshev.evaluate(series.coefficients, nearby))
        centres, radii = nearby[values.argmin(axis=0), np.arange(len(dips))], radii / 20
    depths = values.min(axis=0)
    if depths.min() > 4 * len(series) * series.error:
        return None
    a, b = series.domain
    x = series.basis._locate(centres).x[depths.argmin()]
    return a + (b - a) * (1 + round(float(x), 7)) / 2
