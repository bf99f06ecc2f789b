"""A solver built on `op.matrix`: subdiffusion, D_t^α u = u_xx on [0, π] with zero ends.

In integral form, u = u₀ + I^α u_xx. With sines in space and fracspec's basis in time, that is
the Sylvester equation U + A U K = U₀, where A is the matrix of I^α and K holds the squared wavenumbers.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import schur, solve_triangular
from scipy.special import erfcx

import fracspec as fs

n, wavenumbers = 200, np.array([1, 3, 5])
amplitudes = np.array([1, -0.6, 0.4])
integral = fs.Integral(0.5).matrix(n, fs.DoubleExponential(domain=(0, 1)))

# One Schur form serves every wavenumber. The first basis function is the constant 1.
triangle, unitary = schur(integral.toarray(), "complex")
modes = []
for k, amplitude in zip(wavenumbers, amplitudes):
    rotated = solve_triangular(np.eye(n) + k**2 * triangle, amplitude * unitary[0].conj())
    modes.append(fs.Fun.from_coefficients((unitary @ rotated).real, integral.basis))

x = np.linspace(0, np.pi, 200)
sines = np.sin(np.outer(x, wavenumbers))
for t in [0, 1e-4, 1e-2, 1]:
    u = sines @ [mode(t) for mode in modes]
    exact = sines @ (amplitudes * erfcx(wavenumbers**2 * np.sqrt(t)))
    print(f"t = {t:<7g} error {abs(u - exact).max():.1e}")
    plt.plot(x, u, label=f"t = {t:g}")

plt.gca().set(xlabel="x", ylabel="u")
plt.legend()
plt.show()
