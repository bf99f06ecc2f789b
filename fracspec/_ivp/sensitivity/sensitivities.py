"""The sensitivities S = ∂y/∂p, marched beside y on the same pieces.

Differentiating y = (Taylor polynomial) + I^α v, M v = fun(t, y, p) gives the linear equations

    S = ∂(Taylor polynomial)/∂p + (∂α/∂p) L (y - Taylor polynomial) + I^α w,    M w = (∂fun/∂y) S + ∂fun/∂p,

with L as in order.py. They are collocated as y's are, and solved by defect correction with the factors of
y's Newton matrix, so an inexact Jacobian costs iterations but no accuracy: the staggered corrector of
Feehery, Tolsma and Barton (Appl. Numer. Math. 25, 1997). A piece that resolves y need not resolve S, as when
y rests at an equilibrium, so S has an error estimate that can reject it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._checks import EPS, Array
from ..._kernels.marching import sum_tails
from ..arguments import IvpProblem
from ..consistency import corrector
from ..control.estimates import Estimate
from ..control.tolerance import TINY, all_finite
from ..delays import Delays
from ..failures import Stuck
from ..piece import Piece
from ..result import DenseOutput
from ..rhs import Sample
from ..segments import Segment
from ..step.memory import CompressedMemory
from ..step.newton_systems import NewtonSystem
from ..step.stage_equations import Iterate
from ..trajectory import Trajectory
from .linearised import LinearisedRhs, moving_jump
from .order import OrderDerivative

# Central differences of `fun` leave a relative error of up to a tenth of this.
LEAST_RTOL = 1e-9
# The shares of the tolerance for a piece's last terms, and for the iteration.
_FOR_SERIES, _FOR_ITERATION = 0.5, 0.02
_MOST_ITERATIONS = 30
# The march gives up once the iteration has failed on this many more pieces than were accepted.
_MOST_FAILURES = 30
# A piece that is shorter than this share of the time since the start has closed in on a point.
_CLOSED_IN = 1e-5
# As in the estimate for y: a series whose second half falls by less than this is that of a rough function.
_ROUGH_FALL = 30


class _Stages(NamedTuple):
    """S and w at the nodes, the error of S from the differences, and that from the iteration."""

    s: Array
    w: Array
    noise: Array
    remainder: Array


class Sensitivities:
    """Arrays end in the axes (parameter, node, component), or (parameter, component)."""

    def __init__(self, problem: IvpProblem, path: Trajectory) -> None:
        parameters = problem.parameters
        assert parameters is not None
        self._path, self._rhs, self._shapes = path, path.collocation.rhs, parameters.shapes
        kind = complex if self._rhs.is_complex else float
        taylor = np.ascontiguousarray(parameters.taylor.swapaxes(0, 1), kind).view(float)
        self._memory = CompressedMemory(path.orders, taylor, path.span)
        self._linearised = LinearisedRhs(problem, parameters, self._rhs)
        self._orders = parameters.orders.repeat(1 + self._rhs.is_complex, axis=1)[:, None]
        self._by_order = None
        if problem.varies_order:
            self._by_order = OrderDerivative(problem.taylor.astype(kind).view(float), path.start, path.span)
        self._delays = None
        if problem.delays is not None:
            self._delays = Delays(
                problem, problem.delays.tolist(), self._rhs.is_complex, self._linearised.history
            )
        self._units = np.maximum(parameters.sizes, 1)[:, None]
        self._rtol = np.maximum(path.tolerance.rtol, LEAST_RTOL)
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], (path.nodes, len(path.orders)))
        self._values, self._slopes, self._f = taylor[0], taylor[0], np.zeros_like(path.orders)
        self._initial, self._segments = taylor[0], list[Segment]()
        # The largest error on one piece, the largest modulus, and the error in the latest value.
        self._errors, self._sizes, self._start_error = np.zeros((3, *self._initial.shape))
        self._failures, self._stays_on_kink = 0, False

    @property
    def relative_error(self) -> float:
        """Against each sensitivity's size, or that with which y would change by its own size."""
        sizes = self._sizes.max(axis=1)[:, None] + self._path.sizes.max() / self._units
        return 1.0 if self._stays_on_kink else float((self._errors / (sizes + TINY)).max())

    def at(self, times: Array) -> dict[str, Array]:
        """For each argument, indexed by component and time, and then as the argument is."""
        initial = self._rhs.for_user(self._initial)
        dense = DenseOutput(self._segments, (self._path.start, self._path.time), initial.ravel())
        values = np.moveaxis(dense(times).reshape(*initial.shape, len(times)), 0, -1)
        parts = np.split(values, np.cumsum([math.prod(shape) for shape in self._shapes.values()]), axis=-1)
        return {
            name: part.reshape(*part.shape[:2], *shape).copy()
            for (name, shape), part in zip(self._shapes.items(), parts)
        }

    def attempt(self, piece: Piece, iterate: Iterate, estimate: Estimate) -> Estimate:
        """Solve a piece on which y is resolved, and give the worse of the two estimates."""
        path, y, is_singular = self._path, iterate.y, self._path.f is None
        delayed = None if iterate.lag is None else iterate.lag(y)
        sample = Sample(iterate.sample.times, y, delayed, self._rhs(iterate.sample.times, y, delayed))
        if not all_finite(sample.f):
            # Newton's last step has crossed the edge of the domain of `fun`.
            sample = iterate.sample
        if estimate.is_rough and not is_singular:
            _refuse_jump_in_y(sample, self._f)
        linear = iterate.linear
        if path.collocation.is_small and not path.collocation.jacobians.is_constant:
            linear = path.collocation.linearise(piece, sample, estimate.is_rough)
        terms = abs(linear.slope(y * self._signs)).max(axis=0)
        scales = estimate.sizes, max(path.sizes.max(), estimate.sizes.max()), terms
        if self._delays is not None:
            self._delays.restart(piece.origin)
        if is_singular and path.has_constraints:
            self._settle(piece, *scales)
        self._linearised.move_to(sample, *scales)

        past = self._memory.past(piece.rule, piece.length, is_singular)
        by_order = 0 * past if self._by_order is None else self._orders * self._by_order.on(piece, y)
        absolute = (path.tolerance.atol + self._rtol * estimate.sizes) / self._units + TINY
        stages = self._solve(piece, linear, past + by_order, absolute)
        mine = self._estimate(piece, linear, stages, absolute, _largest(past))
        self._attempted = sample, stages, by_order[:, -1], mine
        self._failures += mine.error_norm == math.inf
        if self._failures > _MOST_FAILURES + len(self._segments):
            raise Stuck(
                f"the sensitivities do not converge at t = {path.time:.15g}; fun may have no derivative"
            )
        if mine.error_norm <= estimate.error_norm:
            return estimate
        return mine._replace(
            series=estimate.series, sizes=estimate.sizes, error=estimate.error, inherited=estimate.inherited
        )

    def accept(self, piece: Piece) -> None:
        """Take in the piece that was attempted last."""
        sample, stages, by_order, estimate = self._attempted
        self._f, self._values, self._slopes = sample.f[-1], stages.s[:, -1], self._rhs.weigh(stages.w[:, -1])
        self._memory.take_in(piece, stages.w, self._values - by_order)
        if self._by_order is not None:
            self._by_order.accept(piece, sample.y)
        self._segments.append(
            Segment(piece.origin, piece.offset, piece.length, piece.rule.beta, estimate.series)
        )
        if self._delays is not None:
            self._delays.record(self._segments[-1])
        self._sizes = np.maximum(self._sizes, estimate.sizes)
        self._start_error = stages.noise + stages.remainder
        # The errors of pieces that close in on a kink do not last.
        if piece.length > _CLOSED_IN * (piece.origin - self._path.start + piece.offset):
            self._errors = np.maximum(self._errors, estimate.error)
            self._stays_on_kink |= self._linearised.is_at_kink

    def _estimate(
        self, piece: Piece, linear: NewtonSystem, stages: _Stages, absolute: Array, past: Array
    ) -> Estimate:
        """From the last terms of S and the effect of those of M w, as for y."""
        grid, slopes = piece.rule.grid, self._rhs.weigh(stages.w)
        closed = np.concatenate([self._values[:, None], stages.s], axis=1)
        series, sizes = grid.closed_to_series @ closed, _largest(closed)
        if self._path.f is None:
            slopes = grid.to_series @ slopes
        else:
            slopes = grid.closed_to_series @ np.concatenate([self._slopes[:, None], slopes], axis=1)
        tail = grid.closed_from_series[1:, : slopes.shape[1]][:, -2:] @ slopes[:, -2:]
        last_terms = np.array([_largest(series[:, -2:]).ravel(), _largest(linear.effect(tail)).ravel()])
        allowed = _FOR_SERIES * (absolute + self._rtol * sizes)
        plateau = 4 * stages.noise + self._start_error + 16 * EPS * (past + self._sizes)
        limits, slopes = np.array([[allowed.ravel()] * 2, [plateau.ravel()] * 2]), _flattened(slopes)
        errors, norm, worst, fall, decay = sum_tails(last_terms, limits[0], limits[1], slopes)
        errors = errors.reshape(sizes.shape) + stages.remainder + stages.noise
        if not (norm < math.inf and (stages.remainder <= allowed + plateau).all()):
            norm = math.inf
        is_rough = fall < _ROUGH_FALL and 1 < norm < math.inf
        return Estimate(_flattened(series), sizes, errors, errors, norm, slopes[:, worst], decay, is_rough)

    def _settle(self, piece: Piece, sizes: Array, largest: float, terms: Array) -> None:
        """Make S satisfy the algebraic equations just after a singular point, by a jump with M ΔS = 0."""
        sample = self._path.sample(piece.start[0])
        self._linearised.move_to(sample, sizes, largest, terms)
        correct, s, delayed = corrector(self._path, sample), self._values.copy(), None
        if self._delays is not None:
            delayed = np.moveaxis(self._delays.lag(piece._replace(start=s), np.zeros(1)).known, 2, 0)
        for _ in range(_MOST_ITERATIONS):
            slopes = self._linearised.exact(np.arange(len(s)), s[:, None], delayed)[0]
            s += (steps := np.array([correct(each) for each in slopes[:, 0]]))
            if (_largest(steps) <= LEAST_RTOL * (_largest(s) + largest / self._units[:, 0])).all():
                break
        self._memory.add_jump(s - self._values)
        self._values, self._initial = s, self._initial if self._segments else s

    def _solve(self, piece: Piece, linear: NewtonSystem, known: Array, absolute: Array) -> _Stages:
        """S = known + I^α w. Each parameter is corrected until it has converged."""
        lag = None
        if self._delays is not None:
            lag = self._delays.lag(piece._replace(start=self._values), piece.rule.times)

        def delayed(columns: Array) -> Array | None:
            return None if lag is None else np.array([lag(s[column], column) for column in columns])

        def correct(columns: Array, slopes: Array) -> Array:
            defect = known[columns] - s[columns] + piece.integrate(w[columns])
            change, w_change = linear.respond(defect, slopes - self._rhs.weigh(w[columns]))
            s[columns] += change
            w[columns] += w_change
            return _largest(change)

        # Just after a singular point, an error δ in an algebraic equation puts δ / t^α into w. So the
        # iteration takes no rough step there, and does not count on its rate.
        is_delicate = self._path.has_constraints and not piece.offset
        s, w = (known.copy(), 0 * known) if is_delicate else linear.respond(known)
        changes, noise, remainder = _largest(s), np.zeros_like(absolute), np.zeros_like(absolute)
        if len(columns := np.flatnonzero(self._linearised.moves_args)) and not is_delicate:
            slopes = self._linearised.rough(columns, s[columns], delayed(columns))
            changes[columns] += correct(columns, slopes)
        columns = np.arange(len(s))
        for _ in range(_MOST_ITERATIONS):
            slopes, errors = self._linearised.exact(columns, s[columns], delayed(columns))
            noise[columns] = _largest(linear.effect(errors * self._signs))
            previous, changes[columns] = changes[columns], correct(columns, slopes)
            goal = _FOR_ITERATION * (absolute + self._rtol * _largest(s))[columns] + noise[columns]
            rates = (changes[columns] / goal).max(axis=1) / ((previous / goal).max(axis=1) + TINY)
            remainder[columns] = changes[columns] * np.clip(2 * rates, is_delicate, 1)[:, None]
            columns = columns[(remainder[columns] > goal).any(axis=1) & (rates < 1e3)]
            if not len(columns):
                break
        return _Stages(s, w, noise, remainder)


def _refuse_jump_in_y(sample: Sample, f_start: Array) -> None:
    """Jumps in t end a piece. One in y lies within a piece so short that fun hardly changes otherwise."""
    changes = np.sort(abs(np.diff(sample.f, axis=0, prepend=f_start[None])), axis=0)
    is_jump = (changes[-1] > 4 * changes[:-1].sum(axis=0)) & (changes[-1] > 1e-6 * abs(sample.f).max())
    if is_jump.any():
        raise moving_jump("fun", sample.times[0])


def _largest(values: Array) -> Array:
    return abs(values).max(axis=1)


def _flattened(series: Array) -> Array:
    return series.swapaxes(0, 1).copy().reshape(series.shape[1], -1)
