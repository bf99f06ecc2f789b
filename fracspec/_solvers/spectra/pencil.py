"""op u = λ mass u under homogeneous conditions, reformulated as a pencil in v and the free constants."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._approx.blas import matmul
from ..._approx.chebyshev import largest
from ..._approx.chop import significant_length
from ..._approx.probes import gaussian_probes
from ..._checks import EPS, Array, Pair
from ..._discretise.collocation import polynomials
from ..._discretise.galerkin import Galerkin, block_matrix
from ..._errors import SingularError
from ..._functions.piecewise import Edges, Piecewise
from ..._linalg.columns import Matrix
from ..._linalg.scaling import balancing_units, powers_of_two
from ..._linalg.system import Bordered
from ..._operators.algebra import Context, Operator
from ..._operators.assembly import chain_matrix, size_of
from ..._operators.calculus import Multiplier
from ..._operators.factors import Term, collected
from ..._problems.blocks import Image, Spaces, image_weight
from ..._problems.equations import check_all_appear, check_count, terms_on_unknowns
from ..._problems.matching import diagonal_blocks, leaders_of
from ..._problems.problem import Condition, Problem, as_pairs, bind
from ..._problems.reformulation import Reformulation, unbounded_powers
from ..._problems.substitution import Form, Substitution
from ..._spaces.space import Space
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
    rest = [*(operator for side in others for operator in side), *(functional for functional, _ in pairs)]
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
        [linear_terms(operator, f"equation {i} of {name}") for i, operator in enumerate(side)]
        for name, side in sides.items()
    ]
    check_all_appear([[term for side in equation for term in side] for equation in zip(*terms)])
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
        within = balancing_units(norms[np.ix_(group, group)])
        drive = (norms[group] @ units / (norms.diagonal()[group] * within)).max()
        units[group] = within * powers_of_two(np.where(drive > 0, drive, 1.0))
    return units


class Pencil:
    """The images of u under op and mass, in the unknowns of the one of higher order.

    A condition whose value is not 0 stays open for `response`. The spaces also hold each equation's data,
    and any function of the images, each of which is a list of terms.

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

    def __init__(
        self,
        op: Equations,
        mass: Equations,
        conditions: Sequence[Condition],
        edges: Edges,
        data: Sequence[Sequence[Piecewise]] | None = None,
        images: Equations = (),
    ) -> None:
        self._conditions = len(conditions)
        self.domain = domain = edges[0], edges[-1]
        substitution = Substitution([*op, *mass], len(op), domain)
        if substitution.is_led_by_kernel:
            raise ValueError(
                "the eigenvalue problem is led by a kernel, a variable order or a distributed order, "
                "which only solve takes"
            )
        scalings = [_bounding_powers([*p, *_turned(q, 1.0)], substitution) for p, q in zip(op, mass)]
        self.is_rescaled = any(scaling.chain for scaling in scalings)
        sides = [
            [[s.after(term) for term in terms] for s, terms in zip(scalings, side)] for side in (op, mass)
        ]
        in_v = [[substitution.image(terms, ()).terms for terms in side] for side in sides]
        leaders = [[leaders_of(terms, domain) for terms in side] for side in in_v]
        a, b = (_norms(side, domain) for side in in_v)
        self.size = float(a.max()) or 1.0
        # At a typical λ, the equations show what a space needs.
        ratio = 30 if not any(leaders[1]) else 1 / 30 if not any(leaders[0]) else 1
        typical = ratio * (_first_eigenvalue(a, b) or self.size / (b.max() or 1.0))
        shifted = [collected([*p, *_turned(q, typical)]) for p, q in zip(*sides)]
        self.reformulation = reformulation = Reformulation(
            Problem(shifted, data or [[] for _ in op], conditions, edges), keeps_values=True
        )
        self.blocks, order = reformulation.block_system(), reformulation.equations
        a, b, self._leaders = a[order], b[order], [[side[i] for i in order] for side in leaders]
        self.essential = EssentialSpectrum(*self._leaders)
        diagonal = np.diag([row[k].size if k in row else 0.0 for k, row in enumerate(self._leaders[0])])
        self.spacing = _first_eigenvalue(a - np.diag(a.diagonal()) + diagonal, b) or typical
        self.units, weights = np.ones(1), np.ones(1)
        if len(op) > 1:
            self.units = _units(a + typical * b)
            weights = 1 / powers_of_two((a + typical * b) @ self.units)
        self._data_terms = [
            scalings[i].scaled(w)._replace(operand=k) for k, (i, w) in enumerate(zip(order, weights.tolist()))
        ]
        if images:
            self.blocks = reformulation.holding(self.blocks, [self._image(terms) for terms in images])
        self.op, self.mass = (self._images([side[i] for i in order], weights) for side in sides)

    def _image(self, terms: Sequence[Term]) -> Form:
        form = self.reformulation.image(terms)
        if not all(term.is_bounded for term in form.terms):
            raise ValueError(
                "an operator on u has a derivative that the equation's leading term does not control"
            )
        return form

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

    def discretise(self, spaces: Spaces) -> Galerkin:
        rows, solution = map(self._in_units, (self.blocks.rows, self.blocks.solution))
        blocks = replace(self.blocks, equations=self.op, rows=rows, solution=solution)
        matrices = Galerkin(self.reformulation, blocks, spaces, EPS, self.mass)
        _check_independent(matrices.operator.rows, matrices.corner, 16 * len(spaces))
        return matrices

    def response(self, matrices: Galerkin, n: int, shift: complex) -> Response:
        """The `Response` of op - shift mass, with n terms in each block."""
        reformulation, spaces, count = self.reformulation, matrices.spaces, len(self.units)
        size, rows = n * len(spaces), reformulation.row_of
        values = np.zeros((len(matrices.corner), size + self._conditions))
        values[list(rows.values()), [size + i for i in rows]] = 1
        # The data take the order, the units and the powers of the pencil's equations.
        places = (np.arange(0, size, count)[:, None] + np.argsort(reformulation.equations)).ravel()
        scalings = reformulation.blocks_of([Form([term], {}) for term in self._data_terms], [[]] * count)
        rhs = block_matrix(scalings, spaces, [space.weight for space in spaces]).section(size)[:, places]
        v, constants = matrices.factorise(n, shift).solve(
            np.pad(rhs, [(0, 0), (0, self._conditions)]), values
        )

        def values_of(terms: Sequence[Term]) -> Array:
            images = self._in_units(reformulation.blocks_of([self._image(terms)], [[]]))
            pairs = zip(images, spaces[::count])
            return np.array([_on_grid(image, space, spaces, v, constants) for image, space in pairs])

        return Response([spaces[place] for place in places[: len(spaces)]], values_of)


class Response(NamedTuple):
    """u, where (op - shift mass) u = f, as a linear map of f's interleaved coefficients and the open values.

    Attributes
    ----------
    spaces : list of Space
        That of f in equation k on a piece is at piece * unknowns + k.
    values : callable
        For some terms, their image of u: entry [piece, i, j] is at grid point i, for input j alone at 1.
    """

    spaces: Spaces
    values: Callable[[Sequence[Term]], Array]


def _on_grid(image: Image, space: Space, spaces: Spaces, v: Array, constants: Array) -> Array:
    """The values of an image on a space's grid, for each column of v and of the constants."""
    points = space.grid(n := len(v) // len(spaces))
    values = np.reshape([series.values(points) for series in image.columns], (-1, n)).T.dot(constants)
    for term in image.terms:
        source, c = spaces[term.operand], v[term.operand :: len(spaces)]
        weight = image_weight(term, source.weight, source.needs_exact_weight) if term.chain else source.weight
        c = chain_matrix(term.chain, source, weight).apply(c) if term.chain else c
        factor = term.scalar * np.exp(points.log_weight(weight) + np.zeros(n))
        values = values + factor[:, None] * matmul(polynomials(n, len(c)), c)
    return values


def is_real(pencil: Galerkin) -> bool:
    a, b = pencil.operator, pencil.mass
    firsts = (matrix.section(1) for matrix in (a.matrix, b.matrix, *a.rows))
    return not any(map(np.iscomplexobj, [pencil.corner, *a.columns, *b.columns, *firsts]))


def image_length(*parts: Bordered) -> int:
    """How many terms the image of a smooth function takes."""
    blocks = [part.matrix.block(range(2)) for part in parts]
    # A product has the rows of all its factors, most of which hold only rounding.
    images = [b.first_row + significant_length(abs(b.entries).max(axis=0), b.noise.max()) for b in blocks]
    return max([*images, *(len(column) for part in parts for column in part.columns)])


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


class Inverse:
    """The section of mass (op - shift mass)⁻¹, for a shift near the target and clear of the spectrum.

    Its eigenvalues are 1 / (λ - shift). unit is about as far as the shift may move at no cost, and
    it may move up to 6^moves times as far.
    """

    def __init__(self, pencil: Galerkin, terms: int, target: complex, unit: float, moves: int) -> None:
        self._mass = pencil.mass.upper(n := terms * len(pencil.spaces))
        probes = gaussian_probes(n, 3) / np.arange(1, n + 1)[:, None]
        candidates = []
        # The factor is no simple fraction, so that the shifts miss evenly spaced eigenvalues.
        for offset in (0.0, *(sign * 0.3719 * 6.0**power for power in range(moves + 1) for sign in (-1, 1))):
            shift, distance = target + offset * unit, (1 + abs(offset)) * unit
            try:
                self._factors = pencil.factorise(terms, shift)
                amplification = distance * largest(self.mass_of(self.solve(probes))) / largest(probes)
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
        return np.concatenate(self._factors.solve(rhs))

    def mass_of(self, unknowns: Array) -> Array:
        return matmul(self._mass, unknowns)
