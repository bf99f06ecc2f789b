"""The fractional Laplacian and the Riesz derivative."""

from __future__ import annotations

from dataclasses import dataclass

from ..._checks import as_count, as_real
from ..algebra import Context, Operator
from ..factors import Term
from .two_sided import TwoSided

# The kernels hold r^(dim - 1), which takes ever more terms.
_MAX_DIM = 100


@dataclass(frozen=True, eq=False, repr=False)
class FractionalLaplacian(Operator):
    r"""The fractional Laplacian (-Δ)^s, on functions that are 0 outside the domain.

    It has the symbol :math:`|\xi|^{2s}`, so it is positive. In d dimensions and for s < 1,

    .. math:: (-\Delta)^s u(x) = \frac{4^s \, \Gamma(d/2 + s)}{\pi^{d/2} \, |\Gamma(-s)|} \,
        \mathrm{p.v.} \int_{\mathbb{R}^d} \frac{u(x) - u(t)}{|x - t|^{d + 2s}} \, dt

    An equation that it leads needs no conditions, and accepts zero values at the ends.

    Parameters
    ----------
    s : float
        The power, with 0 < s ≤ 1. The order as a derivative is 2s.
    dim : int
        Above 1, it acts on radial functions in the ball of this dimension, and the domain is (0, R).

    See Also
    --------
    RieszDerivative : The same operator by its order, with the sign of a second derivative.

    Examples
    --------
    >>> u = fs.solve(fs.FractionalLaplacian(0.5), 1)
    >>> print(f"{u(0.6):.13f}")
    0.8000000000000
    >>> values, modes = fs.eigs(fs.FractionalLaplacian(0.5, dim=2), 1, domain=(0, 1))
    >>> print(f"{values[0]:.11f}")
    2.00611903294
    """

    s: float
    dim: int = 1

    def __post_init__(self) -> None:
        self._set(s=as_real(self.s, "s"), dim=as_count(self.dim, "dim", _MAX_DIM))
        if not 0 < self.s <= 1:
            raise ValueError(
                f"s must lie in (0, 1], not {self.s:g}: (-Δ)^s has the order 2s, and zero values outside "
                "the domain determine its solutions only up to the order 2"
            )

    def _terms(self, context: Context) -> list[Term]:
        if self.dim > 1 and context.domain[0] != 0:
            raise ValueError(
                f"with dim={self.dim} the variable is the distance from the ball's centre, so the domain "
                f"must start at 0, but it is {context.domain}; give domain=(0, R) for the radius R"
            )
        return [Term(1.0, (TwoSided(self.s, self.s, context.domain, self.dim),))]


@dataclass(frozen=True, eq=False, repr=False)
class RieszDerivative(Operator):
    r"""The Riesz derivative of order α, which is ``-FractionalLaplacian(α / 2)``. For α ≠ 1,

    .. math:: \frac{\partial^\alpha u}{\partial |x|^\alpha} =
        -\frac{D_a^\alpha u + D_b^\alpha u}{2 \cos(\pi\alpha/2)}

    with the left and right derivatives of Riemann and Liouville. At α = 2 it is u''.

    Parameters
    ----------
    order : float
        The order α, with 0 < α ≤ 2.

    See Also
    --------
    FractionalLaplacian

    Examples
    --------
    >>> print(f"{fs.RieszDerivative(1)(lambda x: np.sqrt(1 - x**2))(0.3):.12f}")
    -1.000000000000
    """

    order: float

    def __post_init__(self) -> None:
        self._set(order=as_real(self.order, "order"))
        if not 0 < self.order <= 2:
            raise ValueError(
                f"the Riesz derivative's order must lie in (0, 2], not {self.order:g}: zero values outside "
                "the domain determine its solutions only up to the order 2"
            )

    def _terms(self, context: Context) -> list[Term]:
        return [term.scaled(-1) for term in FractionalLaplacian(self.order / 2)._terms(context)]
