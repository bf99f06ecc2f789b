"""The Mittag-Leffler function E(z) = (1 / 2πi) ∫ exp(s) s^-β (1 - z s^-α)^-γ ds, in double precision.

There are three methods: Taylor's series, the asymptotic series, and the trapezoidal rule on a parabola.
Each estimates its own error, and a point tries them in turn until one is accurate. Moving the contour left
gives the asymptotic series: an algebraic part from s = 0, and an exponential one from each s with s^α = z.
For parabolic contours and their errors, see Garrappa, SIAM J. Numer. Anal. 53 (2015).
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport (
    INFINITY, M_PI, NAN, atan2, ceil, copysign, cos, exp, fabs, floor, fma, fmod, hypot, isfinite, log,
    pow, rint, sin, sqrt, tgamma,
)
from libc.stdlib cimport free, malloc

from . cimport simd
from .simd cimport wide

cdef enum:
    LANES = 8
    NODES = 128  # on the upper half of a parabola
    TERMS = 512  # of a series in z or 1 / z
    LOCAL_TERMS = 48  # of the series at a singularity
    LEVELS = 11  # level l takes out the asymptotic terms up to the least one at |z|^(1/α) = 8l - 6
    MAX_ALPHA = 64  # there are α singularities to add up
    ASYMPTOTIC_RADIUS = 45  # the least term of the asymptotic series is about exp(-|z|^(1/α))
    POINTS_BETWEEN_SIGNALS = 16384

# No further method is tried once the estimated error is this fraction of |E| + |z E'|.
cdef double GOAL = 64 * DBL_EPSILON
# A series is cut at a term this small beside its sum. The terms may fall by only a tenth each.
cdef double NEGLIGIBLE = DBL_EPSILON / 16
# The trapezoidal rule is built for a relative error of exp(-DECAY).
cdef double DECAY = 39

ctypedef double complex number

cdef struct Sum:
    number value
    number slope  # z E'(z)
    double error

cdef struct Rule:
    # Nodes s = w², where w = centre + 2πi (k + shift / 2) / frequency. Poles with Re w < edge do no harm.
    int count
    double centre, frequency, edge, scale, rounding
    double weight_re[NODES]
    double weight_im[NODES]
    double power_re[NODES]  # s^-α
    double power_im[NODES]

cdef struct Plan:
    # What the points with the same parameters share. Each table is filled only as far as it is needed.
    # Taylor's series is tried first up to |z| = near, and the asymptotic series from |z| = far.
    double alpha, beta, gamma, near, far, taylor_binomial, asymptotic_binomial
    int taylor_count, asymptotic_count, local_count
    double taylor[TERMS]
    double asymptotic[TERMS]
    double envelope[TERMS]
    double local[LOCAL_TERMS]
    double local_size[LOCAL_TERMS]  # before cancellation
    Rule rules[LEVELS][2]


cdef inline number _complex(double re, double im) noexcept nogil:
    cdef number z
    z.real, z.imag = re, im
    return z


cdef inline number _times(double x, number z) noexcept nogil:
    return _complex(x * z.real, x * z.imag)


cdef inline double _size(number z) noexcept nogil:
    return fabs(z.real) + fabs(z.imag)


cdef inline number _polar(double radius, double angle) noexcept nogil:
    return _complex(radius * cos(angle), radius * sin(angle))


cdef inline number _turned(double radius, double t) noexcept nogil:
    """radius exp(iπt), which is exact on the axes."""
    cdef double whole = rint(t), sign = -radius if fmod(whole, 2) else radius
    return _complex(sign * sin(M_PI * (0.5 - fabs(t - whole))), sign * sin(M_PI * (t - whole)))


cdef inline double _half_turns(number z) noexcept nogil:
    return atan2(z.imag, z.real) / M_PI if z.imag else 1.0 if z.real < 0 else 0.0


cdef inline double _add_product(double x, double a, double b, double *low) noexcept nogil:
    """x + a b. Its rounding error is added to low."""
    cdef double product = a * b, total = x + product, part = total - x
    low[0] += fma(a, b, -product) + ((x - (total - part)) + (product - part))
    return total


cdef double _rgamma(double x, double low, double *envelope) noexcept nogil:
    """1 / Γ(x + low), or NaN out of range. The envelope lacks the sine of the reflection formula."""
    cdef double y = 1 - x, whole = rint(x)
    if x > 0.5:
        envelope[0] = (1 - low * log(x)) / tgamma(x) if x < 170 else NAN
        return envelope[0]
    envelope[0] = tgamma(y) * (1 + ((1 - y) - x - low) * log(y)) / M_PI if y < 170 else NAN
    return envelope[0] * sin(M_PI * ((x - whole) + low)) * (-1 if fmod(whole, 2) else 1)


cdef void _prepare(Plan *p, double alpha, double beta, double gamma) noexcept nogil:
    cdef int level
    p.alpha, p.beta, p.gamma = alpha, beta, gamma
    p.near, p.far = pow(max(1.0, alpha + beta - 1), alpha) / 2, max(pow(ASYMPTOTIC_RADIUS, alpha), 1e3)
    p.taylor_binomial = p.asymptotic_binomial = 1
    p.taylor_count = p.asymptotic_count = p.local_count = 0
    for level in range(LEVELS):
        p.rules[level][0].count = p.rules[level][1].count = -1


cdef Sum _taylor(Plan *p, number z) noexcept nogil:
    """Σ (γ)_k z^k / (k! Γ(αk + β))."""
    cdef Sum total = Sum(0, 0, 0)
    cdef number power = 1, term
    cdef double size, last = 0, low, x, unused
    cdef double first = max((2 - p.beta) / p.alpha, 2 - p.gamma)  # no later term vanishes by chance
    cdef int k
    for k in range(TERMS):
        if k == p.taylor_count:
            low = 0
            x = _add_product(p.beta, p.alpha, k, &low)
            p.taylor[k] = p.taylor_binomial * _rgamma(x, low, &unused)
            p.taylor_binomial *= (p.gamma + k) / (k + 1)
            p.taylor_count += 1
        term = _times(p.taylor[k], power)
        size = _size(term)
        if not size < INFINITY:
            break
        total.value += term
        total.slope += _times(k, term)
        total.error += DBL_EPSILON * (2 + k / 4.0) * size
        if k > first and size <= min(last, NEGLIGIBLE * _size(total.value)):
            return total
        last, power = size, power * z
    return Sum(NAN, 0, INFINITY)


cdef Sum _algebraic(Plan *p, number z, int count, number *power) noexcept nogil:
    """Σ (γ)_k (-z)^-γ z^-k / (k! Γ(β - αγ - αk)) over k < count, and the next power of z.

    With count = 0, the sum goes on to a negligible term or the least one, which counts as an error.
    """
    cdef Sum total = Sum(0, 0, 0)
    cdef number inverse = 1 / z, term
    cdef double bound, last = INFINITY, low = 0, x = _add_product(p.beta, -p.alpha, p.gamma, &low)
    # Γ's argument is 0 at the term `zero`, and -|z|^(1/α) at the least term. Whole arguments end the series.
    cdef double zero = x / p.alpha, least = 0 if count else zero + pow(abs(z), 1 / p.alpha) / p.alpha
    cdef bint ends = p.alpha == floor(p.alpha) and x == floor(x) and low == 0
    cdef int k
    power[0] = -inverse
    if p.gamma != 1:
        x = _half_turns(z)
        power[0] = _turned(pow(hypot(z.real, z.imag), -p.gamma), p.gamma * (copysign(1, x) - x))
    for k in range(count or TERMS):
        if k == p.asymptotic_count:
            low = 0
            x = _add_product(_add_product(p.beta, -p.alpha, p.gamma, &low), -p.alpha, k, &low)
            p.asymptotic[k] = p.asymptotic_binomial * _rgamma(x, low, &p.envelope[k])
            p.envelope[k] *= fabs(p.asymptotic_binomial)
            p.asymptotic_binomial *= (p.gamma + k) / (k + 1)
            p.asymptotic_count += 1
        if not count:
            if ends and k >= zero:
                return total
            bound = p.envelope[k] * _size(power[0])
            if _size(power[0]) < DBL_MIN:  # the power has lost digits to underflow
                total.error += p.envelope[k] * DBL_MIN * DBL_EPSILON
            if bound <= NEGLIGIBLE * _size(total.value) and k > -p.gamma:
                return total
            if not bound < INFINITY or k > least:
                break
            last = bound
        term = _times(p.asymptotic[k], power[0])
        total.value += term
        total.slope -= _times(p.gamma + k, term)
        total.error += DBL_EPSILON * (2 + fabs(p.gamma) + k / 4.0) * _size(term)
        power[0] *= inverse
    if not count:
        total.error += 2 * (k + 1) * last
    return total


cdef void _expand_locally(Plan *p) noexcept nogil:
    """g_k / Γ(γ - k), where Σ g_k x^k = (1 + x)^(αγ - β) q(x)^-γ and q(x) = ((1 + x)^α - 1) / αx."""
    cdef double q[LOCAL_TERMS]
    cdef double power[LOCAL_TERMS]
    cdef double binomial[LOCAL_TERMS]
    cdef double unused, factor = _rgamma(p.gamma, 0, &unused)
    cdef int k, j
    q[0] = power[0] = binomial[0] = 1
    p.local[0], p.local_size[0], p.local_count = factor, fabs(factor), LOCAL_TERMS
    for k in range(1, LOCAL_TERMS):
        q[k] = q[k - 1] * (p.alpha - k) / (k + 1)
        binomial[k] = binomial[k - 1] * (p.alpha * p.gamma - p.beta - (k - 1)) / k
        power[k] = p.local[k] = p.local_size[k] = 0
        for j in range(1, k + 1):  # Miller's recurrence for the power of a series
            power[k] += ((j - k) - p.gamma * j) * q[j] * power[k - j]
        power[k] /= k
        factor *= p.gamma - k
        for j in range(k + 1):
            p.local[k] += factor * binomial[j] * power[k - j]
            p.local_size[k] += fabs(factor * binomial[j] * power[k - j])


cdef Sum _local_series(Plan *p, number inverse) noexcept nogil:
    """Σ g_k s^-k / Γ(γ - k), up to its least pair of terms."""
    cdef Sum best = Sum(0, 0, INFINITY)
    cdef number total = 0, power = 1, term
    cdef double last = INFINITY, rounding = 0, error
    cdef int k
    if not p.local_count:
        _expand_locally(p)
    for k in range(LOCAL_TERMS):
        term = _times(p.local[k], power)
        rounding += DBL_EPSILON * (2 + k) * p.local_size[k] * _size(power)
        total, power = total + term, power * inverse
        error, last = rounding + (1 + k) * (last + _size(term)), _size(term)
        if error < best.error:
            best = Sum(total, 0, error)
        if error < 2 * rounding:
            break
    return best


cdef double _add_exponentials(Plan *p, number z, Rule *rule, int shift, Sum *total) noexcept nogil:
    """Add exp(s) s^(γ - β) α^-γ (1 / Γ(γ) + ...) for each s with s^α = z and -π < arg s <= π.

    With a rule, γ is 1, and each residue is divided by d = 1 ∓ exp(frequency (centre - √s)). That removes
    the rule's error from the pole, on either side of the parabola. The least |d| is returned.
    """
    cdef double turns = _half_turns(z), alpha = p.alpha, excess = p.gamma - p.beta, least = INFINITY
    cdef int j, first = <int>floor((-alpha - turns) / 2) + 1, last = <int>floor((alpha - turns) / 2)
    if first > last:
        return least
    cdef double modulus = hypot(z.real, z.imag), inverse = 1 / alpha, log_radius = log(modulus) / alpha
    cdef double radius = min(pow(modulus, inverse) * (1 + log_radius * fma(-inverse, alpha, 1)), 1e300)
    cdef double log_factor = excess * log_radius - p.gamma * log(alpha), t, height, re_error, size, top = 0
    # On the real axis arg s is exact, so Re s and Im s are each good to their last digits.
    cdef double s_error = 0 if alpha == 1 else DBL_EPSILON * radius * (3 + inverse)
    cdef bint is_on_axis = turns == floor(turns)
    cdef number s, w, term, rate, ratio
    cdef Sum part = Sum(0, 0, 0), series = Sum(1, 0, 0)
    for j in range(first, last + 1):
        t = (turns + 2 * j) / alpha
        if z.imag == 0 and -1 < t < 0:
            continue  # its conjugate counts twice
        s = z if alpha == 1 else _turned(radius, t)
        s.real -= M_PI * fma(-t, alpha, turns + 2 * j) / alpha * s.imag
        height, re_error = s.real + log_factor, DBL_EPSILON * fabs(s.real) if is_on_axis else s_error
        if height + re_error < -800:
            continue
        if re_error > 1 and height - re_error < 800:
            total.error = INFINITY  # the last digit of z decides the size of exp(s)
        if height > top + 600:  # exp(top) is kept apart, lest the sum be inf - inf
            size, top = exp(top - height), height
            part = Sum(_times(size, part.value), _times(size, part.slope), size * part.error)
        size = exp(height - top) * (2 if z.imag == 0 and 0 < t < 1 else 1)
        term, rate = _polar(size, s.imag) * _turned(1, excess * t), _times(inverse, s + excess)
        if rule:
            w = _turned(sqrt(radius), t / 2)
            if w.real < rule.edge:
                continue
            size = exp(rule.frequency * (rule.centre - w.real))
            ratio = _polar(-size if shift else size, -rule.frequency * w.imag)
            least = min(least, _size(1 - ratio))
            term = term / (1 - ratio)
            ratio = _times(rule.frequency / 2, w * ratio / (1 - ratio))
            rate -= _times(inverse, ratio)
            part.error += DBL_EPSILON * (2 + inverse) * _size(term * ratio)
        elif p.gamma != 1:
            series = _local_series(p, _turned(1 / radius, -t))
        part.error += _size(term) * series.error
        term *= series.value
        size = DBL_EPSILON * (2 + fabs(log_factor) + 2 * fabs(excess)) + min(re_error + s_error**2, 1.0)
        part.error += size * (fabs(term.real) if is_on_axis and s_error < 1e-3 else _size(term))
        part.error += DBL_EPSILON * (2 + fabs(s.imag)) * fabs(term.imag)
        part.value += term
        part.slope += term * rate
    if z.imag == 0:
        part.value.imag = part.slope.imag = 0
    if top:  # the exponentials are all that counts, and only their relative error is kept
        size = exp(min(top / 2, 709.0))
        total.value += _times(size, _times(size, part.value))
        if isfinite(_size(total.value)):
            total.error += part.error / (_size(part.value) + _size(part.slope)) * _size(total.value)
    else:
        total[0] = Sum(total.value + part.value, total.slope + part.slope, total.error + part.error)
    return least


cdef Sum _asymptotic(Plan *p, number z) noexcept nogil:
    cdef number unused
    cdef Sum total = _algebraic(p, z, 0, &unused)
    _add_exponentials(p, z, NULL, 0, &total)
    return total


cdef wide _fill_rule(Rule *rule, double alpha, double beta, int shift) noexcept nogil:
    """The weights exp(s) s^(1/2 - β) and the powers s^-α, at s = centre² (1 + iu)²."""
    cdef double square = rule.centre * rule.centre, step = 2 * M_PI / (rule.frequency * rule.centre)
    cdef double u, log_size, angle, size, cosine, first_power = pow(square, -alpha)
    cdef int k
    for k in range(rule.count):
        u = (k + shift / 2.0) * step
        log_size, angle = simd.log(1 + u * u), 2 * simd.atan2(u, 1)
        size = simd.exp((0.5 - beta) * log_size - square * u * u)
        rule.weight_im[k] = size * simd.sincos(2 * square * u + (0.5 - beta) * angle, &cosine)
        rule.weight_re[k] = size * cosine
        size = first_power * simd.exp(-alpha * log_size)
        rule.power_im[k] = size * simd.sincos(-alpha * angle, &cosine)
        rule.power_re[k] = size * cosine
    rule.weight_re[0] *= 1 if shift else 0.5
    rule.scale = 2 / rule.frequency * exp(square) * pow(square, -beta) * rule.centre


cdef Rule *_rule(Plan *p, int level, int shift, double beta) noexcept nogil:
    """The rule for E with this β, or NULL if it is out of range. The integrand is like exp(s) s^-b.

    Here b is β for small z, and β - αγ for large z. The parabola passes through the saddle point s = b, where
    nothing cancels. The error is the integrand on a line Re w = x, times exp(-frequency |x - centre|).
    """
    cdef Rule *rule = &p.rules[level][shift]
    cdef double b = beta - p.alpha * p.gamma, c, order, reach
    if rule.count < 0:
        c, order = sqrt(max(b, 1.0)), max(2 * max(b, beta) - 1, 1e-3)
        rule.centre, rule.frequency = c, DECAY / c
        for _ in range(3):
            rule.edge = min(order / rule.frequency, c / 2)
            rule.frequency = (DECAY + order * log(c / rule.edge)) / (c - rule.edge) - (c + rule.edge)
            rule.frequency = max(rule.frequency, 2 * (c + sqrt(DECAY)))
        reach = (sqrt(DECAY) + sqrt(max(-min(b, beta), 0.0))) * rule.frequency / (2 * M_PI)
        rule.count = LANES * <int>ceil(reach / LANES) if reach <= NODES and fabs(beta) < 120 else 0
        rule.rounding = DBL_EPSILON * (1 + fabs(p.gamma) + fabs(beta) * log(2 + fabs(beta)) / 4)
        _fill_rule(rule, p.alpha, beta, shift)
    return rule if rule.count else NULL


cdef wide _upper_half(const Rule *rule, double x, double y, double gamma, Sum *total) noexcept nogil:
    """Σ weight d^-γ over the upper half of the parabola, where d = 1 - (x + iy) s^-α."""
    cdef double terms[6][NODES]
    cdef double lanes[6][LANES]
    cdef double re, im, norm, size, cosine, a, b
    cdef int k, i, j, count = rule.count
    for k in range(count):
        re = 1 - (x * rule.power_re[k] - y * rule.power_im[k])
        im = x * rule.power_im[k] + y * rule.power_re[k]
        norm = 1 / (re * re + im * im)
        terms[0][k] = terms[2][k] = re * norm
        terms[1][k] = terms[3][k] = im * norm
        terms[4][k] = norm
    if gamma != 1:
        for k in range(count):
            size = simd.exp(gamma / 2 * simd.log(terms[4][k]))
            terms[1][k] = size * simd.sincos(gamma * simd.atan2(terms[3][k], terms[2][k]), &cosine)
            terms[0][k] = size * cosine
    for k in range(count):
        re = rule.weight_re[k] * terms[0][k] - rule.weight_im[k] * terms[1][k]
        im = rule.weight_re[k] * terms[1][k] + rule.weight_im[k] * terms[0][k]
        a, b = gamma * (terms[2][k] - 1), gamma * terms[3][k]
        terms[0][k], terms[1][k], terms[2][k], terms[3][k] = re, im, re * a - im * b, re * b + im * a
        terms[4][k], terms[5][k] = fabs(re) + fabs(im), fabs(terms[2][k]) + fabs(terms[3][k])
    for j in range(6):
        for i in range(LANES):
            lanes[j][i] = terms[j][i]
        for k in range(1, count // LANES):
            for i in range(LANES):
                lanes[j][i] += terms[j][LANES * k + i]
        a = (lanes[j][0] + lanes[j][4]) + (lanes[j][2] + lanes[j][6])
        lanes[j][0] = rule.scale * (a + ((lanes[j][1] + lanes[j][5]) + (lanes[j][3] + lanes[j][7])))
    total.value, total.slope = _complex(lanes[0][0], lanes[1][0]), _complex(lanes[2][0], lanes[3][0])
    total.error = rule.rounding * lanes[4][0] + DBL_EPSILON * lanes[5][0]


cdef Sum _trapezoid(Rule *rule, number z, double gamma) noexcept nogil:
    cdef Sum upper, lower
    if not rule or _size(z) > 1e100:  # |d|² would overflow
        return Sum(NAN, 0, INFINITY)
    _upper_half(rule, z.real, z.imag, gamma, &upper)
    lower = upper
    if z.imag:
        _upper_half(rule, z.real, -z.imag, gamma, &lower)
    upper.value += lower.value.conjugate()
    return Sum(upper.value, upper.slope + lower.slope.conjugate(), upper.error + lower.error)


cdef Sum _contour_with_poles(Plan *p, number z, int level) noexcept nogil:
    """For γ = 1. Above level 0, m asymptotic terms are taken out, which leaves z^-m E_(α, β - mα)(z).

    Its integrand is of the size of the next term, so values far below 1 / |z| keep their relative accuracy.
    """
    cdef double count = min(ceil((p.beta + 8 * level - 6) / p.alpha) - 1, <double>TERMS) if level else 0
    cdef double beta = p.beta - count * p.alpha, distance
    cdef Rule *rule = _rule(p, level, 0, beta) if not level or count >= 1 else NULL
    cdef Sum total = Sum(0, 0, 0), other = total, rest
    cdef number power
    if not rule:
        return Sum(NAN, 0, INFINITY)
    distance = _add_exponentials(p, z, rule, 0, &total)
    if distance < 1 and _add_exponentials(p, z, rule, 1, &other) > distance:  # a pole is near a node
        rule, total = _rule(p, level, 1, beta), other
    rest = _trapezoid(rule, z, 1)
    if level:
        other = _algebraic(p, z, <int>count, &power)
        power *= -z
        rest.slope = other.slope + power * (rest.slope - _times(count, rest.value))
        rest.value, rest.error = other.value + power * rest.value, other.error + _size(power) * rest.error
    return Sum(total.value + rest.value, total.slope + rest.slope, total.error + rest.error)


cdef Sum _contour(Plan *p, number z) noexcept nogil:
    """For γ other than 1 the parabola must enclose the branch points, and two rules check each other."""
    if p.gamma == 1:
        return _contour_with_poles(p, z, 0)
    cdef Rule *rule = _rule(p, 0, 0, p.beta)
    cdef double t = fabs(_half_turns(z)) / p.alpha
    if not rule or (t < 1 and pow(abs(z), 0.5 / p.alpha) * cos(M_PI * t / 2) > rule.centre - 0.25):
        return Sum(NAN, 0, INFINITY)
    cdef Sum one = _trapezoid(rule, z, p.gamma), other = _trapezoid(_rule(p, 0, 1, p.beta), z, p.gamma)
    cdef number gap = _times(0.5, other.value - one.value)
    return Sum(one.value + gap, one.slope, one.error + _size(gap))


cdef inline bint _keep(Sum *best, Sum new) noexcept nogil:
    """Keep the better of the two, with its error relative to |E| + |z E'|. Is that accurate enough?"""
    cdef double size = _size(new.value) + _size(new.slope), error = new.error / max(size, 1e-300)
    if size == size and (error < best.error or best.value != best.value):
        best.value, best.error = new.value, error if error == error else INFINITY
    return best.error <= GOAL


cdef Sum _evaluate(Plan *p, number z) noexcept nogil:
    cdef Sum best = Sum(NAN, 0, INFINITY)
    cdef double size = _size(z), radius, unused
    cdef bint only_taylor = p.alpha > MAX_ALPHA or (p.gamma <= 0 and p.gamma == floor(p.gamma))
    if not isfinite(size):
        return best
    if p.alpha == p.beta == p.gamma == 1 and z.real < 700:
        return Sum(_polar(exp(z.real), z.imag) if z.imag else exp(z.real), 0, 0)
    if size == 0:
        _keep(&best, Sum(_rgamma(p.beta, 0, &unused), 0, 0))
        return best
    if ((size <= p.near or only_taylor) and _keep(&best, _taylor(p, z))) or only_taylor:
        return best
    if (size >= p.far and _keep(&best, _asymptotic(p, z))) or _keep(&best, _contour(p, z)):
        return best
    radius = pow(abs(z), 1 / p.alpha)
    if radius > (ASYMPTOTIC_RADIUS if p.gamma == 1 else 2) and _keep(&best, _asymptotic(p, z)):
        return best
    if radius > 2 and p.gamma == 1:
        if _keep(&best, _contour_with_poles(p, z, <int>min(1 + radius / 8, LEVELS - 1.0))):
            return best
    if size > p.near:
        _keep(&best, _taylor(p, z))
    return best


cdef Plan *_new_plan() except NULL:
    cdef Plan *p = <Plan *>malloc(sizeof(Plan))
    if not p:
        raise MemoryError
    p.alpha = NAN
    return p


def at_point(number z, double alpha, double beta, double gamma):
    """E(z), and its estimated error relative to |E| + |z E'|. The parameters are finite, and α > 0."""
    cdef Plan *p = _new_plan()
    _prepare(p, alpha, beta, gamma)
    cdef Sum result = _evaluate(p, z)
    free(p)
    return result.value, result.error


def at_points(const number[:] z, const double[:] alpha, const double[:] beta, const double[:] gamma,
              number[::1] values, double[::1] errors):
    """The same for arrays."""
    cdef Py_ssize_t n = z.shape[0], start = 0, i
    cdef Sum result
    if not n == alpha.shape[0] == beta.shape[0] == gamma.shape[0] == values.shape[0] == errors.shape[0]:
        raise ValueError("the arrays differ in length")
    cdef Plan *p = _new_plan()
    try:
        while start < n:
            with nogil:
                for i in range(start, min(n, start + POINTS_BETWEEN_SIGNALS)):
                    if alpha[i] != p.alpha or beta[i] != p.beta or gamma[i] != p.gamma:
                        _prepare(p, alpha[i], beta[i], gamma[i])
                    result = _evaluate(p, z[i])
                    values[i], errors[i] = result.value, result.error
            start += POINTS_BETWEEN_SIGNALS
            PyErr_CheckSignals()
    finally:
        free(p)
