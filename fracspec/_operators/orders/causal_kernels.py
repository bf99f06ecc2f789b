"""The kernels of the integrals of fixed, variable and distributed order, for quadrature."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import rgamma

from ..._approx import chebyshev
from ..._approx.blas import matmul
from ..._approx.exponents import UNWEIGHTED, snapped
from ..._checks import EPS, Array, Side
from ..._functions.construction.formula import formula_of
from ..._functions.series import Series, over_weight
from ..._spaces.chords import Chords
from ..._spaces.integral.by_quadrature import CausalKernel
from ..._spaces.points import Points
from ..._spaces.requirements import Requirements

# A table in log(1 + depth) has panels of this width, with this many terms on each.
_PANEL, _TERMS = 0.25, 14
# A row that is this many e-folds too large says only that the unknown vanishes there.
_LARGEST_LOG = 300.0


class PowerKernel(CausalKernel):
    """(x - t)^(μ - 1) / Γ(μ)."""

    def __init__(self, order: float, side: Side, length: float) -> None:
        self.side, self.power, self.far_power = side, order, order
        self._order, self._size = order, length**order * rgamma(1 + order)

    def density(self, chords: Chords, log: Array) -> Array:
        return self._order * self.mass(chords, log)

    def mass(self, chords: Chords, log: Array) -> Array:
        return self._size * np.exp(self._order * chords.log_share + log)


class VariableKernel(CausalKernel):
    """(x - t)^(μ(x) - 1) / Γ(μ(x)), where μ may touch 0. The adjoint's has μ(t)."""

    def __init__(self, order: Series, side: Side, is_adjoint: bool = False) -> None:
        self._order, self.side, self._is_adjoint = order, side, is_adjoint
        self._error = 4 * (order.error + order.evaluation_error)
        ends = [order.values(Points.near_end(end, np.array([-np.inf])))[0] for end in (0, 1)]
        # An order such as 0.3 is known to fewer digits than an exponent needs.
        ends = [max(snapped(end, self._error / EPS), 0.0) for end in ends]
        self.power, self.far_power = ends if side == "left" else ends[::-1]
        self.noise = order.error * (1 + abs(math.log(order.space.length)))
        self.requirements = order.requirements(UNWEIGHTED) | Requirements(None)

    def _orders(self, chords: Chords) -> Array:
        x = chords.t if self._is_adjoint else chords.x
        orders = np.maximum(self._order.values(x if self.side == "left" else x.mirrored()), 0)
        # Next to the terminal, an error δ in the order is the large factor d^δ.
        return np.where(abs(orders - self.power) <= self._error, self.power, orders)

    def density(self, chords: Chords, log: Array) -> Array:
        return self._orders(chords) * self.mass(chords, log)

    def mass(self, chords: Chords, log: Array) -> Array:
        orders = self._orders(chords)
        sizes = self._order.space.length**orders * rgamma(1 + orders)
        return sizes * np.exp(orders * chords.log_share + (orders - self.power) * chords.x.log_left + log)


class DistributedKernel(CausalKernel):
    """∫ shares(μ) μ d^(μ - 1) dμ, with d = x - t in lengths.

    Its `power` is the mean order: by Jensen's inequality, the mean of d^μ is at least that power of d.
    """

    is_pure = False
    requirements = Requirements(None)

    def __init__(self, shares: Series, side: Side, ratio: float) -> None:
        """ratio is the length of the piece over that for which the shares were made."""
        self.side, self._lowest = side, shares.domain[0]
        # For a tiny d, only the lowest orders count in the mean of d^μ, so the rule must be fine.
        rule = shares.space.quadrature(len(shares) + 1024)
        grid, formula = shares.space.grid(len(rule)), formula_of(shares)
        # There, too, a density that is tiny at those orders must keep its digits.
        values = over_weight(shares.sample(grid) if formula is None else formula(grid), grid, shares.weight)
        values = np.where(np.isfinite(values), values, shares.values(grid, shares.weight))
        self._excess = shares.space.length * np.exp(grid.log_left)
        self._masses = rule * values * ratio ** (self._lowest + self._excess)
        sizes = abs(self._masses)
        self.power = round(self._lowest + float((sizes * self._excess).sum() / sizes.sum()), 6)
        self.far_power = self._lowest
        self.noise = shares.error * float(abs(rule).sum() / abs(rule * values).sum())
        self._table = np.empty((2, _TERMS, 0), self._masses.dtype)

    def _extend(self, panels: int) -> None:
        """Tabulate Σ masses exp(-excess depth), without and with the factor μ."""
        starts = np.arange(self._table.shape[2], panels)
        depths = np.expm1(_PANEL * (starts + (1 + chebyshev.points(_TERMS)[:, None]) / 2))
        decays = np.exp(np.maximum(-np.outer(depths, self._excess), -2 * _LARGEST_LOG))
        sums = matmul(decays, np.column_stack([self._masses, self._masses * (self._lowest + self._excess)]))
        series = chebyshev.to_coefficients(sums.reshape(_TERMS, -1, 2))
        self._table = np.concatenate([self._table, series.transpose(2, 0, 1)], axis=2)

    def _from_table(self, index: int, chords: Chords, log: Array) -> Array:
        position = np.log1p(np.maximum(-chords.log_length, 0)) / _PANEL
        panel = position.astype(np.intp)
        if panel.max() >= self._table.shape[2]:
            self._extend(int(panel.max()) + 1)
        y, table = 2 * (position - panel) - 1, self._table[index]
        following, current = 0.0, table[-1][panel]
        for terms in table[-2:0:-1]:
            following, current = current, terms[panel] + 2 * y * current - following
        growth = np.minimum((self._lowest - self.power) * chords.x.log_left, _LARGEST_LOG)
        scale = np.exp(np.minimum(self._lowest * chords.log_share + growth + log, 2 * _LARGEST_LOG))
        return (table[0][panel] + y * current - following) * scale

    def density(self, chords: Chords, log: Array) -> Array:
        return self._from_table(1, chords, log)

    def mass(self, chords: Chords, log: Array) -> Array:
        return self._from_table(0, chords, log)
