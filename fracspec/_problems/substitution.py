"""The substitution that turns a differential equation into an integral one of the second kind.

The new unknown v is the leading term's image of u. Undoing that term factor by factor gives

    u = (integrals of v) + Σ c_j φ_j,

where the free terms φ_j span its null space. Every other term is then applied to this: by the rules
of calculus to the part in v, so that each derivative cancels an integral, and directly to the φ_j.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from .._checks import Pair, Side
from .._errors import SingularError
from .._functions.differentiation.derivatives import Fallback
from .._functions.piecewise import Piecewise, total
from .._functions.series import Series
from .._operators.application import apply_term, is_integral
from .._operators.calculus import Differentiation, FractionalIntegral, Multiplier
from .._operators.factors import Chain, Term, collected
from .._operators.laplacian.gathering import is_two_sided
from .._operators.rules import Rules
from .problem import Condition
from .zero_ends import ZeroEnds, with_leader_gathered


class Form(NamedTuple):
    """Σ terms(v) + Σ c_j free[j]."""

    terms: list[Term]
    free: dict[int, Piecewise]

    def known(self, constants: dict[int, complex]) -> list[Piecewise]:
        """The free terms, times those constants that are given."""
        return [function.scaled(constants[j]) for j, function in self.free.items() if constants.get(j)]

    def value(
        self, v: Sequence[Piecewise], constants: dict[int, complex], fallback: Fallback | None = None
    ) -> Piecewise:
        images = [apply_term(term, v[term.operand], fallback) for term in self.terms]
        return total(images + self.known(constants), v[0].domain)


def _core(chain: Chain) -> Chain:
    """A chain without the coefficients in front of it."""
    while chain and isinstance(chain[0], Multiplier):
        chain = chain[1:]
    return chain


def _fractional_sides(chain: Chain) -> list[Side]:
    """The sides of a chain's fractional derivatives, outermost first."""
    return [
        factor.side
        for index, factor in enumerate(chain)
        if isinstance(factor, FractionalIntegral)
        and factor.power % 1
        and any(isinstance(other, Differentiation) for other in chain[max(index - 1, 0) : index + 2])
    ]


def _derivative_side(terms: Sequence[Term], core: Chain) -> Side:
    """The end from which integer derivatives are undone."""
    if len(set(leading := _fractional_sides(core))) > 1:
        return leading[-1]
    sides = {side for term in terms if term.order > 0 for side in _fractional_sides(term.chain)}
    if len(sides) > 1:
        raise ValueError(
            "the equation has fractional derivatives of different orders on both sides, left and right, "
            "which fracspec cannot solve. The two must have one order, or be composed with @"
        )
    others = [factor.terminal for term in terms for factor in term.chain if factor.terminal]
    return next(iter(sides), others[0] if len(set(others)) == 1 else "left")


def _inverses(core: Chain, side: Side, domain: Pair) -> Iterator[tuple[int, Term, list[Piecewise]]]:
    """The steps that undo a chain: how many factors are then undone, the inverse, and the null space.

    Where the chain has derivatives from both sides, each is undone whole and from its own side.
    """
    index, is_mixed = 0, len(set(_fractional_sides(core))) > 1
    while index < len(core):
        pair = core[index : index + 2]
        if not (is_mixed and (sides := _fractional_sides(pair))):
            index += 1
            yield index, *pair[0].inverse(side, domain)
            continue
        (first, null_space), (second, rest) = (factor.inverse(sides[0], domain) for factor in pair)
        (inverse,) = Rules().compose(second.chain, [first.scaled(second.scalar)])
        index += 2
        yield index, inverse, [apply_term(second, function) for function in null_space] + rest


def _kernel_core(terms: Sequence[Term]) -> tuple[Chain, Side] | None:
    """If an integral with no inverse leads: the derivative that it acts on, and its side."""
    found = [
        (
            Term(1.0, term.chain[index + 1 :]).order,
            term.order,
            _core(term.chain[index + 1 :]),
            factor.terminal,
        )
        for term in terms
        for index, factor in enumerate(term.chain)
        if factor.terminal
        and not factor.is_invertible
        and all(f.is_invertible for f in term.chain[index + 1 :])
    ]
    if not found:
        return None
    undone = [term.order for term in terms if all(factor.is_invertible for factor in term.chain)]
    order, _, core, side = max(found, key=lambda entry: entry[:2])
    if order <= max(undone, default=-math.inf):
        return None
    highest = max(term.order for term in terms)
    if len({f.terminal for term in terms if term.order == highest for f in term.chain} - {None}) > 1:
        raise SingularError(
            "the equation is led by kernels from both sides, left and right, which fracspec cannot solve"
            + ("" if order > 0 else ". It is of the first kind; add a multiple of u to regularise it")
        )
    return core if order > 0 else (), side


def _whole_derivative(terms: Sequence[Term]) -> tuple[Chain, Side] | None:
    """If a Caputo derivative leads: the whole derivative inside it, and its side."""
    core = _leading_core(terms)
    is_caputo = len(core) == 2 and isinstance(core[1], Differentiation) and _fractional_sides(core)
    return (core[1:], _fractional_sides(core)[0]) if is_caputo else None


def highest_derivative(terms: Sequence[Term]) -> Term:
    """Of one unknown's terms, that of highest order; or the derivative under a kernel that leads them."""
    if (found := _kernel_core(terms)) is not None:
        return Term(1.0, found[0], terms[0].operand)
    return max(terms, key=lambda term: term.order)


def _leading_core(terms: Sequence[Term]) -> Chain:
    if not terms:
        raise SingularError("the operator is zero, and so singular")
    order = max(term.order for term in terms)
    cores = [_core(term.chain) for term in terms if term.order == order]
    if order == 0 and all(factor.order <= 0 for core in cores for factor in core):
        return ()
    usable = [core for core in cores if all(factor.is_invertible for factor in core)]
    if order < 0 and (len(usable) < len(cores) or len({f.terminal for c in cores for f in c} - {None}) > 1):
        raise SingularError(
            "this equation of the first kind is singular or too ill-posed to solve: its leading term "
            "must integrate from one side only, and Fredholm's integral smooths away what determines u. "
            "Add a small multiple of u to regularise it"
        )
    if not usable:
        raise ValueError("the term of highest order must be made of derivatives, Integral and Multiply alone")
    # With a Riemann-Liouville and a Caputo derivative of one order, only bounded free terms suit both.
    return min(usable, key=lambda core: (len(core), not core or not isinstance(core[-1], Differentiation)))


def _may_jump(terms: Sequence[Term], core: Chain) -> bool:
    """Whether the core is a whole derivative that stands only under bounded kernels.

    These take a delta function to a jump, so a jump in the data makes one in the derivative below the core.
    """
    order = Term(1.0, core).order
    is_whole = bool(core) and all(isinstance(factor, Differentiation) for factor in core)
    if not is_whole or any(term.order > order - 1 for term in terms):
        return False
    # A delta function passes through nothing but an integral.
    return all(
        is_integral(term.chain[index - 1])
        for term in terms
        for index, factor in enumerate(term.chain)
        if isinstance(factor, Differentiation) and Term(1.0, term.chain[index:]).order == order
    )


def _by_unknown(equations: Sequence[Sequence[Term]], unknowns: int) -> list[list[Term]]:
    return [[term for terms in equations for term in terms if term.operand == k] for k in range(unknowns)]


class Substitution:
    """The unknowns, and any operator's image of them, as a `Form` in the new unknowns.

    If collocates is true, the integral in a leading Caputo derivative is not undone, but taken as a kernel.

    Attributes
    ----------
    count : int
        The number of free terms, and so of conditions.
    orders, sides : list
        For each unknown, the order of its leading term, and the end from which that is undone.
    is_led_by_kernel : bool
        Whether a leading integral cannot be undone, so that the equation for v is of the first kind.
    steps : dict
        The free terms, beyond `count`, that are due to delta functions in v at breaks. For the index of each
        one's constant: its unknown, the piece on which it starts, and the function.
    """

    def __init__(
        self, equations: Sequence[Sequence[Term]], unknowns: int, domain: Pair, collocates: bool = False
    ) -> None:
        self.domain, self.count = domain, 0
        stated = _by_unknown(equations, unknowns)
        self._two_sided_orders = {
            k: max(term.order for term in terms) for k, terms in enumerate(stated) if is_two_sided(terms)
        }
        groups = _by_unknown([self._gathered(terms) for terms in equations], unknowns)
        kernels = [
            _kernel_core(terms) or (_whole_derivative(terms) if collocates else None) for terms in groups
        ]
        self.is_led_by_kernel = any(kernels)
        self._may_jump = [bool(k and _may_jump(terms, k[0])) for k, terms in zip(kernels, groups)]
        self.steps: dict[int, tuple[int, int, Piecewise]] = {}
        cores = [kernel[0] if kernel else _leading_core(terms) for kernel, terms in zip(kernels, groups)]
        self._zero_ends = {k: ZeroEnds(k, stated[k], cores[k]) for k in self._two_sided_orders}
        self.sides = [
            "left" if k in self._zero_ends else kernel[1] if kernel else _derivative_side(groups[k], cores[k])
            for k, kernel in enumerate(kernels)
        ]
        self.rules = Rules(dict(enumerate(self.sides)))
        self.orders = [Term(1.0, core).order for core in cores]
        self.is_trivial = not any(cores)
        self._images: dict[tuple[Chain, int], Form] = {}
        for k, core in enumerate(cores):
            form = self._images[core, k] = Form([Term(1.0, (), k)], {})
            for count, inverse, null_space in _inverses(core, self.sides[k], domain):
                form = self._images[core[count:], k] = self._applied(inverse, form)
                form.free.update(enumerate(null_space, self.count))
                self.count += len(null_space)

    def allow_jumps(self, intervals: Sequence[Pair]) -> None:
        """Give a step at each break to the unknowns whose derivatives stand under bounded kernels."""
        for k in (k for k, may_jump in enumerate(self._may_jump) if may_jump):
            (a, b), is_left = self.domain, self.sides[k] == "left"
            for index in range(is_left, len(intervals) - 1 + is_left):
                reached = (intervals[index][0], b) if is_left else (a, intervals[index][1])
                rest = Series.constant(0.0, (a, reached[0]) if is_left else (reached[1], b))
                step = Series.power(self.orders[k] - 1, reached, self.sides[k])
                function = Piecewise([rest, step] if is_left else [step, rest])
                self.steps[self.count + len(self.steps)] = k, index, function

    def _gathered(self, terms: Sequence[Term]) -> Sequence[Term]:
        for k, order in self._two_sided_orders.items():
            terms = with_leader_gathered(terms, k, order, self.domain)
        return terms

    def remaining(self, conditions: Sequence[Condition]) -> Sequence[Condition]:
        """The conditions that the free terms are to meet."""
        for zero_ends in self._zero_ends.values():
            conditions = zero_ends.replaced(conditions)
        return conditions

    @property
    def description(self) -> str:
        if len(self.orders) > 1:
            orders = ", ".join(f"unknown {k} of order {order:.15g}" for k, order in enumerate(self.orders))
            return f"a system with {orders}"
        if self.is_led_by_kernel and self.orders[0] > 0:
            return f"an equation with derivatives of order up to {self.orders[0]:.15g}"
        return f"an equation of order {self.orders[0]:.15g}" if self.orders[0] > 0 else "an integral equation"

    @property
    def dim(self) -> int:
        """The dimension of the ball in which the unknowns are radial, or else 1."""
        return max((zero_ends.leader.dim for zero_ends in self._zero_ends.values()), default=1)

    @property
    def centre_allowance(self) -> float:
        """How far below -1 the exponent of v may lie at a ball's centre: as far as leaves u bounded."""
        return max(0.0, min(self.orders) - 1) if self.dim > 1 else 0.0

    @property
    def has_unbounded_free_term(self) -> bool:
        forms = (self._images[(), k] for k in range(len(self.orders)))
        return any(min(function.weight) < 0 for form in forms for function in form.free.values())

    def _applied(self, outer: Term, form: Form, kept: Collection[int] | None = None) -> Form:
        free = {}
        for j, function in form.free.items():
            if (kept is None or j in kept) and not (image := apply_term(outer, function)).is_zero:
                free[j] = image
        return Form([term.scaled(outer.scalar) for term in self.rules.compose(outer.chain, form.terms)], free)

    def _on_known_image(self, term: Term) -> list[tuple[Term, Form]]:
        """The term as a sum of others, each on an image of its unknown that is already known."""
        scalar, chain, k = term
        start = 0
        while start < len(chain) and (chain[start:], k) not in self._images:
            start += 1
        outer, known = Term(scalar, chain[:start]), chain[start:]
        if k not in self._zero_ends or outer.is_bounded or Term(1.0, known).order > 0:
            return [(outer, self._images[known, k])]
        # A derivative's matrix needs the weights that the integrals before it give, on free terms too.
        zero_ends = self._zero_ends[k]
        inner = self._images[zero_ends.chain, k]
        return [(term.scaled(scalar), inner) for term in zero_ends.after_inverse(chain)]

    def image(self, terms: Sequence[Term], kept: Collection[int] | None = None) -> Form:
        """An operator's image of the unknowns. Free terms other than those kept are known to be absent."""
        pairs = [pair for term in self._gathered(terms) for pair in self._on_known_image(term)]
        forms = [self._applied(outer, inner, kept) for outer, inner in pairs]
        for j, (k, _, step) in self.steps.items():
            forms += [Form([], {j: apply_term(term, step)}) for term in terms if term.operand == k]
        summands: dict[int, list[Piecewise]] = {}
        for form in forms:
            for j, function in form.free.items():
                summands.setdefault(j, []).append(function)
        free = {j: total(summands[j], self.domain) for j in sorted(summands)}
        return Form(collected([term for form in forms for term in form.terms]), free)
