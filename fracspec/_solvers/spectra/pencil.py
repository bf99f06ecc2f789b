"""op u = λ mass u under homogeneous conditions, reformulated as a pencil in v and the free constants."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._approx.blas import matmul
from ..._approx.chebyshev import resized
from ..._approx.chop import significant_length
from ..._checks import EPS, Array, Pair
from ..._discretise.galerkin import as_vector, block_columns, block_matrix, row_matrices
from ..._errors import SingularError
from ..._functions.piecewise import Edges
from ..._linalg.columns import Matrix, Sum
from ..._linalg.scaling import balancing_units, powers_of_two
from ..._linalg.system import Factorisation, System
from ..._operators.algebra import Context, Operator
from ..._operators.assembly import size_of
from ..._operators.calculus import Multiplier
from ..._operators.factors import Term, collected
from ..._problems.blocks import Image, Spaces
from ..._problems.equations import check_all_appear, check_count, terms_on_unknowns
from ..._problems.matching import diagonal_blocks, leaders_of
from ..._problems.problem import Condition, Problem, as_pairs, bind
from ..._problems.reformulation import Reformulation, unbounded_powers
from ..._problems.substitution import Substitution
from .essential import EssentialSpectrum

# The dense eigenvalue and Schur problems of this size take tens of seconds.
LARGEST_SIZE = 2048
# A shift will do if the inverse is at most this many times what its distance from the target explains.
_ACCEPTABLE_AMPLIFICATION = 30


Equations = Sequence[Sequence[Term]]


def bound_problem(
    sides: Mapping[str, Sequence[Operator]], conditions: Any, domain: Any, breakpoints: Any = ()
) -> tuple[list[Equations], list[Condition], Edges]:
    """The terms of each named list of linear operators, their homogeneous conditions, and their edges."""
    pairs = as_pairs(conditions)
    for functional, value in pairs:
        if value != 0:
            raise ValueError(
                f"the condition {functional!r} has the value {value}; a spectrum needs homogeneous "
                "conditions, so make every value 0"
            )
    first, *others = sides.values()
    rest = [*(operator for own in others for operator in own), *(functional for functional, _ in pairs)]
    check_count(first, rest)
    context = Context([*first, *rest], domain, breakpoints=breakpoints, unknowns=len(first))

    def linear_terms(operator: Operator, name: str) -> list[Term]:
        terms = terms_on_unknowns(operator, context, name)
        if not all(term.is_linear for term in terms):
            raise ValueError(
                f"{operator!r} is nonlinear, so it has no spectrum; linearise Pointwise with Multiply"
            )
        return terms

    terms: list[Equations] = [
        [linear_terms(operator, f"equation {i} of {name}") for i, operator in enumerate(own)]
        for name, own in sides.items()
    ]
    check_all_appear([[term for own in equation for term in own] for equation in zip(*terms)])
    return terms, bind(pairs, context), context.edges


def _turned(mass: Sequence[Term], modulus: float) -> list[Term]:
    """-λ mass, for a λ off the real axis, so that nothing cancels."""
    return [term.scaled(-(0.28 + 0.96j) * modulus) for term in mass]


def _bounding_powers(terms: Sequence[Term], substitution: Substitution) -> Term:
    """The powers of the distances that make an equation's leading coefficients bounded."""
    leaders = leaders_of(substitution.image(terms, ()).terms, substitution.domain).values()
    worst = min(leaders, key=lambda leader: sum(leader.weight.bounded), default=None)
    return Term(1.0, () if worst is None else unbounded_powers(worst))


def _norms(equations: Equations, domain: Pair) -> Array:
    """Entry [i, k] is roughly the norm of the terms in equation i on unknown k."""
    norms = np.zeros((len(equations), len(equations)))
    for i, terms in enumerate(equations):
        for term in terms:
            norms[i, term.operand] += size_of(term, domain) if term.is_bounded else 0.0
    return norms


def _first_eigenvalue(a: Array, b: Array) -> float:
    """The least modulus of λ at which blocks of the norms a and λ b can cancel; 0 if a's alone can."""
    if len(a) == 1:
        return float(a.item() / (b.item() or 1.0))
    # With unrelated phases, blocks of equal norm do not cancel by accident.
    phases = np.exp(1j * np.arange(a.size).reshape(a.shape) ** 2)
    try:
        ratios = np.linalg.solve(a * phases, b)
    except np.linalg.LinAlgError:
        return 0.0
    return float(1 / (abs(np.linalg.eigvals(ratios)).max() or abs(ratios).max() or 1.0))


def _units(norms: Array) -> Array:
    """Balanced within each group of coupled unknowns. A group that others drive is as large as that drive."""
    units = np.zeros(len(norms))
    for group in diagonal_blocks(norms):
        own = balancing_units(norms[np.ix_(group, group)])
        drive = (norms[group] @ units / (norms.diagonal()[group] * own)).max()
        units[group] = own * powers_of_two(np.where(drive > 0, drive, 1.0))
    return units


class Pencil:
    """The images of u under op and mass, in the unknowns of the one of higher order.

    Attributes
    ----------
    essential : EssentialSpectrum
        The values that are in the spectrum whatever the terms of lower order are.
    spacing : float
        For an op of higher order than mass, the scale of the first eigenvalues.
    size : float
        Roughly the norm of op on v.
    is_rescaled : bool
        Whether op and mass were multiplied by a power, to make a leading coefficient bounded.
    units : Array
        The units in which the images and the matrices measure each unknown's v.
    """

    def __init__(self, op: Equations, mass: Equations, conditions: Sequence[Condition], edges: Edges) -> None:
        self.domain = domain = edges[0], edges[-1]
        substitution = Substitution([*op, *mass], len(op), domain)
        if substitution.is_led_by_kernel:
            raise ValueError(
                "the eigenvalue problem is led by a kernel, a variable order or a distributed order, "
                "which only solve takes"
            )
        scalings = [_bounding_powers([*p, *_turned(q, 1.0)], substitution) for p, q in zip(op, mass)]
        self.is_rescaled = any(scaling.chain for scaling in scalings)
        sides = [[[s.after(term) for term in terms] for s, terms in zip(scalings, own)] for own in (op, mass)]
        in_v = [[substitution.image(terms, ()).terms for terms in own] for own in sides]
        leaders = [[leaders_of(terms, domain) for terms in own] for own in in_v]
        a, b = (_norms(own, domain) for own in in_v)
        self.size = float(a.max()) or 1.0
        # At a typical λ, the equations show what a space needs.
        ratio = 30 if not any(leaders[1]) else 1 / 30 if not any(leaders[0]) else 1
        typical = ratio * (_first_eigenvalue(a, b) or self.size / (b.max() or 1.0))
        shifted = [collected([*p, *_turned(q, typical)]) for p, q in zip(*sides)]
        self.reformulation = reformulation = Reformulation(
            Problem(shifted, [[] for _ in op], conditions, edges)
        )
        self.blocks, order = reformulation.block_system(), reformulation.equations
        a, b, self._leaders = a[order], b[order], [[own[i] for i in order] for own in leaders]
        self.essential = EssentialSpectrum(*self._leaders)
        diagonal = np.diag([row[k].size if k in row else 0.0 for k, row in enumerate(self._leaders[0])])
        self.spacing = _first_eigenvalue(a - np.diag(a.diagonal()) + diagonal, b) or typical
        self.units, weights = np.ones(1), np.ones(1)
        if len(op) > 1:
            self.units = _units(a + typical * b)
            weights = 1 / powers_of_two((a + typical * b) @ self.units)
        self.op, self.mass = (self._images([own[i] for i in order], weights) for own in sides)

    def _images(self, equations: Equations, weights: Array) -> list[Image]:
        forms = [
            self.reformulation.image([term.scaled(weight) for term in terms])
            for terms, weight in zip(equations, weights.tolist())
        ]
        return self._in_units(self.reformulation.blocks_of(forms, [[] for _ in forms]))

    def _in_units(self, images: Sequence[Image]) -> list[Image]:
        units = np.resize(self.units, len(self.blocks.equations)).tolist()
        return [image.in_units(units) for image in images]

    @property
    def is_volterra(self) -> bool:
        """Whether u at a point depends on one side of it alone, which leaves no isolated eigenvalue."""
        factors = [
            factor for image in (*self.op, *self.mass) for term in image.terms for factor in term.chain
        ]
        sides = {factor.terminal for factor in factors if not isinstance(factor, Multiplier)}
        is_regular = not any(min(factor.powers) < 0 for factor in factors if isinstance(factor, Multiplier))
        for end, (k, rows) in itertools.product((0, 1), enumerate(zip(*self._leaders))):
            is_regular &= not all(row[k].pieces[-end].vanishes_at(end) for row in rows if k in row)
        return not self.blocks.rows and is_regular and len(sides) <= 1 and None not in sides

    def discretise(self, spaces: Spaces) -> MatrixPencil:
        rows = row_matrices(self._in_units(self.blocks.rows), spaces)
        corner = np.array(self.blocks.corner).reshape(len(rows), len(rows))
        _check_independent(rows, corner, 16 * len(spaces))
        a, b = bordered(self.op, spaces)._replace(rows=rows), bordered(self.mass, spaces)
        in_mass = {term.operand for image in self.mass for term in image.terms}
        return MatrixPencil(a, b, corner, len(in_mass) == len(spaces))


def _check_independent(rows: Sequence[Matrix], corner: Array, n: int) -> None:
    """With every value 0, a repeated condition contradicts nothing, so no solve would reveal it."""
    if len(rows) < 2:
        return
    # Each unknown has units of its own.
    parts = [np.vstack([row.section(n, 1) for row in rows]), *np.hsplit(corner, len(rows))]
    whole = np.hstack([part / (abs(part).max() or 1.0) for part in parts])
    whole = whole / np.maximum(abs(whole).max(axis=1, keepdims=True), np.finfo(float).tiny)
    if scipy.linalg.svdvals(whole)[-1] < 256 * EPS:
        raise SingularError("the conditions repeat one another; each must say something new")


class Bordered(NamedTuple):
    """A matrix, with dense columns beside it and dense rows below."""

    matrix: Matrix
    columns: list[Array]
    rows: Sequence[Matrix] = ()

    def upper(self, n: int) -> Array:
        """The section and its columns."""
        return np.column_stack([self.matrix.section(n), *(resized(column, n) for column in self.columns)])


def bordered(images: Sequence[Image], spaces: Spaces) -> Bordered:
    matrix = block_matrix(images, spaces, [space.weight for space in spaces])
    return Bordered(matrix, [as_vector(column) for column in block_columns(images, spaces)])


class MatrixPencil(NamedTuple):
    """A - λB in one space. The corner is A's, and B's is 0."""

    a: Bordered
    b: Bordered
    corner: Array
    is_all_in_mass: bool = True

    @property
    def is_real(self) -> bool:
        matrices = [self.a.matrix, self.b.matrix, *self.a.rows]
        parts = [self.corner, *self.a.columns, *self.b.columns, *(matrix.section(1) for matrix in matrices)]
        return not any(map(np.iscomplexobj, parts))

    @property
    def length(self) -> int:
        """How many terms the image of a smooth function takes."""
        blocks = [part.matrix.block(range(2)) for part in (self.a, self.b)]
        # A product has the rows of all its factors, most of which hold only rounding.
        images = [b.first_row + significant_length(abs(b.entries).max(axis=0), b.noise.max()) for b in blocks]
        return max([*images, *map(len, [*self.a.columns, *self.b.columns])])

    def factorise(self, shift: complex, n: int) -> Factorisation:
        a, b = self.a, self.b
        columns = [resized(p, n) - shift * resized(q, n) for p, q in zip(a.columns, b.columns)]
        rows = [Sum([(1.0, p), (-shift, q)]) for p, q in zip(a.rows, b.rows)] or a.rows
        matrix = Sum([(1.0, a.matrix), (-shift, b.matrix)])
        return System(matrix, columns, rows, self.corner).factorise(n)


class Inverse:
    """The section of mass (op - shift mass)⁻¹, for a shift near the target and clear of the spectrum.

    Its eigenvalues are 1 / (λ - shift). unit is about as far as the shift may move at no cost, and
    it may move up to 6^moves times as far.
    """

    def __init__(self, pencil: MatrixPencil, n: int, target: complex, unit: float, moves: int) -> None:
        self._mass = pencil.b.upper(n)
        probes = np.random.default_rng(0).standard_normal((n, 3)) / np.arange(1, n + 1)[:, None]
        candidates = []
        # The factor is no simple fraction, so that the shifts miss evenly spaced eigenvalues.
        for offset in (0.0, *(sign * 0.3719 * 6.0**power for power in range(moves + 1) for sign in (-1, 1))):
            shift, distance = target + offset * unit, (1 + abs(offset)) * unit
            try:
                self._factors = pencil.factorise(shift, n)
                amplification = distance * abs(self.mass_of(self.solve(probes))).max() / abs(probes).max()
            except SingularError:
                continue
            candidates.append((amplification * distance, amplification, shift, self._factors))
            if amplification <= _ACCEPTABLE_AMPLIFICATION:
                break
        if not candidates or min(amplification for _, amplification, _, _ in candidates) * EPS > 1e-3:
            raise SingularError(
                f"the problem is singular in double precision for every λ tried around {target:g}: the "
                "conditions leave every number an eigenvalue, or the operator is too far from normal there"
            )
        _, _, self.shift, self._factors = min(candidates, key=lambda candidate: candidate[0])
        self.matrix = self.mass_of(self.solve(np.eye(n)))

    def solve(self, rhs: Array) -> Array:
        """v, with the constants below it, for each column of rhs."""
        return np.vstack(self._factors.solve(rhs))

    def mass_of(self, unknowns: Array) -> Array:
        return matmul(self._mass, unknowns)
