"""What all operators share: their algebra, their application and their matrices."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import add, matmul, mul
from typing import TYPE_CHECKING, Any

from .._approx.exponents import NEGLIGIBLE, SIDES, snapped
from .._checks import EPS, Array, Pair, Side, as_breakpoints, as_count, as_number, is_number
from .._functions.conversion import standardised
from .._functions.fun import Fun, as_function, inheriting, partial_as_fun, shared_domain, wrap
from .._functions.growth import graded
from .._functions.piecewise import Edges, Piecewise, common_edges
from .._linalg.system import as_linear_operator
from .._spaces.basis import Basis
from .._spaces.choice import check_basis, space_of
from .application import image_of
from .assembly import operator_matrix
from .calculus import Differentiation, PointValue
from .factors import Term, collected, direction
from .laplacian.gathering import gathered_on
from .rules import Rules

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from .._samples import SampledTerm

_NO_INVERSE = (
    "an operator cannot be divided by or inverted, as its inverse depends on conditions: use solve(op, f). "
    "For a linear system at rest, use Transfer, as in s = Transfer.s; H = (1 + 5 * s**0.5) / (1 + s**0.5); "
    "H(f, domain), or H.sampled(y, x) for samples"
)


class Context:
    """The setting of one problem, in which its callables become functions."""

    def __init__(
        self,
        operators: Sequence[Operator],
        domain: Any,
        basis: Basis | None = None,
        functions: Iterable[Any] = (),
        tol: float = EPS,
        breakpoints: Any = (),
        unknowns: int = 1,
    ) -> None:
        parts = [part for operator in operators for part in operator._parts()]
        arguments = [value for part in parts for value in part._functions()]
        self.domain: Pair = shared_domain(domain, basis, [*functions, *arguments])
        self.tol, self.unknowns, self._named = tol, unknowns, as_breakpoints(breakpoints, self.domain)
        # Data are likely to have the powers of the distance that the operators make.
        self.hints = tuple(
            abs(order) for part in parts if isinstance(order := getattr(part, "order", None), float)
        )
        self.side: Side = next((side for part in parts if (side := getattr(part, "side", None))), "left")
        if basis is not None and (space := space_of(basis, NEGLIGIBLE)).step is not None:
            self.hints, self.side = (space.step,), space.side or "left"
        self._functions: dict[int, tuple[Any, Piecewise]] = {}
        # The ends at which the integrals so far start and the conditions lie; None for anywhere else.
        self._terminals: frozenset[Side | None] = frozenset()
        self._is_in_basis, self._takes_cuts = basis is not None, False

    @property
    def edges(self) -> Edges:
        """The edges of all the functions so far."""
        return common_edges([self._named, *(function.edges for _, function in self._functions.values())])

    @property
    def error(self) -> float:
        """The largest relative error of the Fun objects so far, which excuses as much in a result."""
        given = [function.relative_error() for f, function in self._functions.values() if isinstance(f, Fun)]
        return max([self.tol, *given])

    def for_new_data(self) -> Context:
        """A copy that has the terms so far, but none of the functions. Threads may take one each."""
        other = copy.copy(self)
        other._functions, other._named = {}, self.edges
        return other

    def function(self, f: Any, name: str, integrable: bool = True, **options: bool) -> Piecewise:
        """A coefficient, or data for the terms so far. The options are those of `as_function`."""
        if id(f) not in self._functions:
            known: dict[str, Any] = {
                "hints": self.hints,
                "side": self.side,
                "cuts": self._takes_cuts,
                **options,
            }
            self._functions[id(f)] = f, as_function(f, self._named, self.tol, None, name, integrable, **known)
        return self._functions[id(f)][1]

    def terms(self, operator: Operator, operand: int | None = None) -> list[Term]:
        self._takes_cuts = False
        terms = collected(operator._acting_on([Term(1.0, (), operand)], self))
        for factor in (factor for term in terms for factor in term.chain if not factor.is_local):
            end = factor.end if isinstance(factor, PointValue) else None
            self._terminals |= {factor.terminal if end is None else SIDES[end]}
        # Only an initial value problem goes piece after piece. Else pieces make a dense matrix.
        self._takes_cuts = not self._is_in_basis and self._terminals in (set(), {"left"}, {"right"})
        for nonlinear in {term.operand for term in terms if not term.is_linear}:
            self._named = common_edges([self._named, nonlinear.breaks(self.domain)])
        return terms


class Operator:
    """An immutable description of an operator, with no domain, basis or size.

    Operators combine by ``+``, ``-``, multiplication by a number and ``@`` (composition). A number
    in a sum stands for that multiple of the identity. This is the class of them all, for annotations
    and `isinstance`; it is not for making instances or subclasses.

    Examples
    --------
    >>> isinstance(1 + fs.Integral(0.5) @ fs.Multiply(np.exp), fs.Operator)
    True
    """

    # NumPy's scalars and Fun then leave mixed arithmetic to the methods here.
    __array_ufunc__ = None
    __module__ = "fracspec"

    def __init_subclass__(cls) -> None:
        # A pickle then holds a public operator's public name and its fields, which are its arguments.
        if cls.__module__.startswith("fracspec.") and not cls.__name__.startswith("_"):
            cls.__module__ = "fracspec"

    def _terms(self, context: Context) -> list[Term]:
        raise NotImplementedError

    def _acting_on(self, inner: list[Term], context: Context) -> list[Term]:
        """The terms of this operator composed with others."""
        return [outer.after(term) for outer in self._terms(context) for term in inner]

    def _parts(self) -> Iterator[Operator]:
        yield self

    def _sampled_terms(self) -> list[SampledTerm]:
        raise TypeError(
            f"sampled takes sums and multiples of integrals and derivatives of constant order, not {self!r}. "
            "For A @ B, use A.sampled(B.sampled(y, x), x), and for Multiply(f), f(x) * y. Any operator takes "
            "a function fitted to the samples: op(np.polynomial.Chebyshev.fit(x, y, 10), (x[0], x[-1]))"
        )

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))  # type: ignore[arg-type]

    def _functions(self) -> tuple[Any, ...]:
        """The arguments that may be functions on the problem's domain."""
        return self._arguments()

    def _set(self, **values: Any) -> None:
        """For a frozen subclass to store the clean forms of its arguments."""
        vars(self).update(values)

    def __call__(self, f: Any, domain: Any = None, *, breakpoints: Any = ()) -> Any:
        """Apply the operator.

        Parameters
        ----------
        f : number, callable or Fun
            The function.
        domain : pair of float, optional
            By default that of the `Fun` objects involved, or else (-1, 1).
        breakpoints : sequence of float, optional
            Points at which the functions jump or have a kink. Those that are not named are found.

        Returns
        -------
        Fun
            The image. For a condition, such as ``At(0)``, it is a number.
        """
        context = Context([self], domain, functions=[f], breakpoints=breakpoints)
        with partial_as_fun():
            terms = context.terms(self)
            summands = f._representation if isinstance(f, Fun) else ()
            terms = gathered_on(summands, terms, context.domain)
            factors = [factor for term in terms for factor in term.chain]
            integrates = not all(factor.is_local or isinstance(factor, PointValue) for factor in factors)
            cuts, side = all(factor.takes_pieces for factor in factors), direction(terms)
            function = context.function(f, "the function", False, cuts=cuts, evaluates=not integrates)
            image, summands, impulses = image_of(
                terms, graded(function, side) if side else function, summands, context.error
            )
            if terms and all(term.chain and isinstance(term.chain[0], PointValue) for term in terms):
                return image.pieces[0].coefficients[0]
            result = wrap(image.each(standardised), summands)
        inheriting(result, [f, function])
        # An integral has warned of the impulses that f lacks, and does not pass them on.
        result._impulses = impulses if integrates else (*impulses, *result._impulses)
        return result

    def sampled(self, y: Any, x: Any = None, *, dx: float = 1.0, axis: int = -1, degree: int = 3) -> Array:
        """Apply the operator to the spline through samples, and give its values at the same points.

        The operator is `Integral`, `RieszIntegral`, `Caputo`, `RiemannLiouville`, `Derivative`, or a sum of
        multiples of them and the identity. Its domain runs from the first sample to the last.

        Parameters
        ----------
        y : array_like
            The samples, real or complex.
        x : array_like, optional
            Their strictly increasing abscissae: one for each sample along `axis`, or of the shape of `y`.
        dx : float
            The step between the samples, if `x` is not given.
        axis : int
            The axis of `y` along which the operator acts.
        degree : int
            The degree of the spline, from 0 to 15, and at least the order of each derivative.

        Returns
        -------
        ndarray
            Shaped like `y`, in double precision. A Riemann-Liouville derivative is infinite at its
            terminal, unless the spline's derivatives of lower order vanish there.

        See Also
        --------
        scipy.interpolate.make_interp_spline : The spline, for which the result is exact but for rounding.
        scipy.integrate.cumulative_simpson : The ordinary integral of samples.

        Examples
        --------
        >>> t = np.array([0, 0.5, 1, 2, 4])
        >>> print(fs.Caputo(0.5).sampled(t, t) ** 2 * np.pi / 4)
        [0.  0.5 1.  2.  4. ]
        """
        from .._samples import sampled

        # Rounding may hide an integer order. But a tiny one is not 0, where Caputo's limit differs.
        terms = [(c, kind, snapped(order) or order, side) for c, kind, order, side in self._sampled_terms()]
        return sampled(terms, y, x, dx, axis, degree)

    def matrix(self, n: int, basis: Basis) -> LinearOperator:
        """The n × n section of the operator's matrix in a basis.

        Parameters
        ----------
        n : int
            The size.
        basis : Basis
            The basis of both the argument and the image. Its domain is the operator's.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It also has ``toarray()``, and ``basis``: the basis with any free parameter fitted.

        Notes
        -----
        Derivatives have no matrix: make the highest derivative the unknown, as `solve` does.
        """
        n = as_count(n, "n")
        check_basis(basis)
        context = Context([self], None, basis)
        with partial_as_fun():
            terms = _bounded(context.terms(self))
            check_smooth(context.edges, "has no matrix in one basis")
            matrix, space = operator_matrix(terms, basis)
        section = as_linear_operator(matrix, n)
        section.basis = space.basis
        return section

    def __add__(self, other: Any) -> Operator:
        return NotImplemented if _may_answer(other, "__radd__") else _Sum(_summands(self) + _summands(other))

    def __radd__(self, other: Any) -> Operator:
        return _Sum(_summands(other) + _summands(self))

    def __sub__(self, other: Any) -> Operator:
        return NotImplemented if _may_answer(other, "__rsub__") else self + _Sum(_summands(other)) * -1

    def __rsub__(self, other: Any) -> Operator:
        return other + self * -1 if is_number(other) else _Sum(_summands(other))

    def __mul__(self, other: Any) -> Operator:
        return NotImplemented if _may_answer(other, "__rmul__") else self.__rmul__(other)

    def __rmul__(self, other: Any) -> Operator:
        if not is_number(other):
            raise TypeError(
                f"an operator can be multiplied only by a number, not by {other!r}; "
                "compose with @, as in Multiply(f) @ op"
            )
        factor = as_number(other, "an operator's factor")
        return _Sum(tuple((factor * scalar, part) for scalar, part in _summands(self)))

    def __truediv__(self, other: Any) -> Operator:
        if isinstance(other, Operator):
            raise TypeError(_NO_INVERSE)
        if _may_answer(other, "__rtruediv__"):
            return NotImplemented
        return self * (1 / as_number(other, "an operator's divisor"))

    def __rtruediv__(self, other: Any) -> Operator:
        raise TypeError(_NO_INVERSE)

    def __pow__(self, other: Any) -> Operator:
        if _may_answer(other, "__rpow__"):
            return NotImplemented
        raise TypeError(f"an operator has no power {other!r}; repeat it as op @ op. Also, {_NO_INVERSE}")

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __matmul__(self, other: Any) -> Operator:
        if _may_answer(other, "__rmatmul__"):
            return NotImplemented
        if not isinstance(other, Operator):
            raise TypeError(f"@ composes operators, and {other!r} is not one; apply an operator as op(f)")
        return _Composition(self, other)

    def __rmatmul__(self, other: Any) -> Operator:
        raise TypeError(
            f"@ composes operators, and {other!r} is not one; for a function, use Multiply(f) @ op"
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Operator):
            return NotImplemented
        return type(other) is type(self) and other._arguments() == self._arguments()

    def __hash__(self) -> int:
        # A user's callable need not be hashable.
        return hash((type(self), *(v for v in self._arguments() if isinstance(v, (float, str, Operator)))))

    def __repr__(self) -> str:
        pairs = zip(dataclasses.fields(self), self._arguments())  # type: ignore[arg-type]
        shown = [
            _brief(value)
            if index == 0 or field.default is dataclasses.MISSING
            else f"{field.name}={_brief(value)}"
            for index, (field, value) in enumerate(pairs)
            if index == 0 or value != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _may_answer(other: Any, reflected: str) -> bool:
    """Whether another library's object gets its turn. For functions and arrays, our error is more helpful."""
    is_ours = isinstance(other, (Operator, Fun)) or is_number(other) or hasattr(other, "__array__")
    package = type(other).__module__.partition(".")[0]
    return not is_ours and package not in ("builtins", "numpy") and hasattr(type(other), reflected)


def check_smooth(edges: Edges, consequence: str) -> None:
    if len(edges) > 2:
        raise ValueError(f"a coefficient has a break at x = {edges[1]:.8g}, so the operator {consequence}")


def _bounded(terms: Sequence[Term]) -> list[Term]:
    """An operator's terms, simplified to those that have matrices."""
    if not all(term.is_linear for term in terms):
        raise ValueError("Pointwise is nonlinear, so it has no matrix; use Multiply with its derivative")
    simplified = collected(new for term in terms for new in Rules().compose(term.chain, [Term(term.scalar)]))
    differentiates_first = any(term.chain and isinstance(term.chain[-1], Differentiation) for term in terms)
    if differentiates_first or not all(term.is_bounded for term in simplified):
        raise ValueError(
            "a derivative is unbounded, so it has no matrix. Take v = D^μ u as the unknown, "
            "and u = Integral(μ) v plus the free terms, as solve does"
        )
    return simplified


def _brief(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return getattr(value, "__name__", None) or repr(value)


@dataclass(frozen=True, eq=False, repr=False)
class Identity(Operator):
    """The operator that leaves u as it is. In a sum, the number 1 does as well.

    Examples
    --------
    >>> fs.Identity() + fs.Integral(0.5)
    1 + Integral(0.5)
    """

    def _terms(self, context: Context) -> list[Term]:
        return [Term(1.0)]

    def _sampled_terms(self) -> list[SampledTerm]:
        return [(1.0, "integral", 0.0, "left")]


@dataclass(frozen=True, eq=False, repr=False)
class _Sum(Operator):
    summands: tuple[tuple[complex, Operator], ...]

    def _acting_on(self, inner: list[Term], context: Context) -> list[Term]:
        return [
            term.scaled(factor) for factor, part in self.summands for term in part._acting_on(inner, context)
        ]

    def _parts(self) -> Iterator[Operator]:
        for _, part in self.summands:
            yield from part._parts()

    def _sampled_terms(self) -> list[SampledTerm]:
        return [
            (factor * scalar, kind, order, side)
            for factor, part in self.summands
            for scalar, kind, order, side in part._sampled_terms()
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        if half := len(self.summands) // 2:
            return add, (_Sum(self.summands[:half]), _Sum(self.summands[half:]))
        return mul, self.summands[0]

    def __repr__(self) -> str:
        texts = [
            _brief(factor)
            if isinstance(part, Identity)
            else f"{_brief(factor)} * {part!r}".removeprefix("1 * ")
            for factor, part in self.summands
        ]
        return " + ".join(texts).replace("+ -1 * ", "- ").replace("+ -", "- ")


@dataclass(frozen=True, eq=False, repr=False)
class _Composition(Operator):
    outer: Operator
    inner: Operator

    def _acting_on(self, inner: list[Term], context: Context) -> list[Term]:
        return self.outer._acting_on(collected(self.inner._acting_on(inner, context)), context)

    def _parts(self) -> Iterator[Operator]:
        yield from self.outer._parts()
        yield from self.inner._parts()

    def __reduce__(self) -> tuple[Any, ...]:
        return matmul, (self.outer, self.inner)

    def __repr__(self) -> str:
        return " @ ".join(
            f"({part!r})" if isinstance(part, _Sum) else repr(part) for part in self._arguments()
        )


def _summands(value: Any) -> tuple[tuple[complex, Operator], ...]:
    if isinstance(value, _Sum):
        return value.summands
    if isinstance(value, Operator):
        return ((1.0, value),)
    if not is_number(value):
        raise TypeError(f"{value!r} cannot be added to an operator; for a function, add Multiply(f)")
    return ((as_number(value, "a number added to an operator"), Identity()),)


def as_operator(value: Any, name: str = "op") -> Operator:
    """An operator, or a number for that multiple of the identity."""
    if isinstance(value, Operator):
        return value
    if not is_number(value):
        raise TypeError(f"{name} must be an operator such as 1 + Integral(0.5), not {value!r}")
    return _Sum(_summands(value))
