"""The plots of functions and results."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfcx

import fracspec as fs


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_real_function(ax):
    assert fs.Fun(np.sqrt, (0, 4)).plot(ax, color="red") is ax
    (line,) = ax.lines
    x, y = line.get_data()
    assert (x[0], x[-1], line.get_color()) == (0, 4, "red")
    assert abs(y - np.sqrt(x)).max() < 1e-14


def test_a_complex_function_has_two_labelled_curves(ax):
    fs.Fun(lambda x: np.exp(3j * x)).plot(ax, label="u")
    for line, part, label in zip(ax.lines, (np.cos, np.sin), ("Re u", "Im u"), strict=True):
        assert line.get_label() == label
        assert abs(line.get_ydata() - part(3 * line.get_xdata())).max() < 1e-14


def test_an_unbounded_end_does_not_flatten_the_curve(ax):
    fs.Fun(lambda x: x**-0.5, (0, 1)).plot(ax)
    assert 10 < ax.lines[0].get_ydata().max() < 100


def test_a_fast_wave_is_not_aliased(ax):
    fs.Fun(lambda x: np.sin(2000 * x)).plot(ax)
    assert 2000 * np.diff(ax.lines[0].get_xdata()).max() < np.pi / 2


@pytest.mark.parametrize("f", [np.cos, 0])
def test_coefficients_on_a_logarithmic_axis(ax, f):
    fun = fs.Fun(f)
    assert fun.plot_coefficients(ax) is ax
    sizes = ax.lines[0].get_ydata()
    assert ax.get_yscale() == "log"
    assert sizes.min() > 0
    assert sizes == pytest.approx(abs(fun.coefficients), abs=1e-17)


def test_convergence(ax):
    u = fs.solve(1 + fs.Integral(0.5), 1)
    assert u.plot_convergence(ax) is ax
    cauchy, estimate = ax.lines
    assert list(cauchy.get_xdata()) == [n for n, _ in u.history]
    assert estimate.get_ydata()[0] == u.error


def test_an_initial_value_problem(ax):
    assert fs.solve_ivp(lambda t, y: -y, (0, 2), [1, 2], 0.5, t_eval=[1]).plot(ax) is ax
    for start, line in zip((1, 2), ax.lines, strict=True):
        t, y = line.get_data()
        assert (t[0], t[-1]) == (0, 2)
        assert abs(y - start * erfcx(np.sqrt(t))).max() < 1e-12


def test_pseudospectra_are_labelled(ax):
    axis = np.linspace(-1, 1, 12)
    grid = fs.pseudospectra(-fs.Derivative(2), np.pi**2 / 4 + axis, axis, conditions=[fs.At(-1), fs.At(1)])
    assert grid.plot(ax, levels=[0.5]) is ax
    assert {text.get_text() for text in ax.texts} == {"0.5"}
    # For a self-adjoint operator, the contour of ε is the circle of that radius about the eigenvalue.
    x, y = np.concatenate([path.vertices for path in ax.collections[0].get_paths()]).T
    assert np.hypot(x - np.pi**2 / 4, y) == pytest.approx(0.5, abs=0.02)
    with pytest.raises(ValueError, match="positive"):
        grid.plot(ax, levels=[-2])


def test_the_current_axes_are_the_default():
    figure, ax = plt.subplots()
    assert fs.Fun(np.exp).plot() is ax
    plt.close(figure)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"fracspec\[plot\]"):
        fs.Fun(np.exp).plot()
