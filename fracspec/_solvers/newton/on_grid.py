"""A nonlinear problem in one discretisation, which grows only while the solution is not resolved."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._approx import chebyshev
from ..._approx.chop import significant_length
from ..._approx.exponents import SIDES, UNWEIGHTED, opposite
from ..._checks import EPS, Array, Side
from ..._discretise.galerkin import Galerkin, block_matrix
from ..._discretise.nonlinear_term import DiscreteTerm
from ..._discretise.protocol import DeclinedError, Unknowns
from ..._functions.construction.callables import not_smooth
from ..._functions.piecewise import Piecewise, total
from ..._functions.series import Series
from ..._linalg.scaling import ScaledFactorisation
from ..._linalg.system import Factorisation
from ..._operators.application import apply_term
from ..._operators.assembly import exponents_of, size_of
from ..._operators.calculus import is_local
from ..._operators.factors import Term, direction
from ..._operators.nonlinear import PlainArraysError, Tangent
from ..._operators.pieces.coupling import localised
from ..._problems.blocks import Spaces
from ..._problems.problem import Problem
from ..._problems.reformulation import Reformulation
from ..._problems.substitution import Form
from ..by_galerkin import GalerkinTrial
from ..resolution import Settings, UnresolvedError, resolve
from ..search import Attempt
from ..solution import Result
from .grid import Grid
from .iteration import NewtonError, Step, continued, corrected, iterate

# The most terms in a block, and in all. Past these, a dense step takes a good part of a second.
_LARGEST, _LARGEST_TOTAL = 1024, 2560
# Past the first size, two pieces cost less than one. At the second, the many steps from afar are cheap.
_LARGEST_PIECE, _FIRST_SIZE = 448, 96
# The space is chosen for tangents of up to this many times the size of the leading term, or of their own.
_HEADROOM, _HEADROOM_OF_A_PIECE = 16.0, 4096.0
# An iterate that a size resolves worse than this may be spurious, so the next size does not start from it.
_BELIEVABLE = 1e-2
# The share of an argument that the sizes in a continuation may leave out.
_PATH_TOLERANCE = 1e-4
# At twice the size, a kink leaves last terms that are less than this many times smaller.
_SLOW_DECAY, _KINKS_FROM = 100, 96
# How far from a break a kink is looked for, in lengths of the piece.
_BESIDE = 1e-4
# A kink within this many roundings of a break is on it.
_ROUNDINGS = 16
# A stage moves an oscillation on by about a radian.
_MOST_STAGES = 400


class _Nonlinear(NamedTuple):
    """A nonlinear term, the unknown that leads its equation, and its arguments."""

    term: Term
    row: int
    arguments: Sequence[Form]

    def known(self, index: int, constants: dict[int, complex]) -> list[Piecewise]:
        """The summands of an argument that are not due to v."""
        return [*self.arguments[index].known(constants), *self.term.operand.offsets[index : index + 1]]

    @property
    def functions(self) -> list[Piecewise]:
        return [*(f for form in self.arguments for f in form.free.values()), *self.term.operand.offsets]

    @property
    def tangent(self) -> list[Term]:
        """If each slope is 1."""
        return [self.term.after(inner) for form in self.arguments for inner in form.terms]

    @property
    def is_plain(self) -> bool:
        """Whether the term, its arguments and the steps to them keep functions bounded."""
        terms = [self.term, *(inner for form in self.arguments for inner in form.terms)]
        weights = [function.weight for function in self.functions]
        return all(term.is_bounded for term in terms) and all(
            map(UNWEIGHTED.holds, [*weights, *(exponents_of(term.chain, UNWEIGHTED) for term in terms)])
        )


def _length_of(arguments: Sequence[Series]) -> int:
    """How many terms hold the arguments well enough to start from."""
    return max(significant_length(w.coefficients, _PATH_TOLERANCE * w.size) for w in arguments)


def _tail(step: Step, size: int) -> float:
    """The last terms of v, which has this many in all, as a share of the largest."""
    sizes = abs(step.linear.z[:size])
    return float(sizes[-size // 8 :].max() / (sizes.max() or 1.0))


class OnGrid:
    """The problem with its linear terms reformulated, and what has been found out about its solution.

    It serves the common case, and declines unless: the basis and the size are free; the highest derivatives
    stand in linear terms that have an inverse; no nonlinear term is inside another; all functions are
    bounded; and the blocks are few enough for a dense matrix.

    Attributes
    ----------
    arguments : list of Series
        The best iterate so far: each argument of each nonlinear term, piece after piece.
    last : pair
        The spaces and the z of that iterate, unless it is still the start.
    side : str or None
        The terminal of an initial value problem, unless it insists. A shorter domain is then the remedy
        for a long series or a distant start, so it gives up on those at once.
    slopes : Array
        For each nonlinear term, the largest slope that the spaces allow for.
    """

    def __init__(
        self, problem: Problem, settings: Settings, guesses: Mapping[int, Piecewise], insists: bool = False
    ) -> None:
        if settings.basis or settings.n:
            raise DeclinedError("the basis or the size is given")
        reformulation = linear_part(problem)
        terms = _nonlinear_terms(problem, reformulation)
        self.reformulation, self.terms, self.tol = reformulation, terms, settings.tol
        self.values = [row.value for row in reformulation.rows]
        self.blocks, self.count = reformulation.block_system(), len(reformulation.forms)
        self._images = [
            [
                reformulation.blocks_of([form], [nonlinear.known(index, reformulation.fixed)])
                for index, form in enumerate(nonlinear.arguments)
            ]
            for nonlinear in terms
        ]
        self.arguments: list[Series] = []
        self.last: tuple[Spaces, Array] | None = None
        # Which of the candidate spaces comes next, if any does.
        self.next_space: int | None = 0
        domain, forms = reformulation.domain, reformulation.forms
        leading = [sum(size_of(t, domain) for t in form.terms if t.order == 0) for form in forms]
        norms = [sum(size_of(term, domain) for term in nonlinear.tangent) or 1.0 for nonlinear in terms]
        chains = [t for form in (*forms, *reformulation.solution) for t in form.terms]
        side = None if reformulation.rows else direction(chains + [t for n in terms for t in n.tangent])
        self.side, self.is_initial_value_problem = None if insists else side, side is not None
        self.is_piece = any(nonlinear.term.operand.offsets for nonlinear in terms)
        headroom = _HEADROOM_OF_A_PIECE if self.is_piece else _HEADROOM
        self.slopes = headroom * np.array([leading[n.row] / norm for n, norm in zip(terms, norms)])
        self._start(guesses)

    def _start(self, guesses: Mapping[int, Piecewise]) -> None:
        """From the guesses. An unknown without one meets the conditions with v = 0."""
        linear, constants = self.reformulation, dict(self.reformulation.fixed)
        if any(self.values):
            found = np.linalg.lstsq(np.array(self.blocks.corner), self.values, rcond=None)[0]
            constants.update(zip(linear.unknown, found.tolist()))

        # On a piece, the arguments stay at their first values, to which no integral adds anything.
        is_level = self.is_piece and all(f.number is not None for f in guesses.values())

        def summands(nonlinear: _Nonlinear, index: int) -> list[Piecewise]:
            if not guesses:
                return nonlinear.known(index, constants)
            terms, offsets = nonlinear.term.operand.arguments[index], nonlinear.term.operand.offsets
            terms = [term for term in terms if not (is_level and term.order)]
            rest = linear.image([term for term in terms if term.operand not in guesses]).known(constants)
            images = [apply_term(t, guesses[t.operand]) for t in terms if t.operand in guesses]
            return [*rest, *images, *offsets[index : index + 1]]

        functions = [
            total(summands(nonlinear, index), linear.domain)
            for nonlinear in self.terms
            for index in range(len(nonlinear.arguments))
        ]
        self.arguments = [function.on(interval) for interval in linear.intervals for function in functions]
        if is_level:
            self.arguments = [
                Series.constant(w.end_value(self.side == "right"), w.domain) for w in self.arguments
            ]
        # Continuation may lead to another solution than the one that a guess asks for.
        self.first = self.arguments
        self.may_continue = not self.side and (self.is_initial_value_problem or not guesses)

    def discrete_terms(self, spaces: Spaces) -> Iterator[DiscreteTerm]:
        intervals = self.reformulation.intervals
        for piece in range(len(intervals)):
            for (term, row, _), images in zip(self.terms, self._images):
                outer: dict[int, list[Term]] = {}
                for target in range(len(intervals)):
                    for local in localised([term._replace(operand=0)], target, intervals, 1):
                        if local.operand == piece:
                            outer.setdefault(target * self.count + row, []).append(local)
                arguments = [image[piece] for image in images]
                yield DiscreteTerm(term.operand, outer, arguments, spaces, piece * self.count)

    def _candidates(self) -> Iterator[Spaces]:
        """The spaces of a linear system that asks all that the nonlinear one does."""
        linear = self.reformulation
        forms = [Form([], {}) for _ in linear.forms]
        known = [[Piecewise.constant(1.0, linear.domain)] for _ in linear.forms]
        for nonlinear, slope in zip(self.terms, self.slopes.tolist()):
            term, row, arguments = nonlinear
            forms[row].terms.extend(each.scaled(slope) for each in nonlinear.tangent if each.order)
            forms[row].terms.append(Term(0.0, term.chain, row))
            forms[row].terms.extend(each.scaled(0.0) for form in arguments for each in form.terms)
            known[row] += nonlinear.functions
        return self.blocks.with_more(linear.blocks_of(forms, known)).candidates()

    def attempts(self) -> Iterator[Attempt]:
        while (index := self.next_space) is not None:
            if (spaces := next(itertools.islice(self._candidates(), index, None), None)) is None:
                return
            if any(space.weight != UNWEIGHTED for space in spaces):
                raise DeclinedError("the solution is unbounded at an end")
            self.next_space, run = None, functools.partial(self._solve_in, spaces, index)
            yield Attempt("Newton's method on a grid", spaces, "it holds the tangents so far", run, True)

    def _solve_in(self, spaces: Spaces, index: int) -> Result:
        tangents = _Tangents(self, spaces, index)
        try:
            result = tangents.solve()
            if tangents.is_faithful:
                return result
        except PlainArraysError as error:
            raise DeclinedError(str(error)) from error
        except UnresolvedError as error:
            tangents.check_smooth()
            if self.side and not any(map(tangents.is_rough_at, [self.side] if self.is_piece else SIDES)):
                raise
            # Only fractional powers hold a solution in more terms than the next space does.
            self.next_space = None if spaces[0].is_truncated or spaces[0].is_polynomial else index + 1
            raise DeclinedError(str(error)) from error
        tangents.check_smooth()
        self.next_space = index + 1
        raise DeclinedError("the values on the grid do not stand for the nonlinear terms")

    def last_iterate(self) -> Result | None:
        if self.last is None:
            return None
        linear, (spaces, z) = self.reformulation, self.last
        size = len(z) - 1 - len(linear.unknown)
        blocks = [Series(chebyshev.tapered(z[j : size : len(spaces)]), s) for j, s in enumerate(spaces)]
        v = linear.joined(blocks)
        constants = linear.constants(z[size:-1])
        return Result([form.value(v, constants) for form in linear.solution], [], linear, v, constants)


class _Tangents(Galerkin):
    """At each size, the linear problem of the step with which Newton's method converges there."""

    def __init__(self, search: OnGrid, spaces: Spaces, index: int) -> None:
        super().__init__(search.reformulation, search.blocks, spaces, search.tol)
        self._index, self._edges = index, search.reformulation.edges
        self._search, self._data, self._linear_sizes = search, self.rhs, self._sizes
        self._terms = list(search.discrete_terms(spaces))
        # The one-sided space has a budget because it is dense, which a step is anyway.
        budget = _LARGEST if spaces[0].is_truncated else spaces[0].budget
        self.largest = min(budget, _LARGEST_PIECE if search.side else _LARGEST, _LARGEST_TOTAL // len(spaces))
        self._least = max(self.length, *(term.length for term in self._terms))
        self._last: tuple[Grid, Step, Array]
        self._believed: tuple[Grid, Step] | None = None

    def grid(self, n: int) -> Grid:
        return Grid(self.system, self._data, self._search.values, self._terms, n, self._tol)

    def _resolved(self) -> Result:
        self.length = max(self._least, min(_length_of(self._search.arguments), self.largest // 2))
        if max(self.length, self.spaces[0].first_size) > self.largest:
            raise UnresolvedError("the data are too long for a dense matrix")
        settings, side = Settings(tol=self._tol, limit=self.largest), self._search.side
        if side and (self._search.is_piece or self._least > _FIRST_SIZE):
            self.length = max(self.length, self._likely_length())
            settings = settings._replace(tol=max(self._tol, 3 * EPS), start=1)
        result = resolve(GalerkinTrial, self, settings, not self.spaces[0].is_truncated)
        grid, step, remaining = self._last
        smooth = [
            end for end in SIDES if not self.spaces[0].is_truncated or self.spaces[0].side == opposite(end)
        ]
        # Where f is 0 on a whole piece, it has no rounding to judge its value at a break by.
        pairs = [
            (term, at) for term, at in zip(grid.terms, step.linear.terms) if at.scale or len(self._edges) == 2
        ]
        if len(pairs) < len(grid.terms):
            self.check_smooth()
        # On a piece, the march looks at the end.
        if (
            smooth
            and not self._search.is_piece
            and not all(term.reaches(at, step.linear.z, self._tol, smooth) for term, at in pairs)
        ):
            raise UnresolvedError("a nonlinear term changes next to an end")
        # The part that is rounding is in the estimate already.
        share = (np.maximum(remaining - 2 * step.errors, 0) / step.scales).max()
        return result.with_extra_errors(share * np.array([u.size for u in result.u])) if share else result

    def _likely_length(self) -> int:
        """From the decay of a short series, on which the many first steps are cheap."""
        _, step, _ = self._converged(n := max(self.spaces[0].first_size, min(self._least, _FIRST_SIZE)))
        tail = (step.tolerances / step.scales).max()
        length = int(0.95 * n * np.log(self._tol) / np.log(np.clip(tail, self._tol, _BELIEVABLE)))
        if length > self.largest:
            raise UnresolvedError("the solution is too long for a dense matrix")
        return length

    def solve(self) -> Result:
        try:
            return self._resolved()
        except (NewtonError, ValueError):
            if not self._search.may_continue or not self._follow_growing_domain():
                raise
        return self._resolved()

    def _follow_growing_domain(self) -> bool:
        search = self._search
        path = _GrowingDomain(self, search.reformulation.substitution.orders)
        search.last, found = None, continued(path, search.first, _MOST_STAGES)
        search.arguments = found or []
        return found is not None

    def scales(self, unknowns: Unknowns) -> Array:
        """At an equilibrium, v is 0 but for the rounding of the nonlinear terms."""
        pairs = zip(self._terms, self._last[1].linear.terms)
        forcing = sum(term.sizes * at.scale for term, at in pairs) / self._sizes.diagonal()
        return np.maximum(super().scales(unknowns), EPS**0.5 * forcing)

    def _converged(self, n: int) -> tuple[Grid, Step, Array]:
        search, grid = self._search, self.grid(n)
        step, remaining = iterate(grid, grid.sampled(search.arguments), search.is_initial_value_problem)
        if (step.tolerances > max(_BELIEVABLE, self._tol) * step.scales).any():
            return grid, step, remaining
        search.arguments, search.last = grid.interpolants(step.end), (self.spaces, step.linear.z)
        earlier, self._believed = self._believed, (grid, step)
        if earlier and n >= max(_KINKS_FROM, 1.4 * earlier[0].n):
            least = max(
                _tail(earlier[1], earlier[0].n * len(self.spaces)) / _SLOW_DECAY, _SLOW_DECAY * self._tol
            )
            if _tail(step, n * len(self.spaces)) > least:
                self.check_smooth()
        slopes = [max(abs(slope).max() for slope in at.slopes) for at in step.linear.terms]
        steepest = np.reshape(slopes, (-1, len(search.terms))).max(axis=0)
        if (is_steeper := steepest > search.slopes).any():
            search.slopes = np.where(is_steeper, _HEADROOM * steepest, search.slopes)
            if self.spaces[0].is_truncated:
                search.next_space = self._index
                raise DeclinedError("the slopes need a space that reaches closer to the ends")
        return grid, step, remaining

    def factorise(self, n: int, shift: complex = 0.0) -> Factorisation | ScaledFactorisation:
        grid, step, remaining = self._converged(n)
        slopes = [[abs(slope).max() for slope in at.slopes] for at in step.linear.terms]
        factors, self.rhs = grid.factorised(step.linear)
        self._sizes = self._linear_sizes + sum(
            slope * norms
            for partials, term in zip(slopes, self._terms)
            for slope, norms in zip(partials, term.norms)
        )
        self._last, self.length = (grid, step, remaining), max(self.length, n)
        return factors

    def check_smooth(self) -> None:
        """Raise `NotSmoothError` with all the kinks that the best iterate crosses."""
        if self._believed is None:
            return
        grid, step = self._believed
        arguments, errors = iter(grid.interpolants(step.end)), itertools.cycle(step.tolerances + step.errors)
        kinks = []
        for term in self._terms:
            count = len(term.inner)
            series = list(itertools.islice(arguments, count))
            kinks += term.operand.kinks(series, list(itertools.islice(errors, count)))
            rounding = _ROUNDINGS * EPS * max(map(abs, term.space.domain))
            # One that is all but on a break shows only from both sides.
            for end in set(term.space.domain) & set(self._edges[1:-1]):
                reach = _BESIDE * (sum(term.space.domain) - 2 * end)
                found = Tangent(term.operand, series).kinks_beside(end + reach, end, end - reach)
                kinks += [x for x in found if rounding < abs(x - end) < _BESIDE * abs(reach)]
        gap = _BESIDE**2 * np.ptp(self.reformulation.domain)
        if distinct := [x for x, after in itertools.pairwise([*sorted(kinks), np.inf]) if after - x > gap]:
            raise not_smooth("Pointwise's f(x, u)", distinct)

    def is_rough_at(self, side: Side) -> bool:
        """Whether the iterate's last terms are due to that end, so that a shorter domain would not help."""
        if self._believed is None:
            return False
        values = [at.value / (at.scale or 1.0) for at in self._believed[1].linear.terms]
        roughness = np.max([chebyshev.roughness(chebyshev.to_coefficients(f)) for f in values], axis=0)
        return bool(np.argmax(roughness[:: 1 if side == "right" else -1]) < len(values[0]) / 32)

    @property
    def is_faithful(self) -> bool:
        """Whether the values on the grid stand for the nonlinear terms."""
        grid, step, _ = self._last
        return all(
            term.holds(at, step.linear.z, self._tol)
            for term, at in zip(grid.terms, step.linear.terms)
            if at.scale or len(self._edges) == 2
        )


class _GrowingDomain:
    """The `Path` on which the highest derivatives are divided by the strength.

    That is to solve on a shorter domain, and to stretch the result. So on an initial value problem, it
    fails only if the solution does not go on.
    """

    def __init__(self, tangents: _Tangents, orders: Sequence[float]) -> None:
        self._tangents, spaces = tangents, tangents.spaces
        # An algebraic equation among differential ones must hold all the way.
        is_divided = [order > 0 or max(orders) == 0 for order in orders] * len(spaces)
        images = [
            image._replace(terms=[t for t in image.terms if is_local(t) and is_divided[t.operand]])
            for image in tangents.blocks.equations
        ]
        self._matrix = block_matrix(images, spaces, [UNWEIGHTED] * len(spaces))
        self._resize(spaces[0].first_size)

    def _resize(self, n: int) -> None:
        if n > self._tangents.largest:
            raise UnresolvedError("the solution is too long for this space")
        self._grid = self._tangents.grid(n)
        self._leading = self._matrix.section(n * len(self._tangents.spaces))

    def between(self, first: list[Series], second: list[Series], share: float) -> list[Series]:
        grid = self._grid
        return grid.interpolants(grid.between(grid.sampled(first), grid.sampled(second), share))

    def corrected(self, state: list[Series], strength: float) -> list[Series] | None:
        self._grid.set_extra((1 / strength - 1) * self._leading)
        if (values := corrected(self._grid, self._grid.sampled(state))) is None:
            return None
        if _length_of(found := self._grid.interpolants(values)) > self._grid.n - self._grid.n // 8:
            self._resize(3 * self._grid.n // 2)
            return self.corrected(found, strength)
        return found


def linear_part(problem: Problem) -> Reformulation:
    """The linear terms, as integral equations of the second kind."""
    linear = [[term for term in terms if term.is_linear] for terms in problem.equations]
    found = Reformulation(problem._replace(equations=linear, edges=problem.all_edges))
    if found.substitution.is_led_by_kernel or found.differentiates or found.is_rescaled:
        raise DeclinedError(
            "the linear terms are of the first kind, or their leading coefficient is unbounded"
        )
    return found


def _nonlinear_terms(problem: Problem, reformulation: Reformulation) -> list[_Nonlinear]:
    if 64 * len(problem.equations) * len(reformulation.intervals) > _LARGEST_TOTAL:
        raise DeclinedError("there are too many unknowns and pieces for a dense matrix")
    terms = []
    for row, index in enumerate(reformulation.equations):
        for term in (term for term in problem.equations[index] if not term.is_linear):
            if not all(inner.is_linear for argument in term.operand.arguments for inner in argument):
                raise DeclinedError("one nonlinear term is inside another")
            terms.append(_Nonlinear(term, row, list(map(reformulation.image, term.operand.arguments))))
    if not all(term.is_plain for term in terms):
        raise DeclinedError("a nonlinear term has the highest derivative, or is unbounded")
    return terms
