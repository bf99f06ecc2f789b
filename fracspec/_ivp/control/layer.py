"""An initial layer that need not be resolved, since only its effect on later times is wanted."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..step.factorisations import Matrix, ShiftedLu
from ..step.mass import Mass

# Errors are weighed at this share of the layer, so that the pieces after it do not see them.
_WEIGHED_AT = 0.25
_LAPSE_RATIO = 100


class Layer:
    """The first `length` after a singular point. Pieces up to the offset `end` lie within it.

    For the rate -λ, an impulse in D^α y leaves τ^(α-1) E_{α,α}(-λ τ^α) after the time τ. That is about
    τ^(α-1) (1 + λ τ^α)⁻², or for a system τ^(α-1) P² with P = (M - τ^α J)⁻¹ M.
    """

    def __init__(self, length: float, span: float, orders: Array, mass: Mass, jacobian: Matrix) -> None:
        lapses = [_WEIGHED_AT * length]
        # Above order 1, the effect on a slow mode grows with time.
        while orders.max() > 1 and lapses[-1] < span:
            lapses.append(min(_LAPSE_RATIO * lapses[-1], span))
        self.end, self._mass, pencil = lapses[0] / 2, mass, ShiftedLu(mass.matrix, jacobian)
        self._filters = [(lapse ** (orders - 1), pencil.factorise(lapse**orders)) for lapse in lapses]

    def effect(self, impulses: Array) -> Array:
        """The most that is left in y of each row of these impulses in `fun`."""
        effects = [
            scales * solve(self._mass.times(solve(impulses.T).T).T).T for scales, solve in self._filters
        ]
        return np.abs(effects).max(axis=0)
