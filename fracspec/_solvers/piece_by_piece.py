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
# A kink takes about four tries, and each other kink before it one more.
_MOST_TRIES = 12

Solver = Callable[[Problem], Result]
# On one piece: each v by its index, and each nonlinear operand's values; and each such operand's slopes.
_Operands = dict[Any, Piecewise]
_Slopes = dict[Nonlinear, list[Piecewise]]


class Newton(NamedTuple):
    """Each equation's nonlinear terms in v; the solver for one piece, from guesses; and the first guesses."""

    terms: Sequence[Sequence[Term]]
    solve: Callable[[Problem, Mapping[int, Piecewise], bool], Result]
    guesses: Mapping[int, Piecewise]
    tol: float


class StalledError(NewtonError):
    """The pieces have closed in on a point, past which the solution does not go on."""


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
                known[k] = Piecewise([_exact(add([multiply(*f, add(s)) for f, s in zip(slopes[k], images)]))])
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
    noise = {tangent.function: tangent.noise for tangent in tangents}

    def error(term: Term) -> float:
        return EPS * v[term.operand].size if term.is_linear else noise[term.operand.function]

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
    residual, each integral keeps the power that it gains, so nothing but rounding is left in that share.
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
        so_far, longest = [max(size, v.size) for size, v in zip(so_far, result.v)], 1.1 * longest
        if max(so_far) > _LARGEST_VALUE:
            x = interval[side == "left"]
            raise ValueError(f"the solution overflows: it passes {_LARGEST_VALUE:g} near x = {x:.6g}")
        result = _with_exact_mass(problem, result, side, solve)
        yield problem, result, solution.operands(result.v)


def _newton_pieces(
    reformulation: Reformulation, solution: _March, side: Side, newton: Newton
) -> Iterator[tuple[Problem, Result, _Operands]]:
    """The same for a nonlinear problem. Its pieces are as long as suits Newton's method, or end at a kink.

    A piece that crosses a kink does not resolve, and places it only roughly. So the next try ends short of
    the kink, and extrapolates. The last ends just past it, so that no node on either side has crossed.
    """
    sign, so_far = 1 if side == "left" else -1, [0.0] * len(reformulation.forms)
    last: list[complex] = []
    for origin, edge in pairwise(reformulation.edges[::sign]):
        x, length, tries, is_closing_in = origin, abs(edge - origin), 0, False
        aim, is_kink = None, False
        while x != edge:
            parts = math.ceil(abs(edge - x) / length - 0.1)
            end = aim if aim is not None else edge if parts <= 1 else x + (edge - x) / parts
            interval, taken, tries = (min(x, end), max(x, end)), abs(end - x), tries + 1
            slack = max(_PAST_A_KINK * taken, newton.tol * taken, 16 * math.ulp(end))
            problem = solution.problem(
                interval, [[f.on(interval) for f in data] for data in reformulation.rhs]
            )
            guesses = {k: Piecewise.constant(value, interval) for k, value in enumerate(last)}
            try:
                result = newton.solve(
                    problem,
                    guesses or {k: f.piece(interval) for k, f in newton.guesses.items()},
                    is_kink or (is_closing_in and end == edge),
                )
                growth = (grows(v.pieces[0], side, size, bool(last)) for v, size in zip(result.v, so_far))
                if taken > FINEST_SHARE * abs(edge - origin) and any(growth):
                    raise ConvergenceError("the solution grows too much for one series")
                operands = solution.operands(result.v)
                if (
                    x == origin
                    and taken > _SHORTEST**0.5 * abs(edge - x)
                    and _cancels(solution.tangents, result.v)
                ):
                    raise ConvergenceError("a layer costs digits")
            except FAILURES as error:
                logger.debug("the piece %s is too long: %s", interval, error)
                if isinstance(error, NotSmoothError) and tries < _MOST_TRIES:
                    aim = sorted(error.breaks)[::sign][0]
                    is_kink = abs(end - aim) < _BESIDE**3 * taken
                    aim += sign * slack / 2 if is_kink else (x - aim) * _BESIDE / 2
                else:
                    length, aim, is_kink = taken / 2 ** (1 + tries // 3), None, False
                if length < max(_CLOSEST * abs(x - origin), _SHORTEST * max(abs(x), abs(edge - origin))):
                    if not is_closing_in:
                        raise
                    raise StalledError(
                        f"Newton's method has stalled at x = {x:.6g}, where the solution seems to blow up or "
                        "to end. If it only turns sharply there, use solve_ivp"
                    ) from error
                continue
            window = end - sign * _BESIDE * taken, end, end + sign * min(_BESIDE * taken, abs(edge - end))
            kinks = sorted(y for tangent in solution.tangents.values() for y in tangent.kinks_beside(*window))
            if kinks and tries < 2 * _MOST_TRIES and not 0 <= sign * (end - kinks[::sign][0]) <= slack:
                aim, is_kink = kinks[::sign][0] + sign * slack / 2, True
                logger.debug("the piece %s is to end at the kink %r", interval, aim)
                continue
            so_far = [max(size, v.size) for size, v in zip(so_far, result.v)]
            last = [v.pieces[0].end_value(side == "left") for v in result.v]
            is_closing_in = is_kink or taken**2 < _CLOSEST * (x - origin) ** 2
            stretch = min((_BEST_LENGTH / result.length) ** 1.5, 1.0 if tries > 1 and aim is None else 4.0)
            length = taken * stretch if aim is None else min(length, max(taken * stretch, length / 2))
            x, tries, aim, is_kink = end, 0, None, False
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
    for problem, result, operands in (
        _newton_pieces(reformulation, solution, side, newton)
        if newton
        else _solved_pieces(reformulation, solution, side, solve, splits)
    ):
        slopes = {
            k: [Piecewise([rough_slope(tangent, j)]) for j in range(len(k.arguments))]
            for k, tangent in solution.tangents.items()
        }
        interval, probes = problem.domain, gaussian_probes(len(v[0]) + 1, count)[-1]
        sizes, powers = (
            probes * _residuals(problem, result.v, solution.tangents.values()),
            _powers_of_data(problem, side),
        )
        powers = [min(0.0, f.weight.near(side)) for f in result.v] if newton else powers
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
    whole_u, whole_v = (
        [Piecewise(pieces[:: 1 if side == "left" else -1]) for pieces in each] for each in (u, v)
    )
    # One unknown of a system may well be 0 but for its error.
    if max(f.error for f in whole_v) > SINGULAR * max(f.size for f in whole_v) > 0:
        raise singular_error(False)
    for k, function in enumerate(whole_v):
        reformulation.substitution.rules.check(k, function.weight)
    return Result(whole_u, history, reformulation, whole_v, reformulation.fixed)
