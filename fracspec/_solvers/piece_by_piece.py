"""Solving an equation that looks one way only, piece after piece.

The cost is then about linear in the number of pieces, and each is accurate relative to the size so far.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._approx.probes import gaussian_probes
from .._checks import EPS, MAX_SIZE, Pair, Side
from .._errors import ConvergenceError, SingularError
from .._functions.arithmetic import add, multiply
from .._functions.construction.callables import NotSmoothError
from .._functions.growth import FINEST_SHARE, grows, halves
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._operators.application import apply_term
from .._operators.assembly import size_of
from .._operators.calculus import times
from .._operators.factors import BoundedFactor, Chain, Term
from .._operators.nonlinear import Nonlinear, Tangent, inner_terms
from .._operators.pieces.coupling import within
from .._operators.pieces.history import running_memory
from .._problems.problem import Problem
from .._problems.reformulation import Reformulation
from .newton import NewtonError, rough_slope
from .resolution import SINGULAR, singular_error
from .search import FAILURES, logger
from .solution import History, Result

# Past this size a product of two values may overflow.
_LARGEST_VALUE = 1e290
# A singular piece is halved only down to this share of the domain, which its ends can still resolve.
_SHORTEST = 2.0**-40
# Below this exponent p, the loss of 1 / (1 + p)² is worth a second solve.
_NEARLY_AN_IMPULSE = -0.92
# The length of series at which a piece of a nonlinear problem costs least for its span.
_BEST_LENGTH = 200
# Pieces that shrink to this share of the way since the last break have met a singularity.
_CLOSEST = 2.0**-20
# In lengths of a piece: how far from its end a kink is looked for, and how far past one it may end.
_BESIDE, _PAST_A_KINK = 0.02, 1e-13
# A cancellation by this factor leaves 13 digits.
_CANCELLATION = 300
# A probe is constant on its piece, and moves an oscillation about this much less than rounding does.
_RESONANCE = 4
# A kink takes about four tries, and each other kink before it one more.
_MOST_TRIES = 12

Solver = Callable[[Problem], Result]
# On one piece: each v by its index, and each nonlinear operand's values; and each such operand's slopes.
_Operands = dict[Any, Piecewise]
_Slopes = dict[Nonlinear, list[Piecewise]]


class Newton(NamedTuple):
    """What a nonlinear problem adds.

    Attributes
    ----------
    terms
        Each equation's nonlinear terms, in v.
    solve
        For one piece, from guesses. It is told whether the solution may be singular at the far end.
    guesses
        Those for v on the first piece.
    """

    terms: Sequence[Sequence[Term]]
    solve: Callable[[Problem, Mapping[int, Piecewise], bool], Result]
    guesses: Mapping[int, Piecewise]
    tol: float


class StalledError(NewtonError):
    """The pieces have closed in on a point, past which the solution does not go on. `partial` ends there."""


class _March:
    """The pieces of v so far, and the memory of them in each chain's integrals.

    A nonlinear operand is treated as one more function, whose integrals have a memory too.
    """

    def __init__(self, reformulation: Reformulation, equations: Sequence[Sequence[Term]]) -> None:
        self._equations, self._recovery = equations, [form.terms for form in reformulation.recovery]
        terms = [term for group in (*equations, *self._recovery) for term in group]
        terms += list(inner_terms(terms))
        # Inner ones come first.
        self._nonlinear = [term.operand for term in reversed(terms) if not term.is_linear]
        self.tangents: dict[Nonlinear, Tangent] = {}
        self._memories = {
            (chain[index:], k): running_memory(factor, reformulation.domain)
            for _, chain, k in terms
            for index, factor in enumerate(chain)
            if isinstance(factor, BoundedFactor) and not factor.is_local
        }
        self._inner = {term.operand for term in inner_terms(terms)}
        self._needed = self._inner | {k for _, k in self._memories}
        self._inherited: dict[tuple[Chain, Any, Pair], list[Series]] = {}

    def _from_the_past(self, chain: Chain, k: Any, interval: Pair) -> list[Series]:
        """The summands of a chain's image on a piece that are due to the pieces before it."""
        if chain and (chain, k, interval) not in self._inherited:
            inner = self._from_the_past(chain[1:], k, interval)
            local = list(apply_term(within(chain[:1], interval), Piecewise([add(inner)]))) if inner else []
            memory = self._memories.get((chain, k))
            self._inherited[chain, k, interval] = local + (memory.on(interval) if memory else [])
        return self._inherited.get((chain, k, interval), [])

    def _image(self, terms: Iterable[Term], v: _Operands) -> list[Series]:
        interval, summands = v[0].domain, []
        for scalar, chain, k in terms:
            local = apply_term(within(chain, interval), v[k])
            summands += [
                series.scaled(scalar) for series in (*local, *self._from_the_past(chain, k, interval))
            ]
        return summands

    def _on(
        self, terms: Iterable[Term], interval: Pair, slopes: _Slopes | None
    ) -> tuple[list[Term], list[Series]]:
        """The terms within a piece, and the summands from the past. With slopes, those of the tangent."""
        local, past = [], []
        for scalar, chain, k in terms:
            term = within(chain, interval).after(Term(scalar, (), k))
            past += [series.scaled(scalar) for series in self._from_the_past(chain, k, interval)]
            if term.is_linear:
                local.append(term)
                continue
            arguments, known = zip(*(self._on(argument, interval, slopes) for argument in k.arguments))
            if slopes is None:
                offsets = tuple(Piecewise([add([*s, f.on(interval)])]) for s, f in zip(known, k.offsets))
                local.append(term._replace(operand=replace(k, arguments=arguments, offsets=offsets)))
                continue
            for slope, argument, summands in zip(slopes[k], arguments, known):
                local += map(term.after(times(slope)).after, argument)
                past += apply_term(term, slope * Piecewise([add(summands)])) if summands else []
        return local, past

    def problem(
        self, interval: Pair, rhs: Sequence[Sequence[Series]], slopes: _Slopes | None = None
    ) -> Problem:
        """The equations on the next piece."""
        equations, pasts = zip(*(self._on(terms, interval, slopes) for terms in self._equations))
        data = [[*given, *(series.scaled(-1) for series in past)] for given, past in zip(rhs, pasts)]
        return Problem(equations, [[Piecewise([series]) for series in each] for each in data], [], interval)

    def operands(self, v: Sequence[Piecewise], slopes: _Slopes | None = None) -> _Operands:
        """v and the nonlinear operands on the next piece. With slopes, each f is its tangent."""
        # Bounds on errors would grow from piece to piece even where the errors themselves fade.
        known: _Operands = dict(enumerate(function.each(_exact) for function in v))
        for k in self._nonlinear:
            images = [self._image(argument, known) for argument in k.arguments]
            if slopes is None:
                arguments = [add([*s, f.on(v[0].domain)]) for s, f in zip(images, k.offsets)]
                self.tangents[k] = Tangent(k, arguments)
                if k in self._inner:
                    known[k] = Piecewise([_exact(self.tangents[k].value(MAX_SIZE))])
            elif k in self._needed:
                known[k] = Piecewise(
                    [_exact(add([multiply(f.pieces[0], add(s)) for f, s in zip(slopes[k], images)]))]
                )
        return known

    def advance(self, v: _Operands) -> list[list[Series]]:
        """Take in the next piece of each operand, and give the summands of u there."""
        missing = self._needed - v.keys()
        v = v | {k: Piecewise([_exact(self.tangents[k].value(MAX_SIZE))]) for k in missing}
        operands = [add(self._image([Term(1.0, chain[1:], k)], v)) for chain, k in self._memories]
        u = [self._image(terms, v) for terms in self._recovery]
        for memory, operand in zip(self._memories.values(), operands):
            memory.add(operand)
        self._inherited.clear()
        return u


def _exact(series: Series) -> Series:
    return series.with_noise(0.0)


def _largest(series: Series) -> float:
    """Its largest value, or that over its weight at an end where it is unbounded."""
    return float(abs(series.values(series.space.grid(64), series.weight.bounded)).max())


def _cancels(tangents: Mapping[Nonlinear, Tangent], v: Sequence[Piecewise]) -> bool:
    """Whether an argument is far smaller than the integral of |v| would be, because v has a thin layer."""
    return any(
        size_of(within(term.chain, w.domain), w.domain) * abs(term.scalar) * v[term.operand].size
        > _CANCELLATION * w.size
        > _CANCELLATION**2 * w.error
        for k, tangent in tangents.items()
        for terms, w in zip(k.arguments, tangent.arguments)
        for term in terms
        if term.is_linear and term.order
    )


def _may_grow(problem: Problem) -> bool:
    """Whether the integrals on a piece are strong enough for growth to be what ails it."""
    terms = [term for equation in problem.equations for term in equation]
    return sum(size_of(term, problem.domain) * (1 if term.order else -1) for term in terms) > 0


def _residuals(problem: Problem, v: Sequence[Piecewise], tangents: Iterable[Tangent]) -> list[float]:
    """For each equation on a piece, how far rounding and the data's errors leave it from holding."""
    noise = {tangent.function: _RESONANCE * tangent.noise for tangent in tangents}

    def error(term: Term) -> float:
        if not term.is_linear:
            return noise[term.operand.function]
        # Newton's method may have stopped short of rounding, which shows in the leading terms.
        return v[term.operand].error / 4 if noise and not term.order else EPS * v[term.operand].size

    return [
        sum(f.error for f in rhs) + sum(size_of(term, problem.domain) * error(term) for term in terms)
        for terms, rhs in zip(problem.equations, problem.rhs)
    ]


def _powers_of_data(problem: Problem, side: Side) -> list[float]:
    """For each equation, the power with which its data, and so their errors, grow at the terminal; or 0."""
    return [min([0.0, *(f.weight.near(side) for f in rhs)]) for rhs in problem.rhs]


def _with_exact_mass(problem: Problem, result: Result, side: Side, solve: Solver) -> Result:
    """One step of iterative refinement for data c d^p with p near -1, which act as an impulse c / (1 + p).

    The matrix leaves an error ε / (1 + p) in v's share of d^p, which u magnifies by 1 / (1 + p) again. In the
    residual, each I^μ d^p keeps its weight d^(p + μ), so nothing but rounding is left in that share.
    """
    powers, weights = _powers_of_data(problem, side), [v.weight.bounded.near(side) for v in result.v]
    if min(powers) > _NEARLY_AN_IMPULSE or powers != weights or not problem.is_linear:
        return result
    residuals, spaces = [], [v.pieces[0].space for v in result.v]
    for terms, rhs, space in zip(problem.equations, problem.rhs, spaces):
        images = [apply_term(term.scaled(-1), result.v[term.operand]) for term in terms]
        residual = add([f.pieces[0] for f in (*rhs, *images)], space)
        # Two digits of it are enough, and its last terms are only rounding.
        residuals.append([Piecewise([residual.with_noise(residual.size / 100).trimmed(residual.size / 1e4)])])
    corrections = solve(problem._replace(rhs=residuals)).v
    v = [Piecewise([add([*old, *new], space)]) for old, new, space in zip(result.v, corrections, spaces)]
    return replace(result, v=v)


def _checked(size: float, interval: Pair, side: Side) -> float:
    if size > _LARGEST_VALUE:
        x = interval[side == "left"]
        raise ValueError(f"the solution overflows: it passes {_LARGEST_VALUE:g} near x = {x:.6g}")
    return size


def _solved_pieces(
    reformulation: Reformulation, solution: _March, side: Side, solve: Solver, splits: bool
) -> Iterator[tuple[Problem, Result, _Operands]]:
    """Each piece's problem and its solution, which the caller takes in before it asks for the next."""
    pending = reformulation.intervals[:: -1 if side == "left" else 1]
    so_far, longest = [0.0] * len(reformulation.forms), 1.0
    while pending:
        interval = pending.pop()
        share = np.ptp(interval) / np.ptp(reformulation.domain)
        if share > longest:
            pending += halves(interval, side)
            continue
        problem = solution.problem(interval, [[f.on(interval) for f in data] for data in reformulation.rhs])
        try:
            result = solve(problem)
            growth = (grows(v.pieces[0], side, size, longest < 1) for v, size in zip(result.v, so_far))
            is_too_long = splits and share > FINEST_SHARE and any(growth)
        except SingularError:
            if not (is_too_long := splits and share > _SHORTEST and _may_grow(problem)):
                raise
        if is_too_long:
            pending.append(interval)
            longest = 0.6 * share
            continue
        # After a few pieces, a longer one is tried again.
        so_far = [_checked(max(size, v.size), interval, side) for size, v in zip(so_far, result.v)]
        longest *= 1.1
        result = _with_exact_mass(problem, result, side, solve)
        yield problem, result, solution.operands(result.v)


class _Reach:
    """Where the next piece of a nonlinear problem is to end, on the way from one edge to the next.

    A piece that crosses a kink does not resolve, and places it only roughly. So the next try ends short of
    the kink, and extrapolates. The last ends just past it, so that no node on either side has crossed.
    """

    def __init__(self, origin: float, edge: float, tol: float) -> None:
        self._origin, self._edge, self._sign = origin, edge, 1 if origin < edge else -1
        self._past = max(_PAST_A_KINK, tol)
        self.start, self._length, self._tries = origin, abs(edge - origin), 1
        self._is_closing_in = self._is_at_kink = False
        self._aim(None, False)

    def _aim(self, end: float | None, is_kink: bool) -> None:
        """At a point, or else at the first of equal parts of what is left."""
        self._is_aimed, self._is_kink = end is not None, is_kink
        if end is None:
            parts = math.ceil(abs(self._edge - self.start) / self._length - 0.1)
            end = self._edge if parts <= 1 else self.start + (self._edge - self.start) / parts
        self._taken = abs(end - self.start)
        self._slack = max(self._past * self._taken, 16 * math.ulp(end))
        self._end = sorted([self.start, end + is_kink * self._sign * self._slack / 2, self._edge])[1]
        self.interval = min(self.start, self._end), max(self.start, self._end)
        self.share = self._taken / abs(self._edge - self._origin)
        self.may_be_singular = is_kink or (self._is_closing_in and self._end == self._edge)

    def fail(self, error: Exception) -> None:
        self._tries += 1
        if isinstance(error, NotSmoothError) and self._tries < _MOST_TRIES:
            kink = sorted(error.breaks)[:: self._sign][0]
            is_sharp = abs(self._end - kink) < _BESIDE**3 * self._taken
            self._aim(kink if is_sharp else kink + (self.start - kink) * _BESIDE / 2, is_sharp)
            return
        self._length = self._taken / 2 ** (1 + (self._tries - 1) // 3)
        extent = max(abs(self.start), abs(self._edge - self._origin))
        if self._length > max(_CLOSEST * abs(self.start - self._origin), _SHORTEST * extent):
            self._aim(None, False)
        elif not (self._is_closing_in or self._is_at_kink):
            raise error
        else:
            raise StalledError(
                f"Newton's method has stalled at x = {self.start:.6g}, where the solution seems to blow up "
                "or to end. If it only turns sharply there, use solve_ivp; if it has branches, try guess="
            ) from error

    def moves_to_kink(self, tangents: Iterable[Tangent]) -> bool:
        """Whether a solved piece ends near a kink but not on it, and so is to be solved again."""
        reach, end = _BESIDE * self._taken, self._end
        window = end - self._sign * reach, end, end + self._sign * min(reach, abs(self._edge - end))
        kinks = sorted(x for tangent in tangents for x in tangent.kinks_beside(*window))[:: self._sign]
        if not kinks or self._tries > 2 * _MOST_TRIES or 0 <= self._sign * (end - kinks[0]) <= self._slack:
            return False
        self._tries += 1
        self._aim(kinks[0], True)
        return True

    def advance(self, terms: int) -> None:
        """After a piece that took this many terms."""
        self._is_closing_in = self._taken < _CLOSEST**0.5 * abs(self.start - self._origin)
        self._is_at_kink = self._is_kink
        has_failed = self._tries > 1 and not self._is_aimed
        length = self._taken * min((_BEST_LENGTH / terms) ** 1.5, 1.0 if has_failed else 4.0)
        # A piece that a kink has cut short says little of how long one can be.
        self._length = min(self._length, max(length, self._length / 2)) if self._is_aimed else length
        self.start, self._tries = self._end, 1
        self._aim(None, False)


def _newton_pieces(
    reformulation: Reformulation, solution: _March, side: Side, newton: Newton
) -> Iterator[tuple[Problem, Result, _Operands]]:
    """The same for a nonlinear problem. Each piece starts from the value at which v has just ended."""
    so_far = [0.0] * len(reformulation.forms)
    last: list[complex] = []
    for origin, edge in pairwise(reformulation.edges[:: 1 if side == "left" else -1]):
        reach = _Reach(origin, edge, newton.tol)
        while reach.start != edge:
            interval = reach.interval
            problem = solution.problem(interval, [[f.on(interval) for f in rhs] for rhs in reformulation.rhs])
            guesses = {k: Piecewise.constant(value, interval) for k, value in enumerate(last)}
            guesses = guesses or {k: guess.piece(interval) for k, guess in newton.guesses.items()}
            try:
                result = newton.solve(problem, guesses, reach.may_be_singular)
                growth = (grows(v.pieces[0], side, size, bool(last)) for v, size in zip(result.v, so_far))
                if reach.share > FINEST_SHARE and any(growth):
                    raise ConvergenceError("the solution grows too much for one series")
                operands = solution.operands(result.v)
                if reach.start == origin and reach.share > _CLOSEST and _cancels(solution.tangents, result.v):
                    raise ConvergenceError("a layer costs digits")
            except FAILURES as error:
                logger.debug("the piece %s is too long: %s", interval, error)
                reach.fail(error)
                continue
            if not reach.moves_to_kink(solution.tangents.values()):
                so_far = [_checked(max(size, v.size), interval, side) for size, v in zip(so_far, result.v)]
                last = [v.pieces[0].end_value(side == "left") for v in result.v]
                reach.advance(result.length)
                yield problem, result, operands


def march(
    reformulation: Reformulation, side: Side, solve: Solver, splits: bool, newton: Newton | None = None
) -> Result:
    """solve takes one linear piece. If splits is true, a piece on which v grows too much is halved.

    The error is the response of the equations, or of their tangent, to Gaussian probes as large as the
    residuals.
    """
    equations = [
        [*form.terms, *(newton.terms[k] if newton else ())] for k, form in enumerate(reformulation.forms)
    ]
    count, known = len(reformulation.forms), [f.known(reformulation.fixed) for f in reformulation.recovery]
    solution, response = _March(reformulation, equations), _March(reformulation, equations)
    v: list[list[Series]] = [[] for _ in range(count)]
    u: list[list[Series]] = [[] for _ in range(count)]
    history: History = []
    errors = [0.0] * count

    def joined(pieces: Sequence[Sequence[Series]]) -> list[Piecewise]:
        return [Piecewise(each[:: 1 if side == "left" else -1]) for each in pieces]

    def solved() -> Iterator[tuple[Problem, Result, _Operands]]:
        try:
            if newton:
                yield from _newton_pieces(reformulation, solution, side, newton)
            else:
                yield from _solved_pieces(reformulation, solution, side, solve, splits)
        except StalledError as error:
            error.partial = Result(joined(u), history, result.reformulation, joined(u), {})
            raise

    for problem, result, operands in solved():
        slopes = {
            k: [Piecewise([rough_slope(tangent, j)]) for j in range(len(k.arguments))]
            for k, tangent in solution.tangents.items()
        }
        interval, probes = problem.domain, gaussian_probes(len(v[0]) + 1, count)[-1]
        sizes = probes * _residuals(problem, result.v, solution.tangents.values())
        powers = (
            [min(0.0, f.weight.near(side)) for f in result.v] if newton else _powers_of_data(problem, side)
        )
        forcing = [[Series.power(power, interval, side, size)] for power, size in zip(powers, sizes)]
        change = solve(response.problem(interval, forcing, slopes)).v
        moved = response.advance(response.operands(change, slopes))
        last, errors = errors, [_largest(add(images)) for images in moved]
        for k, summands in enumerate(solution.advance(operands)):
            (piece,), whole = result.v[k], add([*summands, *(f.on(interval) for f in known[k])])
            v[k].append(piece.with_noise(piece.noise + change[k].size))
            # A probe may be small by chance, so the last piece's counts too.
            u[k].append(whole.with_noise(whole.noise + max(errors[k], last[k])))
        history = max(history, result.history)
    whole_u, whole_v = joined(u), joined(v)
    # One unknown of a system may well be 0 but for its error.
    if max(f.error for f in whole_v) > SINGULAR * max(f.size for f in whole_v) > 0:
        raise singular_error(False)
    for k, function in enumerate(whole_v):
        reformulation.substitution.rules.check(k, function.weight)
    return Result(whole_u, history, reformulation, whole_v, reformulation.fixed)
