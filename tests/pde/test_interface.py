"""What solve_pde takes, refuses and returns."""

import pickle
import pickletools

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fracspec as fs
from fracspec import At, Derivative

D2 = Derivative(2)
ENDS = {At(-1): 0, At(1): 0}


def mode(x):
    return np.cos(np.pi * x / 2)


def heat(**changes):
    arguments = {"op": D2, "t_span": (0, 1), "u0": mode, "order": 1, "conditions": ENDS}
    return fs.solve_pde(**{**arguments, **changes})


@pytest.fixture(scope="module", params=[None, lambda t, x, u: 0], ids=["contour", "marching"])
def u(request):
    return heat(source=request.param)


def test_the_arguments_broadcast(u):
    t, x = np.array([0, 1e-12, 1e-7, 0.3, 1])[:, None], np.linspace(-1, 1, 7)
    exact = np.exp(-(np.pi**2) / 4 * t) * mode(x)
    assert abs(u(t, x) - exact).max() < 1e-11
    assert abs(u(t[:, 0], x[:5]) - exact.diagonal()).max() < 1e-11
    assert isinstance(u(0.5, 0), float)
    assert u([], 0).shape == (0,)
    assert abs(u(0)(x) - mode(x)).max() < 1e-15
    assert abs(u(0.3).integral() - 4 / np.pi * exact[3, 3]) < 1e-12


def test_a_pickle_names_public_objects_only(u):
    stored = pickle.dumps(u)
    texts = [text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)]
    assert not [text for text in texts if text.startswith("fracspec.")]
    assert pickle.loads(stored)(0.3, 0.2) == u(0.3, 0.2)


def test_the_plot_shows_the_plane(u):
    ax = u.plot()
    assert (ax.get_xlim(), ax.get_ylim()) == ((-1, 1), (0, 1))
    plt.close("all")


@pytest.mark.parametrize(("t", "x"), [(1.1, 0), (-0.1, None), (0.5, 2), (np.nan, 0)])
def test_a_place_outside_is_refused(u, t, x):
    with pytest.raises(ValueError, match="lie"):
        u(t, x)


def test_a_layer_before_t_min_warns_and_has_its_own_error():
    u = heat(u0=1)
    with pytest.warns(fs.AccuracyWarning, match="smaller t_min"):
        early = u(1e-7)
    assert u.error < 1e-11
    assert 1e-3 < abs(early(1 - 1e-3) - 0.97465268) < 10 * early.error


def test_a_loose_tolerance_takes_fewer_terms():
    loose, tight = (heat(u0=1, rtol=rtol) for rtol in (1e-5, 1e-12))
    x = np.linspace(-1, 1, 101)
    assert abs(loose(1e-3, x) - tight(1e-3, x)).max() < loose.error < 1e-5
    assert len(loose(1e-3).coefficients) < len(tight(1e-3).coefficients)


def test_progress_is_shown(capsys):
    heat(source=lambda t, x, u: u, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "changes",
    [
        {"op": -D2},
        {"op": -D2, "order": 0.3, "t_span": (0, 1e-9), "source": lambda t, x, u: u},
        {"op": 1j * D2, "order": 1.5, "u0": [mode, 0]},
        {"op": fs.FractionalLaplacian(0.4), "conditions": None},
        {"op": Derivative(), "conditions": [At(-1)]},
    ],
)
def test_an_ill_posed_equation_is_refused(changes):
    with pytest.raises(fs.ConvergenceError, match="ill-posed") as caught:
        heat(**changes)
    assert caught.value.partial(0, 0.5) == pytest.approx(mode(0.5))
    assert caught.value.partial.t_span == (0, 0)


def test_a_blow_up_comes_with_the_solution_up_to_it():
    with pytest.raises(fs.ConvergenceError, match="blows up") as caught:
        heat(u0=2, source=lambda t, x, u: u**2, conditions=[At(x) @ Derivative() for x in (-1, 1)])
    partial = caught.value.partial
    assert partial.t_span[1] == pytest.approx(0.5, abs=1e-3)
    assert partial(0.25, 0.3) == pytest.approx(4, abs=1e-9)


def test_growth_past_the_largest_float_is_refused():
    with pytest.raises(fs.ConvergenceError, match="range of floating point") as caught:
        heat(op=D2 + 1000)
    assert caught.value.partial(0.1, 0) == pytest.approx(np.exp(100 - np.pi**2 / 40), rel=1e-9)


@pytest.mark.slow
def test_a_wave_with_a_jump_warns():
    with pytest.warns(fs.AccuracyWarning, match="do not resolve"):
        u = heat(u0=[1, 0], order=2)
    assert u.error > 1e-3


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"order": 2.5}, ValueError, r"\(0, 2\]"),
        ({"order": 0}, ValueError, "positive"),
        ({"order": 1.5}, ValueError, "time derivative"),
        ({"order": [0.5, 0.5]}, TypeError, "order"),
        ({"u0": np.ones(50)}, ValueError, "50 entries"),
        ({"t_span": (1, 0)}, ValueError, "reversed"),
        ({"t_min": 0}, ValueError, "t_min"),
        ({"rtol": 2}, ValueError, "rtol"),
        ({"source": 1}, TypeError, "callable"),
        ({"source": lambda x, u: u}, TypeError, r"source\(t, x, u\)"),
        ({"source": lambda t, x, u: np.ones(3)}, ValueError, "shape"),
        ({"of": (D2,)}, ValueError, "source"),
        ({"conditions": [At(1)]}, ValueError, "too few conditions"),
        ({"conditions": {At(-1): 0, At(1): lambda t: "hot"}}, TypeError, r"At\(1\)"),
        ({"conditions": {At(-1): 0, At(1): lambda: 1}}, TypeError, r"At\(1\)"),
        ({"op": D2 @ fs.Pointwise(lambda x, u: u**2)}, ValueError, "highest derivative"),
    ],
)
def test_bad_input_names_its_cause(changes, kind, message):
    with pytest.raises(kind, match=message):
        heat(**changes)
