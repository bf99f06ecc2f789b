"""The march: an algebraic piece after each singular point, then polynomial ones of adaptive length."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np

from .._checks import EPS, Array
from .._kernels.marching import max_norm
from .arguments import IvpProblem
from .consistency import consistent_state
from .control import detection
from .control.breakpoints import WEAK_POWER
from .control.estimates import Estimate, estimate_error, hides_growth
from .control.singularities import has_no_pulse
from .control.step_control import PULSE, StepControl, first_transient
from .control.tolerance import TINY
from .control.watchdog import Watchdog
from .events.events import Crossing, Events, Scan
from .failures import Stuck
from .piece import Piece
from .rhs import Rhs
from .segments import Segment
from .sensitivity.sensitivities import Sensitivities
from .step.stage_equations import Iterate, NotFinite
from .trajectory import Trajectory

# A rejected piece whose last term is below this share of its variation is a good start for Newton's method.
_CLOSE_GUESS = 1e-3
# With events, a piece's rounding errors may be this many times the tolerance at its start.
_MOST_ROUNDING = 4
# The first piece is tried at this share of a layer.
_FIRST_IN_LAYER = 1e-3


class March:
    """Tries pieces from left to right, and accepts, shortens or ends them at an event."""

    def __init__(self, problem: IvpProblem, rhs: Rhs) -> None:
        self._rhs, self._named_stops = rhs, problem.stops[1:]
        self.path, self._t_min = Trajectory(problem, rhs), problem.t_min
        self.events = Events(problem.events or [], rhs)
        self._control = StepControl(problem, self.path)
        self.sensitivities = None if problem.parameters is None else Sensitivities(problem, self.path)
        self._watchdog = Watchdog(self.path)
        # Whether the time reached is a singular point at which `fun` has yet to be checked for a pole.
        self._may_be_unbounded = True
        self._rejected: Segment | None = None
        self._accepted: Iterate | None = None

    def run(self, advance: Callable[[float], object]) -> None:
        path = self.path
        self._leave_singular_point()
        self.events.start(path.start, path.values[0])
        for stop in self._named_stops:
            detection.add_jump_near(path, stop)
            while path.origin < stop and not self.events.terminal:
                before = path.time
                self._step()
                advance(path.time - before)
            if self.events.terminal:
                return

    def _step(self) -> None:
        path = self.path
        if self._may_be_unbounded:
            self._leave_singular_point()
        self._watchdog.check_progress()
        self._try_piece()
        stop = path.breakpoints.next
        if path.offset >= stop - path.origin:
            power = path.breakpoints.pass_next()
            if power < WEAK_POWER:
                self._restart(stop, power)

    def _leave_singular_point(self) -> None:
        path, self._may_be_unbounded = self.path, False
        state = consistent_state(path) if path.has_constraints and self._t_min is None else path.values[0]
        if state is None or self._t_min is not None:
            self._control.shorten_to(_FIRST_IN_LAYER * path.begin_layer(self._t_min))
            return
        if path.has_constraints:
            path.settle(state)
        detection.count_hidden_singularity(path)
        if not path.collocation.is_small:
            self._control.shorten_to(first_transient(path))

    def _restart(self, origin: float, power: float, limit: float = math.inf) -> None:
        """The first piece from this singular point is no longer than `limit`."""
        self.path.restart(origin, power)
        self._control.restart(self.path.beta, limit)
        self._rejected, self._may_be_unbounded = None, power == 0

    def _try_piece(self) -> None:
        path, shortest = self.path, self.path.shortest
        end = self._next_end()
        piece = path.piece(end - path.offset)
        is_shortest = piece.length <= 2 * shortest
        try:
            iterate = path.collocation.solve(piece, self._guess(piece), path.f)
        except NotFinite as cause:
            return self._fail(piece, self._watchdog.not_finite(cause) if is_shortest else None)
        if iterate is None or not (is_shortest or (iterate.converged and not hides_growth(piece, iterate))):
            return self._fail(piece, self._watchdog.blow_up() if is_shortest else None)

        estimate = estimate_error(path.collocation, piece, iterate, path.f, path.span)
        if self.events.trackers and not (piece.offset or is_shortest):
            estimate = self._with_rounding(estimate)
        segment = Segment(piece.origin, piece.offset, piece.length, piece.rule.beta, estimate.series)
        if self.sensitivities and (estimate.error_norm <= 1 or is_shortest):
            estimate = self.sensitivities.attempt(piece, iterate, estimate)
        if not (estimate.error_norm <= 1 or is_shortest):
            self._rejected = segment
            return self._reject(piece, iterate, estimate)
        self._watchdog.check_piece(piece, iterate, estimate)
        try:
            scans = self._sample_events(piece, segment, estimate, end) if self.events.trackers else []
        except Stuck as undefined:
            # A shorter piece may meet a terminal event or a reset first.
            return self._fail(piece, undefined if is_shortest else None)
        self._control.after_success(piece, estimate)
        if self.sensitivities:
            self.sensitivities.accept(piece)
        if scans and (crossings := self.events.first_to_act(scans, segment)):
            return self._end_at_event(crossings, piece, iterate, estimate, segment)
        path.accept(piece, iterate, estimate, segment)
        # The sum of the offset and the length may miss a breakpoint by a rounding.
        path.offset, self._accepted = end, iterate
        if self._control.bracket:
            detection.add_kink_ahead(path, self._control.bracket[-1])

    def _next_end(self) -> float:
        """A large system's piece may outgrow the length at which no pulse fits between its nodes."""
        path, control = self.path, self._control
        ahead = path.offset, path.breakpoints.next - path.origin, path.shortest
        end = control.next_end(*ahead, control.longest)
        if path.collocation.is_small or not path.offset or path.delays is not None or self.events.trackers:
            return end
        further = control.next_end(*ahead, math.inf)
        if further - path.offset < 1.5 * (end - path.offset):
            return end
        window, spacing = (path.time, min(path.origin + further, path.bounds[1])), PULSE * path.span
        weights = spacing**path.orders / (abs(self._rhs.weigh(path.tolerance(path.sizes))) + TINY)
        return further if has_no_pulse(path.frozen(), window, spacing, weights) else end

    def _guess(self, piece: Piece) -> Array | None:
        old = self._rejected
        if old is None or old.beta < 1 or piece.offset + piece.length > old.offset + old.length:
            return None
        is_close = max_norm(old.series[-1]) < _CLOSE_GUESS * max_norm(old.series[1:])
        return old.at(piece.elapsed_at(piece.rule.times)) if is_close else None

    def _fail(self, piece: Piece, last_straw: Stuck | None) -> None:
        self._rejected = None
        self._watchdog.count_trouble()
        if last_straw is None:
            self._control.after_failure(piece)
        elif not self._coasts_to_event(piece):
            raise last_straw from None

    def _coasts_to_event(self, piece: Piece) -> bool:
        """Whether an event ends a shortest piece on which the right side keeps its last value.

        No solved piece can cross an event that lies on the edge of the domain of `fun`.
        """
        path = self.path
        if path.f is None or self._accepted is None or not self.events.trackers:
            return False
        f = np.tile(path.f, (len(piece.past), 1))
        iterate = path.collocation.adopt(piece, piece.past + piece.integrate(f), f, self._accepted)
        estimate = estimate_error(path.collocation, piece, iterate, path.f, path.span)
        segment = Segment(piece.origin, piece.offset, piece.length, piece.rule.beta, estimate.series)
        scans = self._sample_events(piece, segment, estimate, piece.offset + piece.length)
        if crossings := self.events.first_to_act(scans, segment):
            self._end_at_event(crossings, piece, iterate, estimate, segment)
        return bool(crossings)

    def _reject(self, piece: Piece, iterate: Iterate, estimate: Estimate) -> None:
        path = self.path
        if piece.offset and path.breakpoints.promote(path.time, path.time + piece.length):
            return
        is_smooth_start = not (piece.offset or estimate.is_rough)
        if is_smooth_start and self._control.is_futile(piece, estimate) and path.refine_beta():
            self._control.restart(path.beta, piece.length)
            return
        if not estimate.is_rough:
            self._control.after_rejection(piece, estimate, None)
            return
        self._watchdog.count_trouble()
        rough = detection.add_break_within(path, piece, iterate, estimate)
        if rough is not None:
            self._control.after_rejection(piece, estimate, rough)
            detection.add_kink_ahead(path, piece.offset + piece.length * rough[1])

    def _with_rounding(self, estimate: Estimate) -> Estimate:
        """One piece can hold a power of t over any span, but its rounding then hides the early events.

        Only the first piece after a singular point needs this check, since later ones grow gradually.
        """
        allowed = _MOST_ROUNDING * (self.path.tolerance(self.path.sizes) + EPS * self.path.sizes)
        norm = float((EPS * estimate.sizes / allowed).max(initial=0, where=allowed > 0))
        if norm > max(estimate.error_norm, 1):
            return estimate._replace(error_norm=norm, is_rough=False)
        return estimate

    def _sample_events(self, piece: Piece, segment: Segment, estimate: Estimate, end: float) -> list[Scan]:
        path, stop = self.path, self.path.breakpoints.next
        times = np.minimum(piece.origin + piece.elapsed_at(piece.rule.times), stop)
        times[-1] = stop if end >= stop - path.origin else min(path.origin + end, stop)
        return self.events.sample(segment, path.time, times, estimate.sizes, estimate.error)

    def _end_at_event(
        self, crossings: list[Crossing], piece: Piece, iterate: Iterate, estimate: Estimate, segment: Segment
    ) -> None:
        path, time = self.path, crossings[0].time
        if self.events.terminal:
            path.accept(piece, iterate, estimate, segment)
            path.restart(time, 0)
            return
        impulses = np.zeros_like(path.values[1:])
        if (length := time - path.origin - path.offset) <= 0:
            state = self.events.reset(crossings, segment.state(time))
        else:
            iterate = self._accept_part(length, piece, iterate, estimate, segment)
            # An error in y moves the event, and so the time at which the right side changes.
            scales = path.tolerance.scales(estimate.sizes)
            shifts, velocity = crossings[0].tracker.time_shifts(segment, time, path.values[1:], scales)
            state = self.events.reset(crossings, segment.state(time))
            times, _, delayed, _ = iterate.sample.at(slice(-1, None))
            # At order 1 the velocity is the right side, and cancels the probes' error in time exactly.
            before = np.where(path.orders == 1, velocity, iterate.f[-1])
            change = self._rhs.weigh(before) - self._rhs(times, state[None], delayed)
            if self._rhs.mass is not None:
                # At the first node the integral is negligible, so that M δv is this change.
                change = iterate.linear.respond(0 * iterate.y, change.repeat(len(iterate.y), axis=0))[1][0]
            impulses = np.nan_to_num(shifts[:, None] * change, posinf=0, neginf=0)
        if time == path.breakpoints.next and time < path.end:
            path.breakpoints.pass_next()
        path.breakpoints.carry_jump(time)
        # Resets that close in on one time need pieces that shrink with their gaps.
        self._restart(time, 0, 2 * min(crossing.tracker.last_gap for crossing in crossings))
        path.jump(state, impulses)
        self._watchdog.count_reset()

    def _accept_part(
        self, length: float, whole: Piece, first: Iterate, estimate: Estimate, segment: Segment
    ) -> Iterate:
        """Solve a piece again up to a reset, for the memory's sake."""
        piece, collocation = self.path.piece(length), self.path.collocation
        elapsed, iterate = piece.elapsed_at(piece.rule.times), None
        y = segment.at(elapsed)
        with contextlib.suppress(NotFinite):
            iterate = collocation.solve(piece, y)
        if iterate is None or not iterate.converged:
            # The event may lie on the edge of the domain of `fun`. The first solution needs no more calls.
            f = segment._replace(series=whole.rule.grid.to_series @ first.f).at(elapsed)
            iterate = collocation.adopt(piece, y, f, first)
        # The state at the event comes from within the first solution, where no error cancels.
        estimate = estimate._replace(inherited=estimate.error + iterate.remainder)
        self.path.accept(piece, iterate, estimate, segment)
        return iterate
