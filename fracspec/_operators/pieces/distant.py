"""Between distant pieces a kernel is a polynomial in x and t, so its matrix has a low rank.

With Chebyshev points x_i and t_j on the two pieces, ∫ k(x_i, t) f(t) dt = Σ k(x_i, t_j) m_j, where the point
masses m_j have the first moments of f. See Fong and Darve, The black-box fast multipole method (2009).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import gammaln, gammasgn

from ..._approx import chebyshev
from ..._approx.exponents import UNWEIGHTED
from ..._approx.quadrature import weights_from_moments
from ..._checks import EPS, Array, Pair
from ..._spaces.logit_rule import logit_rule
from ..._spaces.points import Points
from ..._spaces.space import Space
from .interaction import IntegralOperator, Pairs, reaches

# A length or more from its singularity, a power is a polynomial of this degree plus its exponent.
_POWER_DEGREE = 22
# Any other kernel gets this degree, and its last terms must show that to be enough.
_KERNEL_DEGREE = 32
# Pieces of one length are a length apart but for rounding.
_FAR = 0.99


def rank_of(factor: IntegralOperator) -> int:
    order = factor.convolution_order
    return _KERNEL_DEGREE if order is None else _POWER_DEGREE + math.ceil(abs(order))


def point_masses(
    space: Space, degree: int, rank: int, operand: Callable[[Array], Array]
) -> tuple[Array, float]:
    """The masses m_j of each series whose values are a column of operand(y), and the weight's integral."""
    space.weight.check_integrable("a piece of the function under the integral")
    t, log_weights = logit_rule(space, degree + 2 * rank, np.empty(0))
    weights = np.exp(log_weights)
    moments = (np.polynomial.chebyshev.chebvander(t.x, rank - 1).T * weights) @ operand(space.invert(t))
    return weights_from_moments(moments), float(weights.sum())


def distant_kernel(
    factor: IntegralOperator, target: Pair, sources: Sequence[Pair], domain: Pair
) -> tuple[Array, Array]:
    """The indices of the sources that are distant, and k(x_i, t_j) as entry [i, s, j] for each such s."""
    order, (start, end), y = factor.convolution_order, target, chebyshev.points(rank_of(factor))
    a, b = np.reshape(sources, (-1, 2)).T
    apart = np.maximum(start - b, a - end)
    is_far = (apart >= _FAR * np.maximum(b - a, end - start)) | (order is not None and order % 1 == 0)
    far = np.flatnonzero(is_far & np.array([reaches(factor.terminal, s, target) for s in sources], bool))
    # |x - t|, as a sum of positive parts.
    toward = np.where(a[far] < start, 1, -1)[:, None] * y
    behind = apart[far, None] + (b - a)[far, None] * (1 - toward) / 2
    gaps = ((end - start) * (1 + toward.T) / 2)[:, :, None] + behind
    if not len(far):
        return far, gaps
    if order is not None:
        longest = float(gaps.max())
        scale = gammasgn(order) * math.exp((order - 1) * math.log(longest) - gammaln(order))
        return far, (gaps / longest) ** (order - 1) * scale
    t, samples = Points.from_points(y, (-1.0, 1.0)), []
    for index, logs in zip(far.tolist(), np.log(gaps).swapaxes(0, 1)):
        mantissa, log = factor.kernel(Pairs(target, t.take(np.s_[:, None]), sources[index], t, logs))
        samples.append(np.broadcast_to(mantissa * np.exp(log), logs.shape))
    values = np.stack(samples, axis=1)
    tails = [abs(chebyshev.to_coefficients(v)[-3:]).max(axis=(0, 2)) for v in (values, values.T)]
    is_resolved = np.maximum(*tails) <= 16 * EPS * abs(values).max(axis=(0, 2))
    # A feature that is narrower than the points' spacing would not show in those terms.
    length = factor.requirements(
        UNWEIGHTED - factor.kernel_weights[1], factor.kernel_weights[0].bounded
    ).length
    is_resolved &= length * np.maximum(b - a, end - start)[far] <= 4 * len(y) * (domain[1] - domain[0])
    return far[is_resolved], values[:, is_resolved]
