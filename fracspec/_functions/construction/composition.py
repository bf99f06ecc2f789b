"""A ufunc of functions, resolved afresh, with the error that it inherits from them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._checks import EPS, Array
from ..._spaces.points import ENDS, Points
from ..arithmetic import likely_powers, pointwise
from ..extrema import nearest_to_zero
from ..piecewise import Piecewise, aligned
from ..series import Series
from .fitting import Prior
from .formula import with_formula
from .from_user import in_pieces

_INSIDE = Points.from_points(np.linspace(-0.9, 0.9, 16), (-1.0, 1.0))
# exp, tanh and their kin change only near 0, which an operand of this size may pass between two samples.
_LARGE_OPERAND = 100


def composition(ufunc: np.ufunc, functions: Sequence[Piecewise]) -> Piecewise:
    pieces, is_cut = [], False
    for operands in aligned(functions):
        # There is no resolving it more finely than the operands are known.
        tol = max(EPS, *(series.noise / (series.size or 1.0) / 32 for series in operands))
        noise = 8 * float(_changes(ufunc, operands, _INSIDE).max()) * (tol > EPS)
        known = likely_powers(operands)
        for large in (series for series in operands if series.size > _LARGE_OPERAND):
            known["landmarks"] += (zeros := nearest_to_zero(large))
            changes = _changes(ufunc, operands, Points.from_points(zeros, large.domain))
            noise = max(noise, 8 * min(float(changes.max()), large.error))
        sampler = pointwise(lambda x, *values: ufunc(*values), operands, f"{ufunc.__name__} of the Fun")
        fitted = in_pieces(sampler, operands[0].domain, tol, None, Prior(noise=noise, **known), True)
        for series in fitted:
            noise = max(series.noise, _inherited_error(ufunc, operands, series))
            pieces.append(with_formula(Series(series.coefficients, series.space, noise), ufunc, operands))
        is_cut |= fitted.is_cut
    return Piecewise(pieces, is_cut)


def _changes(ufunc: np.ufunc, operands: Sequence[Series], points: Points, step: float = 8.0) -> Array:
    """|g(f + h e) - g(f)| / h, for the ufunc g, the operands f, their errors e and the step h."""
    values = [series.values(points) for series in operands]
    errors = [Series(np.array([series.error]), series.space).values(points) for series in operands]
    with np.errstate(all="ignore"):
        moved = abs(ufunc(*(f + step * e for f, e in zip(values, errors))) - ufunc(*values)) / step
        return np.nan_to_num(moved, posinf=0)


def _inherited_error(ufunc: np.ufunc, operands: Sequence[Series], result: Series) -> float:
    """The largest change that the operands' errors make in one piece of the result, over its weight.

    An operand that ends within its error of a singularity, as 1 - x does for sqrt, is taken to end on it.
    """
    domain, grid = operands[0].domain, result.space.grid(max(64, len(result)))
    small, large = (_changes(ufunc, operands, ENDS.within(result.domain, domain), h) for h in (8.0, 512.0))
    left, right = np.where((small < 2 * large) & (large < 2 * small), 1.0, 0.99)
    grid = grid.take((-left < grid.x) & (grid.x < right))
    changes = _changes(ufunc, operands, grid.within(result.domain, domain))
    return float((changes * np.exp(-grid.log_weight(result.weight.bounded))).max())
