"""Newton's steps on functions: each is a whole linear problem, with a space and a size of its own."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from ..._approx import chebyshev
from ..._approx.adaptive import size_for
from ..._checks import EPS, Array
from ..._errors import ConvergenceError
from ..._functions.arithmetic import add
from ..._functions.conversion import common_space
from ..._functions.piecewise import Piecewise, aligned, total
from ..._functions.series import Series
from ..._operators.application import apply_term
from ..._operators.calculus import Multiplier, times
from ..._operators.factors import Chain, Term, collected
from ..._operators.nonlinear import Nonlinear, Tangent, inner_terms, linear_terms
from ..._problems.problem import Problem
from ..._problems.substitution import highest_derivative
from ..resolution import Settings
from ..solution import Result
from .iteration import NewtonError, Step, continued, corrected, iterate

# How many terms a nonlinear term may have, beyond a multiple of the data's: on the way, and at the end.
_PASSING_LENGTH, _FINAL_LENGTH = 512, 2**13
# After a step of this relative length, the nonlinear terms must resolve.
_NEARLY_THERE = 1e-3
_MOST_STAGES = 40
# An error that one step multiplies by this is not the problem's own.
_JUMP = 16

# The unknowns' images under the linear chains inside the nonlinear terms. That of ((), k) is unknown k.
_State = dict[tuple[Chain, int], Piecewise]
# For each nonlinear operand: its slope in each argument, and on each piece the tangent that gave them.
_Slopes = dict[Nonlinear, tuple[list[Piecewise], list[Tangent]]]


class _Linear(NamedTuple):
    """A step's solution and slopes. It is rough if a nonlinear term did not resolve, and was smoothed."""

    result: Result
    slopes: _Slopes
    is_rough: bool


def _smoothed(series: Series, length: int, worst_tail: float) -> Series | None:
    """A smooth stand-in for a series that did not resolve, unless it is nowhere near to that."""
    if abs(series.coefficients[length // 2 :]).max(initial=0) > worst_tail * (series.size or 1.0):
        return None
    smooth = Series(chebyshev.tapered(chebyshev.resized(series.coefficients, length)), series.space)
    if not series.space.is_truncated:
        return smooth
    # An exponential space supposes that a function is constant next to the ends.
    y, values = chebyshev.points(2 * length), chebyshev.to_values(smooth.coefficients, 2 * length)
    limits = np.where(y < 0, smooth.end_value(0), smooth.end_value(1))
    reach = {"left": -y, "right": y, None: abs(y)}[series.space.side]
    values = limits + (values - limits) * erfc(60 * (reach - 0.9)) / 2
    return Series(chebyshev.to_coefficients(values), series.space).trimmed(EPS * series.size)


def _slope(tangent: Tangent, index: int, length: int) -> Series:
    """For an f of this length. Any slope gives a tangent that is exact where it touches, so has no error."""
    limit = _PASSING_LENGTH + 2 * length
    try:
        return tangent.slope(index, limit).with_noise(0.0)
    except ConvergenceError as error:
        if (slope := _smoothed(error.partial, limit // 2, 1e-2)) is None:
            raise
        return slope


def rough_slope(tangent: Tangent, index: int) -> Series:
    """The same to a few digits, whatever f does at the ends."""
    slope = tangent.rough_slope(index)
    return (slope and _smoothed(slope, len(slope), np.inf)) or _slope(tangent, index, 1)


class OnFunctions:
    """The `Steps` that take any problem, and a `Path`. The iteration watches the unknowns."""

    def __init__(
        self, problem: Problem, settings: Settings, solve: Callable[[Problem, Settings], Result]
    ) -> None:
        self._problem, self._settings, self._solve_linear = problem, settings, solve
        terms = [term for equation in problem.equations for term in equation]
        self._unknowns = [((), k) for k in range(len(problem.equations))]
        inner = [term for term in inner_terms(terms) if term.is_linear]
        self._keys = list(dict.fromkeys([*self._unknowns, *(term[1:] for term in inner)]))
        functions = [f.function for term in terms for f in term.chain if isinstance(f, Multiplier)]
        functions += [function for rhs in problem.rhs for function in rhs]
        self._length = max((len(series) for function in functions for series in function), default=1)
        # An iterate has no error of its own to pass on, but is only as smooth as the data.
        self._relative_noise = (
            max([settings.tol, *(f.error / (f.size or 1.0) / 16 for rhs in problem.rhs for f in rhs)]) / 4
        )
        self._is_strict = self._has_smoothed = False
        self._size, self._strength = 1, 1.0
        self._history: list[tuple[int, float]] = []
        self._error = np.inf

    @property
    def _limit(self) -> int:
        return _FINAL_LENGTH + 32 * self._length if self._is_strict else _PASSING_LENGTH + 2 * self._length

    def _value(self, tangent: Tangent) -> Series:
        """An iterate may cross a kink of f that the solution keeps clear of. That is smoothed over."""
        try:
            return tangent.value(self._limit)
        except ConvergenceError as error:
            if self._is_strict or (value := _smoothed(error.partial, self._limit // 2, 1e-4)) is None:
                raise
            self._has_smoothed = True
            return value

    def _linearised(
        self, terms: Sequence[Term], state: _State, slopes: _Slopes, is_inner: bool = False
    ) -> tuple[list[Term], list[Piecewise], list[Piecewise]]:
        """The tangent, as linear terms plus known summands; and inside another term, the value's summands."""
        linear, offsets, values, domain = [], [], [], self._problem.domain
        for term in terms:
            if term.is_linear:
                linear.append(term)
                values += [state[term[1:]].scaled(term.scalar)] if is_inner else []
                continue
            inner = [self._linearised(argument, state, slopes, True) for argument in term.operand.arguments]
            images = [total(parts, domain).split(self._problem.edges) for _, _, parts in inner]
            arguments = [total(pair, domain) for pair in zip(images, term.operand.offsets)] or images
            tangents = [Tangent(term.operand, piece) for piece in aligned(arguments)]
            value = Piecewise(map(self._value, tangents))
            if term.operand not in slopes:
                partials = [
                    Piecewise(_slope(t, k, len(s)) for t, s in zip(tangents, value))
                    for k in range(len(inner))
                ]
                slopes[term.operand] = partials, tangents
            summands = [value]
            for slope, w, (inner_linear, inner_offsets, _) in zip(slopes[term.operand][0], images, inner):
                outer = term.after(times(slope))
                linear += [outer.after(each) for each in inner_linear]
                summands.append(slope * total([w.scaled(-1), *inner_offsets], domain))
            offsets.append(apply_term(term, total(summands, domain)))
            values += [apply_term(term, value)] if is_inner else []
        return linear, offsets, values

    def _solve(
        self, equations: Sequence[Sequence[Term]], rhs: Sequence[Sequence[Piecewise]]
    ) -> tuple[Result, _State]:
        problem = self._problem._replace(equations=[collected(terms) for terms in equations], rhs=rhs)
        limit = min(8 * self._limit, self._settings.limit)
        result = self._solve_linear(problem, self._settings._replace(limit=limit, start=self._size))
        return result, self._state_after(result)

    def _state_after(self, result: Result) -> _State:
        self._size = size_for(result.length)
        images = {(chain, k): result.image(Term(1.0, chain, k)) for chain, k in self._keys}
        return {
            key: f.each(lambda s: s.with_noise(self._relative_noise * s.size)) for key, f in images.items()
        }

    def distances(self, first: _State, second: _State) -> Array:
        """Over the iterates' weights. A sum left to itself would drop a weight that cancels."""
        pairs = (aligned([first[key], second[key].scaled(-1)]) for key in self._unknowns)
        return np.array([max(add(pair, common_space(pair)).size for pair in pieces) for pieces in pairs])

    def between(self, first: _State, second: _State, share: float) -> _State:
        domain = self._problem.domain
        return {
            key: total([first[key].scaled(1 - share), second[key].scaled(share)], domain) for key in second
        }

    def step(self, state: _State, like: Step | None = None) -> Step:
        slopes, self._has_smoothed = {} if like is None else like.linear.slopes, False
        equations = [
            [t if t.is_linear else t.scaled(self._strength) for t in terms]
            for terms in self._problem.equations
        ]
        tangents = [self._linearised(terms, state, slopes) for terms in equations]
        rhs = [
            [*data, *(f.scaled(-1) for f in offsets)]
            for data, (_, offsets, _) in zip(self._problem.rhs, tangents)
        ]
        result, end = self._solve([terms for terms, _, _ in tangents], rhs)
        sizes, errors = np.array([u.size for u in result.u]), np.array(result.errors)
        linear = _Linear(result, slopes, self._has_smoothed)
        return Step(state, end, self.distances(end, state), sizes, errors, self._settings.tol * sizes, linear)

    def accept(self, step: Step) -> Step:
        self._note(step)
        if step.linear.is_rough and (step.lengths <= _NEARLY_THERE * step.sizes).all():
            self._is_strict = True
        # A change of space counts the slopes' truncation as an error. One more step is free of that.
        elif not (
            step.linear.result.relative_error > _JUMP * self._error and (step.lengths <= step.errors).all()
        ):
            self._error = max(step.linear.result.relative_error, _JUMP * EPS)
            return step
        self._note(step := self.step(step.end))
        return step

    def _note(self, step: Step) -> None:
        self._history.append((max(n for n, _ in step.linear.result.history), float(step.lengths.max())))

    def _result(self, step: Step, remaining: Array) -> Result:
        result = step.linear.result.with_extra_errors(remaining)
        return result if self._settings.n else replace(result, history=self._history)

    def solve(self, state: _State, is_brief: bool = False) -> Result:
        self._is_strict, self._strength, self._history, self._error = False, 1.0, [], np.inf
        try:
            step, remaining = iterate(self, state, is_brief)
            for slopes, tangents in step.linear.slopes.values():
                if any(
                    t.is_far_too_steep(k, s)
                    for k, slope in enumerate(slopes)
                    for t, s in zip(tangents, slope)
                ):
                    raise NewtonError.at(
                        step, "stands still, as the derivative is far steeper than Pointwise's f"
                    )
        except NewtonError as error:
            error.partial = self._result(error.partial, error.partial.lengths)
            raise
        return self._result(step, remaining)

    def polish(self, result: Result) -> Result:
        """The solution that is near this one."""
        self._length = max(self._length, result.length)
        return self.solve(self._state_after(result))

    def _state_of(self, functions: Mapping[int, Piecewise]) -> _State:
        return {
            (chain, k): apply_term(Term(1.0, chain), functions[k])
            for chain, k in self._keys
            if k in functions
        }

    def _plainest(self) -> _State:
        """Unknowns that meet the conditions with their leading derivatives 0; or 0, if there are none."""
        terms = [term for equation in self._problem.equations for term in linear_terms(equation)]
        with contextlib.suppress(ConvergenceError, ValueError):
            if any(condition.value for condition in self._problem.conditions):
                groups = [[term for term in terms if term.operand == k] for _, k in self._unknowns]
                leading = [highest_derivative(each) for each in groups]
                equations = [[term if term.order > 0 else Term(1.0, (), term.operand)] for term in leading]
                return self._solve(equations, [[] for _ in equations])[1]
        return dict.fromkeys(self._keys, Piecewise.constant(0.0, self._problem.domain))

    def starts(self, guesses: Mapping[int, Piecewise]) -> Iterator[tuple[str, _State]]:
        """The guesses, and for the unknowns that have none, one default after another; with their names."""
        given = self._state_of(guesses)
        if len(guesses) == len(self._unknowns):
            yield "from the guess", given
        else:
            yield from ((name, state | given) for name, state in self._defaults())

    def _defaults(self) -> Iterator[tuple[str, _State]]:
        problem, is_system = self._problem, len(self._unknowns) > 1
        yield "from the plainest function that meets the conditions", (plainest := self._plainest())
        linear = [[term for term in terms if term.is_linear] for terms in problem.equations]
        try:
            solved = self._solve(linear, problem.rhs)[1]
        except (ConvergenceError, ValueError):
            pass
        else:
            if self.distances(solved, plainest).any():
                yield "from the solution without the nonlinear terms", solved
            if (state := continued(self, solved, _MOST_STAGES)) is not None:
                yield "from a continuation in the size of the nonlinear terms", state
        # Products and powers have no slope at 0, so there a system may lose an unknown or an equation.
        if is_system and (zeros := [k for _, k in self._unknowns if plainest[(), k].is_zero]):
            ones = dict.fromkeys(zeros, Piecewise.constant(1.0, problem.domain))
            yield "from 1 in place of 0", plainest | self._state_of(ones)

    def corrected(self, state: _State, strength: float) -> _State | None:
        """A state near the solution with the nonlinear terms times the strength."""
        self._is_strict, self._strength = False, strength
        return corrected(self, state)
