"""Newton's method for y = past + I^order v and M v = fun(t, y) at the nodes of one piece."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._checks import EPS, Array
from ..._kernels.marching import max_norm, measure_step
from ..control.singularities import irregular, noise
from ..control.tolerance import MOST_NOISE, TINY, Tolerance, all_finite
from ..delays import Delays, Lag
from ..piece import Piece
from ..rhs import Rhs, Sample
from .factorisations import Matrix
from .jacobians import Jacobians
from .newton_systems import DirectSystem, LargeJacobian, NewtonSystem, SchurSystem

# Up to this many unknowns, one factorisation of the whole system is the quickest.
_DENSE_LIMIT = 320
# Blocks of up to this many components are factorised over all nodes, if their factors take at most 160 MB.
_WIDEST_BLOCK, _MOST_FACTOR_ENTRIES = 8, 20_000_000
# Below this size, a piece's overhead outweighs its factors, and it has at least the usual number of nodes.
_USUAL_NODES, _FEW_NODES_FROM = 12, 200
_MAX_ITERATIONS = 24
_MAX_RETREATS = 3
# The iteration stops if at its present rate it would miss its goal by this factor.
_HOPELESS = 100
# While the iterate's relative error is above this, coarse Jacobians are as good as any.
_FAR = 0.03
# The shares of the tolerance for a piece's estimated error, which is some ten times the true one, and for the
# iteration's, which adds up from piece to piece. A wide margin costs little only in a small system.
_SMALL_SHARES, _LARGE_SHARES = (1 / 16, 0.0005), (1.0, 0.005)
# A piece's last terms are known once they are this many times the iteration's error.
_SETTLED = 3
# At a rate below _QUICK the iteration is about to end. Above _SLOW it may have met the noise of `fun`.
_QUICK, _SLOW = 0.05, 0.2
# If the third step is still this share of y and of the first step, a shorter piece is the quicker way.
_LOST = 0.3
# The explicit method is not tried if a weight times the row sums of |J|, which bound its rates, exceeds this.
_EXPLICIT_LIMIT = 5
# The explicit method was unstable if its values miss the equation by this share of their change.
_MOST_DEFECT = 0.5
# A residual is measured as if each row of M were at least this share of that of h^α J.
_LEAST_MASS = 1e-3


def node_count(rtol: float, size: int) -> int:
    """A small system's time goes into the overhead of each piece, so it takes fewer pieces of more nodes.

    A large one's goes into a factorisation for each pair of nodes.
    """
    digits = -math.log10(rtol)
    many = min(round(12 + digits), 24)
    fewest = _USUAL_NODES if size < _FEW_NODES_FROM else 10
    return many if many * size <= _DENSE_LIMIT else min(max(2 * round(0.5 + 0.87 * digits), fewest), 24)


class Iterate(NamedTuple):
    """Where Newton's method ended.

    y, f : the solution and D^order y at the nodes, for which the integral equation holds.
    sample : the last call of `fun`, one step before.
    lag : the delayed states at the nodes, if there are delays.
    remainder : the estimated error of the iteration.
    linear_error : the estimated relative error of `linear`.
    """

    y: Array
    f: Array
    sample: Sample
    lag: Lag | None
    linear: NewtonSystem
    remainder: Array
    linear_error: float
    converged: bool


class NotFinite(Exception):
    """The right side is not finite where Newton's method has to start."""

    def __init__(self, time: float, state: Array, value: Array) -> None:
        self.time, self.state, self.value = time, state, value


class PieceCollocation:
    """Solves pieces one after another, and keeps a Jacobian while Newton's method converges fast with it."""

    def __init__(
        self, rhs: Rhs, jacobians: Jacobians, delays: Delays | None, nodes: int, tolerance: Tolerance
    ) -> None:
        self.rhs, self.jacobians, self._delays, self.tolerance = rhs, jacobians, delays, tolerance
        unknowns = nodes * len(tolerance.atol)
        widest = min(_WIDEST_BLOCK, _MOST_FACTOR_ENTRIES // (nodes * unknowns))
        self.is_small = unknowns <= _DENSE_LIMIT
        # Whether the system is factorised over all nodes at once, with a Jacobian for each.
        self.is_direct = self.is_small or jacobians.split_into_blocks(widest)
        self._share, iteration_share = _SMALL_SHARES if self.is_small else _LARGE_SHARES
        # With fewer nodes the terms fall more steeply, and the last two overstate the error more.
        self._share *= 2.5 if nodes < _USUAL_NODES else 1
        self._most_refreshes = 0 if jacobians.is_constant else 6 if self.is_direct else 2
        # In iterations.
        self._refresh_cost = jacobians.cost + 1 if self.is_direct else jacobians.cost / nodes + 6
        self._absolute_goal = iteration_share * tolerance.atol + TINY
        self._relative_goal = iteration_share * tolerance.rtol + 2 * EPS
        self._latest: NewtonSystem | None = None
        # How many pieces in a row have failed, and whether the last took more than two steps.
        self._failures, self._was_slow = 0, False

    def allowed(self, sizes: Array) -> Array:
        """What a piece's estimated error may be."""
        return self._share * self.tolerance(sizes) + TINY

    def solve(self, piece: Piece, guess: Array | None, f_start: Array | None = None) -> Iterate | None:
        """Iterate from a close guess, or else from an explicit method's values or a constant.

        None means that the iteration left the domain of `fun`, or overflowed.
        """
        times = piece.times_at(piece.rule.times)
        lag = None if self._delays is None else self._delays.lag(piece, piece.rule.times)
        sample = None if guess is not None or f_start is None else self._predict(piece, times, lag, f_start)
        is_close = self.is_direct and (guess is not None or (sample is not None and self._was_slow))
        if sample is None:
            y = piece.start[:1].repeat(len(times), axis=0) if guess is None else guess
            sample = self._sample(times, y, lag)
        if not all_finite(sample.f):
            node = np.isfinite(sample.f).all(axis=1).argmin()
            raise NotFinite(times[node], sample.y[node], sample.f[node])
        iterate = self._iterate(piece, sample, lag, is_close, guess is not None)
        self._failures = 0 if iterate is not None and iterate.converged else self._failures + 1
        return iterate

    def adopt(self, piece: Piece, y: Array, f: Array, nearby: Iterate) -> Iterate:
        """Take these values for the solution on a piece, with the Jacobians of a nearby one."""
        lag = None if self._delays is None else self._delays.lag(piece, piece.rule.times)
        times = piece.times_at(piece.rule.times)
        sample = Sample(times, y, None if lag is None else lag(y), self.rhs.weigh(f))
        return Iterate(y, f, sample, lag, nearby.linear.carried_to(piece), nearby.remainder, 0.0, True)

    def _predict(self, piece: Piece, times: Array, lag: Lag | None, f_start: Array) -> Sample | None:
        """An explicit method's values, which cost no more calls of `fun` than a constant does."""
        is_implicit = self.rhs.mass is not None or (lag is not None and lag.weights is not None)
        if is_implicit or not self.is_direct or self._latest is None:
            return None
        rule = piece.rule.explicit
        if not max_norm(rule.largest * piece.h_alpha * self._latest.stiffness) < _EXPLICIT_LIMIT:
            return None
        y = piece.past + rule.start * (piece.h_alpha * f_start)
        delayed = None if lag is None else lag(y)
        f = self.rhs(times, y, delayed, rule.nodes * piece.h_alpha[:, None, None])
        defect = piece.past + piece.integrate(f) - y
        is_stable = max_norm(defect) < _MOST_DEFECT * max_norm(y - piece.start[0])
        return Sample(times, y, delayed, f) if is_stable else None

    def linearise(self, piece: Piece, sample: Sample, two_sided: bool, coarse: bool = False) -> NewtonSystem:
        """With new Jacobians. For a small system, `coarse` ones are interpolated from every third node."""
        short = None if self._delays is None else self._delays.short(piece)
        arguments = sample, self.tolerance.scales(sample.y), two_sided, short
        mass, work = self.rhs.mass, self.rhs.work
        if self.is_direct:
            if coarse and not self.jacobians.is_constant:
                nodes, spread = piece.rule.coarse
                few = self.jacobians.at_each_node(sample.at(nodes), *arguments[1:])
                every = (spread @ few.reshape(len(few), -1)).reshape(-1, *few.shape[1:])
            else:
                every = self.jacobians.at_each_node(*arguments)
            self._latest = DirectSystem(piece, every, self.jacobians.structure, mass, work)
        else:
            jacobian = LargeJacobian(self.jacobians.at_middle_node(*arguments), mass, work)
            self._latest = SchurSystem(piece, jacobian)
        return self._latest

    def jacobian_at(self, sample: Sample) -> Matrix:
        short = None if sample.delayed is None else np.zeros(sample.delayed.shape[1], bool)
        return self.jacobians.at_middle_node(sample, self.tolerance.scales(sample.y), False, short)

    def delayed(self, piece: Piece, shares: Array, y: Array) -> Array | None:
        """The delayed states at ascending shares of a piece, on which the nodes have the values y."""
        return None if self._delays is None else self._delays.lag(piece, shares)(y)

    def _sample(self, times: Array, y: Array, lag: Lag | None) -> Sample:
        delayed = None if lag is None else lag(y)
        return Sample(times, y, delayed, self.rhs(times, y, delayed))

    def _iterate(
        self, piece: Piece, sample: Sample, lag: Lag | None, is_close: bool, is_fine: bool
    ) -> Iterate | None:
        """Newton's steps (1 - I^α J) δ = past + I^α fun(y) - y, with J kept while they shrink quickly.

        The error left is judged from the ratio of two steps, as in Hairer and Wanner, Solving Ordinary
        Differential Equations II, section IV.8. If the sample `is_close`, Jacobians are taken there: at every
        node if `is_fine`, else coarse ones.
        """
        if is_close or self._failures or self._latest is None:
            linear, refreshes = self.linearise(piece, sample, self._needs_two_sides, not is_fine), 1
        else:
            linear, is_fine = self._latest.carried_to(piece), False
            refreshes = int(self.jacobians.is_constant)
        goals = self._absolute_goal + piece.rounding, self._relative_goal, self.tolerance.is_complex
        history = np.zeros((5, len(piece.rounding)))
        growths, first_norm = 0, 0.0
        slopes = None if self.rhs.mass is None else np.zeros_like(sample.f)
        for count in range(_MAX_ITERATIONS):
            if slopes is None:
                residual = piece.past - sample.y + piece.integrate(sample.f)
                change = linear.solve(residual)
                # Pivoting must not disturb a component that is constant, such as a switch that resets turn.
                np.copyto(change, residual, where=linear.stiffness == 0)
                measured = change
            else:
                change, measured, residual = self._step_with_mass(piece, sample, linear, slopes)
            y = sample.y + change
            norm, rate, relative, converged = measure_step(y, measured, residual, *goals, not count, history)
            if not norm < math.inf:
                return None
            first_norm, self._was_slow = first_norm or norm, count > 1
            if not converged and count > 1 and _QUICK < rate < 1 and piece.layer is None:
                converged = self._is_unresolved(piece, y, history[1])
            if not converged and rate > _SLOW:
                converged = self._is_at_noise(piece, sample, linear, history, slopes)
            can_refresh = refreshes < self._most_refreshes
            growths += rate >= 1
            is_hopeless = rate >= 1 or norm * rate ** (_MAX_ITERATIONS - count) > _HOPELESS
            is_lost = piece.offset and count > 1 and min(relative, norm / first_norm) > _LOST
            if converged or is_lost or growths > 2 or (is_hopeless and not can_refresh):
                # Jacobians from differences are off by as much as the state at which they were taken.
                is_exact = is_fine and self.is_direct and self.jacobians.is_trusted
                error = min(rate or math.inf, relative if is_exact else math.inf)
                f = sample.f + linear.slope(change) if slopes is None else slopes
                return Iterate(y, f, sample, lag, linear, history[1], error, converged)
            # A step that grew under another piece's Jacobian is better not taken.
            if refreshes or rate < 1:
                moved = self._advance(sample, y, lag)
                if moved is None:
                    return None
                sample = moved
            is_fine = False
            if can_refresh and _iterations_left(norm, rate) > self._refresh_cost:
                refreshes += 1
                is_fine = relative * min(rate, 1) <= _FAR
                linear = self.linearise(piece, sample, self._needs_two_sides, not is_fine)
        return None

    def _step_with_mass(
        self, piece: Piece, sample: Sample, linear: NewtonSystem, slopes: Array
    ) -> tuple[Array, Array, Array]:
        """Newton's step, which updates v = `slopes`. Return it, what counts of it, and the residual in y."""
        mass = self.rhs.mass
        assert mass is not None
        defect = sample.f - mass.times(slopes)
        change, slope = linear.respond(piece.past - sample.y + piece.integrate(slopes), defect)
        slopes += slope
        if piece.layer is not None:
            return change, piece.layer.effect(piece.impulses(mass.times(slope))), np.zeros_like(change)
        # An algebraic equation's residual has no scale but that of J.
        scales = mass.row_sums + _LEAST_MASS * piece.h_alpha * linear.row_sums + TINY
        is_rounding = abs(defect) <= 64 * EPS * linear.row_sums * max_norm(sample.y)
        return change, change, np.where(is_rounding, 0, piece.h_alpha * defect / scales)

    def noise_in_y(self, piece: Piece, sample: Sample, linear: NewtonSystem, slopes: Array | None) -> Array:
        """The typical effect of rounding errors in `fun` and in M v, for each component."""
        errors = noise(self.rhs, piece, sample)
        if self.rhs.mass is not None and slopes is not None:
            errors += EPS * self.rhs.mass.bound(slopes) * np.sign(irregular(slopes.shape))
        if piece.layer is not None:
            return self.tolerance.sizes(piece.layer.effect(piece.impulses(errors)))
        return self.tolerance.sizes(linear.effect(errors))

    @property
    def _needs_two_sides(self) -> bool:
        """One failure is usual on a long piece. More may come from differences across a jump in y."""
        return self._failures > 1

    def _advance(self, sample: Sample, y: Array, lag: Lag | None) -> Sample | None:
        """Take Newton's step to y, and go less far at any node where that leaves the domain of `fun`."""
        for _ in range(_MAX_RETREATS + 1):
            moved = self._sample(sample.times, y, lag)
            if all_finite(moved.f):
                return moved
            y = np.where(np.isfinite(moved.f).all(axis=1, keepdims=True), y, 0.7 * sample.y + 0.3 * y)
        return None

    def _is_unresolved(self, piece: Piece, y: Array, remainder: Array) -> bool:
        """Whether the series' last terms exceed the tolerance and what more iterations could change."""
        allowed = max(self._share, 1) * self.tolerance(self.tolerance.sizes(y)) + TINY
        last_terms = max_norm(piece.rule.grid.to_series[-2:] @ y / allowed)
        return last_terms > max(1, _SETTLED * max_norm(remainder / allowed))

    def _is_at_noise(
        self, piece: Piece, sample: Sample, linear: NewtonSystem, history: Array, slopes: Array | None
    ) -> bool:
        """Whether the step and the residual are as small as the noise of `fun` lets them be."""
        if max_norm(history[0]) > MOST_NOISE * max_norm(sample.y):
            return False
        step, _, _, goal, surplus = history
        if slopes is not None:
            return bool((step <= 10 * goal + 8 * self.noise_in_y(piece, sample, linear, slopes)).all())
        sizes = self.tolerance.sizes
        plateau = piece.integrate(noise(self.rhs, piece, sample))
        is_small = step <= 10 * goal + 8 * sizes(linear.solve(plateau))
        return bool((is_small & (surplus <= 8 * sizes(plateau))).all())


def _iterations_left(norm: float, rate: float) -> float:
    if rate > 0.25:
        return math.inf
    return math.log(norm) / -math.log(rate) - 2 if rate else 0.0
