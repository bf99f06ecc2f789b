"""The fractional integral in the variable r², as a factor on functions of r."""

from __future__ import annotations

import numpy as np

from ..._approx.exponents import Exponents, opposite
from ..._checks import Array, Pair, Side
from ..._functions.series import Sample
from ..._linalg.columns import Matrix
from ..._spaces.integral.matrix import integral_matrix
from ..._spaces.points import Points
from ..._spaces.requirements import ANY_POWERS, Requirements
from ..._spaces.space import Space
from ..calculus import FractionalIntegral
from ..factors import IntegralLike
from ..pieces.interaction import Pairs


class RadialIntegral(IntegralLike):
    """The fractional integral with |r² - t²| / (2 max(r, t)) in place of |r - t|."""

    def __init__(self, power: float, side: Side) -> None:
        super().__init__("FractionalLaplacian", FractionalIntegral(power, side))
        self.power, self.side = power, side

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RadialIntegral) and other._plain == self._plain

    def __hash__(self) -> int:
        return hash(self._plain)

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return self._plain.requirements(source, target) | ANY_POWERS

    def _ratio(self, r: Points, target: Pair, t: Points, source: Pair) -> Array:
        """The kernel over that of the plain integral."""
        whole = 0.0, max(target[1], source[1])
        log_ratio = r.within(target, whole).log_left - t.within(source, whole).log_left
        return ((1 + np.exp(-abs(log_ratio))) / 2) ** (self.power - 1)

    def _build(self, source: Space, target: Exponents) -> Matrix:
        def kernel(r: Points, t: Points) -> Array:
            return self._ratio(r, source.domain, t, source.domain)

        return integral_matrix(self.power, source, self.side, target, kernel)

    def kernel(self, pairs: Pairs) -> Sample:
        return self._ratio(pairs.x, pairs.target, pairs.t, pairs.source), self._plain.kernel(pairs)[1]

    def adjoint(self) -> RadialIntegral:
        return RadialIntegral(self.power, opposite(self.side))
