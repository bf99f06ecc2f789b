"""The solution so far: it sets up the next piece, and takes it in once it is solved."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._checks import EPS, Array, Pair
from .._kernels.marching import column_norms, max_norm
from .arguments import IvpProblem
from .control.breakpoints import Breakpoints
from .control.estimates import Estimate
from .control.global_error import Probes
from .control.layer import Layer
from .control.tolerance import Tolerance
from .delays import Delays
from .piece import Piece, inner_bounds
from .rhs import Rhs, Sample
from .segments import Segment
from .sensitivity.order import exponent_for_logarithm
from .step.jacobians import Jacobians
from .step.memory import CompressedMemory
from .step.nodes import PieceRule, algebraic_exponent, is_at_risk
from .step.stage_equations import Iterate, PieceCollocation, node_count

# At tiny orders a transient can be over before the shortest piece is. Its error has died away by the
# time from which errors count.
_SHORTEST, _COUNTED_FROM = 1e-250, 1e-200
# A probe may miss the direction in which errors grow most.
_SAFETY = 4
# Across a jump in y, collocation has solutions that cross early or late, which the last terms do not show.
_JUMP_SAFETY = 20
# A large system's memory has this many digits more than the tolerance, since a solution may decay by as many.
_SPARE_DIGITS = 5
# The share of the span that a layer takes, unless `t_min` ends it.
_SHORT_LAYER = 1e-6


class Trajectory:
    """The solution up to `offset` after the latest singular point, `origin`.

    values : y and its probes there.
    f : the right side there, unless it is a singular point.
    beta : the exponent of the piece that starts at `origin`.
    sizes, errors, local_errors : for each component, the largest so far.
    """

    def __init__(self, problem: IvpProblem, rhs: Rhs) -> None:
        parts = 2 if rhs.is_complex else 1
        self.start, self.end = problem.stops[0], problem.stops[-1]
        self.span = self.end - self.start
        self.orders = problem.orders.repeat(parts)
        self.tolerance = Tolerance(problem.rtol.repeat(parts), problem.atol.repeat(parts), rhs.is_complex)
        self.nodes = node_count(problem.rtol.min(), len(self.orders))
        self._betas = [algebraic_exponent(self.orders, power) for power in (0, 1)]
        self._is_refined = False
        self._rules: dict[tuple[float, bool], PieceRule] = {}
        # With a mass, row sums do not bound the rates.
        self._damped_from = 0.0 if rhs.mass is not None and is_at_risk(self.orders).any() else math.inf
        self.has_constraints = rhs.has_constraints
        if self.has_constraints and self.orders.max() > 2:
            raise ValueError(
                f"a singular mass needs an order of at most 2, not {self.orders.max():g}; make the "
                "derivatives of y components of their own"
            )
        if problem.varies_order:
            self._betas = [exponent_for_logarithm(float(self.orders.min()), self.has_constraints)] * 2
        self.layer: Layer | None = None
        self._left_by_layer = 0.0

        lags = [] if problem.delays is None else problem.delays.tolist()
        self.delays = None if problem.delays is None else Delays(problem, lags, rhs.is_complex)
        # An algebraic equation passes a delayed singularity on as it is.
        smoothing = 0.0 if self.has_constraints else float(self.orders.min())
        self.breakpoints = Breakpoints(problem.stops, lags, smoothing)
        self.collocation = PieceCollocation(
            rhs, Jacobians(problem, rhs), self.delays, self.nodes, self.tolerance
        )
        self._probes = Probes(self.collocation, self.span)

        taylor = np.zeros((len(problem.taylor), 1 + self._probes.count, len(self.orders)))
        taylor[:, 0] = problem.taylor.astype(complex if rhs.is_complex else float).view(float)
        digits = 16 if self.collocation.is_small else min(_SPARE_DIGITS - math.log10(problem.rtol.min()), 16)
        self._memory = CompressedMemory(self.orders, taylor, self.span, digits)
        # The memory of a fractional order is a sum of terms as large as y and its jumps have ever been.
        self._memory_rounding = 4 * EPS * (self.orders % 1 > 0)
        self._jumps = np.zeros_like(self.orders)

        self.origin, self.offset, self.beta = self.start, 0.0, self._betas[0]
        self.values: Array = taylor[0]
        self.initial = taylor[0, 0]
        self.f: Array | None = None
        self.segments: list[Segment] = []
        self.node_times: list[Array] = []
        self.piece_errors: list[float] = []
        self.sizes = abs(self.values[0])
        self.errors = np.zeros_like(self.orders)
        self.local_errors = np.zeros_like(self.orders)

    @property
    def time(self) -> float:
        return self.origin + self.offset

    @property
    def bounds(self) -> Pair:
        """The first and last times that `fun` may take before the next breakpoint."""
        return inner_bounds(self.origin, self.breakpoints.next)

    @property
    def shortest(self) -> float:
        """The least length of the next piece."""
        return max(16 * math.ulp(self.offset), _SHORTEST * min(self.span, 1.0), 1e-280)

    def first_counted(self, bounds: Pair) -> float:
        """The offset from which errors count."""
        return max(bounds[0] - self.origin, _COUNTED_FROM * min(self.span, 1.0))

    def sample(self, state: Array) -> Sample:
        """`fun` at this state, just after the latest singular point."""
        times, states, delayed = np.array(self.bounds[:1]), state[None], self._delayed(state)
        return Sample(times, states, delayed, self.collocation.rhs(times, states, delayed))

    def frozen(self) -> Callable[[Array], Array]:
        """The right side as a function of t alone, with y and the delayed states held as they are now."""
        state, delayed, rhs = self.values[:1], self._delayed(self.values[0]), self.collocation.rhs
        return lambda t: rhs(
            t, state.repeat(len(t), 0), None if delayed is None else delayed.repeat(len(t), 0)
        )

    def _delayed(self, state: Array) -> Array | None:
        """The delayed states at the time reached, if y has this value there."""
        if self.delays is None:
            return None
        piece = self.piece(self.first_counted(self.bounds))
        return self.collocation.delayed(piece, np.zeros(1), state[None].repeat(self.nodes, axis=0))

    def piece(self, length: float) -> Piece:
        is_singular = self.f is None
        beta = self.beta if is_singular else 1.0
        key = (beta, beta == 1 and length > self._damped_from)
        if key not in self._rules:
            self._rules[key] = PieceRule(self.nodes, *key, self.orders)
        rule = self._rules[key]
        past = self._memory.past(rule, length, is_singular)
        rounding = EPS * self.tolerance.sizes(past[0]) + self._memory_rounding * (self.sizes + self._jumps)
        place = self.origin, self.bounds, self.offset, length
        layer = self.layer if self.layer and self.offset + length < 1.1 * self.layer.end else None
        return Piece(rule, *place, length**self.orders, self.values, past[0], past[1:], rounding, layer)

    def accept(self, piece: Piece, iterate: Iterate, estimate: Estimate, segment: Segment) -> None:
        """Take in a solved piece, which `segment` covers."""
        rule = piece.rule
        probes, probe_slopes = self._probes.on(piece, iterate, estimate)
        self.values, self.f = np.concatenate([iterate.y[-1:], probes[:, -1]]), iterate.f[-1]
        self._memory.take_in(piece, np.concatenate([iterate.f[None], probe_slopes]), self.values)

        if rule.may_need_damping and self.collocation.rhs.mass is None:
            self._damped_from = _longest_undamped(self.orders, iterate.linear.stiffness)
        if self.delays is not None:
            values = np.concatenate([iterate.y[None], probes]).swapaxes(0, 1)
            closed = np.concatenate([piece.start[None], values]).reshape(len(values) + 1, -1)
            series = rule.grid.closed_to_series @ closed
            self.delays.record(segment._replace(length=piece.length, series=series))
        self.offset += piece.length
        self.segments.append(segment)
        self.node_times.append(piece.origin + piece.elapsed_at(rule.times))
        self.sizes = np.maximum(self.sizes, estimate.sizes)
        if piece.layer is None:
            safety = _JUMP_SAFETY if estimate.is_rough and piece.has_closed_in else 1
            local_errors, errors = estimate.error, _SAFETY * column_norms(probes) + safety * estimate.error
        else:
            # The estimate is of what outlasts the layer.
            self._left_by_layer = max(self._left_by_layer, max_norm(estimate.error))
            local_errors = errors = _SAFETY * column_norms(estimate.series[-2:])
        errors = errors + self._left_by_layer
        self.piece_errors.append(max_norm(errors))
        if piece.offset + piece.length >= self.first_counted(piece.bounds):
            self.count(local_errors, errors)

    def restart(self, origin: float, power: float) -> None:
        """Make this time the latest singular point, at which the right side has this power."""
        self.origin, self.offset, self.beta, self.f = origin, 0.0, self._betas[power >= 1], None
        self.layer = None
        self.node_times.append(np.array([origin]))
        if self.delays is not None:
            self.delays.restart(origin)

    def begin_layer(self, t_min: float | None) -> float:
        """Leave the solution unresolved up to `t_min`, or for a short while. Return the layer's end."""
        mass, jacobian = self.collocation.rhs.mass, self.collocation.jacobian_at(self.sample(self.values[0]))
        assert mass is not None
        length = (
            t_min - self.origin if t_min is not None and t_min > self.origin else _SHORT_LAYER * self.span
        )
        self.layer = Layer(length, self.span, self.orders, mass, jacobian)
        # A node much nearer to the start would see only the rounding errors of the mass.
        self.beta = float(self.orders.min()) / 2 if self.orders.max() <= 1 else 1.0
        return self.layer.end

    def refine_beta(self) -> bool:
        """Take a smaller β, which makes each power of t a higher one of z, unless that has been done."""
        if self._is_refined or self.beta == 1 or self.collocation.rhs.mass is not None:
            return False
        least, self._is_refined = min(float(self.orders.min()), 1.0), True
        refined = least / math.ceil(1.6 * least / self.beta)
        self._betas = [refined if beta == self.beta else beta for beta in self._betas]
        self.beta = refined
        return True

    def jump(self, state: Array, impulses: Array) -> None:
        """Move y to this state. The probes' right sides take `impulses`, which move them at order 1."""
        jump = np.concatenate([state - self.values[:1], impulses * (self.orders == 1)])
        self._probes.impulses = impulses - jump[1:]
        self._memory.add_jump(jump)
        self.values = np.concatenate([state[None], self.values[1:] + jump[1:]])
        self._jumps += abs(jump[0])

    def settle(self, state: Array) -> None:
        """Move the algebraic components to their values just after a singular point."""
        if self.segments:
            self.jump(state, np.zeros_like(self.values[1:]))
            return
        self.values = np.concatenate([state[None], self.values[1:]])
        self.initial, self.sizes = state, abs(state)
        self._memory.start_from(self.values)

    def count(self, local_errors: Array, errors: Array) -> None:
        self.local_errors = np.maximum(self.local_errors, local_errors)
        self.errors = np.maximum(self.errors, errors)


def _longest_undamped(orders: Array, stiffness: Array) -> float:
    """Radau's nodes stay stable while a piece holds no more than a few of the fastest oscillations."""
    return 50 * float((stiffness ** (-1 / orders)).min(initial=math.inf, where=is_at_risk(orders)))
