"""An initial layer that need not be resolved, since only its effect on later times is wanted."""

from __future__ import annotations

from ..._checks import Array
from ..step.factorisations import Matrix, Pencil
from ..step.mass import Mass

# Errors are weighed at this share of the layer, so that the pieces after it do not see them.
_WEIGHED_AT = 0.25


class Layer:
    """The first `length` after a singular point. Pieces up to the offset `end` lie within it.

    For the rate -λ, an impulse in D^α y leaves τ^(α-1) E_{α,α}(-λ τ^α) after the time τ. That is about
    τ^(α-1) (1 + λ τ^α)⁻², or for a system τ^(α-1) P² with P = (M - τ^α J)⁻¹ M.
    """

    def __init__(self, length: float, orders: Array, mass: Mass, jacobian: Matrix) -> None:
        lapse = _WEIGHED_AT * length
        self.end, self._mass, self._scales = lapse / 2, mass, lapse ** (orders - 1)
        self._solve = Pencil(mass.matrix, jacobian).factorise(lapse**orders)

    def effect(self, impulses: Array) -> Array:
        """What is left in y of each row of these impulses in `fun`."""
        return self._scales * self._solve(self._mass.times(self._solve(impulses.T).T).T).T
