"""The one-sided double-exponential transform, which holds a singularity of any kind at one end."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._approx import chebyshev
from .._approx.exponents import Exponents, opposite
from .._checks import Array, Pair, Side, as_side
from .exponential import TruncatedSpace
from .points import Points
from .transforms import Weighted

# Past this size a banded matrix is the quicker, though its space needs two or three times the terms.
_BUDGET = 384


class OneSidedExponential(Weighted):
    """The functions (x - a)^p T_n(y), where x = exp(1 - exp(ω (1 - y) / 2)) on [0, 1].

    It holds a singularity of any kind at one end, with half the terms of `DoubleExponential`.
    Functions must be smooth at the other end, and operators must act from the singular one.
    Its matrices are not banded, so it suits series of up to a few hundred terms.

    Parameters
    ----------
    omega : float, optional
        The larger, the weaker the singularities that it holds. None fits it to the problem.
    domain : pair of float
        The interval (a, b).
    weight : pair of float
        The exponents at the left and right ends. That at the singular end must be above -1, and the
        other 0. Left at (0, 0), they are fitted to unbounded data.
    side : {"left", "right"}
        The singular end. On the right, the functions are (b - x)^q T_n(y) under the mirrored transform.

    See Also
    --------
    DoubleExponential : For singularities at both ends, and for long series.
    Algebraic : For powers that are all multiples of one number.

    Examples
    --------
    >>> u = fs.solve(1 + fs.Integral(0.63), np.cos, domain=(0, 1))
    >>> u.basis
    OneSidedExponential(omega=4.09375, domain=(0.0, 1.0))
    """

    __module__ = "fracspec"

    def __init__(
        self, omega: float | None = None, domain: Any = (-1, 1), *, weight: Any = (0, 0), side: str = "left"
    ) -> None:
        super().__init__(omega, domain, weight=weight)
        self._side: Side = as_side(side)
        if Exponents(*self._weight).far(self._side):
            raise ValueError(
                f"weight={weight!r} is singular at the {opposite(self._side)} end, and side={side!r} holds "
                f"only smooth functions there; use DoubleExponential() or side={opposite(self._side)!r}"
            )

    @property
    def side(self) -> Side:
        """The end at which the functions are singular."""
        return self._side

    @staticmethod
    def _omega_for(depth: float) -> float:
        return math.log1p(depth)

    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments(), **({"side": self._side} if self._side == "right" else {})}

    def logit(self, y: Array) -> Array:
        points = OneSidedSpace.of(self).locate(y)
        return points.log_left - points.log_right

    def logit_derivative(self, y: Array) -> Array:
        space = OneSidedSpace.of(self)
        return space.log_slope(y) / -np.expm1(space.log_distance(y))


_UNFITTED = OneSidedExponential()


@dataclass(frozen=True, repr=False)
class OneSidedSpace(TruncatedSpace):
    """Its weight is a power of d, the distance from the end `terminal`.

    On the left, log d = 1 - exp(ω (1 - y) / 2).
    """

    omega: float
    terminal: Side

    @classmethod
    def of(cls, basis: OneSidedExponential) -> OneSidedSpace:
        """The space of a basis whose parameters are all set."""
        return cls(basis.domain, Exponents(*basis.weight), basis._stretch, basis.side)

    @classmethod
    def with_depth(cls, domain: Pair, weight: Exponents, depth: float, side: Side) -> OneSidedSpace:
        return cls(domain, weight, OneSidedExponential._fitted_omega(depth), side)

    @property
    def side(self) -> Side:
        return self.terminal

    @property
    def sign(self) -> int:
        """With this sign on y, the singular end is at -1."""
        return 1 if self.terminal == "left" else -1

    @property
    def depth(self) -> float:
        return math.expm1(self.omega)

    @property
    def first_size(self) -> int:
        return 8 * math.ceil(self.omega + 4.8)

    @property
    def budget(self) -> int:
        return _BUDGET

    @property
    def basis(self) -> OneSidedExponential | None:
        if self.weight.far(self.terminal):
            return None
        return _UNFITTED._with(omega=self.omega, domain=self.domain, side=self.side, weight=self.weight[:])

    def mirrored(self) -> OneSidedSpace:
        return self._with(weight=self.weight.mirrored, terminal=opposite(self.terminal))

    def log_distance(self, y: Array) -> Array:
        """log d."""
        return -np.expm1(self.omega / 2 * (1 - self.sign * y))

    def log_slope(self, y: Array) -> Array:
        """The modulus of the derivative of log d."""
        return self.omega / 2 * np.exp(self.omega / 2 * (1 - self.sign * y))

    def locate(self, y: Array) -> Points:
        return Points.near_end(self.terminal == "right", self.log_distance(y))

    def invert(self, points: Points) -> Array:
        log = points.log_left if self.terminal == "left" else points.log_right
        return self.sign * np.maximum(1 - np.log1p(-log) * (2 / self.omega), -1)

    def density(self, y: Array) -> Array:
        return np.exp((1 + self.weight.near(self.terminal)) * self.log_distance(y)) * self.log_slope(y)

    def derivative(self, coefficients: Array) -> tuple[Array, OneSidedSpace]:
        """The derivative of d^p g is ±d^(p - 1) (p g + dg / dlog d)."""
        # The terms of exp(ωy / 2) are below rounding from this degree on.
        n = chebyshev.fast_size(len(coefficients) + 20 + math.ceil(self.omega))
        values = chebyshev.to_values(chebyshev.differentiate(coefficients), n) / self.log_slope(
            chebyshev.points(n)
        )
        values += self.sign * self.weight.near(self.terminal) * chebyshev.to_values(coefficients, n)
        weight = self.weight - Exponents.seen_from(self.terminal, 1.0)
        return chebyshev.to_coefficients(values / self.length), self.with_weight(weight)
