"""The characteristic function of the log-price in the rough Heston model.

It is exp(λθ I¹h + V₀ I^(1-α) h) at the maturity, where h solves a fractional Riccati equation.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma

import fracspec as fs

alpha, reversion, level, volatility, correlation, variance, maturity = 0.62, 0.3, 0.04, 0.3, -0.7, 0.04, 1.0


def riccati(a):
    """The coefficients in D^α h = c₀ + c₁ h + c₂ h², h(0) = 0."""
    return -a * (a + 1j) / 2, 1j * a * correlation * volatility - reversion, volatility**2 / 2


def characteristic(a):
    c0, c1, c2 = riccati(a)
    op = fs.Caputo(alpha) - c1 - c2 * fs.Pointwise(lambda t, h: h**2, lambda t, h: 2 * h)
    h = fs.solve(op, c0, domain=(0, maturity), conditions={fs.At(0): 0})
    exponent = reversion * level * fs.Integral(1) + variance * fs.Integral(1 - alpha)
    return np.exp(exponent(h)(maturity))


def by_power_series(a, terms=100):
    """The same from h = Σ h_k t^(αk), which converges only for small a."""
    c0, c1, c2 = riccati(a)
    powers, h = alpha * np.arange(terms), np.zeros(terms, complex)
    for k in range(terms - 1):
        slope = c0 * (k == 0) + c1 * h[k] + c2 * h[: k + 1] @ h[k::-1]
        h[k + 1] = slope * gamma(1 + powers[k]) / gamma(1 + powers[k + 1])

    def integral(order):
        return h @ (gamma(1 + powers) / gamma(1 + powers + order) * maturity ** (powers + order))

    return np.exp(reversion * level * integral(1) + variance * integral(1 - alpha))


print(f"error against the power series at a = 1: {abs(characteristic(1) - by_power_series(1)):.1e}")

frequencies = np.linspace(0, 20, 21)
values = np.array([characteristic(a) for a in frequencies])
plt.plot(frequencies, values.real, ".-", label="Re")
plt.plot(frequencies, values.imag, ".-", label="Im")
plt.gca().set(xlabel="a", ylabel="E exp(i a log S)")
plt.legend()
plt.show()
