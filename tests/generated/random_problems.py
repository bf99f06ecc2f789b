"""A seeded generator of problems with known answers.

A family is a function under `@family` that takes a `Draw` and returns a `Problem`. Its answer is a sum of
powers of s, the distance from the terminal in lengths of the domain, on which every operator acts term by
term in mpmath. Families may also stand in modules `families_*.py` beside this one, which are found by name.

To look into one problem, run `python tests/generated/random_problems.py FAMILY SEED`. For a tally, give
the first and the last seed. `all COUNT` runs that many problems from all families.
"""

import importlib
import math
import sys
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mpmath
import numpy as np
from scipy import special

import fracspec as fs

mp = mpmath.MPContext()
mp.dps = 30
FAMILIES = {}
TERMS = 60
# Errors are measured at these distances from the terminal.
DISTANCES = np.array([0, 1e-9, 1e-4, 0.03, 0.21, 0.47, 0.68, 0.9, 1 - 1e-4, 1 - 1e-9, 1])


class Problem(NamedTuple):
    """compute() gives a Fun, and exact(s) its value in mpmath."""

    text: str
    compute: Callable
    exact: Callable


class Outcome(NamedTuple):
    """The error over the answer's size, or its value where that is larger; and over the estimate."""

    text: str
    error: float
    underestimate: float
    warned: bool
    refusal: str = ""


def horner(coefficients, z):
    total = 0
    for c in reversed(coefficients):
        total = total * z + c
    return total


class Powers(NamedTuple):
    """The sum of blocks s^p (c_0 + c_1 s^step + c_2 s^(2 step) + ...), each as (p, step, c)."""

    blocks: tuple

    def __call__(self, s):
        if s == 0:
            terms = [(p + k * step, c) for p, step, cs in self.blocks for k, c in enumerate(cs) if c]
            lowest = min((p for p, _ in terms), default=1)
            return mp.inf if lowest < -1e-14 else sum(c for p, c in terms if p < 1e-14)
        return sum(s**p * horner(cs, s**step) for p, step, cs in self.blocks)

    def differintegral(self, order, caputo=False):
        """Riemann-Liouville's derivative of any real order, or Caputo's."""

        def gain(p):
            is_whole = abs(p - mp.nint(p)) < 1e-14
            vanishes = abs(p - order - mp.nint(p - order)) < 1e-14 and p - order < -0.5
            return (
                0
                if vanishes or (caputo and is_whole and p < order)
                else mp.gamma(1 + p) * mp.rgamma(1 + p - order)
            )

        return Powers(
            tuple(
                (p - order, step, [c and c * gain(p + k * step) for k, c in enumerate(cs)])
                for p, step, cs in self.blocks
            )
        )

    def typed(self):
        """A sum of a few powers, as a formula in s."""
        terms = [(p + k * step, c) for p, step, cs in self.blocks for k, c in enumerate(cs) if c]
        return " + ".join(f"{float(c)!r} * s**{float(p)!r}" for p, c in terms) or "0 * s"


def odd(coefficient):
    return lambda k: coefficient(k // 2) if k % 2 else 0


def even(coefficient):
    return lambda k: 0 if k % 2 else coefficient(k // 2)


# Formulas in z as modellers type them, with the largest |z| to use and the Taylor coefficients.
FACTORS = [
    ("np.exp({z})", 3, lambda k: 1 / mp.fac(k)),
    ("np.cos({z})", 8, even(lambda j: (-1) ** j / mp.fac(2 * j))),
    ("np.sin({z})", 8, odd(lambda j: (-1) ** j / mp.fac(2 * j + 1))),
    ("(1 - np.exp(-{z}))", 3, lambda k: k and -((-1) ** k) / mp.fac(k)),
    ("np.exp(-({z})**2)", 1.5, even(lambda j: (-1) ** j / mp.fac(j))),
    ("1 / (1 + {z})", 0.35, lambda k: (-1) ** k),
    ("np.log(1 + {z})", 0.35, lambda k: k and -(mp.mpf(-1) ** k) / k),
    ("np.sqrt(1 + {z})", 0.35, lambda k: mp.binomial(0.5, k)),
    ("np.arctan({z})", 0.35, odd(lambda j: mp.mpf(-1) ** j / (2 * j + 1))),
    ("1 / np.cosh({z})", 0.5, lambda k: mp.eulernum(k) / mp.fac(k)),
    ("special.erf({z})", 1.5, odd(lambda j: 2 * (-1) ** j / (mp.sqrt(mp.pi) * mp.fac(j) * (2 * j + 1)))),
    ("special.j0({z})", 5, even(lambda j: mp.mpf(-0.25) ** j / mp.fac(j) ** 2)),
    ("np.polyval([2, -1, 0, 3], {z})", 2, lambda k: (3, 0, -1, 2)[k] if k < 4 else 0),
]
FACTORS = [(text, radius, [coefficient(k) for k in range(TERMS)]) for text, radius, coefficient in FACTORS]


class Draw:
    """Random choices, with a domain, a side and a unit for the unknown that every family shares."""

    def __init__(self, seed, hides_formula=False, units=None):
        """units are a length and a unit for the unknown, to take in place of the random ones."""
        self.hides_formula = hides_formula
        self.random = np.random.default_rng(seed)
        length = 1.0 if self.chance(0.3) else self.rounded(10 ** self.random.uniform(-6, 5))
        start = self.choice([0.0, 0.0, -length / 2, length * self.number(-10, 10), self.number(-3, 3)])
        self.domain = (start, start + length) if units is None else (0.0, units[0])
        self.length = self.domain[1] - self.domain[0]
        self.side = self.choice(["left", "left", "right"])
        self.terminal, self.far_end = self.domain if self.side == "left" else self.domain[::-1]
        self.unit = 1.0 if self.chance(0.5) else 10 ** self.random.uniform(-12, 12)
        self.unit = self.unit if units is None else units[1]

    def chance(self, probability):
        return self.random.random() < probability

    def choice(self, options):
        return options[self.random.integers(len(options))]

    def rounded(self, value):
        """Mostly to a few digits, as people type numbers."""
        return float(f"{value:.{self.choice([2, 2, 3, 17])}g}")

    def number(self, low, high):
        return min(max(self.rounded(self.random.uniform(low, high)), low), high)

    def order(self, low, high):
        """Now and then a half, or close to a whole number."""
        order = self.number(low, high)
        special = self.choice([round(2 * order) / 2, round(order) + self.choice([-1e-2, -1e-3, 1e-3, 1e-2])])
        return special if self.chance(0.3) and low <= special <= high else order

    def powers(self, low, whole=0):
        """A sum of powers above `low`, and of some whole ones below `whole`."""
        exponents = [self.number(low + 0.02, low + 3) for _ in range(self.choice([1, 2, 2, 3]))]
        exponents += [k for k in range(whole) if self.chance(0.5)]
        return Powers(tuple((mp.mpf(p), 1, [mp.mpf(self.number(0.2, 2))]) for p in exponents))

    def formula(self, low):
        """A formula in s and its Powers, which are whole or above `low`."""
        texts, blocks = [], []
        for _ in range(self.choice([1, 1, 2])):
            p = self.choice([0, 0, 1, self.number(low + 0.02, low + 3), self.number(low + 0.02, low + 1)])
            if self.chance(0.25):
                text, step, cs = "1", 1, [mp.mpf(1)]
            else:
                text, radius, cs = self.choice(FACTORS)
                rate = self.number(radius / 5, radius) * self.choice([1, -1])
                step = self.number(0.3, 1.9) if p > low and self.chance(0.2) else 1
                text = text.format(z=f"{rate} * s" + f"**{step}" * (step != 1))
                cs = [c * mp.mpf(rate) ** k for k, c in enumerate(cs)]
            texts.append(f"s**{p} * {text}" if p else text)
            blocks.append((mp.mpf(p), mp.mpf(step), cs))
        return " + ".join(texts), Powers(tuple(blocks))

    def callable(self, text, unit=None):
        """The formula as a function of x, in the unknown's unit. r is 1 - s."""
        formula = eval(f"lambda s, r: {text}", {"np": np, "special": special})
        unit, span = self.unit if unit is None else unit, self.far_end - self.terminal
        return lambda x: unit * formula((x - self.terminal) / span, (self.far_end - x) / span)

    def operator(self, kind, order):
        """An operator of this side in the units of s."""
        return self.length ** (-order if kind is fs.Integral else order) * kind(order, self.side)

    def applied(self, name, op, text, exact):
        f = self.callable(text)
        if self.hides_formula:
            return Problem(f"{name} of the series of {text}", lambda: op(self.series(f)), exact)
        if self.chance(0.25):
            return Problem(f"{name} of Fun({text})", lambda: op(fs.Fun(f, self.domain)), exact)
        return Problem(f"{name} of {text}", lambda: op(f, self.domain), exact)

    def solved(self, name, op, text, exact, **options):
        f = self.callable(text)

        def compute():
            return fs.solve(op, self.series(f) if self.hides_formula else f, domain=self.domain, **options)

        return Problem(f"{name} = {text}", compute, exact)

    def series(self, f):
        fun = fs.Fun(f, self.domain)
        return fs.Fun.from_coefficients(fun.coefficients, fun.basis)


def family(share):
    """Register a family, with its share of the problems. The shares add up to about 100."""

    def register(make):
        FAMILIES[make.__name__] = make, share
        return make

    return register


@family(8)
def integral(draw):
    order, (text, f) = draw.order(0.05, 3), draw.formula(-0.9)
    return draw.applied(f"I^{order}", draw.operator(fs.Integral, order), text, f.differintegral(-order))


@family(18)
def caputo(draw):
    order = draw.order(0.05, draw.choice([1, 2, 2, 5]))
    text, f = draw.formula(math.ceil(order) - 1)
    return draw.applied(
        f"Caputo^{order}", draw.operator(fs.Caputo, order), text, f.differintegral(order, True)
    )


@family(14)
def riemann_liouville(draw):
    order = draw.order(0.05, draw.choice([1, 2, 2, 4]))
    text, f = draw.formula(draw.choice([-0.9, 0, order]))
    return draw.applied(
        f"RL^{order}", draw.operator(fs.RiemannLiouville, order), text, f.differintegral(order)
    )


@family(4)
def whole_derivative(draw):
    order = draw.choice([1, 1, 2, 3, 5])
    text, f = draw.formula(draw.choice([0, order]))
    op = (draw.far_end - draw.terminal) ** order * fs.Derivative(order)
    return draw.applied(f"D^{order}", op, text, f.differintegral(order))


def beta_differintegral(p, q, order):
    """Of s^p (1 - s)^q, for a positive p - order and q - order."""
    p, q = mp.mpf(p), mp.mpf(q)
    gain = mp.gamma(1 + p) * mp.rgamma(1 + p - order)
    return lambda s: gain * s ** (p - order) * mp.hyp2f1(-q, 1 + p, 1 + p - order, s)


@family(4)
def singular_at_both_ends(draw):
    kind, order = draw.choice([fs.Integral, fs.Caputo, fs.RiemannLiouville]), draw.number(0.1, 1.9)
    signed = -order if kind is fs.Integral else order
    p, q = (max(signed, -0.5) + draw.random.uniform(0.05, 2) for _ in range(2))
    exact = beta_differintegral(p, q, signed)
    return draw.applied(f"{kind.__name__}^{order}", draw.operator(kind, order), f"s**{p} * r**{q}", exact)


@family(1)
def riesz(draw):
    order, p = draw.number(0.1, 0.9), draw.random.uniform(0, 2)
    near, far = beta_differintegral(p, 0, -order), beta_differintegral(0, p, -order)
    op = 2 * math.cos(math.pi * order / 2) / draw.length**order * fs.RieszIntegral(order)
    return draw.applied(f"Riesz^{order}", op, f"s**{p}", lambda s: near(s) + far(1 - s))


@family(1)
def with_a_kernel(draw):
    order, p, rate = draw.number(0.2, 1.5), draw.number(0, 2), draw.number(-2, 2)
    decay, image = draw.callable(f"np.exp({rate} * s)", 1), beta_differintegral(p, 0, -order)
    if draw.chance(0.5):
        op = fs.Fredholm(lambda x, t: decay(x) / decay(t)) / draw.length
        name, image = "Fredholm", lambda s: 1 / (1 + mp.mpf(p))
    else:
        op = fs.Volterra(lambda x, t: decay(x) / decay(t), order, draw.side) / draw.length**order
        name = f"Volterra^{order}"
    return draw.applied(name, op, f"s**{p} * np.exp({rate} * s)", lambda s: mp.exp(rate * s) * image(s))


@family(1)
def many_orders(draw):
    low, width, p = draw.number(0.3, 1), draw.number(0.1, 0.6), draw.number(0, 2)

    def image(order, s):
        return beta_differintegral(p, 0, -order)(s)

    if draw.chance(0.5):
        op = fs.VariableIntegral(draw.callable(f"{low} + {width} * s", 1), draw.side)
        op = fs.Multiply(draw.callable(f"{draw.length}**-({low} + {width} * s)", 1)) @ op
        return draw.applied(f"I^({low} + {width} s)", op, f"s**{p}", lambda s: image(low + width * s, s))
    op = fs.DistributedIntegral(lambda order: draw.length**-order, (low, low + width), draw.side)
    rule = [(low + width * (1 + y) / 2, width * w / 2) for y, w in zip(*special.roots_legendre(16))]
    return draw.applied(
        f"I^[{low}, +{width}]", op, f"s**{p}", lambda s: sum(w * image(mp.mpf(m), s) for m, w in rule)
    )


@family(10)
def first_kind(draw):
    order, u = draw.order(0.05, draw.choice([1, 1, 2.5])), draw.powers(draw.choice([-0.8, 0]), 2)
    return draw.solved(f"I^{order} u", draw.operator(fs.Integral, order), u.differintegral(-order).typed(), u)


@family(4)
def second_kind(draw):
    order, factor, u = draw.order(0.1, 2.5), draw.number(-0.5, 3), draw.powers(draw.choice([-0.8, 0]), 2)
    text = f"{u.typed()} + {factor} * ({u.differintegral(-order).typed()})"
    return draw.solved(f"u + {factor} I^{order} u", 1 + factor * draw.operator(fs.Integral, order), text, u)


@family(4)
def differential(draw):
    order, factor = draw.order(0.2, 2), draw.number(0.1, 2)
    count = math.ceil(order)
    u = draw.powers(max(count - 1, order - 0.8), count)
    text = f"{u.differintegral(order, True).typed()} + {factor} * ({u.typed()})"
    ends = [(draw.terminal, 0), (draw.far_end, 1)][:count]
    conditions = {fs.At(x): draw.unit * float(u(mp.mpf(s))) for x, s in ends}
    op = draw.operator(fs.Caputo, order) + (factor if count == 1 else fs.Multiply(factor))
    return draw.solved(f"Caputo^{order} u + {factor} u", op, text, u, conditions=conditions)


@family(1)
def nonlinear(draw):
    order, u = draw.order(0.3, 1), draw.powers(0.5, 1)
    text = f"{u.differintegral(order, True).typed()} + np.sin({u.typed()})"
    op = draw.operator(fs.Caputo, order) + fs.Pointwise(lambda x, w: draw.unit * np.sin(w / draw.unit))
    conditions = {fs.At(draw.terminal): draw.unit * float(u(mp.mpf(0)))}
    return draw.solved(f"Caputo^{order} u + sin u", op, text, u, conditions=conditions)


class Switched(NamedTuple):
    """A sum of powers of s, and multiples of powers of s - c that start at points c."""

    smooth: Powers
    switches: list

    @classmethod
    def drawn(cls, draw, smooth, low):
        """The powers at the switches are integers, or just above `low`."""
        places = {draw.choice([0.125, 0.25, 0.375, 0.5, 0.75]) for _ in range(draw.choice([1, 2, 3]))}
        exponents = [math.ceil(low), math.ceil(low) + 1, low + draw.number(0.1, 1)]
        return cls(smooth, [(c, Powers(((mp.mpf(draw.choice(exponents)), 1, [mp.mpf(c)]),))) for c in places])

    def __call__(self, s):
        return self.smooth(s) + sum(term(s - c) for c, term in self.switches if s > c)

    def differintegral(self, order, caputo=False):
        switches = [(c, term.differintegral(order)) for c, term in self.switches]
        return Switched(self.smooth.differintegral(order, caputo), switches)

    def typed(self):
        terms = [f"(s >= {c}) * ({term.typed().replace('s', f'abs(s - {c})')})" for c, term in self.switches]
        return " + ".join([self.smooth.typed(), *terms])


@family(2)
def applied_to_pieces(draw):
    kind, order = draw.choice([fs.Integral, fs.Caputo, fs.RiemannLiouville]), draw.order(0.1, 1.9)
    signed = -order if kind is fs.Integral else order
    f = Switched.drawn(draw, draw.powers(max(signed, 0) + 1, 1), max(math.ceil(signed), 0))
    exact = f.differintegral(signed, kind is fs.Caputo)
    return draw.applied(f"{kind.__name__}^{order}", draw.operator(kind, order), f.typed(), exact)


@family(1)
def solved_in_pieces(draw):
    order, factor = draw.order(0.2, 2), draw.number(0.1, 2)
    u = Switched.drawn(draw, draw.powers(2, 1), order)
    text = f"{u.differintegral(order, True).typed()} + {factor} * ({u.typed()})"
    ends = [(draw.terminal, 0), (draw.far_end, 1)][: math.ceil(order)]
    conditions = {fs.At(x): draw.unit * float(u(mp.mpf(s))) for x, s in ends}
    op = draw.operator(fs.Caputo, order) + factor
    return draw.solved(f"Caputo^{order} u + {factor} u", op, text, u, conditions=conditions)


def all_families():
    for path in sorted(Path(__file__).parent.glob("families_*.py")):
        importlib.import_module(path.stem)
    return FAMILIES


def problems(count):
    """At least this many pairs of a family and a seed. A new family changes no other's problems."""
    total = sum(share for _, share in all_families().values())
    return [
        (name, k) for name, (_, share) in FAMILIES.items() for k in range(math.ceil(count * share / total))
    ]


def outcome(name, seed, **options):
    """How the library does on this family's problem of this seed."""
    draw = Draw([seed, zlib.crc32(name.encode())], **options)
    problem = FAMILIES[name][0](draw)
    text = f"{name} {seed}: {problem.text}, {draw.side} on {draw.domain}, in units of {draw.unit:.3g}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = problem.compute()
        except (ValueError, fs.ConvergenceError) as error:
            return Outcome(text, math.inf, 0.0, False, str(error))
    x = np.append(draw.terminal + (draw.far_end - draw.terminal) * DISTANCES[:-1], draw.far_end)
    s = [(mp.mpf(point) - draw.terminal) / (mp.mpf(draw.far_end) - draw.terminal) for point in x]
    exact, values = np.array([float(problem.exact(each)) for each in s]), result(x) / draw.unit
    finite = np.isfinite(exact)
    if np.isfinite(values[~finite]).any() or not np.isfinite(values[finite]).all():
        return Outcome(text, math.inf, 0.0, bool(caught))
    errors = abs(values[finite] - exact[finite])
    size = abs(exact if finite.all() else exact[3:8]).max() or 1.0
    # The estimate for an unbounded function is that over its weight. Scaling the exact values rounds them.
    # As the manual says, the estimate need not count that a break is known only to a float.
    shift = np.spacing(np.abs(getattr(result, "breakpoints", ()))).max(initial=0) / draw.length
    excess = errors.max() - (np.finfo(float).eps + shift) * size if finite.all() else 0.0
    underestimate = excess * draw.unit / result.error if excess > 0 else 0.0
    return Outcome(text, (errors / np.maximum(abs(exact[finite]), size)).max(), underestimate, bool(caught))


def main(name, *numbers):
    all_families()
    first, last = int(numbers[0]), int(numbers[-1])
    chosen = problems(last) if name == "all" else [(name, seed) for seed in range(first, last + 1)]
    outcomes = [outcome(*pair) for pair in chosen]
    for each in outcomes:
        if len(chosen) == 1 or each.error > 1e-12 or each.underestimate > 10 or each.warned:
            print(
                f"{each.error:.0e} {each.underestimate:.0f}{' warned' * each.warned}", each.text, each.refusal
            )
    errors = np.sort([each.error for each in outcomes])
    print("percentiles 50, 90, 99:", errors[len(errors) * np.array([50, 90, 99]) // 100])


if __name__ == "__main__":
    # Under its own name, this is the module with which the other families register.
    importlib.import_module("random_problems").main(*sys.argv[1:])
