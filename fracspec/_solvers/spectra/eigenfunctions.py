"""From eigenvectors to functions of unit norm and fixed phase."""

from __future__ import annotations

import math

import numpy as np

from ..._approx import chebyshev
from ..._approx.exponents import UNWEIGHTED
from ..._checks import EPS, Array
from ..._functions.arithmetic import add
from ..._functions.deflation import deflated_past
from ..._functions.piecewise import Piecewise
from ..._functions.series import Series
from ..._problems.blocks import Spaces
from .adjoint import inner_product
from .eigenpairs import Eigenpairs
from .pencil import Pencil

# Functions of one eigenvalue that differ by less than this are one function: the eigenvalue is defective.
_INDEPENDENT = 1e-4
_FINE = np.linspace(-1, 1, 4097)[1:-1]

# An eigenfunction as one list: the pieces of the first unknown, then those of the next.
_Mode = list[Series]


def _norm(u: _Mode) -> float:
    return math.hypot(*(series.norm() for series in u))


def _unit(u: _Mode) -> _Mode:
    u = [deflated_past(-0.5, series) for series in u]
    if (power := min(min(series.weight) for series in u)) <= -0.5:
        raise ValueError(
            f"the eigenfunctions grow at an end as the power {power:.6g} of the distance, so they "
            "are not in L²; use a condition that keeps u finite at the terminal, or Caputo's derivative"
        )
    norm = _norm(u)
    return [series.scaled(1 / norm) for series in u]


def _phased(u: _Mode) -> _Mode:
    """Real and positive where, from the left, it first rises to a share of its largest value."""
    values = np.concatenate(
        [s.polynomial(_FINE) if s.weight == UNWEIGHTED else s.values(s.space.locate(_FINE)) for s in u]
    )
    # The share is no simple fraction, so that no symmetry leaves the choice to rounding.
    first = values[(abs(values) >= 0.3719 * chebyshev.largest(values)).argmax()]
    return [series.scaled((abs(first) / first).item()) for series in u]


def _independent(u: _Mode, others: list[_Mode]) -> _Mode:
    """u made orthogonal to the other functions of its eigenvalue, unless it is one of them."""
    rest = u
    for other in others:
        share = sum(map(inner_product, rest, other))
        rest = [add([part, series.scaled(-share)]) for part, series in zip(rest, other)]
    return _unit(rest) if others and _norm(rest) > _INDEPENDENT else u


def _real_part(vector: Array, is_second: bool) -> Array:
    """A real eigenvector. Rounding may have split a double eigenvalue into a pair that holds two."""
    largest = vector[abs(vector).argmax()]
    vector = vector * (abs(largest) / largest)
    return vector.imag if is_second and abs(vector.imag).max() > _INDEPENDENT * abs(largest) else vector.real


def eigenfunctions(
    pairs: Eigenpairs, errors: Array, pencil: Pencil, spaces: Spaces
) -> tuple[Array, list[list[Piecewise]]]:
    """As many eigenvalues as have errors, and their functions. What is real but for its error is real."""
    reformulation, units = pencil.reformulation, np.resize(pencil.units, len(spaces)).tolist()
    values, count = pairs.values[: len(errors)].copy(), len(reformulation.solution)
    modes: list[_Mode] = []
    for index, length in enumerate(pairs.lengths[: len(errors)]):
        vector, slack = pairs.unknowns[:, index], 8 * errors[index]
        if pairs.is_real and abs(values[index].imag) <= slack:
            is_second = values[index].imag != 0 and values[index].conj() in pairs.values[:index]
            vector, values[index] = _real_part(vector, is_second), values[index].real
        blocks = vector[: pairs.n].reshape(-1, len(spaces))[:length].T
        noise = max(EPS, pairs.tails[index]) * max(map(chebyshev.max_norm, blocks))
        series = [
            Series(unit * block, space, unit * noise) for block, space, unit in zip(blocks, spaces, units)
        ]
        v, constants = reformulation.joined(series), reformulation.constants(vector[pairs.n :])
        u = _unit([s for form in reformulation.solution for s in form.value(v, constants).split(v[0].edges)])
        is_twin = abs(values - values[index]) <= slack + 8 * errors
        twins = [other for other, is_equal in zip(modes, is_twin) if is_equal]
        # An eigenfunction is as sensitive as its eigenvalue, relative to the size of that.
        error = errors[index] / pairs.scales[index]
        modes.append([s.with_noise(s.noise + error * s.size) for s in _phased(_independent(u, twins))])
    pieces = len(spaces) // count
    return values, [[Piecewise(u[k * pieces : (k + 1) * pieces]) for k in range(count)] for u in modes]
