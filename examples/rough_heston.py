"""The characteristic function of the log-price in the rough Heston model, at 200 frequencies in one solve.

It is exp(λθ I¹h + V₀ I^(1-α) h) at the maturity, where h solves a fractional Riccati equation. The two
integrals are further components, and `jac_sparsity` says that the frequencies are independent.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from scipy.special import gamma

import fracspec as fs

alpha, reversion, level, volatility, correlation, variance, maturity = 0.62, 0.3, 0.04, 0.3, -0.7, 0.04, 1.0


def riccati(a):
    """The coefficients in D^α h = c₀ + c₁ h + c₂ h², h(0) = 0."""
    return -a * (a + 1j) / 2, 1j * a * correlation * volatility - reversion, volatility**2 / 2


def characteristic(frequencies):
    (c0, c1, c2), count = riccati(frequencies), len(frequencies)

    def fun(t, y):
        h = y[:count]
        return np.concatenate([c0 + c1 * h + c2 * h**2, h, h])

    orders = np.repeat([alpha, 1, 1 - alpha], count)
    blocks = scipy.sparse.kron(np.ones((3, 3)), scipy.sparse.identity(count))
    result = fs.solve_ivp(fun, (0, maturity), np.zeros(3 * count), orders, jac_sparsity=blocks)
    _, whole, fractional = result.y[:, -1].reshape(3, count)
    return np.exp(reversion * level * whole + variance * fractional)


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


frequencies = np.arange(200) / 10
values = characteristic(frequencies)
print(f"error against the power series at a = 1: {abs(values[10] - by_power_series(1)):.1e}")

plt.plot(frequencies, values.real, label="Re")
plt.plot(frequencies, values.imag, label="Im")
plt.gca().set(xlabel="a", ylabel="E exp(i a log S)")
plt.legend()
plt.show()
