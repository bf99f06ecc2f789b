"""Systems of equations in `solve`."""

import itertools
import math
import re

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from manufactured import gain
from measures import assert_matches, assert_solves
from reference import mittag_leffler

import fracspec as fs
from fracspec import At, Caputo, Derivative, Integral, Multiply, Pointwise

UNIT = (0, 1)
D, D2 = Derivative(), Derivative(2)
u, v = fs.unknowns(2)
START = {At(0) @ u: 0, At(0) @ v: 1}
WAVES = np.sin, np.cos


def derivative(order, power):
    """Of x^power."""
    return lambda x: gain(-order, power) * x ** (power - order)


def assert_all_solve(solutions, exact, tol=1e-13):
    assert isinstance(solutions, tuple)
    for solution, function in zip(solutions, exact, strict=True):
        assert isinstance(solution, fs.Solution)
        assert_solves(solution, function, tol, count=500)


def relaxation(order, matrix, start):
    """D^order y = matrix y."""
    y = fs.unknowns(len(start))
    system = [Caputo(order) @ own - row @ y for own, row in zip(y, matrix)]
    conditions = {At(0) @ own: value for own, value in zip(y, start)}
    return fs.solve(system, np.zeros(len(y)), domain=(0, 2), conditions=conditions)


@pytest.mark.parametrize(("order", "count"), [(0.5, 2), (0.8, 3), (1 / math.sqrt(2), 3), (0.5, 20)])
def test_a_linear_system_gives_the_mittag_leffler_function_of_its_matrix(order, count):
    rng = np.random.default_rng(count)
    matrix, start = rng.normal(size=(count, count)) / math.sqrt(count) - np.eye(count), rng.normal(size=count)
    values, vectors = np.linalg.eig(matrix)
    t = np.array([0, 1e-6, 0.3, 2])
    modes = (
        mittag_leffler(order, 1, np.outer(values, t**order) + 0j) * np.linalg.solve(vectors, start)[:, None]
    )
    for solution, exact in zip(relaxation(order, matrix, start), (vectors @ modes).real, strict=True):
        assert abs(solution(t) - exact).max() < 1e-13


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.integers(0, 10**6))
def test_neither_units_nor_order_nor_a_mass_matrix_change_the_answer(count, seed):
    rng = np.random.default_rng(seed)
    matrix, start = (
        rng.normal(size=(count, count)) * (rng.random((count, count)) < 0.7),
        rng.normal(size=count),
    )
    mass = rng.permutation(np.eye(count) + rng.uniform(-0.3, 0.3, (count, count)) * (seed % 2))
    units, weights = 10 ** rng.uniform(-20, 20, (2, count))
    y = fs.unknowns(count)
    scaled = np.array([own / unit for own, unit in zip(y, units)])
    system = weights * (mass @ [D @ own for own in scaled] - mass @ matrix @ scaled)
    conditions = {At(0) @ own: value for own, value in zip(scaled, start)}
    t = np.linspace(0, 0.5, 7)
    exact = np.transpose([scipy.linalg.expm(matrix * each) @ start for each in t])
    solutions = fs.solve(system, [0] * count, domain=(0, 0.5), conditions=conditions)
    for solution, values, unit in zip(solutions, exact, units):
        assert abs(solution(t) / unit - values).max() < 1e-13 * abs(exact).max()
        assert solution.error / unit < 1e-13 * abs(exact).max()


@pytest.mark.parametrize("size", [1e-8, 1e-100])
def test_a_small_unknown_keeps_its_own_digits(size):
    system = [Caputo(0.7) @ v + v, Caputo(1.3) @ u + u + v]
    rhs = [
        lambda x: size * (derivative(0.7, 1.5)(x) + x**1.5),
        lambda x: derivative(1.3, 2.2)(x) + x**2.2 + size * x**1.5,
    ]
    solutions = fs.solve(system, rhs, domain=UNIT, conditions={At(0) @ u: 0, At(1) @ u: 1, At(0) @ v: 0})
    assert_all_solve(solutions, [lambda x: x**2.2, lambda x: size * x**1.5])
    assert solutions[1].error < 1e-13 * size


@pytest.mark.parametrize("end", [{At(1) @ v: 0}, {At(1) @ v - At(0.5) @ u: -math.sin(0.5)}])
def test_an_unknown_may_vanish(end):
    conditions = {At(0) @ u: 0, At(1) @ u: math.sin(1), At(0) @ v: 0, **end}
    first, second = fs.solve([D2 @ u + u + v, D2 @ v + v], [0, 0], domain=UNIT, conditions=conditions)
    assert_solves(first, np.sin, 1e-14)
    assert_matches(second, np.linspace(0, 1, 9), 0, 1e-14)


def test_a_singular_part_is_found_though_its_data_are_zero():
    conditions = {At(0) @ u: 0, At(1) @ u: 1, At(0) @ v: 0, At(1) @ v: 0}
    with pytest.raises(ValueError, match="singular"):
        fs.solve([D2 @ u + u, D2 @ v + np.pi**2 * v], [0, 0], domain=UNIT, conditions=conditions)


def test_each_unknown_has_its_own_side():
    system = [Caputo(0.7) @ u + v, Caputo(0.6, "right") @ v - u]
    rhs = [lambda x: derivative(0.7, 1.2)(x) + (1 - x) ** 0.9, lambda x: derivative(0.6, 0.9)(1 - x) - x**1.2]
    solutions = fs.solve(system, rhs, domain=UNIT, conditions={At(0) @ u: 0, At(1) @ v: 0})
    assert_all_solve(solutions, [lambda x: x**1.2, lambda x: (1 - x) ** 0.9])


def test_every_entry_of_a_regular_mass_matrix_may_vanish_somewhere():
    cos, sin = Multiply(np.cos), Multiply(np.sin)
    system = [cos @ D @ u - sin @ D @ v, sin @ D @ u + cos @ D @ v]
    assert_all_solve(fs.solve(system, [1, 0], domain=(0, 7), conditions=START), WAVES)


@pytest.mark.parametrize("places", list(itertools.permutations(range(3))))
def test_an_algebraic_equation_in_any_place(places):
    p, q, r = fs.unknowns(3)
    pairs = [(D @ p - q, 0), (D @ q + r - q, 0), (r - p - q, 0)]
    system, rhs = zip(*(pairs[place] for place in places))
    solutions = fs.solve(system, rhs, conditions={At(0) @ p: 0, At(0) @ q: 1})
    assert_all_solve(solutions, [*WAVES, lambda x: np.sin(x) + np.cos(x)])


def test_integral_equations_of_both_kinds():
    system = [Integral(0.5) @ u + Integral(1) @ v, v + fs.Fredholm(lambda x, t: x * t) @ u]
    rhs = [lambda x: gain(0.5, 1) * x**1.5 + x**3 / 3, lambda x: x**2 + x / 3]
    assert_all_solve(fs.solve(system, rhs, domain=UNIT), [lambda x: x, lambda x: x**2])
    system[1], rhs[1] = v + Integral(1) @ u, lambda x: 1.5 * x**2
    assert_all_solve(fs.solve(system, rhs, domain=UNIT), [lambda x: x, lambda x: x**2])


def test_a_complex_system():
    solutions = fs.solve([D @ u - 1j * v, D @ v - 1j * u], [0, 0], conditions=START)
    assert_all_solve(solutions, [lambda x: 1j * np.sin(x), np.cos])


@pytest.mark.parametrize("options", [{"n": 40}, {"basis": fs.DoubleExponential()}, {"tol": 1e-13}])
def test_the_options_of_one_equation_serve_a_system(options):
    assert_all_solve(fs.solve([D @ u - v, D @ v + u], [0, 0], conditions=START, **options), WAVES, 1e-12)


def test_one_equation_is_the_system_of_size_1():
    (w,) = fs.unknowns(1)
    plain = fs.solve(Caputo(0.5) + 1, 0, conditions={At(-1): 1})
    (listed,) = fs.solve([Caputo(0.5) @ w + w], [0], conditions={At(-1) @ w: 1})
    np.testing.assert_array_equal(listed.coefficients, plain.coefficients)


@pytest.mark.parametrize("is_initial", [True, False])
@pytest.mark.parametrize("power", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_system_in_pieces(power, is_initial):
    exact = [lambda x: 1 + x**2.5 + np.maximum(x - 0.4, 0) ** 2, lambda x: 1 + x**1.5]
    term = u if power == 1 else Pointwise(lambda x, p: p**power) @ u
    rhs = [
        lambda x: derivative(0.5, 1.5)(x) + exact[0](x) ** power,
        lambda x: derivative(1.5, 2.5)(x) + derivative(1.5, 2)(np.maximum(x - 0.4, 0)) - exact[1](x),
    ]
    last = {At(0) @ D @ u: 0} if is_initial else {At(1) @ u + At(1) @ v: 4.36}
    conditions = {At(0) @ u: 1, At(0) @ v: 1, **last}
    solutions = fs.solve(
        [Caputo(0.5) @ v + term, Caputo(1.5) @ u - v], rhs, domain=UNIT, conditions=conditions
    )
    assert_all_solve(solutions, exact)


def test_a_flux_is_continuous_where_the_conductivity_jumps():
    system = [D @ v, v - Multiply(lambda x: np.where(x < 0.5, 1.0, 4.0)) @ D @ u]
    solutions = fs.solve(system, [0, 0], domain=UNIT, conditions={At(0) @ u: 0, At(1) @ u: 0.625})
    assert_all_solve(solutions, [lambda x: np.minimum(x, 0.375 + x / 4), np.ones_like])


def test_a_march_goes_on_past_an_unknown_that_cancels():
    p, q, r = fs.unknowns(3)
    system, rhs = [D @ p + p, 3 * D @ q + 3 * q, r - p + q], [np.sign, lambda x: 3 * np.sign(x), 0]
    first, _, gap = fs.solve(system, rhs, conditions={At(-1) @ p: -1, At(-1) @ q: -1})
    assert_solves(first, lambda x: 1 - 2 * np.exp(-np.maximum(x, 0)), 1e-14)
    assert_matches(gap, np.linspace(-1, 1, 9), 0, 1e-14)


def test_the_brusselator_agrees_with_solve_ivp():
    reaction = Pointwise(lambda t, p, q: p * p * q, of=(u, v))
    system = [Caputo(1.3) @ u + 4 * u - reaction, Caputo(0.8) @ v - 3 * u + reaction]
    conditions = {At(0) @ u: 1.2, At(0) @ D @ u: 0, At(0) @ v: 2.8}
    solutions = fs.solve(system, [1, 0], domain=(0, 5), conditions=conditions)

    def field(t, y):
        return [1 - 4 * y[0] + y[0] ** 2 * y[1], 3 * y[0] - y[0] ** 2 * y[1]]

    t = np.linspace(0, 5, 101)
    marched = fs.solve_ivp(field, (0, 5), [[1.2, 0], 2.8], [1.3, 0.8], rtol=1e-13, atol=1e-13).sol(t)
    assert abs(np.array([solution(t) for solution in solutions]) - marched).max() < 1e-12


def test_incommensurate_orders_and_a_condition_on_two_unknowns():
    a, b = math.sqrt(3), math.pi / 4
    exact = [lambda x: 1 + x + x**2.4, lambda x: 2 - x**math.e]
    system = [
        Caputo(a) @ u - Pointwise(lambda x, p, q: np.sin(p * q), of=(u, v)),
        Caputo(b) @ v + Pointwise(lambda x, slope, q: slope * q, of=(D @ u, v)),
    ]
    rhs = [
        lambda x: derivative(a, 2.4)(x) - np.sin(exact[0](x) * exact[1](x)),
        lambda x: -derivative(b, math.e)(x) + (1 + 2.4 * x**1.4) * exact[1](x),
    ]
    conditions = {At(0) @ u: 1, At(1) @ u - 2 * At(1) @ v: 1, At(0) @ v: 2}
    assert_all_solve(fs.solve(system, rhs, domain=UNIT, conditions=conditions), exact, 1e-12)


@pytest.mark.parametrize(("guess", "sign"), [(None, 1), ([None, -1], -1), ([1, lambda x: x / 2 - 1], -1)])
def test_an_unknown_only_inside_pointwise_and_a_guess_for_each(guess, sign):
    system = [Pointwise(lambda x, p, q: q * q - p, of=(u, v)), D @ u - v]
    solutions = fs.solve(system, [0, 0], domain=UNIT, conditions={At(0) @ u: 1}, guess=guess)
    assert_all_solve(solutions, [lambda x: (sign + x / 2) ** 2, lambda x: sign + x / 2])


def test_blasius_as_a_first_order_system():
    f, g, h = fs.unknowns(3)
    system = [D @ f - g, D @ g - h, 2 * D @ h + Pointwise(lambda x, p, q: p * q, of=(f, h))]
    conditions = {At(0) @ f: 0, At(0) @ g: 0, At(20) @ g: 1}
    assert (
        abs(fs.solve(system, [0, 0, 0], domain=(0, 20), conditions=conditions)[2](0) - 0.3320573362151963)
        < 1e-13
    )


def test_a_failure_holds_an_attempt_at_each_unknown():
    system = [D @ u - v, D @ v + 4 * Pointwise(lambda x, p: np.exp(p)) @ u]
    with pytest.raises(fs.ConvergenceError, match="Newton") as caught:
        fs.solve(system, [0, 0], domain=UNIT, conditions={At(0) @ u: 0, At(1) @ u: 0}, guess=[0, 0])
    assert [type(each) for each in caught.value.partial] == [fs.Solution] * 2


GOOD = [D @ u - v, D @ v + u]
THREE = fs.unknowns(3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"op": GOOD[:1], "rhs": [0]}, "too few equations: unknowns(2) needs a list of 2"),
        ({"op": D @ u + u, "rhs": 0}, "No equation has unknown 1 (unknowns(2)[1])"),
        ({"op": [*GOOD, u - v], "rhs": [0] * 3}, "no unknown is left for equation 2, unknowns(2)[0] - unk"),
        ({"op": []}, "op is empty"),
        ({"op": [GOOD[0], D @ THREE[1]]}, "mixes unknowns(2) with unknowns(3)"),
        ({"rhs": [0]}, "too few right-hand sides: equation 1"),
        ({"rhs": 0}, "rhs must be a list of 2"),
        ({"rhs": [0, 0, 0]}, "too many right-hand sides: there is no equation for rhs[2]"),
        ({"guess": [0]}, "too few guesses: unknown 1"),
        (
            {"conditions": {At(0) @ u: 0}},
            "too few conditions: a system with unknown 0 of order 1, unknown 1 of",
        ),
        ({"conditions": {**START, At(1) @ u: 0}}, "unknown 1 of order 1 needs 2 conditions, but got 3"),
        ({"conditions": {At(0) @ u: 0, At(1): 1}}, "condition 1, At(1), has a term that acts on no unknown"),
        ({"op": [D @ u + u, D2 @ u]}, "unknown 1 (unknowns(2)[1]) appears in no equation"),
        ({"op": [GOOD[0], D + u]}, "equation 1, Derivative(1) + unknowns(2)[0], has a term that acts on no"),
        ({"op": [D @ u - 1, GOOD[1]]}, "equation 0, Derivative(1) @ unknowns(2)[0] - 1, has a term"),
        ({"op": [GOOD[0], D @ v + Pointwise(np.add)]}, "equation 1, "),
        ({"op": [D, D]}, "equation 0, Derivative(1), has a term"),
        ({"op": [GOOD[0], v - v]}, "equation 1, counted from 0, is zero"),
        ({"op": [GOOD[0], D @ v + u @ v]}, "a product is Pointwise"),
        (
            {"op": [D @ u + D @ v, 2 * D @ u + 2 * D @ v + u]},
            "in equations 0, 1, counted from 0, the terms of",
        ),
        ({"op": [D @ u + D @ v, D @ u + Multiply(lambda x: 2 * x) @ D @ v]}, "vanishes near x = 0.5"),
        (
            {"op": [Multiply(lambda x: x) @ D @ v, D @ u]},
            "in equation 0, counted from 0, the operator is sing",
        ),
    ],
)
def test_an_error_names_the_equation_or_the_unknown(changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        fs.solve(**{"op": GOOD, "rhs": [0, 0], "conditions": START, **changes})


def test_an_entry_of_the_wrong_type_is_named():
    with pytest.raises(TypeError, match="equation 1 must be an operator"):
        fs.solve([GOOD[0], np.sin], [0, 0])
    with pytest.raises(TypeError, match=r"rhs\[1\] must be a number"):
        fs.solve(GOOD, [0, u])


@pytest.mark.parametrize(
    "use",
    [
        lambda op: op(np.sin),
        lambda op: op.matrix(4, fs.DoubleExponential()),
        lambda op: op.sampled(np.arange(9.0)),
        lambda op: fs.resolvent_norm(op, 1.0),
    ],
)
def test_an_unknown_does_not_pass_for_the_one_function(use):
    with pytest.raises((ValueError, TypeError), match=r"unknowns\(2\)"):
        use(u - Integral(0.5) @ v)


@pytest.mark.parametrize("count", [0, -1, 2.5, 10**6])
def test_the_count_of_unknowns_is_checked(count):
    with pytest.raises(ValueError, match=r"^n"):
        fs.unknowns(count)
