"""The paper's Abel equation u + I^μ u = f, whose solution is (1 + x)^μ, down to μ = 1e-6."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma

import fracspec as fs

x = np.linspace(-1, 1, 10_000)
for mu in [1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6]:

    def f(x, mu=mu):
        return (1 + x) ** mu + gamma(1 + mu) / gamma(1 + 2 * mu) * (1 + x) ** (2 * mu)

    # Left to itself, solve finds an algebraic basis in which u has two terms. This is the paper's.
    u = fs.solve(1 + fs.Integral(mu), f, basis=fs.DoubleExponential())
    error = abs(u(x) - (1 + x) ** mu).max()
    print(f"mu = {mu:<7g} {len(u.coefficients):4} terms, error {error:.1e}, estimated {u.error:.1e}")
    u.plot_coefficients(label=f"μ = {mu:g}")

plt.legend()
plt.title("Abel equation: coefficients of the solution")
plt.show()
