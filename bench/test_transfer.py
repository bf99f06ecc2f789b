"""Transfer.sampled against the ramp response by pymittagleffler and one FFT convolution.

Each run has a new order, as in a fit. The peer uses every core, so its processor time is larger still.
"""

import itertools

import numpy as np
from pymittagleffler import mittag_leffler
from scipy.optimize import curve_fit
from scipy.signal import fftconvolve
from scipy.special import erfcx
from timing import least_seconds

import fracspec as fs

s = fs.Transfer.s


def by_peer(order, y, t, time=1.0):
    """The response of 1 / (1 + (time s)^order) to even samples that start from 0."""
    powers = (t / time) ** order
    ramp = t * powers * mittag_leffler(-powers, order, order + 2).real
    return fftconvolve(np.diff(np.diff(y) / t[1], prepend=0), ramp)[: len(t)]


def test_3601_even_samples(cold, compare):
    t, orders = np.linspace(0, 36, 3601), itertools.count(0.6, 1e-6)
    y = np.sin(t)
    _, seconds = cold(lambda: (1 / (1 + s ** next(orders))).sampled(y, t))
    baseline = least_seconds(lambda: by_peer(next(orders), y, t))
    compare("1 / (1 + s^0.6) of 3,601 samples, against pymittagleffler and fftconvolve", seconds, baseline)
    assert abs((1 / (1 + s**0.6)).sampled(y, t) - by_peer(0.6, y, t)).max() < 1e-12


def test_a_million_even_samples(cold, compare):
    t, orders = np.linspace(0, 1000, 10**6), itertools.count(0.6, 1e-6)
    y = np.ones(len(t))
    _, seconds = cold(lambda: (1 / (1 + s ** next(orders))).sampled(y, t), rounds=3)
    baseline = least_seconds(lambda: fftconvolve(t, y), rounds=3)
    compare("1 / (1 + s^0.6) of a million samples, against fftconvolve", seconds, baseline)
    assert abs((1 / (1 + s**0.5)).sampled(y, t) - 1 + erfcx(t**0.5)).max() < 1e-12


def test_a_zener_fit(cold, compare):
    t = np.linspace(0, 10, 200)
    strain = np.minimum(t, 1)

    def ours(t, order, relaxed, glassy, time):
        memory = (time * s) ** order
        return ((relaxed + glassy * memory) / (1 + memory)).sampled(strain, t)

    def peer(t, order, relaxed, glassy, time):
        return glassy * strain + (relaxed - glassy) * by_peer(order, strain, t, time)

    measured = peer(t, 0.6, 1, 5, 2) + 0.02 * np.random.default_rng(0).standard_normal(len(t))
    start = [0.8, 2, 4, 1]
    fitted, seconds = cold(lambda: curve_fit(ours, t, measured, start)[0], rounds=5)
    baseline = least_seconds(lambda: curve_fit(peer, t, measured, start))
    compare("a Zener fit to 200 samples, against pymittagleffler and fftconvolve", seconds, baseline)
    assert abs(fitted / curve_fit(peer, t, measured, start)[0] - 1).max() < 1e-4
