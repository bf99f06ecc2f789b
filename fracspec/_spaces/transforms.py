"""The public exponential transforms, which hold singularities of any kind at both ends."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np
from scipy.special import erfcx, log_ndtr

from .._approx.exponents import NEGLIGIBLE
from .._checks import Array, Pair, as_pair, as_positive
from .basis import Basis

_Self = TypeVar("_Self", bound="_Stretched")


class _Stretched(Basis):
    """A map of the real line, of which [-ω, ω] is used."""

    _omega: float | None

    def __init__(self, omega: float | None = None, domain: Any = (-1, 1)) -> None:
        super().__init__(domain)
        self._omega = None if omega is None else as_positive(omega, "omega")
        if self._omega is not None and not self._omega_for(25) <= self._omega <= self._omega_for(1e17):
            raise ValueError(
                f"omega={omega} is out of range for {type(self).__name__}: the transform reaches the "
                f"ends at about {self._omega_for(NEGLIGIBLE):.3g}. Use omega=None to have it fitted"
            )

    @property
    def omega(self) -> float | None:
        """The parameter ω, or None if it is to be fitted to the problem."""
        return self._omega

    @staticmethod
    @abstractmethod
    def _omega_for(depth: float) -> float: ...

    @property
    def _stretch(self) -> float:
        if self._omega is None:
            raise ValueError(f"{self!r} has no omega yet; give one, or take the basis of a result")
        return self._omega

    def _with_depth(self: _Self, depth: float | None) -> _Self:
        if self._omega is not None or depth is None:
            return self._with(omega=self._stretch)
        return self._with(omega=self._fitted_omega(depth))

    @classmethod
    def _fitted_omega(cls, depth: float) -> float:
        """On a coarse grid, so that similar problems share their matrices."""
        return math.ceil(32 * cls._omega_for(max(depth, NEGLIGIBLE)) - 1e-6) / 32

    def _arguments(self) -> dict[str, Any]:
        weight = {"weight": self._weight} if any(self._weight) else {}
        return {"omega": self._omega, "domain": self._domain, **weight}


class Weighted(_Stretched):
    """Such a map, with powers of the distances to the ends as a weight."""

    def __init__(self, omega: float | None = None, domain: Any = (-1, 1), *, weight: Any = (0, 0)) -> None:
        super().__init__(omega, domain)
        self._weight = as_pair(weight, "weight")
        if min(self._weight) <= -1:
            raise ValueError(f"weight={weight!r} is not integrable; each exponent must be above -1")

    @property
    def weight(self) -> Pair:
        """The exponents (p, q)."""
        return self._weight


class DoubleExponential(Weighted):
    """The functions (x - a)^p (b - x)^q T_n(y), where x = tanh(π/2 sinh(ωy)) on [-1, 1].

    The general-purpose basis. Its operator matrices are banded, so large problems are cheap.

    Parameters
    ----------
    omega : float, optional
        The larger, the weaker the singularities that it holds. None fits it to the problem.
    domain : pair of float
        The interval (a, b).
    weight : pair of float
        The exponents (p, q), each above -1. Left at (0, 0), they are fitted to unbounded data.

    Examples
    --------
    >>> fs.Fun(lambda x: (1 + x) ** -0.4, basis=fs.DoubleExponential()).basis.weight
    (-0.4, 0.0)
    """

    __module__ = "fracspec"

    @staticmethod
    def _omega_for(depth: float) -> float:
        return math.asinh(depth / math.pi)

    def logit(self, y: Array) -> Array:
        return np.pi * np.sinh(self._stretch * y)

    def logit_derivative(self, y: Array) -> Array:
        return np.pi * self._stretch * np.cosh(self._stretch * y)

    def _from_logit(self, logit: Array) -> Array:
        return np.arcsinh(logit / np.pi) / self._stretch

    def _logit_gap(self, y: Array, step: Array) -> tuple[Array, Array, Array]:
        omega = self._stretch
        gap = 2 * np.pi * np.cosh(omega * (y - step / 2)) * np.sinh(omega / 2 * step)
        before = y - step
        return gap, self.logit(before), self.logit_derivative(before)


class SingleExponential(_Stretched):
    """The functions T_n(y), where x = tanh(ωy) on [-1, 1].

    Parameters
    ----------
    omega : float, optional
        None fits it to the problem.
    domain : pair of float
        The interval (a, b).
    """

    __module__ = "fracspec"

    @staticmethod
    def _omega_for(depth: float) -> float:
        return depth / 2

    def logit(self, y: Array) -> Array:
        return 2 * self._stretch * y

    def logit_derivative(self, y: Array) -> Array:
        return np.full(np.shape(y), 2 * self._stretch)

    def _from_logit(self, logit: Array) -> Array:
        return logit / (2 * self._stretch)

    def _logit_gap(self, y: Array, step: Array) -> tuple[Array, Array, Array]:
        return self.logit(step), self.logit(y - step), self.logit_derivative(step)


class Erf(_Stretched):
    """The functions T_n(y), where x = erf(ωy) on [-1, 1].

    Parameters
    ----------
    omega : float, optional
        None fits it to the problem.
    domain : pair of float
        The interval (a, b).
    """

    __module__ = "fracspec"

    @staticmethod
    def _omega_for(depth: float) -> float:
        return math.sqrt(depth)

    def logit(self, y: Array) -> Array:
        z = math.sqrt(2) * self._stretch * y
        return log_ndtr(z) - log_ndtr(-z)

    def logit_derivative(self, y: Array) -> Array:
        z = self._stretch * y
        return 2 * self._stretch / math.sqrt(math.pi) * (1 / erfcx(z) + 1 / erfcx(-z))
