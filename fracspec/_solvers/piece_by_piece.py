"""Solving an equation that looks one way only, piece after piece.

The cost is then about linear in the number of pieces, and each is accurate relative to the size so far.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._approx.probes import gaussian_probes
from .._checks import EPS, Pair, Side
from .._errors import SingularError
from .._functions.arithmetic import add
from .._functions.growth import FINEST_SHARE, grows, halves
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._operators.application import apply_term
from .._operators.assembly import size_of
from .._operators.factors import BoundedFactor, Chain, Term
from .._operators.pieces.coupling import within
from .._operators.pieces.history import Memory
from .._problems.problem import Problem
from .._problems.reformulation import Reformulation
from .resolution import SINGULAR, singular_error
from .solution import History, Result

# Past this size a product of two values may overflow.
_LARGEST_VALUE = 1e290
# A singular piece is halved only down to this share of the domain, which its ends can still resolve.
_SHORTEST = 2.0**-40
# Below this exponent p, the loss of 1 / (1 + p)² is worth a second solve.
_NEARLY_AN_IMPULSE = -0.92

Solver = Callable[[Problem], Result]


class _March:
    """The pieces of v so far, and the memory of them in each chain's integrals."""

    def __init__(self, reformulation: Reformulation) -> None:
        self._equations = [form.terms for form in reformulation.forms]
        self._recovery = [form.terms for form in reformulation.recovery]
        terms = [term for group in (*self._equations, *self._recovery) for term in group]
        self._memories = {
            (chain[index:], k): Memory(factor, reformulation.domain)
            for _, chain, k in terms
            for index, factor in enumerate(chain)
            if isinstance(factor, BoundedFactor) and not factor.is_local
        }
        self._inherited: dict[tuple[Chain, int, Pair], list[Series]] = {}

    def _from_the_past(self, chain: Chain, k: int, interval: Pair) -> list[Series]:
        """The summands of a chain's image on a piece that are due to the pieces before it."""
        if chain and (chain, k, interval) not in self._inherited:
            inner = self._from_the_past(chain[1:], k, interval)
            local = list(apply_term(within(chain[:1], interval), Piecewise([add(inner)]))) if inner else []
            memory = self._memories.get((chain, k))
            self._inherited[chain, k, interval] = local + (memory.on(interval) if memory else [])
        return self._inherited.get((chain, k, interval), [])

    def _image(self, terms: Iterable[Term], v: Sequence[Piecewise]) -> list[Series]:
        interval, summands = v[0].domain, []
        for scalar, chain, k in terms:
            local = apply_term(within(chain, interval), v[k])
            summands += [
                series.scaled(scalar) for series in (*local, *self._from_the_past(chain, k, interval))
            ]
        return summands

    def problem(self, interval: Pair, rhs: Sequence[Sequence[Series]]) -> Problem:
        """The equations on the next piece."""
        equations, data = [], []
        for terms, given in zip(self._equations, rhs):
            equations.append([within(c, interval).after(Term(s, (), k)) for s, c, k in terms])
            past = [each.scaled(-s) for s, c, k in terms for each in self._from_the_past(c, k, interval)]
            data.append([Piecewise([series]) for series in (*given, *past)])
        return Problem(equations, data, [], interval)

    def advance(self, v: Sequence[Piecewise]) -> list[list[Series]]:
        """Take in the next piece of v, and give the summands of u there."""
        # Bounds on errors would grow from piece to piece even where the errors themselves fade.
        v = [function.each(lambda series: series.with_noise(0.0)) for function in v]
        operands = [add(self._image([Term(1.0, chain[1:], k)], v)) for chain, k in self._memories]
        u = [self._image(terms, v) for terms in self._recovery]
        for memory, operand in zip(self._memories.values(), operands):
            memory.add(operand)
        self._inherited.clear()
        return u


def _may_grow(problem: Problem) -> bool:
    """Whether the integrals on a piece are strong enough for growth to be what ails it."""
    terms = [term for equation in problem.equations for term in equation]
    return sum(size_of(term, problem.domain) * (1 if term.order else -1) for term in terms) > 0


def _residuals(problem: Problem, v: Sequence[Piecewise]) -> list[float]:
    """For each equation on a piece, how far rounding and the data's errors leave it from holding."""
    return [
        sum(f.error for f in rhs) + sum(size_of(t, problem.domain) * EPS * v[t.operand].size for t in terms)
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
) -> Iterator[tuple[Problem, Result]]:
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
        yield problem, _with_exact_mass(problem, result, side, solve)


def march(reformulation: Reformulation, side: Side, solve: Solver, splits: bool) -> Result:
    """solve is the solver for one piece. If splits is true, a piece on which v grows too much is halved.

    The error is the response of the same equations to Gaussian probes as large as the residuals.
    """
    count, known = len(reformulation.forms), [f.known(reformulation.fixed) for f in reformulation.recovery]
    solution, response = _March(reformulation), _March(reformulation)
    v: list[list[Series]] = [[] for _ in range(count)]
    u: list[list[Series]] = [[] for _ in range(count)]
    history: History = []
    errors = [0.0] * count
    for problem, result in _solved_pieces(reformulation, solution, side, solve, splits):
        interval, probes = problem.domain, gaussian_probes(len(v[0]) + 1, count)[-1]
        sizes, powers = probes * _residuals(problem, result.v), _powers_of_data(problem, side)
        forcing = [[Series.power(power, interval, side, size)] for power, size in zip(powers, sizes)]
        change = solve(response.problem(interval, forcing)).v
        last, errors = errors, [sum(series.size for series in images) for images in response.advance(change)]
        for k, summands in enumerate(solution.advance(result.v)):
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
