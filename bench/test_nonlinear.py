"""A long nonlinear problem against `solve_ivp`, and against ten times its span."""

import numpy as np
import pytest
from test_systems import peak_bytes
from timing import least_seconds

import fracspec as fs

DUFFING = fs.Derivative(2) + fs.Caputo(0.5) + fs.Pointwise(lambda x, u: u**3)
AT_REST = {fs.At(0): 0, fs.At(0) @ fs.Derivative(): 0}


def solved(span):
    return fs.solve(DUFFING, np.cos, domain=(0, span), conditions=AT_REST)


def stepped(span):
    """The same equation, as four components of order 1/2."""
    return fs.solve_ivp(lambda t, y: [*y[1:], np.cos(t) - y[1] - y[0] ** 3], (0, span), np.zeros(4), 0.5)


def test_duffing_against_solve_ivp(cold, compare):
    u, seconds = cold(lambda: solved(200), rounds=3)
    compare("Duffing on (0, 200), against solve_ivp", seconds, least_seconds(lambda: stepped(200), 3))
    assert abs(u(200) - stepped(200).y[0, -1]) < 1e-11


def test_ten_times_the_span(cold, compare):
    u, seconds = cold(lambda: solved(2000), rounds=1)
    short, long = (peak_bytes(lambda span=span: solved(span)) / 1e6 for span in (200, 2000))
    label = f"Duffing on (0, 2000) in {long:.0f} MB, against (0, 200) in {short:.0f} MB"
    compare(label, seconds, least_seconds(lambda: solved(200), 2))
    assert abs(u(2000) - stepped(2000).y[0, -1]) < 1e-11
    assert long < 15 * short


def test_a_blow_up_is_refused(cold, compare):
    def solve(span):
        op = fs.Caputo(0.5) - fs.Pointwise(lambda x, u: u * u)
        return fs.solve(op, 0, domain=(0, span), conditions={fs.At(0): 1})

    def refused():
        with pytest.raises(fs.ConvergenceError, match="blow up"):
            solve(1)

    seconds = cold(refused, rounds=3)[1]
    compare("refusing a blow-up, against solving up to it", seconds, least_seconds(lambda: solve(0.17), 3))
