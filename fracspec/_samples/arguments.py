"""The samples and their abscissae as people pass them, turned into clean arrays or refused."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array, as_array, as_positive, as_real
from .spline import SampleGrid

# At this degree, interpolation on even points already amplifies rounding some thousands of times.
MAX_DEGREE = 15
# The rates of the exponentials are about 1 / step, and must not overflow, alone or times the span.
_SHORTEST_STEP = 1e-300


def as_degree(value: Any) -> int:
    degree = as_real(value, "degree")
    if degree not in range(MAX_DEGREE + 1):
        raise ValueError(f"degree must be a whole number from 0 to {MAX_DEGREE}, not {value}")
    return int(degree)


def by_columns(
    apply: Callable[[SampleGrid, Array], Array], y: Any, x: Any, dx: Any, axis: Any, degree: int, dtype: Any
) -> Array:
    """Check the samples, and call apply(grid, columns) on all records that share a grid."""
    y, axis = as_samples(y, axis, degree)
    points = np.arange(float(y.shape[axis])) if x is None else as_abscissae(x, y.shape, axis)
    out = np.empty(y.shape, np.result_type(y, dtype))
    samples, results = (each.transpose(axis, *range(axis), *range(axis + 1, y.ndim)) for each in (y, out))
    # Overflow is reported once, at the end.
    with np.errstate(all="ignore"):
        for row in np.ndindex(points.shape[1:]) if y.size else ():
            index = (slice(None), *row)
            grid = as_grid(points[index], dx if x is None else 1.0)
            columns = np.ascontiguousarray(samples[index].reshape(len(points), -1), dtype=y.dtype)
            results[index] = apply(grid, columns).reshape(samples[index].shape)
    return out


def as_samples(y: Any, axis: Any, degree: int) -> tuple[Array, int]:
    """The samples, and the axis along which there are enough of them for a spline of this degree."""
    if callable(y):
        raise TypeError(f"y must be an array of samples, not {y!r}; apply an operator to a function as op(f)")
    y = _as_finite(y, "y")
    if y.ndim == 0:
        raise ValueError("y must be an array of samples, not a single number of shape ()")
    if as_real(axis, "axis") not in range(-y.ndim, y.ndim):
        raise ValueError(f"axis={axis} is not an axis of y, whose shape is {y.shape}")
    axis = int(axis) % y.ndim
    count, least = y.shape[axis], max(2, degree + 1)
    if count < least:
        raise ValueError(
            f"too few samples: y has the shape {y.shape}, and a spline of degree {degree} needs at least "
            f"{least} along axis {axis}" + (f"; pass degree={count - 1}" if count > 1 else "")
        )
    return y, axis


def as_abscissae(x: Any, shape: tuple[int, ...], axis: int) -> Array:
    """Increasing abscissae along the first axis: one list for all the samples, or one for each row."""
    points = _as_finite(x, "x")
    if points.dtype.kind == "c":
        raise TypeError("x must be real, not complex")
    if points.shape not in ((shape[axis],), shape):
        raise ValueError(
            f"x has the shape {points.shape}, but y has the shape {shape}; x must have {shape[axis]} "
            f"entries, as y has along axis {axis}, or y's own shape. For an even step, pass dx="
        )
    axis = axis if points.ndim > 1 else 0
    given = np.asarray(x)
    given = np.moveaxis(given if given.dtype.kind in "iu" else points, axis, 0)
    faults = given[1:] <= given[:-1]
    if faults.any():
        step, *row = np.argwhere(faults)[0]
        before, after = (_entry("x", (*row[:axis], i, *row[axis:])) for i in (step, step + 1))
        first, second = given[(slice(step, step + 2), *row)]
        fault, remedy = (
            ("repeats", "drop or average the repeated samples")
            if first == second
            else ("is below", "sort the samples, as with np.argsort(x)")
        )
        raise ValueError(
            f"x must be strictly increasing, but {after} = {second} {fault} {before} = {first}; {remedy}"
        )
    if given.dtype.kind in "iu":
        # Integers such as time stamps may have more digits than a float, and only their differences count.
        return (given.astype(np.uint64) - given[:1].astype(np.uint64)).astype(float)
    return given


def as_grid(points: Array, unit: Any = 1.0) -> SampleGrid:
    unit = as_positive(unit, "dx")
    grid = SampleGrid(points, unit, unit * np.diff(points))
    shortest, span = grid.steps.min(), float(grid.distances(-1))
    if not shortest >= _SHORTEST_STEP * max(1.0, span):
        raise ValueError(
            f"the step after sample {grid.steps.argmin()} is {shortest:.3g} and the span is {span:.3g}, "
            "which is past the range of double precision; rescale x, or drop samples that are so close"
        )
    return grid


def _as_finite(value: Any, name: str) -> Array:
    # Unlike np.asarray, this keeps the masks of rows in a list. It is slow on a list of numbers.
    has_masked_rows = isinstance(value, (list, tuple)) and any(map(np.ma.isMaskedArray, value))
    value = np.ma.array(value) if has_masked_rows else value
    if np.ma.is_masked(value):
        faults, fault = np.ma.getmaskarray(value), "masked"
    else:
        array = as_array(value, name)
        faults = ~np.isfinite(array)
        if not faults.any():
            return array
        fault = "NaN" if np.isnan(array[faults][0]) else "infinite"
    raise ValueError(
        f"{_entry(name, tuple(np.argwhere(faults)[0]))} is {fault}, and every sample must be a finite "
        "number; leave such samples out of y and x, which need not be evenly spaced"
    )


def _entry(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name
