"""How a user's kernel behaves next to the diagonal t = x."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._approx import chebyshev
from ..._approx.exponents import SIDES, snapped
from ..._checks import EPS, Array, Side
from ..._functions.construction.asymptotics import Asymptotics, End
from ..._functions.series import Sample
from ..._spaces.points import Points
from .kernel_profile import cleaned
from .user_kernel import UserKernel

# The diagonal is probed at these shares of the domain, which no symmetry relates.
_SHARES = np.array([0.3671875, 0.7109375])
# Logarithms of gaps at which the rounding of t spoils most digits of x - t, and about half of them.
_TINY_GAP, _SMALL_GAP = -29.3, -18.7
# A formula that loses more than this at the small gap cancels there.
_CANCELLATION = 1e-13
# Across the diagonal, a kink's terms fall by less than this when their number doubles.
_KINK_DECAY, _KINK_TERMS = 1e3, 128
# Logarithms of gaps that show an oscillation in log |x - t|. They are uneven, so that none is in step.
_OSCILLATION_GAPS = -40 - 40 * np.linspace(0, 1, 1024) ** 1.5


class Diagonal(NamedTuple):
    """The kernel is |x - t|^power times a bounded rest, which may still vanish as the power `zero`.

    Attributes
    ----------
    roughness : float
        The lowest power of |x - t| in the rest that is not smooth; infinity if there is none.
    has_logarithm : bool
        If so, `power` is a little too low, so that the rest vanishes.
    sees_gap : bool
        Whether the formula keeps x - t to full relative accuracy when it is handed tracked points.
    frequency : float
        ω, if it oscillates as |x - t|^(iω) does.
    """

    power: float
    zero: float
    roughness: float
    has_logarithm: bool
    sees_gap: bool
    frequency: float = 0.0


def _probed(kernel: UserKernel) -> tuple[Array, float]:
    """The values of x, and a largest gap that is a power of 2, so that its halves add to x exactly."""
    a, b = kernel.domain
    return a + (b - a) * _SHARES, 2.0 ** math.floor(math.log2((b - a) / 4))


def _ends(kernel: UserKernel, side: Side) -> tuple[End, End]:
    """The behaviour at the first and at the second value of x."""
    xs, largest = _probed(kernel)

    def sampler(points: Points) -> Sample:
        x = np.where(points.log_left <= points.log_right, xs[0], xs[1])
        return kernel.beside(x, largest, np.minimum(points.log_left, points.log_right), side)

    return Asymptotics(sampler, (0.0, 1.0)).ends


def _tracked_and_rounded(kernel: UserKernel, log_gap: float, side: Side, is_same: bool = False) -> Array:
    """The values at a gap, and at the nearest floats. With is_same, the gap is that of the floats."""
    x, largest = _probed(kernel)
    t = x + (-largest if side == "left" else largest) * math.exp(log_gap)
    with np.errstate(all="ignore"):
        logs = np.log(abs(x - t) / largest) if is_same else np.full(len(x), log_gap)
        mantissa, log = kernel.beside(x, largest, logs, side)
        return np.array([mantissa * np.exp(log), kernel.plain(x, t)])


def cancels(kernel: UserKernel, side: Side) -> bool:
    """Whether a bounded kernel loses digits next to the diagonal on plain floats, but not on tracked ones."""
    tracked, rounded = _tracked_and_rounded(kernel, _SMALL_GAP, side, is_same=True)
    return bool((abs(tracked - rounded) > _CANCELLATION * abs(tracked)).any())


def _is_noisy(kernel: UserKernel, side: Side) -> bool:
    """Whether a bounded kernel's values scatter next to the diagonal, where they should have levelled off."""
    values = np.array([_tracked_and_rounded(kernel, _TINY_GAP + step, side)[1] for step in range(4)])
    return not (abs(values - values[-1]) <= math.sqrt(EPS) * abs(values[-1])).all()


def _exponent(end: End, sees_gap: bool) -> float:
    """From rounded points, an exponent has only about ten digits."""
    decimal = round(end.exponent, 7)
    return decimal + 0.0 if not sees_gap and abs(decimal - end.exponent) < 1e-9 else end.exponent


def _frequency(kernel: UserKernel, side: Side, power: float) -> float:
    """ω, for a kernel like d^power (c + d^(iω)) in d = |x - t|: how fast its differences turn in log d."""
    (x, _), largest, logs = *_probed(kernel), _OSCILLATION_GAPS
    with np.errstate(all="ignore"):
        mantissa, log = kernel.beside(np.full(len(logs), x), largest, logs, side)
        changes = np.diff(mantissa * np.exp(log - power * logs))
        turn = np.nansum(abs(np.angle(changes[1:] * changes[:-1].conj())))
    return float(turn / np.ptp(logs)) if turn > 2 * math.pi else 0.0


def examine(kernel: UserKernel, side: Side, order: float = 1.0) -> Diagonal:
    """The behaviour where t is on this side of x, under an integral of this order.

    At two values of x it fits k ≈ d^p (c + c' d^q) as d = |x - t| → 0. A whole p ≥ 0 is a smooth `zero`,
    any other is the `power`, and q is the `roughness` unless it is whole.
    """
    ends = [cleaned(end) for end in _ends(kernel, side) if math.isfinite(end.exponent)]
    if not ends:
        return Diagonal(0.0, 0.0, math.inf, False, False)
    tracked, rounded = _tracked_and_rounded(kernel, _TINY_GAP, side)
    sees_gap = not np.allclose(rounded, tracked, rtol=64 * EPS, atol=0, equal_nan=True)
    exponents = [_exponent(end, sees_gap) for end in ends]
    least = min(exponents)
    if any(snapped(exponent - least) % 1 for exponent in exponents) and all(end.pure for end in ends):
        if least < 0:
            raise ValueError(
                f"{kernel.name} has a power of |x - t| that changes along the diagonal, from "
                f"{least:.3g} to {max(exponents):.3g}. For the power μ(x) - 1, use VariableIntegral(μ)"
            )
        return Diagonal(0.0, 0.0, least, False, sees_gap)
    if not all(end.pure for end in ends):
        # A positive power with no limit behind it may be no more than the rounding of a zero.
        if least > 0.8 or not sees_gap:
            return Diagonal(0.0, 0.0, math.inf, False, sees_gap)
        power = End(least, False).weight if least < 0.01 else 0.0
        if frequency := _frequency(kernel, side, least):
            # The faster the rest vanishes, the fewer of its oscillations a series has to hold.
            power = min(power, round(least - min(order + least, 1.0) * 3 / 4, 2))
        return Diagonal(power, 0.0, least - power, True, sees_gap, frequency)
    rough = [end.variation for end in ends if not end._replace(exponent=0.0).may_be_smooth]
    roughness = min((variation for variation in rough if variation is not None), default=math.inf)
    if least and not sees_gap and _is_noisy(kernel.over_gap(least, side, False), side):
        # The power cannot be divided out, so it stays in the kernel, at the price of some digits.
        return Diagonal(0.0, 0.0, math.inf, False, False)
    if least >= 0 and least % 1 == 0:
        return Diagonal(0.0, least, least + roughness, False, sees_gap)
    return Diagonal(least, 0.0, roughness, False, sees_gap)


def breaks_on_diagonal(kernel: UserKernel) -> bool:
    """Whether a kernel on the whole square is singular, or has a jump or a kink, where t = x."""
    xs, largest = _probed(kernel)

    def tail(low: float, high: float, n: int) -> Array:
        gaps = largest * (low + (high - low) * (1 + chebyshev.points(n)[:, None]) / 2)
        x, t = (points.ravel() for points in np.broadcast_arrays(xs, xs + gaps))
        values = kernel.plain(x, t)
        kernel.check_finite(values, x, t)
        terms = abs(chebyshev.to_coefficients(values.reshape(n, -1)))
        return np.maximum(terms[-n // 4 :].max(axis=0) / (abs(values).max() or 1.0), 4 * EPS)

    across = tail(-1, 1, 2 * _KINK_TERMS)
    if (across <= 64 * EPS).all():
        return False
    if any(
        diagonal.power or diagonal.roughness < math.inf for diagonal in (examine(kernel, s) for s in SIDES)
    ):
        return True
    beside = np.maximum(tail(-1, 0, _KINK_TERMS), tail(0, 1, _KINK_TERMS))
    return bool(((across > 16 * beside) & (_KINK_DECAY * across > tail(-1, 1, _KINK_TERMS))).any())
