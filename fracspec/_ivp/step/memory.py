"""The fractional integral over all earlier pieces, at a cost that does not grow with their number.

Split each order as m + μ, with m an integer and 0 ≤ μ < 1. The kernel of I^μ is a sum of exponentials,
and each of these modes needs only its present value to be carried forward. The m integrations need only
y, y', ..., y^(m-1) at the present time. Over a piece of length h, the mode of rate λ becomes

    z(t + h) = exp(-λh) z(t) + ∫ exp(-λ(h - s)) f(t + s) ds  over 0 < s < h.

This is kernel compression (Baffet and Hesthaven, SIAM J. Numer. Anal. 55, 2017).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import dgemm

from ..._approx.exponentials import FULL_DECAY, exponential_sum, mode_count
from ..._checks import Array
from ..._kernels.marching import fill_decays, fill_moments
from ..piece import Piece
from .nodes import PieceRule

_NEGLIGIBLE = 1e-17
# Unless each holds many numbers, modes are made this many ahead of need, which is seven decades.
_SPARE_MODES, _MANY = 64, 1000
# Less than the share of a polynomial piece that lies before its first node.
_FIRST_NODE = 1e-3


class CompressedMemory:
    """What the past contributes to several functions in the future.

    Arrays end in the axes (function, component). `taylor[j]` holds the j-th derivatives at the start, with
    zeros where the order takes none. The kernel is right to about this many `digits`.
    """

    def __init__(self, orders: Array, taylor: Array, span: float, digits: float = 16) -> None:
        self._digits, self._full_decay = digits, FULL_DECAY * digits / 16
        self._integers = orders.astype(int)
        self._fractions = orders - self._integers
        self._span = span
        fractional = self._fractions > 0
        self._has_modes = bool(fractional.any())
        self._depth = int(self._integers[fractional].max(initial=0))
        self._degree = math.ceil(orders.max()) - 1
        self._shape = taylor.shape[1:]
        self._taylor = np.zeros((self._integers.max() + 1, *self._shape))
        self._taylor[: len(taylor)] = taylor

        self._rates = self._weights = np.empty(0)
        self._modes = np.empty((0, *self._shape))
        # Modes from `_current` on depend on the last piece alone, and are computed on demand.
        self._current = 0
        self._last: tuple[float, Array] | None = None

    def past(self, rule: PieceRule, length: float, is_singular: bool = True) -> Array:
        """The contribution at the nodes of the next piece, indexed by (function, node, component)."""
        log_times = math.log(length) + rule.log_times if is_singular else None
        past = self.contribution(length * rule.times, log_times).swapaxes(0, 1).copy()
        if rule.once is not None:
            # A damped rule integrates the past of y' as it does the present.
            slopes = self._shifted_taylor(length * rule.times, 1)
            if self._last is not None:
                slopes += self._for_each_order(self._integrated_modes(length * rule.times), 1)
            integrated = self._taylor[0][:, None] + length * rule.once @ slopes.swapaxes(0, 1)
            np.copyto(past, integrated, where=rule.at_risk)
        return past

    def take_in(self, piece: Piece, slopes: Array, values: Array) -> None:
        """Move past a piece with these D^order y by (function, node, component), and these last values."""
        rule, slopes, ends = piece.rule, slopes.swapaxes(0, 1), values[None]
        if len(rule.ends):
            powers = np.maximum(rule.orders - np.arange(1, len(rule.ends) + 1)[:, None, None], 0)
            ends = np.concatenate([ends, np.einsum("kcj,jhc->khc", rule.ends, slopes) * piece.length**powers])
        parts = rule.to_legendre @ slopes.reshape(len(slopes), -1) if self._has_modes else slopes[:0]
        self.advance(piece.length, parts, ends)

    def contribution(self, times: Array, log_times: Array | None = None) -> Array:
        """At ascending `times` from now; pass `log_times` if they may have underflowed."""
        total = self._shifted_taylor(times, 0)
        if self._last is None:
            return total
        length, series = self._last
        earliest = _NEGLIGIBLE * length
        if log_times is not None and times[0] < earliest:
            # This close, the right side on the last piece acts as a constant.
            logs = np.minimum(log_times, math.log(earliest))[:, None, None]
            change = earliest**self._fractions - np.exp(logs * self._fractions)
            gammas = np.array([math.gamma(1 + fraction) for fraction in self._fractions])
            total += change * series.sum(axis=0).reshape(self._shape) * (self._integers == 0) / gammas
            times = np.maximum(times, earliest)
        return total + self._for_each_order(self._integrated_modes(times), 0)

    def advance(self, length: float, parts: Array, ends: Array) -> None:
        """Take in a piece and move to its end.

        `parts` holds the right side's Legendre coefficients on each of some equal parts of the piece, with
        the last two axes flattened. `ends[0]` is y at the end, and `ends[j]` the piece's own share of the
        j-th derivative there.
        """
        if len(self._taylor) > 1:
            self._advance_derivatives(length, ends)
        if self._has_modes:
            for series in parts:
                self._absorb(length / len(parts), series)

    def start_from(self, values: Array) -> None:
        self._taylor[0] = values

    def add_jump(self, jump: Array) -> None:
        self._taylor[0] += jump

    def _shifted_taylor(self, times: Array, derivative: int) -> Array:
        total = self._taylor[self._degree, None].repeat(len(times), axis=0)
        for j in range(self._degree, derivative, -1):
            total = self._taylor[j - 1] + total * (times[:, None, None] / (j - derivative))
        return total

    def _advance_derivatives(self, length: float, ends: Array) -> None:
        times = np.array([length])
        sums = self._integrated_modes(times) if self._last and self._depth > 1 else None
        for j in range(1, len(ends)):
            value = self._shifted_taylor(times, j)[0] + ends[j]
            if sums is not None:
                value += self._for_each_order(sums, j)[0]
            np.copyto(self._taylor[j], value, where=self._integers > j)
        np.copyto(self._taylor[0], ends[0], where=self._integers > 0)

    def _integrated_modes(self, times: Array) -> Array:
        """The sum of the modes and its repeated integrals, along the first axis."""
        assert self._last is not None
        fastest = self._full_decay / times[0]
        if self._depth:
            # A fast mode's integral does not decay: it is only small.
            fastest = max(fastest, 10 ** (self._digits - 1) / min(times[-1], self._last[0]))
        count = self._update_up_to(fastest)
        decays = np.empty((self._depth + 1, len(times), count))
        fill_decays(self._rates[:count], times, decays)
        return (decays @ self._modes[:count].reshape(count, -1)).reshape(-1, len(times), *self._shape)

    def _for_each_order(self, sums: Array, derivative: int) -> Array:
        """Pick for each component the repeated integral that gives this derivative of y."""
        total = sums[0]
        for repeats in range(1, len(sums)):
            total = np.where(self._integers - derivative == repeats, sums[repeats], total)
        return total

    def _absorb(self, length: float, series: Array) -> None:
        self._update_up_to(self._full_decay / length)
        self._last = length, series
        # Faster modes keep nothing from before, but the next piece's first node is likely to need them.
        needed = mode_count(self._span, self._full_decay / (_FIRST_NODE * length), self._digits)
        count = min(needed, len(self._rates))
        decays = np.empty((1, 1, count))
        fill_decays(self._rates[:count], np.array([length]), decays)
        modes = self._modes[:count]
        modes *= decays.T
        self._add_last(0, count)
        self._current = count

    def _update_up_to(self, rate: float) -> int:
        """Make the modes up to this rate current, and count them."""
        count = mode_count(self._span, rate, self._digits)
        if count > len(self._rates):
            self._add_modes(count + _SPARE_MODES * (self._taylor[0].size < _MANY))
        if count > self._current and self._last is not None:
            self._modes[self._current : count] = 0
            self._add_last(self._current, count)
            self._current = count
        return count

    def _add_last(self, start: int, stop: int) -> None:
        """Add the last piece's share to these modes."""
        assert self._last is not None
        length, series = self._last
        moments = np.empty((stop - start, len(series)))
        fill_moments(self._rates[start:stop], length, moments)
        modes, weights = self._modes[start:stop], self._weights[start:stop]
        if weights.shape[2] > 1:
            modes += weights * (moments @ series).reshape(modes.shape)
        else:
            # In place, since the modes of a large system are most of its storage.
            columns = modes.reshape(len(modes), -1).T
            dgemm(1.0, series.T, (weights[:, 0] * moments).T, 1.0, columns, overwrite_c=True)

    def _add_modes(self, count: int) -> None:
        is_uniform = (self._fractions == self._fractions[0]).all()
        fractions = self._fractions[:1] if is_uniform else self._fractions
        self._rates, weights = exponential_sum(fractions, self._span, count, self._digits)
        self._weights = weights[:, None]
        self._modes = np.concatenate([self._modes, np.zeros((count - len(self._modes), *self._shape))])
