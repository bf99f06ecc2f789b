"""The Mittag-Leffler function of numbers and arrays."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammasgn, rgamma

from .._checks import Array, as_array
from .._errors import warn_inaccurate
from .._kernels import mittag_leffler as kernel
from .._tracing.analytic import Analytic
from .long_series import long_series

# The promised errors for γ = 1 and for other γ, relative to |E| + |z E'|.
_TOLERANCE, _PRABHAKAR_TOLERANCE = 1e-13, 1e-12
_REALS = (float, int, np.float64)


def mittag_leffler(z: Any, alpha: ArrayLike, beta: ArrayLike = 1, gamma: ArrayLike = 1) -> Any:
    r"""The Mittag-Leffler function, with one, two or three parameters.

    .. math:: E^\gamma_{\alpha,\beta}(z) = \sum_k \frac{(\gamma)_k \, z^k}{k! \, \Gamma(\alpha k + \beta)}

    Parameters
    ----------
    z : array_like or Fun
        Real or complex.
    alpha : array_like
        Positive.
    beta, gamma : array_like
        Real. All four arguments broadcast.

    Returns
    -------
    scalar, ndarray or Fun
        Real if `z` is. The error is at most ``1e-13 * (abs(E) + abs(z * dE/dz))``, or ten times that
        if `gamma` is not 1.

    Warns
    -----
    AccuracyWarning
        If a value may miss that bound.

    Examples
    --------
    >>> print(f"{fs.mittag_leffler(-2, 0.3):.14f}")
    0.29023222616788
    >>> fs.mittag_leffler([0, 1], 1, 2)  # (exp(z) - 1) / z
    array([1.        , 1.71828183])
    """
    is_real = type(z) in _REALS
    if (is_real or isinstance(z, complex)) and _are_plain(alpha, beta, gamma):
        value, error = kernel.at_point(z, alpha, beta, gamma)  # type: ignore[arg-type]
        if error <= _TOLERANCE:
            return np.float64(value.real) if is_real else np.complex128(value)
    return _function(alpha, beta, gamma, z)


def _are_plain(alpha: Any, beta: Any, gamma: Any) -> bool:
    are_real = type(alpha) in _REALS and type(beta) in _REALS and type(gamma) in _REALS
    return are_real and alpha > 0 and math.isfinite(alpha + beta + gamma)


def _as_parameter(value: Any, name: str) -> Array:
    array = as_array(value, name)
    if array.dtype == complex:
        raise TypeError(f"{name} must be real, not {value!r}; the arguments are (z, alpha, beta)")
    is_valid = np.isfinite(array) & (array > 0 if name == "alpha" else True)
    if not is_valid.all():
        kind = "positive and finite" if name == "alpha" else "finite"
        raise ValueError(
            f"{name} must be {kind}, not {array[~is_valid][0]}; the arguments are (z, alpha, beta)"
        )
    return array


def in_double_precision(z: Array, *parameters: Any) -> tuple[Array, Array]:
    """The kernel's complex values, and their errors relative to |E| + |z E'|."""
    arguments = np.broadcast_arrays(np.asarray(z, complex), *parameters)
    values, errors = np.empty(arguments[0].shape, complex), np.empty(arguments[0].shape)
    points, alpha, beta, gamma = (argument.reshape(-1) for argument in arguments)
    kernel.at_points(points, alpha, beta, gamma, values.reshape(-1), errors.reshape(-1))
    return values, errors


def _values(alpha: Any, beta: Any, gamma: Any, z: Any) -> Any:
    alpha, beta, gamma = map(_as_parameter, (alpha, beta, gamma), ("alpha", "beta", "gamma"))
    z = as_array(z, "z")
    values, errors = in_double_precision(z, alpha, beta, gamma)
    is_unsure = errors > np.where(gamma == 1, _TOLERANCE, _PRABHAKAR_TOLERANCE)
    if is_unsure.any():
        arguments, missed = np.broadcast_arrays(z, alpha, beta, gamma), []
        for index in np.flatnonzero(is_unsure & ~np.isnan(z)):
            point = [argument.flat[index].item() for argument in arguments]
            value = _limit(*point) if cmath.isinf(point[0]) else long_series(*point)
            if value is None:
                missed.append(point)
            else:
                values.flat[index] = value
        if missed:
            warn_inaccurate(
                f"mittag_leffler may be inaccurate at {len(missed)} of {values.size} points. The first has "
                "z = {}, alpha = {}, beta = {} and gamma = {}".format(*missed[0])
            )
    return (values if z.dtype == complex else values.real.copy())[()]


def _slope(alpha: Any, beta: Any, gamma: Any, z: Any) -> Any:
    return _function(alpha, np.add(alpha, beta), np.add(gamma, 1), z) * gamma


_function = Analytic(_values, _slope)
_function.__name__ = "mittag_leffler"


def _limit(z: complex, alpha: float, beta: float, gamma: float) -> complex:
    """The limit along the ray to an infinite z, or NaN if there is none."""
    angle = abs(cmath.phase(z))
    if gamma == 0:
        return rgamma(beta)
    is_polynomial = gamma < 0 and gamma == int(gamma)
    if angle == 0 and not is_polynomial:
        return gammasgn(gamma) * math.inf
    # The exponential terms are like exp(s) s^(γ - β), where s^α = z.
    if not (is_polynomial or angle > alpha * math.pi / 2 or (angle == alpha * math.pi / 2 and beta > gamma)):
        return math.nan
    # That leaves Σ (γ)_k (-z)^-γ z^-k / (k! Γ(β - αγ - αk)). Its first term to be present decides.
    for k in range(2):
        x = beta - alpha * (gamma + k)
        if gamma + k < 0 and (x > 0 or x != int(x)):
            sign = gammasgn(x) * (1 if angle else (-1) ** (gamma + k))
            return sign * math.inf if z.imag == 0 else math.nan
    return 0.0 if gamma > -1 or alpha == int(alpha) else math.nan
