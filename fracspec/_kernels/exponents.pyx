"""Exponents, and the requirements that they put on a space. One solve combines hundreds of each.

Exponents must cancel exactly: next to an end, a rounding error in one is a large factor.
"""

from libc.math cimport fabs, fmod, rint

from collections import namedtuple

cdef double EPS = 2.0**-52
# Exponents that differ by less than this are one number, rounded in two ways.
cdef double ROUNDING = 32 * EPS
# A power of the distance to an end is negligible once its logarithm is below -DEPTH.
cdef double DEPTH = 37
# d^p log d counts as the power p - MARGIN, which bounds it.
cdef double MARGIN = 1 / 16.0
# An integral that rises at the far end by a power r has a limit near 1 / r, which costs that many ulps.
cdef double LEAST_RISE = 2.0**-10
# Past this many steps to the smallest exponent, or to the largest, an exponential transform is shorter.
cdef int DIVISIONS = 12, MULTIPLES = 60

EXPONENT_ROUNDING, NEGLIGIBLE, LOG_MARGIN, FINEST_DIVISION = ROUNDING, DEPTH, MARGIN, DIVISIONS
SIDES = ("left", "right")
cdef tuple SETS_OF_SIDES = (frozenset(), frozenset(SIDES[:1]), frozenset(SIDES[1:]), frozenset(SIDES))
cdef object new_tuple = tuple.__new__


cpdef double snapped(double exponent, double size=1.0) noexcept:
    """An exponent, or the short decimal that it is but for rounding in terms of the given size."""
    size = max(1.0, size, fabs(exponent))
    if fabs(exponent - rint(exponent)) <= ROUNDING * size:
        return rint(exponent) + 0.0
    cdef double decimal = rint(exponent * 1e10) / 1e10
    return decimal if fabs(exponent - decimal) <= EPS * size else exponent


cpdef steps_in(double exponent, double step):
    """exponent / step, if that is an integer but for rounding."""
    cdef double count = rint(exponent / step)
    return int(count) if fabs(exponent - count * step) <= ROUNDING * max(1.0, fabs(exponent)) else None


cpdef common_step(exponents):
    """The largest β of which all exponents are integer multiples, if there is one worth using."""
    cdef list sizes = sorted([fabs(exponent) for exponent in exponents if fabs(exponent) > ROUNDING])
    cdef double step
    cdef int division
    if not sizes:
        return 1.0
    for division in range(1, DIVISIONS + 1):
        step = <double>sizes[0] / division
        if sizes[len(sizes) - 1] > MULTIPLES * step:
            break
        if all([steps_in(size, step) for size in sizes]):
            count = steps_in(1.0, step)
            return 1.0 / count if count and count <= MULTIPLES else step
    return None


def depth_for(*powers):
    """The truncation depth at which each positive one of these powers of the distance is negligible."""
    return DEPTH / min([1.0] + [power for power in powers if <double>power > ROUNDING])


cdef inline pair(double left, double right):
    return new_tuple(Exponents, (left, right))


cdef inline double at(exponents, bint right) except? -1:
    cdef bint is_pair = isinstance(exponents, tuple) and len(<tuple>exponents) == 2
    return (<tuple>exponents)[right] if is_pair else exponents[right]


cdef shifted(exponents, double left, double right):
    if not (left or right):
        return exponents
    return pair(snapped(at(exponents, 0) + left, fabs(left)), snapped(at(exponents, 1) + right, fabs(right)))


class Exponents(namedtuple("Exponents", SIDES)):
    """The function d^left (1 - d)^right, where d is the distance from the left end in lengths.

    It is the weight of a space, or the leading behaviour of a function. A sum is a product of functions.
    """

    __slots__ = ()

    def __new__(cls, left=0.0, right=0.0):
        return pair(left, right)

    @staticmethod
    def seen_from(side, near, far=0.0):
        return pair(near, far) if side == "left" else pair(far, near)

    def near(self, side):
        return at(self, side == "right")

    def far(self, side):
        return at(self, side == "left")

    def __add__(self, other):
        return shifted(self, at(other, 0), at(other, 1))

    def __sub__(self, other):
        return shifted(self, -at(other, 0), -at(other, 1))

    def raised_by(self, power):
        """With the same power added at both ends."""
        return shifted(self, power, power)

    @property
    def bounded(self):
        """Without the positive powers: the weakest weight over which the function is bounded."""
        cdef double left = at(self, 0), right = at(self, 1)
        return self if left <= 0 >= right else pair(min(left, 0.0), min(right, 0.0))

    @property
    def mirrored(self):
        return pair(at(self, 1), at(self, 0))

    @property
    def sides(self):
        """The ends at which the power is not 0."""
        return SETS_OF_SIDES[(at(self, 0) != 0) + 2 * (at(self, 1) != 0)]

    def holds(self, other):
        """Whether a function with the other exponents is bounded over this weight."""
        return at(self, 0) <= at(other, 0) + ROUNDING and at(self, 1) <= at(other, 1) + ROUNDING

    def integrated(self, double order, side):
        """The exponents of the function's fractional integral."""
        cdef double near = at(self, side == "right"), far = at(self, side == "left")
        if near <= -1:
            self.seen_from(side, near).check_integrable("the function under the fractional integral")
        cdef double rise = snapped(far + order, order)
        if far < 0 and -MARGIN < rise < LEAST_RISE:
            # Where the two exponents cancel, a logarithm appears.
            rise = max(far, snapped(min(rise, 0.0) - MARGIN))
        return self.seen_from(side, snapped(near + order, order), min(rise, 0.0))

    def check_integrable(self, name, domain=None):
        for exponent, side in zip(self, SIDES):
            if exponent <= -1:
                place = "" if domain is None else f" of ({domain[0]:.8g}, {domain[1]:.8g})"
                raise ValueError(
                    f"{name} grows as the power {exponent:.6g} of the distance to the {side} end{place}, "
                    "which is not integrable; the exponent must be above -1"
                )


def lowest(exponents):
    """The exponents of a sum of functions."""
    first, *others = exponents
    for other in others:
        first = pair(min(at(first, 0), at(other, 0)), min(at(first, 1), at(other, 1)))
    return first


cdef inline union(first, second):
    return first | second if first and second else first or second


cdef both(first, second):
    steps, sides, depth, length = first
    more_steps, more_sides, other_depth, other_length = second
    steps = None if steps is None or more_steps is None else union(steps, more_steps)
    fields = steps, union(sides, more_sides), max(depth, other_depth), max(length, other_length)
    return new_tuple(Requirements, fields)


class Requirements(namedtuple("Requirements", ["steps", "sides", "depth", "length"])):
    """What a space of a given weight must be like. Those of several things are joined with ``|``.

    Attributes
    ----------
    steps : frozenset of float, or None
        Over the weight, the expansions at the ends have only sums of these powers. None allows any.
    sides : frozenset of str
        The ends at which something is not smooth, or from which something integrates.
    depth : float
        The truncation depth: closer than exp(-depth) lengths to an end, nothing changes any more.
    length : int
        The length of the longest series involved.
    """

    __slots__ = ()

    def __new__(cls, steps=frozenset(), sides=frozenset(), depth=NEGLIGIBLE, length=1):
        return new_tuple(cls, (steps, sides, depth, length))

    @staticmethod
    def of_powers(powers):
        """The requirements of a product of powers of the distances to the ends."""
        cdef int end
        total = NO_REQUIREMENTS
        for end in range(2):
            if fabs(at(powers, end)) > ROUNDING:
                power, is_rough = powers[end], fmod(at(powers, end), 1) != 0
                steps, sides = frozenset([power if is_rough else 1.0]), SETS_OF_SIDES[is_rough * (1 + end)]
                total = both(total, (steps, sides, depth_for(power), 1))
        return total

    def __or__(self, other):
        return both(self, other)

    @property
    def step(self):
        """The step of the algebraic space that meets them, if there is one."""
        step = None if self.steps is None or len(self.sides) > 1 else common_step(self.steps)
        # Plain Chebyshev serves both ends, and has exact matrices.
        return 1.0 if step is not None and step % 1 == 0 else step


NO_REQUIREMENTS = Requirements()


def joined(requirements):
    total = NO_REQUIREMENTS
    for each in requirements:
        total = both(total, each)
    return total
