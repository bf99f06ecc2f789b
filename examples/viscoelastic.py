"""Stress relaxation in a fractional Zener solid: σ + τ^α D^α σ = E₀ ε + E₁ τ^α D^α ε.

After a unit step in strain, the stress starts at E₁ and relaxes to E₀ as a power of the time.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erfcx

import fracspec as fs

relaxed, glassy, tau = 1.0, 5.0, 0.1
t = np.logspace(-6, 2, 400)
for alpha in [0.3, 0.5, 0.8]:
    law = 1 + tau**alpha * fs.Caputo(alpha)
    stress = fs.solve(law, relaxed, domain=(0, 100), conditions={fs.At(0): glassy})
    print(f"alpha = {alpha}: stress at t = 100 is {stress(100):.12f}, estimated error {stress.error:.0e}")
    if alpha == 0.5:
        exact = relaxed + (glassy - relaxed) * erfcx(np.sqrt(t / tau))
        print(f"    error against the closed form: {abs(stress(t) - exact).max():.1e}")
    plt.semilogx(t, stress(t), label=f"α = {alpha}")

plt.gca().set(xlabel="time", ylabel="stress")
plt.legend()
plt.show()
