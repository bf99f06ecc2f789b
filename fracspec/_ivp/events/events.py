"""Events: the zeros of the user's functions along the solution, and the resets there."""

from __future__ import annotations

import math
from itertools import dropwhile, takewhile
from typing import NamedTuple

import numpy as np

from ..._checks import EPS, Array, Pair, as_array
from ..arguments import Event, as_state
from ..control.tolerance import TINY
from ..failures import InvalidValueError, Stuck
from ..rhs import Rhs
from ..segments import Segment
from ..step.jacobians import RELATIVE_INCREMENT
from . import zeros

# Zeros of different events within this many roundings of t are at one time.
_SIMULTANEOUS = 8
# Two resets of one event within this many roundings of t have piled up.
_PILED_UP = 1000
# Bounces have piled up if one fails to turn the solution back, after their gaps have shrunk by this factor.
_SHRUNK = 1e-3
# Shares of the time to the first node, at which to look for a short excursion from a zero.
_EARLY_SHARES = 10.0 ** np.arange(-6, 0)
# The rounding error of a series, relative to its size.
_ROUNDING = 16 * EPS
# Within this many times its error, a function is near enough to 0 for its zero to be anywhere there.
_NEAR = 100


class Crossing(NamedTuple):
    """`side` is the sign that the function goes to."""

    time: float
    side: float
    tracker: Tracker


class Scan(NamedTuple):
    """An event's function `along` a piece, its `band` of error, and samples of it from the start on."""

    tracker: Tracker
    samples: list[Pair]
    along: zeros.Function
    band: zeros.Function


class Tracker:
    """One event function g along the solution, and its zeros so far.

    `value` is g at the time reached. It is 0 at a zero that has been dealt with, and NaN until g is defined.
    `vaguest` is the zero whose time is the least certain, as (uncertainty / time since the start, time).
    """

    def __init__(self, event: Event, name: str, rhs: Rhs, time: float, state: Array) -> None:
        self.event, self.name, self._rhs = event, name, rhs
        self.times: list[float] = []
        self.states: list[Array] = []
        self.value = math.nan
        if math.isfinite(value := self(time, state)):
            self.value = value
        self.vaguest, self._start = (0.0, time), time
        # The largest |g| since it last changed sign.
        self._peak = abs(self.value)
        # Since this time g has been near 0, if it is now.
        self._near_since: float | None = None
        # As in SciPy, a zero at the start counts, once the direction is known.
        self._undecided = time if self.value == 0 else None
        # Since a start or a reset, g has not left the band about 0 in which its sign is uncertain.
        self._may_be_at_zero = True
        # The side of a zero at which g has stayed through a reset, or 0, and the size of g that counts as 0.
        self._resting = 0.0, 0.0
        self._has_turned_back = False

    def __call__(self, time: float, state: Array) -> float:
        try:
            value = self.event.function(time, self._rhs.for_user(state))
        except ValueError as error:
            raise Stuck(
                f"{self.name} raised {error!r} at t = {time:.15g}", InvalidValueError, error
            ) from None
        if not isinstance(value, float):
            if np.asarray(value).dtype == bool:
                raise TypeError(
                    f"{self.name} returned the bool {value}, but an event is the zero of a number; for "
                    "t > 0.5, return t - 0.5"
                )
            array = as_array(value, f"the value of {self.name}")
            if array.size != 1 or array.imag.any():
                raise ValueError(f"{self.name} must return one real number, not {value!r}")
            value = array.real.item()
        if math.isnan(value) and not math.isnan(self.value):
            raise self._undefined(time)
        return float(value)

    @property
    def acts(self) -> bool:
        return bool(self.event.terminal) or self.event.reset is not None

    def is_sought(self, side: float) -> bool:
        return side * self.event.direction >= 0

    @property
    def last_gap(self) -> float:
        return self.times[-1] - self.times[-2] if len(self.times) > 1 else math.inf

    def sample(self, segment: Segment, start: float, times: Array, states: Array, errors: Array) -> Scan:
        """g after `start`, from these times and states. `errors` are the piece's, and their sum so far."""
        error = errors[0]

        def along(time: float) -> float:
            return self(time, segment.state(time))

        def band(time: float) -> float:
            return self._uncertainty(time, segment.state(time), error)

        samples = [(time, self(time, state)) for time, state in zip(times.tolist(), states)]
        first = start, self.value
        if math.isnan(self.value):
            samples = zeros.refined(self._from_where_defined([first, *samples], along, band), along, band)
            return Scan(self, zeros.with_dips(samples, along, band) or [first], along, band)
        rest = samples[0][1]
        is_constant = all(value == rest for _, value in samples)
        if is_constant and abs(rest) < self._uncertainty(start, states[0], errors[1]) < self._peak:
            # Earlier errors have left g at rest just beside 0.
            samples, error = [(time, 0.0) for time, _ in samples], errors[1]
        samples = zeros.refined([first, *samples], along, band)[1:]
        if self._may_be_at_zero:
            samples = self._clear_of_zero(samples, start, along, band(start) + 2 * abs(self._resting[1]))
        return Scan(self, zeros.with_dips([first, *samples], along, band), along, band)

    def crossings(self, scan: Scan) -> list[Crossing]:
        """Move on to the end of the samples, and give the zeros among them, up to any with a reset."""
        crossings, samples = [], scan.samples
        if len(samples) > 1 and self._may_be_at_zero:
            start, side = samples[0][0], math.copysign(1, samples[1][1])
            self._leave_zero(start, side)
            if self._undecided is not None and self.is_sought(side):
                # A reset cannot act in the past.
                crossings.append(Crossing(start if self.event.reset else self._undecided, side, self))
            self._undecided = None
        for index in range(1, len(samples)):
            before, after = samples[index - 1 : index + 1]
            if crossings and self.event.reset:
                break
            side = -math.copysign(1, before[1])
            if before[1] == 0 or side * after[1] < 0:
                self._peak = max(abs(after[1]), self._peak)
                continue
            self._peak, band = 0.0, scan.band(before[0])
            is_at_rest = sum(abs(value) < band for _, value in samples[max(index - 2, 0) : index + 2]) > 1
            if self.is_sought(side) and is_at_rest:
                crossings.append(Crossing(self._time_of_rest(scan, index, band), side, self))
            elif self.is_sought(side):
                crossings.append(Crossing(zeros.root(scan.along, before, after), side, self))
            # Until g is clear of its error again, its sign is noise.
            clear, later = _NEAR * band if is_at_rest else band, index
            while later < len(samples) and abs(samples[later][1]) <= clear:
                samples[later], later = (samples[later][0], 0.0), later + 1
            if later == len(samples):
                self._may_be_at_zero, self._resting = True, (0.0, clear)
        self.value = samples[-1][1]
        near = _NEAR * scan.band(samples[-1][0])
        run = list(takewhile(lambda sample: abs(sample[1]) <= near, reversed(samples)))
        if self._near_since is None or len(run) < len(samples):
            self._near_since = run[-1][0] if run else None
        return crossings

    def _time_of_rest(self, scan: Scan, index: int, band: float) -> float:
        """When g enters the `band` of its error, within which it changes sign before the sample `index`."""
        start = scan.samples[0][0]
        time, near = (_arrival(scan, index, level) for level in (band, _NEAR * band))
        # A series does not resolve a fall that is over before its first node.
        if time is None or (near is None and time < scan.samples[1][0]):
            time = start
        if near is None:
            near = start if self._near_since is None else self._near_since
        self.vaguest = max(self.vaguest, ((time - near) / (time - self._start + TINY), time))
        return time

    def restart(self, old: float, new: float, side: float) -> float:
        """Go on after a reset that took g from `old` to `new`. `side` is that of g's zero there, or 0.

        Return the side to which the jump has carried g across 0, or 0.
        """
        self.value, self._may_be_at_zero, self._resting = new, True, (0.0, 0.0)
        if side and min(0, 2 * side * old) <= side * new <= 2 * abs(old):
            self.value, self._resting = 0.0, (side, old)
        return math.copysign(1, new) if not side and old * new < 0 else 0.0

    def record(self, time: float, state: Array) -> None:
        if (
            self.event.reset is not None
            and self.times
            and time - self.times[-1] <= _PILED_UP * math.ulp(time)
        ):
            raise self._pile_up(time)
        self.times.append(time)
        self.states.append(self._rhs.for_user(state))

    def reset(self, time: float, state: Array) -> Array:
        if self.event.reset is None:
            return state
        given = self._rhs.for_user(state)
        value = self.event.reset(time, given)
        try:
            name = f"the value of {self.name}.reset at t = {time:.15g}"
            return as_state(value, name, len(given), self._rhs.is_complex).view(float)
        except (TypeError, ValueError) as error:
            raise Stuck(str(error), InvalidValueError) from None

    def time_shifts(self, segment: Segment, time: float, errors: Array, scales: Array) -> tuple[Array, Array]:
        """How far each of these errors in the state would move the zero at `time`, and y's velocity."""
        lapse = max(RELATIVE_INCREMENT * (time - segment.origin - segment.offset), 4 * math.ulp(time))
        earlier = time - lapse
        state, previous = segment.at(np.array([time, earlier]) - segment.origin)
        value = self(time, state)
        speed = np.float64(value - self(earlier, previous)) / (time - earlier)
        increments = RELATIVE_INCREMENT / (abs(errors) / scales).max(axis=1).clip(min=1e-200)
        try:
            moved = np.array([self(time, state + step * error) for step, error in zip(increments, errors)])
        except Stuck:
            moved = np.full(len(errors), value)
        return (value - moved) / increments / speed, (state - previous) / (time - earlier)

    def _uncertainty(self, time: float, state: Array, error: Array) -> float:
        """How much g changes within the error of the state."""
        value = self(time, state)
        change = max(
            abs(self(time, state + error * sign ** np.arange(len(state))) - value) for sign in (1, -1)
        )
        return change if change < math.inf else 0.0

    def _clear_of_zero(
        self, samples: list[Pair], start: float, along: zeros.Function, band: float
    ) -> list[Pair]:
        """The samples from the first that is outside the band, with earlier ones if g starts within it."""
        if abs(self.value) > band:
            return samples
        early = np.unique(start + (samples[0][0] - start) * _EARLY_SHARES).tolist()
        samples = [(time, along(time)) for time in early if start < time < samples[0][0]] + samples
        return samples[next((i for i, (_, value) in enumerate(samples) if abs(value) > band), len(samples)) :]

    def _from_where_defined(
        self, samples: list[Pair], along: zeros.Function, band: zeros.Function
    ) -> list[Pair]:
        """The samples from the first at which g is a number of a sure sign, with more just before it."""
        count = next((i for i, (_, value) in enumerate(samples) if not math.isnan(value)), 0)
        if not count:
            return []
        late = samples[count][0]
        edge = zeros.root(lambda time: math.isnan(along(time)), (samples[count - 1][0], 1), (late, 0))
        early = np.unique(edge + (late - edge) * _EARLY_SHARES).tolist()
        for time, value in samples[count:]:
            if math.isnan(value):
                raise self._undefined(time)
        samples = [(time, along(time)) for time in early if time < late] + samples[count:]
        return list(dropwhile(lambda sample: not abs(sample[1]) > band(sample[0]), samples))

    def _undefined(self, time: float) -> Stuck:
        return Stuck(f"{self.name} returned NaN at t = {time:.15g}", InvalidValueError)

    def _leave_zero(self, time: float, side: float) -> None:
        """A ball whose bounces have become too low to resolve must not fall through the floor."""
        if side == self._resting[0] and self._has_turned_back:
            gaps = np.diff(self.times)
            if gaps[-1] < _SHRUNK * gaps.max():
                raise self._pile_up(time)
        if self._resting[0]:
            self._has_turned_back = side != self._resting[0]
        self._may_be_at_zero, self._resting = False, (0.0, 0.0)

    def _pile_up(self, time: float) -> Stuck:
        return Stuck(
            f"events pile up at t = {time:.15g}, where {self.name} has occurred {len(self.times)} times; let "
            "its reset move y clear of the zero, or end the solution before with its `terminal`"
        )


def _arrival(scan: Scan, index: int, level: float) -> float | None:
    """When |g| last fell to this level before the sample `index`, unless that was before the piece."""
    last = next((i for i in reversed(range(index)) if abs(scan.samples[i][1]) > level), None)
    if last is None:
        return None
    shift = math.copysign(level, scan.samples[last][1])
    before, after = ((time, value - shift) for time, value in scan.samples[last : last + 2])
    return zeros.root(lambda time: scan.along(time) - shift, before, after)


class Events:
    """All the events of a problem."""

    def __init__(self, events: list[Event], rhs: Rhs) -> None:
        self._events, self._rhs = events, rhs
        self.trackers: list[Tracker] = []
        self.terminal: Tracker | None = None
        self._summed_error: Array | float = 0.0

    def start(self, time: float, state: Array) -> None:
        for index, event in enumerate(self._events):
            self.trackers.append(Tracker(event, f"events[{index}]", self._rhs, time, state))

    def sample(self, segment: Segment, start: float, times: Array, sizes: Array, error: Array) -> list[Scan]:
        """The events' functions on a solved piece. The piece may yet be dropped."""
        times = np.unique(times[times > start])
        if not len(times):
            return []
        states = segment.at(times - segment.origin)
        error = error + _ROUNDING * sizes * segment.series[1:].any(axis=0)
        self._summed_error = self._summed_error + error
        errors = np.array([error, self._summed_error])
        return [tracker.sample(segment, start, times, states, errors) for tracker in self.trackers]

    def first_to_act(self, scans: list[Scan], segment: Segment) -> list[Crossing]:
        """Record the zeros up to the first that ends the piece, and return those at that time."""
        crossings = [each for scan in scans for each in scan.tracker.crossings(scan)]
        crossings.sort(key=lambda crossing: crossing.time)
        while crossings:
            latest = crossings[0].time + _SIMULTANEOUS * math.ulp(crossings[0].time)
            group = [crossing for crossing in crossings if crossing.time <= latest]
            del crossings[: len(group)]
            time = group[-1].time
            for crossing in group:
                self._record(crossing.tracker, time, segment.state(time))
            if self.terminal or any(crossing.tracker.event.reset for crossing in group):
                return [crossing._replace(time=time) for crossing in group]
        return []

    def reset(self, crossings: list[Crossing], state: Array) -> Array:
        """Apply their resets in the order of the list of events, and those that the jumps set off."""
        time, sides = crossings[0].time, {crossing.tracker: crossing.side for crossing in crossings}
        due, self._summed_error = [tracker for tracker in self.trackers if tracker in sides], 0.0
        while due and not self.terminal:
            # g is read before the resets, which may also switch a mode that the user's functions read.
            old = {each: each(time, state) for each in self.trackers}
            for tracker in due:
                state = tracker.reset(time, state)
            jumps = {each: each.restart(old[each], each(time, state), sides.get(each, 0.0)) for each in old}
            sides = {
                each: side for each, side in jumps.items() if side and each.acts and each.is_sought(side)
            }
            due = list(sides)
            for tracker in due:
                self._record(tracker, time, state)
        return state

    def _record(self, tracker: Tracker, time: float, state: Array) -> None:
        tracker.record(time, state)
        if len(tracker.times) == tracker.event.terminal:
            self.terminal = tracker
