"""The first derivative as a factor with a matrix, for use on integrals of a higher order than its own."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._approx.exponents import UNWEIGHTED, Exponents, depth_for
from ..._checks import Pair
from ..._functions.differentiation.derivatives import termwise_derivative
from ..._functions.series import Series
from ..._linalg.columns import Matrix, Sum
from ..._spaces.derivative_matrix import derivative_matrix
from ..._spaces.requirements import ANY_POWERS, Requirements
from ..._spaces.space import Space
from ..assembly import chain_matrix
from ..factors import BoundedFactor


@dataclass(frozen=True)
class BandedDerivative(BoundedFactor):
    """u ↦ sign u'. The matrix from the weight d^p exists only for a target d^q with q < p - 1."""

    sign: float = 1.0

    powers = Exponents(-1.0, -1.0)
    order = slack = 1.0
    has_matrix = True

    def exponents(self, source: Exponents) -> Exponents:
        return source.raised_by(-1.0)

    def natural(self, source: Exponents, exponents: Exponents) -> Exponents:
        """No weight is natural: the integrals that follow must always give up some slack for the matrix."""
        return Exponents(-math.inf, -math.inf)

    def least_source(self, target: Exponents) -> Exponents:
        return target.raised_by(1.0)

    def size(self, domain: Pair) -> float:
        return 1 / (domain[1] - domain[0])

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return ANY_POWERS._replace(depth=depth_for(*(source.raised_by(-1.0) - target)))

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        return Sum([(self.sign, derivative_matrix(source, target))])

    def apply(self, series: Series, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED) -> Series:
        return termwise_derivative(series).scaled(self.sign)

    def on(self, interval: Pair) -> BandedDerivative:
        raise self._takes_no_pieces()

    def _takes_no_pieces(self) -> ValueError:
        return ValueError(
            "with a derivative of lower order beside one from both sides, the right-hand side and the "
            "coefficients must have no jump or kink inside the domain; smooth them, as with np.tanh"
        )

    def adjoint(self) -> BandedDerivative:
        """Integration by parts leaves nothing at the ends, where the operand vanishes."""
        return BandedDerivative(-self.sign)


@dataclass(frozen=True)
class Margin(BoundedFactor):
    """The identity from the weight d^p to d^(p - amount), which leaves slack for the inner factors."""

    amount: float

    is_local = True

    def exponents(self, source: Exponents) -> Exponents:
        return source.raised_by(-self.amount)

    def size(self, domain: Pair) -> float:
        return 1.0

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return Requirements.of_powers(source - target)

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        return chain_matrix((), source, target)

    def apply(self, series: Series, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED) -> Series:
        return series

    def adjoint(self) -> Margin:
        return self
