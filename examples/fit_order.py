"""Fitting the order and the rate of D^α u = -k u to noisy measurements, with scipy.optimize."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit
from scipy.special import erfcx

import fracspec as fs


def model(t, order, rate):
    return fs.solve(fs.Caputo(order) + rate, 0, domain=(0, 10), conditions={fs.At(0): 1})(t)


# Synthetic data: the closed form at α = 1/2 and k = 1.3, with noise.
t = np.linspace(0, 10**0.5, 40)[1:-1] ** 2
exact = erfcx(1.3 * np.sqrt(t))
data = exact + np.random.default_rng(1).normal(scale=0.005, size=t.shape)

settings = {"p0": [0.8, 0.5], "bounds": ([0.05, 0], [1, 10])}
best, covariance = curve_fit(model, t, data, **settings)
for name, value, spread in zip(["order", "rate"], best, np.sqrt(np.diag(covariance))):
    print(f"{name} = {value:.4f} +- {spread:.4f}")
clean, _ = curve_fit(model, t, exact, **settings, gtol=1e-14, xtol=1e-14)
print(f"without the noise, the error is {abs(clean - [0.5, 1.3]).max():.1e}")

fine = np.linspace(0, 10, 1000)
plt.plot(t, data, ".", label="data")
plt.plot(fine, model(fine, *best), label=f"α = {best[0]:.3f}, k = {best[1]:.3f}")
plt.gca().set(xlabel="t", ylabel="u")
plt.legend()
plt.show()
