"""`Integral`, `RieszIntegral`, `Derivative`, `Caputo` and `RiemannLiouville`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._approx.exponents import SIDES, snapped
from .._checks import Side, as_order, as_order_or_zero, as_side
from .._functions.construction.from_user import check_function
from .algebra import Context, Operator
from .calculus import Differentiation, FractionalIntegral, caputo, riemann_liouville
from .factors import Term
from .orders.variable_order import variable_caputo

if TYPE_CHECKING:
    from .._samples import SampledTerm


@dataclass(frozen=True, eq=False, repr=False)
class _Sided(Operator):
    order: float
    side: Side = "left"

    def __post_init__(self) -> None:
        order = as_order_or_zero(self.order, is_signed=isinstance(self, RiemannLiouville))
        self._set(order=order, side=as_side(self.side))


@dataclass(frozen=True, eq=False, repr=False)
class Integral(_Sided):
    r"""The Riemann-Liouville integral of order μ > 0.

    .. math:: I^\mu u(x) = \frac{1}{\Gamma(\mu)} \int_a^x (x - t)^{\mu - 1} u(t) \, dt

    Parameters
    ----------
    order : float
        The order μ. Order 0 is the identity.
    side : {"left", "right"}
        On the right side the integral runs from x to b, with (t - x) for (x - t).

    Examples
    --------
    >>> half = fs.Integral(0.5)
    >>> print(f"{(half @ half)(np.cos, domain=(0, 2))(1) - np.sin(1):.12f}".lstrip("-"))
    0.000000000000
    """

    def _terms(self, context: Context) -> list[Term]:
        return [Term(1.0, (FractionalIntegral(self.order, self.side),) if self.order else ())]

    def _sampled_terms(self) -> list[SampledTerm]:
        return [(1.0, "integral", self.order, self.side)]


@dataclass(frozen=True, eq=False, repr=False)
class RieszIntegral(Operator):
    r"""The Riesz integral, which draws on both sides.

    .. math:: I_R^\mu u(x) = \frac{1}{2 \Gamma(\mu) \cos(\pi\mu/2)} \int_a^b |x - t|^{\mu - 1} u(t) \, dt

    Parameters
    ----------
    order : float
        The order μ > 0, which must not be an odd whole number.

    Examples
    --------
    >>> print(f"{fs.RieszIntegral(2)(1)(0):.12f}")
    -0.500000000000
    """

    order: float

    def __post_init__(self) -> None:
        self._set(order=as_order(self.order))
        if snapped(self.order) % 2 == 1:
            raise ValueError(
                f"the Riesz integral is undefined at the odd whole order {self.order:g}, where "
                "cos(π order / 2) is 0; add Integral(order) and Integral(order, side='right') instead"
            )

    @property
    def _scalar(self) -> float:
        # The cosine, as a sine about the nearest odd order, where it would otherwise lose digits.
        pairs = math.floor(self.order / 2)
        return (-1) ** pairs / (2 * math.sin(math.pi / 2 * (2 * pairs + 1 - self.order)))

    def _terms(self, context: Context) -> list[Term]:
        return [Term(self._scalar, (FractionalIntegral(self.order, side),)) for side in SIDES]

    def _sampled_terms(self) -> list[SampledTerm]:
        return [(self._scalar, "integral", self.order, side) for side in SIDES]


@dataclass(frozen=True, eq=False, repr=False)
class Derivative(Operator):
    """The ordinary derivative.

    Parameters
    ----------
    order : int
        A whole number, not negative. Order 0 is the identity.

    Examples
    --------
    >>> print(f"{fs.Derivative(2)(np.exp)(0):.11f}")
    1.00000000000
    """

    order: float = 1

    def __post_init__(self) -> None:
        self._set(order=as_order_or_zero(self.order))
        if self.order % 1:
            raise ValueError(
                f"Derivative takes a whole order, not {self.order}; "
                f"use Caputo({self.order}) or RiemannLiouville({self.order})"
            )

    def _terms(self, context: Context) -> list[Term]:
        return [Term(1.0, (Differentiation(int(self.order)),) if self.order else ())]

    def _sampled_terms(self) -> list[SampledTerm]:
        return [(1.0, "caputo", self.order, "left")]


@dataclass(frozen=True, eq=False, repr=False)
class Caputo(_Sided):
    r"""The Caputo derivative of order μ > 0. With m = ⌈μ⌉,

    .. math:: {}^C\!D^\mu u = I^{m - \mu} u^{(m)}

    Parameters
    ----------
    order : float, callable or Fun
        The order μ. Order 0 is the identity. A variable order μ(x) is taken at the point of evaluation.
        It must stay between two consecutive whole numbers m - 1 and m, and may touch them.
    side : {"left", "right"}
        On the right side the integral is the right-sided one, and the sign is (-1)^m.

    Examples
    --------
    >>> u = fs.solve(fs.Caputo(0.5) + 1, 0, domain=(0, 1), conditions={fs.At(0): 1})
    >>> print(f"{u(1):.12f}")
    0.427583576156
    >>> u = fs.solve(fs.Caputo(lambda x: 0.3 + 0.5 * x) + 1, 0, domain=(0, 1), conditions={fs.At(0): 1})
    >>> print(f"{u(1):.12f}")
    0.371492814565
    """

    order: Any

    def __post_init__(self) -> None:
        if callable(self.order):
            check_function(self.order, "Caputo's order")
            self._set(side=as_side(self.side))
        else:
            super().__post_init__()

    def _terms(self, context: Context) -> list[Term]:
        if callable(self.order):
            return [variable_caputo(context.function(self.order, "Caputo's order"), self.side)]
        return [caputo(self.order, self.side) if self.order else Term(1.0)]

    def _sampled_terms(self) -> list[SampledTerm]:
        return super()._sampled_terms() if callable(self.order) else [(1.0, "caputo", self.order, self.side)]


@dataclass(frozen=True, eq=False, repr=False)
class RiemannLiouville(_Sided):
    r"""The Riemann-Liouville derivative of order μ > 0. With m = ⌈μ⌉,

    .. math:: D^\mu u = \frac{d^m}{dx^m} I^{m - \mu} u

    Parameters
    ----------
    order : float
        The order μ. Order 0 is the identity, and a negative order gives ``Integral(-order)``.
    side : {"left", "right"}
        On the right side the integral is the right-sided one, and the sign is (-1)^m.

    Examples
    --------
    >>> print(f"{fs.RiemannLiouville(0.5)(1, domain=(0, 4))(np.pi) * np.pi:.12f}")
    1.000000000000
    """

    def _terms(self, context: Context) -> list[Term]:
        if self.order <= 0:
            return Integral(-self.order, self.side)._terms(context)
        return [riemann_liouville(self.order, self.side)]

    def _sampled_terms(self) -> list[SampledTerm]:
        return [(1.0, "riemann_liouville", self.order, self.side)]
